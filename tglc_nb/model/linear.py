"""Small pieces of linear algebra."""

from collections.abc import Callable

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, cg

from ..types import Array
from .parallel import each

CHUNK = 4096  # pixels
QUICK_PIXELS = 5000
SHARED_TERMS = range(100, 1500)  # fewer are not worth a thread, and more would fill the memory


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

    def of_chunk(first: int) -> tuple[Array, Array]:
        pixels = slice(first, first + CHUNK)
        scaled = np.empty((starts[-1], len(root[pixels])), root.dtype)
        for part, start in zip(parts, starts[:-1], strict=True):
            rows = scaled[start : start + len(part)]
            np.multiply(part[:, pixels], root[pixels], out=rows, casting="same_kind")
        return scaled @ scaled.T, scaled @ scaled_data[pixels]

    normal, projection = np.zeros((starts[-1], starts[-1])), np.zeros(starts[-1])
    firsts = range(0, len(root), CHUNK)
    for products in each(of_chunk, firsts) if len(normal) in SHARED_TERMS else map(of_chunk, firsts):
        normal += products[0]
        projection += products[1]
    if quick:
        normal[np.diag_indices_from(normal)] *= 1 + 1e-6  # keeps it positive despite the rounding
    return normal, projection


def solve_positive(matrix: Array, right: Array) -> Array:
    return linalg.cho_solve(linalg.cho_factor(matrix, check_finite=False), right, check_finite=False)


def solve_iteratively(times: Callable[[Array], Array], right: Array, diagonal: Array, steps: int) -> Array:
    """By conjugate gradients, for a positive matrix that is known by its `diagonal` and its products."""
    scale = (1 / np.sqrt(diagonal)).astype(right.dtype)
    scaled = LinearOperator(
        (len(right),) * 2, lambda vector: scale * times(scale * vector), dtype=right.dtype
    )
    return scale * cg(scaled, scale * right, rtol=1e-4, maxiter=steps)[0]


def invert_positive(matrix: Array) -> Array:
    if not len(matrix):
        return matrix
    factor = linalg.cholesky(matrix, lower=True, check_finite=False)
    half = np.tril(linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)[0])
    return half + np.tril(half, -1).T
