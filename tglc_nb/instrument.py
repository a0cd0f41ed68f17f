"""Facts about TESS, from the Instrument Handbook v0.1 unless stated."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

FLUX_AT_MAG_10 = 15_000.0  # e-/s
DUTY_CYCLE = 0.792  # share of a cadence in which light is collected
READ_VARIANCE = 8.5**2 / 1.98  # e-^2 per second of integration: 7 to 10 e- in each 1.98 s read
FULL_WELL = 100_000.0  # e-/s
BTJD_ZERO = 2_457_000.0  # Julian date
DAY = 86_400.0  # s
PIXEL_SCALE = 21.0  # arcsec
LEADING_COLUMNS = 44  # collateral columns of an FFI before the first science column
SCIENCE_PIXELS = 2048  # along each side of a CCD

# Science columns (1-based) over a strap, table A.3: runs of three pairs, and runs of four columns.
_PAIR_RUNS = (
    77,
    205,
    333,
    461,
    516,
    589,
    717,
    845,
    973,
    1067,
    1195,
    1323,
    1451,
    1524,
    1579,
    1707,
    1835,
    1963,
)
_SOLID_RUNS = (673, 1373)
STRAP_COLUMNS = np.sort(
    np.r_[np.add.outer(_PAIR_RUNS, [0, 1, 4, 5, 8, 9]).ravel(), np.add.outer(_SOLID_RUNS, range(4)).ravel()]
)


def flux_from_magnitude(tess_mag: ArrayLike) -> NDArray[np.float64]:
    """A star's whole flux in e-/s."""
    return FLUX_AT_MAG_10 * 10 ** (-0.4 * (np.asarray(tess_mag, float) - 10))


def cadence_of_sector(sector: int) -> float:
    """Seconds between full-frame images."""
    return 1800.0 if sector <= 26 else 600.0 if sector <= 55 else 200.0
