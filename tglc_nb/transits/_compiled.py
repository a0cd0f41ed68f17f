"""The search's two inner loops. They have a module of their own so that numba loads only when needed."""

import numpy as np
from numba import njit

from .curve import Floats

# Two equal events give 1.41 times the signal-to-noise ratio of one. The rest is room for noise.
MOST_GAIN_FROM_ONE = 1.7


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def later_information(fade: Floats, u: Floats, w: Floats, d: Floats) -> Floats:
    """M[n], such that a state f that enters point n adds fᵀ M[n] f to the chi-square from there on.

    M[n] = u uᵀ / d + Aᵀ M[n + 1] A, where A = diag(fade[n]) (1 - w uᵀ) carries the state to the next point.
    """
    size, rank = u.shape
    tail, faded, pull = np.zeros((size + 1, rank, rank)), np.empty((rank, rank)), np.empty(rank)
    for n in range(size - 1, -1, -1):
        total = 1 / d[n]
        for i in range(rank):
            pull[i] = 0.0
            for j in range(rank):
                faded[i, j] = fade[n, i] * tail[n + 1, i, j] * fade[n, j]
                pull[i] += faded[i, j] * w[n, j]
            total += pull[i] * w[n, i]
        for i in range(rank):
            for j in range(rank):
                tail[n, i, j] = (
                    faded[i, j] - u[n, i] * pull[j] - pull[i] * u[n, j] + total * u[n, i] * u[n, j]
                )
    return tail


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def project(
    centres: Floats,
    duration: float,
    ramp: float,
    time: Floats,
    level: Floats,
    solved: Floats,
    factor: tuple[Floats, Floats, Floats, Floats, Floats],
) -> Floats:
    """Rows of mᵀ K⁻¹ y and mᵀ K⁻¹ m, for a dip m of unit depth at each centre. `solved` is K⁻¹ y.

    The dip is a box of `duration`, smeared over `ramp` days.
    """
    fade, u, w, d, tail = factor
    rank, reach = u.shape[1], (duration + ramp) / 2
    result, state = np.zeros((2, centres.size)), np.empty(rank)
    for k, centre in enumerate(centres):
        n = np.searchsorted(time, centre - reach)
        state[:] = 0.0
        while n < time.size and time[n] < centre + reach:
            dip = -level[n] * min(reach - abs(time[n] - centre), duration, ramp) / ramp
            result[0, k] += dip * solved[n]
            for i in range(rank):
                dip -= u[n, i] * state[i]
            result[1, k] += dip * dip / d[n]
            for i in range(rank):
                state[i] = fade[n, i] * (state[i] + w[n, i] * dip)
            n += 1
        for i in range(rank):
            for j in range(rank):
                result[1, k] += state[i] * tail[n, i, j] * state[j]
    return result


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def fold(signal: Floats, weight: Floats, periods: Floats, lone: bool) -> Floats:
    """Rows of the best signal-to-noise ratio at each period, and its phase. All times are in cells.

    Unless `lone`, a phase counts for at most `MOST_GAIN_FROM_ONE` times what it has without its strongest
    event, so that one glitch does not outshine a planet at every period.
    """
    size, result = signal.size, np.zeros((2, periods.size))
    filled = np.concatenate((np.zeros(1), np.cumsum(weight > 0).astype(np.float64)))
    sums, weights = np.empty(int(periods.max()) + 1, np.float32), np.empty(int(periods.max()) + 1, np.float32)
    starts = np.empty(int(size / periods.min()) + 2, np.int64)
    for row, period in enumerate(periods):
        phases, count = min(int(period) + 1, size), 0
        sums[:phases] = 0
        weights[:phases] = 0
        for cycle in range(int(size / period) + 1):
            start = min(int(cycle * period + 0.5), size)
            stop = min(start + phases, size)
            if filled[stop] > filled[start]:
                starts[count] = start
                count += 1
                more, heavier = signal[start:stop], weight[start:stop]
                for phase in range(stop - start):
                    sums[phase] += more[phase]
                    weights[phase] += heavier[phase]
        best = np.float32(0.0)
        for phase in range(phases):
            if sums[phase] * abs(sums[phase]) <= best * weights[phase]:
                continue
            if lone and weights[phase] > 0:
                best, result[1, row] = sums[phase] ** 2 / weights[phase], phase
                continue
            top = -1
            for event in range(count):
                cell = starts[event] + phase
                if cell < size and (top < 0 or signal[cell] > signal[top]):
                    top = cell
            rest, rest_weight = sums[phase] - signal[top], weights[phase] - weight[top]
            if rest > 0 and rest_weight > 1e-3 * weights[phase]:
                power = min(sums[phase] ** 2 / weights[phase], MOST_GAIN_FROM_ONE**2 * rest**2 / rest_weight)
                if power > best:
                    best, result[1, row] = np.float32(power), phase
        result[0, row] = np.sqrt(best)
    return result
