from dataclasses import replace

import numpy as np
import pytest

from tests.transits.samples import DENSITY, KNOWN_SHAPE, MIXED, PLANET, assert_recovered, observe
from tglc_nb.errors import InputError, TGLCWarning
from tglc_nb.transits import Fixed, Normal, Uniform, fit_lightcurve

pytestmark = pytest.mark.filterwarnings("error::tglc_nb.errors.TGLCWarning", "error::RuntimeWarning")
PERIOD, EPOCH = PLANET.period, PLANET.epoch


def test_recovers_the_planet(fit):
    assert_recovered(fit, period=PERIOD, epoch=EPOCH, radius_ratio=0.12, impact=0.4, density=DENSITY)
    assert all(type(x) is float for x in (fit.period, fit.epoch, fit.radius_ratio, fit.impact))
    scaled = (fit.data.flux - fit.model(fit.data.time, fit.data.exposure)) / fit.data.flux_err
    assert np.std(scaled) == pytest.approx(1, abs=0.05)


def test_planet_radius_includes_the_stars_error(fit):
    radius, ratio = fit.estimates["planet_radius"], fit.estimates["radius_ratio"]
    assert radius.value == pytest.approx(ratio.value * 0.5 * 109.08, rel=1e-3)
    assert radius.error / radius.value == pytest.approx(np.hypot(0.04, ratio.error / ratio.value), rel=0.1)


def test_mixed_cadences_fit_to_the_noise_only_with_their_own_exposures():
    lc = observe(sectors=MIXED, days=8, noise=5e-5)
    right = fit_lightcurve(lc, PERIOD, EPOCH)
    assert_recovered(right, radius_ratio=0.12, impact=0.4, density=DENSITY)
    assert right.estimates["jitter_sector_7"].value < 5e-5
    lc["exposure"] = 200.0
    wrong = fit_lightcurve(lc, PERIOD, EPOCH)
    assert wrong.estimates["jitter_sector_7"].value > 1e-4


@pytest.mark.slow
def test_intervals_hold_the_truth_68_times_in_100():
    truths = {"radius_ratio": 0.12, "period": PERIOD, "epoch": EPOCH, "density": DENSITY}
    pulls = []
    for seed in range(50):
        found = fit_lightcurve(observe(seed=seed, days=12), PERIOD, EPOCH, **KNOWN_SHAPE).estimates
        pulls.append([(found[name].value - truth) / found[name].error for name, truth in truths.items()])
    assert np.mean(np.abs(pulls) < 1) == pytest.approx(0.68, abs=0.11)
    np.testing.assert_allclose(np.std(pulls, axis=0), 1, atol=0.3)
    np.testing.assert_allclose(np.mean(pulls, axis=0), 0, atol=0.45)


def test_errors_follow_the_skew_of_the_density():
    density = fit_lightcurve(observe(replace(PLANET, impact=0.1), noise=2e-3), PERIOD, EPOCH).estimates[
        "density"
    ]
    assert density.minus > 1.4 * density.plus


@pytest.mark.parametrize(
    "variation",
    [
        lambda t: 1 + 0.01 * (t - 1500),
        lambda t: 1 + 0.02 * np.sin(2 * np.pi * t / 5),
        lambda t: 1 + 0.01 * np.cos(2 * np.pi * (t - EPOCH) / PERIOD),
    ],
    ids=["ramp", "spots", "spots in step with the orbit"],
)
def test_detrending_keeps_depth_and_epoch(variation):
    found = fit_lightcurve(
        observe(lambda t: PLANET(t) * variation(t), noise=1e-4), PERIOD, EPOCH, **KNOWN_SHAPE
    )
    assert found.radius_ratio == pytest.approx(0.12, rel=0.004)
    assert found.epoch == pytest.approx(EPOCH, abs=1.5e-4)


def test_a_long_transit_is_not_eaten_by_the_trend():
    giant = replace(PLANET, period=9.0, stellar_radius=2.2, stellar_mass=1.3, radius_ratio=0.05)
    found = fit_lightcurve(observe(giant, noise=1e-4), 9.0, EPOCH, **KNOWN_SHAPE)
    assert found.radius_ratio == pytest.approx(0.05, rel=0.015)


def test_flares_are_dropped_and_extra_scatter_is_measured_by_sector():
    lc = observe(sectors=((7, 1500.0, 600.0), (8, 1526.0, 600.0)))
    flux = lc.flux.value
    flux[::97] += 0.05
    flux[lc["sector"] == 8] += np.random.default_rng(1).normal(0, 3e-3, np.sum(lc["sector"] == 8))
    found = fit_lightcurve(lc, PERIOD, EPOCH)
    assert found.data.flux.max() < 1.02
    assert_recovered(found, radius_ratio=0.12, jitter_sector_8=3e-3)
    assert found.estimates["jitter_sector_7"].value < 1e-3


@pytest.mark.parametrize(
    ("period", "cycles"), [(PERIOD, -700), (PERIOD, 1500), (2.35, 0), (2.31, 3), (2.3457, 100)]
)
def test_distant_epoch_or_rough_period(period, cycles):
    epoch = EPOCH + cycles * PERIOD
    found = fit_lightcurve(observe(sectors=MIXED, days=12), period, epoch, **KNOWN_SHAPE)
    assert_recovered(found, period=PERIOD, epoch=epoch, radius_ratio=0.12)


