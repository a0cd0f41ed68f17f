"""A smooth PSF, and the prior that pulls a free ePSF toward it where the data are silent."""

import numpy as np
from scipy import linalg, optimize

from .epsf import EPSFGrid
from .types import Array

# An elliptical Moffat: flux, x, y, log width x, log width y, shear, log (power - 1).
TYPICAL = np.array([1.0, 0, 0, 0.25, 0.25, 0, 0.5])
_SPREAD = np.array([3.0, 1.0, 1.0, 0.3, 0.3, 0.3, 0.4])
_LOWER = np.array([0, -4, -4, -0.6, -0.6, -1, -0.7])
_UPPER = np.array([30, 4, 4, 1.3, 1.3, 1, 2.5])

SHAPE_FREEDOM = 0.3  # share of its value by which a real ePSF may leave the profile
WING_FREEDOM = 2e-3  # the same in the wings, as a share of the star's flux in one pixel
RIM_FREEDOM = 3e-5  # a constant under the ePSF is nearly degenerate with the sky
SMOOTHNESS = 1.2  # pixels over which departures from the profile are correlated


def profile_values(grid: EPSFGrid, parameters: Array) -> Array:
    """Node values of the profile. They fall to zero at the grid's rim."""
    flux, x0, y0, log_x, log_y, shear, log_power = parameters
    x, y = grid.offsets[None, :] - x0, grid.offsets[:, None] - y0
    u, v = x / np.exp(log_x), y / np.exp(log_y)
    image = (1 + (u + shear * v) ** 2 + v**2) ** -(1 + np.exp(log_power)) * _taper(grid)
    return grid.from_samples(flux * image * grid.oversampling**2 / image.sum())


def _taper(grid: EPSFGrid) -> Array:
    along = np.clip((grid.size / 2 - np.abs(grid.offsets)) / min(1.5, grid.size / 6), 0, 1)
    return np.outer(along, along)


def fit_profile(grid: EPSFGrid, normal: Array, projection: Array, chi_square: float) -> tuple[Array, float]:
    """The best profile and its chi-square, from the normal equations of the nodes.

    `chi_square` is that of the image with no stars in the model.
    """
    eigenvalues, vectors = linalg.eigh(normal)
    seen = eigenvalues > 1e-10 * max(eigenvalues[-1], 1e-300)
    root = (vectors[:, seen] * np.sqrt(eigenvalues[seen])).T
    target = vectors[:, seen].T @ projection / np.sqrt(eigenvalues[seen])

    def misfit(parameters: Array) -> Array:
        return np.r_[root @ profile_values(grid, parameters) - target, (parameters - TYPICAL) / _SPREAD]

    best = optimize.least_squares(misfit, TYPICAL, bounds=(_LOWER, _UPPER), ftol=1e-6).x
    values = profile_values(grid, best)
    return best, float(chi_square - 2 * values @ projection + values @ normal @ values)


def prior_precision(grid: EPSFGrid, values: Array) -> Array:
    """Inverse covariance of the nodes about the profile `values`."""
    distance = np.abs(np.subtract.outer(grid.offsets, grid.offsets)) * np.sqrt(5) / SMOOTHNESS
    matern = (1 + distance + distance**2 / 3) * np.exp(-distance) + 0.01 * np.eye(grid.side)
    along = linalg.inv(matern)
    spread = SHAPE_FREEDOM * np.abs(values) + WING_FREEDOM * _taper(grid).ravel() + RIM_FREEDOM
    return np.kron(along, along) / np.outer(spread, spread)
