"""The many ways to give a time, a parameter or a star, turned into plain numbers."""

import math
from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

import astropy.units as u
import numpy as np
from astropy.time import Time, TimeDelta

from ..errors import InputError
from ..instrument import BTJD_ZERO
from .curve import Floats
from .priors import LogNormal, Normal, Prior, check_prior
from .space import check_range

UNITS = {"period": u.day, "epoch": u.day, "density": u.g / u.cm**3, "window": u.day}
UNITS |= {"min_period": u.day, "max_period": u.day, "stellar_radius": u.R_sun, "stellar_mass": u.M_sun}
ASSUMED_ERROR = 0.1  # relative, for a star's radius or mass that comes without one


def btjd(time: Any) -> Floats:
    """BTJD from BTJD, full BJD or a Time."""
    if isinstance(time, Time):
        if (
            np.nanmax(np.ma.filled(np.ma.asarray(time.jd1), np.nan)) < 1e6
        ):  # Lightkurve takes bare numbers for JD
            return plain(time.jd)
        return plain(time.tdb.jd1) - BTJD_ZERO + plain(time.tdb.jd2)
    days = plain(time)
    return np.where(days > 2e6, days - BTJD_ZERO, days)


def plain(column: Any) -> Floats:
    """Floats without unit, with NaN for what is masked."""
    values = getattr(column, "unmasked", column)
    values = np.asarray(getattr(values, "value", values), float)
    return np.where(getattr(column, "mask", False), np.nan, values)


def number(name: str, value: Any, *, is_width: bool = False) -> float:
    """One finite number in the parameter's unit."""
    try:
        if isinstance(value, u.Quantity | TimeDelta):
            value = value.to_value(UNITS.get(name, u.one))
        result = float((btjd(value) if name == "epoch" and not is_width else plain(value)).item())
    except (TypeError, ValueError) as error:
        unit = f", in {UNITS[name]}" if name in UNITS else ""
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


def sort_parameters(given: Mapping[str, Any]) -> tuple[dict[str, Prior], dict[str, float]]:
    """The priors, and the plain numbers, which are guesses."""
    priors: dict[str, Prior] = {}
    guesses: dict[str, float] = {}
    for name, value in given.items():
        if isinstance(value, Prior):
            first, *second = astuple(value)
            is_width = isinstance(value, Normal | LogNormal)
            numbers = [number(name, first), *(number(name, item, is_width=is_width) for item in second)]
            priors[name] = check_prior(name, type(value)(*numbers))
            check_range(name, priors[name])
        elif isinstance(value, tuple | list):
            raise InputError(
                f"{name}={value} could mean several things. Use Normal(mean, sigma), Uniform(lower, upper) "
                "or Fixed(value), from tglc_nb.transits."
            )
        elif value is not None:
            guesses[name] = number(name, value)
            check_range(name, guesses[name])
    return priors, guesses


def stellar_value(
    name: str, given: Any, listed: Any, listed_error: Any
) -> tuple[tuple[float, float] | None, list[str]]:
    """A (value, error) from the caller or else from a catalogue, and a note if the error was assumed."""
    if given is False or (given is None and not _is_positive(listed)):
        return None, []
    if given is None:
        given = (listed, listed_error) if _is_positive(listed_error) else listed
    if isinstance(given, Normal):
        given = (given.mean, given.sigma)
    if isinstance(given, tuple | list) and len(given) == 2:
        value, error = positive(name, given[0]), number(name, given[1])
        if error < 0:
            raise InputError(f"The error of {name} cannot be negative.")
        return (value, error), []
    value = positive(name, given)
    note = (
        f"{name} has no error, so {ASSUMED_ERROR:.0%} is assumed. Pass {name}=({value:g}, error) to set it."
    )
    return (value, ASSUMED_ERROR * value), [note]


def _is_positive(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and bool(0 < value < math.inf)
