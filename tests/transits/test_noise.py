"""The Gaussian process and the matched filter, against dense linear algebra and known stars."""

import numpy as np
import pytest

from tests.transits.samples import (
    KNOWN_SHAPE,
    PLANET,
    assert_recovered,
    dense_covariance,
    flaring,
    observe,
    spotted,
)
from tglc_nb.ephemeris import Ephemeris
from tglc_nb.transits import fit_lightcurve
from tglc_nb.transits.data.flatten import detrend
from tglc_nb.transits.data.noise import DRIFT_QUALITY, Kernel
from tglc_nb.transits.data.points import collect
from tglc_nb.transits.data.reading import points
from tglc_nb.transits.search.dips import INGRESS, DipFilter, _Sector


def test_the_filter_is_generalised_least_squares():
    rng = np.random.default_rng(0)
    time = np.sort(rng.choice(np.arange(0, 8, 1 / 48), 300, replace=False))
    data = collect(time, 1 + rng.normal(0, 2e-3, 300), rng.uniform(1e-3, 2e-3, 300), exposure=1800)
    kernel = Kernel(np.array([(0.01, 3.0, DRIFT_QUALITY), (0.004, 0.4, 50.0)]), np.array([4.01]))
    centres, duration = np.array([0.02, 1.234, 4.0, 7.99]), 0.2
    ramp = INGRESS * duration
    dips = -np.clip(((duration + ramp) / 2 - np.abs(time - centres[:, None])) / ramp, 0, 1)
    solved = np.linalg.solve(dense_covariance(kernel, time, data.flux_err**2), dips.T).T
    found = _Sector(data, np.ones(300), kernel, 600).project(centres, duration)
    np.testing.assert_allclose(found, [solved @ (data.flux - 1), np.sum(solved * dips, axis=1)], rtol=1e-7)


def test_rotation_flares_and_scattered_light_are_each_recognised():
    lc = observe(lambda t: spotted(t) * flaring(t) + 30 * np.exp((t - 1524) / 0.1))
    curve = detrend(points(lc, "flux"))
    time = curve.data.time
    assert np.abs(curve.kernels["7"].oscillations[:, 1] - 0.73).min() < 0.003
    assert curve.flare[flaring(time) > 1.008].all()
    assert curve.lost[time > 1523.6].all() and not curve.lost[time < 1522.5].any()
    missed = (curve.level * curve.data.trend - spotted(time))[time < 1522]
    assert np.std(missed) < 5e-4


def test_white_noise_is_fitted_as_white(fit):
    assert "white" in repr(fit)


def test_a_spotted_flaring_star_gives_the_true_radius():
    lc = observe(lambda t: PLANET(t) * spotted(t) * flaring(t))
    fit = fit_lightcurve(lc, **KNOWN_SHAPE)
    assert "Gaussian process" in repr(fit) and not fit.notes
    assert_recovered(fit, sigmas=3, period=PLANET.period, radius_ratio=0.12)
    assert fit.estimates["radius_ratio"].error < 0.002


def test_a_fragment_that_holds_only_a_transit_does_not_shape_the_fit():
    lc = observe()
    middle = PLANET.epoch + 5 * PLANET.period
    away = np.abs(lc.time.value - middle)
    lc.flux.value[away < 0.05] -= 0.03
    fit = fit_lightcurve(lc[(away < 0.05) | (away > 1)], PLANET.period, PLANET.epoch, **KNOWN_SHAPE)
    assert np.abs(fit.data.time - middle).min() > 1
    assert fit.radius_ratio == pytest.approx(0.12, abs=0.003)


def test_an_orbit_far_longer_than_the_data_is_tried_only_where_they_are():
    lc = observe(lambda time: 1 - 0.02 * (np.abs(time - 1515) < 0.02))
    shifts, snr = DipFilter(detrend(points(lc, "flux"))).around_the_orbit(Ephemeris(1e4, 1505.0, 1e-5))
    assert shifts.size <= len(lc) and shifts[snr.argmax()] == pytest.approx(10, abs=0.03)
