"""What a user has decided about a star, which all its tabs and sectors share."""

from dataclasses import dataclass
from typing import NamedTuple

from .recipe import Cut


class Phasing(NamedTuple):
    """As much of an ephemeris as is known."""

    period: float | None  # days
    epoch: float | None  # BTJD


@dataclass
class Choices:
    ephemeris: Phasing | None = None  # until one is found or typed
    cuts: tuple[Cut, ...] = ()  # the masked stretches, the latest last
