"""Light curves split by time scale."""

from dataclasses import dataclass

import numpy as np

from ....types import Array

HOURS, SLOW = 1 / 16, 1 / 4  # days
SLOW_WEIGHT = 0.2  # real pixels wander over days; at 0.5 steady stars float, which costs 3% in noise
LEAST_BAND_BINS = 5
# Floating costs the neighbours noise in every frame, so a slow wander counts for no more frames than this.
MOST_GAIN = 12


@dataclass(frozen=True)
class Band:
    """A filter under which white noise keeps its variance: bin, then take steps or the deviation."""

    starts: Array
    sizes: Array
    steps: bool
    weight: float = 1.0
    """Of its power against that on the scale of hours, where transits lie."""

    @property
    def degrees(self) -> float:
        """Of freedom; consecutive steps share a bin."""
        return (len(self.starts) - 1) / (1.5 if self.steps else 1)

    def apply(self, curves: Array) -> Array:
        sizes = self.sizes.astype(curves.dtype)
        means = curves if sizes.max() == 1 else np.add.reduceat(curves, self.starts, axis=1) / sizes
        if self.steps:
            return np.diff(means, axis=1) / np.sqrt(1 / sizes[1:] + 1 / sizes[:-1])
        deviation = means - (means @ sizes / sizes.sum())[:, None]
        return deviation * np.sqrt(sizes * (len(sizes) / (len(sizes) - 1)))


def bands(time: Array) -> list[Band]:
    """Steps between frames, between hours and between quarter days, and all slower change."""
    if len(time) < 2:
        return []
    found = [Band(np.arange(len(time)), np.ones(len(time)), steps=True)]
    for width, weight in ((HOURS, 1.0), (SLOW, SLOW_WEIGHT)):
        starts = np.flatnonzero(np.diff(np.floor((time - time[0]) / width), prepend=-1))
        if LEAST_BAND_BINS <= len(starts) <= 0.7 * len(found[-1].starts):
            found.append(Band(starts, np.diff(starts, append=len(time)), True, weight))
    slowest = found[-1]
    return [
        *found,
        Band(slowest.starts, slowest.sizes, False, slowest.weight * min(MOST_GAIN / slowest.sizes.mean(), 1)),
    ]


def above_chance(reduced: Array, degrees: float) -> Array:
    """The reduced chi-square less one, where it is over 3.5 sigma high (Wilson and Hilferty's cube root)."""
    limit = (1 - 2 / (9 * degrees) + 3.5 * np.sqrt(2 / (9 * degrees))) ** 3
    return np.where(reduced > limit, reduced - 1, 0)
