"""Numbers with errors, and the quantities that follow from a transit's parameters."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table

from ...types import Floats
from ..data.points import sector_name
from .curve import dimming, distance_in_transit, duration, scaled_axis
from .star import Star

__all__ = ["Estimate"]

EARTH_RADII_PER_SUN = 695_700 / 6378.1  # IAU 2015 nominal radii, the Earth's at the equator
AU_PER_SUN = 695_700 / 149_597_870.7
ONE_SIGMA = (15.866, 84.134)  # percentiles

QUANTITIES = {
    "period": ("Period", "d"),
    "epoch": ("Epoch", "BTJD"),
    "radius_ratio": ("Radius ratio", ""),
    "impact": ("Impact parameter", ""),
    "density": ("Stellar density", "g/cm³"),
    "planet_radius": ("Planet radius", "R⊕"),
    "depth": ("Depth", ""),
    "duration": ("Duration", "d"),
    "axis_ratio": ("a/R★", ""),
    "semi_major_axis": ("Semi-major axis", "au"),
    "inclination": ("Inclination", "deg"),
    "eccentricity": ("Eccentricity", ""),
    "omega": ("Argument of periastron", "deg"),
    "u1": ("Limb darkening u1", ""),
    "u2": ("Limb darkening u2", ""),
}


class Estimate(NamedTuple):
    """A value whose 68% interval runs from ``value - minus`` to ``value + plus``.

    Attributes
    ----------
    value, minus, plus : float

    Examples
    --------
    >>> from tglc_nb.transits import Estimate
    >>> print(Estimate(0.304, 0.012, 0.012))
    0.304 ± 0.012
    """

    value: float
    minus: float
    plus: float

    @property
    def error(self) -> float:
        """Half the interval."""
        return (self.minus + self.plus) / 2

    def __str__(self) -> str:
        if not self.error > 0:
            return f"{self.value:.12g} (fixed)"
        places = max(1 - math.floor(math.log10(self.error)), 0)
        if abs(self.plus - self.minus) < 0.2 * self.error:
            return f"{self.value:.{places}f} ± {self.error:.{places}f}"
        return f"{self.value:.{places}f} +{self.plus:.{places}f} −{self.minus:.{places}f}"

    @classmethod
    def of(cls, draws: Floats, value: float | None = None) -> "Estimate":
        """The draws' central interval, around `value` or their median."""
        if np.ptp(draws) == 0:
            return cls(float(draws.flat[0]), 0.0, 0.0)
        middle = float(np.median(draws) if value is None else value)
        lower, upper = np.percentile(draws, ONE_SIGMA)
        return cls(middle, max(middle - float(lower), 0.0), max(float(upper) - middle, 0.0))


def derive(values: Mapping[str, Floats], star: Star, rng: np.random.Generator | None) -> dict[str, Floats]:
    """The parameters and what follows from them. `rng` draws the star's radius within its error."""
    axis = scaled_axis(values["period"], values["density"])
    at_middle = {name: value[..., None] for name, value in values.items()}
    found = {
        **values,
        "depth": dimming(at_middle, at_middle["epoch"])[..., 0],
        "duration": duration(values),
        "axis_ratio": axis,
        "inclination": np.degrees(np.arccos(np.minimum(values["impact"] / distance_in_transit(values), 1))),
    }
    if star.radius is not None:
        radius = star.radius[0] if rng is None else np.abs(rng.normal(*star.radius, axis.shape))
        found["planet_radius"] = values["radius_ratio"] * radius * EARTH_RADII_PER_SUN
        found["semi_major_axis"] = axis * radius * AU_PER_SUN
    return {name: found[name] for name in QUANTITIES if name in found}


def per_sector(name: str, sectors: list[int], columns: Floats) -> dict[str, Floats]:
    """Columns named like ``baseline_sector_7``."""
    keys = [f"{name}_{sector_name(sector).lower().replace(' ', '_')}" for sector in sectors]
    return dict(zip(keys, np.moveaxis(columns, -1, 0), strict=True))


def describe(name: str) -> tuple[str, str]:
    """A quantity's name in words, and its unit."""
    return QUANTITIES.get(name, (name.replace("_", " ").capitalize(), "d" * name.startswith("alias_")))


def text_rows(estimates: Mapping[str, Estimate]) -> list[tuple[str, str]]:
    """The planet's quantities as text, in the units astronomers quote."""
    rows = []
    for name, estimate in estimates.items():
        if name in QUANTITIES:
            words, unit = QUANTITIES[name]
            factor, unit = {"depth": (1e6, "ppm"), "duration": (24, "h")}.get(name, (1, unit))
            rows.append(
                (f"{words} ({unit})" if unit else words, str(Estimate(*(factor * x for x in estimate))))
            )
    return rows


def as_table(estimates: Mapping[str, Estimate], **columns: Mapping[str, Any]) -> Table:
    """One row for each quantity."""
    table = Table(
        rows=[(name, *estimate, describe(name)[1], str(estimate)) for name, estimate in estimates.items()],
        names=("parameter", "value", "minus", "plus", "unit", "text"),
    )
    for title, numbers in columns.items():
        table[title] = [numbers.get(name, np.nan) for name in estimates]
    table.add_index("parameter")
    return table
