"""The curved ridge that a transit's posterior lies along.

A longer chord across a denser star gives nearly the same light curve, so the posterior is far from Gaussian
in the impact parameter. At any one impact parameter it is close to Gaussian in all else. We solve at a row of
impact parameters and join the solutions with splines. Draws from that shape, weighted by the true posterior,
give the quick fit's errors; and the same splines straighten the posterior for the sampler.

The other bend comes from limb darkening, which fills much of its range: the radius ratio and the density
follow u1 and u2 linearly, and not their unbounded coordinates.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import CubicHermiteSpline, PchipInterpolator

from ...types import Floats
from ..model.space import DARKENING, IMPACT, Space
from .likelihood import Problem, Solution

DROP = 11.0  # in log probability, at which the ridge ends
FARTHEST = 4.5  # of the coordinate, whose prior is a standard normal
MOST_SOLUTIONS = 40  # on each side
BATCH = 1000  # draws
ENOUGH = 250  # effective draws, which place a 68% limit to a tenth of sigma
MOST_BATCHES = 3


@dataclass(frozen=True, eq=False)
class Ridge:
    """Solutions at the `nodes` of the impact parameter's coordinate.

    At each node, the posterior is about ``offset + root @ standard normal + slope @ (u1, u2)``, and `tables`
    holds those three side by side.
    """

    nodes: Floats
    centres: Floats
    tables: Floats
    log_weights: Floats

    def centre(self) -> PchipInterpolator:
        return PchipInterpolator(self.nodes, self.centres)

    def table(self) -> CubicHermiteSpline:
        return CubicHermiteSpline(self.nodes, self.tables, np.gradient(self.tables, self.nodes, axis=0))

    def marginal(self) -> tuple[Floats, Floats]:
        """A fine grid of the coordinate, and the approximate probability of each of its cells."""
        grid = np.linspace(self.nodes[0], self.nodes[-1], 2000)
        weights = np.exp(PchipInterpolator(self.nodes, self.log_weights - self.log_weights.max())(grid))
        return grid, weights / weights.sum()


def trace(problem: Problem, best: Solution) -> Ridge:
    """Walk both ways from the best fit, in steps that shorten where the ridge bends."""
    solutions = [problem.solve(best.coordinates, hold=[IMPACT])]
    covariance = best.root @ best.root.T
    for direction in (-1, 1):
        last, slope = solutions[0], covariance[IMPACT] / covariance[IMPACT, IMPACT]
        step = min(0.1, np.sqrt(covariance[IMPACT, IMPACT]) / 2)
        for attempt in range(MOST_SOLUTIONS):
            expected = last.coordinates + direction * step * slope
            found = problem.solve(expected, hold=[IMPACT])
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
    tables = np.array([_table(problem.space, solution) for solution in solutions])
    return Ridge(centres[:, IMPACT], centres, tables, np.array([s.log_evidence for s in solutions]))


def _table(space: Space, solution: Solution) -> Floats:
    """Columns of the offset, the root with its diagonal as logarithms, and the slopes on u1 and u2."""
    centre, root = solution.coordinates, solution.root.copy()
    darkening, step = space.darkening(centre), 1e-5
    response = (space.darkening(centre + step * root[:, DARKENING].T) - darkening).T / step
    followers = root[:, DARKENING].copy()
    followers[DARKENING] = 0
    slopes = followers @ np.linalg.pinv(response, rcond=1e-7)
    root[:, DARKENING] -= followers
    root[IMPACT, IMPACT] = 1
    np.fill_diagonal(root, np.log(np.diag(root)))
    offset = centre - slopes @ darkening
    offset[IMPACT] = 0
    return np.column_stack([offset, root, slopes])


def place(space: Space, table: Any, unit: Any, identity: Any, xp: Any = np) -> tuple[Any, Any]:
    """Coordinates and their log Jacobian, from standard normals and the impact's own coordinate in `unit`."""
    root = table[..., 1:-2]
    log_scales = xp.sum(root * identity, axis=-1)
    spread = xp.sum(root * unit[..., None, :], axis=-1) + (xp.exp(log_scales) - log_scales) * unit
    straight = table[..., 0] + spread
    shear = xp.sum(table[..., -2:] * space.darkening(straight, xp)[..., None, :], axis=-1)
    return straight + shear, xp.sum(log_scales, axis=-1)


def draw(problem: Problem, ridge: Ridge, rng: np.random.Generator) -> tuple[Floats, float]:
    """Equally weighted coordinates from the posterior, and how many independent ones they are worth."""
    grid, cells = ridge.marginal()
    table, size = ridge.table(), ridge.centres.shape[1]
    draws, log_weights = np.empty((0, size)), np.empty(0)
    for _ in range(MOST_BATCHES):
        cell = np.searchsorted(np.cumsum(cells)[:-1], (np.arange(BATCH) + rng.random()) / BATCH)
        unit = rng.standard_normal((BATCH, size))
        log_unit = np.log(cells[cell]) - 0.5 * np.sum(np.delete(unit, IMPACT, axis=1) ** 2, axis=1)
        unit[:, IMPACT] = grid[cell]
        proposed, log_volume = place(problem.space, table(grid[cell]), unit, np.eye(size))
        log_proposal = log_unit - log_volume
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
