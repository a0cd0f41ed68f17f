"""Light curves split by time scale."""

from dataclasses import dataclass

import numpy as np

from ...types import Array

HOURS, SLOW = 1 / 16, 1 / 4  # days
SLOW_WEIGHT = 0.5
LEAST_BINS = 5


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
        if LEAST_BINS <= len(starts) <= 0.7 * len(found[-1].starts):
            found.append(Band(starts, np.diff(starts, append=len(time)), True, weight))
    return [*found, Band(found[-1].starts, found[-1].sizes, False, found[-1].weight)]
