import lightkurve as lk
import numpy as np
import pytest
from astropy import units as u

from tests.lightcurve.samples import FLUXES, make_curve
from tglc_nb.flags import TGLCFlags


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"time_bin_size": 0.1234},
        {"time_bin_size": 3.1 * u.hour, "time_bin_start": 1492.003, "n_bins": 7},
        {"bins": 11},
        {"time_bin_size": 0.3123, "aggregate_func": np.nanmedian},
    ],
)
def test_binned_fluxes_are_lightkurves(options):
    lc = make_curve(cadence=1801.7)
    expected = lk.LightCurve(time=lc.time, flux=lc.psf_flux, flux_err=lc.psf_flux_err).bin(**options)
    assert u.allclose(lc.bin(**options).psf_flux, expected.flux)


def test_a_bin_has_its_points_flags_time_and_exposure():
    flags = {"quality": {0: 32, 2: 2048}, "tglc_flags": {3: 1, 4: 4}, "psf_flux": {8: np.nan}}
    lc = make_curve(points=12, cadence=600, flags=flags)
    binned = lc.bin(30 * u.min)
    assert binned.quality.tolist() == [2080, 0, 0, 0]
    assert binned.tglc_flags.tolist() == [0, 5, 0, 0]
    assert binned.cadenceno.tolist() == [7000, 7003, 7006, 7009]
    assert binned["sector"].tolist() == [7] * 4
    assert binned.exposure.value.tolist() == [1800, 1800, 1200, 1800]
    np.testing.assert_allclose((binned.time - lc.time[0]).sec, [600, 2400, 3900, 6000], atol=1e-3)
    np.testing.assert_allclose(binned.psf_flux_err.value, 2 / np.sqrt([3, 3, 2, 3]))


def test_a_median_has_a_larger_error_than_a_mean():
    binned = make_curve(points=20000, cadence=200).bin(1 * u.hour, aggregate_func=np.median)
    assert np.std((binned.psf_flux.value - 200) / binned.psf_flux_err.value) == pytest.approx(1, abs=0.08)


def test_bins_between_sectors_are_empty_and_flagged():
    lc = make_curve().append(make_curve(sector=8, cadence=600))
    binned = lc.bin(1 * u.hour)
    empty = np.isnan(binned.flux)
    assert empty.sum() > 300
    assert (binned.tglc_flags[empty] == TGLCFlags.NO_DATA).all()
    assert (np.diff(binned.time.btjd) > 0).all()
    assert set(binned["sector"][binned.good & (binned.time.btjd > 1510)]) == {8}
    assert binned.precision() == pytest.approx(lc.precision(cadence=3600), rel=0.15)


def test_folded_bins_weight_points_by_exposure():
    lc = make_curve(level=100).append(make_curve(sector=60, cadence=200, level=200))
    assert lc.fold(1.0).bin(bins=1).flux[0].value == pytest.approx(110, abs=0.5)


def test_a_period_that_is_a_multiple_of_the_cadence_can_be_binned():
    binned = make_curve(points=480).fold(1.0).bin(0.25)
    assert np.sum((2 / binned.psf_flux_err.value) ** 2) == pytest.approx(480)


def test_filled_points_are_marked_and_real_ones_untouched():
    whole = make_curve(points=1500, flags={"psf_flux": {10: np.nan}})
    whole["mine"], whole["count"] = np.ones(1500), np.arange(1500)
    missing = (np.arange(1500) > 400) & (np.arange(1500) < 1000)
    filled = whole[~missing].fill_gaps()
    missing[10] = True
    np.testing.assert_allclose(filled.time.btjd, whole.time.btjd, rtol=0, atol=1e-9)
    np.testing.assert_array_equal(filled.cadenceno, whole.cadenceno)
    for marked in (~filled.good, np.isnan(filled["mine"]), filled["count"].mask, np.isnan(filled.background)):
        np.testing.assert_array_equal(marked, missing)
    for name in FLUXES:
        np.testing.assert_array_equal(filled[name][~missing], whole[name][~missing])
        assert u.isclose(filled[name][missing].std(), whole[name][missing][1:].std(), rtol=0.25)
