"""Another pipeline's light curve from a table: time and flux as people save them, CDIPS's, or ZTF's."""

import re
from typing import Any

import numpy as np
from astropy import units as u
from astropy.coordinates import angular_separation
from astropy.table import Column, Table
from astropy.time import Time

from ..dates import btjd
from ..errors import InputError
from ..instrument import BTJD_ZERO
from ..statistics import median
from ..types import Array
from .catalog_columns import to_floats, to_texts, to_words
from .table_kind import TableKind, plain_name
from .timing import light_travel_days

# Plain names, in order of preference.
BARYCENTRIC = ("time_original", "btjd", "bjd_tdb", "tmid_bjd", "bjd", "bkjd", "bmjd", "time", "t")
ZEROS = ("2457000", "2454833", "2450000", "2400000", "2400000.5")  # that a column's name subtracts
TIMES = (
    *(f"{name}{dash}{zero}" for name in ("bjd", "hjd", "jd") for dash in ("-", "_-_") for zero in ZEROS),
    *BARYCENTRIC,
    *("time_btjd", "time_bjd", "hjd", "hjd_utc", "jd", "jd_utc", "mjd"),
)
FLUXES = (
    *("flux", "pdcsap_flux", "sys_rm_flux", "corr_flux", "flux_corr", "sap_flux", "rel_flux", "rel_flux_t1"),
    *("relative_flux", "norm_flux", "normalized_flux", "normalised_flux", "flux_ppm", "flux_ppt"),
)
MAGNITUDES = ("mag", "magnitude", "irm1", "dmag", "delta_mag", "mmag", *(f"{band}mag" for band in "tvgri"))
FLAGS = ("catflags", "quality", "irq1", "flag", "flags", "time_flag")
BANDS = ("filtercode", "filter", "band")
CURVE_TABLE = TableKind(
    keys=(TIMES, FLUXES + MAGNITUDES),
    numbers=frozenset(
        {*TIMES, *FLUXES, *MAGNITUDES, "mag_limit", "sector", "tglc_flags", "ra", "dec", "exptime"}
    ),
    texts=frozenset({*FLAGS, *BANDS, "oid"}),
    header="a time (such as time, btjd, bjd, hjd or mjd) and a flux or mag",
    rows="points",
    advice="Name the columns so, or open the file yourself and give a lightkurve.LightCurve.",
)
SAME_OBJECT = 1.5  # arcsec: ZTF gives a star another oid in each filter and field
ZTF_EXPOSURE = 30.0  # seconds, if the table does not say
MJD_ZERO = 2_400_000.5  # Julian date
LATEST_BTJD = 6000.0  # in 2031; a later count of days is from another zero
NO_MAGNITUDE = 50.0  # beyond it a value is a placeholder, such as 99.99


def read_curve_table(raw: Table, origin: str, place: tuple[Any, Any]) -> Table:
    """One star's ``time`` (BTJD) and ``flux`` (with its unit), and its flags, sector and ``band`` if given.

    `place` is the star's right ascension and declination, for times that are not barycentric. ``meta``
    has Lightkurve's cards, and ``CAVEATS``.
    """
    columns = {plain_name(name): raw[name] for name in reversed(raw.colnames)}
    if not CURVE_TABLE.is_named_by(columns) or not len(raw):
        raise InputError(f"{origin} has no rows with {CURVE_TABLE.header}. {CURVE_TABLE.advice}")

    def first(names: tuple[str, ...]) -> str:
        return next((name for name in names if name in columns), "")

    is_ztf = {"catflags", "mag"} <= set(columns)
    name = "mag" if is_ztf else first(FLUXES + MAGNITUDES)
    table = Table({"flux": _measured(columns, name, origin)}, meta={"FLUX_ORIGIN": name})
    if flags := first(FLAGS):
        table["quality"] = np.asarray(to_words(columns[flags]))
    for key in {"sector", "tglc_flags"} & set(columns):
        table[key] = np.nan_to_num(to_floats(columns[key], None, origin)).astype(int)
    table["band"] = to_texts(columns[first(BANDS)]) if first(BANDS) else ""  # r is not R
    if is_ztf:
        place = _as_one_ztf_star(table, columns, origin)
    elif name == "irm1":
        table.meta["AUTHOR"] = "CDIPS"
    clock = first(TIMES)
    table["time"] = _btjd(columns[clock], clock, place, origin)
    if is_ztf and clock == "mjd":  # which is the start of the exposure
        seconds = to_floats(columns["exptime"], None, origin) if "exptime" in columns else ZTF_EXPOSURE
        table["time"] += seconds / 2 / 86400
    elif clock.startswith(("jd", "mjd")):
        table.meta["CAVEATS"] = [
            f"The {clock} of {origin} is taken as UTC on Earth, and corrected by up to 8 minutes. If it is "
            f"barycentric already, name it b{clock.removesuffix('_utc')}."
        ]
    return table[np.isfinite(table["time"])]


