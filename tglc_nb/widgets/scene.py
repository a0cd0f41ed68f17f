"""A cutout as its widgets see it."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from IPython import get_ipython

from ..analysis import VariableTable
from ..cutout import TGLCCutout
from ..cutout.fit import FieldFit
from ..errors import InputError, TGLCWarning, UnknownTargetError
from .recipe import caught_warnings, name_in_notebook

ROOMY = 60  # marks on an image; the more there are beyond this, the smaller they are


def about_star(tess_mag: float) -> str:
    return f"TESS magnitude {tess_mag:.2f}" if np.isfinite(tess_mag) else "TESS magnitude unknown"


def advice(name: str, instead: str) -> str:
    return f"{name} shows only in a running Jupyter notebook, as a cell's last line. Elsewhere use {instead}."


def warn_outside_notebook(name: str, instead: str) -> None:
    if not hasattr(get_ipython(), "kernel"):
        warnings.warn(advice(name, instead), TGLCWarning, stacklevel=4)


class Scene:
    """The cutout and one copy of its stars, which the explorer's tabs share.

    `origin` are the lines of code that make it, as ``cutout``, if the user has not.
    """

    def __init__(self, cutout: TGLCCutout, origin: Sequence[str] = ()) -> None:
        if not isinstance(cutout, TGLCCutout):
            raise InputError(
                f"This widget needs a TGLCCutout, not a {type(cutout).__name__}. "
                "For a Lightkurve pixel file use TGLCCutout.from_tpf(tpf)."
            )
        self.cutout, self.shape, self.origin = cutout, cutout.shape[1:], origin
        stars = cutout.stars
        x, y = stars["x"], stars["y"]
        stars = stars[(x >= -1) & (x < self.shape[1]) & (y >= -1) & (y < self.shape[0])]
        self.source_id, self.x, self.y, self.tess_mag, self.name = (
            np.asarray(stars[name]) for name in ("source_id", "x", "y", "tess_mag", "name")
        )
        self._caveats: dict[FieldFit, list[warnings.WarningMessage]] = {}
        self._variables: dict[FieldFit, VariableTable] = {}

    @property
    def variable(self) -> str:
        """What the lines of code call the cutout."""
        return "cutout" if self.origin else name_in_notebook(self.cutout, "cutout")

    def fit(self, method: str) -> FieldFit:
        """The cutout's fit. What it warned of when it was made is said again."""
        with caught_warnings() as caught:
            fit = self.cutout.fit(method)
        if caught:
            self._caveats[fit] = caught
        for warning in self._caveats.get(fit, []):
            warnings.warn(warning.message, stacklevel=2)
        return fit

    def variables(self, method: str) -> VariableTable:
        """The field's variable stars, which are sought once for each fit."""
        with caught_warnings():
            fit = self.fit(method)
            if fit not in self._variables:
                self._variables[fit] = self.cutout.find_variables(method=method)
        return self._variables[fit]

    def find(self, target: Any, method: str) -> int:
        """The ``source_id`` of `target`. For None, the cutout's own target or else its brightest star."""
        if target is None:
            try:
                return self.cutout.target_id
            except UnknownTargetError:
                if not len(self.source_id):
                    raise
                return int(self.source_id[0])
        if isinstance(target, int | np.integer) and target in self.source_id:
            return int(target)
        with caught_warnings():
            self.fit(method)
            return int(self.cutout.extract(target, method=method).meta["SOURCEID"])

    def row(self, source_id: int) -> int:
        return int(np.argmax(self.source_id == source_id))

    def columns(self, rows: Any) -> dict[str, Any]:
        """Stars for the browser, where an id must be text: its numbers have too few digits."""
        magnitude = self.tess_mag[rows]
        crowding = min(ROOMY / max(len(magnitude), 1), 1) ** 0.35
        return {
            "x": self.x[rows],
            "y": self.y[rows],
            "name": self.name[rows].tolist(),
            "about": [about_star(value) for value in magnitude],
            "size": crowding * np.clip(5 + 1.4 * (16 - np.nan_to_num(magnitude, nan=14)), 4, 16),
        }
