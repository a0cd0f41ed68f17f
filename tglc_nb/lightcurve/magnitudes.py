"""Fluxes as TESS magnitudes, each sector by its own zero point."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from astropy import units as u
from lightkurve import LightCurve

from ..errors import InputError
from ..instrument import FLUX_AT_MAG_10
from .columns import (
    CALIBRATED,
    FLUX_UNIT,
    Curve,
    build,
    by_sector,
    carried_columns,
    errors_of,
    flagged_rows,
    floats,
    rebuilt,
    with_error,
)
from .flux_choice import EDITED, MIXED_ORIGINS
from .sectors import sector_meta, set_everywhere
from .trends import LEVEL_KEYS

MAG_PER_SHARE = 2.5 / np.log(10)  # magnitudes for a small relative change in flux
LIMIT_SIGMAS = 3.0  # errors of the flux that `mag_limit` stands for


def is_magnitudes(curve: Any) -> bool:
    """Whether this is a light curve whose ``flux`` is in mag or mmag."""
    return isinstance(curve, LightCurve) and u.mag.is_equivalent(curve.flux.unit or u.one)


def require_flux(curve: LightCurve, purpose: str) -> None:
    """Refuse magnitudes, which cannot be divided or averaged like fluxes."""
    if is_magnitudes(curve):
        raise InputError(
            f"This light curve is in magnitudes. {purpose} before calling magnitudes(); to join curves as "
            "they are, use append or stitch(corrector_func=None)."
        )


def in_magnitudes(curve: Curve) -> Curve:
    """See `TGLCLightCurve.magnitudes`."""
    flux, error = floats(curve.flux), errors_of(curve, "flux")
    for sector, rows in by_sector(curve):
        unit = _tenth_magnitude(sector_meta(curve.meta, sector), curve.flux.unit)
        flux[rows] /= unit
        error[rows] /= unit
    with np.errstate(invalid="ignore", divide="ignore"):
        positive = np.where(flux > 0, flux, np.nan)
        magnitudes = with_error(
            "flux", 10 - 2.5 * np.log10(positive), MAG_PER_SHARE * error / positive, u.mag
        )
        limit = (10 - 2.5 * np.log10(LIMIT_SIGMAS * error)) * u.mag
    others = {*CALIBRATED, *CALIBRATED.values()}
    kept = {
        name: column
        for name, column in carried_columns(curve).items()
        if name.removesuffix("_err") not in others
    }
    result = build(type(curve), kept | magnitudes | {"mag_limit": limit}, curve.meta)
    for key in ("NORMALIZED", *LEVEL_KEYS.values()):
        set_everywhere(result.meta, key, None)
    return result


def with_new_limit(curve: Curve) -> Curve:
    """A curve of magnitudes, with the ``mag_limit`` that its present magnitudes and errors imply."""
    if "mag_limit" not in curve.colnames:
        return curve
    with np.errstate(invalid="ignore", divide="ignore"):
        share = floats(curve.flux_err.to(u.mag)) / MAG_PER_SHARE
        limit = floats(curve.flux.to(u.mag)) - 2.5 * np.log10(LIMIT_SIGMAS * share)
    return rebuilt(curve, {"mag_limit": limit * u.mag})


def averaged_as_flux(curve: Curve, average: Callable[[Curve], Curve]) -> Curve:
    """`average` of the fluxes that these magnitudes stand for, as magnitudes: their own mean is biased."""
    mag, share = floats(curve.flux.to(u.mag)), floats(curve.flux_err.to(u.mag)) / MAG_PER_SHARE
    undetected = np.isnan(mag) & np.isfinite(floats(curve.columns.get("mag_limit", mag)))
    if ((undetected | (share > 1)) & ~flagged_rows(curve)).any():
        raise InputError(
            "This star's flux comes within its error of zero, where magnitudes leave points out, so a bin "
            "would be too bright. Bin before calling magnitudes()."
        )
    flux = 10 ** (-0.4 * mag)
    result = average(rebuilt(curve, with_error("flux", flux, share * flux, u.one)))
    flux, error, scale = floats(result.flux), floats(result.flux_err), u.mag.to(curve.flux.unit)
    columns = with_error(
        "flux", -2.5 * scale * np.log10(flux), scale * MAG_PER_SHARE * error / flux, curve.flux.unit
    )
    return with_new_limit(rebuilt(result, columns))


def after_arithmetic(curve: Curve, other: Any, result: Curve, adds: bool) -> Curve:
    """`result`, if it is still in magnitudes. Their limit moves with an offset, and is lost otherwise."""
    if not is_magnitudes(result):
        require_flux(curve if is_magnitudes(curve) else other, "Multiply or divide it")
    if "mag_limit" not in curve.colnames:
        return result
    offset = other if adds and not isinstance(other, LightCurve) else np.nan * u.mag
    return rebuilt(result, {"mag_limit": curve["mag_limit"] + offset})


def _tenth_magnitude(meta: Mapping[str, Any], unit: u.UnitBase) -> float:
    """What a star of TESS magnitude 10 measures in one sector, in `unit`."""
    if meta.get("METHOD") in ("paper", "published"):
        rate = FLUX_AT_MAG_10  # these fluxes are on the catalogue's scale already
    elif meta.get("ZEROPT", 0) > 0:
        rate = meta["ZEROPT"]
    else:
        raise InputError(
            "This light curve has no zero point, meta['ZEROPT'], for some of its points. Take magnitudes "
            "before binning sectors together or joining another pipeline's curve."
        )
    if meta.get("FLUX_ORIGIN", EDITED) in (*MIXED_ORIGINS, EDITED):
        if unit.is_equivalent(FLUX_UNIT):
            return float((rate * FLUX_UNIT).to_value(unit))
        if unit.is_equivalent(u.one) and "NORMFLUX" in meta:
            return float(u.one.to(unit, rate / meta["NORMFLUX"]))
    raise InputError(
        "Magnitudes need the star's own level, which this flux has lost. Take them before calibrated() or "
        "flatten(), from flux, psf_flux or aperture_flux."
    )
