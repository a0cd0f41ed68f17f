"""The posterior of a transit, as a least-squares problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from ..errors import InputError
from .curve import PARAMETERS, Floats, Subsamples, density_of_axis, dimming, transit_number
from .data import TransitData
from .flatten import Box
from .priors import Fixed, Normal, Prior, centre_and_width
from .space import DARKENING, LIMITS, Axis, Space, limb_darkening_axes, make_axis

WINDOW = 5.0  # durations, centred on each transit, whose points are fitted
SMEARED = 2.0  # durations within which exposures are subsampled; the model is flat beyond
STEPS_PER_TRANSIT = 25  # leaves an error of about 0.1% of the depth in the few points at contact
SHAPE = len(PARAMETERS)
BLOCK = 100_000  # subsamples evaluated at once
JITTER_GRID = np.linspace(-4, 4, 161)


class Solution(NamedTuple):
    """A least-squares solution. `root` times its transpose is the covariance.

    `root` is triangular if the limb darkening is put first.
    """

    coordinates: Floats
    chi_square: float
    root: Floats

    @property
    def log_evidence(self) -> float:
        """Laplace's approximation, up to a constant."""
        scales = np.diag(self.root)
        return float(-self.chi_square / 2 + np.sum(np.log(scales[scales > 0])))


@dataclass(frozen=True, eq=False)
class Problem:
    """The points near transit, and the parameters: the transit's, then a baseline for each sector.

    The extra scatter, `jitter`, is all but independent of them, and has a space of its own.
    """

    data: TransitData
    box: Box
    space: Space
    jitter_space: Space
    jitter: Floats

    @cached_property
    def sector_index(self) -> NDArray[np.int64]:
        index = np.zeros(len(self.data), np.int64)
        for position, (_, own) in enumerate(self.data.by_sector()):
            index[own] = position
        return index

    @cached_property
    def subsamples(self) -> Subsamples:
        exposure = self.data.exposure * self.box.covers(self.data, SMEARED)
        return Subsamples.of(self.data.time, exposure, self.box.duration / STEPS_PER_TRANSIT)

    @cached_property
    def sigma(self) -> Floats:
        return np.hypot(self.data.flux_err, self.jitter[self.sector_index])

    def values(self, coordinates: Floats) -> dict[str, Floats]:
        """The transit's parameters, for one row of coordinates or many."""
        return self.space.named(list(self.space.columns(coordinates).T))

    def flux(self, coordinates: Floats) -> Floats:
        """The model, with its baselines, for each row of coordinates."""
        columns = self.space.columns(coordinates)
        hidden = dimming(self.space.named(list(columns.T[:, :, None])), self.subsamples.time)
        return columns[:, SHAPE + self.sector_index] * (1 - self.subsamples.average(hidden))

    def residuals(self, coordinates: Floats) -> Floats:
        """The data's and the priors' scaled residuals, for each row of coordinates."""
        misfit = (self.flux(coordinates) - self.data.flux) / self.sigma
        return np.hstack([misfit, self.space.prior_residuals(coordinates)])

    def log_posterior(self, coordinates: Floats) -> Floats:
        blocks = np.array_split(coordinates, min(len(coordinates), self._work(len(coordinates))))
        return np.concatenate([-0.5 * np.sum(self.residuals(block) ** 2, axis=1) for block in blocks])

    def _work(self, rows: int) -> int:
        return rows * self.subsamples.time.size // BLOCK + 1

    def _jacobian(self, coordinates: Floats) -> Floats:
        step, size, points = 1e-7, coordinates.size, len(self.data)
        # No two baselines share a point, so one more model gives all their derivatives.
        moves = np.zeros((SHAPE + 2, size))
        moves[np.arange(SHAPE), np.arange(SHAPE)] = moves[SHAPE, SHAPE:] = step
        flux = self.flux(coordinates + moves)
        slopes = (flux[:-1] - flux[-1]) / step / self.sigma
        jacobian = np.zeros((points + 2 * size, size))
        jacobian[:points, :SHAPE] = slopes[:SHAPE].T
        jacobian[np.arange(points), SHAPE + self.sector_index] = slopes[SHAPE]
        priors = self.space.prior_residuals(coordinates + step * np.eye(size + 1, size))
        jacobian[points:] = (priors[:-1] - priors[-1]).T / step
        return jacobian

    def solve(self, start: Floats, *, hold: Sequence[int] = ()) -> Solution:
        """The nearest least-squares solution, with the coordinates in `hold` kept."""
        rows = np.arange(start.size)
        free = np.r_[rows[DARKENING], np.delete(rows, DARKENING)]
        free = free[~np.isin(free, hold)]

        def whole(part: Floats) -> Floats:
            coordinates = start.copy()
            coordinates[free] = part
            return coordinates

        found = least_squares(
            lambda part: self.residuals(whole(part)[None])[0],
            start[free],
            lambda part: self._jacobian(whole(part))[:, free],
            method="lm",
            x_scale="jac",
            ftol=0.003 / len(self.data),
            max_nfev=40,
        )
        # QR of the reversed columns gives the covariance's Cholesky factor without squaring the condition.
        upper = np.linalg.qr(found.jac[:, ::-1], mode="r")
        inverse = np.linalg.inv(upper * np.sign(np.diag(upper))[:, None])
        root = np.zeros((start.size, start.size))
        root[np.ix_(free, free)] = inverse[::-1, ::-1]
        return Solution(whole(found.x), 2 * float(found.cost), root)

    def jitter_weights(self, coordinates: Floats) -> Floats:
        """Each sector's posterior probability at the coordinates `JITTER_GRID`, given the transit."""
        residual = self.data.flux - self.flux(coordinates[None])[0]
        grid = np.tile(JITTER_GRID[:, None], (1, self.jitter.size))
        prior = np.sum(self.jitter_space.prior_residuals(grid).reshape(len(grid), 2, -1) ** 2, axis=1)
        variance = self.data.flux_err**2 + self.jitter_space.columns(grid)[:, self.sector_index] ** 2
        cost = residual**2 / variance + np.log(variance)
        cost = prior + np.stack([cost[:, own].sum(axis=1) for _, own in self.data.by_sector()], axis=1)
        weights = np.exp(-0.5 * (cost - cost.min(axis=0)))
        return (weights / weights.sum(axis=0)).T

    def with_jitter(self, coordinates: Floats, prior: Prior | None) -> "Problem":
        """The same problem, with the extra scatter that this model leaves."""
        residual = self.data.flux - self.flux(coordinates[None])[0]
        axes = []
        for _, own in self.data.by_sector():
            # The range holds the posterior and little else, which keeps the posterior close to a Gaussian.
            stated, seen = np.mean(self.data.flux_err[own] ** 2), np.mean(residual[own] ** 2)
            reach = np.exp(min(8 * np.sqrt(2 / own.sum()), 4))
            lower, upper = np.sqrt([max(seen / reach - stated, 0), max(seen, stated) * reach - stated])
            if isinstance(prior, Normal):
                lower, upper = min(lower, max(prior.mean - 5 * prior.sigma, 0)), max(upper, prior.mean)
            axes.append(make_axis("jitter", prior, lower, upper))
        problem = replace(self, jitter_space=Space.of(axes))
        trials = problem.jitter_space.columns(JITTER_GRID[:, None]).T
        return replace(
            problem, jitter=np.sqrt(np.sum(problem.jitter_weights(coordinates) * trials**2, axis=1))
        )


