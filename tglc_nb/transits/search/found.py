"""What a search gives back."""

from dataclasses import dataclass
from typing import Any

from ...display import BLUE, ORANGE, VERMILION, plain_text, styled_axes
from ...errors import InputError
from ...types import Floats
from ..data.points import TransitData
from ..drawing import highest, period_axis
from ..report import Report
from .alarms import DETECTED


@dataclass(frozen=True, eq=False, repr=False)
class TransitSearch(Report):
    """The strongest repeating dip, and the periodogram.

    Attributes
    ----------
    period, epoch, duration : float
        Of the best box, in days and BTJD. The epoch is the first transit in the data.
    depth, snr : float
        Its relative depth, and that over its error, with correlated noise counted.
    significant : bool
        Whether it can be taken for a repeating transit or eclipse. If not, `notes` says why.
    rivals : tuple of float
        The other periods that fit about as well, likeliest first.
    periods, power : ndarray
        The periodogram: the signal-to-noise ratio of the best box at each period.
    data : TransitData
        The detrended points.
    notes : tuple of str
        Caveats.
    label : str
        The star's name, for titles.
    """

    period: float
    epoch: float
    duration: float
    depth: float
    snr: float
    significant: bool
    rivals: tuple[float, ...]
    periods: Floats
    power: Floats
    data: TransitData
    notes: tuple[str, ...] = ()
    label: str = ""

    def plot(self, ax: Any = None) -> Any:
        """Draw the periodogram, and return the axes."""
        with styled_axes(ax) as axes:
            axes.plot(*highest(self.periods, self.power), color=BLUE, lw=0.7)
            axes.axhline(DETECTED, color="black", ls=":", lw=1, label="Threshold")
            verdict = f"{self.period:.6f} d" if self.significant else "Strongest, not significant"
            axes.axvline(self.period, color=ORANGE, lw=4, alpha=0.5, zorder=0, label=verdict)
            for rank, rival in enumerate(self.rivals):
                axes.axvline(rival, color=VERMILION, ls="--", lw=0.8, label=None if rank else "Aliases")
            axes.set(ylabel="Signal to noise", title=plain_text(self.label))
            axes.set_ylim(0, 1.15 * max(self.power.max(), DETECTED))
            axes.set_xlim(min(self.periods[0], self.period / 1.1), max(self.periods[-1], 1.1 * self.period))
            period_axis(axes)
            axes.legend(loc="upper right")
        return axes

    def _title(self) -> str:
        return "Transit search" if self.significant else "Transit search, nothing significant"

    def _rows(self) -> list[tuple[str, str]]:
        return [
            ("Period", f"{self.period:.6f} d"),
            ("Epoch", f"{self.epoch:.4f} BTJD"),
            ("Duration", f"{24 * self.duration:.2f} h"),
            ("Depth", f"{1e6 * self.depth:.0f} ppm"),
            ("Signal to noise", f"{self.snr:.1f}"),
        ]


class NoTransitError(InputError):
    """The search found nothing to fit. Its result is in `search`."""

    search: TransitSearch
