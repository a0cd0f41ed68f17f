"""The compiled sliding biweight. It has a module of its own so that numba loads only when needed."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

TUNING = 5.0  # MADs from the centre at which a point's weight reaches zero: wotan's default
TOLERANCE = 1e-3  # MADs; Newton's method leaves about the square of its last step
NODES = 64  # a window of more than twice this many points is evaluated at every n-th point only


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _location(ordered: NDArray[np.float64], count: int) -> float:
    """Tukey's biweight location of the first `count` values, which are sorted."""
    centre = 0.5 * (ordered[(count - 1) // 2] + ordered[count // 2])
    # The half of the values nearest the median are a run of the sorted ones: bisect for its start.
    run = count // 2 + 1
    low, high = 0, count - run
    while low < high:
        middle = (low + high) // 2
        if centre - ordered[middle] > ordered[middle + run] - centre:
            low = middle + 1
        else:
            high = middle
    first, last = low, low + run - 1
    mad = max(centre - ordered[first], ordered[last] - centre)
    if count % 2 == 0:
        if centre - ordered[first] > ordered[last] - centre:
            first += 1
        else:
            last -= 1
        mad = 0.5 * (mad + max(abs(centre - ordered[first]), abs(ordered[last] - centre)))
    if mad <= 0:
        return centre

    scale = 1 / (TUNING * mad)
    for _ in range(200):
        pull = weight = slope = 0.0
        for i in range(count):
            distance = ordered[i] - centre
            closeness = max(1 - (distance * scale) ** 2, 0.0)
            pull += distance * closeness * closeness
            weight += closeness * closeness
            slope += closeness
        slope = 5 * weight - 4 * slope
        # Newton's step, unless the minimum is so flat that it might overshoot into another.
        step = pull / max(slope, 0.3 * weight)
        centre += step
        if abs(step) < TOLERANCE * mad:
            break
    return centre


@njit(cache=True, nogil=True, error_model="numpy")
def sliding_biweight(
    time: NDArray[np.float64],
    flux: NDArray[np.float64],
    use: NDArray[np.bool_],
    window: float,
    trend: NDArray[np.float64],
    ordered: NDArray[np.float64],
) -> None:
    """Write the trend of one gapless, sorted stretch into `trend`, leaving the points it skips.

    `ordered` is scratch space as long as `flux`; it holds the window's values, sorted.
    """
    size = len(time)
    count = left = right = next_node = 0
    for i in range(size):
        if i < next_node and i < size - 1 and time[i + 1] - time[i - 1] < 2 * window / NODES:
            continue
        while True:
            while left < right and not use[left] and time[left] < time[i] - window / 2:
                left += 1
            while right < size and not use[right] and time[right] < time[i] + window / 2:
                right += 1
            leaving = left < right and time[left] < time[i] - window / 2
            entering = right < size and time[right] < time[i] + window / 2
            if leaving and not use[left]:
                continue
            if not (leaving or entering):
                break
            hole = count
            if leaving:
                hole = 0
                for j in range(count):
                    hole += ordered[j] < flux[left]
                left += 1
                count -= 1
            # Slide the hole to where the new value belongs, or off the end if there is none.
            value = flux[right] if entering else np.inf
            while hole < count and ordered[hole + 1] < value:
                ordered[hole] = ordered[hole + 1]
                hole += 1
            while hole > 0 and ordered[hole - 1] > value:
                ordered[hole] = ordered[hole - 1]
                hole -= 1
            if entering:
                ordered[hole] = value
                right += 1
                count += 1
        if count:
            trend[i] = _location(ordered, count)
        next_node = i + count // NODES
