"""A star's change of flux in each frame, as if it alone had a flat prior.

With Σ the covariance of the noise and of every other term, that is aᵀ Σ⁻¹ d / aᵀ Σ⁻¹ a. It is linear in one
frame and has unit gain, so no signal is shrunk or smoothed. It needs no new solve, since the fit's covariance
C says how far the other terms U would yield to the star:

    g = C Uᵀ W a,    I = aᵀ W (a - U g),    flux = what the fit holds + aᵀ W (d - U u) / I
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from ....types import Array
from ...epsf import SHAPE_TERMS
from ...solution import LEAST_LIGHT
from ..linear.system import System, scale_pixels
from .stars import Apertures, Stars

LEAST_YIELD = 5e-3  # a neighbour that yields less is left out of `Estimator.kernels`


class Estimator:
    """For a group of stars in one system.

    Attributes
    ----------
    information
        I: the inverse variance of each star's flux.
    yielded
        g: (stars, terms), zero for a floating star's own term.
    """

    def __init__(self, system: System, stars: Stars) -> None:
        self.system, self.stars = system, stars
        self.weighted = scale_pixels(stars.matrix, system.weights)
        self.coupling = system.terms.overlaps(self.weighted)
        self.yielded = self.coupling @ system.covariance
        self.alone = np.maximum(self.weighted.astype(float).multiply(stars.matrix).sum(axis=1), 1e-30)
        information = self.alone - (self.yielded * self.coupling).sum(axis=1)

        # For a floating star that difference cancels badly. Its own row of C gives the same exactly.
        self.floats = stars.floating >= 0
        self.own = system.terms.dense.shape[1] + stars.floating[self.floats]
        self.own_variance = system.covariance[self.own, self.own]
        self.yielded[self.floats] = -system.covariance[self.own] / self.own_variance[:, None]
        self.yielded[self.floats, self.own] = 0
        information[self.floats] = 1 / self.own_variance - system.prior_precision[self.own, self.own]
        self.information = np.maximum(information, 1e-9 * self.alone)

    def held(self, amplitudes: Array) -> Array:
        """(stars, frames): the part of each star's change that the fit holds."""
        held = np.zeros((len(self.floats), amplitudes.shape[1]), np.float32)
        held[self.floats] = amplitudes[self.own]
        return held

    @cached_property
    def kernels(self) -> sparse.csr_array:
        """(stars, pixels): W (a - U g) / I, the weight of each pixel in the flux, for the stars among U."""
        neighbours, first = self.stars.model.basis.stars, self.system.terms.dense.shape[1]
        yielded = self.yielded[:, first : first + neighbours.shape[0]]
        yielded = sparse.csr_array(np.where(np.abs(yielded) > LEAST_YIELD, yielded, 0).astype(np.float32))
        distinct = (self.stars.matrix - yielded @ neighbours).multiply(1 / self.information[:, None])
        return scale_pixels(sparse.csr_array(distinct, dtype=np.float32), self.system.weights)

    @property
    def variance(self) -> Array:
        """The scatter of each star's flux: 1 / I, less what the priors allow and a usual frame lacks."""
        model, system = self.stars.model, self.system
        waves = system.terms.dense.shape[1] - model.basis.smooth.shape[1]
        slow = model.basis.smooth.shape[1] + np.arange(waves + len(model.learnt.floating))
        precision = np.diag(system.prior_precision)[slow]
        unseen = precision * (
            1 - np.minimum(np.r_[np.zeros(waves), model.learnt.star_signals] * precision, 1)
        )
        allowed = self.yielded[:, slow] ** 2 @ unseen
        # The prior of pointing and focus is set by the roughest frames, and is wide where nothing is known.
        moved = self.yielded[:, :SHAPE_TERMS]
        allowed += (moved @ system.prior_precision[:SHAPE_TERMS, :SHAPE_TERMS] * moved).sum(axis=1)
        return np.maximum((self.information - allowed) / self.information**2, 1 / self.alone)


