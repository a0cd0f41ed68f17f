"""Running a survey: its options, and the order of its steps."""

import hashlib
import math
import os
from collections.abc import Iterable
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table
from lightkurve import TessQualityFlags

from .._version import __version__
from ..cutout.fitting import checked_method
from ..errors import InputError, warn
from ..io.catalog import read_catalog
from .catalogs import Catalogs
from .cluster import Pool, open_pool, refuse_in_starting_worker
from .dataset import Dataset, arrow, locked
from .inputs import CCD, Source, locate, scan
from .reader import Survey, read_straps
from .report import read_report, write_report
from .schedule import Schedule
from .straps import StrapCalibration, combine_straps, measure_straps
from .tiling import OVERLAP, TILE_SIZE, Tile, cut_tiles

SMALLEST_TILE, LARGEST_TILE = 20, 400  # pixels: enough stars for an ePSF; one Gaia query


def run_survey(
    source: Source,
    out: str | os.PathLike[str],
    *,
    catalog: Any = None,
    method: str = "joint",
    max_mag: float = 16,
    cotrend: bool = False,
    find_variables: bool = False,
    scheduler: Any = None,
    workers: int | None = None,
    tile_size: int = TILE_SIZE,
    overlap: int = OVERLAP,
    straps: Iterable[StrapCalibration] | None = None,
    quality_bitmask: str | int = "default",
    scratch: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Survey:
    """Measure every star of whole CCDs, tile by tile as in Han & Brandt (2023).

    Run it again to resume after a kill, or to retry failed tiles. Those and unreadable files are warned of,
    and listed in the result's ``tiles`` and ``skipped_files``.

    Parameters
    ----------
    source : str, path, or list of them
        A folder of calibrated FFIs of any CCDs and sectors, an astrocut cube's path or address, or a list.
    out : str or path
        The dataset's folder.
    catalog : path, Table or DataFrame, optional
        The stars. Without it, Gaia is asked.
    method : {"joint", "paper"}
        As in `TGLCCutout.fit`.
    max_mag : float
        The faintest TESS magnitude that gets a light curve. Fainter stars are still modelled.
    cotrend : bool
        Remove the slow trends that a tile's stars share, and any signal like them; see `TGLCCutout.extract`.
    find_variables : bool
        Search each tile as `TGLCCutout.find_variables` does, and add what is found to the table of stars.
    scheduler : str, Dask cluster or client, optional
        Where to run. Its workers must see `source`, `out` and `scratch`.
    workers : int, optional
        Without a scheduler, the number of local processes: by default one for each core that has 2 GB of
        memory. 0 runs in this process, without Dask.
    tile_size, overlap : int
        A tile's side, and the fewest pixels that neighbours share. ``overlap=2`` gives the paper's tiles.
    straps : list of StrapCalibration, optional
        Calibrations to use for their CCDs, in place of the input's own. Sectors are combined.
    quality_bitmask : str or int
        As in `TGLCCutout.read`.
    scratch : str or path, optional
        Where FFIs are held while they are cut into tiles; by default in `out`.
    progress : bool
        Whether to show a bar.

    Returns
    -------
    Survey

    Examples
    --------
    >>> from tglc_nb.survey import run_survey, write_demo_ffis
    >>> field = write_demo_ffis("ffis", size=20, frames=30)
    >>> survey = run_survey("ffis", "out", catalog=field.catalog, max_mag=13, workers=0)
    >>> survey.tiles["status"].tolist()
    ['done']
    """
    refuse_in_starting_worker()
    arrow()
    settings = _checked(method, max_mag, tile_size, overlap, quality_bitmask)
    settings |= {"cotrend": bool(cotrend), "find_variables": bool(find_variables)}
    if workers is not None and (scheduler is not None or not isinstance(workers, Integral) or workers < 0):
        raise InputError(f"workers={workers!r}: give a number of local processes, or a scheduler, not both.")
    given = [] if straps is None else combine_straps(straps)
    folder = Path(out).expanduser().absolute()
    files = locate(source, ignored=[folder])
    stars = None if catalog is None else read_catalog(catalog)
    settings["catalog"] = "Gaia DR3" if stars is None else _catalog_digest(stars)
    settings["straps"] = {f"{one.camera}-{one.ccd}": _digest([one.excess]) for one in given}
    if isinstance(catalog, str | os.PathLike):  # it may lie among the FFIs
        files = [path for path in files[0] if not path.samefile(Path(catalog).expanduser())], files[1]

    with locked(folder), open_pool(scheduler, workers) as pool:
        inputs = scan(*files, pool)
        tiling = [(ccd, cut_tiles(ccd.frames.science, int(tile_size), int(overlap))) for ccd in inputs.ccds]
        dataset = Dataset.describe(folder, settings, {c.frames.name: _described(c, t) for c, t in tiling})
        dataset.begin()
        schedule = Schedule(dataset, pool, tiling, scratch)
        own = combine_straps(_own_straps(dataset, inputs.ccds, pool))
        if schedule.remaining or not _is_complete(read_report(dataset)):
            dataset.path("report.json").unlink(missing_ok=True)
            calibrations = {(one.camera, one.ccd): one for one in (*own, *given)}
            schedule.run(Catalogs(stars), calibrations, progress)
            write_report(dataset, schedule.failures, inputs.skipped)
        dataset.tidy()
    survey = Survey(dataset)
    _tell(survey, schedule)
    return survey


def _checked(method: Any, max_mag: Any, tile_size: Any, overlap: Any, bitmask: Any) -> dict[str, Any]:
    if not isinstance(max_mag, Real) or not math.isfinite(max_mag):
        raise InputError(f"max_mag must be a TESS magnitude, such as 16, not {max_mag!r}.")
    if not isinstance(tile_size, Integral) or not SMALLEST_TILE <= int(tile_size) <= LARGEST_TILE:
        raise InputError(f"tile_size must be {SMALLEST_TILE} to {LARGEST_TILE} pixels, not {tile_size!r}.")
    if not isinstance(overlap, Integral) or not 0 <= int(overlap) <= 3 * int(tile_size) // 4:
        raise InputError(f"overlap must be 0 to {3 * int(tile_size) // 4} pixels, not {overlap!r}.")
    return {
        "version": __version__,
        "method": checked_method(method),
        "max_mag": float(max_mag),
        "tile_size": int(tile_size),
        "overlap": int(overlap),
        "quality_bitmask": checked_bitmask(bitmask),
    }


def checked_bitmask(bitmask: Any) -> str | int:
    if not isinstance(bitmask, Integral) and bitmask not in list(TessQualityFlags.OPTIONS):
        raise InputError(f"quality_bitmask is a number or one of {list(TessQualityFlags.OPTIONS)}.")
    return bitmask if isinstance(bitmask, str) else int(bitmask)


def _is_complete(report: dict[str, Any] | None) -> bool:
    return report is not None and all(tile["status"] == "done" for tile in report["tiles"])


def _digest(arrays: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for values in map(np.asarray, arrays):
        digest.update(np.nan_to_num(values, nan=-99).astype(values.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()[:20]


def _catalog_digest(stars: Table) -> str:
    order = np.argsort(stars["source_id"])
    return f"{stars.meta['CATALOG']}, {len(stars)} stars, {_digest(stars[n][order] for n in stars.colnames)}"


def _described(ccd: CCD, tiles: list[Tile]) -> dict[str, Any]:
    frames = ccd.frames
    return {
        "sector": frames.sector,
        "camera": frames.camera,
        "ccd": frames.ccd,
        "frames": len(frames.time),
        "simulated": frames.simulated,
        "input": ccd.digest,
        "tile_columns": [frames.origin[0] + tile.box.left for tile in tiles if tile.y == 0],
        "tile_rows": [frames.origin[1] + tile.box.bottom for tile in tiles if tile.x == 0],
    }


def _own_straps(dataset: Dataset, ccds: list[CCD], pool: Pool) -> list[StrapCalibration]:
    """Measured once, so that a resumed run's tiles get the same."""
    try:
        return read_straps(dataset)
    except InputError:
        measured = pool.map(measure_straps, ccds)
    rows = [
        {"sector": one.sectors[0], "camera": one.camera, "ccd": one.ccd, "excess": one.excess}
        for one in measured
    ]
    table = arrow()[0].Table.from_pylist(rows)
    dataset.write_table(dataset.path("straps.parquet"), table, {}, write_page_checksum=True)
    return measured


def _tell(survey: Survey, schedule: Schedule) -> None:
    messages = []
    if survey.skipped_files:
        path, reason = next(iter(survey.skipped_files.items()))
        messages.append(
            f"{len(survey.skipped_files)} input files gave no frame; see skipped_files or report.json. "
            f"{Path(path).name}: {reason.rstrip('.')}."
        )
    tiles = survey.tiles
    noted = tiles[(tiles["status"] == "done") & (tiles["message"] != "")]
    if len(noted):
        messages.append(
            f"{len(noted)} of {len(tiles)} tiles have a warning; see tiles. {noted['message'][0]}"
        )
    if schedule.failures:
        tile, error = next(iter(schedule.failures.items()))
        if len(schedule.failures) == len(tiles):
            raise error
        messages.append(
            f"{len(schedule.failures)} of {len(tiles)} tiles failed, so stars are missing; see tiles or "
            f"report.json. Run again to retry them. {tile}: {error}"
        )
    for message in messages:
        warn(message)
