"""Each effect, as the difference that it makes to the pixels: the noise is the same with and without it."""

import numpy as np
import pytest
from astropy.io import fits

from tests.released.test_files import FILES
from tglc_nb.errors import InputError
from tglc_nb.simulate import simulate_field
from tglc_nb.simulate.optics import add_source, interpolated_stars, render

SIZE, FRAMES = 31, 400


def simulated(effects=(), **options):
    return simulate_field(**{"size": SIZE, "frames": FRAMES, "effects": effects} | options)


def pixels(field):
    return np.array(field.hdus[1].data["FLUX"], float)


@pytest.fixture(scope="module")
def plain():
    return simulated()


def centroids(images):
    y, x = np.indices(images.shape[-2:])
    return np.array([(images * axis).sum(axis=(-2, -1)) / images.sum(axis=(-2, -1)) for axis in (x, y)])


def test_the_default_field_is_that_of_release_1():
    released = fits.getdata(FILES / "pixels.fits.gz", 1)
    now = simulate_field(size=16, frames=120).hdus[1].data
    assert (now["QUALITY"] == released["QUALITY"]).all()
    far_from_what_was_added = np.s_[:, :3, :3]
    np.testing.assert_allclose(
        *(rows["FLUX"][far_from_what_was_added] for rows in (now, released)), atol=0.04
    )


def test_large_motions_and_single_sources_match_a_direct_rendering():
    motion = np.random.default_rng(0).uniform([-0.2, -0.2, 0], [0.2, 0.2, 0.08], (20, 3)).T
    x, y, flux = np.array([2.3]), np.array([6.6]), np.ones(1)
    direct = np.array([render(x + dx, y + dy, flux, (11, 13), blur) for dx, dy, blur in motion.T])
    terms, images = interpolated_stars(x, y, flux, (11, 13), motion)
    assert np.abs(terms @ images - direct.reshape(20, -1)).max() < 3e-4 * direct.max()
    drawn = np.zeros_like(direct)
    add_source(drawn, x + motion[0], y + motion[1], np.ones(20), motion[2])
    np.testing.assert_allclose(drawn, direct, atol=1e-6)


