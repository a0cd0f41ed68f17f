import io
import json
import subprocess
import sys

import lightkurve as lk
import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from tests.pixels import cutout_of, field, gain, hdus_of, pulls, quietly
from tglc_nb import InputError, TGLCCutout, TGLCFlags, TGLCLightCurve, UnknownTargetError, progress
from tglc_nb.cutout import extraction
from tglc_nb.model import field as frames
from tglc_nb.simulate import SimulatedStar, simulate_field

FIELD = field(size=50, frames=700)
TRUTH = FIELD.truth
METHODS = pytest.mark.parametrize("method", ["joint", "paper"])
pytestmark = pytest.mark.filterwarnings("ignore::tglc_nb.TGLCWarning")


@pytest.fixture(scope="module")
def cutout():
    return cutout_of(FIELD)


def test_stars_are_where_the_truth_has_them_off_the_edges_too(cutout):
    stars = cutout.stars
    assert stars["x"].min() < -5 and stars["y"].max() > 54 and (np.diff(stars["tess_mag"]) >= 0).all()
    offsets = np.array(
        [np.subtract(TRUTH.position(star["source_id"]), (star["x"], star["y"])) for star in stars[:50]]
    )
    assert np.abs(offsets).max() < 0.3


def test_every_way_to_name_the_target(cutout):
    star = cutout.stars[cutout.stars["source_id"] == TRUTH.target][0]
    names = [
        TRUTH.target,
        star["source_id"],
        str(TRUTH.target),
        star["name"],
        SkyCoord(star["ra"], star["dec"], unit="deg"),
    ]
    assert {cutout.extract(name).meta["GAIADR3"] for name in names} == {TRUTH.target}
    assert TGLCCutout.read(FIELD.hdus, FIELD.catalog).target_id == TRUTH.target
    with pytest.raises(UnknownTargetError, match="outside this cutout"):
        cutout.extract(cutout.stars["source_id"][cutout.stars["x"] < -3][0])


@METHODS
def test_the_fit_explains_the_frames(cutout, method):
    fit = cutout.fit(method)
    frame = fit.quiet_frame
    assert cutout.fit(method) is fit
    np.testing.assert_allclose(fit.model(frame) + fit.residual(frame), cutout.flux[frame], rtol=1e-6)
    assert np.median(np.abs(fit.residual(frame) / cutout.flux_err[frame])) < (
        1.0 if method == "joint" else 1.3
    )
    assert np.percentile((cutout.flux[frame] - fit.background(frame)).value, 5) == pytest.approx(0, abs=1.5)
    assert fit.epsf.sum() / fit.oversampling**2 == pytest.approx(1, abs=0.01)
    assert fit.zero_point.value == pytest.approx(15000, rel=0.03)
    assert len(fit.plot()) == 4 and method in fit._repr_html_()
    np.testing.assert_array_equal(fit.image(-1), cutout.flux[-1])


def test_fit_options_are_kept_and_recorded():
    cutout = cutout_of(field())
    fit = cutout.fit("paper", psf_size=7, oversampling=3, weight_power=1.0)
    assert fit.epsf.shape == (22, 22)
    meta = cutout.extract(method="paper").meta
    assert (meta["PSFSIZE"], meta["OVERSAMP"], meta["WTPOWER"]) == (7, 3, 1.0)


def test_the_papers_curve_is_weighted_and_anchored_as_published(cutout):
    lc = cutout.extract(method="paper")
    np.testing.assert_allclose(lc.flux, 0.4 * lc.psf_flux + 0.6 * lc.aperture_flux)
    assert lc.meta["APERTURE_MASK"].sum() == 9
    gaia_flux = 15000 * 10 ** (-0.4 * (lc.meta["TESSMAG"] - 10))
    assert np.median(lc.aperture_flux.value[lc.quality == 0]) == pytest.approx(gaia_flux, rel=1e-5)
    slope, error = gain(TRUTH.flux(TRUTH.target, lc.time), lc.flux.value)
    assert slope == pytest.approx(1, abs=0.02 + 3 * error)
    sky = lc.background.value
    stray = np.abs(sky - np.median(sky)) > 5 * 1.4826 * np.median(np.abs(sky - np.median(sky)))
    assert stray.any()
    np.testing.assert_array_equal(lc.tglc_flags & TGLCFlags.STRAY_LIGHT, stray)


