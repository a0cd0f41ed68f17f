"""A fit's numbers and inner state, which vetting and sampling work on. `TransitFit` adds the verbs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...ephemeris import Ephemeris
from ...instrument import DAY
from ...types import Floats
from ..data.flatten import Detrended, detrend
from ..data.points import TransitData
from ..model.curve import ECCENTRIC, PARAMETERS, transit_flux
from ..model.estimates import Estimate
from ..model.star import Star
from ..search.aliases import Alias
from ..search.dips import SEARCH_BIN, DipFilter
from ..search.found import TransitSearch
from ..search.known import LONGEST_PERIOD
from .likelihood import Problem
from .ridge import Ridge, draw
from .variation import Variation, as_reported

SHORTEST_DIP = 60 / DAY  # d: a fit of noise may last no time at all


def _value(name: str, doc: str) -> Any:
    return property(lambda self: self.estimates[name].value, doc=doc)


class Measured:
    """The numbers that a fit and a posterior both have."""

    estimates: dict[str, Estimate]
    _ephemerides: tuple[Alias, ...]
    _variation: Variation | None
    _draws: dict[str, Floats]
    label: str

    period = _value("period", "Days.")
    epoch = _value("epoch", "A time of mid-transit, BTJD.")
    radius_ratio = _value("radius_ratio", "The planet's radius over the star's.")
    impact = _value("impact", "The closest approach to the star's centre, in stellar radii.")
    density = _value("density", "The star's mean density, g/cm3.")
    depth = _value("depth", "The share of the light hidden at mid-transit.")
    duration = _value("duration", "Days from first to last contact.")

    @property
    def aliases(self) -> Floats:
        """The other periods that fit as well, in days, likeliest first; empty if the period is sure."""
        return np.array([alias.period for alias in self._ephemerides[1:]])

    @property
    def planet_radius(self) -> float | None:
        """Earth radii; None if the star's radius is unknown."""
        return self.estimates["planet_radius"].value if "planet_radius" in self.estimates else None

    @property
    def parameters(self) -> dict[str, float]:
        """The model's parameters, as `transit_model` takes them."""
        return {name: self.estimates[name].value for name in PARAMETERS + ECCENTRIC if name in self.estimates}

    def model(self, time: ArrayLike, exposure: ArrayLike = 0.0) -> Floats:
        """The fitted transit's relative flux.

        Parameters
        ----------
        time : array or astropy.time.Time
            In BTJD.
        exposure : float or array
            Seconds over which each point is averaged.

        Returns
        -------
        numpy.ndarray

        Examples
        --------
        >>> from tglc_nb import TGLCCutout
        >>> lc = TGLCCutout.demo(size=20, frames=300).extract()
        >>> fit = lc.fit_transit(1.2652, 1493.142)
        >>> fit.model([fit.epoch, fit.epoch + 0.3]).round(1).tolist()
        [0.9, 1.0]
        """
        days = np.asarray(getattr(time, "btjd", time), float)
        days = days if self._variation is None else self._variation.steadied(days)
        return transit_flux(self.parameters, days, exposure)


@dataclass(frozen=True, eq=False, repr=False)
class BestFit(Measured):
    """See `TransitFit` for the public fields."""

    estimates: dict[str, Estimate]
    data: TransitData
    snr: float
    notes: tuple[str, ...]
    label: str
    search: TransitSearch | None
    _problem: Problem
    _ridge: Ridge
    _cycles: int  # orbits from the problem's epoch to the reported one
    _star: Star
    _window: float | None
    _curve: Detrended | None = None  # with every point, before the trend was divided out
    _redness: float = 1.0  # the factor by which correlated noise widens the error of a depth
    _conflict: str = ""  # between the transit's density and the star's
    _source_id: int | None = None
    _ephemerides: tuple[Alias, ...] = ()  # this fit's and its aliases', if it has any
    _variation: Variation | None = None  # with it, `_problem` and `_curve` are on its steady clock
    _doubts: tuple[tuple[str, str], ...] = ()  # concerns that only the search or the timing could raise
    _shares_star: bool = False
    _own_density: float = 0.0  # that of the transit alone, if it is in conflict

    @cached_property
    def _steady(self) -> "BestFit":
        """The same fit on a clock by which the period is fixed."""
        if self._variation is None:
            return self
        data = replace(self.data, time=self._variation.steadied(self.data.time))
        return replace(self, data=data, _variation=None)

    @property
    def _box(self) -> Ephemeris:
        """The transits that were fitted. A single one does not repeat, whatever its likely period."""
        box = self._problem.box
        return box._replace(
            period=box.period if box.period == LONGEST_PERIOD else self.period, epoch=self.epoch
        )

    @cached_property
    def _detrended(self) -> Detrended:
        """A fit of release 1 has only its flat points, and the trend that they were divided by."""
        if self._curve is not None:
            return self._curve
        data = self.data.divided_by(1 / self.data.trend)
        level = np.empty(len(data))
        for _, own in data.by_sector():
            level[own] = np.median(data.flux[own])
        return detrend(data.divided_by(level), self._box)

    @cached_property
    def _draws(self) -> dict[str, Floats]:  # type: ignore[override]
        """The parameters' draws that gave the errors."""
        values = self._problem.values(draw(self._problem, self._ridge, np.random.default_rng(0))[0])
        return as_reported(values, self._cycles, self._variation)


def filter_of(fit: BestFit) -> tuple[DipFilter, Ephemeris]:
    """The filter for dips like the fit's, and its transit as a box."""
    # A limb-darkened transit's width at half depth lies between its second and its first contacts.
    box = fit._box._replace(duration=max(fit.duration * max(1 - fit.radius_ratio, 0.6), SHORTEST_DIP))
    return DipFilter(fit._detrended, width=min(SEARCH_BIN, DAY * box.duration / 2), period=box.period), box
