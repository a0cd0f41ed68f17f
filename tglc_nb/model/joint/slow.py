"""How far each star follows the drift's modes, measured so that the drift itself cannot pass for it.

Drift moves light from pixel to pixel, and hardly changes its sum. So the errors of a map's model are mostly
flows across the pixels' edges, each in proportion to the light there. With V the covariance of those errors,
of the sky's and of the neighbours' own changes,

    c = aᵀ V⁻¹ r / aᵀ V⁻¹ a

measures the star in the map's residual r. It has unit gain, so a star's own trend comes back whole. For a
faint star it is PSF photometry; for a bright one it widens into a soft aperture, as far as the neighbours
allow.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from ...types import Array
from ..field import blocks, box_pixels, nearest_pixel
from ..parallel import each

WINDOWS = {7: 0.0, 9: 400.0, 11: 1500.0, 13: 5000.0}  # side in pixels, from this flux in e-/s
PATCH_LENGTH = 4.0  # pixels over which the sky's errors are alike
SHARED_DOUBT = 30.0  # on the shared terms' covariance, so that a small field's stars cannot steer them
SAMPLE_SIDE, SAMPLE_WINDOWS, SAMPLE_ROUNDS = 9, 12, 8
KINDS = ("flat", "photon", "gain", "flow", "patch", "column")
# Both measured on stars drawn with the mission's PRFs: flows are alike over about a pixel, and a fifth of the
# light that the model misplaces is not moved but lost, to the pixels' uneven response.
FLOW_LENGTH, LONE_FLOW = 1.0, 0.25  # pixels; the variance of each edge alone, over that which edges share
LOST = 0.2
OVERSHOOT = 1.3  # the power of each step toward the likeliest sizes, so that few rounds do
LEAST_DOUBT = 0.1  # of a pixel's photon noise; a neighbour that adds less to all of a window is left out
UNSEEN = 1e30  # the variance of a masked pixel
MATRICES = 40  # float32 values in memory for each pair of a window's pixels


@dataclass(frozen=True)
class MapErrors:
    """The maps less their shared terms, and all that V is made of."""

    shape: tuple[int, int]
    residual: Array
    """(pixels, modes): r."""
    noise: Array
    """The variance of a map's pixels from photons alone; infinite where masked."""
    light: Array
    """The starlight whose movement may be wrong."""
    shared: Array
    """(pixels, terms)."""
    shared_doubts: Array
    """(modes, terms, terms): `doubt_factors` of their covariance."""
    stars: sparse.csr_array
    """(pixels, stars)."""
    star_variance: Array
    """(stars, modes)."""


def doubt_factors(covariance: Array) -> Array:
    """L in float32, such that L Lᵀ is `SHARED_DOUBT` times each of the (modes, terms, terms) `covariance`."""
    scale = np.sqrt(_diagonal(covariance))[:, :, None]
    variance, axes = np.linalg.eigh(covariance / scale / scale.swapaxes(1, 2))
    return (scale * axes * np.sqrt(SHARED_DOUBT * np.maximum(variance, 0))[:, None]).astype(np.float32)


def _squared_distances(rows: int, columns: int) -> Array:
    y, x = np.divmod(np.arange(rows * columns), columns)
    return (x[:, None] - x) ** 2 + (y[:, None] - y) ** 2


@cache
def _sky_kinds(side: int) -> Array:
    """(2, pixels, pixels): the covariance of patches, and of columns, in a square window."""
    apart = _squared_distances(side, side)
    patch = np.exp(-apart / (2 * PATCH_LENGTH**2)) + 4 * np.exp(-apart / (2 * (3 * PATCH_LENGTH) ** 2))
    return np.array([patch, np.tile(np.eye(side), (side, side))])


@cache
def _flow_correlation(rows: int, columns: int) -> Array:
    apart = _squared_distances(rows, columns)
    return np.exp(-apart / (2 * FLOW_LENGTH**2)) + LONE_FLOW * np.eye(len(apart))


def _flows(light: Array) -> Array:
    """(windows, pixels, pixels): the covariance of what flows into each pixel, from `light` with a rim."""
    count, pixels = len(light), (light.shape[1] - 2) ** 2
    covariance = np.zeros((count, pixels, pixels))
    across = light[:, :-1, 1:-1] * light[:, 1:, 1:-1], light[:, 1:-1, :-1] * light[:, 1:-1, 1:]
    for axis, product in enumerate(across, 1):
        size, edges = np.sqrt(product).reshape(count, -1), product.shape[1:]
        on_edges = (size[:, :, None] * _flow_correlation(*edges) * size[:, None]).reshape(
            count, *edges, *edges
        )
        covariance += np.diff(np.diff(on_edges, axis=axis), axis=axis + 2).reshape(covariance.shape)
    return covariance


def _star_images(errors: MapErrors, pixels: Array) -> tuple[Array, Array]:
    """The (windows, pixels, stars) images of the stars that light each window, and which stars those are."""
    lit = errors.stars[pixels.ravel()].tocoo()
    window, pixel = np.divmod(lit.row, pixels.shape[1])
    doubt = lit.data**2 * errors.star_variance.max(axis=1, initial=0)[lit.col]
    matters = doubt > LEAST_DOUBT * errors.noise[pixels.ravel()[lit.row]]
    near = np.zeros((len(pixels), errors.stars.shape[1]), bool)
    near[window[matters], lit.col[matters]] = True
    kept = near[window, lit.col]
    window, pixel, star, light = window[kept], pixel[kept], lit.col[kept], lit.data[kept]
    place = np.cumsum(near, axis=1, dtype=np.int32)[window, star] - 1
    images = np.zeros((*pixels.shape, place.max(initial=-1) + 1))
    which = np.zeros(images.shape[::2], int)
    images[window, pixel, place], which[window, place] = light, star
    return images, which


