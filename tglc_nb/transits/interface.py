"""From a Lightkurve curve and a user's options to a search or a fit."""

from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.time import TimeDelta
from lightkurve import LightCurve
from lightkurve.utils import TessQualityFlags
from numpy.typing import ArrayLike

from ..errors import InputError
from . import fitting, inputs
from .curve import Floats, transit_flux
from .data import LONGEST_SECTOR, TransitData, collect
from .estimates import Star
from .priors import centre_and_width
from .results import TransitFit, announce
from .search import NoTransitError, TransitSearch, search


def fit_lightcurve(
    lc: LightCurve,
    period: Any = None,
    epoch: Any = None,
    *,
    radius_ratio: Any = None,
    impact: Any = None,
    density: Any = None,
    u1: Any = None,
    u2: Any = None,
    baseline: Any = None,
    jitter: Any = None,
    stellar_radius: Any = None,
    stellar_mass: Any = None,
    column: str = "flux",
    window: float | None = 1.0,
    min_period: float = 0.2,
    max_period: float | None = None,
    progress: bool = True,
) -> TransitFit:
    """Fit a planet on a circular orbit to a light curve, which may be stitched, normalised or binned.

    Each parameter takes a plain number, which is only a starting guess, or `Fixed`, `Normal` or `Uniform`.

    Parameters
    ----------
    lc : LightCurve
    period : optional
        Days, good to 2%. Without it the light curve is searched. It may also be a `TransitSearch`.
    epoch : optional
        Any mid-transit, as BTJD, full BJD or a `~astropy.time.Time`. The fitted epoch is the one nearest
        to it, and by default the first in the data.
    radius_ratio, impact, density, u1, u2 : optional
        The density is the star's, in g/cm3; u1 and u2 are its quadratic limb darkening.
    baseline, jitter : optional
        Each sector's level and extra scatter, relative to the star's flux.
    stellar_radius, stellar_mass : (value, error), optional
        In solar units; by default from ``lc.meta``, which False ignores. The radius gives the planet's. The
        two together are a prior on the density, unless that has its own.
    column : str
        The flux to fit, such as ``"psf_flux"``.
    window : float or None
        Days spanned by the trend that is divided out. None is for a curve that is flat already.
    min_period, max_period, progress
        For the search; see `search_lightcurve`.

    Raises
    ------
    NoTransitError
        If no period is given and the search finds nothing significant.
    """
    found = period if isinstance(period, TransitSearch) else None
    given = {
        "period": None if found else period,
        "epoch": epoch,
        "radius_ratio": radius_ratio,
        "impact": impact,
    }
    given |= {"density": density, "u1": u1, "u2": u2, "baseline": baseline, "jitter": jitter}
    priors, guesses = inputs.sort_parameters(given)
    start = guesses | {name: centre_and_width(prior)[0] for name, prior in priors.items()}
    data, window = _points(lc, column), _window(window)
    radius, notes = inputs.stellar_value(
        "stellar_radius", stellar_radius, *map(lc.meta.get, ("RADIUS", "E_RADIUS"))
    )
    mass, more = inputs.stellar_value("stellar_mass", stellar_mass, *map(lc.meta.get, ("MASS", "E_MASS")))
    if radius is not None and "density" not in priors:
        notes += more

    if "period" not in start:
        found = found or _search(lc, data, min_period, max_period, window, progress)
        if not found.significant:
            error = NoTransitError(f"{found.notes[0]} To fit a known planet, give its period and epoch.")
            error.search = found
            raise error
    if found is None and not 0.05 <= start["period"] <= 1e4:
        raise InputError(f"period must be between 0.05 and 10,000 days, not {start['period']:g}.")
    result = fitting.fit(
        data,
        start["period"] if found is None else found.period,
        start.get("epoch"),
        priors=priors,
        guesses=guesses,
        star=Star(radius, mass),
        window=window,
        search=found,
        label=_label(lc),
    )
    result = replace(result, notes=(*result.notes, *notes))
    announce(result.notes, 2)
    return result


