"""Finding a period.

Years between sectors would call for millions of trial periods. So each season of data is searched alone,
the powers are added, and only the highest peaks and their harmonics are followed across the gaps.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..errors import InputError
from ..progress import progress_bar
from . import boxes, plots
from .boxes import Candidate, Scan
from .curve import Floats, transit_number
from .data import FEWEST_POINTS, TransitData
from .flatten import flatten
from .report import Report

__all__ = ["NoTransitError", "TransitSearch", "search"]

THRESHOLD = 7.5  # white noise reaches about 5.5 in a sector's search; the mission's own limit is 7.1
SEASON_GAP = 60.0  # d
HARMONICS = (1 / 3, 1 / 2, 2 / 3, 3 / 2, 2, 3)
PEAKS_FOLLOWED = 5
MOST_EVENTS = 2  # lone dips that are set aside
CHUNK = 5000  # periods between updates of the progress bar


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


def search(
    data: TransitData,
    *,
    min_period: float = 0.2,
    max_period: float | None = None,
    window: float | None = 1.0,
    progress: bool = True,
    label: str = "",
) -> TransitSearch:
    """Search normalised data for the strongest repeating dip.

    One deep event outshines a planet at every long period, so it is set aside and the search repeated.
    """
    flat, attempts, events = flatten(data, window), [], []
    for _ in range(MOST_EVENTS + 1):
        found, event = _search_once(flat, min_period, max_period, progress)
        attempts.append(replace(found, label=label))
        if event is None:
            break
        events.append(f"{event:.2f}")
        flat = flat[np.abs(flat.time - event) > max(1.5 * found.duration, 0.25)]
        if len(flat) < FEWEST_POINTS or np.ptp(flat.time) < 4 * min_period:
            break
    if not attempts[-1].significant:
        return attempts[0]
    aside = [f"The search left out strong dips that do not repeat, at BTJD {', '.join(events)}."]
    return replace(attempts[-1], notes=(*attempts[-1].notes, *aside[: len(events)]))


def _search_once(
    flat: TransitData, min_period: float, max_period: float | None, progress: bool
) -> tuple[TransitSearch, float | None]:
    """The result, and the time of the one event that it rests on, if it does."""
    binned = boxes.for_boxes(flat)
    breaks = np.flatnonzero(np.diff(binned.time) > SEASON_GAP) + 1
    seasons = [binned[rows] for rows in np.split(np.arange(len(binned)), breaks) if rows.size > 1]
    longest, span = max(float(np.ptp(season.time)) for season in seasons), float(np.ptp(binned.time))
    max_period = longest / 2 if max_period is None else max_period
    if not 0.05 <= min_period < max_period:
        raise InputError(
            f"No period to search from min_period={min_period:g} to max_period={max_period:g} d. The first "
            "must be at least 0.05; the second is by default half the longest stretch of data."
        )

    coarse = _periodogram(seasons, min_period, max_period, longest, progress)
    tops = boxes.peaks(coarse, longest, PEAKS_FOLLOWED) or [coarse.best()]
    candidates = [found for top in tops for found in _follow(binned, top.period, top.duration, longest)]
    best = max(candidates, key=lambda candidate: candidate.snr)
    # The true period may lie outside the range searched, and must not hide behind its multiple.
    for period in best.box.period * np.array(HARMONICS):
        candidates += _follow(binned, period, best.box.duration, span) if period > 0.05 else []
    best = max(candidates, key=lambda candidate: candidate.snr)

    noise = boxes.noise_factor(binned, best.box)
    doubt, event = _doubt(binned, best, noise)
    rivals = [] if doubt else boxes.rival_periods(candidates, best, noise, span)
    notes = [doubt] if doubt else [boxes.rivals_note(best.box.period, rivals)] if rivals else []
    if not doubt and not min_period <= best.box.period <= max_period:
        notes.append(f"The best period, {best.box.period:.6f} d, lies outside the range that was searched.")
    period, epoch, duration = best.box
    first = transit_number(binned.time[np.argmax(boxes.within(binned, best.box))], period, epoch)
    result = TransitSearch(
        period=period,
        epoch=epoch + int(first) * period,
        duration=duration,
        depth=best.depth,
        snr=best.snr / noise,
        significant=not doubt,
        rivals=tuple(rivals),
        periods=coarse.period,
        power=np.sqrt(coarse.power) / noise,
        data=flat,
        notes=tuple(notes),
    )
    return result, event


def _periodogram(seasons: list[TransitData], lowest: float, highest: float, span: float, show: bool) -> Scan:
    """The seasons' summed power. Epochs and durations are those of the season with the most."""
    edges = np.geomspace(lowest, highest, int(np.log2(highest / lowest)) + 2)
    grids = []
    for low, high in pairwise(edges):
        periods = boxes.trial_periods(low, high, span, boxes.trial_durations(low)[0] / 2)[:-1]
        grids += np.array_split(periods, periods.size // CHUNK + 1)
    pieces = []
    with progress_bar("Searching for transits", sum(grid.size for grid in grids), show=show) as bar:
        for periods in grids:
            durations = boxes.trial_durations(float(np.sqrt(periods[0] * periods[-1])))
            scans = np.array([boxes.scan(season, periods, durations) for season in seasons])
            piece = scans[scans[:, 1].argmax(axis=0), :, np.arange(periods.size)].T
            piece[1] = scans[:, 1].sum(axis=0)
            pieces.append(piece)
            bar.update(periods.size)
    return Scan(*np.hstack(pieces))


def _follow(data: TransitData, period: float, duration: float, known_over: float) -> list[Candidate]:
    """The best aliases, in all the data, of a period that holds its phase for `known_over` days."""
    span = float(np.ptp(data.time))
    duration = min(duration, period / 5)
    reach = min(2 * duration / known_over, 0.2)
    periods = boxes.trial_periods(period * (1 - reach), period * (1 + reach), span, duration / 6)
    found = boxes.scan(data, periods, duration * np.array([0.7, 1.0, 1.4]), oversample=6)
    return [boxes.polish(data, box) for box in boxes.peaks(found, span, 4) or [found.best()]]


def _doubt(data: TransitData, best: Candidate, noise: float) -> tuple[str, float | None]:
    """Why the best box is no repeating transit (empty if it is one), and the time of a lone event."""
    box, snr = best.box, best.snr / noise
    opening = f"No significant transit: the strongest dip, at a period of {box.period:.5f} d,"
    if snr < THRESHOLD:
        return f"{opening} has a signal-to-noise ratio of {snr:.1f}, and {THRESHOLD} is needed.", None

    number = transit_number(data.time, box.period, box.epoch)
    inside = boxes.within(data, box)
    events, index = np.unique(number[inside], return_inverse=True)
    strongest = events[np.argmax(np.bincount(index, ((1 - data.flux) / data.flux_err**2)[inside]))]
    others = boxes.measure(data[~(inside & (number == strongest))], box)
    if others.snr / noise < 4 or others.depth < best.depth / 2:
        time = box.epoch + int(strongest) * box.period
        meaning = "which gives no period. It may be a single transit or a fault of the instrument."
        return f"{opening} rests on one event at BTJD {time:.2f}, {meaning}", time

    shifts = np.arange(box.duration, box.period - box.duration, box.duration / 3)
    rises = [-boxes.measure(data, box._replace(epoch=box.epoch + shift)).snr for shift in shifts[:300]]
    if max(rises, default=0) > 0.65 * best.snr:
        meaning = "The star rotates or pulsates; try a shorter window."
        return f"{opening} comes with a rise about as strong. {meaning}", None
    return "", None
