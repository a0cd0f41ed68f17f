"""The names, header cards and file name of the format in the appendix of Han & Brandt (2023)."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.io import fits

from .._version import __version__
from ..instrument import BTJD_ZERO

FORMAT_VERSION = 2  # version 1 has no centroids, and is read in the same way
VERSION_CARD = "NBFORMAT"
ORIGIN = "UCSB/TGLC"  # the only value by which Lightkurve knows the format
RECORD_HDU = "TGLC_NB"
CUBE_SIDE = 5

# A light curve's columns and their names in the file: first the paper's nine, in its order. Under its own
# name `flux` would override Lightkurve's flux_column, and `sector` would hide the header's SECTOR.
FILE_NAMES = {
    "time": "time",
    "psf_flux": "psf_flux",
    "aperture_flux": "aperture_flux",
    "cal_psf_flux": "cal_psf_flux",
    "cal_aper_flux": "cal_aper_flux",
    "background": "background",
    "cadenceno": "cadence_num",
    "quality": "TESS_flags",
    "tglc_flags": "TGLC_flags",
    "flux": "weighted_flux",
    "flux_err": "weighted_flux_err",
    "sector": "sector_num",
    "centroid_col": "centroid_col",
    "centroid_row": "centroid_row",
}
ERROR_CARDS = {
    "psf_flux": ("PSF_ERR", "typical PSF flux error"),
    "aperture_flux": ("APER_ERR", "typical aperture flux error"),
    "cal_psf_flux": ("CPSF_ERR", "typical calibrated PSF flux error"),
    "cal_aper_flux": ("CAPE_ERR", "typical calibrated aperture flux error"),
}
_STAR_CARDS = {
    "OBJECT": "name of the star",
    "GAIADR3": "Gaia DR3 source id",
    "RA_OBJ": "[deg] right ascension",
    "DEC_OBJ": "[deg] declination",
    "SIMDATA": "true if the data are simulated",
}
_PRIMARY_CARDS = {
    "STAR_X": "0-based x of the star in the cube or cutout",
    "STAR_Y": "0-based y of the star in the cube or cutout",
    "TICID": "TESS Input Catalog id",
    "SECTOR": "observing sector",
    "CAMERA": "camera number",
    "CCD": "CCD number",
    "CUT_X": "x of the cut in the full-frame image",
    "CUT_Y": "y of the cut in the full-frame image",
    "CUTSIZE": "[pixel] size of the cut",
    "TESSMAG": "TESS magnitude",
    "GAIA_G": "Gaia G magnitude",
    "GAIA_BP": "Gaia BP magnitude",
    "GAIA_RP": "Gaia RP magnitude",
    "RAWFLUX": "[e-/s] median flux of the raw image",
}
_TABLE_CARDS = {
    "XPTIME": "[s] exposure time",
    "NEAREDGE": "true within 2 pixels of the edge",
    "LOC_BG": "[e-/s] local correction to the background",
    "WOTAN_WL": "[d] detrending window",
    "WOTAN_MT": "detrending method",
}
_INSTRUMENT = [("TELESCOP", "TESS"), ("INSTRUME", "TESS Photometer"), ("FILTER", "TESS"), ("RADESYS", "ICRS")]
# Keywords that describe a file's structure, which no meta value may set.
STRUCTURAL = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|N?EXTEND|[PG]COUNT|GROUPS|TFIELDS|THEAP|EXT(NAME|VER|DATA)|INHERIT"
    r"|T(TYPE|FORM|UNIT|NULL|SCAL|ZERO|DISP|DIM)\d+|B(SCALE|ZERO|LANK|UNIT)|CHECKSUM|DATASUM"
    r"|END|COMMENT|HISTORY|CONTINUE|HIERARCH|"
)


def _card_value(value: Any) -> Any:
    """`value` as a header can hold it, or None."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str):
        return value.encode("unicode_escape").decode()
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    return value if isinstance(value, int) else None


def _add_cards(header: fits.Header, meta: Mapping[str, Any], comments: Mapping[str, str]) -> None:
    for key, comment in comments.items():
        if (value := _card_value(meta.get(key))) is not None:
            fits_on_card = len(str(value).replace("'", "''")) + len(comment) <= 65
            header[key] = (str(value) if key == "TICID" else value, comment if fits_on_card else "")


