"""Light curves from the joint fit.

Every star is measured as if it alone had a flat prior, so no signal is shrunk. That needs no
new solve: the fit's covariance says how the other terms would give way to the star.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from .epsf import SHAPE_TERMS
from .field import central_pixel
from .flags import TGLCFlags
from .mixing import best_psf_weights
from .solution import LEAST_LIGHT, NOTABLE_LIGHT, Photometry, apply_kernels, extra_sky_variance
from .static_scene import varying_stamps
from .types import Array

if TYPE_CHECKING:
    from .joint import JointSolution

DRIFT_PENALTY = 4.0  # drift does not average down as noise does, so an aperture's size weighs it more
APERTURE_LIGHT = 0.002  # the least share of a star for which a pixel may join its aperture


class _Star:
    """One star, and the terms of the fit that touch its pixels."""

    def __init__(self, solution: "JointSolution", index: int, image: tuple[Array, Array, float], more: Array):
        stamp, stamp_pixels, self.flux = image
        system, scene, learnt = solution.system, solution.scene, solution.learnt
        inside = stamp_pixels >= 0
        self.pixels = np.union1d(stamp_pixels[inside], more)
        place = np.searchsorted(self.pixels, stamp_pixels[inside])
        self.image = np.zeros(len(self.pixels))
        self.image[place] = stamp[inside]
        self.weights = system.weights[self.pixels]

        count, local = learnt.shared.shape[1], system.terms.stars[self.pixels]
        near, column = np.unique(local.indices, return_inverse=True)
        self.design = np.zeros((len(self.pixels), count + len(near)))
        self.design[:, :count] = learnt.shared[self.pixels]
        self.design[np.repeat(np.arange(len(self.pixels)), np.diff(local.indptr)), count + column] = (
            local.data
        )
        terms = np.r_[np.arange(count), count + near]
        self.covariance = system.covariance[np.ix_(terms, terms)]
        self.amplitude = np.zeros(learnt.amplitudes.shape[1], np.float32)
        for own in count + np.flatnonzero(learnt.floating[near] == index):
            self.amplitude = learnt.amplitudes[terms[own]]
            pulled = self.covariance[own].copy()
            self.covariance -= np.outer(pulled, pulled) / pulled[own]
        self.information, self.give = self._estimator(self.weights, self.covariance)

        # How the star's own pixels respond to pointing: the ePSF's part, and its share of what was learnt.
        one = slice(index, index + 1)
        self.changes = np.zeros((len(self.pixels), SHAPE_TERMS))
        changes = varying_stamps(
            solution.grid, solution.shape_changes, scene.traits[:, one], scene.x[one], scene.y[one]
        )
        self.changes[place] = changes[:, 0].T[inside]
        correction, squares = solution.response_correction
        share = (self.flux * self.image) ** 2 / squares[self.pixels]
        self.response = self.flux * self.changes + share[:, None] * correction[self.pixels]
        self.is_strong = bool(np.isin(index, learnt.floating[learnt.strong]))

    def _estimator(self, weights: Array, covariance: Array) -> tuple[float, Array]:
        """The flux's inverse variance, and how far each other term gives way per unit of flux."""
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

    def aperture_noise(self, order: Array, motion: Array) -> tuple[Array, Array]:
        """What summing the first 1, 2, ... of `order` adds to the PSF flux's variance: noise, and pointing."""
        share = np.maximum(np.cumsum(self.image[order]), 1e-9)
        sums = np.cumsum(self.design[order], axis=0)
        fitted = (sums @ self.covariance * sums).sum(axis=1) + (
            share - sums @ self.give
        ) ** 2 / self.information
        response = np.cumsum(self.response[order], axis=0)
        noise = np.maximum(np.cumsum(1 / self.weights[order]) - fitted, 0)
        return noise / share**2, (response @ motion * response).sum(axis=1) / share**2

    def choose_aperture(self, motion: Array, custom: Array | None) -> None:
        """The brightest pixels, as many as make the least scatter."""
        usable = self.weights > 0
        if custom is None:
            order = np.argsort(-self.image * usable)[: max((usable & (self.image > APERTURE_LIGHT)).sum(), 1)]
        else:
            order = np.searchsorted(self.pixels, custom)
        order = order[usable[order]]
        self.aperture, self.share, self.aperture_variance = order, float(self.image[order].sum()), np.nan
        if len(order):
            noise, pointing = self.aperture_noise(order, motion)
            last = int(np.argmin(noise + DRIFT_PENALTY * pointing)) if custom is None else len(order) - 1
            self.aperture = np.sort(order[: last + 1])
            self.share, self.aperture_variance = float(self.image[self.aperture].sum()), noise[last]


