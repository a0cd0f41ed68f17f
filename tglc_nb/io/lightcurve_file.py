"""Writing a light curve's columns and meta to FITS, and reading them back."""

import io
import json
import os
import re
import warnings
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from gzip import BadGzipFile, compress, decompress
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning
from numpy.typing import NDArray

from ..errors import InputError, warn
from . import lightcurve_format as layout
from .atomic import atomic_path
from .lightcurve_values import decode_column, decode_value, encode_column, encode_value

_AGAIN = "Download or write it again."
_BLOCK = 2880  # bytes; every FITS file is a whole number of these


@dataclass(frozen=True, eq=False)
class Cube:
    """Decontaminated images (frames, 5, 5) in e-/s, and the star's 0-based position in them."""

    images: NDArray[np.float32]
    x: float
    y: float


def _stored_name(name: str, taken: set[str]) -> str:
    """A name that FITS allows, and that differs from those `taken` in more than case."""
    stem = stored = re.sub(r"[^A-Za-z0-9_]", "_", name)[:50] or "column"
    count = 1
    while stored.lower() in taken:
        count += 1
        stored = f"{stem}_{count}"
    taken.add(stored.lower())
    return stored


def _unit_card(recipe: Mapping[str, Any]) -> str | None:
    if recipe["kind"] in ("time", "timedelta"):
        return "d"
    return "e-/s" if recipe["unit"] == (u.electron / u.s).to_string() else recipe["unit"]


def _table_hdu(
    columns: Mapping[str, Any], meta: Mapping[str, Any]
) -> tuple[fits.BinTableHDU, dict[str, Any]]:
    """The table, and for each column the recipe that restores it."""
    taken = {name.lower() for name in layout.FILE_NAMES.values()} | set(layout.FILE_NAMES)
    arrays, recipes, units = {}, {}, {}
    for name in dict.fromkeys([*(name for name in layout.FILE_NAMES if name in columns), *columns]):
        values, mask, recipe = encode_column(name, columns[name])
        stored = recipe["stored"] = layout.FILE_NAMES.get(name) or _stored_name(name, taken)
        arrays[stored], recipes[name], units[stored] = values, recipe, _unit_card(recipe)
        if mask is not None:
            recipe["mask"] = _stored_name(f"{stored}_mask", taken)
            arrays[recipe["mask"]] = mask
    # Lightkurve calls a file corrupt that has no flags, or neither its default column nor one named flux.
    arrays.setdefault(layout.FILE_NAMES["quality"], np.zeros(len(arrays["time"]), np.int32))
    for name in ("flux", "flux_err"):
        if "cal_psf_flux" not in arrays and name in recipes:
            arrays[name], units[name] = arrays[layout.FILE_NAMES[name]], units[layout.FILE_NAMES[name]]
    rows = np.empty(len(arrays["time"]), [(name, a.dtype, a.shape[1:]) for name, a in arrays.items()])
    for name, values in arrays.items():
        rows[name] = values
    hdu = fits.BinTableHDU.from_columns(rows)
    for name, unit in units.items():
        if unit:
            hdu.columns[name].unit = unit
    hdu.header.extend(layout.table_cards(meta, arrays["time"]), update=True)
    for name, (card, comment) in layout.ERROR_CARDS.items():
        errors = arrays.get(f"{name}_err", np.zeros(0))
        if np.isfinite(errors).any():
            hdu.header[card] = (float(np.median(errors[np.isfinite(errors)])), comment)
    return hdu, {name: recipes[name] for name in columns}


def _encoded_meta(meta: Mapping[str, Any]) -> list[Any]:
    pairs = []
    for key, value in meta.items():
        try:
            pairs.append([encode_value(key), encode_value(value)])
        except TypeError as error:
            message = (
                f"meta[{key!r}] is left out of the file: a {error} cannot be stored. Convert it to keep it."
            )
            warn(message)
    return pairs


