"""The joint method's result: a static scene, and each frame's change from it."""

from dataclasses import asdict, dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ....types import Array
from ...baseline import Baseline
from ...epsf import SHAPE_TERMS, EPSFGrid, add_stamps, stamp_matrix
from ...field import Field
from ...masks import SATURATION
from ...solution import Photometry, epsf_shifts
from ..static.scene import FITTED_FLUX, StaticScene, varying_stamps
from .photometry import decontaminate, measure_stars
from .system import JointSystem, Terms, prior_precision

FAINT_FLUX = 1000.0  # e-/s; the far wings of fainter stars are left out of the frames' fit
FAINT_WING = 3e-4  # share of such a star's flux in one pixel


@dataclass(frozen=True)
class Learnt:
    """All that the frames taught."""

    shared: Array
    """(pixels, terms): shape terms, distortion terms, then `sky_terms` terms of the sky."""
    sky_terms: int
    response_correction: Array
    """(pixels, shape terms): the part of `shared` that was learnt, beyond the ePSF's derivatives."""
    weights: Array
    floating: Array
    """Indices of the floating stars."""
    strong: Array
    """Indices into `floating`."""
    shared_prior: Array
    """Covariance."""
    star_priors: Array
    """Variance of each floating star."""
    star_signals: Array
    """The variance that each shows from frame to frame."""
    amplitudes: Array
    """(terms, frames); NaN without data."""
    hits: Array
    """(2, hits): the pixel and frame of each cosmic ray."""
    flares: Array
    """(3, flares): the star, frame and flux of each spike that its star's prior does not hold."""
    misfit: Array
    calm: Array


def fitted_images(
    field: Field, grid: EPSFGrid, scene: StaticScene, stars: Array
) -> tuple[Array, Array, Array]:
    """`StaticScene.images` as the frames' fit uses them."""
    stamps, pixels, flux = scene.images(grid, field.shape, stars)
    faint = (flux < FAINT_FLUX) & (field.flux[stars] > 0)
    stamps[faint[:, None] & (np.abs(stamps) < FAINT_WING)] = 0
    return stamps.astype(np.float32), pixels, flux


def build_terms(
    field: Field, grid: EPSFGrid, scene: StaticScene, shared: Array, floating: Array, strong: Array
) -> Terms:
    stamps, pixels, _ = fitted_images(field, grid, scene, floating)
    x, y = scene.x[floating[strong]], scene.y[floating[strong]]
    changes = varying_stamps(grid, scene.shape_changes(grid), scene.traits[:, floating[strong]], x, y)
    changes = changes.reshape(-1, grid.size**2).astype(np.float32)
    changes[np.abs(changes) < FAINT_WING] = 0
    moved = stamp_matrix(changes, np.tile(pixels[strong], (SHAPE_TERMS, 1)), field.pixel_count)
    stars = stamp_matrix(stamps, pixels, field.pixel_count)
    return Terms(shared, sparse.csr_array(stars.T), strong, sparse.csr_array(moved.T))