def test_what_the_papers_epsf_absorbs_is_restored():
    star = SimulatedStar((8, 7), 13.0, signal=lambda time: 1 + 0.03 * np.sin(9 * time))
    fields = [
        simulate_field(size=30, frames=200, seed=4, extra_stars=[s])
        for s in (star, SimulatedStar((8, 7), 13.0))
    ]
    truth = fields[0].truth
    lc, steady = (cutout_of(simulated).extract(truth.extra[0], method="paper") for simulated in fields)
    assert 0.5 < lc.meta["PSFGAIN"] < 0.9
    for column in ("psf_flux", "aperture_flux"):
        found = lc[column].value - steady[column].value
        assert gain(truth.flux(truth.extra[0], lc.time), found)[0] == pytest.approx(1, abs=0.05)


def test_a_prior_takes_the_binarys_eclipse_out_of_its_neighbour(cutout):
    held, narrow, wide = (
        cutout.extract(TRUTH.neighbour, method="paper", prior=prior) for prior in (None, 1e-7, 0.05)
    )
    np.testing.assert_allclose(narrow.flux.value, held.flux.value, atol=0.01)
    eclipse = TRUTH.flux(TRUTH.binary, held.time)
    assert abs(gain(eclipse, wide.flux.value)[0]) < 0.1 * gain(eclipse, held.flux.value)[0]
    assert cutout.extract(prior=0.05).meta["METHOD"] == "paper"


@METHODS
@pytest.mark.parametrize("name", ["target", "binary", "neighbour"])
def test_raw_sums_are_those_of_the_decontaminated_pixels(cutout, method, name):
    star = getattr(TRUTH, name)
    pixels = cutout.decontaminated(star, method=method)
    wide = np.zeros((11, 11), bool)
    wide[3:8, 2:8] = True
    for mask in (None, wide):
        lc = cutout.extract(star, method=method, aperture=mask)
        summed = pixels.to_lightcurve(aperture_mask="pipeline" if mask is None else mask)
        rebuilt = lc.aperture_flux.value * lc.meta["APSHARE"] * lc.meta["APGAIN"] + lc.meta["APOFFSET"]
        np.testing.assert_allclose(summed.flux.value, rebuilt, atol=0.05)
    np.testing.assert_array_equal(pixels.time.value, lc.time.value)
    np.testing.assert_array_equal(
        cutout.extract(star, method=method, aperture=lc.meta["APERTURE_MASK"]).flux, lc.flux
    )


def test_decontaminated_pixels_are_a_lightkurve_file_without_the_neighbour(cutout, tmp_path):
    cutout.decontaminated(TRUTH.neighbour).to_fits(tmp_path / "star.fits")
    pixels = lk.read(tmp_path / "star.fits")
    assert isinstance(pixels, lk.TessTargetPixelFile)
    total = pixels.flux.value[:, 2:9, 2:9].sum(axis=(1, 2))
    assert np.median(total) == pytest.approx(np.median(TRUTH.flux(TRUTH.neighbour)), rel=0.15)
    assert abs(gain(TRUTH.flux(TRUTH.binary, pixels.time), total)[0]) < 0.003
    star = cutout.stars[cutout.stars["source_id"] == TRUTH.neighbour][0]
    header = pixels.get_header()
    assert pixels.wcs.all_world2pix(star["ra"], star["dec"], 0) == pytest.approx(
        (header["STAR_X"], header["STAR_Y"]), abs=0.02
    )


def test_contamination_is_the_neighbours_light_over_the_stars(cutout):
    assert cutout.extract(TRUTH.binary).meta["CONTRATI"] < 0.1
    assert 15 < cutout.extract(TRUTH.neighbour).meta["CONTRATI"] < 35


@METHODS
def test_stars_together_in_groups_and_in_small_blocks_equal_single_ones(method, monkeypatch):
    cutout = cutout_of(field())
    whole = cutout.extract_all(15, method=method)
    assert [lc.meta["TESSMAG"] for lc in whole] == sorted(lc.meta["TESSMAG"] for lc in whole)
    monkeypatch.setattr(extraction, "POINTS_AT_ONCE", 200)
    monkeypatch.setattr(frames, "BLOCK_VALUES", 9000)
    for lc, again in zip(whole, cutout.extract_all(15, method=method), strict=True):
        for other in (again, cutout.extract(lc.meta["SOURCEID"], method=method)):
            np.testing.assert_allclose(other.flux, lc.flux, rtol=2e-5)
    assert len(cutout.extract_all(2, method=method)) == 0


