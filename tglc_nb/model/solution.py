"""What a fitted field offers, whichever method fitted it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from ..statistics import median
from ..types import Array
from .baseline import Baseline
from .epsf import EPSFGrid
from .field import Field, blocks

LEAST_LIGHT = 0.2  # share of a star's usual signal below which a frame gives no flux
CENTROID_WINDOW = 1.5  # pixels: sigma of the Gaussian that keeps the noisy wings out of a first moment
POOR_FIT = 4.0  # a frame's misfit over the typical frame's
NOTABLE_LIGHT = 0.01  # share of it whose loss is flagged


@dataclass
class Photometry:
    """Light curves as (stars, frames) arrays in e-/s, and what is known of each star."""

    psf: Array
    psf_error: Array
    aperture: Array
    aperture_error: Array
    background: Array
    flags: Array
    apertures: list[Array]
    """Flat pixel indices."""
    cards: dict[str, Array]
    """One value a star, under its header keyword; NaN where it does not apply."""


class Solution(Protocol):
    """A fitted field. Stars are indices into the field's arrays, and pixels are flat indices."""

    @property
    def field(self) -> Field: ...
    @property
    def baseline(self) -> Baseline: ...
    @property
    def grid(self) -> EPSFGrid: ...
    @property
    def epsf(self) -> Array:
        """Node values of a star of unit flux, in a dark frame."""

    @property
    def zero_point(self) -> float:
        """Measured over catalogue flux."""

    @property
    def misfit(self) -> Array:
        """Each frame's median squared residual over variance."""

    @property
    def starlight(self) -> Array:
        """All stars in a dark frame."""

    def star_images(self, stars: Array) -> tuple[Array, Array, Array]:
        """Stamps for unit flux, their pixels, and the stars' fluxes."""

    def shifts(self) -> Array:
        """(frames, 2): pixels by which the stars lie off their usual x and y; NaN without data."""

    def frame_epsf(self, frame: int) -> Array: ...
    def sky(self, frames: Array, pixels: Array) -> Array: ...
    def model(self, frames: Array, pixels: Array) -> Array: ...
    def measure(self, stars: Array, aperture: Array | None) -> Photometry: ...
    def decontaminate(self, star: int, pixels: Array) -> Array:
        """(frames, pixels) without the sky and the other stars."""

    def arrays(self) -> dict[str, Any]:
        """All that was fitted, to be saved."""


def epsf_shifts(grid: EPSFGrid, reference: Array, moments_of: Callable[[Array], Array]) -> Array:
    """(frames, 2): each frame's first moments less those of the `reference` ePSF, as a shift in x and y.

    `moments_of(weights)` is the frames' node values times (nodes, 3) weights. A window makes a moment move
    less than the star, so the moments are divided by their response to a small shift of the reference.
    """
    x, y = (axis.ravel() for axis in np.meshgrid(grid.offsets, grid.offsets))
    weights = (
        np.column_stack([x, y, np.ones_like(x)]) * np.exp(-(x**2 + y**2) / (2 * CENTROID_WINDOW**2))[:, None]
    )
    light = reference * weights[:, 2] / (reference @ weights[:, 2])
    centre = np.array([x, y]) @ light
    # Moving the star by d is moving the window by -d, which changes the moments by (1 - C / sigma^2) d.
    offsets = np.array([x, y]) - centre[:, None]
    response = np.eye(2) - (offsets * light) @ offsets.T / CENTROID_WINDOW**2
    moments = moments_of(weights)
    with np.errstate(invalid="ignore", divide="ignore"):
        return (moments[:, :2] / moments[:, 2:] - centre) @ np.linalg.inv(response)


def apply_kernels(
    residual: Callable[[Array], Array], baseline: Baseline, pixels: Array, kernels: sparse.csr_array
) -> tuple[Array, sparse.csr_array]:
    """Weighted sums of the residual in every frame, and the (pixels, frames) that were missing.

    `residual(frames)` gives (pixels, frames) values; `kernels` is (sums, pixels).
    """
    count = len(baseline.usable)
    sums = np.full((kernels.shape[0], count), np.nan, np.float32)
    kernels, invalid = kernels.astype(np.float32), ~baseline.valid[pixels]
    lost_pixels, lost_frames = [], []
    for frames in blocks(np.flatnonzero(baseline.usable), len(pixels)):
        values = residual(frames)
        values[invalid] = 0
        pixel, frame = np.divmod(np.flatnonzero(np.isnan(values)), len(frames))
        values[pixel, frame] = 0
        sums[:, frames] = kernels @ values
        lost_pixels.append(pixel)
        lost_frames.append(frames[frame])
    where = np.concatenate(lost_pixels), np.concatenate(lost_frames)
    return sums, sparse.csr_array((np.ones(len(where[0]), np.float32), where), shape=(len(pixels), count))


def extra_sky_variance(baseline: Baseline, background: Array) -> Array:
    """What scattered light adds to a pixel's variance, from (..., frames) skies."""
    dark = np.nanmean(background[..., baseline.dark], axis=-1, keepdims=True)
    least = -0.5 * baseline.variance[baseline.valid].min()
    return np.maximum((background - dark) * np.float32(baseline.variance_per_flux), np.float32(least))


def poor_frames(misfit: Array, baseline: Baseline) -> Array:
    """The frames in which the model leaves far more residual than in the others."""
    return misfit > POOR_FIT * median(misfit[baseline.dark])
