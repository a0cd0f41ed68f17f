import numpy as np
import pytest

from tglc_nb.analysis.detrend import biweight_trend, relative_to_trend
from tglc_nb.errors import InputError


def variable_star(points, cadence, seed=0):
    """Unit noise on a slow wave, with dips, outliers, NaNs, a gap that splits and one that does not."""
    rng = np.random.default_rng(seed)
    time = np.cumsum(rng.normal(cadence, 0.1, points)) / 86400
    time[points // 3 :] += 0.3
    time[points // 2 :] += 0.7
    flux = 500 + 5 * np.sin(time) + rng.normal(size=points) - 20 * (time % 1.7 < 0.08)
    flux[points // 2 :] += 30
    flux[rng.choice(points, 10)] += 100
    flux[rng.choice(points, 10)] = np.nan
    return time, flux


def wotan_trend(time, flux, window=1.0, mask=None):
    wotan = pytest.importorskip("wotan")
    return wotan.flatten(time, flux, window_length=window, method="biweight", return_trend=True, mask=mask)[1]


@pytest.mark.parametrize(("seed", "window"), [(0, 1.0), (1, 1.0), (2, 0.3), (3, 2.0)])
@pytest.mark.parametrize("masked", [False, True])
def test_the_trend_is_wotans(seed, window, masked):
    time, flux = variable_star(1100, 1800, seed)
    mask = time % 1.7 < 0.1 if masked else None
    expected = wotan_trend(time, flux, window, mask)
    np.testing.assert_allclose(biweight_trend(time, flux, window=window, mask=mask), expected, atol=2e-3)


@pytest.mark.parametrize("cadence", [600, 200, 120])
def test_interpolating_dense_data_costs_little_of_the_noise(cadence):
    time, flux = variable_star(6000, cadence)
    difference = biweight_trend(time, flux) - wotan_trend(time, flux)
    assert np.sqrt(np.nanmean(difference**2)) < 0.01
    assert np.nanmax(np.abs(difference)) < 0.05


def test_tied_values_and_tiny_windows_match_wotan():
    time, flux = variable_star(400, 1800)
    for values, window in [(np.round(flux), 1.0), (flux, 0.05), (flux, 0.1), (np.full(400, 3.0), 1.0)]:
        expected = wotan_trend(time, values, window)
        np.testing.assert_allclose(biweight_trend(time, values, window=window), expected, atol=5e-3)


def test_a_long_masked_stretch_is_bridged():
    time = np.arange(500) / 48
    mask = (time > 3) & (time < 6)
    trend = biweight_trend(time, np.where(mask, 1e4, 10 + time), mask=mask)
    np.testing.assert_allclose(trend[mask], 10 + time[mask], atol=0.6)


def test_order_and_many_stars_make_no_difference():
    time, flux = variable_star(300, 1800)
    order = np.random.default_rng(0).permutation(300)
    trends = biweight_trend(time[order], [flux[order], 2 * flux[order]])
    np.testing.assert_allclose(trends, np.outer([1, 2], biweight_trend(time, flux)[order]))


def test_nothing_usable_gives_nan_and_bad_input_an_error():
    assert biweight_trend([], []).shape == (0,)
    assert np.isnan(biweight_trend([1, 2], [1, 1], mask=[True, True])).all()
    for options in ({"window": 0}, {"window": np.nan}, {"mask": [0, 1]}, {"mask": [True]}):
        with pytest.raises(InputError):
            biweight_trend([1, 2], [1, 1], **options)


def test_a_trend_near_zero_is_subtracted():
    error, trend = np.ones(101), np.linspace(-1, 9, 101)
    relative, relative_error, reference = relative_to_trend(trend + 1, error, trend)
    assert reference == 4
    np.testing.assert_allclose([relative, relative_error], [1.25 * error, 0.25 * error])
    relative, _, reference = relative_to_trend(trend + 21, error, trend + 20)
    assert reference is None
    np.testing.assert_allclose(relative, 1 + 1 / (trend + 20))
