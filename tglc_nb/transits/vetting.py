"""What would make a fitted signal something other than a planet."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from ..errors import InputError
from . import alarms
from .checks import DepthCheck, between_sectors, odd_against_even
from .curve import DAY, SOLAR_DENSITY, from_mid_transit
from .data import sector_name
from .dips import BIN, DipFilter, Events
from .ephemeris import LONGEST_PERIOD
from .estimates import EARTH_RADII_PER_SUN, Estimate
from .flatten import Box, Detrended
from .likelihood import WINDOW
from .noise import Covariance
from .report import Report
from .secondary import SECONDARY, best_secondary, is_eclipse, phase_curve, second_dip

if TYPE_CHECKING:
    from .results import TransitFit
    from .timing import Variation

__all__ = ["Vetting"]

DIFFERENT = 4.0  # sigma
DEPTH_TOLERANCE = 0.15  # by which spots, sampling and a box's shape may change one transit's depth
SECTOR_TOLERANCE = 0.05  # by which sectors' depths commonly differ, through their apertures
LARGEST_PLANET = 25.0  # Earth radii: 2.2 of Jupiter's
CLOSEST_ORBIT = 1.5  # stellar radii
DENSEST_STAR = 200.0  # g / cm^3, short of a white dwarf: twice that of the lightest stars
LOPSIDED_GAIN = 9.0  # in chi-square, of a flare's shape over the transit's
RIVAL_DIP = 0.8  # of a transit's signal-to-noise ratio
ALARMS = ("one_event", "single_frames", "gaps", "tess_orbit", "rotation", "rise")  # for a strong signal only
DEPTH_TESTS = ("secondary_eclipse", "odd_even", "sectors", "uneven_depths", "other_dips")
TESTS = ("weak", *ALARMS, *DEPTH_TESTS, "lopsided", "duration", "density", "radius", "other_star")
STELLAR = ("rotation", "rise", "secondary_eclipse", "odd_even", "duration", "radius")  # no planet, then
# These may come from a faint planet, or from another one, and are shown only when asked for.
MILD = ("weak", "other_dips", "uneven_depths", "lopsided")
DISCLAIMER = (
    "Passing is not validation: a blended eclipsing binary can pass every test here. "
    "That takes sharper images, or radial velocities."
)


@dataclass(frozen=True, eq=False, repr=False)
class Vetting(Report):
    """The tests of a transit against the spacecraft, the star and eclipsing binaries, from `TransitFit.vet`.

    Passing them does not validate a planet.

    Attributes
    ----------
    concerns : dict of str to str
        A sentence for each test that fails, by the test's name.
    snr : float
        The fit's signal-to-noise ratio.
    secondary : Estimate
        The depth of the strongest other dip in the orbit.
    secondary_phase : float
        Its phase, from 0 to 1. NaN if the data cover no other phase.
    odd_even, sectors : DepthCheck
    source : SignalSource or None
        Which star varies, if a cutout was given.
    fit : TransitFit
    remarks : tuple of str
        What was seen that a planet may have: an occultation, a phase curve, or varying transit times.

    Examples
    --------
    >>> from tglc_nb import TGLCCutout
    >>> vetting = TGLCCutout.demo(size=20, frames=300).extract().fit_transit().vet()
    >>> vetting.passed, vetting.odd_even.consistent
    (True, True)
    """

    concerns: dict[str, str]
    snr: float
    secondary: Estimate
    secondary_phase: float
    odd_even: DepthCheck
    sectors: DepthCheck
    source: Any
    fit: "TransitFit"
    _dips: DipFilter
    _box: Box
    remarks: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether there is no concern."""
        return not self.concerns

    @property
    def not_run(self) -> dict[str, str]:
        """Why, for each test that could not be run."""
        transits = self._dips.events(self._box).time.size
        reasons = {
            **dict.fromkeys(ALARMS * ("weak" in self.concerns), "the signal is too weak"),
            **dict.fromkeys(("uneven_depths", "other_dips") * (transits < 2), "there is one transit"),
            "secondary_eclipse": "no other phase is known" * bool(np.isnan(self.secondary_phase)),
            "odd_even": "the transits are all odd or all even" * (self.odd_even.consistent is None),
            "sectors": "the transits are in one sector" * (self.sectors.consistent is None),
            "other_star": "it needs the pixels: give cutout=" * (self.source is None)
            or "no star fits the difference image" * (not len(self.source.candidates)),
        }
        return {name: reason for name, reason in reasons.items() if reason and name not in self.concerns}

    @property
    def tests(self) -> dict[str, str]:
        """For every test, ``"passed"``, ``"failed"`` or ``"not run"``."""
        outcomes = dict.fromkeys(self.not_run, "not run") | dict.fromkeys(self.concerns, "failed")
        return dict.fromkeys(TESTS, "passed") | outcomes

    @property
    def verdict(self) -> str:
        """The outcome in one line, which says whether the pixels were tested."""
        if not self.passed:
            return f"Fails vetting ({', '.join(self.concerns)})"
        pixels = "; the pixel test was not run" if "other_star" in self.not_run else ", the pixel test too"
        return f"Passes the {len(TESTS) - len(self.not_run)} tests that ran{pixels}"

    @property
    def label(self) -> str:  # type: ignore[override]
        return self.fit.label

    @property
    def notes(self) -> tuple[str, ...]:  # type: ignore[override]
        """The concerns' sentences and the remarks; without a concern, what passing means."""
        return (*self.concerns.values(), *self.remarks, *[DISCLAIMER] * self.passed)

    def plot(self) -> Any:
        """Draw the page, and return its axes by name. ``axes["curve"].figure.savefig(...)`` saves it."""
        from .page import draw

        return draw(self)

    def _title(self) -> str:
        return self.verdict

    def _rows(self) -> list[tuple[str, str]]:
        secondary = f"{Estimate(*1e6 * np.array(self.secondary))} ppm at phase {self.secondary_phase:.3f}"
        return [
            *self.fit._text_rows()[: 1 + bool(len(self.fit.aliases))],
            ("Signal to noise", f"{self.snr:.1f}"),
            ("Odd and even", self.odd_even.verdict),
            ("Sectors", self.sectors.verdict),
            ("Best secondary", "no data" if np.isnan(self.secondary_phase) else secondary),
            ("Which star", "not tested: give cutout=" if self.source is None else self.source.verdict),
            ("Not run", ", ".join(self.not_run) or "none"),
        ]


