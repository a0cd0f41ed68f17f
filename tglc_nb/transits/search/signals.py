"""Finding a period.

Years between sectors would call for millions of trial periods. So each season of data is searched alone,
the powers are added, and only the highest peaks are followed across the gaps. A planet with one transit in
a season is found from that transit, by the periods that pass through it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...ephemeris import Ephemeris
from ...errors import InputError
from ...progress import progress_bar
from ...statistics import robust_sigma
from ...types import Floats, Mask
from ..data.flatten import Detrended, detrend
from ..data.points import SECTOR_POINTS, TWO_ORBITS, TransitData, after_gaps
from ..data.trend import FIT_WINDOW, choose_trend
from . import alarms, aliases, boxes
from .aliases import Alias
from .boxes import SHORTEST_PERIOD, Candidate, Scan
from .dips import DipFilter
from .found import TransitSearch

SEASON_GAP = 60.0  # d
PEAKS_FOLLOWED = 4
WIDEST_FOLLOWED = 0.2  # relative range of periods around a peak
REMOVED = 2.0  # durations left out around a known transit, whose box may be a little off
GLITCH_REACH = 0.15  # d left out on each side of a lone dip, which may fade slowly
MOST_MASKS = 3  # times that the noise is modelled anew, as a box grows or moves
MOST_SET_ASIDE = 3  # false alarms
# A transit that is not yet masked counts as noise, so it first shows less than its signal-to-noise ratio.
PROMISING = 5.5
SINGLES_FOLLOWED, LEAST_SINGLE = 4, 4.2  # the strongest lone dips, and their least signal-to-noise ratio


@dataclass(frozen=True)
class Settings:
    """What to search for, and how to show it."""

    min_period: float = 0.2
    max_period: float | None = None
    window: float | None = 1.0
    progress: bool = True
    label: str = ""


class Signal(NamedTuple):
    """One search's result, the curve detrended with its dips masked, and what speaks against it.

    `choices` are the ephemerides that a fit may start from: those that fit, within the range asked for.
    """

    found: TransitSearch
    box: Ephemeris
    dips: DipFilter
    alarms: dict[str, str]
    choices: list[Alias]
    coarse: Scan

    def points(self, data: TransitData) -> Mask:
        """The points to leave out, to see what else there is."""
        if "one_event" in self.alarms:
            durations = alarms.TOO_LONG if self.is_disturbance else 1
            return np.abs(data.time - self.lone_event) < max(durations * self.box.duration, GLITCH_REACH)
        return self.box.covers(data, min(REMOVED, self.box.period / self.box.duration / 2))

    @property
    def is_disturbance(self) -> bool:
        """Whether its lone event is a step or a bad stretch."""
        return "one_event" in self.alarms and alarms.odd_one_out(self.dips, self.box) is not None

    def spoils(self, planet: Ephemeris) -> bool:
        """Whether the planet's fit must be without this signal's lone event, as its search was."""
        if "one_event" not in self.alarms:
            return False
        reach = FIT_WINDOW * planet.duration / 2 + self.box.duration
        return self.is_disturbance or abs(float(planet.offset(self.lone_event))) < reach

    @property
    def lone_event(self) -> float:
        return alarms.odd_one_out(self.dips, self.box) or alarms.strongest_event(self.dips.events(self.box))


def strongest_signal(data: TransitData, settings: Settings) -> tuple[Signal, list[Signal]]:
    """The strongest repeating dip, or if none is significant the strongest of all; and those set aside."""
    passed_over: list[Signal] = []
    for signal in signals(data, settings):
        if not signal.alarms:
            # The periodogram all but ignores a dip that does not repeat within a season, however strong.
            rest = DipFilter(signal.dips.curve.without(signal.points(signal.dips.curve.data)))
            for other in _from_lone_dips(rest, signal.coarse, settings, signal.found.snr):
                passed_over += [other] * bool(other.alarms)
                signal = other if not other.alarms and other.found.snr > signal.found.snr else signal
            notes = (*signal.found.notes, *set_aside_notes(passed_over))
            return signal._replace(found=replace(signal.found, notes=notes)), passed_over
        passed_over.append(signal)
    return max(passed_over, key=lambda signal: signal.found.snr), []


def set_aside_notes(passed_over: list[Signal]) -> list[str]:
    times = [f"{signal.lone_event:.2f}" for signal in passed_over if "one_event" in signal.alarms]
    if not times:
        return []
    return [
        f"The search left out strong dips that do not repeat, at BTJD {', '.join(times)}. To fit one as a "
        "single transit, give its epoch alone."
    ]


def signals(data: TransitData, settings: Settings) -> Iterator[Signal]:
    """Signals, strongest first, each sought without the points of those before; then those of lone dips.

    A false alarm can outshine a planet, so a few are set aside too.
    """
    set_aside, periods, curve = 0, _period_range(data.time, settings), detrend(data)
    while True:
        dips = DipFilter(curve)
        if dips.time.size < SECTOR_POINTS:
            raise InputError("Too few points are left to search, without flares and scattered light.")
        coarse = periodogram(dips, periods, settings.progress)
        yield (signal := _search_once(dips, coarse, periods, settings))
        if "weak" in signal.alarms:
            break
        curve = signal.dips.curve.without(signal.points(curve.data))
        if curve.usable.sum() < max(len(data) / 4, SECTOR_POINTS):
            return
        if (set_aside := set_aside + bool(signal.alarms)) > MOST_SET_ASIDE:
            dips = DipFilter(curve)
            break
    yield from _from_lone_dips(dips, coarse, settings)


def _search_once(dips: DipFilter, coarse: Scan, periods: tuple[float, float], settings: Settings) -> Signal:
    longest = float(np.diff(_seasons(dips.time)).max())
    tops = boxes.peaks(coarse, longest, PEAKS_FOLLOWED if longest < dips.span else 1) or [coarse.best()]
    best = boxes.strongest([_follow(dips, top, longest) for top in tops])
    signal = _judged(dips, coarse, best, settings, max(best.snr, np.sqrt(coarse.power.max())) > PROMISING)
    if signal.alarms and (hidden := _among_the_oscillations(dips.curve, settings)):
        plain, box = hidden
        other = _judged(plain, coarse, _follow(plain, box, min(longest, TWO_ORBITS)), settings)
        if not other.alarms:
            power = np.sqrt(periodogram(other.dips, periods, settings.progress).power)
            return other._replace(found=replace(other.found, power=power))
    return signal


def _from_lone_dips(
    dips: DipFilter, coarse: Scan, settings: Settings, least: float = PROMISING
) -> Iterator[Signal]:
    """The signals of the strongest single dips, each with its repeats, if together they reach `least`."""
    if dips.time.size < SECTOR_POINTS:
        return
    taken = np.zeros(len(dips.curve.data), bool)
    data = dips.curve.data
    for box, scatter in _lone_dips(dips):
        if (box.covers(data) & taken).any():
            continue
        best = boxes.polish(dips, box)
        if repeats := aliases.periods_that_fit(dips, best.box, _allowed(settings), most=PEAKS_FOLLOWED):
            best = boxes.strongest([best, boxes.polish(dips, repeats[0].lasting(best.box.duration))])
        if best.snr / scatter > least + (best.box.period != box.period):
            signal = _judged(dips, coarse, best, settings)
            if "weak" not in signal.alarms:
                yield signal
                taken |= signal.points(data)
                dips = DipFilter(signal.dips.curve.without(signal.points(dips.curve.data)))


def _lone_dips(dips: DipFilter) -> list[tuple[Ephemeris, float]]:
    """Boxes that do not repeat, each with the scatter of such dips' signal-to-noise ratios, 1 at most.

    A long transit lends the noise model its own size, and then stands out only against that scatter.
    """
    found, period = [], 2 * dips.span
    for days in boxes.trial_durations(max(2 * dips.exposure, boxes.TYPICAL / 2), boxes.LONGEST_DURATION):
        events = dips.single(np.arange(dips.time[0], dips.time[-1], days / (2 * boxes.CELLS)), days)
        if events.time.size < SECTOR_POINTS:
            continue
        snr = events.each_snr
        snr /= (scatter := float(np.clip(robust_sigma(snr), 1e-3, 1)))
        found += [
            (snr[row], Ephemeris(period, events.time[row], days), scatter)
            for row in np.flatnonzero(snr > LEAST_SINGLE)
        ]
    chosen: list[tuple[Ephemeris, float]] = []
    for _, box, scatter in sorted(found, reverse=True):
        if all(abs(box.epoch - other.epoch) > box.duration + other.duration for other, _ in chosen):
            chosen.append((box, scatter))
        if len(chosen) == SINGLES_FOLLOWED:
            break
    return chosen


def _allowed(settings: Settings) -> tuple[float, float]:
    return settings.min_period, settings.max_period or np.inf


def _judged(
    dips: DipFilter, coarse: Scan, best: Candidate, settings: Settings, is_promising: bool = True
) -> Signal:
    """The likeliest period through the box's transits, measured with its own dips kept out of the noise."""
    data, (lowest, highest) = dips.curve.data, _allowed(settings)
    fitting, choices = list[Alias](), list[Alias]()
    if is_promising:
        best = boxes.stretched(dips, best.box)
    for _ in range(MOST_MASKS * is_promising):
        dips = _masked(dips, best.box)
        best = boxes.stretched(dips, best.box)
        fitting = aliases.periods_that_fit(dips, best.box) if best.snr > PROMISING + 1 else []
        choices = [alias for alias in fitting if lowest <= alias.period <= highest] or fitting
        if choices:
            best = boxes.polish(dips, choices[0].lasting(best.box.duration))
        if dips.curve.masks(best.box):
            break
    period = best.box.period
    rivals = [alias.period for alias in fitting if alias is not choices[0]]
    doubts = alarms.weak(best.snr) or alarms.false_alarms(
        dips, DipFilter(dips.curve, without=best.box.mask(data)), best.box, is_sure=not rivals
    )
    notes = [aliases.note(period, np.array(rivals))] if rivals else []
    if doubts:
        what = (
            f"has a period of {period:.5f} d"
            if period < dips.span and "one_event" not in doubts
            else "does not repeat"
        )
        strength = "" if "weak" in doubts else f", at a signal-to-noise ratio of {best.snr:.1f}"
        notes = [f"No significant transit: the strongest dip {what}{strength}. {next(iter(doubts.values()))}"]
    elif not lowest <= period <= highest:
        notes.append(f"The best period, {period:.6f} d, lies outside the range that was searched.")
    found = TransitSearch(
        period=period,
        epoch=float(dips.events(best.box).time.min(initial=best.box.epoch)),
        duration=best.box.duration,
        depth=best.depth,
        snr=best.snr,
        significant=not doubts,
        rivals=() if doubts else tuple(rivals),
        periods=coarse.period,
        power=np.sqrt(coarse.power),
        data=dips.curve.flat(choose_trend(dips.curve, best.box, settings.window, dips.curve.usable)[0]),
        notes=tuple(notes),
        label=settings.label,
    )
    return Signal(found, best.box, dips, doubts, choices, coarse)


