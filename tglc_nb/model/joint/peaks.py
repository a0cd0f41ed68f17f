"""Points of light that the fit has left in its residuals."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage, sparse

from ...statistics import evenly, robust_sigma
from ...types import Array
from ..field import blocks
from ..parallel import each
from .basis import cosines
from .sky import Sky
from .stack import put_bins, take_bins
from .system import System

THRESHOLD = 3.8  # sigma; noise passes it in one pixel of 14,000, and makes no track
STAR_PROFILE = np.array([0.45, 1, 0.45])  # about a TESS star's, along each axis
SKY_WIDTH = 3.0  # pixels; sigma of the local sky that is taken off
TIME_STEP = 1800 / 86400  # days; faster bins are summed to this
SAMPLED_STEPS = 64
MOST_PEAKS = 40_000
RESTLESS = 0.5  # a pixel's excess variance over its noise's


@dataclass(frozen=True)
class Peaks:
    passing: Array
    """(4, peaks): time, x, y and signal-to-noise, which is over each pixel's own scatter."""
    scores: Array
    """(pixels, steps): the signal-to-noise of a star at each pixel."""
    step_of_bin: Array


def residuals(systems: list[System], sky: Sky, change: Array) -> Array:
    """What the fit of each bin leaves of the (pixels, bins) `change`."""
    residual = np.empty_like(change)

    def solve(system: System, bins: Array) -> None:
        images = take_bins(change, bins)
        images -= system.terms.render(system.solve(images))
        put_bins(residual, bins, images)

    for index, system in enumerate(systems):
        each(partial(solve, system), blocks(sky.bins_of(index), len(change)))
    return residual


def find_peaks(
    residual: Array,
    weights: Array,
    time: Array,
    shape: tuple[int, int],
    taken: sparse.csr_array | None = None,
) -> Peaks:
    """Look for stars in each bin of the (pixels, bins) `residual`, but not where light was `taken` off."""
    scores, matched = np.empty_like(residual), _MatchedFilter(weights, shape)
    each(
        lambda bins: put_bins(scores, bins, matched(take_bins(residual, bins))),
        blocks(np.arange(len(time)), len(scores)),
    )
    if taken is not None:
        scores[taken.nonzero()] = 0
    slots = np.floor((time - time[0]) / TIME_STEP + 0.25)
    starts = np.flatnonzero(np.diff(slots, prepend=np.inf))
    if len(starts) > len(time) / 2:
        starts = np.arange(len(time))
    else:
        scores = np.add.reduceat(scores, starts, axis=1)
    sizes = np.diff(starts, append=len(time))
    scores /= np.maximum(robust_sigma(scores[evenly(np.arange(len(scores)), 1000)], axis=0), 1e-6)
    passing = _local_maxima(scores, np.add.reduceat(time, starts) / sizes, shape)
    return Peaks(passing, scores, np.repeat(np.arange(len(starts)), sizes))


def restless_places(peaks: Peaks, movers: sparse.csr_array, shape: tuple[int, int]) -> Array:
    """(places, 2): x and y where a star varies that the fit holds, the most restless first."""
    power = np.einsum("ij,ij->i", peaks.scores, peaks.scores)
    pixel, bins = movers.nonzero()
    pixel, step = np.unique([pixel, peaks.step_of_bin[bins]], axis=1)
    power -= np.bincount(pixel, peaks.scores[pixel, step] ** 2, len(power)).astype(np.float32)
    excess = power.reshape(shape) / peaks.scores.shape[1] - 1
    y, x = np.nonzero((excess > RESTLESS) & (excess == ndimage.maximum_filter(excess, 3)))
    return np.column_stack([x, y])[np.argsort(-excess[y, x])]


class _MatchedFilter:
    """The flux of a star at each pixel, over its error, with the local sky taken off."""

    def __init__(self, weights: Array, shape: tuple[int, int]) -> None:
        along = [sparse.diags_array(STAR_PROFILE, offsets=[-1, 0, 1], shape=(n, n)) for n in shape]
        image = sparse.csr_array(sparse.kron(*along))
        scale = 1 / np.sqrt(np.maximum(image.multiply(image) @ weights, 1e-30))
        self.star = sparse.csr_array(image.multiply(weights).multiply(scale[:, None]), dtype=np.float32)
        # A Gaussian is short in cosine waves: these hold all but 1% of it.
        self.waves = [cosines(n, min(int(n / SKY_WIDTH) + 1, n)) for n in shape]
        self.damped = [
            (w * np.exp(-((np.arange(w.shape[1]) * np.pi / len(w) * SKY_WIDTH) ** 2) / 2, dtype=np.float32)).T
            for w in self.waves
        ]
        self.weights = weights.astype(np.float32)[:, None]
        self.total = np.maximum(
            self._blurred(self.weights), 0.05 * np.quantile(weights, 0.9) + 1e-30, dtype=np.float32
        )

    def _blurred(self, images: Array) -> Array:
        (rows, columns), count = (len(waves) for waves in self.waves), images.shape[1]
        spectrum = self.damped[1] @ (self.damped[0] @ images.reshape(rows, -1)).reshape(-1, columns, count)
        return (self.waves[0] @ (self.waves[1] @ spectrum).reshape(len(spectrum), -1)).reshape(-1, count)

    def __call__(self, images: Array) -> Array:
        sky = self._blurred(images * self.weights)
        sky /= self.total
        return self.star @ np.subtract(images, sky, out=sky)


def _local_maxima(scores: Array, time: Array, shape: tuple[int, int]) -> Array:
    sample = scores.take(evenly(np.arange(len(time)), SAMPLED_STEPS), axis=1)
    # So few steps may overstate a scatter by a fifth.
    scatter = np.maximum(robust_sigma(sample) / 1.2, 1).astype(np.float32)
    pixel, step = np.divmod(np.flatnonzero(scores > THRESHOLD * scatter[:, None]), len(time))
    row, column = np.divmod(pixel, shape[1])
    inner = (np.minimum(row, column) > 0) & (row < shape[0] - 1) & (column < shape[1] - 1)
    pixel, step = pixel[inner], step[inner]
    beside = np.array([0, 0, 0, -1, 1, -1, -1, 1, 1]) * shape[1] + [0, -1, 1, 0, 0, -1, 1, -1, 1]
    around = scores[pixel + beside[:, None], step]
    top = around[0] >= around.max(axis=0)
    here, left, right, below, above = np.log(np.maximum(around[:5, top], around[0, top] / 10))
    row, column = np.divmod(pixel[top], shape[1])
    x = column + (right - left) / np.maximum(2 * (2 * here - left - right), 1e-3)
    y = row + (above - below) / np.maximum(2 * (2 * here - below - above), 1e-3)
    peaks = np.array([time[step[top]], x, y, around[0, top] / scatter[pixel[top]]])
    return peaks[:, np.argsort(-peaks[3])[:MOST_PEAKS]]
