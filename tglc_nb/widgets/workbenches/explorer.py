"""All the widgets as tabs that share a star."""

import os
from pathlib import Path
from typing import Any

from ...cutout import TGLCCutout
from ...errors import InputError
from ...lightcurve import TGLCLightCurve
from ..parts.scene import Scene, warn_outside_notebook
from ..tabs.aperture import ApertureWidget
from ..tabs.compare import CompareWidget
from ..tabs.curve_widget import Shown
from ..tabs.field import FieldWidget
from ..tabs.period import PeriodWidget
from ..tabs.precision import PrecisionWidget
from ..tabs.priors import PriorsWidget
from ..tabs.star_widget import StarWidget
from ..tabs.transit import TransitWidget
from ..tabs.weights import WeightsWidget
from .pages import Page, tabs_of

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
GROUPED = ("aperture", "precision", "weights", "priors")  # these share the last tab
MAIN = tuple(name for name in TABS if name not in GROUPED)


def _tab(name: str) -> Any:
    def opened(explorer: "Explorer") -> StarWidget:
        explorer.tab = name
        return explorer._open(name)

    return property(opened, doc=f"The `{TABS[name].__name__}`. Asking for it brings its tab to the front.")


class Explorer(Shown):
    """The widgets of one cutout as tabs, which share the star, its ephemeris, aperture and mask.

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
        self._pages = {name: Page() for name in TABS}
        self._states: dict[str, Any] = {}  # of tabs that have not been opened since `_resumed`
        self._front: StarWidget = FieldWidget(self._scene, target, method=method)
        self._pages["field"].fill(lambda: self._front)
        self._group = tabs_of({name: self._pages[name] for name in GROUPED}, self._open).add_class(
            "tglc-group"
        )
        self._tabs = tabs_of(
            {name: self._pages[name] for name in MAIN} | {"photometry": self._group}, self._open
        )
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
        """Write `lightcurve`, or its figure, in the format that the suffix names. Return the path."""
        return self._front.save(path, overwrite=overwrite)

    @classmethod
    def _resumed(cls, scene: Any, state: dict[str, Any]) -> "Explorer":
        """An explorer as another was when it gave `_state`."""
        if state.get("star") not in scene.source_id.tolist():
            return cls(scene)
        explorer = cls(scene, state["star"], method=state["method"])
        explorer._front.cotrend, explorer._states = state["cotrend"], dict(state["tabs"])
        explorer._open("field")
        explorer.tab = state["tab"]
        return explorer

    def _state(self) -> dict[str, Any]:
        self._note_settings()
        opened = {name: page.widget for name, page in self._pages.items() if page.widget is not None}
        tabs = self._states | {name: widget._state() for name, widget in opened.items()}
        shared = {"star": self.star, "method": self._method, "cotrend": self._cotrend}
        return shared | {"tab": self.tab, "tabs": tabs}

    def _note_settings(self) -> None:
        if not isinstance(self._front, PriorsWidget):  # which has no choice of method
            self._method = self._front.method
        if self._front._can_cotrend:
            self._cotrend = self._front.cotrend

    def _open(self, name: str | None = None) -> StarWidget:
        """Bring a tab's widget up to date; by default that of the tab in front."""
        name = name or self.tab
        self._note_settings()
        options = {} if name == "priors" else {"method": self._method}
        widget = self._pages[name].fill(lambda: TABS[name](self._scene, self.star, **options))
        widget._select(self.star, self._method, self._cotrend)
        if name in self._states:
            widget._resume(self._states.pop(name))
        self._front = widget
        return widget
