"""Periods, durations and dates as users give them, checked and in days."""

from typing import Any

import numpy as np
from astropy import units as u

from ..errors import InputError
from ..transits.inputs import btjd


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
