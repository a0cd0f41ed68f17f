import copy
import pickle
import warnings

import lightkurve as lk
import numpy as np
import pytest
from astropy import units as u
from astropy.table import Table, join
from astropy.timeseries import aggregate_downsample
from lightkurve.correctors import CBVCorrector, DesignMatrix, RegressionCorrector

from tests.lightcurve.samples import FLUXES, GAIA_ID, dips, make_curve
from tglc_nb.analysis.precision import point_to_point_precision
from tglc_nb.errors import InputError, TGLCWarning
from tglc_nb.flags import TGLCFlags
from tglc_nb.lightcurve import TGLCLightCurve

RATE = u.electron / u.s


def test_a_new_curve_is_a_complete_tess_light_curve():
    lc = make_curve(TICID=12, RA_OBJ=1.5)
    assert isinstance(lc, lk.TessLightCurve)
    assert (lc.time.format, lc.time.scale, lc.time[0].value) == ("btjd", "tdb", pytest.approx(1491.1))
    assert (lc.flux.unit, lc.background.unit, lc.cal_psf_flux_err.unit) == (RATE, RATE, u.one)
    assert u.allclose(lc.flux, 0.4 * lc.psf_flux + 0.6 * lc.aperture_flux)
    assert (lc.label, lc.targetid, lc.ra, lc.mission, lc.sector) == (
        f"Gaia DR3 {GAIA_ID}",
        12,
        1.5,
        "TESS",
        7,
    )
    assert list(lk.LightCurveCollection([lc, make_curve(sector=8)]).sector) == [7, 8]
    assert lc.loc[lc.time[3]]["cadenceno"] == lc.iloc[3]["cadenceno"] == 7003
    assert len(aggregate_downsample(make_curve(), time_bin_size=1 * u.day)) == 13
    assert len(lc.to_pandas()) == len(lc.to_csv().splitlines()) - 1 == 600
    with pytest.raises(ValueError, match="flux"):
        lc.remove_column("flux")


VERBS = {
    "slice": lambda lc: lc[lc.good][10:-10],
    "copy": copy.deepcopy,
    "normalize": lambda lc: lc.normalize("ppt"),
    "flatten": lambda lc: lc.flatten(),
    "calibrated": lambda lc: lc.calibrated(),
    "weighted": lambda lc: lc.weighted(0.7),
    "remove_outliers": lambda lc: lc.remove_outliers(),
    "remove_nans": lambda lc: lc.remove_nans(),
    "truncate": lambda lc: lc.truncate(1492, 1530),
    "fold": lambda lc: lc.fold(1.37),
    "phase": lambda lc: lc.fold(1.37, normalize_phase=True),
    "bin": lambda lc: lc.bin(0.1),
    "stitch": lambda lc: lk.LightCurveCollection([lc, lc]).stitch(),
    "fill_gaps": lambda lc: lc.fill_gaps(),
    "select_flux": lambda lc: lc.select_flux("psf_flux"),
    "scale": lambda lc: 3 * lc / 2,
    "shift": lambda lc: lc + 50 * lc.flux.unit,
    "invert": lambda lc: 1 / lc,
    "fold and bin": lambda lc: lc.fold(11.37).bin(bins=500),
    "phase, bin and scale": lambda lc: 2 * lc.fold(11.37, normalize_phase=True).bin(0.002).normalize(),
    "fold and detrend": lambda lc: lc.fold(1.37).calibrated().weighted(0.1).remove_outliers().fold(2.0),
}


@pytest.fixture(scope="module")
def long_curve():
    return make_curve(points=2500, flags={"psf_flux": dict.fromkeys(range(100, 130), np.nan)})


@pytest.mark.parametrize("verb", VERBS)
def test_after_each_verb_every_error_matches_its_columns_scatter(verb, long_curve):
    before = long_curve.copy()
    lc = VERBS[verb](long_curve)
    assert isinstance(lc, TGLCLightCurve)
    assert set(lc.colnames) >= set(before.colnames)
    for name in FLUXES:
        flux, error = lc[name][lc.good], lc[f"{name}_err"][lc.good]
        assert flux.unit == error.unit == (u.one if name.startswith("cal") else lc.flux.unit)
        assert np.std((flux - np.median(flux)) / error).value == pytest.approx(1, abs=0.1), name
        np.testing.assert_array_equal(long_curve[name], before[name])
    assert u.isclose(np.nanmedian(lc.psf_flux), np.nanmedian(lc.flux), rtol=2e-3)
    assert long_curve.meta == before.meta
    assert "good" in lc._repr_html_()


