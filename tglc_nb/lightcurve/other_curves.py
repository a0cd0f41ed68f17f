"""Other pipelines' light curves as plain arrays: which flux, which points, and which star."""

import os
import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import lightkurve
import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from lightkurve import LightCurve
from lightkurve.utils import LightkurveError, TessQualityFlags

from ..analysis.common_bins import PipelineCurve
from ..errors import InputError
from ..io.table_files import is_fits
from ..io.ztf import read_ztf
from ..transits.inputs import btjd
from . import columns

OURS, PUBLISHED = "tglc_nb", "TGLC (published)"
SPARSE_STEP = 0.26  # days between points beyond which a curve is not a continuous series


@dataclass(frozen=True)
class Pipeline:
    """How to read a pipeline: the most corrected column that is not yet flattened, and its bad points."""

    name: str
    column: str
    bad_bits: int
    rule: str


_ANY_FLAG = -1, "QUALITY = 0"  # QLP and eleanor mark bad points with bits that Lightkurve's default keeps
_MISSION = TessQualityFlags.DEFAULT_BITMASK, "Lightkurve's default mask"
PIPELINES = {  # by MAST's and Lightkurve's name for the author
    "SPOC": Pipeline("SPOC", "pdcsap_flux", *_MISSION),
    "TESS-SPOC": Pipeline("TESS-SPOC", "pdcsap_flux", *_MISSION),
    "QLP": Pipeline("QLP", "sap_flux", *_ANY_FLAG),
    "GSFC-ELEANOR-LITE": Pipeline("eleanor-lite", "corr_flux", *_ANY_FLAG),
}
_BY_AUTHOR = PIPELINES | {"ELEANOR": Pipeline("eleanor", "corr_flux", *_ANY_FLAG)}


def opened(source: object, own_class: Any) -> LightCurve | Table:
    """A light curve, from itself or its file; or the table of ZTF's points."""
    if isinstance(source, LightCurve):
        return source
    if not isinstance(source, str | os.PathLike | Table):
        raise InputError(
            f"Cannot compare with a {type(source).__name__}. Give Lightkurve light curves, the paths of "
            "pipelines' FITS files, or ZTF's table; for a search result, its download_all()."
        )
    if isinstance(source, Table):
        return read_ztf(source)
    path = Path(source).expanduser()
    if not is_fits(path):
        return read_ztf(path)
    try:
        header = fits.getheader(path)
        if "TELESCOP" not in header and "oid" in map(str.lower, fits.getdata(path, 1).names):
            return read_ztf(path)
        if "TGLC" in str(header.get("ORIGIN")):
            return own_class.read(path)
        with warnings.catch_warnings(action="ignore"):  # about units, in files that are not the user's
            curve = lightkurve.read(str(path), quality_bitmask="none")
    except (LightkurveError, OSError, KeyError, IndexError, TypeError, AttributeError) as error:
        raise InputError(
            f"Lightkurve cannot read {path} ({error}). Open it yourself, and give a lightkurve.LightCurve."
        ) from error
    if not isinstance(curve, LightCurve):
        raise InputError(f"{path} holds pixels. Give a light curve, such as their to_lightcurve().")
    # Lightkurve tells the mission's two products apart by the file's name. Only the FFI one is this slow.
    if curve.meta.get("AUTHOR") == "SPOC" and fits.getheader(path, 1).get("TIMEDEL", 0) * 86400 > 150:
        curve.meta["AUTHOR"] = "TESS-SPOC"
    pipeline = _BY_AUTHOR.get(curve.meta.get("AUTHOR"))
    if pipeline and pipeline.column in curve.colnames:
        curve["flux"], curve.meta["FLUX_ORIGIN"] = curve[pipeline.column], pipeline.column
    return curve


def as_arrays(curve: Any, name: str | None = None) -> list[PipelineCurve]:
    """A curve's sectors, or ZTF's filters, with NaN for the points that its own rule rejects."""
    if not isinstance(curve, LightCurve):
        return [_ztf_band(curve, band, name or "ZTF") for band in np.unique(curve["band"])]
    time, flux = _btjd(curve), columns.floats(curve.flux)
    if curve.flux.unit == u.mag or isinstance(curve.flux.unit, u.MagUnit):
        flux = 10 ** (-0.4 * (flux - np.nanmedian(flux)))
    author = str(curve.meta.get("AUTHOR") or "")
    if hasattr(type(curve), "good"):
        method = curve.meta.get("METHOD", "joint")
        usual = {"joint": OURS, "published": PUBLISHED}.get(method, f"{OURS} ({method})")
        good, rule = curve.good, "lc.good"
    else:
        is_tess = "TESS" in (curve.meta.get("MISSION"), curve.meta.get("TELESCOP"))
        unknown = Pipeline(author or "other", "", *(_MISSION if is_tess else _ANY_FLAG))
        pipeline = _BY_AUTHOR.get(author.upper(), unknown)
        usual, rule, good = pipeline.name, "all given", np.ones(len(time), bool)
        if "quality" in curve.colnames:
            quality = np.nan_to_num(columns.floats(curve["quality"])).astype(np.int64)
            rule, good = pipeline.rule, quality & pipeline.bad_bits == 0
        if "tglc_flags" in curve.colnames:  # a TGLC file, opened by Lightkurve, which ignores these
            rule, good = f"{rule}, TGLC_flags = 0", good & (columns.integers(curve, "tglc_flags") == 0)
    flux, column = np.where(good, flux, np.nan), str(curve.meta.get("FLUX_ORIGIN") or "flux")
    sparse = len(time) > 1 and bool(np.nanmedian(np.diff(np.sort(time))) > SPARSE_STEP)
    own_sector = curve.meta.get("SECTOR") if isinstance(curve.meta.get("SECTOR"), int | np.integer) else 0
    whole = PipelineCurve(
        name or usual, time, flux, column, rule, 0, sparse, curve.flux.unit == columns.FLUX_UNIT
    )
    return [
        replace(whole.rows(rows), sector=sector or own_sector) for sector, rows in columns.by_sector(curve)
    ]


def _ztf_band(table: Table, band: str, name: str) -> PipelineCurve:
    time, flux = (np.asarray(table[column])[table["band"] == band] for column in ("time", "flux"))
    return PipelineCurve(f"{name} {band}".strip(), time, flux, "mag", "catflags = 0", sparse=True)


def _btjd(curve: LightCurve) -> Any:
    time = curve["time_original"] if "time_original" in curve.colnames else curve.time
    return btjd(time) if isinstance(time, Time) and len(time) else columns.observed_days(curve, "Compare it")


def identities(meta: Any) -> dict[str, int]:
    """The ids that a curve's meta gives its star, by catalogue."""
    found: dict[str, int] = {}
    for catalogue, key in (("TIC", "TICID"), ("Gaia DR3", "GAIADR3")):
        named = (re.fullmatch(rf"{catalogue} (\d+)", str(meta.get(card))) for card in ("OBJECT", "LABEL"))
        for number in (str(meta.get(key)).strip(), *(match[1] for match in named if match)):
            if number.isdecimal() and int(number):
                found.setdefault(catalogue, int(number))
    return found
