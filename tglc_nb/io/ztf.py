"""The Zwicky Transient Facility's light curves, as IRSA serves them."""

from pathlib import Path

import numpy as np
from astropy.coordinates import angular_separation
from astropy.table import Table
from astropy.time import Time

from ..errors import InputError
from ..instrument import BTJD_ZERO
from ..statistics import median
from .catalog_columns import to_floats, to_words
from .table_files import read_table_file
from .table_kind import TableKind, plain_name
from .timing import light_travel_days

ZTF_TABLE = TableKind(
    keys=(("mag",), ("hjd", "mjd"), ("catflags",)),
    numbers=frozenset({"mag", "hjd", "mjd", "catflags", "ra", "dec", "exptime"}),
    texts=frozenset({"oid", "filtercode"}),
    header="mag, catflags, and hjd or mjd",
    rows="points",
    advice="Give a ZTF light curve from IRSA, or open the file yourself and give a lightkurve.LightCurve.",
)
SAME_OBJECT = 1.5  # arcsec: ZTF gives a star another oid in each filter and field
EXPOSURE = 30.0  # seconds, if the table does not say
MJD_ZERO = 2_400_000.5  # Julian date


def read_ztf(source: Path | Table) -> Table:
    """One star's ``time`` (BTJD), ``band`` and relative ``flux``, NaN where ZTF flags it.

    Each oid is divided by its own median, since fields differ in zero point. ``meta`` has the position.
    """
    raw, origin = (source, "The table") if isinstance(source, Table) else (None, str(source))
    raw = read_table_file(Path(origin), ZTF_TABLE) if raw is None else raw
    columns = {plain_name(name): raw[name] for name in raw.colnames}
    if not ZTF_TABLE.is_named_by(columns) or not len(raw):
        raise InputError(f"{origin} has no rows with the columns {ZTF_TABLE.header}. {ZTF_TABLE.advice}")

    def numbers(name: str, default: float = np.nan) -> np.ndarray:
        return to_floats(columns[name], None, origin) if name in columns else np.full(len(raw), default)

    def words(name: str) -> np.ndarray:
        return to_words(columns[name]) if name in columns else np.full(len(raw), "")

    ra, dec = numbers("ra"), numbers("dec")
    bands = np.char.lower(np.char.lstrip(words("filtercode"), "Z"))
    if unknown := set(bands.tolist()) - {"g", "r", "i", ""}:
        raise InputError(
            f"{origin} has the filter {unknown.pop()!r}, and ZTF's are zg, zr and zi. Correct it."
        )
    oids = np.char.add(words("oid"), bands)
    flux = np.where(numbers("catflags") == 0, 10 ** (-0.4 * numbers("mag")), np.nan)
    places = []
    for oid in np.unique(oids):
        flux[oids == oid] /= median(flux[oids == oid])
        places.append([median(ra[oids == oid]), median(dec[oids == oid])])
    angles = np.radians(np.transpose(places))
    if (np.degrees(angular_separation(*angles[:, :1], *angles)) * 3600 > SAME_OBJECT).any():
        raise InputError(
            f"{origin} holds several stars (oid {', '.join(np.unique(words('oid'))[:6])}). Keep the rows of "
            "the one that you mean, or ask IRSA for a smaller radius."
        )
    place = dict(zip(("RA_OBJ", "DEC_OBJ"), map(float, places[0]), strict=True))
    if "hjd" in columns:  # mid-exposure; the Sun is within 4 light seconds of the barycentre
        time = _btjd(numbers("hjd"), origin)
    elif np.isfinite(places[0]).all():
        time = _btjd(numbers("mjd") + MJD_ZERO + numbers("exptime", EXPOSURE) / 2 / 86400, origin)
        time += light_travel_days(time, *place.values())
    else:
        raise InputError(f"{origin} needs the column hjd, or ra and dec to correct mjd. Download it whole.")
    return Table({"time": time, "band": bands, "flux": flux}, meta=place)


def _btjd(utc: np.ndarray, origin: str) -> np.ndarray:
    if not (np.abs(utc - BTJD_ZERO) < 20_000).all():
        raise InputError(f"{origin} has a time that is missing or is no whole Julian date. Correct it.")
    return Time(utc, format="jd", scale="utc").tdb.jd - BTJD_ZERO
