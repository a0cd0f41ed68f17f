"""Opening a pixel file, however it is packed, and saying what it is if it is something else."""

import gzip
import io
import os
import re
import shutil
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from ..astropy_hooks import forget_mapped_columns
from ..errors import InputError
from .cutout_file import FITS_BLOCK
from .table_files import FITS_MARK, GZIP_MARK

DOWNLOAD_AGAIN = "Download it again."
MAX_UNPACKED_BYTES = 10 * 10**9  # TESScut's largest file, of a double sector at 200 s, takes 4.6 GB
MAX_MEMBERS = 4  # of a zip: the CCDs that one box can touch
MAX_HDUS, MAX_HEADER_BLOCKS = 64, 256  # a pixel file has 3 or 4, and its headers have under 20
COPY_BYTES = 2**20


def open_pixels(source: str | os.PathLike[str] | fits.HDUList) -> fits.HDUList:
    """The HDUs of a TESS pixel file, mapped from disk. Packed files are unpacked to a temporary one.

    Edits stay in memory.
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
        if magic == GZIP_MARK:
            with gzip.open(path) as packed:
                return _open_fits(_unpacked(packed, path.name), path.name)
    except (EOFError, zipfile.BadZipFile, gzip.BadGzipFile, zlib.error) as error:
        raise InputError(
            f"{path.name} is a truncated or damaged archive ({error}). {DOWNLOAD_AGAIN}"
        ) from error
    return _open_fits(path.open("rb"), path.name)


def _unpacked(packed: IO[bytes] | gzip.GzipFile, name: str) -> IO[bytes]:
    """A temporary copy. Each header is judged before its data are unpacked, and nothing else is."""
    with tempfile.TemporaryFile() as scratch:
        headers: list[bytes] = []
        while len(headers) < MAX_HDUS and (text := _next_header(packed, scratch, first=not headers)):
            headers.append(text)
            try:
                with warnings.catch_warnings(action="ignore", category=AstropyWarning):
                    length = fits.Header.fromstring(text).data_size_padded
                    if len(headers) == 2 or (len(headers) == 1 and length):
                        kinds = zip((fits.PrimaryHDU, _extension_type(text)), headers, strict=False)
                        check_kind(fits.HDUList([kind.fromstring(header) for kind, header in kinds]), name)
            except InputError:
                raise
            except (OSError, ValueError, TypeError, KeyError, fits.VerifyError) as error:
                raise InputError(f"{name} has a FITS header that cannot be read. {DOWNLOAD_AGAIN}") from error
            _require_room(name, scratch.tell(), length)
            while length > 0 and (block := packed.read(min(length, COPY_BYTES))):
                length -= scratch.write(block)
        scratch.seek(0)
        return os.fdopen(os.dup(scratch.fileno()), "rb")


def _extension_type(header: bytes) -> Any:
    return fits.BinTableHDU if header.startswith(b"XTENSION= 'BINTABLE") else fits.ImageHDU


def _next_header(packed: IO[bytes] | gzip.GzipFile, copy: IO[bytes], *, first: bool) -> bytes:
    """The header that starts here, or nothing. What is read goes to `copy`, unless it trails the file."""
    text = b""
    for _ in range(MAX_HEADER_BLOCKS):
        text += (block := packed.read(FITS_BLOCK))
        is_header = text.startswith(FITS_MARK if first else b"XTENSION")
        if is_header or first:
            copy.write(block)
        if not is_header or len(block) < FITS_BLOCK:
            break
        if any(block[at : at + 80].rstrip() == b"END" for at in range(0, FITS_BLOCK, 80)):
            return text
    return b""


def _require_room(name: str, written: int, more: int) -> None:
    if written + more > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{name} unpacks to {(written + more) / 1e9:.0f} GB or more, and the limit for a packed file is "
            f"{MAX_UNPACKED_BYTES / 1e9:.0f} GB. If it is sound, unpack it yourself and give that file."
        )
    folder = tempfile.gettempdir()
    free = shutil.disk_usage(folder).free
    if more > free:
        raise InputError(
            f"{name} needs {more / 1e9:.1f} GB to unpack, and {folder} has {free / 1e9:.1f} GB free. "
            "Set TMPDIR to a folder on a larger disk, or unpack it there yourself and give that file."
        )


@contextmanager
def read_only_pixels(path: Path) -> Iterator[fits.HDUList]:
    """A plain file that we wrote, mapped so that it cannot be edited, and its pages can be given back."""
    with fits.open(path, "denywrite", memmap=True) as hdus:
        forget_mapped_columns(hdus[1].data)
        yield hdus


def _open_zip(path: Path) -> fits.HDUList:
    with zipfile.ZipFile(path) as archive:
        names = [
            name for name in archive.namelist() if name.lower().endswith(".fits") and "__MACOSX" not in name
        ]
        if not names:
            raise InputError(
                f"{path.name} is a zip with no FITS file in it. Give TESScut's zip or a file from it."
            )
        if len(names) > MAX_MEMBERS or len({_sector_of(archive, name) for name in names}) > 1:
            raise InputError(
                f"{path.name} holds several sectors or fields ({', '.join(names[:6])}), and a cutout is of "
                "one. Unzip it and read each file."
            )
        _require_room(path.name, 0, sum(archive.getinfo(name).file_size for name in names))
        cutouts = []
        for name in names:
            with archive.open(name) as member:
                label = f"{name} in {path.name}"
                cutouts.append(_open_fits(_unpacked(member, label), label))
    return max(cutouts, key=_light_at_centre)  # a box over two CCDs gives two files


def _sector_of(archive: zipfile.ZipFile, name: str) -> bytes:
    with archive.open(name) as member:
        card = re.search(rb"SECTOR  = *(\d+)", _next_header(member, io.BytesIO(), first=True))
    return card[1] if card else b""


def _light_at_centre(hdus: fits.HDUList) -> float:
    cube = hdus[1].data["FLUX"]
    sample = cube[:: max(len(cube) // 20, 1), cube.shape[1] // 2, cube.shape[2] // 2]
    return float(np.median(np.nan_to_num(sample)))


def _open_fits(file: IO[bytes], name: str) -> fits.HDUList:
    size = os.fstat(file.fileno()).st_size
    with file:
        start = file.read(9)
        file.seek(0)
        if start != FITS_MARK:
            what = "empty" if not size else f"not a FITS file (it begins with {start!r})"
            raise InputError(f"{name} is {what}. Give a TESScut cutout or a TESS target pixel file.")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", AstropyWarning)
                hdus = fits.open(file, memmap=True, lazy_load_hdus=False)
        except OSError as error:
            raise InputError(f"{name} is a truncated or damaged FITS file. {DOWNLOAD_AGAIN}") from error
        last = hdus[-1].fileinfo()
        if size % FITS_BLOCK or last["datLoc"] + last["datSpan"] > size:
            raise InputError(f"{name} is truncated: it ends after {size:,} bytes. {DOWNLOAD_AGAIN}")
        check_kind(hdus, name)
        for hdu in hdus:
            _ = hdu.data  # once mapped, the data outlive the file's handle
    forget_mapped_columns(hdus[1].data)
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
