"""Real TESS pixels."""

import lightkurve as lk
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from scipy import ndimage

from tests.pixels import gain, quietly
from tests.real_measures import against_wide_aperture, cluster_figures, pleiades_ratios, transit_figures
from tglc_nb import FieldMismatchError, InputError, TGLCCutout, TGLCFlags, TGLCWarning
from tglc_nb.cutout.fit import fitted_field

pytestmark = pytest.mark.slow

DEPTH = 6806e-6  # WASP-126 b, corrected for dilution


@pytest.fixture(scope="module")
def wasp(shared):
    folder = shared / "data" / "wasp126"
    return TGLCCutout.read(next(folder.glob("*.fits.gz")), catalog=folder / "tic.csv")


@pytest.fixture(scope="module")
def pleiades(shared):
    folder = shared / "data" / "pleiades"
    return [TGLCCutout.read(path, catalog=folder / "gaia.csv") for path in sorted(folder.glob("*.fits"))]


@pytest.mark.parametrize(
    "frames", [slice(None), slice(9200), slice(9400, None)], ids=["sector", "orbit 1", "orbit 2"]
)
def test_one_bright_star_is_as_good_as_the_mission_aperture(wasp, frames):
    cutout = wasp[frames]
    lc = cutout.extract()
    ours, theirs = transit_figures(lc), transit_figures(cutout.to_lightcurve(aperture_mask="pipeline"))
    assert ours[0] <= 1.03 * theirs[0]
    assert ours[1] <= 1.05 * theirs[1]
    assert np.median(lc.flux_err.value / lc.flux.value) == pytest.approx(ours[0], rel=0.1)
    if frames == slice(None):
        assert ours[2] == pytest.approx(DEPTH, rel=0.03)


def test_ry_tau_follows_a_wide_aperture_and_keeps_its_dip(shared):
    folder = shared / "data" / "rytau"
    cutout = TGLCCutout.read(next(folder.glob("*.fits")), folder / "stars.csv")
    lc = quietly(cutout.extract, 1)
    assert against_wide_aperture(cutout, lc) < 0.012
    dip = np.abs(lc.time.value - 1819.27) < 0.2
    assert lc.good[dip].all() and lc.flux[dip].min() < 0.75 * np.median(lc.flux)


@pytest.fixture(scope="module")
def cluster(shared):
    folder = shared / "data" / "ngc2477"
    return TGLCCutout.read(folder / "s0007_13x13.fits", folder / "gaia.csv")


def test_a_clusters_error_bars_are_true_and_its_drift_is_small(cluster):
    white, slow, drift, error_bar = cluster_figures(quietly(cluster.extract_all))
    assert white < 2.15 and slow < 1.15 and error_bar == pytest.approx(1, abs=0.15)
    assert cluster_figures(quietly(cluster.extract_all, cotrend=True))[2] < min(drift, 1.6)
    assert len(cluster.fit().movers) == 0  # 58 degrees from the ecliptic


@pytest.mark.parametrize("period", [0.7, 4, 13.7, 200])
def test_a_signal_added_to_a_star_of_the_cluster_comes_back(cluster, period):
    before = quietly(cluster.extract)
    star, time = before.meta["SOURCEID"], cluster.hdu[1].data["TIME"]
    x, y = (round(before.meta[f"{axis}_PIXEL"]) for axis in "XY")
    image = np.nanmedian(quietly(cluster.decontaminated, star, size=7).flux.value, axis=0)
    signal = np.sin(2 * np.pi * (time - time.mean()) / period)
    signal *= 0.02 / signal.std()
    changed = cluster + 0
    changed.hdu[1].data["FLUX"][:, y - 3 : y + 4, x - 3 : x + 4] += signal[:, None, None] * image
    after = quietly(changed.extract, star)
    found = ((after.flux - before.flux) / np.median(before.flux)).value
    recovered = gain(signal[cluster.quality_mask][before.good], found[before.good])[0]
    assert recovered == pytest.approx(1, abs=0.04)