class FrameMeter:
    """Measures the PSF flux, and the aperture's excess over it, in frames that are given at `pixels`."""

    def __init__(self, estimator: Estimator, apertures: Apertures, pixels: Array) -> None:
        system, stars = estimator.system, estimator.stars
        self.estimator, self.pixels, self.least = estimator, pixels, LEAST_LIGHT * apertures.share
        sums = scale_pixels(apertures.matrix(len(system.weights)), system.weights > 0)
        summed = system.terms.overlaps(sums)
        self.kernels = sparse.vstack([estimator.weighted, sums], format="csr")[:, pixels]
        self.coupling = np.vstack([estimator.coupling, summed])
        share = sums.multiply(stars.matrix).sum(axis=1)
        self.share = np.where(share > self.least, share, np.nan)
        self.distinct = share - (summed * estimator.yielded).sum(axis=1)
        """The aperture's sum of a - U g."""
        self.response = apertures.flux_of(stars.response)
        self.response_yielded = (self.response * estimator.yielded[:, :SHAPE_TERMS]).sum(axis=1)

        # The PSF flux has the least variance, so the aperture's is that plus the variance of their
        # difference.
        pulled = summed @ system.covariance
        fitted = (pulled * summed).sum(axis=1) + self.distinct**2 / estimator.information
        fitted[estimator.floats] -= pulled[estimator.floats, estimator.own] ** 2 / estimator.own_variance
        beyond = np.maximum(sums @ (1 / np.maximum(system.weights, 1e-20)) - fitted, 0) / self.share**2
        self.variance = estimator.variance + np.array([np.zeros(len(beyond)), beyond])

    @cached_property
    def _by_pixel(self) -> sparse.csc_array:
        return sparse.csc_array(self.kernels)

    def measure(self, change: Array, missing: dict[int, Array], amplitudes: Array) -> tuple[Array, Array]:
        """(2, stars, frames) fluxes, and the share of their usual information that each has."""
        estimator = self.estimator
        residual = self.kernels @ change
        residual -= self.coupling @ amplitudes  # in float64, so that a star's company leaves no trace
        residual = residual.reshape(2, len(self.share), -1)
        fluxes, kept = np.empty_like(residual), np.ones_like(residual)
        step, excess = fluxes
        np.divide(residual[0], _column(estimator.information), out=step)
        np.divide(residual[1] - _column(self.distinct) * step, _column(self.share), out=excess)
        for frame, lost in missing.items():
            kernels = columns_of(self._by_pixel, lost).reshape(2, -1, len(lost))
            touched = kernels.any(axis=(0, 2))  # the others get what they would if measured alone
            without, left = self._without(lost, kernels, residual[:, :, frame], amplitudes[:, frame])
            fluxes[:, touched, frame], kept[:, touched, frame] = without[:, touched], left[:, touched]
        # The light that pointing moves across the aperture's edge stays in, as in any aperture.
        excess += self.response @ amplitudes[:SHAPE_TERMS] - _column(self.response_yielded) * step
        step[estimator.floats] += amplitudes[estimator.own]
        return fluxes, kept

    def _without(
        self, lost: Array, kernels: Array, residual: Array, amplitudes: Array
    ) -> tuple[Array, Array]:
        """The same for one frame that lacks a few pixels, by Woodbury's identity."""
        estimator, system = self.estimator, self.estimator.system
        rows, pulled, left = system.gap(self.pixels[lost])
        weighted, summed = kernels
        residual = residual + kernels @ (rows @ amplitudes)
        light, inverse = weighted / system.weights[self.pixels[lost]], np.linalg.inv(left)
        used = np.flatnonzero(rows.any(axis=0))
        distinct = light - estimator.yielded[:, used] @ rows[:, used].T
        information = estimator.information - (distinct @ inverse * distinct).sum(axis=1)
        own = pulled[:, estimator.own].T
        own_variance = estimator.own_variance + (own @ inverse * own).sum(axis=1)
        information[estimator.floats] = (
            1 / own_variance - system.prior_precision[estimator.own, estimator.own]
        )
        information = np.maximum(information, 1e-6 * estimator.information)
        step = residual[0] / information
        share = self.share - (summed * light).sum(axis=1)
        share[share < self.least] = np.nan
        excess = (residual[1] - (self.distinct - (summed * distinct).sum(axis=1)) * step) / share
        return np.array([step, excess]), np.array(
            [information / estimator.information, (share / self.share) ** 2]
        )


def columns_of(matrix: sparse.csc_array, columns: Array) -> Array:
    """As a dense array. Indexing does the same, at ten times the cost for a column or two."""
    dense = np.zeros((matrix.shape[0], len(columns)))
    for place, (start, stop) in enumerate(
        zip(matrix.indptr[columns], matrix.indptr[columns + 1], strict=True)
    ):
        dense[matrix.indices[start:stop], place] = matrix.data[start:stop]
    return dense


def _column(values: Array) -> Array:
    return values.astype(np.float32)[:, None]
