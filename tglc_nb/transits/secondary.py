"""The search for a second eclipse in a transit's orbit."""

from typing import TYPE_CHECKING

import numpy as np

from . import alarms, boxes
from .dips import DipFilter, Events
from .flatten import Box, Detrended, detrend

if TYPE_CHECKING:
    from .results import TransitFit

SECONDARY = 5.0  # signal-to-noise ratio: noise reaches it at one of a hundred phases in 30,000 orbits
HOT_STAR = 7000.0  # K, assumed where the temperature is unknown, since it allows a deep occultation
SECOND_RADIATION = 14388 / 0.8  # K: hc / k at the middle of the TESS band, 0.8 microns
SMOOTH_HARMONICS = 2  # of the orbit: those of reflection and of a star's tidal shape


def best_secondary(rest: DipFilter, box: Box, extent: Box, width: float) -> Events:
    """The events of the strongest dip at another phase than the transit's, which `rest` is without.

    The kernel may have taken that dip's harmonics for the star's. It is then fitted again, with both masked.
    """
    curve = rest.curve
    if not curve.count_harmonics(box.period):
        return _strongest(rest, box)[1]

    def without_transits(model: Detrended) -> DipFilter:
        return DipFilter(model, without=extent.mask(curve.data), width=width)

    second, _ = _strongest(without_transits(curve.without_harmonics(box.period, SMOOTH_HARMONICS)), box)
    return without_transits(detrend(curve.data, extent, second, like=curve)).events(second)


def _strongest(rest: DipFilter, box: Box) -> tuple[Box, Events]:
    """A dip that repeats goes before a lone glitch."""
    trials = []
    for days in box.duration * np.array([1.0, 1.6]):  # an eccentric orbit changes the length
        trial = box._replace(duration=min(days, boxes.LONGEST_SHARE * box.period))
        shifts, snr = rest.around_the_orbit(trial)
        for _ in range(min(3, shifts.size)):
            top = shifts[np.argmax(snr)]
            trials.append(trial._replace(epoch=box.epoch + top))
            snr[np.abs(shifts - top) < days] = -np.inf
    found = [(trial, rest.events(trial)) for trial in trials] or [(box, Events(*np.empty((3, 0))))]
    return max(found, key=lambda pair: (is_eclipse(pair[1]), pair[1].snr))


def is_eclipse(events: Events) -> bool:
    """Whether a dip is significant, and shows in every orbit that is covered well enough to tell."""
    if events.snr < (SECONDARY if events.time.size > 1 else alarms.THRESHOLD):
        return False
    others = events.only(events.time != alarms.strongest_event(events))
    return not others.time.size or (others.snr > 2.5 and others.depth > events.depth / 2)


def secondary_eclipse(fit: "TransitFit", events: Events, phase: float) -> str:
    """A sentence if the dip is real, and more than the planet's own occultation."""
    if not is_eclipse(events):
        return ""
    # The most that a planet can show: all light reflected, and a day side that keeps all its heat.
    axis, star = fit.estimates["axis_ratio"], fit._star.teff or HOT_STAR
    closest = max(axis.value - axis.minus, 1.0)
    day_side = star * (2 / 3) ** 0.25 / np.sqrt(closest)
    glow = np.expm1(SECOND_RADIATION / star) / np.expm1(min(SECOND_RADIATION / day_side, 500))
    most = min(fit.radius_ratio**2, fit.depth) * (closest**-2 + glow)
    if abs(phase - 0.5) < 0.1 and events.depth * (1 - 2 / events.snr) < most:
        return ""
    return (
        f"A secondary eclipse of {1e6 * events.depth:.0f} ppm ({events.snr:.0f} sigma) at phase {phase:.3f} "
        "is too deep for a planet. This is likely an eclipsing binary, or else another planet's transit."
    )