@dataclass(frozen=True)
class Format1Solution:
    """Implements `Solution`. Fluxes are the detector's e-/s."""

    field: Field
    baseline: Baseline
    grid: EPSFGrid
    scene: StaticScene
    learnt: Learnt

    @classmethod
    def restore(
        cls, field: Field, baseline: Baseline, grid: EPSFGrid, arrays: dict[str, Any]
    ) -> "Format1Solution":
        scene = StaticScene(**{part.name: arrays[f"scene_{part.name}"] for part in fields(StaticScene)})
        return cls(
            field, baseline, grid, scene, Learnt(**{part.name: arrays[part.name] for part in fields(Learnt)})
        )

    def arrays(self) -> dict[str, Any]:
        return {f"scene_{name}": value for name, value in asdict(self.scene).items()} | vars(self.learnt)

    @cached_property
    def system(self) -> JointSystem:
        learnt = self.learnt
        terms = build_terms(self.field, self.grid, self.scene, learnt.shared, learnt.floating, learnt.strong)
        return JointSystem(terms, learnt.weights, prior_precision(learnt.shared_prior, learnt.star_priors))

    @cached_property
    def shape_changes(self) -> Array:
        return self.scene.shape_changes(self.grid)

    @cached_property
    def shared_motion(self) -> tuple[Array, Array]:
        """Covariances of the shared terms over the calm frames: from frame to frame, and in all."""
        values = self.learnt.amplitudes[: self.learnt.shared.shape[1], self.learnt.calm].astype(float)
        steps = np.diff(values, axis=1)
        return steps @ steps.T / max(2 * steps.shape[1], 1), np.cov(values, ddof=0)

    @cached_property
    def squared_light(self) -> Array:
        """The stars' squared images and the noise, summed: a star's part of it is its claim on a pixel."""
        stars = np.flatnonzero(self.scene.flux > FITTED_FLUX)
        stamps, pixels, flux = self.scene.images(self.grid, self.field.shape, stars)
        return (
            add_stamps((stamps * flux[:, None]) ** 2, pixels, self.field.pixel_count) + self.baseline.variance
        )

    @cached_property
    def _hits(self) -> sparse.csr_array:
        shape = self.field.pixel_count, len(self.field.frames)
        return sparse.csr_array(
            (np.ones(self.learnt.hits.shape[1], bool), tuple(self.learnt.hits)), shape=shape
        )

    @property
    def epsf(self) -> Array:
        return self.scene.epsf[0]

    @property
    def zero_point(self) -> float:
        return self.scene.zero_point

    @property
    def misfit(self) -> Array:
        return self.learnt.misfit

    @property
    def starlight(self) -> Array:
        return self.scene.starlight

    def star_images(self, stars: Array) -> tuple[Array, Array, Array]:
        return fitted_images(self.field, self.grid, self.scene, stars)

    def frame_epsf(self, frame: int) -> Array:
        return self.epsf + self.learnt.amplitudes[:SHAPE_TERMS, frame] @ self.shape_changes[0]

    def shifts(self) -> Array:
        amplitudes, changes = self.learnt.amplitudes[:SHAPE_TERMS].T, self.shape_changes[0]
        return epsf_shifts(self.grid, self.epsf, lambda w: self.epsf @ w + amplitudes @ (changes @ w))

    def sky(self, frames: Array, pixels: Array) -> Array:
        count = self.learnt.shared.shape[1]
        terms = slice(count - self.learnt.sky_terms, count)
        change = self.learnt.amplitudes[terms, frames].T @ self.learnt.shared[pixels, terms].T
        return change + self.scene.sky[pixels].astype(np.float32)

    def _fitted_change(self, frames: Array, terms: Terms) -> Array:
        run = len(frames) > 1 and (np.diff(frames) == 1).all()
        amplitudes = self.learnt.amplitudes[:, slice(frames[0], frames[-1] + 1) if run else frames]
        images = terms.render(amplitudes)
        terms.add_second_order(images, amplitudes)
        return images

    def model(self, frames: Array, pixels: Array) -> Array:
        static = (self.scene.sky + self.scene.starlight)[pixels].astype(np.float32)
        return static + self._fitted_change(frames, self.system.terms.at(pixels)).T

    def residual(self, frames: Array, pixels: Array, terms: Terms, masked: bool = True) -> Array:
        """(pixels, frames): the frames less their mean and the fitted change. `terms` are at `pixels`."""
        values = self.field.frames.read(frames, pixels)
        if masked:
            values[values > SATURATION] = np.nan
        values -= self.baseline.mean[pixels].astype(np.float32)
        residual = self._fitted_change(frames, terms)
        np.subtract(values.T, residual, out=residual)
        residual[self._hits[pixels][:, frames].nonzero()] = np.nan
        return residual

    def measure(self, stars: Array, aperture: Array | None) -> Photometry:
        return measure_stars(self, stars, aperture)

    def decontaminate(self, star: int, pixels: Array) -> Array:
        return decontaminate(self, star, pixels)
