"""The curved ridge that a transit's posterior lies along.

A longer chord across a denser star gives nearly the same light curve, so the posterior is far from Gaussian
in the impact parameter. At any one impact parameter it is close to Gaussian in all else. We solve at a row of
impact parameters and join the solutions with splines. Draws from that shape, weighted by the true posterior,
give the quick fit's errors; and the same splines straighten the posterior for the sampler.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from .curve import Floats
from .likelihood import Problem, Solution
from .space import IMPACT

DROP = 8.0  # in log probability, at which the ridge ends
FARTHEST = 4.0  # of the coordinate, whose prior is a standard normal
MOST_SOLUTIONS = 40  # on each side
BATCH = 1000  # draws
ENOUGH = 250  # effective draws, which place a 68% limit to a tenth of sigma
MOST_BATCHES = 3


@dataclass(frozen=True, eq=False)
class Ridge:
    """Solutions at the `nodes` of the impact parameter's coordinate."""

    nodes: Floats
    centres: Floats
    roots: Floats
    log_weights: Floats

    def centre(self) -> PchipInterpolator:
        return PchipInterpolator(self.nodes, self.centres)

    def root(self) -> PchipInterpolator:
        return PchipInterpolator(self.nodes, self.roots)

    def marginal(self) -> tuple[Floats, Floats]:
        """A fine grid of the coordinate, and the approximate probability of each of its cells."""
        grid = np.linspace(self.nodes[0], self.nodes[-1], 2000)
        weights = np.exp(PchipInterpolator(self.nodes, self.log_weights - self.log_weights.max())(grid))
        return grid, weights / weights.sum()


def trace(problem: Problem, best: Solution) -> Ridge:
    """Walk both ways from the best fit, in steps that shorten where the ridge bends."""
    solutions = [problem.solve(best.coordinates, hold_impact=True)]
    covariance = best.root @ best.root.T
    for direction in (-1, 1):
        last, slope = solutions[0], covariance[IMPACT] / covariance[IMPACT, IMPACT]
        step = min(0.1, np.sqrt(covariance[IMPACT, IMPACT]) / 2)
        for attempt in range(MOST_SOLUTIONS):
            expected = last.coordinates + direction * step * slope
            found = problem.solve(expected, hold_impact=True)
            surprise = np.linalg.norm(
                np.linalg.lstsq(found.root, found.coordinates - expected, rcond=1e-14)[0]
            )
            change = abs(found.log_evidence - last.log_evidence)
            if (surprise > 4 or change > 5) and step > 2e-3 and attempt < MOST_SOLUTIONS - 10:
                step /= 2
                continue
            slope = (found.coordinates - last.coordinates) / (direction * step)
            solutions.append(last := found)
            highest = max(solution.log_evidence for solution in solutions)
            if last.log_evidence < highest - DROP or direction * last.coordinates[IMPACT] > FARTHEST:
                break
            step = min(step * (1.6 if surprise < 1.5 and change < 1.5 else 1), 0.6)
    solutions.sort(key=lambda solution: solution.coordinates[IMPACT])
    centres = np.array([solution.coordinates for solution in solutions])
    roots = np.array([solution.root for solution in solutions])
    return Ridge(centres[:, IMPACT], centres, roots, np.array([s.log_evidence for s in solutions]))


def draw(problem: Problem, ridge: Ridge, rng: np.random.Generator) -> tuple[Floats, float]:
    """Equally weighted coordinates from the posterior, and how many independent ones they are worth."""
    grid, cells = ridge.marginal()
    centre, root = ridge.centre(), ridge.root()
    free = np.arange(ridge.centres.shape[1]) != IMPACT
    draws, log_weights = np.empty((0, free.size)), np.empty(0)
    for _ in range(MOST_BATCHES):
        cell = np.searchsorted(np.cumsum(cells), (np.arange(BATCH) + rng.random()) / BATCH).clip(
            0, grid.size - 1
        )
        unit, roots = rng.standard_normal((BATCH, free.size)) * free, root(grid[cell])
        proposed = centre(grid[cell]) + np.einsum("nij,nj->ni", roots, unit)
        log_volume = np.log(np.diagonal(roots, axis1=1, axis2=2)[:, free]).sum(axis=1)
        log_proposal = np.log(cells[cell]) - log_volume - 0.5 * np.sum(unit**2, axis=1)
        draws = np.vstack([draws, proposed])
        log_weights = np.r_[log_weights, problem.log_posterior(proposed) - log_proposal]
        weights = np.exp(np.nan_to_num(log_weights, nan=-np.inf) - np.nanmax(log_weights))
        # Truncation keeps one lucky draw from taking over (Ionides 2008).
        weights = np.minimum(weights, weights.mean() * np.sqrt(weights.size))
        effective = float(weights.sum() ** 2 / np.sum(weights**2))
        if effective > ENOUGH:
            break
    places = (np.arange(2 * BATCH) + rng.random()) / (2 * BATCH)
    chosen = np.searchsorted(np.cumsum(weights) / weights.sum(), places).clip(0, weights.size - 1)
    return draws[rng.permutation(chosen)], effective
