"""What a finished survey holds, against the truth and against a cutout of the same pixels."""

import json
from unittest import mock

import lightkurve
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord, get_body_barycentric
from astropy.io import fits
from astropy.time import Time
from threadpoolctl import threadpool_limits

from tests.survey import samples
from tglc_nb import InputError, TGLCCutout, TGLCFlags, TGLCLightCurve, TGLCWarning, UnknownTargetError, cli
from tglc_nb.model.straps import strap_model
from tglc_nb.simulate import SimulatedStar
from tglc_nb.survey import open_survey, run_survey, star_table, write_demo_ffis

pytestmark = pytest.mark.slow  # the survey that they share takes some ten seconds


@pytest.fixture
def survey(finished):
    return open_survey(finished)


def test_every_star_comes_once_from_its_deepest_tile(survey):
    truth, stars = samples.field().truth.stars, survey.stars
    on_ccd = (np.abs(truth["x"] - 37.5) < 38) & (np.abs(truth["y"] - 24.5) < 25)
    expected = truth[on_ccd & (truth["tess_mag"] <= 16)]
    stars = stars[np.argsort(stars["source_id"])]
    assert (
        stars["source_id"].dtype == np.int64 and stars["source_id"].tolist() == expected["source_id"].tolist()
    )
    np.testing.assert_allclose(stars["column"], expected["x"] + 45, atol=1e-3)
    np.testing.assert_allclose(stars["row"], expected["y"] + 1, atol=1e-3)
    np.testing.assert_array_equal(stars["tile_x"], expected["x"] >= 37.5)
    np.testing.assert_array_equal(stars["tile_y"], expected["y"] >= 24.5)
    assert np.median(np.abs(stars["flux"] / expected["flux"] - 1)) < 0.03
    assert survey.tiles["stars"].sum() == len(survey) == len(expected) > 100


def test_stars_at_a_seam_are_as_good_as_the_others(survey):
    stars, truth = survey.stars, samples.field().truth
    inner = (np.abs(stars["column"] - 82.5) < 34) & (np.abs(stars["row"] - 25.5) < 21)
    seam = (np.abs(stars["column"] - 82.5) < 4)[inner]
    scatter = []
    for lc in survey.lightcurves(inner):
        assert not lc.meta["NEAREDGE"] and np.isfinite(lc["psf_flux"]).all()
        scatter.append(
            np.std(((lc.flux.value - truth.flux(lc.meta["SOURCEID"], lc.time)) / lc.flux_err.value)[lc.good])
        )
    assert seam.sum() >= 5
    assert np.median(np.compress(seam, scatter)) == pytest.approx(np.median(scatter), rel=0.1)
    assert np.median(scatter) == pytest.approx(1, abs=0.15)


def test_a_curve_is_what_a_cutout_of_the_same_pixels_gives(survey, options):
    rows = samples.field().hdus[1].data
    columns = [fits.Column(name, "D", array=rows[name]) for name in ("TIME", "TIMECORR")]
    columns.append(fits.Column("QUALITY", "J", array=rows["QUALITY"]))
    columns.append(fits.Column("FLUX", "1936E", dim="(44,44)", array=rows["FLUX"][:, 6:, 32:]))
    table = fits.BinTableHDU.from_columns(columns)
    table.header.update({"1CRV4P": 77, "2CRV4P": 7})
    wcs = samples.distorted_wcs()
    wcs["CRPIX1"] -= 76
    wcs["CRPIX2"] -= 6
    primary = fits.PrimaryHDU()
    primary.header.update(TELESCOP="TESS", SECTOR=7, CAMERA=2, CCD=3, FFIINDEX=5000, SIMDATA=True)
    straps = fits.ImageHDU(strap_model(survey.straps[0].excess)[32:76], name="STRAPS")
    hdus = fits.HDUList([primary, table, fits.ImageHDU(np.ones((44, 44), "i4"), wcs), straps])
    cutout = TGLCCutout.read(hdus, options["catalog"])
    stars = survey.stars[(survey.stars["tile_x"] == 1) & (survey.stars["tile_y"] == 1)]
    with threadpool_limits(1):
        expected = {lc.meta["SOURCEID"]: lc for lc in cutout.extract_all()}
    assert len(stars) > 20 and cutout.fit().straps.any()
    for star in stars:
        samples.assert_same_curve(survey[star], expected[star["source_id"]], extra=("CUT_X", "CUT_Y"))


