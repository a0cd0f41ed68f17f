"""How simulated stars vary: functions from BTJD to flux relative to the star's magnitude."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError

Signal = Callable[[NDArray[np.float64]], ArrayLike]

SOLAR_ORBIT = 4.2083  # a / R_sun of a one-day orbit around one solar mass
BINARY_PERIOD = 2.17  # d
BINARY_EPOCH = 1492.6  # BTJD of a primary eclipse
PULSATOR_PERIOD = 0.31  # d
SMEARING_STEP = 60.0  # s between the samples that are averaged over an exposure


@dataclass(frozen=True, kw_only=True)
class Planet:
    """A planet on a circular orbit. The defaults are TOI-519 b's.

    Parameters
    ----------
    period, epoch : float
        In days, and a mid-transit time in BTJD.
    radius_ratio, impact : float
        The planet's radius and its impact parameter, in stellar radii.
    stellar_radius, stellar_mass : float
        In solar units. They set the size of the orbit.
    limb_darkening : (float, float)
        The two coefficients of the quadratic law.

    Examples
    --------
    >>> from tglc_nb.simulate import Planet
    >>> planet = Planet(period=3.0, epoch=1492.0, radius_ratio=0.1, limb_darkening=(0.0, 0.0))
    >>> planet([1492.0, 1493.0]).round(4).tolist()
    [0.99, 1.0]
    """

    period: float = 1.2652328
    epoch: float = 1493.14235
    radius_ratio: float = 0.304
    impact: float = 0.19
    stellar_radius: float = 0.35
    stellar_mass: float = 0.34
    limb_darkening: tuple[float, float] = (0.2, 0.4)

    def __post_init__(self) -> None:
        for name in ("period", "radius_ratio", "stellar_radius", "stellar_mass"):
            if not 0 < getattr(self, name) < np.inf:
                raise InputError(f"A planet's {name} must be positive, not {getattr(self, name)!r}.")
        if self.semi_major_axis <= max(1 + self.radius_ratio, abs(self.impact)):
            raise InputError("This orbit touches the star. Give a longer period or a denser star.")

    @property
    def semi_major_axis(self) -> float:
        """The orbit's radius in stellar radii."""
        return SOLAR_ORBIT * (self.stellar_mass * self.period**2) ** (1 / 3) / self.stellar_radius

    def __call__(self, time: ArrayLike) -> NDArray[np.float64]:
        """The star's relative flux at the instants `time` (BTJD)."""
        from exoplanet_core import quad_limbdark_light_curve

        angle = 2 * np.pi * (np.asarray(time, float) - self.epoch) / self.period
        separation = np.hypot(self.semi_major_axis * np.sin(angle), self.impact * np.cos(angle))
        covered = (np.cos(angle) > 0) & (separation < 1 + self.radius_ratio)
        flux = np.ones(angle.shape)
        if covered.any():
            ratio = np.full(covered.sum(), self.radius_ratio)
            flux[covered] += quad_limbdark_light_curve(*self.limb_darkening, separation[covered], ratio)
        return flux


def eclipsing_binary(time: NDArray[np.float64]) -> NDArray[np.float64]:
    """Eclipses 30% and 12% deep, and an ellipsoidal variation of 1%."""
    phase = (time - BINARY_EPOCH) / BINARY_PERIOD

    def eclipse(centre: float) -> NDArray[np.float64]:
        return np.exp(-0.5 * (((phase - centre + 0.5) % 1 - 0.5) / 0.014) ** 2)

    return (1 - 0.3 * eclipse(0) - 0.12 * eclipse(0.5)) * (1 - 0.005 * np.cos(4 * np.pi * phase))


def pulsator(time: NDArray[np.float64]) -> NDArray[np.float64]:
    """A 5% pulsation that rises faster than it falls."""
    angle = 2 * np.pi * time / PULSATOR_PERIOD
    return 1 + 0.05 * np.sin(angle) + 0.015 * np.sin(2 * angle)


def smeared(signal: Signal, time: NDArray[np.float64], exposure: float) -> NDArray[np.float64]:
    """The mean of `signal` over `exposure` seconds around each time."""
    count = max(1, round(exposure / SMEARING_STEP))
    instants = np.add.outer(time, ((np.arange(count) + 0.5) / count - 0.5) * exposure / 86400)
    values = np.asarray(signal(instants.ravel()), float)
    if values.shape not in ((), (instants.size,)) or not np.isfinite(values).all():
        raise InputError("A star's signal must return one finite relative flux for each time it is given.")
    return np.broadcast_to(values, instants.size).reshape(instants.shape).mean(axis=-1)