def filter_of(fit: "TransitFit") -> tuple[DipFilter, Box]:
    """The filter for dips like the fit's, and its transit as a box."""
    # A limb-darkened transit's width at half depth lies between its second and its first contacts.
    box = fit._box._replace(duration=max(fit.duration * max(1 - fit.radius_ratio, 0.6), 1 / DAY))
    return DipFilter(fit._detrended, width=min(BIN, DAY * box.duration / 2), period=box.period), box


def vet(given: "TransitFit", cutout: Any = None, target: object = None) -> Vetting:
    """Run every test. Of `cutout`, only the method ``which_star_varies`` is used."""
    fit, (dips, box) = given._steady, filter_of(given)
    source = None if cutout is None else _which_star(fit, cutout, target)
    curve, extent = dips.curve, fit._box
    rest = DipFilter(curve, without=extent.mask(curve.data), width=dips.width)
    events, odd_even, sectors = dips.events(box), odd_against_even(fit), between_sectors(fit)
    is_single = box.period == LONGEST_PERIOD
    secondary = Events(*np.empty((3, 0))) if is_single else best_secondary(rest, box, extent)
    phase = (secondary.time[0] - box.epoch) / box.period % 1 if secondary.time.size else np.nan
    eclipse, occultation = second_dip(fit, secondary, phase)
    found = alarms.weak(fit.snr)
    if max(fit.snr, events.snr) >= alarms.THRESHOLD:  # the fit may have left out a lone dip, as outliers
        found |= alarms.false_alarms(dips, rest, box, is_sure=not len(fit.aliases))
    found |= {
        "secondary_eclipse": eclipse,
        "odd_even": _odd_even(fit, odd_even),
        "sectors": _sectors(fit, sectors),
        "uneven_depths": ""
        if odd_even.sigma > DIFFERENT or _sectors(fit, sectors)
        else _uneven_depths(events),
        "other_dips": _other_dips(events, rest, box, secondary),
        "lopsided": _lopsided(fit, curve, extent),
        "duration": _duration(fit),
        "density": fit._conflict or _density(fit),
        "radius": _radius(fit),
        "other_star": _other_star(source),
    }
    error = 1 / np.sqrt(secondary.weight.sum()) if secondary.time.size else np.nan
    depth = Estimate(secondary.depth, float(error), float(error))
    concerns = dict(fit._doubts) | {name: sentence for name, sentence in found.items() if sentence}
    timing = "" if given._variation is None else given._variation.sentence
    own_light = [] if set(concerns) & set(STELLAR) else [occultation, phase_curve(fit, curve, extent)]
    remarks = tuple(filter(None, [*own_light, timing]))
    return Vetting(
        concerns, fit.snr, depth, float(phase), odd_even, sectors, source, given, dips, box, remarks
    )


def serious_concerns(vetting: Vetting) -> list[str]:
    """The sentences that belong in a fit's notes. A fit of one transit says so itself."""
    known = (*MILD, *["one_event"] * (vetting._dips.events(vetting._box).time.size < 2))
    return [sentence for name, sentence in vetting.concerns.items() if name not in known]


def alternation(fit: "TransitFit", varied: "Variation") -> str:
    return (
        f"Odd and even transits come {2 * 1440 * varied.scatter:.0f} min out of step. This may be an "
        f"eccentric eclipsing binary of twice the period ({2 * fit.period:.6f} d)."
    )


