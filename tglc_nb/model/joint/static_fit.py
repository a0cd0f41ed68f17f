"""The joint method's first step: fit the mean image, by alternating linear fits."""

from dataclasses import replace

import numpy as np
from scipy import linalg, ndimage, sparse
from scipy.sparse.linalg import LinearOperator, cg

from ...statistics import robust_sigma, student_weights
from ...types import Array
from .. import background, profile
from ..baseline import DIFFUSE_ERROR, FLAT_ERROR, MEAN_FRAMES, Baseline
from ..epsf import EPSFGrid, add_stamps, stamp_matrix
from ..field import Field
from ..linear import normal_equations, solve_positive
from ..masks import DARKEST_SKY
from .static_scene import FITTED_FLUX, StaticScene, squared_envelopes, varying_stamps

LENIENCY = (0.5, 0.1, 0.0)  # by round: the share of starlight that a residual may be, and no outlier
CATALOGUE_ERROR = (0.03, 0.25)  # share of the flux of stars with and without a colour, until it is measured
UNKNOWN_FLUX = 1e5  # e-/s; the width of the prior of a source without a magnitude
SHAPE_ERROR = 0.03  # share by which one star's pixels leave the ePSF, until the field measures it
TRAIT_FREEDOM = 0.02  # share by which the ePSF changes over 50 pixels, or with one magnitude of colour
LOCAL_SKY_WIDTH = 3.0  # pixels


