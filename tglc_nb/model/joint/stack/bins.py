"""The frames in memory, binned if they are many: all that the fit learns from."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ....statistics import evenly, median, quantile
from ....types import Array
from ...baseline import Baseline, good_frames
from ...field import Field, blocks
from ...masks import SATURATION
from ...parallel import each
from ..linear.system import System
from .cosmic_rays import find_hits, spike_noise

UNBINNED_VALUES = 5_000_000  # pixels times frames; a smaller cube is learnt from at its own cadence
BIN_SECONDS = 1800.0  # seconds, the cadence of the first full-frame images
MOST_MISSING = 0.05  # share of a frame's pixels that may be filled in from the frames around it
GLOW_QUANTILE = 0.9  # of the dim pixels, so that a ghost over a tenth of the field counts


@dataclass(frozen=True)
class Stack:
    values: Array
    """(pixels, bins): the change from the mean image, in e-/s; zero at masked pixels.

    `remove_drift` turns it into `Steadied.change`, in place.
    """
    time: Array
    frames_per_bin: int
    filling: Array
    """The share of `frames_per_bin` that each bin has."""
    teaches: Array
    """Whether each bin is of frames that are neither odd nor flagged. The others are only measured."""
    glow: Array
    """Each bin's sky, less that of the mean image."""
    bin_of_frame: Array
    """For every frame of the field: its bin, or the nearest if it is in none."""
    hits: Array
    """(2, hits): the pixel and frame of each cosmic ray."""


def load_stack(field: Field, base: Baseline) -> Stack:
    """Read the frames once: find the cosmic rays, fill in what is missing, and bin."""
    usable = np.flatnonzero(base.usable)
    slots, per_bin = _time_slots(field, base)
    noise = spike_noise(field, base)
    mean = base.mean.astype(np.float32)
    values = np.zeros((field.pixel_count, slots.max() + 1), np.float32)
    counts, times = np.zeros((2, values.shape[1]))
    teaches = np.zeros(len(counts), bool)
    good = good_frames(field, base.usable, stray_light_ok=True) & ~base.odd

    def load(bins: Array) -> Array:
        first, last = np.searchsorted(slots, [bins[0], bins[-1] + 1])
        # One more frame at each end; at the ends of the sector, the frame on the other side stands in.
        around = np.abs(np.arange(first - 1, last + 1))
        around = np.clip(np.minimum(around, 2 * (len(usable) - 1) - around), 0, None)
        images = field.frames.read(usable[around])
        images[images > SATURATION] = np.nan
        images -= mean
        images[:, ~base.valid] = 0
        place, pixel = find_hits(images, noise, base, field.shape)
        images[place, pixel] = np.nan
        frames, whole = usable[first:last], _fill_in(images)
        slot, count = slots[first:last] - bins[0], partial(np.bincount, minlength=len(bins))
        teaches[bins] = 2 * count(slot, whole & good[frames]) >= np.maximum(count(slot, whole), 1)
        used = whole & (good[frames] | ~teaches[bins][slot])
        counts[bins] = count(slot, used)
        shares = sparse.csr_array((used / np.maximum(counts[bins], 1)[slot], (slot, np.arange(len(slot)))))
        times[bins] = shares @ field.time[frames]
        binned = images[1:-1] if per_bin == 1 else shares.astype(np.float32) @ images[1:-1]
        values[:, bins[0] : bins[-1] + 1] = binned.T
        return np.array([pixel, frames[place - 1]])

    hits = np.hstack(each(load, blocks(np.arange(len(counts)), per_bin * field.pixel_count)))
    kept = counts >= min(counts.max(), 1)
    teaches &= counts >= counts.max() / 2
    if not counts.any():  # every frame lacks many pixels
        times = np.bincount(slots, field.time[usable]) / np.bincount(slots)
    values = values if kept.all() else values.compress(kept, axis=1)
    dim = np.flatnonzero(base.valid & (base.mean <= np.median(base.mean[base.valid])))
    return Stack(
        values=values,
        time=times[kept],
        frames_per_bin=per_bin,
        filling=np.maximum(counts[kept], 1) / per_bin,
        teaches=teaches[kept] if teaches.any() else np.ones(kept.sum(), bool),
        glow=quantile(values[evenly(dim, 300)], GLOW_QUANTILE, axis=0).astype(float),
        bin_of_frame=_nearest(times[kept], field.time),
        hits=hits,
    )


def _time_slots(field: Field, base: Baseline) -> tuple[Array, int]:
    """The bin of each usable frame, counting up from zero, and the frames in a full bin."""
    time = field.time[base.usable]
    cadence = float(median(np.abs(np.diff(time)))) if len(time) > 1 else 0.0
    per_bin = round(BIN_SECONDS / 86400 / cadence) if cadence > 0 else 1
    if per_bin <= 1 or len(time) * field.pixel_count <= UNBINNED_VALUES:
        return np.arange(len(time)), 1
    slots = np.rint((time - time[0]) / cadence).astype(int) // per_bin
    return np.cumsum(np.diff(slots, prepend=slots[0]) != 0), per_bin


def _fill_in(images: Array) -> Array:
    """Replace NaN by the mean of the frames on both sides. Returns which inner frames lacked little."""
    lost = np.isnan(images[1:-1])
    count = np.count_nonzero(lost, axis=1)
    frames = np.flatnonzero(count)
    place, pixel = np.nonzero(lost[frames])
    place = frames[place] + 1
    before, after = images[place - 1, pixel], images[place + 1, pixel]
    images[place, pixel] = np.nan_to_num((np.fmin(before, after) + np.fmax(before, after)) / 2)
    return count <= MOST_MISSING * images.shape[1]


def _nearest(times: Array, wanted: Array) -> Array:
    order = np.argsort(times, kind="stable")
    return order[np.searchsorted((times[order][1:] + times[order][:-1]) / 2, wanted)]


def take_bins(images: Array, bins: Array) -> Array:
    """A contiguous copy of some bins of (pixels, bins) `images`."""
    breaks = np.flatnonzero(np.diff(bins) != 1) + 1
    if len(breaks) > len(bins) / 8:
        return images.take(bins, axis=1)
    return np.hstack([images[:, run[0] : run[-1] + 1] for run in np.split(bins, breaks)])


def solve_bins(system: System, images: Array, bins: Array) -> Array:
    """u: (terms, bins), for some bins of (pixels, bins) `images`."""
    parts = each(lambda part: system.weighted.project(take_bins(images, part)), blocks(bins, len(images)))
    return system.covariance @ np.hstack(parts)


def put_bins(images: Array, bins: Array, values: Array) -> None:
    """The reverse of `take_bins`."""
    for run in np.split(np.arange(len(bins)), np.flatnonzero(np.diff(bins) != 1) + 1):
        images[:, bins[run[0]] : bins[run[-1]] + 1] = values[:, run[0] : run[-1] + 1]
