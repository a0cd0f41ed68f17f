"""The rest of a transit's orbit: a second eclipse, or the planet's own occultation and phase curve."""

import numpy as np

from ...ephemeris import Ephemeris
from ..data.flatten import Detrended, detrend
from ..data.noise import Covariance
from ..fit.best import BestFit
from ..search import alarms, boxes
from ..search.dips import DipFilter, Events

SECONDARY = 5.0  # signal-to-noise ratio: noise reaches it at one of a hundred phases in 30,000 orbits
REPEAT_SNR = 2.5  # signal-to-noise ratio that the other orbits must show
OFF_CENTRE = 0.1  # of the orbit, that a close planet's eccentricity can move its occultation
ECCENTRIC_STRETCH = 1.6  # by which an eccentric orbit can lengthen the second eclipse
HOT_STAR = 7000.0  # K, assumed where the temperature is unknown, since it allows a deep occultation
SECOND_RADIATION = 14388 / 0.8  # K: hc / k at the middle of the TESS band, 0.8 microns
CLOSE_ORBIT = 5.0  # d, beyond which TESS sees no planet's phase curve
SMOOTH_HARMONICS = 2  # of the orbit: those of reflection and of a star's tidal shape


def best_secondary(rest: DipFilter, box: Ephemeris, extent: Ephemeris) -> Events:
    """The events of the strongest dip at another phase than the transit's, which `rest` is without.

    The kernel may have taken that dip's harmonics for the star's. It is then fitted again, with both masked.
    """
    curve, without = rest.curve, extent.mask(rest.curve.data)

    def without_transits(model: Detrended, period: float | None = None) -> DipFilter:
        return DipFilter(model, without=without, width=rest.width, period=period)

    if curve.count_harmonics(box.period):
        second, _ = _strongest(without_transits(curve.without_harmonics(box.period, SMOOTH_HARMONICS)), box)
        model = detrend(curve.data, extent, second, like=curve).without_harmonics(
            box.period, SMOOTH_HARMONICS
        )
        found = without_transits(model, box.period).events(second)
    else:
        found = _strongest(rest, box)[1]
    if not curve.dip.any():
        return found
    # In strongly correlated noise the filter sees only a dip's edges, and takes a round eclipse for shallow.
    plain = _strongest(without_transits(curve.flattened()), box)[1]
    return plain if is_eclipse(plain) and plain.depth > 2 * found.depth and plain.snr > found.snr else found


def _strongest(rest: DipFilter, box: Ephemeris) -> tuple[Ephemeris, Events]:
    """A dip that repeats goes before a lone glitch."""
    trials = []
    for days in box.duration * np.array([1.0, ECCENTRIC_STRETCH]):
        trial = box._replace(duration=min(days, boxes.LONGEST_SHARE * box.period))
        shifts, snr = rest.around_the_orbit(trial)
        for _ in range(min(3, shifts.size)):
            top = shifts[np.argmax(snr)]
            trials.append(trial._replace(epoch=box.epoch + top))
            snr[np.abs(shifts - top) < days] = -np.inf
    found = [(trial, rest.events(trial)) for trial in trials] or [(box, Events(*np.empty((3, 0))))]
    best, events = max(found, key=lambda pair: (is_eclipse(pair[1]), pair[1].snr))
    if is_eclipse(events):  # its phase tells the eccentricity, so it is worth a finer grid
        trials = [
            best._replace(epoch=best.epoch + shift) for shift in best.duration * np.linspace(-1, 1, 13) / 6
        ]
        best = max(trials, key=lambda trial: rest.events(trial).snr)
        events = rest.events(best)
    return best, events


def is_eclipse(events: Events) -> bool:
    """Whether a dip is significant, and shows in every orbit that is covered well enough to tell."""
    if events.snr < (SECONDARY if events.time.size > 1 else alarms.DETECTED):
        return False
    others = events.only(events.time != alarms.strongest_event(events))
    return not others.time.size or (others.snr > REPEAT_SNR and others.depth > events.depth / 2)


def _brightest(fit: BestFit) -> float:
    """The most light that a planet can show: all reflected, and a day side that keeps all its heat."""
    axis, star = fit.estimates["axis_ratio"], fit._star.teff or HOT_STAR
    closest = max(axis.value - axis.minus, 1.0)
    day_side = star * (2 / 3) ** 0.25 / np.sqrt(closest)
    glow = np.expm1(SECOND_RADIATION / star) / np.expm1(min(SECOND_RADIATION / day_side, 500))
    return float(min(fit.radius_ratio**2, fit.depth) * (closest**-2 + glow))


def second_dip(fit: BestFit, events: Events, phase: float) -> tuple[str, str]:
    """For a real dip, a concern if it is more than a planet's occultation, or else a remark."""
    if not is_eclipse(events):
        return "", ""
    size = f"{1e6 * events.depth:.0f} ± {1e6 * events.depth / events.snr:.0f} ppm at phase {phase:.3f}"
    if abs(phase - 0.5) < OFF_CENTRE and events.depth * (1 - 2 / events.snr) < _brightest(fit):
        return "", f"There is an occultation of {size}, which the planet's own light can give."
    return (
        f"A secondary eclipse of {size} is too deep for a planet. This is likely an eclipsing binary, or "
        "else another planet's transit."
    ), ""


def phase_curve(fit: BestFit, curve: Detrended, transit: Ephemeris) -> str:
    """A remark if the light peaks opposite the transit, or at the quarters, as a close planet makes it."""
    curve = curve.without_harmonics(fit.period)
    eclipses = transit._replace(period=transit.period / 2).mask(curve.data)
    if fit.period > CLOSE_ORBIT or (kept := curve.usable & ~eclipses).sum() < len(curve.data) / 4:
        return ""
    data = curve.measured()[kept]
    angles = np.outer(np.arange(1, SMOOTH_HARMONICS + 1), 2 * np.pi * (data.time - fit.epoch) / fit.period)
    covariance = Covariance(curve.kernels, data.sector, data.time, data.flux_err**2)
    flux, *design = covariance.whitened(np.array([data.flux - 1, *-np.cos(angles) / 2]))
    variance = np.linalg.pinv(np.inner(design, design))
    sizes, errors = variance @ np.inner(design, flux), np.sqrt(np.diag(variance))
    if np.max(sizes / errors) < SECONDARY or np.max(np.abs(sizes) - 2 * errors) > _brightest(fit):
        return ""
    day, tide = (
        f"{1e6 * size:.0f} ± {1e6 * error:.0f} ppm" for size, error in zip(sizes, errors, strict=True)
    )
    return f"There is a phase curve that a planet could have: {day} from night to day, and {tide} from tides."
