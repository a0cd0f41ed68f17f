"""The sky: smooth terms, and the columns that the CCD's reflective straps brighten."""

import numpy as np
from numpy.polynomial import legendre

from .instrument import LEADING_COLUMNS, STRAP_COLUMNS
from .linear import median, robust_sigma
from .types import Array

TYPICAL_STRAP = 0.02  # share of the sky


def smooth_terms(shape: tuple[int, int], degree: int) -> Array:
    """(terms, pixels): Legendre polynomials up to a total degree, lowest first."""
    along_y, along_x = (legendre.legvander(np.linspace(-1, 1, n), degree).T for n in shape)
    terms = [
        np.outer(along_y[i], along_x[total - i]) for total in range(degree + 1) for i in range(total + 1)
    ]
    return np.reshape(terms, (len(terms), -1))


def strap_terms(shape: tuple[int, int], straps: Array) -> Array:
    """(3, pixels): a plane times the straps, scaled to a peak of one."""
    return smooth_terms(shape, 1) * np.tile(straps / (np.abs(straps).max() or 1), shape[0])


def sky_degree(shape: tuple[int, int]) -> int:
    """The degree whose terms are all much wider than a star."""
    return int(np.clip(1 + min(shape) // 18, 1, 6))


def listed_straps(first_column: int, width: int) -> Array:
    """Which of a cutout's columns lie over a strap; `first_column` counts in the FFI, from 1."""
    return np.isin(first_column - LEADING_COLUMNS + np.arange(width), STRAP_COLUMNS)


def column_excess(relative: Array, error: Array) -> tuple[Array, Array]:
    """Each column's robust mean of an image of residual over sky, and its error. NaN is skipped."""
    weight = np.nan_to_num(error**-2.0)
    usual = np.nan_to_num(median(np.where(error <= 2 * median(error.ravel()), relative, np.nan), axis=0))
    scatter = max(float(np.nan_to_num(robust_sigma(((relative - usual) / error).ravel()))), 0.3)
    weight = weight * (np.abs(relative - usual) < 4 * scatter * error)
    total = np.maximum(weight.sum(axis=0), 1e-6)
    return (weight * np.nan_to_num(relative)).sum(axis=0) / total, scatter / np.sqrt(total)


def strap_profile(excess: Array, error: Array, listed: Array | None) -> Array:
    """Each column's share of extra sky, from `column_excess`. Without a list, straps are searched for."""
    if listed is None:
        found = np.zeros(len(excess), bool)
        for _ in range(3):
            found = _above_baseline(excess, error, ~found) > np.maximum(4 * error, 0.4 * TYPICAL_STRAP)
    else:
        found = listed
    beside = (np.convolve(found, np.ones(3))[1:-1] > 0) & ~found
    measured = _above_baseline(excess, error, ~found & ~beside)
    strength = max(float(np.median(measured[found])), TYPICAL_STRAP / 4) if found.any() else 0.0
    # A strap reflects a little light into the next column. Noisy columns keep these expectations.
    expected = strength * (found + 0.15 * beside)
    spread = strength * (0.4 * found + 0.25 * beside)
    return expected + (measured - expected) * spread**2 / (spread**2 + error**2)


def _above_baseline(excess: Array, error: Array, plain: Array) -> Array:
    if plain.sum() < 3:
        return excess - excess.min()
    place = np.linspace(-1, 1, len(excess))
    degree = min(len(excess) // 25, plain.sum() // 4)
    weights = 1 / np.hypot(error[plain], 0.002)
    return excess - legendre.legval(place, legendre.legfit(place[plain], excess[plain], degree, w=weights))
