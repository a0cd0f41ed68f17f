"""Running every test on a fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..fit import tables
from ..fit.best import BestFit, filter_of
from ..model.estimates import Estimate
from ..report import Report
from ..search import alarms
from ..search.dips import DipFilter, Events
from ..search.known import LONGEST_PERIOD
from . import concerns, page
from .checks import between_sectors, odd_against_even
from .outcome import DISCLAIMER, STELLAR, Outcome
from .secondary import best_secondary, phase_curve, second_dip


@dataclass(frozen=True, eq=False, repr=False)
class Vetting(Outcome, Report):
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
    fit : BestFit
    remarks : tuple of str
        What was seen that a planet may have: an occultation, a phase curve, or varying transit times.
    """

    @property
    def label(self) -> str:  # type: ignore[override]
        return self.fit.label

    @property
    def notes(self) -> tuple[str, ...]:  # type: ignore[override]
        """The concerns' sentences and the remarks; without a concern, what passing means."""
        return (*self.concerns.values(), *self.remarks, *[DISCLAIMER] * self.passed)

    def plot(self) -> Any:
        """Draw the page, and return its axes by name. ``axes["curve"].figure.savefig(...)`` saves it."""
        return page.draw(self)

    def _title(self) -> str:
        return self.verdict

    def _rows(self) -> list[tuple[str, str]]:
        secondary = f"{Estimate(*1e6 * np.array(self.secondary))} ppm at phase {self.secondary_phase:.3f}"
        return [
            *tables.rows(self.fit)[: 1 + bool(len(self.fit.aliases))],
            ("Signal to noise", f"{self.snr:.1f}"),
            ("Odd and even", self.odd_even.verdict),
            ("Sectors", self.sectors.verdict),
            ("Best secondary", "no data" if np.isnan(self.secondary_phase) else secondary),
            ("Which star", "not tested: give cutout=" if self.source is None else self.source.verdict),
            ("Not run", ", ".join(self.not_run) or "none"),
        ]


def vet(given: BestFit, cutout: Any = None, target: object = None) -> Vetting:
    """Run every test. Of `cutout`, only the method ``which_star_varies`` is used."""
    fit, (dips, box) = given._steady, filter_of(given)
    source = None if cutout is None else concerns.which_star(fit, cutout, target)
    curve, extent = dips.curve, fit._box
    rest = DipFilter(curve, without=extent.mask(curve.data), width=dips.width)
    events, odd_even, sectors = dips.events(box), odd_against_even(fit), between_sectors(fit)
    is_single = box.period == LONGEST_PERIOD
    secondary = Events(*np.empty((3, 0))) if is_single else best_secondary(rest, box, extent)
    phase = (secondary.time[0] - box.epoch) / box.period % 1 if secondary.time.size else np.nan
    eclipse, occultation = second_dip(fit, secondary, phase)
    found = alarms.weak(fit.snr)
    if max(fit.snr, events.snr) >= alarms.DETECTED:  # the fit may have left out a lone dip, as outliers
        found |= alarms.false_alarms(dips, rest, box, is_sure=not len(fit.aliases))
    found |= {
        "secondary_eclipse": eclipse,
        "odd_even": concerns.odd_and_even_differ(fit, odd_even),
        "sectors": concerns.sectors_differ(fit, sectors),
        "uneven_depths": ""
        if odd_even.sigma > concerns.DIFFERENT or concerns.sectors_differ(fit, sectors)
        else concerns.uneven_depths(events),
        "other_dips": concerns.other_dips(events, rest, box, secondary),
        "lopsided": concerns.lopsided(fit, curve, extent),
        "duration": concerns.too_long(fit),
        "density": fit._conflict or concerns.too_dense(fit),
        "radius": concerns.too_large(fit),
        "other_star": concerns.other_star(source),
    }
    error = 1 / np.sqrt(secondary.weight.sum()) if secondary.time.size else np.nan
    depth = Estimate(secondary.depth, float(error), float(error))
    failed = dict(fit._doubts) | {name: sentence for name, sentence in found.items() if sentence}
    timing = "" if given._variation is None else given._variation.sentence
    own_light = [] if set(failed) & set(STELLAR) else [occultation, phase_curve(fit, curve, extent)]
    remarks = tuple(filter(None, [*own_light, timing]))
    return Vetting(failed, fit.snr, depth, float(phase), odd_even, sectors, source, given, dips, box, remarks)