class StaticFit:
    """The ePSF with the sky and the WCS's distortion, then the stars' fluxes, then robust weights."""

    def __init__(self, field: Field, baseline: Baseline, grid: EPSFGrid) -> None:
        self.field, self.base, self.grid = field, baseline, grid
        brightness, x0, y0 = baseline.profile[:3]
        self.zero_point = float(np.clip(brightness, 0.3, 5))
        self.x, self.y, self.flux = field.x + x0, field.y + y0, field.flux * self.zero_point
        self.smooth = profile.profile_values(grid, np.r_[1, 0, 0, baseline.profile[3:]])
        self.precision = profile.prior_precision(grid, self.smooth)
        rows, columns = field.shape
        u, v = field.x - (columns - 1) / 2, field.y - (rows - 1) / 2
        colour = np.nan_to_num(np.clip(field.colour, -0.5, 3.5) - 1.2)
        self.traits = np.array([np.ones(len(u)), u / 50, v / 50, colour])
        self.epsf = np.outer(np.eye(len(self.traits))[0], self.smooth)
        u, v = 2 * u / columns, 2 * v / rows
        self.distortion_terms = np.array([u, v, u * u, u * v, v * v])
        self.distortion = np.zeros(2 * len(self.distortion_terms))
        self.fitted = np.flatnonzero((field.flux > FITTED_FLUX) | (field.flux == 0))
        self.signal_variance = np.zeros(len(field.flux))
        smooth_sky = background.smooth_terms(field.shape, background.sky_degree(field.shape))
        self.sky_terms = np.vstack([smooth_sky, background.strap_terms(field.shape, baseline.straps)[:1]])
        self.catalogue_error, self.shape_error = np.array(CATALOGUE_ERROR), SHAPE_ERROR
        self.local_sky = baseline.diffuse
        self.sky = np.full(field.pixel_count, np.quantile(baseline.mean[baseline.valid], 0.25))
        self.mean_variance = (
            baseline.variance / min(baseline.dark.sum(), MEAN_FRAMES)
            + (DIFFUSE_ERROR * baseline.diffuse) ** 2
        )
        self.sky_error = 0.01 * max(self.sky[0], DARKEST_SKY)
        # Until there is a model, the image itself says where the stars are.
        self.variance = self.mean_variance + self.sky_error**2 + (0.1 * (baseline.mean - self.sky)) ** 2
        self.weights = baseline.valid / self.variance
        self._render()

    def run(self) -> StaticScene:
        if (self.field.flux == 0).any():
            self._fit_fluxes()
        for leniency in LENIENCY:
            self._fit_shape()
            self._fit_fluxes()
            self._reweight(leniency)
        return self._scene()

    def refit(self, signal_variance: Array) -> StaticScene:
        """Fit the fluxes again, knowing who varies: such a star's mean may be far from Gaia's."""
        self.signal_variance = signal_variance
        self._fit_fluxes()
        return self._scene()

    @property
    def residual(self) -> Array:
        return self.base.mean - self.sky - self.local_sky - self.starlight

    def _matrix(self, stamps: Array) -> sparse.csr_array:
        pixels = self.grid.pixels(self.field.shape, self.x[self.fitted], self.y[self.fitted])
        return stamp_matrix(stamps, pixels, self.field.pixel_count)

    def _render(self) -> None:
        fitted, faint = self.fitted, np.delete(np.arange(len(self.x)), self.fitted)
        stamps = varying_stamps(self.grid, self.epsf, self.traits[:, fitted], self.x[fitted], self.y[fitted])
        self.images = self._matrix(stamps)
        design = self.grid.design(self.field.shape, self.x[faint], self.y[faint], self.flux[faint])
        self.faint_light = self.epsf[0].astype(np.float32) @ design
        self.starlight = self.faint_light + self.flux[fitted] @ self.images

    def _trait_basis(self) -> Array:
        """(terms, nodes): smooth changes of the ePSF that keep its flux."""
        grid, epsf = self.grid, self.epsf[0]
        x, y = np.tanh(grid.offsets / 2)[None, :], np.tanh(grid.offsets / 2)[:, None]
        factors = [(2 * x) ** i * (2 * y) ** j for i in range(5) for j in range(5 - i) if i + j]
        bent = np.array([grid.from_samples(grid.sampled(epsf) * factor) for factor in factors])
        return np.vstack([grid.shape_changes(epsf)[2:], bent - np.outer(grid.total(bent), epsf)])

    def _fit_shape(self) -> None:
        grid, shape, fitted = self.grid, self.field.shape, self.fitted
        x, y, flux = self.x[fitted], self.y[fitted], self.flux[fitted]
        moved = self.distortion_terms[:, fitted] * flux
        shifts = [
            moved @ self._matrix(grid.stamps(change, x, y)) for change in grid.shape_changes(self.epsf[0])[:2]
        ]
        basis = self._trait_basis().astype(np.float32)
        varied = [basis @ grid.design(shape, x, y, flux * trait[fitted]) for trait in self.traits[1:]]
        design = [grid.design(shape, self.x, self.y, self.flux), *shifts, *varied, self.sky_terms]
        normal, projection = normal_equations(
            design, self.weights, self.base.mean - self.local_sky, quick=True
        )
        # A linear WCS is wrong by about 0.13 pixels in the corners of a 90 x 90 cutout.
        distortion_width = 0.02 + 0.13 * (max(shape) / 90) ** 2
        counts = [len(self.distortion), len(basis) * len(varied), len(self.sky_terms)]
        widths = np.repeat([distortion_width, TRAIT_FREEDOM, 1e4], counts)
        normal += linalg.block_diag(self.precision, np.diag(widths**-2.0))
        projection[: grid.nodes] += self.precision @ self.smooth
        projection[grid.nodes : grid.nodes + counts[0]] -= self.distortion / distortion_width**2
        nodes, moves, changes, sky = np.split(
            solve_positive(normal, projection), np.cumsum([grid.nodes, *counts[:2]])
        )
        self.distortion += moves
        dx, dy = moves.reshape(2, -1) @ self.distortion_terms
        self.x, self.y = self.x + dx, self.y + dy
        total = float(grid.total(nodes))
        self.epsf = np.vstack([nodes, changes.reshape(len(varied), -1) @ basis]) / total
        self.flux, self.zero_point = self.flux * total, self.zero_point * total
        self.sky = sky @ self.sky_terms
        self._render()

    def _fit_fluxes(self) -> None:
        images, fitted = self.images, self.fitted
        information = images.multiply(images) @ self.weights
        expected = self.field.flux[fitted] * self.zero_point
        known, colourless = expected > 0, np.isnan(self.field.colour[fitted]).astype(int)
        share = self.catalogue_error[colourless]
        width = np.where(known, np.sqrt((share * expected) ** 2 + self.signal_variance[fitted]), UNKNOWN_FLUX)
        for _ in range(2 if len(expected) else 0):
            offset = self.flux[fitted] - expected
            # Heavy tails free a star that has changed since Gaia saw it.
            prior = student_weights(offset / width, degrees=2) / width**2
            gradient = images @ (self.weights * self.residual) - prior * offset
            step = _solve_fluxes(images, self.weights, prior, information, gradient)
            self.flux[fitted] += step
            self.starlight = self.starlight + step @ images
        for kind in (0, 1):
            measured = (colourless == kind) & (expected**2 * information > 0.02**-2)
            if measured.sum() >= 8:
                ratio = self.flux[fitted][measured] / expected[measured]
                self.catalogue_error[kind] = np.clip(1.3 * robust_sigma(ratio), 0.015, 0.4)

    def _reweight(self, leniency: float) -> None:
        valid, shape = self.base.valid, self.field.shape
        light = np.sqrt(self.flux[self.fitted] ** 2 @ squared_envelopes(self.images))
        if leniency < LENIENCY[0] and min(shape) > 5 * LOCAL_SKY_WIDTH:
            left = self.residual + self.local_sky - self.base.diffuse
            self.local_sky = self.base.diffuse + _smooth_part(
                left.reshape(shape), self.weights.reshape(shape)
            )
        residual = self.residual
        dark = valid & (light <= np.median(light[valid]))
        self.sky_error = max(
            float(robust_sigma(residual[dark])), FLAT_ERROR * float(np.median(self.sky)), 0.01
        )
        bright = valid & (SHAPE_ERROR * light > 5 * self.sky_error)
        if bright.sum() >= 30:
            self.shape_error = float(
                np.clip(1.5 * robust_sigma(residual[bright] / light[bright]), 0.01, 0.15)
            )
        self.variance = self.mean_variance + self.sky_error**2 + (self.shape_error * light) ** 2
        self.weights = (
            valid
            / self.variance
            * student_weights(residual / np.sqrt(self.variance + (leniency * light) ** 2) / 2)
        )

    def _scene(self) -> StaticScene:
        scene = StaticScene(
            self.epsf, self.traits, self.zero_point, self.x, self.y, self.flux.copy(),
            self.sky + self.local_sky, self.starlight, self.base.valid * self.residual,
            self.variance, self.shape_error,
        )  # fmt: skip
        stamps, pixels, flux = scene.images(self.grid, self.field.shape, self.fitted)
        bright = add_stamps(stamps * flux[:, None], pixels, self.field.pixel_count)
        return replace(scene, starlight=self.faint_light + bright)


def _smooth_part(residual: Array, weights: Array) -> Array:
    """Nebulae and halos: the residual's local mean, as far as it exceeds what noise would give."""
    total = ndimage.gaussian_filter(weights, LOCAL_SKY_WIDTH, mode="constant") + 0.05 * weights.max()
    mean = ndimage.gaussian_filter(weights * residual, LOCAL_SKY_WIDTH, mode="constant") / total
    noise = 1 / (4 * np.pi * LOCAL_SKY_WIDTH**2 * total)
    return (mean * np.clip(1 - 4 * noise / np.maximum(mean**2, 1e-30), 0, 1)).ravel()


def _solve_fluxes(
    images: sparse.csr_array, weights: Array, prior: Array, information: Array, gradient: Array
) -> Array:
    scale, by_pixel = 1 / np.sqrt(information + prior), images.T

    def normal_times(vector: Array) -> Array:
        flux = scale * vector
        return scale * (images @ (weights * (by_pixel @ flux)) + prior * flux)

    operator = LinearOperator((len(prior), len(prior)), normal_times, dtype=float)
    return scale * cg(operator, scale * gradient, rtol=1e-4, maxiter=100)[0]
