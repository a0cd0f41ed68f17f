"""A star in all its sectors: from its name to the stitched curve, its period or planet, and its pixels."""

import gc
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import ipywidgets as ipw
from astropy.coordinates import SkyCoord
from lightkurve import LightCurveCollection

from ...errors import InputError, ServiceError, warn
from ...lightcurve import TGLCLightCurve
from ...progress import reported_to
from ..parts import controls
from ..parts.choices import Choices
from ..parts.controls import Setting, element, row
from ..parts.recipe import Chain, Cut, Step, caught_warnings, written
from ..parts.scene import OneCurve, Scene, warn_outside_notebook
from ..plots.plot import POINTS
from ..tabs.compare import CompareWidget
from ..tabs.curve_widget import in_words
from ..tabs.period import PeriodWidget
from ..tabs.shaping import Masking
from ..tabs.transit import TransitWidget
from .explorer import Explorer
from .pages import Page, tabs_of
from .sector_sources import Archives, Simulator
from .sector_work import SectorRow, Source, StarWork, curves_code

SIZES = (20, 30, 50, 90)  # pixels
TABS: dict[str, Any] = {"period": PeriodWidget, "transit": TransitWidget, "compare": CompareWidget}
NAMES = ("curve", *TABS, "pixels")
WELCOME = "Type a star's name and press Enter. Without a network, try the simulated star."
NO_PIXELS = "Press a sector's Explore button, or click it in the Curve tab."


def _tab(name: str) -> Any:
    def opened(widget: "SectorsWidget") -> Any:
        widget.tab = name
        return widget._open_tab(name)

    doc = f"The `{TABS[name].__name__}` on the stitched curve. Asking for it brings its tab to the front."
    return property(opened, doc=doc)


