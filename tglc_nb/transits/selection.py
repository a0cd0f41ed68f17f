"""Which points a fit uses, and whether their noise calls for the Gaussian process."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..analysis.detrend import biweight_trend
from ..statistics import MAD_TO_SIGMA, robust_sigma
from .curve import Floats, Mask, transit_flux, transit_number
from .data import TransitData, bin_index
from .dips import has_both_sides
from .flatten import BIN, Box, Detrended, flares
from .likelihood import WINDOW, Knowledge, Problem, pose
from .noise import Covariance

OUTLIER_SIGMA = 5.0
# A fit to white noise pays this factor on the depth's error for its baseline. The process may cost as much.
BASELINE_COST = 1 / np.sqrt(1 - 1 / WINDOW)


class Selection(NamedTuple):
    """The problem; all the flat points; and the factor by which the process widens the depth's error."""

    problem: Problem
    flat: TransitData
    redness: float


def select(
    curve: Detrended,
    box: Box,
    known: Knowledge,
    window: float | None,
    values: Mapping[str, float] | None = None,
) -> Selection:
    """Pose the fit. Given the `values` of an earlier one, outliers from it are left out."""
    data = curve.data
    # Noisy stretches get larger errors. What all points share is left for the fit to find, as jitter.
    errors = np.sqrt(np.minimum(data.flux_err, curve.white) ** 2 + curve.white**2 * (curve.excess**2 - 1))
    data, kept = replace(data, flux_err=errors), curve.usable
    flanked = _in_flanked_transits(curve, box)
    if is_flanked := (flanked & kept & box.covers(data)).any():
        kept = kept & (flanked | ~box.covers(data, WINDOW))
    level, is_red, redness = choose_trend(curve, box, window, kept)
    level, is_red = (level, is_red) if is_flanked else (curve.level, True)
    flat, level, dip = data[kept].divided_by(level[kept]), level[kept], curve.dip[kept]
    good = np.ones(len(flat), bool) if values is None else ~_outliers(flat, values, box)
    fitted = good if values is None else good & ~dip
    problem = pose(flat[fitted], box, known, curve.kernels if is_red else None, level[fitted])
    return Selection(problem, flat[good], redness)


def plain_trend(data: TransitData, window: float | None, box: Box, left_out: Mask) -> Floats:
    """Each sector's biweight, over enough days to bridge a transit; without a `window`, 1."""
    level = np.ones(len(data))
    if window is not None:
        days = max(window, 4 * box.duration)
        for _, own in data.by_sector():
            level[own] = biweight_trend(data.time[own], data.flux[own], window=days, mask=left_out[own])
    return level


def choose_trend(curve: Detrended, box: Box, window: float | None, kept: Mask) -> tuple[Floats, bool, float]:
    """The trend; whether it is the Gaussian process's; and the factor by which that widens a depth's error.

    A biweight of `window` days, or no trend, serves if the noise is white over a transit and the process
    finds nothing there that it misses.
    """
    data, redness = curve.measured(), _redness(curve, box, kept) / BASELINE_COST
    if redness > 1:
        return curve.level, True, redness
    level = plain_trend(data, window, box, box.mask(data) | ~curve.usable | curve.dip)
    inside = kept & box.covers(data)
    index = np.unique(transit_number(data.time[inside], box.period, box.epoch), return_inverse=True)[1]
    weight = data.flux_err[inside] ** -2
    missed = np.bincount(index, weight * (level - curve.level)[inside]) ** 2 / np.bincount(index, weight)
    if missed.size and missed.mean() < BASELINE_COST**2 - 1 and (level[kept] > 0).all():
        return level, False, 1.0
    return curve.level, True, 1.0


def _in_flanked_transits(curve: Detrended, box: Box) -> Mask:
    """The points whose nearest transit has data on both sides, for the trend to rest on."""
    data, flanked = curve.data, np.zeros(len(curve.data), bool)
    centres = box.epoch + box.period * transit_number(data.time, box.period, box.epoch)
    for sector, own in data.by_sector():
        if (time := data.time[own & curve.usable]).size:
            flanked[own] = has_both_sides(time, curve.kernels[str(sector)], centres[own], box.duration)
    return flanked


def _redness(curve: Detrended, box: Box, kept: Mask) -> float:
    """The error of the box's depth under the process, over that for white noise and a known trend."""
    data = curve.measured()[kept]
    dip, variance = box.covers(data).astype(float), data.flux_err**2
    covariance = Covariance(curve.kernels, data.sector, data.time, variance)
    weight = np.sum(covariance.innovations(dip) ** 2 / (variance + covariance.forecast_variance))
    return float(np.sqrt(np.sum(dip / variance) / weight)) if weight > 0 else 1.0


def _outliers(flat: TransitData, values: Mapping[str, float], box: Box) -> Mask:
    """Glitches and flares. Points in transit are judged among themselves, as the model may be wrong."""
    scaled = (flat.flux - transit_flux(values, flat.time, flat.exposure)) / flat.flux_err
    bad, masked = np.zeros(len(flat), bool), box.mask(flat)
    for _, own in flat.by_sector():
        pulls, index = scaled[own] / max(float(robust_sigma(scaled[own])), 1), bin_index(flat[own], BIN)
        inside = masked[own]
        pulls[inside] /= _scatter(pulls[box.covers(flat[own])])
        counts = np.bincount(index)
        sums, touched = np.bincount(index, pulls) / np.sqrt(counts), np.bincount(index, inside) > 0
        flaring = flares(sums / _scatter(sums[touched])) & touched
        bad[own] = (np.abs(pulls) > OUTLIER_SIGMA) | flaring[index]
    return bad


def _scatter(pulls: Floats) -> float:
    return max(MAD_TO_SIGMA * float(np.median(np.abs(pulls))), 1.0) if pulls.size else 1.0