@METHODS
def test_a_supernova_that_gaia_lacks(method):
    start = FIELD.hdus[1].data["TIME"][0]
    nova = SimulatedStar(
        (7.3, -9.6), 15, signal=lambda time: np.clip((time - start - 8) / 4, 0, 1), in_catalog=False
    )
    simulated = simulate_field(size=50, frames=700, seed=4, extra_stars=[nova])
    plain, truth = cutout_of(simulated), simulated.truth
    star = truth.stars[truth.stars["source_id"] == truth.extra[0]][0]
    ra, dec = SkyCoord(star["ra"], star["dec"], unit="deg").to_string("hmsdms", sep=":", precision=3).split()
    cutout = plain.with_source("SN <b>2019abc", ra=ra, dec=dec)
    lc, signal = cutout.extract(method=method), truth.flux(truth.extra[0], cutout.time)
    assert gain(signal, lc.flux.value)[0] == pytest.approx(1, abs=0.04 if method == "joint" else 0.2)
    assert np.median(lc.flux.value[signal == 0]) == pytest.approx(0, abs=10)
    assert lc.meta["OBJECT"] == "SN <b>2019abc" and "GAIADR3" not in lc.meta
    assert len(cutout.stars) == len(plain.stars) + 1 and "<b>" not in cutout._repr_html_()
    assert cutout[:50].extract("SN <b>2019abc", method=method).meta["SOURCEID"] == -1
    assert cutout.decontaminated(method=method).shape == (len(lc), 11, 11)


@METHODS
def test_a_blank_place_scatters_about_zero(cutout, method):
    ra, dec = cutout.wcs.all_pix2world(8.2, 9.4, 0)
    lc = cutout.with_source("nothing", ra=float(ra), dec=float(dec))[:300].extract(method=method)
    assert abs(np.median(lc.flux.value)) < 5 and np.isfinite(lc.flux).all()
    assert np.nanmax(np.abs(lc.cal_psf_flux.value)) < 100


@METHODS
def test_a_saved_fit_gives_the_same_curves_and_knows_its_pixels(cutout, method, tmp_path, monkeypatch):
    path = cutout.fit(method).save(tmp_path / "fit.npz")
    with pytest.raises(FileExistsError):
        cutout.fit(method).save(path)
    fresh = cutout_of(FIELD)
    with monkeypatch.context() as patch:
        patch.setattr("tglc_nb.cutout.kept_fits.fit_field", None)
        fresh.load_fit(path)
        for star in (TRUTH.target, TRUTH.neighbour):
            for column in ("flux", "flux_err", "tglc_flags"):
                np.testing.assert_array_equal(
                    fresh.extract(star, method=method)[column], cutout.extract(star, method=method)[column]
                )
    hdus = hdus_of(FIELD)
    hdus[1].data["FLUX"][33, 4, 5] += 1
    for other in (cutout_of(FIELD, hdus), cutout[1:]):
        with pytest.raises(InputError, match="other pixels"):
            other.load_fit(path)
    with pytest.raises(InputError, match="other stars"):
        cutout.with_source("new", ra=cutout.ra, dec=cutout.dec + 0.02).load_fit(path)


def test_damaged_foreign_and_newer_fit_files(cutout, tmp_path):
    path = cutout.fit().save(tmp_path / "fit.npz")
    arrays = dict(np.load(path))
    description = json.loads(str(arrays["description"]))
    assert description["format_version"] == 3
    np.savez(
        tmp_path / "newer.npz", **arrays | {"description": json.dumps(description | {"format_version": 4})}
    )
    np.savez(tmp_path / "foreign.npz", description=np.array([{}], object))
    (tmp_path / "cut.npz").write_bytes(path.read_bytes()[:5000])
    for name, words in (("newer", "newer tglc_nb"), ("foreign", "not a fit"), ("cut", "damaged")):
        with pytest.raises(InputError, match=words):
            cutout.load_fit(tmp_path / f"{name}.npz")


