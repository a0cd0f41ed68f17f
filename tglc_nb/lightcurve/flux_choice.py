"""Choosing what a curve's ``flux`` is, and doing arithmetic on all its flux columns."""

import warnings
from collections.abc import Callable
from types import FrameType
from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import Table
from lightkurve import LightCurve

from ..analysis.weights import checked_weight
from ..errors import InputError, TGLCWarning
from .assembly import mixed
from .columns import (
    CALIBRATED,
    FLAG_COLUMNS,
    Curve,
    build,
    by_sector,
    errors_of,
    floats,
    integers,
    rebuilt,
    star_fluxes,
    values_of,
    with_error,
)
from .sectors import sector_meta, set_by_sector, set_everywhere
from .trends import recalibrated

EDITED = "edited"  # FLUX_ORIGIN once a user has assigned to flux


def note_origin(curve: LightCurve, origin: str) -> None:
    """Record in meta that ``flux`` is now the column `origin`, or EDITED."""
    weights = {"psf_flux": 1.0, "cal_psf_flux": 1.0, "aperture_flux": 0.0, "cal_aper_flux": 0.0}
    set_everywhere(curve.meta, "FLUX_ORIGIN", origin)
    set_everywhere(curve.meta, "PSFWT", weights.get(origin))


def weighted(curve: Curve, psf_weight: float) -> Curve:
    """`curve` with ``flux`` mixed anew, each sector's error by that sector's own correlation."""
    psf_weight = checked_weight(psf_weight)
    psf, aperture = ((values_of(curve, name), errors_of(curve, name)) for name in CALIBRATED)
    unit = curve["aperture_flux"].unit
    if curve["psf_flux"].unit != unit:
        raise InputError("psf_flux and aperture_flux have different units. Convert one to the other's.")
    flux, error = np.full((2, len(curve)), np.nan)
    weights, edited = {}, False
    for sector, rows in by_sector(curve):
        meta = sector_meta(curve.meta, sector)
        edited |= meta.get("FLUX_ORIGIN") == EDITED
        flux[rows], error[rows], weights[sector], _ = mixed(
            (psf[0][rows], psf[1][rows]),
            (aperture[0][rows], aperture[1][rows]),
            psf_weight,
            meta.get("ERRCORR"),
        )
    if edited:
        warnings.warn(
            "flux was changed on its own by assignment, and weighted() starts again from "
            "psf_flux and aperture_flux, without that change. Choose the weight first, then edit.",
            TGLCWarning,
            stacklevel=3,
        )
    result = rebuilt(curve, with_error("flux", flux, error, unit))
    note_origin(result, "weighted_flux")
    set_by_sector(result.meta, "PSFWT", weights)
    set_everywhere(result.meta, "NORMALIZED", True if unit.is_equivalent(u.one) else None)
    return result


def is_corrector(caller: FrameType) -> bool:
    """Whether `caller` is one of Lightkurve's correctors, rather than the metrics beside them."""
    module = caller.f_globals.get("__name__", "")
    return module.startswith("lightkurve.correctors.") and module.endswith("corrector")


def apply_correction(curve: LightCurve, name: str, corrected: u.Quantity) -> None:
    """Set ``flux`` or ``flux_err`` in place, and give the other fluxes the same model or its variance."""
    new, old = floats(corrected), floats(curve[name])
    for flux in star_fluxes(curve):
        if curve[flux].unit != curve.flux.unit:
            continue
        if name == "flux":
            Table.replace_column(curve, flux, (new + (floats(curve[flux]) - old)) * curve.flux.unit)
        else:
            variance = np.maximum(new**2 + (errors_of(curve, flux) ** 2 - old**2), 0)
            Table.replace_column(curve, f"{flux}_err", np.sqrt(variance) * curve.flux.unit)
    fresh = recalibrated(curve)
    for column in curve.colnames:
        if column.removesuffix("_err") in CALIBRATED.values():
            Table.replace_column(curve, column, fresh[column])
    curve.meta = fresh.meta
    set_everywhere(curve.meta, "CORRECTD", True)


def _proxy(curve: LightCurve, name: str) -> LightCurve:
    """One column as a plain light curve, for Lightkurve's own error propagation."""
    columns = with_error("flux", floats(curve[name]), errors_of(curve, name), curve[name].unit or u.one)
    return build(_Plain, {"time": curve.time.copy()} | columns, {})


class _Plain(LightCurve):
    def copy(self, copy_data: bool = True) -> "_Plain":
        # Lightkurve's copy is slow, and rejects a normalised phase as time.
        return rebuilt(self, {})


def combined(
    curve: Curve, other: Any, operation: Callable[[LightCurve, Any], LightCurve], scales: bool
) -> Curve:
    """Apply one of Lightkurve's arithmetic operations to each column that is in the unit of ``flux``.

    Another curve contributes its column of the same name, or else its ``flux``, and its flags.
    `scales` says that the operation multiplies, which by a constant leaves cal_* as they are.
    """
    if not isinstance(curve.time, type(getattr(other, "time", curve.time))):
        raise InputError(
            "One of these light curves is folded and the other is not. Combine them before folding."
        )
    changed: dict[str, Any] = {}
    for name in star_fluxes(curve):
        if not curve[name].unit.is_equivalent(curve.flux.unit):
            continue
        operand = other
        if isinstance(other, LightCurve):
            matches = name in other.colnames and other.flux.unit.is_equivalent(other[name].unit)
            operand = _proxy(other, name if matches else "flux")
        outcome = operation(_proxy(curve, name), operand)
        changed |= {name: outcome.flux.copy(), f"{name}_err": outcome.flux_err.to(outcome.flux.unit)}
    if isinstance(other, LightCurve):
        for name in set(FLAG_COLUMNS) & set(curve.colnames):
            changed[name] = (integers(curve, name) | integers(other, name)).astype(np.int32)
    result = rebuilt(curve, changed)
    constant = not isinstance(other, LightCurve) and np.ndim(other) == 0
    keeps_shape = scales and constant and (isinstance(other, u.UnitBase) or u.Quantity(other).value > 0)
    return result if keeps_shape else recalibrated(result)
