"""The planets of one star share its density, which each one's transit measures."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ...types import Floats
from ..model.priors import LogNormal
from .best import BestFit

DENSITY_STEP = 0.02  # of the grid in the density's logarithm
ECCENTRIC_SCATTER = (
    0.1  # in that logarithm: what the eccentricities of 0.03 that are usual in such systems change
)
LEAST_AGREEMENT = 0.02  # of two densities' distributions, each scaled to a peak of 1
DISAGREES = (
    "This transit asks for another stellar density than the star's other planets do, so it is fitted without "
    "them. Its orbit may be eccentric, or it may be on another star."
)


def densities(fits: Sequence[BestFit], sound: list[bool]) -> list[LogNormal | None]:
    """For each fit, the density by the star and the other `sound` fits; None if it has none, or disagrees."""
    draws = [np.log(fit._draws["density"]) for fit in fits]
    grid = np.arange(np.min(draws) - 1, np.max(draws) + 1, DENSITY_STEP)
    star, prior = fits[0]._star.density_prior(), np.ones(grid.size)
    if isinstance(star, LogNormal):
        prior = np.exp(-(((grid - np.log(star.median)) / star.sigma) ** 2) / 2) + 1e-3
    posteriors = [_smoothed(each, grid) for each in draws]
    shared: dict[int, Floats] = {}  # the likelihoods that agree, strongest first

    def without(position: int) -> Floats:
        product = prior * np.prod([each for other, each in shared.items() if other != position], axis=0)
        return product / product.max()

    def agrees(position: int) -> bool:
        return bool(np.max(without(position) * posteriors[position]) > LEAST_AGREEMENT)

    for position in np.flatnonzero(sound).tolist():
        if agrees(position):
            shared[position] = posteriors[position] / prior
    return [
        _log_normal(grid, without(position)) if set(shared) - {position} and agrees(position) else None
        for position in range(len(fits))
    ]


def _smoothed(draws: Floats, grid: Floats) -> Floats:
    counts = np.bincount(np.rint((draws - grid[0]) / DENSITY_STEP).astype(int), minlength=grid.size)
    smooth = ndimage.gaussian_filter1d(counts.astype(float), ECCENTRIC_SCATTER / DENSITY_STEP)
    return smooth / smooth.max()


def _log_normal(grid: Floats, weights: Floats) -> LogNormal:
    mean = np.average(grid, weights=weights)
    return LogNormal(float(np.exp(mean)), float(np.sqrt(np.average((grid - mean) ** 2, weights=weights))))
