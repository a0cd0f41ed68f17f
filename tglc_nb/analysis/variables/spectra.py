"""Power spectra of curves that share their times, and the noise beneath them."""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import fft

from ...types import Array

OVERSAMPLING = 4  # frequencies across one peak
NARROWEST_BAND = 12  # independent frequencies from which a level of noise is measured
MOST_HARMONICS = 32  # a power of two
CURVES_AT_ONCE = 32  # curves that are transformed at once, which bounds the memory
BAND_RATIO = 1.6  # of a band's frequencies over those of the band below


class Spectra:
    """Fourier transforms over one set of times. Frames come at a steady rate, so an FFT does for all stars.

    Attributes
    ----------
    time
        Days, in order.
    frequency
        In 1 / day, from one cycle in four spans up to the Nyquist frequency.
    """

    def __init__(self, time: Array) -> None:
        self.time, self.span = time, float(time[-1] - time[0])
        steps = np.diff(time)
        # The mean of the plain steps: their median is too coarse to hold over thousands of frames.
        self.step = float(steps[steps < 1.5 * np.median(steps)].mean())
        self._slot = np.r_[0, np.cumsum(np.maximum(np.rint(steps / self.step), 1))].astype(int)
        self._size = fft.next_fast_len(OVERSAMPLING * (int(self._slot[-1]) + 1), real=True)
        self.frequency = fft.rfftfreq(self._size, self.step)[1:]
        edges = [0]
        while edges[-1] < len(self.frequency):
            edges.append(max(edges[-1] + NARROWEST_BAND * OVERSAMPLING, int(edges[-1] * BAND_RATIO)))
        self._edges = np.array([*edges[: max(len(edges) - 2, 1)], len(self.frequency)])

    def power(self, deviation: Array) -> Array:
        """The spectra of (..., times), given in units of their errors with NaN for no point.

        White noise has a mean power of 1.
        """
        if deviation.ndim > 1 and len(deviation) > CURVES_AT_ONCE:
            return np.concatenate(
                [
                    self.power(deviation[n : n + CURVES_AT_ONCE])
                    for n in range(0, len(deviation), CURVES_AT_ONCE)
                ]
            )
        seen = np.isfinite(deviation)
        grid = np.zeros((*deviation.shape[:-1], self._size), np.float32)
        grid[..., self._slot] = np.where(seen, deviation, 0)
        transform = fft.rfft(grid, overwrite_x=True)[..., 1:]
        count = np.maximum(seen.sum(axis=-1, keepdims=True), 1).astype(np.float32)
        return (transform.real**2 + transform.imag**2) / count

    def continuum(self, power: Array) -> Array:
        """The mean noise under one spectrum's peaks. It never falls towards low frequencies."""
        bands = (np.sort(power[low:high:2]) for low, high in pairwise(self._edges))
        medians = np.array([band[len(band) // 2] for band in bands])
        levels = np.maximum.accumulate(medians[::-1])[::-1] / np.log(2)
        middles = (self._edges[1:] + self._edges[:-1]) / 2
        return np.exp(np.interp(np.arange(len(power)), middles, np.log(np.maximum(levels, 1e-12))))

    def band_excess(self, ratio: Array) -> Array:
        """By how many standard deviations the best band of each (..., frequencies) lies above 1."""
        width = np.diff(self._edges)
        means = np.add.reduceat(ratio, self._edges[:-1], axis=-1) / width
        return ((means - 1) * np.sqrt(width / OVERSAMPLING)).max(axis=-1)

    def best_comb(self, power: Array, shortest: float, longest: float) -> tuple[float, float]:
        """The period whose harmonics hold most of one spectrum's power, and by how many standard deviations.

        A brief event that repeats has many harmonics, each of them too weak to be seen alone.
        """
        excess = power / power.mean() - 1
        total, best = excess, (-np.inf, np.nan)
        for count, places in self._harmonics.items():
            total = total + excess[places].sum(axis=0)
            period = count / self.frequency
            score = np.where((shortest <= period) & (period <= longest), total / np.sqrt(count), -np.inf)
            best = max(best, (float(score.max()), float(period[score.argmax()])))
        return best[1], best[0]

    @cached_property
    def _harmonics(self) -> dict[int, Array]:
        """For 2, 4, ... harmonics, the places of the odd ones when each frequency is the highest."""
        number = np.arange(1, len(self.frequency) + 1)
        counts = 2 ** np.arange(1, MOST_HARMONICS.bit_length())
        return {
            int(count): np.maximum(
                np.rint(np.outer(np.arange(1, count, 2) / count, number)).astype(int) - 1, 0
            )
            for count in counts
        }
