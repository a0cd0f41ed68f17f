"""Handing out the unfinished tiles, CCD by CCD, with a bounded scratch disk."""

import hashlib
import os
import shutil
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.cube import Cube
from ..io.ffi import FFIStack
from ..model.straps import strap_model
from ..progress import progress_bar
from .catalogs import Catalogs
from .cluster import Pool
from .dataset import Dataset, TileKey
from .inputs import CCD
from .report import note_unreadable
from .staging import Chunks, cut_frames
from .straps import StrapCalibration
from .tile import TileJob, fit_tile
from .tiling import Tile

STAGED_CCDS = 2  # at most: one is cut while the other's last tiles are fitted


class Schedule:
    def __init__(
        self,
        dataset: Dataset,
        pool: Pool,
        tiling: list[tuple[CCD, list[Tile]]],
        scratch: str | os.PathLike[str] | None,
    ) -> None:
        self._dataset, self._pool = dataset, pool
        # The name is the same for a resumed run, which clears away what a killed one left.
        name = f".tglc_nb-scratch-{hashlib.sha256(os.fsencode(dataset.folder.resolve())).hexdigest()[:12]}"
        self._scratch = (
            Path(scratch).expanduser().absolute() / name if scratch else dataset.path(".tglc_nb-scratch")
        )
        unfinished = [
            (ccd, [t for t in tiles if not dataset.record_of(_key(ccd, t))]) for ccd, tiles in tiling
        ]
        self.remaining = [(ccd, tiles) for ccd, tiles in unfinished if tiles]
        self.failures: dict[TileKey, Exception] = {}
        self._open: Counter[str] = Counter()  # each begun CCD's tiles that have not ended
        self._staged: set[str] = set()

    def run(
        self, catalogs: Catalogs, straps: Mapping[tuple[int, int], StrapCalibration], progress: bool
    ) -> None:
        shutil.rmtree(self._scratch, ignore_errors=True)
        total = sum(len(tiles) for _, tiles in self.remaining)
        try:
            with progress_bar("Tiles", total, show=progress, unit="tile") as self._bar:
                for ccd, tiles in self.remaining:
                    self._run_ccd(ccd, tiles, catalogs, straps[ccd.frames.camera, ccd.frames.ccd])
                self._pool.wait(lambda: not self._open)
        finally:
            shutil.rmtree(self._scratch, ignore_errors=True)

    def _run_ccd(self, ccd: CCD, tiles: list[Tile], catalogs: Catalogs, straps: StrapCalibration) -> None:
        frames, folder = ccd.frames, self._scratch / ccd.frames.name
        folder.mkdir(parents=True)
        self._open[frames.name] = len(tiles)
        excess, pixels = strap_model(straps.excess), None
        for tile, stars in catalogs.of_tiles(frames, tiles):
            ended = partial(self._ended, _key(ccd, tile))
            if isinstance(stars, Exception):
                ended(stars)
                continue
            # Only now, so that no CCD is read in vain while Gaia is down.
            pixels = pixels or (ccd if isinstance(ccd, Cube) else self._stage(ccd, tiles, folder))
            if isinstance(pixels, Exception):
                ended(pixels)
                continue
            self._pool.wait_for_room()
            catalog = self._catalog_path(_key(ccd, tile))
            stars.write(catalog)
            columns = frames.science_columns(tile.box)
            own = None if excess is None or np.isnan(straps.excess[columns]).mean() > 0.5 else excess[columns]
            dataset = replace(self._dataset)  # without its cached list of every tile
            self._pool.submit(ended, fit_tile, TileJob(dataset, frames, tile, pixels, catalog, own, folder))

    def _catalog_path(self, tile: TileKey) -> Path:
        return self._scratch / f"{tile}.fits"

    def _stage(self, ccd: FFIStack, tiles: list[Tile], folder: Path) -> Chunks | Exception:
        chunks = Chunks(folder, len(ccd.paths), [tile.box for tile in tiles])

        def has_room() -> bool:
            return shutil.disk_usage(folder).free > 1.1 * chunks.total_bytes

        self._pool.wait(lambda: not self._staged or (len(self._staged) < STAGED_CCDS and has_room()))
        if not has_room():
            raise InputError(
                f"Cutting {ccd.frames.name} into tiles needs {1.1 * chunks.total_bytes / 1e9:.1f} GB in "
                f"{self._scratch.parent}, which has {shutil.disk_usage(folder).free / 1e9:.1f} GB free. Make "
                "room, or choose a scratch folder on a larger disk; finished tiles are kept."
            )
        self._staged.add(ccd.frames.name)
        results: list[Any] = []
        for span in chunks.spans:
            paths = ccd.paths[span.start : span.stop]
            self._pool.submit(results.append, cut_frames, chunks, span, paths, ccd.frames.shape)
        self._pool.wait(lambda: len(results) == len(chunks.spans))
        for result in results:
            if isinstance(result, Exception):
                return result
        if any(results):
            note_unreadable(self._dataset, ccd.frames.name, {k: v for r in results for k, v in r.items()})
        return chunks

    def _ended(self, tile: TileKey, result: Exception | None) -> None:
        if result is not None:
            self.failures[tile] = result
        self._bar.update()
        self._catalog_path(tile).unlink(missing_ok=True)
        self._open[tile.ccd] -= 1
        if not self._open[tile.ccd]:
            del self._open[tile.ccd]
            self._staged.discard(tile.ccd)
            shutil.rmtree(self._scratch / tile.ccd, ignore_errors=True)


def _key(ccd: CCD, tile: Tile) -> TileKey:
    return TileKey(ccd.frames.name, tile.x, tile.y)
