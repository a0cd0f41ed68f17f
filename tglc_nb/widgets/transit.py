"""Searching a light curve for a transit, shaping its model by hand, fitting it and sampling it."""

import os
from pathlib import Path
from typing import Any

import ipywidgets as ipw
from lightkurve import LightCurve

from ..display import ORANGE
from ..errors import InputError, warn
from ..transits import (
    TransitFit,
    TransitPosterior,
    TransitSearch,
    Vetting,
    find_planets,
    fit_lightcurve,
    search_lightcurve,
)
from . import controls
from .base import StarWidget
from .controls import Setting, column, element, key, row
from .plots import POINTS
from .recipe import Call, Chain, call, caught_warnings, name_in_notebook
from .transit_plots import FoldPlot, Periodogram, estimate_rows, page_image

SHAPE = ("radius_ratio", "impact", "density")
NO_PLANET = ("–", None)
FIND = call("find_planets")


class _Transits:
    """The functions of `tglc_nb.transits` on one curve, as the methods that a `Chain` calls."""

    def __init__(self, lc: LightCurve) -> None:
        self.search = lambda: search_lightcurve(lc, progress=False)
        self.fit_transit = lambda **guesses: fit_lightcurve(lc, progress=False, **guesses)
        self.find_planets = lambda: find_planets(lc, progress=False)


