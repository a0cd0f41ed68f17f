"""One star's place in the joint fit.

Every star is measured as if it alone had a flat prior, so no signal is shrunk. That needs no
new solve: the fit's covariance says how the other terms would give way to the star.
"""

from typing import TYPE_CHECKING

import numpy as np

from ....types import Array
from ...epsf import SHAPE_TERMS
from ..static.scene import WING_ERROR, varying_stamps

if TYPE_CHECKING:
    from .solution import Format1Solution

DRIFT_PENALTY = 4.0  # drift does not average down as noise does, so an aperture's size weighs it more
LEVEL_ERROR = 0.02  # share of a star's mean flux that may lie in a neighbour's image instead
APERTURE_LIGHT = 0.002  # the least share of a star for which a pixel may join its aperture


class LocalStar:
    """A star, and the terms of the fit that touch its pixels.

    Attributes
    ----------
    information
        The inverse variance of its flux.
    give
        How far each other term gives way, for each unit of its flux.
    kernel
        The weight of each of its pixels in its PSF flux.
    amplitude
        The part of its change in flux that the fit holds already.
    """

    def __init__(
        self,
        solution: "Format1Solution",
        index: int,
        image: tuple[Array, Array, float, Array],
        more: Array | None,
    ) -> None:
        stamp, stamp_pixels, self.flux, stamp_changes = image
        self.solution, learnt = solution, solution.learnt
        inside = stamp_pixels >= 0
        self.pixels = stamp_pixels[inside] if more is None else np.union1d(stamp_pixels[inside], more)
        place = np.searchsorted(self.pixels, stamp_pixels[inside])
        self.image = np.zeros(len(self.pixels))
        self.image[place] = stamp[inside]
        self.weights = learnt.weights[self.pixels]
        self._gather_terms(index)
        self.information, self.give = self._estimator(self.weights, self.covariance)
        self.kernel = self.weights * (self.image - self.design @ self.give) / self.information

        # How its own pixels respond to pointing: the ePSF's part, and its share of what was learnt.
        changes = np.zeros((len(self.pixels), SHAPE_TERMS))
        changes[place] = stamp_changes.T[inside]
        share = (self.flux * self.image) ** 2 / solution.squared_light[self.pixels]
        self.response = self.flux * changes + share[:, None] * learnt.response_correction[self.pixels]
        self.second_order = changes * (index in learnt.floating[learnt.strong])

    @classmethod
    def several(cls, solution: "Format1Solution", stars: Array, more: Array | None) -> list["LocalStar"]:
        """`more` are pixels to take in beyond the stars' stamps."""
        scene = solution.scene
        where = scene.traits[:, stars], scene.x[stars], scene.y[stars]
        changes = varying_stamps(solution.grid, solution.shape_changes, *where).swapaxes(0, 1)
        images = zip(*solution.star_images(stars), changes, strict=True)
        return [cls(solution, index, image, more) for index, image in zip(stars, images, strict=True)]

    def _gather_terms(self, index: int) -> None:
        system, learnt = self.solution.system, self.solution.learnt
        count, local = learnt.shared.shape[1], system.terms.stars[self.pixels]
        near, column = np.unique(local.indices, return_inverse=True)
        self.design = np.zeros((len(self.pixels), count + len(near)))
        self.design[:, :count] = learnt.shared[self.pixels]
        self.design[np.repeat(np.arange(len(self.pixels)), np.diff(local.indptr)), count + column] = (
            local.data
        )
        terms = np.r_[np.arange(count), count + near]
        self.covariance = system.covariance[np.ix_(terms, terms)]
        self.precision = system.prior_precision[np.ix_(terms, terms)]
        self.neighbours = near[learnt.floating[near] != index]
        self.neighbour_images = self.design[:, count:][:, learnt.floating[near] != index]
        self.signals = learnt.star_signals[near] * (learnt.floating[near] != index)
        self.amplitude = np.zeros(learnt.amplitudes.shape[1], np.float32)
        for own in count + np.flatnonzero(learnt.floating[near] == index):
            self.amplitude = learnt.amplitudes[terms[own]]
            pulled = self.covariance[own].copy()
            self.covariance -= np.outer(pulled, pulled) / pulled[own]

    def _estimator(self, weights: Array, covariance: Array) -> tuple[float, Array]:
        coupling = (weights * self.image) @ self.design
        give = covariance @ coupling
        return max(float(weights @ self.image**2 - coupling @ give), 1e-30), give

    def without(self, lost: Array) -> tuple[float, Array]:
        """`information` and `give` in a frame that lacks some of the pixels."""
        rows = self.design[lost]
        pulled = rows @ self.covariance
        left = np.diag(1 / self.weights[lost]) - pulled @ rows.T
        weights = self.weights.copy()
        weights[lost] = 0
        return self._estimator(weights, self.covariance + pulled.T @ np.linalg.solve(left, pulled))

    def choose_aperture(self, custom: Array | None) -> None:
        """Take the brightest pixels, as many as make the least scatter, and work out both fluxes' noise."""
        usable = self.weights > 0
        if custom is None:
            order = np.argsort(-self.image * usable)[: max((usable & (self.image > APERTURE_LIGHT)).sum(), 1)]
        else:
            order = np.searchsorted(self.pixels, custom)
        order = order[usable[order]]
        noise, leak = self._noise(order)
        jitter, drift = self.solution.shared_motion
        sums = leak[1:]
        scatter = noise[1][1:] + DRIFT_PENALTY * self._leaked(sums, sums, drift)
        size = int(np.argmin(scatter)) + 1 if custom is None and len(order) else len(order)
        self.aperture = np.sort(order[:size])
        self.share = float(self.image[self.aperture].sum())
        both = leak[[0, size]]
        self.variance = np.array([noise[1][0], noise[1][size]]) + self._leaked(both, both, jitter)
        self.variance = np.maximum(self.variance, 1 / max(float(self.weights @ self.image**2), 1e-30))
        covariance = noise[0][size] + self._leaked(both[:1], both[1:], jitter)[0]
        self.correlation = float(np.clip(covariance / np.sqrt(self.variance.prod()), -1, 1))

    def neighbour_variance(self, squared_kernels: Array) -> Array:
        """(kernels, frames): what errors in the variable neighbours' images let in of their changes."""
        scene, learnt, images = self.solution.scene, self.solution.learnt, self.neighbour_images
        shape = squared_kernels @ (scene.shape_error / 2 * (np.abs(images) + WING_ERROR)) ** 2
        overlap = ((self.weights * self.image) @ images) ** 2 / np.maximum(
            (self.weights @ self.image**2) * (self.weights @ images**2), 1e-30
        )
        ratio = np.minimum(abs(self.flux) / np.maximum(scene.flux[learnt.floating[self.neighbours]], 1), 1)
        changes = learnt.amplitudes[learnt.shared.shape[1] + self.neighbours]
        return (shape + overlap * (LEVEL_ERROR * ratio) ** 2).astype(np.float32) @ changes**2

    def _leaked(self, first: Array, second: Array, shared_covariance: Array) -> Array:
        count = len(shared_covariance)
        shared = (first[:, :count] @ shared_covariance * second[:, :count]).sum(axis=1)
        return shared + (first[:, count:] * second[:, count:]) @ self.signals

    def _noise(self, order: Array) -> tuple[tuple[Array, Array], Array]:
        """For the PSF flux, then the sums of the first 1, 2, ... pixels of `order`.

        Returns the photon noise's covariance with the PSF flux and its variance, and how much
        of each other term leaks in. Each flux is a sum of pixels less some fitted amplitudes.
        """
        share = np.maximum(np.cumsum(self.image[order]), 1e-9)[:, None]
        summed = np.vstack([np.zeros(len(self.give)), np.cumsum(self.design[order], axis=0) / share])
        subtracted = summed.copy()
        subtracted[1:, :SHAPE_TERMS] -= np.cumsum(self.response[order], axis=0) / share
        is_sum = np.r_[0, np.ones(len(order))]
        # The covariance of the terms and the star, times each flux's coefficients on them.
        on_star = (1 - is_sum + subtracted @ self.give) / self.information
        on_terms = -subtracted @ self.covariance - np.outer(on_star, self.give)
        restrained = on_terms @ self.precision
        direct = np.r_[0, np.cumsum(1 / self.weights[order]) / share[:, 0] ** 2]
        variance = (
            direct + (1 + is_sum) * on_star + ((2 * summed - subtracted - restrained) * on_terms).sum(axis=1)
        )
        with_psf = on_star[0] + (summed - subtracted - restrained) @ on_terms[0]
        return (with_psf, variance), summed - subtracted - restrained