def test_a_day_out_of_focus_costs_a_real_sector_only_that_day(shared):
    folder = shared / "data" / "ngc2477"
    curves = quietly(TGLCCutout.read(folder / "s0008_13x13.fits", folder / "gaia.csv").extract_all)
    white, slow, _, error_bar = cluster_figures(curves)
    assert white < 2.15 and slow < 2.0 and error_bar == pytest.approx(1, abs=0.15)
    assert np.median([lc.good[lc.quality == 0].mean() for lc in curves]) > 0.85


def test_a_faint_streak_across_a_real_cluster_makes_its_frame_odd(cluster):
    streaked, (y, x) = cluster + 0, np.indices(cluster.shape[1:])
    streaked.hdu[1].data["FLUX"][np.flatnonzero(cluster.quality_mask)[200]] += 50 * np.exp(
        -((y - x) ** 2) / 4
    )
    assert np.flatnonzero(fitted_field(streaked.fit()).solution.baseline.odd).tolist() == [200]


def young_star(shared, tic):
    stars = Table.read(shared / "data" / "ic2391" / "stars.csv")
    hdus = fits.open(shared / "data" / "ic2391" / f"tic{tic}.fits.gz", memmap=False)
    return hdus, stars[stars["field"] == tic]["ID", "ra", "dec", "Tmag"]


@pytest.mark.parametrize("listed", [slice(None), slice(1)], ids=["with neighbours", "alone"])
@pytest.mark.parametrize("tic", [93268140, 94107183, 94182717])
def test_a_pulsation_of_a_star_that_leads_a_small_real_cutout_comes_back(shared, tic, listed):
    hdus, stars = young_star(shared, tic)
    with hdus:
        before = quietly(TGLCCutout.read(hdus, stars[listed]).extract, tic)
        cube, signal = hdus[1].data["FLUX"], 0.15 * np.sin(hdus[1].data["TIME"] / 0.05)
        cube += signal[:, None, None] * (cube - np.quantile(cube, 0.12, axis=(1, 2), keepdims=True))
        cutout = TGLCCutout.read(hdus, stars[listed])
        after = quietly(cutout.extract, tic)
    good = before.good & after.good
    change = (after.flux / before.flux).value
    assert good.sum() > 0.95 * before.good.sum()
    assert gain(signal[cutout.quality_mask][good], change[good])[0] == pytest.approx(1, abs=0.12)


def test_a_right_wcs_works_with_a_header_target_from_elsewhere(shared):
    hdus, stars = young_star(shared, 93013088)
    with hdus:
        with pytest.warns(TGLCWarning, match="RA_OBJ and DEC_OBJ .* are not on its pixels"):
            cutout = TGLCCutout.read(hdus, stars)
        lc = quietly(cutout.extract)
    assert lc.meta["TICID"] == 93013088 and lc.good.mean() > 0.85


def test_a_target_pixel_file_keeps_its_times_numbers_and_sky(wasp):
    lc = wasp.extract()
    assert lc.meta["TICID"] == 25155310 and "GAIADR3" not in lc.meta and lc.meta["XPTIME"] == 120
    assert np.abs(lc.time.value - wasp.time.value).max() * 86400 < 0.01
    np.testing.assert_array_equal(lc.cadenceno, wasp.hdu[1].data["CADENCENO"][wasp.quality_mask])
    np.testing.assert_allclose(lc.background.value, wasp.flux_bkg.value[:, 4, 5], rtol=0.06)


def test_the_papers_method_warns_of_one_dominant_star(wasp):
    with pytest.warns(TGLCWarning) as caught:
        wasp[:300].extract(method="paper")
    messages = " ".join(str(warning.message) for warning in caught)
    assert "too few stars" in messages and "dominates this field" in messages


def test_pleiades_scatter_is_far_below_a_plain_sums(pleiades):
    ratios = np.concatenate([quietly(pleiades_ratios, cutout) for cutout in pleiades])
    assert len(ratios) > 35
    assert np.median(ratios) <= 0.65


