"""From searches to fits: the strongest signal, one transit alone, or every planet."""

from collections.abc import Iterable
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from ..ephemeris import Ephemeris, from_mid_transit, transit_number
from ..errors import InputError
from ..instrument import DAY
from .data.flatten import Detrended, detrend
from .data.points import TransitData
from .fit import fitting, siblings
from .fit.best import BestFit
from .fit.fitting import Request
from .model.priors import LogNormal, Prior, centre_and_width
from .results import TransitFit
from .search import aliases, boxes, known
from .search.alarms import CONFIRMED, DETECTED
from .search.boxes import Candidate
from .search.dips import CLEAR
from .search.found import NoTransitError, TransitSearch
from .search.known import LONGEST_PERIOD
from .search.signals import Settings, Signal, set_aside_notes, signals, strongest_signal
from .vetting.caveats import with_caveats
from .vetting.checks import odd_against_even
from .vetting.concerns import DIFFERENT
from .vetting.vet import vet

__all__ = ["Planets"]

MOST_SIGNALS = 10
LEAST_DEPTH = 0.5  # of the search's, that a fit must find: else outliers made the dip
ECHO_RATIOS = (1 / 3, 1 / 2, 2 / 3, 1, 3 / 2, 2, 3)
ECHO_BESIDE = 0.75  # of a signal's dips, that touch an earlier one's if its mask left them over
ECHO_STRENGTH = 0.85  # of its signal-to-noise ratio, that an echo has at the earlier one's period
ANY_STAR = LogNormal(1.4, 1.5)  # g / cm^3: from subgiants to M dwarfs


class Planets(list[TransitFit]):
    """The list of fits from `find_planets`, with what else the search has to say.

    Attributes
    ----------
    near_miss : TransitSearch or None
        If no signal passes vetting, the strongest, with its ``period`` and ``snr``.
    notes : tuple of str
        On that, and on what was left out. Each was also given as a warning.

    Examples
    --------
    >>> from tglc_nb import TGLCCutout
    >>> planets = TGLCCutout.demo(size=20, frames=300, planet=None).extract().find_planets()
    >>> planets, planets.near_miss.snr < 7.5
    ([], True)
    """

    def __init__(
        self,
        fits: Iterable[TransitFit] = (),
        near_miss: TransitSearch | None = None,
        notes: tuple[str, ...] = (),
    ) -> None:
        super().__init__(fits)
        self.near_miss, self.notes = near_miss, notes


def at_period(data: TransitData, period: float, request: Request) -> TransitFit:
    """Fit the transit at about this period, and at the request's epoch if it has one."""
    curve = detrend(data)
    start, notes, other = known.locate(curve, period, request.epoch, request.known.priors)
    data = data if other is None else data[~other.covers(data, 2)]
    if not start.box.covers(data).any():
        raise InputError(
            f"No usable point falls in a transit of period {period:.6f} d and epoch {start.box.epoch:.4f} "
            "BTJD. Check both, add sectors, or leave them out to search."
        )
    return _finished(fitting.fit(data, curve, start, request), request, notes)[0]


def strongest(data: TransitData, settings: Settings, request: Request) -> TransitFit:
    """Search, and fit what is found. A dip at the request's epoch that is not part of it is fitted alone."""
    signal, passed_over = strongest_signal(data, settings)
    found, epoch = signal.found, request.epoch
    if epoch is not None and (
        signal.alarms or abs(from_mid_transit(epoch, signal.box.period, signal.box.epoch)) > found.duration
    ):
        curve = detrend(data)
        if (lone := known.lone_transit(curve, epoch)).snr >= (CONFIRMED if signal.alarms else DETECTED):
            others = np.zeros(len(data), bool) if signal.alarms else signal.points(data)
            return _finished(_alone(data[~others], curve, lone, request), request)[0]
    if not found.significant:
        raise _nothing(found, found.notes[0])
    data = _without(data, [other for other in passed_over if other.spoils(signal.box)])
    return _finished(_borne_out(data, signal, request), request)[0]


def _without(data: TransitData, others: list[Signal]) -> TransitData:
    return data[~np.any([other.points(data) for other in others], axis=0)] if others else data


def from_search(data: TransitData, found: TransitSearch, request: Request) -> TransitFit:
    """Fit what an earlier search found."""
    start = _start(data, Ephemeris(found.period, found.epoch, found.duration), found)
    return _finished(fitting.fit(data, detrend(data, start.box), start, request, found), request)[0]


def _start(data: TransitData, box: Ephemeris, found: TransitSearch) -> Candidate:
    seen = box.number(data.time[box.covers(data)])
    middle = box.epoch + (round(seen.mean()) if seen.size else 0) * box.period
    return Candidate(box._replace(epoch=middle), found.depth, found.snr)


