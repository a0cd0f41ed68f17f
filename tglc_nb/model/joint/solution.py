"""The joint method's result: a static scene, its drift, and each frame's change from both."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from ...types import Array
from ..baseline import Baseline
from ..epsf import EPSFGrid
from ..field import Field
from ..solution import Photometry
from .asteroids.movers import Movers
from .drift.maps import DriftModel
from .linear.basis import Regime
from .measuring.frames import Solved
from .measuring.model import FrameModel, Learnt
from .measuring.photometry import Photometer
from .static.images import SceneImages
from .static.scene import StaticScene


@dataclass(frozen=True)
class JointSolution:
    """Implements `Solution`. Fluxes are the detector's e-/s."""

    frame_model: FrameModel
    solved: Solved

    @classmethod
    def restore(
        cls, field: Field, baseline: Baseline, grid: EPSFGrid, arrays: dict[str, Any]
    ) -> "JointSolution":
        def part(kind: Any, name: str) -> Any:
            return kind(**{item.name: arrays[f"{name}_{item.name}"] for item in fields(kind)})

        learnt = part(Learnt, "learnt")
        regimes = [part(Regime, f"regime{index}") for index in range(learnt.regime_of_bin.max() + 1)]
        images = SceneImages(field, grid, part(StaticScene, "scene"))
        model = FrameModel(
            images, baseline, learnt, regimes, part(Movers, "movers"), part(DriftModel, "drift")
        )
        return cls(model, part(Solved, "solved"))

    def arrays(self) -> dict[str, Any]:
        model = self.frame_model
        parts: dict[str, Any] = {"scene": self.scene, "learnt": model.learnt, "solved": self.solved}
        parts |= {"movers": model.movers, "drift": model.drift}
        parts |= {f"regime{index}": regime for index, regime in enumerate(model.regimes)}
        return {f"{name}_{key}": value for name, part in parts.items() for key, value in vars(part).items()}

    @property
    def field(self) -> Field:
        return self.frame_model.field

    @property
    def baseline(self) -> Baseline:
        return self.frame_model.baseline

    @property
    def grid(self) -> EPSFGrid:
        return self.frame_model.images.grid

    @property
    def scene(self) -> StaticScene:
        return self.frame_model.images.scene

    @property
    def learnt(self) -> Learnt:
        return self.frame_model.learnt

    @property
    def epsf(self) -> Array:
        return self.scene.epsf[0]

    @property
    def zero_point(self) -> float:
        return self.scene.zero_point

    @property
    def misfit(self) -> Array:
        return self.solved.misfit

    @property
    def starlight(self) -> Array:
        return self.scene.starlight

    @cached_property
    def photometer(self) -> Photometer:
        return Photometer(self.frame_model, self.solved)

    def star_images(self, stars: Array) -> tuple[Array, Array, Array]:
        return self.frame_model.images.stamps(stars)

    def shifts(self) -> Array:
        return self.photometer.shape[:2].T.astype(float)

    def frame_epsf(self, frame: int) -> Array:
        return self.epsf + self.photometer.shape[:, frame] @ self.frame_model.images.shape_changes[0]

    def sky(self, frames: Array, pixels: Array) -> Array:
        return self.photometer.sky(frames, pixels).T

    def model(self, frames: Array, pixels: Array) -> Array:
        static = (self.scene.sky + self.scene.starlight)[pixels].astype(np.float32)
        known = self.frame_model.known.at(pixels).render(self.learnt.bin_of_frame[frames])
        return static + (known + self.photometer.fitted_change(frames, pixels)).T

    def measure(self, stars: Array, aperture: Array | None) -> Photometry:
        return self.photometer.measure(stars, aperture)

    def decontaminate(self, star: int, pixels: Array) -> Array:
        return self.photometer.decontaminate(star, pixels)
