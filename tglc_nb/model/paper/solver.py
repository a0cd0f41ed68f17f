"""The paper's fit of every frame (Han & Brandt 2023, section 3.4), by conjugate gradients.

The design matrix is the same in every frame and only the weights change. In a basis that
whitens one reference frame's problem, a block of frames needs a few float32 matrix products.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...statistics import evenly, median
from ...types import Array, Progress
from .. import background, profile
from ..baseline import Baseline
from ..epsf import EPSFGrid
from ..field import Field, blocks
from ..linear import invert_positive, normal_equations, solve_positive
from ..masks import DARKEST_SKY, SATURATION

TOLERANCE = 0.004  # rms error of the model image, in units of the pixels' noise
MOST_ITERATIONS = 25
SKY_STEP = 1.3  # frames whose sky differs by less than this factor share a preconditioner
SKY_FREEDOM = 1e4  # e-/s; a prior that matters only for terms which no pixel sees


@dataclass(frozen=True)
class PaperProblem:
    """Minimise weights * (frame - coefficients @ design)^2 plus a weak prior on the coefficients."""

    design: Array
    """(nodes + 6, pixels): the ePSF's nodes, a plane, and a plane times the straps."""
    prior_mean: Array
    prior_precision: Array
    baseline: Baseline
    weight_power: float

    def weights(self, values: Array, sky_level: Array) -> Array:
        """1 / p^(2 * power) for (frames, pixels) values, scaled to the inverse variance on the sky."""
        base = self.baseline
        # Without a sky in the pixels, the weights would be singular.
        pedestal = max(2 * DARKEST_SKY - base.dark_sky, 0) if base.dark_sky < DARKEST_SKY else 0
        sky = np.maximum(sky_level + pedestal, 1)[:, None].astype(values.dtype)
        weights = values + values.dtype.type(pedestal)
        weights /= sky
        np.maximum(weights, 0.5, out=weights)
        np.power(weights, values.dtype.type(-2 * self.weight_power), out=weights)
        weights /= self.sky_variance(sky_level)[:, None].astype(values.dtype)
        weights[~(values < SATURATION) | ~base.valid] = 0
        return weights

    def sky_variance(self, sky_level: Array) -> Array:
        base = self.baseline
        dark = np.quantile(base.variance[base.valid], 0.25)
        return np.maximum(dark + (sky_level - base.dark_sky) * base.variance_per_flux, dark / 4)

    def normal_equations(self, values: Array, sky_level: float) -> tuple[Array, Array]:
        weights = self.weights(values[None].astype(float), np.array([sky_level]))[0]
        normal, projection = normal_equations(self.design, weights, values)
        return normal + self.prior_precision, projection + self.prior_precision @ self.prior_mean

    def solve_directly(self, values: Array, sky_level: float) -> Array:
        """One frame's coefficients in float64."""
        return solve_positive(*self.normal_equations(values, sky_level))


def paper_problem(field: Field, baseline: Baseline, grid: EPSFGrid, weight_power: float) -> PaperProblem:
    sky = [background.smooth_terms(field.shape, 1), background.strap_terms(field.shape, baseline.straps)]
    design = np.vstack([grid.design(field.shape, field.x, field.y, field.flux), *sky], dtype=np.float32)
    smooth = profile.profile_values(grid, baseline.profile)
    precision = linalg.block_diag(profile.prior_precision(grid, smooth), np.eye(6) / SKY_FREEDOM**2)
    return PaperProblem(design, np.r_[smooth, np.zeros(6)], precision, baseline, weight_power)


def solve_frames(problem: PaperProblem, field: Field, progress: Progress) -> tuple[Array, Array]:
    """Each frame's coefficients and typical squared residual over noise; NaN without data."""
    base = problem.baseline
    coefficients = np.full((len(field.frames), len(problem.design)), np.nan, np.float32)
    misfit = np.full(len(field.frames), np.nan)
    solver = _BlockSolver(problem)
    usable = np.flatnonzero(base.usable)
    ratio = np.maximum(base.sky_level[usable], DARKEST_SKY) / max(base.dark_sky, DARKEST_SKY)
    steps = np.rint(np.log(ratio) / np.log(SKY_STEP))
    for step in np.unique(steps):
        group = usable[steps == step]
        sample = evenly(group, 7)
        solver.precondition(median(field.frames.read(sample), axis=0), np.median(base.sky_level[sample]))
        for frames in blocks(group, field.pixel_count):
            values = field.frames.read(frames)
            coefficients[frames] = solver.solve(values, base.sky_level[frames])
            misfit[frames] = solver.misfit(values, coefficients[frames], base.sky_level[frames])
            progress(len(frames) / len(usable))
    return coefficients, misfit


