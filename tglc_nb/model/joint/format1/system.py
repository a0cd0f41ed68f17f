"""The linear problem that each frame poses once the static scene is subtracted.

The unknowns are, in order: pointing and focus, the sky's terms, and the change in flux of
each floating star. The weights are fixed, so one factorisation serves every frame.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ....types import Array
from ...linear import invert_positive


@dataclass(frozen=True)
class Terms:
    """The images whose amplitudes are solved for, as (pixels, terms) float32 matrices."""

    shared: Array
    """Pointing and focus (`SHAPE_TERMS` of them, first), the field's distortion, and the sky."""
    stars: sparse.csr_array
    strong: Array
    """Indices of the stars that vary so much that pointing moves their change measurably."""
    moved: sparse.csr_array
    """The shape changes of those stars, term by term."""

    def at(self, pixels: Array) -> "Terms":
        return Terms(self.shared[pixels], self.stars[pixels], self.strong, self.moved[pixels])

    def render(self, amplitudes: Array) -> Array:
        """(pixels, frames) from (terms, frames)."""
        count = self.shared.shape[1]
        images = self.shared @ amplitudes[:count].astype(np.float32, copy=False)
        _add_sparse(images, self.stars, amplitudes, np.arange(count, len(amplitudes)))
        return images

    def add_second_order(self, images: Array, amplitudes: Array) -> None:
        """Add the product of each strong star's change in flux with the change in shape."""
        used = np.unique(self.moved.indices)
        if len(used):
            term, star = np.divmod(used, len(self.strong))
            products = amplitudes[term] * amplitudes[self.shared.shape[1] + self.strong[star]]
            _add_sparse(images, self.moved[:, used], products, np.arange(len(used)))


def _add_sparse(images: Array, matrix: sparse.csr_array, amplitudes: Array, rows: Array) -> None:
    """images += matrix @ amplitudes[rows], touching only the pixels and terms that take part."""
    touched = np.flatnonzero(np.diff(matrix.indptr))
    if len(images) < 1000:
        used = np.unique(matrix.indices)
        images += matrix[:, used].toarray() @ amplitudes[rows[used]].astype(np.float32, copy=False)
    elif len(touched) > 0.7 * len(images):
        images += matrix @ amplitudes[rows].astype(np.float32, copy=False)
    else:
        images[touched] += matrix[touched] @ amplitudes[rows].astype(np.float32, copy=False)


def prior_precision(shared_covariance: Array, star_variance: Array) -> Array:
    return linalg.block_diag(invert_positive(shared_covariance), np.diag(1 / star_variance))


@dataclass(frozen=True)
class JointSystem:
    terms: Terms
    weights: Array
    """Inverse variances, zero at masked pixels."""
    prior_precision: Array

    @cached_property
    def normal(self) -> Array:
        shared, stars = self.terms.shared.astype(float), self.terms.stars.astype(float)
        weighted = shared * self.weights[:, None]
        cross = stars.T @ weighted
        among = (stars.T @ stars.multiply(self.weights[:, None])).toarray()
        return np.block([[shared.T @ weighted, cross.T], [cross, among]]) + self.prior_precision

    @cached_property
    def covariance(self) -> Array:
        return invert_positive(self.normal)
