"""From measured arrays to all the columns and meta of a light curve."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy import units as u
from numpy.typing import ArrayLike, NDArray

from ..analysis.detrend import WINDOW, surely_divisible
from ..analysis.weights import PAPER_PSF_WEIGHT, error_correlation, weighted_error, weighted_flux
from ..flags import TGLCFlags, good_points
from ..types import Floats
from .columns import CALIBRATED, CENTROIDS, FLAG_COLUMNS, FLUX_UNIT, btjd_time, with_error
from .sectors import SectorColumn
from .trends import REFERENCE_KEYS, detrended

COUNTS = (*FLAG_COLUMNS, "cadenceno")
RAW_COLUMNS = ("psf_flux", "psf_flux_err", "aperture_flux", "aperture_flux_err", "background")
CAL_COLUMNS = tuple(name + end for name in CALIBRATED.values() for end in ("", "_err"))
LATER = (*RAW_COLUMNS, *CAL_COLUMNS, *COUNTS, "sector", "exposure")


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
    time: ArrayLike, measured: Mapping[str, Any], meta: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The columns and meta of one sector's curve, for `build`. cal_* in `measured` are kept as they are.

    Most callers read only time, flux and flux_err. The other columns are made when read, from private
    copies of `measured` in its own precision. Centroids may be given as functions, which are kept as such.
    """
    time = np.array(time, float)
    meta = _lightkurve_meta(meta) | dict(meta)
    kept = {name: values if callable(values) else np.array(values) for name, values in measured.items()}
    kept |= {name: kept[name].astype(np.int32, copy=False) for name in COUNTS}

    pairs = {name: _pair(kept, name) for name in CALIBRATED}
    flux, error, meta["PSFWT"], meta["ERRCORR"] = mixed(
        pairs["psf_flux"], pairs["aperture_flux"], meta.get("PSFWT", PAPER_PSF_WEIGHT), meta.get("ERRCORR")
    )
    kept["tglc_flags"][np.isnan(flux)] |= int(TGLCFlags.NO_DATA)
    unreliable = ~good_points(kept["quality"], kept["tglc_flags"], stray_light_ok=bool(meta.get("STRAYOK")))

    later = _LaterColumns(time, kept, unreliable, meta.get("SECTOR") or 0, meta.get("XPTIME"))
    for name, cal_name in CALIBRATED.items():
        # meta must say now if a constant stands in for the trend, which only a star near zero can need.
        in_doubt = cal_name not in kept and not surely_divisible(*pairs[name], unreliable)
        if in_doubt and (reference := later.detrend(name)) is not None:
            meta[REFERENCE_KEYS[name]] = reference
    columns: dict[str, Any] = {"time": btjd_time(time)} | with_error("flux", flux, error, FLUX_UNIT)
    return columns | dict.fromkeys([*LATER, *(name for name in CENTROIDS if name in kept)], later), meta


def _pair(measured: Mapping[str, Any], name: str) -> tuple[Floats, Floats]:
    return np.asarray(measured[name], float), np.asarray(measured[f"{name}_err"], float)


@dataclass(frozen=True, eq=False)
class _LaterColumns:
    """Makes a column from its name. One serves them all: an object each would busy the garbage collector."""

    time: Floats
    kept: dict[str, Any]
    unreliable: NDArray[np.bool_]
    sector: int
    exposure: float | None

    def __call__(self, name: str) -> Any:
        if name in COUNTS:
            return self.kept[name].copy()
        if name == "sector":
            return SectorColumn(np.full(len(self.time), self.sector, np.int32), copy=False)
        if name == "exposure":
            time = self.time
            exposure = self.exposure or (np.median(np.diff(time)) * 86400 if len(time) > 1 else np.nan)
            return np.full(len(time), float(exposure)) * u.s
        if name not in self.kept:
            self.detrend(next(raw for raw, cal_name in CALIBRATED.items() if name.startswith(cal_name)))
        values = self.kept[name]
        unit = u.pixel if name in CENTROIDS else u.one if name in CAL_COLUMNS else FLUX_UNIT
        return u.Quantity(np.array(values() if callable(values) else values, float), unit, copy=False)

    def detrend(self, name: str) -> float | None:
        """Keep a flux's cal_* column and its error. Returns the constant that stood in for the trend."""
        flux, error, reference = detrended(self.time, *_pair(self.kept, name), self.unreliable)
        self.kept.update({CALIBRATED[name]: flux, f"{CALIBRATED[name]}_err": error})
        return reference