class TransitWidget(StarWidget):
    """A periodogram and a folded curve, with sliders that move the transit model and buttons that fit it.

    Parameters
    ----------
    source : LightCurve or TGLCCutout
        A light curve, which may be stitched; or a cutout.
    target : str, int or SkyCoord, optional
        For a cutout, the star to extract.
    method : {"joint", "paper"}
        For a cutout, as in `TGLCCutout.fit`.

    Examples
    --------
    >>> from tglc_nb import TGLCCutout
    >>> from tglc_nb.widgets import TransitWidget
    >>> lc = TGLCCutout.demo(size=20, frames=300).extract()
    >>> widget = TransitWidget(lc)
    >>> widget.close()
    """

    _instead = "lc.fit_transit(), with its plot() and sample()"
    period = Setting("Days.")
    epoch = Setting("BTJD of a mid-transit.")
    radius_ratio = Setting("Of the model that is drawn, and the next fit's starting guess.")
    impact = Setting("Likewise.")
    density = Setting("Likewise, in g/cm3.")
    planet = Setting("Which of `planets` is shown, counted from 0; None for a fit of your own.")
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
        return next((each for each in self._results if isinstance(each, TransitFit)), None)

    @property
    def posterior(self) -> TransitPosterior | None:
        """The draws from `fit`, once it has been sampled."""
        return next((each for each in self._results if isinstance(each, TransitPosterior)), None)

    @property
    def planets(self) -> list[TransitFit] | None:
        """What Find planets found, strongest first; None until it is pressed."""
        return self._planets

    @property
    def vetting(self) -> Vetting | None:
        """The vetting of `fit`. Once Vetting page is pressed, it includes a cutout's difference image."""
        return self._vetting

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
        self._searching, self._fitting, self._finding = Chain(), Chain(), Chain()
        self._planets: list[TransitFit] | None = None
        self._vetting: Vetting | None = None
        self._planet = controls.dropdown("Planet", [NO_PLANET], None)
        self._verdict, self._page = ipw.HTML(), ipw.Image(layout={"display": "none", "max_width": "100%"})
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
        self._watch(self._planet, work=self._planet_chosen)
        self._on_click(self._periodogram, self._peak_clicked)

    def _body(self) -> ipw.Widget:
        fit = self._button(
            "Fit", self._fit_from_controls, "Fitting", "Fit, starting from the model that is drawn"
        )
        sample = self._button(
            "Sample", self._sample, "Sampling: a minute, or a few the first time", "Sample the fit with NUTS"
        )
        find = self._button("Find planets", self._find_planets, "Searching", "Find and fit every signal")
        page = self._button("Vetting page", self._show_page, "Vetting", "Draw every test of this fit")
        left = (
            self._search_key,
            self._periodogram.widget,
            row(find, self._planet),
            row(self._period, self._epoch),
        )
        right = self._fold_key, self._fold.widget, row(fit, page, sample, self._draws), self._estimates
        sliders = (row(each) for each in self._sliders)
        columns = controls.side_by_side(column(*left, *sliders), column(*right, self._verdict))
        return ipw.VBox([columns, self._page])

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
            self._list_planets(None)
            self._set_controls(self._fold.guess(found))
        steps = self._steps
        self._results = [self._result_of(steps[: n + 1], lc) for n in range(len(steps))]
        self._draw_search((self.fit and self.fit.search) or found)
        self._show_vetting()
        self._keep(lc, *filter(None, [line, *self._transit_lines(lc)]))
        self._estimates.value = controls.table(estimate_rows(self._results[-1])) if steps else ""
        self._draw_fold()

    def _result_of(self, steps: list[Call], lc: LightCurve) -> Any:
        """A first step of `FIND` stands for the chosen planet's fit."""
        if steps[0] is not FIND:
            return self._fitting.run(_Transits(lc), steps, lc)
        with caught_warnings():  # they speak of all the planets
            fit = self._finding.run(_Transits(lc), [FIND], lc)[self.planet]
        for note in fit.notes:
            warn(note)
        return self._fitting.run(fit, steps[1:], fit)

    def _list_planets(self, planets: list[TransitFit] | None) -> None:
        listed = [(f"{n + 1}: {fit.period:.4f} d", n) for n, fit in enumerate(planets or [])]
        self._planets, self._planet.options, self._planet.value = planets, [NO_PLANET, *listed], None
        self._planet.layout.display = None if planets else "none"

    def _find_planets(self) -> None:
        with caught_warnings():
            lc = self._curve()[0]
            self._list_planets(self._finding.run(_Transits(lc), [FIND], lc))
        if self._planets:
            self.planet = 0
            self._planet_chosen()
        else:
            self._outcome.value = element("done", "No significant signal was found.")

    def _planet_chosen(self) -> None:
        if self.planet is not None:
            self._take([FIND])
        elif self._steps[:1] == [FIND]:
            self._steps = []
            self._refresh()

    def _show_vetting(self, vetting: Vetting | None = None) -> None:
        if vetting is None and self._vetting is not None and self._vetting.fit is self.fit:
            return
        self._vetting = vetting = vetting or (self.fit.vet() if self.fit else None)
        self._page.layout.display, self._page.value, self._verdict.value = "none", b"", ""
        if vetting is not None:
            shown = [note for note in vetting.notes if note not in vetting.fit.notes]
            verdict = "Passes vetting" if vetting.passed else f"Fails vetting: {', '.join(vetting.concerns)}"
            self._verdict.value = element("text", verdict, "b") + element("quiet", " ".join(shown))

    def _show_page(self) -> None:
        if not self._steps or self._guesses() != self._fitted:
            self._fit_from_controls()
        if self._given is None and self.fit is not None:
            self._show_vetting(self.fit.vet(cutout=self._scene.cutout))
        self._page.value, self._page.layout.display = page_image(self._vetting), None

    def _transit_lines(self, lc: LightCurve) -> list[str]:
        if not self._steps:
            return ["import tglc_nb", "search = tglc_nb.transits.search_lightcurve(lc)"]
        fit, *samples = self._steps
        chosen = f"[{self.planet}]" if fit is FIND else ""
        lines = [f"fit = lc{fit}{chosen}"]
        if not hasattr(type(lc), "fit_transit"):  # one of Lightkurve's own
            made = f"find_planets(lc){chosen}" if chosen else f"fit_lightcurve(lc, {fit.given})"
            lines = ["import tglc_nb", f"fit = tglc_nb.transits.{made}"]
        return lines + [f"posterior = fit{step}" for step in samples]

    def _blank(self) -> None:
        super()._blank()
        self._search, self._steps, self._results = None, [], []
        self._search_key.value = self._fold_key.value = self._estimates.value = ""
        self._list_planets(None)
        self._show_vetting()

    def _draw_search(self, found: TransitSearch) -> None:
        self._periodogram.draw(found)
        best = f"strongest: {found.period:.5f} d, S/N {found.snr:.1f}"
        self._search_key.value = key(
            ("━", POINTS, best), ("┃", ORANGE, "folded on"), hint="Click a peak to fit it."
        )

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
            result = self._result_of(steps, lc)
        self._steps, self.planet = steps, self.planet if steps[0] is FIND else None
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
