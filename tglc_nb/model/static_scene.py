"""The joint method's first step: split the mean image into the sky and an image of each star."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage, sparse
from scipy.sparse.linalg import LinearOperator, cg

from . import background, profile
from .baseline import FLAT_ERROR, MEAN_FRAMES, Baseline
from .epsf import EPSFGrid, add_stamps, stamp_matrix
from .field import Field, at_pixels
from .linear import normal_equations, robust_sigma, solve_positive, student_weights
from .types import Array

ROUNDS = 4
FITTED_FLUX = 10.0  # e-/s; the image says less about fainter stars than the catalogue does
CATALOGUE_ERROR = 0.03  # share of a star's flux, until the field measures it
UNKNOWN_FLUX = 1e5  # e-/s; the width of the prior of a source without a magnitude
SHAPE_ERROR = 0.03  # share by which one star's pixels leave the common ePSF, until the field measures it
WING_ERROR = 2e-3  # added to a stamp before that share is taken
LOCAL_SKY_WIDTH = 3.0  # pixels


@dataclass(frozen=True)
class StaticScene:
    epsf: Array
    """Node values, for unit flux."""
    zero_point: float
    x: Array
    y: Array
    flux: Array
    sky: Array
    starlight: Array
    blame: Array
    """The residual over its variance, times the square of the shape error."""
    shape_error: float

    def images(self, grid: EPSFGrid, shape: tuple[int, int], stars: Array) -> tuple[Array, Array, Array]:
        """Unit stamps, their pixels and the stars' fluxes, each star given its part of the residual.

        Colour and place on the CCD make each star differ from the ePSF. Where a star dominates
        its pixels the residual is that difference, so a bright star's image is the measured one.
        """
        x, y, flux = self.x[stars], self.y[stars], self.flux[stars]
        stamps, pixels = grid.stamps(self.epsf, x, y), grid.pixels(shape, x, y)
        envelope = np.abs(stamps) + WING_ERROR
        change = flux[:, None] * envelope * at_pixels(self.blame, pixels)
        stamps += np.clip(change, -4 * self.shape_error, 4 * self.shape_error) * envelope
        total = stamps.sum(axis=1)
        return stamps / total[:, None], pixels, flux * total


def fit_static_scene(field: Field, baseline: Baseline, grid: EPSFGrid) -> StaticScene:
    """Alternate linear fits: the ePSF with the sky and the WCS's distortion, then the stars' fluxes."""
    fit = _Alternation(field, baseline, grid)
    for index in range(ROUNDS):
        fit.fit_shape()
        fit.fit_fluxes()
        fit.reweight(robust=index > 0)
    return fit.scene()


class _Alternation:
    def __init__(self, field: Field, baseline: Baseline, grid: EPSFGrid) -> None:
        self.field, self.base, self.grid = field, baseline, grid
        brightness, x0, y0 = baseline.profile[:3]
        self.zero_point = float(np.clip(brightness, 0.3, 5))
        self.x, self.y, self.flux = field.x + x0, field.y + y0, field.flux * self.zero_point
        self.smooth = self.epsf = profile.profile_values(grid, np.r_[1, 0, 0, baseline.profile[3:]])
        self.precision = profile.prior_precision(grid, self.smooth)
        self.fitted = np.flatnonzero((field.flux > FITTED_FLUX) | (field.flux == 0))
        smooth_sky = background.smooth_terms(field.shape, background.sky_degree(field.shape))
        self.sky_terms = np.vstack([smooth_sky, background.strap_terms(field.shape, baseline.straps)[:1]])
        u, v = 2 * field.x / field.shape[1] - 1, 2 * field.y / field.shape[0] - 1
        self.distortion_terms = np.array([u, v, u * u, u * v, v * v])
        self.distortion = np.zeros(2 * len(self.distortion_terms))
        self.catalogue_error, self.shape_error = CATALOGUE_ERROR, SHAPE_ERROR
        self.local_sky = np.zeros(field.pixel_count)
        self.sky = np.full(field.pixel_count, np.quantile(baseline.mean[baseline.valid], 0.25))
        self.photon_variance = baseline.variance / min(baseline.quiet.sum(), MEAN_FRAMES)
        self.sky_error = 0.01 * max(self.sky[0], 20)
        # Until there is a model, the image itself says where the stars are.
        self.variance = self.photon_variance + self.sky_error**2 + (0.1 * (baseline.mean - self.sky)) ** 2
        self.weights = baseline.valid / self.variance
        self.starlight = self._render()
        if (field.flux == 0).any():
            self.fit_fluxes()

    @property
    def residual(self) -> Array:
        return self.base.mean - self.sky - self.local_sky - self.starlight

    def _matrix(self, values: Array) -> sparse.csr_array:
        x, y = self.x[self.fitted], self.y[self.fitted]
        pixels = self.grid.pixels(self.field.shape, x, y)
        return stamp_matrix(self.grid.stamps(values, x, y), pixels, self.field.pixel_count)

    def _render(self) -> Array:
        stamps = self.grid.stamps(self.epsf, self.x, self.y) * self.flux[:, None]
        return add_stamps(stamps, self.grid.pixels(self.field.shape, self.x, self.y), self.field.pixel_count)

    def fit_shape(self) -> None:
        grid, shape = self.grid, self.field.shape
        moved = self.distortion_terms[:, self.fitted] * self.flux[self.fitted]
        shifts = [moved @ self._matrix(change) for change in grid.shape_changes(self.epsf)[:2]]
        design = np.vstack(
            [grid.design(shape, self.x, self.y, self.flux), *shifts, self.sky_terms], dtype="f4"
        )
        normal, projection = normal_equations(design, self.weights, self.base.mean - self.local_sky)
        # A linear WCS is wrong by about 0.13 pixels in the corners of a 90 x 90 cutout.
        distortion_precision = (0.02 + 0.13 * (max(shape) / 90) ** 2) ** -2
        others = np.r_[
            np.full(len(self.distortion), distortion_precision), np.full(len(self.sky_terms), 1e-8)
        ]
        normal += linalg.block_diag(self.precision, np.diag(others))
        nodes, moves = slice(grid.nodes), slice(grid.nodes, grid.nodes + len(self.distortion))
        projection[nodes] += self.precision @ self.smooth
        projection[moves] -= distortion_precision * self.distortion
        solution = solve_positive(normal, projection)
        self.distortion += solution[moves]
        dx, dy = solution[moves].reshape(2, -1) @ self.distortion_terms
        self.x, self.y = self.x + dx, self.y + dy
        total = float(grid.total(solution[nodes]))
        self.epsf, self.flux = solution[nodes] / total, self.flux * total
        self.zero_point *= total
        self.sky = solution[moves.stop :] @ self.sky_terms
        self.starlight = self._render()

    def fit_fluxes(self) -> None:
        images = self._matrix(self.epsf)
        information = images.multiply(images) @ self.weights
        expected = self.field.flux[self.fitted] * self.zero_point
        known = expected > 0
        for _ in range(2 if len(expected) else 0):
            offset = self.flux[self.fitted] - expected
            # Heavy tails free a star that has changed since Gaia saw it.
            width = np.where(known, self.catalogue_error * expected, UNKNOWN_FLUX)
            prior = student_weights(offset / width, degrees=2) / width**2
            gradient = images @ (self.weights * self.residual) - prior * offset
            step = _solve_fluxes(images, self.weights, prior, information, gradient)
            self.flux[self.fitted] += step
            self.starlight = self.starlight + step @ images
        measured = known & (expected**2 * information > 0.03**-2)
        if measured.sum() >= 8:
            ratio = self.flux[self.fitted][measured] / expected[measured]
            self.catalogue_error = float(np.clip(1.3 * robust_sigma(ratio), 0.02, 0.2))

    def reweight(self, robust: bool) -> None:
        valid, shape = self.base.valid, self.field.shape
        images = self._matrix(self.epsf)
        images.data = (np.abs(images.data) + WING_ERROR) ** 2
        light = np.sqrt(self.flux[self.fitted] ** 2 @ images)
        if robust and min(shape) > 5 * LOCAL_SKY_WIDTH:
            weighted, total = (
                ndimage.gaussian_filter(image.reshape(shape), LOCAL_SKY_WIDTH, mode="constant").ravel()
                for image in (self.weights * (self.residual + self.local_sky), self.weights)
            )
            self.local_sky = weighted / (total + 0.05 * self.weights.max())
        residual = self.residual
        dark = valid & (light <= np.median(light[valid]))
        self.sky_error = max(
            float(robust_sigma(residual[dark])), FLAT_ERROR * float(np.median(self.sky)), 0.01
        )
        bright = valid & (SHAPE_ERROR * light > 5 * self.sky_error)
        if bright.sum() >= 30:
            self.shape_error = float(
                np.clip(1.5 * robust_sigma(residual[bright] / light[bright]), 0.02, 0.15)
            )
        self.variance = self.photon_variance + self.sky_error**2 + (self.shape_error * light) ** 2
        self.weights = valid / self.variance * student_weights(residual / np.sqrt(self.variance) / 2)

    def scene(self) -> StaticScene:
        blame = self.shape_error**2 * self.base.valid * self.residual / self.variance
        sky = self.sky + self.local_sky
        parts = self.epsf, self.zero_point, self.x, self.y, self.flux, sky
        draft = StaticScene(*parts, self.starlight, blame, self.shape_error)
        stamps, pixels, flux = draft.images(self.grid, self.field.shape, np.arange(len(self.x)))
        starlight = add_stamps(stamps * flux[:, None], pixels, self.field.pixel_count)
        return StaticScene(*parts, starlight, blame, self.shape_error)


def _solve_fluxes(
    images: sparse.csr_array, weights: Array, prior: Array, information: Array, gradient: Array
) -> Array:
    scale = 1 / np.sqrt(information + prior)

    def normal_times(vector: Array) -> Array:
        flux = scale * vector
        return scale * (images @ (weights * (flux @ images)) + prior * flux)

    operator = LinearOperator((len(prior), len(prior)), normal_times, dtype=float)
    return scale * cg(operator, scale * gradient, rtol=1e-4, maxiter=100)[0]
