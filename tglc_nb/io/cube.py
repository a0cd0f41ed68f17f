"""astrocut's cubes: all FFIs of a CCD and sector in one file, read by byte ranges."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from ..errors import InputError
from .cutout_file import FITS_BLOCK, Piece
from .frames import FRAME_CARDS, Box, FrameSet, describe_frames, number, sector_of, typical_frame

HEADER_BLOCKS = 128  # the most that a header takes; the table's has about 25
BAND_BYTES = 2**26  # read at a time


class ByteSource(Protocol):
    @property
    def name(self) -> str: ...

    def read(self, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        """The bytes of each (offset, length); fewer where the file ends."""


@dataclass(frozen=True)
class LocalFile:
    path: Path

    @property
    def name(self) -> str:
        return self.path.name

    def read(self, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        parts = []
        with self.path.open("rb") as file:
            for offset, length in ranges:
                file.seek(offset)
                parts.append(file.read(length))
        return parts


@dataclass(frozen=True, eq=False)
class Cube:
    """Big-endian float32 (row, column, frame, flux or error), from byte `offset` of `file`."""

    file: ByteSource
    offset: int
    frames: FrameSet
    digest: str
    """Identifies the frames, wherever they are stored."""

    @property
    def pixel_bytes(self) -> int:
        return 8 * len(self.frames.time)

    def runs(self, rows: Sequence[int], left: int, width: int) -> Iterator[NDArray[Any]]:
        """(column, frame, flux or error) along each of `rows`, a bounded number of bytes at a time."""
        length = width * self.pixel_bytes
        starts = [self.offset + (row * self.frames.shape[1] + left) * self.pixel_bytes for row in rows]
        step = max(BAND_BYTES // length, 1)
        for first in range(0, len(starts), step):
            for part in self.file.read([(start, length) for start in starts[first : first + step]]):
                if len(part) != length:
                    raise _truncated(self.file)
                yield np.frombuffer(part, ">f4").reshape(width, -1, 2)

    def pieces(self, box: Box, planes: int) -> Iterator[Piece]:
        """A box of every frame, in bands of rows, with NaN off the array. Plane 1 is the error."""
        height, width = self.frames.shape
        left, right = max(box.left, 0), min(box.left + box.width, width)
        step = max(BAND_BYTES // (box.width * self.pixel_bytes), 1)
        for first in range(0, box.height, step):
            rows = range(box.bottom + first, box.bottom + min(first + step, box.height))
            band = np.full((planes, len(self.frames.time), len(rows), box.width), np.nan, ">f4")
            inside = [row for row in rows if 0 <= row < height]
            for row, run in zip(inside, self.runs(inside, left, right - left), strict=True):
                band[:, :, row - rows[0], left - box.left : right - box.left] = run.T[:planes]
            yield Piece(0, first, band)


def open_cube(file: ByteSource) -> Cube:
    """Read a cube's headers and its table of frames."""
    primary, image_start = _read_header(file, 0)
    image, offset = _read_header(file, image_start)
    if image.get("NAXIS") != 4 or image.get("BITPIX") != -32:
        raise _not_a_cube(file)
    height, width, count, planes = (int(image[f"NAXIS{axis}"]) for axis in (4, 3, 2, 1))
    if planes != 2 or "STARTTJD" in primary:
        raise InputError(
            f"{file.name} is a TICA cube, in electrons and without barycentric times. Use SPOC's cube."
        )
    table_start = offset + FITS_BLOCK * math.ceil(8 * height * width * count / FITS_BLOCK)
    header, rows_start = _read_header(file, table_start)
    if header.get("XTENSION") != "BINTABLE" or header["NAXIS2"] != count:
        raise _not_a_cube(file)
    length = header["NAXIS1"] * count
    middle = offset + 8 * count * (height // 2 * width + width // 2)
    rows, sample = file.read([(rows_start, length), (middle, 8 * count)])
    if len(rows) < length:
        raise _truncated(file)
    table = fits.BinTableHDU.fromstring(header.tostring().encode() + rows + bytes(-length % FITS_BLOCK)).data
    if not set(FRAME_CARDS) <= set(table.names):
        raise _not_a_cube(file)

    # astrocut fills a frame's missing cards with NaN, zero or nothing.
    solved = table["WCSAXES"] == 2 if "WCSAXES" in table.names else True
    typical = typical_frame(
        table["DQUALITY"], np.where(solved, table["CRVAL1"], np.nan), table["CRVAL2"], file.name
    )
    cards = {key: primary[key] for key in ("CAMERA", "CCD", "SIMDATA") if key in primary}
    cards |= {name: np.asarray(table[typical][name]).tolist() for name in table.names}
    first_index = int(number(primary, "FFIINDEX", 0)) or None
    frames = describe_frames(cards, sector_of(primary, file.name), (height, width), table, first_index)
    return Cube(file, offset, frames, hashlib.sha256(rows + sample).hexdigest()[:20])


def _read_header(file: ByteSource, start: int) -> tuple[fits.Header, int]:
    """A header, and the offset of what follows it."""
    for blocks in (4, HEADER_BLOCKS):
        (text,) = file.read([(start, blocks * FITS_BLOCK)])
        if not text.startswith(b"XTENSION" if start else b"SIMPLE  ="):
            raise _truncated(file) if start and not text else _not_a_cube(file)
        end = next((at for at in range(0, len(text), 80) if text[at : at + 80].rstrip() == b"END"), None)
        if end is not None:
            header = fits.Header.fromstring(text[: end + 80].decode("ascii", "replace"))
            return header, start + FITS_BLOCK * (end // FITS_BLOCK + 1)
    raise _truncated(file)


def _truncated(file: ByteSource) -> InputError:
    return InputError(
        f"{file.name} is truncated: it ends before its table of frames does. Download it again."
    )


def _not_a_cube(file: ByteSource) -> InputError:
    return InputError(
        f"{file.name} is not an uncompressed astrocut cube of SPOC images. Give a cube or a folder of "
        "calibrated FFIs; for a TESScut cutout use `tglc-nb extract`."
    )
