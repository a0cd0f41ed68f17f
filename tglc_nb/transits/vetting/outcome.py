"""The tests by name, and how each came out."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...ephemeris import Ephemeris
from ..fit.best import BestFit
from ..model.estimates import Estimate
from ..search.dips import DipFilter
from .checks import DepthCheck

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
class Outcome:
    """What the page shows. See `Vetting` for the fields."""

    concerns: dict[str, str]
    snr: float
    secondary: Estimate
    secondary_phase: float
    odd_even: DepthCheck
    sectors: DepthCheck
    source: Any
    fit: BestFit
    _dips: DipFilter
    _box: Ephemeris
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
