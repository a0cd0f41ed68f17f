"""What to download for a target: which sectors, how many pixels, from where, and which stars."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

from astropy.table import Table

from ..errors import InputError, NotObservedError, ServiceError, warn
from ..instrument import PIXEL_SCALE
from ..targets.spelling import Target
from . import cache, cubes, gaia, sizes, tesscut
from .background import Download, Transfer
from .cutout_cache import Shape, cached_cutouts
from .resolve import resolve
from .sectors import Visit, predicted_visits, year_of_sector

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
    _failed: set[PixelSource] = field(default_factory=set, compare=False)  # these are asked last

    def centre(self, sector: int) -> tuple[float, float]:
        """Where the target was in a sector."""
        return self.target.position_at(year_of_sector(sector))

    def is_cached(self, sector: int, shape: Shape) -> bool:
        return bool(cached_cutouts(sector, *self.centre(sector), shape))

    def start_download(self, sector: int, shape: Shape) -> Download:
        """Begin to fetch one sector's pixels."""
        label, expected = f"Sector {sector}", download_bytes(sector, shape)
        return Download(label, expected, lambda transfer: self._fetch(sector, shape, transfer))

    def stars(self, shape: Shape) -> Table:
        """Gaia's stars for a cutout of this shape, whatever its sector and orientation."""
        radius = (math.hypot(*shape) / 2 + MARGIN_PIXELS) * PIXEL_SCALE * SCALE_MARGIN / 3600
        return gaia.query_gaia(*self.target.position_at(MIDDLE_YEAR), radius)

    def default_shapes(self, method: str, stars: Table | None = None) -> dict[int, Shape]:
        """For each sector, the smallest cutout that serves `method`; or a full one, if only that is cached.

        Without `stars`, Gaia is asked whether a bright star is near.
        """
        side, full = sizes.SMALLEST_SIDE[method], (sizes.FULL_SIDE, sizes.FULL_SIDE)
        stars = self.stars((side, side)) if stars is None else stars
        side = sizes.default_side(method, self.target, stars, MIDDLE_YEAR)
        small = side, side
        return {
            sector: full if self.is_cached(sector, full) and not self.is_cached(sector, small) else small
            for sector in self.sectors
        }

    def _fetch(self, sector: int, shape: Shape, transfer: Transfer) -> Path:
        ra, dec = self.centre(sector)
        for path in cached_cutouts(sector, ra, dec, shape):
            if cache.Entry("cutouts", path.name).is_sound():
                return path
        reasons = []
        for source in sorted(pixel_sources(shape), key=self._failed.__contains__):
            try:
                path = source(ra, dec, self.sectors[sector], shape, transfer)
            except ServiceError as error:
                reasons.append(str(error))
                self._failed.add(source)
            else:
                self._failed.discard(source)
                return path
        raise ServiceError(" The other way to the pixels failed too. ".join(reasons))


def make_plan(target: object, sectors: object = None, stars: Table | None = None) -> Plan:
    """Resolve the target, with the user's `stars`, and check that the sectors (by default all) saw it."""
    wanted = sector_numbers(sectors)
    found = resolve(target, stars)
    observed: dict[int, list[Visit]] = {}
    for visit in visits_of(found, wanted):
        observed.setdefault(visit.sector, []).append(visit)
    missing = [sector for sector in wanted or () if sector not in observed]
    if missing:
        raise NotObservedError(
            f"TESS did not observe {found.label} in {name_sectors(missing)}. "
            f"It was observed in {name_sectors(observed)}."
        )
    return Plan(found, {sector: observed[sector] for sector in wanted or observed})


def visits_of(target: Target, wanted: list[int] | None = None) -> list[Visit]:
    """The CCDs that saw a target. They are predicted if TESScut is down."""
    ra, dec = target.position_at(MIDDLE_YEAR)
    try:
        return tesscut.visits(ra, dec, target.label, wanted)
    except ServiceError as error:
        predicted = predicted_visits(ra, dec)
        if not predicted or not set(wanted or ()) <= {visit.sector for visit in predicted}:
            raise
        warn(f"The sectors are predicted from the mission's pointings, so some may have no data. {error}")
        return predicted


def pixel_sources(shape: Shape) -> list[PixelSource]:
    """The services that deliver cutouts of this shape. This is the one place that limits their size."""
    if shape[0] * shape[1] <= tesscut.MAX_PIXELS:
        return [tesscut.fetch_cutout, cubes.fetch_cube_cutout]
    if max(shape) > MAX_CUBE_SIDE:
        raise InputError(
            f"A cutout of {shape[0]} x {shape[1]} pixels is too large for one PSF. Use size={MAX_CUBE_SIDE} "
            "or less, or `tglc-nb survey` for a whole CCD."
        )
    return [cubes.fetch_cube_cutout]


def download_bytes(sector: int, shape: Shape) -> int:
    """Roughly what a cutout takes, from the service that is asked first."""
    from_tesscut = tesscut.download_bytes(sector, shape)
    if tesscut.fetch_cutout in pixel_sources(shape):
        return from_tesscut
    return from_tesscut * cubes.CUBE_PIXEL_BYTES // tesscut.BYTES_PER_PIXEL


def describe_downloads(plan: Plan, shapes: dict[int, Shape]) -> str:
    """What is still to be fetched, in a sentence; empty if all is cached.

    It gives no time, as TESScut's speed varies sixfold: the download's bar has that, from its own rate.
    """
    missing = {sector: shape for sector, shape in shapes.items() if not plan.is_cached(sector, shape)}
    if not missing:
        return ""
    total = sum(download_bytes(sector, shape) for sector, shape in missing.items())
    rows, columns = next(iter(missing.values()))
    return (
        f"{plan.target.label}: downloading {rows} x {columns} pixels of {name_sectors(missing)}, "
        f"about {name_bytes(total)} in all."
    )


def cutout_shape(size: Any) -> Shape:
    """Rows and columns from one number or two. A size that cannot be served is refused at once."""
    sides = list(size) if _is_several(size) else [size, size]
    if len(sides) != 2 or not all(_is_whole(side) and side >= MIN_SIDE for side in sides):
        raise InputError(
            f"size must be a whole number of pixels, at least {MIN_SIDE}, or (rows, columns), not {size!r}."
        )
    shape = int(sides[0]), int(sides[1])
    pixel_sources(shape)
    return shape


def name_sectors(sectors: Iterable[int]) -> str:
    numbers = [str(sector) for sector in sectors]
    return f"sector{'s' if len(numbers) > 1 else ''} {', '.join(numbers)}"


def name_bytes(total: float) -> str:
    return f"{total / 1e9:,.1f} GB" if total >= 1e9 else f"{math.ceil(total / 1e6)} MB"


def sector_numbers(sectors: Any) -> list[int] | None:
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
