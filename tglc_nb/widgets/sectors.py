"""A star in all its sectors: from its name to the stitched curve, and to any sector's pixels."""

import gc
import warnings
from collections.abc import Iterable
from functools import partial
from numbers import Integral
from typing import Any

import ipywidgets as ipw
from astropy.coordinates import SkyCoord
from lightkurve import LightCurveCollection

from ..display import VERMILION, duration
from ..errors import InputError, ServiceError, TGLCWarning
from ..lightcurve import TGLCLightCurve
from ..progress import reported_to
from . import controls
from .base import precision_text
from .controls import Setting, element, key, row
from .curve_widget import CurveWidget, in_words
from .explorer import Explorer
from .plots import POINTS
from .recipe import Chain, call, caught_warnings
from .scene import Scene, warn_outside_notebook
from .sector_plot import SectorPlot
from .sector_sources import Archives, Sector, Simulator
from .shaping import Shaping

SIZES = (20, 30, 50, 90)  # pixels
WELCOME = "Type a star's name and press Enter. Without a network, try the simulated star."


class _Row:
    """A sector's line: its tick, its size, how far it has got, and a button for its pixels."""

    def __init__(self, sector: Sector, button: ipw.Button) -> None:
        self.tick, self.status, self.button = controls.checkbox(f"Sector {sector.number}"), ipw.HTML(), button
        self.tick.layout.width, button.layout.display = "100px", "none"
        download = f"{sector.megabytes:,.0f} MB" if sector.megabytes else "simulated"
        facts = ipw.HTML(
            element("quiet", f"every {duration(sector.cadence)} · {download}"), layout={"width": "170px"}
        )
        self.box = row(self.tick, facts, button, self.status)
        self.box.layout.flex = "0 0 auto"
        self.megabytes = sector.megabytes
        self.curve: TGLCLightCurve | None = None
        self.notes: list[str] = []

    def report(self, doing: str, share: float | None = None) -> None:
        self.status.value = controls.busy(doing, share, at_once=True)


