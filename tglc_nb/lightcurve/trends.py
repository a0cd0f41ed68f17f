"""Normalising and detrending every flux column of a curve, each by its own level or trend."""

import warnings
from typing import Any

import numpy as np
from astropy import units as u
from lightkurve import LightCurve
from numpy.typing import ArrayLike, NDArray

from ..analysis.detrend import find_trend, relative_to_trend
from ..analysis.precision import SIGMA_PER_DIFFERENCE
from ..errors import InputError, TGLCWarning
from ..statistics import median
from .columns import (
    CALIBRATED,
    FLUX_UNIT,
    Curve,
    Floats,
    btjd_time,
    by_sector,
    days,
    errors_of,
    flagged_rows,
    floats,
    observed_days,
    rebuilt,
    star_fluxes,
    with_error,
)
from .sectors import sector_meta, set_by_sector, set_everywhere

WINDOW = 1.0  # d, the paper's
# Where meta records the constant that stood in for a trend too near zero to divide by.
REFERENCE_KEYS = {"flux": "CFLX_REF", "psf_flux": "CPSF_REF", "aperture_flux": "CAPE_REF"}
SIGNIFICANT = 5.0  # standard errors by which a median must exceed zero, to be divided by
_NORMALIZED_UNITS = {"unscaled": "", "percent": "%", "ppt": "ppt", "ppm": "ppm"}


def detrended(
    time: Floats,
    flux: Floats,
    error: Floats,
    unreliable: NDArray[np.bool_],
    window: float = WINDOW,
    mask: NDArray[np.bool_] | None = None,
    method: str = "biweight",
) -> tuple[Floats, Floats, float | None]:
    """`relative_to_trend` for one sector. Flagged frames stay out of the trend, if there are others."""
    left_out = unreliable if np.isfinite(flux[~unreliable]).any() else np.zeros_like(unreliable)
    trend = find_trend(
        time, flux, method=method, window=window, mask=left_out if mask is None else left_out | mask
    )
    return relative_to_trend(flux, error, trend)


def _detrended_column(
    curve: LightCurve, name: str, window: float, mask: NDArray[np.bool_] | None, method: str
) -> tuple[Floats, Floats, dict[int, float | None]]:
    time, unreliable = observed_days(curve, "Detrend it"), flagged_rows(curve)
    flux, error, references = floats(curve[name]), errors_of(curve, name), {}
    for sector, rows in by_sector(curve):
        flux[rows], error[rows], references[sector] = detrended(
            time[rows],
            flux[rows],
            error[rows],
            unreliable[rows],
            window,
            None if mask is None else mask[rows],
            method,
        )
    return flux, error, references


def _warn_of_reference(key: str) -> None:
    warnings.warn(
        "The trend comes too near zero to divide by, so it was subtracted, and the rest divided by the "
        f"constant in meta['{key}']. Relative depths are relative to that constant.",
        TGLCWarning,
        stacklevel=4,
    )


def _note_detrended(curve: LightCurve) -> None:
    set_everywhere(curve.meta, "NORMALIZED", True)
    set_everywhere(curve.meta, "NORMFLUX", None)  # 1 no longer stands for one flux


def recalibrated(curve: Curve) -> Curve:
    """`curve` with its cal_* columns made afresh from its PSF and aperture fluxes."""
    changed: dict[str, Any] = {}
    references = {}
    for name, cal_name in CALIBRATED.items():
        if name in curve.colnames and cal_name in curve.colnames:
            try:
                flux, error, references[name] = _detrended_column(
                    curve,
                    name,
                    curve.meta.get("WOTAN_WL", WINDOW),
                    None,
                    curve.meta.get("WOTAN_MT", "biweight"),
                )
            except InputError:  # folded and binned: there is no trend to find
                flux, error = np.full((2, len(curve)), np.nan)
            changed |= with_error(cal_name, flux, error, u.one)
    result = rebuilt(curve, changed)
    for name, by_number in references.items():
        set_by_sector(result.meta, REFERENCE_KEYS[name], by_number)
    return result


