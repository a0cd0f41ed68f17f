"""Trial boxes, on grids that fit the data and the physics of transits."""

from typing import NamedTuple

import numpy as np

from ...ephemeris import Ephemeris
from ...types import Floats
from .dips import DURATION_STEP, DipFilter, signal_to_noise

# Durations at a period of 1 d: from an ultracool dwarf to a giant. They grow as the period's cube root.
SHORTEST, LONGEST = 0.016, 0.5  # d
TYPICAL = 0.064  # d, likewise, for the Sun
LONGEST_DURATION = 1.0  # d
SHORTEST_PERIOD = 0.05  # d
LONGEST_SHARE = 0.2  # of the orbit
LEEWAY = 1.25  # by which a polished box may outlast the longest trial
BOX_ERROR = 0.03  # of the signal's chi-square: a box is no transit, so as much means nothing
CELLS = 3  # trial epochs in a duration


class Candidate(NamedTuple):
    """A box, its depth, and that depth over its error."""

    box: Ephemeris
    depth: float
    snr: float


def trial_durations(shortest: float, longest: float) -> Floats:
    """The powers of `DURATION_STEP` that cover a range."""
    first, last = np.rint(np.log([min(shortest, longest), longest]) / np.log(DURATION_STEP))
    return DURATION_STEP ** np.arange(first, last + 1)


def longest_duration(period: float) -> float:
    return float(min(LONGEST * np.cbrt(period), LONGEST_SHARE * period, LONGEST_DURATION))


def durations_at(period: float, dips: DipFilter) -> Floats:
    """The durations that a transit of this period can have, and the data resolve."""
    return trial_durations(max(SHORTEST * np.cbrt(period), dips.exposure), longest_duration(period))


def trial_periods(lowest: float, highest: float, span: float, drift: float) -> Floats:
    """Periods so close that neighbours drift apart by `drift` days over `span` days."""
    return np.geomspace(lowest, highest, int(np.log(highest / lowest) * span / drift) + 3)


class Scan(NamedTuple):
    """The best box at each trial period. `power` is the square of its signal-to-noise ratio."""

    period: Floats
    power: Floats
    epoch: Floats
    duration: Floats

    def box(self, row: int) -> Ephemeris:
        return Ephemeris(float(self.period[row]), float(self.epoch[row]), float(self.duration[row]))

    def best(self) -> Ephemeris:
        return self.box(int(np.argmax(self.power)))


def scan(
    dips: DipFilter, periods: Floats, duration: float, between: Floats | None = None, *, lone: bool = False
) -> Scan:
    """The best epoch at each period, in all data or `between` two times. `lone` lets one event count."""
    from ._compiled import fold

    start, stop = dips.time[[0, -1]] if between is None else between
    step = duration / CELLS
    signal, weight = dips.at(np.arange(start, stop + step, step), duration)
    unit = max(weight.max(), 1e-300)  # keeps the sums within single precision
    snr, phase = fold(np.array([signal / np.sqrt(unit), weight / unit], "f4"), periods / step, lone)
    return Scan(periods, snr**2, start + step * phase, np.full(periods.size, duration))


def best_of(scans: list[Scan], periods: Floats) -> Scan:
    """At each of `periods`, the highest of the scans that reach it."""
    best = np.array([periods, 0 * periods, 0 * periods, np.full(periods.size, scans[0].duration[0])])
    for found in scans:
        place = np.interp(periods, found.period, np.arange(found.period.size), left=-1, right=-1)
        nearest = np.array(found)[:, np.rint(place).astype(int)]
        higher = (place >= 0) & (nearest[1] >= best[1])
        best[1:, higher] = nearest[1:, higher]
    return Scan(*best)


def measure(dips: DipFilter, box: Ephemeris) -> Candidate:
    """The depth of one box, with its epoch moved to the middle of the data."""
    events = dips.events(box)
    if not events.time.size:
        return Candidate(box, 0.0, 0.0)
    middle = box.number(np.average(events.time, weights=events.weight))
    return Candidate(box._replace(epoch=box.epoch + int(middle) * box.period), events.depth, events.snr)


def polish(dips: DipFilter, box: Ephemeris, *, keep_period: bool = False) -> Candidate:
    """The top of the peak that `box` is on."""
    for reach in (0.5, 0.15):  # durations that the transits may move
        box = measure(dips, box).box
        cycles = box.number(dips.events(box).time)
        if not cycles.size:
            break
        shifts = reach * box.duration * np.linspace(-1, 1, 7)
        changes = np.zeros(1) if keep_period or cycles.size == 1 else shifts / np.abs(cycles).max()
        centres = box.epoch + shifts[:, None, None] + (box.period + changes[:, None]) * cycles
        durations = box.duration * (1 + 0.7 * reach) ** np.arange(-1.0, 2)
        durations = np.clip(durations, dips.exposure / 2, LEEWAY * LONGEST_SHARE * box.period)
        signal, weight = np.stack([dips.at(centres, days).sum(axis=-1) for days in durations], axis=1)
        snr = signal_to_noise(signal, weight)
        days, shift, change = np.unravel_index(np.argmax(snr), snr.shape)
        box = Ephemeris(
            float(box.period + changes[change]), float(box.epoch + shifts[shift]), float(durations[days])
        )
    return measure(dips, box)


def stretched(dips: DipFilter, box: Ephemeris) -> Candidate:
    """The best of the box and longer ones that share an edge with it, polished.

    In correlated noise a dip shows by its edges, and a short box on one of them can win a coarse scan.
    """
    centres, best = dips.events(box).time, (-np.inf, box)
    for days in np.exp(np.arange(np.log(box.duration), np.log(LEEWAY * longest_duration(box.period)), 0.1)):
        shifts = (days - box.duration) / 2 * np.linspace(-1, 1, 5)
        signal, weight = dips.at(centres + shifts[:, None], days).sum(axis=-1)
        snr = signal_to_noise(signal, weight)
        best = max(best, (snr.max(), Ephemeris(box.period, box.epoch + shifts[snr.argmax()], days)))
    return polish(dips, best[1])


def peaks(found: Scan, span: float, count: int) -> list[Ephemeris]:
    """The highest peaks that are distinct: their transits drift apart by over a duration in `span` days."""
    power, boxes = found.power.copy(), list[Ephemeris]()
    while len(boxes) < count and power.max() > 0:
        box = found.box(int(np.argmax(power)))
        power[np.abs(found.period / box.period - 1) * span <= 2 * box.duration] = 0
        boxes.append(box)
    return boxes


def strongest(candidates: list[Candidate]) -> Candidate:
    return max(candidates, key=lambda candidate: candidate.snr)


def is_close(candidate: Candidate, best: Candidate, margin: float = 10.0) -> bool:
    """Whether the data cannot rule `candidate` out. `margin` is in chi-square."""
    return best.snr**2 - max(candidate.snr, 0) ** 2 < max(margin, BOX_ERROR * best.snr**2)
