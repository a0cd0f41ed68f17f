"""The sky: smooth terms, and the columns that the CCD's reflective straps brighten."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import legendre
from scipy import ndimage

from ..instrument import LEADING_COLUMNS, STRAP_COLUMNS
from ..statistics import median, quantile, robust_sigma, student_weights
from ..types import Array
from .linear import normal_equations

TYPICAL_STRAP = 0.02  # share of the sky
STRAP_SPREAD, SPILL_SPREAD = 0.4, 0.25  # of the median strap: how straps differ, and the columns beside them
HALO = 0.003  # share of a star's peak that its far wings may add to the rough model
LEAST_PEAK = 0.2  # share of the sky
DIFFUSE_SIZE = 5  # pixels; a median over this box is blind to one star


def smooth_terms(shape: tuple[int, int], degree: int) -> Array:
    """(terms, pixels): Legendre polynomials up to a total degree, lowest first."""
    along_y, along_x = (legendre.legvander(np.linspace(-1, 1, n), degree).T for n in shape)
    terms = [
        np.outer(along_y[i], along_x[total - i]) for total in range(degree + 1) for i in range(total + 1)
    ]
    return np.reshape(terms, (len(terms), -1))


def strap_terms(shape: tuple[int, int], straps: Array) -> Array:
    """(3, pixels): a plane times the straps, scaled to a peak of one."""
    return smooth_terms(shape, 1) * np.tile(straps / (np.abs(straps).max() or 1), shape[0])


def sky_degree(shape: tuple[int, int]) -> int:
    """The degree whose terms are all much wider than a star."""
    return int(np.clip(1 + min(shape) // 18, 1, 6))


def point_sources(image: Array, starlight: Array) -> tuple[Array, Array, Array]:
    """The x, y and height of an `image`'s clear peaks that are far brighter than the rough `starlight`."""
    sky = quantile(image.ravel(), 0.25)
    light = np.pad(np.maximum(np.nan_to_num(image - sky), 0), 1, mode="edge")
    inner = light[1:-1, 1:-1]
    clear = (inner > LEAST_PEAK * abs(sky)) & (inner > 2 * starlight)
    row, column = np.nonzero(clear & (inner == ndimage.maximum_filter(inner, 3)))
    boxes = sliding_window_view(light, (3, 3))[row, column]
    offsets = (np.diff(boxes.sum(axis=axis)[:, ::2])[:, 0] / boxes.sum(axis=(1, 2)) for axis in (1, 2))
    return column + next(offsets), row + next(offsets), (inner - starlight)[row, column]


def diffuse_light(image: Array, starlight: Array) -> Array:
    """Light that is neither the catalogue's stars nor a smooth sky: galaxies, nebulae and halos.

    `image` is NaN where masked, and `starlight` is only a rough model.
    """
    residual = image - starlight
    residual = np.where(np.isnan(residual), median(residual.ravel()), residual)
    local = ndimage.median_filter(residual, DIFFUSE_SIZE, mode="reflect").ravel()
    wings = ndimage.median_filter(starlight, DIFFUSE_SIZE) + HALO * ndimage.maximum_filter(starlight, 13)
    terms, dark = (
        smooth_terms(image.shape, min(sky_degree(image.shape), 2)),
        wings.ravel() <= np.median(wings),
    )
    plain = dark & (local <= np.median(local[dark]))
    for _ in range(4):
        excess = local - np.linalg.lstsq(terms.T[plain], local[plain], rcond=None)[0] @ terms
        scatter = max(float(robust_sigma(excess[plain])), 0.005 * abs(np.median(local)), 0.01)
        plain = dark & (excess <= max(2 * scatter, np.median(excess[plain])))
    excess = excess.reshape(image.shape)
    # Faint outskirts count where they adjoin light that is beyond doubt.
    certain, likely = excess > 6 * scatter + 3 * wings, excess > 2 * scatter
    found = ndimage.binary_dilation(certain, np.ones((3, 3)), iterations=DIFFUSE_SIZE, mask=likely)
    return ndimage.gaussian_filter(found * excess, 0.7).ravel()


def listed_straps(first_column: int, width: int) -> Array:
    """Which of a cutout's columns lie over a strap; `first_column` counts in the FFI, from 1."""
    return np.isin(first_column - LEADING_COLUMNS + np.arange(width), STRAP_COLUMNS)


def strap_profile(relative: Array, error: Array, listed: Array | None) -> tuple[Array, float]:
    """Each column's share of extra sky, and its typical error.

    `relative` is an image of residual over sky, NaN where masked. Without a list, straps are searched for.
    """
    found = np.zeros(relative.shape[1], bool) if listed is None else listed
    for _ in range(4 if listed is None else 1):
        beside = (np.convolve(found, np.ones(3))[1:-1] > 0) & ~found
        measured, uncertainty = _column_means(relative - _between(relative, error, ~found & ~beside), error)
        if listed is None:
            measured -= np.median(measured[~found]) if not found.all() else 0
            found = measured > np.maximum(4 * uncertainty, 0.4 * TYPICAL_STRAP)
    beside = (np.convolve(found, np.ones(3))[1:-1] > 0) & ~found
    strength = max(float(np.median(measured[found])), TYPICAL_STRAP / 4) if found.any() else 0.0
    # A strap reflects a little light into the next column. Noisy columns keep these expectations.
    spread = strength * (STRAP_SPREAD * found + SPILL_SPREAD * beside)
    information = (spread[beside] ** 2 + uncertainty[beside] ** 2) ** -1.0
    spill = information @ measured[beside] / (information.sum() + (SPILL_SPREAD * strength + 1e-9) ** -2)
    expected = strength * found + max(spill, 0) * beside
    profile = expected + (measured - expected) * spread**2 / (spread**2 + uncertainty**2)
    return profile, float(np.median(uncertainty))


def _between(relative: Array, error: Array, plain: Array) -> Array:
    """The smooth image through the `plain` columns. A sky fitted to all columns has taken up some strap."""
    if plain.sum() < 3:
        return np.full(relative.shape, np.nan_to_num(quantile(median(relative, axis=0), 0.1)))
    terms = smooth_terms(relative.shape, min(sky_degree(relative.shape), int(plain.sum()) // 4))
    usual = np.nan_to_num(error**-2.0 * (plain & np.isfinite(relative))).ravel()
    weights, smooth = usual, np.zeros(usual.size)
    for _ in range(2):
        smooth = np.linalg.lstsq(*normal_equations(terms, weights, relative.ravel()), rcond=1e-10)[0] @ terms
        weights = usual * student_weights(np.nan_to_num(relative.ravel() - smooth) * np.sqrt(usual))
    return smooth.reshape(relative.shape)


def _column_means(relative: Array, error: Array) -> tuple[Array, Array]:
    """Robust weighted means and their errors."""
    usual = np.nan_to_num(median(np.where(error <= 2 * median(error.ravel()), relative, np.nan), axis=0))
    scatter = max(float(np.nan_to_num(robust_sigma(((relative - usual) / error).ravel()))), 0.3)
    weight = np.nan_to_num(error**-2.0) * (np.abs(relative - usual) < 4 * scatter * error)
    total = np.maximum(weight.sum(axis=0), 1e-6)
    return (weight * np.nan_to_num(relative)).sum(axis=0) / total, scatter / np.sqrt(total)
