"""A smooth PSF, and the prior that pulls a free ePSF toward it where the data are silent."""

import numpy as np
from scipy import linalg, optimize

from ..types import Array
from .epsf import EPSFGrid
from .linear import invert_positive

# An elliptical Moffat and a round Gaussian core. Columns: typical value, spread, least, most.
_PARAMETERS = np.array(
    [
        [1.0, 3.0, 0, 30],  # flux
        [0, 1.0, -4, 4],  # x
        [0, 1.0, -4, 4],  # y
        [0.35, 0.3, -0.6, 1.3],  # log of the Moffat's width along x
        [0.35, 0.3, -0.6, 1.3],  # and along y
        [0, 0.3, -1, 1],  # shear
        [0.5, 0.4, -0.7, 2.5],  # log (power - 1)
        [0.3, 0.2, 0, 0.9],  # the core's share of the flux
        [0, 0.2, -0.8, 0.8],  # the Moffat's offset from the core along x
        [0, 0.2, -0.8, 0.8],  # and along y
        [0.55, 0.1, 0.4, 1.0],  # the core's sigma
    ]
)
TYPICAL, _SPREAD, _LOWER, _UPPER = _PARAMETERS.T

ZERO_POINTS = (0.3, 5.0)  # measured over catalogue flux; beyond these the catalogue is not of this image
SHAPE_FREEDOM = 0.3  # share of its value by which a real ePSF may leave the profile
WING_FREEDOM = 2e-3  # the same in the wings, as a share of the star's flux in one pixel
RIM_FREEDOM = 3e-5  # a constant under the ePSF is nearly degenerate with the sky
SMOOTHNESS = 1.2  # pixels over which departures from the profile are correlated
SHARPNESS, SHARP_SHARE = 0.5, 0.15  # the same for the core's finer structure, and its share


def profile_values(grid: EPSFGrid, parameters: Array) -> Array:
    """Node values of the profile. They fall to zero at the grid's rim."""
    flux, x0, y0, log_x, log_y, shear, log_power, core_share, halo_x, halo_y, sigma = parameters
    x, y = grid.offsets[None, :] - x0, grid.offsets[:, None] - y0
    u, v = (x - halo_x) / np.exp(log_x), (y - halo_y) / np.exp(log_y)
    halo = (1 + (u + shear * v) ** 2 + v**2) ** -(1 + np.exp(log_power)) * _taper(grid)
    core = np.exp(-(x**2 + y**2) / (2 * sigma**2))
    image = (1 - core_share) * halo / halo.sum() + core_share * core / core.sum()
    return grid.from_samples(flux * image * grid.oversampling**2)


def _taper(grid: EPSFGrid) -> Array:
    along = np.clip((grid.size / 2 - np.abs(grid.offsets)) / min(1.5, grid.size / 6), 0, 1)
    return np.outer(along, along)


def fit_profile(grid: EPSFGrid, normal: Array, projection: Array, chi_square: float) -> tuple[Array, float]:
    """The best profile and its chi-square, from the normal equations of the nodes.

    `chi_square` is that of the image with no stars in the model.
    """
    # A pivoted Cholesky factor, since a field with few stars leaves most nodes unseen.
    factor, order, rank, _ = linalg.lapack.dpstrf(normal, tol=1e-10 * normal.diagonal().max())
    root = np.triu(factor)[:rank, np.argsort(order)]
    target = linalg.solve_triangular(factor[:rank, :rank], projection[order[:rank] - 1], trans="T")

    def misfit(parameters: Array) -> Array:
        return np.r_[root @ profile_values(grid, parameters) - target, (parameters - TYPICAL) / _SPREAD]

    best = optimize.least_squares(misfit, TYPICAL, bounds=(_LOWER, _UPPER), ftol=1e-6).x
    values = profile_values(grid, best)
    return best, float(chi_square - 2 * values @ projection + values @ normal @ values)


def prior_precision(grid: EPSFGrid, values: Array) -> Array:
    """Inverse covariance of the nodes about the profile `values`: freedom in the core, and smooth wings."""

    def correlation(length: float) -> Array:
        distance = np.abs(np.subtract.outer(grid.offsets, grid.offsets)) * np.sqrt(5) / length
        return (1 + distance + distance**2 / 3) * np.exp(-distance)  # Matern 5/2

    smooth = correlation(SMOOTHNESS)
    sharp = (1 - SHARP_SHARE) * smooth + SHARP_SHARE * correlation(SHARPNESS) + 0.01 * np.eye(grid.side)
    core, wings = SHAPE_FREEDOM * np.abs(values) + RIM_FREEDOM, WING_FREEDOM * _taper(grid).ravel()
    covariance = np.kron(sharp, sharp) * np.outer(core, core) + np.kron(smooth, smooth) * np.outer(
        wings, wings
    )
    return invert_positive(covariance)
