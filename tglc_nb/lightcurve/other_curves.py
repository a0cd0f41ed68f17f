"""Other pipelines' light curves as plain arrays: which flux, which points, and which star."""

import os
import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import lightkurve
import numpy as np
import pandas as pd
from astropy import units as u
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from lightkurve import LightCurve
from lightkurve.utils import LightkurveError, TessQualityFlags

from ..analysis.common_bins import PipelineCurve
from ..archive.sectors import DATES
from ..dates import btjd
from ..errors import InputError
from ..instrument import BTJD_ZERO
from ..io.catalog_columns import to_floats, to_words
from ..io.curve_table import CURVE_TABLE, read_curve_table
from ..io.lightcurve_file import is_plain_table
from ..io.table_files import as_table, is_fits
from ..io.timing import LONGEST_SECTOR
from ..statistics import median
from ..types import Array
from . import columns
from .resampling import FILLED

OURS, PUBLISHED = "tglc_nb", "TGLC (published)"
NIGHT_GAP = 0.26  # days between points beyond which a series is broken
LONGEST_NIGHT = 0.6  # days; a curve whose series are no longer is from the ground
SHORTEST_SERIES = 0.25  # days that a single series needs, to be binned
SECTOR_STARTS = [DATES[number][0] for number in range(1, len(DATES))]  # BTJD, of the regular ones
# QLP marks its bad points with the mission's bit 13 until sector 55, and with two bits of its own since.
QLP_NEW_BITS_FROM, QLP_OLD_BIT, QLP_NEW_BITS = 56, 2**12, 2**29 | 2**30
QLP_USES_TGLC_FROM, QLP_SUSPECT_TIMES = 94, range(99, 105)  # sectors
FLUX_BASES = {u.electron, u.count, u.adu, u.DN, u.photon, u.s, u.pixel, u.m}  # of rates and sums of light
FLUX_WORDS = re.compile(r"e-|e/s|electron|count|ct|adu|jy|norm|rel|arb|unitless|none")  # unknown to astropy


@dataclass(frozen=True)
class Pipeline:
    """How to read a pipeline: its most corrected columns that are not flattened, and its bad points."""

    name: str
    columns: tuple[str, ...]
    bad_bits: int
    rule: str


_ANY_FLAG = -1, "QUALITY = 0"  # eleanor marks bad points with bits that Lightkurve's default keeps
_MISSION = TessQualityFlags.DEFAULT_BITMASK | FILLED, "Lightkurve's default mask"
PIPELINES = {  # by MAST's and Lightkurve's name for the author
    "SPOC": Pipeline("SPOC", ("pdcsap_flux",), *_MISSION),
    "TESS-SPOC": Pipeline("TESS-SPOC", ("pdcsap_flux",), *_MISSION),
    "QLP": Pipeline(
        "QLP", ("sys_rm_flux", "sap_flux"), _MISSION[0] | QLP_NEW_BITS, "default mask, QLP's bits"
    ),
    "GSFC-ELEANOR-LITE": Pipeline("eleanor-lite", ("corr_flux",), *_ANY_FLAG),
}
_BY_AUTHOR = PIPELINES | {
    "ELEANOR": Pipeline("eleanor", ("corr_flux",), *_ANY_FLAG),
    "CDIPS": Pipeline("CDIPS", (), -1, "flag G"),
    "ZTF": Pipeline("ZTF", (), -1, "catflags = 0"),
}


def opened(source: object, own_class: Any, place: tuple[Any, Any] = (None, None)) -> LightCurve:
    """A light curve, from itself, a table or a file. `place` is the star's, for times taken on Earth."""
    if isinstance(source, LightCurve):
        return source
    if not isinstance(source, str | os.PathLike | Table | pd.DataFrame):
        raise InputError(
            f"Cannot compare with a {type(source).__name__}. Give Lightkurve light curves, tables, or the "
            "paths of files; for a search result, its download_all()."
        )
    cards: dict[str, Any] = {}
    if isinstance(source, str | os.PathLike) and is_fits(path := Path(source).expanduser()):
        with warnings.catch_warnings(action="ignore"):  # about units, in files that are not the user's
            curve, cards = _from_fits(path, own_class)
        if curve is not None:
            return curve
    raw, origin = as_table(source, CURVE_TABLE, "The table")
    table = read_curve_table(raw, origin, place)
    kept = {name: value for name, value in (cards | dict(raw.meta)).items() if str(name).isupper()}
    made = {"time": columns.btjd_time(np.asarray(table["time"])), "flux": _with_unit(table["flux"], origin)}
    made |= {"flux_err": np.nan * made["flux"]} | {n: table[n] for n in table.colnames if n not in made}
    return columns.build(LightCurve, made, kept | table.meta)


