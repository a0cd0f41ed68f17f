"""Lightkurve's verbs that count points or take one noise for all, on sectors that differ in both.

A number of points means that many of the slowest sector's, and the same span of time in the others.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy import units as u
from astropy.time import Time
from lightkurve import LightCurve

from ..analysis.precision import CADENCE_SLACK, cadence_runs
from ..types import Array
from .columns import by_sector, days, exposures, floats


@dataclass(frozen=True)
class Run:
    """The points of one sector at one cadence. Rows are in order of time."""

    rows: Array
    frames: Array  # those of `rows` that have a flux and repeat no other's time
    step: float  # d between frames; NaN if there is only one
    speed: float  # frames in one step of the curve's slowest run

    def points(self, of_slowest: float) -> int:
        """How many of its points span as much time."""
        return round(of_slowest * self.speed)

    def window(self, of_slowest: int) -> int:
        """`points`, and odd if they are not the number given."""
        return self.points(of_slowest) | (self.speed > 1)


def runs_of(curve: LightCurve, *, unfold: bool = False) -> list[Run]:
    """Every row is in one run. A folded curve is one run, unless its dates are asked for."""
    dates = curve.columns.get("time_original", curve.time) if unfold else curve.time
    time, measured, exposure = days(dates), np.isfinite(floats(curve.flux)), exposures(curve)
    if not isinstance(dates, Time) or not len(curve):
        return [Run(np.arange(len(curve)), np.flatnonzero(measured), np.nan, 1.0)]
    found = []
    for _, in_sector in by_sector(curve):
        rows = np.flatnonzero(in_sector)[np.argsort(time[in_sector], kind="stable")]
        known = rows[measured[rows]]
        runs = [(known[own], step) for own, step, _ in cadence_runs(time[known], exposure[known], None)]
        runs = runs or [(known, np.nan)]
        away = [np.abs(time[rows] - _nearest(time[own], time[rows])) for own, _ in runs if len(runs) > 1]
        nearest = np.argmin(away, axis=0) if away else np.zeros(len(rows))
        found += [(rows[nearest == number], *run) for number, run in enumerate(runs)]
    slowest = np.fmax.reduce([step for *_, step in found])
    return [
        Run(rows, frames, step, slowest / step if slowest > (1 + CADENCE_SLACK) * step else 1.0)
        for rows, frames, step in found
    ]


def _nearest(times: Array, wanted: Array) -> Array:
    return times[np.searchsorted((times[1:] + times[:-1]) / 2, wanted)]


def is_mixed(runs: list[Run]) -> bool:
    return any(run.speed > 1 for run in runs)


def outliers(curve: LightCurve, *args: Any, **options: Any) -> Array:
    """Lightkurve's mask, from each run's own level and scatter."""
    mask = np.zeros(len(curve), bool)
    for run in runs_of(curve, unfold=True):
        mask[run.rows] = LightCurve.remove_outliers(curve[run.rows], *args, return_mask=True, **options)[1]
    return mask


def cdpp(curve: LightCurve, duration: int, window: int, *options: Any) -> u.Quantity:
    """The root mean square of the runs' CDPP, each weighted by the time that it covers."""
    runs = [run for run in runs_of(curve) if len(run.frames) > run.points(duration)]
    if len(runs) < 2 or not isinstance(duration, int):
        return LightCurve.estimate_cdpp(curve, duration, window, *options)
    each = [
        LightCurve.estimate_cdpp(curve[run.frames], run.points(duration), run.window(window), *options)
        for run in runs
    ]
    return np.average(u.Quantity(each) ** 2, weights=[len(run.frames) * run.step for run in runs]) ** 0.5


def lomb_scargle(curve: LightCurve, search: Callable[..., Any]) -> Any:
    """What `search` gives if each run counts by its span of time, and only up to its Nyquist frequency."""
    curve = curve[np.isfinite(floats(curve.flux))]
    curve = curve[np.argsort(days(curve.time), kind="stable")]
    speed, runs = np.ones(len(curve)), runs_of(curve)
    if not is_mixed(runs):
        return search(curve)
    for run in runs:
        speed[run.rows] = run.speed
    slowest, result, passed = np.nanmax([run.step for run in runs]) * u.day, None, 0.0
    for least in np.unique(speed):
        if least > (1 + CADENCE_SLACK) * passed:
            weight = (speed >= least) / speed
            with np.errstate(divide="ignore"):  # Lightkurve's amplitudes hold if the mean weight is 1
                found = search(curve, dy=np.sqrt(weight.mean() / weight) * curve.flux.unit)
            result = found if result is None else result
            beyond = result.frequency > passed / (2 * slowest)
            result.power[beyond], passed = found.power[beyond], least
    return result


def river_points(curve: LightCurve, bin_points: int) -> float:
    """`bin_points` for Lightkurve, which counts them at the median step."""
    runs = runs_of(curve, unfold=True)
    speeds = np.repeat([run.speed for run in runs], [len(run.rows) for run in runs])
    return bin_points * float(np.median(speeds)) if is_mixed(runs) else bin_points