def test_good_follows_both_kinds_of_flag():
    quality = {1: 2048, 2: 32, 3: 1024}
    ours = {4: TGLCFlags.STRAY_LIGHT, 5: TGLCFlags.POOR_FIT, 6: TGLCFlags.SATURATED | TGLCFlags.MASKED_PIXEL}
    lc = make_curve(flags={"quality": quality, "tglc_flags": ours, "aperture_flux": {7: np.nan}})
    assert np.flatnonzero(~lc.good).tolist() == [1, 2, 4, 5, 7]
    assert lc.tglc_flags[7] == TGLCFlags.NO_DATA


def test_without_a_psf_flux_the_aperture_stands_in():
    lc = make_curve(noise=(np.nan, 1.5))
    for curve in (lc, lc.weighted(0.8)):
        assert (curve.flux == lc.aperture_flux).all()
        assert curve.meta["PSFWT"] == 0
    assert np.isnan(lc.precision("psf_flux"))
    assert lc.normalize().flatten().bin(0.1).good.all()


def test_only_calibrated_fluxes_are_detrended():
    lc = make_curve(noise=(0.2, 0.2), signal=lambda t: dips(t) * (1 + 0.01 * (t - 1491)))
    transit = dips(lc.time.btjd) < 1
    assert lc.flux[-1] / lc.flux[0] > 1.1
    for flux in (lc.cal_psf_flux, lc.cal_aper_flux, lc.calibrated(12 * u.hour, mask=transit).flux):
        assert np.abs(flux - dips(lc.time.btjd)).max() < 0.006


def test_a_mask_protects_a_long_transit():
    lc = make_curve(signal=lambda t: dips(t, period=5, length=0.7))
    transit = dips(lc.time.btjd, period=5, length=0.7) < 1
    assert np.median(lc.calibrated().flux[transit]) > 0.98
    assert np.median(lc.calibrated(mask=transit).flux[transit]).value == pytest.approx(0.9, abs=0.005)
    with pytest.raises(InputError, match="left out"):
        lc.calibrated(mask=np.ones(len(lc), bool))


def test_flagged_frames_stay_out_of_the_trend_but_get_values():
    rows = range(200, 290)
    lc = make_curve(flags={"tglc_flags": dict.fromkeys(rows, 1), "psf_flux": dict.fromkeys(rows, 300)})
    np.testing.assert_allclose(lc.cal_psf_flux[rows], 1.5, rtol=0.03)
    assert lc.precision("psf_flux") == pytest.approx(0.01, rel=0.15)


def supernova(time):
    return np.exp(-0.5 * ((time - 1502) / 0.8) ** 2)


@pytest.mark.parametrize(("level", "signal"), [(1.5, None), (0, None), (-3, None), (100, supernova)])
def test_fluxes_about_zero_do_not_blow_up(level, signal):
    lc = make_curve(level=level, signal=signal)
    assert lc.flux.min() < 0
    with pytest.warns(TGLCWarning, match="near zero"):
        flattened = [lc.calibrated().psf_flux, lc.flatten(21).psf_flux]
    for flux in (lc.cal_psf_flux, *flattened):
        assert np.abs(flux - 1).max() < 7
        assert np.median(flux).value == pytest.approx(1, abs=0.15)
    np.testing.assert_allclose(lc.cal_psf_flux_err, 2 / lc.meta["CPSF_REF"])


def test_normalising_about_zero_is_refused_or_warned_of():
    for level in (0.0, 0.1, -50.0):
        with pytest.raises(InputError, match="corrector_func=None"):
            make_curve(level=level).normalize()
    with pytest.warns(TGLCWarning, match="transient"):
        make_curve(level=100, signal=lambda t: 0.03 + supernova(t)).normalize()
    with pytest.warns(TGLCWarning, match="positive median"):
        assert np.isnan(make_curve(level=-50).precision())


def test_normalize_and_flatten_give_lightkurves_flux():
    lc = make_curve(signal=lambda t: 1 + 0.1 * np.sin(t))
    plain = lk.LightCurve(time=lc.time, flux=lc.flux, flux_err=lc.flux_err)
    assert u.allclose(lc.normalize("ppm").flux, plain.normalize("ppm").flux)
    for ours, theirs in zip(lc.flatten(51, 3, True), plain.flatten(51, 3, True), strict=True):
        assert u.allclose(ours.flux, theirs.flux)
        assert u.allclose(ours.flux_err, theirs.flux_err)
    assert u.isclose(lc.estimate_cdpp(), plain.estimate_cdpp())


