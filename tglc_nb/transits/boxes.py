"""Astropy's box least squares, on grids that fit the data and the physics of transits."""

from typing import NamedTuple

import numpy as np
from astropy.timeseries import BoxLeastSquares

from .curve import DAY, Floats, transit_number
from .data import TransitData
from .flatten import Box, red_noise_factor, with_measured_errors

# Durations at a period of 1 d: from a late M dwarf to a subgiant. They grow as the cube root of the period.
SHORTEST, LONGEST = 0.02, 0.16  # d
BIN = 600.0  # s: shorter cadences only slow a search
FLARE_SIGMA = 5.0


class Candidate(NamedTuple):
    """A box, its depth, and that depth over its error for independent points."""

    box: Box
    depth: float
    snr: float


def trial_durations(period: float) -> Floats:
    """Durations, a factor 1.4 apart, that a transit of this period can have."""
    longest = min(LONGEST * np.cbrt(period), period / 4)
    return np.geomspace(min(SHORTEST * np.cbrt(period), longest / 2), longest, 7)


def trial_periods(lowest: float, highest: float, span: float, drift: float) -> Floats:
    """Periods so close that neighbours drift apart by `drift` days over `span` days."""
    return np.geomspace(lowest, highest, int(np.log(highest / lowest) * span / drift) + 3)


def for_boxes(flat: TransitData) -> TransitData:
    """Flat data with honest weights, without flares, and binned to ten minutes."""
    flat = with_measured_errors(flat)
    flat = flat[flat.flux - 1 < FLARE_SIGMA * flat.flux_err]
    if np.min(flat.exposure) > BIN / 1.5:
        return flat
    _, first, index = np.unique(np.floor(flat.time * DAY / BIN), return_index=True, return_inverse=True)
    weight = flat.flux_err**-2
    total = np.bincount(index, weight)
    time, flux = (np.bincount(index, weight * column) / total for column in (flat.time, flat.flux))
    exposure = np.maximum(flat.exposure[first], BIN)
    return TransitData(time, flux, 1 / np.sqrt(total), exposure, flat.sector[first], flat.trend[first])


class Scan(NamedTuple):
    """The best box at each trial period. `power` is the square of its signal-to-noise ratio."""

    period: Floats
    power: Floats
    epoch: Floats
    duration: Floats

    def box(self, row: int) -> Box:
        return Box(float(self.period[row]), float(self.epoch[row]), float(self.duration[row]))

    def best(self) -> Box:
        return self.box(int(np.argmax(self.power)))


def scan(data: TransitData, periods: Floats, durations: Floats, *, oversample: int = 4) -> Scan:
    """Box least squares at these periods."""
    result = BoxLeastSquares(data.time, data.flux, data.flux_err).power(
        periods, durations, objective="snr", oversample=oversample
    )
    power = np.where(np.isfinite(result.power) & (result.depth > 0), result.power, 0.0) ** 2
    return Scan(periods, power, np.asarray(result.transit_time), np.asarray(result.duration))


def measure(data: TransitData, box: Box) -> Candidate:
    """The depth of one box, with its epoch moved to the middle of the data."""
    inside, weight = within(data, box), data.flux_err**-2
    if inside.all() or not inside.any():
        return Candidate(box, 0.0, 0.0)
    depth = np.average(data.flux, weights=weight * ~inside) - np.average(data.flux, weights=weight * inside)
    error = np.sqrt(1 / weight[inside].sum() + 1 / weight[~inside].sum())
    middle = transit_number(np.average(data.time, weights=weight * inside), box.period, box.epoch)
    return Candidate(
        box._replace(epoch=box.epoch + int(middle) * box.period), float(depth), float(depth / error)
    )


def within(data: TransitData, box: Box) -> np.ndarray:
    """The points whose middles are in the box."""
    return np.abs((data.time - box.epoch + box.period / 2) % box.period - box.period / 2) < box.duration / 2


def polish(data: TransitData, box: Box) -> Candidate:
    """The top of the peak that `box` is on."""
    span = float(np.ptp(data.time))
    reach = 0.5 * box.duration / span
    periods = box.period * np.linspace(1 - reach, 1 + reach, 21)
    durations = np.minimum(box.duration * np.geomspace(0.6, 1.6, 7), box.period / 3)
    return measure(data, scan(data, periods, durations, oversample=10).best())


def peaks(found: Scan, span: float, count: int) -> list[Box]:
    """The highest peaks that are distinct: their transits drift apart by over a duration in `span` days."""
    power, boxes = found.power.copy(), list[Box]()
    while len(boxes) < count and power.max() > 0:
        box = found.box(int(np.argmax(power)))
        power[np.abs(found.period / box.period - 1) * span <= 2 * box.duration] = 0
        boxes.append(box)
    return boxes


def noise_factor(data: TransitData, box: Box) -> float:
    """The excess of noise on the time scale of the box, measured outside it."""
    outside = data[~box.mask(data)]
    return red_noise_factor(outside.time, (outside.flux - 1) / outside.flux_err, box.duration)


def is_close(candidate: Candidate, best: Candidate, noise: float, margin: float = 10.0) -> bool:
    """Whether the data cannot rule `candidate` out. A box is no transit, so a few percent mean nothing."""
    return best.snr**2 - max(candidate.snr, 0) ** 2 < max(margin * noise**2, 0.03 * best.snr**2)


def rival_periods(candidates: list[Candidate], best: Candidate, noise: float, span: float) -> list[float]:
    """Periods, distinct from the best one and from each other, that fit about as well."""
    periods = [best.box.period]
    for candidate in sorted(candidates, key=lambda c: -c.snr):
        drift = np.abs(np.array(periods) / candidate.box.period - 1) * span
        if is_close(candidate, best, noise) and drift.min() > 2 * best.box.duration:
            periods.append(candidate.box.period)
    return periods[1:]


def rivals_note(period: float, rivals: list[float]) -> str:
    listed = ", ".join(f"{rival:.6f}" for rival in rivals[:5])
    return (
        f"The period is ambiguous: {listed} d fit{'s' * (len(rivals) == 1)} about as well as {period:.6f} d, "
        "and the period's error does not include that. Add sectors, or give a prior on the period."
    )