def _from_fits(path: Path, own_class: Any) -> tuple[LightCurve | None, dict[str, Any]]:
    """The curve, if we or Lightkurve know its pipeline; else the cards that say whose it is."""
    try:
        header = fits.getheader(path)
    except OSError as error:
        raise InputError(f"{path} is damaged or cut short ({error}). Download it again.") from error
    if "TGLC" in str(header.get("ORIGIN")) or (is_plain_table(path) and "TREFPOS" in fits.getheader(path, 1)):
        return own_class.read(path), {}
    try:
        curve = (
            None
            if "CDIPS" in str(header.get("ORIGIN"))
            else lightkurve.read(str(path), quality_bitmask="none")
        )
    except (LightkurveError, OSError, KeyError, IndexError, TypeError, AttributeError, ValueError):
        curve = None
    if curve is None:
        cards = {key: header.get(key) for key in ("TELESCOP", "SECTOR", "TICID", "OBJECT")}
        return None, cards | {
            f"{key}_OBJ": header.get(f"{key}_OBJ", header.get(f"BTC_{key}")) for key in ("RA", "DEC")
        }
    if not isinstance(curve, LightCurve):
        raise InputError(f"{path} holds pixels. Give a light curve, such as their to_lightcurve().")
    # Lightkurve tells the mission's two products apart by the file's name. Only the FFI one is this slow.
    if curve.meta.get("AUTHOR") == "SPOC" and fits.getheader(path, 1).get("TIMEDEL", 0) * 86400 > 150:
        curve.meta["AUTHOR"] = "TESS-SPOC"
    pipeline = _BY_AUTHOR.get(curve.meta.get("AUTHOR"))
    for name in pipeline.columns if pipeline else ():
        if name in curve.colnames and np.isfinite(columns.floats(curve[name])).any():
            curve["flux"], curve.meta["FLUX_ORIGIN"] = curve[name], name
            break
    return curve, {}


def _with_unit(column: Any, name: str) -> u.Quantity:
    """A flux or magnitude in a unit that astropy knows. Anything else is refused."""
    unit, text = column.unit or u.one, str(column.unit).lower()
    if isinstance(unit, u.FunctionUnitBase):
        unit = unit.function_unit
    elif isinstance(unit, u.UnrecognizedUnit):
        if spelt := re.search(r"m?mag|pp[mt]|%|percent", text.replace("milli", "m")):
            unit = u.Unit(spelt[0])
        elif FLUX_WORDS.search(text):
            unit = columns.FLUX_UNIT if text.replace(" ", "") in ("e-/s", "e/s", "electrons/s") else u.count
    if isinstance(unit, u.UnrecognizedUnit) or not (
        unit.is_equivalent((u.one, u.mag, u.Jy, u.W, u.W / u.m**2, u.W / u.m**3))
        or {u.s, u.pixel, u.m} < {u.s, u.pixel, u.m, *unit.bases} <= FLUX_BASES
    ):
        raise InputError(
            f"The flux of {name} is in {column.unit}, which is no flux or magnitude that is known here. "
            "Choose another column, or give it a unit such as electron / s, ppm or mag."
        )
    return u.Quantity(columns.floats(column), unit)


def _linear_flux(curve: LightCurve, name: str) -> Array:
    """The flux, in any scale whose zero is no light."""
    flux = _with_unit(curve.flux, name)
    if flux.unit == u.one and re.fullmatch(r"(irm|tfa|pca)\d|.*mag", str(curve.meta.get("FLUX_ORIGIN"))):
        flux = flux * u.mag  # CDIPS's have no unit
    if flux.unit.is_equivalent(u.mag):
        return 10 ** (-0.4 * (flux.to_value(u.mag) - median(flux.to_value(u.mag))))
    if flux.unit.is_equivalent(u.one) and flux.unit != u.one:  # ppm, about zero or about a million
        return flux.to_value(u.one) + (median(flux.to_value(u.one)) < 0.5)
    return flux.value


def _quality(column: Any, name: str) -> Array:
    """Flags as bits. Of letters, G is good."""
    if column.dtype.kind in "biuf":
        return np.nan_to_num(columns.floats(column)).astype(np.int64)
    words = to_words(column)
    if "G" in words:
        return ~np.isin(words, ("G", "0"))
    try:
        return np.nan_to_num(to_floats(column, None, name)).astype(np.int64)
    except InputError:
        raise InputError(
            f"The flags of {name} are {', '.join(np.unique(words)[:5])}, and which are good is not known. "
            "Keep the good rows, and remove that column."
        ) from None


