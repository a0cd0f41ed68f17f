"""`biweight.window_statistics` as compiled loops. Importing this loads numba."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ...types import Floats


@njit(cache=True, nogil=True, error_model="numpy")
def _mad(ordered: Floats, count: int, median: float) -> float:
    # The half of the values nearest the median are a run of the sorted ones: bisect for its start.
    run = count // 2 + 1
    low, high = 0, count - run
    while low < high:
        middle = (low + high) // 2
        if median - ordered[middle] > ordered[middle + run] - median:
            low = middle + 1
        else:
            high = middle
    first, last = low, low + run - 1
    mad = max(median - ordered[first], ordered[last] - median)
    if count % 2:
        return mad
    if median - ordered[first] > ordered[last] - median:
        first += 1
    else:
        last -= 1
    return 0.5 * (mad + max(abs(median - ordered[first]), abs(ordered[last] - median)))


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _shift(
    ordered: Floats, count: int, median: float, reach: float, rules: tuple[float, float, int]
) -> float:
    tolerance, least_slope, most_steps = rules
    shift, scale = 0.0, 1 / reach
    for _ in range(most_steps):
        pull = weight = total = 0.0
        for i in range(count):
            offset = (ordered[i] - median) * scale - shift
            closeness = max(1 - offset * offset, 0.0)
            pull += offset * closeness * closeness
            weight += closeness * closeness
            total += closeness
        step = pull / max(5 * weight - 4 * total, least_slope * weight)
        shift += step
        if abs(step) < tolerance:
            break
    return shift


@njit(cache=True, nogil=True, error_model="numpy")
def window_statistics(
    values: Floats,
    first: NDArray[np.intp],
    counts: NDArray[np.intp],
    tuning: float,
    rules: tuple[float, float, int],
) -> Floats:
    """The windows must move forward: their values are kept sorted as they enter and leave."""
    result, ordered = np.zeros((3, len(first))), np.empty(len(values) + 1)
    count = left = right = 0
    for node in range(len(first)):
        start, stop = first[node], first[node] + counts[node]
        if start >= right:
            count, left, right = 0, start, start
        while left < start or right < stop:
            hole = count
            if left < start:
                hole = 0
                for j in range(count):
                    hole += ordered[j] < values[left]
                left += 1
                count -= 1
            # Slide the hole to where the new value belongs, or off the end if there is none.
            value = values[right] if right < stop else np.inf
            while hole < count and ordered[hole + 1] < value:
                ordered[hole] = ordered[hole + 1]
                hole += 1
            while hole > 0 and ordered[hole - 1] > value:
                ordered[hole] = ordered[hole - 1]
                hole -= 1
            if right < stop:
                ordered[hole] = value
                right += 1
                count += 1
        median = 0.5 * (ordered[(count - 1) // 2] + ordered[count // 2])
        reach = tuning * _mad(ordered, count, median)
        result[0, node], result[1, node] = median, reach
        if reach > 0:
            result[2, node] = _shift(ordered, count, median, reach, rules)
    return result
