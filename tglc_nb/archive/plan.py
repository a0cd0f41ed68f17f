"""What to download for a target: which sectors, how many pixels, from where, and which stars."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from astropy.table import Table

from ..errors import InputError, NotObservedError
from ..instrument import PIXEL_SCALE
from ..targets.spelling import Target
from . import cubes, gaia, tesscut
from .background import Download, Transfer
from .resolve import resolve
from .tesscut import Visit

Shape = tuple[int, int]  # rows, columns
PixelSource = Callable[[float, float, list[Visit], Shape, Transfer], Path]
MIN_SIDE = 5  # pixels: an aperture and a ring of sky
MAX_CUBE_SIDE = 400  # pixels: about what one Gaia query covers
MIDDLE_YEAR = 2022.0  # of the mission so far; one position serves for all sectors' look-ups
MARGIN_PIXELS = 12  # beyond a corner: the reach of a star's light, and the motion of any star since 2016
SCALE_MARGIN = 1.02  # the pixel scale varies over a camera


@dataclass(frozen=True)
class Plan:
    """A resolved target, and the CCDs of each sector that is wanted."""

    target: Target
    sectors: dict[int, list[Visit]]

    def start_download(self, sector: int, shape: Shape) -> Download[Path]:
        """Begin to fetch one sector's pixels, centred on where the target was then."""
        ra, dec = self.target.position_at(tesscut.year_of_sector(sector))
        fetch = pixel_source(shape)
        return Download(
            f"Sector {sector}",
            download_bytes(sector, shape),
            lambda transfer: fetch(ra, dec, self.sectors[sector], shape, transfer),
        )

    def stars(self, shape: Shape) -> Table:
        """Gaia's stars for a cutout of this shape, whatever its sector and orientation."""
        radius = (math.hypot(*shape) / 2 + MARGIN_PIXELS) * PIXEL_SCALE * SCALE_MARGIN / 3600
        return gaia.query_gaia(*self.target.position_at(MIDDLE_YEAR), radius)


def make_plan(target: object, sectors: object = None) -> Plan:
    """Resolve the target and check that the sectors, by default all of them, observed it."""
    wanted = _sector_numbers(sectors)
    found = resolve(target)
    observed: dict[int, list[Visit]] = {}
    for visit in tesscut.visits(*found.position_at(MIDDLE_YEAR), found.label, wanted):
        observed.setdefault(visit.sector, []).append(visit)
    missing = [sector for sector in wanted or () if sector not in observed]
    if missing:
        raise NotObservedError(
            f"TESS did not observe {found.label} in {name_sectors(missing)}. "
            f"It was observed in {name_sectors(observed)}."
        )
    return Plan(found, {sector: observed[sector] for sector in wanted or observed})


def pixel_source(shape: Shape) -> PixelSource:
    """The service that delivers cutouts of this shape. This is the one place that limits their size."""
    if shape[0] * shape[1] <= tesscut.MAX_PIXELS:
        return tesscut.fetch_cutout
    if max(shape) > MAX_CUBE_SIDE:
        raise InputError(
            f"A cutout of {shape[0]} x {shape[1]} pixels is too large for one PSF. Use size={MAX_CUBE_SIDE} "
            "or less, or `tglc-nb survey` for a whole CCD."
        )
    return cubes.fetch_cube_cutout


def download_bytes(sector: int, shape: Shape) -> int:
    """Roughly what a cutout takes, from whichever service delivers it."""
    from_tesscut = tesscut.download_bytes(sector, shape)
    if pixel_source(shape) is tesscut.fetch_cutout:
        return from_tesscut
    return from_tesscut * cubes.BYTES_PER_PIXEL // tesscut.BYTES_PER_PIXEL


def cutout_shape(size: Any) -> Shape:
    """Rows and columns from one number or two. A size that cannot be served is refused at once."""
    sides = list(size) if _is_several(size) else [size, size]
    if len(sides) != 2 or not all(_is_whole(side) and side >= MIN_SIDE for side in sides):
        raise InputError(
            f"size must be a whole number of pixels, at least {MIN_SIDE}, or (rows, columns), not {size!r}."
        )
    shape = int(sides[0]), int(sides[1])
    pixel_source(shape)
    return shape


def name_sectors(sectors: Iterable[int]) -> str:
    numbers = [str(sector) for sector in sectors]
    return f"sector{'s' if len(numbers) > 1 else ''} {', '.join(numbers)}"


def _sector_numbers(sectors: Any) -> list[int] | None:
    if sectors is None:
        return None
    listed = list(sectors) if _is_several(sectors) else [sectors]
    listed = [int(item) if isinstance(item, str) and item.strip().isdecimal() else item for item in listed]
    if not listed or not all(_is_whole(item) and item >= 1 for item in listed):
        raise InputError(f"Sectors are whole numbers from 1, such as 7 or [7, 8], not {sectors!r}.")
    return sorted({int(item) for item in listed})


def _is_several(value: Any) -> bool:
    return (
        isinstance(value, Iterable) and not isinstance(value, str | bytes) and getattr(value, "ndim", 1) > 0
    )


def _is_whole(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer()
