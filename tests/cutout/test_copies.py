"""Copies, cuts and edits of a cutout: never another star, and never an old fit on new pixels."""

import copy
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import lightkurve as lk
import numpy as np
import pytest
from astropy.io import fits

from tglc_nb import InputError, TGLCCutout, TGLCWarning
from tglc_nb.simulate import simulate_field
from tglc_nb.targets.spelling import Target

pytestmark = pytest.mark.filterwarnings("ignore:.*blended")

FIELD = simulate_field(size=(18, 20), frames=60)
TRUTH = FIELD.truth


@pytest.fixture
def path(tmp_path):
    FIELD.hdus.writeto(tmp_path / "cutout.fits")
    return tmp_path / "cutout.fits"


@pytest.fixture
def cutout(path):
    return TGLCCutout.read(path, FIELD.catalog)


def added_at(cutout, name, x, y, **options):
    ra, dec = cutout.wcs.all_pix2world(x, y, 0)
    return cutout.with_source(name, ra=float(ra), dec=float(dec), **options)


def through_a_file(cutout, folder):
    cutout.to_fits(folder / "again.fits", overwrite=True)
    return TGLCCutout.read(folder / "again.fits", FIELD.catalog)


COPIES = {
    "copy": lambda cutout, _: copy.copy(cutout),
    "deepcopy": lambda cutout, _: copy.deepcopy(cutout),
    "pickle": lambda cutout, _: pickle.loads(pickle.dumps(cutout)),
    "from_tpf": lambda cutout, _: TGLCCutout.from_tpf(cutout),
    "slice": lambda cutout, _: cutout[3:],
    "sum": lambda cutout, _: 1 - (2 * cutout) / -2,
    "cut": lambda cutout, _: cutout.cutout((13, 12), (13, 11)),
    "file": through_a_file,
    "cut and file": lambda cutout, folder: through_a_file(cutout.cutout((13, 12), (13, 11)), folder),
}


@pytest.mark.parametrize("way", COPIES)
def test_the_target_and_added_sources_survive_and_nothing_is_shared(way, path, cutout, tmp_path):
    named = TGLCCutout.read(
        path, FIELD.catalog, target=Target("My star", gaia_id=TRUTH.target, resolved=True)
    )
    nova = added_at(added_at(cutout, "far", 1, 1), "SN \N{GREEK SMALL LETTER ALPHA}'s", 14, 13)
    for original, target in ((cutout, TRUTH.target), (named, TRUTH.target), (nova, -2)):
        other = COPIES[way](original, tmp_path)
        assert other.target_id == target
        assert repr(other).split("target:")[1] == repr(original).split("target:")[1]
        before, frames = original.flux, len(original)
        other.hdu[1].data["FLUX"][:] = 0
        other.hdu[0].header["SECTOR"] = 99
        other.hdu[2].data[:] = 0
        other.quality_mask[:] = False
        assert (original.flux == before).all() and len(original) == frames
        assert original.sector == 7 and original.hdu[2].data.all()


def test_with_source_and_from_tpf_leave_their_originals_alone(path, cutout):
    plain = lk.read(path)
    plain.hdu[1].data["FLUX"][7] += 5
    for original, other in ((cutout, added_at(cutout, "SN", 3, 3)), (plain, TGLCCutout.from_tpf(plain))):
        before = original.flux.value
        np.testing.assert_array_equal(other.flux.value, before)
        other.hdu[1].data["FLUX"][:] = 0
        np.testing.assert_array_equal(original.flux.value, before)


def test_a_cut_has_lightkurves_pixels_and_the_same_sky_positions(path, cutout):
    for center, size in (((9, 10), 13), ((12, 8), (8, 5)), ((8, 8), 40)):
        ours, theirs = cutout.cutout(center, size), lk.read(path).cutout(center, size)
        np.testing.assert_array_equal(ours.flux.value, theirs.flux.value)
        assert (ours.column, ours.row, ours.target_id) == (theirs.column, theirs.row, TRUTH.target)
        corner = cutout.wcs.all_pix2world(ours.column - cutout.column, ours.row - cutout.row, 0)
        np.testing.assert_allclose(ours.wcs.all_pix2world(0, 0, 0), corner, atol=1e-9, rtol=0)


def test_cutting_the_target_off_warns_and_drops_its_name(path):
    with fits.open(path) as hdus:
        hdus[0].header["TICID"] = 123
        for catalog in (None, FIELD.catalog):
            with pytest.warns(TGLCWarning, match="not on the smaller cutout"):
                part = TGLCCutout.read(hdus, catalog).cutout((3, 3), 6)
            assert not part.targetid and not part.get_keyword("TICID")


