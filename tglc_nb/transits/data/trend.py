"""Which trend to divide out: a plain biweight where that serves, and else the Gaussian process."""

import numpy as np

from ...analysis.detrend import biweight_trend
from ...ephemeris import Ephemeris
from ...types import Floats, Mask
from .flatten import Detrended
from .noise import Covariance
from .points import TransitData

FIT_WINDOW = 5.0  # durations, centred on each transit, whose points are fitted
# A fit to white noise pays this factor on the depth's error for its baseline. The process may cost as much.
BASELINE_COST = 1 / np.sqrt(1 - 1 / FIT_WINDOW)


def plain_trend(data: TransitData, window: float | None, box: Ephemeris, left_out: Mask) -> Floats:
    """Each sector's biweight, over enough days to bridge a transit; without a `window`, 1."""
    level = np.ones(len(data))
    if window is not None:
        days = max(window, 4 * box.duration)
        for _, own in data.by_sector():
            level[own] = biweight_trend(data.time[own], data.flux[own], window=days, mask=left_out[own])
    return level


def choose_trend(
    curve: Detrended, box: Ephemeris, window: float | None, kept: Mask
) -> tuple[Floats, bool, float]:
    """The trend; whether it is the Gaussian process's; and the factor by which that widens a depth's error.

    A biweight of `window` days, or no trend, serves if the noise is white over a transit and the process
    finds nothing there that it misses.
    """
    data, redness = curve.measured(), _redness(curve, box, kept) / BASELINE_COST
    if redness > 1:
        return curve.level, True, redness
    level = plain_trend(data, window, box, box.mask(data) | ~curve.usable | curve.dip)
    inside = kept & box.covers(data)
    index = np.unique(box.number(data.time[inside]), return_inverse=True)[1]
    weight = data.flux_err[inside] ** -2
    missed = np.bincount(index, weight * (level - curve.level)[inside]) ** 2 / np.bincount(index, weight)
    if missed.size and missed.mean() < BASELINE_COST**2 - 1 and (level[kept] > 0).all():
        return level, False, 1.0
    return curve.level, True, 1.0


def _redness(curve: Detrended, box: Ephemeris, kept: Mask) -> float:
    """The error of the box's depth under the process, over that for white noise and a known trend."""
    data = curve.measured()[kept]
    dip, variance = box.covers(data).astype(float), data.flux_err**2
    covariance = Covariance(curve.kernels, data.sector, data.time, variance)
    weight = np.sum(covariance.whitened(dip) ** 2)
    return float(np.sqrt(np.sum(dip / variance) / weight)) if weight > 0 else 1.0
