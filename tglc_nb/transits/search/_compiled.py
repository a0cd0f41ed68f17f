"""The search's inner loops. They have a module of their own so that numba loads only when needed."""

import numpy as np
from numba import njit

from ...types import Array, Floats

# Two equal events give 1.41 times the signal-to-noise ratio of one. The rest is room for noise.
MOST_GAIN_FROM_ONE = 1.7
MANY_CYCLES = 72  # from which it pays to add runs of cycles once for several periods
RUN_DRIFT = 0.6  # cells by which those periods drift apart within a run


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
def _add(total: Array, cells: Array, start: int) -> None:
    """Add to both rows of `total` those of `cells`, from `start` on."""
    for row in range(2):
        target, source = total[row], cells[row, start : start + total.shape[1]]
        for cell in range(source.size):
            target[cell] += source[cell]


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def fold(cells: Floats, periods: Floats, lone: bool) -> Floats:
    """Rows of the best signal-to-noise ratio at each rising period, and its phase. All times are in cells.

    `cells` has the signal and the weight of a dip at each time. Neighbouring periods stay in step over a run
    of cycles, so they share each run's sum, and the cost falls by the root of the number of cycles.
    """
    size, result, first = cells.shape[1], np.zeros((2, periods.size)), 0
    filled = np.concatenate((np.zeros(1), np.cumsum(cells[1] > 0).astype(np.float64)))
    while first < periods.size:
        cycles = int(size / periods[first]) + 1
        run = int(np.sqrt(cycles / 2)) if cycles > MANY_CYCLES else 1
        last = (
            np.searchsorted(periods, periods[first] + RUN_DRIFT / run, side="right") if run > 1 else first + 1
        )
        starts = (np.arange(0, cycles, run) * periods[first]).astype(np.int64)
        width = int(periods[last - 1] + cycles * (periods[last - 1] - periods[first])) + 3
        runs = np.zeros((starts.size * (run > 1), 2, width), np.float32)
        for cycle in range(len(runs) * run):
            start = starts[cycle // run] + int(cycle % run * periods[(first + last) // 2] + 0.5)
            if filled[min(start + width, size)] > filled[min(start, size)]:
                _add(runs[cycle // run], cells, start)
        for row in range(first, last):
            sums = np.zeros((2, min(int(periods[row]) + 1, size)), np.float32)
            for number in range(starts.size):
                start = int(number * run * periods[row] + 0.5)
                if run > 1:
                    _add(sums, runs[number], start - starts[number])
                elif filled[min(start + width, size)] > filled[min(start, size)]:
                    _add(sums, cells, start)
            result[0, row], result[1, row] = _best_phase(sums, cells, periods[row], lone)
        first = last
    return result


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _best_phase(sums: Array, cells: Floats, period: float, lone: bool) -> tuple[float, int]:
    """The highest signal-to-noise ratio in one fold, and its phase.

    Unless `lone`, a phase counts for at most `MOST_GAIN_FROM_ONE` times what it has without its strongest
    event, so that one glitch does not outshine a planet at every period.
    """
    signal, weight = sums[0], sums[1]
    powers, best, best_phase = signal * np.abs(signal) / (weight + np.float32(1e-20)), 0.0, 0
    for _ in powers:
        phase = top = int(np.argmax(powers))
        power, powers[phase] = powers[phase], 0
        if power <= best:
            break
        if not lone:
            for cycle in range(int(cells.shape[1] / period) + 1):
                cell = int(cycle * period + 0.5) + phase
                if cell < cells.shape[1] and cells[0, cell] > cells[0, top]:
                    top = cell
            rest, rest_weight = signal[phase] - cells[0, top], weight[phase] - cells[1, top]
            if rest <= 0 or rest_weight < 1e-3 * weight[phase]:
                continue
            power = min(power, MOST_GAIN_FROM_ONE**2 * rest**2 / rest_weight)
        if power > best:
            best, best_phase = power, phase
    return np.sqrt(best), best_phase


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def through(cells: Floats, anchor: float, periods: Floats, depth: float, slack: float) -> Floats:
    """Rows of the signal and the weight of each period's other transits, given one at `anchor`; in cells.

    A period gets zeros as soon as missing dips of `depth` have cost it `slack` in chi-square.
    """
    size, result = cells.shape[1], np.zeros((2, periods.size))
    empty = np.zeros(size + 1, np.int64)  # cells from here to the next data
    for cell in range(size - 1, -1, -1):
        empty[cell] = 0 if cells[1, cell] > 0 else empty[cell + 1] + 1
    for row, period in enumerate(periods):
        cycle, signal, weight, lost = -int(anchor / period), 0.0, 0.0, 0.0
        cell = int(anchor + cycle * period + 0.5)
        while cell < size and lost < slack:
            if cycle:
                signal, weight = signal + cells[0, cell], weight + cells[1, cell]
                lost = max(lost + depth * (depth * cells[1, cell] - 2 * cells[0, cell]), 0.0)
            cycle += max(int(empty[cell] / period), 1)
            cell = int(anchor + cycle * period + 0.5)
        if lost < slack:
            result[0, row], result[1, row] = signal, weight
    return result
