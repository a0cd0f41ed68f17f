"""The paper's figure of precision against magnitude, in which each star can be clicked."""

import ipywidgets as ipw
import numpy as np

from ...analysis import FieldPrecision
from ...display import GREEN, ORANGE, duration
from ..parts import controls
from ..parts.controls import Setting, column, row
from ..parts.recipe import Chain, call
from ..parts.scene import about_star
from ..plots.curves import FLAGGED, CurvePlot
from ..plots.image import TARGET
from ..plots.plot import INK, POINTS, Plot
from .star_widget import StarWidget, precision_text

PAPER_CADENCE = 1800  # s
POINTS_AT_FIRST = 500_000  # stars times frames that are measured unasked: about a second's work
BINS = (("30 min", PAPER_CADENCE), ("1 h", 3600), ("2 h", 7200))


class PrecisionWidget(StarWidget):
    """The precision of every star against its magnitude. Click a point for that star's light curve.

    Where there are many stars and frames it opens with a sample of the stars; see `all_stars`.

    Parameters
    ----------
    cutout : TGLCCutout
        The field.
    target : int, str or SkyCoord, optional
        The star that is shown first, as for `TGLCCutout.extract`.
    method : {"joint", "paper"}
        How its light curves are made.
    """

    _can_cotrend = False
    _instead = "cutout.measure_precision().plot()"
    max_mag = Setting("The TESS magnitude of the faintest stars: 10 to 20.")
    all_stars = Setting("Whether every star is measured, even where that is slow and a sample stands in.")
    cadence = Setting("1800, 3600 or 7200 seconds to bin to, or None for single frames.")

    @property
    def precision(self) -> FieldPrecision | None:
        """The numbers that are shown."""
        return self._field

    def _build(self) -> None:
        self._measured = Chain()
        self._field: FieldPrecision | None = None
        self._max_mag = controls.dropdown("Stars to T", range(10, 21), 16)
        self._cadence = controls.dropdown("Bin to", (("One frame", None), *BINS), PAPER_CADENCE)
        self._all_stars = controls.checkbox("All stars", "Measure every star, which takes longer")
        top = Plot("precision", "", "Precision [ppm]", height=255, y_axis_type="log")
        bottom = Plot("ratio", "TESS magnitude", "Ratio to weighted", height=165, x_range=top.figure.x_range)
        top.stack(top, bottom)
        top.add("prelaunch", "line", color=INK, line_width=2)
        top.add("limit", "line", color=INK, line_width=1.5, line_dash="dashed")
        bottom.add("one", "hspan", line_color=ORANGE)
        for plot, layer, marker, colour, size in (
            (top, "weighted", "diamond", ORANGE, 8),
            (bottom, "psf", "circle", POINTS, 5),
            (bottom, "aperture", "triangle", GREEN, 6),
        ):
            style = {"marker": marker, "color": colour, "size": size, "alpha": 0.8, "line_color": None}
            plot.tooltips(plot.add(layer, "scatter", "name", "about", **style))
        for plot in (top, bottom):
            plot.add(
                "selected", "scatter", marker="square", size=14, fill_color=None, line_color=INK, line_width=2
            )
        self._top, self._bottom, self._curve = top, bottom, CurvePlot("precision-curve", height=420)
        self._add_plots({"Precision": top, "Light curve": self._curve})
        self._offer_table("precisions", lambda: self._field and self._field.table)
        self._watch(self._max_mag, self._cadence, self._all_stars)
        self._on_click(top, lambda x, y: self._point_clicked(top, ["weighted"], x, y))
        self._on_click(bottom, lambda x, y: self._point_clicked(bottom, ["psf", "aperture"], x, y))

    def _body(self) -> ipw.Widget:
        panels = column(self._top.key, self._top.widget, row(self._max_mag, self._cadence, self._all_stars))
        return controls.side_by_side(panels, column(self._curve.key, self._curve.widget))

    def _draw(self) -> None:
        measure = call(
            "measure_precision", self.max_mag, method=self.method, cadence=self.cadence, sample=self._sample()
        )
        field = self._run(measure, chain=self._measured)
        if field is not self._field:
            self._draw_field(field)
        steps = self._steps_to_curve()
        lc = self._run(*steps)
        self._keep(lc, *self._lines("lc", *steps), *self._lines("precision", measure))
        self._curve.draw(lc)
        self._curve.explain(
            ("●", POINTS, precision_text(lc)), FLAGGED, hint="Click a star's point for its curve."
        )
        star = field.table[field.table["source_id"] == self._star]
        self._top.put("selected", star["tess_mag"], 1e6 * star["weighted"])
        ratios = np.r_[star["psf"] / star["weighted"], star["aperture"] / star["weighted"]]
        self._bottom.put("selected", np.tile(star["tess_mag"], 2), ratios)

    def _sample(self) -> int | None:
        """How many stars to measure, or None for all. It shows the choice only where there is one."""
        most = max(POINTS_AT_FIRST // len(self._scene.cutout), 1)
        too_many = np.count_nonzero(self._scene.tess_mag <= self.max_mag) > most
        controls.show(self._all_stars, too_many)
        self._all_stars.description = f"All stars, not a sample of {most}"
        return most if too_many and not self.all_stars else None

    def _blank(self) -> None:
        super()._blank()
        self._field = None

    def _draw_field(self, field: FieldPrecision) -> None:
        table, top, bottom = field.table, self._top, self._bottom
        magnitude, weighted = np.asarray(table["tess_mag"]), np.asarray(table["weighted"])
        tips = {"name": table["name"].tolist(), "about": [about_star(value) for value in magnitude]}
        top.put("weighted", magnitude, 1e6 * weighted, **tips)
        for layer, (x, y) in (("prelaunch", field.prelaunch_curve()), ("limit", field.photon_limit_curve())):
            top.put(layer, x, 1e6 * y)
        for layer in ("psf", "aperture"):
            bottom.put(layer, magnitude, table[layer] / weighted, **tips)
        bottom.put("one", 0, 1)
        top.label(y=f"Precision in {duration(field.cadence)} [ppm]")
        top.show_range("x", magnitude)
        top.show_range("y", 1e6 * np.r_[weighted, table["photon_limit"], table["prelaunch"]])
        bottom.show_range(
            "y", np.r_[0.9, 1.1, table["psf"] / weighted, table["aperture"] / weighted].clip(0, 3)
        )
        curves = ("━", INK, "pre-launch"), ("╍", INK, "photon limit")
        top.explain(
            ("◆", ORANGE, "weighted"), ("●", POINTS, "PSF"), ("▲", GREEN, "aperture"), *curves, TARGET
        )
        self._field = field

    def _point_clicked(self, plot: Plot, layers: list[str], x: float, y: float) -> None:
        xs, ys = (np.concatenate([plot.layers[layer].data[axis] for layer in layers]) for axis in "xy")
        index = plot.nearest(x, y, xs, ys)
        if index is not None and self._field is not None:
            self._select(int(self._field.table["source_id"][index % len(self._field.table)]))
