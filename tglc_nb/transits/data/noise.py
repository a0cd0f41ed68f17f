"""Correlated noise as a Gaussian process, solved in linear time by celerite2 (Foreman-Mackey et al. 2017).

The kernel is a sum of damped oscillators. A strongly damped one is a drift on some time scale; a weakly
damped one is rotation, one of its harmonics, or a pulsation.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from celerite2 import driver
from numpy.typing import NDArray

from ...types import Floats

DRIFT_QUALITY = 1 / np.sqrt(2)  # the highest whose spectrum has no peak
DETUNING = 0.02  # 1 / d: half a cycle in a sector
HIGHEST_HARMONIC = 12.5  # beyond which some harmonic fits any oscillation
APART = 1e4  # d, put between stretches of data to make them independent
IGNORED = 1e4  # a variance that leaves a point of relative flux no weight


@dataclass(frozen=True, eq=False)
class Kernel:
    """One sector's correlated noise.

    `terms` has a row for each oscillator: its standard deviation, undamped period (d) and quality factor.
    Nothing carries over the times in `breaks`, since the flux often jumps at a gap.
    """

    terms: Floats
    breaks: Floats

    @property
    def oscillations(self) -> Floats:
        """The rows of `terms` that are periodic."""
        return self.terms[self.terms[:, 2] > 1]

    def harmonics_of(self, period: float) -> Floats:
        """Which harmonic of `period` each term is; 0 for none."""
        cycles = period / self.terms[:, 1]
        in_step = (np.abs(cycles - np.rint(cycles)) < DETUNING * period) & (cycles < HIGHEST_HARMONIC)
        return np.rint(cycles) * (in_step & (self.terms[:, 2] > 1))

    def up_to_harmonic(self, period: float, count: int) -> "Kernel":
        """With the first `count` harmonics of `period` in place of those that it has, each as large as all.

        Eclipses that are masked leave gaps, through which a higher harmonic can pass for a missing lower one.
        """
        in_step = self.harmonics_of(period) > 0
        if not in_step.any():
            return self
        sigma, periods, quality = self.terms[in_step].T
        coherence = (periods * quality)[sigma.argmax()]  # d, times pi
        first = [
            (np.linalg.norm(sigma), period / n, max(coherence * n / period, 2)) for n in range(1, count + 1)
        ]
        return Kernel(np.vstack([self.terms[~in_step], np.array(first).reshape(-1, 3)]), self.breaks)

    def stretch(self, time: Floats) -> NDArray[np.int64]:
        """The number of the unbroken stretch that each time lies in."""
        return np.searchsorted(self.breaks, time)

    def _matrices(self, time: Floats, variance: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """The covariance in celerite2's form: the clock, the rates of decay, the diagonal, U and V."""
        sigma, period, quality = self.terms.T
        decay, ratio = np.pi / (period * quality), np.sqrt(4 * quality**2 - 1)
        shape = (time.size, 2 * sigma.size)
        outputs = np.empty(time.size), np.empty(shape), np.empty(shape)
        diagonal, u, v = driver.get_celerite_matrices(
            np.empty(0), sigma**2, sigma**2 / ratio, decay * ratio, time - time[0], variance, *outputs
        )
        return time - time[0] + APART * self.stretch(time), np.repeat(decay, 2), diagonal, u, v

    def factor(self, time: Floats, variance: Floats) -> "Factor":
        """The covariance at these sorted times, with white `variance` added."""
        clock, decay, diagonal, u, v = self._matrices(time, variance)
        d, w = driver.factor(clock, decay, diagonal, u, v, diagonal, v.copy())
        return Factor(clock, decay, u, w, d, variance)

    def times(self, time: Floats, values: Floats) -> Floats:
        """K values, with no white noise in K."""
        clock, decay, diagonal, u, v = self._matrices(time, np.zeros(time.size))
        column = values[:, None].copy()
        product = driver.matmul_lower(clock, decay, u, v, column, diagonal[:, None] * column)
        return driver.matmul_upper(clock, decay, u, v, column, product)[:, 0]


class Factor(NamedTuple):
    """A covariance as K = L diag(d) Lᵀ, with L in celerite2's form."""

    clock: Floats
    decay: Floats
    u: Floats
    w: Floats
    d: Floats
    white: Floats

    def innovations(self, values: Floats) -> Floats:
        """L⁻¹ values, along the first axis: each point less its forecast. Their variances are `d`."""
        columns = np.array(values.reshape(len(values), -1), order="C")
        return driver.solve_lower(*self[:4], columns, columns).reshape(values.shape)

    def transposed(self, values: Floats) -> Floats:
        """L⁻ᵀ values."""
        columns = np.array(values.reshape(len(values), -1), order="C")
        return driver.solve_upper(*self[:4], columns, columns).reshape(values.shape)

    def solve(self, values: Floats) -> Floats:
        """K⁻¹ values."""
        return self.transposed(self.innovations(values) / self.d)

    def smooth(self, values: Floats) -> Floats:
        """The correlated part of `values`: the process's mean, given them."""
        return values - self.white * self.solve(values)


class Covariance:
    """The factors of several sectors, which share no noise. A sector without a kernel is white."""

    def __init__(
        self, kernels: Mapping[str, Kernel], sector: NDArray[np.int64], time: Floats, variance: Floats
    ) -> None:
        rows = {name: np.flatnonzero(sector == int(name)) for name in kernels}
        self._blocks = [
            (own, kernels[name].factor(time[own], variance[own])) for name, own in rows.items() if own.size
        ]
        self.forecast_variance, self._white = np.zeros(time.size), variance
        for own, factor in self._blocks:
            self.forecast_variance[own] = factor.d - factor.white

    def innovations(self, values: Floats) -> Floats:
        """As `Factor.innovations`, along the last axis."""
        result = values.copy()
        for own, factor in self._blocks:
            result[..., own] = factor.innovations(values[..., own].T).T
        return result

    def transposed(self, values: Floats) -> Floats:
        """As `Factor.transposed`, for one row."""
        result = values.copy()
        for own, factor in self._blocks:
            result[own] = factor.transposed(values[own])
        return result

    def whitened(self, values: Floats) -> Floats:
        """The innovations in units of their errors, whose squares add up to the chi-square."""
        return self.innovations(values) / np.sqrt(self._white + self.forecast_variance)

    def white_part(self, values: Floats) -> Floats:
        """One row, less the process's mean given it."""
        return self._white * self.transposed(
            self.innovations(values) / (self._white + self.forecast_variance)
        )
