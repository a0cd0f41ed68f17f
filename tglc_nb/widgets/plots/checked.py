"""A light curve over what an observer checks before believing a dip: the sky, and the star's position."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from bokeh import models
from bokeh.events import SelectionGeometry

from ...display import GREEN, ORANGE, VERMILION
from ...statistics import median
from ..parts.choices import Phasing
from ..parts.recipe import Cut
from .image import percentiles
from .plot import FLUX_UNIT, INK, PURPLE, Plot
from .sectors import SectorPlot

CENTROIDS = {"centroid_col": ("x", GREEN), "centroid_row": ("y", PURPLE)}
MOST_EPOCHS = 150  # that are marked; more would be a solid line


class CheckedPlot(SectorPlot):
    """Three panels on one time axis, on which a drag can choose a stretch."""

    def __init__(self, name: str, *, height: int) -> None:
        super().__init__(name, height=height)
        shared: Any = {"x_range": self.figure.x_range}
        self._sky = Plot(f"{name}-sky", "", f"Sky [{FLUX_UNIT}]", height=85, **shared)
        self._centroid = Plot(f"{name}-centroid", "", "Shift [px]", height=125, **shared)
        self._sky.add("good", "scatter", size=2, color=INK, line_color=None)
        self._sky.add("flagged", "scatter", marker="x", size=4, color=VERMILION, alpha=0.7)
        for column, (_, colour) in CENTROIDS.items():
            self._centroid.add(column, "scatter", size=2, color=colour, line_color=None, alpha=0.6)
        self._centroid.add("flagged", "scatter", marker="x", size=4, color=VERMILION, alpha=0.7)
        self._centroid.figure.xaxis.formatter = self.figure.xaxis.formatter
        self.stack(self, self._sky, self._centroid)
        self.add("epochs", "scatter", marker="triangle", size=7, color=ORANGE, line_color=None)
        self._drags = []
        for panel in self.panels:
            panel.add("masked", "vstrip", "x1", fill_color=INK, fill_alpha=0.25, line_color=None)
            self._drags.append(models.BoxSelectTool(dimensions="width", renderers=[], visible=False))
            panel.figure.add_tools(self._drags[-1])
        for panel in self.panels[1:]:
            panel.figure.yaxis.ticker.desired_num_ticks = 3

    def on_drag(self, handler: Callable[[float, float], object]) -> None:
        """Have `handler` called with the true times of a drag's ends."""

        def dragged(event: Any) -> None:
            if event.final:
                handler(*sorted(self.true_x(event.geometry[end]) for end in ("x0", "x1")))

        for panel in self.panels:
            panel.listen(SelectionGeometry, dragged)

    def drag_to_mask(self, wanted: bool) -> None:
        """Otherwise a drag zooms."""
        for panel, drag in zip(self.panels, self._drags, strict=True):
            panel.figure.toolbar.active_drag = drag if wanted else panel.figure.select_one(models.BoxZoomTool)

    def draw_checked(
        self, lc: Any, cuts: Sequence[Cut], ephemeris: Phasing, *, flagged: bool
    ) -> list[tuple[str, str, str]]:
        """Draw all the panels, and return the entries of their key."""
        self.draw_sectors(lc, flagged=flagged)
        x, good = self.place(lc.time.value), lc.good
        extra = ~good & flagged
        sky = lc["background"].value
        self._sky.put_many("good", x[good], sky[good])
        self._sky.put_many("flagged", x[extra], sky[extra])
        self._sky.show_range("y", sky[good | extra], 0.1)
        shifts = {name: _shift(lc, name) for name in CENTROIDS if name in lc.colnames}
        for name, shift in shifts.items():
            self._centroid.put_many(name, x[good], shift[good])
        both = np.reshape(list(shifts.values()), (-1, len(lc)))
        self._centroid.put_many("flagged", np.tile(x[extra], len(both)), both[:, extra].ravel())
        self._centroid.show_range("y", percentiles(both[:, good | extra], 0.1, 99.9), 0.15)
        entries = [("●", CENTROIDS[name][1], f"centroid {CENTROIDS[name][0]}") for name in shifts]
        if "time_original" in lc.colnames:
            return entries
        starts, ends = self.place([cut.start for cut in cuts]), self.place([cut.end for cut in cuts])
        for panel in self.panels:
            panel.put("masked", starts, np.zeros(len(cuts)), x1=ends)
        entries += [("▮", INK, "masked")] * bool(cuts)
        return entries + self._draw_epochs(lc.time.value, ephemeris)

    def _draw_epochs(self, time: np.ndarray, ephemeris: Phasing) -> list[tuple[str, str, str]]:
        period, epoch = ephemeris
        if not period or epoch is None:
            return []
        nearest = epoch + period * np.rint((time - epoch) / period)
        epochs = np.unique(nearest[np.abs(nearest - time) < min(period / 2, 0.05)])
        if len(epochs) > MOST_EPOCHS:
            return []
        low, high = self.figure.y_range.start, self.figure.y_range.end
        self.put("epochs", self.place(epochs), np.full(len(epochs), low + 0.02 * (high - low)))
        return [("▲", ORANGE, f"every {period:.6g} d")]


def _shift(lc: Any, column: str) -> np.ndarray:
    """From each sector's median, since the star is on other pixels in each."""
    values, sector = np.array(lc[column].value, float), np.asarray(lc["sector"])
    for number in np.unique(sector):
        own = sector == number
        values[own] -= median(values[own])
    return values
