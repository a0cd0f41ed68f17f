"""From a target's name to cutouts and light curves. The network's libraries load on the first call."""

import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from numbers import Real
from operator import methodcaller
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np
from astropy.table import Table

from .errors import InputError, ServiceError, TGLCError, report_failures, warn
from .instrument import cadence_of_sector
from .io.catalog import read_catalog
from .progress import announce

if TYPE_CHECKING:
    from lightkurve import LightCurveCollection

    from .cutout import TGLCCutout

__all__ = ["cache_size", "clear_cache", "lightcurves", "list_sectors", "services_answer"]

Result = TypeVar("Result")
Sectors = int | Iterable[int] | None
Size = int | tuple[int, int] | None
Catalog: TypeAlias = str | os.PathLike[str] | Table | None
LARGE_DOWNLOAD = 20e9  # bytes from which a request for every sector is pointed out
SECTOR_FAILURES = (TGLCError, MemoryError, np.linalg.LinAlgError)


def lightcurves(
    target: object,
    sectors: Sectors = None,
    *,
    size: Size = None,
    method: str | None = None,
    prior: float | None = None,
    quality_bitmask: str | int = "default",
) -> "LightCurveCollection":
    """A target's light curve in every sector, from TESScut's pixels and Gaia's stars.

    The size of the download is stated before it starts, and downloads are cached. A sector that fails is
    left out with a warning.

    Parameters
    ----------
    target : str, int or SkyCoord
        A name ("TOI 519"), a TIC or Gaia id, or coordinates.
    sectors : int or list of int, optional
        By default, all that observed the target; see `list_sectors`.
    size : int or (int, int), optional
        The cutout's side in pixels, or its rows and columns. By default, the smallest that costs under 3%
        in scatter, which is larger for ``method="paper"`` and beside a bleeding star.
    method : {"joint", "paper"}, optional
        As in `TGLCCutout.extract`.
    prior : float, optional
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

    Examples
    --------
    >>> import tglc_nb
    >>> curves = tglc_nb.lightcurves("TOI 519", sectors=[7, 8])  # doctest: +SKIP
    >>> lc = curves.stitch()  # doctest: +SKIP
    >>> lc[lc.good].fold(1.2652328, 1493.14235).scatter()  # doctest: +SKIP
    """
    from lightkurve import LightCurveCollection

    from .cutout.extraction import method_and_prior

    method, prior = method_and_prior(method, prior)
    work = methodcaller("extract", method=method, prior=prior)
    curves, _ = each_sector(target, sectors, size, work, method=method, quality_bitmask=quality_bitmask)
    return LightCurveCollection(curves)


def list_sectors(target: object, *, size: Size = None, method: str = "joint") -> Table:
    """The sectors that observed a target, and what each takes to download.

    Parameters
    ----------
    target : str, int or SkyCoord
        A name ("TOI 519"), a TIC or Gaia id, or coordinates.
    size : int or (int, int), optional
        The cutout in pixels. By default, what `lightcurves` chooses for `method`.
    method : {"joint", "paper"}
        Matters only without `size`.

    Returns
    -------
    astropy.table.Table
        ``sector``, ``camera``, ``ccd``, ``cadence`` (s), ``download`` (MB), which is an estimate, and
        ``cached``: whether that has been downloaded already.

    Examples
    --------
    >>> import tglc_nb
    >>> sectors = tglc_nb.list_sectors("TOI 519")  # doctest: +SKIP
    >>> small = sectors["sector"][sectors["download"] < 100]  # doctest: +SKIP
    >>> curves = tglc_nb.lightcurves("TOI 519", small)  # doctest: +SKIP
    """
    from .archive.plan import cutout_shape, download_bytes, make_plan
    from .archive.sizes import SMALLEST_SIDE
    from .cutout.fitting import checked_method

    smallest = cutout_shape(SMALLEST_SIDE[checked_method(method)] if size is None else size)
    plan = make_plan(target)
    shapes = dict.fromkeys(plan.sectors, smallest)
    if size is None:
        with suppress(ServiceError):  # the sectors can be listed without Gaia
            shapes = plan.default_shapes(method)
    megabytes = {sector: download_bytes(sector, shape) / 1e6 for sector, shape in shapes.items()}
    rows = [
        (sector, ccds[0].camera, ccds[0].ccd, cadence_of_sector(sector), megabytes[sector])
        for sector, ccds in plan.sectors.items()
    ]
    names = ("sector", "camera", "ccd", "cadence", "download")
    table = Table(rows=rows, names=names, units={"cadence": "s", "download": "MB"}, meta=plan.target.meta)
    table["cached"] = [plan.is_cached(sector, shapes[sector]) for sector in plan.sectors]
    table["cadence"].format = table["download"].format = ".0f"
    return table


def services_answer(*, seconds: float = 8) -> bool:
    """Whether TESScut, MAST's name resolver, the TESS Input Catalog and a Gaia mirror all answer now.

    Parameters
    ----------
    seconds : float
        The longest that it waits. A refusal ends the wait at once.

    Returns
    -------
    bool
        A download can still fail afterwards, with an error that says why.

    Examples
    --------
    >>> import tglc_nb
    >>> target = "TOI 519" if tglc_nb.services_answer() else None  # doctest: +SKIP
    """
    from .archive.health import all_answer

    if not isinstance(seconds, Real) or not 0 < seconds < np.inf:
        raise InputError(f"seconds must be a positive number, not {seconds!r}.")
    return all_answer(float(seconds))


def cache_size() -> int:
    """The size of the download cache. The environment variable TGLC_NB_CACHE moves the cache.

    Returns
    -------
    int
        Bytes.
    """
    from .archive import cache

    return cache.size()


def clear_cache() -> int:
    """Empty the download cache. Downloads under way are left alone.

    Returns
    -------
    int
        The bytes freed.
    """
    from .archive import cache

    return cache.clear()


def each_sector(
    target: object,
    sectors: Sectors,
    size: Size,
    work: "Callable[[TGLCCutout], Result]",
    *,
    method: str = "joint",
    catalog: Catalog = None,
    **options: Any,
) -> tuple[list[Result], list[int]]:
    """The results of `work` on each sector's cutout, and the sectors that failed.

    One cutout is open at a time, and the next one downloads meanwhile. Without a `size`, it suits `method`.
    """
    from .archive.plan import cutout_shape, describe_downloads, download_bytes, make_plan
    from .cutout import TGLCCutout
    from .cutout.download import open_download

    stars = None if catalog is None else read_catalog(catalog)
    shape = None if size is None else cutout_shape(size)  # refused before any request
    plan = make_plan(target, sectors)
    shapes = plan.default_shapes(method, stars) if shape is None else dict.fromkeys(plan.sectors, shape)
    order = list(plan.sectors)
    announce(describe_downloads(plan, shapes))
    total = sum(download_bytes(sector, shapes[sector]) for sector in order)
    if sectors is None and total > LARGE_DOWNLOAD:
        warn(
            f"The {len(order)} sectors of {plan.target.label} take about {total / 1e9:.0f} GB in the cache. "
            "To need less, interrupt and choose sectors or a smaller size."
        )
    results: list[Result] = []
    failures: dict[int, Exception] = {}
    upcoming = plan.start_download(order[0], shapes[order[0]])
    try:
        stars = plan.stars(max(shapes.values())) if stars is None else stars
        for sector, following in zip(order, [*order[1:], None], strict=True):
            try:
                try:
                    path = upcoming.result()
                except SECTOR_FAILURES as error:
                    path, failures[sector] = None, error
                if following is not None:
                    upcoming = plan.start_download(following, shapes[following])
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
