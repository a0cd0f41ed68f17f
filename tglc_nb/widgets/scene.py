"""A cutout as its widgets see it."""

import warnings
from typing import Any

import numpy as np
from IPython import get_ipython

from ..cutout import TGLCCutout
from ..cutout.fit import FieldFit
from ..errors import InputError, TGLCWarning, UnknownTargetError
from .recipe import caught_warnings


def advice(name: str, instead: str) -> str:
    return f"{name} shows only in a running Jupyter notebook, as a cell's last line. Elsewhere use {instead}."


def warn_outside_notebook(name: str, instead: str) -> None:
    if not hasattr(get_ipython(), "kernel"):
        warnings.warn(advice(name, instead), TGLCWarning, stacklevel=4)


class Scene:
    """The cutout and one copy of its stars, which the explorer's tabs share."""

    def __init__(self, cutout: TGLCCutout) -> None:
        if not isinstance(cutout, TGLCCutout):
            raise InputError(
                f"This widget needs a TGLCCutout, not a {type(cutout).__name__}. "
                "For a Lightkurve pixel file use TGLCCutout.from_tpf(tpf)."
            )
        self.cutout, self.shape = cutout, cutout.shape[1:]
        stars = cutout.stars
        x, y = stars["x"], stars["y"]
        stars = stars[(x >= -1) & (x < self.shape[1]) & (y >= -1) & (y < self.shape[0])]
        self.source_id, self.x, self.y, self.tess_mag, self.name = (
            np.asarray(stars[name]) for name in ("source_id", "x", "y", "tess_mag", "name")
        )
        self._caveats: dict[FieldFit, list[warnings.WarningMessage]] = {}

    def fit(self, method: str, *, progress: bool = False) -> FieldFit:
        """The cutout's fit. What it warned of when it was made is said again."""
        with caught_warnings() as caught:
            fit = self.cutout.fit(method, progress=progress)
        if caught:
            self._caveats[fit] = caught
        for warning in self._caveats.get(fit, []):
            warnings.warn(warning.message, stacklevel=2)
        return fit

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
        return {
            "x": self.x[rows],
            "y": self.y[rows],
            "name": self.name[rows].tolist(),
            "magnitude": [f"{value:.2f}" if np.isfinite(value) else "unknown" for value in magnitude],
            "size": np.clip(4 + 1.3 * (16 - np.nan_to_num(magnitude, nan=14)), 3, 14),
        }