def _finished(result: BestFit, request: Request, notes: Iterable[str] = ()) -> tuple[TransitFit, bool]:
    """The fit with these notes, its search's and its own; and whether it passes vetting."""
    searched = [
        note for note in (result.search.notes if result.search else ()) if aliases.OPENING not in note
    ]
    result, passed = with_caveats(replace(result, notes=(*notes, *searched, *result.notes)), request.epoch)
    return TransitFit(**{field.name: getattr(result, field.name) for field in fields(result)}), passed


def _of_signal(data: TransitData, signal: Signal, request: Request) -> BestFit:
    """Fit the period that suits the star best; or twice that, if odd and even dips prove to differ."""
    box, found, curve = signal.box, signal.found, signal.dips.curve
    if signal.choices:
        box = aliases.weighed(signal.choices, box.duration, request.density)[0].lasting(box.duration)
    depth = max(found.depth, curve.depth_in(signal.box))
    result = fitting.fit(data, curve, _start(data, box, found)._replace(depth=depth), request, found)
    if result._own_density and request.density and len(signal.choices) > 1:
        # The likeliest alias needs an eccentric orbit. At one shape, a circle's period goes as the density.
        circular = result.period * centre_and_width(request.density)[0] / result._own_density
        box = min(signal.choices, key=lambda alias: abs(np.log(alias.period / circular))).lasting(
            box.duration
        )
        result = fitting.fit(data, curve, _start(data, box, found)._replace(depth=depth), request, found)
    check = odd_against_even(result._steady)
    odd = transit_number(signal.dips.events(box).time, result.period, result.epoch) % 2
    if min(odd.sum(), (1 - odd).sum()) < 2 or not (check.sigma > DIFFERENT or result._doubts):
        return result
    first = result.epoch + result.period * (check.depths["Odd"].value > check.depths["Even"].value)
    doubled = boxes.polish(signal.dips, Ephemeris(2 * result.period, first, box.duration))
    return fitting.fit(data, curve, doubled._replace(depth=result.depth), request, found)


def _borne_out(data: TransitData, signal: Signal, request: Request) -> BestFit:
    """The fit of a significant signal, if it finds the dip too."""
    found = signal.found
    opening = f"No significant transit: the dip at a period of {found.period:.5f} d"
    try:
        result = _of_signal(data, signal, request)
    except InputError as error:
        raise _nothing(found, f"{opening} has too few usable points to fit.") from error
    # A box that is shorter than an exposure is the deeper for it, so the light that is lost is compared.
    hidden = (1 - result._steady.model(result.epoch, 3 * DAY * found.duration)) * 3
    is_free = not (request.known.dilution or "radius_ratio" in request.known.priors or result._variation)
    if result.snr < fitting.BORNE_OUT or (is_free and hidden < LEAST_DEPTH * found.depth):
        depths = f"{1e6 * found.depth:.0f} ppm deep in the search, but {1e6 * hidden:.0f} ppm in the fit"
        raise _nothing(found, f"{opening} is {depths} (signal-to-noise ratio {result.snr:.1f}).")
    return result


def _nothing(found: TransitSearch, reason: str) -> NoTransitError:
    error = NoTransitError(f"{reason} To fit a known planet, give its period and epoch.")
    error.search = replace(found, significant=False, notes=(reason,))
    return error


def _with_density(request: Request, density: Prior) -> Request:
    return replace(request, known=replace(request.known, priors={**request.known.priors, "density": density}))


def _alone(data: TransitData, curve: Detrended, lone: Candidate, request: Request) -> BestFit:
    """One transit, whose length and the star's density give the period."""
    if request.density is None:
        raise InputError(
            f"The transit at BTJD {lone.box.epoch:.3f} does not repeat, so its period must come from the "
            "star's density. Give stellar_radius and stellar_mass, a prior on density, or the period."
        )
    curve = detrend(data, lone.box, like=curve)
    lone = boxes.polish(known.filter_for(curve, lone.box), lone.box)
    shortest = known.shortest_period(curve, lone)
    limits = {**request.known.limits, "period": (shortest, LONGEST_PERIOD)}
    result = fitting.fit(data, curve, lone, replace(request, known=replace(request.known, limits=limits)))
    star = "the density of any likely star" if request.density is ANY_STAR else "the star's density"
    orbit = "the eccentricity's prior" if "eccentricity" in request.known.priors else "a circular orbit"
    note = (
        f"The data hold one transit. Its period comes from {star} and {orbit}, with a "
        f"log-uniform prior from {shortest:.1f} d, below which another transit would have been seen."
    )
    return replace(result, notes=(note, *result.notes))


class _Listed(NamedTuple):
    signal: Signal
    data: TransitData  # without the other signals
    fit: TransitFit
    passed: bool


