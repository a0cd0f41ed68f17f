"""Letting a star's neighbours float, under a prior whose width is on a slider."""

from numbers import Real
from typing import Any

import ipywidgets as ipw
import numpy as np

from ...analysis import PRIORS, PriorSweep
from ...display import ORANGE, VERMILION
from ...errors import InputError, warn
from ..parts import controls
from ..parts.controls import column, element, row
from ..parts.recipe import Chain, call
from ..plots.curves import CurvePlot
from ..plots.plot import INK, POINTS, Plot
from .star_widget import METHODS, StarWidget


class PriorsWidget(StarWidget):
    """A star's scatter against its neighbours' prior, and its curve beside the variable neighbour's.

    It uses the paper's method. For each new star the slider starts at the best prior.

    Parameters
    ----------
    cutout : TGLCCutout
        The field.
    target : int, str or SkyCoord, optional
        The star that is shown first, as for `TGLCCutout.extract`.
    """

    _can_cotrend = False
    _instead = "cutout.sweep_priors(target).plot()"
    _methods = METHODS[1:]

    def __init__(self, cutout: Any, target: object = None) -> None:
        super().__init__(cutout, target, method="paper")

    @property
    def sweep(self) -> PriorSweep | None:
        """The sweep that is shown."""
        return self._sweep

    @property
    def prior(self) -> float:
        """The prior's width. Setting it picks the nearest that the sweep has."""
        return float(self._prior.value)

    @prior.setter
    def prior(self, width: float) -> None:
        if not isinstance(width, Real) or not 0 < width < np.inf:
            raise InputError(f"prior must be a share of the neighbours' flux, such as 0.01, not {width!r}.")
        self._prior.index = int(np.argmin(np.abs(np.log(PRIORS / width))))

    def _build(self) -> None:
        self._sweep: PriorSweep | None = None
        self._prior = controls.slider(
            ipw.SelectionSlider, "Prior", options=[(f"{p:g}", p) for p in PRIORS.tolist()]
        )
        labels = "Width of the neighbours' prior [share of their flux]", "MAD / MAD with fixed neighbours"
        self._plot = Plot("priors", *labels, height=372, x_axis_type="log", log_steps=[1])
        self._plot.add("one", "hspan", line_color=INK, line_dash="dashed", line_width=1.5)
        self._plot.add("sweep", "line", color=POINTS, line_width=2)
        self._plot.add("best", "scatter", marker="diamond", size=13, color=VERMILION)
        self._plot.add("chosen", "vspan", line_color=ORANGE, line_width=2)
        self._neighbour = CurvePlot("priors-neighbour", height=140, colour=ORANGE)
        self._curve = CurvePlot("priors-curve", height=232, x_range=self._neighbour.figure.x_range)
        self._curve.stack(self._neighbour, self._curve)
        self._add_plots({"Light curves": self._curve, "Sweep": self._plot})
        self._verdict = ipw.HTML()
        self._watch(self._prior)
        self._on_click(self._plot, lambda x, _: self._move_to(x))

    def _body(self) -> ipw.Widget:
        best = self._button(
            "Best", lambda: self._move_to(self._sweep.best_prior if self._sweep else self.prior)
        )
        sweep = column(self._plot.key, self._plot.widget, row(self._prior, best))
        return controls.side_by_side(sweep, column(self._curve.key, self._curve.widget, self._verdict))

    def _state(self) -> dict[str, Any]:
        return {"prior": self.prior}

    def _move_to(self, prior: float) -> None:
        self.prior = prior
        self._refresh()

    def _draw(self) -> None:
        sweep = self._run(call("sweep_priors", self._star))
        if sweep is not self._sweep:
            self._draw_sweep(sweep)
        cuts, whole = self._scene.cuts(self._star), sweep.lightcurves[self._prior.index]
        lc, fixed = (Chain().run(curve, cuts) for curve in (whole, sweep.fixed))
        self._keep(
            lc, *self._lines("lc", call("extract", self._star, method="paper", prior=self.prior), *cuts)
        )
        if self._scene.apertures.get(self._star):
            warn("The priors are swept in the automatic aperture, and not in yours.")
        self._plot.put("chosen", self.prior, 1)
        self._curve.draw(lc, view=(sweep, cuts), behind=fixed)
        entries = [("●", INK, "neighbours fixed"), ("●", POINTS, f"prior {self.prior:g}")]
        if sweep.neighbour is not None:
            entries.insert(0, ("●", ORANGE, str(sweep.neighbour.meta["LABEL"])))
        self._curve.explain(*entries)
        self._plot.explain(
            ("◆", VERMILION, f"best, {sweep.best_prior:g}: {sweep.best_scatter:.2f}"),
            ("┃", ORANGE, f"chosen, {self.prior:g}: {sweep.scatter[self._prior.index]:.2f}"),
        )

    def _blank(self) -> None:
        super()._blank()
        self._sweep = None
        self._verdict.value = ""

    def _draw_sweep(self, sweep: PriorSweep) -> None:
        self._sweep, self.prior = sweep, sweep.best_prior
        self._plot.put("sweep", sweep.priors, sweep.scatter)
        self._plot.put("best", sweep.best_prior, sweep.best_scatter)
        self._plot.put("one", 1, 1)
        self._plot.show_range("x", sweep.priors, 0.03)
        self._plot.show_range("y", np.r_[0.9, 1.1, sweep.scatter], 0.08)
        self._verdict.value = element("text", sweep.verdict)
        if sweep.neighbour is None:
            self._neighbour.clear()
        else:
            self._neighbour.draw(sweep.neighbour)
            self._neighbour.label(y="Neighbour [e⁻/s]")
