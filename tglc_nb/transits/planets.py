"""Published values for the five planets that Han & Brandt (2023) fit in their section 6."""

from dataclasses import dataclass
from types import MappingProxyType

from .model.curve import SOLAR_DENSITY

__all__ = ["PAPER_PLANETS", "PublishedPlanet"]


@dataclass(frozen=True)
class PublishedPlanet:
    """A planet as the literature has it.

    Attributes
    ----------
    name : str
    tic_id : int
    tess_mag, period, epoch, impact, planet_radius : float
        The literature rows of the paper's table 1; in days, BTJD and Earth radii.
    radius_ratio, stellar_radius, stellar_mass : float
        From the NASA Exoplanet Archive, December 2024, so they may come from later work; in solar units.
    reference : str
        The source of the paper's rows.

    Examples
    --------
    >>> from tglc_nb.transits import PAPER_PLANETS
    >>> PAPER_PLANETS["TOI-519 b"].period
    1.2652328
    """

    name: str
    tic_id: int
    tess_mag: float
    period: float
    epoch: float
    impact: float
    radius_ratio: float
    stellar_radius: float
    stellar_mass: float
    planet_radius: float
    reference: str

    @property
    def density(self) -> float:
        """The star's mean density, g/cm3."""
        return SOLAR_DENSITY * self.stellar_mass / self.stellar_radius**3


# fmt: off
_PLANETS = (
    PublishedPlanet("TOI-674 b", 158588995, 11.8764, 1.977143, 1546.5017, 0.624, 0.114, 0.42, 0.42, 5.25,
                    "Murgas et al. 2021"),
    PublishedPlanet("LHS 3844 b", 410153553, 11.9238, 0.46292913, 1325.72558, 0.186, 0.0635, 0.19, 0.15,
                    1.303, "Vanderspek et al. 2019"),
    PublishedPlanet("TOI-530 b", 387690507, 13.5287, 6.387597, 1470.1998, 0.33, 0.155, 0.54, 0.53, 9.3,
                    "Gan et al. 2021"),
    PublishedPlanet("TOI-2406 b", 212957629, 14.3109, 3.0766896, 1383.72335, 0.16, 0.1287, 0.20, 0.17, 2.94,
                    "Wells et al. 2021"),
    PublishedPlanet("TOI-519 b", 218795833, 14.4347, 1.2652328, 1493.14235, 0.19, 0.304, 0.35, 0.34, 8.4,
                    "Parviainen et al. 2020"),
)
# fmt: on

PAPER_PLANETS = MappingProxyType({planet.name: planet for planet in _PLANETS})
"""The five planets, by name."""
