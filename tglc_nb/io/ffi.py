"""Calibrated full-frame images (FFIs), a file for each frame of each CCD."""

import hashlib
import warnings
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.coordinates import angular_separation
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning
from numpy.typing import NDArray

from ..errors import InputError
from .frames import FRAME_CARDS, FrameSet, ccd_name, describe_frames, number, sector_of, typical_frame

SAME_TIME = 1 / 86400  # days
SAME_POINTING = np.radians(0.5)  # a camera moves by many degrees between sectors
SAMPLE_BYTES = 2880
READ_ERRORS = (OSError, EOFError, ValueError, TypeError, LookupError, zlib.error, fits.VerifyError)


class UnusableFile(Exception):
    """Why a file gives no frame."""


@dataclass(frozen=True)
class FFIHeader:
    path: Path
    place: tuple[int, int, int]
    """Sector, camera and CCD."""
    shape: tuple[int, int]
    index: int
    """FFIINDEX, or 0."""
    cards: tuple[float, ...]
    """The values of `FRAME_CARDS`."""
    checksum: int
    """Of the file's size and a sample of its pixels."""


@dataclass(frozen=True, eq=False)
class FFIStack:
    """One CCD's files of one sector, in order of time."""

    frames: FrameSet
    paths: list[Path]
    digest: str
    """Identifies the frames, wherever they are stored."""


@contextmanager
def _opened(path: Path) -> Iterator[fits.HDUList]:
    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore", AstropyWarning)
            with fits.open(file, memmap=False) as hdus:
                yield hdus
    except READ_ERRORS as error:
        reason = getattr(error, "strerror", None) or "it is truncated, damaged or not a FITS file"
        raise UnusableFile(reason) from error


def read_header(path: Path) -> FFIHeader | None:
    """What a frame's headers say, or None if the file is a cube."""
    with _opened(path) as hdus:
        primary = hdus[0].header
        if "STARTTJD" in primary or "MIDTJD" in primary:
            raise UnusableFile("it is a TICA image, in electrons and without barycentric times; use SPOC's")
        header = hdus[1].header
        if header.get("NAXIS") == 4:
            return None
        _require_calibrated(header, isinstance(hdus[1], fits.ImageHDU | fits.CompImageHDU))
        camera, ccd = (int(number(header, key)) for key in ("CAMERA", "CCD"))
        with path.open("rb") as file:
            size = file.seek(0, 2)
            file.seek(size // 3)
            checksum = zlib.crc32(str(size).encode() + file.read(SAMPLE_BYTES))
        return FFIHeader(
            path=path,
            place=(sector_of(header, "") or sector_of(primary, path.name), camera, ccd),
            shape=(header["NAXIS2"], header["NAXIS1"]),
            index=int(number(primary, "FFIINDEX", 0)),
            cards=tuple(number(header, key, 0 if key == "DQUALITY" else np.nan) for key in FRAME_CARDS),
            checksum=checksum,
        )


def _require_calibrated(header: fits.Header, is_image: bool) -> None:
    if not is_image or header.get("NAXIS") != 2 or np.isnan(number(header, "CAMERA") + number(header, "CCD")):
        raise UnusableFile("it is not a TESS full-frame image")
    if str(header.get("IMAGTYPE", "cal")).strip() != "cal" or "/s" not in str(header.get("BUNIT", "/s")):
        raise UnusableFile("it is not a calibrated image in e-/s; use the files named *_ffic.fits")
    if not number(header, "TSTOP") > number(header, "TSTART"):
        raise UnusableFile("it has no time")


def read_image(path: Path, shape: tuple[int, int]) -> NDArray[Any]:
    """The calibrated pixels. The uncertainty image is never read."""
    with _opened(path) as hdus:
        image = hdus[1].data
    if np.shape(image) != shape:
        raise UnusableFile("it changed while the survey ran")
    return image


def stack_frames(headers: Sequence[FFIHeader]) -> tuple[list[FFIStack], dict[Path, str]]:
    """A stack for each sector and CCD, and the files that fit into none, with the reason."""
    groups: dict[tuple[int, int, int], list[FFIHeader]] = {}
    for header in sorted(headers, key=lambda header: (header.place, header.cards[0], header.path)):
        groups.setdefault(header.place, []).append(header)
    stacks, skipped = [], {}
    for group in groups.values():
        ((shape, _),) = Counter(header.shape for header in group).most_common(1)
        kept: list[FFIHeader] = []
        for header in group:
            if header.shape != shape:
                skipped[header.path] = "its image has another size than the CCD's other frames"
            elif kept and header.cards[0] - kept[-1].cards[0] < SAME_TIME:
                skipped[header.path] = f"it is the same frame as {kept[-1].path.name}"
            else:
                kept.append(header)
        stacks.append(_stack(kept))
    return stacks, skipped


def _stack(headers: list[FFIHeader]) -> FFIStack:
    first, values = headers[0], np.array([header.cards for header in headers])
    columns, name = dict(zip(FRAME_CARDS, values.T, strict=True)), ccd_name(*first.place)
    typical = typical_frame(columns["DQUALITY"], columns["CRVAL1"], columns["CRVAL2"], name)
    ra, dec = np.radians(columns["CRVAL1"]), np.radians(columns["CRVAL2"])
    elsewhere = angular_separation(ra[typical], dec[typical], ra, dec) > SAME_POINTING
    if (elsewhere & (columns["DQUALITY"] == 0)).any() and not first.place[0]:
        raise InputError(
            f"{headers[typical].path.name} and {headers[int(elsewhere.argmax())].path.name} show different "
            "parts of the sky, and neither names its sector. Keep the mission's file names, which do."
        )
    with _opened(headers[typical].path) as hdus:
        frames = describe_frames(hdus[1].header, first.place[0], first.shape, columns, _first_index(headers))
    checksums = np.array([header.checksum for header in headers], "<i8")
    digest = hashlib.sha256(values.astype("<f8").tobytes() + checksums.tobytes()).hexdigest()[:20]
    return FFIStack(frames, [header.path for header in headers], digest)


def _first_index(headers: list[FFIHeader]) -> int | None:
    """Early releases have no FFIINDEX, so a folder of mixed ones is counted back from the first that has."""
    numbered = next((header for header in headers if header.index > 0), None)
    if numbered is None:
        return None
    (start, stop, correction, *_), (first_start, _, first_correction, *_) = numbered.cards, headers[0].cards
    elapsed = start - first_start - float(np.nan_to_num(correction - first_correction))
    return numbered.index - round(elapsed / (stop - start))
