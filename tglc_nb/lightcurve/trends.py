"""Normalising and detrending every flux column of a curve, each by its own level or trend."""

from typing import Any

import numpy as np
from astropy import units as u
from lightkurve import LightCurve
from numpy.typing import ArrayLike, NDArray

from ..analysis.detrend import (
    SAFE_MEDIAN,
    WINDOW,
    biweight_trend,
    find_trend,
    interpolate_holes,
    relative_to_trend,
)
from ..analysis.precision import SIGMA_PER_DIFFERENCE
from ..errors import InputError, warn
from ..statistics import median
from ..types import Floats
from .cadences import runs_of
from .columns import (
    CALIBRATED,
    FLUX_UNIT,
    Curve,
    btjd_time,
    build,
    by_sector,
    carried_columns,
    days,
    errors_of,
    flagged_rows,
    floats,
    observed_days,
    own_meta,
    rebuilt,
    star_fluxes,
    with_error,
)
from .sectors import sector_meta, set_by_sector, set_everywhere

# Where meta records the constant that stood in for a trend too near zero to divide by.
REFERENCE_KEYS = {"flux": "CFLX_REF", "psf_flux": "CPSF_REF", "aperture_flux": "CAPE_REF"}
# Where meta records the flux in e-/s that 1 stands for in a normalised column.
LEVEL_KEYS = {"flux": "NORMFLUX", "psf_flux": "NORMPSF", "aperture_flux": "NORMAPER"}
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
    if method == "biweight" and (mask is None or not mask.any()):
        trend = biweight_trend(time, flux, window=window, mask=left_out)  # the paper's
    else:
        trend = find_trend(time, np.where(left_out, np.nan, flux), method=method, window=window, mask=mask)
        order = np.argsort(time)
        interpolate_holes(time[order], in_order := trend[order])
        trend[order] = np.where(np.isfinite(flux[order]), in_order, np.nan)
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
    warn(
        "The trend comes too near zero to divide by, so it was subtracted, and the rest divided by the "
        f"constant in meta['{key}']. Relative depths are relative to that constant."
    )


def _note_detrended(curve: LightCurve) -> None:
    set_everywhere(curve.meta, "NORMALIZED", True)
    for key in LEVEL_KEYS.values():
        set_everywhere(curve.meta, key, None)  # 1 no longer stands for one flux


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


def _checked_mask(curve: LightCurve, mask: ArrayLike) -> NDArray[np.bool_]:
    left_out = np.asarray(mask)
    if left_out.dtype != bool or left_out.shape != (len(curve),):
        raise InputError(
            f"mask must be {len(curve)} booleans, True for the points to leave out of the trend."
        )
    return left_out


def calibrated(curve: Curve, window: float | u.Quantity, mask: ArrayLike | None, method: str) -> Curve:
    """Every flux column over its own trend."""
    try:
        window = float(u.Quantity(window, u.day).value)
    except (TypeError, ValueError):
        raise InputError(f"window must be a number of days, or like 12 * u.hour, not {window!r}.") from None
    left_out = None if mask is None else _checked_mask(curve, mask)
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


def flattened(
    curve: Curve,
    window_length: int,
    polyorder: int,
    break_tolerance: float | None = 5,
    mask: ArrayLike | None = None,
    **options: Any,
) -> tuple[Curve, Curve]:
    """Every flux column over its own Savitzky-Golay trend, as Lightkurve finds it in each run; and those."""
    flat: dict[str, Any] = {}
    trends: dict[str, Any] = {}
    references: dict[int, float | None] = {}
    time, runs = days(curve.time), runs_of(curve)
    left_out = np.zeros(len(curve), bool) if mask is None else _checked_mask(curve, mask)
    for name in star_fluxes(curve):
        flux, error, trend = floats(curve[name]), errors_of(curve, name), np.full(len(curve), np.nan)
        for run in runs:
            rows = run.frames
            if np.sum(np.isfinite(flux[rows]) & ~left_out[rows]) > 1:
                gap = break_tolerance and break_tolerance * run.speed
                _, found = LightCurve(time=btjd_time(time[rows]), flux=flux[rows]).flatten(
                    run.window(window_length), polyorder, True, gap, mask=left_out[rows], **options
                )
                trend[run.rows] = np.interp(time[run.rows], time[rows], floats(found.flux))
        trends |= with_error(name, trend, error.copy(), curve[name].unit)
        for sector, own in by_sector(curve):
            flux[own], error[own], reference = relative_to_trend(flux[own], error[own], trend[own])
            references.setdefault(sector, reference)  # that of `flux`, which comes first
        flat |= with_error(name, flux, error, u.one)
    result = rebuilt(curve, flat)
    _note_detrended(result)
    if any(references.values()):
        set_by_sector(result.meta, REFERENCE_KEYS["flux"], references)
        _warn_of_reference(REFERENCE_KEYS["flux"])
    return result, rebuilt(curve, trends)


def _safe_median(flux: Floats) -> float | None:
    """The median, if it is significantly above zero. NaN if there are no values."""
    flux = flux[np.isfinite(flux)]
    if not len(flux):
        return np.nan
    level = float(median(flux))
    noise = SIGMA_PER_DIFFERENCE * median(np.abs(np.diff(flux))) if len(flux) > 2 else 0.0
    return level if level > SAFE_MEDIAN * 1.25 * noise / np.sqrt(len(flux)) else None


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
        warn(
            f"The median flux, {level * curve.flux.unit:.3g}, is small beside the curve's variation, so the "
            "scale of the normalised flux is poorly known. For a transient, keep the flux as it is."
        )
    new_unit = u.Unit(_NORMALIZED_UNITS[unit])
    changed: dict[str, Any] = {}
    meta = own_meta(curve.meta)
    for name in star_fluxes(curve):
        values, key = floats(curve[name]), LEVEL_KEYS[name]
        own = (_safe_median(values) or np.nan) * curve[name].unit
        scale = u.one.to(new_unit) / own.value
        changed |= with_error(name, values * scale, errors_of(curve, name) * scale, new_unit)
        if own.unit.is_equivalent(FLUX_UNIT) and own > 0:
            set_everywhere(meta, key, float(own.to_value(FLUX_UNIT)))
        elif own.unit.is_equivalent(u.one) and own > 0:  # a second time
            before = {sector: sector_meta(meta, sector).get(key) for sector, _ in by_sector(curve)}
            set_by_sector(meta, key, {sector: old and old * float(own) for sector, old in before.items()})
    set_everywhere(meta, "NORMALIZED", True)
    return build(type(curve), carried_columns(curve) | changed, meta)
