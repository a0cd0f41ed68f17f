"""All the widgets as tabs that share a star."""

import os
from pathlib import Path
from typing import Any

import ipywidgets as ipw

from ..cutout import TGLCCutout
from ..errors import InputError
from ..lightcurve import TGLCLightCurve
from ..progress import reported_to
from .aperture import ApertureWidget
from .base import StarWidget
from .compare import CompareWidget
from .controls import busy, element
from .curve_widget import Shown, in_words
from .field import FieldWidget
from .period import PeriodWidget
from .precision import PrecisionWidget
from .priors import PriorsWidget
from .scene import Scene, warn_outside_notebook
from .transit import TransitWidget
from .weights import WeightsWidget

TABS: dict[str, Any] = {
    "field": FieldWidget,
    "period": PeriodWidget,
    "transit": TransitWidget,
    "compare": CompareWidget,
    "aperture": ApertureWidget,
    "precision": PrecisionWidget,
    "weights": WeightsWidget,
    "priors": PriorsWidget,
}
GROUP_TITLE, GROUPED = (
    "Photometry",
    ("aperture", "precision", "weights", "priors"),
)  # these share the last tab
MAIN = tuple(name for name in TABS if name not in GROUPED)


def _tab(name: str) -> Any:
    def opened(explorer: "Explorer") -> StarWidget:
        explorer.tab = name
        return explorer._open(name)

    return property(opened, doc=f"The `{TABS[name].__name__}`. Asking for it brings its tab to the front.")


class Explorer(Shown):
    """The widgets of one cutout as tabs, which share the selected star, the method and cotrending.

    A tab does its work when it is opened. `TGLCCutout.explore` makes one of these.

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
    >>> cutout = TGLCCutout.demo(size=20, frames=200)
    >>> explorer = cutout.explore()
    >>> explorer.star = cutout.truth.binary
    >>> explorer.weights.weight = 0.4
    >>> print(explorer.code)
    lc = cutout.extract(9000000000000000002, method='joint').weighted(0.4)
    """

    _instead = "cutout.extract(), measure_precision(), sweep_weights() and sweep_priors(); each has a plot()"
    field, period, transit, compare, aperture, precision, weights, priors = map(_tab, TABS)

    def __init__(self, cutout: TGLCCutout, target: object = None, *, method: str = "joint") -> None:
        super().__init__()
        self._scene = cutout if isinstance(cutout, Scene) else Scene(cutout)
        if self._scene is not cutout:
            warn_outside_notebook("Explorer", self._instead)
        self._method, self._cotrend = method, False
        self._front: StarWidget = FieldWidget(self._scene, target, method=method)
        self._widgets = {"field": self._front}
        self._pages = {name: ipw.VBox([self._front if name == "field" else _waiting()]) for name in TABS}
        self._group = self._tabs_of([self._pages[name] for name in GROUPED], GROUPED).add_class("tglc-group")
        self._tabs = self._tabs_of([*(self._pages[name] for name in MAIN), self._group], (*MAIN, GROUP_TITLE))
        self._host(self._tabs)

    @property
    def tab(self) -> str:
        """The name of the tab in front, such as "field" or "weights". Each is an attribute too."""
        index = self._tabs.selected_index or 0
        return MAIN[index] if index < len(MAIN) else GROUPED[self._group.selected_index or 0]

    @tab.setter
    def tab(self, name: str) -> None:
        if name not in TABS:
            raise InputError(f"tab must be one of {', '.join(map(repr, TABS))}, not {name!r}.")
        if name in GROUPED:
            self._group.selected_index = GROUPED.index(name)
        self._tabs.selected_index = len(MAIN) if name in GROUPED else MAIN.index(name)

    @property
    def star(self) -> int:
        """The selected star's ``source_id``. Set it to anything that `TGLCCutout.extract` takes."""
        return self._front.star

    @star.setter
    def star(self, target: object) -> None:
        self._front.star = target  # type: ignore[assignment]

    @property
    def lightcurve(self) -> TGLCLightCurve | None:
        """The light curve of the tab in front."""
        return self._front.lightcurve

    @property
    def code(self) -> str:
        """The lines of Python that give `lightcurve` again, as ``lc``."""
        return self._front.code

    def save(self, path: str | os.PathLike[str] | None = None, *, overwrite: bool = False) -> Path:
        """Write `lightcurve` as `TGLCLightCurve.to_fits` does, and return the file's path."""
        return self._front.save(path, overwrite=overwrite)

    def _tabs_of(self, pages: list[ipw.Widget], names: tuple[str, ...]) -> ipw.Tab:
        tabs = ipw.Tab(pages, titles=[name.title() for name in names])
        tabs.observe(self._tab_chosen, "selected_index")
        return tabs

    def _tab_chosen(self, _: object) -> None:
        try:
            self._open(self.tab)
        except Exception as error:  # a callback's traceback would go unseen to Jupyter's log
            self._pages[self.tab].children[0].value = element("error", in_words(error))

    def _open(self, name: str) -> StarWidget:
        if not isinstance(self._front, PriorsWidget):  # which has no choice of method
            self._method = self._front.method
        if self._front._can_cotrend:
            self._cotrend = self._front.cotrend
        if name not in self._widgets:
            options = {} if name == "priors" else {"method": self._method}
            (waiting,) = self._pages[name].children
            with reported_to(lambda *state: setattr(waiting, "value", busy(*state, at_once=True))):
                self._widgets[name] = TABS[name](self._scene, self.star, **options)
        widget = self._widgets[name]
        widget._select(self.star, self._method, self._cotrend)
        self._front, self._pages[name].children = widget, [widget]
        return widget


def _waiting() -> ipw.HTML:
    return ipw.HTML(busy("Working"), layout={"min_height": "480px", "align_items": "flex-start"})