def test_a_star_drifts_and_blurs_as_the_truth_says_and_keeps_its_flux():
    field = simulated("drift", density=0, target_mag=8, planet=None)
    pointing = field.truth.pointing
    star = pixels(field)[:, 11:20, 11:20]
    star -= np.median(pixels(field), axis=(1, 2))[:, None, None]
    path = np.array([pointing["dx"], pointing["dy"]])
    measured = centroids(star) + 11 - np.array(field.truth.position(field.truth.target))[:, None]
    np.testing.assert_allclose(measured, path, atol=0.01)
    assert 0.25 < np.hypot(*np.ptp(path, axis=1)) < 0.45
    assert np.median(np.abs(np.diff(path, 2))) < 0.003
    assert np.corrcoef(path[:, : FRAMES // 2].ravel(), path[:, FRAMES // 2 :].ravel())[0, 1] > 0.5
    assert pointing["blur"][FRAMES // 2] - pointing["blur"][FRAMES // 2 - 1] > 0.03
    assert np.ptp(star.sum(axis=(1, 2))) < 0.005 * star[0].sum()


def test_asteroids_move_along_their_listed_tracks(plain):
    field = simulated("asteroids")
    added, time, movers = pixels(field) - pixels(plain), field.hdus[1].data["TIME"], field.truth.movers
    busy = np.array([(time > one["start"] - 0.7) & (time < one["stop"] + 0.7) for one in movers])
    assert len(movers) == 3 and not added[~busy.any(axis=0)].any()
    expected = np.zeros_like(added)
    for one in movers:
        share = (time - one["start"]) / (one["stop"] - one["start"])
        x, y = (one[f"{a}_start"] + share * (one[f"{a}_stop"] - one[f"{a}_start"]) for a in "xy")
        add_source(expected, x, y, np.full(FRAMES, 15000 * 10 ** (4 - 0.4 * one["tess_mag"])), 0 * x)
    assert np.corrcoef(added.ravel(), expected.ravel())[0, 1] > 0.97
    assert added.sum() == pytest.approx(expected.sum(), rel=0.03)
    assert added[:, SIZE // 2, SIZE // 2].max() > 0.1 * 15000 * 10 ** (4 - 0.4 * movers["tess_mag"][0])


def test_ghosts_are_no_plane_and_come_only_with_scattered_light(plain):
    field = simulated("ghosts")
    added = (pixels(field) - pixels(plain)).reshape(FRAMES, -1)
    y, x = np.indices((SIZE, SIZE)).reshape(2, -1)
    smooth = np.column_stack([x[:, None] == np.arange(SIZE), y, y**2, x * y])
    rest = (added.T - smooth @ np.linalg.lstsq(smooth, added.T, rcond=None)[0]).std(axis=0)
    light = field.truth.pointing["scattered_light"]
    assert 500 < light.max() < 3000 and 0.2 < np.mean(light > 5) < 0.35
    assert rest[light < 0.01].max() < 0.01 and 0.004 < (rest / light)[light > 20].max() < 0.03
    frames = added.reshape(-1, SIZE, SIZE)[light > 50]
    strap = np.median(frames[:, :, 21] / frames[:, :, 20] - 1, axis=1)
    assert np.ptp(strap) > 0.01


def test_readout_noise_is_shared_along_columns_and_rows(plain):
    added, variance = pixels(simulated("readout")) - pixels(plain), (90 + 36.5) / (1800 * 0.792)
    columns, rows = added.mean(axis=1, keepdims=True), added.mean(axis=2, keepdims=True)
    assert [columns.var() / variance, rows.var() / variance] == pytest.approx([0.06, 0.02], rel=0.15)
    assert np.abs(added - columns - rows + added.mean(axis=(1, 2), keepdims=True)).max() < 0.01


def test_variables_add_their_true_signals(plain):
    field = simulated(["spots", "outbursts"])
    truth = field.truth
    assert set(truth.variables["kind"]) == {"spots", "flares", "outburst"}
    expected = np.zeros((FRAMES, SIZE, SIZE))
    for star in truth.variables["source_id"]:
        x, y = (np.array([place]) for place in truth.position(star))
        change = truth.flux(star) - plain.truth.flux(star)
        expected += change[:, None, None] * render(x, y, np.ones(1), (SIZE, SIZE))
    added = pixels(field) - pixels(plain)
    assert np.std(added - expected) < 0.06 * added.std()
    (nova,) = truth.variables["source_id"][truth.variables["kind"] == "outburst"]
    assert truth.flux(nova).max() / truth.flux(nova)[0] == pytest.approx(40, rel=0.05)


def test_a_wrong_catalogue_lacks_stars_misplaces_others_and_omits_galaxies(plain):
    field = simulated("catalog_errors")
    true, listed = field.truth.stars, plain.catalog[field.truth.stars["in_catalog"]]
    assert 0.95 < len(field.catalog) / len(true) < 0.99
    assert 0.01 < np.mean(field.catalog["ra"] != listed["ra"]) < 0.05
    change = np.asarray(true["flux"] - plain.truth.stars["flux"])
    assert 0.01 < np.mean(change != 0) < 0.05 and not change[:4].any()
    stars = render(np.asarray(true["x"]), np.asarray(true["y"]), change, (SIZE, SIZE))
    galaxies = (pixels(field) - pixels(plain)).mean(axis=0) - stars
    assert 15 < galaxies.sum() < 450 and galaxies.min() > -0.01 * np.abs(stars).max()


def test_every_sector_has_the_same_stars_spots_and_catalogue_and_its_own_asteroids():
    first, later = (simulated("all", frames=20, sector=sector) for sector in (7, 9))
    assert (first.catalog["source_id", "ra"] == later.catalog["source_id", "ra"]).all()
    time = np.linspace(1500, 1600, 500)
    for star in (first.truth.target, *first.truth.variables["source_id"][:-1]):
        np.testing.assert_array_equal(first.truth.flux(star, time), later.truth.flux(star, time))
    assert (first.truth.movers["tess_mag"] != later.truth.movers["tess_mag"]).all()


@pytest.mark.parametrize("options", [{"size": 5, "frames": 2}, {"size": (7, 40), "frames": 3, "density": 0}])
def test_all_effects_work_in_the_smallest_fields(options):
    assert np.isfinite(pixels(simulated("all", **options))).all()


@pytest.mark.parametrize("effects", ["comets", ["drift", "Ghosts"], True, None, [["drift"]]])
def test_an_unknown_effect_is_refused_with_the_list(effects):
    with pytest.raises(InputError, match="any of drift, ghosts"):
        simulated(effects)