def _measured(columns: dict[str, Any], name: str, origin: str) -> Column:
    """The flux or magnitude. Without a unit of its own, it has the one that its name implies."""
    column, unit = columns[name], columns[name].unit
    if not str(unit or "").strip("-"):
        is_magnitude = name in MAGNITUDES or "mag_limit" in columns  # as our own CSV has
        implied = {"mmag": "mmag", "flux_ppm": "ppm", "flux_ppt": "ppt"}.get(name, "mag" * is_magnitude)
        unit = u.Unit(implied, parse_strict="silent")
    if column.dtype.kind not in "fiu":  # a survey's upper limits
        column = Column([text if text[:1] not in ("<", ">") else "" for text in to_words(column)], name=name)
    values = to_floats(column, None, origin)
    if unit == u.mag:
        values[np.abs(values) > NO_MAGNITUDE] = np.nan
    return Column(values, unit=unit)


def _btjd(column: Any, name: str, place: tuple[Any, Any], origin: str) -> Array:
    if isinstance(column, Time):
        return btjd(column)
    days, label = to_floats(column, None, origin), f"{name} {column.unit or ''}".lower()
    # A name such as "time [MJD]" or "BJD - 2457000" says more than the numbers do.
    clock = (re.findall(r"b[tkm]?jd|[hm]?jd", label) or ["btjd"])[-1]
    stated, typical = re.search(r"24\d{5}(\.5)?", label), float(median(days))
    if typical > 2e6:
        zero = 0.0
    elif stated:
        zero = float(stated[0])
    elif clock in ("mjd", "bmjd", "bkjd"):
        zero = 2_454_833.0 if clock == "bkjd" else MJD_ZERO
    else:
        zero = BTJD_ZERO if typical < LATEST_BTJD and clock.startswith("b") else np.nan
    days += zero - BTJD_ZERO
    known = np.isfinite(days)
    if not known.any() or np.abs(days[known]).max() > 50_000 or re.search(r" (s|sec|min|h|hours?)$", label):
        raise InputError(
            f"{origin}: the column {name}, with times such as {typical:.1f}, is no BTJD and no whole Julian "
            "date. Give days, and name their zero, as in mjd or bjd-2450000."
        )
    if not clock.startswith("b"):  # the Sun is within 4 light seconds of the barycentre
        days[known] = btjd(Time(BTJD_ZERO, days[known], format="jd", scale="utc"))
    if clock in ("jd", "mjd"):
        if not np.isfinite(np.array(place, float)).all():
            raise InputError(f"{origin} has {name}, and no ra and dec to correct it by. Give bjd or hjd.")
        days[known] += light_travel_days(days[known], *place)
    return days


def _as_one_ztf_star(table: Table, columns: dict[str, Any], origin: str) -> tuple[float, float]:
    """Set each oid to one level, since fields differ in zero point. Returns the star's position."""
    table["band"] = np.char.lstrip(np.char.lower(np.asarray(table["band"])), "z")
    if unknown := set(table["band"].tolist()) - {"g", "r", "i", ""}:
        raise InputError(
            f"{origin} has the filter {unknown.pop()!r}, and ZTF's are zg, zr and zi. Correct it."
        )
    ids = to_words(columns["oid"]) if "oid" in columns else np.full(len(table), "")
    ra, dec = (to_floats(columns.get(key, np.nan * table["flux"]), None, origin) for key in ("ra", "dec"))
    oids, places = np.char.add(ids, np.asarray(table["band"])), []
    good = np.where(to_floats(columns["catflags"], None, origin) == 0, table["flux"], np.nan)
    for oid in np.unique(oids):
        table["flux"][oids == oid] -= median(good[oids == oid])
        places.append([median(ra[oids == oid]), median(dec[oids == oid])])
    angles = np.radians(np.transpose(places))
    if (np.degrees(angular_separation(*angles[:, :1], *angles)) * 3600 > SAME_OBJECT).any():
        raise InputError(
            f"{origin} holds several stars (oid {', '.join(np.unique(ids)[:6])}). Keep the rows of "
            "the one that you mean, or ask IRSA for a smaller radius."
        )
    table.meta |= {"AUTHOR": "ZTF", "RA_OBJ": float(places[0][0]), "DEC_OBJ": float(places[0][1])}
    return table.meta["RA_OBJ"], table.meta["DEC_OBJ"]
