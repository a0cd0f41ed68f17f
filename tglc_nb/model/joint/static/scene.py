"""The joint method's picture of the mean image: the sky, and an image of each star."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ....types import Array
from ...epsf import EPSFGrid
from ...field import at_pixels

FITTED_FLUX = 10.0  # e-/s; the image says less about fainter stars than the catalogue does
TRAIT_LENGTH = 50.0  # pixels
WING_ERROR = 1e-3  # added to a unit stamp to give the envelope of its errors


@dataclass(frozen=True)
class StaticScene:
    epsf: Array
    """(1 + traits, nodes): the unit star of average place and colour, then its change with each trait."""
    traits: Array
    """(1 + traits, stars): ones, then each star's place along x and y and its colour."""
    zero_point: float
    x: Array
    y: Array
    flux: Array
    sky: Array
    starlight: Array
    residual: Array
    """What the common ePSF leaves of the mean image."""
    variance: Array
    """Of that residual, with `shape_error` of each star's light in it."""
    shape_error: float

    def images(self, grid: EPSFGrid, shape: tuple[int, int], stars: Array) -> tuple[Array, Array, Array]:
        """Unit stamps, their pixels and the stars' fluxes, each star given its part of the residual.

        No ePSF fits a star exactly. Where a star dominates its pixels the residual is that
        difference, so a bright star's image is the measured one.
        """
        x, y, flux = self.x[stars], self.y[stars], self.flux[stars]
        stamps, pixels = (
            varying_stamps(grid, self.epsf, self.traits[:, stars], x, y),
            grid.pixels(shape, x, y),
        )
        envelope = np.abs(stamps) + WING_ERROR
        blame = self.shape_error**2 * flux[:, None] * envelope / at_pixels(self.variance, pixels, np.inf)
        # A large residual is something else's, unless the star has the pixel to itself.
        limit = 4 * self.shape_error + np.square(np.square(np.square(blame * flux[:, None] * envelope)))
        stamps += np.clip(blame * at_pixels(self.residual, pixels), -limit, limit) * envelope
        total = stamps.sum(axis=1)
        return stamps / total[:, None], pixels, flux * total

    def shape_changes(self, grid: EPSFGrid) -> Array:
        """(1 + traits, shape terms, nodes)."""
        return np.array([grid.shape_changes(values) for values in self.epsf])


def place_traits(shape: tuple[int, int], x: Array, y: Array) -> Array:
    """The first three of `StaticScene.traits`."""
    return np.array(
        [np.ones(len(x)), (x - (shape[1] - 1) / 2) / TRAIT_LENGTH, (y - (shape[0] - 1) / 2) / TRAIT_LENGTH]
    )


def varying_stamps(grid: EPSFGrid, tables: Array, traits: Array, x: Array, y: Array) -> Array:
    """(..., stars, stamp pixels) from (traits, ..., nodes) tables, mixed by each star's traits."""
    weights = traits.T[:, :, None] * grid.phase_weights(x, y)[:, None, :]
    values = np.concatenate([table[..., grid.node_table()] for table in tables], axis=-2)
    return weights.reshape(len(x), values.shape[-2]) @ values


def squared_envelopes(images: sparse.csr_array) -> sparse.csr_array:
    """Stars' unit images, squared, with the wings raised to where their errors are."""
    return sparse.csr_array(
        ((np.abs(images.data) + WING_ERROR) ** 2, images.indices, images.indptr), images.shape
    )