def every_planet(data: TransitData, settings: Settings, request: Request) -> Planets:
    """The fits, strongest first. If none passes vetting, a stronger dip that was set aside is fitted too."""
    planets, passed_over, listed = list[Signal](), list[Signal](), list[_Listed]()
    for signal, _ in zip(signals(data, settings), range(MOST_SIGNALS), strict=False):
        if signal.alarms:
            passed_over.append(signal)
        elif not any(_is_echo(signal, planet.box) for planet in planets):
            planets.append(signal)

    def without_others(signal: Signal) -> TransitData:
        spoilers = [other for other in passed_over if other.spoils(signal.box)]
        return _without(data, [other for other in (*planets, *spoilers) if other.box != signal.box])

    notes = list[str]()
    for planet in planets:
        try:
            own = without_others(planet)
            listed.append(_Listed(planet, own, *_finished(_borne_out(own, planet, request), request)))
        except NoTransitError as error:
            notes += error.search.notes
            passed_over.append(planet._replace(found=error.search, alarms={"weak": error.search.notes[0]}))
    fits = _on_one_star(sorted(listed, key=lambda each: -each.fit.snr), request)
    if any(each.passed for each in listed):
        return Planets(fits, None, (*set_aside_notes(passed_over), *notes))

    nearest = max([*passed_over, *(each.signal for each in listed)], key=lambda signal: signal.found.snr)
    for signal in sorted(passed_over, key=lambda signal: -signal.found.snr):
        is_strongest = signal.found.snr > max([DETECTED, *(each.signal.found.snr for each in listed)])
        if is_strongest and (doubted := _despite_alarms(without_others(signal), signal, request)):
            fits.insert(0, doubted)
            passed_over = [other for other in passed_over if other is not signal]
            break
    return Planets(fits, nearest.found, (_near_miss(nearest, fits), *set_aside_notes(passed_over), *notes))


def _near_miss(nearest: Signal, fits: list[TransitFit]) -> str:
    if fits:
        what = f"fit at {fits[0].period:.5f} d, with a signal-to-noise ratio of {fits[0].snr:.1f}"
        return f"No signal passes vetting. The best near miss is the {what}; its vet() says what fails."
    return f"{nearest.found.notes[0]} That is the best near miss."


def _on_one_star(listed: list[_Listed], request: Request) -> list[TransitFit]:
    """The fits again, each with the density that the sound ones among the others give."""
    fits = [each.fit for each in listed]
    sound = [each.passed and not len(each.fit.aliases) for each in listed]  # each alias has its own density
    for row, density in enumerate(siblings.densities(fits, sound) if any(sound) and len(fits) > 1 else []):
        signal, data, fit, passed = listed[row]
        if density is not None and not fit._conflict:
            refit = _of_signal(data, signal, _with_density(request, density))
            fits[row] = _finished(replace(refit, _shares_star=True), request)[0]
        elif passed and sum(sound) > sound[row]:
            fits[row] = replace(fit, notes=(*fit.notes, siblings.DISAGREES))
    return fits


def _despite_alarms(data: TransitData, signal: Signal, request: Request) -> TransitFit | None:
    """The fit of a signal that was set aside, which vetting will fail; None if it is only bad frames."""
    curve = signal.dips.curve
    try:
        if "one_event" in signal.alarms:
            request = _with_density(request, ANY_STAR) if request.density is None else request
            request = replace(request, epoch=signal.lone_event)
            result = _alone(data, curve, known.lone_transit(curve, signal.lone_event), request)
        else:
            result = _of_signal(data, signal, request)
            result = replace(
                result, search=replace(signal.found, notes=()), _doubts=tuple(signal.alarms.items())
            )
    except InputError:
        return None
    return None if {"weak", "single_frames"} & set(vet(result).concerns) else _finished(result, request)[0]


def _is_echo(signal: Signal, earlier: Ephemeris) -> bool:
    """Whether a signal is an earlier one's secondary eclipse, or what its mask left over.

    A true neighbour in resonance is neither: it is weaker at the other's period, and keeps clear of its
    transits.
    """
    box, dips = signal.box, signal.dips
    times = dips.events(box).time
    beside = np.abs(earlier.offset(times)) < CLEAR * earlier.duration + box.duration
    if beside.mean() > ECHO_BESIDE:
        return True
    drift = np.abs(box.period / earlier.period / np.array(ECHO_RATIOS) - 1).min() * dips.span
    if drift > 2 * box.duration:
        return False
    in_step = boxes.scan(dips, np.array([earlier.period]), box.duration, lone=True).best()
    return boxes.polish(dips, in_step, keep_period=True).snr > ECHO_STRENGTH * signal.found.snr
