"""The linear problem that each frame poses once the static scene is subtracted.

The unknowns are, in order: pointing and focus, the sky's terms, and the change in flux of
each floating star. The weights are fixed, so one factorisation serves every frame.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ...types import Array
from ..epsf import SHAPE_TERMS
from ..field import blocks
from ..linear import invert_positive, solve_positive

WILD_POINTING = 15.0  # sigma of the prior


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

    def dense(self, pixels: Array) -> Array:
        return np.hstack([self.shared[pixels], self.stars[pixels].toarray()], dtype=float)

    def project(self, images: Array) -> Array:
        return np.vstack([self.shared.T @ images, self.stars.T @ images], dtype=float)

    def render(self, amplitudes: Array) -> Array:
        """(pixels, frames) from (terms, frames)."""
        count = self.shared.shape[1]
        images = self.shared @ amplitudes[:count].astype(np.float32, copy=False)
        _add_sparse(images, self.stars, amplitudes, np.arange(count, len(amplitudes)))
        return images

    def add_second_order(self, images: Array, amplitudes: Array, sign: float = 1) -> None:
        """Add the product of each strong star's change in flux with the change in shape."""
        used = np.unique(self.moved.indices)
        if len(used):
            term, star = np.divmod(used, len(self.strong))
            products = sign * amplitudes[term] * amplitudes[self.shared.shape[1] + self.strong[star]]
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

    @cached_property
    def leverage(self) -> Array:
        """The share of each pixel's own noise that the fit takes up."""
        count, leverage = self.terms.shared.shape[1], np.empty(len(self.weights))
        covariance = self.covariance
        for pixels in blocks(np.arange(len(leverage)), 4 * len(covariance)):
            shared, stars = self.terms.shared[pixels].astype(float), self.terms.stars[pixels].astype(float)
            pulled = stars @ covariance[count:]
            leverage[pixels] = ((shared @ covariance[:count, :count] + 2 * pulled[:, :count]) * shared).sum(1)
            leverage[pixels] += stars.multiply(pulled[:, count:]).sum(axis=1)
        return np.clip(leverage * self.weights, 0, 0.99)

    def solve(self, change: Array, missing: dict[int, Array]) -> tuple[Array, Array]:
        """Amplitudes (terms, frames) and residuals of (pixels, frames) changes, which are overwritten.

        `missing` lists the pixels to leave out of some frames. Their residuals are zero.
        """
        amplitudes = self._amplitudes(change, missing)
        if len(self.terms.strong):
            # In a frame that a huge hit has thrown off, the product would only hide the pixel at fault.
            shape = amplitudes[:SHAPE_TERMS]
            tame = (shape * (self.prior_precision[:SHAPE_TERMS, :SHAPE_TERMS] @ shape)).sum(
                axis=0
            ) < WILD_POINTING**2
            self.terms.add_second_order(change, amplitudes * tame, sign=-1)
            amplitudes = self._amplitudes(change, missing)
        change -= self.terms.render(amplitudes)
        for frame, pixels in missing.items():
            change[pixels, frame] = 0
        return amplitudes, change

    @cached_property
    def _weighted(self) -> Terms:
        weights = self.weights.astype(np.float32)[:, None]
        stars = sparse.csr_array(self.terms.stars.multiply(weights))
        return Terms(self.terms.shared * weights, stars, self.terms.strong, self.terms.moved)

    def _amplitudes(self, change: Array, missing: dict[int, Array]) -> Array:
        for frame, pixels in missing.items():
            change[pixels, frame] = 0
        projection = self._weighted.project(change)
        amplitudes = self.covariance @ projection
        for frame, pixels in missing.items():
            rows = self.terms.dense(pixels)
            if len(pixels) < len(self.normal):  # Woodbury's identity takes the pixels out
                used = np.flatnonzero(rows.any(axis=0))
                pulled = rows[:, used] @ self.covariance[used]
                left = np.diag(1 / self.weights[pixels]) - pulled @ rows.T
                amplitudes[:, frame] += np.linalg.solve(left, rows @ amplitudes[:, frame]) @ pulled
            else:
                normal = self.normal - (rows.T * self.weights[pixels]) @ rows
                amplitudes[:, frame] = solve_positive(normal, projection[:, frame])
        return amplitudes
