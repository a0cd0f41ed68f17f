"""Each tile's stars, from the user's catalogue or from Gaia. Workers need no network for them."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import erfa
import numpy as np
from astropy.table import Table

from ..cutout.stars import OUTER_MARGIN
from ..errors import FieldMismatchError, ServiceError, TGLCError
from ..io.catalog import positions_at
from ..io.frames import FrameSet
from ..io.timing import julian_year
from .tiling import Tile

BLOCK_PIXELS = 450  # along the side of one query's tiles, which keeps it within 2 degrees of its middle
SPARE = 1.02  # on a circle's radius, so that it holds every star that a cutout considers
LARGEST_MOTION = 0.05  # degrees between Gaia's epoch and TESS's, for Barnard's star
MOST_FAILURES = 3  # tiles in a row, after which Gaia is taken to be down


def circle(frames: FrameSet, tiles: Sequence[Tile]) -> tuple[float, float, float]:
    """The centre and radius, in degrees, of the sky whose stars light `tiles`."""
    x = [
        edge - 0.5
        for t in tiles
        for edge in (t.box.left - OUTER_MARGIN, t.box.left + t.box.width + OUTER_MARGIN)
    ]
    y = [
        edge - 0.5
        for t in tiles
        for edge in (t.box.bottom - OUTER_MARGIN, t.box.bottom + t.box.height + OUTER_MARGIN)
    ]
    corners = [(column, row) for column in (min(x), max(x)) for row in (min(y), max(y))]
    ra, dec = np.radians(frames.wcs().all_pix2world([np.mean(corners, axis=0), *corners], 0)).T
    radius = SPARE * erfa.seps(ra[0], dec[0], ra, dec).max()
    return tuple(np.degrees([ra[0], dec[0], radius]).tolist())


class _Placed:
    """A catalogue at one sector's epoch."""

    def __init__(self, catalog: Table, frames: FrameSet) -> None:
        self.catalog, self.frames = catalog, frames
        epoch = julian_year(float(np.nanmedian(frames.time)))
        self.directions = erfa.s2c(*np.radians(positions_at(catalog, epoch)))

    def around(self, tile: Tile) -> Table | TGLCError:
        ra, dec, radius = circle(self.frames, [tile])
        near = self.directions @ erfa.s2c(*np.radians([ra, dec])) > np.cos(np.radians(radius))
        if near.any():
            return self.catalog[near]
        return FieldMismatchError(
            f"The catalogue has no star within {radius:.2f} degrees of ({ra:.4f}, {dec:.4f}). Give one that "
            "covers the CCD, or none to ask Gaia."
        )


class Catalogs:
    def __init__(self, catalog: Table | None) -> None:
        self._catalog = catalog
        self._failures: list[TGLCError] = []

    def of_tiles(self, frames: FrameSet, tiles: list[Tile]) -> Iterator[tuple[Tile, Table | TGLCError]]:
        """Each tile with its stars, or with the reason that there are none."""
        if self._catalog is not None:
            placed = _Placed(self._catalog, frames)
            yield from ((tile, placed.around(tile)) for tile in tiles)
            return
        side = max(BLOCK_PIXELS // max(tiles[0].box.width, tiles[0].box.height), 1)

        def block_of(tile: Tile) -> tuple[int, int]:
            return tile.y // side, tile.x // side

        for _, members in groupby(sorted(tiles, key=block_of), block_of):
            block = list(members)
            together = self._ask(frames, block) if len(block) > 1 else None
            for tile in block:  # a crowded block may exceed a server's row limit where its tiles do not
                stars = together if isinstance(together, _Placed) else self._ask(frames, [tile])
                yield tile, stars.around(tile) if isinstance(stars, _Placed) else stars

    def _ask(self, frames: FrameSet, tiles: list[Tile]) -> _Placed | TGLCError:
        from ..archive.gaia import query_gaia

        if len(self._failures) >= MOST_FAILURES:
            return self._failures[-1]
        ra, dec, radius = circle(frames, tiles)
        try:
            stars = query_gaia(ra, dec, radius + LARGEST_MOTION)
        except TGLCError as error:
            if len(tiles) == 1 and isinstance(error, ServiceError):
                self._failures.append(error)
            return error
        self._failures.clear()
        return _Placed(stars, frames)
