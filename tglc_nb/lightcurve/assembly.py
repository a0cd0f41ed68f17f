"""From measured arrays to all the columns and meta of a light curve."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy import units as u
from numpy.typing import ArrayLike

from ..analysis.weights import PAPER_PSF_WEIGHT, error_correlation, weighted_error, weighted_flux
from ..flags import TGLCFlags, good_points
from .columns import CALIBRATED, FLUX_UNIT, Floats, btjd_time, with_error
from .trends import REFERENCE_KEYS, WINDOW, detrended


def mixed(
    psf: tuple[Floats, Floats], aperture: tuple[Floats, Floats], weight: float, correlation: float | None
) -> tuple[Floats, Floats, float, float]:
    """One sector's weighted flux and error from (flux, error) pairs, and the weight and correlation used."""
    if np.isnan(psf[0]).all():
        weight = 0.0
    elif np.isnan(aperture[0]).all():
        weight = 1.0
    if correlation is None or not np.isfinite(correlation):
        correlation = error_correlation(psf[0], aperture[0])
    flux = weighted_flux(psf[0], aperture[0], weight)
    return flux, weighted_error(psf[1], aperture[1], weight, correlation), float(weight), float(correlation)


def _lightkurve_meta(meta: Mapping[str, Any]) -> dict[str, Any]:
    gaia_id, tic_id = meta.get("GAIADR3"), meta.get("TICID")
    name = meta.get("OBJECT") or (f"Gaia DR3 {gaia_id}" if gaia_id else f"TIC {tic_id}" if tic_id else None)
    known = {
        "MISSION": "TESS",
        "TELESCOP": "TESS",
        "AUTHOR": "tglc_nb",
        "LABEL": name,
        "TARGETID": tic_id or gaia_id or name,
        "RA": meta.get("RA_OBJ"),
        "DEC": meta.get("DEC_OBJ"),
        "FLUX_ORIGIN": "weighted_flux",
        "WOTAN_WL": WINDOW,
        "WOTAN_MT": "biweight",
    }
    return {key: value for key, value in known.items() if value is not None}


def complete(
    time: ArrayLike, measured: Mapping[str, ArrayLike], meta: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The columns and meta of one sector's curve. cal_* columns in `measured` are kept as they are."""
    time = np.asarray(time, float)
    meta = _lightkurve_meta(meta) | dict(meta)

    def pair(name: str) -> tuple[Floats, Floats]:
        return np.array(measured[name], float), np.array(measured[f"{name}_err"], float)

    pairs = {name: pair(name) for name in CALIBRATED}
    flux, error, meta["PSFWT"], meta["ERRCORR"] = mixed(
        pairs["psf_flux"], pairs["aperture_flux"], meta.get("PSFWT", PAPER_PSF_WEIGHT), meta.get("ERRCORR")
    )
    counts = {name: np.array(measured[name], np.int32) for name in ("quality", "tglc_flags", "cadenceno")}
    counts["tglc_flags"][np.isnan(flux)] |= int(TGLCFlags.NO_DATA)

    columns = {"time": btjd_time(time)} | with_error("flux", flux, error, FLUX_UNIT)
    for name in CALIBRATED:
        columns |= with_error(name, *pairs[name], FLUX_UNIT)
    columns["background"] = u.Quantity(measured["background"], FLUX_UNIT, dtype=float)
    unreliable = ~good_points(
        counts["quality"], counts["tglc_flags"], stray_light_ok=bool(meta.get("STRAYOK"))
    )
    for name, cal_name in CALIBRATED.items():
        if cal_name in measured:
            columns |= with_error(cal_name, *pair(cal_name), u.one)
            continue
        relative, relative_error, reference = detrended(time, *pairs[name], unreliable)
        columns |= with_error(cal_name, relative, relative_error, u.one)
        if reference is not None:
            meta[REFERENCE_KEYS[name]] = reference
    exposure = meta.get("XPTIME") or (np.median(np.diff(time)) * 86400 if len(time) > 1 else np.nan)
    columns |= counts
    columns["sector"] = np.full(len(time), meta.get("SECTOR") or 0, np.int32)
    columns["exposure"] = u.Quantity(np.full(len(time), float(exposure)), u.s, copy=False)
    return columns, meta
