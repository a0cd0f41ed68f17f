"""How far each star follows the drift's modes, measured so that the drift itself cannot pass for it.

Drift moves light from pixel to pixel, and hardly changes its sum. So the errors of a map's model are mostly
flows across the pixels' edges, each in proportion to the light there. With V the covariance of those flows,
of the pixels' own errors and of the neighbours' changes,

    c = aᵀ V⁻¹ r / aᵀ V⁻¹ (a - T g)

measures the star in the map's residual r, where T g is what the shared terms take up of its image. It has
unit gain, so a star's own trend comes back whole. For a faint star it is PSF photometry; for a bright one it
widens into a soft aperture, as far as the neighbours allow.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from ....types import Array
from ...field import blocks, box_pixels, nearest_pixel
from .maps import DriftModel

WINDOWS = {7: 0.0, 9: 1500.0}  # side in pixels, from this flux in e-/s
LOCAL_WIDTH = 0.8  # pixels over which the model's residual counts as a pixel's error
# Of the misplaced light, a part is not moved but lost, to the pixels' uneven response. Measured on stars
# drawn with the mission's PRFs.
LOST = 0.3
LEAST_DOUBT = 0.1  # of a pixel's variance; a neighbour that adds less to all of a window is left out
MOST_TAKEN = 0.5  # share of a star's c; to restore more would only multiply the errors
UNSEEN = 1e30  # the variance of a masked pixel
MATRICES = 16  # float32 values in memory for each pair of a window's pixels


@dataclass(frozen=True)
class MapErrors:
    """All that V is made of."""

    shape: tuple[int, int]
    drift: DriftModel
    stars: sparse.csr_array
    """(pixels, stars): the images of `drift.stars`."""
    variance: Array
    """(pixels, modes): each pixel's own; infinite where masked."""

    @classmethod
    def of(cls, shape: tuple[int, int], drift: DriftModel, images: sparse.csr_array) -> "MapErrors":
        stars = sparse.csr_array(images.T)
        left = (drift.residual - stars @ drift.following) * np.isfinite(drift.noise)[:, None]
        local = ndimage.gaussian_filter(
            left.reshape(*shape, left.shape[1]) ** 2, (LOCAL_WIDTH, LOCAL_WIDTH, 0)
        )
        return cls(shape, drift, stars, drift.noise[:, None] + drift.floor + local.reshape(left.shape))

    def follow_modes(self, stamps: Array, x: Array, y: Array, flux: Array, own: Array) -> tuple[Array, Array]:
        """(stars, modes): c and its variance. `own` is each star's place among `stars`, or -1."""
        following, variance = np.zeros((2, len(x), len(self.drift.flow)))
        size, margin = math.isqrt(stamps.shape[1]), max(WINDOWS) // 2
        stamps = np.pad(stamps.reshape(-1, size, size), ((0, 0), (margin, margin), (margin, margin)))
        sides = np.array(list(WINDOWS))[np.digitize(np.abs(flux), list(WINDOWS.values())) - 1]
        for side in WINDOWS if len(self.drift.flow) else ():
            core = slice(margin + size // 2 - side // 2, margin + size // 2 + side // 2 + 1)
            for stars in blocks(np.flatnonzero(sides == side), MATRICES * side**4):
                images = stamps[stars, core, core].reshape(len(stars), -1)
                following[stars], variance[stars] = self._in_windows(images, x[stars], y[stars], own[stars])
        return following, variance + np.outer((LOST * flux) ** 2, self.drift.flow)

    def _in_windows(self, images: Array, x: Array, y: Array, own: Array) -> tuple[Array, Array]:
        drift, side, (height, width) = self.drift, math.isqrt(images.shape[1]), self.shape
        # Beyond the cutout, light is taken to be as at its edge.
        rows, columns = (
            nearest_pixel(place)[:, None] + np.arange(side + 2) - side // 2 - 1 for place in (y, x)
        )
        around = rows.clip(0, height - 1)[:, :, None] * width + columns.clip(0, width - 1)[:, None]
        pixels = around[:, 1:-1, 1:-1].reshape(len(x), -1)
        seen = (box_pixels(self.shape, x, y, (side, side)) >= 0) & np.isfinite(drift.noise[pixels])
        flows, (neighbours, which), a = _flows(drift.light[around]), self._neighbours(pixels), images * seen
        following, variance = np.zeros((2, len(x), len(drift.flow)))
        terms, assumed = drift.terms[pixels], np.vstack([drift.following, np.zeros(len(drift.flow))])[own]
        for mode, flow in enumerate(drift.flow):
            freedom = drift.star_variance[which, mode] * (which != own[:, None])
            covariance = neighbours * freedom[:, None] @ neighbours.swapaxes(1, 2) + flow * flows
            np.einsum("wii->wi", covariance)[:] += np.where(seen, self.variance[pixels, mode], UNSEEN)
            kernel = np.linalg.solve(covariance, a[:, :, None])[:, :, 0]
            information = np.maximum((kernel * a).sum(axis=1), 1e-30)
            kernel *= seen / information[:, None]
            yielded = np.einsum("wp,wpt->wt", a, drift.yielding[mode][pixels])
            taken = np.minimum((np.einsum("wp,wpt->wt", kernel, terms) * yielded).sum(axis=1), MOST_TAKEN)
            # They took only from the part of the star's c that the maps' model did not give it.
            found = (kernel * drift.residual[pixels, mode]).sum(axis=1) - taken * assumed[:, mode]
            following[:, mode] = found / (1 - taken)
            variance[:, mode] = a.any(axis=1) / information / (1 - taken) ** 2
        return following, variance

    def _neighbours(self, pixels: Array) -> tuple[Array, Array]:
        """The (windows, pixels, stars) images of the stars that light each window, and which those are."""
        lit = self.stars[pixels.ravel()].tocoo()
        window, pixel = np.divmod(lit.row, pixels.shape[1])
        doubt = lit.data**2 * self.drift.star_variance.max(axis=1, initial=0)[lit.col]
        matters = doubt > LEAST_DOUBT * self.drift.noise[pixels.ravel()[lit.row]]
        near = np.zeros((len(pixels), self.stars.shape[1]), bool)
        near[window[matters], lit.col[matters]] = True
        kept = near[window, lit.col]
        window, pixel, star, light = window[kept], pixel[kept], lit.col[kept], lit.data[kept]
        place = np.cumsum(near, axis=1, dtype=np.int32)[window, star] - 1
        images = np.zeros((*pixels.shape, place.max(initial=-1) + 1))
        which = np.zeros(images.shape[::2], int)
        images[window, pixel, place], which[window, place] = light, star
        return images, which


def _flows(light: Array) -> Array:
    """(windows, pixels, pixels): the covariance of what flows into each pixel, from `light` with a rim.

    The flow across an edge has the product of its two pixels' light as its variance.
    """
    count, side = len(light), light.shape[1] - 2
    down, across = light[:, :-1, 1:-1] * light[:, 1:, 1:-1], light[:, 1:-1, :-1] * light[:, 1:-1, 1:]
    covariance, index = np.zeros((count, side**2, side**2)), np.arange(side**2).reshape(side, side)
    covariance[:, index, index] = down[:, :-1] + down[:, 1:] + across[:, :, :-1] + across[:, :, 1:]
    covariance[:, index[:-1], index[1:]] = covariance[:, index[1:], index[:-1]] = -down[:, 1:-1]
    left, right = index[:, :-1], index[:, 1:]
    covariance[:, left, right] = covariance[:, right, left] = -across[:, :, 1:-1]
    return covariance
