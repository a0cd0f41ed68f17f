"""An empty pixel file laid out as TESScut's are."""

import numpy as np
from astropy.io import fits
from astropy.time import Time
from astropy.wcs import WCS

from .._version import __version__
from ..instrument import BTJD_ZERO, DUTY_CYCLE
from .spacecraft import Frames, barycentric_correction
from .stars import TARGET_DEC, TARGET_RA

CCD_MIDDLE = (1068.5, 1024.5)  # 1-based FFI column and row
FIRST_FFI = (4697, 1325.3138)  # FFIINDEX and start (BTJD) of sector 1's first frame
CAMERA, CCD = 2, 3  # where TOI-519 fell in sector 7
_IMAGES = ("RAW_CNTS", "FLUX", "FLUX_ERR", "FLUX_BKG", "FLUX_BKG_ERR")


def _pixel_table(shape: tuple[int, int], rows: int) -> fits.BinTableHDU:
    size, dim = shape[0] * shape[1], f"({shape[1]},{shape[0]})"
    columns = [
        fits.Column("TIME", "D", unit="BJD - 2457000, days"),
        fits.Column("TIMECORR", "E", unit="d"),
        fits.Column("CADENCENO", "J"),
        fits.Column(_IMAGES[0], f"{size}J", unit="count", dim=dim),
        *(fits.Column(name, f"{size}E", unit="e-/s", dim=dim) for name in _IMAGES[1:]),
        fits.Column("QUALITY", "J"),
        fits.Column("POS_CORR1", "E", unit="pixel"),
        fits.Column("POS_CORR2", "E", unit="pixel"),
    ]
    return fits.BinTableHDU.from_columns(columns, nrows=rows, name="PIXELS")


def _column_wcs(wcs: WCS, corner: tuple[int, int]) -> dict[str, float | str]:
    """The sky and CCD coordinates of each image column, in the FITS keywords for tables."""
    cards: dict[str, float | str] = {}
    for column in range(4, 4 + len(_IMAGES)):
        for i, axis in enumerate((1, 2)):
            cards |= {
                f"{axis}CTYP{column}": wcs.wcs.ctype[i],
                f"{axis}CRPX{column}": wcs.wcs.crpix[i],
                f"{axis}CRVL{column}": wcs.wcs.crval[i],
                f"{axis}CUNI{column}": "deg",
                f"{axis}CDLT{column}": 1.0,
                f"{axis}1PC{column}": wcs.wcs.pc[i, 0],
                f"{axis}2PC{column}": wcs.wcs.pc[i, 1],
                f"{axis}CRV{column}P": corner[i],
            }
    return cards


def empty_cutout(
    shape: tuple[int, int], corner: tuple[int, int], wcs: WCS, frames: Frames, sector: int, cadence: float
) -> fits.HDUList:
    """Headers, times and flags, with images of zeros. `corner` is the FFI column and row of pixel [0, 0]."""
    middle = wcs.pixel_to_world_values(CCD_MIDDLE[0] - corner[0], CCD_MIDDLE[1] - corner[1])
    correction = barycentric_correction(frames.clock, *middle)
    time, days = frames.clock + correction, cadence / 86400
    start, stop = time[0] - days / 2, time[-1] + days / 2
    common = {
        "SIMDATA": (True, "file is based on simulated data"),
        "ORIGIN": "tglc_nb simulation",
        # Lightkurve recognises a pixel file by these words.
        "CREATOR": "tglc_nb TargetPixelFile simulator",
        "PROCVER": __version__,
        "FILEVER": "1.0",
        "TELESCOP": "TESS",
        "INSTRUME": "TESS Photometer",
        "OBJECT": "",
        "SECTOR": sector,
        "CAMERA": CAMERA,
        "CCD": CCD,
        "FFI_TYPE": "SPOC",
        "FFIINDEX": FIRST_FFI[0] + round((start - FIRST_FFI[1]) / days),
        "RADESYS": "ICRS",
        "RA_OBJ": TARGET_RA,
        "DEC_OBJ": TARGET_DEC,
        "TIMEREF": "SOLARSYSTEM",
        "TASSIGN": "SPACECRAFT",
        "TIMESYS": "TDB",
        "TIMEUNIT": "d",
        "BJDREFI": int(BTJD_ZERO),
        "BJDREFF": 0.0,
        "TSTART": start,
        "TSTOP": stop,
        "TELAPSE": stop - start,
        "DATE-OBS": Time(BTJD_ZERO, start, format="jd", scale="tdb").isot,
    }
    pixels = _pixel_table(shape, len(time))
    pixels.data["TIME"][:], pixels.data["TIMECORR"][:] = time, correction
    pixels.data["QUALITY"][:] = frames.quality
    pixels.header.update(_column_wcs(wcs, corner))
    pixels.header.update(
        TIMEDEL=days,
        TIMEPIXR=0.5,
        EXPOSURE=days * DUTY_CYCLE,
        DEADC=DUTY_CYCLE,
        FRAMETIM=2.0,
        INT_TIME=1.98,
        NUM_FRM=round(cadence / 2),
    )
    aperture = fits.ImageHDU(np.ones(shape, np.int32), wcs.to_header(), name="APERTURE")
    hdus = fits.HDUList([fits.PrimaryHDU(), pixels, aperture])
    for hdu in hdus:
        hdu.header.update(common)
    return hdus
