import numpy as np
import pytest
from astropy import units as u

from tglc_nb.analysis.precision import point_to_point_precision, prelaunch_precision
from tglc_nb.errors import InputError

TIME = np.arange(9000) * 200 / 86400


def noisy(sigma, shape=9000, seed=0):
    return 50 * (1 + sigma * np.random.default_rng(seed).normal(size=shape))


def test_equation_five_by_hand():
    assert point_to_point_precision(range(5), [100, 101, 99, 102, 98]) == pytest.approx(1.48 / 2**0.5 * 0.025)


def test_it_measures_each_stars_noise_and_ignores_slow_variation():
    sigma = np.array([[1e-3], [1e-2]])
    flux = noisy(sigma, (2, 9000)) * (1 + 0.05 * np.sin(TIME))
    np.testing.assert_allclose(point_to_point_precision(TIME, flux), sigma[:, 0], rtol=0.04)


def test_no_difference_spans_a_gap_or_a_flagged_frame():
    time = np.array([0, 1, 2, 10, 20, 30, 31, 32, 33, 34, 35])
    flux = np.array([100, 101, 100, 500, 9, 100, 101, 900, 100, 1, 100.0])
    good = ~np.isin(time, [32, 34])
    assert point_to_point_precision(time, flux, good=good) == pytest.approx(1.48 / 2**0.5 / 100)


@pytest.mark.parametrize("cadence", [600, 1800, 30 * u.min, 500])
def test_white_noise_bins_down(cadence):
    good = np.random.default_rng(1).random(9000) > 0.01
    measured = point_to_point_precision(TIME, noisy(0.01, (20, 9000)), good=good, cadence=cadence)
    assert measured.mean() == pytest.approx(0.01 * np.sqrt(200 / u.Quantity(cadence, u.s).value), rel=0.03)


def test_red_noise_does_not_bin_down():
    flux = np.repeat(noisy(0.01, 1000), 9)
    assert point_to_point_precision(TIME, flux, cadence=1800) == pytest.approx(0.01, rel=0.1)


def test_mixed_cadences_are_compared_at_the_longest():
    time = np.r_[TIME, 100 + np.arange(1000) / 48]
    flux, sector = np.r_[noisy(0.03), 7 * noisy(0.01, 1000)], np.repeat([60, 7], [9000, 1000])
    assert point_to_point_precision(time, flux, sector=sector) == pytest.approx(0.01, rel=0.08)
    with pytest.raises(InputError, match="1800 s"):
        point_to_point_precision(time, flux, sector=sector, cadence=200)


def test_what_cannot_be_measured_is_nan():
    assert np.isnan(point_to_point_precision(TIME, [-noisy(0.01), np.full(9000, np.nan)])).all()
    assert np.isnan(point_to_point_precision([1.0], [1.0]))
    for cadence in (0, -1, "soon", 3 * u.m):
        with pytest.raises(InputError, match="cadence"):
            point_to_point_precision(TIME, noisy(0.01), cadence=cadence)


def test_the_prelaunch_curve():
    np.testing.assert_allclose(
        prelaunch_precision([10, 16], cadence=1 * u.hour), [203e-6, 13957e-6], rtol=3e-3
    )
    assert prelaunch_precision(10) == pytest.approx(203e-6 * 2**0.5, rel=3e-3)
    assert np.isnan(prelaunch_precision([3, 19])).all()