def _stars(solution: "JointSolution", stars: Array, more: Array | None) -> list[_Star]:
    images = zip(*solution.star_images(stars), strict=True)
    more = np.zeros(0, int) if more is None else more
    return [_Star(solution, index, image, more) for index, image in zip(stars, images, strict=True)]


def measure_stars(solution: "JointSolution", indices: Array, custom: Array | None) -> Photometry:
    field, base, learnt = solution.field, solution.baseline, solution.learnt
    stars = _stars(solution, indices, custom)
    for star in stars:
        star.choose_aperture(solution.shape_covariance, custom)
    pixels = np.unique(np.concatenate([star.pixels for star in stars]))
    rows = [(star.pixels, star.weights * star.image) for star in stars]
    rows += [(star.pixels[star.aperture], np.ones(len(star.aperture))) for star in stars]
    columns, values = (np.concatenate(parts) for parts in zip(*rows, strict=True))
    starts = np.r_[0, np.cumsum([len(row[0]) for row in rows])]
    kernels = sparse.csr_array((values, np.searchsorted(pixels, columns), starts), (len(rows), len(pixels)))
    kernels.eliminate_zeros()
    terms = solution.system.terms.at(pixels)
    sums, missing = apply_kernels(
        lambda frames: solution.residual(frames, pixels, terms), base, pixels, kernels
    )

    count, every = len(stars), np.arange(len(field.frames))
    centres = central_pixel(field.shape, solution.scene.x[indices], solution.scene.y[indices])
    background = np.ascontiguousarray(solution.sky(every, centres).T)
    extra_variance = extra_sky_variance(base, background)
    # Where the model fails a frame, its residuals say by how much.
    inflation = np.fmax(learnt.misfit / np.nanmedian(learnt.misfit[learnt.calm]) / 1.5, 1)
    errors, flags = np.empty_like(sums), np.zeros((count, len(every)), np.int32)
    for row, star in enumerate(stars):
        both = [row, count + row]
        lost = missing[np.searchsorted(pixels, star.pixels)]
        sums[both], kept = _fluxes(star, sums[row], sums[count + row], lost, learnt.amplitudes[:SHAPE_TERMS])
        variance = _variances(star, sums[row] - star.flux, extra_variance[row], base.variance_per_flux)
        errors[both] = np.sqrt(variance * inflation / kept)
        flags[row] = (kept[0] < 1 - NOTABLE_LIGHT) * int(TGLCFlags.MASKED_PIXEL)

    leftover = base.mean - solution.scene.sky - solution.scene.starlight
    apertures = [star.pixels[star.aperture] for star in stars]
    cards = {
        "PSFWT": best_psf_weights(
            field.time[learnt.calm], sums[:count, learnt.calm], sums[count:, learnt.calm]
        ),
        # The PSF flux is the best linear estimate, so its covariance with the aperture's is its variance.
        "ERRCORR": np.array([(1 + star.information * star.aperture_variance) ** -0.5 for star in stars]),
        "APSHARE": np.array([star.share for star in stars]),
        "APOFFSET": np.array([leftover[aperture].sum() for aperture in apertures]),
        "PSFOFFS": np.zeros(count),
    }
    return Photometry(
        sums[:count], errors[:count], sums[count:], errors[count:], background, flags, apertures, cards
    )


