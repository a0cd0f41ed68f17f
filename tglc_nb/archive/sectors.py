"""When each sector was observed, and which CCDs the mission's pointings put on a position."""

import time
from dataclasses import dataclass
from itertools import accumulate, pairwise

from ..instrument import BTJD_ZERO, cadence_of_sector
from ..io.timing import julian_year

# The mission's schedule as tesswcs 1.9.3 lists it, to the day. Each sector starts when the last one ends.
FIRST_DAY = 1324.5  # BTJD
LENGTHS = (  # days
    *(28, 29, 28, 28, 26, 27, 26, 26, 26, 27, 29, 29, 29),  # sectors 1 to 13
    *(28, 27, 26, 26, 25, 27, 28, 28, 29, 29, 27, 26, 26),  # sectors 14 to 26
    *(26, 27, 27, 29, 29, 28, 27, 27, 26, 26, 26, 28, 29),  # sectors 27 to 39
    *(29, 28, 27, 26, 25, 26, 28, 29, 29, 28, 27, 26, 26, 26, 27, 27),  # sectors 40 to 55
    *(29, 29, 28, 27, 26, 25, 26, 27, 28, 29, 29, 28, 27, 26),  # sectors 56 to 69
    *(26, 26, 26, 27, 27, 27, 29, 28, 28, 28, 27, 26, 26, 26),  # sectors 70 to 83
    *(25, 26, 27, 27, 28, 29, 28, 28, 27, 26, 26, 26, 26),  # sectors 84 to 96
    *(55, 57, 28, 27, 26, 25, 26, 27, 28, 29, 29),  # sectors 97 to 107
    *(28, 26, 26, 26, 26, 27, 29, 29, 28, 28, 26, 26, 25, 27),  # sectors 108 to 121
    *(28, 29, 29, 28, 27, 26, 26, 26, 27, 28, 29, 29, 28),  # sectors 122 to 134
)
DATES = dict(enumerate(pairwise(accumulate(LENGTHS, initial=FIRST_DAY)), start=1))
DATES[1751] = (4055.5, 4063.0)  # a special pointing, within sector 99
USUAL_LENGTH = 27.0  # days
SCIENCE_SHARE = 0.93  # of a sector's days; the rest go to downlinks
UNIX_ZERO = 2_440_587.5  # Julian date


@dataclass(frozen=True, order=True)
class Visit:
    """A CCD on which a position fell."""

    sector: int
    camera: int
    ccd: int


def today() -> float:
    """BTJD."""
    return time.time() / 86400 + UNIX_ZERO - BTJD_ZERO


def sector_dates(sector: int) -> tuple[float, float]:
    """The first and last day in BTJD. A sector that is newer than the table is taken to have just ended."""
    return DATES.get(sector) or (today() - USUAL_LENGTH, today())


def year_of_sector(sector: int) -> float:
    """The Julian year of a sector's middle, for centring a moving star."""
    return julian_year(sum(sector_dates(sector)) / 2)


def frames_in_sector(sector: int) -> int:
    """Roughly the number of full-frame images."""
    start, stop = sector_dates(sector)
    return round(SCIENCE_SHARE * (stop - start) * 86400 / cadence_of_sector(sector))


def predicted_visits(ra: float, dec: float) -> list[Visit]:
    """Where the pointings of the sectors that have ended put a position, by tess-point."""
    from tess_stars2px import tess_stars2px_function_entry

    sectors, cameras, ccds = tess_stars2px_function_entry(0, ra, dec)[3:6]
    visits = [Visit(*map(int, row)) for row in zip(sectors, cameras, ccds, strict=True)]
    return sorted(visit for visit in visits if visit.sector in DATES and DATES[visit.sector][1] < today())
