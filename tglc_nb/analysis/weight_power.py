"""How the residual of the paper's fit depends on its weighting (Han & Brandt 2023, section 3.4)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..display import BLUE, GREY, ORANGE, VERMILION, Summary, plain_text, styled_axes
from ..model.paper import PAPER_WEIGHT_POWER
from ..statistics import median_deviation
from ..types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["WeightPowerSweep"]

POWERS = np.arange(4, 21) / 10


@dataclass(frozen=True, eq=False, repr=False)
class WeightPowerSweep(Summary):
    """The residual's median absolute deviation (MAD) when pixels p are weighted by 1 / p ** power.

    Attributes
    ----------
    powers : numpy.ndarray
        The paper's exponent l.
    mad : numpy.ndarray
        In e-/s for each power, over the pixels of all `frames`.
    frames, frame_mad : numpy.ndarray
        The frames that were fitted, and their own MADs as (frames, powers).
    label : str
        The field.
    """

    powers: Floats
    mad: Floats
    frames: np.ndarray
    frame_mad: Floats
    label: str = ""

    @classmethod
    def _of(cls, powers: Floats, frames: np.ndarray, residuals: Floats, label: str) -> "WeightPowerSweep":
        """`residuals` are (powers, frames, pixels)."""
        pooled = median_deviation(residuals.reshape(len(powers), -1))
        return cls(powers, pooled, frames, median_deviation(residuals).T, label)

    @property
    def best_power(self) -> float:
        """The power with the least MAD; pass it to ``cutout.fit("paper", weight_power=...)``."""
        return float(self.powers[np.argmin(self.mad)])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot each frame's MAD and that of all, over their least, marking the best power and the paper's."""
        with styled_axes(ax) as ax:
            each = self.frame_mad / self.frame_mad.min(axis=1, keepdims=True)
            ax.plot(self.powers, each.T, color=BLUE, lw=0.8, alpha=0.5)[0].set_label("Single frames")
            ax.plot(self.powers, self.mad / self.mad.min(), color=ORANGE, lw=2.2, label="All of them")
            ax.plot(self.best_power, 1, "D", color=VERMILION, ms=7, label=f"Best, {self.best_power:g}")
            ax.axvline(
                PAPER_WEIGHT_POWER,
                color=GREY,
                ls="--",
                lw=1.2,
                label=f"Han & Brandt (2023), {PAPER_WEIGHT_POWER}",
            )
            ax.set(xlabel="Weighting power $l$", ylabel="Residual MAD / least")
            ax.set_title(plain_text(self.label))
            ax.legend(numpoints=1)
            return ax

    def _title(self) -> str:
        return f"{self.label or 'Field'}: the residual's MAD by weighting power"

    def _rows(self) -> dict[str, str]:
        rows = {f"Best power, {self.best_power:g}": f"{self.mad.min():.4g} e-/s"}
        for paper in self.mad[np.isclose(self.powers, PAPER_WEIGHT_POWER)]:
            rows[f"The paper's, {PAPER_WEIGHT_POWER}"] = f"{paper:.4g} e-/s"
        return rows | {"Frames": ", ".join(map(str, self.frames))}
