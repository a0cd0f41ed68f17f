"""When something happens, again and again."""

import math
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .instrument import DAY
from .types import Floats, Mask

MASKED_DURATIONS = 1.4  # around a transit, that no trend may see: a box is shorter than the transit
MOST_MASKED = 0.6  # of the orbit


def from_mid_transit(time: ArrayLike, period: float, epoch: float) -> Floats:
    """Days from the nearest mid-transit."""
    return (np.asarray(time, float) - epoch + period / 2) % period - period / 2


def transit_number(time: ArrayLike, period: float, epoch: float) -> NDArray[np.int64]:
    """The number of the nearest transit, which is 0 at `epoch`."""
    return np.rint((np.asarray(time, float) - epoch) / period).astype(np.int64)


class Exposures(Protocol):
    """Their middles in BTJD, and their lengths in seconds."""

    @property
    def time(self) -> Floats: ...

    @property
    def exposure(self) -> Floats: ...


class Ephemeris(NamedTuple):
    """Events of `duration` days, at `epoch` (BTJD) and every `period` days from it. NaN is "not known"."""

    period: float = math.nan
    epoch: float = math.nan
    duration: float = math.nan

    @classmethod
    def of(cls, period: float | None, epoch: float | None, duration: float | None) -> "Ephemeris":
        return cls(*(math.nan if value is None else value for value in (period, epoch, duration)))

    def or_none(self) -> tuple[float | None, float | None, float | None]:
        """The inverse of `of`."""
        period, epoch, duration = (None if math.isnan(value) else float(value) for value in self)
        return period, epoch, duration

    @property
    def repeats(self) -> bool:
        return not math.isnan(self.period)

    @property
    def has_epoch(self) -> bool:
        return not math.isnan(self.epoch)

    def offset(self, time: ArrayLike) -> Floats:
        """Days from the middle of the nearest event."""
        if self.repeats:
            return from_mid_transit(time, self.period, self.epoch)
        return np.asarray(time, float) - self.epoch

    def number(self, time: ArrayLike) -> NDArray[np.int64]:
        """Of the nearest event, which is 0 at `epoch`."""
        return transit_number(time, self.period, self.epoch)

    def centres(self, time: Floats) -> Floats:
        """The events that are the nearest to any of these times."""
        return self.epoch + (self.period * np.unique(self.number(time)) if self.repeats else np.zeros(1))

    def within(self, time: Floats, durations: float) -> Mask:
        """The instants in a window of so many durations, centred on each event."""
        return np.abs(self.offset(time)) < durations * self.duration / 2

    def covers(self, data: Exposures, durations: float = 1.0) -> Mask:
        """The exposures that touch such a window."""
        return np.abs(self.offset(data.time)) <= (durations * self.duration + data.exposure / DAY) / 2

    def mask(self, data: Exposures) -> Mask:
        """The exposures to keep out of a trend: the events, and a margin."""
        return self.covers(data, min(MASKED_DURATIONS, MOST_MASKED * self.period / self.duration))
