"""What both methods start from: a stack of frames and the stars on it."""

import mmap
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import spatial

from ..types import Array

BLOCK_VALUES = 3_000_000  # pixel values in memory at once, so that memory does not grow with the sector


@dataclass(frozen=True)
class Frames:
    """Chosen rows of a (time, row, column) cube, which may be a memory map, read in e-/s with the sky."""

    cube: Array
    rows: Array
    subtracted_sky: Array | None = None

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def shape(self) -> tuple[int, int]:
        return self.cube.shape[1], self.cube.shape[2]

    def read(self, frames: Array, pixels: Array | None = None) -> Array:
        """Float32 (frames, pixels), with flat pixel indices. Missing values are NaN."""
        values = self._gather(self.cube, frames, pixels)
        if self.subtracted_sky is not None:
            values += self._gather(self.subtracted_sky, frames, pixels)
        _release_pages(self.cube)
        # Lost data arrive as exact zeros, which a pixel that sees the sky never gives.
        values[(values == 0) | np.isinf(values)] = np.nan
        return values

    def _gather(self, cube: Array, frames: Array, pixels: Array | None) -> Array:
        rows = self.rows[frames]
        if pixels is None:
            return cube[rows].reshape(len(rows), -1).astype(np.float32, copy=False)
        y, x = np.divmod(pixels, self.shape[1])
        top, left = y.min(), x.min()
        box = cube[rows, top : y.max() + 1, left : x.max() + 1]
        within = (y - top) * box.shape[2] + x - left
        values = box.reshape(len(rows), -1).astype(np.float32, copy=False)
        return values if np.array_equal(within, np.arange(values.shape[1])) else values[:, within]


def _release_pages(cube: Array) -> None:
    """Give back the pages of a read-only memory map. A writable one may hold edits, which this would undo.

    The system can reclaim them anyway, but Dask and batch systems count them against a worker's memory.
    """
    mapped: Any = cube
    while isinstance(mapped, np.ndarray):
        mapped = mapped.base
    if isinstance(mapped, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED") and memoryview(mapped).readonly:
        mapped.madvise(mmap.MADV_DONTNEED)


def blocks(indices: Array, values_each: int) -> Iterator[Array]:
    """Split `indices` into runs of about `BLOCK_VALUES` values."""
    count = -(-len(indices) * values_each // BLOCK_VALUES)
    if len(indices):
        yield from np.array_split(indices, min(max(count, 1), len(indices)))


@dataclass(frozen=True)
class Field:
    """One cutout of one sector, as arrays."""

    frames: Frames
    time: Array
    """Days."""
    quality: Array
    """The mission's flags."""
    integration: float
    """Seconds of light in a frame."""
    x: Array
    y: Array
    flux: Array
    """Each star's flux by the catalogue, in e-/s; zero where it is unknown."""
    colour: Array
    """BP - RP; NaN where it is unknown."""
    origin: tuple[int, int] | None = None
    """The 1-based FFI column and row of pixel [0, 0]."""
    straps: Array | None = None
    """Each column's excess sky as calibrated on whole frames, if it has been."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.frames.shape

    @property
    def pixel_count(self) -> int:
        return self.shape[0] * self.shape[1]

    @cached_property
    def tree(self) -> spatial.KDTree:
        """Of the stars' places."""
        return spatial.KDTree(np.column_stack([self.x, self.y]), balanced_tree=False)


def nearest_pixel(position: Array) -> Array:
    return np.floor(np.asarray(position) + 0.5).astype(int)


def box_pixels(shape: tuple[int, int], x: Array, y: Array, size: tuple[int, int]) -> Array:
    """Flat indices (..., rows * columns) of odd boxes around positions; -1 off the image."""
    rows = nearest_pixel(y)[..., None, None] + (np.arange(size[0]) - size[0] // 2)[:, None]
    columns = nearest_pixel(x)[..., None, None] + np.arange(size[1]) - size[1] // 2
    off = -shape[0] * shape[1]
    rows = np.where((rows >= 0) & (rows < shape[0]), rows * shape[1], off)
    pixels = rows + np.where((columns >= 0) & (columns < shape[1]), columns, off)
    return np.maximum(pixels, -1, out=pixels).reshape(*np.shape(x), size[0] * size[1])


def central_pixel(shape: tuple[int, int], x: Array, y: Array) -> Array:
    """Flat index of the image's pixel nearest to each position."""
    row, column = np.clip(nearest_pixel(y), 0, shape[0] - 1), np.clip(nearest_pixel(x), 0, shape[1] - 1)
    return row * shape[1] + column


def at_pixels(image: Array, pixels: Array, outside: float = 0) -> Array:
    """Values of a flat image at the indices of `box_pixels`."""
    return np.where(pixels >= 0, image[pixels], np.asarray(outside, image.dtype))