def search_lightcurve(
    lc: LightCurve,
    *,
    min_period: float = 0.2,
    max_period: float | None = None,
    column: str = "flux",
    window: float | None = 1.0,
    progress: bool = True,
) -> TransitSearch:
    """Search for the strongest repeating dip with box least squares.

    It warns if nothing is significant, or if a harmonic or alias fits about as well.

    Parameters
    ----------
    lc : LightCurve
    min_period, max_period : float
        Days. The longest is by default half the longest stretch of data without a gap of two months.
    column, window
        As for `fit_lightcurve`.
    progress : bool
        Show a bar if the search is slow.
    """
    found = _search(lc, _points(lc, column), min_period, max_period, _window(window), progress)
    announce(found.notes, 2)
    return found


def transit_model(
    time: Any,
    *,
    period: float,
    epoch: float,
    radius_ratio: float,
    impact: float,
    density: float,
    u1: float = 0.35,
    u2: float = 0.2,
    exposure: ArrayLike = 0.0,
) -> Floats:
    """Relative flux at `time` (BTJD, BJD or Time), each point averaged over its `exposure` in seconds.

    The parameters are those of `fit_lightcurve`, and of a fit's ``parameters``.
    """
    sizes = {"period": period, "radius_ratio": radius_ratio, "density": density}
    values = {name: inputs.positive(name, value) for name, value in sizes.items()}
    values |= {
        k: inputs.number(k, v) for k, v in {"epoch": epoch, "impact": impact, "u1": u1, "u2": u2}.items()
    }
    return transit_flux(values, inputs.btjd(time), _seconds(exposure))


def _search(
    lc: LightCurve, data: TransitData, low: Any, high: Any, window: float | None, show: bool
) -> TransitSearch:
    low, high = (
        inputs.positive("min_period", low),
        None if high is None else inputs.positive("max_period", high),
    )
    return search(data, min_period=low, max_period=high, window=window, progress=show, label=_label(lc))


def _window(window: Any) -> float | None:
    return None if window is None else inputs.positive("window", window)


def _label(lc: LightCurve) -> str:
    name = str(lc.meta.get("LABEL") or lc.meta.get("OBJECT") or "")
    return (
        f"{name} (simulated)".strip() if lc.meta.get("SIMDATA") and "simulated" not in name.lower() else name
    )


def _seconds(exposure: Any) -> Floats:
    return inputs.plain(exposure.to(u.s) if getattr(exposure, "unit", None) else exposure)


def _points(lc: LightCurve, column: str) -> TransitData:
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
        return inputs.plain(lc[name]) if name in lc.colnames else default

    time = inputs.btjd(lc.time) if len(lc) else np.empty(0)
    exposure = _seconds(lc["exposure"]) if "exposure" in lc.colnames else np.nan
    # A stitched Lightkurve curve keeps the header of one of its sectors only.
    is_one_sector = time.size and np.nanmax(time) - np.nanmin(time) < LONGEST_SECTOR
    listed = lc.meta.get("SECTOR") if is_one_sector else 0
    sector = numbers("sector", listed if isinstance(listed, int | np.integer) else 0)
    others = {"PSF": numbers("psf_flux"), "Aperture": numbers("aperture_flux")}
    flux = np.where(_is_good(lc), numbers(column), np.nan)
    return collect(time, flux, numbers(f"{column}_err"), exposure=exposure, sector=sector, others=others)


def _is_good(lc: LightCurve) -> Any:
    if hasattr(type(lc), "good"):
        return np.asarray(lc.good)
    # Lightkurve's bin averages the flags into floats, which are bits no more.
    if (
        "quality" in lc.colnames
        and lc["quality"].dtype.kind in "iu"
        and lc.meta.get("MISSION", "TESS") == "TESS"
    ):
        return (
            np.nan_to_num(inputs.plain(lc["quality"])).astype(np.int64) & TessQualityFlags.DEFAULT_BITMASK
            == 0
        )
    return True
