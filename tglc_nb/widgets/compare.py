"""A star's curve beside those of other pipelines."""

import os
from collections.abc import Mapping
from itertools import cycle
from typing import Any

import ipywidgets as ipw
import numpy as np

from ..analysis import Comparison
from ..display import GREEN, ORANGE, VERMILION
from . import controls
from .base import StarWidget
from .controls import Setting, key, row
from .image_plot import percentiles
from .plots import FLUX_UNIT, INK, POINTS, TIME_LABEL, Plot
from .recipe import Chain, call

COLOURS = POINTS, ORANGE, GREEN, VERMILION, "#CC79A7", INK
SPACING = 1.3  # between two curves, over the range of the wider
HINT = "Press Ask MAST for this star by SPOC, TESS-SPOC, QLP, eleanor-lite and TGLC, or name a file."


class CompareWidget(StarWidget):
    """A star by this and other pipelines, on one scale, over the table of `TGLCLightCurve.compare`.

    The network is used only when you ask for it, for each star anew.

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
    >>> from tglc_nb.widgets import CompareWidget
    >>> widget = CompareWidget(TGLCCutout.demo(size=20, frames=200))
    >>> widget.period, widget.epoch = 1.2652328, 1493.14235
    >>> widget.compare().table  # doctest: +SKIP
    """

    _asked: tuple[int | None, tuple[list[str], ...]]  # the star, and the arguments
    _instead = "lc.compare(), with its table and plot()"
    period = Setting("Days to fold on, or None. It adds amplitudes and signal-to-noise to the table.")
    epoch = Setting("The BTJD of a mid-transit, or None. It gives depths in place of amplitudes.")

    @property
    def comparison(self) -> Comparison | None:
        """The comparison that is shown; None until one is asked for."""
        return self._comparison

    def compare(self, path: str | os.PathLike[str] | None = None) -> Comparison | None:
        """Compare the star, and show the result. Trouble is shown in the widget.

        Parameters
        ----------
        path : str or Path, optional
            Another pipeline's file of this star, or ZTF's. By default MAST is asked.

        Returns
        -------
        Comparison or None
            `comparison`.
        """
        self._asked = self._star, () if path is None else ([os.fspath(path)],)
        with self._action("Asking MAST" if path is None else "Comparing"):
            self._refresh()
        return self._comparison

    def _build(self) -> None:
        self._compared = Chain()
        self._comparison: Comparison | None = None
        self._asked = None, ()
        self._file = controls.text_box("or a file", 330, "a pipeline's FITS file, or ZTF's")
        self._period = controls.text_box("Period [d]", 165, "none")
        self._epoch = controls.text_box("Mid-transit [BTJD]", 225, "none")
        self._plot = Plot("compare", TIME_LABEL, "Relative flux, with offsets", height=420)
        self._plot.add("curves", "scatter", "colour", size=3, color="colour", line_color=None, alpha=0.8)
        self._plots.append(self._plot)
        self._key, self._table = ipw.HTML(), ipw.HTML()
        self._watch(self._period, self._epoch)
        self._watch(self._file, work=self._file_named)

    def _body(self) -> ipw.Widget:
        ask = self._button("Ask MAST", self.compare, "Asking MAST")
        self._table.add_class("tglc-report")
        return ipw.VBox(
            [row(ask, self._file, self._period, self._epoch), self._key, self._plot.widget, self._table]
        )

    def _file_named(self) -> None:
        if self._file.value.strip():
            self.compare(self._file.value.strip())

    def _draw(self) -> None:
        lc, (star, arguments) = self._run(self._extract()), self._asked
        if star != self._star:
            self._blank()
            self._keep(lc, self._line("lc", self._extract()))
            self._draw_curves({"tglc_nb": (lc.time.value[lc.good], lc.flux.value[lc.good])})
            self._plot.label(TIME_LABEL, f"Flux [{FLUX_UNIT}]")
            self._key.value = key(hint=HINT)
            return
        step = call("compare", *arguments, period=self.period, epoch=self.epoch)
        found = self._comparison = self._compared.run(lc, [step], lc)
        self._keep(lc, self._line("lc", self._extract()), f"comparison = lc{step}")
        curves: dict[str, np.ndarray] = {}
        for curve in found.curves:
            points = np.array([curve.time, curve.flux])
            if found.period is not None:
                phase = (curve.time - (found.epoch or found.curves[0].time[0])) / found.period
                points = np.array([found.period * ((phase + 0.5) % 1 - 0.5), curve.detrended])
            curves[curve.pipeline] = np.hstack([curves.get(curve.pipeline, np.empty((2, 0))), points])
        self._draw_curves(curves)
        self._plot.label(
            TIME_LABEL if found.period is None else "Phase [days]", "Relative flux, with offsets"
        )
        self._table.value = found._repr_html_()

    def _draw_curves(self, curves: Mapping[str, Any]) -> None:
        """Each (x, y) below the last."""
        step = SPACING * max(np.ptp(percentiles(y, 0.5, 99.5)) for _, y in curves.values())
        colours = dict(zip(curves, cycle(COLOURS), strict=False))
        x = np.concatenate([x for x, _ in curves.values()])
        y = np.concatenate([y - step * place for place, (_, y) in enumerate(curves.values())])
        shades = [colours[name] for name, (times, _) in curves.items() for _ in times]
        self._plot.put("curves", x, y, colour=shades)
        self._plot.show_range("x", x, 0.02)
        self._plot.show_range("y", percentiles(y, 0.05, 99.95), 0.08)
        self._key.value = key(*(("●", colour, name) for name, colour in colours.items()))

    def _blank(self) -> None:
        super()._blank()
        self._comparison, self._key.value, self._table.value = None, "", ""
