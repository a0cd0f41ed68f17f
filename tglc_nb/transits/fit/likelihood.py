"""The posterior of a transit, as a least-squares problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from ...ephemeris import Ephemeris
from ...errors import InputError
from ...types import Floats
from ..data.noise import Covariance, Kernel
from ..data.points import TransitData
from ..data.trend import FIT_WINDOW
from ..model.curve import ECCENTRIC, PARAMETERS, Subsamples, density_of_axis, dimming
from ..model.priors import Fixed, Normal, Prior, Uniform, centre_and_width
from ..model.space import DARKENING, LIMITS, Axis, Limits, Space, limb_darkening_axes, make_axis

CONTEXT = 0.4  # d: the least that is fitted around each transit, where the star's variations are too
SMEARED = 2.0  # durations within which exposures are subsampled; the model is flat beyond
STEPS_PER_TRANSIT = 25  # leaves an error of about 0.1% of the depth in the few points at contact
SHAPE_COLUMNS = len(PARAMETERS)
MOST_AT_ONCE = 100_000  # subsamples evaluated at once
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

    If `diluted`, a dilution for each sector follows; and if `eccentric`, the eccentricity and omega. The
    extra scatter, `jitter`, is all but independent of them, and has a space of its own.

    With `kernels`, the trend is fitted along with the transit. `level`, the trend that `data` were divided
    by, is put back, and each point is compared with what the points before it forecast.
    """

    data: TransitData
    box: Ephemeris
    space: Space
    jitter_space: Space
    jitter: Floats
    kernels: dict[str, Kernel] = field(default_factory=dict)
    level: Floats | float = 1.0
    diluted: bool = False
    eccentric: bool = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"kernels": {}} | state)  # which release 1 did not pickle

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
    def covariance(self) -> Covariance:
        white = (self.data.flux_err**2 + self.jitter[self.sector_index] ** 2) * self.level**2
        return Covariance(self.kernels, self.data.sector, self.data.time, white)

    @cached_property
    def variance(self) -> Floats:
        """Of each point's `surprise`, without the jitter."""
        return self.data.flux_err**2 + self.covariance.forecast_variance / self.level**2

    @cached_property
    def sigma(self) -> Floats:
        return np.sqrt(self.variance + self.jitter[self.sector_index] ** 2)

    @property
    def baselines(self) -> slice:
        """Their place among the columns."""
        return slice(SHAPE_COLUMNS, SHAPE_COLUMNS + self.jitter.size)

    @property
    def dilutions(self) -> slice:
        return slice(self.baselines.stop, self.baselines.stop + self.diluted * self.jitter.size)

    def named(self, columns: Any, xp: Any = np) -> dict[str, Any]:
        """The transit's parameters, from the columns along the first axis."""
        orbit = {name: columns[row - 2] for row, name in enumerate(ECCENTRIC) if self.eccentric}
        return self.space.named([columns[row] for row in range(SHAPE_COLUMNS)], xp) | orbit

    def values(self, coordinates: Floats) -> dict[str, Floats]:
        """The transit's parameters, for one row of coordinates or many."""
        return self.named(self.space.columns(coordinates).T)

    def flux(self, coordinates: Floats) -> Floats:
        """The model, with its baselines and dilutions, for each row of coordinates."""
        columns = self.space.columns(coordinates)
        hidden = self.subsamples.average(dimming(self.named(columns.T[:, :, None]), self.subsamples.time))
        if self.diluted:
            hidden *= 1 - columns[:, self.dilutions][:, self.sector_index]
        return columns[:, SHAPE_COLUMNS + self.sector_index] * (1 - hidden)

    def surprise(self, model: Floats) -> Floats:
        """The data less each row of `model`, and less what correlated noise lets one forecast."""
        if not self.kernels:
            return self.data.flux - model
        return self.covariance.innovations(self.level * (self.data.flux - model + 1) - 1) / self.level

    def residuals(self, coordinates: Floats) -> Floats:
        """The data's and the priors' scaled residuals, for each row of coordinates."""
        misfit = self.surprise(self.flux(coordinates)) / self.sigma
        return np.hstack([misfit, self.space.prior_residuals(coordinates)])

    def log_posterior(self, coordinates: Floats) -> Floats:
        blocks = np.array_split(coordinates, min(len(coordinates), self._work(len(coordinates))))
        return np.concatenate([-0.5 * np.sum(self.residuals(block) ** 2, axis=1) for block in blocks])

    def _work(self, rows: int) -> int:
        return rows * self.subsamples.time.size // MOST_AT_ONCE + 1

    def _jacobian(self, coordinates: Floats) -> Floats:
        step, size, points = 1e-7, coordinates.size, len(self.data)
        # No two sectors share a point, so one more model gives the derivatives for all their baselines.
        shared = [*range(SHAPE_COLUMNS), *range(self.dilutions.stop, size)]
        groups = [self.baselines, *[self.dilutions] * self.diluted]
        moves = np.zeros((len(shared) + len(groups) + 1, size))
        for row, place in enumerate([*shared, *groups]):
            moves[row, place] = step  # type: ignore[call-overload]
        misfit = self.surprise(self.flux(coordinates + moves))
        slopes = (misfit[:-1] - misfit[-1]) / step / self.sigma
        jacobian = np.zeros((points + 2 * size, size))
        jacobian[:points, shared] = slopes[: len(shared)].T
        for group, slope in zip(groups, slopes[len(shared) :], strict=True):
            jacobian[np.arange(points), group.start + self.sector_index] = slope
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
        residual = self.surprise(self.flux(coordinates[None]))[0]
        grid = np.tile(JITTER_GRID[:, None], (1, self.jitter.size))
        prior = np.sum(self.jitter_space.prior_residuals(grid).reshape(len(grid), 2, -1) ** 2, axis=1)
        variance = self.variance + self.jitter_space.columns(grid)[:, self.sector_index] ** 2
        cost = residual**2 / variance + np.log(variance)
        cost = prior + np.stack([cost[:, own].sum(axis=1) for _, own in self.data.by_sector()], axis=1)
        weights = np.exp(-0.5 * (cost - cost.min(axis=0)))
        return (weights / weights.sum(axis=0)).T

    def with_jitter(self, coordinates: Floats, prior: Prior | None) -> "Problem":
        """The same problem, with the extra scatter that this model leaves."""
        residual = self.surprise(self.flux(coordinates[None]))[0]
        axes = []
        for _, own in self.data.by_sector():
            # The range holds the posterior and little else, which keeps the posterior close to a Gaussian.
            stated, seen = np.mean(self.variance[own]), np.mean(residual[own] ** 2)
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


