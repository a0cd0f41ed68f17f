"""From a target's name to cutouts and light curves. The network's libraries load on the first call."""

import os
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np
from astropy.table import Table

from .errors import InputError, NotObservedError, TGLCError, TGLCWarning
from .instrument import cadence_of_sector
from .io.catalog import read_catalog

if TYPE_CHECKING:
    from lightkurve import LightCurveCollection

    from .archive.plan import Plan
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


def cutout_from_target(
    cls: "type[TGLCCutout]",
    target: object,
    sector: int | None = None,
    size: Size = DEFAULT_SIZE,
    *,
    catalog: Catalog = None,
    **options: Any,
) -> "TGLCCutout":
    """One sector's cutout around a target; without `sector`, the first that observed it."""
    from .archive.plan import cutout_shape, make_plan, name_sectors

    if isinstance(sector, Iterable) and not isinstance(sector, str):
        raise InputError("A cutout holds one sector. Give one, or use tglc_nb.lightcurves(target, sectors).")
    shape = cutout_shape(size)
    stars = None if catalog is None else read_catalog(catalog)
    plan = make_plan(target, sector)
    first, *others = plan.sectors
    if others:
        _warn(
            f"{plan.target.label} was observed in {name_sectors(plan.sectors)}. "
            f"This is sector {first}; choose another with sector=."
        )
    download = plan.start_download(first, shape)
    try:
        stars = plan.stars(shape) if stars is None else stars
        return _open(cls, download.result(), stars, plan, first, options)
    finally:
        download.cancel()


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

    shape = cutout_shape(size)
    stars = None if catalog is None else read_catalog(catalog)
    plan = make_plan(target, sectors)
    order = list(plan.sectors)
    total = sum(download_bytes(sector, shape) for sector in order)
    if sectors is None and total > LARGE_DOWNLOAD:
        _warn(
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
                    results.append(work(_open(TGLCCutout, path, stars, plan, sector, options)))
            except SECTOR_FAILURES as error:
                if not results and any(str(error) == str(earlier) for earlier in failures.values()):
                    raise  # the fault is in the request, and would cost every sector's download
                failures[sector] = error.with_traceback(None)  # which would keep the pixels alive
    finally:
        upcoming.cancel()
    _report(failures, bool(results))
    return results, list(failures)


def published_lightcurves(target: object, sectors: Sectors = None) -> "LightCurveCollection":
    """The light curves of a star that Han & Brandt published at MAST, one a sector."""
    from lightkurve import LightCurveCollection

    from .archive.plan import make_plan, name_sectors
    from .archive.published import fetch_published
    from .lightcurve import TGLCLightCurve

    plan = make_plan(target, sectors)
    label, gaia_id = plan.target.label, plan.target.gaia_id
    way_out = f"tglc_nb.lightcurves({label!r}) makes light curves from the pixels."
    if not gaia_id:
        raise NotObservedError(f"{label} is not in Gaia DR3, so it has no published light curve. {way_out}")
    curves, absent = [], []
    failures: dict[int, Exception] = {}
    for sector, ccds in plan.sectors.items():
        try:
            path = fetch_published(gaia_id, ccds, recheck=sectors is not None)
            if path is None:
                absent.append(sector)
                continue
            curves.append(TGLCLightCurve.read(path))
            curves[-1].meta.update(plan.target.meta)
        except TGLCError as error:
            failures[sector] = error
    _report(failures, bool(curves))
    if absent:
        message = f"MAST has no published TGLC light curve of {label} in {name_sectors(absent)}. {way_out}"
        if not curves:
            raise NotObservedError(message)
        _warn(message)
    return LightCurveCollection(curves)


def _open(
    cls: "type[TGLCCutout]", path: Path, stars: Table, plan: "Plan", sector: int, options: dict[str, Any]
) -> "TGLCCutout":
    from .archive.tesscut import year_of_sector

    target = plan.target
    if target.gaia_id or (target.tic_id and target.tic_id in stars["tic_id"]):
        return cls.read(path, stars, target=target, **options)
    ra, dec = target.position_at(year_of_sector(sector))
    _warn(
        f"Gaia DR3 has no star at {target.label}, so it is added to the cutout as a source of its own, as "
        "with_source does. Its changes in flux are measured; its zero point is not tied to Gaia."
    )
    cutout = cls.read(path, stars, **options).with_source(
        target.label, ra=ra, dec=dec, tess_mag=target.tess_mag
    )
    cutout._target = target  # found by its name, and brings the TIC's cards
    return cutout


def _report(failures: dict[int, Exception], any_worked: bool) -> None:
    """Warn of each lost sector, or raise if nothing is left."""
    for sector, error in list(failures.items())[0 if any_worked else 1 :]:
        _warn(f"Sector {sector} is left out. {error}")
    if failures and not any_worked:
        raise next(iter(failures.values()))


def _warn(message: str) -> None:
    warnings.warn(message, TGLCWarning, stacklevel=3)
