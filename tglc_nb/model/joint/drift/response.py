"""Learn how each pixel responds to jitter, as far as there is any.

Differences between consecutive frames are ruled by jitter and hardly by astrophysics, so a
regression on them corrects the ePSF's derivatives. Stars that vary float meanwhile, so their own change
teaches nothing.
"""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage

from ....statistics import median, robust_sigma
from ....types import Array
from ...epsf import SHAPE_TERMS
from ...field import blocks
from ...parallel import each
from ..linear.basis import PIXEL_ERROR
from ..linear.system import System
from ..stack.bins import take_bins
from .modes import shape_noise

LEAST_PAIRS = 100
CLIP = 4.0  # sigma
NEXT_PIXEL = 0.3  # share of a pixel's light that sets the least error of its neighbours' response
MOST_ERROR = 3.0  # of a pixel's light for each pixel of shift; no image is steeper
STEP_VARIANCE = 3.0  # of a bin's: twice for a difference, and half as much again since steps share bins
MOST_NOISE = 0.2  # share of one bin's variance that the correction may bring into the drift's maps
LEAST_JITTER = 10.0  # variance of a term's steps over that of their noise, below which they teach nothing


@dataclass(frozen=True)
class Steps:
    """The changes in the shape terms from each frame to the next."""

    values: Array
    """(frames, terms): to the next frame; zero where that pair is of no use."""
    used: Array

    @property
    def size(self) -> Array:
        """Each term's rms step."""
        return np.sqrt((self.values**2).sum(axis=0) / max(self.used.sum(), 1))

    @classmethod
    def between(cls, shape: Array, noise: Array, time: Array) -> "Steps":
        """From the (terms, frames) amplitudes and their noise covariance."""
        steps = np.vstack([np.diff(shape.T, axis=0), np.zeros(SHAPE_TERMS)])
        gaps = np.abs(np.diff(time))
        used = np.r_[gaps < 2.5 * (median(gaps) if len(gaps) else 0), False]
        if used.sum() < LEAST_PAIRS:
            return cls(np.zeros_like(steps), np.zeros_like(used))
        used &= (np.abs(steps) <= 6 * robust_sigma(steps[used], axis=0)).all(axis=1)
        steps[~used] = 0
        noise = 2 * noise + 1e-9 * np.diag(np.diag(noise)) + 1e-30 * np.eye(SHAPE_TERMS)
        ratio, directions = linalg.eigh(steps.T @ steps / max(used.sum(), 1), noise)
        seen = directions[:, ratio > LEAST_JITTER]
        return cls(steps @ seen @ seen.T @ noise, used)


class Regression(NamedTuple):
    """The sums for regressing many series' steps on the shape terms' steps."""

    normal: Array
    projection: Array
    squares: Array
    largest: Array
    pairs: int

    @classmethod
    def of(cls, differences: Array, steps: Array) -> "Regression":
        """(series, pairs) differences, and the (pairs, terms) steps."""
        projection = (differences @ steps.astype(differences.dtype)).astype(float)
        squares = np.einsum("ij,ij->i", differences, differences).astype(float)
        return cls(
            steps.T @ steps, projection, squares, np.abs(differences).max(axis=1, initial=0), len(steps)
        )

    def joined(self, other: "Regression") -> "Regression":
        sums = self.normal + other.normal, self.projection + other.projection, self.squares + other.squares
        return Regression(*sums, np.maximum(self.largest, other.largest), self.pairs + other.pairs)

    def solve(self, light: Array, expected_error: Array) -> tuple[Array, Array, Array]:
        """Each series' slopes, their covariances, and the variance left in one frame.

        Slopes are shrunk toward zero with a width in proportion to `light`. The brightest series
        measure that proportion, starting from `expected_error`.
        """
        pairs = max(self.pairs, 1)
        explained = np.einsum(
            "ij,ij->i", self.projection @ np.linalg.pinv(self.normal, 1e-9), self.projection
        )
        # One cosmic ray makes two large steps.
        left = self.squares - explained
        noise = np.maximum(left - 2 * self.largest**2, np.maximum(left / 10, 1e-12)) / pairs
        # Differences of white noise are anticorrelated, which costs a third of the information.
        weight = (self.pairs > 0) / (1.5 * noise)
        brightest = np.argsort(-light * np.sqrt(weight))[:300]
        error = expected_error**2
        for _ in range(10 if self.pairs else 0):
            slopes, covariance = self._posterior(brightest, light, error, weight)
            determined = 1 - np.einsum("ijj->ij", covariance) / error
            error = ((slopes**2).sum(axis=0) + expected_error**2) / (determined.sum(axis=0) + 1)
            error = np.minimum(error, MOST_ERROR**2)
        slopes, covariance = self._posterior(np.arange(len(light)), light, error, weight)
        return slopes * light[:, None], covariance * light[:, None, None] ** 2, noise / 2

    def _posterior(self, series: Array, light: Array, error: Array, weight: Array) -> tuple[Array, Array]:
        root = np.sqrt(error)
        strength, vectors = np.linalg.eigh(self.normal * np.outer(root, root))
        vectors = vectors * root[:, None]
        shrink = 1 / (1 + np.outer((light**2 * weight)[series], np.maximum(strength, 0)))
        slopes = (((light * weight)[series, None] * self.projection[series]) @ vectors * shrink) @ vectors.T
        return slopes, (vectors * shrink[:, None, :]) @ vectors.T


