"""What is known of the host star, from the caller or from the light curve's header."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError
from . import inputs
from .curve import SOLAR_DENSITY
from .priors import Fixed, LogNormal, Normal, Prior

ASSUMED_ERROR = 0.1  # relative, for a star's radius or mass that comes without one
SOLAR_LOGG = 4.438  # cgs, from the IAU 2015 nominal mass and radius
LARGEST_WHITE_DWARF = 0.05  # solar radii

# Temperature (K), u1 and u2 of dwarfs of solar metallicity in the TESS band: Claret's (2017) ATLAS models, as
# TRICERATOPS tabulates them, at log g = 5 below 4000 K and 4.5 from there on.
LIMB_DARKENING = np.array(
    [
        (3500, 0.26, 0.38),
        (3750, 0.23, 0.40),
        (4000, 0.41, 0.25),
        (4500, 0.51, 0.15),
        (5000, 0.43, 0.20),
        (5500, 0.35, 0.25),
        (6000, 0.27, 0.29),
        (7000, 0.18, 0.32),
        (10000, 0.15, 0.25),
    ]
)
DARKENING_ERROR = 0.15  # wide enough for gravity, metallicity, spots and the models' own error
TEMPERATURES = (2300.0, 12000.0)  # K, within which the table's nearest row is still a fair guess


@dataclass(frozen=True)
class Star:
    """The host's radius and mass in solar units, each as (value, error), and its temperature, where known."""

    radius: tuple[float, float] | None = None
    mass: tuple[float, float] | None = None
    teff: float | None = None

    @property
    def is_compact(self) -> bool:
        return self.radius is not None and self.radius[0] < LARGEST_WHITE_DWARF

    def density_prior(self) -> LogNormal | Fixed | None:
        if self.radius is None or self.mass is None:
            return None
        density = SOLAR_DENSITY * self.mass[0] / self.radius[0] ** 3
        sigma = math.hypot(self.mass[1] / self.mass[0], 3 * self.radius[1] / self.radius[0])
        return LogNormal(density, sigma) if sigma > 0 else Fixed(density)

    def darkening_priors(self) -> dict[str, Prior]:
        if self.teff is None or self.is_compact or not TEMPERATURES[0] <= self.teff <= TEMPERATURES[1]:
            return {}
        temperatures, *columns = LIMB_DARKENING.T
        u1, u2 = (float(np.interp(self.teff, temperatures, column)) for column in columns)
        return {"u1": Normal(u1, DARKENING_ERROR), "u2": Normal(u2, DARKENING_ERROR)}


def read_star(meta: Mapping[str, Any], radius: Any, mass: Any, teff: Any) -> tuple[Star, list[str]]:
    """The star, and notes on errors that had to be assumed. None takes the header's value, False none."""
    listed_mass, listed_radius, logg = (meta.get(key, np.nan) for key in ("MASS", "RADIUS", "LOGG"))
    # The mission's files give the surface gravity in place of the mass that it was computed from.
    if not _is_positive(listed_mass) and _is_positive(logg) and _is_positive(listed_radius):
        listed_mass = 10 ** (logg - SOLAR_LOGG) * listed_radius**2
    radius, notes = _with_error("stellar_radius", radius, listed_radius, meta.get("E_RADIUS"))
    mass, more = _with_error("stellar_mass", mass, listed_mass, meta.get("E_MASS"))
    if teff is None:
        teff = meta["TEFF"] if _is_positive(meta.get("TEFF")) else False
    star = Star(radius, mass, None if teff is False else inputs.positive("stellar_teff", teff))
    return star, notes + more * (radius is not None)


def _with_error(
    name: str, given: Any, listed: Any, listed_error: Any
) -> tuple[tuple[float, float] | None, list[str]]:
    if given is False or (given is None and not _is_positive(listed)):
        return None, []
    if given is None:
        given = (listed, listed_error) if _is_positive(listed_error) else listed
    if isinstance(given, Normal):
        given = (given.mean, given.sigma)
    if isinstance(given, tuple | list) and len(given) == 2:
        value, error = inputs.positive(name, given[0]), inputs.number(name, given[1])
        if error < 0:
            raise InputError(f"The error of {name} cannot be negative.")
        return (value, error), []
    value = inputs.positive(name, given)
    note = (
        f"{name} has no error, so {ASSUMED_ERROR:.0%} is assumed. Pass {name}=({value:g}, error) to set it."
    )
    return (value, ASSUMED_ERROR * value), [note]


def _is_positive(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and bool(0 < value < math.inf)
