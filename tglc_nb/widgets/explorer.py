"""All the widgets as tabs that share a star."""

import os
from pathlib import Path
from typing import Any

import ipywidgets as ipw

from ..cutout import TGLCCutout
from ..errors import InputError
from ..lightcurve import TGLCLightCurve
from .aperture import ApertureWidget
from .base import Shown, StarWidget, in_words
from .controls import element
from .field import FieldWidget
from .precision import PrecisionWidget
from .priors import PriorsWidget
from .recipe import caught_warnings
from .scene import Scene, warn_outside_notebook
from .transit import TransitWidget
from .weights import WeightsWidget

TABS: dict[str, Any] = {
    "field": FieldWidget,
    "aperture": ApertureWidget,
    "precision": PrecisionWidget,
    "weights": WeightsWidget,
    "priors": PriorsWidget,
    "transit": TransitWidget,
}


def _tab(name: str) -> Any:
    def opened(explorer: "Explorer") -> StarWidget:
        explorer.tab = name
        return explorer._open(name)

    return property(opened, doc=f"The `{TABS[name].__name__}`. Asking for it brings its tab to the front.")


class Explorer(Shown):
    """The widgets of one cutout as tabs, which share the selected star and the method.

    A tab does its work when it is opened. `TGLCCutout.explore` makes one of these.
    """

    _instead = "cutout.extract(), measure_precision(), sweep_weights() and sweep_priors(); each has a plot()"
    field, aperture, precision, weights, priors, transit = map(_tab, TABS)

    def __init__(self, cutout: TGLCCutout, target: object = None, *, method: str = "joint") -> None:
        super().__init__()
        self._scene = Scene(cutout)
        warn_outside_notebook("Explorer", self._instead)
        with caught_warnings():
            self._scene.fit(method, progress=True)
        self._method = method
        self._front: StarWidget = FieldWidget(self._scene, target, method=method)
        self._widgets = {"field": self._front}
        pages = [ipw.VBox([self._front if name == "field" else _waiting()]) for name in TABS]
        self._tabs = ipw.Tab(pages, titles=[name.title() for name in TABS])
        self._tabs.observe(self._tab_chosen, "selected_index")
        self._host(self._tabs)

    @property
    def tab(self) -> str:
        """The tab in front: "field", "aperture", "precision", "weights", "priors" or "transit"."""
        return list(TABS)[self._tabs.selected_index or 0]

    @tab.setter
    def tab(self, name: str) -> None:
        if name not in TABS:
            raise InputError(f"tab must be one of {', '.join(map(repr, TABS))}, not {name!r}.")
        self._tabs.selected_index = list(TABS).index(name)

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
        """One line of Python that gives `lightcurve` again, as ``lc``."""
        return self._front.code

    def save(self, path: str | os.PathLike[str] | None = None, *, overwrite: bool = False) -> Path:
        """Write `lightcurve` as `TGLCLightCurve.to_fits` does, and return the file's path."""
        return self._front.save(path, overwrite=overwrite)

    def _tab_chosen(self, _: object) -> None:
        try:
            self._open(self.tab)
        except Exception as error:  # a callback's traceback would go unseen to Jupyter's log
            self._page(self.tab).children = [ipw.HTML(element("error", in_words(error)))]

    def _page(self, name: str) -> ipw.VBox:
        return self._tabs.children[list(TABS).index(name)]

    def _open(self, name: str) -> StarWidget:
        if not isinstance(self._front, PriorsWidget):  # which has no choice of method
            self._method = self._front.method
        if name not in self._widgets:
            options = {} if name == "priors" else {"method": self._method}
            self._widgets[name] = TABS[name](self._scene, self.star, **options)
        widget = self._widgets[name]
        widget._select(self.star, self._method)
        self._front, self._page(name).children = widget, [widget]
        return widget


def _waiting() -> ipw.HTML:
    return ipw.HTML(element("busy", "Working…"), layout={"min_height": "480px", "align_items": "flex-start"})
