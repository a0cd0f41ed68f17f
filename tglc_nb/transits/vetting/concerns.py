"""What would make a fitted signal something other than a planet. Each test gives a sentence if it fails."""

from typing import Any

import numpy as np
from scipy import stats

from ...ephemeris import Ephemeris, from_mid_transit
from ...errors import InputError
from ...instrument import DAY
from ...types import Floats
from ..data.flatten import Detrended
from ..data.noise import Covariance
from ..data.points import sector_name
from ..data.trend import FIT_WINDOW
from ..fit.best import BestFit
from ..model.curve import DENSEST_STAR, SOLAR_DENSITY
from ..model.estimates import EARTH_RADII_PER_SUN
from ..search import alarms
from ..search.dips import DipFilter, Events, signal_to_noise
from .checks import DepthCheck
from .secondary import SECONDARY, is_eclipse

DIFFERENT = 4.0  # sigma
DEPTH_TOLERANCE = 0.15  # by which spots, sampling and a box's shape may change one transit's depth
SECTOR_TOLERANCE = 0.05  # by which sectors' depths commonly differ, through their apertures
LARGEST_PLANET = 25.0  # Earth radii: 2.2 of Jupiter's
CLOSEST_ORBIT = 1.5  # stellar radii
LOPSIDED_GAIN = 9.0  # in chi-square, of a flare's shape over the transit's
TRANSIT_MISFIT = 0.02  # of a strong signal's chi-square, that spots and a rough trend can cost the transit
UNEVEN_CHANCE = 1e-3  # that equal depths are taken for unequal ones
LONGEST_DIP = 0.25  # of the orbit
GRAZING_FLOOR, DWARF_FLOOR = 0.7, 0.9  # of the radius that the depth gives: room for the star's errors
RIVAL_DIP = 0.8  # of a transit's signal-to-noise ratio


def which_star(fit: BestFit, cutout: Any, target: object) -> Any:
    if not hasattr(cutout, "which_star_varies"):
        raise InputError(f"cutout must be one TGLCCutout, not a {type(cutout).__name__}.")
    days = max(fit.duration, float(np.median(fit.data.exposure)) / DAY)
    return cutout.which_star_varies(target, period=fit.period, epoch=fit.epoch, duration=days)


def other_star(source: Any) -> str:
    if source is None or not len(source.candidates) or source.target_id in source.candidates["source_id"]:
        return ""
    first = source.candidates[0]
    return f"The dip is not on the target: it fits {first['name']}, {first['distance']:.1f} pixels away."


def odd_and_even_differ(fit: BestFit, check: DepthCheck) -> str:
    if not check.sigma > DIFFERENT:
        return ""
    return (
        f"Odd and even transits differ in depth by {check.sigma:.1f} sigma. This may be an eclipsing binary, "
        f"or the period may be twice as long ({2 * fit.period:.6f} d)."
    )


def _differ(depths: np.ndarray, errors: np.ndarray, tolerance: float) -> bool:
    """Whether depths differ by more than their errors and a share of their median."""
    weights = 1 / (errors**2 + (tolerance * np.median(depths)) ** 2)
    chi_square = np.sum(weights * (depths - np.average(depths, weights=weights)) ** 2)
    return bool(stats.chi2.sf(chi_square, depths.size - 1) < UNEVEN_CHANCE)


def sectors_differ(fit: BestFit, check: DepthCheck) -> str:
    depths, errors, _ = np.reshape(list(check.depths.values()), (-1, 3)).T
    if not check.sigma > DIFFERENT or not _differ(depths, errors, SECTOR_TOLERANCE / 2):
        return ""
    readable = {sector_name(sector): fit.data._name_of(sector) for sector in fit.data.sectors}
    names = [readable[name] for name in check.depths]
    return (
        f"The depth differs between sectors by {check.sigma:.1f} sigma, from {1e6 * depths.min():.0f} ppm in "
        f"{names[depths.argmin()]} to {1e6 * depths.max():.0f} ppm in {names[depths.argmax()]}. The light of "
        "neighbours or the sky is misjudged in some, or the dip is on another star. dilution= allows for it."
    )