def pose(flat: TransitData, box: Box, priors: Mapping[str, Prior]) -> Problem:
    """The problem for flat data with transits near `box`.

    Its epoch is the one the prior speaks of; without a prior, the box's.
    """
    data = flat[box.covers(flat, WINDOW)]
    numbers = transit_number(data.time[box.covers(data)], box.period, box.epoch)
    if not numbers.size or len(data) < SHAPE:
        raise InputError(
            f"Only {len(data)} usable points lie in or near the transits, too few to fit. "
            "Check the period and epoch, add sectors, or bin less."
        )
    period_reach = box.duration / max(int(np.ptp(numbers)), 1)
    cycles = cycles_to_prior(box, priors)
    epoch = box.epoch + cycles * box.period
    epoch_reach = box.duration + abs(cycles) * period_reach * (not isinstance(priors.get("period"), Fixed))
    least_density = max(LIMITS["density"][0], density_of_axis(box.period, 1.2))
    triangle = "u1" not in priors and "u2" not in priors
    axes = [
        make_axis("period", priors.get("period"), box.period - period_reach, box.period + period_reach),
        make_axis("epoch", priors.get("epoch"), epoch - epoch_reach, epoch + epoch_reach),
        make_axis("radius_ratio", priors.get("radius_ratio"), *LIMITS["radius_ratio"], log=True),
        make_axis("impact", priors.get("impact"), *LIMITS["impact"]),
        make_axis("density", priors.get("density"), least_density, LIMITS["density"][1], log=True),
        *([Axis(0.0, 1.0)] * 2 if triangle else limb_darkening_axes(priors)),
        *[make_axis("baseline", priors.get("baseline"), *LIMITS["baseline"])] * len(data.sectors),
    ]
    no_jitter = Space.of([Axis(0.0, 0.0)] * len(data.sectors))
    return Problem(data, box, Space.of(axes, triangle), no_jitter, np.zeros(len(data.sectors)))


def cycles_to_prior(box: Box, priors: Mapping[str, Prior]) -> int:
    """Orbits from the box's epoch to the one that has a prior; 0 if none has."""
    if "epoch" not in priors:
        return 0
    return int(transit_number(centre_and_width(priors["epoch"])[0], box.period, box.epoch))
