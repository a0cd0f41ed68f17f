"""What went into a simulated field."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from astropy.table import Row, Table
from astropy.time import Time
from numpy.typing import ArrayLike, NDArray

from ..dates import btjd
from ..display import html_summary
from ..errors import UnknownTargetError
from .signals import BINARY_EPOCH, BINARY_PERIOD, PULSATOR_PERIOD, Planet, Signal, smeared
from .spacecraft import barycentric_correction


@dataclass(frozen=True, eq=False, kw_only=True)
class Truth:
    """The true stars of a simulated field.

    Attributes
    ----------
    target, binary, neighbour, pulsator : int
        The ``source_id`` of the planet's host, of an eclipsing binary, of the constant faint star one
        pixel from that binary, and of a pulsating star.
    extra : tuple of int
        The ``source_id`` of each of ``extra_stars``, in order.
    planet : Planet or None
        The target's planet, or None.
    binary_period, binary_epoch, pulsator_period : float
        In days and BTJD.
    cadence : float
        Seconds between frames.
    stars : astropy.table.Table
        ``source_id``, ``ra``, ``dec``, ``x``, ``y`` (at the sector's epoch), ``tess_mag``, ``flux``
        (e-/s, before any signal) and ``in_catalog`` of every star.
    variables : astropy.table.Table
        ``source_id``, ``kind`` ("spots", "flares" or "outburst") and ``period`` (days, or NaN) of the field
        stars that `effects` set varying.
    movers : astropy.table.Table
        Each asteroid's first and last frame on the cutout: ``start`` and ``stop`` (BTJD), ``x_start``,
        ``y_start``, ``x_stop`` and ``y_stop`` (pixels), and its mean ``tess_mag``.
    pointing : astropy.table.Table
        In each frame, ``dx`` and ``dy`` (pixels) by which the stars are moved, ``blur`` (the share by which
        the PSF is wider) and ``scattered_light`` (e-/s per pixel in the middle, without ghosts).

    Examples
    --------
    >>> from tglc_nb.simulate import simulate_field
    >>> truth = simulate_field(size=15, frames=100).truth
    >>> flux = truth.flux(truth.target)
    >>> print(f"The transit is {1 - flux.min() / flux.max():.0%} deep.")
    The transit is 10% deep.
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
    variables: Table = field(repr=False)
    movers: Table = field(repr=False)
    pointing: Table = field(repr=False)
    _signals: Mapping[int, Signal] = field(repr=False)
    _clock: NDArray[np.float64] = field(repr=False)

    def position(self, source_id: int) -> tuple[float, float]:
        """The 0-based (x, y) of a star's centre of light, without jitter and drift.

        Parameters
        ----------
        source_id : int

        Returns
        -------
        x, y : float
        """
        star = self._star(source_id)
        return float(star["x"]), float(star["y"])

    def time(self, source_id: int) -> NDArray[np.float64]:
        """The BTJD of every frame, barycentric for this star.

        Parameters
        ----------
        source_id : int

        Returns
        -------
        numpy.ndarray
        """
        star = self._star(source_id)
        return self._clock + barycentric_correction(self._clock, star["ra"], star["dec"])

    def flux(self, source_id: int, time: ArrayLike | Time | None = None) -> NDArray[np.float64]:
        """A star's whole flux in e-/s, averaged over an exposure at each time.

        Parameters
        ----------
        source_id : int
        time : array or astropy.time.Time, optional
            In BTJD; by default every frame's.

        Returns
        -------
        numpy.ndarray
        """
        time = self.time(source_id) if time is None else btjd(time)
        signal = self._signals.get(int(source_id), np.ones_like)
        return self._star(source_id)["flux"] * smeared(signal, time, self.cadence)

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