class SectorsWidget(CurveWidget, Shaping):
    """A star's sectors, their stitched curve, and an `Explorer` for one of them. See `tglc_nb.explore`.

    Only one sector's pixels are held at a time. Downloads are cached.

    Parameters
    ----------
    target : str, int or SkyCoord, optional
        A name, a TIC or Gaia id, or coordinates.
    size : int
        The cutouts' side in pixels.

    Examples
    --------
    >>> import tglc_nb
    >>> widget = tglc_nb.explore()
    >>> widget.simulate()
    >>> widget.get([7])
    >>> widget.lightcurve.meta["SIMDATA"]
    True
    """

    _instead = "tglc_nb.list_sectors(target) and tglc_nb.lightcurves(target).stitch()"
    size = Setting("The cutouts' side in pixels. A change starts afresh.")
    _name: ipw.Text
    _size: ipw.Dropdown
    _simulate: ipw.Button
    _get: ipw.Button
    _list: ipw.VBox
    _below: ipw.VBox
    _key: ipw.HTML
    _total: ipw.HTML
    _plot: SectorPlot
    _chain: Chain
    _curves: LightCurveCollection

    def __init__(self, target: object = None, *, size: int = 30) -> None:
        super().__init__()
        if not isinstance(size, Integral) or size < 1:
            raise InputError(f"size is the cutouts' side in pixels, such as 30, not {size!r}.")
        warn_outside_notebook("SectorsWidget", self._instead)
        self._source: Archives | Simulator | None = None
        self._rows: dict[int, _Row] = {}
        self._explorer: Explorer | None = None
        self._opened: int | None = None
        self._chain, self._curves = Chain(), LightCurveCollection([])
        self._name = controls.text_box("Star", 300, "TOI 519, a TIC or Gaia id, or RA and Dec")
        self._size = controls.dropdown(
            "Pixels", [(f"{n} × {n}", n) for n in sorted({*SIZES, int(size)})], size
        )
        self._simulate = self._button("Simulated star", self.simulate, tip="Needs no network")
        self._get = self._button("Get light curves", self.get, "Getting the sectors")
        self._get.button_style = "primary"
        self._list, self._below = ipw.VBox(layout={"max_height": "290px"}), ipw.VBox()
        self._plot, self._key, self._total = SectorPlot("sectors", height=300), ipw.HTML(), ipw.HTML()
        self._plots.append(self._plot)
        self._watch(*self._build_shaping())
        self._name.observe(lambda _: self._act(self._name_typed, "Finding the star"), "value")
        self._size.observe(lambda _: self._act(self._size_chosen), "value")
        self._on_click(self._plot, lambda x, _: self._sector_clicked(x))
        self._host(self._body())
        self._start(None)
        self._facts.value = element("quiet", WELCOME)
        if target is not None:
            self.find(target)

    @property
    def sectors(self) -> list[int]:
        """The sectors that are listed."""
        return list(self._rows)

    @property
    def explorer(self) -> Explorer | None:
        """The explorer of the sector that is open, if one is."""
        return self._explorer

    def find(self, target: object) -> None:
        """List the sectors of a star, as typing its name does. Trouble is shown in the widget.

        Parameters
        ----------
        target : str, int or SkyCoord
            A name, a TIC or Gaia id, or coordinates.
        """
        with self._action("Finding the star"):
            if isinstance(target, SkyCoord) and target.isscalar:
                target = target.icrs.to_string(precision=7)
            target = int(target) if isinstance(target, Integral) else target
            self._name.value = str(target)
            try:
                self._start(Archives(target, self.size))
            except ServiceError as error:
                self._simulate.button_style = "primary"
                raise ServiceError(f"{error} Meanwhile, the simulated star needs no network.") from None

    def simulate(self) -> None:
        """List the sectors of a simulated star with a planet, which need no network."""
        with self._action("Working"):
            self._name.value = ""
            self._start(Simulator())

    def get(self, sectors: Iterable[int] | None = None) -> None:
        """Make the light curves of the ticked sectors, one after the other. One that fails says why.

        Parameters
        ----------
        sectors : list of int, optional
            The sectors to tick first, and no others.
        """
        wanted = None if sectors is None else [self._row(number) for number in sectors]
        with self._action("Getting the sectors"):
            for each in self._rows.values() if wanted is not None else ():
                each.tick.value = each in (wanted or ())
            ticked = {number: each for number, each in self._rows.items() if each.tick.value}
            if not ticked:
                raise InputError("Tick a sector first." if self._rows else WELCOME)
            for number, each in ticked.items():
                if each.curve is None:
                    self._close_explorer()
                    self._fetch(number, each)
                self._refresh()
                self._plot.flush()

    def explore(self, sector: int) -> None:
        """Show the `explorer` of a sector's pixels, in place of the last one.

        Parameters
        ----------
        sector : int
            One of `sectors`.
        """
        self._row(sector)
        with self._action(f"Opening sector {sector}"):
            assert self._source is not None
            if sector != self._opened:
                self._close_explorer()
                with caught_warnings():  # the same as when its curve was made
                    cutout = self._source.cutout(sector)
                origin = "import tglc_nb", f"cutout = {self._source.cutout_code(sector)}"
                self._explorer, self._opened = Explorer(Scene(cutout, origin)), sector  # type: ignore[arg-type]
                self._below.children = [ipw.HTML(element("verdict", f"Sector {sector}")), self._explorer]
                self._plot.shade(sector)

    def _body(self) -> ipw.Box:
        every = self._button("Tick all", self._tick_all)
        self._choosing = ipw.VBox([self._list, row(self._get, every, self._total)])
        shaping = row(*self._trend_controls, *self._fold_controls)
        self._result = ipw.VBox(
            [self._key, self._plot.widget, shaping, self._notes, self._code_box, self._saving()]
        )
        header = row(self._name, self._size, self._simulate, self._facts, self._busy)
        return ipw.VBox([header, self._outcome, self._choosing, self._result, self._below])

    def _start(self, source: Archives | Simulator | None) -> None:
        """Forget the last star, and list this one's sectors."""
        self._close_explorer()
        self._source, self._rows, self._list.children, self._facts.value = source, {}, [], ""
        self._choosing.layout.display, self._simulate.button_style = "none", ""
        self._size.disabled = isinstance(source, Simulator)
        self._refresh()
        if source is not None:
            with caught_warnings():
                sectors = source.sectors()
            for sector in sectors:
                button = self._button("Explore", partial(self.explore, sector.number), "Opening the sector")
                each = self._rows[sector.number] = _Row(sector, button)
                each.tick.value = sector is sectors[0] or not sector.megabytes
                each.tick.observe(lambda _: self._ticked(), "value")
            self._list.children = [each.box for each in self._rows.values()]
            self._choosing.layout.display = None
            self._ticked()

    def _fetch(self, sector: int, line: _Row) -> None:
        assert self._source is not None
        line.report("Getting the pixels and the stars")
        try:
            with reported_to(line.report), caught_warnings() as caught:
                cutout = self._source.cutout(sector)
                line.report("Fitting")
                line.curve = cutout.extract()
        except Exception as error:  # one sector's trouble costs only that sector
            line.status.value = element("error", in_words(error))
        except KeyboardInterrupt:
            line.status.value = ""
            raise
        else:
            line.notes = [str(warning.message) for warning in caught]
            line.status.value, line.button.layout.display = element("text", precision_text(line.curve)), None
            del cutout
        gc.collect()  # the next sector's pixels must not meet these in memory
        self._ticked()

    def _draw(self) -> None:
        shown = {
            number: each for number, each in self._rows.items() if each.tick.value and each.curve is not None
        }
        self._result.layout.display = None if shown else "none"
        if self._source is None or not shown:
            self._lightcurve, self._code = None, ""
            self._blank()
            return
        for each in shown.values():
            for note in each.notes:
                warnings.warn(note, TGLCWarning, stacklevel=1)
        if [id(each.curve) for each in shown.values()] != [id(curve) for curve in self._curves]:
            self._curves = LightCurveCollection([each.curve for each in shown.values()])
        calls = [call("stitch"), *self._detrending(), *self._folding()]
        lc = self._chain.run(self._curves, calls, self._curves)
        self._keep(lc, *self._source.curves_code(list(shown)), f"lc = curves{''.join(map(str, calls))}")
        self._plot.draw_sectors(lc)
        self._plot.shade(self._opened)
        hint = "Click a sector to explore its pixels." if self.period is None else ""
        self._key.value = key(
            ("●", POINTS, lc.meta.get("LABEL", "good")), ("×", VERMILION, "flagged"), hint=hint
        )

    def _close_explorer(self) -> None:
        if self._explorer is not None:
            self._below.children = []
            self._explorer.close()
            self._explorer = self._opened = None
            gc.collect()

    def _row(self, sector: Any) -> _Row:
        if sector not in self._rows:
            raise InputError(f"Sector {sector!r} is not among those that are listed: {self.sectors}.")
        return self._rows[sector]

    def _ticked(self) -> None:
        megabytes = sum(
            each.megabytes for each in self._rows.values() if each.tick.value and each.curve is None
        )
        self._total.value = element("quiet", f"{megabytes:,.0f} MB to download" if megabytes else "")
        self._act(self._refresh)

    def _tick_all(self) -> None:
        for each in self._rows.values():
            each.tick.value = True
        self._refresh()

    def _name_typed(self) -> None:
        if self._name.value.strip():
            self.find(self._name.value.strip())

    def _size_chosen(self) -> None:
        if isinstance(self._source, Archives):
            self.find(self._source.target)

    def _sector_clicked(self, x: float) -> None:
        sector = self._plot.sector_at(x)
        if sector is not None:
            self.explore(sector)