def _unspoiled(misfit: Floats) -> np.ndarray:
    """The transits' rows, less the worst tenth, which steps or flares may spoil: one from five on."""
    return np.argsort(misfit)[: misfit.size - (misfit.size + 5) // 10]


def uneven_depths(events: Events) -> str:
    if events.time.size < 2:
        return ""
    misfit = np.abs(events.signal - np.median(events.signal / events.weight) * events.weight) / np.sqrt(
        events.weight
    )
    events = events.only(_unspoiled(misfit))
    if not _differ(events.signal / events.weight, events.weight**-0.5, DEPTH_TOLERANCE):
        return ""
    return "The single transits differ in depth by more than their errors, so they may not be one signal."


def other_dips(events: Events, rest: DipFilter, box: Ephemeris, secondary: Events) -> str:
    """Among several glitches, two or three can always be found that fit some period."""
    if not 1 < events.time.size <= alarms.FEW or not rest.time.size:
        return ""
    centres = np.arange(rest.time[0], rest.time[-1], box.duration / 3)
    if is_eclipse(secondary):
        centres = centres[np.abs(centres[:, None] - secondary.time).min(axis=1) > 2 * box.duration]
    snr = signal_to_noise(*rest.at(centres, box.duration))
    if snr.max(initial=0) < max(RIVAL_DIP * np.sort(events.each_snr)[-2], SECONDARY):
        return ""
    return (
        f"There are only {events.time.size} transits, and a dip at BTJD {centres[np.argmax(snr)]:.2f} is "
        "about as strong, so they may line up by chance. If it is another planet's, find_planets() masks it."
    )


def lopsided(fit: BestFit, curve: Detrended, box: Ephemeris) -> str:
    """Glitches start suddenly and fade, or the reverse. The points that the fit clipped count here."""
    data = curve.measured()[curve.usable & ~curve.dip & box.covers(curve.data, FIT_WINDOW)]
    exposure = np.maximum(data.exposure, 1) / DAY
    days = max(fit.duration, float(np.median(exposure)))
    ends = from_mid_transit(data.time, fit.period, fit.epoch) + np.array([[-0.5], [0.5]]) * exposure
    glitches = [
        np.abs(np.diff(np.exp(-np.maximum(sense * ends - start, 0) / fade), axis=0)[0]) / exposure
        for sense in (1, -1)
        for start in days * np.linspace(-0.7, 0.1, 17)
        for fade in days * np.array([0.2, 0.4, 0.8, 3.0])
    ]
    covariance = Covariance(curve.kernels, data.sector, data.time, data.flux_err**2)
    rows = covariance.whitened(np.array([1 - data.flux, 1 - fit.model(data.time, data.exposure), *glitches]))
    starts = np.unique(box.number(data.time), return_index=True)[1]
    signal, weight = np.add.reduceat([rows[1:] * rows[0], rows[1:] ** 2], starts, axis=-1)  # shape, transit
    each = np.maximum(signal_to_noise(signal, weight), 0) ** 2
    kept = _unspoiled(each[1:].max(axis=0) - each[0])
    gains = np.maximum(signal_to_noise(signal[:, kept].sum(axis=1), weight[:, kept].sum(axis=1)), 0) ** 2
    if gains[1:].max() < (1 + TRANSIT_MISFIT) * gains[0] + LOPSIDED_GAIN:
        return ""
    return "The dip is lopsided: a sudden step that fades fits it better than a transit does."


def too_long(fit: BestFit) -> str:
    axis = fit.estimates["axis_ratio"]
    if axis.value + 2 * axis.plus > CLOSEST_ORBIT and fit.duration < LONGEST_DIP * fit.period:
        return ""
    return (
        f"The dip lasts {fit.duration / fit.period:.0%} of the orbit, so a planet would all but touch its "
        "star. Spots or a close binary are likelier."
    )


def too_dense(fit: BestFit) -> str:
    density = fit.estimates["density"]
    if fit._star.is_compact or density.value - 2 * density.minus < DENSEST_STAR:
        return ""
    return (
        f"The dip is so short that the star's density would be {density.value:.0f} g/cm³. Only a white dwarf "
        "is that dense; if this is one, give its stellar_radius."
    )


def too_large(fit: BestFit) -> str:
    if "planet_radius" in fit.estimates:
        value, minus, _ = fit.estimates["planet_radius"]
        # A grazing transit leaves the radius open, but its depth is a floor.
        least, basis = (
            max(value - 3 * minus, value * np.sqrt(fit.depth) / fit.radius_ratio * GRAZING_FLOOR),
            "",
        )
    else:  # On the main sequence, a star's mass is about its radius.
        density = fit.estimates["density"]
        star = np.sqrt(SOLAR_DENSITY / (density.value + 3 * density.plus))
        least = DWARF_FLOOR * np.sqrt(fit.depth) * star * EARTH_RADII_PER_SUN
        basis = ", if the star is a dwarf of the density that the transit gives"
    if least < LARGEST_PLANET:
        return ""
    return (
        f"The companion's radius is over {least:.0f} R⊕{basis}. No planet is that large: it is likely a star."
    )
