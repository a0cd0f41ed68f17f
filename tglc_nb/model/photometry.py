"""What both methods add to their fluxes: flags, blends, contamination and saturated stars."""

from typing import Any

import numpy as np
from scipy import ndimage

from ..flags import TGLCFlags
from ..instrument import FULL_WELL
from ..statistics import median, robust_sigma
from ..types import Array
from .field import at_pixels, box_pixels, central_pixel, nearest_pixel
from .solution import Photometry, Solution, extra_sky_variance, poor_frames

STRAY_LIGHT_SIGMA = 5.0
EDGE = 2  # pixels
BLEND_DISTANCE = 0.25  # pixels, about 5 arcsec
BLEND_FLUX = 0.1  # of the star's own; a fainter companion counts only as contamination
SHAPE_AMBIGUITY = 0.005  # of one minus the squared correlation of two images: no ePSF is better than this


def finish(
    solution: Solution, stars: Array, result: Photometry, *, psf_at_edges: bool, custom: bool
) -> Array:
    """Complete `result` in place. Returns the star that each is blended with, or -1."""
    field, base = solution.field, solution.baseline
    x, y, (rows, columns) = field.x[stars], field.y[stars], field.shape
    column, row = nearest_pixel(x), nearest_pixel(y)
    near_edge = (np.minimum(column, columns - 1 - column) <= EDGE) | (np.minimum(row, rows - 1 - row) <= EDGE)
    if not psf_at_edges:
        result.psf[near_edge] = np.nan

    core = box_pixels(field.shape, x, y, (3, 3))
    saturated: Any = at_pixels(base.saturated, core).any(axis=1)
    bad: Any = at_pixels(~base.valid & ~base.saturated, core).any(axis=1)
    centres = central_pixel(field.shape, x, y)
    for index in np.flatnonzero(base.saturated[centres] & (field.flux[stars] > FULL_WELL / 2)).tolist():
        _sum_bleed(solution, stars[index], result, index, result.apertures[index] if custom else None)

    stamps, pixels, flux = solution.star_images(stars)
    in_core = (pixels[:, None] == core[:, :, None]).any(axis=1) & (pixels >= 0)
    own = flux * (stamps * in_core).sum(axis=1)
    others = np.maximum(at_pixels(solution.starlight, core).sum(axis=1) - own, 0)
    partners = _widen_blends(solution, stars, result)

    has_psf, has_aperture = np.isfinite(result.psf).any(axis=1), np.isfinite(result.aperture).any(axis=1)
    weight = np.where(has_psf, np.where(has_aperture, result.cards["PSFWT"], 1), 0)
    result.cards |= {
        "PSFWT": weight,
        "NEAREDGE": near_edge,
        "SATURATE": saturated,
        "CONTRATI": others / np.where(own > 0, own, np.nan),
        "RAWFLUX": base.mean[centres],
    }
    result.psf_error[np.isnan(result.psf)] = np.nan
    result.aperture_error[np.isnan(result.aperture)] = np.nan
    lost = (np.isnan(result.psf) & (weight > 0)[:, None]) | (
        np.isnan(result.aperture) & (weight < 1)[:, None]
    )
    sky = result.background
    stray = np.abs(sky - median(sky)[:, None]) > STRAY_LIGHT_SIGMA * robust_sigma(sky)[:, None]
    for flag, where in (
        (TGLCFlags.STRAY_LIGHT, stray),
        (TGLCFlags.NO_DATA, lost),
        (TGLCFlags.POOR_FIT, poor_frames(solution.misfit, base)),
        (TGLCFlags.SATURATED, saturated[:, None]),
        (TGLCFlags.BAD_PIXELS, bad[:, None]),
    ):
        result.flags |= where * np.int32(flag)
    return partners


