"""Light curves of one star, averaged in the same bins of time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..types import Array
from .precision import CADENCE_SLACK

PAPER_CADENCE = 1800.0  # seconds, at which Han & Brandt (2023) compare pipelines
FULL_BIN = 0.8  # share of a bin's time that a curve's good points must cover
SAME_TIME = 1 / 86400  # days within which two points are one, listed twice


@dataclass(frozen=True, eq=False)
class PipelineCurve:
    """One pipeline's light curve in one sector, or outside any.

    Attributes
    ----------
    name : str
        The pipeline.
    time, flux : numpy.ndarray
        BTJD, and the flux, which is NaN where the pipeline's quality rule rejects it.
    flux_column, quality_rule : str
        Where the flux is from, and which points are kept.
    sector : int
        0 if it has none.
    sparse : bool
        Single exposures or nights, as from the ground, which are neither binned nor detrended.
    in_electrons : bool
        Whether the flux is in e-/s.
    caveats : tuple of str
        What the user should know of it.
    """

    name: str
    time: Array
    flux: Array
    flux_column: str
    quality_rule: str
    sector: int = 0
    sparse: bool = False
    in_electrons: bool = False
    caveats: tuple[str, ...] = ()

    def in_order(self) -> "PipelineCurve":
        """Sorted by time, with each time once: a repeated point would flatter a bin."""
        order = np.flatnonzero(np.isfinite(self.time))
        order = order[np.argsort(self.time[order], kind="stable")]
        return self.rows(order[np.diff(self.time[order], prepend=-np.inf) > SAME_TIME])

    def rows(self, chosen: Array) -> "PipelineCurve":
        return replace(self, time=self.time[chosen], flux=self.flux[chosen])

    @cached_property
    def step(self) -> float:
        """The days from one point to the next."""
        return float(np.median(np.diff(self.time))) if len(self.time) > 1 else np.inf


def on_common_bins(curves: Sequence[PipelineCurve], cadence: float | None) -> tuple[Array, Array, float]:
    """The bins' times, each curve's mean in them (NaN unless it fills the bin), and their seconds.

    A bin is a whole number of frames of the curve with the longest ones, so that no frame is split.
    """
    longest = max(curve.step for curve in curves)
    anchor = next(curve for curve in curves if curve.step > (1 - CADENCE_SLACK) * longest)
    if cadence is not None and cadence < (1 - CADENCE_SLACK) * longest * 86400:
        raise InputError(
            f"{anchor.name} has a point every {longest * 86400:.0f} s, so it cannot be compared at "
            f"{cadence:g} s. Give a cadence of at least that, in seconds or like 30 * u.min."
        )
    frames = max(1, round((cadence or PAPER_CADENCE) / 86400 / anchor.step))
    slot = np.r_[0, np.cumsum(np.maximum(np.rint(np.diff(anchor.time) / anchor.step), 1))].astype(int)
    _, first = np.unique(slot // frames, return_index=True)
    width = frames * anchor.step
    starts = anchor.time[first] - (slot[first] % frames + 0.5) * anchor.step
    means = np.array([_means(curve, starts, width) for curve in curves])
    return starts + width / 2, means, float(round(width * 86400))


def _means(curve: PipelineCurve, starts: Array, width: float) -> Array:
    bins = np.searchsorted(starts, curve.time, side="right") - 1
    used = np.isfinite(curve.flux) & (bins >= 0) & (curve.time < starts[bins] + width)
    count = np.bincount(bins[used], minlength=len(starts))
    total = np.bincount(bins[used], curve.flux[used], len(starts))
    is_full = count * curve.step > (1 - CADENCE_SLACK) * FULL_BIN * width
    return np.where(is_full, total / np.maximum(count, 1), np.nan)
