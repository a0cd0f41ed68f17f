"""The many ways to give a time, a parameter or a star, turned into plain numbers."""

import math
from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

import astropy.units as u
from astropy.time import TimeDelta

from ...dates import btjd, plain
from ...errors import InputError
from ..data.points import sector_name
from .curve import ECCENTRIC
from .priors import LogNormal, Normal, Prior, check_prior
from .space import Limits, check_range

PARAMETER_UNITS = dict.fromkeys(("period", "epoch", "window", "min_period", "max_period"), u.day)
PARAMETER_UNITS |= {"density": u.g / u.cm**3, "omega": u.deg}
PARAMETER_UNITS |= {"stellar_radius": u.R_sun, "stellar_mass": u.M_sun, "stellar_teff": u.K}


def number(name: str, value: Any, *, is_width: bool = False) -> float:
    """One finite number in the parameter's unit."""
    try:
        if isinstance(value, u.Quantity | TimeDelta):
            value = value.to_value(PARAMETER_UNITS.get(name, u.one))
        result = float((btjd(value) if name == "epoch" and not is_width else plain(value)).item())
    except (TypeError, ValueError) as error:
        unit = f", in {PARAMETER_UNITS[name]}" if name in PARAMETER_UNITS else ""
        raise InputError(f"{name} must be one number{unit}, not {value!r}.") from error
    if not math.isfinite(result):
        raise InputError(f"{name} must be finite, not {result}.")
    if name == "epoch" and not is_width and abs(result) > 40_000:
        raise InputError(
            f"epoch={value} is neither BTJD (BJD - 2457000) nor a full BJD. If it is an MJD, add 2400000.5."
        )
    return result


def positive(name: str, value: Any) -> float:
    """One number above zero."""
    if (result := number(name, value)) <= 0:
        raise InputError(f"{name} must be positive, not {result:g}.")
    return result


def as_prior(name: str, value: Any) -> Prior:
    """A prior in plain numbers. Anything else is refused."""
    if not isinstance(value, Prior):
        raise InputError(
            f"{name}={value} could mean several things. Use Normal(mean, sigma), Uniform(lower, upper) "
            "or Fixed(value), from tglc_nb.transits."
        )
    first, *second = astuple(value)
    is_width = isinstance(value, Normal | LogNormal)
    numbers = [number(name, first), *(number(name, item, is_width=is_width) for item in second)]
    return check_prior(name, type(value)(*numbers))


def sort_parameters(given: Mapping[str, Any]) -> tuple[dict[str, Prior], dict[str, float]]:
    """The priors, and the plain numbers, which are guesses."""
    priors: dict[str, Prior] = {}
    guesses: dict[str, float] = {}
    for name, value in given.items():
        if isinstance(value, Prior | tuple | list) or (name in ECCENTRIC and value is not None):
            priors[name] = as_prior(name, value)
        elif value is not None:
            guesses[name] = number(name, value)
    if "omega" in priors and "eccentricity" not in priors:
        raise InputError("omega has no meaning on a circular orbit. Give an eccentricity too.")
    return priors, guesses


def dilutions(given: Any, sectors: list[int], limits: Limits) -> dict[int, Prior]:
    """A prior for each diluted sector, from one for all or a mapping. Part 1 is sector -1, or just 1."""
    if given is None:
        return {}
    priors = {}
    for key, value in (given if isinstance(given, Mapping) else dict.fromkeys(sectors, given)).items():
        sector = next((sector for sector in sorted(sectors, reverse=True) if key in (sector, -sector)), None)
        if sector is None:
            listed = ", ".join(map(sector_name, sectors))
            raise InputError(f"dilution names sector {key!r}, but the light curve has {listed}.")
        priors[sector] = as_prior("dilution", value)
        check_range("dilution", priors[sector], limits)
    return priors