def test_taking_out_dilution_deepens_every_column():
    lc = make_curve(noise=(0.1, 0.1), signal=dips)
    undiluted = lc - 100 * RATE
    for name in FLUXES:
        assert (undiluted[name].min() / np.median(undiluted[name])).value == pytest.approx(0.8, abs=0.005)


def test_dividing_by_another_curve_takes_its_errors_and_flags():
    lc, other = make_curve(), make_curve(level=100, flags={"quality": {5: 32}})
    ratio = lc / other
    assert u.allclose(ratio.psf_flux, lc.psf_flux / other.psf_flux)
    assert np.median(ratio.psf_flux_err).value == pytest.approx(2 * np.hypot(0.01, 0.02), rel=0.01)
    assert np.flatnonzero(~ratio.good).tolist() == [5]


def test_a_folded_curve_has_both_sets_of_methods():
    lc = make_curve(signal=dips)
    folded = lc.fold(2.0, epoch_time=1492.0)
    assert isinstance(folded, lk.FoldedLightCurve)
    assert folded.psf_flux[np.abs(folded.phase.jd) < 0.04].max() < 190 * RATE
    assert folded.precision() == pytest.approx(lc.precision())
    assert folded.odd_mask.sum() + folded.even_mask.sum() == len(lc)
    assert "Phase" in folded.scatter().get_xlabel()


def test_plots_and_periodograms():
    lc = make_curve(signal=lambda t: 1 + 0.05 * np.sin(2 * np.pi * t / 0.7))
    assert lc.to_periodogram().period_at_max_power.value == pytest.approx(0.7, rel=0.01)
    search = make_curve(signal=dips).to_periodogram("bls", period=np.linspace(1.5, 2.5, 500))
    assert search.period_at_max_power.value == pytest.approx(2, rel=0.01)
    ax = lc.plot(column="psf_flux", normalize=True)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), lc.normalize().psf_flux)
    assert lc.errorbar(column="cal_aper_flux").containers[0].has_yerr


def test_correctors_correct_flux_and_their_model_can_be_taken_from_every_column():
    drift = np.sin(np.arange(600) / 3)
    lc = make_curve(signal=lambda t: 1 + 0.05 * drift)
    regressed = RegressionCorrector(lc).correct(DesignMatrix(drift[:, None]))
    sff = lc.to_corrector("sff").correct(
        centroid_col=drift, centroid_row=0.5 * drift, windows=1, restore_trend=True
    )
    cbv = CBVCorrector(lc, do_not_load_cbvs=True).correct_gaussian_prior(
        cbv_type=None, cbv_indices=None, ext_dm=DesignMatrix(drift[:, None]), alpha=1e-9
    )
    for corrected in (regressed, sff, cbv):
        assert corrected.flux.std() < 0.35 * lc.flux.std()
        with pytest.warns(TGLCWarning, match="corrector"):
            corrected.weighted()
        whole = lc - (lc.flux - corrected.flux)
        for name in FLUXES:
            assert whole[name].std() < 0.35 * lc[name].std()
        assert u.allclose(whole.weighted().flux, corrected.flux, rtol=1e-3)


def test_assigning_to_flux_leaves_the_measurements_alone_and_is_not_lost_silently():
    lc = make_curve()
    lc.flux = 2 * lc.psf_flux
    assert (lc.psf_flux == make_curve().psf_flux).all()
    assert "PSFWT" not in lc.meta
    with pytest.warns(TGLCWarning, match="assignment"):
        assert (lc.weighted().flux == make_curve().flux).all()


@pytest.mark.parametrize(
    "verb",
    [
        lambda lc: lc,
        lambda lc: lc.select_flux("psf_flux"),
        lambda lc: lc.normalize("ppm"),
        lambda lc: lc.calibrated(),
        lambda lc: lc.flatten(),
        lambda lc: lc.bin(0.1, aggregate_func=np.nanmedian),
        lambda lc: lc[lc.cadenceno % 50 > 3].fill_gaps(),
        lambda lc: lc / make_curve().normalize(),
        lambda lc: 3 * lc - 200 * RATE,
        lambda lc: lc.append(make_curve(sector=8, PSFWT=0.9)).fold(2.0),
    ],
)
def test_an_edit_in_place_is_noticed_and_no_verb_is_taken_for_one(verb, tmp_path):
    lc = verb(make_curve(signal=dips))
    with warnings.catch_warnings(action="error", category=TGLCWarning):
        lc.weighted()
    lc.flux[:10] *= 2
    with pytest.warns(TGLCWarning, match="in place"):
        lc.weighted()
    assert TGLCLightCurve.read(lc.to_fits(tmp_path)).meta["FLUX_ORIGIN"] == "edited"