def _sum_bleed(solution: Solution, star: int, result: Photometry, row: int, custom: Array | None) -> None:
    """Bleeding moves charge but keeps it, so the sum over the whole bleed is the star's flux."""
    field, base = solution.field, solution.baseline
    labels, _ = ndimage.label(base.saturated.reshape(field.shape), np.ones((3, 3)))
    bleed = labels == labels.ravel()[central_pixel(field.shape, field.x[star], field.y[star])]
    usable = base.valid | base.saturated
    pixels = np.flatnonzero(ndimage.binary_dilation(bleed, np.ones((5, 5))).ravel() & usable)
    if custom is not None:
        pixels = np.union1d(custom, np.flatnonzero(bleed))
    result.psf[row] = result.aperture[row] = np.nan
    rivals = bleed.ravel()[central_pixel(field.shape, field.x, field.y)] & (field.flux > FULL_WELL / 2)
    if bleed[[0, -1]].any() or rivals.sum() > 1:
        return  # charge has left the cutout, or is mixed with another star's
    stamps, stamp_pixels, _ = solution.star_images(np.array([star]))
    share = float(1 - stamps[~np.isin(stamp_pixels, pixels)].sum() / stamps.sum())
    total = solution.decontaminate(star, pixels).sum(axis=1, dtype=float)
    variance = base.variance[pixels].sum() + len(pixels) * extra_sky_variance(base, result.background[row])
    result.aperture[row], result.aperture_error[row] = total / share, np.sqrt(variance) / share
    result.apertures[row] = pixels
    for card, value in (("APSHARE", share), ("APGAIN", 1), ("APOFFSET", 0)):
        result.cards[card][row] = value


def _widen_blends(solution: Solution, stars: Array, result: Photometry) -> Array:
    """Find each star's unresolved companion, and add to its errors what may be the companion's.

    That is variation at the level of the noise, and as much of any stronger signal as the
    frames cannot place on one star rather than the other.
    """
    field, base = solution.field, solution.baseline
    partners = np.full(len(stars), -1)
    around = field.tree.query_ball_point(field.tree.data[stars], BLEND_DISTANCE)
    for row, star in enumerate(stars):
        if len(around[row]) == 1:
            continue
        close = np.array([other for other in around[row] if other != star])
        close = close[(field.flux[close] >= BLEND_FLUX * field.flux[star]) | (field.flux[close] == 0)]
        if not len(close):
            continue
        partners[row] = partner = close[np.argmax(field.flux[close])]
        curve, error = result.psf[row, base.dark], result.psf_error[row, base.dark]
        if np.isfinite(curve).sum() == 0:
            continue
        noise = float(np.nanmedian(error)) ** 2
        signal = max(float(np.nanvar(curve)) - noise, 0)
        evidence = (
            len(curve) * signal / noise * max(_distinctness(solution, star, partner) - SHAPE_AMBIGUITY, 0)
        )
        possible = min(signal, field.flux[partner] ** 2) if field.flux[partner] else signal
        extra = noise + possible / (1 + (evidence / 25) ** 2)
        before = noise, float(np.nanmedian(result.aperture_error[row, base.dark])) ** 2
        covariance = result.cards["ERRCORR"][row] * np.sqrt(np.prod(before))
        result.cards["ERRCORR"][row] = (covariance + extra) / np.sqrt(np.prod(np.add(before, extra)))
        for errors in (result.psf_error, result.aperture_error):
            errors[row] = np.sqrt(errors[row] ** 2 + extra)
    return partners


def _distinctness(solution: Solution, first: int, second: int) -> float:
    """One minus the squared correlation of two stars' images."""
    stamps, pixels, _ = solution.star_images(np.array([first, second]))
    stamps = stamps * np.sqrt(at_pixels(solution.baseline.weights, pixels))
    _, here, there = np.intersect1d(pixels[0], pixels[1], return_indices=True)
    return float(1 - (stamps[0, here] @ stamps[1, there]) ** 2 / np.prod((stamps**2).sum(axis=1)))
