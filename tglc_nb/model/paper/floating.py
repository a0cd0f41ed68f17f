"""The paper's photometry with neighbours that float under a Gaussian prior (its section 4.1).

The neighbours are marginalised: their priors become a covariance of the star's pixels, and
one eigendecomposition of it serves every width of the prior.
"""

from dataclasses import replace

import numpy as np

from ...types import Array
from ..epsf import stamp_matrix
from ..solution import LEAST_LIGHT, Photometry, extra_sky_variance
from .photometry import anchor
from .solution import PaperSolution


def measure_with_priors(
    solution: PaperSolution, star: int, priors: Array, custom: Array | None
) -> Photometry:
    """One row for each prior: the width of every neighbour's prior, as a share of its flux."""
    field, base = solution.field, solution.baseline
    held = solution.measure(np.array([star]), custom)
    fixed = _repeated(held, len(priors))
    if np.isnan(held.psf).all():
        return fixed
    reach = solution.grid.size
    near = np.flatnonzero(
        (np.abs(field.x - field.x[star]) < reach) & (np.abs(field.y - field.y[star]) < reach)
    )
    stamps, stamp_pixels, flux = solution.star_images(near)
    own_pixels = stamp_pixels[near == star][0]
    pixels = np.union1d(own_pixels[own_pixels >= 0], held.apertures[0])
    pixels = pixels[base.valid[pixels]]
    images = stamp_matrix(stamps, stamp_pixels, field.pixel_count)[:, pixels].toarray()
    own, neighbours = images[near == star][0], (images * flux[:, None])[near != star]
    inside, variance = np.isin(pixels, held.apertures[0]), base.variance[pixels]

    change = solution.change(np.arange(len(field.frames)), pixels, solution.design_at(pixels))
    present = np.isfinite(change)
    widths = np.r_[0, priors]
    usual = _kernels(own, neighbours, variance, inside, widths)
    sums = usual @ np.nan_to_num(change)
    noise = np.repeat((usual**2 @ variance)[..., None], change.shape[1], axis=-1)
    patchy = np.flatnonzero(~present.all(axis=0) & np.isfinite(held.psf[0] + held.aperture[0]))
    patterns, pattern_of = np.unique(present[:, patchy], axis=1, return_inverse=True)
    for index, seen in enumerate(patterns.T):
        frames = patchy[pattern_of.ravel() == index]
        if own[seen & inside].sum() > LEAST_LIGHT * own[inside].sum():
            kernels = _kernels(own[seen], neighbours[:, seen], variance[seen], inside[seen], widths)
            sums[..., frames] = kernels @ change[seen][:, frames]
            noise[..., frames] = (kernels**2 @ variance[seen])[..., None]

    # Only the effect of floating is added, so the curves of fixed neighbours are the limit of a narrow prior.
    noise += (usual**2).sum(axis=-1)[..., None] * extra_sky_variance(base, held.background[0])
    gains = np.stack([held.cards["PSFGAIN"], held.cards["APGAIN"]])
    curves = np.stack([held.psf, held.aperture]) + (sums[:, 1:] - sums[:, :1]) / gains[:, :, None]
    errors = np.stack([held.psf_error, held.aperture_error]) * np.sqrt(noise[:, 1:] / noise[:, :1])
    level = np.full(len(priors), field.flux[star])
    shifts = [anchor(rows, level, np.zeros(len(priors)), solution) for rows in curves]
    spread = usual[:, 1:] * np.sqrt(variance)
    spread /= np.linalg.norm(spread, axis=-1, keepdims=True)
    cards = fixed.cards | {
        "PRIOR": np.asarray(priors, float),
        "ERRCORR": (spread[0] * spread[1]).sum(axis=-1),
        "PSFOFFS": fixed.cards["PSFOFFS"] + shifts[0] * gains[0],
        "APOFFSET": fixed.cards["APOFFSET"] + shifts[1] * gains[1] * fixed.cards["APSHARE"],
    }
    return replace(
        fixed, psf=curves[0], psf_error=errors[0], aperture=curves[1], aperture_error=errors[1], cards=cards
    )


def _kernels(own: Array, neighbours: Array, variance: Array, inside: Array, priors: Array) -> Array:
    """(2, priors, pixels): the PSF and the aperture kernel, each giving 1 for the unit star."""
    sigma = np.sqrt(variance)
    whitened = neighbours / sigma
    eigenvalues, vectors = np.linalg.eigh(whitened.T @ whitened)
    damping = 1 / (1 + np.outer(priors**2, np.maximum(eigenvalues, 0)))

    def inverse_covariance_times(image: Array) -> Array:
        return (damping * (image / sigma @ vectors)) @ vectors.T / sigma

    psf = inverse_covariance_times(own)
    psf /= (psf @ own)[:, None]
    # The aperture sums the fitted star and the residual that it and the neighbours leave.
    residual_sum = inverse_covariance_times(inside * variance) / own[inside].sum()
    return np.stack([psf, psf + residual_sum - (residual_sum @ own)[:, None] * psf])


def _repeated(one: Photometry, count: int) -> Photometry:
    arrays = (one.psf, one.psf_error, one.aperture, one.aperture_error, one.background, one.flags)
    psf, psf_error, aperture, aperture_error, background, flags = (
        np.repeat(a, count, axis=0) for a in arrays
    )
    cards = {key: np.repeat(values, count) for key, values in one.cards.items()}
    return Photometry(
        psf, psf_error, aperture, aperture_error, background, flags, one.apertures * count, cards
    )
