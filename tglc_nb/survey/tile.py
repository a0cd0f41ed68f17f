"""One tile's task: cut its pixels, fit them as a cutout, and write its stars."""

import tempfile
import time
import warnings
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from .._version import __version__
from ..cutout import TGLCCutout, extraction
from ..cutout.fit import FittedField, fitted_field
from ..errors import InputError, TGLCWarning
from ..io.atomic import atomic_path
from ..io.catalog import positions_at
from ..io.cube import Cube
from ..io.cutout_file import write_cutout
from ..io.frames import FrameSet
from ..io.pixel_source import read_only_pixels
from ..types import Array
from . import curve_file, star_table
from .dataset import Dataset, TileKey, arrow
from .staging import Chunks
from .tiling import Tile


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
            stars = _write_curves(job, fitted_field(fit), _owned_rows(job, cutout.stars, settings["max_mag"]))
    record = {
        "stars": len(stars),
        "bytes": dataset.curves_path(job.key).stat().st_size,
        "cpu_seconds": round(time.thread_time() - started, 2),
        "zero_point": float(fit.zero_point.value),
        "warnings": sorted({str(w.message) for w in caught if issubclass(w.category, TGLCWarning)}),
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


def _write_curves(job: TileJob, fit: FittedField, rows: Array) -> Any:
    """Returns the stars' table."""
    place = {"CUT_X": job.tile.x, "CUT_Y": job.tile.y}
    curves = (lc for _, lc in extraction.lightcurves(fit, rows, dict.fromkeys(rows.tolist(), place)))
    frames, tables = len(job.frames.time), [star_table.schema().empty_table()]
    with atomic_path(job.dataset.curves_path(job.key)) as path:
        with curve_file.open_writer(job.dataset, path, frames) as writer:
            while group := list(islice(curves, curve_file.stars_a_group(frames))):
                extraction.warn_of_absorption(group)
                curve_file.write_group(writer, group)
                tables.append(star_table.describe(group))
        job.dataset.require_current()
    return arrow()[0].concat_tables(tables).combine_chunks()
