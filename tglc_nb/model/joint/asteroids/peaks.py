"""Points of light that the fit has left in its residuals."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage, sparse

from ....statistics import evenly, robust_sigma
from ....types import Array
from ...field import blocks
from ...parallel import each
from ..drift.sky import Sky
from ..linear.basis import Basis, cosines
from ..linear.system import System
from ..stack.bins import put_bins, take_bins

PEAK_SIGMA = 3.8  # sigma; noise passes it in one pixel of 14,000, and makes no track
STAR_PROFILE = np.array([0.45, 1, 0.45])  # about a TESS star's, along each axis
SKY_BLUR = 3.0  # pixels; sigma of the local sky that is taken off
TIME_STEP = 1800 / 86400  # days; faster bins are summed to this
SAMPLED_STEPS, SAMPLED_PIXELS = 64, 1000
SAMPLING_ERROR = 1.2  # factor by which so few steps may overstate a scatter
MOST_PEAKS = 40_000
RESTLESS = 0.5  # a pixel's excess variance over its noise's


@dataclass(frozen=True)
class Peaks:
    passing: Array
    """(4, peaks): time, x, y and signal-to-noise, which is over each pixel's own scatter."""
    power: Array
    """Each pixel's mean squared score: the signal-to-noise of a star there."""
    loud: Array
    """(3, scores): the pixel, step and part in `power` of each score that passed the threshold."""
    step_of_bin: Array


def residuals(systems: list[System], sky: Sky, change: Array) -> Array:
    """What the fit of each bin leaves of the (pixels, bins) `change`."""
    residual = np.empty_like(change)

    def solve(system: System, bins: Array) -> None:
        put_bins(residual, bins, system.leave(take_bins(change, bins)))

    for index, system in enumerate(systems):
        each(partial(solve, system), blocks(np.flatnonzero(sky.regime_of_bin == index), len(change)))
    return residual


def find_peaks(systems: list[System], sky: Sky, basis: Basis, change: Array, time: Array) -> Peaks:
    """Look for stars in what each bin's fit leaves of `change`."""
    matched, step_of_bin = _MatchedFilter(basis.weights, basis.shape), _steps(time, sky.regime_of_bin)
    step_time = np.bincount(step_of_bin, time) / np.bincount(step_of_bin)
    regime_of_step = sky.regime_of_bin[np.searchsorted(step_of_bin, np.arange(len(step_time)))]
    probes = evenly(np.arange(len(change)), SAMPLED_PIXELS)

    def by_regime(steps: Array) -> list[Array]:
        parts = (steps[regime_of_step[steps] == index] for index in range(len(systems)))
        return [block for part in parts for block in blocks(part, len(change))]

    def scores_of(steps: Array) -> Array:
        bins = np.flatnonzero(np.isin(step_of_bin, steps))
        images, place = take_bins(change, bins), np.searchsorted(steps, step_of_bin[bins])
        if len(bins) > len(steps):
            images = np.add.reduceat(images, np.flatnonzero(np.diff(place, prepend=-1)), axis=1)
        scores = matched(systems[regime_of_step[steps[0]]].leave(images))
        scores /= np.maximum(robust_sigma(scores[probes], axis=0), 1e-6)
        return scores

    every, teaching = np.arange(len(step_time)), np.unique(step_of_bin[sky.teaches])
    weight = (np.isin(every, teaching) / len(teaching)).astype(np.float32)
    sample = np.hstack(each(scores_of, by_regime(evenly(teaching, SAMPLED_STEPS))))
    scatter = np.maximum(robust_sigma(sample) / SAMPLING_ERROR, 1).astype(np.float32)

    def search(steps: Array) -> tuple[Array, Array, Array]:
        scores = scores_of(steps)
        pixel, place = np.divmod(np.flatnonzero(scores > PEAK_SIGMA * scatter[:, None]), len(steps))
        peaks = _local_maxima(scores, scatter, pixel, place, step_time[steps], basis.shape)
        loud = np.array([pixel, steps[place], scores[pixel, place] ** 2 * weight[steps[place]]])
        return peaks, np.einsum("ij,ij,j->i", scores, scores, weight[steps]), loud

    peaks, power, loud = zip(*each(search, by_regime(every)), strict=True)
    passing = np.hstack(peaks)
    return Peaks(
        passing[:, np.argsort(-passing[3])[:MOST_PEAKS]], np.sum(power, axis=0), np.hstack(loud), step_of_bin
    )


def _steps(time: Array, regime_of_bin: Array) -> Array:
    """The step of each bin: bins of one regime within `TIME_STEP` count as one."""
    slots = np.floor((time - time[0]) / TIME_STEP + 0.25)
    starts = (np.diff(slots, prepend=np.inf) != 0) | (np.diff(regime_of_bin, prepend=-1) != 0)
    return np.arange(len(time)) if starts.mean() > 0.5 else np.cumsum(starts) - 1


def restless_places(peaks: Peaks, movers: sparse.csr_array, shape: tuple[int, int]) -> Array:
    """(places, 2): x and y where a star varies that the fit holds, the most restless first."""
    (pixel, step), (lit, bins) = peaks.loud[:2].astype(int), movers.nonzero()
    passed = np.isin(step * len(peaks.power) + pixel, peaks.step_of_bin[bins] * len(peaks.power) + lit)
    excess = (peaks.power - np.bincount(pixel, peaks.loud[2] * passed, len(peaks.power)) - 1).reshape(shape)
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
        self.waves = [cosines(n, min(int(n / SKY_BLUR) + 1, n)) for n in shape]
        self.damped = [
            (w * np.exp(-((np.arange(w.shape[1]) * np.pi / len(w) * SKY_BLUR) ** 2) / 2, dtype=np.float32)).T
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


def _local_maxima(
    scores: Array, scatter: Array, pixel: Array, step: Array, time: Array, shape: tuple[int, int]
) -> Array:
    """`Peaks.passing`, for those of these places in `scores` that outdo the pixels around them."""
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
    return np.array([time[step[top]], x, y, around[0, top] / scatter[pixel[top]]])
