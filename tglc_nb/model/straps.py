"""The straps' column-by-column gain on the sky, from whole frames (Han & Brandt 2023, section 3.3).

The paper multiplies the ratios of adjacent columns, whose errors add up along the CCD. Here each column is
also compared with several beyond its neighbour, and scattered light is used where there is some.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, ndimage

from .background import TYPICAL_STRAP
from .linear import median, quantile, robust_sigma
from .masks import DARKEST_SKY
from .types import Array

REACH = 12  # columns over which ratios are taken; a run of straps is 10 wide
DRIFT_COLUMNS = 31  # of the median filter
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
        profiles.append(column_profile(sum(images[frame] - dark for frame in glowing), dark))
    return min(profiles, key=lambda excess: np.nan_to_num(column_error(excess), nan=np.inf))


def column_profile(sky: Array, stars: Array) -> Array:
    """Each column's excess in the image `sky`, at the dimmest half of its pixels in the image `stars`."""
    usable = np.isfinite(sky) & (sky > 0) & (stars > 0)
    usable &= stars <= median(np.where(usable, stars, np.nan), axis=0)
    excess = np.full(sky.shape[1], np.nan)
    lit = np.flatnonzero(usable.sum(axis=0) >= FEWEST_PAIRS)
    if len(lit) <= REACH:
        return excess
    level = _levels(np.log(np.where(usable, sky, np.nan).T[lit]))
    # The straps themselves would lift the filter, so a second pass leaves them out.
    plain = ~ndimage.binary_dilation(strap_columns(level - _drift(level)))
    bridged = np.interp(lit, lit[plain], level[plain]) if plain.any() else level
    excess[lit] = np.expm1(level - _drift(bridged))
    return np.where(np.abs(excess) < LARGEST_EXCESS, excess, np.nan)


def _levels(columns: Array) -> Array:
    """The levels that best fit the median differences between nearby rows of `columns`."""
    bands, pull = np.zeros((REACH + 1, len(columns))), np.zeros(len(columns))
    bands[0] = 1e-6  # only differences are measured
    for step in range(1, REACH + 1):
        differences = columns[step:] - columns[:-step]
        pairs = np.isfinite(differences).sum(axis=1)
        weight = np.where(pairs >= FEWEST_PAIRS, pairs, 0)
        weighted = weight * np.nan_to_num(median(differences))
        bands[0, step:] += weight
        bands[0, :-step] += weight
        bands[step, :-step] = -weight
        pull[step:] += weighted
        pull[:-step] -= weighted
    return linalg.solveh_banded(bands, pull, lower=True)


def _drift(level: Array) -> Array:
    return ndimage.median_filter(level, DRIFT_COLUMNS, mode="nearest")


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
