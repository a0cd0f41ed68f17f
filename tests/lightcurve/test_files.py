import gzip

import lightkurve as lk
import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import MaskedColumn
from astropy.time import Time, TimeDelta

from tests.lightcurve.samples import FLUXES, GAIA_ID, make_curve
from tglc_nb.errors import InputError, TGLCWarning
from tglc_nb.lightcurve import TGLCLightCurve
from tglc_nb.simulate import simulate_field

PAPER_COLUMNS = (
    "time psf_flux aperture_flux cal_psf_flux cal_aper_flux background cadence_num TESS_flags TGLC_flags"
)
NAME = f"hlsp_tglc_tess_ffi_gaiaid-{GAIA_ID}-s0007-cam2-ccd3_tess_v1_llc.fits"


@pytest.fixture
def lc():
    flags = {"quality": {3: 32, 4: 32768}, "tglc_flags": {5: 1}, "psf_flux": {6: np.nan}}
    return make_curve(
        points=120, flags=flags, TICID=218795833, APERTURE_MASK=np.eye(3, dtype=bool), NEAREDGE=False
    )


def assert_same_curve(read, written):
    assert type(read) is type(written)
    assert set(read.colnames) == set(written.colnames)
    for name in written.colnames:
        got, expected = read[name], written[name]
        if isinstance(expected, Time | TimeDelta):
            assert (got.format, got.scale) == (expected.format, expected.scale)
            assert np.abs((got - expected).sec).max() < 1e-6
        else:
            assert (type(got), got.unit, got.dtype) == (type(expected), expected.unit, expected.dtype), name
            np.testing.assert_array_equal(got, expected)
    np.testing.assert_equal(read.meta, dict(written.meta))


@pytest.mark.parametrize(
    "change",
    [
        lambda lc: lc,
        lambda lc: lc[:1],
        lambda lc: lc.normalize("ppm"),
        lambda lc: lc.calibrated(0.5),
        lambda lc: lc.bin(0.2),
        lambda lc: lc.fill_gaps(),
        lambda lc: lc.fold(0.7, 1491.3),
        lambda lc: lc.fold(0.7, normalize_phase=True),
        lambda lc: lc.select_flux("cal_aper_flux"),
        lambda lc: lk.LightCurveCollection([lc, make_curve(sector=34, cadence=600, PSFWT=0.9)]).stitch(),
    ],
)
def test_read_returns_what_was_written(lc, change, tmp_path):
    written = change(lc)
    assert_same_curve(TGLCLightCurve.read(written.to_fits(tmp_path)), written)


def test_added_columns_and_any_meta_survive(lc, tmp_path):
    count = np.arange(len(lc))
    lc["Δx"], lc["FLUX"], lc["weighted_flux"] = count * u.pix, count.astype(np.int8), count.astype(np.uint16)
    lc["note"], lc["kept"], lc["pair"] = ["é ' "] * len(lc), count % 2 == 0, np.ones((len(lc), 2), np.float32)
    lc["some"], lc["utc"] = MaskedColumn(count, mask=count > 9), lc.time.utc.replicate("isot")
    name = "α Cen 'B' & " + "x" * 200 + "\n"
    lc.meta.update(OBJECT=name, NAXIS=9, END="here", ORIGIN="me", TINY=-1.2345678901234567e-105, NOTHING=None)
    lc.meta.update({"long key": {1: (2, [3.5])}, "SPAN": 3 * u.hour, "NAN": np.nan, "$type": "x"})
    path = lc.to_fits(tmp_path / "odd.fits.gz")
    read = TGLCLightCurve.read(path)
    assert_same_curve(read, lc)
    assert read["some"].mask.sum() == len(lc) - 10
    assert len(lk.read(path, quality_bitmask="none")) == len(lc)


def test_what_cannot_be_stored_is_named(lc, tmp_path):
    lc.meta["THING"] = object()
    with pytest.warns(TGLCWarning, match="THING"):
        assert "THING" not in TGLCLightCurve.read(lc.to_fits(tmp_path)).meta
    lc["things"] = [object()] * len(lc)
    with pytest.raises(InputError, match="things"):
        lc.to_fits(tmp_path / "other.fits")
    assert [path.name for path in tmp_path.iterdir()] == [NAME]


def test_a_curve_that_was_folded_and_binned_comes_back(tmp_path):
    lc = make_curve().fold(1.0).bin(0.1)
    again = TGLCLightCurve.read(lc.to_fits(tmp_path))
    assert type(again) is type(lc) and again.to_pandas().equals(lc.to_pandas())