def test_a_signal_added_to_eight_real_frames_comes_back(pleiades):
    signal = 30 * np.array([0, 1, -1, 0.5, 2, -2, 0, 1])
    for cutout in pleiades:
        before = min(
            (lc for lc in quietly(cutout.extract_all, 15.5) if not lc.meta["NEAREDGE"]),
            key=lambda lc: lc.meta["CONTRATI"] + (lc.meta["TESSMAG"] < 12),
        )
        fit, changed = cutout.fit(), cutout + 0
        x, y = (
            getattr(fitted_field(fit).solution.scene, axis)[cutout._sources.find(before.meta["SOURCEID"])[0]]
            for axis in "xy"
        )
        where = (
            np.array(np.meshgrid(np.arange(20) - y, np.arange(20) - x, indexing="ij")) * 2
            + len(fit.epsf) // 2
        )
        changed.hdu[1].data["FLUX"][:] += signal[:, None, None] * ndimage.map_coordinates(fit.epsf, where)
        after = quietly(changed.extract, before.meta["SOURCEID"])
        assert gain(signal[cutout.quality_mask], (after.flux - before.flux).value)[0] == pytest.approx(
            1, abs=0.05
        )


@pytest.mark.parametrize("method", ["joint", "paper"])
def test_every_pleiades_cutout_is_modelled(pleiades, method, tmp_path):
    for cutout in pleiades:
        lc = quietly(cutout.extract, method=method)
        assert lc.meta["OBJECT"] == cutout.get_keyword("OBJECT")
        assert np.isfinite(lc.flux).all()
        assert np.median(lc.flux.value) == pytest.approx(
            15000 * 10 ** (4 - 0.4 * lc.meta["TESSMAG"]), rel=0.25
        )
        fit = cutout.fit(method)
        image, residual = (part(fit.quiet_frame).value for part in (fit.image, fit.residual))
        assert np.nanmedian(np.abs(residual / image)) < 0.01
        assert len(lk.read(lc.to_fits(tmp_path), quality_bitmask="none")) == len(lc)


def test_each_pleiades_cutout_refuses_a_wrong_wcs(pleiades):
    for cutout in pleiades:
        hdus = (cutout + 0).hdu
        hdus[2].header["CRPIX2"] += 4
        with pytest.raises(FieldMismatchError):
            TGLCCutout.read(hdus, cutout._sources.catalog).fit()


def test_the_saturated_tesscut_file_opens_and_gives_no_false_number(shared):
    path = next((shared / "data" / "tesscut").glob("*6x6*"))
    cutout = TGLCCutout.read(path)
    assert cutout.shape == (50, 6, 6) and cutout.cadenceno[0] == 4697
    pi_mensae = Table(
        rows=[(261136679, 84.29119, -80.46912, 311.2, 1048.8, 5.1)],
        names=["ID", "ra", "dec", "pmRA", "pmDEC", "Tmag"],
    )
    with pytest.warns(TGLCWarning, match="cannot be measured"):
        lc = TGLCCutout.read(path, pi_mensae).extract()
    assert np.isnan(lc.flux).all() and (lc.tglc_flags & TGLCFlags.SATURATED).all()


def test_the_2018_tesscut_file_is_refused_for_its_wcs(shared):
    with pytest.raises(InputError, match=r"WCS \(its map from pixels to the sky\) is wrong"):
        TGLCCutout.read(next((shared / "data" / "tesscut").glob("*5x5*")))


def test_magnitudes_narrow_the_step_between_two_real_sectors(pleiades):
    seen = {}
    for lc in (lc for cutout in pleiades for lc in quietly(cutout.extract_all, 15)):
        levels = -2.5 * np.log10(np.nanmedian(lc.flux.value)), np.nanmedian(lc.magnitudes().flux.value)
        seen.setdefault(lc.meta["SOURCEID"], {})[lc.sector] = np.array(levels)
    steps = [levels[43] - levels[42] for levels in seen.values() if {42, 43} <= set(levels)]
    raw, scaled = np.abs(np.median(steps, axis=0))
    assert len(steps) > 5 and scaled < 0.7 * raw
