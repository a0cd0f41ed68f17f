"""The usable points of any Lightkurve curve."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.time import TimeDelta
from lightkurve import LightCurve

from ...dates import btjd, plain
from ...errors import InputError
from ...flags import good_quality
from ...types import Floats
from .points import TWO_ORBITS, TransitData, collect

FILLED_BIT = 2**16  # the bit with which Lightkurve's fill_gaps marks the points that it invents
MISSION_BITS = FILLED_BIT - 1  # far above them QLP marks outliers, which a deep transit is


def label(lc: LightCurve) -> str:
    name = str(lc.meta.get("LABEL") or lc.meta.get("OBJECT") or "")
    return (
        f"{name} (simulated)".strip() if lc.meta.get("SIMDATA") and "simulated" not in name.lower() else name
    )


def seconds(exposure: Any) -> Floats:
    return plain(exposure.to(u.s) if getattr(exposure, "unit", None) else exposure)


def points(lc: LightCurve, column: str) -> TransitData:
    """The usable points of a light curve, with each one's exposure and sector."""
    if not isinstance(lc, LightCurve):
        raise InputError(f"Expected one light curve, not a {type(lc).__name__}. Join several with stitch().")
    if "time_original" in lc.colnames or isinstance(lc.time, TimeDelta | u.Quantity):
        raise InputError("This light curve is folded. Fit the one it was folded from.")
    if column not in lc.colnames or column == "time":
        fluxes = ", ".join(name for name in lc.colnames if "flux" in name and not name.endswith("_err"))
        raise InputError(f"The light curve has no flux column {column!r}. It has {fluxes}.")
    if isinstance(lc[column].unit, u.MagUnit) or lc[column].unit == u.mag:
        raise InputError(f"{column} is in magnitudes. Convert it to flux first.")

    def numbers(name: str, default: Any = np.nan) -> Any:
        return plain(lc[name]) if name in lc.colnames else default

    time = btjd(lc.time) if len(lc) else np.empty(0)
    exposure = seconds(lc["exposure"]) if "exposure" in lc.colnames else np.nan
    # A stitched Lightkurve curve keeps the header of one of its sectors only.
    is_one_sector = time.size and np.nanmax(time) - np.nanmin(time) < TWO_ORBITS
    listed = lc.meta.get("SECTOR") if is_one_sector else 0
    sector = numbers("sector", listed if isinstance(listed, int | np.integer) else 0)
    others = {"PSF": numbers("psf_flux"), "Aperture": numbers("aperture_flux")}
    flux = np.where(_is_good(lc), numbers(column), np.nan)
    return collect(time, flux, numbers(f"{column}_err"), exposure=exposure, sector=sector, others=others)


def _is_good(lc: LightCurve) -> Any:
    if hasattr(type(lc), "good"):
        return np.asarray(lc.good)
    # Lightkurve's bin averages the flags into floats, which are bits no more.
    if "quality" not in lc.colnames or lc["quality"].dtype.kind not in "iu":
        return True
    quality = np.nan_to_num(plain(lc["quality"])).astype(np.int64)
    is_tess = lc.meta.get("MISSION", "TESS") == "TESS"
    return good_quality(quality & MISSION_BITS * is_tess) & (quality & FILLED_BIT == 0)