def _fluxes(
    star: _Star, matched: Array, summed: Array, lost: sparse.csr_array, shape: Array
) -> tuple[Array, Array]:
    """(2, frames) PSF and aperture fluxes, and the share of their usual information that each frame has."""
    fluxes, kept = np.full((2, len(matched)), np.nan), np.ones((2, len(matched)))
    if star.image @ (star.weights > 0) < LEAST_LIGHT:
        return fluxes, kept
    response, changes = star.response[star.aperture].sum(axis=0), star.changes[star.aperture].sum(axis=0)

    def measure(frames: Array | slice, information: float, give: Array, pixels: Array) -> None:
        step = matched[frames] / information
        fluxes[0, frames] = star.flux + star.amplitude[frames] + step
        share = star.image[pixels].sum()
        if star.share > 0 and share > LEAST_LIGHT * star.share:
            residual = summed[frames] - (share - star.design[pixels].sum(axis=0) @ give) * step
            # The light that pointing moves across the aperture's edge stays in, as in any aperture.
            moved = response @ shape[:, frames] - response @ give[:SHAPE_TERMS] * step
            moved += star.is_strong * star.amplitude[frames] * (changes @ shape[:, frames])
            fluxes[1, frames] = fluxes[0, frames] + residual / share + moved / star.share
            kept[1, frames] = (share / star.share) ** 2
        else:
            fluxes[1, frames] = np.nan
        kept[0, frames] = information / star.information

    measure(slice(None), star.information, star.give, star.aperture)
    pixel, frame = np.repeat(np.arange(lost.shape[0]), np.diff(lost.indptr)), lost.indices
    matters = (np.abs(star.image) > APERTURE_LIGHT) | np.isin(np.arange(len(star.image)), star.aperture)
    patterns: dict[bytes, list[int]] = {}
    for index in np.unique(frame[matters[pixel]]):
        patterns.setdefault(pixel[frame == index].tobytes(), []).append(index)
    for pattern, frames in patterns.items():
        gone = np.frombuffer(pattern, pixel.dtype)
        measure(np.array(frames), *star.without(gone), np.setdiff1d(star.aperture, gone, assume_unique=True))
    kept[1] = np.minimum(kept[1], kept[0])
    fluxes[:, kept[0] < LEAST_LIGHT] = np.nan
    return fluxes, np.maximum(kept, 1e-6)


def _variances(star: _Star, change: Array, extra_variance: Array, variance_per_flux: float) -> Array:
    """(2, frames): the quiet variances, grown by the scattered light and by the star's own change."""
    kernels = np.zeros((2, len(star.pixels)))
    kernels[0] = star.weights * (star.image - star.design @ star.give) / star.information
    kernels[1, star.aperture] = 1 / max(star.share, 1e-9)
    squares = kernels**2
    growth = np.outer(squares.sum(axis=1), extra_variance)
    growth += np.outer(squares @ star.image, np.nan_to_num(change) * variance_per_flux)
    quiet = 1 / star.information + np.array([[0], [star.aperture_variance]])
    return np.maximum(quiet + growth, quiet / 4)


def decontaminate(solution: "JointSolution", index: int, pixels: Array) -> Array:
    """(frames, pixels) less the sky and the other stars, as they were in each frame."""
    (star,) = _stars(solution, np.array([index]), pixels)
    base, scene, learnt = solution.baseline, solution.scene, solution.learnt
    every = np.arange(len(base.usable))
    residual = solution.residual(every, star.pixels, solution.system.terms.at(star.pixels), masked=False)
    step = np.nan_to_num(solution.measure(np.array([index]), None).psf[0] - star.flux - star.amplitude)
    shape = learnt.amplitudes[:SHAPE_TERMS]
    chosen = np.searchsorted(star.pixels, pixels)
    leftover = (base.mean - scene.sky - scene.starlight)[pixels]
    # The other terms took up part of the star's signal, and give it back.
    returned = star.design[chosen] @ star.give - star.response[chosen] @ star.give[:SHAPE_TERMS]
    images = residual[chosen] + leftover[:, None] + np.outer(star.image[chosen], star.flux + star.amplitude)
    images += np.outer(returned, step) + star.response[chosen] @ shape
    images += star.is_strong * star.amplitude * (star.changes[chosen] @ shape)
    return images.T.astype(np.float32)
