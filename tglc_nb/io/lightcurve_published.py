"""The TGLC light curves published at MAST, with the errors and the flux scale that their files lack."""

import os
from typing import Any

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from ..errors import InputError
from ..instrument import cadence_of_sector, flux_from_magnitude
from ..statistics import median, robust_sigma
from ..types import Floats
from . import lightcurve_format as layout

# An aperture flux in this range of the whole flux is the 3 x 3 pixels' share. Whole fluxes lie within 1%.
SHARE_RANGE = (0.02, 0.98)
_COUNTS = ("quality", "tglc_flags", "cadenceno")
_FLUXES = ("psf_flux", "aperture_flux", "cal_psf_flux", "cal_aper_flux", "background")


def _median(values: Floats) -> float:
    return float(median(values[np.isfinite(values)]))


def _meta(hdus: fits.HDUList) -> dict[str, Any]:
    meta = {
        key: value
        for hdu in (hdus[1], hdus[0])
        for key, value in hdu.header.items()
        if not layout.STRUCTURAL.fullmatch(key) and value not in (None, "", "NaN", "nan")
    }
    for key in ("TICID", "GAIADR3"):
        if (number := str(meta.pop(key, ""))).isdigit():
            meta[key] = int(number)
    if "XPTIME" not in meta and meta.get("SECTOR"):
        meta["XPTIME"] = cadence_of_sector(meta["SECTOR"])
    return meta | {"AUTHOR": "TGLC", "METHOD": "published"}


def read_published(
    hdus: fits.HDUList, path: str | os.PathLike[str]
) -> tuple[Floats, dict[str, NDArray], dict[str, Any]]:
    """The BTJD, the measured columns and the meta of a published file."""
    try:
        table = hdus[1].data
        time = np.array(table["time"], float)
        columns: dict[str, NDArray] = {name: np.array(table[name], float) for name in _FLUXES}
        columns |= {name: np.array(table[layout.FILE_NAMES[name]], np.int32) for name in _COUNTS}
    except (KeyError, IndexError, TypeError) as error:
        raise InputError(
            f"{path} lacks a TGLC light curve's columns ({error}). Download it again."
        ) from error
    columns["quality"] &= 0xFFFF  # stored as int16, so the top bit reads as a sign
    meta = _meta(hdus)
    unflagged = (columns["quality"] | columns["tglc_flags"]) == 0
    usable = unflagged if unflagged.any() else ~unflagged

    # Both fluxes are anchored to the catalogue's, but in early files the aperture's only to its share of it.
    whole = float(flux_from_magnitude(meta["TESSMAG"])) if "TESSMAG" in meta else _median(columns["psf_flux"])
    share = _median(columns["aperture_flux"][usable]) / whole
    if SHARE_RANGE[0] < share < SHARE_RANGE[1]:
        columns["aperture_flux"] /= share
        meta["APSHARE"] = share

    for name, cal_name in (("psf_flux", "cal_psf_flux"), ("aperture_flux", "cal_aper_flux")):
        # PSF_ERR and APER_ERR include the star's slow variations; the calibrated cards do not.
        relative = meta.get(layout.ERROR_CARDS[cal_name][0])
        if not isinstance(relative, float) or not relative > 0:
            calibrated = columns[cal_name][usable]
            relative = float(robust_sigma(calibrated))
        for column, sigma in ((cal_name, relative), (name, relative * abs(_median(columns[name][usable])))):
            columns[f"{column}_err"] = np.where(np.isfinite(columns[column]), sigma, np.nan)
    return time, columns, meta
