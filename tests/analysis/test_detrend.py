import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import wotan
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d

from tglc_nb.analysis.detrend import TREND_METHODS, biweight_trend, find_trend, relative_to_trend
from tglc_nb.analysis.trends import biweight
from tglc_nb.errors import InputError, MissingExtraError, TGLCWarning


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


@pytest.mark.slow
@pytest.mark.parametrize(("cadence", "window"), [(1800, 1.0), (1800, 0.03), (200, 1.0)])
def test_arrays_and_compiled_loops_give_the_same_numbers(cadence, window, monkeypatch):
    time, flux = variable_star(1500, cadence)
    mask, trends = time % 1.7 < 0.1, []
    for limit in (np.inf, -1):
        monkeypatch.setattr(biweight, "VALUES_BEFORE_COMPILING", limit)
        trends.append(biweight_trend(time, [flux, np.round(flux)], window=window, mask=mask))
    np.testing.assert_array_equal(*trends)


def test_the_methods_are_wotans():
    assert sorted(TREND_METHODS) == sorted(wotan.constants.methods)
    with pytest.raises(InputError, match="rspline"):
        find_trend([1, 2], [1, 1], method="spline")


@pytest.fixture(scope="module")
def uncompiled():
    """A process in which wotan runs as plain Python: compiling all its methods takes a minute."""
    with pytest.MonkeyPatch.context() as patch, ProcessPoolExecutor(1, get_context("spawn")) as pool:
        patch.setenv("NUMBA_DISABLE_JIT", "1")
        pool.submit(int).result()
        patch.undo()
        yield pool


@pytest.mark.slow
@pytest.mark.parametrize("method", TREND_METHODS)
def test_every_method_follows_a_wave_through_zero_and_keeps_masked_dips(method, uncompiled):
    time = np.r_[np.arange(300) / 48, 8.0, 8.02]  # and a stretch that is too short for any spline
    wave, dips = 5 * np.sin(time / 2 + 1), np.abs(time % 2 - 1) < 0.06
    flux = wave - 30 * dips + 0.3 * np.random.default_rng(0).normal(size=len(time))
    flux[40] = np.nan
    try:
        trend = uncompiled.submit(find_trend, time, flux, method=method, mask=dips).result()
    except MissingExtraError as error:
        pytest.skip(str(error))
    assert np.flatnonzero(np.isnan(trend)).tolist() == [40]
    assert np.abs(trend - wave)[dips].max() < 0.6 and np.nanmedian(np.abs(trend - wave)) < 0.3


def trend_errors(method, seed):
    """A wave with unit noise, under masks as long as the window, at an end and beside a gap."""
    rng = np.random.default_rng(seed)
    time = np.arange(400) / 48
    time = time[(np.abs(time - 4) > 0.4) & (np.abs(time - 6.5) > 0.1)]
    mask = np.abs(time - rng.uniform(1, 3)) < rng.uniform(0.15, 0.4)
    mask |= (time < 0.15) | (np.abs(time - 6.7) < 0.15)
    wave = 1000 + 6 * np.sin(time * rng.uniform(0.5, 1) + rng.uniform(0, 6))
    trend = find_trend(
        time, wave - 50 * mask + rng.normal(size=len(time)), method=method, window=0.5, mask=mask
    )
    return np.abs(trend - wave)[mask], np.abs(trend - wave)[~mask]


@pytest.mark.slow
@pytest.mark.parametrize("method", TREND_METHODS)
def test_every_method_is_as_good_under_a_mask_as_beside_it(method, uncompiled):
    try:
        results = list(uncompiled.map(trend_errors, [method] * 2, range(2)))
    except MissingExtraError as error:
        pytest.skip(str(error))
    for under, beside in results:
        assert under.max() < max(1.5, 1.5 * beside.max())


@settings(max_examples=10, deadline=None, derandomize=True)
@given(method=st.sampled_from(["biweight", "cosine", "savgol", "rspline"]), seed=st.integers(0, 10**6))
def test_a_bridge_holds_wherever_the_mask_lies(method, seed):
    under, beside = trend_errors(method, seed)
    assert under.max() < max(2, 2 * beside.max())


def test_a_mask_that_hides_the_stars_changes_is_refused():
    rng, time = np.random.default_rng(0), np.arange(1000) / 48
    flux = gaussian_filter1d(rng.normal(size=1000), 48) * 1000 + rng.normal(size=1000)
    with pytest.raises(InputError, match=r"mask around (9|10)\.\d+ is too long"):
        find_trend(time, flux, method="rspline", window=0.5, mask=np.abs(time - 10) < 2)


def test_a_spline_that_leaves_real_data_gives_way_to_the_biweight(shared):
    time, flux = np.loadtxt(shared / "data/curves/quiet/tic5630425-s0010.csv", delimiter=",", skiprows=1).T
    with pytest.warns(TGLCWarning, match="leaves the data"):
        trend = find_trend(time, flux, method="rspline", window=0.5)
    assert np.abs(flux / trend - 1)[time > 1586].max() < 0.02


def test_a_method_without_its_package_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pygam", None)
    with pytest.raises(MissingExtraError, match="pip install pygam"):
        find_trend(*variable_star(300, 1800), method="pspline")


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