def test_an_edit_far_below_the_noise_is_remembered_through_normalising():
    lc = make_curve()
    lc.flux[5] *= 1.00001
    with pytest.warns(TGLCWarning, match="in place"):
        lc.normalize().weighted()


@pytest.mark.parametrize("offset", [0, 2, 70])
@pytest.mark.parametrize("copies", [2, 3])
def test_repeated_times_flatter_neither_a_precision_nor_a_bin(offset, copies):
    lc = make_curve()
    twins = [lc.copy() for _ in range(copies - 1)]
    for twin in twins:
        twin.time = twin.time + offset * u.s
    both = lc.append(twins)
    for cadence in (None, 7200):
        with pytest.warns(TGLCWarning, match="repeat"):
            assert both.precision(cadence=cadence) == pytest.approx(lc.precision(cadence=cadence))
    bare = point_to_point_precision(both.time.value, both.flux.value)
    assert bare == pytest.approx(lc.precision())
    assert u.isclose(np.median(both.bin(0.25).flux_err), np.median(lc.bin(0.25).flux_err))


def test_a_missing_error_costs_no_bin_its_error():
    lc = make_curve()
    expected = lc.bin(0.25).flux_err
    lc["flux_err"][::7] = np.nan
    lc["flux_err"][24:36] = np.nan  # a whole bin
    assert u.allclose(lc.bin(0.25).flux_err, expected)


def test_select_flux_updates_the_weight():
    lc = make_curve()
    assert [lc.select_flux(name).meta.get("PSFWT") for name in FLUXES[:3]] == [0.4, 1, 0]
    assert lc.select_flux("cal_aper_flux").weighted().flux.unit == RATE


@pytest.mark.parametrize(
    "call",
    [
        lambda lc: lc.weighted(40),
        lambda lc: lc.weighted(np.nan),
        lambda lc: lc.precision("sap_flux"),
        lambda lc: lc.precision(cadence=30),
        lambda lc: lc.calibrated(window=-1),
        lambda lc: lc.calibrated(mask=[1, 2]),
        lambda lc: lc.normalize("mag"),
        lambda lc: lc[:0].bin(0.1),
        lambda lc: lc.fold(1.0).fill_gaps(),
    ],
)
def test_bad_options_are_explained(call):
    with pytest.raises(InputError):
        call(make_curve(points=50))


def test_the_repr_is_escaped_and_says_when_simulated():
    lc = make_curve(OBJECT="<img src=x onerror=alert(1)>", METHOD="<b>", SIMDATA=True)
    html = lc._repr_html_()
    assert "<img" not in html
    assert "<b>" not in html
    assert "Simulated" in html
    assert f"{100 * lc.precision():.2f}% in 30 min" in html
    assert "simulated" in repr(lc)
    ax = make_curve(OBJECT="$x^$", SIMDATA=True).plot()
    ax.figure.canvas.draw()
    assert "simulated" in ax.get_legend().get_texts()[0].get_text()
    assert "imulated" not in make_curve()[:0]._repr_html_()


@pytest.mark.parametrize("stitched", [False, True])
def test_astropys_table_operations_work(stitched, tmp_path):
    lc = make_curve(points=20)
    lc = lc.append(make_curve(points=20, sector=8)) if stitched else lc
    for twin in (copy.copy(lc), copy.deepcopy(lc), TGLCLightCurve(lc), pickle.loads(pickle.dumps(lc))):
        assert twin.meta == lc.meta
        assert (twin.weighted(0.1).flux == lc.weighted(0.1).flux).all()
    lc.write(tmp_path / "curve.ecsv")
    assert Table.read(tmp_path / "curve.ecsv").meta == lc.meta
    assert len(lc["time", "flux", "flux_err"].normalize().bin(1000)) == 1
    joined = join(lc, Table({"cadenceno": [7001], "note": ["x"]}))
    assert (len(joined), joined.meta["PSFWT"]) == (1, 0.4)
    lc.sort("flux")
    assert lc.precision() == pytest.approx(twin.precision())
    assert lc.meta == twin.meta


def test_a_curve_made_by_hand_has_the_methods_that_it_can():
    flux = make_curve().flux
    lc = TGLCLightCurve(time=np.arange(600) / 48, flux=flux, sector=3)
    assert lc.sector == 3
    assert lc.calibrated().precision() == pytest.approx(make_curve().precision(), rel=0.02)
    assert lc.bin(1.0).flux_err[0].value == pytest.approx(1.5 / 48**0.5, rel=0.3)
    with pytest.raises(InputError, match="psf_flux"):
        lc.weighted()
