"""Choosing what a curve's ``flux`` is, and doing arithmetic on all its flux columns."""

from collections.abc import Callable
from typing import Any

import numpy as np
from astropy import units as u
from lightkurve import LightCurve
from numpy.typing import NDArray

from ..analysis.weights import checked_weight, weighted_flux
from ..errors import InputError, warn
from .assembly import mixed
from .columns import (
    CALIBRATED,
    FLAG_COLUMNS,
    STAR_FLUXES,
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
from .resampling import FILLED
from .sectors import sector_meta, set_by_sector, set_everywhere
from .trends import LEVEL_KEYS, recalibrated

EDITED = "edited"  # FLUX_ORIGIN once flux has been changed on its own
MIXED_ORIGINS = ("weighted_flux", *CALIBRATED)  # those that PSFWT describes
MIX_ROUNDING = 1e-9  # of the fluxes, by which arithmetic on them can part flux from their weighted mean
LOOSE_ERRORS = 5.0  # of flux, by which separate medians, trends or bins can


def note_origin(curve: LightCurve, origin: str) -> None:
    """Record in meta that ``flux`` is now the column `origin`, or EDITED."""
    weights = {"psf_flux": 1.0, "cal_psf_flux": 1.0, "aperture_flux": 0.0, "cal_aper_flux": 0.0}
    set_everywhere(curve.meta, "FLUX_ORIGIN", origin)
    set_everywhere(curve.meta, "PSFWT", weights.get(origin))


def note_level(curve: LightCurve, weights: dict[int, float]) -> None:
    """Record what 1 stands for in a normalised ``flux`` that was mixed anew, by each sector's weight."""
    levels = {}
    for sector, weight in weights.items():
        meta = sector_meta(curve.meta, sector)
        psf, aperture = (meta.get(LEVEL_KEYS[name], np.nan) for name in CALIBRATED)
        level = float(weighted_flux(np.array(psf), np.array(aperture), weight))
        levels[sector] = level if level > 0 else meta.get("NORMFLUX")  # release 2 stored no others
    set_by_sector(curve.meta, "NORMFLUX", levels)


def is_edited(curve: LightCurve) -> bool:
    """Whether ``flux`` has been changed on its own in any sector: by assignment, or in place."""
    metas = [(sector_meta(curve.meta, sector), rows) for sector, rows in by_sector(curve)]
    return any(meta.get("FLUX_ORIGIN") == EDITED or _departs(curve, rows, meta) for meta, rows in metas)


def _departs(curve: LightCurve, rows: NDArray[np.bool_], meta: dict[str, Any]) -> bool:
    """Whether ``flux`` differs from the mean of the PSF and aperture fluxes that `meta` says it is."""
    claimed = meta.get("FLUX_ORIGIN") in MIXED_ORIGINS and "PSFWT" in meta
    if not claimed or not {"flux", *CALIBRATED} <= set(curve.colnames):
        return False
    if curve["psf_flux"].unit != curve.flux.unit or curve["aperture_flux"].unit != curve.flux.unit:
        return False  # a change of unit takes an assignment, which is noted at once
    flux, psf, aperture = (floats(curve[name])[rows] for name in STAR_FLUXES)
    mean, error = weighted_flux(psf, aperture, meta["PSFWT"]), np.nan_to_num(errors_of(curve, "flux")[rows])
    allowed = MIX_ROUNDING * (np.fmax(np.abs(psf), np.abs(aperture)) + error)
    # Where each column was treated on its own, only an edit beyond their differences can be seen.
    apart = bool(meta.get("NORMALIZED") or meta.get("COMBINED") or "time_bin_size" in curve.colnames)
    loose = apart | (integers(curve, "quality")[rows] & FILLED > 0)
    allowed += loose * (np.nan_to_num(np.abs(psf - aperture)) + LOOSE_ERRORS * error)
    return bool((np.isfinite(mean) & ~(np.abs(flux - mean) <= allowed)).any())


def with_true_origin(curve: Curve) -> Curve:
    """`curve`; or, if ``flux`` was edited in place, a copy whose meta says so."""
    if curve.meta.get("FLUX_ORIGIN") == EDITED or not any(
        _departs(curve, rows, sector_meta(curve.meta, sector)) for sector, rows in by_sector(curve)
    ):
        return curve
    edited = rebuilt(curve, {})
    note_origin(edited, EDITED)
    return edited


def weighted(curve: Curve, psf_weight: float) -> Curve:
    """`curve` with ``flux`` mixed anew, each sector's error by that sector's own correlation."""
    psf_weight = checked_weight(psf_weight)
    psf, aperture = ((values_of(curve, name), errors_of(curve, name)) for name in CALIBRATED)
    unit = curve["aperture_flux"].unit
    if curve["psf_flux"].unit != unit:
        raise InputError("psf_flux and aperture_flux have different units. Convert one to the other's.")
    flux, error = np.full((2, len(curve)), np.nan)
    weights = {}
    for sector, rows in by_sector(curve):
        meta = sector_meta(curve.meta, sector)
        flux[rows], error[rows], weights[sector], _ = mixed(
            (psf[0][rows], psf[1][rows]),
            (aperture[0][rows], aperture[1][rows]),
            psf_weight,
            meta.get("ERRCORR"),
        )
    if is_edited(curve):
        warn(
            "flux was changed on its own, by assignment, in place or by a corrector, and weighted() starts "
            "again from psf_flux and aperture_flux, without that change. Choose the weight first, then edit."
        )
    result = rebuilt(curve, with_error("flux", flux, error, unit))
    note_origin(result, "weighted_flux")
    set_by_sector(result.meta, "PSFWT", weights)
    note_level(result, weights)
    set_everywhere(result.meta, "NORMALIZED", True if unit.is_equivalent(u.one) else None)
    return result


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
    result = rebuilt(with_true_origin(curve), changed)
    if isinstance(other, LightCurve) or operation is LightCurve.__rtruediv__:
        set_everywhere(result.meta, "COMBINED", True)
    constant = not isinstance(other, LightCurve) and np.ndim(other) == 0
    keeps_shape = scales and constant and (isinstance(other, u.UnitBase) or u.Quantity(other).value > 0)
    return result if keeps_shape else recalibrated(result)