def as_arrays(curve: Any, name: str | None = None) -> list[PipelineCurve]:
    """A curve's sectors and filters, with NaN for the points that its own rule rejects."""
    time, author = _btjd(curve), str(curve.meta.get("AUTHOR") or "")
    own_sector = curve.meta.get("SECTOR") if isinstance(curve.meta.get("SECTOR"), int | np.integer) else 0
    sector = columns.integers(curve, "sector")
    if len(time) and np.ptp(time) < LONGEST_SECTOR:  # Lightkurve's stitch keeps the last part's SECTOR
        sector = np.where(sector, sector, own_sector)
    caveats = list(curve.meta.get("CAVEATS", ()))
    if hasattr(type(curve), "good"):
        method = curve.meta.get("METHOD", "joint")
        name = name or {"joint": OURS, "published": PUBLISHED}.get(method, f"{OURS} ({method})")
        good, rule = curve.good, "lc.good"
    else:
        is_tess = "TESS" in (curve.meta.get("MISSION"), curve.meta.get("TELESCOP"))
        unknown = Pipeline(author or "other", (), *(_MISSION if is_tess else _ANY_FLAG))
        pipeline = _BY_AUTHOR.get(author.upper(), unknown)
        name, rule, good = name or pipeline.name, "all given", np.ones(len(time), bool)
        bad_bits = np.full(len(time), pipeline.bad_bits)
        if pipeline.name == "QLP":
            known = np.where(sector, sector, np.searchsorted(SECTOR_STARTS, time))
            bad_bits[known < QLP_NEW_BITS_FROM] |= QLP_OLD_BIT
            caveats += _qlp_caveats(set(known.tolist()))
        if "quality" in curve.colnames:
            rule, good = pipeline.rule, _quality(curve["quality"], name) & bad_bits == 0
        if "tglc_flags" in curve.colnames:  # a TGLC file, opened by Lightkurve, which ignores these
            rule, good = f"{rule}, TGLC_flags = 0", good & (columns.integers(curve, "tglc_flags") == 0)
    flux, column = (
        np.where(good, _linear_flux(curve, name), np.nan),
        str(curve.meta.get("FLUX_ORIGIN") or "flux"),
    )
    in_electrons = curve.flux.unit == columns.FLUX_UNIT
    whole = PipelineCurve(name, time, flux, column, rule, in_electrons=in_electrons, caveats=tuple(caveats))
    band = np.asarray(curve["band"], str) if "band" in curve.colnames else np.full(len(time), "")
    parts = []
    for letter, number in sorted(set(zip(band.tolist(), sector.tolist(), strict=True))):
        part = whole.rows((band == letter) & (sector == number))
        sparse = author == "ZTF" or _is_from_the_ground(part.time)
        parts.append(replace(part, name=f"{name} {letter}".strip(), sector=number, sparse=sparse))
    return parts


def _qlp_caveats(sectors: set[int]) -> list[str]:
    caveats = []
    if max(sectors, default=0) >= QLP_USES_TGLC_FROM:
        caveats.append(
            f"From sector {QLP_USES_TGLC_FROM} QLP uses the TGLC method, so it is no independent check."
        )
    if sectors.intersection(QLP_SUSPECT_TIMES):
        caveats.append(
            f"QLP's times are suspect in sectors {QLP_SUSPECT_TIMES[0]} to {QLP_SUSPECT_TIMES[-1]}: they are "
            "reported to be wrong by up to 6.5 minutes, and are used as they stand."
        )
    return caveats


def _is_from_the_ground(time: Array) -> bool:
    """Whether most points lie in series of a night or less, however close they are within one."""
    time = np.sort(time)
    series = np.split(time, np.flatnonzero(np.diff(time) > NIGHT_GAP) + 1)
    usual = np.median(np.repeat([np.ptp(part) for part in series], [len(part) for part in series]))
    return bool(usual < (LONGEST_NIGHT if len(series) > 1 else SHORTEST_SERIES))


def _btjd(curve: LightCurve) -> Array:
    time = curve["time_original"] if "time_original" in curve.colnames else curve.time
    days = btjd(time) if isinstance(time, Time) and len(time) else columns.observed_days(curve, "Compare it")
    return np.where(days > 2e6, days - BTJD_ZERO, days)  # Lightkurve calls CDIPS's whole BJD BTJD


def identities(meta: Any) -> dict[str, int]:
    """The ids that a curve's meta gives its star, by catalogue."""
    found: dict[str, int] = {}
    for catalogue, key in (("TIC", "TICID"), ("Gaia DR3", "GAIADR3")):
        named = (re.fullmatch(rf"{catalogue} (\d+)", str(meta.get(card))) for card in ("OBJECT", "LABEL"))
        for number in (str(meta.get(key)).strip(), *(match[1] for match in named if match)):
            if number.isdecimal() and int(number):
                found.setdefault(catalogue, int(number))
    return found