def test_times_are_barycentric_for_each_star_and_cadences_the_missions(survey):
    rows = samples.field().hdus[1].data
    clock = (rows["TIME"] - rows["TIMECORR"])[rows["QUALITY"] != 32]
    earth = get_body_barycentric("earth", Time(2457000, clock, format="jd", scale="tdb"))
    times = []
    for star in survey.stars[[np.argmin(survey.stars["dec"]), np.argmax(survey.stars["dec"])]]:
        lc = survey[star["source_id"]]
        delay = earth.dot(SkyCoord(star["ra"], star["dec"], unit="deg").cartesian).to_value("lsec")
        np.testing.assert_allclose((lc.time.value - clock) * 86400, delay, atol=0.05)
        np.testing.assert_array_equal(lc["cadenceno"], 5000 + np.rint((clock - clock[0]) * 48))
        times.append(lc.time.value[0] * 86400)
    assert abs(times[1] - times[0]) > 0.3 and lc.meta["MISSCAD"] and lc.meta["BARYSTAR"]


def test_the_table_describes_the_curves(survey):
    stars, truth = survey.stars, samples.field().truth
    for star in stars[::15]:
        lc = survey[star]
        assert star["precision"] == pytest.approx(lc.precision(), rel=1e-4)
        assert star["contamination"] == pytest.approx(lc.meta["CONTRATI"], rel=1e-6)
        assert star["good_points"] == lc.good.sum()
    (pulsator,) = stars[stars["source_id"] == truth.pulsator]
    flux = truth.flux(truth.pulsator)
    assert pulsator["variability"] == pytest.approx(flux.std() / flux.mean(), rel=0.1)
    assert pulsator["reduced_chi2"] > 20 and np.median(stars["reduced_chi2"]) == pytest.approx(1, abs=0.25)


def test_variables_are_found_once_and_not_in_a_neighbour_across_a_seam(tmp_path):
    """The tiles part at x = 21.5, between a bright pulsator and a faint star."""
    bright = SimulatedStar((-1.3, -6), 11.5, signal=lambda time: 1 + 0.1 * np.sin(2 * np.pi * time / 0.7))
    pair = [bright, SimulatedStar((0.1, -6), 15.5)]
    field = write_demo_ffis(tmp_path / "in", size=(28, 44), frames=300, density=0.2, extra_stars=pair)
    field.catalog.write(tmp_path / "gaia.fits")
    flags = ["--catalog", tmp_path / "gaia.fits", "--tile-size", 28, "--overlap", 12, "--workers", 0]
    assert (
        cli.main(
            list(map(str, ["survey", tmp_path / "in", "--out", tmp_path / "out", *flags, "--find-variables"]))
        )
        == 0
    )
    survey, truth = open_survey(tmp_path / "out"), field.truth
    stars = survey.stars
    assert [stars["tile_x"][stars["source_id"] == star].item() for star in truth.extra] == [0, 1]
    found = stars[stars["kind"] != ""]
    periods = {truth.target: 1.265, truth.binary: 2.17, truth.pulsator: 0.31, truth.extra[0]: 0.7}
    assert dict(zip(found["source_id"].tolist(), found["period"], strict=True)) == pytest.approx(
        periods, rel=0.01
    )
    assert found["amplitude"][found["source_id"] == truth.extra[0]] == pytest.approx(0.2, rel=0.05)
    assert len(set(stars["source_id"])) == len(stars) == len(list(survey)) == survey.tiles["stars"].sum()
    assert np.isnan(stars["period"][stars["kind"] == ""]).all()