def primary_cards(meta: Mapping[str, Any]) -> fits.Header:
    """The primary header: the paper's cards, the maker's, and every other value that a card can hold."""
    header = fits.Header(
        [
            ("NEXTEND", 2, "number of extensions"),
            ("EXTNAME", "PRIMARY"),
            ("EXTDATA", "aperture", "any data here are the decontaminated pixels"),
            ("EXTVER", 1),
            ("TIMESYS", "TDB"),
            ("BUNIT", "e-/s"),
            ("ORIGIN", ORIGIN, "names the format only; the maker is CREATOR"),
            ("CREATOR", "tglc_nb", "software that made this file"),
            ("PROCVER", __version__, "version of that software"),
            (VERSION_CARD, FORMAT_VERSION, "version of tglc_nb's light-curve format"),
            ("CALIB", "TGLC", "method of Han & Brandt (2023)"),
            *_INSTRUMENT,
        ]
    )
    _add_cards(header, meta, _STAR_CARDS | _PRIMARY_CARDS)
    taken = {
        *header,
        *_TABLE_CARDS,
        *table_cards({}, np.zeros(1)),
        *(card for card, _ in ERROR_CARDS.values()),
    }
    plain = (key for key in meta if isinstance(key, str) and re.fullmatch(r"[A-Z0-9_-]{1,8}", key))
    _add_cards(header, meta, {key: "" for key in plain if key not in taken and not STRUCTURAL.fullmatch(key)})
    return header


def table_cards(meta: Mapping[str, Any], time: np.ndarray) -> fits.Header:
    """The table's header, for points at `time` (BTJD)."""
    start, stop = float(time.min()), float(time.max())
    header = fits.Header(
        [
            ("INHERIT", True),
            ("EXTNAME", "LIGHTCURVE"),
            ("EXTVER", 1),
            *_INSTRUMENT,
            ("TIMEREF", "SOLARSYSTEM", "times are barycentric"),
            ("TASSIGN", "SPACECRAFT"),
            ("BJDREFI", int(BTJD_ZERO), "times are BJD minus this"),
            ("BJDREFR", 0.0),
            ("TIMESYS", "TDB"),
            ("TIMEUNIT", "d"),
            ("TELAPS", stop - start, "[d] TSTOP - TSTART"),
            ("TSTART", start, "[d] first time"),
            ("TSTOP", stop, "[d] last time"),
            ("MJD_BEG", start + 56999.5, "[d] first time, as barycentric MJD"),
            ("MJD_END", stop + 56999.5, "[d] last time, as barycentric MJD"),
            (
                "TIMEDEL",
                float(np.median(np.diff(np.sort(time)))) if len(time) > 1 else 0.0,
                "[d] median step",
            ),
        ]
    )
    _add_cards(header, meta, _STAR_CARDS | _TABLE_CARDS)
    return header


def _slug(text: Any) -> str:
    letters = unicodedata.normalize("NFKD", str(text)).encode("ascii", "backslashreplace").decode().lower()
    return re.sub(r"[^a-z0-9+]+", "-", letters).strip("-")[:80] or "unnamed"


def file_name(meta: Mapping[str, Any]) -> str:
    """The paper's name for this curve's file, with a stand-in for each part that is unknown."""
    if meta.get("GAIADR3"):
        parts = [f"gaiaid-{_slug(meta['GAIADR3'])}"]
    elif meta.get("TICID"):
        parts = [f"ticid-{_slug(meta['TICID'])}"]
    else:
        parts = [f"name-{_slug(meta.get('OBJECT') or meta.get('LABEL') or '')}"]
    sectors = meta.get("SECTORS") or [meta.get("SECTOR") or 0]
    parts += [f"s{int(sector):04d}" for sector in sorted({min(sectors), max(sectors)})]
    parts += [
        f"{word}{_slug(meta[key])}" for word, key in (("cam", "CAMERA"), ("ccd", "CCD")) if meta.get(key)
    ]
    return f"hlsp_tglc_tess_ffi_{'-'.join(parts)}_tess_v1_llc.fits"