def _masked(dips: DipFilter, box: Ephemeris) -> DipFilter:
    """The filter for the noise that is left without the box's transits."""
    masked = DipFilter(detrend(dips.curve.data, box, like=dips.curve), period=box.period)
    return masked if masked.time.size >= SECTOR_POINTS else dips


def _among_the_oscillations(curve: Detrended, settings: Settings) -> tuple[DipFilter, Ephemeris] | None:
    """A frequent transit's harmonics can pass for the star's oscillations, which then hide it.

    This gives the filter without them, and the dip at their common period, if no rise matches it.
    """
    periods = np.concatenate([kernel.oscillations[:, 1] for kernel in curve.kernels.values()])
    trials = [
        period for period in np.sort(np.outer(periods, [1, 2, 3]).ravel()) if period >= settings.min_period
    ]
    period = max(trials, key=curve.count_harmonics, default=0.0)
    if curve.count_harmonics(period) < 2:
        return None
    dips = DipFilter(curve.without_harmonics(period))
    tops = [Ephemeris(period, 0.0, days) for days in boxes.durations_at(period, dips)[-4:]]
    best = boxes.strongest([_follow(dips, top, TWO_ORBITS / 2) for top in tops])
    rise = -dips.around_the_orbit(best.box)[1].min(initial=0)
    return (dips, best.box) if rise < alarms.RIVAL_SHARE * best.snr else None