def test_meta_does_not_depend_on_earlier_calls(path, cutout):
    def star(source_id):
        return Target("My star", gaia_id=source_id, radius=0.4, resolved=True)

    assert cutout.extract(star(TRUTH.binary)).meta["RADIUS"] == 0.4
    assert "RADIUS" not in cutout.extract(TRUTH.binary).meta
    aimed = TGLCCutout.read(path, FIELD.catalog, target=star(TRUTH.target))[1:]
    with_radius = [lc.meta["SOURCEID"] for lc in aimed.extract_all(15) if "RADIUS" in lc.meta]
    assert with_radius == [TRUTH.target]


def flip_one_frame(cutout):
    cutout.hdu[1].data["FLUX"][20] = cutout.hdu[1].data["FLUX"][20, ::-1].copy()


def on_disk(cutout):
    with fits.open(cutout.path, mode="update") as hdus:
        hdus[1].data["FLUX"][30:] *= 1.5


EDITS = {
    "sky": lambda cutout: cutout.hdu[1].data["FLUX"].__isub__(20),
    "one pixel": lambda cutout: cutout.hdu[1].data["FLUX"][20, 9, 10:11].__iadd__(1),
    "flip": flip_one_frame,
    "times": lambda cutout: cutout.hdu[1].data["TIME"].__iadd__(0.5),
    "table": lambda cutout: setattr(cutout.hdu[1], "data", cutout.hdu[1].data[:40]),
    "hdus": lambda cutout: setattr(cutout, "hdu", (2 * cutout).hdu),
    "disk": on_disk,
}


@pytest.mark.parametrize("edit", EDITS)
def test_edited_pixels_are_fitted_afresh_with_the_same_options(edit, cutout):
    old = cutout.fit(psf_size=9)
    EDITS[edit](cutout)
    lc, fresh = cutout.extract(), TGLCCutout.read((cutout + 0).hdu, FIELD.catalog)
    fresh.fit(psf_size=9)
    assert cutout.fit() is not old and cutout.fit() is cutout.fit()
    np.testing.assert_array_equal(
        [lc.time.value, lc.flux.value], [fresh.extract().time.value, fresh.extract().flux.value]
    )


def test_an_old_fit_refuses_edited_pixels_and_a_look_or_a_file_changes_nothing(path, cutout):
    fit, before = cutout.fit(), cutout.flux
    assert cutout.hdu[1].data["FLUX"].any()
    cutout.to_fits(path, overwrite=True)
    assert cutout.fit() is fit and (cutout.flux == before).all()
    cutout.hdu[1].data["FLUX"] += 1
    for use in (lambda: fit.residual(3), lambda: fit.save(path.with_suffix(".npz"))):
        with pytest.raises(InputError, match="edited since"):
            use()


@pytest.mark.parametrize("wings", [0, 500])
def test_the_missions_sky_counts_once(cutout, wings):
    """`wings` is the light of a very bright star, which fills the pixels as the sky would."""
    sky = (80 + 30 * np.sin(np.arange(len(FIELD.hdus[1].data)) / 9))[:, None, None]
    rows = cutout.hdu[1].data
    rows["FLUX"] += wings - np.percentile(rows["FLUX"], 10, axis=(1, 2), keepdims=True)
    rows["FLUX_BKG"] = np.broadcast_to(sky, rows["FLUX"].shape)
    expected = cutout.flux[9] + cutout.flux_bkg[9]
    for pixels in (cutout, cutout + cutout.flux_bkg):
        np.testing.assert_allclose(pixels.fit().image(9), expected, rtol=1e-6)


@pytest.mark.slow
def test_a_cutout_goes_to_a_process_pool_with_its_fit(cutout):
    cutout.fit(psf_size=9)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        lc = pool.submit(TGLCCutout.extract, cutout).result()
    assert "fitted: joint" in repr(pickle.loads(pickle.dumps(cutout)))
    np.testing.assert_allclose(lc.flux, cutout.extract().flux, rtol=1e-5)


@pytest.mark.parametrize("method", ["joint", "paper"])
def test_centroids_follow_the_star_on_the_ccd(method):
    cutout = TGLCCutout.demo(size=24, frames=100)
    lc, truth = cutout.extract(method=method), cutout.truth
    on_ccd = np.add(truth.position(truth.target), (cutout.column, cutout.row))
    for name, axis, usual in zip(("centroid_col", "centroid_row"), ("dx", "dy"), on_ccd, strict=True):
        shift = np.asarray(truth.pointing[axis])[cutout.quality_mask]
        assert np.median(lc[name].value) == pytest.approx(usual, abs=0.05)
        assert np.std(lc[name].value - shift) < 0.5 * np.std(shift)