@dataclass(frozen=True)
class Knowledge:
    """What is known before the fit. `dilution` has a prior for each sector that is diluted."""

    priors: Mapping[str, Prior]
    dilution: Mapping[int, Prior] = field(default_factory=dict)
    limits: Limits = field(default_factory=lambda: LIMITS)


def pose(
    flat: TransitData,
    box: Ephemeris,
    known: Knowledge,
    kernels: Mapping[str, Kernel] | None = None,
    level: Floats | None = None,
) -> Problem:
    """The problem for flat data with transits near `box`; with `kernels`, for data that were over `level`.

    Its epoch is the one the prior speaks of; without a prior, the box's.
    """
    priors, limits = known.priors, known.limits
    near = box.covers(flat, max(FIT_WINDOW, CONTEXT / box.duration) if kernels else FIT_WINDOW)
    data = flat[near]
    numbers = box.number(data.time[box.covers(data)])
    if not numbers.size or len(data) < SHAPE_COLUMNS:
        raise InputError(
            f"Only {len(data)} usable points lie in or near the transits, too few to fit. "
            "Check the period and epoch, add sectors, or bin less."
        )
    period_reach = box.duration / max(int(np.ptp(numbers)), 1)
    cycles = cycles_to_prior(box, priors)
    epoch = box.epoch + cycles * box.period
    epoch_reach = box.duration + abs(cycles) * period_reach * (not isinstance(priors.get("period"), Fixed))
    periods = limits.get("period", (box.period - period_reach, box.period + period_reach))
    least_density = max(limits["density"][0], density_of_axis(periods[0], 1.2))
    triangle, eccentric = "u1" not in priors and "u2" not in priors, "eccentricity" in priors
    # A Gaussian process has a level of its own.
    baseline = priors.get("baseline", Fixed(1.0) if kernels else None)
    axes = [
        make_axis("period", priors.get("period"), *periods, log="period" in limits),
        make_axis("epoch", priors.get("epoch"), epoch - epoch_reach, epoch + epoch_reach),
        make_axis("radius_ratio", priors.get("radius_ratio"), *limits["radius_ratio"], log=True),
        make_axis("impact", priors.get("impact"), *limits["impact"]),
        make_axis("density", priors.get("density"), least_density, limits["density"][1], log=True),
        *([Axis(0.0, 1.0)] * 2 if triangle else limb_darkening_axes(priors)),
        *[make_axis("baseline", baseline, *limits["baseline"])] * len(data.sectors),
    ]
    for sector in data.sectors if known.dilution else []:
        axes.append(make_axis("dilution", known.dilution.get(sector, Fixed(0.0)), *limits["dilution"]))
    if eccentric:
        # A transit shows only the sine of omega, so half the circle holds every case.
        omega = priors.get("omega", Uniform(-90.0, 90.0))
        middle = centre_and_width(omega)[0]
        axes.append(make_axis("eccentricity", priors["eccentricity"], *limits["eccentricity"]))
        axes.append(make_axis("omega", omega, middle - 180, middle + 180))
    no_jitter, jitter = Space.of([Axis(0.0, 0.0)] * len(data.sectors)), np.zeros(len(data.sectors))
    noise: tuple[Any, Any] = (dict(kernels), level[near]) if kernels and level is not None else ({}, 1.0)
    space = Space.of(axes, triangle)
    return Problem(data, box, space, no_jitter, jitter, *noise, bool(known.dilution), eccentric)


def cycles_to_prior(box: Ephemeris, priors: Mapping[str, Prior]) -> int:
    """Orbits from the box's epoch to the one that has a prior; 0 if none has."""
    if "epoch" not in priors:
        return 0
    return int(box.number(centre_and_width(priors["epoch"])[0]))