def test_epoch_error_grows_with_distance_and_the_default_is_the_first_transit():
    lc = observe()
    first = fit_lightcurve(lc, PERIOD, **KNOWN_SHAPE)
    far = fit_lightcurve(lc, PERIOD, EPOCH + 205 * PERIOD, **KNOWN_SHAPE)
    assert_recovered(first, epoch=EPOCH)
    assert far.estimates["epoch"].error == pytest.approx(200 * first.estimates["period"].error, rel=0.15)


def test_a_stale_epoch_is_corrected_aloud():
    with pytest.warns(TGLCWarning, match="not at the epoch given"):
        found = fit_lightcurve(observe(), PERIOD, EPOCH + 0.1)
    assert_recovered(found, epoch=EPOCH)


def test_an_ephemeris_without_a_dip_is_not_given_up_for_another_signal():
    with pytest.warns(TGLCWarning) as caught:
        found = fit_lightcurve(observe(), PERIOD, EPOCH + 0.7)
    assert "A stronger dip" in str(caught[0].message)
    assert found.epoch == pytest.approx(EPOCH + 0.7, abs=0.15)


@pytest.mark.parametrize(("period", "epoch"), [(4.72, EPOCH + 0.2), (4.73, None)])
def test_a_weak_planet_near_twice_a_strong_ones_period_is_the_one_fitted(period, epoch):
    outer = replace(PLANET, period=4.72, epoch=EPOCH + 0.2, radius_ratio=0.08)
    with pytest.warns(TGLCWarning):  # of the other planet
        found = fit_lightcurve(observe(lambda t: PLANET(t) * outer(t)), period, epoch, **KNOWN_SHAPE)
    assert_recovered(found, period=4.72, radius_ratio=0.08)


def test_fixed_values_come_back_exactly():
    epoch = EPOCH - 300 * PERIOD
    found = fit_lightcurve(
        observe(), Fixed(PERIOD), Fixed(epoch), density=Fixed(DENSITY), baseline=Fixed(1), jitter=Fixed(0)
    )
    assert (found.period, found.epoch, found.density) == (PERIOD, epoch, DENSITY)
    assert found.estimates["epoch"].error == found.estimates["jitter_sector_7"].error == 0
    assert_recovered(found, radius_ratio=0.12, impact=0.4)


@pytest.mark.parametrize("epoch_prior", [Fixed, lambda epoch: Normal(epoch, 1e-4)])
def test_an_old_epoch_sharpens_the_period(epoch_prior):
    found = fit_lightcurve(observe(), PERIOD + 2e-4, epoch_prior(EPOCH - 400 * PERIOD), **KNOWN_SHAPE)
    assert_recovered(found, period=PERIOD)
    assert found.estimates["period"].error < 2e-6


def test_priors_combine_with_the_data_as_gaussians_do():
    lc = observe()
    free = fit_lightcurve(lc, PERIOD, EPOCH, **KNOWN_SHAPE).estimates["radius_ratio"]
    prior = Normal(free.value + 2 * free.error, free.error)
    both = fit_lightcurve(lc, PERIOD, EPOCH, radius_ratio=prior, **KNOWN_SHAPE).estimates["radius_ratio"]
    assert both.value == pytest.approx(free.value + free.error, abs=0.15 * free.error)
    assert both.error == pytest.approx(free.error / np.sqrt(2), rel=0.12)


def test_uniform_limits_hold():
    found = fit_lightcurve(observe(), Uniform(2.3, 2.4), impact=Uniform(0.5, 0.6), u1=Fixed(0.3))
    value, minus, plus = found.estimates["impact"]
    assert 0.5 < value - minus < value + plus < 0.6
    assert_recovered(found, period=PERIOD)


def test_a_fixed_ephemeris_that_misses_the_transit_is_reported():
    with pytest.warns(TGLCWarning) as caught:
        found = fit_lightcurve(observe(), Fixed(PERIOD), Fixed(EPOCH + 0.8))
    assert "A stronger dip" in str(caught[0].message)
    assert "No significant transit" in found.notes[1]


@pytest.mark.parametrize("seed", range(4))
def test_noise_at_a_given_ephemeris_is_called_noise(seed):
    with pytest.warns(TGLCWarning, match="No significant transit"):
        found = fit_lightcurve(observe(np.ones_like, seed=seed), PERIOD, EPOCH)
    assert found.period == pytest.approx(PERIOD, abs=0.02)


def test_one_transit_gives_no_period():
    with pytest.warns(TGLCWarning, match="one transit"):
        found = fit_lightcurve(observe(sectors=((7, 1500.0, 200.0),), days=3), PERIOD, EPOCH)
    assert found.period == PERIOD
    assert_recovered(found, epoch=EPOCH, radius_ratio=0.12)


def test_no_data_in_transit():
    with pytest.raises(InputError, match="No usable point falls in a transit"):
        fit_lightcurve(observe(np.ones_like), 100.0, 1450.0)


def test_a_star_that_contradicts_the_transit_is_reported():
    lc, star = observe(noise=3e-4), {"stellar_radius": (0.25, 0.005), "stellar_mass": (0.25, 0.01)}
    with pytest.warns(TGLCWarning) as caught:
        fit_lightcurve(lc, PERIOD, EPOCH, **star)
    assert any("stellar_mass=False" in str(warning.message) for warning in caught)
    assert_recovered(fit_lightcurve(lc, PERIOD, EPOCH, **star | {"stellar_mass": False}), density=DENSITY)


def test_a_grazing_transit_is_reported():
    with pytest.warns(TGLCWarning, match="grazing"):
        found = fit_lightcurve(
            observe(replace(PLANET, impact=1.05, radius_ratio=0.25), noise=3e-4), PERIOD, EPOCH
        )
    assert_recovered(found, radius_ratio=0.25, impact=1.05)
