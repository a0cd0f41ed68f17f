"""The scatter and the signal of a binned light curve, measured in one way whoever made it.

A signal with a period alone is a sinusoid; with an epoch and a duration, it is a transit.
"""

from collections.abc import Sequence

import numpy as np

from ..ephemeris import Ephemeris
from ..statistics import robust_sigma
from ..types import Array
from .detrend import WINDOW, biweight_trend

WINDOW_PER_SIGNAL = 3.0  # but at least so many durations of a transit, or periods of a sinusoid
SIX_HOURS = 0.25  # days
FULL_STRETCH = 2 / 3  # share of the usual number of points that an average over time needs
FLOOR_SHARE = 0.5  # of a transit's duration: its middle, whose mean is the depth
MASKED_SHARE = 1.5  # of its duration: what is left out of trends and scatters
TRIAL_DURATIONS = np.geomspace(0.5, 12, 24) / 24  # days
MOST_IN_TRANSIT = 0.2  # of the period
OUTLIER = 5.0  # robust standard deviations
CLIPPING_ROUNDS = 3


def detrended(time: Array, flux: Array, signal: Ephemeris) -> Array:
    """A flux about 1, less a trend that leaves the signal whole."""
    span = signal.duration if signal.has_epoch else signal.period
    window = float(np.fmax(WINDOW, WINDOW_PER_SIGNAL * span))
    trend = biweight_trend(time, flux, window=window, mask=signal.within(time, MASKED_SHARE))
    return flux / trend if (trend > 0).all() else 1 + flux - trend


def scatter_of_means(time: Array, flux: Array) -> float:
    """The standard deviation of six-hour means."""
    means, _ = _time_averages(time, flux, SIX_HOURS)
    return float(np.std(means, ddof=1)) if len(means) > 2 else np.nan


def transit_depth(time: Array, flux: Array, signal: Ephemeris) -> tuple[float, float]:
    """The mean dip in the middle half of a transit, and its error.

    The error is from the scatter of equally long stretches out of transit, so it includes red noise.
    """
    inside, outside = signal.within(time, FLOOR_SHARE), ~signal.within(time, MASKED_SHARE)
    if not inside.any() or outside.sum() < 3:
        return np.nan, np.nan
    level = np.mean(_clipped(flux[outside]))
    means, count = _time_averages(time[outside], flux[outside], FLOOR_SHARE * signal.duration)
    error = np.std(_clipped(means)) * np.sqrt(count * (1 / inside.sum() + 1 / outside.sum()))
    return float(1 - np.mean(flux[inside]) / level), float(error / level)


def sinusoid_amplitude(time: Array, flux: Array, signal: Ephemeris) -> tuple[float, float]:
    """The semi-amplitude at the period, and its error from the scatter of quarter-period residuals."""
    if len(time) < 10 or not signal.repeats:
        return np.nan, np.nan
    angle = 2 * np.pi * time / signal.period
    design = np.column_stack([np.ones(len(time)), np.cos(angle), np.sin(angle)])
    kept = np.ones(len(time), bool)
    for _ in range(CLIPPING_ROUNDS):
        fitted = np.linalg.lstsq(design[kept], flux[kept], rcond=None)[0]
        residual = flux - design @ fitted
        kept = _is_usual(residual)
    means, count = _time_averages(time[kept], residual[kept], signal.period / 4)
    error = np.std(_clipped(means)) * np.sqrt(2 * count / kept.sum())
    return float(np.hypot(*fitted[1:]) / fitted[0]), float(error / fitted[0])


def best_duration(curves: Sequence[tuple[Array, Array]], period: float, epoch: float) -> float:
    """The days of the box that stands out most in all the curves together, so that none is favoured."""
    durations = TRIAL_DURATIONS * min(1, MOST_IN_TRANSIT * period / TRIAL_DURATIONS[-1])
    strength = np.zeros(len(durations))
    for time, flux in curves:
        inside = np.abs(Ephemeris(period, epoch).offset(time)) < durations[:, None] / 2
        noise = robust_sigma(np.diff(flux))
        if noise > 0:
            dip = inside @ (np.median(flux) - flux) / np.sqrt(np.maximum(inside.sum(axis=1), 1))
            strength += np.maximum(dip / noise, 0) ** 2
    return float(durations[strength.argmax()])


def _time_averages(time: Array, values: Array, days: float) -> tuple[Array, float]:
    """Means over stretches of time that are filled, and how many points they usually hold."""
    if not len(time):
        return np.empty(0), np.nan
    _, stretch, count = np.unique((time - time[0]) // days, return_inverse=True, return_counts=True)
    filled = count >= FULL_STRETCH * np.median(count)
    return (np.bincount(stretch, values) / count)[filled], float(1 / np.mean(1 / count[filled]))


def _clipped(values: Array) -> Array:
    """Without flares and secondary eclipses, which are no noise."""
    return values[_is_usual(values)]


def _is_usual(values: Array) -> Array:
    return np.abs(values - np.median(values)) <= OUTLIER * robust_sigma(values)
