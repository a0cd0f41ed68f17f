"""What went into a simulated field."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from astropy.table import Row, Table
from astropy.time import Time
from numpy.typing import ArrayLike, NDArray

from ..display import html_summary
from ..errors import UnknownTargetError
from .signals import BINARY_EPOCH, BINARY_PERIOD, PULSATOR_PERIOD, Planet, Signal, smeared
from .spacecraft import barycentric_correction


@dataclass(frozen=True, eq=False, kw_only=True)
class Truth:
    """The true stars of a simulated field.

    Attributes
    ----------
    target, binary, neighbour, pulsator
        The ``source_id`` of the planet's host, of an eclipsing binary, of the constant faint star one
        pixel from that binary, and of a pulsating star.
    extra
        The ``source_id`` of each of ``extra_stars``, in order.
    planet
        The target's planet, or None.
    binary_period, binary_epoch, pulsator_period
        In days and BTJD.
    cadence
        Seconds between frames.
    stars
        ``source_id``, ``ra``, ``dec``, ``x``, ``y`` (at the sector's epoch), ``tess_mag``, ``flux``
        (e-/s, before any signal) and ``in_catalog`` of every star.
    """

    target: int
    binary: int
    neighbour: int
    pulsator: int
    extra: tuple[int, ...]
    planet: Planet | None
    binary_period: float = BINARY_PERIOD
    binary_epoch: float = BINARY_EPOCH
    pulsator_period: float = PULSATOR_PERIOD
    cadence: float
    stars: Table = field(repr=False)
    _signals: Mapping[int, Signal] = field(repr=False)
    _clock: NDArray[np.float64] = field(repr=False)

    def position(self, source_id: int) -> tuple[float, float]:
        """The 0-based (x, y) of a star's centre of light, without jitter and drift."""
        star = self._star(source_id)
        return float(star["x"]), float(star["y"])

    def time(self, source_id: int) -> NDArray[np.float64]:
        """The BTJD of every frame, barycentric for this star."""
        star = self._star(source_id)
        return self._clock + barycentric_correction(self._clock, star["ra"], star["dec"])

    def flux(self, source_id: int, time: ArrayLike | Time | None = None) -> NDArray[np.float64]:
        """A star's whole flux in e-/s, averaged over an exposure at each `time` (default: every frame)."""
        if time is None:
            time = self.time(source_id)
        elif isinstance(time, Time):
            time = (time.tdb.jd1 - 2457000) + time.tdb.jd2
        signal = self._signals.get(int(source_id), np.ones_like)
        return self._star(source_id)["flux"] * smeared(signal, np.asarray(time, float), self.cadence)

    def _star(self, source_id: int) -> Row:
        rows = np.flatnonzero(self.stars["source_id"] == int(source_id))
        if not len(rows):
            raise UnknownTargetError(f"No simulated star has the id {source_id}. See truth.stars.")
        return self.stars[rows[0]]

    def _repr_html_(self) -> str:
        planet = self.planet
        transit = (
            f"transits every {planet.period:g} d, Rp/R* {planet.radius_ratio:g}" if planet else "constant"
        )
        rows = {
            "target": f"{self.target}: {transit}",
            "binary": f"{self.binary}: eclipses every {self.binary_period:g} d",
            "neighbour": f"{self.neighbour}: constant, one pixel from the binary",
            "pulsator": f"{self.pulsator}: period {self.pulsator_period:g} d",
        }
        return html_summary(f"Truth of a simulated field of {len(self.stars):,} stars", rows)