def test_asteroids_slow_errors_and_cotrending_reach_a_survey(tmp_path):
    field = write_demo_ffis(tmp_path / "in", size=30, frames=300, effects=["asteroids", "drift"])
    survey = run_survey(tmp_path / "in", tmp_path / "out", catalog=field.catalog, cotrend=True, workers=0)
    header, found = field.hdus[1].header, survey.movers
    assert len(found) == len(field.truth.movers) == 2 and set(found["sector"]) == {7}
    for true in field.truth.movers:  # where each is in the middle of its time, by the nearest track
        middle = [
            (true[f"{a}_start"] + true[f"{a}_stop"]) / 2 + header[f"{n}CRV4P"] for n, a in enumerate("xy", 1)
        ]
        share = ((true["start"] + true["stop"]) / 2 - found["start"]) / (found["stop"] - found["start"])
        at = [
            found[f"{a}_start"] + share * (found[f"{a}_stop"] - found[f"{a}_start"])
            for a in ("column", "row")
        ]
        assert np.hypot(at[0] - middle[0], at[1] - middle[1]).min() < 0.7
    lc = survey[field.truth.target]
    assert lc.meta["COTREND"] and survey.settings["cotrend"] and (lc["tglc_flags"] & TGLCFlags.ASTEROID).any()
    (star,) = survey.stars[survey.stars["source_id"] == field.truth.target]
    assert star["slow_error"] == pytest.approx(lc.meta["SLOW_ERR"]) and star["slow_error"] > 0
    moved = lc["centroid_col"].value - star["column"]
    assert (
        np.corrcoef(moved, np.interp(lc.time.value, field.hdus[1].data["TIME"], field.truth.pointing["dx"]))[
            0, 1
        ]
        > 0.9
    )


def test_a_selection_is_exported_in_the_papers_format(survey, tmp_path):
    mask = survey.stars["tess_mag"] < 12
    chosen = survey.stars[mask][::-1]
    paths = survey.to_fits(tmp_path / "v1.0", chosen)
    assert len(paths) == len(chosen) == len(list((tmp_path / "v1.0").iterdir())) > 2
    for path, star in zip(paths, chosen, strict=True):
        assert path.name == f"hlsp_tglc_tess_ffi_gaiaid-{star['source_id']}-s0007-cam2-ccd3_tess_v1_llc.fits"
        np.testing.assert_allclose(TGLCLightCurve.read(path).flux, survey[star].flux, rtol=1e-6)
        assert fits.getval(path, "CUT_X") == star["tile_x"]
    assert len(lightkurve.read(paths[0])) > 100
    with pytest.raises(FileExistsError):
        survey.to_fits(tmp_path / "v1.0", mask)
    ids = chosen["source_id"].tolist()
    for selection in (ids, map(str, ids), chosen["source_id"], chosen.to_pandas()):
        assert [lc.meta["SOURCEID"] for lc in survey.lightcurves(selection)] == ids
    assert len(survey.lightcurves(chosen[:0])) == len(survey.lightcurves([])) == 0


def test_wrong_keys(survey):
    known = int(survey.stars["source_id"][0])
    assert known in survey and 5 not in survey and survey[f"Gaia DR3 {known}"].meta["SOURCEID"] == known
    with pytest.raises(UnknownTargetError, match="no star 5"):
        survey[5]
    with pytest.raises(UnknownTargetError, match=r"sectors \[7\], not in 8"):
        survey[known, 8]
    for key in (float(known), "TOI 519", 2**70, None):
        with pytest.raises(InputError, match="source_id"):
            survey[key]
    with pytest.raises(InputError, match="source_id"):
        survey.lightcurves([known, 5.0])
    with pytest.raises(InputError, match="mask"):
        survey.lightcurves([True, False])


