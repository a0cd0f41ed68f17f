"""All the periods that fit.

Two transits a time D apart allow every period D / n whose other transits fall where there are no data, and
sectors years apart can leave any planet's count of orbits open. Each such period passes through the strongest
transit, so one scan of the periods through it finds them all.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...ephemeris import Ephemeris, from_mid_transit, transit_number
from ...types import Floats
from ..model.curve import scaled_axis
from ..model.priors import Prior, centre_and_width
from . import boxes
from .alarms import stands_out, strongest_event
from .dips import DipFilter, Events, signal_to_noise

TRACK_CELLS, DRIFT = (
    24,
    4,
)  # times in a duration at which a dip is measured; and cells between trial periods' ends
ALIAS_MARGIN = 12.0  # in chi-square: the true period falls so far behind the best once in some hundreds
BOX_MISFIT = 0.004  # of the signal's chi-square, by which a box's score may err since it is no transit
GRID_LOSS = 0.2  # of the signal's chi-square, by which the grid of periods may miss a top
MOST_DIVIDED = 3.1  # a period shorter by more would put over three times as many transits in the data
OTHER_STAR = 1e-4  # the weight left to a period that the density rules out, since the star may be another
MOST_POLISHED = 500
LONGEST_ALIAS_SHARE = 1 / 3  # of the orbit, that a transit can last
LEAST_PARTNER = 3.0  # signal-to-noise ratio, for the other transits to give a period at all
PLAIN = 6.0  # signal-to-noise ratio of a transit that is no noise
LEAST_SHARED = 1 / 3  # of a fit's transits, that an alias holds
# The prior is log-uniform, times the chance to transit. The phases that fit and the peak's width cancel.
PRIOR_SLOPE = -5 / 3
DURATION_ERROR = 0.2  # relative: what eccentricities of about 0.2, and a box's roughness, allow
OPENING = "The period is ambiguous"


class Alias(NamedTuple):
    """An ephemeris, and its share of the probability."""

    period: float
    epoch: float
    probability: float

    def lasting(self, duration: float) -> Ephemeris:
        return Ephemeris(self.period, self.epoch, duration)


class _Track:
    """The signal and the weight of a dip like the box's at every time, counted from its strongest transit."""

    def __init__(self, dips: DipFilter, box: Ephemeris) -> None:
        self.own, self.box = dips.events(box), box
        self.anchor, self.step = strongest_event(self.own), box.duration / TRACK_CELLS
        first, last = np.rint((dips.time[[0, -1]] - self.anchor) / self.step).astype(int)
        self.times = self.anchor + self.step * np.arange(first - TRACK_CELLS, last + TRACK_CELLS)
        self.cells = dips.at(self.times, box.duration)
        # A dip at the edge of the data may be a ramp, so it can speak against a period but not for one.
        edge = self.cells[1] == 0
        signal, weight = dips.at(self.times[edge], box.duration, one_sided=True)
        self.cells[:, edge] = np.clip(signal, 0, self.own.depth * weight / 2), weight

    def at(self, centres: Floats) -> Floats:
        place = np.clip((centres - self.times[0]) / self.step, 0, self.times.size - 2)
        cell = place.astype(int)
        return self.cells[:, cell] + (place - cell) * (self.cells[:, cell + 1] - self.cells[:, cell])

    def events(self, period: float, epoch: float) -> Events:
        first, last = transit_number(self.times[[0, -1]], period, epoch)
        centres = epoch + period * np.arange(first, last + 1)
        events = Events(centres, *self.at(centres))
        return events.only(events.weight > 0)

    def peaks(self, lowest: float, highest: float) -> list[tuple[float, float]]:
        """The power and the period of each peak through the anchor, strongest first."""
        from ._compiled import through

        reach, depth = np.abs(self.times[[0, -1]] - self.anchor).max(), self.own.depth
        if lowest >= min(highest, reach):
            return []
        periods = boxes.trial_periods(lowest, min(highest, reach), reach, DRIFT * self.step)
        anchor, slack = (
            (self.anchor - self.times[0]) / self.step,
            2 * ALIAS_MARGIN + GRID_LOSS * self.own.snr**2,
        )
        signal, weight = through(self.cells, anchor, periods / self.step, depth, slack)
        first = self.at(np.array([self.anchor]))
        repeats = signal > LEAST_PARTNER * np.sqrt(weight)
        power = np.pad(repeats * (signal + first[0]) ** 2 / (weight + first[1]), 1)
        tops = np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
        return sorted(zip(power[tops + 1], periods[tops], strict=True), reverse=True)

    def polished(self, period: float, epoch: float) -> tuple[float, Events]:
        """The period at the top of this peak, and its events."""
        events = self.events(period, epoch)
        epoch = events.time[np.abs(events.time - np.average(events.time, weights=events.weight)).argmin()]
        cycles = transit_number(events.time, period, epoch)
        for cells in (DRIFT, DRIFT / 3, DRIFT / 9):
            shifts = cells * self.step * np.linspace(-1, 1, 7)
            changes = period + shifts / max(np.abs(cycles).max(), 1)
            signal, weight = self.at(epoch + shifts[:, None, None] + changes[:, None] * cycles).sum(axis=-1)
            shift, change = divmod(int(np.argmax(signal_to_noise(signal, weight))), shifts.size)
            period, epoch = changes[change], epoch + shifts[shift]
        return float(period), self.events(period, epoch)


