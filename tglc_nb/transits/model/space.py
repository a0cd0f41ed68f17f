"""The parameters, their priors, and a map from unbounded coordinates onto them.

Each parameter has a range, which the normal distribution's integral maps the real line onto. A prior that is
uniform over the range is then a standard normal in the coordinate, any other prior is one more squared
residual, and the whole posterior is a least-squares problem without walls. A fixed parameter has a range of
zero width. The same lines serve NumPy and PyTensor, so the quick fit and the sampler share one model.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ...errors import InputError
from ...types import Floats
from .curve import PARAMETERS
from .priors import Fixed, LogNormal, Normal, Prior, Uniform, centre_and_width

LIMITS = {
    "radius_ratio": (1e-3, 1.0),
    "impact": (0.0, 2.0),  # up to 1 + radius_ratio; beyond that the data rule it out
    "density": (1e-4, 1e3),  # g / cm^3
    "u1": (0.0, 2.0),
    "u2": (-1.0, 1.0),
    "baseline": (0.0, 2.0),
    "jitter": (0.0, 1.0),
    "dilution": (-2.0, 0.99),  # it is negative where too much light was subtracted
    "eccentricity": (0.0, 0.95),
}
# For a planet that is larger than its star, as around a white dwarf.
COMPACT_LIMITS = LIMITS | {"radius_ratio": (1e-3, 30.0), "impact": (0.0, 31.0), "density": (1e-4, 1e8)}
Limits = Mapping[str, tuple[float, float]]
IMPACT = PARAMETERS.index("impact")
DARKENING = slice(PARAMETERS.index("u1"), PARAMETERS.index("u2") + 1)
TILT = 0.6  # a transit measures u1 + TILT * u2 well, and little else of the limb darkening
TOP = 2 - TILT  # its largest physical value, at u1 = 2 and u2 = -1


class Axis(NamedTuple):
    """One parameter's range and Gaussian prior, in its logarithm if `is_log` is 1."""

    lower: float
    width: float
    is_log: float = 0.0
    mean: float = 0.0
    precision: float = 0.0  # one over sigma


def make_axis(name: str, prior: Prior | None, lower: float, upper: float, *, log: bool = False) -> Axis:
    """The axis for `prior`. Without one, it is uniform from `lower` to `upper`, or in the logarithm."""
    if isinstance(prior, Fixed):
        return Axis(prior.value, 0.0)
    if isinstance(prior, Uniform):
        floor, ceiling = COMPACT_LIMITS.get(name, (-math.inf, math.inf))
        lower, upper = max(prior.lower, floor), min(prior.upper, ceiling)
        return Axis(lower, upper - lower)
    if isinstance(prior, Normal):
        if log:
            upper = min(upper, prior.mean + 50 * prior.sigma)
        return Axis(lower, upper - lower, 0.0, prior.mean, 1 / prior.sigma)
    if not log:
        return Axis(lower, upper - lower)
    axis = Axis(math.log(lower), math.log(upper / lower), 1.0)
    if isinstance(prior, LogNormal):
        return axis._replace(mean=math.log(prior.median), precision=1 / prior.sigma)
    return axis


def check_range(name: str, given: Prior | float, limits: Limits) -> None:
    """Refuse a value or prior that lies outside what the model can describe."""
    lower, upper = limits.get(name, (-math.inf, math.inf))
    if isinstance(given, Uniform):
        inside = given.lower < upper and given.upper > lower
    else:
        inside = lower <= (given if isinstance(given, float) else centre_and_width(given)[0]) <= upper
    if not inside:
        unit = " g/cm3" if name == "density" else ""
        wider = " For a white dwarf, give a radius_ratio above 1." * (
            COMPACT_LIMITS.get(name) != (lower, upper)
        )
        raise InputError(f"{name}={given} is outside the model's range, {lower:g} to {upper:g}{unit}.{wider}")


def limb_darkening_axes(priors: Mapping[str, Prior]) -> list[Axis]:
    """Axes for u1 and u2 when either has a prior. The other keeps the star's disc bright and darkening."""
    first, second = priors.get("u1"), priors.get("u2")
    u1, u2 = (None if prior is None else centre_and_width(prior)[0] for prior in (first, second))
    if u1 is not None and u2 is not None and not (u1 + u2 <= 1 + 1e-9 and u1 + 2 * u2 >= -1e-9):
        raise InputError(
            f"u1={u1:g} and u2={u2:g} describe no real star: u1 + u2 must be at most 1, and u1 + 2 u2 at "
            "least 0."
        )
    range_1 = (max(0.0, -2 * u2), 1 - u2) if first is None and u2 is not None else LIMITS["u1"]
    range_2 = (-u1 / 2, 1 - u1) if second is None and u1 is not None else LIMITS["u2"]
    return [make_axis("u1", first, *range_1), make_axis("u2", second, *range_2)]


