"""One tile's task: cut its pixels, fit them as a cutout, and write its stars."""

import tempfile
import time
import warnings
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._version import __version__
from ..cutout import TGLCCutout, extraction
from ..cutout.fit import fitted_field
from ..cutout.fitting import FittedField
from ..cutout.stars import rows_to
from ..cutout.variables import find_variables
from ..errors import InputError, TGLCWarning, warn
from ..io.atomic import atomic_path
from ..io.catalog import positions_at
from ..io.cube import Cube
from ..io.cutout_file import write_cutout
from ..io.frames import FrameSet
from ..io.pixel_source import read_only_pixels
from ..lightcurve import TGLCLightCurve
from ..types import Array
from . import curve_file, movers, star_table
from .dataset import Dataset, TileKey
from .staging import Chunks
from .tiling import Tile

NOT_COTRENDED = "Too few stars or frames to cotrend every light curve; meta['COTREND'] says which are."


@dataclass(frozen=True)
class TileJob:
    dataset: Dataset
    frames: FrameSet
    tile: Tile
    pixels: Cube | Chunks
    catalog: Path
    straps: Array | None
    scratch: Path

    @property
    def key(self) -> TileKey:
        return TileKey(self.frames.name, self.tile.x, self.tile.y)


def fit_tile(job: TileJob) -> None:
    """Safe to run twice, even at once: Dask does that when it loses touch with a worker."""
    dataset, settings, box = job.dataset, job.dataset.manifest["settings"], job.tile.box
    if settings["version"] != __version__:
        raise InputError(f"A worker has tglc_nb {__version__}, not {settings['version']}. Install the same.")
    dataset.require_current()
    if dataset.record_of(job.key) is not None:
        return
    if not job.scratch.is_dir():
        raise InputError(f"A worker cannot see {job.scratch}. Put it on storage that all workers share.")
    started = time.thread_time()
    with (
        tempfile.TemporaryDirectory(dir=job.scratch, ignore_cleanup_errors=True) as folder,
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", TGLCWarning)
        path = Path(folder, "tile.fits")
        write_cutout(path, job.frames, box, job.pixels.pieces(box, planes=1), straps=job.straps)
        with read_only_pixels(path) as pixels:
            cutout = TGLCCutout.read(pixels, job.catalog, quality_bitmask=settings["quality_bitmask"])
            fit = cutout.fit(settings["method"], progress=False)
            placed, max_mag = cutout.stars, settings["max_mag"]
            searched = rows_to(placed, cutout.shape[1:], max_mag) if settings["find_variables"] else None
            stars = _write_curves(job, fitted_field(fit), _owned_rows(job, placed, max_mag), searched)
            corner = cutout.column, cutout.row
    record = {
        "stars": len(stars),
        "bytes": dataset.curves_path(job.key).stat().st_size,
        "cpu_seconds": round(time.thread_time() - started, 2),
        "zero_point": float(fit.zero_point.value),
        "warnings": sorted({str(w.message) for w in caught if issubclass(w.category, TGLCWarning)}),
        "movers": movers.recorded(fit.movers, corner),
        "oversampling": fit.oversampling,
        "epsf": fit.epsf.round(7).tolist(),
    }
    dataset.write_table(dataset.stars_path(job.key), stars, record, write_page_checksum=True)


def _owned_rows(job: TileJob, stars: Any, max_mag: float) -> Array:
    """Judged on the CCD's pixels, not the tile's, so that all tiles agree where each star is."""
    rows = np.flatnonzero(np.asarray(stars["tess_mag"]) <= max_mag)
    if not len(rows):
        return rows
    return rows[job.tile.owns(*job.frames.pixel_positions(*positions_at(stars[rows], stars.meta["EPOCH"])))]


def _write_curves(job: TileJob, fit: FittedField, owned: Array, searched: Array | None) -> Any:
    """Write the curves of the rows `owned`, and return their table of stars.

    The rows `searched` for variables include the margin's, whose signals would else go to an owned neighbour.
    """
    dataset, frames, parts = job.dataset, len(job.frames.time), []
    rows, kept = owned if searched is None else np.union1d(owned, searched), set(owned.tolist())
    places = {row: {"CUT_X": job.tile.x, "CUT_Y": job.tile.y} for row in kept}
    cotrend = dataset.manifest["settings"]["cotrend"]
    measured = extraction.lightcurves(fit, rows, places, cotrend=cotrend)

    def written(writer: Any) -> Iterator[TGLCLightCurve]:
        """Each curve, stored on the way: only one row group's are in memory."""
        group: list[TGLCLightCurve] = []
        left = len(kept)
        for row, lc in measured:
            if row in kept:
                group.append(lc)
                left -= 1
                if len(group) == curve_file.stars_a_group(frames) or not left:
                    extraction.warn_of_lost_signal(group)
                    if cotrend and not all(each.meta["COTREND"] for each in group):
                        warn(NOT_COTRENDED)
                    curve_file.write_group(writer, group)
                    parts.append(star_table.describe(group))
                    group = []
            yield lc

    with atomic_path(dataset.curves_path(job.key)) as path:
        with curve_file.open_writer(dataset, path, frames) as writer:
            if searched is None:
                variables = None
                deque(written(writer), maxlen=0)
            else:
                variables = find_variables(written(writer))
        dataset.require_current()
    return star_table.of_tile(dataset, parts, variables)