class SectorsWidget(Masking):
    """A star's sectors, and tabs on their stitched curve and on one's pixels. See `tglc_nb.explore`.

    `lightcurve`, `code`, `save` and the settings are the Curve tab's. Downloads are cached.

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
    >>> widget.masked = [(1500, 1501)]
    >>> round(widget.transit.search.period, 2)
    1.27
    """

    _instead = "tglc_nb.list_sectors(target) and tglc_nb.lightcurves(target).stitch()"
    size = Setting("The cutouts' side in pixels. Curves of another size stay until `get` replaces them.")
    periodogram, transit, compare = map(_tab, TABS)

    def __init__(self, target: object = None, *, size: int = 30) -> None:
        super().__init__()
        if not isinstance(size, Integral) or size < 1:
            raise InputError(f"size is the cutouts' side in pixels, such as 30, not {size!r}.")
        warn_outside_notebook("SectorsWidget", self._instead)
        self._work: StarWork = StarWork(Simulator())  # which lists no sector yet
        self._stars: dict[str, StarWork] = {}
        self._opened: int | None = None
        self._chain: Chain = Chain()
        self._stitched: OneCurve = OneCurve(None)
        self._parts: list[Any] = []  # the curves that are stitched
        self._name: ipw.Text = controls.text_box("Star", 300, "TOI 519, a TIC or Gaia id, or RA and Dec")
        sizes = [(f"{n} × {n}", n) for n in sorted({*SIZES, int(size)})]
        self._size: ipw.Dropdown = controls.dropdown("Pixels", sizes, size)
        self._simulate: ipw.Button = self._button("Simulated star", self.simulate, tip="Needs no network")
        self._list: ipw.VBox = ipw.VBox(layout={"max_height": "170px"})
        self._total: ipw.HTML = ipw.HTML()
        self._build_curve("sectors", height=220)
        self._add_plots({"Light curve": self._curve})
        self._watch(self._name, work=self._name_typed, doing="Finding the star")
        self._watch(self._size, work=self._size_chosen)
        self._on_click(self._curve, lambda x, _: self._sector_clicked(x))
        self._host(self._body())
        self._facts.value = element("quiet", WELCOME)
        if target is not None:
            self.find(target)

    @property
    def sectors(self) -> list[int]:
        """The sectors that are listed."""
        return list(self._work.rows)

    @property
    def explorer(self) -> Explorer | None:
        """The explorer of the sector that is open, if one is."""
        return self._pages["pixels"].widget

    @property
    def tab(self) -> str:
        """The tab in front: "curve", "period", "transit", "compare" or "pixels"."""
        return NAMES[self._tabs.selected_index or 0]

    @tab.setter
    def tab(self, name: str) -> None:
        if name not in NAMES:
            raise InputError(f"tab must be one of {', '.join(map(repr, NAMES))}, not {name!r}.")
        self._tabs.selected_index = NAMES.index(name)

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
            for each in self._work.rows.values() if wanted is not None else ():
                each.tick.value = each in (wanted or ())
            ticked = [each for each in self._work.rows.values() if each.tick.value]
            if not ticked:
                raise InputError("Tick a sector first." if self.sectors else WELCOME)
            self.tab = "curve"
            for each in ticked:
                if each.curve is None or each.source != self._work.source:
                    self._fetch(each)
                self._refresh()
                self._curve.flush()

    def explore(self, sector: int) -> None:
        """Show the `explorer` of a sector's pixels in the Pixels tab, as it was when it was last open.

        Parameters
        ----------
        sector : int
            One of `sectors`.
        """
        settings = self._row(sector).settings
        with self._action(f"Opening sector {sector}"):
            if sector != self._opened:
                scene = self._work.scene_again(sector)
                with caught_warnings():
                    scene.fit("joint")  # the slow part, which may fail or be cancelled
                self._close_explorer()
                self._pages["pixels"].fill(lambda: Explorer._resumed(scene, settings))
                self._opened = sector
                self._tabs.set_title(NAMES.index("pixels"), f"Pixels of sector {sector}")
            controls.show(self._tabs, True)
            self.tab = "pixels"

    def close(self) -> None:
        """Remove the widget from the page, and free it."""
        if "_stars" in vars(self):
            self._list.children = [each.box for work in self._stars.values() for each in work.rows.values()]
        super().close()

    @property
    def _choices(self) -> Choices:
        return self._work.choices[None]

    def _cuts(self) -> list[Cut]:
        return list(self._choices.cuts)

    def _body(self) -> ipw.Box:
        get = self._button("Get light curves", self.get, "Getting the sectors")
        get.button_style = "primary"
        buttons = row(get, self._button("Tick all", self._tick_all), self._total)
        self._choosing = ipw.VBox([self._list, buttons], layout={"display": "none"})
        above, below = self._curve_controls()
        curve = ipw.VBox([above, self._curve.key, self._curve.widget, below, self._code_box, self._saving()])
        self._pages = {name: Page() for name in NAMES[1:]}
        self._pages["pixels"].say(element("quiet", NO_PIXELS))
        self._tabs = tabs_of({"curve": curve, **self._pages}, self._tab_chosen)
        controls.show(self._tabs, False)
        header = row(self._name, self._size, self._simulate, self._facts)
        return ipw.VBox([header, self._choosing, self._tabs, self._messages])

    def _tab_chosen(self) -> None:
        self._outcome.value = ""
        controls.show(self._notes, self.tab == "curve")
        if self.tab in TABS:
            self._open_tab(self.tab)
        elif self.tab == "curve":
            self._current()
        elif self.explorer is not None:
            self.explorer._open()

    def _open_tab(self, name: str) -> Any:
        self._current()
        if self._stitched.lc is None:
            problem = "There is no light curve yet. Tick a sector, and press Get light curves."
            self._pages[name].say(element("quiet", problem))
            raise InputError(problem)
        widget = self._pages[name].fill(lambda: TABS[name](self._stitched))
        widget._catch_up()
        return widget

    def _shared(self) -> object:
        drawn = [each.drawn_aperture() for each in self._work.rows.values()]
        return self._choices.ephemeris, self._choices.cuts, drawn

    def _current(self) -> TGLCLightCurve | None:
        if self._drawn is not None and self._drawn != self._shared():
            self._refresh()
        return self._lightcurve

    def _start(self, source: Source) -> None:
        """List a star's sectors. Until that has worked, the last star stays."""
        with caught_warnings():
            sectors = source.sectors()
        work = self._stars.setdefault(repr(source.target), StarWork(source))
        if work is not self._work:
            self._close_explorer()
            self.tab = "curve"
            for name in TABS:
                self._pages[name].say("")
        self._work, work.source, self._facts.value = work, source, ""
        for sector in sectors:
            if sector.number not in work.rows:
                button = self._button("Explore", partial(self.explore, sector.number), "Opening the sector")
                each = work.rows[sector.number] = SectorRow(sector.number, button)
                each.tick.value = sector is sectors[0] or not sector.megabytes
                self._watch(each.tick)
            work.rows[sector.number].describe(sector)
        self._list.children = [each.box for each in work.rows.values()]
        self._choosing.layout.display, self._simulate.button_style = None, ""
        self._size.disabled = isinstance(source, Simulator)
        self._refresh()

    def _fetch(self, line: SectorRow) -> None:
        source = self._work.source
        line.report("Getting the pixels and the stars")
        try:
            with reported_to(line.report), caught_warnings() as caught:
                scene = self._work.scene(line.number, source)
                line.describe(replace(line.listed, cached=True))
                line.report("Fitting")
                line.measure(scene)
        except Exception as error:  # one sector's trouble costs only that sector
            line.status.value = element("error", in_words(error))
        except KeyboardInterrupt:
            line.show_result()
            raise
        else:
            line.source, line.notes = source, list(dict.fromkeys(str(each.message) for each in caught))
            line.show_result()
            if line.number == self._opened:  # at the last size
                self._close_explorer()
            del scene
        gc.collect()  # the next sector's pixels must not meet these in memory

    def _pixels(self, sector: int) -> Scene:
        if sector == self._opened and self.explorer is not None:
            return self.explorer._scene
        gc.collect()
        return self._work.scene_again(sector)

    def _draw(self) -> None:
        ticked = [each for each in self._work.rows.values() if each.tick.value]
        megabytes = sum(each.megabytes for each in ticked)
        self._total.value = element("quiet", f"{megabytes:,.0f} MB to download" if megabytes else "")
        shown = [each for each in ticked if each.curve is not None]
        controls.show(self._tabs, shown or self.explorer)
        self._hear()
        self._stitch(shown)
        if not shown:
            self._lightcurve, self._code = None, ""
            self._blank()
            return
        for note in (note for each in shown for note in each.notes):
            warn(note)
        steps: list[Step] = [*self._cuts(), *self._detrending(), *self._folding()]
        lc = self._chain.run(self._stitched.lc, steps, self._stitched.lc)
        self._keep(lc, *self._stitched.origin[:-1], *written("lc", "curves.stitch()", steps))
        hint = "" if self.fold else "Click a sector to explore its pixels."
        self._draw_curve(lc, ("●", POINTS, "flux"), hint=hint)
        if self.tab in TABS and self._pages[self.tab].widget is not None:
            self._pages[self.tab].widget._catch_up()

    def _stitch(self, rows: list[SectorRow]) -> None:
        """Give the tabs the stitched curve of these sectors, each in its drawn aperture."""
        for each in rows:
            if each.drawn_aperture() != each.aperture:
                with caught_warnings():
                    each.measure(self._pixels(each.number))
                each.show_result()
        curves, stitched = [each.curve for each in rows], self._stitched
        if list(map(id, curves)) != list(map(id, self._parts)):
            stitched.lc, self._parts = None, []
            if rows:
                stitched.lc, self._parts = LightCurveCollection(curves).stitch(), curves
                stitched.origin = [*curves_code(rows), "lc = curves.stitch()"]
            stitched.fields = {each.number: partial(self._pixels, each.number) for each in rows}
            stitched.choices = self._work.choices

    def _close_explorer(self) -> None:
        if self._opened is not None and self.explorer is not None:
            self._work.rows[self._opened].settings.update(self.explorer._state())
            self._pages["pixels"].say(element("quiet", NO_PIXELS))
            self._tabs.set_title(NAMES.index("pixels"), "Pixels")
            self._opened = None
            gc.collect()

    def _row(self, sector: Any) -> SectorRow:
        if sector not in self._work.rows:
            raise InputError(f"Sector {sector!r} is not among those that are listed: {self.sectors}.")
        return self._work.rows[sector]

    def _tick_all(self) -> None:
        for each in self._work.rows.values():
            each.tick.value = True
        self._refresh()

    def _name_typed(self) -> None:
        if self._name.value.strip():
            self.find(self._name.value.strip())

    def _size_chosen(self) -> None:
        if isinstance(source := self._work.source, Archives):
            try:
                self.find(source.target)
            finally:
                self.size = self._work.source.size
            if self._parts:
                self._outcome.value = element("done", "Press Get light curves to measure again at this size.")

    def _sector_clicked(self, x: float) -> None:
        sector = self._curve.sector_at(x)
        if sector is not None and not self._dragging.value:
            self.explore(sector)