@dataclass(frozen=True)
class Response:
    correction: Array
    """(pixels, shape terms): to be added to the ePSF's derivatives."""
    variance: Array
    """Of each pixel in a dark bin, with what is not known of its response, and any scatter beyond photons."""
    doubt: Array
    """(shape terms, shape terms): the covariance of a pixel's `correction`, over its variance in one bin."""

    def to_drift(self, motion: Array) -> Array:
        """(pixels, modes): the correction for the drift's (shape terms, modes) `motion`.

        It fades where the drift goes so far beyond the jitter that it would bring a frame's noise with it.
        """
        noise = np.einsum("im,ij,jm->m", motion, self.doubt, motion)
        return self.correction @ motion / (1 + noise / MOST_NOISE)


def jitter_variance(shape: Array, noise: Array, light: Array) -> Array:
    """What errors of the ePSF's derivatives add to each pixel, given (shape terms, bins) and their noise."""
    jitter = np.nan_to_num(robust_sigma(np.diff(shape, axis=1))) ** 2 / 2 - np.diag(noise)
    return light**2 * (PIXEL_ERROR**2 @ np.maximum(jitter, 0))


def learn_response(
    system: System,
    amplitudes: Array,
    change: Array,
    bins: Array,
    time: Array,
    light: Array,
    shaken: Array,
    variance: Array,
) -> Response:
    """From the dark `bins` of `change`, their `system`, and a (rows, columns) `light`."""
    steps = Steps.between(amplitudes[:SHAPE_TERMS], shape_noise(system), time[bins])
    light = np.maximum(light, NEXT_PIXEL * ndimage.maximum_filter(light, 3)).ravel()
    limit = CLIP * np.sqrt(2 * variance + (3 * steps.size @ PIXEL_ERROR * light) ** 2)
    limit = limit[:, None].astype(np.float32)
    pairs = np.flatnonzero(steps.used)
    moves = amplitudes[:, pairs + 1] - amplitudes[:, pairs]

    def regress(part: Array) -> Regression:
        differences = take_bins(change, bins[pairs[part] + 1])
        differences -= take_bins(change, bins[pairs[part]])
        differences -= system.terms.render(moves[:, part])
        return Regression.of(np.clip(differences, -limit, limit, out=differences), steps.values[pairs[part]])

    nothing = Regression.of(change[:, :0], steps.values[:0])
    on_pixels = reduce(Regression.joined, each(regress, blocks(np.arange(len(pairs)), len(light))), nothing)
    slopes, covariance, scatter = on_pixels.solve(light, PIXEL_ERROR)

    unknown = np.einsum("pij,ij->p", covariance, steps.values.T @ steps.values / max(2 * len(pairs), 1))
    flicker = np.maximum(scatter - variance * (1 + 3 * np.sqrt(3 / max(len(pairs), 1))), 0)
    return Response(
        slopes.astype(np.float32),
        variance + unknown + flicker,
        STEP_VARIANCE * np.linalg.pinv(on_pixels.normal, 1e-9),
    )
