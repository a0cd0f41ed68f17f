"""One cutout's task: fit it once, and write the light curves of its listed stars."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from .._version import __version__
from ..archive.sectors import year_of_sector
from ..cutout import TGLCCutout
from ..cutout.download import with_target_added
from ..errors import InputError, noted_warnings
from ..io.lightcurve_format import file_name
from ..io.pixel_source import read_only_pixels
from ..lightcurve import TGLCLightCurve
from .folder import CURVES, MANIFEST
from .plan import Field

CADENCE = 1800.0  # s to which every sector's precision refers
CARDS = {"tess_mag": "TESSMAG", "crowding": "CONTRATI", "gaia_id": "GAIADR3", "tic_id": "TICID"}
CARDS |= {"ra": "RA_OBJ", "dec": "DEC_OBJ", "simulated": "SIMDATA"}


@dataclass(frozen=True)
class Job:
    """Without `path` and `catalog`, the field's pixels are the user's cutout."""

    folder: Path
    options: dict[str, Any]
    field: Field
    path: Path | None = None
    catalog: Table | None = None
    version: str = __version__


def measure_field(job: Job) -> list[dict[str, Any] | Exception]:
    """The row or the error of each missing star. Safe to run twice, even at once, as Dask may."""
    if job.version != __version__:
        raise InputError(f"A worker has tglc_nb {__version__}, not {job.version}. Install the same.")
    for path in (job.folder / MANIFEST, job.path):
        if path and not path.exists():
            raise InputError(f"A worker cannot see {path}. Keep it on storage that all workers share.")
    gc.collect()  # the last cutout's arrays must not meet this one's in memory
    rows: list[dict[str, Any] | Exception] = []
    with _opened(job) as (cutout, notes):
        with noted_warnings() as of_fit:
            cutout.fit(job.options["method"])
        for star in job.field.missing:
            try:
                with noted_warnings() as own:
                    lc = cutout.extract(star.target, method=job.options["method"], prior=job.options["prior"])
                    row = _written(lc, job.folder)
                rows.append(row | {"warnings": [*notes.get(star.key, []), *own, *notes[""], *of_fit]})
            except Exception as error:  # one star's trouble costs only that star
                rows.append(error.with_traceback(None))
    return rows


@contextmanager
def _opened(job: Job) -> Iterator[tuple[TGLCCutout, dict[str, list[str]]]]:
    """The cutout with the stars that Gaia lacks, and the warnings by star; those of all are under ""."""
    notes: dict[str, list[str]] = {"": []}
    if job.path is None:
        assert isinstance(job.field.pixels, TGLCCutout)
        yield job.field.pixels, notes
        return
    with read_only_pixels(job.path) as hdus:
        with noted_warnings() as notes[""]:
            cutout = TGLCCutout.read(hdus, job.catalog, quality_bitmask=job.options["quality_bitmask"])
        for star in [star for star in job.field.stars if not star.target.gaia_id]:
            with noted_warnings() as notes[star.key]:
                place = star.target.position_at(year_of_sector(job.field.sector))
                cutout = with_target_added(cutout, star.target, *place)
        yield cutout, notes


def _written(lc: TGLCLightCurve, folder: Path) -> dict[str, Any]:
    """Write a curve, unless a killed run did, and give its row."""
    name, meta = f"{CURVES}/{file_name(lc.meta)}", lc.meta
    try:
        lc = TGLCLightCurve.read(folder / name)
    except (InputError, OSError):
        lc.to_fits(folder / name, overwrite=True)
    row = {column: meta[card] for column, card in CARDS.items() if card in meta}
    row["bp_rp"] = meta.get("GAIA_BP", np.nan) - meta.get("GAIA_RP", np.nan)
    with suppress(InputError):  # frames that are longer still
        row["precision"] = float(lc.precision(cadence=CADENCE))
    return row | {"good_share": float(lc.good.mean()), "file": name, "bytes": (folder / name).stat().st_size}
