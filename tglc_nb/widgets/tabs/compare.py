"""A star's curve beside those of other pipelines."""

import os
from collections.abc import Mapping
from itertools import cycle
from typing import Any

import ipywidgets as ipw
import numpy as np
from astropy.table import Table

from ...analysis import Comparison
from ...display import GREEN, ORANGE, VERMILION
from ...errors import InputError
from ..parts import controls
from ..parts.controls import Setting, row
from ..parts.recipe import Chain, call
from ..plots.image import percentiles
from ..plots.plot import FLUX_UNIT, INK, POINTS, PURPLE, TIME_LABEL
from ..plots.sectors import SectorPlot
from .shaping import Folding
from .star_widget import StarWidget

COLOURS = POINTS, ORANGE, GREEN, VERMILION, PURPLE, INK
SPACING = 1.3  # between two curves, over the range of the wider
HINT = "Press Ask MAST for this star by SPOC, TESS-SPOC, QLP, eleanor-lite and TGLC, or name a file."


class CompareWidget(StarWidget, Folding):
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
    """

    _asked: tuple[int | None, tuple[list[str], ...]]  # the star, and the arguments
    _takes_curve = True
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
        self._file = controls.text_box("or a file", 250, "a pipeline's FITS file, or ZTF's")
        period, epoch = ("Period [d]", 165, "none"), ("Mid-transit [BTJD]", 225, "none")
        self._build_folding(controls.text_box(*period), controls.text_box(*epoch))
        self._plot, self._table = SectorPlot("compare", height=360), ipw.HTML()
        self._plot.add("curves", "scatter", "colour", size=3, color="colour", line_color=None, alpha=0.8)
        self._add_plots({"Comparison": self._plot})
        self._offer_table("comparison", self._compared_table)
        self._watch(self._file, work=self._file_named)

    def _body(self) -> ipw.Widget:
        ask = self._button("Ask MAST", self.compare, "Asking MAST")
        self._table.add_class("tglc-report")
        return ipw.VBox(
            [row(ask, self._file, self._period, self._epoch), self._plot.key, self._plot.widget, self._table]
        )

    def _file_named(self) -> None:
        if self._file.value.strip():
            self.compare(self._file.value.strip())

    def _keeps_period(self) -> bool:
        return True

    def _compared_table(self) -> Table:
        if self._comparison is None:
            raise InputError("There is no table yet. Press Ask MAST, or name a file.")
        return self._comparison.table

    def _draw(self) -> None:
        self._hear()
        self._blank()
        steps, (star, arguments) = self._steps_to_curve(), self._asked
        lc = self._run(*steps)
        self._plot.lay_out(lc)
        if star != self._star:
            self._keep(lc, *self._lines("lc", *steps))
            self._draw_curves({"tglc_nb": (self._plot.place(lc.time.value[lc.good]), lc.flux.value[lc.good])})
            self._plot.label(TIME_LABEL, f"Flux [{FLUX_UNIT}]" if str(lc.flux.unit) else "Relative flux")
            self._plot.explain(hint=HINT)
            return
        step = call("compare", *arguments, period=self.period, epoch=self.epoch)
        found = self._comparison = self._compared.run(lc, [step], lc)
        self._keep(lc, *self._lines("lc", *steps), f"comparison = lc{step}")
        if found.period is not None:
            self._plot.clear()
        curves: dict[str, np.ndarray] = {}
        for curve in found.curves:
            points = np.array([self._plot.place(curve.time), curve.flux])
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
        shades = np.repeat(list(colours.values()), [len(times) for times, _ in curves.values()])
        self._plot.put_many("curves", x, y, colour=shades)
        self._plot.show_range("x", x, 0.02)
        self._plot.show_range("y", percentiles(y, 0.05, 99.95), 0.08)
        self._plot.name_sectors()
        self._plot.explain(*(("●", colour, name) for name, colour in colours.items()))

    def _blank(self) -> None:
        super()._blank()
        self._comparison, self._table.value = None, ""
