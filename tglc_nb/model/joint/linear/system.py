"""The linear problem that a frame poses: d = U u + noise, with a Gaussian prior on the amplitudes u."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ....types import Array
from ...linear import invert_positive, normal_equations


@dataclass(frozen=True)
class Terms:
    """U: the images whose amplitudes are solved for, in float32. The dense ones count first."""

    dense: Array
    """(pixels, terms)."""
    sparse: sparse.csr_array
    """(terms, pixels)."""

    def __len__(self) -> int:
        return self.dense.shape[1] + self.sparse.shape[0]

    @cached_property
    def _by_pixel(self) -> "sparse.csr_array":
        return sparse.csr_array(self.sparse.T)

    def at(self, pixels: Array) -> "Terms":
        return Terms(self.dense[pixels], sparse.csr_array(self._by_pixel[pixels].T))

    def rows(self, pixels: Array) -> Array:
        """(pixels, terms), as one dense array."""
        rows = np.zeros((len(pixels), len(self)))
        count, by_pixel = self.dense.shape[1], self._by_pixel
        rows[:, :count] = self.dense[pixels]
        for row, start, stop in zip(rows, by_pixel.indptr[pixels], by_pixel.indptr[pixels + 1], strict=True):
            row[count + by_pixel.indices[start:stop]] = by_pixel.data[start:stop]
        return rows

    def project(self, images: Array) -> Array:
        """Uᵀ d, for (pixels, frames) images."""
        return np.vstack([self.dense.T @ images, self.sparse @ images], dtype=float)

    def render(self, amplitudes: Array) -> Array:
        """U u, for (terms, frames) amplitudes."""
        amplitudes, count = amplitudes.astype(np.float32, copy=False), self.dense.shape[1]
        images = self.dense @ amplitudes[:count]
        add_sparse(images, self._by_pixel, amplitudes[count:])
        return images

    def weighted(self, weights: Array) -> "Terms":
        weights = weights.astype(np.float32)
        return Terms(self.dense * weights[:, None], scale_pixels(self.sparse, weights))

    def overlaps(self, kernels: "sparse.csr_array") -> Array:
        """k U, for (kernels, pixels) sparse kernels."""
        kernels = kernels.astype(np.float32)
        return np.hstack([kernels @ self.dense, (kernels @ self._by_pixel).toarray()], dtype=float)


def add_sparse(images: Array, by_pixel: sparse.csr_array, amplitudes: Array) -> None:
    """images += by_pixel @ amplitudes, touching only the pixels that take part."""
    touched = np.flatnonzero(np.diff(by_pixel.indptr))
    if len(touched) > len(images) / 3:
        images += by_pixel @ amplitudes
    elif len(touched):
        images[touched] += by_pixel[touched] @ amplitudes


def scale_pixels(images: sparse.csr_array, factors: Array) -> sparse.csr_array:
    """(images, pixels) with each pixel multiplied by its factor."""
    data = images.data * factors[images.indices].astype(images.dtype)
    return sparse.csr_array((data, images.indices, images.indptr), images.shape)


@dataclass(frozen=True)
class System:
    terms: Terms
    weights: Array
    """W: inverse variances, zero at masked pixels."""
    prior_precision: Array

    @cached_property
    def weighted(self) -> Terms:
        return self.terms.weighted(self.weights)

    @cached_property
    def normal(self) -> Array:
        """Uᵀ W U, without the prior."""
        dense, count = self.terms.dense, self.terms.dense.shape[1]
        normal = np.empty((len(self.terms), len(self.terms)))
        normal[:count, :count] = normal_equations(dense.T, self.weights, np.zeros(len(dense)), quick=True)[0]
        stars, weighted = self.terms.sparse.astype(float), self.weighted.sparse
        normal[count:, :count] = weighted @ dense
        normal[:count, count:] = normal[count:, :count].T
        normal[count:, count:] = (scale_pixels(stars, self.weights) @ stars.T).toarray()
        # Rounding in float32 must not make blended stars and the sky seem less than degenerate.
        normal[np.diag_indices_from(normal)] *= 1 + 1e-6
        return normal

    @cached_property
    def covariance(self) -> Array:
        """C = (Uᵀ W U + prior precision)⁻¹."""
        return invert_positive(self.normal + self.prior_precision)

    def solve(self, images: Array) -> Array:
        """u = C Uᵀ W d: (terms, frames) from (pixels, frames)."""
        return self.covariance @ self.weighted.project(images)

    def leave(self, images: Array) -> Array:
        """d - U u, written over the (pixels, frames) `images`."""
        images -= self.terms.render(self.solve(images))
        return images

    def without(self, pixels: Array) -> "System":
        weights = self.weights.copy()
        weights[pixels] = 0
        return replace(self, weights=weights)

    def gap(self, pixels: Array) -> tuple[Array, Array, Array]:
        """What Woodbury's identity needs to take a few pixels out: their U, U C and W⁻¹ - U C Uᵀ."""
        rows = self.terms.rows(pixels)
        used = np.flatnonzero(rows.any(axis=0))
        pulled = rows[:, used] @ self.covariance[used]
        return rows, pulled, np.diag(1 / self.weights[pixels]) - pulled @ rows.T
