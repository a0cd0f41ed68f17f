"""A star's pixels without its neighbours and the sky, as a Lightkurve pixel file."""

from numbers import Integral

import numpy as np
from astropy.io import fits

from .._version import __version__
from ..errors import InputError
from ..instrument import BTJD_ZERO
from ..lightcurve import TGLCLightCurve
from ..model.solution import extra_sky_variance
from ..types import Array
from .fitting import FittedField
from .pixel_file import PixelFile
from .stars import window, window_pixels

FORMAT_VERSION = 1
COLLECTED, IN_APERTURE = 1, 2  # bits of the mission's aperture image


def decontaminated_pixels(fit: FittedField, row: int, size: int, lc: TGLCLightCurve) -> PixelFile:
    """`lc` is the star's light curve, whose times, names and aperture the file takes."""
    if not isinstance(size, Integral) or not 1 <= size <= 99 or size % 2 == 0:
        raise InputError(f"size must be an odd number of pixels from 1 to 99, not {size!r}.")
    solution = fit.solution
    field, base, every = solution.field, solution.baseline, np.arange(len(lc))
    place = field.shape, field.x[row], field.y[row], (size, size)
    box = window_pixels(*place)
    shown = (box >= 0) & (base.valid | base.saturated)[box]
    flux, error, sky = np.full((3, len(lc), size, size), np.nan, np.float32)
    if shown.any():
        flux[:, shown], sky[:, shown] = (
            solution.decontaminate(row, box[shown]),
            solution.sky(every, box[shown]),
        )
        error[:, shown] = np.sqrt(base.variance[box[shown]] + extra_sky_variance(base, sky[:, shown].T).T)
        error[np.isnan(flux)] = np.nan
    aperture = shown * (COLLECTED + IN_APERTURE * lc.meta["APERTURE_MASK"].ravel()[box])
    hdus = _layout(fit, lc, window(*place), flux, error, sky, aperture.astype(np.int32))
    return PixelFile(hdus, quality_bitmask="none", targetid=lc.meta["TARGETID"])


def _layout(
    fit: FittedField,
    lc: TGLCLightCurve,
    corner: tuple[int, int],
    flux: Array,
    error: Array,
    sky: Array,
    aperture: Array,
) -> fits.HDUList:
    record, rows, meta = fit.observation.record, fit.observation.clock.rows, lc.meta
    primary = fits.PrimaryHDU()
    # Lightkurve knows a pixel file by CREATOR, and takes the image's WCS only if ORIGIN names MAST.
    primary.header.update(
        TELESCOP="TESS", CREATOR=f"tglc_nb {__version__} TargetPixel", ORIGIN="tglc_nb, from MAST pixels",
        FMTVER=FORMAT_VERSION, OBJECT=ascii(meta["OBJECT"])[1:-1],
        STAR_X=meta["X_PIXEL"] - corner[1], STAR_Y=meta["Y_PIXEL"] - corner[0], EXTNAME="PRIMARY",
    )  # fmt: skip
    for key in (
        "SECTOR",
        "CAMERA",
        "CCD",
        "GAIADR3",
        "TICID",
        "RA_OBJ",
        "DEC_OBJ",
        "TESSMAG",
        "METHOD",
        "SIMDATA",
    ):
        if key in meta:
            primary.header[key] = meta[key]

    time = lc.time.value
    correction = np.nan if record.time_correction is None else record.time_correction[rows]
    images = {"RAW_CNTS": np.full(flux.shape, -1), "FLUX": flux, "FLUX_ERR": error, "FLUX_BKG": sky}
    images["FLUX_BKG_ERR"] = np.zeros_like(sky)
    columns = {
        "TIME": time.astype(">f8"),
        "TIMECORR": (correction + time - record.time[rows]).astype(">f4"),
        "CADENCENO": np.asarray(lc["cadenceno"], ">i4"),
        **{name: values.astype(">i4" if name == "RAW_CNTS" else ">f4") for name, values in images.items()},
        "QUALITY": np.asarray(lc["quality"], ">i4"),
        "POS_CORR1": np.zeros(len(time), ">f4"),
        "POS_CORR2": np.zeros(len(time), ">f4"),
    }
    records = np.empty(
        len(time), [(name, values.dtype, values.shape[1:]) for name, values in columns.items()]
    )
    for name, values in columns.items():
        records[name] = values
    table = fits.BinTableHDU(records, name="PIXELS")
    for name in ("FLUX", "FLUX_ERR", "FLUX_BKG", "FLUX_BKG_ERR"):
        table.header[f"TUNIT{list(columns).index(name) + 1}"] = table.columns[name].unit = "e-/s"
    table.header.update(
        BJDREFI=int(BTJD_ZERO), BJDREFF=0.0, TIMESYS="TDB", TIMEDEL=record.cadence / 86400, BACKAPP=True
    )

    header = record.wcs.to_header(relax=True)
    for axis, shift, origin in zip((1, 2), corner[::-1], record.origin or (0, 0), strict=True):
        header[f"CRPIX{axis}"] -= shift
        for column in range(4, 9):
            table.header[f"{axis}CRV{column}P"] = origin + shift
            table.header[f"{axis}CRPX{column}"] = header[f"CRPIX{axis}"]
            table.header[f"{axis}CRVL{column}"] = header[f"CRVAL{axis}"]
    return fits.HDUList([primary, table, fits.ImageHDU(aperture, header, name="APERTURE")])