def _u2_limits(measured: Any, xp: Any) -> tuple[Any, Any]:
    """Where a line of constant u1 + TILT * u2 leaves the triangle u1 > 0, u1 + u2 < 1, u1 + 2 u2 > 0."""
    return -measured / TOP, xp.minimum(measured / TILT, (1 - measured) / (1 - TILT))


@dataclass(frozen=True, eq=False)
class Space:
    """A row of `axes` for each coordinate: the transit's parameters first, if it has them.

    With `triangle`, u1 and u2 are uniform over all physical values (Kipping 2013), and their two axes run
    from 0 to 1: across that triangle in the direction that the data measure, and then along it.
    """

    axes: Any
    triangle: bool = False

    @classmethod
    def of(cls, axes: Sequence[Axis], triangle: bool = False) -> "Space":
        return cls(np.array(axes, float), triangle)

    def _scaled(self, coordinates: Any, xp: Any) -> Any:
        erfc = special.erfc if xp is np else xp.erfc
        return self.axes[:, 0] + self.axes[:, 1] * 0.5 * erfc(-coordinates / math.sqrt(2))

    def columns(self, coordinates: Any, xp: Any = np) -> Any:
        """The value on each axis. `xp` is numpy or pytensor.tensor."""
        scaled, is_log = self._scaled(coordinates, xp), self.axes[:, 2]
        return is_log * xp.exp(is_log * scaled) + (1 - is_log) * scaled

    def prior_residuals(self, coordinates: Any, xp: Any = np) -> Any:
        """Minus twice the log prior is the sum of their squares."""
        pulls = (self._scaled(coordinates, xp) - self.axes[:, 3]) * self.axes[:, 4]
        return xp.concatenate([coordinates, pulls], axis=-1)

    def named(self, columns: Sequence[Any], xp: Any = np) -> dict[str, Any]:
        """The transit's parameters, from the values on the first axes."""
        values = dict(zip(PARAMETERS, columns, strict=False))
        if self.triangle:
            share, along = values["u1"], values["u2"]
            below, above = (
                xp.sqrt(share * TOP * TILT),
                TOP - xp.sqrt((1 - share) * TOP * (TOP - TILT) + 1e-30),
            )
            measured = xp.where(share < TILT / TOP, below, above)
            lowest, highest = _u2_limits(measured, xp)
            values["u2"] = lowest + along * (highest - lowest)
            values["u1"] = measured - TILT * values["u2"]
        return values

    def darkening(self, coordinates: Any, xp: Any = np) -> Any:
        """u1 and u2, along the last axis."""
        columns = self.columns(coordinates, xp)
        values = self.named([columns[..., row] for row in range(len(PARAMETERS))], xp)
        return xp.stack([values["u1"], values["u2"]], axis=-1)

    def coordinates(self, values: Mapping[str, float]) -> Floats:
        """Coordinates near these transit parameters, inside every range, with the rest in mid-range."""
        columns = self.axes[:, 0] + self.axes[:, 1] / 2
        has_prior = self.axes[:, 4] > 0
        columns[has_prior] = self.axes[has_prior, 3]
        columns[: len(PARAMETERS)] = [values[name] for name in PARAMETERS]
        if self.triangle:
            measured = float(np.clip(values["u1"] + TILT * values["u2"], 1e-3, TOP - 1e-3))
            below, above = measured**2 / (TOP * TILT), 1 - (TOP - measured) ** 2 / (TOP * (TOP - TILT))
            lowest, highest = _u2_limits(measured, np)
            columns[DARKENING] = (
                below if measured < TILT else above,
                (values["u2"] - lowest) / (highest - lowest),
            )
        lower, width, is_log = self.axes[:, :3].T
        scaled = np.where(is_log, np.log(np.maximum(columns, 1e-300)), columns)
        share = np.divide(scaled - lower, width, out=np.full(lower.size, 0.5), where=width > 0)
        return special.ndtri(np.clip(share, 1e-3, 1 - 1e-3))
