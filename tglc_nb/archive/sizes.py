"""The smallest cutout that costs a target under 3% in scatter. benchmarks/cutout_size.py measures it."""

import math

import numpy as np
from astropy.table import Table

from ..instrument import FULL_WELL, PIXEL_SCALE, flux_from_magnitude
from ..io.catalog import positions_at
from ..targets.matching import separation
from ..targets.spelling import Target

FULL_SIDE = 90  # pixels: about the most that TESScut serves, and what the others are measured against
SMALLEST_SIDE = {"joint": 30, "paper": 90}  # pixels, by method
BLEED_SIDE = {"joint": 40, "paper": 90}  # the same where a bleed takes pixels from the fit
PEAK_SHARE = 0.3  # of a star's light in its brightest pixel, so that stars saturate from T = 6.6


def default_side(method: str, target: Target, stars: Table, year: float) -> int:
    """The side of the cutout to fetch. Its orientation is not yet known, so a bleed may run any way."""
    side = SMALLEST_SIDE[method]
    pixels_away = separation(*positions_at(stars, year), *target.position_at(year)) / PIXEL_SCALE
    own = np.nan if target.tess_mag is None else target.tess_mag  # Gaia lacks the brightest stars
    wells = flux_from_magnitude(np.r_[stars["tess_mag"], own]) / FULL_WELL  # about its bleed's length
    reaches = np.r_[pixels_away, 0] < side / math.sqrt(2) + wells / 2
    return BLEED_SIDE[method] if (reaches & (PEAK_SHARE * wells > 1)).any() else side
