"""What the headers of one CCD's full-frame images say, whether they come as files or as a cube."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import erfa
import numpy as np
from astropy.io import fits
from astropy.wcs import WCS, FITSFixedWarning
from numpy.typing import NDArray

from ..errors import InputError
from ..instrument import LEADING_COLUMNS, SCIENCE_PIXELS

WCS_CARD = re.compile(r"(CTYPE|CRVAL|CRPIX|CDELT|CUNIT)[12]|(CD|PC)[12]_[12]|[AB]P?_(ORDER|\d_\d)|RADESYS")
FRAME_CARDS = ("TSTART", "TSTOP", "BARYCORR", "DQUALITY", "CRVAL1", "CRVAL2")  # read for every frame
SMALLEST_IMAGE = 5  # pixels


@dataclass(frozen=True)
class Box:
    """A rectangle of an image, from its 0-based first column and row."""

    left: int
    bottom: int
    width: int
    height: int

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.bottom, self.bottom + self.height), slice(self.left, self.left + self.width)


@dataclass(frozen=True, eq=False)
class FrameSet:
    """One CCD in one sector. Arrays have a value for each frame."""

    sector: int
    """0 if unknown."""
    camera: int
    ccd: int
    shape: tuple[int, int]
    origin: tuple[int, int]
    """The 1-based FFI column and row of pixel [0, 0]: (1, 1) unless the images are cropped."""
    time: NDArray[np.float64]
    """Mid-exposure BTJD, barycentric for the middle of the CCD."""
    time_correction: NDArray[np.float64]
    quality: NDArray[np.int32]
    first_index: int | None
    """The mission's cadence number of the first frame."""
    cadence: float
    """Days."""
    wcs_cards: dict[str, Any]
    simulated: bool

    @property
    def name(self) -> str:
        return ccd_name(self.sector, self.camera, self.ccd)

    @property
    def science(self) -> Box:
        """The pixels that see the sky."""
        left, bottom = LEADING_COLUMNS + 1 - self.origin[0], 1 - self.origin[1]
        right, top = min(left + SCIENCE_PIXELS, self.shape[1]), min(bottom + SCIENCE_PIXELS, self.shape[0])
        return Box(max(left, 0), max(bottom, 0), right - max(left, 0), top - max(bottom, 0))

    def science_columns(self, box: Box) -> slice:
        """Where a box's columns lie among the CCD's 2048."""
        first = box.left + self.origin[0] - LEADING_COLUMNS - 1
        return slice(first, first + box.width)

    def wcs_header(self, box: Box | None = None) -> fits.Header:
        """The full solution, distortion included, for the pixels of `box`."""
        header = fits.Header(self.wcs_cards)
        if box is not None:
            header["CRPIX1"] -= box.left
            header["CRPIX2"] -= box.bottom
        return header

    def wcs(self) -> WCS:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FITSFixedWarning)
            return WCS(self.wcs_header())

    def pixel_positions(self, ra: Any, dec: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """0-based, and converged so far that a star's position does not depend on its companions'."""
        return tuple(self.wcs().all_world2pix(ra, dec, 0, tolerance=1e-10, maxiter=50, quiet=True))


def ccd_name(sector: int, camera: int, ccd: int) -> str:
    return f"s{sector:04}-{camera}-{ccd}"


def number(header: Mapping[str, Any], key: str, default: float = np.nan) -> float:
    value = header.get(key)
    return float(value) if isinstance(value, Real) and np.isfinite(float(value)) else default


def sector_of(header: Mapping[str, Any], file_name: str) -> int:
    """The mission's FFIs give it only in their names."""
    named = re.search(r"(?<![a-z\d])s(\d{4})(?!\d)", file_name.lower())
    return int(number(header, "SECTOR", 0)) or (int(named[1]) if named else 0)


def typical_frame(quality: NDArray[Any], ra: NDArray[Any], dec: NDArray[Any], name: str) -> int:
    """The unflagged frame whose pointing, `ra` and `dec`, is nearest the median. Its WCS serves for all."""
    solved = np.isfinite(ra + dec)
    if not solved.any():
        raise InputError(
            f"No frame of {name} has a WCS (a map from pixels to the sky), so stars cannot be placed on it. "
            "Give more of the sector's calibrated FFIs."
        )
    frames = np.flatnonzero(solved & (quality == 0) if (solved & (quality == 0)).any() else solved)
    pointing = erfa.s2c(np.radians(ra[frames]), np.radians(dec[frames]))
    offset = np.linalg.norm(pointing - np.median(pointing, axis=0), axis=1)
    return int(frames[np.lexsort((np.abs(frames - len(ra) // 2), offset))[0]])


def describe_frames(
    header: Mapping[str, Any],
    sector: int,
    shape: tuple[int, int],
    columns: Mapping[str, Any],
    first_index: int | None,
) -> FrameSet:
    """From the typical frame's `header`, and every frame's TSTART, TSTOP, BARYCORR and DQUALITY."""
    start, stop = (np.array(columns[key], float) for key in ("TSTART", "TSTOP"))
    column, row = (
        1 + round(number(header, f"CRVAL{axis}P", 1) - number(header, f"CRPIX{axis}P", 1)) for axis in (1, 2)
    )
    if column == 1 and shape[1] == SCIENCE_PIXELS == shape[0]:  # trimmed to the science pixels
        column += LEADING_COLUMNS
    known = {key: header[key] for key in header if WCS_CARD.fullmatch(key)}
    frames = FrameSet(
        sector=sector,
        camera=int(number(header, "CAMERA", 0)),
        ccd=int(number(header, "CCD", 0)),
        shape=shape,
        origin=(column, row),
        time=(start + stop) / 2,
        time_correction=np.array(columns["BARYCORR"], float),
        quality=np.array(columns["DQUALITY"], np.int32),
        first_index=first_index,
        cadence=number(header, "TIMEDEL", float(np.nanmedian(stop - start))),
        wcs_cards={k: v for k, v in known.items() if isinstance(v, str) or np.isfinite(number(known, k))},
        simulated=bool(number(header, "SIMDATA", 0)),
    )
    _check(frames)
    return frames


def _check(frames: FrameSet) -> None:
    if min(frames.science.width, frames.science.height) < SMALLEST_IMAGE:
        raise InputError(
            f"The images of {frames.name} have hardly any science pixels, which begin in column "
            f"{LEADING_COLUMNS + 1}. Give a cropped FFI's first column and row as CRVAL1P and CRVAL2P."
        )
    try:
        usable = frames.wcs().has_celestial and {"CRPIX1", "CRPIX2"} <= set(frames.wcs_cards)
    except (ValueError, KeyError, MemoryError):  # wcslib reports bad SIP cards as MemoryError
        usable = False
    if not usable:
        raise InputError(
            f"The WCS (the map from pixels to the sky) of {frames.name} cannot be read. Download it again."
        )
