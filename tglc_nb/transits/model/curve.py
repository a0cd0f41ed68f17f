"""The light curve of a planet, with quadratic limb darkening (Agol et al. 2020)."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from exoplanet_core.numpy.ops import kepler, quad_solution_vector
from numpy.typing import ArrayLike, NDArray

from ...ephemeris import from_mid_transit
from ...instrument import DAY
from ...types import Floats

PARAMETERS = ("period", "epoch", "radius_ratio", "impact", "density", "u1", "u2")
ECCENTRIC = ("eccentricity", "omega")  # further parameters, without which the orbit is a circle
GRAVITY = 6.6743e-8  # cm^3 / g / s^2, CODATA 2018
SOLAR_DENSITY = 1.40978  # g / cm^3, from the IAU 2015 nominal mass and radius
DENSEST_STAR = 200.0  # g / cm^3, short of a white dwarf: twice that of the lightest stars
MOST_SUBSAMPLES = 60  # of one exposure


def scaled_axis(period: Any, density: Any) -> Any:
    """The orbit's radius in stellar radii, by Kepler's third law."""
    return (GRAVITY * DAY**2 / (3 * np.pi) * density * period**2) ** (1 / 3)


def density_of_axis(period: float, axis: float) -> float:
    """The inverse of `scaled_axis`."""
    return float((axis / scaled_axis(period, 1.0)) ** 3)


def distance_in_transit(values: Mapping[str, Any]) -> Any:
    """From the star to the planet at mid-transit, in stellar radii."""
    axis = scaled_axis(values["period"], values["density"])
    if "eccentricity" not in values:
        return axis
    e = values["eccentricity"]
    return axis * (1 - e**2) / (1 + e * np.sin(np.radians(values["omega"])))


def duration(values: Mapping[str, Any]) -> Any:
    """Days from first to last contact; zero if the planet misses the star."""
    distance, impact = distance_in_transit(values), values["impact"]
    chord = np.maximum((1 + values["radius_ratio"]) ** 2 - impact**2, 0)
    angle = np.arcsin(np.sqrt(chord / np.maximum(distance**2 - impact**2, chord + 1e-12)))
    # By Kepler's second law, the time to sweep an angle goes as the square of the distance.
    slowness = (distance / scaled_axis(values["period"], values["density"])) ** 2
    return values["period"] / np.pi * angle * slowness / np.sqrt(1 - values.get("eccentricity", 0) ** 2)


def density_of_duration(period: float, days: float, radius_ratio: float, impact: float) -> float:
    """The stellar density at which a transit lasts `days`."""
    chord = max((1 + radius_ratio) ** 2 - impact**2, 1e-3)
    return density_of_axis(period, np.sqrt(chord / np.sin(np.pi * min(days / period, 0.4)) ** 2 + impact**2))


def _on_an_ellipse(values: Mapping[str, Any], mean_angle: Floats) -> tuple[Floats, Floats]:
    """The true angle from mid-transit, and the distance as a share of that at mid-transit."""
    e, at_transit = values["eccentricity"], np.pi / 2 - np.radians(values["omega"])
    eccentric = 2 * np.arctan2(
        np.sqrt(1 - e) * np.sin(at_transit / 2), np.sqrt(1 + e) * np.cos(at_transit / 2)
    )
    sine, cosine = kepler(*np.broadcast_arrays(mean_angle + eccentric - e * np.sin(eccentric), e))
    angle = (np.arctan2(sine, cosine) - at_transit + np.pi) % (2 * np.pi) - np.pi
    return angle, (1 + e * np.cos(at_transit)) / (1 + e * cosine)


def dimming(values: Mapping[str, Any], time: Floats) -> Floats:
    """The share of the star's light that is hidden at each instant.

    Values of shape (n, 1) give n curves at once.
    """
    angle = (time - values["epoch"]) / values["period"]
    angle = 2 * np.pi * (angle - np.rint(angle))
    angle, stretch = _on_an_ellipse(values, angle) if "eccentricity" in values else (angle, 1.0)
    impact, distance = values["impact"], distance_in_transit(values)
    separation = stretch * np.sqrt(np.abs(impact**2 + (distance**2 - impact**2) * np.sin(angle) ** 2))
    covers = (separation < 1 + values["radius_ratio"]) & (np.abs(angle) < np.pi / 2)

    def where_covered(value: Any) -> Floats:
        return np.broadcast_to(value, covers.shape)[covers]

    terms = quad_solution_vector(separation[covers], where_covered(values["radius_ratio"]))
    u1, u2 = values["u1"], values["u2"]
    whole = np.pi * (1 - u1 / 3 - u2 / 6)
    weights = (1 - u1 - 1.5 * u2, u1 + 2 * u2, -0.25 * u2)
    hidden = np.zeros(covers.shape)
    hidden[covers] = 1 - sum(
        term * where_covered(w / whole) for term, w in zip(terms.T, weights, strict=True)
    )
    return hidden


class Subsamples(NamedTuple):
    """Instants spread over exposures. Exposure i owns ``time[edges[i]:edges[i + 1]]``."""

    time: Floats
    edges: NDArray[np.int64]

    @classmethod
    def of(cls, time: Floats, exposure: Floats, step: float) -> "Subsamples":
        """Cut each exposure (s) into equal parts no longer than `step` (d), and take their middles."""
        counts = np.clip(np.ceil(exposure / DAY / step), 1, MOST_SUBSAMPLES).astype(np.int64)
        edges = np.r_[0, np.cumsum(counts)]
        owner = np.repeat(np.arange(time.size), counts)
        share = (np.arange(edges[-1]) - edges[owner] + 0.5) / counts[owner] - 0.5
        return cls(time[owner] + share * exposure[owner] / DAY, edges)

    def average(self, instants: Floats) -> Floats:
        """The mean over each exposure, along the last axis."""
        return np.add.reduceat(instants, self.edges[:-1], axis=-1) / np.diff(self.edges)


def transit_flux(values: Mapping[str, float], time: ArrayLike, exposure: ArrayLike = 0.0) -> Floats:
    """Relative flux at `time` (BTJD), each point averaged over its own `exposure` (s)."""
    times, exposures = np.broadcast_arrays(np.asarray(time, float), np.asarray(exposure, float))
    flux = np.where(np.isfinite(times + exposures), 1.0, np.nan)
    days = float(duration(values))
    reach = ((1.2 if "eccentricity" in values else 1) * days + exposures / DAY) / 2  # an ellipse is lopsided
    near = np.abs(from_mid_transit(times, values["period"], values["epoch"])) < reach
    if days > 0 and near.any():
        subsamples = Subsamples.of(times[near], exposures[near], days / 100)
        flux[near] -= subsamples.average(dimming(values, subsamples.time))
    return flux