def calibrated(curve: Curve, window: float | u.Quantity, mask: ArrayLike | None, method: str) -> Curve:
    """Every flux column over its own trend."""
    try:
        window = float(u.Quantity(window, u.day).value)
    except (TypeError, ValueError):
        raise InputError(f"window must be a number of days, or like 12 * u.hour, not {window!r}.") from None
    left_out = None if mask is None else np.asarray(mask)
    if left_out is not None and (left_out.dtype != bool or left_out.shape != (len(curve),)):
        raise InputError(
            f"mask must be {len(curve)} booleans, True for the points to leave out of the trend."
        )
    changed: dict[str, Any] = {}
    references = {}
    for name in star_fluxes(curve):
        flux, error, references[name] = _detrended_column(curve, name, window, left_out, method)
        changed |= with_error(name, flux, error, u.one)
        if name in CALIBRATED:
            changed |= with_error(CALIBRATED[name], flux.copy(), error.copy(), u.one)
    if left_out is not None and np.isnan(changed["flux"]).all() and np.isfinite(floats(curve.flux)).any():
        raise InputError("mask leaves no good point for the trend. True means left out: try ~mask.")
    result = rebuilt(curve, changed)
    for name, by_number in references.items():
        set_by_sector(result.meta, REFERENCE_KEYS[name], by_number)
    set_everywhere(result.meta, "WOTAN_WL", window)
    set_everywhere(result.meta, "WOTAN_MT", method)
    _note_detrended(result)
    if any(references["flux"].values()):
        _warn_of_reference(REFERENCE_KEYS["flux"])
    return result


def flattened(curve: Curve, *args: Any, **options: Any) -> tuple[Curve, Curve]:
    """Every flux column over its own Savitzky-Golay trend, as Lightkurve finds it; and those trends."""
    flat: dict[str, Any] = {}
    trends: dict[str, Any] = {}
    references = {}
    for name in star_fluxes(curve):
        flux, error = floats(curve[name]), errors_of(curve, name)
        trend = np.full(len(curve), np.nan)
        if np.isfinite(flux).any():
            single = LightCurve(time=btjd_time(days(curve.time)), flux=flux)
            trend = floats(single.flatten(*args, return_trend=True, **options)[1].flux)
        relative, relative_error, references[name] = relative_to_trend(flux, error, trend)
        flat |= with_error(name, relative, relative_error, u.one)
        trends |= with_error(name, trend, error, curve[name].unit)
    result = rebuilt(curve, flat)
    _note_detrended(result)
    if references["flux"] is not None:
        set_everywhere(result.meta, REFERENCE_KEYS["flux"], references["flux"])
        _warn_of_reference(REFERENCE_KEYS["flux"])
    return result, rebuilt(curve, trends)


def _safe_median(flux: Floats) -> float | None:
    """The median, if it is significantly above zero. NaN if there are no values."""
    flux = flux[np.isfinite(flux)]
    if not len(flux):
        return np.nan
    level = float(median(flux))
    noise = SIGMA_PER_DIFFERENCE * median(np.abs(np.diff(flux))) if len(flux) > 2 else 0.0
    return level if level > SIGNIFICANT * 1.25 * noise / np.sqrt(len(flux)) else None


def normalized(curve: Curve, unit: str) -> Curve:
    """Every flux column over its own median."""
    if unit not in _NORMALIZED_UNITS:
        raise InputError(f"unit must be one of {', '.join(_NORMALIZED_UNITS)}, not {unit!r}.")
    flux = floats(curve.flux)
    level = _safe_median(flux)
    if level is None:
        raise InputError(
            f"The median flux, {np.nanmedian(flux) * curve.flux.unit:.3g}, is negative or about zero, so "
            "dividing by it would give nonsense. Keep the flux as it is (to join sectors, "
            "stitch(corrector_func=None)), or divide by a level of your choice."
        )
    if level > 0 and level < 0.5 * np.nanstd(
        flux[~flagged_rows(curve)] if (~flagged_rows(curve)).any() else flux
    ):
        warnings.warn(
            f"The median flux, {level * curve.flux.unit:.3g}, is small beside the curve's variation, so the "
            "scale of the normalised flux is poorly known. For a transient, keep the flux as it is.",
            TGLCWarning,
            stacklevel=3,
        )
    new_unit = u.Unit(_NORMALIZED_UNITS[unit])
    changed: dict[str, Any] = {}
    for name in star_fluxes(curve):
        values = floats(curve[name])
        scale = u.one.to(new_unit) / (_safe_median(values) or np.nan)
        changed |= with_error(name, values * scale, errors_of(curve, name) * scale, new_unit)
    result = rebuilt(curve, changed)
    set_everywhere(result.meta, "NORMALIZED", True)
    if curve.flux.unit.is_equivalent(FLUX_UNIT) and level > 0:
        set_everywhere(result.meta, "NORMFLUX", level * curve.flux.unit.to(FLUX_UNIT))
    elif curve.flux.unit.is_equivalent(u.one) and level > 0:  # a second time
        before = {sector: sector_meta(curve.meta, sector).get("NORMFLUX") for sector, _ in by_sector(curve)}
        share = level * curve.flux.unit.to(u.one)
        set_by_sector(
            result.meta, "NORMFLUX", {sector: old and old * share for sector, old in before.items()}
        )
    return result
