"""The transit widget's folded curve and vetting page."""

from typing import Any

import numpy as np
from scipy.stats import binned_statistic

from ...dates import btjd
from ...display import VERMILION
from ...ephemeris import from_mid_transit
from ...transits import TransitData, TransitSearch, density_of_duration, duration, text_rows, transit_model
from .plot import INK, POINTS, Plot

FIRST_IMPACT = 0.3
DURATIONS_SHOWN = 2.5  # on each side of mid-transit
SHOWN_ESTIMATES = ("period", "epoch", "radius_ratio", "impact", "density", "planet_radius")


class FoldPlot(Plot):
    def __init__(self) -> None:
        super().__init__("fold", "Time from mid-transit [hours]", "Relative flux", height=270)
        self.add("points", "scatter", size=3, color=INK, alpha=0.45, line_color=None)
        self.add("bins", "scatter", size=6, color=POINTS, line_color=None)
        self.add("model", "line", color=VERMILION, line_width=2.2)

    @staticmethod
    def guess(found: TransitSearch) -> dict[str, float]:
        """A model with the depth and duration of the search's box."""
        ratio = float(np.sqrt(max(found.depth, 1e-6)))
        density = density_of_duration(found.period, found.duration, ratio, FIRST_IMPACT)
        shape = {"radius_ratio": ratio, "impact": FIRST_IMPACT, "density": density}
        return {"period": found.period, "epoch": found.epoch, **shape}

    @staticmethod
    def deepest(data: TransitData, period: float) -> float:
        """A time at which the curve, folded on `period`, is lowest."""
        start, bins = data.time.min(), int(np.clip(period * 24, 20, 2000))
        found = binned_statistic((data.time - start) % period, data.flux, bins=bins, range=(0, period))
        return float(start + (np.nanargmin(found.statistic) + 0.5) * period / bins)

    def draw(self, data: TransitData, model: dict[str, float], epoch: float) -> None:
        """Fold on `epoch`. The whole orbit is drawn, and the view starts on the transit."""
        self._epoch, self._exposure = float(btjd(epoch)), float(np.median(data.exposure))
        period = model["period"]
        hours = 24 * from_mid_transit(data.time, period, self._epoch)
        half = 24 * min(max(DURATIONS_SHOWN * duration(model), 0.1), period / 2)
        edges = np.linspace(-12 * period, 12 * period, int(min(20 * 24 * period / half, 2000)) + 1)
        self.put_many("points", hours, data.flux)
        self.put(
            "bins", (edges[1:] + edges[:-1]) / 2, binned_statistic(hours, data.flux, bins=edges).statistic
        )
        self.show_range("x", [-half, half], 0)
        self.show_range("y", np.r_[1, data.flux[np.abs(hours) < half]])

    def draw_model(self, model: dict[str, float], name: str) -> None:
        """The model is smeared over the typical exposure."""
        middle, half = float(btjd(model["epoch"])), model["period"] / 2
        reach = min(duration(model) + self._exposure / 86400, half)
        days = np.r_[-half, np.linspace(-reach, reach, 301), half]
        flux = transit_model(middle + days, exposure=self._exposure, **model)
        self.put("model", 24 * (days + middle - self._epoch), flux)
        self.explain(("●", INK, "detrended"), ("●", POINTS, "binned"), ("━", VERMILION, name))


def estimate_rows(result: Any) -> list[tuple[str, str]]:
    """The main estimates of a fit or a posterior, and how well the latter converged."""
    rows = text_rows({name: result.estimates[name] for name in SHOWN_ESTIMATES if name in result.estimates})
    if hasattr(result, "r_hat"):
        rows.append(("Largest R-hat", f"{max(result.r_hat.values()):.3f}, {result.divergences} divergences"))
    return rows


def page_figure(vetting: Any) -> Any:
    """The vetting page. Pyplot forgets it, so that the notebook does not show it too."""
    import matplotlib.pyplot as plt

    with plt.ioff():
        figure = vetting.plot()["curve"].figure
    plt.close(figure)
    return figure