def test_the_mosaic_shows_each_tiles_epsf(survey):
    ax = survey.plot_epsfs()
    mosaic = ax.images[0].get_array()
    assert mosaic.shape == (30, 30) and "simulated" in ax.get_title() and "simulated" in repr(survey)
    for epsf in mosaic.reshape(2, 15, 2, 15).swapaxes(1, 2).reshape(4, 15, 15):
        assert epsf.argmax() == epsf.size // 2 and epsf.sum() / 4 == pytest.approx(1, abs=0.03)
    with pytest.raises(InputError, match="s0007-2-3"):
        survey.plot_epsfs(ccd=1)


def test_pandas_reads_the_dataset(survey, finished):
    stars, curves = (pd.read_parquet(finished / name) for name in ("stars.parquet", "lightcurves"))
    assert sorted(stars["source_id"]) == sorted(curves["source_id"]) and curves["source_id"].dtype == np.int64
    np.testing.assert_array_equal(curves["psf_flux"][3], survey[curves["source_id"][3]]["psf_flux"].value)
    assert sum(path.is_file() for path in finished.rglob("[!.]*")) == 5 + 2 * 4


def test_newer_foreign_and_damaged_datasets_are_refused(copied, tmp_path):
    survey = open_survey(copied)
    path = copied / "lightcurves" / "s0007-2-3" / "x00-y00.parquet"
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 0xFF
    path.write_bytes(content)
    with pytest.raises(InputError, match=r"x00-y00\.parquet is missing, damaged"):
        survey[survey.stars[0]]
    manifest = json.loads((copied / "survey.json").read_text())
    for text, words in ((json.dumps(manifest | {"format_version": 4}), "Upgrade"), ("[1", "damaged")):
        (copied / "survey.json").write_text(text)
        with pytest.raises(InputError, match=words):
            open_survey(copied)
    with pytest.raises(InputError, match="holds no survey"):
        open_survey(tmp_path)


def test_sectors_and_overlapping_ccds_in_one_folder(tmp_path, options):
    """CCD 3 has columns 0 to 43 of the field, and CCD 4 has 20 to 63, in sector 7. CCD 3 is seen again."""
    samples.write_ffis(tmp_path / "in", frames=20, columns=slice(44))
    samples.write_ffis(tmp_path / "in", frames=20, ccd=4, columns=slice(20, 64))
    samples.write_ffis(tmp_path / "in" / "later", frames=24, sector=8, columns=slice(44))
    with mock.patch.object(star_table, "INDEX_GROUP", 7), pytest.warns(TGLCWarning, match="absorbs"):
        survey = run_survey(
            tmp_path / "in", tmp_path / "in" / "out", catalog=options["catalog"], method="paper", workers=0
        )
    stars = survey.stars
    first = stars[stars["sector"] == 7]
    assert len(set(first["source_id"])) == len(first) and set(first["ccd"]) == {3, 4}
    assert (first["column"][first["ccd"] == 4] > 68).any()
    shared = first[(first["ccd"] == 4) & (first["column"] < 68)]  # then it is nearer CCD 3's edge, or as near
    assert (shared["row"] <= shared["column"] - 44).all()
    for source_id in np.unique(stars["source_id"]):
        expected = stars["sector"][stars["source_id"] == source_id].tolist()
        assert [lc.sector for lc in survey.lightcurves(source_id)] == expected

    source_id = stars["source_id"][stars["sector"] == 8][10]
    both = survey[source_id]
    samples.assert_same_curve(both, survey.lightcurves(source_id).stitch(corrector_func=None))
    assert both.meta["SECTORS"] == [7, 8] and len(both) == 44 and len(survey[source_id, 8]) == 24
    assert survey[source_id, 7].meta["METHOD"] == "paper" and len(survey.straps) == 3
    with pytest.raises(InputError, match="Choose one CCD"):
        survey.plot_epsfs(sector=7)
