"""Light curves and decontaminated images from the joint fit."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ....flags import TGLCFlags
from ....types import Array
from ...epsf import SHAPE_TERMS, stamp_matrix
from ...field import central_pixel
from ...solution import LEAST_LIGHT, NOTABLE_LIGHT, Photometry, apply_kernels, extra_sky_variance
from .psf_weight import best_psf_weights
from .star import APERTURE_LIGHT, LocalStar

if TYPE_CHECKING:
    from .solution import Format1Solution

FLARE_LEAK = 2.0  # sigma


def measure_stars(solution: "Format1Solution", indices: Array, custom: Array | None) -> Photometry:
    field, base, learnt = solution.field, solution.baseline, solution.learnt
    stars = LocalStar.several(solution, indices, custom)
    for star in stars:
        star.choose_aperture(custom)
    pixels = np.unique(np.concatenate([star.pixels for star in stars]))
    rows = [(star.pixels, star.weights * star.image) for star in stars]
    rows += [(star.pixels[star.aperture], np.ones(len(star.aperture))) for star in stars]
    kernels = _rows(rows, field.pixel_count)[:, pixels]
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
        flags[row] = ((kept[0] < 1 - NOTABLE_LIGHT) | (kept[1] < kept[0])) * int(TGLCFlags.MASKED_PIXEL)

    _flag_flare_leaks(solution, indices, stars, errors[:count], flags)
    leftover = base.mean - solution.scene.sky - solution.scene.starlight
    apertures = [star.pixels[star.aperture] for star in stars]
    cards = {
        "PSFWT": best_psf_weights(
            field.time[learnt.calm], sums[:count, learnt.calm], sums[count:, learnt.calm]
        ),
        "ERRCORR": np.array([star.correlation for star in stars]),
        "APSHARE": np.array([star.share for star in stars]),
        "APOFFSET": np.array([leftover[aperture].sum() for aperture in apertures]),
        "APGAIN": np.ones(count),
    }
    return Photometry(
        sums[:count], errors[:count], sums[count:], errors[count:], background, flags, apertures, cards
    )


def _fluxes(
    star: LocalStar, matched: Array, summed: Array, lost: sparse.csr_array, shape: Array
) -> tuple[Array, Array]:
    """(2, frames) PSF and aperture fluxes, and the share of their usual information that each frame has."""
    fluxes, kept = np.full((2, len(matched)), np.nan), np.ones((2, len(matched)))
    if star.image @ (star.weights > 0) < LEAST_LIGHT:
        return fluxes, kept
    response, changes = star.response[star.aperture].sum(axis=0), star.second_order[star.aperture].sum(axis=0)

    def measure(frames: Array | slice, information: float, give: Array, pixels: Array) -> None:
        step = matched[frames] / information
        fluxes[0, frames] = star.flux + star.amplitude[frames] + step
        share = star.image[pixels].sum()
        if star.share > 0 and share > LEAST_LIGHT * star.share:
            residual = summed[frames] - (share - star.design[pixels].sum(axis=0) @ give) * step
            # The light that pointing moves across the aperture's edge stays in, as in any aperture.
            moved = response @ shape[:, frames] - response @ give[:SHAPE_TERMS] * step
            moved += star.amplitude[frames] * (changes @ shape[:, frames])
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


def _flag_flare_leaks(
    solution: "Format1Solution", indices: Array, stars: list[LocalStar], errors: Array, flags: Array
) -> None:
    """A neighbour's flare that was too small to make it float still leaks into that one frame."""
    flaring, frames, flux = solution.learnt.flares
    if not len(flux):
        return
    sources, source_of = np.unique(flaring.astype(int), return_inverse=True)
    images = stamp_matrix(*solution.star_images(sources)[:2], solution.field.pixel_count)
    kernels = _rows([(star.pixels, star.kernel) for star in stars], solution.field.pixel_count)
    leaks = sparse.csr_array(kernels @ images.T)[:, source_of].tocoo()
    frame = frames.astype(int)[leaks.col]
    spoiled = np.abs(leaks.data * flux[leaks.col]) > FLARE_LEAK * errors[leaks.row, frame]
    spoiled &= flaring[leaks.col] != indices[leaks.row]
    flags[leaks.row[spoiled], frame[spoiled]] |= int(TGLCFlags.POOR_FIT)


def _rows(rows: list[tuple[Array, Array]], width: int) -> sparse.csr_array:
    columns, values = (np.concatenate(parts) for parts in zip(*rows, strict=True))
    starts = np.r_[0, np.cumsum([len(row[0]) for row in rows])]
    matrix = sparse.csr_array((values, columns, starts), (len(rows), width))
    matrix.eliminate_zeros()
    return matrix


def _variances(star: LocalStar, change: Array, extra_variance: Array, variance_per_flux: float) -> Array:
    """(2, frames): the quiet variances, grown by scattered light and by the stars' changes."""
    kernels = np.zeros((2, len(star.pixels)))
    kernels[0] = star.kernel
    kernels[1, star.aperture] = 1 / max(star.share, 1e-9)
    squares = kernels**2
    growth = np.outer(squares.sum(axis=1), extra_variance)
    growth += np.outer(squares @ star.image, np.nan_to_num(change) * variance_per_flux)
    growth += star.neighbour_variance(squares)
    quiet = star.variance[:, None]
    return np.maximum(quiet + growth, quiet / 4)


def decontaminate(solution: "Format1Solution", index: int, pixels: Array) -> Array:
    """(frames, pixels) less the sky and the other stars, as they were in each frame."""
    (star,) = LocalStar.several(solution, np.array([index]), pixels)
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
    images += star.amplitude * (star.second_order[chosen] @ shape)
    return images.T.astype(np.float32)