def periods_that_fit(
    dips: DipFilter,
    box: Ephemeris,
    between: tuple[float, float] = (0, np.inf),
    *,
    keep: bool = False,
    most: int = MOST_POLISHED,
) -> list[Alias]:
    """The ephemerides that fit about as well as the best, likeliest first; none if no dip repeats.

    With `keep`, the box is a fit: it comes first, and the others explain its transits, at its times. Only
    the `most` highest peaks are tried.
    """
    if dips.events(box).snr <= 0:
        return []
    track = _Track(dips, box)
    covered = np.count_nonzero(track.cells[1]) * track.step
    lowest = min(box.period, covered / (track.own.time.size + 1)) / MOST_DIVIDED
    lowest = max(lowest, between[0], box.duration / LONGEST_ALIAS_SHARE, boxes.SHORTEST_PERIOD)
    found, highest = list[tuple[float, Events]](), 0.0
    for power, period in track.peaks(lowest, between[1])[:most]:
        if power < highest * (1 - GRID_LOSS) - 2 * ALIAS_MARGIN:
            break
        period, events = track.polished(period, track.anchor)
        if _holds(period, events, track, LEAST_SHARED * keep) and not stands_out(events):
            found.append((period, events))
            highest = max(highest, power)  # a peak that pairs the transit with a glitch sets no standard
    if keep or not stands_out(track.own):
        found.insert(0 if keep else len(found), track.polished(box.period, box.epoch))
    best = max((events.snr**2 for _, events in found), default=0)
    margin, chosen, spans = ALIAS_MARGIN + BOX_MISFIT * best, list[tuple[float, Events]](), np.empty((0, 2))
    for period, events in found:
        drifts = np.abs(period / spans[:, 0] - 1) * np.maximum(spans[:, 1], span := np.ptp(events.time))
        if (keep and not chosen) or ((drifts > box.duration).all() and events.snr**2 > best - margin):
            chosen.append((period, events))
            spans = np.vstack([spans, (period, span)])
    aliases = [
        Alias(
            *(_through_the_fit(period, events, box) if keep else (period, float(events.time[0]))),
            np.exp((events.snr**2 - best) * ALIAS_MARGIN / margin / 2) * period**PRIOR_SLOPE,
        )
        for period, events in chosen
    ]
    return weighed(aliases, box.duration, None, keep=keep)


def _holds(period: float, events: Events, track: _Track, share: float) -> bool:
    """Whether a period holds `share` of the box's transits, and any plain second one, as its aliases do."""
    own = track.own
    held = np.abs(from_mid_transit(own.time, period, events.time[0])) < track.box.duration
    snr = np.where(own.time == track.anchor, 0, own.each_snr)
    return bool(
        (snr.max() < PLAIN or held[snr.argmax()]) and own.weight[held].sum() >= share * own.weight.sum()
    )


def _through_the_fit(period: float, events: Events, fit: Ephemeris) -> tuple[float, float]:
    """The period and the epoch nearest the fit's, from the fit's sharper times of the transits in common."""
    offsets = from_mid_transit(events.time, fit.period, fit.epoch)
    times = events.time - offsets * (np.abs(offsets) < fit.duration / 2)
    if times.size < 2:
        return period, float(times[0])
    cycles = transit_number(times, period, times[0]) - transit_number(fit.epoch, period, times[0])
    period, epoch = np.polyfit(cycles, times, 1, w=np.sqrt(events.weight))
    return float(period), float(epoch)


def weighed(
    aliases: Sequence[Alias], duration: float, density: Prior | None, *, keep: bool = False
) -> list[Alias]:
    """Likeliest first, given how well the duration suits a star of this density. `keep` spares the first."""
    periods, _, weights = np.reshape(aliases, (-1, 3)).T
    if density is not None:
        centre, width = centre_and_width(density)
        chords = np.sqrt(1 - np.linspace(0.01, 0.99, 50) ** 2)  # of evenly spread impact parameters
        expected = np.outer(periods / np.pi / scaled_axis(periods, centre), chords)
        pulls = np.log(duration / expected) / np.hypot(DURATION_ERROR, width / centre / 3)
        weights = weights * (np.exp(-(pulls**2) / 2).mean(axis=1) + OTHER_STAR)
    shared = [
        alias._replace(probability=float(w / weights.sum()))
        for alias, w in zip(aliases, weights, strict=True)
    ]
    return shared[:keep] + sorted(shared[keep:], key=lambda alias: -alias.probability)


def note(period: float, others: Floats) -> str:
    """`others` come likeliest first."""
    listed = ", ".join(f"{other:.5f}" for other in others[:4])
    if len(others) > 4:
        listed += f" and {len(others) - 4} more, from {min(others):.1f} to {max(others):.1f}"
    return (
        f"{OPENING}: {period:.5f} d has {len(others)} alias{'es' * (len(others) > 1)} that the data allow "
        f"too ({listed} d). The period's error, and the transit's shape, hold for this one alone. Add "
        "sectors, or give a prior on the period."
    )
