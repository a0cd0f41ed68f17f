"""Between a light curve and the plain records of its file."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u
from lightkurve import FoldedLightCurve, LightCurve

from ..errors import InputError
from ..io import lightcurve_file as storage
from ..io.lightcurve_format import CUBE_SIDE, VERSION_CARD, file_name
from ..io.lightcurve_published import read_published
from .assembly import complete
from .columns import FLUX_UNIT, days, floats, observed_days

SAME_FRAME = 1 / 86400  # d between a cube's time and the curve's
_PHASE = "folded_time"  # a folded curve's phase in the file, whose time column keeps the dates


def _destination(curve: LightCurve, path: str | os.PathLike[str] | None) -> Path:
    given = Path(path or ".").expanduser()
    is_folder = given.is_dir() or not given.suffix or str(path).endswith(("/", os.sep))
    return given / file_name(curve.meta) if is_folder else given


def _cube_around_star(cube: Any, time: np.ndarray) -> storage.Cube:
    """The 5 x 5 pixels around the star in the frames at `time`; NaN beyond the cube's edge."""
    try:
        x, y = (float(cube.hdu[0].header[key]) for key in ("STAR_X", "STAR_Y"))
    except (AttributeError, KeyError, TypeError):
        raise InputError("cube must be what cutout.decontaminated(target) returns.") from None
    cube_time = days(cube.time)
    order = np.argsort(cube_time)
    frames = order[np.searchsorted(cube_time[order], time - SAME_FRAME).clip(max=len(order) - 1)]
    if (np.abs(cube_time[frames] - time) > SAME_FRAME).any():
        raise InputError(
            "The cube has no frame for some of the light curve's times. Take both from one cutout and one "
            "star, and write the cube before binning or stitching."
        )
    left, bottom = (int(np.floor(centre + 0.5)) - CUBE_SIDE // 2 for centre in (x, y))
    flux = cube.flux
    rows, columns = np.arange(CUBE_SIDE) + bottom, np.arange(CUBE_SIDE) + left
    inside = np.outer((rows >= 0) & (rows < flux.shape[1]), (columns >= 0) & (columns < flux.shape[2]))
    pixels = flux[np.ix_(frames, rows.clip(0, flux.shape[1] - 1), columns.clip(0, flux.shape[2] - 1))]
    return storage.Cube(np.where(inside, floats(pixels), np.nan).astype(np.float32), x - left, y - bottom)


def write_curve(curve: LightCurve, path: str | os.PathLike[str] | None, overwrite: bool, cube: Any) -> Path:
    """See `TGLCLightCurve.to_fits`."""
    if not len(curve):
        raise InputError("This light curve has no points to write.")
    time = observed_days(curve, "Write it")
    columns = dict(curve.columns)
    if isinstance(curve, FoldedLightCurve):
        columns[_PHASE], columns["time"] = columns["time"], columns.pop("time_original")
    destination = _destination(curve, path)
    images = None if cube is None else _cube_around_star(cube, time)
    storage.write_lightcurve(destination, columns, curve.meta, overwrite=overwrite, cube=images)
    return destination


def read_curve(path: str | os.PathLike[str], with_cube: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    """The columns and meta of a file of ours or a published one."""
    hdus = storage.open_lightcurve(path)
    rows: Any = slice(None)
    if VERSION_CARD in hdus[0].header:
        columns, meta = storage.read_own(hdus, path)
        if _PHASE in columns and "NORMALIZE_PHASE" in meta:
            columns["time_original"], columns["time"] = columns["time"], columns.pop(_PHASE)
    else:
        time, measured, meta = read_published(hdus, path)
        rows = np.isfinite(time)
        columns, meta = complete(time[rows], {name: values[rows] for name, values in measured.items()}, meta)
    if with_cube:
        cube = storage.read_cube(hdus, path)
        columns["cube"] = u.Quantity(cube.images[rows], FLUX_UNIT)
        meta |= {"STAR_X": cube.x, "STAR_Y": cube.y}
    return columns, meta
