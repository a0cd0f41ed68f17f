"""Small pieces of linear algebra."""

import numpy as np
from scipy import linalg

from ..types import Array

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
    if not len(matrix):
        return matrix
    factor = linalg.cholesky(matrix, lower=True, check_finite=False)
    half = np.tril(linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)[0])
    return half + np.tril(half, -1).T
