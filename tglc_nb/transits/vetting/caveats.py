"""What a user must be told about a finished fit."""

from dataclasses import replace

import numpy as np

from ...instrument import DAY
from ..fit.best import BestFit
from ..fit.fitting import IRREGULAR
from ..search import aliases
from ..search.alarms import CONFIRMED
from .outcome import MILD
from .vet import Vetting, vet

MUCH_LOST = 0.25  # of the points
GRAZING = 0.1  # the chance, worth a note, that the planet's centre misses the star


def with_caveats(result: BestFit, epoch: float | None) -> tuple[BestFit, bool]:
    """A finished fit with its notes, and whether it passes vetting. `epoch` is the user's."""
    if result.snr < CONFIRMED:
        note = (
            f"No significant transit at this period and epoch (signal-to-noise ratio {result.snr:.1f}). The "
            "numbers describe noise and the priors. Check the ephemeris, or leave it out to search."
        )
        return replace(result, notes=(*(other for other in result.notes if other != IRREGULAR), note)), False
    vetting, notes = vet(result), []
    if "secondary_eclipse" in vetting.concerns:  # half the period fits a box, but not the two eclipses
        others = [alias for alias in result._ephemerides if abs(2 * alias.period / result.period - 1) > 1e-3]
        result = replace(
            result, _ephemerides=tuple(aliases.weighed(others, 0, None, keep=True) * (len(others) > 1))
        )
    if len(result.aliases):
        notes.append(aliases.note(result.period, result.aliases))
    exposure = np.median(result.data.exposure) / DAY
    allowed = max(result.duration, exposure) + 3 * result.estimates["epoch"].error
    if epoch is not None and abs(result.epoch - epoch) > allowed:
        notes.append(
            f"The transits are not at the epoch given: the nearest is {24 * (result.epoch - epoch):+.1f} h "
            "from it."
        )
    notes += [*_serious_concerns(vetting), *vetting.remarks]
    if (lost := result._detrended.lost.mean()) > MUCH_LOST:
        notes.append(
            f"No trend follows {lost:.0%} of the points, as in scattered light, so they were left out. "
            "vet().plot() shows them."
        )
    ratios, impacts = result._draws["radius_ratio"], result._draws["impact"]
    if np.mean(impacts > 1) > GRAZING and np.ptp(ratios):
        notes.append(
            "The transit may be grazing, and the radius is then unbounded: the data only say that the radius "
            f"ratio is over {np.percentile(ratios, 5):.2g}. Its value and upper error come from the prior."
        )
    return replace(result, notes=(*result.notes, *notes)), vetting.passed


def _serious_concerns(vetting: Vetting) -> list[str]:
    """The sentences that belong in a fit's notes. A fit of one transit says so itself."""
    known = (*MILD, *["one_event"] * (vetting._dips.events(vetting._box).time.size < 2))
    return [sentence for name, sentence in vetting.concerns.items() if name not in known]
