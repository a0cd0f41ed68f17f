"""Searching a light curve for a transit, shaping its model by hand, fitting it and sampling it."""

from io import BytesIO
from pathlib import Path
from typing import Any

import ipywidgets as ipw
from lightkurve import LightCurve

from ...display import ORANGE
from ...errors import InputError, warn
from ...transits import (
    TransitFit,
    TransitPosterior,
    TransitSearch,
    Vetting,
    find_planets,
    fit_lightcurve,
    search_lightcurve,
)
from ..parts import controls, saving
from ..parts.controls import Setting, column, element, row
from ..parts.recipe import Call, Chain, call, caught_warnings
from ..parts.scene import OneCurve, warn_outside_notebook
from ..plots.curves import PeriodPlot
from ..plots.plot import POINTS
from ..plots.transit import FoldPlot, estimate_rows, page_figure
from .pixel_test import PixelTest, ask_pixels
from .shaping import Folding
from .star_widget import StarWidget

SHAPE = ("radius_ratio", "impact", "density")
NO_PLANET = ("–", None)
SAME_PERIOD = 1e-3  # the share by which one sector can misjudge a period
FIND = call("find_planets")


class _Transits:
    """The functions of `tglc_nb.transits` on one curve, as the methods that a `Chain` calls."""

    def __init__(self, lc: LightCurve) -> None:
        self.search = lambda: search_lightcurve(lc, progress=False)
        self.fit_transit = lambda **guesses: fit_lightcurve(lc, progress=False, **guesses)
        self.find_planets = lambda: find_planets(lc, progress=False)


