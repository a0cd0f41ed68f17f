"""What the plots of a field's analyses share: bins of magnitude, and panels."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def magnitude_bins(tess_mag: Floats) -> Iterator[tuple[float, float, NDArray[np.bool_]]]:
    """The limits and members of each bin two magnitudes wide that holds a star. A bin has its faint limit."""
    faint = 2 * np.ceil(np.asarray(tess_mag, float) / 2)
    for limit in np.unique(faint[np.isfinite(faint)]):
        yield float(limit - 2), float(limit), faint == limit


@contextmanager
def styled_panels(heights: Sequence[float], *, share_x: bool = False) -> Iterator["list[Axes]"]:
    """Yield new axes, one above the other, with Lightkurve's style in force."""
    import matplotlib.pyplot as plt
    from lightkurve import MPLSTYLE

    with plt.style.context(MPLSTYLE):
        options = {"height_ratios": heights, "sharex": share_x, "layout": "constrained"}
        yield list(plt.subplots(len(heights), figsize=(8.5, 2 * sum(heights)), **options)[1])  # type: ignore[call-overload]
