"""Finding a period.

Years between sectors would call for millions of trial periods. So each season of data is searched alone,
the powers are added, and only the highest peaks and their harmonics are followed across the gaps.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..progress import progress_bar
from . import alarms, boxes, plots
from .alarms import THRESHOLD
from .boxes import Candidate, Scan
from .curve import Floats, Mask
from .data import FEWEST_POINTS, LONGEST_SECTOR, TransitData, after_gaps
from .dips import DipFilter
from .flatten import Box, Detrended, detrend
from .report import Report
from .selection import choose_trend

__all__ = ["NoTransitError", "TransitSearch"]

SEASON_GAP = 60.0  # d
SHORTEST_PERIOD = 0.05  # d
HARMONICS = (1 / 3, 1 / 2, 2 / 3, 3 / 2, 2, 3)
PEAKS_FOLLOWED = 4
MOST_SET_ASIDE = 3  # false alarms
# A transit that is not yet masked counts as noise, so it first shows less than its signal-to-noise ratio.
PROMISING = 5.5


@dataclass(frozen=True, eq=False, repr=False)
class TransitSearch(Report):
    """The strongest repeating dip, and the periodogram.

    Attributes
    ----------
    period, epoch, duration : float
        Of the best box, in days and BTJD. The epoch is the first transit in the data.
    depth, snr : float
        Its relative depth, and that over its error, with correlated noise counted.
    significant : bool
        Whether it can be taken for a repeating transit or eclipse. If not, `notes` says why.
    rivals : tuple of float
        Harmonics and aliases that fit about as well.
    periods, power : ndarray
        The periodogram: the signal-to-noise ratio of the best box at each period.
    data : TransitData
        The detrended points.
    notes : tuple of str
        Caveats.
    label : str
        The star's name, for titles.

    Examples
    --------
    >>> from tglc_nb import TGLCCutout
    >>> from tglc_nb.transits import search_lightcurve
    >>> lc = TGLCCutout.demo(size=20, frames=300).extract()
    >>> found = search_lightcurve(lc, min_period=1, max_period=2)
    >>> print(f"{found.period:.1f} d")
    1.3 d
    """

    period: float
    epoch: float
    duration: float
    depth: float
    snr: float
    significant: bool
    rivals: tuple[float, ...]
    periods: Floats
    power: Floats
    data: TransitData
    notes: tuple[str, ...] = ()
    label: str = ""

    def plot(self, ax: Any = None) -> Any:
        """Draw the periodogram, and return the axes."""
        return plots.periodogram(self, THRESHOLD, ax)

    def _title(self) -> str:
        return "Transit search" if self.significant else "Transit search, nothing significant"

    def _rows(self) -> list[tuple[str, str]]:
        return [
            ("Period", f"{self.period:.6f} d"),
            ("Epoch", f"{self.epoch:.4f} BTJD"),
            ("Duration", f"{24 * self.duration:.2f} h"),
            ("Depth", f"{1e6 * self.depth:.0f} ppm"),
            ("Signal to noise", f"{self.snr:.1f}"),
        ]


class NoTransitError(InputError):
    """The search found nothing to fit. Its result is in `search`."""

    search: TransitSearch


@dataclass(frozen=True)
class Settings:
    """What to search for, and how to show it."""

    min_period: float = 0.2
    max_period: float | None = None
    window: float | None = 1.0
    progress: bool = True
    label: str = ""


class Signal(NamedTuple):
    """One search's result, the curve detrended with its dips masked, and what speaks against it."""

    found: TransitSearch
    box: Box
    dips: DipFilter
    alarms: dict[str, str]

    def points(self, data: TransitData) -> Mask:
        """The points to leave out, to see what else there is."""
        if "one_event" in self.alarms:
            return np.abs(data.time - self.lone_event) < max(self.box.duration, 0.15)
        return self.box.covers(data, min(2.0, 0.5 * self.box.period / self.box.duration))

    @property
    def lone_event(self) -> float:
        return alarms.strongest_event(self.dips.events(self.box))


