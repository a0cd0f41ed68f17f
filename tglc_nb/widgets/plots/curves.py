"""A light curve against time or phase, and its periodogram."""

from typing import Any

import numpy as np

from ...display import ORANGE, VERMILION
from .plot import FLUX_UNIT, INK, POINTS, TIME_LABEL, Plot

FLAGGED = ("×", VERMILION, "flagged")
MOST_PERIODS = 3000  # of a periodogram, that go to the browser
PEAK_REACH = 0.015  # share of the axis within which a click finds its peak


class CurvePlot(Plot):
    """A light curve's ``flux``, with its flagged points apart."""

    def __init__(self, name: str, *, height: int = 300, colour: str = POINTS, **options: Any) -> None:
        super().__init__(name, TIME_LABEL, f"Flux [{FLUX_UNIT}]", height=height, **options)
        self.add("behind", "scatter", size=3, color=INK, line_color=None, alpha=0.55)
        self.add("flagged", "scatter", marker="x", size=5, color=VERMILION, alpha=0.7)
        self._points = self.add("good", "scatter", size=3, color=colour, line_color=None)
        self._view: object = None

    def draw(
        self,
        lc: Any,
        *,
        view: object = None,
        behind: Any = None,
        time: Any = None,
        flagged: bool | None = None,
    ) -> None:
        """Show `lc`, over the curve `behind`. The zoom stays while `view` is the same, and not None.

        `time` puts the points elsewhere than at the curve's own times. Flagged points are drawn where
        they fall in the view; with `flagged` the view takes them in, or they are left out.
        """
        time, flux, good = lc.time.value if time is None else time, lc.flux.value, lc.good
        marked = ~good & np.isfinite(flux) & (flagged is not False or not good.any())
        self.put_many("good", time[good], flux[good])
        self.put_many("flagged", time[marked], flux[marked])
        self._points.glyph.update(
            size=3 if len(time) < 4000 else 2, fill_alpha=0.85 if len(time) < 4000 else 0.55
        )
        folded = "time_original" in lc.colnames
        self.label(
            "Phase [days]" if folded else TIME_LABEL,
            f"Flux [{FLUX_UNIT}]" if str(lc.flux.unit) else "Relative flux",
        )
        if view is None or view != self._view:
            self._view, shown = view, flux[good | marked if flagged or not good.any() else good]
            if behind is not None:
                self.put_many("behind", behind.time.value[behind.good], behind.flux.value[behind.good])
                shown = np.r_[shown, behind.flux.value[behind.good]]
            self.show_range("x", time, 0.02)
            self.show_range("y", shown)

    def clear(self, *layers: str) -> None:
        super().clear(*layers)
        self._view = self._view if layers else None


class PeriodPlot(Plot):
    """A periodogram, with a line at the chosen period."""

    def __init__(self, name: str, y_label: str, *, height: int) -> None:
        super().__init__(name, "Period [days]", y_label, height=height, x_axis_type="log")
        self.add("chosen", "vspan", line_color=ORANGE, line_width=5, line_alpha=0.5)
        self.add("power", "line", color=POINTS)

    def draw(self, periods: np.ndarray, power: np.ndarray) -> None:
        """Of the periods that fall on one spot of the axis only the highest is sent, so no peak is lost."""
        place = np.log(periods / periods.min())
        spot = (MOST_PERIODS * place / max(place.max(), 1e-9)).astype(int)
        highest = np.full(MOST_PERIODS + 1, -np.inf)
        np.fmax.at(highest, spot, power)
        tops = np.flatnonzero(power == highest[spot])
        tops = tops[np.unique(spot[tops], return_index=True)[1]]
        self.put("power", periods[tops], power[tops])
        self.show_range("x", periods, 0.01)
        self.show_range("y", np.r_[0, power])

    def peak_near(self, period: float) -> float:
        """The period of the highest point near a click."""
        periods, power = (np.asarray(self.layers["power"].data[axis]) for axis in "xy")
        away = np.abs(self._share("x", periods) - self._share("x", period))
        return float(periods[np.argmax(np.where(away <= max(PEAK_REACH, away.min()), power, -np.inf))])
