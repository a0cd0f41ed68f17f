"""A result as rows and tables: its estimates, its ephemerides, and the transits that each foretells."""

import time
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table
from astropy.time import Time

from ...errors import InputError
from ...instrument import BTJD_ZERO, DAY
from ...types import Floats
from ..model import inputs
from ..model.estimates import ONE_SIGMA, Estimate, as_table, text_rows
from ..search.aliases import Alias
from .best import BestFit, Measured

UNIX_BTJD = 2_440_587.5 - BTJD_ZERO  # 1970 January 1, as BTJD
MOST_NAMED = 5  # aliases in a repr


def chance(probability: float) -> str:
    return "<1%" if probability < 0.005 else ">99%" if probability > 0.995 else f"{probability:.0%}"


def rows(result: Measured) -> list[tuple[str, str]]:
    """The estimates as text, with any aliases below the period."""
    period, *others = text_rows(result.estimates)
    return [period, *alias_rows(result._ephemerides), *others]


def fit_rows(fit: BestFit) -> list[tuple[str, str]]:
    noise = "correlated, as a Gaussian process" if fit._problem.kernels else "white"
    shared = [("Star", "density shared with its other planets")] * fit._shares_star
    return [*rows(fit), *shared, ("Signal to noise", f"{fit.snr:.1f}"), ("Noise", noise)]


def alias_rows(found: Sequence[Alias]) -> list[tuple[str, str]]:
    if not found:
        return []
    named = ", ".join(f"{period:.5f} ({chance(share)})" for period, _, share in found[1 : 1 + MOST_NAMED])
    more = f" and {len(found) - 1 - MOST_NAMED} more" * (len(found) > 1 + MOST_NAMED)
    return [("Aliases (d)", f"{named}{more}; the period above has {chance(found[0].probability)}")]


def _time_error(result: Measured, times: Floats) -> Floats:
    """Of transits at these times. It comes from the transits that were seen, so all aliases share it."""
    epochs, periods = (result._draws[name].reshape(-1, 1) for name in ("epoch", "period"))
    drawn = epochs + periods * (times - result.epoch) / result.period
    return np.ptp(np.percentile(drawn, ONE_SIGMA, axis=0), axis=0) / 2


def ephemerides(result: Measured) -> Table:
    found = np.reshape(result._ephemerides or [(0.0, 0.0, 1.0)], (-1, 3))
    found[0, :2] = result.period, result.epoch
    period, epoch, probability = found.T
    errors = result.estimates["period"].error * period / result.period
    columns = {
        "period": period,
        "period_err": errors,
        "epoch": epoch,
        "epoch_err": _time_error(result, epoch),
    }
    table = Table(columns | {"probability": probability}, units=dict.fromkeys(columns, u.day))
    for name, digits in zip(table.colnames, (".7f", ".2g", ".5f", ".2g", ".2g"), strict=True):
        table[name].format = digits
    return table


def summary(result: Measured, **columns: Mapping[str, float]) -> Table:
    """The estimates, then a row ``alias_1`` and so on for each alias."""
    if not len(result.aliases):
        return as_table(result.estimates, **columns)
    found = ephemerides(result)
    names = ["period", *(f"alias_{number}" for number in range(1, len(found)))]
    others = zip(names[1:], found["period"][1:], found["period_err"][1:], strict=True)
    estimates = result.estimates | {name: Estimate(period, error, error) for name, period, error in others}
    return as_table(estimates, **columns, probability=dict(zip(names, found["probability"], strict=True)))


def next_transits(result: Measured, after: Any, count: int) -> Table:
    if not isinstance(count, Integral) or count < 1:
        raise InputError(f"count must be a whole number of transits, 1 or more, not {count!r}.")
    start = UNIX_BTJD + time.time() / DAY if after is None else inputs.number("epoch", after)
    found = ephemerides(result)[np.repeat(np.arange(len(result.aliases) + 1), count)]
    period, epoch = np.array(found["period"]), np.array(found["epoch"])
    times = epoch + period * (np.floor((start - epoch) / period) + 1 + np.arange(len(found)) % count)
    table = found["period", "probability"]
    table["time"] = times * u.day
    table["time_err"] = (
        np.hypot(_time_error(result, times), result._variation.scatter if result._variation else 0) * u.day
    )
    table["date"] = [date[:16] for date in Time(BTJD_ZERO, times + 30 / DAY, format="jd", scale="tdb").iso]
    table["time"].format = table["time_err"].format = ".4f"
    return table
