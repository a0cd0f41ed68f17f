"""A star's periodogram, its curve folded on any peak, and whether that signal is its own."""

import ipywidgets as ipw
import numpy as np

from ..analysis import SignalSource
from ..display import GREEN, ORANGE, VERMILION, percent
from ..errors import InputError
from ..lightcurve import TGLCLightCurve
from . import controls
from .base import StarWidget
from .controls import column, element, key, row
from .image_plot import ImagePlot
from .plots import FLUX_UNIT, POINTS, CurvePlot, PeriodPlot
from .recipe import Call, Chain, call
from .shaping import Shaping

SEARCH = call("to_periodogram", oversample_factor=10)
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
        source = self._run(self._question(), chain=self._answers)
        self._asked: Call | None = self._question()
        self._refresh()
        return source

    def _build(self) -> None:
        self._answers = Chain()
        self._folded_on: float | None = None
        self._asked = None
        self._near = np.empty(0, int)  # the scene's rows of the stars on the difference image
        self._searched: object = None
        self._shown_star = self._star
        self._plot = PeriodPlot("period", "Amplitude", height=340)
        self._curve, self._image = CurvePlot("period-curve", height=340), ImagePlot("source")
        self._image.mark_stars_in("#333333")
        self._image.add(
            "likely", "scatter", marker="square", size=26, fill_alpha=0, line_color=GREEN, line_width=2
        )
        self._plots += [self._plot, self._curve, self._image]
        self._period_key, self._curve_key, self._verdict = ipw.HTML(), ipw.HTML(), ipw.HTML()
        self._answer = ipw.VBox(layout={"display": "none"})
        self._watch(*self._build_shaping("highest peak"))
        self._on_click(self._plot, lambda x, _: self._fold_on(self._plot.peak_near(x)))
        self._on_click(self._image, self._star_clicked)

    def _body(self) -> ipw.Widget:
        double = self._button(
            "× 2", lambda: self._scale(2), tip="Eclipsing binaries often peak at half their period"
        )
        halve = self._button("÷ 2", lambda: self._scale(0.5))
        ask = self._button("Is this signal on this star?", self.which_star_varies, "Looking at the pixels")
        marks = ("○", VERMILION, "this star"), ("□", GREEN, "may be the source")
        caption = ipw.HTML(key(*marks, hint=f"Light lost, in {FLUX_UNIT}. Click a star."))
        self._answer.children = [
            controls.side_by_side(column(caption, self._image.widget, widest=480), column(self._verdict))
        ]
        search = column(self._period_key, self._plot.widget, row(*self._trend_controls))
        fold = column(self._curve_key, self._curve.widget, row(self._period, double, halve, self._epoch))
        return ipw.VBox([controls.side_by_side(search, fold), row(ask), self._answer])

    def _draw(self) -> None:
        if self._shown_star != self._star:  # one star's period means nothing for the next
            self._shown_star, self.period, self.epoch = self._star, None, None
        calls = [self._extract(), *self._detrending()]
        unfolded = self._run(*calls)
        if unfolded is not self._searched:
            self._draw_periodogram(unfolded)
        (fold,) = self._folding(self._highest)
        lc, self._folded_on = self._run(*calls, fold), fold.options["period"]
        lines = [self._line("lc", *calls), f"periodogram = lc[lc.good]{SEARCH}", f"lc = lc{fold}"]
        answered = self._asked == self._question()
        if answered:
            self._draw_answer(self._run(self._question(), chain=self._answers))
            lines.append(self._line("source", self._question()))
        self._answer.layout.display = None if answered else "none"
        self._keep(lc, *lines)
        self._plot.put("chosen", self._folded_on, 0)
        self._curve.draw(lc)
        self._curve_key.value = key(
            ("●", POINTS, f"folded on {self._folded_on:.6g} d"), ("×", VERMILION, "flagged")
        )

    def _blank(self) -> None:
        super()._blank()
        self._searched = self._folded_on = None
        self._period_key.value = self._curve_key.value = ""
        self._answer.layout.display = "none"

    def _draw_periodogram(self, lc: TGLCLightCurve) -> None:
        good = lc[lc.good]
        if len(good) < FEWEST_POINTS:
            raise InputError("This star has too few good points for a periodogram. Choose another.")
        found, level = SEARCH.on(good), float(np.median(good.flux.value))
        periods, amplitude = found.period.to_value("d"), found.power.value
        within = periods < np.ptp(good.time.value)
        periods, amplitude = periods[within], amplitude[within] * (100 / level if level > 0 else 1)
        self._plot.draw(periods, amplitude)
        self._plot.label(y=f"Semi-amplitude [{'%' if level > 0 else FLUX_UNIT}]")
        self._searched, self._highest = lc, _rounded(periods[np.argmax(amplitude)])
        marks = ("━", POINTS, f"highest peak: {self._highest:.6g} d"), ("┃", ORANGE, "folded on")
        self._period_key.value = key(*marks, hint="Click a peak to fold on it.")

    def _draw_answer(self, source: SignalSource) -> None:
        scene, table, limit = self._scene, source.table, float(np.nanmax(np.abs(source.image)))
        self._image.draw(source.image, source.corner, (-limit, limit), scale="diverging")
        listed = np.isin(scene.source_id, table["source_id"][~(table["tess_mag"] > FAINTEST_MARKED)])
        self._near = np.flatnonzero(listed | np.isin(scene.source_id, source.candidates["source_id"]))
        self._image.put("stars", **scene.columns(self._near))
        self._image.put("selected", scene.x[scene.row(self._star)], scene.y[scene.row(self._star)])
        self._image.put("likely", source.candidates["x"], source.candidates["y"])
        shown = table[(np.arange(len(table)) < RANKED) | (table["source_id"] == self._star)]
        rows = [
            (star["name"], f"{star['distance']:.1f} px", percent(star["depth"]), f"{star['delta_chi2']:,.1f}")
            for star in shown
        ]
        ranking = (
            controls.table(rows, heads=("Star", "Away", "Would dim by", "Δχ²")) if source.significant else ""
        )
        self._verdict.value = element("verdict", source.verdict) + ranking

    def _question(self) -> Call:
        return call("which_star_varies", self._star, period=self._folded_on)

    def _fold_on(self, period: float) -> None:
        self.period = _rounded(period)
        self._refresh()

    def _scale(self, factor: float) -> None:
        if self._folded_on is not None:
            self._fold_on(factor * self._folded_on)

    def _star_clicked(self, x: float, y: float) -> None:
        """Go to that star, and keep the fold, since it is the same signal that is asked about."""
        index = self._image.nearest(x, y, self._scene.x[self._near], self._scene.y[self._near])
        if index is not None:
            self._shown_star = int(self._scene.source_id[self._near[index]])
            self.period = self._folded_on
            self._select(self._shown_star)


def _rounded(period: float) -> float:
    return float(f"{period:.7g}")
