"""A star's periodogram, its curve folded on any peak, and whether that signal is its own."""

import ipywidgets as ipw
import numpy as np
from astropy.table import Table, vstack

from ...analysis import SignalSource
from ...display import ORANGE, percent
from ...errors import InputError, warn
from ...lightcurve import TGLCLightCurve
from ..parts import controls
from ..parts.controls import column, element, row
from ..parts.recipe import Call, call
from ..parts.scene import Scene, about_star
from ..plots.curves import FLAGGED, CurvePlot, PeriodPlot
from ..plots.image import SOURCE, TARGET, ImagePlot
from ..plots.plot import FLUX_UNIT, POINTS
from .pixel_test import PixelTest, ask_pixels
from .shaping import Shaping
from .star_widget import StarWidget

OVERSAMPLING = 10, 5  # of the frequencies: where there is room, and at least
MOST_FREQUENCIES = 1_000_000  # which take a few hundred MB; sectors years apart would ask for more
FEWEST_POINTS = 10
FAINTEST_MARKED = 17  # TESS magnitude, on the difference image
RANKED = 4  # stars in the table of likely sources


class PeriodWidget(StarWidget, Shaping):
    """A star's Lomb-Scargle periodogram beside its folded curve. Click a peak to fold on it.

    While `period` is None, the curve is folded on the highest peak. A button tells from the pixels
    whether the signal is this star's or a neighbour's.

    Parameters
    ----------
    cutout : TGLCCutout
        The field.
    target : int, str or SkyCoord, optional
        The star that is shown first, as for `TGLCCutout.extract`.
    method : {"joint", "paper"}
        How its light curves are made.

    Examples
    --------
    >>> from tglc_nb import TGLCCutout
    >>> from tglc_nb.widgets import PeriodWidget
    >>> cutout = TGLCCutout.demo(size=20, frames=200)
    >>> widget = PeriodWidget(cutout, cutout.truth.pulsator)
    >>> round(widget.folded_on, 2)
    0.31
    >>> widget.which_star_varies().source_id == cutout.truth.pulsator
    True
    """

    _asked: tuple[Call, object] | None = None  # and of which fit or curve
    _test: PixelTest | None = None
    _takes_curve = True
    _instead = "lc[lc.good].to_periodogram().plot(), lc.fold(period) and cutout.which_star_varies()"

    @property
    def folded_on(self) -> float | None:
        """The period of the fold that is shown, in days."""
        return self._folded_on

    def which_star_varies(self) -> SignalSource:
        """Ask, as the button does, which star has the signal of period `folded_on`, and show the answer.

        Returns
        -------
        SignalSource
            As from `TGLCCutout.which_star_varies`.
        """
        if self._folded_on is None:
            raise InputError("There is no signal to ask about. Put right the error that the widget shows.")
        question = self._question()
        self._test = ask_pixels(self._scene, question.on)
        self._asked = question, self._scene.start(self.method)[1]
        self._refresh()
        return self._test.deciding.source

    def _build(self) -> None:
        self._folded_on: float | None = None
        self._near = Table()  # the stars on the difference image
        self._searched: object = None
        self._plot = PeriodPlot("period", "Amplitude", height=300)
        self._curve, self._image = CurvePlot("period-curve", height=300), ImagePlot("source")
        self._add_plots(
            {"Folded curve": self._curve, "Periodogram": self._plot, "Difference image": self._image}
        )
        self._offer_table("likely sources", self._sources)
        self._verdict, self._answer = ipw.HTML(), ipw.VBox(layout={"display": "none"})
        self._build_shaping("highest peak")
        self._on_click(self._plot, lambda x, _: self._fold_on(self._plot.peak_near(x)))
        self._on_click(self._image, self._star_clicked)

    def _body(self) -> ipw.Widget:
        double = self._button(
            "× 2", lambda: self._scale(2), tip="Eclipsing binaries often peak at half their period"
        )
        halve = self._button("÷ 2", lambda: self._scale(0.5))
        ask = self._button("Is this signal on this star?", self._ask, "Looking at the pixels")
        image = column(self._image.key, self._image.widget, widest=400)
        self._answer.children = [controls.side_by_side(image, column(self._verdict))]
        search = column(self._plot.key, self._plot.widget, row(*self._trend_controls), row(ask))
        fold = column(self._curve.key, self._curve.widget, row(self._period, double, halve, self._epoch))
        return ipw.VBox([controls.side_by_side(search, fold), self._answer])

    def _ask(self) -> None:
        self._outcome.value = element("done", self.which_star_varies().verdict)

    def _sources(self) -> Table:
        if self._test is None:
            raise InputError("There is no table yet. Press “Is this signal on this star?” first.")
        tables = [answer.source.table.copy() for answer in self._test.answers]
        for table, answer in zip(tables, self._test.answers, strict=True):
            table["sector"] = answer.sector or self._result().meta.get("SECTOR", 0)
        return vstack(tables)

    def _draw(self) -> None:
        self._hear()
        calls = [*self._steps_to_curve(), *self._detrending()]
        unfolded = self._run(*calls)
        if unfolded is not self._searched:
            self._draw_periodogram(unfolded)
        if fastest := self._search.options.get("maximum_frequency"):
            warn(f"The curve spans so long that periods under {1 / fastest:.2g} d are not searched.")
        (fold,) = self._folding(self._highest)
        lc, self._folded_on = self._run(*calls, fold), fold.options["period"]
        lines = [*self._lines("lc", *calls), f"periodogram = lc[lc.good]{self._search}", f"lc = lc{fold}"]
        question, basis = self._asked or (None, None)
        if question != self._question() or basis is not self._scene.start(self.method)[1]:
            self._test = None
            self._image.clear()
        if self._test is not None:
            self._draw_answer(self._test)
            lines.append(f"source = {self._test.deciding.cutout_code}{question}")
        controls.show(self._answer, self._test)
        self._keep(lc, *lines)
        self._plot.put("chosen", self._folded_on, 0)
        self._curve.draw(lc)
        self._curve.explain(("●", POINTS, f"folded on {self._folded_on:.6g} d"), FLAGGED)

    def _blank(self) -> None:
        super()._blank()
        self._searched = self._folded_on = self._test = None
        controls.show(self._answer, False)

    def _draw_periodogram(self, lc: TGLCLightCurve) -> None:
        good = lc[lc.good]
        if len(good) < FEWEST_POINTS:
            raise InputError("This star has too few good points for a periodogram. Choose another.")
        self._search = _search_for(good.time.value)
        found, level = self._search.on(good), float(np.median(good.flux.value))
        periods, amplitude = found.period.to_value("d"), found.power.value
        within = periods < np.ptp(good.time.value)
        periods, amplitude = periods[within], amplitude[within] * (100 / level if level > 0 else 1)
        self._plot.draw(periods, amplitude)
        self._plot.label(y=f"Semi-amplitude [{'%' if level > 0 else FLUX_UNIT}]")
        self._searched, self._highest = lc, _rounded(periods[np.argmax(amplitude)])
        marks = ("━", POINTS, f"highest peak: {self._highest:.6g} d"), ("┃", ORANGE, "folded on")
        self._plot.explain(*marks, hint="Click a peak to fold on it.")

    def _draw_answer(self, test: PixelTest) -> None:
        answer, source = test.deciding, test.deciding.source
        table, limit = source.table, float(np.nanmax(np.abs(source.image)))
        unit = f"Light lost in {FLUX_UNIT}" + f", sector {answer.sector}" * bool(answer.sector)
        self._image.draw(source.image, source.corner, (-limit, limit), scale="diverging", unit=unit)
        self._image.orient(answer.compass)
        self._image.explain(TARGET, SOURCE, hint=f"{unit}." + " Click a star." * (not answer.sector))
        is_candidate = np.isin(table["source_id"], source.candidates["source_id"])
        near = self._near = table[~(table["tess_mag"] > FAINTEST_MARKED) | is_candidate]
        about = [f"{about_star(star['tess_mag'])} · {star['distance']:.1f} px away" for star in near]
        tips = {"name": near["name"].tolist(), "about": about, "size": [4] * len(near)}
        self._image.put("stars", near["x"], near["y"], **tips)
        own = table[table["source_id"] == self._star]
        self._image.put("selected", own["x"], own["y"])
        self._image.put("likely", source.candidates["x"], source.candidates["y"])
        shown = table[(np.arange(len(table)) < RANKED) | (table["source_id"] == self._star)]
        rows = [
            (star["name"], f"{star['distance']:.1f} px", percent(star["depth"]), f"{star['delta_chi2']:,.1f}")
            for star in shown
        ]
        ranking = (
            controls.table(rows, heads=("Star", "Away", "Would dim by", "Δχ²")) if source.significant else ""
        )
        self._verdict.value = element("verdict", source.verdict) + ranking + test.by_sector()

    def _question(self) -> Call:
        return call("which_star_varies", self._star, period=self._folded_on)

    def _fold_on(self, period: float) -> None:
        self.period = _rounded(period)
        self._typed()

    def _scale(self, factor: float) -> None:
        if self._folded_on is not None:
            self._fold_on(factor * self._folded_on)

    def _star_clicked(self, x: float, y: float) -> None:
        """Go to that star, and keep the fold, since it is the same signal that is asked about."""
        index = self._image.nearest(x, y, self._near["x"], self._near["y"])
        if index is not None and isinstance(self._scene, Scene):
            self._star = int(self._near["source_id"][index])
            self.period = self._folded_on
            self._typed()


def _search_for(time: np.ndarray) -> Call:
    """The periodogram up to the Nyquist frequency, or as far towards it as memory allows."""
    span = np.ptp(time)
    independent = span * 0.5 / np.median(np.diff(np.sort(time)))
    for factor in OVERSAMPLING:
        if factor * independent <= MOST_FREQUENCIES:
            return call("to_periodogram", oversample_factor=factor)
    fastest = round(float(MOST_FREQUENCIES / factor / span), 1)
    return call("to_periodogram", oversample_factor=factor, maximum_frequency=fastest)


def _rounded(period: float) -> float:
    return float(f"{period:.7g}")
