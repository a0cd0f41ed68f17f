"""A field's precision and its sweeps, against the simulation's truth."""

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord

from tglc_nb import InputError, TGLCCutout
from tglc_nb.analysis import FieldPriorSweep, PriorSweep
from tglc_nb.analysis.field_precision import photon_limit
from tglc_nb.analysis.prior_sweep import relative_scatter

pytestmark = pytest.mark.filterwarnings("ignore::tglc_nb.TGLCWarning")


@pytest.fixture(scope="module")
def cutout():
    return TGLCCutout.demo()


def eclipse_depth(lc, truth):
    binary = truth.flux(truth.binary, lc.time)[lc.good]
    flux = lc.flux.value[lc.good]
    return 1 - flux[binary < 0.8 * binary.max()].mean() / np.median(flux)


def test_the_photon_limit_of_a_star_in_four_equal_pixels():
    assert photon_limit(np.full((1, 4), 0.25), np.full((1, 4), 1 / 9), np.array([600.0])) == pytest.approx(
        0.01
    )


@pytest.mark.slow
def test_precision_is_the_true_scatter_and_near_the_photon_limit(cutout):
    table, truth = cutout.measure_precision(15).table, cutout.truth
    assert list(table["source_id"]) == [lc.meta["SOURCEID"] for lc in cutout.extract_all(15)]
    quiet = table[~np.isin(table["source_id"], [truth.target, truth.binary, truth.pulsator])]
    curves = [cutout.extract(star) for star in quiet["source_id"]]
    for name, column in (("psf", "psf_flux"), ("aperture", "aperture_flux"), ("weighted", "flux")):
        np.testing.assert_allclose(quiet[name], [lc.precision(column) for lc in curves], rtol=1e-3)
    scatter = [np.std(lc.flux.value[lc.good]) / np.mean(lc.flux.value[lc.good]) for lc in curves]
    assert np.median(quiet["weighted"] / scatter) == pytest.approx(1, abs=0.08)
    assert 0.97 < np.median(quiet["weighted"] / quiet["photon_limit"]) < 1.15


def test_both_methods_find_the_same_photon_limit(cutout):
    joint, paper = (cutout.measure_precision(14, method=m).table["photon_limit"] for m in ("joint", "paper"))
    assert np.median(paper / joint) == pytest.approx(1, abs=0.05)


def test_binning_scales_precision_and_both_limits_as_white_noise(cutout):
    single, binned = (cutout.measure_precision(14, cadence=c) for c in (None, 2 * u.hour))
    assert (single.cadence, binned.cadence) == (pytest.approx(1800), 7200)
    for name in ("weighted", "prelaunch", "photon_limit"):
        assert np.median(binned.table[name] / single.table[name]) == pytest.approx(0.5, abs=0.07)


def test_faint_stars_want_more_psf_weight_than_bright_ones(cutout):
    sweep = cutout.sweep_weights(15.5, method="paper")
    bins = sweep.by_magnitude()
    assert bins["stars"].sum() == len(sweep.source_id)
    assert bins["best_weight"][0] < 0.5 < bins["best_weight"][-1]
    lc = cutout.extract(sweep.source_id[5], method="paper")
    np.testing.assert_allclose(
        sweep.precision[5, [0, 8, 20]], [lc.weighted(w).precision() for w in (0, 0.4, 1)], rtol=1e-3
    )


def test_the_best_prior_removes_the_false_eclipse(cutout):
    truth = cutout.truth
    sweep = cutout.sweep_priors(truth.neighbour)
    assert (len(sweep.priors), sweep.priors[0], sweep.priors[-1]) == (30, 1e-5, 1)
    assert sweep.scatter[0] == pytest.approx(1, abs=0.01)
    assert sweep.helps
    assert sweep.neighbour.meta["SOURCEID"] == truth.binary
    assert eclipse_depth(sweep.fixed, truth) > 1
    assert abs(eclipse_depth(sweep.lightcurve, truth)) < 0.1 * eclipse_depth(sweep.fixed, truth)
    for lc, prior in ((sweep.lightcurve, sweep.best_prior), (sweep.fixed, None)):
        again = cutout.extract(truth.neighbour, method="paper", prior=prior)
        np.testing.assert_allclose(lc.flux.value, again.flux.value, atol=1e-3)


