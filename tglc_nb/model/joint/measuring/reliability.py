"""The error bar of each point, and the flags of those that are not well measured."""

import numpy as np
from scipy import sparse

from ....flags import TGLCFlags
from ....statistics import median
from ....types import Array
from ..linear.system import scale_pixels
from ..static.scene import squared_envelopes
from .estimator import Estimator
from .frames import Solved
from .stars import Apertures, Stars

USUAL_MISFIT = 1.5  # times the dark frames' median; a frame's errors grow with its misfit beyond this
LEVEL_ERROR = 0.02  # share of a star's mean flux that may lie in a neighbour's image instead
FLARE_LEAK = 2.0  # sigma
MOVER_LEAK = 3.5  # sigma before the asteroid is subtracted, which may leave one of them
IMAGE_ERROR = 0.1  # share of a star's light in one pixel
ODD_MISFIT = 2.5  # a star's own pixels may have this reduced chi-square by chance
ODD_GROWTH = 2.0  # such residuals are not independent, and average down less than noise


def error_bars(
    dark: Estimator, apertures: Apertures, solved: Solved, variance: Array, change: Array, extra: Array
) -> Array:
    """(2, stars, frames): the `variance` that each frame's regime gives, made true of that frame, as errors.

    `change` is the stars' own, and `extra` the variance that scattered light adds to a pixel at each.
    """
    model, stars = dark.stars.model, dark.stars
    base, squares = model.baseline, dark.kernels.power(2)
    expected = np.array([regime.extra_variance for regime in model.regimes])[model.regime_of_frame]
    extra = extra - (expected * model.learnt.frames_per_bin).astype(np.float32)
    on_sky = squares.sum(axis=1), np.array([len(pixels) for pixels in apertures.pixels]) / apertures.share**2
    on_star = squares.multiply(stars.matrix).sum(axis=1), 1 / apertures.share
    leaked = _neighbour_variance(dark, solved)
    usual = USUAL_MISFIT * (median(solved.misfit[base.dark]) or 1)  # one frame is its own mean, and has none
    inflation = np.fmax(solved.misfit / usual, 1).astype(np.float32)
    for part, sky, star in zip(variance, on_sky, on_star, strict=True):
        growth = sky.astype(np.float32)[:, None] * extra
        growth += (star * base.variance_per_flux).astype(np.float32)[:, None] * change
        part += np.fmax(growth, -0.75 * part, out=growth)
        part += leaked
        part *= inflation
    return np.sqrt(variance, out=variance)


def _neighbour_variance(dark: Estimator, solved: Solved) -> Array:
    """(stars, frames): what errors in the variable neighbours' images let in of their changes."""
    model, stars = dark.stars.model, dark.stars
    scene, others = model.images.scene, model.basis.stars
    shape = dark.kernels.power(2) @ squared_envelopes(others).T * (scene.shape_error / 2) ** 2
    # Where two images overlap, some of the star's light may have been counted into the neighbour's.
    mixed = (dark.weighted @ others.T).tocoo()
    size = dark.alone[mixed.row] * (others.multiply(others) @ dark.system.weights)[mixed.col]
    ratio = np.abs(stars.flux[mixed.row]) / np.maximum(scene.flux[model.learnt.floating[mixed.col]], 1)
    mixed.data = mixed.data**2 / size * (LEVEL_ERROR * np.minimum(ratio, 1)) ** 2
    doubt = (shape + mixed).tocoo()
    doubt.data *= doubt.col != stars.floating[doubt.row]
    used = np.unique(doubt.col)
    first = np.array([system.terms.dense.shape[1] for system in model.systems])[model.regime_of_frame]
    changes = np.take_along_axis(solved.amplitudes, first + used[:, None], axis=0)
    return sparse.csr_array(doubt, dtype=np.float32)[:, used] @ changes**2


def leak_flags(dark: Estimator, errors: Array) -> Array:
    """(stars, frames): where other light may have moved the flux.

    Nothing here depends on the star's own flux, but for the size of its error bar.
    """
    model, learnt = dark.stars.model, dark.stars.model.learnt
    per_bin = np.float32(np.sqrt(learnt.frames_per_bin))
    passing = np.abs((dark.kernels @ model.known.movers).toarray()) * (per_bin / MOVER_LEAK)
    flags = (passing.take(learnt.bin_of_frame, axis=1) > errors) * np.int32(TGLCFlags.ASTEROID)

    # A neighbour's flare that was too small to make it float still leaks into that one bin.
    flaring, bins = learnt.flares[:2].astype(int)
    sources, source_of = np.unique(flaring, return_inverse=True)
    leaks = sparse.csr_array(dark.kernels @ model.images.matrix(sources).T)[:, source_of].tocoo()
    size = np.abs(leaks.data * learnt.flares[2, leaks.col]) * (
        flaring[leaks.col] != dark.stars.index[leaks.row]
    )
    flares = np.zeros_like(passing)
    np.add.at(flares, (leaks.row, bins[leaks.col]), size * per_bin / FLARE_LEAK)

    return flags | (flares.take(learnt.bin_of_frame, axis=1) > errors) * np.int32(TGLCFlags.POOR_FIT)


def glow_variance(dark: Estimator, glow: Array) -> Array:
    """(stars, frames): from the pixels' uneven response to the `glow`, the scattered light at each star.

    The part of it that has a star's shape cannot be told from that star's own change.
    """
    uneven = dark.stars.model.drift.flat_error**2 * dark.kernels.power(2).sum(axis=1)
    return uneven.astype(np.float32)[:, None] * glow**2


def odd_frame_variance(stars: Stars, left: Array, pixels: Array, step: Array, errors: Array) -> Array:
    """(stars, frames): variance to add to `errors` where the model leaves too much in a star's pixels.

    `left` is the (pixels, frames) residual, which still has the `step` of each star that is held.
    """
    images = stars.matrix[:, pixels]
    weights = stars.model.learnt.weights[pixels] / stars.model.learnt.frames_per_bin
    near = scale_pixels(abs(images), weights > 0)
    near = scale_pixels(
        sparse.csr_array(near.multiply(1 / np.maximum(near.sum(axis=1), 1e-9)[:, None])), weights
    )
    own = near.multiply(images.power(2)).sum(axis=1)[:, None] * step**2
    # The mean of (left - step a)² over the variance, less what errors in the image a explain.
    misfit = near @ left**2 - 2 * step * (near.multiply(images) @ left) + own * (1 - IMAGE_ERROR**2)
    return ODD_GROWTH * errors**2 * np.maximum(misfit - ODD_MISFIT, 0)
