"""Between a light curve and the plain records of its file."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io.registry import IORegistryError
from astropy.table import QTable
from astropy.time import Time, TimeBase, TimeDelta
from lightkurve import FoldedLightCurve, LightCurve

from ..errors import InputError
from ..io import lightcurve_file as storage
from ..io.lightcurve_format import CUBE_SIDE, VERSION_CARD, file_name
from ..io.lightcurve_published import read_published
from .assembly import complete
from .columns import CALIBRATED, FLUX_UNIT, STAR_FLUXES, btjd_time, days, floats, observed_days

CUBE_SLACK = 1 / 86400  # d between a cube's time and the curve's
_TABLE_SUFFIXES = (".ecsv", ".csv", ".parquet", ".h5", ".hdf5")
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
    frames = order[np.searchsorted(cube_time[order], time - CUBE_SLACK).clip(max=len(order) - 1)]
    if (np.abs(cube_time[frames] - time) > CUBE_SLACK).any():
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


def write_curve(
    curve: LightCurve, path: str | os.PathLike[str] | None, overwrite: bool, cube: Any, extra: dict[str, Any]
) -> Path:
    """See `TGLCLightCurve.to_fits`."""
    if not len(curve):
        raise InputError("This light curve has no points to write.")
    columns, meta = dict(curve.columns), dict(curve.meta)
    _add_extras(columns, meta, extra)
    if isinstance(curve, FoldedLightCurve) and "time_original" in columns:
        columns = _swapped_for_time(columns, "time_original", _PHASE)
    destination = _destination(curve, path)
    images = None if cube is None else _cube_around_star(cube, observed_days(curve, "Write the cube"))
    storage.write_lightcurve(destination, columns, meta, overwrite=overwrite, cube=images)
    return destination


def _swapped_for_time(columns: dict[str, Any], name: str, new_name: str) -> dict[str, Any]:
    """The column `name` becomes the time, and the time takes its place as `new_name`."""
    swapped = columns | {"time": columns[name], name: columns["time"]}
    return {new_name if key == name else key: column for key, column in swapped.items()}


def _add_extras(columns: dict[str, Any], meta: dict[str, Any], extra: dict[str, Any]) -> None:
    """As in Lightkurve: a series becomes a column, and anything else a card."""
    length = len(columns["time"])
    for name, value in (extra | (extra.get("extra_data") or {})).items():
        if name == "extra_data":
            continue
        if isinstance(value, str) or not np.ndim(value):
            meta[name.upper()] = value
        elif name == "aperture_mask":
            meta["APERTURE_MASK"] = np.asarray(value, bool)
        elif len(value) != length or name == "time":
            raise InputError(f"{name}= must be one value, or a new column of {length}: one for each point.")
        else:
            columns[name] = np.asarray(value) if isinstance(value, list | tuple) else value


def read_any(
    path: Any, with_cube: bool, style: str | None, options: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """See `TGLCLightCurve.read`."""
    named_as_table = isinstance(path, str | os.PathLike) and Path(path).suffix.lower() in _TABLE_SUFFIXES
    if not named_as_table and style in (None, "tglc", "fits"):  # two kinds of FITS, told apart by content
        is_plain = storage.is_plain_table(path)
        style, options = ("fits", {"astropy_native": True} | options) if is_plain else (None, options)
    if style or named_as_table:
        if with_cube:
            raise InputError(f"{path} has no cube: only to_fits(cube=...) stores one.")
        return _read_table(path, style, options)
    if options:
        raise InputError(
            f"{', '.join(options)} is no option for a TGLC file. Choose a flux with select_flux."
        )
    return _read_curve(path, with_cube)


def _read_table(
    path: Any, style: str | None, options: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The columns and meta of a file that `write` or `to_csv` made. Without a time's scale it is BTJD."""
    try:
        table = QTable.read(path, format=style, **options)
    except (FileNotFoundError, PermissionError):
        raise
    except (OSError, ValueError, IORegistryError) as error:
        raise InputError(f"{path} cannot be read as a table ({error}). Check its format=.") from error
    if not {"time", "flux"} <= set(table.colnames):
        raise InputError(f"{path} lacks the column time or flux. For a mission's file try lightkurve.read().")
    columns = dict(table.columns)
    for name in {"time", "time_original"} & set(columns):
        if isinstance(columns[name], Time) and columns[name].format == "jd":
            columns[name] = columns[name].replicate("btjd")  # FITS does not record the format
        elif not isinstance(columns[name], TimeBase | u.Quantity):
            is_phase = name == "time" and "time_original" in columns
            values = floats(columns[name])
            columns[name] = TimeDelta(values, format="jd") if is_phase else btjd_time(values)
    lost_unit = u.mag if "mag_limit" in columns else None  # CSV has no units
    for name in (*STAR_FLUXES, *CALIBRATED.values(), "mag_limit"):
        for key in {name, f"{name}_err"} & set(columns):
            columns[key] = u.Quantity(floats(columns[key]), columns[key].unit or lost_unit)
    first = {name: columns.get(name, np.nan * columns["flux"]) for name in ("time", "flux", "flux_err")}
    return first | columns, dict(table.meta)


def _read_curve(path: str | os.PathLike[str], with_cube: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    """The columns and meta of a file of ours or a published one."""
    hdus = storage.open_lightcurve(path)
    rows: Any = slice(None)
    if VERSION_CARD in hdus[0].header:
        columns, meta = storage.read_own(hdus, path)
        if _PHASE in columns and "NORMALIZE_PHASE" in meta:
            columns = _swapped_for_time(columns, _PHASE, "time_original")
    else:
        time, measured, meta = read_published(hdus, path)
        rows = np.isfinite(time)
        columns, meta = complete(time[rows], {name: values[rows] for name, values in measured.items()}, meta)
    if with_cube:
        cube = storage.read_cube(hdus, path)
        columns["cube"] = u.Quantity(cube.images[rows], FLUX_UNIT)
        meta |= {"STAR_X": cube.x, "STAR_Y": cube.y}
    return columns, meta
