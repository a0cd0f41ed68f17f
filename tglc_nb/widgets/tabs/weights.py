"""Mixing a star's PSF and aperture curves with a slider."""

import ipywidgets as ipw

from ...analysis import PAPER_PSF_WEIGHT, WeightSweep
from ...display import ORANGE, VERMILION, duration, percent
from ..parts import controls
from ..parts.controls import Setting, column, row
from ..parts.recipe import call
from ..parts.scene import APERTURE_FLUX
from ..plots.curves import FLAGGED, CurvePlot
from ..plots.plot import INK, POINTS, Plot
from .star_widget import StarWidget, precision_text

STEP = 0.01


class WeightsWidget(StarWidget):
    """A star's precision against the weight of its PSF curve, and the combined curve.

    For each new star the slider starts at the best weight.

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
    _instead = "lc.sweep_weights().plot() and lc.weighted(psf_weight)"
    weight = Setting("The PSF curve's weight, from 0 to 1.")

    @property
    def sweep(self) -> WeightSweep | None:
        """The sweep that is shown."""
        return self._sweep

    def _build(self) -> None:
        self._sweep: WeightSweep | None = None
        self._swept: object = None
        self._weight = controls.slider(
            ipw.FloatSlider, "PSF weight", value=PAPER_PSF_WEIGHT, max=1, step=STEP
        )
        self._plot = Plot(
            "weights", "PSF weight (0: aperture only, 1: PSF only)", "Precision [ppm]", height=372
        )
        self._plot.add("paper", "vspan", line_color=INK, line_dash="dashed", line_width=1.5)
        self._plot.add("sweep", "line", color=POINTS, line_width=2)
        self._plot.add("best", "scatter", marker="diamond", size=13, color=VERMILION)
        self._plot.add("chosen", "vspan", line_color=ORANGE, line_width=2)
        self._curve = CurvePlot("weights-curve", height=372)
        self._add_plots({"Light curve": self._curve, "Sweep": self._plot})
        self._watch(self._weight)
        self._on_click(self._plot, lambda x, _: self._move_to(STEP * round(x / STEP)))

    def _body(self) -> ipw.Widget:
        best = self._button(
            "Best", lambda: self._move_to(self._sweep.best_weight if self._sweep else self.weight)
        )
        paper = self._button("Paper's", lambda: self._move_to(PAPER_PSF_WEIGHT))
        sweep = column(self._plot.key, self._plot.widget, row(self._weight, best, paper))
        return controls.side_by_side(sweep, column(self._curve.key, self._curve.widget))

    def _move_to(self, weight: float) -> None:
        self._weight.value = weight
        self._refresh()

    def _draw(self) -> None:
        steps = [step for step in self._steps_to_curve() if step != APERTURE_FLUX]
        extracted = self._run(*steps)
        if extracted is not self._swept:
            self._draw_sweep(extracted.sweep_weights())
            self._swept = extracted
        calls = *steps, call("weighted", round(self.weight, 10))
        lc = self._run(*calls)
        self._keep(lc, *self._lines("lc", *calls))
        self._plot.put("chosen", self.weight, 0)
        self._curve.draw(lc, view=self._sweep)
        text = f"{self.weight:.2f} PSF + {1 - self.weight:.2f} aperture: {precision_text(lc)}"
        self._curve.explain(("●", POINTS, text), FLAGGED)

    def _blank(self) -> None:
        super()._blank()
        self._sweep = self._swept = None

    def _draw_sweep(self, sweep: WeightSweep) -> None:
        self._sweep, self.weight = sweep, sweep.best_weight
        self._plot.put("sweep", sweep.weights, 1e6 * sweep.precision)
        self._plot.put("best", sweep.best_weight, 1e6 * sweep.best_precision)
        self._plot.put("paper", PAPER_PSF_WEIGHT, 0)
        self._plot.label(y=f"Precision in {duration(sweep.cadence)} [ppm]")
        self._plot.show_range("x", [0, 1], 0.03)
        self._plot.show_range("y", 1e6 * sweep.precision, 0.1)
        self._plot.explain(
            ("◆", VERMILION, f"best, {sweep.best_weight:.2f}: {percent(sweep.best_precision)}"),
            ("┆", INK, f"paper's, {PAPER_PSF_WEIGHT}: {percent(sweep.paper_precision)}"),
            ("┃", ORANGE, "chosen"),
        )
