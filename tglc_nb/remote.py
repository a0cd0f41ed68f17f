"""From a target's name to cutouts and light curves. The network's libraries load on the first call."""

import os
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np
from astropy.table import Table

from .errors import TGLCError, report_failures, warn
from .instrument import cadence_of_sector
from .io.catalog import read_catalog

if TYPE_CHECKING:
    from lightkurve import LightCurveCollection

    from .cutout import TGLCCutout

__all__ = ["cache_size", "clear_cache", "lightcurves", "list_sectors"]

Result = TypeVar("Result")
Sectors = int | Iterable[int] | None
Size = int | tuple[int, int]
Catalog: TypeAlias = str | os.PathLike[str] | Table | None
DEFAULT_SIZE = 90  # pixels
LARGE_DOWNLOAD = 20e9  # bytes from which a request for every sector is pointed out
SECTOR_FAILURES = (TGLCError, MemoryError, np.linalg.LinAlgError)


def lightcurves(
    target: object,
    sectors: Sectors = None,
    *,
    size: Size = DEFAULT_SIZE,
    method: str | None = None,
    prior: float | None = None,
    quality_bitmask: str | int = "default",
) -> "LightCurveCollection":
    """A target's light curve in every sector, from TESScut's pixels and Gaia's stars.

    Downloads are cached. A sector that fails is left out with a warning.

    Parameters
    ----------
    target : str, int or SkyCoord
        A name ("TOI 519"), a TIC or Gaia id, or coordinates.
    sectors : int or list of int, optional
        By default, all that observed the target; see `list_sectors`.
    size : int or (rows, columns)
        The cutout in pixels. Smaller ones download sooner, and have fewer stars to define the PSF.
        From 10,000 pixels, which TESScut refuses, they are read from the sector's cube.
    method, prior
        As in `TGLCCutout.extract`.
    quality_bitmask : str or int
        As in `TGLCCutout.read`.

    Returns
    -------
    lightkurve.LightCurveCollection
        One `TGLCLightCurve` a sector, in order. ``.stitch()`` joins them.

    Raises
    ------
    UnknownTargetError, NotObservedError, ServiceError
        The name is not known; TESS did not observe it, or not in a sector asked for; a service is down.
    """
    from lightkurve import LightCurveCollection

    from .cutout.fit import checked_method

    if method is not None:
        checked_method(method)  # before any download
    curves, _ = each_sector(
        target,
        sectors,
        size,
        lambda cutout: cutout.extract(method=method, prior=prior),
        quality_bitmask=quality_bitmask,
    )
    return LightCurveCollection(curves)


def list_sectors(target: object, *, size: Size = DEFAULT_SIZE) -> Table:
    """The sectors that observed a target.

    Returns
    -------
    astropy.table.Table
        ``sector``, ``camera``, ``ccd``, ``cadence`` (s), and ``download`` (MB), which is an
        estimate for a cutout of `size` pixels.
    """
    from .archive.plan import cutout_shape, download_bytes, make_plan

    shape = cutout_shape(size)
    plan = make_plan(target)
    rows = [
        (sector, ccds[0].camera, ccds[0].ccd, cadence_of_sector(sector), download_bytes(sector, shape) / 1e6)
        for sector, ccds in plan.sectors.items()
    ]
    names = ("sector", "camera", "ccd", "cadence", "download")
    table = Table(rows=rows, names=names, units={"cadence": "s", "download": "MB"}, meta=plan.target.meta)
    table["cadence"].format = table["download"].format = ".0f"
    return table


def cache_size() -> int:
    """Bytes in the download cache. The environment variable TGLC_NB_CACHE moves it."""
    from .archive import cache

    return cache.size()


def clear_cache() -> int:
    """Empty the download cache, and return the bytes freed. Downloads under way are left alone."""
    from .archive import cache

    return cache.clear()


def each_sector(
    target: object,
    sectors: Sectors,
    size: Size,
    work: "Callable[[TGLCCutout], Result]",
    *,
    catalog: Catalog = None,
    **options: Any,
) -> tuple[list[Result], list[int]]:
    """The results of `work` on each sector's cutout, and the sectors that failed.

    One cutout is open at a time, and the next one downloads meanwhile.
    """
    from .archive.plan import cutout_shape, download_bytes, make_plan
    from .cutout import TGLCCutout
    from .cutout.download import open_download

    shape = cutout_shape(size)
    stars = None if catalog is None else read_catalog(catalog)
    plan = make_plan(target, sectors)
    order = list(plan.sectors)
    total = sum(download_bytes(sector, shape) for sector in order)
    if sectors is None and total > LARGE_DOWNLOAD:
        warn(
            f"The {len(order)} sectors of {plan.target.label} take about {total / 1e9:.0f} GB in the cache. "
            "To need less, interrupt and choose sectors or a smaller size."
        )
    results: list[Result] = []
    failures: dict[int, Exception] = {}
    upcoming = plan.start_download(order[0], shape)
    try:
        stars = plan.stars(shape) if stars is None else stars
        for sector, following in zip(order, [*order[1:], None], strict=True):
            try:
                try:
                    path = upcoming.result()
                except SECTOR_FAILURES as error:
                    path, failures[sector] = None, error
                if following is not None:
                    upcoming = plan.start_download(following, shape)
                if path is not None:
                    results.append(work(open_download(TGLCCutout, path, stars, plan, sector, options)))
            except SECTOR_FAILURES as error:
                if not results and any(str(error) == str(earlier) for earlier in failures.values()):
                    raise  # the fault is in the request, and would cost every sector's download
                failures[sector] = error.with_traceback(None)  # which would keep the pixels alive
    finally:
        upcoming.cancel()
    report_failures(failures, bool(results))
    return results, list(failures)


def published_lightcurves(target: object, sectors: Sectors = None) -> "LightCurveCollection":
    """The light curves of a star that Han & Brandt published at MAST, one a sector."""
    from .lightcurve import published

    return published.published_lightcurves(target, sectors)
