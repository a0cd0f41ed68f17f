"""Searching a light curve for a transit, shaping its model by hand, fitting it and sampling it."""

import os
from pathlib import Path
from typing import Any

import ipywidgets as ipw
from lightkurve import LightCurve

from ..display import ORANGE
from ..errors import InputError
from ..transits import TransitFit, TransitPosterior, TransitSearch, fit_lightcurve, search_lightcurve
from . import controls
from .base import StarWidget
from .controls import Setting, column, element, key, row
from .plots import POINTS
from .recipe import Call, Chain, call, caught_warnings, name_in_notebook
from .transit_plots import FoldPlot, Periodogram, estimate_rows

SHAPE = ("radius_ratio", "impact", "density")


class _Transits:
    """The functions of `tglc_nb.transits` on one curve, as the methods that a `Chain` calls."""

    def __init__(self, lc: LightCurve) -> None:
        self.search = lambda: search_lightcurve(lc, progress=False)
        self.fit_transit = lambda **guesses: fit_lightcurve(lc, progress=False, **guesses)


class TransitWidget(StarWidget):
    """A periodogram and a folded curve, with sliders that move the transit model and buttons that fit it.

    Parameters
    ----------
    source
        A light curve, which may be stitched; or a cutout, with the `target` and `method` to extract.
    """

    _instead = "lc.fit_transit(), with its plot() and sample()"
    period = Setting("Days.")
    epoch = Setting("BTJD of a mid-transit.")
    radius_ratio = Setting("Of the model that is drawn, and the next fit's starting guess.")
    impact = Setting("Likewise.")
    density = Setting("Likewise, in g/cm3.")
    draws = Setting("How many draws each chain keeps: 100, 300, 1000 or 3000.")

    def __init__(self, source: Any, target: object = None, *, method: str = "joint") -> None:
        super().__init__(source, target, method=method)

    @property
    def search(self) -> TransitSearch | None:
        """The search whose periodogram is shown."""
        return self._search

    @property
    def fit(self) -> TransitFit | None:
        """The latest fit of this star. Moving a slider afterwards does not change it."""
        return self._results[0] if self._results else None

    @property
    def posterior(self) -> TransitPosterior | None:
        """The draws from `fit`, once it has been sampled."""
        return self._results[1] if len(self._results) > 1 else None

    def _open(self, cutout: Any, target: object) -> list[ipw.Widget]:
        self._given = cutout if isinstance(cutout, LightCurve) else None
        if self._given is None:
            return super()._open(cutout, target)
        if target is not None:
            raise InputError("A light curve is one star's already. Leave out target, or give a cutout.")
        self._star, self._own = cutout.meta.get("SOURCEID"), cutout.copy()
        return [ipw.HTML(element("text", cutout.meta.get("LABEL") or "Light curve", "b"))]

    def _find(self, target: object) -> int:
        if self._given is not None:
            raise InputError("This widget shows one light curve. To choose among stars, give it a cutout.")
        return super()._find(target)

    def _build(self) -> None:
        self._searching, self._fitting = Chain(), Chain()
        self._search: TransitSearch | None = None
        self._steps: list[Call] = []
        self._results: list[Any] = []
        self._fitted: dict[str, float] = {}  # the controls as the last fit left them
        self._period = controls.text_box("Period [d]", 165)
        self._epoch = controls.text_box("Epoch [BTJD]", 195)
        self._shift = controls.slider(
            ipw.FloatSlider, "Shift [min]", min=-90, max=90, step=1, readout_format=".0f"
        )
        self._radius_ratio = controls.slider(ipw.FloatLogSlider, "Radius ratio", min=-2.6, max=0, step=0.005)
        self._impact = controls.slider(ipw.FloatSlider, "Impact", max=1.5, step=0.01)
        self._density = controls.slider(ipw.FloatLogSlider, "Density [g/cm³]", min=-3, max=2.5, step=0.02)
        self._sliders = self._radius_ratio, self._impact, self._density, self._shift
        for slider in self._sliders:
            slider.style.description_width = "112px"
        self._draws = controls.dropdown("Draws", (100, 300, 1000, 3000), 1000)
        self._periodogram, self._fold = Periodogram(), FoldPlot()
        self._plots += [self._periodogram, self._fold]
        self._search_key, self._fold_key, self._estimates = ipw.HTML(), ipw.HTML(), ipw.HTML()
        self._buttons.append(self._button("Save fit", lambda: self._save_as(self._save_fit), "Saving"))
        self._watch(*self._sliders, work=self._draw_model)
        self._watch(self._period, self._epoch, work=self._draw_fold)
        self._on_click(self._periodogram, self._peak_clicked)

    def _body(self) -> ipw.Widget:
        fit = self._button(
            "Fit", self._fit_from_controls, "Fitting", "Fit, starting from the model that is drawn"
        )
        sample = self._button(
            "Sample", self._sample, "Sampling: a minute, or a few the first time", "Sample the fit with NUTS"
        )
        left = self._search_key, self._periodogram.widget, row(self._period, self._epoch)
        right = self._fold_key, self._fold.widget, row(fit, sample, self._draws), self._estimates
        return controls.side_by_side(column(*left, *(row(each) for each in self._sliders)), column(*right))

    def _curve(self) -> tuple[Any, str]:
        if self._given is None:
            return self._run(self._extract()), self._line("lc", self._extract())
        name = name_in_notebook(self._given, "lc")
        return self._own, "" if name == "lc" else f"lc = {name}"

    def _draw(self) -> None:
        lc, line = self._curve()
        found = self._searching.run(_Transits(lc), [call("search")], lc)
        if found is not self._search:
            self._search, self._steps = found, []
            self._draw_search(found)
        steps = self._steps
        self._results = [self._fitting.run(_Transits(lc), steps[: n + 1], lc) for n in range(len(steps))]
        self._keep(lc, *filter(None, [line, *self._transit_lines(lc)]))
        self._estimates.value = controls.table(estimate_rows(self._results[-1])) if steps else ""
        self._draw_fold()

    def _transit_lines(self, lc: LightCurve) -> list[str]:
        if not self._steps:
            return ["import tglc_nb", "search = tglc_nb.transits.search_lightcurve(lc)"]
        fit, *samples = self._steps
        lines = [f"fit = lc{fit}"]
        if not hasattr(type(lc), "fit_transit"):  # one of Lightkurve's own
            lines = ["import tglc_nb", f"fit = tglc_nb.transits.fit_lightcurve(lc, {fit.given})"]
        return lines + [f"posterior = fit{step}" for step in samples]

    def _blank(self) -> None:
        super()._blank()
        self._search, self._steps, self._results = None, [], []
        self._search_key.value = self._fold_key.value = self._estimates.value = ""

    def _draw_search(self, found: TransitSearch) -> None:
        self._periodogram.draw(found)
        best = f"strongest: {found.period:.5f} d, S/N {found.snr:.1f}"
        self._search_key.value = key(
            ("━", POINTS, best), ("┃", ORANGE, "folded on"), hint="Click a peak to fit it."
        )
        self._set_controls(self._fold.guess(found))

    def _set_controls(self, values: dict[str, float]) -> None:
        self.period, self.epoch = round(values["period"], 8), round(values["epoch"], 6)
        self._shift.value = 0
        for name in SHAPE:
            controls.move_near(getattr(self, f"_{name}"), values[name])

    def _guesses(self) -> dict[str, float]:
        if self.period is None or self.epoch is None or self.period <= 0:
            raise InputError("The model needs a period above zero and an epoch. Type them, or click a peak.")
        shape = {name: float(f"{getattr(self, name):.4g}") for name in SHAPE}
        return {"period": self.period, "epoch": round(self.epoch + self._shift.value / 1440, 6), **shape}

    def _draw_fold(self) -> None:
        if self._search is not None:
            self._guesses()
            self._periodogram.put("chosen", self.period, 0)
            self._fold.draw((self.fit or self._search).data, self._model(), self.epoch)
            self._draw_model()

    def _model(self) -> dict[str, float]:
        """The fit's parameters, with those whose control was moved since."""
        moved = {name: value for name, value in self._guesses().items() if value != self._fitted.get(name)}
        return self._results[-1].parameters | moved if self._results else self._guesses()

    def _draw_model(self) -> None:
        if self._search is not None:
            self._fold.draw_model(self._model())
            fitted = self._results and self._guesses() == self._fitted
            name = "posterior median" if self.posterior else "best fit"
            self._fold_key.value = self._fold.key(name if fitted else "model, not fitted")

    def _take(self, steps: list[Call]) -> None:
        """Run `steps`, and only then let them replace the last fit."""
        with caught_warnings():
            lc = self._curve()[0]
            result = self._fitting.run(_Transits(lc), steps, lc)
        self._steps = steps
        self._set_controls(result.parameters)
        self._fitted = self._guesses()
        self._refresh()

    def _fit_from_controls(self) -> None:
        self._take([call("fit_transit", **self._guesses())])

    def _peak_clicked(self, x: float, _: float) -> None:
        if self._search is not None:
            self._busy.value = element("busy", "Fitting…")
            self._take([call("fit_transit", period=round(self._periodogram.peak_near(x), 7))])

    def _sample(self) -> None:
        if not self._steps or self._guesses() != self._fitted:
            self._fit_from_controls()
        self._take([self._steps[0], call("sample", draws=self.draws, progress=False)])

    def _save_fit(self, path: str | os.PathLike[str] | None, *, overwrite: bool) -> Path:
        if not self._results:
            raise InputError("There is no fit to save yet. Press Fit first.")
        given = Path(path or ".").expanduser()
        name = "transit.npz" if self._star is None else f"transit-{self._star}.npz"
        target = given / name if given.is_dir() or not given.suffix else given.with_suffix(".npz")
        return self._results[-1].save(target, overwrite=overwrite)
