"""The sliding biweight. wotan's own compiles for 24 s on its first use, and is 6 to 11 times slower.

Compiled loops are ten times as quick as arrays, but take a second to load and several to compile. So a
process starts on arrays, and changes over once they have cost about that second. The numbers are the same.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...types import Floats

Rows = NDArray[np.intp]

TUNING = 5.0  # MADs from the centre at which a point's weight reaches zero: wotan's default
LAST_STEP = 1e-3  # MADs; Newton's method leaves about the square of its last step
LEAST_SLOPE = 0.3  # of the weight: a flatter minimum would send Newton's step into another
NEWTON_STEPS = 200
GRAIN = 2.0**-22  # of the reach: a location is rounded to it, so the order of its sums leaves no trace
VALUES_BEFORE_COMPILING = 10_000_000  # in all windows: 200 curves of 1,100 points, or 12 of 11,000
NODES = 64  # a window of more than twice this many points is evaluated at every n-th point only
MATRIX_VALUES = 60_000  # in one matrix of windows, which then stays in the processor's cache

_values_done = 0


def sliding_biweight(time: Floats, flux: Floats, use: NDArray[np.bool_], window: float) -> Floats:
    """The trend of one gapless, sorted stretch. It is NaN at points that are skipped or have no window."""
    values, times = flux[use], time[use]
    first = np.searchsorted(times, time - window / 2)
    counts = np.searchsorted(times, time + window / 2) - first
    nodes = _nodes(time, counts, window)
    nodes = nodes[counts[nodes] > 0]
    trend = np.full(len(time), np.nan)
    if len(nodes):
        median, reach, shift = window_statistics(values, first[nodes], counts[nodes])
        trend[nodes] = median + np.round(shift / GRAIN) * GRAIN * reach
    return trend


def window_statistics(values: Floats, first: Rows, counts: Rows) -> Floats:
    """For each run of `values`: median, reach (`TUNING` MADs), and (location - median) / reach."""
    global _values_done
    compiled = _values_done > VALUES_BEFORE_COMPILING
    _values_done += int(counts.sum())
    if compiled:
        from . import biweight_compiled

        rules = LAST_STEP / TUNING, LEAST_SLOPE, NEWTON_STEPS
        return biweight_compiled.window_statistics(values, first, counts, TUNING, rules)
    width = int(counts.max())
    windows = sliding_window_view(np.concatenate([values, np.zeros(width)]), width)
    step = max(MATRIX_VALUES // width, 1)
    blocks = (slice(start, start + step) for start in range(0, len(first), step))
    return np.hstack([_row_statistics(windows[first[rows]], counts[rows]) for rows in blocks])


def _nodes(time: Floats, counts: Rows, window: float) -> Rows:
    """The points at which to evaluate: about `NODES` a window, both ends, and both sides of any gap."""
    size = len(time)
    if not size or counts.max() < 2 * NODES:
        return np.arange(size)
    needed = [*(np.flatnonzero(time[2:] - time[:-2] >= 2 * window / NODES) + 1).tolist(), size - 1, size]
    strides, nodes, node = np.maximum(counts // NODES, 1).data, [], 0
    for stop in needed:
        while node < stop:
            nodes.append(node)
            node += strides[node]
        node = stop
    return np.array(nodes)


def _middle(ordered: Floats, counts: Rows) -> Floats:
    rows = np.arange(len(counts))
    return 0.5 * (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2])


def _row_statistics(windows: Floats, counts: Rows) -> Floats:
    """`window_statistics` of the first `counts` values of each row. `windows` is overwritten."""
    np.copyto(windows, np.inf, where=np.arange(windows.shape[1]) >= counts[:, None])  # which has no weight
    windows.sort()
    median = _middle(windows, counts)
    windows -= median[:, None]
    distances = np.abs(windows)
    distances.sort()
    reach = TUNING * _middle(distances, counts)
    rows = np.flatnonzero(reach > 0)
    offsets = windows[rows] / reach[rows, None]
    shift = np.zeros(len(counts))
    for _ in range(NEWTON_STEPS):
        if not len(rows):
            break
        scaled = offsets.clip(-1, 1)
        closeness = 1 - scaled * scaled
        weight = np.einsum("ij,ij->i", closeness, closeness)
        slope = 5 * weight - 4 * np.einsum("ij->i", closeness)
        closeness *= closeness
        step = np.einsum("ij,ij->i", scaled, closeness) / np.maximum(slope, LEAST_SLOPE * weight)
        shift[rows] += step
        moving = np.abs(step) >= LAST_STEP / TUNING
        rows, offsets = rows[moving], offsets[moving]
        offsets -= step[moving, None]
    return np.array([median, reach, shift])
