"""Transit times that stray from a fixed period, and the clock by which they do not."""

from typing import NamedTuple

import numpy as np

from ...types import Floats


class Variation(NamedTuple):
    """How late the transits come: `delays` at `times`, both in days, and linear between.

    `excess` is their scatter over their errors. They `alternate` if odd against even explains it all.
    """

    times: Floats
    delays: Floats
    scatter: float
    excess: float
    alternate: bool

    def steadied(self, time: Floats) -> Floats:
        """Times on a clock by which the period is fixed."""
        return time - np.interp(time, self.times, self.delays)

    def actual(self, steady: Floats) -> Floats:
        return steady + np.interp(steady, self.times - self.delays, self.delays)

    @property
    def sentence(self) -> str:
        return (
            f"The transit times vary, by {1440 * self.scatter:.1f} min rms, as another body in the system "
            "would make them. Each transit is fitted at its own time, and the ephemeris's errors include "
            "the variation. See transit_times()."
        )


def as_reported(values: dict[str, Floats], cycles: int, variation: Variation | None) -> dict[str, Floats]:
    """Draws with the epoch so many orbits on, and the ephemeris as uncertain as varying times leave it."""
    values = values | {"epoch": values["epoch"] + cycles * values["period"]}
    if variation is None:
        return values
    for name in ("period", "epoch"):
        middle = np.median(values[name])
        values[name] = middle + variation.excess * (values[name] - middle)
    return values
