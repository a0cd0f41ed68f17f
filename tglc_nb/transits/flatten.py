"""Taking the star's and the instrument's slow changes out, without touching the transit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..analysis.detrend import biweight_trend
from .curve import DAY, Floats, from_mid_transit, transit_number
from .data import TransitData, robust_scatter

LOCAL_REACH = 3.5  # durations on each side of a transit that a local polynomial spans
LOCAL_DEGREE = 3


class Box(NamedTuple):
    """A transit reduced to its timing, in days."""

    period: float
    epoch: float
    duration: float

    def covers(self, data: TransitData, durations: float = 1.0) -> NDArray[np.bool_]:
        """The exposures that touch a window of so many durations, centred on each transit."""
        width = np.minimum(durations * self.duration + data.exposure / DAY, self.period)
        return np.abs(from_mid_transit(data.time, self.period, self.epoch)) <= width / 2

    def mask(self, data: TransitData) -> NDArray[np.bool_]:
        """The points to keep out of a trend: the transits, and a margin."""
        return self.covers(data, min(1.4, 0.6 * self.period / self.duration))


def flatten(data: TransitData, window: float | None, box: Box | None = None) -> TransitData:
    """Divide each sector by its biweight trend, with the transits of `box` masked."""
    if window is None:
        return data
    masked = np.zeros(len(data), bool) if box is None else box.mask(data)
    if box is not None:
        window = max(window, 4 * box.duration)  # so that it bridges the mask
    trend = np.full(len(data), np.nan)
    for _, own in data.by_sector():
        if np.count_nonzero(~masked[own]) > LOCAL_DEGREE:
            trend[own] = biweight_trend(data.time[own], data.flux[own], window=window, mask=masked[own])
            if box is not None:
                trend[own] = _refined_near_transits(data[own], trend[own], box)
    return data.divided_by(trend)


def _refined_near_transits(data: TransitData, trend: Floats, box: Box) -> Floats:
    """Swap in a polynomial around each transit, if the information criterion prefers that.

    A running location lags a star that varies within a few windows, and tilts beside a masked stretch.
    """
    masked, number = box.mask(data), transit_number(data.time, box.period, box.epoch)
    reach = box.covers(data, 2 * LOCAL_REACH) & np.isfinite(trend)
    local, judged, terms = trend.copy(), np.zeros(len(data), bool), 0
    for transit in np.unique(number[reach]):
        rows = np.flatnonzero(reach & (number == transit))
        offset = (data.time[rows] - box.epoch - transit * box.period) / box.duration
        free = ~masked[rows]
        if free.sum() < LOCAL_DEGREE + 3:
            continue
        # A curve seen from one side only cannot be carried across the transit.
        degree = LOCAL_DEGREE if min(np.sum(offset[free] < 0), np.sum(offset[free] > 0)) >= 3 else 1
        design, flux = np.vander(offset, degree + 1), data.flux[rows]
        for _ in range(2):
            local[rows] = design @ np.linalg.lstsq(design[free], flux[free], rcond=None)[0]
            free &= np.abs(flux - local[rows]) < 4 * np.std((flux - local[rows])[free]) + 1e-12
        judged[rows[free]] = True
        terms += degree + 1
    if judged.sum() < 2 * terms or not terms:
        return trend
    before, after = (np.sum((data.flux - model)[judged] ** 2) for model in (trend, local))
    # Chance alone gains one variance for each term.
    return local if before - after > 2.5 * terms * after / (judged.sum() - terms) else trend


def with_measured_errors(data: TransitData) -> TransitData:
    """Flat data whose errors are raised, sector by sector, to the scatter that is seen."""
    errors = data.flux_err.copy()
    for _, own in data.by_sector():
        errors[own] *= max(robust_scatter((data.flux[own] - 1) / errors[own]), 1)
    return replace(data, flux_err=errors)


def red_noise_factor(time: Floats, scaled_residual: Floats, days: float) -> float:
    """How much more the means over `days` scatter than independent points would (Pont et al. 2006).

    It is at least 1, and lowered by its own error so that white noise is not punished by chance.
    """
    _, index, counts = np.unique(np.floor(time / days), return_inverse=True, return_counts=True)
    if counts.size < 10 or not robust_scatter(scaled_residual) > 0:
        return 1.0
    sums = np.bincount(index, scaled_residual - np.median(scaled_residual)) / np.sqrt(counts)
    factor = robust_scatter(sums) / robust_scatter(scaled_residual)
    return max(factor * (1 - 1.2 / np.sqrt(counts.size)), 1.0)
