"""The effective PSF (Anderson & King 2000) as values on an oversampled grid.

All pixels of one star share its sub-pixel phase, so they use the same few interpolation
weights. That makes the design matrix a sum of shifted images, with no loop over stars.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, sparse

from ..types import Array
from .field import box_pixels, nearest_pixel

SHAPE_TERMS = 8  # of `EPSFGrid.shape_changes`
BAND = 16  # rows that are rendered at once, within the processor's cache
BEND_DEGREE = 4  # of the polynomials in `EPSFGrid.bends`


@dataclass(frozen=True)
class EPSFGrid:
    """A square grid of nodes, interpolated bilinearly or with cubic B-splines."""

    size: int = 11
    oversampling: int = 2
    cubic: bool = False

    @property
    def side(self) -> int:
        return self.size * self.oversampling + 1 + 2 * self.cubic

    @property
    def nodes(self) -> int:
        return self.side**2

    @property
    def offsets(self) -> Array:
        """Pixels from the star to each node, along one axis."""
        return (np.arange(self.side) - (self.side - 1) / 2) / self.oversampling

    @property
    def _reach(self) -> int:
        return self.oversampling + 1 + 2 * self.cubic

    def _axis_weights(self, position: Array) -> Array:
        phase = (0.5 - (position - nearest_pixel(position))) * self.oversampling + self.cubic
        distance = np.abs(phase[:, None] - np.arange(self._reach))
        if not self.cubic:
            return np.maximum(1 - distance, 0)
        outer, inner = np.maximum(2 - distance, 0), np.maximum(1 - distance, 0)
        return (outer * outer * outer - 4 * inner * inner * inner) / 6

    def phase_weights(self, x: Array, y: Array) -> Array:
        """(stars, phases): the weights of the nodes in `node_table`."""
        weights = self._axis_weights(y)[:, :, None] * self._axis_weights(x)[:, None, :]
        return weights.reshape(len(x), self._reach**2)

    def node_table(self) -> Array:
        """(phases, stamp pixels): the node behind each pixel of a stamp, for each phase weight."""
        along = np.arange(self._reach)[:, None] + self.oversampling * np.arange(self.size)
        table = along[:, None, :, None] * self.side + along[None, :, None, :]
        return table.reshape(self._reach**2, self.size**2)

    def stamps(self, values: Array, x: Array, y: Array) -> Array:
        """(..., stars, size * size): unit stars around their nearest pixels, from (..., nodes) values."""
        return self.phase_weights(x, y) @ values[..., self.node_table()]

    def pixels(self, shape: tuple[int, int], x: Array, y: Array) -> Array:
        """Where `stamps` lie on an image; -1 off it."""
        return box_pixels(shape, x, y, (self.size, self.size))

    def node_response(self, kernels: Array, x: Array, y: Array) -> Array:
        """(stars, nodes): multiply by node values to get each star's kernel applied to its own stamp."""
        response = np.zeros((len(x), self.nodes))
        for weights, nodes in zip(self.phase_weights(x, y).T, self.node_table(), strict=True):
            response[:, nodes] += weights[:, None] * kernels
        return response

    def _density(self, shape: tuple[int, int], margin: int, x: Array, y: Array, flux: Array) -> Array:
        """(phases, rows, columns) float32: each star's `phase_weights` at its pixel, on a widened image."""
        rows, columns = nearest_pixel(y) + margin, nearest_pixel(x) + margin
        height, width = shape[0] + 2 * margin, shape[1] + 2 * margin
        near = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
        cells = (rows * width + columns)[near]
        along_y, along_x = self._axis_weights(y[near]).T * flux[near], self._axis_weights(x[near]).T.copy()
        density = [
            np.bincount(cells, first * second, height * width) for first in along_y for second in along_x
        ]
        return np.array(density, np.float32).reshape(-1, height, width)

    def design(
        self, shape: tuple[int, int], x: Array, y: Array, flux: Array, pixels: Array | None = None
    ) -> Array:
        """(nodes, pixels) float32: the image that each node gives, summed over the stars."""
        step, margin = self.oversampling, self.size // 2 + self._reach
        density = self._density(shape, margin, x, y, flux)
        width = density.shape[2]

        # Along an axis, node = step * pixel + phase. Away from the rim, nodes differ only by a shift.
        phases = [
            tuple(p for p in range(node % step, self._reach, step) if 0 <= node - p < step * self.size)
            for node in range(self.side)
        ]

        def summed(images: Array, stride: int) -> dict[tuple[int, ...], Array]:
            shifted = [np.roll(image, -(phase // step) * stride, -1) for phase, image in enumerate(images)]
            return {kind: sum((shifted[p] for p in kind), np.zeros_like(images[0])) for kind in set(phases)}

        by_rows = summed(density.reshape(self._reach, self._reach, -1), width)
        sums = {kind: summed(images, 1) for kind, images in by_rows.items()}
        row, column = np.divmod(np.arange(shape[0] * shape[1]) if pixels is None else pixels, shape[1])
        cells, corners = row * width + column, margin + self.size // 2 - np.arange(self.side) // step
        design = np.empty((self.side, self.side, len(cells)), np.float32)
        for i, top in enumerate(corners):
            for j, left in enumerate(corners):
                sums[phases[i]][phases[j]][top * width + left :].take(cells, out=design[i, j], mode="clip")
        return design.reshape(self.nodes, -1)

    def render(self, values: Array, shape: tuple[int, int], x: Array, y: Array, flux: Array) -> Array:
        """(..., pixels) float32: `values @ design`, as a convolution that needs no such matrix."""
        size, (rows, columns) = self.size, shape
        stamps = values.reshape(-1, self.nodes)[:, self.node_table()].astype(np.float32)
        stamps = stamps.reshape(len(stamps), -1, size, size)[..., ::-1].swapaxes(1, 2)
        stamps = stamps.reshape(len(stamps) * size, -1)
        shifted = sliding_window_view(self._density(shape, size // 2, x, y, flux), columns, axis=2)
        images = np.zeros((len(stamps) // size, rows + 2 * (size - 1), columns), np.float32)
        for top in range(0, shifted.shape[1], BAND):
            band = shifted[:, top : top + BAND].swapaxes(1, 2).reshape(stamps.shape[1], -1)
            lines = (stamps @ band).reshape(len(images), size, -1, columns)
            for line in range(size):
                images[:, top + line : top + line + lines.shape[2]] += lines[:, line]
        return images[:, size - 1 : size - 1 + rows].reshape(*values.shape[:-1], -1)

    def keeping_flux(self, changes: Array, epsf: Array) -> Array:
        """(..., nodes) `changes` of `epsf`, less whatever would change a star's sum at any sub-pixel phase.

        Nodes a whole pixel apart always enter a stamp with one weight, so each such family must sum to zero.
        """
        along = np.arange(self.side) % self.oversampling
        family = (along[:, None] * self.oversampling + along).ravel()
        members = family == np.arange(self.oversampling**2)[:, None]
        return changes - (changes @ members.T / (members @ epsf))[..., family] * epsf

    def bends(self, epsf: Array) -> Array:
        """(terms, nodes): smooth changes of the ePSF's shape, beyond shifts and blurs, that keep its flux."""
        x, y = 2 * np.tanh(self.offsets / 2)[None, :], 2 * np.tanh(self.offsets / 2)[:, None]
        factors = [x**i * y**j for i in range(BEND_DEGREE + 1) for j in range(BEND_DEGREE + 1 - i) if i + j]
        return self.keeping_flux(np.array([self.from_samples(self.sampled(epsf) * f) for f in factors]), epsf)

    def total(self, values: Array) -> Array:
        """The flux of a unit star, averaged over its sub-pixel phase."""
        phases = (np.arange(8) + 0.5) / 8
        x, y = (axis.ravel() for axis in np.meshgrid(phases, phases))
        return values @ self.node_response(np.ones((len(x), self.size**2)), x, y).mean(axis=0)

    def sampled(self, values: Array) -> Array:
        """(side, side): the ePSF itself at the nodes."""
        image = values.reshape(self.side, self.side)
        return _filter(image, _SPLINE, _SPLINE) if self.cubic else image

    def from_samples(self, image: Array) -> Array:
        """The node values that interpolate `image`."""
        return (ndimage.spline_filter(image, mode="mirror") if self.cubic else image).ravel()

    def shape_changes(self, values: Array) -> Array:
        """(8, nodes): how a cubic ePSF changes, at constant flux, with pointing, jitter and focus.

        The terms are shifts along x and y, blurs (xx, yy, xy) and stretches (xx, yy, xy).
        """
        nodes = values.reshape(self.side, self.side)
        slope = np.array([-0.5, 0, 0.5]) * self.oversampling
        curve = np.array([1.0, -2, 1]) * self.oversampling**2
        psf = self.sampled(values)
        along_x, along_y = _filter(nodes, _SPLINE, slope), _filter(nodes, slope, _SPLINE)
        x, y = self.offsets[None, :], self.offsets[:, None]
        changes = [
            -along_x,
            -along_y,
            _filter(nodes, _SPLINE, curve),
            _filter(nodes, curve, _SPLINE),
            _filter(nodes, slope, slope),
            -psf - x * along_x,
            -psf - y * along_y,
            -x * along_y - y * along_x,
        ]
        return np.array([self.from_samples(change) for change in changes])


_SPLINE = np.array([1, 4, 1]) / 6


def _filter(image: Array, along_y: Array, along_x: Array) -> Array:
    image = ndimage.correlate1d(image, along_y, axis=0, mode="mirror")
    return ndimage.correlate1d(image, along_x, axis=1, mode="mirror")


def stamp_matrix(stamps: Array, pixels: Array, pixel_count: int) -> sparse.csr_array:
    """(stars, pixels): each stamp at its place on the image."""
    keep = (pixels >= 0) & (stamps != 0)
    starts, indices = np.r_[0, np.cumsum(keep.sum(axis=1))].astype(np.int32), pixels[keep].astype(np.int32)
    return sparse.csr_array((stamps[keep], indices, starts), shape=(len(stamps), pixel_count))


def add_stamps(stamps: Array, pixels: Array, pixel_count: int) -> Array:
    """The flat image of all stamps together."""
    return np.bincount(pixels.ravel() + 1, stamps.ravel(), pixel_count + 1)[1:]