class TransitWidget(StarWidget, Folding):
    """A periodogram and a folded curve, with sliders that move the transit model and buttons that fit it.

    Parameters
    ----------
    source : LightCurve or TGLCCutout
        A light curve, which may be stitched; or a cutout.
    target : str, int or SkyCoord, optional
        For a cutout, the star to extract.
    method : {"joint", "paper"}
        For a cutout, as in `TGLCCutout.fit`.
    """

    _takes_curve = True
    _instead = "lc.fit_transit(), with its plot() and sample()"
    period = Setting("Days.")
    epoch = Setting("BTJD of a mid-transit.")
    radius_ratio = Setting("Of the model that is drawn, and the next fit's starting guess.")
    impact = Setting("Likewise.")
    density = Setting("Likewise, in g/cm3.")
    planet = Setting("Which of `planets` is shown, counted from 0; None for a fit of your own.")
    draws = Setting("How many draws each chain keeps: 100, 300, 1000 or 3000.")

    def __init__(self, source: Any, target: object = None, *, method: str = "joint") -> None:
        if isinstance(source, LightCurve):
            if target is not None:
                raise InputError("A light curve is one star's already. Leave out target, or give a cutout.")
            warn_outside_notebook("TransitWidget", self._instead)
            source = OneCurve(source.copy(), given=source)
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
        """The vetting of `fit`. Once Vetting page is pressed, it includes the pixels' difference image."""
        return self._vetting

    def _build(self) -> None:
        self._searching, self._fitting, self._finding = Chain(), Chain(), Chain()
        self._planets: list[TransitFit] | None = None
        self._vetting: Vetting | None = None
        self._test: PixelTest | None = None
        self._planet = controls.dropdown("Planet", [NO_PLANET], None)
        self._verdict, self._page = (
            ipw.HTML(),
            ipw.Image(layout={"display": "none", "max_width": "min(100%, 950px)"}),
        )
        self._search: TransitSearch | None = None
        self._searched_star = self._star
        self._steps: list[Call] = []
        self._results: list[Any] = []
        self._fitted: dict[str, float] = {}  # the controls as the last fit left them
        self._build_folding(controls.text_box("Period [d]", 165), controls.text_box("Epoch [BTJD]", 195))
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
        self._periodogram, self._fold = PeriodPlot("periodogram", "Signal to noise", height=230), FoldPlot()
        self._add_plots({"Transit": self._fold, "Periodogram": self._periodogram})
        self._figures["Vetting page"] = lambda: page_figure(self._vet())
        self._estimates = ipw.HTML()
        self._offer_table("estimates", lambda: self._latest().summary())
        self._buttons.append(self._save_button("Save fit", self._save_fit))
        self._watch(*self._sliders, work=self._draw_model)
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
            self._periodogram.key,
            self._periodogram.widget,
            row(find, self._planet),
            row(self._period, self._epoch),
        )
        right = self._fold.key, self._fold.widget, row(fit, page, sample, self._draws), self._estimates
        sliders = (row(each) for each in self._sliders)
        columns = controls.side_by_side(column(*left, *sliders), column(*right, self._verdict))
        return ipw.VBox([columns, self._page])

    def _curve(self) -> Any:
        return self._run(*self._steps_to_curve())

    def _state(self) -> dict[str, Any]:
        return {"steps": self._steps[:1], "planet": self.planet, "draws": self.draws}

    def _resume(self, state: dict[str, Any]) -> None:
        """Fit again, but leave the star's ephemeris, which may have been improved since."""
        ephemeris = self._choices.ephemeris
        with self._action("Fitting"):
            self.draws = state["draws"]
            if state["steps"] == [FIND]:
                self._find_planets(state["planet"])
            elif state["steps"]:
                self._take(state["steps"])
            self._heard = self._choices.ephemeris = ephemeris

    def _typed(self) -> None:
        self._tell()
        self._draw_fold()

    def _start_from(self, found: TransitSearch) -> None:
        """A new search. If the same star's curve has changed, it refines a period that it agrees with."""
        is_same_star, had_fit = self._search is not None and self._searched_star == self._star, self._steps
        self._search, self._searched_star, self._steps, self._heard = found, self._star, [], None
        self._list_planets(None)
        self._set_controls(self._fold.guess(found))
        period = (self._choices.ephemeris or [None])[0]
        if is_same_star and period and found.significant and abs(found.period / period - 1) < SAME_PERIOD:
            self._tell()
        if is_same_star and had_fit:
            warn("The light curve has changed, so its last fit is gone. Press Fit or Find planets again.")

    def _follow(self, found: TransitSearch) -> None:
        """Take the star's ephemeris from another tab; or else give them all a significant signal's."""
        shared = self._choices.ephemeris
        if shared is None and found.significant:
            self._tell()
        elif shared is not self._heard and shared is not None and shared.period is not None:
            epoch = self._fold.deepest(found.data, shared.period) if shared.epoch is None else shared.epoch
            self.period, self.epoch, self._shift.value = shared.period, round(epoch, 6), 0
            self._heard = shared

    def _draw(self) -> None:
        lc = self._curve()
        found = self._searching.run(_Transits(lc), [call("search")], lc)
        if found is not self._search:
            self._start_from(found)
        self._follow(found)
        steps = self._steps
        self._results = [self._result_of(steps[: n + 1], lc) for n in range(len(steps))]
        self._draw_search((self.fit and self.fit.search) or found)
        self._show_vetting()
        self._keep(lc, *self._lines("lc", *self._steps_to_curve()), *self._transit_lines(lc))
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
        controls.show(self._planet, planets)

    def _find_planets(self, shown: int = 0) -> None:
        with caught_warnings():
            lc = self._curve()
            self._list_planets(self._finding.run(_Transits(lc), [FIND], lc))
        if self._planets:
            self.planet = min(shown, len(self._planets) - 1)
            self._planet_chosen()
        else:
            self._outcome.value = element("done", "No significant signal was found.")

    def _planet_chosen(self) -> None:
        if self.planet is not None:
            self._take([FIND])
        elif self._steps[:1] == [FIND]:
            self._steps = []
            self._refresh()

    def _show_vetting(self) -> None:
        if self._vetting is None or self._vetting.fit is not self.fit:
            self._vetting, self._test = self.fit.vet() if self.fit else None, None
            self._page.layout.display, self._page.value = "none", b""
        self._verdict.value = ""
        if (vetting := self._vetting) is not None:
            shown = " ".join(note for note in vetting.notes if note not in vetting.fit.notes)
            sectors = self._test.by_sector() if self._test else ""
            self._verdict.value = element("text", _verdict(vetting), "b") + element("quiet", shown) + sectors

    def _vet(self) -> Vetting:
        """The vetting of the model that is drawn, with the test of the pixels if there are any."""
        if not self._steps or self._guesses() != self._fitted:
            self._fit_from_controls()
        fit = self.fit
        assert fit is not None and self._vetting is not None
        if self._test is None and self._scene.fields:
            self._test = ask_pixels(self._scene, lambda cutout: fit.vet(cutout=cutout))
            self._vetting = self._test.deciding.result
            self._refresh()
        return self._vetting

    def _show_page(self) -> None:
        vetting, file = self._vet(), BytesIO()
        page_figure(vetting).savefig(file, format="png", dpi=85)
        self._page.value, self._page.layout.display = file.getvalue(), None
        self._outcome.value = element("done", f"{_verdict(vetting)}. The page is under the plots.")

    def _transit_lines(self, lc: LightCurve) -> list[str]:
        if not self._steps:
            return ["import tglc_nb", "search = tglc_nb.transits.search_lightcurve(lc)"]
        fit, *samples = self._steps
        chosen = f"[{self.planet}]" if fit is FIND else ""
        lines = [f"fit = lc{fit}{chosen}"]
        if not hasattr(type(lc), "fit_transit"):  # one of Lightkurve's own
            made = f"find_planets(lc){chosen}" if chosen else f"fit_lightcurve(lc, {fit.given})"
            lines = ["import tglc_nb", f"fit = tglc_nb.transits.{made}"]
        if self._test is not None:
            lines.append(f"vetting = fit.vet(cutout={self._test.deciding.cutout_code})")
        return lines + [f"posterior = fit{step}" for step in samples]

    def _blank(self) -> None:
        super()._blank()
        self._search, self._steps, self._results = None, [], []
        self._estimates.value = ""
        self._list_planets(None)
        self._show_vetting()

    def _draw_search(self, found: TransitSearch) -> None:
        self._periodogram.draw(found.periods, found.power)
        best = f"strongest: {found.period:.5f} d, S/N {found.snr:.1f}"
        self._periodogram.explain(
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
            fitted = self._results and self._guesses() == self._fitted
            name = "posterior median" if self.posterior else "best fit"
            self._fold.draw_model(self._model(), name if fitted else "model, not fitted")

    def _take(self, steps: list[Call]) -> None:
        """Run `steps`, and only then let them replace the last fit."""
        with caught_warnings():
            lc = self._curve()
            result = self._result_of(steps, lc)
        self._steps, self.planet = steps, self.planet if steps[0] is FIND else None
        self._set_controls(result.parameters)
        self._fitted = self._guesses()
        self._tell()
        self._refresh()

    def _fit_from_controls(self) -> None:
        self._take([call("fit_transit", **self._guesses())])

    def _peak_clicked(self, x: float, _: float) -> None:
        if self._search is not None:
            self._busy.value = controls.busy("Fitting")
            self._take([call("fit_transit", period=round(self._periodogram.peak_near(x), 7))])

    def _sample(self) -> None:
        if not self._steps or self._guesses() != self._fitted:
            self._fit_from_controls()
        self._take([self._steps[0], call("sample", draws=self.draws, progress=False)])

    def _latest(self) -> Any:
        if not self._results:
            raise InputError("There is no fit to save yet. Press Fit first.")
        return self._results[-1]

    def _save_fit(self, path: saving.Destination, *, overwrite: bool) -> Path:
        name = "transit" if self._star is None else f"transit-{self._star}"
        return self._latest().save(saving.file_for(path, name, (".npz",)), overwrite=overwrite)


def _verdict(vetting: Vetting) -> str:
    return "Passes vetting" if vetting.passed else f"Fails vetting: {', '.join(vetting.concerns)}"
