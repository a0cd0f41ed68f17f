"""Learn how each pixel responds to pointing and focus.

Differences between consecutive frames are ruled by jitter and hardly by astrophysics, so a
regression on them corrects the ePSF's derivatives without touching any star's signal.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...statistics import median, robust_sigma
from ...types import Array
from ..epsf import SHAPE_TERMS

LEAST_PAIRS = 100
LEAST_JITTER = 10.0  # variance of a term's steps over that of their noise, below which they teach nothing
# Errors of the ePSF's derivatives, per unit of each shape term, as shares of a pixel's starlight.
PIXEL_ERROR = np.array([0.1, 0.1, 0.3, 0.3, 0.3, 0.15, 0.15, 0.15])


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
    def between(cls, shape: Array, noise: Array, time: Array, calm: Array) -> "Steps":
        """From the (terms, frames) amplitudes and their noise covariance."""
        steps = np.vstack([np.diff(shape.T, axis=0), np.zeros(SHAPE_TERMS)])
        gaps = np.abs(np.diff(time))
        used = np.r_[calm[1:] & calm[:-1] & (gaps < 2.5 * (median(gaps) if len(gaps) else 0)), False]
        if used.sum() < LEAST_PAIRS:
            return cls(np.zeros_like(steps), np.zeros_like(used))
        used &= (np.abs(steps) <= 6 * robust_sigma(steps[used], axis=0)).all(axis=1)
        steps[~used] = 0
        noise = 2 * noise + 1e-9 * np.diag(np.diag(noise)) + 1e-30 * np.eye(SHAPE_TERMS)
        ratio, directions = linalg.eigh(steps.T @ steps / max(used.sum(), 1), noise)
        seen = directions[:, ratio > LEAST_JITTER]
        return cls(steps @ seen @ seen.T @ noise, used)


class Regression:
    """Running sums for regressing many series' steps on the shape terms' steps."""

    def __init__(self, series: int) -> None:
        self.normal = np.zeros((SHAPE_TERMS, SHAPE_TERMS))
        self.projection = np.zeros((series, SHAPE_TERMS))
        self.squares = np.zeros(series)
        self.largest = np.zeros(series)
        self.pairs = 0

    def add(self, differences: Array, steps: Array) -> None:
        """(series, pairs) differences, and the (pairs, terms) steps."""
        self.normal += steps.T @ steps
        self.projection += differences @ steps.astype(differences.dtype)
        self.squares += np.einsum("ij,ij->i", differences, differences)
        self.largest = np.maximum(self.largest, np.abs(differences).max(axis=1, initial=0))
        self.pairs += len(steps)

    def solve(self, light: Array, expected_error: Array) -> tuple[Array, Array, Array, Array]:
        """Each series' slopes, their covariances, the variance left in one frame, and the error.

        Slopes are shrunk toward zero with a width in proportion to `light`. The brightest series
        measure that proportion, the error, starting from `expected_error`.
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
        slopes, covariance = self._posterior(np.arange(len(light)), light, error, weight)
        return slopes * light[:, None], covariance * light[:, None, None] ** 2, noise / 2, np.sqrt(error)

    def _posterior(self, series: Array, light: Array, error: Array, weight: Array) -> tuple[Array, Array]:
        root = np.sqrt(error)
        strength, vectors = np.linalg.eigh(self.normal * np.outer(root, root))
        vectors = vectors * root[:, None]
        shrink = 1 / (1 + np.outer((light**2 * weight)[series], np.maximum(strength, 0)))
        slopes = (((light * weight)[series, None] * self.projection[series]) @ vectors * shrink) @ vectors.T
        return slopes, (vectors * shrink[:, None, :]) @ vectors.T
