"""Cutting a CCD into overlapping tiles, and giving each star to one of them."""

import math
from dataclasses import dataclass

import numpy as np

from ..io.frames import Box
from ..types import Array

TILE_SIZE = 150  # pixels; Han & Brandt 2023, section 7
OVERLAP = 14  # pixels; the most that 15 tiles can share across 2048, and it leaves a whole ePSF on each


@dataclass(frozen=True)
class Tile:
    x: int
    y: int
    """Its place among the tiles, from 0."""
    box: Box
    x_range: tuple[float, float]
    y_range: tuple[float, float]
    """The 0-based positions on the image that lie deeper in this tile than in any other."""

    @property
    def name(self) -> str:
        return tile_name(self.x, self.y)

    def owns(self, x: Array, y: Array) -> Array:
        return (self.x_range[0] <= x) & (x < self.x_range[1]) & (self.y_range[0] <= y) & (y < self.y_range[1])


def tile_name(x: int, y: int) -> str:
    return f"x{x:02}-y{y:02}"


def cut_tiles(area: Box, size: int, overlap: int) -> list[Tile]:
    """The fewest tiles that cover `area` with at least `overlap` pixels shared, evenly spaced."""
    width, height = min(size, area.width), min(size, area.height)
    return [
        Tile(x, y, Box(left, bottom, width, height), x_range, y_range)
        for y, (bottom, y_range) in enumerate(_along(area.bottom, area.height, height, overlap))
        for x, (left, x_range) in enumerate(_along(area.left, area.width, width, overlap))
    ]


def _along(first: int, length: int, size: int, overlap: int) -> list[tuple[int, tuple[float, float]]]:
    count = 1 if length == size else math.ceil((length - overlap) / (size - overlap))
    starts = np.linspace(first, first + length - size, count).round().astype(int)
    seams = (np.r_[first, (starts[1:] + starts[:-1] + size) / 2, first + length] - 0.5).tolist()
    return [(int(start), (seams[i], seams[i + 1])) for i, start in enumerate(starts)]