def test_it_is_still_a_lightkurve_pixel_file(cutout):
    plain = lk.TessTargetPixelFile(FIELD.hdus)
    assert isinstance(cutout.to_lightcurve(), TGLCLightCurve)
    np.testing.assert_array_equal(cutout.to_lightcurve().flux, cutout.extract().flux)
    for options in ({"aperture_mask": "threshold"}, {"method": "aperture"}):
        np.testing.assert_array_equal(
            cutout.to_lightcurve(**options).flux, plain.to_lightcurve(**options).flux
        )
    mask = cutout.extract().meta["APERTURE_MASK"]
    assert (
        len(cutout[:400].to_corrector("pld", aperture_mask=mask).correct(pld_order=1, pca_components=3))
        == 400
    )
    assert cutout.plot(aperture_mask=mask).images
    for part in (cutout[3], cutout[-1], cutout[10:20], cutout[cutout.quality == 0], cutout + 1, 2 * cutout):
        assert isinstance(part, TGLCCutout) and part.target_id == TRUTH.target
    assert np.std(pulls((cutout[:200] + 50).extract(), TRUTH)) < 1.3
    assert "simulated" in repr(cutout) and "50 x 50" in cutout._repr_html_()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda cutout: cutout.fit("psf"), "'joint' or 'paper'"),
        (lambda cutout: cutout.fit(psf_size=10), "odd"),
        (lambda cutout: cutout.fit(oversampling=0), "1 or more"),
        (lambda cutout: cutout.fit(oversampling=20), "limit"),
        (lambda cutout: cutout.fit(weight_power=1), "belongs to method='paper'"),
        (lambda cutout: cutout.fit().model(10**6), "frame must be"),
        (lambda cutout: cutout.extract(prior=-1), "share of each neighbour"),
        (lambda cutout: cutout.extract(method="joint", prior=0.1), "for method='paper'"),
        (lambda cutout: cutout.extract(aperture=np.ones((4, 4), bool)), "odd sides"),
        (lambda cutout: cutout.extract(aperture=np.zeros((3, 3), bool)), "no pixel"),
        (lambda cutout: cutout.extract(aperture="threshold"), "2-D array"),
        (lambda cutout: cutout.extract_all("bright"), "TESS magnitude"),
        (lambda cutout: cutout.decontaminated(size=4), "odd"),
        (lambda cutout: cutout.with_source("far", ra=8.3, dec=-19.7), "outside this cutout"),
        (lambda cutout: cutout.with_source("odd", ra="east", dec=0), "is no source"),
        (lambda cutout: TGLCCutout.from_tpf("cutout.fits"), "TGLCCutout.read"),
    ],
)
def test_bad_options_say_what_to_give(cutout, call, words):
    with pytest.raises(InputError, match=words):
        call(cutout)


@METHODS
def test_an_interrupted_fit_keeps_nothing_and_can_be_repeated(method, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    cutout = cutout_of(field())
    with monkeypatch.context() as patch:
        patch.setattr(progress.tqdm, "update", interrupt)
        with pytest.raises(KeyboardInterrupt):
            cutout.fit(method)
    assert "not yet" in repr(cutout)
    np.testing.assert_array_equal(
        quietly(cutout.extract, method=method).flux, cutout_of(field()).extract(method=method).flux
    )


def test_progress_in_a_log_is_whole_lines(monkeypatch):
    monkeypatch.setattr(progress, "LOG_SECONDS", 1e-9)
    monkeypatch.setattr(sys, "stderr", log := io.StringIO())
    import ipykernel  # noqa: F401  # imported, but not running

    cutout_of(field()).fit()
    assert (
        "Fitting (joint): " in log.getvalue() and "\r" not in log.getvalue() and log.getvalue().endswith("\n")
    )


def test_heavy_parts_load_only_when_used():
    code = (
        "import sys, tglc_nb; tglc_nb.TGLCCutout.demo(size=15, frames=20).extract();"
        "print(*{'pymc', 'bokeh.plotting', 'dask', 'pyvo', 'jupyter_bokeh'} & set(sys.modules))"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    baseline = subprocess.run(
        [sys.executable, "-c", "import sys, lightkurve; print(*sys.modules)"],
        capture_output=True,
        text=True,
        check=True,
    ).stdout.split()
    assert set(loaded) <= set(baseline)
