"""Which star of a table a position means."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from astropy.coordinates import angular_separation
from astropy.table import Table
from numpy.typing import NDArray

from ..errors import warn
from ..instrument import PIXEL_SCALE
from ..io.catalog import positions_at
from .spelling import Target

MATCH_RADIUS = 2.0  # arcsec beyond the rounding of the coordinates; older catalogues are off by about 1
DOUBTFUL_SEPARATION = 1.0  # arcsec beyond the rounding, from which a match is reported
EXACT_SEPARATION = 0.05  # arcsec within which no match is better than another
SAME_PLACE = 0.3  # arcsec within which two catalogues mean one object
CHANCE_MAG = 17.0  # fainter stars are so many that one can lie by a transient by chance
FAINTEST_MAG = 21.0  # stands in for an unknown magnitude
# Odds of being the star meant fall as separation**-3, and by a factor of two a magnitude.
SEPARATION_POWER, LOG_ODDS_PER_MAG = 3.0, 0.7


def separation(ra: Any, dec: Any, other_ra: Any, other_dec: Any) -> NDArray[np.float64]:
    """Arcseconds between positions in degrees."""
    return 3600 * np.degrees(angular_separation(*map(np.radians, (ra, dec, other_ra, other_dec))))


def star_at(
    stars: Table,
    target: Target,
    epochs: Iterable[float] = (),
    *,
    quiet: bool = False,
    like_mag: float | None = None,
) -> int | None:
    """The row of the star at the target's position, or None.

    Coordinates without an epoch are tried at the catalogue's, at J2000 and at `epochs`. Of stars about
    as near, the brightest wins, or the one closest to `like_mag`.
    """
    if len(stars) == 0:
        return None
    if target.epoch is None:
        places = [(np.asarray(stars["ra"]), np.asarray(stars["dec"]))]
        places += [positions_at(stars, year) for year in (2000.0, *epochs)]
    else:
        places = [positions_at(stars, target.epoch)]
    apart = np.min([separation(ra, dec, target.ra, target.dec) for ra, dec in places], axis=0)
    near = np.flatnonzero(apart <= min(MATCH_RADIUS + target.rounding, PIXEL_SCALE / 2))
    if near.size == 0:
        return None
    magnitude = np.nan_to_num(np.asarray(stars["tess_mag"], float)[near], nan=FAINTEST_MAG)
    if like_mag is not None:
        magnitude = np.abs(magnitude - like_mag)
    blurred = np.hypot(apart[near], max(target.rounding, EXACT_SEPARATION))
    cost = SEPARATION_POWER * np.log(blurred) + LOG_ODDS_PER_MAG * magnitude
    # A source that the user added at this very position is the one meant, however faint.
    cost[(np.asarray(stars["source_id"])[near] < 0) & (apart[near] < EXACT_SEPARATION)] = -np.inf
    row = int(near[cost.argmin()])
    doubtful = apart[row] > DOUBTFUL_SEPARATION + min(target.rounding, MATCH_RADIUS)
    by_chance = stars["tess_mag"][row] > CHANCE_MAG and apart[row] > SAME_PLACE
    if not quiet and (doubtful or by_chance):
        warn(
            f"{target.label} is taken to be the star {stars['source_id'][row]} (T = "
            f"{stars['tess_mag'][row]:.1f}), {apart[row]:.1f} arcsec away. If you mean another object, add "
            "it with cutout.with_source(name, ra=..., dec=...)."
        )
    return row
