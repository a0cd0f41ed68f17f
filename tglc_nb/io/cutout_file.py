"""Writing a box of full-frame images as a file in TESScut's layout, a piece at a time."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from .._version import __version__
from ..instrument import BTJD_ZERO
from .frames import Box, FrameSet
from .pixels import STRAPS_EXTENSION

FITS_BLOCK = 2880  # bytes in a FITS block
IMAGES = ("FLUX", "FLUX_ERR")
ZERO_COLUMNS = ("POS_CORR1", "POS_CORR2")  # as in TESScut's files; Lightkurve reads them
_LEADING = np.dtype([("TIME", ">f8"), ("TIMECORR", ">f8"), ("CADENCENO", ">i4"), ("QUALITY", ">i4")])


@dataclass(frozen=True)
class Piece:
    """Big-endian float32 `values` (plane, frame, row, column): whole rows of a box in successive frames."""

    first_frame: int
    first_row: int
    values: NDArray[Any]


def write_cutout(
    path: Path,
    frames: FrameSet,
    box: Box,
    pieces: Iterable[Piece],
    *,
    planes: int = 1,
    straps: NDArray[np.float64] | None = None,
    position: tuple[float, float] | None = None,
) -> Path:
    """Write the flux, and with two `planes` its error. `position` is what the box was cut around."""
    count, image_bytes = len(frames.time), 4 * box.width * box.height
    row_bytes = _LEADING.itemsize + planes * image_bytes + 4 * len(ZERO_COLUMNS)
    leading = np.zeros(count, _LEADING)
    leading["TIME"], leading["TIMECORR"] = frames.time, frames.time_correction
    leading["QUALITY"] = frames.quality
    with path.open("wb") as file:
        for header in (_primary_header(frames, position), _table_header(frames, box, planes)):
            file.write(header.tostring().encode())
        start = file.tell()
        for frame in range(count):
            file.seek(start + frame * row_bytes)
            file.write(leading[frame : frame + 1].tobytes())
        for piece in pieces:
            for plane, images in enumerate(piece.values):
                within = _LEADING.itemsize + plane * image_bytes + 4 * piece.first_row * box.width
                for frame, image in enumerate(images, piece.first_frame):
                    file.seek(start + frame * row_bytes + within)
                    file.write(image.data)
        file.seek(start + count * row_bytes)
        file.write(bytes(-count * row_bytes % FITS_BLOCK))
        extensions = [("APERTURE", np.ones((box.height, box.width), ">i4"), frames.wcs_header(box))]
        if straps is not None:
            extensions.append((STRAPS_EXTENSION, straps.astype(">f8"), fits.Header()))
        for name, values, cards in extensions:
            file.write(fits.ImageHDU(values, cards, name).header.tostring().encode())
            file.write(values.tobytes() + bytes(-values.nbytes % FITS_BLOCK))
    return path


def _primary_header(frames: FrameSet, position: tuple[float, float] | None) -> fits.Header:
    start = frames.time[0] - frames.cadence / 2
    cards = {
        "SIMDATA": frames.simulated,
        "ORIGIN": "tglc_nb",
        "CREATOR": "tglc_nb TargetPixelFile cutter",  # Lightkurve recognises a pixel file by these words
        "PROCVER": __version__,
        "FILEVER": "1.0",
        "TELESCOP": "TESS",
        "INSTRUME": "TESS Photometer",
        "OBJECT": "",
        "SECTOR": frames.sector or None,
        "CAMERA": frames.camera,
        "CCD": frames.ccd,
        "FFI_TYPE": "SPOC",
        "FFIINDEX": frames.first_index,
        "TSTART": float(start) if np.isfinite(start) else None,
        "RA_OBJ": position and position[0],
        "DEC_OBJ": position and position[1],
    }
    header = fits.PrimaryHDU().header
    header.update({key: value for key, value in cards.items() if value is not None})
    return header


def _table_header(frames: FrameSet, box: Box, planes: int) -> fits.Header:
    size, dim = box.width * box.height, f"({box.width},{box.height})"
    columns = [
        fits.Column("TIME", "D", unit="BJD - 2457000, days"),
        fits.Column("TIMECORR", "D", unit="d"),
        fits.Column("CADENCENO", "J"),
        fits.Column("QUALITY", "J"),  # here, since Lightkurve expects FLUX_ERR in the sixth column
        *(fits.Column(name, f"{size}E", unit="e-/s", dim=dim) for name in IMAGES[:planes]),
        *(fits.Column(name, "E", unit="pixel") for name in ZERO_COLUMNS),
    ]
    header = fits.BinTableHDU.from_columns(columns, nrows=0, name="PIXELS").header
    header.update(
        NAXIS2=len(frames.time), TIMEDEL=frames.cadence, TIMESYS="TDB", BJDREFI=int(BTJD_ZERO), BJDREFF=0.0
    )
    # Lightkurve moves these when it cuts a smaller box.
    wcs, corner = frames.wcs_header(box), (frames.origin[0] + box.left, frames.origin[1] + box.bottom)
    for column in (4, 5):
        for axis in (1, 2):
            header[f"{axis}CRPX{column}"] = wcs[f"CRPIX{axis}"]
            header[f"{axis}CRVL{column}"] = wcs[f"CRVAL{axis}"]
            header[f"{axis}CRV{column}P"] = corner[axis - 1]
    return header
