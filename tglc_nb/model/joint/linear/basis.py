"""The images in which a frame may differ from the mean, and the linear system that priors make of them."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from ....types import Array
from ... import background
from ...baseline import Baseline
from ...epsf import SHAPE_TERMS
from ...field import Field
from ...linear import invert_positive
from .system import System, Terms

DISTORTION_SIZE = 40  # pixels; in smaller fields pointing moves all stars alike
# Sizes expected before any data: pixels for shifts, square pixels for blurs, shares for stretches.
SHAPE_SIZE = np.array([0.1, 0.1, 0.01, 0.01, 0.01, 0.01, 0.01, 0.01])
# Errors of the ePSF's derivatives, per unit of each shape term, as shares of a pixel's starlight.
PIXEL_ERROR = np.array([0.1, 0.1, 0.3, 0.3, 0.3, 0.15, 0.15, 0.15])
WIDE = 10.0  # times those sizes, for a prior that leaves all to the data
DISTORTION_SHIFT = 0.005  # pixels, at the field's edge
MOST_FLOATING, PIXELS_PER_FLOATING = 2500, 5  # more stars cost too much time, or cannot be told apart
SKY_SIZE = (1e3, 3.0, 0.3)  # e-/s: the level, the gradients, and any other smooth term
# A star that the catalogue lacks may vary too: by this share, if it has this many e-/s in a pixel.
UNLISTED_CHANGE, BRIGHT_UNLISTED = 0.01, 1000.0


@dataclass(frozen=True)
class Regime:
    """The noise and the priors of the frames that have about the same scattered light."""

    extra_variance: float
    """What the scattered light adds to a pixel's variance in one bin."""
    smooth: Array
    """Covariance of the amplitudes of `Basis.smooth`."""
    waves: Array
    """(along y, along x): the variance of each cosine wave in the sky; zero for those left out."""
    lines: Array
    """The same for an offset along each column, then along each row."""


@dataclass(frozen=True)
class Basis:
    shape: tuple[int, int]
    smooth: Array
    """(pixels, terms): pointing and focus, the field's distortion, then `sky_terms` shapes of the sky."""
    sky_terms: int
    index: Array
    """Which of the field's stars may float, in rising order."""
    stars: sparse.csr_array
    """(stars, pixels): their unit images."""
    weights: Array
    """Inverse variances of a dark bin, zero at masked pixels."""

    @property
    def first_sky_term(self) -> int:
        return self.smooth.shape[1] - self.sky_terms

    @property
    def most_floating(self) -> int:
        return min(MOST_FLOATING, int(np.count_nonzero(self.weights)) // PIXELS_PER_FLOATING + 1)

    @property
    def sizes(self) -> Array:
        """Of the smooth terms, before any data."""
        distortion = np.full(self.first_sky_term - SHAPE_TERMS, DISTORTION_SHIFT)
        return np.r_[SHAPE_SIZE, distortion, np.repeat(SKY_SIZE, [1, 2, self.sky_terms - 3])]

    @property
    def wide_prior(self) -> Array:
        return np.diag((WIDE * self.sizes) ** 2)

    @property
    def sky_variance(self) -> float:
        """Of a pixel without stars, in a dark bin."""
        return float(1 / np.quantile(self.weights[self.weights > 0], 0.75))

    def weights_in(self, regime: Regime) -> Array:
        return self.weights / (1 + self.weights * regime.extra_variance)

    def system(self, regime: Regime, star_variance: Array) -> System:
        """Its terms are the smooth ones, waves, the stars with a variance, and lines."""
        floats, waves, lines = star_variance > 0, np.nonzero(regime.waves), np.flatnonzero(regime.lines)
        dense = np.hstack([self.smooth, wave_images(self.shape, *waves)]) if len(waves[0]) else self.smooth
        images = sparse.vstack([self.stars[floats], line_images(self.shape)[lines]], format="csr")
        variances = np.r_[regime.waves[waves], star_variance[floats], regime.lines[lines]]
        precision = linalg.block_diag(invert_positive(regime.smooth), np.diag(1 / variances))
        return System(Terms(dense, sparse.csr_array(images)), self.weights_in(regime), precision)


def smooth_images(shape: tuple[int, int], response: Array, sky: Array) -> Array:
    """`Basis.smooth`, from the (pixels, shape terms) response to pointing and focus and the `sky_images`."""
    across = np.meshgrid(np.linspace(-1, 1, shape[1]), np.linspace(-1, 1, shape[0]))
    distortion = [response[:, :2] * axis.reshape(-1, 1) for axis in across]
    return np.hstack(
        [response, *(distortion if max(shape) >= DISTORTION_SIZE else []), sky.T], dtype=np.float32
    )


def sky_images(field: Field, baseline: Baseline) -> Array:
    """(terms, pixels): the sky's smooth shapes, the straps' share of them, and any bright unlisted light."""
    terms = [background.smooth_terms(field.shape, background.sky_degree(field.shape) + 1)]
    if (straps := background.strap_terms(field.shape, baseline.straps)).any():
        terms.append(straps)
    if baseline.diffuse.max() > BRIGHT_UNLISTED:
        terms.append(baseline.diffuse[None] * UNLISTED_CHANGE / SKY_SIZE[-1])
    return np.vstack(terms)


def cosines(length: int, count: int) -> Array:
    """(length, count): the first orthonormal waves of the discrete cosine transform."""
    waves = np.cos(np.outer(np.arange(length) + 0.5, np.arange(count)) * np.pi / length)
    return (waves / np.linalg.norm(waves, axis=0)).astype(np.float32)


def wave_images(shape: tuple[int, int], along_y: Array, along_x: Array) -> Array:
    """(pixels, waves)."""
    rows, columns = cosines(shape[0], along_y.max() + 1), cosines(shape[1], along_x.max() + 1)
    return (rows[:, None, along_y] * columns[None, :, along_x]).reshape(-1, len(along_y))


def line_images(shape: tuple[int, int]) -> sparse.csr_array:
    """(columns + rows, pixels): ones along each."""
    index = np.arange(shape[0] * shape[1]).reshape(shape)
    starts = np.r_[0, np.cumsum(np.repeat(shape, shape[::-1]))]
    pixels = np.r_[index.T.ravel(), index.ravel()]
    return sparse.csr_array((np.ones(len(pixels), np.float32), pixels, starts), (sum(shape), index.size))
