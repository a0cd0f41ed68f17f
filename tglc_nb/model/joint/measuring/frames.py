"""Solve every frame at its own cadence, without the pixels that it lacks."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ....statistics import evenly, median
from ....types import Array
from ...field import blocks
from ...parallel import each
from ..linear.system import System
from .model import FrameModel

FEW_MISSING = 150  # pixels; a frame that lacks more gets a linear system of its own
MEDIAN_CHI_SQUARE = 0.455  # of one degree of freedom
PROBES = 400  # pixels on which a frame's misfit is measured
CHANGE_ERROR = 0.05  # share of a star's change by which the model may be off without the frame being at fault


@dataclass(frozen=True)
class Solved:
    amplitudes: Array
    """u: (terms, frames), each frame's in the order of its regime's system; NaN without data."""
    misfit: Array
    """Each frame's median squared residual over variance."""
    missing: Array
    """The number of pixels that each frame lacks."""


def solve_frames(model: FrameModel) -> Solved:
    count, usable = len(model.field.frames), np.flatnonzero(model.baseline.usable)
    amplitudes = np.full((max(len(system.terms) for system in model.systems), count), np.nan, np.float32)
    solved = Solved(amplitudes, np.full(count, np.nan), np.zeros(count, int))
    for system, places in model.by_regime(usable):
        each(partial(_solve, model, system, solved), blocks(usable[places], model.field.pixel_count))
    return solved


def take_missing(change: Array, valid: Array) -> dict[int, Array]:
    """Zero the masked and the missing pixels of (pixels, frames), and list the missing of each frame."""
    change[~valid] = 0
    lacking = np.flatnonzero(np.isnan(change.sum(axis=1)))
    frame, row = np.nonzero(np.isnan(change[lacking]).T)
    change[lacking[row], frame] = 0
    frames, starts = np.unique(frame, return_index=True)
    return dict(zip(frames.tolist(), np.split(lacking[row], starts[1:]), strict=False))


def _solve(model: FrameModel, system: System, solved: Solved, frames: Array) -> None:
    base = model.baseline
    change, probes = model.change(frames, None, model.known), evenly(np.flatnonzero(base.valid), PROBES)
    seen, missing = change[probes], take_missing(change, base.valid)
    fitted = system.solve(change)
    for place, pixels in missing.items():
        solved.missing[frames[place]] = len(pixels)
        if len(pixels) > FEW_MISSING:
            fitted[:, place] = system.without(pixels).solve(change[:, [place]])[:, 0]
        else:
            rows, pulled, left = system.gap(pixels)
            fitted[:, place] += np.linalg.solve(left, rows @ fitted[:, place]) @ pulled
    solved.amplitudes[: len(fitted), frames] = fitted

    whole = seen + model.known.at(probes).render(model.learnt.bin_of_frame[frames])
    variance = base.variance[probes, None] + np.maximum(whole, 0) * base.variance_per_flux
    of_stars = np.minimum(np.abs(whole - median(whole, axis=0)), model.images.scene.starlight[probes, None])
    residual = seen - system.terms.at(probes).render(fitted)
    squares = residual**2 / (variance + (CHANGE_ERROR * of_stars) ** 2)
    solved.misfit[frames] = median(squares, axis=0) / MEDIAN_CHI_SQUARE
