"""What the figures of searches, fits and vetting share."""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from ..types import Floats

MOST_DRAWN = 4000  # points of a periodogram


def style() -> AbstractContextManager[None]:
    import matplotlib.pyplot as plt
    from lightkurve import MPLSTYLE

    return plt.style.context(MPLSTYLE)


def subplots(*shape: int, **options: Any) -> Any:
    import matplotlib.pyplot as plt

    return plt.subplots(*shape, layout="constrained", **options)[1]


def highest(periods: Floats, power: Floats) -> tuple[Floats, Floats]:
    """A periodogram thinned for drawing, with all its peaks."""
    starts = np.arange(0, power.size, max(power.size // MOST_DRAWN, 1))
    return periods[starts], np.maximum.reduceat(power, starts)


def period_axis(axes: Any) -> None:
    """A logarithmic axis with plain numbers."""
    from matplotlib.ticker import LogLocator, NullFormatter

    axes.set(xscale="log", xlabel="Period [d]")
    low, high = axes.get_xlim()
    steps = (1, 2, 5) if high < 1000 * low else (1,)
    axes.xaxis.set(major_locator=LogLocator(subs=steps), minor_formatter=NullFormatter())
    axes.xaxis.set_major_formatter("{x:g}")


def bins(x: Floats, values: Floats, errors: Floats, width: float) -> tuple[Floats, Floats, Floats]:
    """The weighted means of `x` and `values` in bins of `width`, and the latter's errors."""
    index, weight = np.unique(np.rint(x / width), return_inverse=True)[1], errors**-2
    total = np.bincount(index, weight)
    return (
        np.bincount(index, weight * x) / total,
        np.bincount(index, weight * values) / total,
        1 / np.sqrt(total),
    )


def points_and_bins(
    axes: Any, x: Floats, values: Floats, errors: Floats, width: float, colour: str
) -> Floats:
    """Draw faint points under their means in bins of `width`. Give the means that are well measured."""
    faint = float(np.clip(10 / np.sqrt(max(x.size, 1)), 0.05, 0.4))
    axes.plot(x, values, ".", color=colour, ms=3.5, mew=0, alpha=faint, rasterized=True)
    x, means, errors = bins(x, values, errors, width)
    axes.errorbar(x, means, errors, fmt="o", color=colour, ms=4, mec="white", mew=0.5, lw=1, zorder=4)
    return means[errors < 2 * np.median(errors)] if means.size else means
