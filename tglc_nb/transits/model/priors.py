"""What is known about a parameter before the fit."""

import math
from dataclasses import dataclass
from typing import Any

from ...errors import InputError

__all__ = ["Fixed", "LogNormal", "Normal", "Prior", "Uniform"]


@dataclass(frozen=True)
class Fixed:
    """The parameter is held at `value`.

    Parameters
    ----------
    value : float or Quantity
    """

    value: Any


@dataclass(frozen=True)
class Normal:
    """A Gaussian prior, cut at the parameter's physical limits.

    Parameters
    ----------
    mean, sigma : float or Quantity
    """

    mean: Any
    sigma: Any


@dataclass(frozen=True)
class LogNormal:
    """A Gaussian prior on the natural logarithm, whose `sigma` is about the relative error.

    Parameters
    ----------
    median : float or Quantity
    sigma : float
    """

    median: Any
    sigma: float


@dataclass(frozen=True)
class Uniform:
    """All values between `lower` and `upper` are equally likely.

    Parameters
    ----------
    lower, upper : float or Quantity
    """

    lower: Any
    upper: Any


Prior = Fixed | Normal | LogNormal | Uniform


def centre_and_width(prior: Prior) -> tuple[float, float]:
    """The prior's middle, and about its standard deviation."""
    if isinstance(prior, Fixed):
        return prior.value, 0.0
    if isinstance(prior, Normal):
        return prior.mean, prior.sigma
    if isinstance(prior, LogNormal):
        return prior.median, prior.median * prior.sigma
    return (prior.lower + prior.upper) / 2, (prior.upper - prior.lower) / math.sqrt(12)


def check_prior(name: str, prior: Prior) -> Prior:
    """Refuse a prior, already in plain numbers, that describes no distribution."""
    if isinstance(prior, Uniform) and not prior.lower < prior.upper:
        raise InputError(f"{name}={prior}: the lower limit must be below the upper one.")
    if isinstance(prior, Normal | LogNormal) and not prior.sigma > 0:
        raise InputError(f"{name}={prior}: sigma must be positive. To hold a value, use Fixed(value).")
    if isinstance(prior, LogNormal) and name not in ("density", "radius_ratio"):
        raise InputError(f"LogNormal is for density and radius_ratio. For {name}, use Normal or Uniform.")
    if isinstance(prior, LogNormal) and not prior.median > 0:
        raise InputError(f"{name}={prior}: the median must be positive.")
    return prior