def test_extra_data_go_into_the_file_and_not_into_the_curve(tmp_path):
    lc = make_curve()
    path = lc.to_fits(tmp_path, note="mine", airmass=list(range(600)), flux_column_name="SAP_FLUX")
    again = TGLCLightCurve.read(path)
    assert fits.getval(path, "NOTE") == "mine" and again["airmass"][7] == 7
    assert (again["SAP_FLUX"] == lc.flux).all()
    assert "NOTE" not in lc.meta and "airmass" not in lc.colnames
    with pytest.raises(InputError, match="one for each point"):
        lc.to_fits(tmp_path, airmass=[1, 2])


def test_the_file_is_the_appendix_format(lc, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with fits.open(lc.to_fits(), checksum=True) as hdus:
        hdus.verify("exception")
        primary, table = hdus[0].header, hdus[1].header
        assert hdus.filename() == NAME
        assert hdus[0].data is None
        assert hdus[1].columns.names[:9] == PAPER_COLUMNS.split()
        assert hdus[1].columns["psf_flux_err"].unit == "e-/s"
        np.testing.assert_allclose(hdus[1].data["time"], lc.time.btjd, rtol=0, atol=1e-10)
    assert (primary["GAIADR3"], primary["TICID"], primary["SECTOR"]) == (GAIA_ID, "218795833", 7)
    assert (primary["CREATOR"], primary["NBFORMAT"], primary["PSFWT"]) == ("tglc_nb", 2, 0.4)
    assert (table["PSF_ERR"], table["APER_ERR"], table["XPTIME"], table["NEAREDGE"]) == (2, 1.5, 1800, False)
    assert table["MJD_BEG"] == pytest.approx(lc.time[0].mjd, abs=1e-8)


@pytest.mark.parametrize("meta", [{}, {"TICID": 12}])
def test_lightkurve_opens_it_with_errors(meta, tmp_path):
    lc = make_curve(points=50, flags={"quality": {3: 32768}}, **meta)
    path = lc.to_fits(tmp_path)
    opened = lk.read(path, quality_bitmask="hardest")
    assert (len(opened), opened.sector) == (49, 7)
    np.testing.assert_allclose(opened.flux_err.value, np.delete(lc.cal_psf_flux_err.value, 3))
    weighted = lk.read(path, flux_column="weighted_flux")
    assert u.allclose(weighted.flux, lc.flux)
    assert u.allclose(weighted.flux_err, lc.flux_err)


@pytest.mark.parametrize(
    ("meta", "middle"),
    [
        ({"TICID": 12}, "ticid-12-s0007-cam2-ccd3"),
        ({"OBJECT": "../SN 2019abc/x"}, "name-sn-2019abc-x-s0007-cam2-ccd3"),
        ({"OBJECT": "α Cen", "CAMERA": None}, "name-u03b1-cen-s0007-ccd3"),
        ({}, "name-unnamed-s0007-cam2-ccd3"),
    ],
)
def test_names_without_a_gaia_id(meta, middle, tmp_path):
    path = make_curve(points=9, GAIADR3=None, **meta).to_fits(tmp_path / "new")
    assert path == tmp_path / "new" / f"hlsp_tglc_tess_ffi_{middle}_tess_v1_llc.fits"
    assert path.is_file()


def test_a_stitched_file_claims_no_single_sector(lc, tmp_path):
    path = lc.append(make_curve(sector=34, CCD=4)).to_fits(tmp_path)
    assert f"{GAIA_ID}-s0007-s0034-cam2_" in path.name
    assert "SECTOR" not in fits.getheader(path)
    assert len(lk.read(path, quality_bitmask="none")) == 720


def test_a_file_is_replaced_only_on_request(lc, tmp_path):
    path = lc.to_fits(tmp_path)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        lc[:5].to_fits(tmp_path)
    assert len(TGLCLightCurve.read(path)) == 120
    assert len(TGLCLightCurve.read(lc[:5].to_fits(tmp_path, overwrite=True))) == 5


def test_the_cube_is_the_five_by_five_around_the_star(tmp_path):
    hdus = simulate_field(size=(7, 9), frames=12).hdus
    lc = make_curve(points=12)
    hdus[1].data["TIME"][:] = lc.time.btjd
    hdus[0].header.update(STAR_X=5.6, STAR_Y=0.8)
    cube = lk.TessTargetPixelFile(hdus, quality_bitmask="none")
    read = TGLCLightCurve.read(lc[2::2].to_fits(tmp_path, cube=cube), cube=True)
    assert (read.meta["STAR_X"], read.meta["STAR_Y"]) == pytest.approx((1.6, 1.8))
    np.testing.assert_array_equal(read["cube"][:, 1:], cube.flux[2::2, :4, 4:])
    assert np.isnan(read["cube"][:, 0]).all()
    assert read.bin(0.1)["cube"].shape[1:] == (5, 5)
    with pytest.raises(InputError, match="no frame"):
        make_curve(sector=8).to_fits(tmp_path, cube=cube)
    with pytest.raises(InputError, match="no cube"):
        TGLCLightCurve.read(lc.to_fits(tmp_path / "bare.fits"), cube=True)


def test_damaged_and_newer_files_are_refused(lc, tmp_path):
    path = lc.to_fits(tmp_path)
    content, broken = path.read_bytes(), tmp_path / "broken.fits"
    for length in [*range(0, len(content), 2880), 100, 7000, len(content) - 1]:
        broken.write_bytes(content[:length])
        with pytest.raises(InputError, match="cut short"):
            TGLCLightCurve.read(broken)
    broken.write_bytes(gzip.compress(content)[:-200])
    with pytest.raises(InputError, match="cut short"):
        TGLCLightCurve.read(broken)
    middle = len(content) // 2
    broken.write_bytes(content[:middle] + b"garbage" + content[middle + 7 :])
    with pytest.raises(InputError, match="checksum"):
        TGLCLightCurve.read(broken)
    fits.setval(path, "NBFORMAT", value=3)
    with pytest.raises(InputError, match="Upgrade"):
        TGLCLightCurve.read(path)


def test_foreign_files_are_named(tmp_path):
    simulate_field(size=5, frames=3).hdus.writeto(tmp_path / "pixels.fits")
    lk.LightCurve(time=[1, 2], flux=[1, 2]).to_fits(tmp_path / "other.fits")
    (tmp_path / "page.fits").write_text("<html>Not found</html>")
    expected = {
        "pixels.fits": "TGLCCutout",
        "other.fits": "lightkurve.read",
        "page.fits": "not a FITS",
        "": "folder",
    }
    for name, message in expected.items():
        with pytest.raises(InputError, match=message):
            TGLCLightCurve.read(tmp_path / name)
    with pytest.raises(FileNotFoundError):
        TGLCLightCurve.read(tmp_path / "absent.fits")


def published(shared, pattern):
    return sorted((shared / "data" / "hlsp").glob(pattern))


def test_every_published_file_has_units_errors_and_the_whole_flux(shared, tmp_path):
    paths = published(shared, "*.fits")
    assert len(paths) == 7
    for path in paths:
        lc = TGLCLightCurve.read(path)
        good = lc[lc.good]
        whole = 15000 * 10 ** (-0.4 * (lc.meta["TESSMAG"] - 10)) * u.electron / u.s
        assert isinstance(lc.meta["TICID"], int)
        assert lc["exposure"][0] == (600 if lc.sector == 34 else 1800) * u.s
        np.testing.assert_array_equal(lc.cal_psf_flux.value, fits.getdata(path, 1)["cal_psf_flux"])
        for name in FLUXES:
            level = np.median(good[name])
            assert u.isclose(level, 1 if name.startswith("cal") else whole, rtol=0.01)
            assert 0.85 < np.median(good[f"{name}_err"]) / level / lc.precision(name) < 1.25, (path, name)
        assert_same_curve(TGLCLightCurve.read(lc.to_fits(tmp_path, overwrite=True)), lc)


def test_both_published_versions_give_one_depth(shared):
    def depth(pattern):
        lc = lk.LightCurveCollection([TGLCLightCurve.read(p) for p in published(shared, pattern)]).stitch()
        folded = lc[lc.good].calibrated().fold(1.2652328, 1493.14235)
        return 1 - np.median(folded.aperture_flux.value[np.abs(folded.time.jd) < 0.008])

    assert depth("*656-*v1*") == pytest.approx(depth("*656-*v2*"), rel=0.08)
    # Limb darkening deepens the middle of a transit by about a sixth.
    assert depth("*656-*v1*") == pytest.approx(0.304**2 * 1.17, abs=0.01)


def test_a_published_file_near_the_edge_or_cut_short(shared, tmp_path):
    (path,) = published(shared, "*s0007*v1*")
    with fits.open(path) as hdus:
        hdus[1].data["psf_flux"] = hdus[1].data["cal_psf_flux"] = np.nan
        hdus[1].header.update(PSF_ERR="NaN", CPSF_ERR="NaN", NEAREDGE=True)
        hdus[0].header["TICID"] = ""
        hdus.writeto(tmp_path / "edge.fits")
    lc = TGLCLightCurve.read(tmp_path / "edge.fits", cube=True)
    assert (lc.meta["PSFWT"], lc["cube"].shape) == (0, (1086, 5, 5))
    assert lc.meta["APSHARE"] == pytest.approx(0.66, abs=0.01)
    assert "TICID" not in lc.meta
    assert np.isfinite(lc.flux_err).all()
    (tmp_path / "short.fits").write_bytes(path.read_bytes()[: 2880 * 48])
    with pytest.raises(InputError, match="cut short"):
        TGLCLightCurve.read(tmp_path / "short.fits")
