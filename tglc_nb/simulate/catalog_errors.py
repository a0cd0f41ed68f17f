"""What a catalogue gets wrong: fluxes, places, stars that it lacks, and galaxies."""

import numpy as np
from astropy.table import Table
from numpy.typing import NDArray

from ..instrument import PIXEL_SCALE, flux_from_magnitude
from ..types import Floats

WRONG_SHARE = 0.03  # of the field stars, for each kind of error; plausible, not measured
FLUX_ERROR = 0.3  # the scatter of the logarithm of such a star's flux
PLACE_ERROR = 0.05  # pixels along each axis
MISSED_MAG = 16.5  # only fainter stars are left out
PIXELS_FOR_A_GALAXY = 400
GALAXY_MAGNITUDES = (15.0, 18.0)
GALAXY_SCALES = (0.2, 0.8)  # pixels: the scale length of the disc
GALAXY_POINTS = 40  # point sources that stand for one galaxy


def mislisted(stars: Table, field: NDArray[np.intp], rng: np.random.Generator) -> tuple[Table, Table]:
    """The stars as they are and as they are listed, with errors in some of the rows `field`."""
    brighter, moved, missed = (field[rng.random(len(field)) < WRONG_SHARE] for _ in range(3))
    true = stars.copy()
    true["flux"][brighter] *= rng.lognormal(0, FLUX_ERROR, len(brighter))
    true["in_catalog"][missed[true["tess_mag"][missed] > MISSED_MAG]] = False
    listed = true.copy()
    east, north = rng.normal(0, PLACE_ERROR * PIXEL_SCALE / 3600, (2, len(moved)))
    listed["ra"][moved] += east / np.cos(np.radians(true["dec"][moved]))
    listed["dec"][moved] += north
    return true, listed


def draw_galaxies(shape: tuple[int, int], rng: np.random.Generator) -> Floats:
    """Tilted exponential discs as (3, points): the offsets in x and y from the cutout's middle, and flux."""
    count = 1 + shape[0] * shape[1] // PIXELS_FOR_A_GALAXY
    each, points = (count, 1), (count, GALAXY_POINTS)
    radius = rng.uniform(*GALAXY_SCALES, each) * rng.gamma(2, size=points)
    disc = radius * np.exp(2j * np.pi * rng.random(points))
    tilted = (disc.real + 1j * disc.imag * rng.uniform(0.3, 1, each)) * np.exp(2j * np.pi * rng.random(each))
    place = tilted + shape[1] * rng.uniform(-0.5, 0.5, each) + 1j * shape[0] * rng.uniform(-0.5, 0.5, each)
    flux = flux_from_magnitude(rng.uniform(*GALAXY_MAGNITUDES, each)) / GALAXY_POINTS
    return np.array([place.real, place.imag, np.broadcast_to(flux, points)]).reshape(3, -1)
