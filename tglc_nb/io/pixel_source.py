"""Opening a pixel file, however it is packed, and saying what it is if it is something else."""

import gzip
import os
import shutil
import tempfile
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import IO

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from ..errors import InputError

DOWNLOAD_AGAIN = "Download it again."


def open_pixels(source: str | os.PathLike[str] | fits.HDUList, *, read_only: bool = False) -> fits.HDUList:
    """The HDUs of a TESS pixel file, mapped from disk. Packed files are unpacked to a temporary one.

    Edits stay in memory. With `read_only`, a plain file's data cannot be edited at all.
    """
    if isinstance(source, fits.HDUList):
        check_kind(source, "The pixel file")
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Expected the path of a TESS pixel file, not {type(source).__name__}. "
            "For a Lightkurve pixel file use TGLCCutout.from_tpf."
        )
    path = Path(source).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. For a star's name use TGLCCutout.from_target.")
    with path.open("rb") as file:
        magic = file.read(2)
    try:
        if magic == b"PK":
            return _open_zip(path)
        if magic == b"\x1f\x8b":
            with gzip.open(path) as packed:
                return _open_fits(_unpacked(packed), path.name)
    except (EOFError, zipfile.BadZipFile, gzip.BadGzipFile, zlib.error) as error:
        raise InputError(
            f"{path.name} is a truncated or damaged archive ({error}). {DOWNLOAD_AGAIN}"
        ) from error
    return _open_fits(path.open("rb"), path.name, read_only)


def _unpacked(packed: IO[bytes] | gzip.GzipFile) -> IO[bytes]:
    with tempfile.TemporaryFile() as scratch:
        shutil.copyfileobj(packed, scratch, 1 << 20)
        scratch.seek(0)
        return os.fdopen(os.dup(scratch.fileno()), "rb")


def _open_zip(path: Path) -> fits.HDUList:
    with zipfile.ZipFile(path) as archive:
        names = [
            name for name in archive.namelist() if name.lower().endswith(".fits") and "__MACOSX" not in name
        ]
        cutouts = []
        for name in names:
            with archive.open(name) as member:
                cutouts.append(_open_fits(_unpacked(member), f"{name} in {path.name}"))
    if not cutouts:
        raise InputError(
            f"{path.name} is a zip with no FITS file in it. Give TESScut's zip or a file from it."
        )
    if len({hdus[0].header.get("SECTOR") for hdus in cutouts}) > 1:
        raise InputError(
            f"{path.name} holds several sectors ({', '.join(names)}), and a cutout is of one. "
            "Unzip it and read each file."
        )
    return max(cutouts, key=_light_at_centre)  # a box over two CCDs gives two files


def _light_at_centre(hdus: fits.HDUList) -> float:
    cube = hdus[1].data["FLUX"]
    sample = cube[:: max(len(cube) // 20, 1), cube.shape[1] // 2, cube.shape[2] // 2]
    return float(np.median(np.nan_to_num(sample)))


def _open_fits(file: IO[bytes], name: str, read_only: bool = False) -> fits.HDUList:
    size = os.fstat(file.fileno()).st_size
    with file:
        start = file.read(9)
        file.seek(0)
        if start != b"SIMPLE  =":
            what = "empty" if not size else f"not a FITS file (it begins with {start!r})"
            raise InputError(f"{name} is {what}. Give a TESScut cutout or a TESS target pixel file.")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", AstropyWarning)
                hdus = fits.open(
                    file, "denywrite" if read_only else "readonly", memmap=True, lazy_load_hdus=False
                )
        except OSError as error:
            raise InputError(f"{name} is a truncated or damaged FITS file. {DOWNLOAD_AGAIN}") from error
        last = hdus[-1].fileinfo()
        if size % 2880 or last["datLoc"] + last["datSpan"] > size:
            raise InputError(f"{name} is truncated: it ends after {size:,} bytes. {DOWNLOAD_AGAIN}")
        check_kind(hdus, name)
        for hdu in hdus:
            _ = hdu.data  # once mapped, the data outlive the file's handle
    # When a table is freed, astropy copies these columns into memory: the whole file, for nobody.
    getattr(hdus[1].data, "_col_weakrefs", set()).clear()
    return fits.HDUList(list(hdus))


def check_kind(hdus: fits.HDUList, name: str) -> None:
    """Refuse all but TESS pixels in e-/s."""
    header = hdus[0].header
    table = hdus[1] if len(hdus) > 1 and isinstance(hdus[1], fits.BinTableHDU) else None
    columns = [] if table is None else [column.upper() for column in table.columns.names]
    telescope = str(header.get("TELESCOP") or "TESS").strip()
    if telescope.upper() != "TESS":
        raise InputError(
            f"{name} is a {telescope} file, and tglc_nb fits TESS pixels only. Use Lightkurve for it."
        )
    if table is None:
        raise InputError(
            f"{name} holds images or a bare header, not a table of frames. Give a TESScut cutout or a target "
            "pixel file; for full-frame images or a cube use `tglc-nb survey`."
        )
    if "FLUX" not in columns or not table.columns["FLUX"].dim:
        if "TIME" in columns and any("FLUX" in column for column in columns):
            raise InputError(
                f"{name} is a light curve, not pixels. Open it with TGLCLightCurve.read or lightkurve.read."
            )
        raise InputError(f"{name} is a table without images. Give a TESScut cutout or a target pixel file.")
    for column in ("TIME", "QUALITY"):
        if column not in columns:
            raise InputError(f"{name} has no {column} column. Give the file as TESScut or MAST delivered it.")
    unit = str(table.columns["FLUX"].unit or "").strip()
    if "TICA" in str(header.get("FFI_TYPE", "")).upper() or unit in ("e-", "electron", "electrons"):
        raise InputError(
            f"{name} is a TICA cutout, or like one in electrons and not e-/s; TICA's times are not "
            "barycentric either. Use TESScut's SPOC cutout of the same sector."
        )
    if not table.header["NAXIS2"]:
        raise InputError(f"{name} has no frames.")
