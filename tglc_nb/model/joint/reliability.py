"""The error bar of each point, and the flags of those that are not well measured."""

import numpy as np
from scipy import sparse

from ...flags import TGLCFlags
from ...instrument import DUTY_CYCLE
from ...statistics import median
from ...types import Array
from .bands import SLOW
from .estimator import Estimator
from .frames import Solved
from .stack import BIN_LENGTH
from .stars import Apertures
from .static_scene import squared_envelopes

USUAL_MISFIT = 1.5  # times the dark frames' median; a frame's errors grow with its misfit beyond this
LEVEL_ERROR = 0.02  # share of a star's mean flux that may lie in a neighbour's image instead
FLARE_LEAK = 2.0  # sigma
MOVER_LEAK = 3.5  # sigma before the asteroid is subtracted, which may leave one of them
DISAGREEMENT = 4.0  # times what the slow errors allow
SPILL_ERROR = 0.3  # share of the light that drift moves out of an aperture which the model may get wrong
GAIN_ERROR = 0.02  # share by which two fluxes may differ on the size of a star's signal
GLOW_LEAK = 1.6  # sigma of half an hour, from the pixels' uneven response to scattered light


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
    inflation = np.fmax(solved.misfit / median(solved.misfit[base.dark]) / USUAL_MISFIT, 1).astype(np.float32)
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


def leak_flags(dark: Estimator, errors: Array, glow: Array) -> Array:
    """(stars, frames): where other light may have moved the flux. `glow` is the scattered light at each star.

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

    half_hour = np.sqrt(model.field.integration / (DUTY_CYCLE * BIN_LENGTH))
    uneven = model.drift.flat_error * np.sqrt(dark.kernels.power(2).sum(axis=1))
    leak = np.maximum(
        (uneven / half_hour / GLOW_LEAK).astype(np.float32)[:, None] * glow,
        flares.take(learnt.bin_of_frame, axis=1),
    )
    return flags | (leak > errors) * np.int32(TGLCFlags.POOR_FIT)


def slow_difference(
    time: Array, psf: Array, aperture: Array, spilt: Array, slow_error: Array
) -> tuple[Array, Array]:
    """The rms by which (stars, frames) fluxes differ over quarter days, and how much is to be expected.

    `spilt` is what drift takes from the aperture by the model, which is no disagreement.
    """
    starts = np.flatnonzero(np.diff(np.floor(time / SLOW), prepend=np.inf))
    difference = aperture - spilt - psf
    seen = np.isfinite(difference)
    counts = np.add.reduceat(seen, starts, axis=1, dtype=np.int32)
    total = np.maximum(counts.sum(axis=1), 1)

    def slow_variance(curves: Array) -> Array:
        means = np.add.reduceat(np.where(seen, curves, 0), starts, axis=1, dtype=float) / np.maximum(
            counts, 1
        )
        means -= ((means * counts).sum(axis=1) / total)[:, None]
        return (means**2 * counts).sum(axis=1) / total

    steps = np.nan_to_num(np.diff(difference, axis=1))
    noise = np.einsum("ij,ij->i", steps, steps) / (2 * total) * np.count_nonzero(counts, axis=1) / total
    expected = (
        noise + slow_error**2 + SPILL_ERROR**2 * slow_variance(spilt) + GAIN_ERROR**2 * slow_variance(psf)
    )
    return np.sqrt(slow_variance(difference)), np.sqrt(expected)
