"""A small simulated CCD, as the mission lays its files out."""

import warnings
from functools import cache

import numpy as np
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

from tglc_nb.simulate import simulate_field

SHAPE = (50, 76)
TILES = {"tile_size": 44, "overlap": 12}  # 2 x 2, from columns 0 and 32 and rows 0 and 6
LEADING = 44


@cache
def field(sector=7, frames=160):
    return simulate_field(size=SHAPE, frames=frames, sector=sector, density=0.6)


def distorted_wcs():
    """For a whole FFI. The reference pixel is far away, and the distortion is many pixels, as on TESS."""
    header = fits.Header({"WCSAXES": 2, "CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP"})
    header.update(CRVAL1=124.6, CRVAL2=-19.7, CRPIX1=1045.0, CRPIX2=1001.0)
    header.update(CD1_1=-0.0055, CD1_2=0.0014, CD2_1=-0.0016, CD2_2=-0.0055, A_ORDER=3, B_ORDER=3)
    header.update(A_2_0=-1.9e-5, A_1_1=1.7e-5, A_3_0=-2.6e-9, B_0_2=2e-5, B_1_1=-1.6e-5, B_0_3=-2.6e-9)
    return header


def catalog():
    """The field's stars, at the places on the sky that `distorted_wcs` gives their pixels."""
    stars, truth = Table(field().catalog, copy=True), field().truth.stars
    stars["ra"], stars["dec"] = WCS(distorted_wcs()).all_pix2world(truth["x"] + LEADING, truth["y"], 0)
    stars["pmra"] = stars["pmdec"] = 0.0
    return stars


def write_ffis(folder, *, sector=7, camera=2, ccd=3, frames=160, columns=slice(None)):
    """The field at the corner of a CCD, behind the 44 collateral columns."""
    folder.mkdir(parents=True, exist_ok=True)
    rows, paths = field(sector, frames).hdus[1].data, []
    clock = rows["TIME"] - rows["TIMECORR"]
    for frame, row in enumerate(rows):
        header = distorted_wcs()
        header["CRPIX1"] -= columns.start or 0
        header.update(TSTART=row["TIME"] - 1 / 96, TSTOP=row["TIME"] + 1 / 96, TIMEDEL=1 / 48, SIMDATA=True)
        header.update(CAMERA=camera, CCD=ccd, BARYCORR=float(row["TIMECORR"]), DQUALITY=int(row["QUALITY"]))
        header.update({"BUNIT": "electrons/s", "IMAGTYPE": "cal", "DATE-END": "simulated"})
        image, error = (np.pad(row[n][:, columns], ((0, 0), (LEADING, 0))) for n in ("FLUX", "FLUX_ERR"))
        primary = fits.PrimaryHDU()
        primary.header["FFIINDEX"] = 5000 + round((clock[frame] - clock[0]) * 48)
        paths.append(folder / f"tess2019{frame:09}-s{sector:04}-{camera}-{ccd}-0131-s_ffic.fits")
        fits.HDUList([primary, fits.ImageHDU(image, header), fits.ImageHDU(error)]).writeto(paths[-1])
    return paths


def make_cube(paths, path, sector=7):
    from astrocut import CubeFactory

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        CubeFactory().make_cube([str(p) for p in paths], str(path), sector=sector, verbose=False)
    return path


def assert_same_curve(first, second, *, extra=()):
    """To float32. `extra` are the cards that only `first` may have."""
    assert type(first) is type(second) and first.colnames == second.colnames
    np.testing.assert_allclose(first.time.value, second.time.value, rtol=0, atol=1e-9)
    for name in first.colnames[1:]:
        assert first[name].unit == second[name].unit and first[name].dtype == second[name].dtype
        np.testing.assert_allclose(first[name].value, second[name].value, rtol=1e-6, err_msg=name)
    assert set(first.meta) - set(extra) == set(second.meta)
    for key, value in second.meta.items():
        assert type(first.meta[key]) is type(value), key
        if isinstance(value, float):
            np.testing.assert_allclose(first.meta[key], value, rtol=1e-6, atol=1e-6, err_msg=key)
        else:
            np.testing.assert_equal(first.meta[key], value, err_msg=key)


def assert_same_survey(first, second):
    assert len(first) == len(second) > 0
    for name in first.stars.colnames:
        np.testing.assert_array_equal(first.stars[name], second.stars[name], err_msg=name)
    for one, other in zip(first, second, strict=True):
        for name in one.colnames:
            np.testing.assert_array_equal(one[name].value, other[name].value, err_msg=name)
        np.testing.assert_equal(dict(one.meta), dict(other.meta))
