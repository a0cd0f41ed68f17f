"""Each verb on stitched sectors gives what it gives on each sector, over the same span of time."""

import lightkurve as lk
import numpy as np
import pytest
from astropy import units as u
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.lightcurve.samples import dips, make_curve
from tglc_nb import TGLCLightCurve, TGLCWarning

CADENCES = {7: 1800, 34: 600, 61: 200}


def sector(number, signal=None):
    """Six days of a star whose noise is 0.1% in 30 minutes."""
    cadence = CADENCES[number]
    noise = (0.23 * np.sqrt(1800 / cadence),) * 2
    return make_curve(sector=number, cadence=cadence, points=518400 // cadence, signal=signal, noise=noise)


def stitched(numbers, signal=None, foreign=False):
    parts = [sector(number, signal) for number in numbers]
    if foreign:  # which takes the columns sector and exposure away
        parts[-1] = lk.LightCurve(time=parts[-1].time, flux=parts[-1].flux, flux_err=parts[-1].flux_err)
    return lk.LightCurveCollection(parts).stitch()


def of(lc, number):
    return lc[np.abs(lc.time.btjd - 1303 - 27.3 * number) < 3.2]


mixtures = given(
    numbers=st.lists(st.sampled_from(sorted(CADENCES)), min_size=2, unique=True), foreign=st.booleans()
)
quick = settings(max_examples=5, deadline=None, derandomize=True)


@quick
@mixtures
def test_flatten_is_lightkurves_on_each_sector_over_one_span_of_time(numbers, foreign):
    def signal(time):
        return dips(time, depth=0.02) * (1 + 0.01 * np.sin(time / 2))

    flat = stitched(numbers, signal, foreign).flatten(51)
    for number in numbers:
        alone, speed = sector(number, signal), CADENCES[min(numbers)] // CADENCES[number]
        alone = lk.LightCurve(time=alone.time, flux=alone.flux).flatten(51 * speed, break_tolerance=5 * speed)
        part = of(flat, number)
        assert u.allclose(part.flux, alone.flux)
        assert np.median(part.flux.value[dips(part.time.btjd) < 1]) == pytest.approx(0.98, abs=0.002)


@quick
@mixtures
def test_noise_is_measured_over_one_span_of_time(numbers, foreign):
    lc, slowest = stitched(numbers, foreign=foreign), CADENCES[min(numbers)]
    assert lc.precision() == pytest.approx(1e-3 * np.sqrt(1800 / slowest), rel=0.15)
    expected = 1e3 * np.sqrt(1800 / slowest / 5)
    assert lc.estimate_cdpp(5).to_value("ppm") == pytest.approx(expected, rel=0.15)


@pytest.mark.filterwarnings("ignore:.*binsize")
@quick
@mixtures
def test_bins_of_so_many_points_span_one_time_and_no_two_sectors(numbers, foreign):
    binned = stitched(numbers, foreign=foreign).bin(binsize=4)
    for number in numbers:
        assert len(of(binned, number)) == 518400 / (4 * CADENCES[min(numbers)])
    assert np.ptp(binned.flux_err.value) < 0.05 * np.median(binned.flux_err.value)


@quick
@mixtures
def test_outliers_are_judged_by_their_own_sectors_noise(numbers, foreign):
    lc = stitched(numbers, foreign=foreign)
    spoilt = np.arange(len(lc)) % 250 == 100
    lc.flux[spoilt] = 1 + 7 * lc.flux_err[spoilt]
    kept, mask = lc.remove_outliers(return_mask=True)
    assert (mask == spoilt).all() and len(kept) == np.sum(~spoilt)


@pytest.mark.parametrize("foreign", [False, True])
def test_gaps_are_filled_at_each_sectors_own_cadence_and_noise(foreign):
    lc = stitched([7, 61], foreign=foreign)
    filled = lc[lc.time.btjd % 2 > 0.5].fill_gaps()
    for number in (7, 61):
        part = of(filled, number)[30:-30]
        assert np.diff(part.time.btjd) * 86400 == pytest.approx(CADENCES[number], rel=0.01)
        assert np.std(part.flux.value) == pytest.approx(np.std(of(lc, number).flux.value), rel=0.15)


@pytest.mark.parametrize("frequency", [3.3, 80.0])
def test_a_periodogram_has_the_amplitude_and_no_alias_of_the_slow_sector(frequency):
    def wave(time):
        """As exposures smear it."""
        return 1 + 0.01 * np.sinc(frequency * np.median(np.diff(time))) * np.sin(2 * np.pi * frequency * time)

    grid = np.sort(np.r_[frequency, 48 - 3.3, 20.0])
    power = stitched([61, 7], wave).to_periodogram(frequency=grid, ls_method="slow").power.value
    assert power[grid == frequency] == pytest.approx(0.01, rel=0.07) and np.sort(power)[-2] < 3e-4


def test_a_slow_sector_counts_as_much_as_a_fast_one_in_a_periodogram():
    lc = stitched([7, 61], lambda time: 1 + 0.01 * (time < 1600) * np.sin(2 * np.pi * 3 * time))
    assert lc.to_periodogram(frequency=[2, 3, 4]).max_power.value == pytest.approx(0.005, rel=0.05)


def test_a_river_has_a_value_in_each_cell_of_the_slow_sector():
    lc = sector(7).append(make_curve(sector=8, cadence=200, points=1500))
    cells = lc.plot_river(2.0, lc.time[0] + 1.001 * u.day).collections[0].get_array()
    assert np.ma.count_masked(cells[1:3]) <= 2


def test_a_corrector_is_for_one_sector():
    with pytest.warns(TGLCWarning, match="Correct each sector"):
        stitched([7, 34]).to_corrector()


def test_a_sector_given_twice_is_flattened_as_one():
    lc = sector(7, dips)
    assert u.allclose(lc.append(lc).flatten().flux[: len(lc)], lc.flatten().flux)


def test_real_transits_survive_flatten_at_both_cadences(shared):
    files = [*shared.glob("data/hlsp/*4656-s0007*v2*"), shared / "data/curves/toi519-s0061-tglc.fits.gz"]
    lc = lk.LightCurveCollection([TGLCLightCurve.read(path) for path in files]).stitch()
    flat, central = lc.flatten(), lc.create_transit_mask(1.2652328, 1493.14235, 0.024) & lc.good
    for number in (7, 61):
        rows = central & (lc["sector"] == number)
        before, after = (1 - np.mean(curve.flux.value[rows]) for curve in (lc, flat))
        assert after == pytest.approx(before, rel=0.08)
