"""The pixel files that people bring."""

import gc
import gzip
import tracemalloc
import zipfile

import lightkurve as lk
import numpy as np
import pytest
from astropy.io import fits

from tests.pixels import cutout_of, field, hdus_of, pulls, quietly
from tglc_nb import FieldMismatchError, InputError, TGLCCutout, TGLCFlags, TGLCWarning
from tglc_nb.simulate import SimulatedStar, simulate_field

FIELD = field()
TRUTH = FIELD.truth
METHODS = pytest.mark.parametrize("method", ["joint", "paper"])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("pixels") / "cutout.fits"
    FIELD.hdus.writeto(path)
    return path


@pytest.fixture(scope="module")
def reference():
    return cutout_of(FIELD).extract()


def zipped(path, **members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, hdus in members.items():
            hdus.writeto(path.with_name(f"{name}.fits"))
            archive.write(path.with_name(f"{name}.fits"), f"{name}.fits")
    return path


def without_position(hdus):
    for hdu in hdus[1:]:
        for key in [key for key in hdu.header if key.endswith("P") and "CRV" in key]:
            del hdu.header[key]
    return hdus


def test_every_packing_gives_the_same_curve(path, tmp_path, reference):
    (tmp_path / "a.fits.gz").write_bytes(gzip.compress(path.read_bytes(), 1))
    off_ccd = hdus_of(FIELD)
    off_ccd[1].data["FLUX"][:, 10:] = np.nan
    sources = [
        path,
        str(path),
        tmp_path / "a.fits.gz",
        zipped(tmp_path / "a.zip", other=off_ccd, here=FIELD.hdus),
    ]
    cutouts = [TGLCCutout.read(source, FIELD.catalog) for source in sources]
    for cutout in [*cutouts, TGLCCutout.from_tpf(lk.read(path), catalog=FIELD.catalog)]:
        np.testing.assert_array_equal(cutout.extract().flux, reference.flux)


def test_dropping_a_cutout_does_not_read_its_file_into_memory(path):
    cutout = TGLCCutout.read(path, FIELD.catalog)
    cutout.extract()
    gc.collect()  # what other tests have left
    tracemalloc.start()
    del cutout
    gc.collect()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < path.stat().st_size / 10


def test_a_sliced_lightkurve_file_keeps_its_times_and_cadence_numbers(path, reference):
    lc = TGLCCutout.from_tpf(lk.read(path)[20:50], FIELD.catalog).extract()
    np.testing.assert_array_equal(lc.cadenceno, reference.cadenceno[20:50])
    np.testing.assert_allclose(lc.time.value, reference.time.value[20:50], rtol=0, atol=1e-10)
    np.testing.assert_array_equal(lc.flux, cutout_of(FIELD)[20:50].extract().flux)
    assert np.std(pulls(lc, TRUTH)) < 1.4


def test_a_lightkurve_cutout_of_a_cutout_keeps_its_stars_in_place(path):
    for smaller in (
        TGLCCutout.from_tpf(lk.read(path).cutout((13, 16), 20), FIELD.catalog),
        cutout_of(FIELD).cutout((13, 16), 20),
    ):
        lc = smaller.extract(TRUTH.target)
        assert (lc.meta["X_PIXEL"] + 3, lc.meta["Y_PIXEL"] + 6) == pytest.approx(
            TRUTH.position(TRUTH.target), abs=0.3
        )
        assert np.std(pulls(lc, TRUTH)) < 1.4


def test_times_are_barycentric_for_the_star_and_numbers_are_the_missions():
    simulated = field(size=15, frames=3000, cadence=200, sector=61)
    cutout = cutout_of(simulated, quality_bitmask="none")
    lc, true_time = cutout.extract(), simulated.truth.time(simulated.truth.target)
    assert np.abs(cutout.time.value - true_time).max() * 86400 > 5
    assert np.abs(lc.time.value - true_time).max() * 86400 < 1
    first = simulated.hdus[0].header["FFIINDEX"]
    np.testing.assert_array_equal(lc.cadenceno[:100], first + np.arange(100))
    np.testing.assert_array_equal(cutout[2900:].cadenceno, lc.cadenceno[2900:])


@METHODS
def test_missing_cards_and_columns(method):
    hdus = without_position(hdus_of(FIELD, without=["FLUX_ERR", "FLUX_BKG", "CADENCENO"]))
    hdus[0].header.update(SECTOR="", TICID="", RA_OBJ=None, DEC_OBJ=None, FFIINDEX=None)
    del hdus[1].header["TIMEDEL"]
    hdus[1].data["TIMECORR"] = np.nan
    hdus[1].data["TIME"][[0, 7]] = np.nan
    cutout = TGLCCutout.read(hdus, FIELD.catalog, quality_bitmask="none")
    with pytest.warns(TGLCWarning) as caught:
        lc = cutout.extract(method=method)
    assert any("TIMECORR" in str(warning.message) for warning in caught)
    assert len(lc) == 58 and lc.meta["GAIADR3"] == TRUTH.target and "SECTOR" not in lc.meta
    assert not lc.meta["BARYSTAR"] and not lc.meta["MISSCAD"] and lc.meta["XPTIME"] == 1800
    assert np.nanstd(pulls(lc, TRUTH)) < 1.6
    np.testing.assert_allclose(
        cutout.flux_err.value, np.delete(FIELD.hdus[1].data["FLUX_ERR"], [0, 7], 0), rtol=0.15
    )


def test_straps_are_found_without_the_position_on_the_ccd():
    simulated = field(size=50, frames=700)
    listed = cutout_of(simulated).fit().straps
    found = cutout_of(simulated, without_position(hdus_of(simulated))).fit().straps
    assert (listed > 0.6 * listed.max()).sum() == 6
    np.testing.assert_allclose(found, listed, atol=0.003)


@METHODS
@pytest.mark.parametrize("recorded", [True, False])
def test_a_subtracted_sky(method, recorded):
    hdus = hdus_of(FIELD)
    sky = np.quantile(hdus[1].data["FLUX"], 0.25, axis=(1, 2), keepdims=True)
    hdus[1].data["FLUX"] -= sky
    hdus[1].data["FLUX_BKG"] += sky * recorded
    hdus[1].header["BACKAPP"] = True
    lc = quietly(cutout_of(FIELD, hdus).extract, method=method)
    assert np.nanstd(pulls(lc, TRUTH)) < 1.6
    assert np.median(lc.background.value) == pytest.approx(np.median(sky) * recorded, abs=5)


@METHODS
def test_empty_frames_are_nan_with_a_flag(method):
    hdus = hdus_of(FIELD)
    hdus[1].data["QUALITY"] = 0
    hdus[1].data["FLUX"][4], hdus[1].data["FLUX"][9] = 0, np.nan
    hdus[1].data["FLUX"][12, 11:20, 11:20] = np.nan
    cutout = cutout_of(FIELD, hdus)
    lc = quietly(cutout.extract, method=method)
    for lost in (
        np.isnan(lc.flux),
        np.isnan(lc.flux_err),
        np.isnan(lc.cal_aper_flux),
        lc.tglc_flags & TGLCFlags.NO_DATA,
    ):
        assert np.flatnonzero(lost).tolist() == [4, 9, 12]
    assert np.isnan(cutout.fit(method).model(4)).all()


@METHODS
@pytest.mark.parametrize("off", ["nan", "zero", "collateral"])
def test_three_quarters_off_the_ccd(method, off):
    simulated = field(size=50)
    hdus, lost = hdus_of(simulated), np.ones((50, 50), bool)
    lost[20:, 20:41] = False
    noise = np.random.default_rng(0).normal(0, 0.3, (60, lost.sum()))
    hdus[1].data["FLUX"][:, lost] = {"nan": np.nan, "zero": 0, "collateral": noise}[off]
    cutout = cutout_of(simulated, hdus)
    np.testing.assert_array_equal(quietly(cutout.fit, method).mask, lost)
    assert np.nanstd(pulls(quietly(cutout.extract, method=method), simulated.truth)) < 1.6
    gone = next(lc for lc in quietly(cutout.extract_all, method=method) if 3 < lc.meta["X_PIXEL"] < 15)
    assert np.isnan(gone.flux).all() and (gone.tglc_flags & TGLCFlags.NO_DATA).all()


def test_collateral_columns_are_known_from_the_position():
    hdus = hdus_of(FIELD)
    hdus[1].header["1CRV4P"] = 41
    assert np.flatnonzero(cutout_of(FIELD, hdus).fit().mask.all(axis=0)).tolist() == [0, 1, 2, 3]


@METHODS
def test_a_dim_column_is_left_out_and_its_stars_flagged(method):
    hdus, column = hdus_of(FIELD), round(TRUTH.position(TRUTH.target)[0]) + 1
    hdus[1].data["FLUX"][:, :, column] *= 0.7
    cutout = cutout_of(FIELD, hdus)
    assert np.unique(np.nonzero(quietly(cutout.fit, method).mask)[1]).tolist() == [column]
    lc = quietly(cutout.extract, method=method)
    assert (lc.tglc_flags & TGLCFlags.BAD_PIXELS).all()
    assert np.nanmedian(lc.flux.value) == pytest.approx(np.median(TRUTH.flux(TRUTH.target)), rel=0.04)
    assert not (quietly(cutout.extract, TRUTH.binary, method=method).tglc_flags & TGLCFlags.BAD_PIXELS).any()


def bleeding(offset):
    star = SimulatedStar(offset, 5.5, signal=lambda time: 1 + 0.02 * np.sin(20 * time))
    simulated = simulate_field(size=40, frames=60, seed=4, extra_stars=[star])
    hdus = hdus_of(simulated)
    for image in hdus[1].data["FLUX"]:
        for pixels in image.T[(image > 1e5).any(axis=0)].copy():
            column = np.flatnonzero((pixels == image.T).all(axis=1))[0]
            spill, pixels[:] = np.clip(pixels - 1e5, 0, None).sum(), np.minimum(pixels, 1e5)
            for row in sorted(range(40), key=lambda row: abs(row - 19.5 - offset[1])):
                image[row, column] = min(1e5, pixels[row] + spill)
                spill -= image[row, column] - pixels[row]
    return simulated.truth, cutout_of(simulated, hdus)


@METHODS
def test_a_bleeding_star_is_summed_over_its_bleed_and_flagged(method):
    truth, cutout = bleeding((11, -7))
    assert quietly(cutout.fit, method).mask[cutout.flux.value[0] > 9e4].all()
    with pytest.warns(TGLCWarning) as caught:
        lc = cutout.extract(truth.extra[0], method=method)
    assert any("saturates" in str(warning.message) for warning in caught)
    assert (lc.tglc_flags & TGLCFlags.SATURATED).all() and np.isnan(lc.psf_flux).all()
    ratio = lc.flux.value / truth.flux(truth.extra[0], lc.time)
    assert np.median(ratio) == pytest.approx(1, abs=0.03) and np.std(ratio) < 1e-3
    assert np.nanstd(pulls(quietly(cutout.extract, method=method), truth)) < 1.6


def test_a_bleed_that_leaves_the_cutout_gives_no_number():
    truth, cutout = bleeding((11, -19))
    with pytest.warns(TGLCWarning, match="cannot be measured"):
        assert np.isnan(cutout.extract(truth.extra[0]).flux).all()


@METHODS
def test_stars_at_every_edge(method):
    x0, y0 = TRUTH.position(TRUTH.target)
    places = [(depth, 5 + 6 * depth) for depth in range(4)]
    places += [(29 - x, y) for x, y in places]
    places += [(y, x) for x, y in places]
    simulated = simulate_field(
        size=30, frames=60, seed=4, extra_stars=[SimulatedStar((x - x0, y - y0), 13) for x, y in places]
    )
    cutout = cutout_of(simulated)
    for index, star in enumerate(simulated.truth.extra):
        lc, near = quietly(cutout.extract, star, method=method), index % 4 < 3
        assert lc.meta["NEAREDGE"] == near
        assert np.isnan(lc.psf_flux).all() == (near and method == "paper")
        assert np.median(lc.aperture_flux.value) == pytest.approx(946, rel=0.05)
        assert np.isfinite(lc.flux).all()


@METHODS
@pytest.mark.parametrize("fault", ["shifted 3", "shifted 8", "mirrored", "other stars"])
@pytest.mark.parametrize("size", [11, 30])
def test_stars_that_do_not_match_the_image(method, fault, size):
    simulated = field(size=size, target_mag=12)
    hdus, catalog = hdus_of(simulated), simulated.catalog.copy()
    if fault == "mirrored":
        hdus[1].data["FLUX"] = hdus[1].data["FLUX"][:, ::-1].copy()
    elif fault == "other stars":
        for name in ("ra", "dec"):
            catalog[name] = np.random.default_rng(len(name)).permutation(catalog[name])
    else:
        hdus[2].header["CRPIX1"] += int(fault[-1])
        for key in hdus[1].header["1CRPX*"]:
            hdus[1].header[key] += int(fault[-1])
    with pytest.raises(FieldMismatchError, match="do not match the image"):
        TGLCCutout.read(hdus, catalog).fit(method)


def test_the_catalogue_of_another_part_of_the_sky():
    catalog = FIELD.catalog.copy()
    catalog["ra"] += 180
    with pytest.raises(FieldMismatchError, match="none of its"):
        TGLCCutout.read(FIELD.hdus, catalog)


def test_files_that_are_something_else(path, tmp_path, reference):
    def changed(name, hdu, **cards):
        hdus = hdus_of(FIELD)
        hdus[hdu].header.update(cards)
        hdus.writeto(tmp_path / name)
        return tmp_path / name

    def written(name, content):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    content, later = path.read_bytes(), hdus_of(FIELD)
    later[0].header["SECTOR"] = 8
    fits.writeto(tmp_path / "image.fits", np.ones((5, 5)))
    cases = [
        (written("a.fits", content[: len(content) // 2]), "truncated"),
        (written("b.fits", content[: 2880 * 100]), "truncated"),
        (written("c.fits", content[:1000]), "truncated"),
        (written("d.fits.gz", gzip.compress(content, 1)[:50_000]), "truncated"),
        (written("e.zip", zipped(tmp_path / "whole.zip", one=FIELD.hdus).read_bytes()[:50_000]), "truncated"),
        (written("f.fits", b""), "empty"),
        (written("g.fits", b"<html>Service unavailable</html>"), "not a FITS file"),
        (zipped(tmp_path / "two.zip", s7=FIELD.hdus, s8=later), "several sectors"),
        (reference.to_fits(tmp_path), "is a light curve"),
        (changed("kepler.fits", 0, TELESCOP="Kepler"), "is a Kepler file"),
        (changed("tica.fits", 0, FFI_TYPE="TICA"), "TICA"),
        (tmp_path / "image.fits", "not a table of frames"),
    ]
    for source, words in cases:
        with pytest.raises(InputError, match=words):
            TGLCCutout.read(source, FIELD.catalog)


def test_a_cutout_without_data():
    hdus = hdus_of(FIELD)
    hdus[1].data["FLUX"] = np.nan
    with pytest.raises(InputError, match="has no data"):
        cutout_of(FIELD, hdus).extract()
    hdus[1].data["QUALITY"] = 32
    with pytest.raises(InputError, match="quality_bitmask"):
        cutout_of(FIELD, hdus).extract()


@pytest.mark.parametrize(("method", "peak"), [("joint", 30), ("joint", 300), ("joint", 5000), ("paper", 300)])
def test_a_galaxy_that_outshines_the_stars_is_no_mismatch(method, peak):
    hdus, (y, x) = hdus_of(FIELD), np.mgrid[:30, :30]
    galaxy = peak * np.exp(-np.hypot(x - 24, 1.5 * (y - 5)) / 2.5)
    noise = np.random.default_rng(1).normal(size=(60, 30, 30)) * np.sqrt(galaxy / 1426)
    hdus[1].data["FLUX"] += galaxy + noise
    lc = quietly(cutout_of(FIELD, hdus).extract, method=method)
    assert np.nanmedian(lc.flux.value) == pytest.approx(np.median(TRUTH.flux(TRUTH.target)), rel=0.05)
    assert np.nanstd(pulls(lc, TRUTH)) < 2
