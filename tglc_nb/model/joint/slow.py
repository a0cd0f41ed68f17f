"""How far each star follows the drift's modes, measured so that the drift itself cannot pass for it.

Drift moves light from pixel to pixel, and hardly changes its sum. So the errors of a map's model are mostly
flows across the pixels' edges, each in proportion to the light there. With V the covariance of those errors,
of the sky's and of the neighbours' own changes,

    c = aᵀ V⁻¹ r / aᵀ V⁻¹ a

measures the star in the map's residual r. It has unit gain, so a star's own trend comes back whole. For a
faint star it is PSF photometry; for a bright one it widens into a soft aperture, as far as the neighbours
allow.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, lapack

from ...types import Array

WINDOWS = {7: 0.0, 9: 400.0, 11: 1500.0, 13: 5000.0}  # side in pixels, from this flux in e-/s
PATCH_LENGTH = 4.0  # pixels over which the sky's errors are alike
SHARED_DOUBT = 30.0  # on the shared terms' covariance, so that a small field's stars cannot steer them
SAMPLE_SIDE, SAMPLE_WINDOWS, SAMPLE_ROUNDS = 9, 12, 8
KINDS = ("flat", "photon", "gain", "flow", "patch", "column")
# Both measured on stars drawn with the mission's PRFs: flows are alike over about a pixel, and a fifth of the
# light that the model misplaces is not moved but lost, to the pixels' uneven response.
FLOW_LENGTH, LONE_FLOW = 1.0, 0.25  # pixels; the variance of each edge alone, over that which edges share
LOST = 0.2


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
    shared_covariance: Array
    """(modes, terms, terms)."""
    stars: sparse.csr_array
    """(pixels, stars)."""
    star_variance: Array
    """(stars, modes)."""


@dataclass(frozen=True)
class _Geometry:
    """Of a square window with a rim of one pixel."""

    inner: Array
    patch: Array
    column: Array
    edges: Array
    """(2, edges): the pixels on each side of every edge that light may cross."""
    crossing: Array
    """(inner pixels, edges): 1 where a flow enters, and -1 where it leaves."""
    correlation: Array


@cache
def _geometry(side: int) -> _Geometry:
    y, x = np.divmod(np.arange((side + 2) ** 2), side + 2)
    inner = np.flatnonzero((np.minimum(x, y) > 0) & (np.maximum(x, y) <= side))
    apart = (x[:, None] - x) ** 2 + (y[:, None] - y) ** 2
    patch = np.exp(-apart / (2 * PATCH_LENGTH**2)) + 4 * np.exp(-apart / (2 * (3 * PATCH_LENGTH) ** 2))
    starts = [np.union1d(inner, inner - step) for step in (1, side + 2)]
    edges = np.array([np.r_[starts[0], starts[1]], np.r_[starts[0] + 1, starts[1] + side + 2]])
    alike = np.exp(-apart / (2 * FLOW_LENGTH**2)) + LONE_FLOW * np.eye(len(x))
    return _Geometry(
        inner,
        patch[np.ix_(inner, inner)],
        (x[inner, None] == x[inner]).astype(float),
        edges,
        (inner[:, None] == edges[1]).astype(float) - (inner[:, None] == edges[0]),
        block_diag(*(alike[np.ix_(start, start)] for start in starts)),
    )


class _Window:
    def __init__(self, errors: MapErrors, x: float, y: float, side: int, own: int = -1) -> None:
        geometry = _geometry(side)
        # Beyond the cutout, light is taken to be as at its edge.
        rows, columns = (int(np.floor(place + 0.5)) + np.arange(side + 2) - side // 2 - 1 for place in (y, x))
        height, width = errors.shape
        around = (rows.clip(0, height - 1)[:, None] * width + columns.clip(0, width - 1)).ravel()
        seen = np.outer((rows >= 0) & (rows < height), (columns >= 0) & (columns < width)).ravel()
        seen = (seen & np.isfinite(errors.noise[around]))[geometry.inner]
        self.pixels = pixels = around[geometry.inner][seen]
        self.residual, index = errors.residual[pixels].astype(float), np.arange(len(pixels))

        self.kinds = np.zeros((len(KINDS), len(pixels), len(pixels)))
        self.kinds[:3, index, index] = np.ones(len(pixels)), errors.noise[pixels], errors.light[pixels] ** 2
        flows = geometry.crossing[seen] * np.sqrt(errors.light[around[geometry.edges]].prod(axis=0))
        self.kinds[3] = flows @ geometry.correlation @ flows.T
        for kind, matrix in ((4, geometry.patch), (5, geometry.column)):
            self.kinds[kind] = matrix if seen.all() else matrix[seen][:, seen]

        stops = errors.stars.indptr[pixels + 1]
        counts = stops - errors.stars.indptr[pixels]
        entries = np.repeat(stops - np.cumsum(counts), counts) + np.arange(counts.sum())
        near, which = np.unique(errors.stars.indices[entries], return_inverse=True)
        images = np.zeros((len(pixels), len(near)))
        images[np.repeat(index, counts), which] = errors.stars.data[entries]
        variance = errors.star_variance[near].T * (near != own)
        shared = errors.shared[pixels].astype(float)
        self.fixed = images * variance[:, None, :] @ images.T
        self.fixed += shared @ (SHARED_DOUBT * errors.shared_covariance) @ shared.T
        self.fixed[:, index, index] += errors.noise[pixels]

    def covariance(self, sizes: Array) -> Array:
        """(modes, pixels, pixels): V, for (modes, kinds) variances."""
        return self.fixed + (sizes @ self.kinds.reshape(len(KINDS), -1)).reshape(self.fixed.shape)


def error_sizes(errors: MapErrors, start: Array, x: Array, y: Array) -> Array:
    """(modes, kinds): the variances that make windows around these places most likely."""
    windows = [_Window(errors, *place, SAMPLE_SIDE) for place in zip(x, y, strict=True)]
    windows, sizes = [window for window in windows if len(window.pixels)], start
    for _ in range(SAMPLE_ROUNDS if len(sizes) and windows else 0):
        seen, expected = np.zeros((2, *sizes.shape))
        for window in windows:
            precision = np.linalg.inv(window.covariance(sizes))
            pulled = np.einsum("kpq,qk->kp", precision, window.residual)
            misfit = np.einsum("kp,pk->k", pulled, window.residual) / len(window.pixels)
            # A window with something else in it, such as an unlisted variable, counts as only twice too bad.
            seen += ((pulled @ window.kinds) * pulled).sum(axis=2).T / np.maximum(misfit / 2, 1)[:, None]
            expected += precision.reshape(len(sizes), -1) @ window.kinds.reshape(len(KINDS), -1).T
        sizes = sizes * np.clip(seen / np.maximum(expected, 1e-300), 0.1, 10) ** 1.3
    return sizes


def follow_modes(
    errors: MapErrors, sizes: Array, image: tuple[Array, Array], x: float, y: float, flux: float, own: int
) -> tuple[Array, Array]:
    """One star's c for each mode, and its variance. `own` is its place among `errors.stars`, or -1."""
    if not len(sizes):
        return np.zeros(0), np.zeros(0)
    side = max(side for side, least in WINDOWS.items() if abs(flux) >= least)
    window = _Window(errors, x, y, side, own)
    stamp, stamp_pixels = image
    a = (window.pixels[:, None] == stamp_pixels) @ stamp.astype(float)
    following, variance = np.zeros((2, len(sizes)))
    for mode, covariance in enumerate(window.covariance(sizes) if a.any() else ()):
        kernel = lapack.dposv(covariance.T, a, lower=True, overwrite_a=True)[1]
        variance[mode] = 1 / max(kernel @ a, 1e-30)
        following[mode] = kernel @ window.residual[:, mode] * variance[mode]
    return following, variance + (LOST * flux) ** 2 * sizes[:, KINDS.index("flow")]