def write_lightcurve(
    path: Path,
    columns: Mapping[str, Any],
    meta: Mapping[str, Any],
    *,
    overwrite: bool,
    cube: Cube | None = None,
) -> None:
    """Write `columns`, whose ``time`` is a Time, and `meta`, all at once or not at all."""
    table, recipes = _table_hdu(columns, meta)
    cards = dict(meta) if cube is None else {**meta, "STAR_X": cube.x, "STAR_Y": cube.y}
    primary = fits.PrimaryHDU(None if cube is None else cube.images)
    primary.header.extend(layout.primary_cards(cards), strip=False, update=True)
    # Cards cannot hold arrays, long keys, every digit or every letter, so the exact record is JSON.
    text = json.dumps({"columns": recipes, "meta": _encoded_meta(meta)})
    record = fits.ImageHDU(np.frombuffer(text.encode(), np.uint8), name=layout.RECORD_HDU)
    content = io.BytesIO()
    fits.HDUList([primary, table, record]).writeto(content, checksum=True)
    with atomic_path(path, overwrite=overwrite) as scratch:
        scratch.write_bytes(compress(content.getvalue()) if path.suffix == ".gz" else content.getvalue())


def open_lightcurve(path: str | os.PathLike[str]) -> fits.HDUList:
    """A whole, undamaged light-curve file in the paper's format, loaded into memory."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a light-curve file, not a {type(path).__name__}.")
    path = Path(path).expanduser()
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the path of one light-curve file in it.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)  # those that matter become errors below
        _check_kind(path)
        try:
            content = path.read_bytes()
            content = decompress(content) if content[:2] == b"\x1f\x8b" else content
            hdus = fits.HDUList.fromstring(content)
            expected = sum(len(hdu.header.tostring()) + hdu.size + -hdu.size % _BLOCK for hdu in hdus)
            whole = len(content) >= expected
        except (OSError, EOFError, ValueError, zlib.error):
            whole = False
        if not whole or len(hdus) < (3 if layout.VERSION_CARD in hdus[0].header else 2):
            raise InputError(f"{path} is cut short. {_AGAIN}")
        if any(hdu.verify_datasum() == 0 for hdu in hdus):
            raise InputError(f"{path} is damaged: its data do not match their checksum. {_AGAIN}")
    return hdus


def is_plain_table(path: Any) -> bool:
    """Whether this is a FITS file that astropy's `Table.write` made: a bare header, then the columns."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AstropyWarning)
            with fits.open(Path(path).expanduser()) as hdus:
                return "ORIGIN" not in hdus[0].header and {"flux", "flux_err"} <= set(hdus[1].columns.names)
    except (OSError, EOFError, zlib.error, TypeError, IndexError, AttributeError):
        return False


def _check_kind(path: Path) -> None:
    """Refuse a foreign file by its first header, before reading what may be gigabytes of pixels."""
    try:
        header = fits.getheader(path)
    except (FileNotFoundError, PermissionError):
        raise
    except (OSError, EOFError, BadGzipFile, zlib.error, IndexError):
        raise InputError(f"{path} is not a FITS file, or is cut short. {_AGAIN}") from None
    version = header.get(layout.VERSION_CARD, 0)
    if not isinstance(version, int) or version > layout.FORMAT_VERSION:
        raise InputError(f"{path} is in format {version}, newer than this version can read. Upgrade tglc_nb.")
    if version or header.get("ORIGIN") == layout.ORIGIN:
        return
    creator = str(header.get("CREATOR") or header.get("ORIGIN") or "an unknown program")
    if "astrocut" in creator or "TargetPixel" in creator:
        raise InputError(f"{path} holds pixels, not a light curve. Open it with TGLCCutout.read().")
    raise InputError(f"{path} is not a TGLC light curve: it was made by {creator}. Try lightkurve.read().")


def read_own(hdus: fits.HDUList, path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The columns and meta that `write_lightcurve` was given."""
    try:
        record, table = json.loads(hdus[layout.RECORD_HDU].data.tobytes()), hdus[1].data
        columns = {
            name: decode_column(
                table[recipe["stored"]], table[recipe["mask"]] if "mask" in recipe else None, recipe
            )
            for name, recipe in record["columns"].items()
        }
        return columns, dict(decode_value(record["meta"]))
    except (KeyError, ValueError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} was changed after tglc_nb wrote it ({error}). Write it again, or try lightkurve.read()."
        ) from error


def read_cube(hdus: fits.HDUList, path: str | os.PathLike[str]) -> Cube:
    """The file's decontaminated images."""
    images, header = hdus[0].data, hdus[0].header
    if images is None or len(images) != len(hdus[1].data):
        raise InputError(
            f"{path} has no cube. Read it without cube=True, or write it with to_fits(cube=...)."
        )
    return Cube(np.array(images, np.float32), header["STAR_X"], header["STAR_Y"])