def strongest_signal(data: TransitData, settings: Settings) -> Signal:
    """The strongest repeating dip in normalised data; if none is significant, the strongest of all."""
    passed_over: list[Signal] = []
    for signal in signals(data, settings):
        if not signal.alarms:
            notes = (*signal.found.notes, *set_aside_notes(passed_over))
            return signal._replace(found=replace(signal.found, notes=notes))
        passed_over.append(signal)
    return passed_over[0]


def set_aside_notes(passed_over: list[Signal]) -> list[str]:
    times = [f"{signal.lone_event:.2f}" for signal in passed_over if "one_event" in signal.alarms]
    if not times:
        return []
    return [
        f"The search left out strong dips that do not repeat, at BTJD {', '.join(times)}. To fit one as a "
        "single transit, give its epoch alone."
    ]


def signals(data: TransitData, settings: Settings) -> Iterator[Signal]:
    """Signals, strongest first, each sought without the points of those before. The last is noise.

    A false alarm can outshine a planet, so a few are set aside too.
    """
    set_aside, settings = 0, replace(settings, max_period=_period_range(data.time, settings)[1])
    yield (signal := _search_once(detrend(data), settings))
    while "weak" not in signal.alarms and (set_aside := set_aside + bool(signal.alarms)) <= MOST_SET_ASIDE:
        curve = signal.dips.curve.without(signal.points(signal.dips.curve.data))
        if curve.usable.sum() < max(len(data) / 4, FEWEST_POINTS):
            return
        yield (signal := _search_once(curve, settings))


def _search_once(curve: Detrended, settings: Settings) -> Signal:
    dips = DipFilter(curve)
    if dips.time.size < FEWEST_POINTS:
        raise InputError("Too few points are left to search, without flares and scattered light.")
    coarse, longest = periodogram(dips, settings), float(np.diff(_seasons(dips.time)).max())
    tops = boxes.peaks(coarse, longest, PEAKS_FOLLOWED if longest < dips.span else 1) or [coarse.best()]
    signal = _judged(dips, coarse, tops, longest, settings)
    if signal.alarms and (hidden := _among_the_oscillations(curve, settings)):
        plain, box = hidden
        other = _judged(plain, coarse, [box], min(longest, LONGEST_SECTOR), settings, 0.0)
        if not other.alarms:
            power = np.sqrt(periodogram(other.dips, settings).power)
            return other._replace(found=replace(other.found, power=power))
    return signal


def _judged(
    dips: DipFilter,
    coarse: Scan,
    tops: list[Box],
    known_over: float,
    settings: Settings,
    promising: float = PROMISING,
) -> Signal:
    """The best box near `tops` or at its harmonics, measured with its own dips kept out of the noise."""
    curve, (lowest, highest) = dips.curve, _period_range(dips.curve.data.time, settings)
    candidates = [found for top in tops for found in _follow(dips, top, known_over)]
    best = boxes.strongest(candidates)
    if max(best.snr, np.sqrt(coarse.power.max())) > promising:
        dips, masked = _masked(dips, best.box), best.box
        candidates = [boxes.polish(dips, found.box) for found in candidates]
        candidates += _harmonics(dips, boxes.strongest(candidates).box)
        best = _preferred(candidates)
        if (best.box.covers(curve.data) & ~masked.mask(curve.data)).sum() > 0.1 * dips.curve.masked.sum():
            dips = _masked(dips, best.box)
            best = boxes.polish(dips, best.box)
    doubts = alarms.false_alarms(dips, DipFilter(dips.curve, without=best.box.mask(curve.data)), best.box)

    period, rivals = best.box.period, [] if doubts else boxes.rival_periods(candidates, best, dips.span)
    notes = [boxes.rivals_note(period, rivals)] if rivals else []
    if doubts:
        reason = next(iter(doubts.values()))
        notes = [f"No significant transit: the strongest dip has a period of {period:.5f} d. {reason}"]
    elif not lowest <= period <= highest:
        notes.append(f"The best period, {period:.6f} d, lies outside the range that was searched.")
    found = TransitSearch(
        period=period,
        epoch=float(dips.events(best.box).time.min(initial=best.box.epoch)),
        duration=best.box.duration,
        depth=best.depth,
        snr=best.snr,
        significant=not doubts,
        rivals=tuple(rivals),
        periods=coarse.period,
        power=np.sqrt(coarse.power),
        data=dips.curve.flat(choose_trend(dips.curve, best.box, settings.window, dips.curve.usable)[0]),
        notes=tuple(notes),
        label=settings.label,
    )
    return Signal(found, best.box, dips, doubts)


