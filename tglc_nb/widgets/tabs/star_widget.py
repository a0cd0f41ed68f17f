"""What the tabs share: a selected star, and the way its light curve is made."""

from typing import Any, ClassVar

import ipywidgets as ipw
import numpy as np

from ...display import duration, percent
from ...errors import InputError
from ...lightcurve import TGLCLightCurve
from ..parts import controls
from ..parts.choices import Choices
from ..parts.controls import Setting
from ..parts.recipe import Chain, Step, caught_warnings, written
from ..parts.scene import OneCurve, Scene, warn_outside_notebook
from .curve_widget import CurveWidget

METHODS = (("Joint", "joint"), ("Paper", "paper"))


class StarWidget(CurveWidget):
    """A view of one star. Subclasses make their controls and plots, draw, and lay out."""

    _methods: ClassVar[tuple[tuple[str, str], ...]] = METHODS
    _can_cotrend: ClassVar[bool] = True
    _takes_curve: ClassVar[bool] = False  # in place of a cutout
    method = Setting('"joint" or "paper".')

    def __init__(self, cutout: Any, target: object = None, *, method: str = "joint") -> None:
        super().__init__()
        self._chain = Chain()
        self._method = controls.dropdown("Method", self._methods, self._methods[0][1])
        self._method.disabled = len(self._methods) == 1
        self._cotrend = controls.checkbox("Cotrend", "Take out what the field's other stars share")
        self._name = controls.text_box("Star", 270, "name or id")
        self.method = method
        if not isinstance(cutout, Scene | OneCurve):
            warn_outside_notebook(type(self).__name__, self._instead)
        chooser = self._open(cutout, target)
        self._build()
        self._refresh()
        self._watch(self._method, self._cotrend)
        self._watch(self._name, work=self._name_typed, doing="Finding the star")
        header = [controls.row(*chooser, self._facts)] if chooser else []
        self._host(ipw.VBox([*header, self._body(), self._code_box, self._saving(), self._messages]))

    @property
    def star(self) -> int:
        """The selected star's ``source_id``. Set it to anything that `TGLCCutout.extract` takes."""
        return self._star

    @star.setter
    def star(self, target: object) -> None:
        if isinstance(self._scene, OneCurve):
            raise InputError("This widget shows one light curve. To choose among stars, give it a cutout.")
        self._select(self._scene.find(target, self.method))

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
        self._scene: Any = cutout
        if isinstance(cutout, OneCurve) and self._takes_curve:
            self._star = cutout.lc.meta.get("SOURCEID")
            label = ipw.HTML(controls.element("text", cutout.lc.meta.get("LABEL") or "Light curve", "b"))
            return [] if cutout.given is None else [label]
        self._scene = cutout if isinstance(cutout, Scene) else Scene(cutout)
        with caught_warnings():
            self._scene.fit(self.method)
        self._star = self._scene.find(target, self.method)
        return [self._name, self._method, *[self._cotrend] * self._can_cotrend]

    @property
    def _choices(self) -> Choices:
        return self._scene.choices[self._star]

    def _shared(self) -> object:
        is_curve = isinstance(self._scene, OneCurve)
        return self._choices.ephemeris, self._steps_to_curve(), is_curve and id(self._scene.lc)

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
        elif not self._acting:
            self._catch_up()

    def _name_typed(self) -> None:
        try:
            self.star = self._name.value or None
        finally:
            self._show_name()

    def _show_name(self) -> None:
        if isinstance(self._scene, Scene):
            self._name.value = str(self._scene.name[self._scene.row(self._star)])

    def _steps_to_curve(self) -> list[Step]:
        """From the cutout or the given curve to the star's, in its aperture and without what is masked."""
        return self._scene.steps(self._star, method=self.method, cotrend=self.cotrend or None)

    def _run(self, *steps: Step, chain: Chain | None = None) -> Any:
        self._show_name()
        subject, basis = self._scene.start(self.method)
        if subject is None:
            raise InputError("There is no light curve. Tick a sector that has one.")
        return (chain or self._chain).run(subject, steps, basis)

    def _lines(self, variable: str, *steps: Step) -> list[str]:
        return written(variable, self._scene.variable, steps)

    def _keep(self, lc: TGLCLightCurve, *lines: str) -> None:
        super()._keep(lc, *self._scene.origin, *lines)
        if isinstance(self._scene, Scene) and lc.meta.get("TICID"):  # which the archives give for the target
            self._scene.tic_id[self._scene.row(self._star)] = lc.meta["TICID"]


def precision_text(lc: TGLCLightCurve) -> str:
    """Such as "0.60% in 30 min"."""
    with caught_warnings():
        precision = lc.precision()
    if not np.isfinite(precision):
        return "no relative precision"
    return f"{percent(precision)} in {duration(lc['exposure'].value.max())}"
