"""Fluxes as TESS magnitudes, each sector by its own zero point."""

from collections.abc import Mapping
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
    floats,
    with_error,
)
from .flux_choice import EDITED, MIXED_ORIGINS
from .sectors import sector_meta, set_everywhere

MAG_PER_SHARE = 2.5 / np.log(10)  # magnitudes for a small relative change in flux
LIMIT_SIGMAS = 3.0  # errors of the flux that `mag_limit` stands for


def require_flux(curve: LightCurve, purpose: str) -> None:
    """Refuse magnitudes, which cannot be divided or averaged like fluxes."""
    if curve.flux.unit == u.mag:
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
    for key in ("NORMALIZED", "NORMFLUX"):
        set_everywhere(result.meta, key, None)
    return result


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