def _masked(dips: DipFilter, box: Box) -> DipFilter:
    """The filter for the noise that is left without the box's transits."""
    masked = DipFilter(detrend(dips.curve.data, box, like=dips.curve))
    return masked if masked.time.size >= FEWEST_POINTS else dips


def _among_the_oscillations(curve: Detrended, settings: Settings) -> tuple[DipFilter, Box] | None:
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
    tops = [Box(period, 0.0, days) for days in boxes.durations_at(period, dips)[-4:]]
    best = boxes.strongest([found for top in tops for found in _follow(dips, top, LONGEST_SECTOR / 2)])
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


def periodogram(dips: DipFilter, settings: Settings) -> Scan:
    """The seasons' summed power. Epochs are those of the season with the most."""
    seasons, (lowest, highest) = _seasons(dips.time), _period_range(dips.curve.data.time, settings)
    span, grids = float(np.diff(seasons).max()), {}
    limits = np.geomspace(lowest, highest, 60)
    allowed = [boxes.durations_at(period, dips) for period in limits]
    for duration in np.unique(np.concatenate(allowed)):
        rows = [row for row, durations in enumerate(allowed) if duration in durations]
        low, high = limits[max(rows[0] - 1, 0)], limits[min(rows[-1] + 1, limits.size - 1)]
        grids[duration] = boxes.trial_periods(low, high, span, duration / 2)
    scans = []
    work = {duration: periods.size / duration for duration, periods in grids.items()}
    with progress_bar("Searching for transits", 100, show=settings.progress) as bar:
        for duration, periods in grids.items():
            each = np.array([boxes.scan(dips, periods, duration, season) for season in seasons])
            summed = each[each[:, 1].argmax(axis=0), :, np.arange(periods.size)].T
            summed[1] = each[:, 1].sum(axis=0)
            scans.append(Scan(*summed))
            bar.update(int(100 * work[duration] / sum(work.values())))
    return boxes.best_of(scans, boxes.trial_periods(lowest, highest, span, min(grids) / 2))


def _follow(dips: DipFilter, box: Box, known_over: float) -> list[Candidate]:
    """The best aliases, in all the data, of a period that holds its phase for `known_over` days."""
    duration = min(box.duration, boxes.LONGEST_SHARE * box.period)
    reach = min(2 * duration / known_over, 0.2)
    periods = boxes.trial_periods(box.period * (1 - reach), box.period * (1 + reach), dips.span, duration / 4)
    found = boxes.scan(dips, periods, duration)
    tops = boxes.peaks(found, dips.span, PEAKS_FOLLOWED if dips.span > 1.5 * known_over else 1)
    return [boxes.polish(dips, top) for top in tops or [found.best()]]


def _harmonics(dips: DipFilter, box: Box) -> list[Candidate]:
    """The true period may lie outside the range searched, and must not hide behind its multiple."""
    found = []
    for ratio in HARMONICS:
        if (period := ratio * box.period) > max(SHORTEST_PERIOD, 3 * box.duration):
            trials = [Box(period, box.epoch + cycle * box.period, box.duration) for cycle in range(3)]
            best = boxes.strongest([boxes.measure(dips, trial) for trial in trials])
            if dips.events(best.box).time.size > 1:
                found.append(best)
    return found


def _preferred(candidates: list[Candidate]) -> Candidate:
    """The strongest; or, as likelier, a fraction of its period whose further transits all fall in gaps."""
    best = boxes.strongest(candidates)
    tied = [found for found in candidates if abs(found.snr - best.snr) < 1e-3 * abs(best.snr)]
    return min(tied or [best], key=lambda found: round(found.box.period / best.box.period, 2))
