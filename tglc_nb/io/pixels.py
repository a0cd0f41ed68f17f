"""What a TESS pixel file says of its frames, as a plain record."""

import warnings
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS, FITSFixedWarning
from numpy.typing import NDArray

from ..errors import InputError, warn
from ..instrument import BTJD_ZERO, DUTY_CYCLE, cadence_of_sector
from ..statistics import evenly, median, quantile

LAST_DAY_OF_CADENCE = ((2035.5, 1800.0), (2824.5, 600.0), (np.inf, 200.0))  # BTJD, seconds
SAME_PLACE = 0.01  # degrees; a WCS centred this near the header's target was made for it
TARGET_MARGIN = 10.0  # pixels beyond the edge at which the header's own target may lie
SKY_SAMPLE = 200  # frames that show whether the sky has been subtracted
STRAPS_EXTENSION = "STRAPS"  # an optional row: each column's excess sky, calibrated on whole frames


@dataclass(frozen=True)
class PixelRecord:
    """Arrays have a row for every row of the file. Anything that the file does not say is None."""

    cube: NDArray[Any]
    subtracted_sky: NDArray[Any] | None
    time: NDArray[np.float64]
    """BTJD."""
    time_correction: NDArray[np.float64] | None
    """Days from the spacecraft's clock to `time`."""
    corrected_for_target: bool
    quality: NDArray[np.int32]
    cadence_numbers: NDArray[np.int64] | None
    first_ffi: int | None
    start: float | None
    """BTJD of the first FFI, which slicing does not change."""
    cadence: float
    """Seconds."""
    wcs: WCS
    origin: tuple[int, int] | None
    """The 1-based FFI column and row of pixel [0, 0]."""
    straps: NDArray[np.float64] | None
    position: tuple[float, float] | None
    """The right ascension and declination that the file was cut around."""
    cards: dict[str, Any]

    @property
    def shape(self) -> tuple[int, int]:
        return self.cube.shape[1], self.cube.shape[2]

    @property
    def integration(self) -> float:
        return DUTY_CYCLE * self.cadence


def read_pixels(hdus: fits.HDUList) -> PixelRecord:
    primary, header, rows = hdus[0].header, hdus[1].header, hdus[1].data
    names = [name.upper() for name in rows.names]
    time = np.array(rows["TIME"], float) + ((_number(header, "BJDREFI") or BTJD_ZERO) - BTJD_ZERO)
    if not np.isfinite(time).any():
        raise InputError("No frame of this pixel file has a time. Download it again.")
    cube = rows["FLUX"]
    ra, dec = _number(primary, "RA_OBJ"), _number(primary, "DEC_OBJ")
    position = None if ra is None or dec is None else (ra, dec)
    cards: dict[str, Any] = {key: _count(primary, key) for key in ("SECTOR", "CAMERA", "CCD", "TICID")}
    cards |= {"OBJECT": str(primary.get("OBJECT") or "").strip(), "SIMDATA": primary.get("SIMDATA") is True}
    wcs = _checked_wcs(hdus)
    if position is not None and not _lies_on(wcs, position, cube.shape[1:]):
        position = _instead_of(position, wcs, cube.shape[1:])
        cards["OBJECT"] = cards["TICID"] = None
    numbers = np.array(rows["CADENCENO"], np.int64) if "CADENCENO" in names else np.zeros(1, np.int64)
    return PixelRecord(
        cube=cube,
        subtracted_sky=subtracted_sky(hdus[1]),
        time=time,
        time_correction=_time_correction(time, rows["TIMECORR"]) if "TIMECORR" in names else None,
        corrected_for_target="TargetPixelExporter" in str(primary.get("CREATOR")),
        quality=np.array(rows["QUALITY"], np.int32),
        cadence_numbers=numbers if numbers.any() else None,
        first_ffi=_count(primary, "FFIINDEX"),
        start=_number(primary, "TSTART"),
        cadence=_cadence(header, cards["SECTOR"], time[np.isfinite(time)]),
        wcs=wcs,
        origin=_origin(hdus),
        straps=np.array(hdus[STRAPS_EXTENSION].data, float) if STRAPS_EXTENSION in hdus else None,
        position=position,
        cards={key: value for key, value in cards.items() if value},
    )


