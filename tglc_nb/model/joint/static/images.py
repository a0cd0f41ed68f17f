"""The static scene's stars as images, and how those change with pointing and focus."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ....types import Array
from ...epsf import SHAPE_TERMS, EPSFGrid, add_stamps, stamp_matrix
from ...field import Field
from ...parallel import each
from .scene import FITTED_FLUX, StaticScene, varying_stamps

FAINT_FLUX = 1000.0  # e-/s; the far wings of fainter stars are left out of the frames' fit
FAINT_WING = 3e-4  # share of such a star's flux in one pixel


@dataclass(frozen=True)
class SceneImages:
    field: Field
    grid: EPSFGrid
    scene: StaticScene

    def stamps(self, stars: Array) -> tuple[Array, Array, Array]:
        """a: unit stamps as the frames' fit uses them, their pixels, and the stars' fluxes."""
        stamps, pixels, flux = self.scene.images(self.grid, self.field.shape, stars)
        faint = (flux < FAINT_FLUX) & (self.field.flux[stars] > 0)
        stamps[faint[:, None] & (np.abs(stamps) < FAINT_WING)] = 0
        return stamps.astype(np.float32), pixels, flux

    def levels(self, stars: Array, unknown: float) -> Array:
        """The stars' fluxes, and `unknown` for a source without a magnitude, whose mean says little."""
        return np.where(self.field.flux[stars] > 0, self.scene.flux[stars], unknown)

    def matrix(self, stars: Array) -> sparse.csr_array:
        """(stars, pixels): `stamps` in their places."""
        return stamp_matrix(*self.stamps(stars)[:2], self.field.pixel_count)

    @cached_property
    def shape_changes(self) -> Array:
        """(1 + traits, shape terms, nodes): the ePSF's derivatives, made to keep every star's flux."""
        return self.grid.keeping_flux(self.scene.shape_changes(self.grid), self.scene.epsf[0])

    def stamp_changes(self, stars: Array) -> Array:
        """∂a/∂θ: (stars, shape terms, stamp pixels)."""
        scene = self.scene
        where = scene.traits[:, stars], scene.x[stars], scene.y[stars]
        return varying_stamps(self.grid, self.shape_changes, *where).swapaxes(0, 1)

    def moved(self, stars: Array) -> sparse.csr_array:
        """(stars * shape terms, pixels): `stamp_changes` in their places."""
        changes = self.stamp_changes(stars).reshape(-1, self.grid.size**2).astype(np.float32)
        changes[np.abs(changes) < FAINT_WING] = 0
        pixels = self.grid.pixels(self.field.shape, self.scene.x[stars], self.scene.y[stars])
        return stamp_matrix(changes, np.repeat(pixels, SHAPE_TERMS, axis=0), self.field.pixel_count)

    def response(self) -> Array:
        """R: (pixels, shape terms), how the whole scene changes with pointing and focus."""
        scene, shape, changes = self.scene, self.field.shape, self.shape_changes

        def of_trait(trait: int) -> Array:
            stars = np.flatnonzero(scene.flux > FITTED_FLUX) if trait else slice(None)
            where = scene.x[stars], scene.y[stars], (scene.flux * scene.traits[trait])[stars]
            return self.grid.render(changes[trait], shape, *where)

        return np.sum(each(of_trait, range(len(changes))), axis=0).T

    @cached_property
    def squared_light(self) -> Array:
        """The stars' squared images, summed."""
        stamps, pixels, flux = self.stamps(np.flatnonzero(self.scene.flux > FITTED_FLUX))
        return add_stamps((stamps * flux[:, None]) ** 2, pixels, self.field.pixel_count)