class _BlockSolver:
    def __init__(self, problem: PaperProblem) -> None:
        self.problem = problem
        base = problem.baseline
        normal, _ = problem.normal_equations(base.mean, base.dark_sky)
        factor = linalg.cholesky(normal, lower=True)
        self.unwhiten = linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)
        self.basis = np.empty_like(problem.design)
        for part in blocks(np.arange(self.basis.shape[1]), len(factor)):
            columns = slice(part[0], part[-1] + 1)
            self.basis[:, columns] = self.unwhiten @ problem.design[:, columns]
        self.prior_mean = problem.prior_mean @ factor
        self.prior = self.unwhiten @ problem.prior_precision @ self.unwhiten.T
        self.noise_metric = self._gram(base.weights / base.valid.sum())
        self.probes = evenly(np.flatnonzero(base.valid), 1000)
        self.probe_design = problem.design[:, self.probes]

    def _gram(self, weights: Array) -> Array:
        scaled = self.basis * np.sqrt(weights).astype(np.float32)
        return scaled @ scaled.T

    def precondition(self, image: Array, sky_level: float) -> None:
        """Solve a frame like those to come; they start from its solution."""
        weights = self.problem.weights(image[None], np.array([sky_level]))[0]
        normal = self._gram(weights) + self.prior
        normal += 1e-5 * np.diag(np.diag(normal))  # covers the rounding of float32
        inverse = invert_positive(normal)
        self.start = inverse @ (self.basis @ (weights * np.nan_to_num(image)) + self.prior @ self.prior_mean)
        self.start_image = np.concatenate(
            [self.start @ self.basis[:, part] for part in blocks(np.arange(len(image)), 10 * len(inverse))]
        ).astype(np.float32)
        self.inverse = inverse.astype(np.float32)

    def solve(self, values: Array, sky_level: Array) -> Array:
        weights = self.problem.weights(values, sky_level)
        image = values - self.start_image
        image[weights == 0] = 0
        image *= weights
        prior = self.prior.astype(np.float32)
        gradient = image @ self.basis.T + (self.prior @ (self.prior_mean - self.start)).astype(np.float32)
        solution = np.zeros_like(gradient)
        step = gradient @ self.inverse
        direction, size = step, _dot(gradient, step)
        left = np.arange(len(values))
        for _ in range(MOST_ITERATIONS):
            # The preconditioned gradient estimates the error that remains.
            going = ~(_dot(step @ self.noise_metric, step) < TOLERANCE**2)
            if not going.all():
                solution[left[~going]] += step[~going]
                left, weights, gradient, direction, size = (
                    array[going] for array in (left, weights, gradient, direction, size)
                )
            if not len(left):
                break
            image = direction @ self.basis
            image *= weights
            curvature = image @ self.basis.T + direction @ prior
            length = (size / _dot(direction, curvature))[:, None]
            solution[left] += length * direction
            gradient -= length * curvature
            step = gradient @ self.inverse
            size, before = _dot(gradient, step), size
            direction = step + (size / before)[:, None] * direction
        coefficients = (self.start + solution) @ self.unwhiten
        # With many pixels gone the reference frame is a poor guide, also to the error that remains.
        patchy = np.isnan(values[:, self.probes]).mean(axis=1) > 0.02
        for frame in np.union1d(left, np.flatnonzero(patchy)):
            coefficients[frame] = self.problem.solve_directly(values[frame], sky_level[frame])
        return coefficients

    def misfit(self, values: Array, coefficients: Array, sky_level: Array) -> Array:
        base = self.problem.baseline
        residual = values[:, self.probes] - coefficients @ self.probe_design
        extra = self.problem.sky_variance(sky_level) - self.problem.sky_variance(np.array(base.dark_sky))
        variance = base.variance[self.probes]
        return median(residual**2 / np.maximum(variance + extra[:, None], variance / 4))


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("ij,ij->i", first, second)