class _Windows:
    """Square windows around some places. `own` is the star, or -1, whose change each must not allow for."""

    def __init__(self, errors: MapErrors, x: Array, y: Array, side: int, own: Array) -> None:
        self.errors, self.side = errors, side
        # Beyond the cutout, light is taken to be as at its edge.
        steps, (height, width) = np.arange(side + 2) - side // 2 - 1, errors.shape
        rows, columns = (nearest_pixel(place)[:, None] + steps for place in (y, x))
        around = rows.clip(0, height - 1)[:, :, None] * width + columns.clip(0, width - 1)[:, None]
        pixels = around[:, 1:-1, 1:-1].reshape(len(x), -1)
        self.seen = (box_pixels(errors.shape, x, y, (side, side)) >= 0) & np.isfinite(errors.noise[pixels])
        self.noise = np.where(self.seen, errors.noise[pixels], 0)
        self.residual = (errors.residual[pixels] * self.seen[:, :, None]).astype(float)
        self.diagonals = np.array([np.ones(pixels.shape), self.noise, errors.light[pixels] ** 2])
        self.flows = _flows(errors.light[around])
        self.stars, which = _star_images(errors, pixels)
        self.star_variance = errors.star_variance[which] * (which != own[:, None])[:, :, None]
        self.shared = errors.shared[pixels]

    def fixed(self, mode: int) -> Array:
        """(windows, pixels, pixels): the part of V that has no size to be measured."""
        covariance = self.stars * self.star_variance[:, None, :, mode] @ self.stars.swapaxes(1, 2)
        doubts = self.shared @ self.errors.shared_doubts[mode]
        doubt = doubts @ doubts.swapaxes(1, 2)
        covariance += doubt
        # A millionth keeps it positive despite the rounding in float32.
        _diagonal(covariance)[:] += np.where(self.seen, self.noise + 1e-6 * _diagonal(doubt), UNSEEN)
        return covariance

    def sized(self, sizes: Array) -> Array:
        """The rest of V, for these variances of the `KINDS`."""
        covariance = sizes[3] * self.flows
        covariance += np.tensordot(sizes[4:], _sky_kinds(self.side), 1)
        _diagonal(covariance)[:] += np.tensordot(sizes[:3], self.diagonals, 1)
        return covariance

    def traces(self, matrices: Array) -> Array:
        """For each of the `KINDS`, the sum over the windows of trace(matrix @ its covariance)."""
        on_diagonal = np.tensordot(self.diagonals, _diagonal(matrices), 2)
        on_sky = np.tensordot(_sky_kinds(self.side), matrices.sum(axis=0), 2)
        return np.r_[on_diagonal, np.vdot(self.flows, matrices), on_sky]


def _diagonal(matrices: Array) -> Array:
    return np.einsum("wii->wi", matrices)


def error_sizes(errors: MapErrors, start: Array, x: Array, y: Array) -> Array:
    """(modes, kinds): the variances that make windows around these places most likely."""
    windows = _Windows(errors, x, y, SAMPLE_SIDE, np.full(len(x), -1))
    if not windows.seen.any():
        return start

    def of_mode(mode: int) -> Array:
        sizes, fixed, residual = start[mode], windows.fixed(mode), windows.residual[:, :, mode]
        for _ in range(SAMPLE_ROUNDS):
            precision = np.linalg.inv(fixed + windows.sized(sizes))
            pulled = np.einsum("wpq,wq->wp", precision, residual)
            misfit = (pulled * residual).sum(axis=1) / np.maximum(windows.seen.sum(axis=1), 1)
            # A window with something else in it, such as an unlisted variable, counts as only twice too bad.
            pulled /= np.sqrt(np.maximum(misfit / 2, 1))[:, None]
            seen, expected = windows.traces(pulled[:, :, None] * pulled[:, None]), windows.traces(precision)
            sizes = sizes * np.clip(seen / np.maximum(expected, 1e-300), 0.1, 10) ** OVERSHOOT
        return sizes

    return np.reshape(each(of_mode, range(len(start))), start.shape)


def follow_modes(
    errors: MapErrors, sizes: Array, stamps: Array, x: Array, y: Array, flux: Array, own: Array
) -> tuple[Array, Array]:
    """(stars, modes): c and its variance. `own` is each star's place among `errors.stars`, or -1."""
    following, variance = np.zeros((2, len(x), len(sizes)))
    size, margin = math.isqrt(stamps.shape[1]), max(WINDOWS) // 2
    stamps = np.pad(stamps.reshape(-1, size, size), ((0, 0), (margin, margin), (margin, margin)))
    sides = np.array(list(WINDOWS))[np.digitize(np.abs(flux), list(WINDOWS.values())) - 1]
    for side in WINDOWS if len(sizes) else ():
        core = slice(margin + size // 2 - side // 2, margin + size // 2 + side // 2 + 1)
        for stars in blocks(np.flatnonzero(sides == side), MATRICES * side**4):
            windows = _Windows(errors, x[stars], y[stars], side, own[stars])
            a = stamps[stars, core, core].reshape(len(stars), -1) * windows.seen
            for mode, kinds in enumerate(sizes):
                kernel = np.linalg.solve(windows.fixed(mode) + windows.sized(kinds), a[:, :, None])[:, :, 0]
                variance[stars, mode] = a.any(axis=1) / np.maximum((kernel * a).sum(axis=1), 1e-30)
                following[stars, mode] = (kernel * windows.residual[:, :, mode]).sum(axis=1)
    return following * variance, variance + np.outer((LOST * flux) ** 2, sizes[:, KINDS.index("flow")])
