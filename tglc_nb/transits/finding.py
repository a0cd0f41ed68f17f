"""From searches to fits: the strongest signal, one transit alone, or every planet."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from . import boxes, ephemeris, fitting
from .alarms import CONFIRMED, THRESHOLD
from .boxes import Candidate
from .curve import DAY, from_mid_transit, transit_number
from .data import TransitData
from .dips import DipFilter
from .fitting import Request
from .flatten import Box, Detrended, detrend
from .results import TransitFit
from .search import (
    NoTransitError,
    Settings,
    Signal,
    TransitSearch,
    set_aside_notes,
    signals,
    strongest_signal,
)

MOST_SIGNALS = 10
DEPTH_FACTOR = 2.0  # by which a fit's depth may differ from the search's, which is a box's
BORNE_OUT = THRESHOLD - 1.5  # a fit's least signal-to-noise ratio: it leaves out other points than the search
ECHO_RATIOS = (1 / 3, 1 / 2, 2 / 3, 1, 3 / 2, 2, 3)


def at_period(data: TransitData, period: float, request: Request) -> TransitFit:
    """Fit the transit at about this period, and at the request's epoch if it has one."""
    curve = detrend(data)
    start, notes, other = ephemeris.locate(curve, period, request.epoch, request.known.priors)
    data = data if other is None else data[~other.covers(data, 2)]
    if not start.box.covers(data).any():
        raise InputError(
            f"No usable point falls in a transit of period {period:.6f} d and epoch {start.box.epoch:.4f} "
            "BTJD. Check both, add sectors, or leave them out to search."
        )
    return _with_notes(fitting.fit(data, curve, start, request), notes)


def strongest(data: TransitData, settings: Settings, request: Request) -> TransitFit:
    """Search, and fit what is found. A dip at the request's epoch that is not part of it is fitted alone."""
    signal = strongest_signal(data, settings)
    found, epoch = signal.found, request.epoch
    if epoch is not None and (
        signal.alarms or abs(from_mid_transit(epoch, *signal.box[:2])) > found.duration
    ):
        curve = detrend(data)
        if (lone := ephemeris.lone_transit(curve, epoch)).snr >= (CONFIRMED if signal.alarms else THRESHOLD):
            others = np.zeros(len(data), bool) if signal.alarms else signal.points(data)
            return _alone(data[~others], curve, lone, request)
    return from_search(data, found, request, signal.dips.curve)


def from_search(
    data: TransitData, found: TransitSearch, request: Request, curve: Detrended | None = None
) -> TransitFit:
    """Fit what a search found. With its `curve`, the search is this call's own, and must be borne out."""
    if curve is not None and not found.significant:
        raise _nothing(found, found.notes[0])
    box = Box(found.period, found.epoch, found.duration)
    seen = transit_number(data.time[box.covers(data)], box.period, box.epoch)
    box = box._replace(epoch=box.epoch + (round(seen.mean()) if seen.size else 0) * box.period)
    start = Candidate(box, found.depth, found.snr)
    if curve is None:
        result = fitting.fit(data, detrend(data, box), start, request, found)
        return _with_notes(result, list(found.notes))
    opening = f"No significant transit: the dip at a period of {box.period:.5f} d"
    try:
        result = fitting.fit(data, curve, start, request, found)
    except InputError as error:
        raise _nothing(found, f"{opening} has too few usable points to fit.") from error
    # A box that is shorter than an exposure is the deeper for it, so the light that is lost is compared.
    hidden = (1 - result.model(result.epoch, 3 * DAY * box.duration)) * 3
    is_free = not (request.known.dilution or "radius_ratio" in request.known.priors)
    if result.snr < BORNE_OUT or (is_free and not 1 / DEPTH_FACTOR < hidden / found.depth < DEPTH_FACTOR):
        depths = f"{1e6 * found.depth:.0f} ppm deep in the search, but {1e6 * hidden:.0f} ppm in the fit"
        raise _nothing(found, f"{opening} is {depths} (signal-to-noise ratio {result.snr:.1f}).")
    return _with_notes(result, list(found.notes))


def _nothing(found: TransitSearch, reason: str) -> NoTransitError:
    error = NoTransitError(f"{reason} To fit a known planet, give its period and epoch.")
    error.search = replace(found, significant=False, notes=(reason,))
    return error


def _with_notes(result: TransitFit, notes: list[str]) -> TransitFit:
    return replace(result, notes=(*notes, *result.notes))


def _alone(data: TransitData, curve: Detrended, lone: Candidate, request: Request) -> TransitFit:
    """One transit, whose length and the star's density give the period."""
    if "density" not in request.known.priors and request.star.density_prior() is None:
        raise InputError(
            f"The transit at BTJD {lone.box.epoch:.3f} does not repeat, so its period must come from the "
            "star's density. Give stellar_radius and stellar_mass, a prior on density, or the period."
        )
    curve = detrend(data, lone.box, like=curve)
    lone = boxes.polish(ephemeris.filter_for(curve, lone.box), lone.box)
    shortest = ephemeris.shortest_period(curve, lone)
    limits = {**request.known.limits, "period": (shortest, ephemeris.LONGEST_PERIOD)}
    result = fitting.fit(data, curve, lone, replace(request, known=replace(request.known, limits=limits)))
    orbit = "the eccentricity's prior" if "eccentricity" in request.known.priors else "a circular orbit"
    note = (
        f"The data hold one transit. Its period comes from the star's density and {orbit}, with a "
        f"log-uniform prior from {shortest:.1f} d, below which another transit would have been seen."
    )
    return _with_notes(result, [note])


def every_planet(
    data: TransitData, settings: Settings, request: Request
) -> tuple[list[TransitFit], list[str]]:
    """The fits, strongest first, and notes on what was left out."""
    planets: list[Signal] = []
    passed_over: list[Signal] = []
    for signal, _ in zip(signals(data, settings), range(MOST_SIGNALS), strict=False):
        if signal.alarms:
            passed_over.append(signal)
        elif not any(_is_echo(signal, planet.box) for planet in planets):
            planets.append(signal)
    fits, notes = [], set_aside_notes(passed_over)
    for planet in planets:
        others = np.zeros(len(data), bool)
        for other in planets:
            others |= other is not planet and other.points(data)
        try:
            fits.append(from_search(data[~others], planet.found, request, planet.dips.curve))
        except NoTransitError as error:
            notes += error.search.notes
    return sorted(fits, key=lambda fit: -fit.snr), notes


def _is_echo(signal: Signal, earlier: Box) -> bool:
    """Whether a signal is an earlier one's secondary eclipse, or what its mask left over.

    A true neighbour in resonance is neither: it is weaker at the other's period, and keeps clear of its
    transits.
    """
    box, dips = signal.box, signal.dips
    times = dips.events(box).time
    beside = (
        np.abs(from_mid_transit(times, earlier.period, earlier.epoch)) < 1.5 * earlier.duration + box.duration
    )
    if beside.mean() > 0.75:
        return True
    drift = np.abs(box.period / earlier.period / np.array(ECHO_RATIOS) - 1).min() * dips.span
    return bool(drift < 2 * box.duration and _best_at(dips, earlier.period, box) > 0.85 * signal.found.snr)


def _best_at(dips: DipFilter, period: float, box: Box) -> float:
    return float(np.sqrt(boxes.scan(dips, np.array([period]), box.duration, lone=True).power[0]))
