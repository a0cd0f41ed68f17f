"""The paper's method: one ePSF and sky for each frame, with every star held at its Gaia flux."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...statistics import median
from ...types import Array, Progress
from ..baseline import Baseline
from ..epsf import EPSFGrid
from ..field import Field
from ..linear import invert_positive, normal_equations
from ..masks import SATURATION
from ..solution import Photometry, epsf_shifts
from .photometry import measure_stars
from .solver import PaperProblem, paper_problem, solve_frames

CORE_RADIUS = 2.0  # pixels


@dataclass(frozen=True)
class PaperSolution:
    """Implements `Solution`. Fluxes are on the catalogue's scale; the ePSF carries the zero point."""

    field: Field
    grid: EPSFGrid
    problem: PaperProblem
    coefficients: Array
    """(frames, nodes + 6)."""
    misfit: Array

    @classmethod
    def fit(
        cls, field: Field, baseline: Baseline, grid: EPSFGrid, weight_power: float, progress: Progress
    ) -> "PaperSolution":
        problem = paper_problem(field, baseline, grid, weight_power)
        return cls(field, grid, problem, *solve_frames(problem, field, progress))

    @classmethod
    def restore(
        cls, field: Field, baseline: Baseline, grid: EPSFGrid, weight_power: float, arrays: dict[str, Array]
    ) -> "PaperSolution":
        problem = paper_problem(field, baseline, grid, weight_power)
        return cls(field, grid, problem, arrays["coefficients"], arrays["misfit"])

    def arrays(self) -> dict[str, Any]:
        return {"coefficients": self.coefficients, "misfit": self.misfit}

    @property
    def baseline(self) -> Baseline:
        return self.problem.baseline

    @cached_property
    def quiet_coefficients(self) -> Array:
        return self.coefficients[self.baseline.dark].mean(axis=0, dtype=float)

    @cached_property
    def zero_point(self) -> float:
        return float(self.grid.total(self.quiet_coefficients[: self.grid.nodes]))

    @property
    def epsf(self) -> Array:
        return self.quiet_coefficients[: self.grid.nodes] / self.zero_point

    @cached_property
    def starlight(self) -> Array:
        nodes = self.grid.nodes
        return self.quiet_coefficients[:nodes].astype(np.float32) @ self.problem.design[:nodes]

    @cached_property
    def static_residual(self) -> Array:
        """What the catalogue's errors leave in every frame."""
        dark = np.flatnonzero(self.baseline.dark)
        sky = self.coefficients[dark, -6:].mean(axis=0) @ self.problem.design[-6:]
        return (self.baseline.mean - self.starlight - sky).astype(np.float32)

    @cached_property
    def quiet_weights(self) -> Array:
        return self.problem.weights(self.baseline.mean[None], np.array([self.baseline.dark_sky]))[0]

    @cached_property
    def inverse_normal(self) -> Array:
        return invert_positive(self.problem.normal_equations(self.baseline.mean, self.baseline.dark_sky)[0])

    @cached_property
    def coefficient_covariance(self) -> Array:
        """From photon noise, in a dark frame."""
        spread = self.quiet_weights**2 * self.baseline.variance
        noise, _ = normal_equations(self.problem.design, spread, self.baseline.mean, quick=True)
        return self.inverse_normal @ noise @ self.inverse_normal

    @property
    def data_share(self) -> float:
        """How far the pixels, and not the smooth profile, decide the ePSF's core: 0 to 1."""
        from_prior = np.einsum("ij,ji->i", self.inverse_normal, self.problem.prior_precision)
        core = np.hypot(*np.meshgrid(self.grid.offsets, self.grid.offsets)).ravel() <= CORE_RADIUS
        return float(1 - median(from_prior[: self.grid.nodes][core]))

    def star_images(self, stars: Array) -> tuple[Array, Array, Array]:
        x, y = self.field.x[stars], self.field.y[stars]
        stamps = self.grid.stamps(self.quiet_coefficients[: self.grid.nodes], x, y)
        return stamps, self.grid.pixels(self.field.shape, x, y), self.field.flux[stars]

    def shifts(self) -> Array:
        values = self.coefficients[:, : self.grid.nodes]
        return epsf_shifts(self.grid, self.epsf, lambda weights: values @ weights.astype(values.dtype))

    def frame_epsf(self, frame: int) -> Array:
        return self.coefficients[frame, : self.grid.nodes] / self.zero_point

    def sky(self, frames: Array, pixels: Array) -> Array:
        return self.coefficients[frames, -6:] @ self.problem.design[-6:, pixels]

    def design_at(self, pixels: Array) -> Array:
        whole = np.array_equal(pixels, np.arange(self.field.pixel_count))
        return self.problem.design if whole else self.problem.design[:, pixels]

    def model(self, frames: Array, pixels: Array) -> Array:
        return self.coefficients[frames] @ self.design_at(pixels)

    def change(self, frames: Array, pixels: Array, design: Array) -> Array:
        """(pixels, frames): the residual less its static part. `design` is `design_at(pixels)`."""
        values = self.field.frames.read(frames, pixels)
        values[values > SATURATION] = np.nan
        change = design.T @ -self.coefficients[frames].T
        change += values.T
        change -= self.static_residual[pixels, None]
        return change

    def measure(self, stars: Array, aperture: Array | None) -> Photometry:
        return measure_stars(self, stars, aperture)

    def decontaminate(self, star: int, pixels: Array) -> Array:
        field, one = self.field, slice(star, star + 1)
        own = self.grid.design(field.shape, field.x[one], field.y[one], field.flux[one])
        others = self.design_at(pixels).copy()
        others[: self.grid.nodes] -= own[:, pixels]
        return field.frames.read(np.arange(len(field.frames)), pixels) - self.coefficients @ others
