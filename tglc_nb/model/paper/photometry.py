"""PSF and aperture photometry on the residual of the paper's fit (Han & Brandt 2023, section 4)."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ...flags import TGLCFlags
from ...statistics import median
from ...types import Array
from ..baseline import good_frames
from ..epsf import stamp_matrix
from ..field import at_pixels, box_pixels, central_pixel
from ..solution import LEAST_LIGHT, NOTABLE_LIGHT, Photometry, apply_kernels, extra_sky_variance

if TYPE_CHECKING:
    from .solution import PaperSolution

PAPER_PSF_WEIGHT = 0.4  # Han & Brandt (2023), section 5
MOST_RESTORED = 0.5  # share of a star's signal; what the ePSF absorbs beyond it cannot be told well enough


def default_apertures(solution: "PaperSolution", stars: Array, custom: Array | None) -> Array:
    """(stars, pixels): the 3 x 3 boxes or the custom aperture, with -1 for pixels that cannot be used."""
    field = solution.field
    if custom is None:
        pixels = box_pixels(field.shape, field.x[stars], field.y[stars], (3, 3))
    else:
        pixels = np.tile(custom, (len(stars), 1))
    return np.where(at_pixels(solution.baseline.valid, pixels), pixels, -1)


def measure_stars(solution: "PaperSolution", stars: Array, custom: Array | None) -> Photometry:
    """All stars and frames at once: both fluxes are fixed linear sums of the residual."""
    field, base, grid = solution.field, solution.baseline, solution.grid
    count, x, y = len(stars), field.x[stars], field.y[stars]
    stamps, stamp_pixels, flux = solution.star_images(stars)
    apertures = default_apertures(solution, stars, custom)
    matched = stamps * at_pixels(base.weights, stamp_pixels)
    summed = (stamp_pixels[:, :, None] == apertures[:, None, :]).any(axis=2) & (stamp_pixels >= 0)
    pixels = np.unique(np.r_[stamp_pixels[stamp_pixels >= 0], apertures[apertures >= 0]])

    # Rows: every star's PSF kernel, then every star's aperture. Each gives 1 for the unit star.
    on_stamp = np.vstack([matched, summed])
    response = (on_stamp * np.tile(stamps, (2, 1))).sum(axis=1)
    seen = np.tile((stamps * at_pixels(base.valid, stamp_pixels)).sum(axis=1), 2) > LEAST_LIGHT
    scale = np.where(seen & (response > 0), 1 / np.maximum(response, 1e-30), np.nan)
    rows = [stamp_matrix(matched, stamp_pixels, field.pixel_count)]
    rows.append(stamp_matrix(np.ones(apertures.shape), apertures, field.pixel_count))
    kernels = sparse.csr_array(sparse.vstack(rows).tocsr()[:, pixels].multiply(np.nan_to_num(scale)[:, None]))
    own = stamp_matrix(stamps, stamp_pixels, field.pixel_count)[:, pixels]
    own = sparse.csr_array(sparse.vstack([own, own]))

    design = solution.design_at(pixels)
    sums, missing = apply_kernels(
        lambda frames: solution.change(frames, pixels, design), base, pixels, kernels
    )
    kept = 1 - (kernels.multiply(own).astype(np.float32) @ missing).toarray()
    kept[kept < LEAST_LIGHT] = np.nan
    nodes = grid.node_response(on_stamp * scale[:, None], np.tile(x, 2), np.tile(y, 2))
    frame_response = nodes.astype(np.float32) @ solution.coefficients[:, : grid.nodes].T
    curves = sums / kept
    curves[:count] = flux[:, None] + curves[:count] / frame_response[:count]
    curves[count:] += flux[:, None] * frame_response[count:]
    # Each frame's ePSF is fitted to this star too, and takes up a known share of its change.
    variance, covariance, absorbed = _noise(
        solution, kernels, own, pixels, design, flux[:, None] * nodes[count:]
    )
    level, gain = np.tile(flux, 2), 1 - np.clip(absorbed, 0, MOST_RESTORED)
    curves = (level[:, None] + (curves - level[:, None]) / gain[:, None]).astype(np.float32)
    offsets = anchor(curves, level, kernels @ solution.static_residual[pixels] / gain, solution)
    offsets = gain * offsets + (1 - gain) * level

    background = solution.sky(np.arange(len(field.frames)), central_pixel(field.shape, x, y)).T
    light = np.nan_to_num(curves - level[:, None]) * base.variance_per_flux
    squared = kernels.multiply(kernels)
    error = variance[:, None].astype(np.float32) + light * squared.multiply(own).sum(axis=1)[:, None]
    error += np.tile(extra_sky_variance(base, background), (2, 1)) * squared.sum(axis=1)[:, None]
    error = np.sqrt(np.maximum(error, variance[:, None] / 4) / (kept * gain[:, None] ** 2), dtype=np.float32)
    masked = kept[:count] < 1 - NOTABLE_LIGHT
    cards = {
        "PSFWT": np.full(count, PAPER_PSF_WEIGHT),
        "ERRCORR": covariance / np.sqrt(np.maximum(variance[:count] * variance[count:], 1e-30)),
        "APSHARE": response[count:],
        "APOFFSET": offsets[count:] * response[count:],
        "PSFOFFS": offsets[:count],
        "PSFGAIN": gain[:count],
        "APGAIN": gain[count:],
        "ABSORBED": np.maximum(absorbed[:count], absorbed[count:]),
    }
    flags = (masked * int(TGLCFlags.MASKED_PIXEL)).astype(np.int32)
    used = [row[row >= 0] for row in apertures]
    return Photometry(
        curves[:count], error[:count], curves[count:], error[count:], background, flags, used, cards
    )


def anchor(curves: Array, flux: Array, static: Array, solution: "PaperSolution") -> Array:
    """Shift each curve's median to the catalogue's flux, in place, and return what was taken off.

    The curves lack `static`, their share of the static residual. Sources of unknown flux get it back.
    """
    level = median(curves[:, good_frames(solution.field, solution.baseline.usable)])
    shift = np.where(flux > 0, level - flux, -static)
    curves -= shift[:, None].astype(curves.dtype)
    return shift + static


def _noise(
    solution: "PaperSolution",
    kernels: sparse.csr_array,
    own: sparse.csr_array,
    pixels: Array,
    design: Array,
    added_back: Array,
) -> tuple[Array, Array, Array]:
    """Variances, PSF-aperture covariances, and the share of a star's own signal that the ePSF takes up.

    The frame's ePSF and sky are fitted to the same pixels, so their noise is part of each sum's.
    An aperture subtracts only the others: `added_back` is its star's own part of the design.
    """
    variance, weights = solution.baseline.variance[pixels], solution.quiet_weights[pixels]
    terms = np.ascontiguousarray(design.T)
    through_model = (kernels.astype(np.float32) @ terms).astype(float)
    through_model[-len(added_back) :, : added_back.shape[1]] -= added_back
    pulled = through_model @ solution.inverse_normal
    spread = through_model @ solution.coefficient_covariance
    noisy = sparse.csr_array(kernels.multiply(variance))
    shared = noisy.multiply(weights).astype(np.float32) @ terms

    def covariance(first: slice, second: slice) -> Array:
        direct = noisy[first].multiply(kernels[second]).sum(axis=1)
        model = spread[first] * through_model[second] - shared[first] * pulled[second]
        return direct + (model - pulled[first] * shared[second]).sum(axis=1)

    count, every = kernels.shape[0] // 2, slice(None)
    absorbed = (pulled * (own.multiply(weights).astype(np.float32) @ terms)).sum(axis=1)
    return np.maximum(covariance(every, every), 0), covariance(slice(count), slice(count, None)), absorbed
