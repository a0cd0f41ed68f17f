"""Tell a cosmic ray, which hits one pixel in one frame, from a flare, which has the shape of a star."""

import numpy as np

from ....statistics import evenly, robust_sigma
from ....types import Array
from ...baseline import Baseline
from ...field import Field

HIT_SIGMA = 5.0  # sigma
SPIKE_NOISE = np.sqrt(1.5)  # of a value less the mean of two others, over that of one value
SAMPLED_FRAMES = 60
UNDERSAMPLING = 0.25  # share by which a scatter measured from so few frames may be too high
# In TESS's sharpest images, a pixel beside a star's brightest has a fifth of its light.
STAR_SPILL = 0.2


def spike_noise(field: Field, base: Baseline) -> Array:
    """The scatter of each pixel about the mean of the frames before and after: photons, jitter, flicker."""
    noise = SPIKE_NOISE * np.sqrt(base.variance)
    dark = np.flatnonzero(base.dark)
    if len(dark) >= SAMPLED_FRAMES / 3:
        middle = evenly(np.arange(1, len(dark) - 1), SAMPLED_FRAMES)
        before, here, after = (field.frames.read(dark[middle + step]) for step in (-1, 0, 1))
        noise = np.fmax(noise, (1 - UNDERSAMPLING) * robust_sigma(here - (before + after) / 2, axis=0))
    return noise.astype(np.float32)


def find_hits(images: Array, noise: Array, base: Baseline, shape: tuple[int, int]) -> tuple[Array, Array]:
    """The frames and pixels of the hits in (frames, pixels) changes, leaving out the first and last frame."""
    above = np.fmax(images[:-2], images[2:])
    np.subtract(images[1:-1], above, out=above)
    frame, pixel = np.divmod(np.flatnonzero(above > (HIT_SIGMA - 1) * noise), images.shape[1])
    frame += 1

    row, column = np.divmod(pixel, shape[1])
    rows, columns = row + np.array([[0], [0], [0], [-1], [1]]), column + np.array([[0], [-1], [1], [0], [0]])
    inside = (rows >= 0) & (rows < shape[0]) & (columns >= 0) & (columns < shape[1])
    cross = np.where(inside, rows * shape[1] + columns, pixel)
    before, after = images[frame - 1, cross], images[frame + 1, cross]
    level = (np.fmin(before, after) + np.fmax(before, after)) / 2
    spike = images[frame, cross] - level
    variance = noise[cross] ** 2 + SPIKE_NOISE**2 * base.variance_per_flux * np.maximum(level, 0)
    weight = np.where(inside & base.valid[cross] & np.isfinite(spike), 1 / variance, 0)[1:]
    size, beside = spike[0], np.nan_to_num(spike[1:]) * (weight > 0)

    spilled = (weight * beside).sum(axis=0) / np.maximum(weight.sum(axis=0), 1e-30)
    stirred = np.maximum(beside**2 - 6 * np.nan_to_num(variance[1:]), 0)
    alone = (spilled < STAR_SPILL / 2 * size) & (stirred.sum(axis=0) < (STAR_SPILL * size) ** 2)
    # A track lights pixels along one axis only; a star spills along both.
    narrow = (np.abs(beside) + 2 * np.sqrt(variance[1:]) * (weight > 0)).reshape(2, 2, -1).sum(axis=1)
    seen = (weight > 0).reshape(2, 2, -1).all(axis=1)
    track = (seen & (narrow < STAR_SPILL / 2 * size)).any(axis=0)
    hit = (size > HIT_SIGMA * np.sqrt(variance[0])) & (alone | track)
    return frame[hit], pixel[hit]
