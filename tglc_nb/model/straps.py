"""The straps' column-by-column gain on the sky, from whole frames (Han & Brandt 2023, section 3.3).

Faint stars limit the paper's estimate. Where some frames have scattered light, the same estimate is also made
on that light alone, and the one with less scatter is kept.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..statistics import median, quantile, robust_sigma
from ..types import Array
from .background import TYPICAL_STRAP
from .masks import DARKEST_SKY

DRIFT_COLUMNS = 31  # of the median filter; a run of straps is 10 wide
SLOPE_COLUMNS = 20  # over which the sky's gradient is measured
FEWEST_PAIRS = 3  # of dim pixels in one row, for a ratio
LARGEST_EXCESS = 1.0  # of the sky; a brighter column is a star's bleed
SIGNIFICANT = 4.0  # errors by which a strap stands out
WEAKEST_STRAP = 0.4  # of the typical one; the light that a strap spills into the next column is fainter
DARK_FRAMES = 5


def calibrate_columns(images: Sequence[Array]) -> Array:
    """Each column's excess sky as a share of the sky, from a few frames. NaN where it cannot be measured."""
    levels = np.array([quantile(np.where(image > 0, image, np.nan)[::4].ravel(), 0.25) for image in images])
    order = np.argsort(levels)[: np.isfinite(levels).sum()]
    if not len(order):
        return np.full(images[0].shape[1], np.nan)
    darkest = order[: min(DARK_FRAMES, (len(order) + 1) // 2)]
    dark = median(np.array([images[frame] for frame in darkest]), axis=0)
    profiles = [column_profile(dark, dark)]
    glowing = [frame for frame in order[-3:] if levels[frame] > levels[darkest].max() + DARKEST_SKY]
    if glowing:  # the stars cancel in the difference
        profiles.append(column_profile(np.mean([images[f] for f in glowing], axis=0) - dark, dark))
    return min(profiles, key=lambda excess: np.nan_to_num(column_error(excess), nan=np.inf))


def column_profile(sky: Array, stars: Array) -> Array:
    """Each column's excess in the image `sky`, at the dimmest half of its pixels in the image `stars`."""
    usable = np.isfinite(sky) & (sky > 0) & (stars > 0)
    usable &= stars <= median(np.where(usable, stars, np.nan), axis=0)
    excess = np.full(sky.shape[1], np.nan)
    lit = np.flatnonzero(usable.sum(axis=0) >= FEWEST_PAIRS)
    if len(lit) < DRIFT_COLUMNS:
        return excess
    steps = np.diff(np.log(np.where(usable, sky, np.nan).T[lit]), axis=0)
    known = np.isfinite(steps).sum(axis=1) >= FEWEST_PAIRS
    level = np.r_[0, np.cumsum(np.where(known, median(steps), 0), dtype=float)]
    # The straps themselves would lift the filter, so a second pass leaves them out.
    plain = ~ndimage.binary_dilation(strap_columns(level - _drift(level)))
    bridged = np.interp(lit, lit[plain], level[plain]) if plain.any() else level
    excess[lit] = np.expm1(level - _drift(bridged))
    return np.where(np.abs(excess) < LARGEST_EXCESS, excess, np.nan)


def _drift(level: Array) -> Array:
    """A median filter, which on a slope would return each column itself: so the slope comes off first."""
    slopes = ndimage.median_filter(level[SLOPE_COLUMNS:] - level[:-SLOPE_COLUMNS], 4 * DRIFT_COLUMNS + 1)
    ramp = np.cumsum(np.pad(slopes, SLOPE_COLUMNS // 2, mode="edge")) / SLOPE_COLUMNS
    return ramp + ndimage.median_filter(level - ramp, DRIFT_COLUMNS)


def column_error(excess: Array) -> float:
    """The error of a column's excess: the scatter of all, since few columns lie over straps."""
    return float(robust_sigma(excess))


def strap_columns(excess: Array) -> Array:
    """True for the columns that lie over a strap."""
    raised = excess > max(SIGNIFICANT * column_error(excess), WEAKEST_STRAP * TYPICAL_STRAP)
    return raised & (excess > WEAKEST_STRAP * np.median(excess[raised])) if raised.any() else raised


def strap_model(excess: Array) -> Array | None:
    """What the background model is given: the straps and the columns beside them, and zero elsewhere.

    None if the frames were too few or too crowded to show the straps well.
    """
    found = strap_columns(excess)
    strength = max(float(np.median(excess[found])) if found.any() else 0.0, TYPICAL_STRAP)
    if not 2 * SIGNIFICANT * column_error(excess) < strength:
        return None
    return np.where(ndimage.binary_dilation(found), np.nan_to_num(excess), 0)
