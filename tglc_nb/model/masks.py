"""Pixels that no fit may use."""

import numpy as np
from scipy import ndimage

from ..instrument import FULL_WELL, LEADING_COLUMNS, SCIENCE_PIXELS
from ..statistics import median, quantile
from ..types import Array

SATURATION = 0.8 * FULL_WELL  # e-/s; the well's depth varies from CCD to CCD
DARKEST_SKY = 20.0  # e-/s; zodiacal light alone gives twice this
DIM_COLUMN, DIM_PIXEL = 0.92, 0.75  # shares of the sky; straps raise a column by under 8%
CHANCE = 3.0  # times the usual step from column to column
FEW_COLUMNS = 7  # too few to measure that step


def saturated_pixels(brightest: Array) -> Array:
    """Full pixels, and the ends of their bleed, which take what spills over."""
    return ndimage.binary_dilation(brightest > SATURATION, np.ones((5, 1), bool))


def off_science(shape: tuple[int, int], origin: tuple[int, int] | None) -> Array:
    """Pixels outside the CCD's science area, where the cutout's place on the CCD is known."""
    if origin is None:
        return np.zeros(shape, bool)
    columns, rows = origin[0] - LEADING_COLUMNS + np.arange(shape[1]), origin[1] + np.arange(shape[0])
    return np.logical_or.outer(
        (rows < 1) | (rows > SCIENCE_PIXELS), (columns < 1) | (columns > SCIENCE_PIXELS)
    )


def unlit_pixels(image: Array) -> Array:
    """Collateral columns and rows, which see no sky while the rest of the image does."""
    unlit = np.zeros(image.shape, bool)
    for axis in (0, 1):
        dark = quantile(np.abs(image), 0.9, axis) < DARKEST_SKY / 2
        unlit |= np.expand_dims(dark, axis)
    rest = np.where(unlit, np.nan, image).ravel()
    return unlit if quantile(rest, 0.1) > DARKEST_SKY else np.zeros_like(unlit)


def dim_pixels(image: Array) -> Array:
    """Columns and single pixels that are dimmer than both their neighbours and the sky."""
    sky = quantile(image.ravel(), 0.25)
    dim = np.zeros(image.shape, bool)
    if not sky > DARKEST_SKY:
        return dim
    # In a cluster the columns differ by their stars, and one that is lower by chance is not dim.
    lows = quantile(image, 0.25, axis=0)
    chance = CHANCE * np.nan_to_num(median(np.abs(np.diff(lows)))) * (len(lows) > FEW_COLUMNS)
    low = lows < min(DIM_COLUMN * sky, sky - chance)
    wide = np.pad(image, ((0, 0), (3, 3)), constant_values=np.nan)
    for step in (1, 2, 3):
        beside = np.fmin(np.roll(wide, step, axis=1), np.roll(wide, -step, axis=1))[:, 3:-3]
        ratio = image / np.maximum(beside, 1)
        dim |= (median(ratio, axis=0) < DIM_COLUMN) & low
        dim |= (ratio < DIM_PIXEL) & (image < DIM_PIXEL * sky)
    return dim
