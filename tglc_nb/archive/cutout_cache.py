"""Cutouts in the cache. A file's name holds its sector, centre and shape, and the service that cut it."""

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
    distances = {}
    for service in SERVICES:
        for path in (cache.root() / "cutouts").glob(_name(service, sector, "[0-9]*_*[0-9]", shape)):
            try:
                its_ra, its_dec = map(float, path.name.split("_")[1:3])
            except ValueError:
                continue
            distances[path] = float(separation(its_ra, its_dec, ra, dec))
    return sorted((path for path in distances if distances[path] <= SAME_CENTRE), key=distances.__getitem__)


def _name(service: str, sector: int, centre: str, shape: Shape) -> str:
    server = cache.digest(settings.address(service))[:8]
    return f"tess-s{sector:04}_{centre}_{shape[1]}x{shape[0]}_{server}.fits"