def _which_star(fit: "TransitFit", cutout: Any, target: object) -> Any:
    if not hasattr(cutout, "which_star_varies"):
        raise InputError(f"cutout must be one TGLCCutout, not a {type(cutout).__name__}.")
    days = max(fit.duration, float(np.median(fit.data.exposure)) / DAY)
    return cutout.which_star_varies(target, period=fit.period, epoch=fit.epoch, duration=days)


def _other_star(source: Any) -> str:
    if source is None or not len(source.candidates) or source.target_id in source.candidates["source_id"]:
        return ""
    first = source.candidates[0]
    return f"The dip is not on the target: it fits {first['name']}, {first['distance']:.1f} pixels away."


def _odd_even(fit: "TransitFit", check: DepthCheck) -> str:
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
    return bool(stats.chi2.sf(chi_square, depths.size - 1) < 1e-3)


def _sectors(fit: "TransitFit", check: DepthCheck) -> str:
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


def _uneven_depths(events: Events) -> str:
    """A tenth of the transits may be spoiled, as by a step or a flare: one from five on."""
    if events.time.size < 2:
        return ""
    misfit = np.abs(events.signal - np.median(events.signal / events.weight) * events.weight) / np.sqrt(
        events.weight
    )
    events = events.only(np.argsort(misfit)[: misfit.size - (misfit.size + 5) // 10])
    if not _differ(events.signal / events.weight, events.weight**-0.5, DEPTH_TOLERANCE):
        return ""
    return "The single transits differ in depth by more than their errors, so they may not be one signal."


def _other_dips(events: Events, rest: DipFilter, box: Box, secondary: Events) -> str:
    """Among several glitches, two or three can always be found that fit some period."""
    if not 1 < events.time.size <= alarms.FEW or not rest.time.size:
        return ""
    centres = np.arange(rest.time[0], rest.time[-1], box.duration / 3)
    if is_eclipse(secondary):
        centres = centres[np.abs(centres[:, None] - secondary.time).min(axis=1) > 2 * box.duration]
    signal, weight = rest.at(centres, box.duration)
    snr = signal / np.sqrt(np.maximum(weight, 1e-300))
    if snr.max(initial=0) < max(RIVAL_DIP * np.sort(events.signal / np.sqrt(events.weight))[-2], SECONDARY):
        return ""
    return (
        f"There are only {events.time.size} transits, and a dip at BTJD {centres[np.argmax(snr)]:.2f} is "
        "about as strong, so they may line up by chance. If it is another planet's, find_planets() masks it."
    )


def _lopsided(fit: "TransitFit", curve: Detrended, box: Box) -> str:
    """Glitches start suddenly and fade, or the reverse. The points that the fit clipped count here."""
    data = curve.measured()[curve.usable & ~curve.dip & box.covers(curve.data, WINDOW)]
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
    rows = covariance.innovations(
        np.array([1 - data.flux, 1 - fit.model(data.time, data.exposure), *glitches])
    )
    rows /= np.sqrt(data.flux_err**2 + covariance.forecast_variance)
    gains = np.maximum(rows[1:] @ rows[0], 0) ** 2 / np.maximum(np.sum(rows[1:] ** 2, axis=1), 1e-300)
    if gains[1:].max() < 1.02 * gains[0] + LOPSIDED_GAIN:
        return ""
    return "The dip is lopsided: a sudden step that fades fits it better than a transit does."


def _duration(fit: "TransitFit") -> str:
    axis = fit.estimates["axis_ratio"]
    if axis.value + 2 * axis.plus > CLOSEST_ORBIT and fit.duration < 0.25 * fit.period:
        return ""
    return (
        f"The dip lasts {fit.duration / fit.period:.0%} of the orbit, so a planet would all but touch its "
        "star. Spots or a close binary are likelier."
    )


def _density(fit: "TransitFit") -> str:
    density = fit.estimates["density"]
    if fit._star.is_compact or density.value - 2 * density.minus < DENSEST_STAR:
        return ""
    return (
        f"The dip is so short that the star's density would be {density.value:.0f} g/cm³. Only a white dwarf "
        "is that dense; if this is one, give its stellar_radius."
    )


def _radius(fit: "TransitFit") -> str:
    if "planet_radius" in fit.estimates:
        value, minus, _ = fit.estimates["planet_radius"]
        # A grazing transit leaves the radius open, but its depth is a floor.
        least, basis = max(value - 3 * minus, value * np.sqrt(fit.depth) / fit.radius_ratio * 0.7), ""
    else:  # On the main sequence, a star's mass is about its radius.
        density = fit.estimates["density"]
        star = np.sqrt(SOLAR_DENSITY / (density.value + 3 * density.plus))
        least = 0.9 * np.sqrt(fit.depth) * star * EARTH_RADII_PER_SUN
        basis = ", if the star is a dwarf of the density that the transit gives"
    if least < LARGEST_PLANET:
        return ""
    return (
        f"The companion's radius is over {least:.0f} R⊕{basis}. No planet is that large: it is likely a star."
    )