def record_stamp(hdus: fits.HDUList) -> list[Any]:
    """Differs after any edit that `read_pixels` would see, but for one of the pixels' values in place."""
    rows = hdus[1].data
    names = [name for name in rows.names if name.upper() in ("TIME", "TIMECORR", "QUALITY", "CADENCENO")]
    stamp = [rows["FLUX"].__array_interface__, *(rows[name].tobytes() for name in names)]
    return stamp + [list(hdu.header.values()) for hdu in hdus]


def _number(header: fits.Header, key: str) -> float | None:
    value = header.get(key)
    if isinstance(value, str):
        try:
            value = float(value)
        except ValueError:
            return None
    return float(value) if isinstance(value, Real) and np.isfinite(float(value)) else None


def _count(header: fits.Header, key: str) -> int | None:
    value = _number(header, key)
    return int(value) if value and value > 0 else None


def subtracted_sky(table: fits.BinTableHDU) -> NDArray[Any] | None:
    """The sky, if the pixels lack it. The SPOC pipeline moves it to FLUX_BKG; TESScut leaves zeros there."""
    if "FLUX_BKG" not in map(str.upper, table.data.names) or table.header.get("BACKAPP", True) in (False, 0):
        return None
    cube, sky = table.data["FLUX"], table.data["FLUX_BKG"]
    if not np.nan_to_num(sky[:: max(len(sky) // 10, 1)]).any():
        return None
    frames = evenly(np.arange(len(sky)), SKY_SAMPLE)
    flux, level = (images[frames].reshape(len(frames), -1).astype(float) for images in (cube, sky))
    return None if _holds_sky(flux, level) else sky


def _holds_sky(flux: NDArray[np.float64], sky: NDArray[np.float64]) -> bool:
    """Whether (frames, pixels) have had their sky added back, which no header records.

    Their darkest tenth is then about as bright as the sky. So it can be in the wings of a very bright
    star, but there it does not rise and fall with the sky.
    """
    typical = median(flux, axis=0)
    darkest = typical <= quantile(typical, 0.1)
    dark, level = median(flux[:, darkest]), median(sky[:, darkest])
    dark, level = (values[np.isfinite(dark + level)] for values in (dark, level))
    if not len(dark) or np.median(dark) < 0.5 * np.median(level):
        return False
    change = level - level.mean()
    if len(dark) < 5 or not change.any():
        return True
    slope = change @ dark / (change @ change)
    error = np.std(dark - slope * change, ddof=2) / np.linalg.norm(change)
    return not slope < min(0.5, 1 - 4 * error)


def _time_correction(time: NDArray[np.float64], column: NDArray[Any]) -> NDArray[np.float64] | None:
    correction = np.array(column, float)
    known = np.isfinite(time + correction) & (correction != 0)
    if not known.any():
        return None
    order = np.argsort(time[known])
    return np.where(known, correction, np.interp(time, time[known][order], correction[known][order]))


def _cadence(header: fits.Header, sector: int | None, time: NDArray[np.float64]) -> float:
    stated = (_number(header, "TIMEDEL") or 0) * 86400
    if stated <= 0:
        by_date = next(seconds for last_day, seconds in LAST_DAY_OF_CADENCE if time[0] < last_day)
        stated = cadence_of_sector(sector) if sector else by_date
    # Frames can be dropped, but cannot overlap.
    spacing = float(np.median(np.abs(np.diff(time)))) * 86400 if len(time) > 1 else stated
    return float(round(spacing if 1 < spacing < 0.9 * stated else stated))


def _origin(hdus: fits.HDUList) -> tuple[int, int] | None:
    places = [(hdus[1].header, f"1CRV{n}P", f"2CRV{n}P") for n in (4, 5)]
    places += [(hdu.header, "CRVAL1P", "CRVAL2P") for hdu in hdus[2:3]]
    for header, *keys in places:
        column, row = (_number(header, key) for key in keys)
        if column is not None and row is not None and (column, row) != (0, 0):
            return int(column), int(row)
    return None


def _checked_wcs(hdus: fits.HDUList) -> WCS:
    way_out = "Without it Gaia's stars cannot be placed on the image. Download the cutout again from TESScut."
    try:
        wcs = _read_wcs(hdus)
    except (ValueError, KeyError, MemoryError) as error:  # wcslib reports bad SIP cards as MemoryError
        raise InputError(
            f"This file's WCS (its map from pixels to the sky) cannot be read. {way_out}"
        ) from error
    if not wcs.has_celestial:
        raise InputError(f"This file has no WCS (a map from pixels to the sky). {way_out}")
    return wcs


def _lies_on(wcs: WCS, position: tuple[float, float], shape: tuple[int, ...]) -> bool:
    x, y = wcs.all_world2pix(*position, 0, quiet=True)
    return bool(
        -TARGET_MARGIN < x < shape[1] + TARGET_MARGIN and -TARGET_MARGIN < y < shape[0] + TARGET_MARGIN
    )


def _instead_of(
    position: tuple[float, float], wcs: WCS, shape: tuple[int, ...]
) -> tuple[float, float] | None:
    """The header's target is not on the pixels, so either it or the WCS is wrong.

    TESScut centres the WCS on the place that was asked for, which then serves as the target.
    """
    centre = float(wcs.wcs.crval[0]), float(wcs.wcs.crval[1])
    if np.allclose(centre, position, rtol=0, atol=SAME_PLACE):
        x, y = wcs.all_world2pix(*position, 0, quiet=True)
        raise InputError(
            "This file's WCS (its map from pixels to the sky) is wrong, so the stars do not match the "
            f"image: it puts the file's own target at pixel ({x:.0f}, {y:.0f}), far outside the "
            f"{shape[1]} x {shape[0]} pixels. Early TESScut files have this fault. Download it again."
        )
    warn(
        f"This file's RA_OBJ and DEC_OBJ ({position[0]:.4f}, {position[1]:.4f}) are not on its pixels, and "
        "are ignored. The fit checks the WCS against the stars. See that extract() gives the star you mean."
    )
    return centre if _lies_on(wcs, centre, shape) else None


def _read_wcs(hdus: fits.HDUList) -> WCS:
    table = hdus[1].header
    column = next((n for n in (5, 4) if _number(table, f"1CRPX{n}") is not None), 5)
    header = hdus[2].header.copy() if len(hdus) > 2 and "CRVAL1" in hdus[2].header else fits.Header()
    if "CRVAL1" not in header:
        for i in (1, 2):
            pairs = [("CTYPE", "CTYP"), ("CRVAL", "CRVL"), ("CDELT", "CDLT"), ("CRPIX", "CRPX")]
            cards = {f"{key}{i}": f"{i}{short}{column}" for key, short in pairs}
            cards |= {f"PC{i}_{j}": f"{i}{j}PC{column}" for j in (1, 2)}
            header.update({key: table[name] for key, name in cards.items() if name in table})
    elif all(abs((_number(table, f"{i}CRVL{column}") or 0) - header[f"CRVAL{i}"]) < 1e-7 for i in (1, 2)):
        # Lightkurve's `cutout` moves the table's reference pixel, and forgets the image's.
        for i in (1, 2):
            header[f"CRPIX{i}"] = table.get(f"{i}CRPX{column}", header[f"CRPIX{i}"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FITSFixedWarning)
        return WCS(header)
