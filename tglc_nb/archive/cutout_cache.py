"""Cutouts in the cache. A file's name holds its sector, centre and shape, and the service that cut it."""

from contextlib import suppress
from pathlib import Path

from ..targets.matching import separation
from . import cache, settings

Shape = tuple[int, int]  # rows, columns
SERVICES = ("TESSCUT", "CUBES")
SAME_CENTRE = 2.5  # arcsec: what the fastest star moves in the three months by which a date can be revised


def cutout_entry(service: str, sector: int, ra: float, dec: float, shape: Shape) -> cache.Entry:
    return cache.Entry("cutouts", _name(service, sector, f"{ra:.6f}_{dec:.6f}", shape))


def cached_cutouts(sector: int, ra: float, dec: float, shape: Shape) -> list[Path]:
    """Files of this shape around this position, the nearest first. Their checksums are not yet tested."""
    files = cutouts_of(sector, shape)
    distances = {path: float(separation(*place[:2], ra, dec)) for path, place in files.items()}
    return sorted((path for path in distances if distances[path] <= SAME_CENTRE), key=distances.__getitem__)


def cutouts_of(sector: int, shape: Shape | None = None) -> dict[Path, tuple[float, float, Shape]]:
    """The centre and shape of each file of a sector, or of those of one shape."""
    found = {}
    for service in SERVICES:
        pattern = _name(service, sector, "[0-9]*_*[0-9]", shape or ("*", "*"))
        for path in sorted((cache.root() / "cutouts").glob(pattern)):
            with suppress(ValueError):
                _, ra, dec, size, _ = path.name.split("_")
                columns, rows = map(int, size.split("x"))
                found[path] = float(ra), float(dec), (rows, columns)
    return found


def _name(service: str, sector: int, centre: str, shape: tuple[object, object]) -> str:
    server = cache.digest(settings.address(service))[:8]
    return f"tess-s{sector:04}_{centre}_{shape[1]}x{shape[0]}_{server}.fits"
