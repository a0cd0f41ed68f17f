"""Periods, durations and dates as users give them, checked and in days."""

from typing import Any

import numpy as np
from astropy import units as u
from astropy.time import Time

from .errors import InputError
from .instrument import BTJD_ZERO
from .types import Floats


def plain(column: Any) -> Floats:
    """A copy as floats without unit, with NaN for what is masked."""
    values = getattr(column, "unmasked", column)
    return np.where(
        getattr(column, "mask", False), np.nan, np.asarray(getattr(values, "value", values), float)
    )


def btjd(time: Any) -> Floats:
    """BTJD from BTJD, full BJD or a Time."""
    if isinstance(time, Time):
        if np.all(plain(time.jd1) < 1e6, where=np.isfinite(plain(time.jd1))):  # Lightkurve takes BTJD for JD
            return plain(time.jd)
        return plain(time.tdb.jd1) - BTJD_ZERO + plain(time.tdb.jd2)
    days = plain(time)
    return np.where(days > 2e6, days - BTJD_ZERO, days)


def checked_days(name: str, value: Any) -> float | None:
    if value is None:
        return None
    try:
        days = float(u.Quantity(value, u.day).value)
    except (TypeError, ValueError):
        days = np.nan
    if not 0 < days < np.inf:
        raise InputError(f"{name} must be a positive number of days, or like 2 * u.hour, not {value!r}.")
    return days


def checked_date(name: str, value: Any) -> float:
    try:
        date = float(btjd(value).item())
    except (TypeError, ValueError):
        date = np.nan
    if not np.isfinite(date):
        raise InputError(f"{name} takes times as BTJD, full BJD or Time, not {value!r}.")
    return date
