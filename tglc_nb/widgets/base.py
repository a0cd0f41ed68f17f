"""What the widgets of one cutout share: a selected star, and the way its light curve is made."""

from typing import Any, ClassVar

import ipywidgets as ipw
import numpy as np

from ..display import duration, percent
from ..errors import InputError
from ..lightcurve import TGLCLightCurve
from . import controls
from .controls import Setting
from .curve_widget import CurveWidget
from .recipe import Call, Chain, call, caught_warnings
from .scene import Scene, warn_outside_notebook

METHODS = (("Joint", "joint"), ("Paper", "paper"))


class StarWidget(CurveWidget):
    """A view of one star. Subclasses make their controls and plots, draw, and lay out."""

    _methods: ClassVar[tuple[tuple[str, str], ...]] = METHODS
    _can_cotrend: ClassVar[bool] = True
    method = Setting('"joint" or "paper".')

    def __init__(self, cutout: Any, target: object = None, *, method: str = "joint") -> None:
        super().__init__()
        self._chain = Chain()
        self._method = controls.dropdown("Method", self._methods, self._methods[0][1])
        self._method.disabled = len(self._methods) == 1
        self._cotrend = controls.checkbox("Cotrend", "Take out what the field's other stars share")
        self._name = controls.text_box("Star", 270, "name or id")
        self.method = method
        if not isinstance(cutout, Scene):
            warn_outside_notebook(type(self).__name__, self._instead)
        chooser = self._open(cutout, target)
        self._build()
        self._refresh()
        self._watch(self._method, self._cotrend)
        self._name.observe(lambda _: self._act(self._name_typed, "Finding the star"), "value")
        header = controls.row(*chooser, self._facts, self._busy)
        self._host(
            ipw.VBox([header, self._body(), self._notes, self._outcome, self._code_box, self._saving()])
        )

    @property
    def star(self) -> int:
        """The selected star's ``source_id``. Set it to anything that `TGLCCutout.extract` takes."""
        return self._star

    @star.setter
    def star(self, target: object) -> None:
        self._select(self._find(target))

    @property
    def cotrend(self) -> bool:
        """Whether the curve is made with ``cotrend=True``; see `TGLCCutout.extract`."""
        return bool(self._cotrend.value)

    @cotrend.setter
    def cotrend(self, wanted: bool) -> None:
        if wanted and not self._can_cotrend:
            raise InputError("This widget judges the photometry as it is measured, and cannot cotrend it.")
        self._cotrend.value = bool(wanted)

    def _open(self, cutout: Any, target: object) -> list[ipw.Widget]:
        """Take the data, and return the controls that choose among them."""
        self._scene = cutout if isinstance(cutout, Scene) else Scene(cutout)
        with caught_warnings():
            self._scene.fit(self.method)
        self._star = self._scene.find(target, self.method)
        return [self._name, self._method, *[self._cotrend] * self._can_cotrend]

    def _find(self, target: object) -> int:
        return self._scene.find(target, self.method)

    def _build(self) -> None:
        raise NotImplementedError

    def _body(self) -> ipw.Widget:
        raise NotImplementedError

    def _select(self, source_id: int, method: str | None = None, cotrend: bool | None = None) -> None:
        method = method if method in dict(self._methods).values() else self.method
        cotrend = self.cotrend if cotrend is None else cotrend and self._can_cotrend
        if (source_id, method, cotrend) != (self._star, self.method, self.cotrend):
            with self._action("Working"):
                self._star, self.method, self.cotrend = source_id, method, cotrend
                self._refresh()

    def _name_typed(self) -> None:
        try:
            self.star = self._name.value or None
        finally:
            self._show_name()

    def _show_name(self) -> None:
        self._name.value = str(self._scene.name[self._scene.row(self._star)])

    def _extract(self, **options: Any) -> Call:
        return call("extract", self._star, method=self.method, cotrend=self.cotrend or None, **options)

    def _run(self, *calls: Call, chain: Chain | None = None, **silent: Any) -> Any:
        self._show_name()
        return (chain or self._chain).run(self._scene.cutout, calls, self._scene.fit(self.method), **silent)

    def _line(self, variable: str, *calls: Call) -> str:
        return f"{variable} = {self._scene.variable}{''.join(map(str, calls))}"

    def _keep(self, lc: TGLCLightCurve, *lines: str) -> None:
        origin = self._scene.origin if "_scene" in vars(self) else ()
        super()._keep(lc, *origin, *lines)


def precision_text(lc: TGLCLightCurve) -> str:
    """Such as "0.60% in 30 min"."""
    with caught_warnings():
        precision = lc.precision()
    if not np.isfinite(precision):
        return "no relative precision"
    return f"{percent(precision)} in {duration(lc['exposure'].value.max())}"