def test_the_scatter_sees_a_slow_leak_that_adjacent_differences_miss():
    noise = np.random.default_rng(0).normal(size=1000)
    scatter, by_chance = relative_scatter(noise + 5 * np.sin(np.arange(1000) / 50), noise[None])
    assert scatter[0] < 0.3 < by_chance < 1


def test_of_many_stars_a_prior_helps_only_the_contaminated(cutout):
    truth = cutout.truth
    stars = [truth.target, truth.neighbour, truth.binary]
    sweeps = cutout.sweep_priors(stars, priors=[1e-4, 3e-3, 0.1], column="psf_flux")
    assert list(sweeps.table["helps"]) == [False, True, False]
    np.testing.assert_array_equal(sweeps[truth.neighbour].scatter, sweeps.scatter[1])
    assert "keep the neighbours fixed" in sweeps[truth.target].verdict


def test_targets_are_one_or_many_as_a_user_would_mean(cutout):
    rows = cutout.stars[np.isin(cutout.stars["source_id"], [cutout.truth.target, cutout.truth.binary])]
    places = SkyCoord(rows["ra"], rows["dec"], unit="deg")
    for many in (rows, rows["source_id"], tuple(rows["source_id"].tolist()), list(rows["name"]), places):
        found = cutout.sweep_priors(many, priors=[0.01])
        assert isinstance(found, FieldPriorSweep)
        assert list(found.table["source_id"]) == list(rows["source_id"])
    for one in (None, rows["name"][0], places[0], (rows["ra"][0], rows["dec"][0])):
        assert isinstance(cutout.sweep_priors(one, priors=0.01), PriorSweep)


def test_the_power_sweep_agrees_with_whole_fits():
    cutout = TGLCCutout.demo(size=30, frames=40)
    sweep = cutout.sweep_weight_power(powers=[0.4, 1.4], frames=3)
    assert "not yet" in repr(cutout)
    for power, mad in zip(sweep.powers, sweep.mad, strict=True):
        fit = cutout.fit("paper", weight_power=power)
        residual = np.array([fit.residual(frame).value for frame in sweep.frames])
        assert mad == pytest.approx(np.nanmedian(np.abs(residual - np.nanmedian(residual))), rel=0.01)
    assert sweep.best_power == 1.4


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("measure_precision", {"max_mag": 2}, "No star"),
        ("measure_precision", {"cadence": 60}, "cannot be measured"),
        ("sweep_weights", {"method": "best"}, "method must"),
        ("sweep_priors", {"priors": [-1]}, "share"),
        ("sweep_priors", {"target": []}, "No star"),
        ("sweep_priors", {"target": 1, "max_mag": 12}, "not both"),
        ("sweep_priors", {"column": "time"}, "column must"),
        ("sweep_weight_power", {"powers": [9]}, "from 0 to 3"),
        ("sweep_weight_power", {"powers": []}, "empty"),
        ("sweep_weight_power", {"frames": 0}, "how many"),
    ],
)
def test_bad_options_are_named(cutout, name, options, message):
    with pytest.raises(InputError, match=message):
        getattr(cutout, name)(**options)


@pytest.mark.slow
def test_every_result_plots_and_keeps_names_as_text():
    field = TGLCCutout.demo(size=24, frames=150)
    ra, dec = field.wcs.pixel_to_world_values(12, 18)
    cutout = field.with_source(r"<b>$\bad{$", ra=float(ra), dec=float(dec))
    for result in (
        cutout.measure_precision(),
        cutout.sweep_weights(),
        cutout.sweep_priors(),
        cutout.sweep_priors(max_mag=12),
        cutout.sweep_weight_power(powers=[1, 1.4], frames=1),
        cutout.which_star_varies(period=0.5),
    ):
        axes = np.ravel(result.plot())
        axes[0].figure.canvas.draw()
        assert axes[-1].get_xlabel()
        assert all(ax.get_ylabel() and ax.has_data() for ax in axes)
        assert "<b>" not in result._repr_html_()
        assert "nan" not in repr(result)
