"""Which points a fit uses, and whether their noise calls for the Gaussian process."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...ephemeris import Ephemeris
from ...statistics import MAD_TO_SIGMA, robust_sigma
from ...types import Floats, Mask
from ..data.flatten import KERNEL_BIN, Detrended, flares
from ..data.points import TransitData, bin_index
from ..data.trend import FIT_WINDOW, choose_trend
from ..model.curve import transit_flux
from ..search.dips import has_both_sides
from .likelihood import Knowledge, Problem, pose

CLIPPED_SIGMA = 5.0


class Selection(NamedTuple):
    """The problem; all the flat points; and the factor by which the process widens the depth's error."""

    problem: Problem
    flat: TransitData
    redness: float


def select(
    curve: Detrended,
    box: Ephemeris,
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
        kept = kept & (flanked | ~box.covers(data, FIT_WINDOW))
    level, is_red, redness = choose_trend(curve, box, window, kept)
    level, is_red = (level, is_red) if is_flanked else (curve.level, True)
    flat, level, dip = data[kept].divided_by(level[kept]), level[kept], curve.dip[kept]
    good = np.ones(len(flat), bool) if values is None else ~_outliers(flat, values, box)
    fitted = good if values is None else good & ~dip
    problem = pose(flat[fitted], box, known, curve.kernels if is_red else None, level[fitted])
    return Selection(problem, flat[good], redness)


def _in_flanked_transits(curve: Detrended, box: Ephemeris) -> Mask:
    """The points whose nearest transit has data on both sides, for the trend to rest on."""
    data, flanked = curve.data, np.zeros(len(curve.data), bool)
    centres = box.epoch + box.period * box.number(data.time)
    for sector, own in data.by_sector():
        if (time := data.time[own & curve.usable]).size:
            flanked[own] = has_both_sides(time, curve.kernels[str(sector)], centres[own], box.duration)
    return flanked


def _outliers(flat: TransitData, values: Mapping[str, float], box: Ephemeris) -> Mask:
    """Glitches and flares. Points in transit are judged among themselves, as the model may be wrong."""
    scaled = (flat.flux - transit_flux(values, flat.time, flat.exposure)) / flat.flux_err
    bad, masked = np.zeros(len(flat), bool), box.mask(flat)
    for _, own in flat.by_sector():
        pulls, index = (
            scaled[own] / max(float(robust_sigma(scaled[own])), 1),
            bin_index(flat[own], KERNEL_BIN),
        )
        inside = masked[own]
        pulls[inside] /= _scatter(pulls[box.covers(flat[own])])
        counts = np.bincount(index)
        sums, touched = np.bincount(index, pulls) / np.sqrt(counts), np.bincount(index, inside) > 0
        flaring = flares(sums / _scatter(sums[touched])) & touched
        bad[own] = (np.abs(pulls) > CLIPPED_SIGMA) | flaring[index]
    return bad


def _scatter(pulls: Floats) -> float:
    return max(MAD_TO_SIGMA * float(np.median(np.abs(pulls))), 1.0) if pulls.size else 1.0