def _seasons(time: Floats) -> Floats:
    """Rows of the first and the last time."""
    after = after_gaps(time, SEASON_GAP)
    return time[np.column_stack([np.r_[0, after], np.r_[after - 1, -1]])]


def _period_range(time: Floats, settings: Settings) -> tuple[float, float]:
    lowest, highest = settings.min_period, settings.max_period or float(np.diff(_seasons(time)).max()) / 2
    if not SHORTEST_PERIOD <= lowest < highest:
        raise InputError(
            f"No period to search from min_period={lowest:g} to max_period={highest:g} d. The first must be "
            f"at least {SHORTEST_PERIOD}; the second is by default half the longest stretch of data."
        )
    return lowest, highest


def periodogram(dips: DipFilter, between: tuple[float, float] | None = None, progress: bool = False) -> Scan:
    """The seasons' summed power. Epochs are those of the season with the most."""
    seasons, (lowest, highest) = _seasons(dips.time), between or _period_range(dips.time, Settings())
    span, grids = float(np.diff(seasons).max()), {}
    limits = np.geomspace(lowest, highest, 60)
    allowed = [boxes.durations_at(period, dips) for period in limits]
    for duration in np.unique(np.concatenate(allowed)):
        rows = [row for row, durations in enumerate(allowed) if duration in durations]
        low, high = limits[max(rows[0] - 1, 0)], limits[min(rows[-1] + 1, limits.size - 1)]
        grids[duration] = boxes.trial_periods(low, high, span, duration / 2)
    scans = []
    work = {duration: periods.size / duration for duration, periods in grids.items()}
    with progress_bar("Searching for transits", 100, show=progress) as bar:
        for duration, periods in grids.items():
            each = np.array([boxes.scan(dips, periods, duration, season) for season in seasons])
            summed = each[each[:, 1].argmax(axis=0), :, np.arange(periods.size)].T
            summed[1] = each[:, 1].sum(axis=0)
            scans.append(Scan(*summed))
            bar.update(int(100 * work[duration] / sum(work.values())))
    return boxes.best_of(scans, boxes.trial_periods(lowest, highest, span, min(grids) / 2))


def _follow(dips: DipFilter, box: Ephemeris, known_over: float) -> Candidate:
    """The best alias, in all the data, of a period that holds its phase for `known_over` days."""
    duration = min(box.duration, boxes.LONGEST_SHARE * box.period)
    reach = min(2 * duration / known_over, WIDEST_FOLLOWED)
    periods = boxes.trial_periods(box.period * (1 - reach), box.period * (1 + reach), dips.span, duration / 4)
    return boxes.polish(dips, boxes.scan(dips, periods, duration).best())
