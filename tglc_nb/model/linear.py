"""Small pieces of linear algebra and robust statistics."""

import numpy as np
from scipy import linalg

from .types import Array

MAD_TO_SIGMA = 1.4826
CHUNK = 4096  # pixels
QUICK_PIXELS = 5000


def normal_equations(
    design: Array | list[Array], weights: Array, data: Array, *, quick: bool = False
) -> tuple[Array, Array]:
    """Float64 normal matrix and right-hand side of a (terms, pixels) design, which may come in parts.

    `quick` multiplies in float32 where there are many pixels, whose stars keep the matrix well conditioned.
    """
    parts = design if isinstance(design, list) else [design]
    starts = np.cumsum([0, *map(len, parts)])
    quick = quick and len(weights) >= QUICK_PIXELS
    root = np.sqrt(weights).astype(np.float32 if quick else float)
    scaled_data = np.where(root > 0, data, 0).astype(root.dtype) * root
    normal, projection = np.zeros((starts[-1], starts[-1])), np.zeros(starts[-1])
    buffer = np.empty((starts[-1], min(CHUNK, len(root))), root.dtype)
    for first in range(0, len(root), CHUNK):
        pixels = slice(first, first + CHUNK)
        scaled = buffer[:, : len(root[pixels])]
        for part, start in zip(parts, starts[:-1], strict=True):
            np.multiply(
                part[:, pixels], root[pixels], out=scaled[start : start + len(part)], casting="same_kind"
            )
        normal += scaled @ scaled.T
        projection += scaled @ scaled_data[pixels]
    if quick:
        normal[np.diag_indices_from(normal)] *= 1 + 1e-6  # keeps it positive despite the rounding
    return normal, projection


def solve_positive(matrix: Array, right: Array) -> Array:
    return linalg.cho_solve(linalg.cho_factor(matrix, check_finite=False), right, check_finite=False)


def invert_positive(matrix: Array) -> Array:
    factor = linalg.cholesky(matrix, lower=True, check_finite=False)
    half = np.tril(linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)[0])
    return half + np.tril(half, -1).T


def quantile(values: Array, share: float, axis: int = -1) -> Array:
    """A quantile that skips NaN, and is NaN where all are. Far faster than `numpy.nanquantile`."""
    ordered = np.sort(np.moveaxis(values, axis, -1), axis=-1)
    if ordered.shape[-1] == 0:
        return np.full(ordered.shape[:-1], np.nan)
    place = share * np.maximum((~np.isnan(ordered)).sum(axis=-1, keepdims=True) - 1, 0)
    below = np.take_along_axis(ordered, np.floor(place).astype(int), -1)
    above = np.take_along_axis(ordered, np.ceil(place).astype(int), -1)
    return (below + (above - below) * (place % 1))[..., 0]


def median(values: Array, axis: int = -1) -> Array:
    return quantile(values, 0.5, axis)


def robust_sigma(values: Array, axis: int = -1) -> Array:
    """The standard deviation, from the median absolute deviation."""
    return MAD_TO_SIGMA * median(np.abs(values - np.expand_dims(median(values, axis), axis)), axis)


def student_weights(deviation: Array, degrees: float = 4.0) -> Array:
    """Factors for inverse variances that turn Gaussian errors into heavy-tailed ones."""
    return np.minimum((degrees + 1) / (degrees + deviation**2), 1)


def evenly(indices: Array, most: int) -> Array:
    """At most `most` of `indices`, spread over their range."""
    return indices[np.unique(np.linspace(0, len(indices) - 1, min(most, len(indices))).round().astype(int))]
