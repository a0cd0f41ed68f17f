import numpy as np
import pytest

from tests.survey import samples
from tglc_nb import InputError
from tglc_nb.model.straps import calibrate_columns, strap_columns, strap_model
from tglc_nb.survey import StrapCalibration, calibrate_straps, combine_straps, open_survey


def true_columns():
    """Where the simulator's straps are, once its field is moved to the CCD's corner."""
    first = samples.field().hdus[1].header["1CRV4P"] - samples.LEADING
    return np.array([589, 590, 593, 594, 597, 598]) - first + 1


def test_a_real_ffi_shows_the_handbooks_columns(shared):
    listed = np.loadtxt(shared / "data" / "straps.csv", dtype=int)
    (straps,) = calibrate_straps(shared / "data" / "ffi")
    assert (straps.camera, straps.ccd, straps.sectors) == (1, 4, (1,))
    assert straps.columns.tolist() == listed[listed <= 173 - 44].tolist() == [77, 78, 81, 82, 85, 86]
    assert np.isfinite(straps.excess[:129]).all() and np.isnan(straps.excess[129:]).all()
    assert "6 columns" in repr(straps) and "6 columns" in straps._repr_html_()
    assert straps.plot().lines[1].get_xdata().tolist() == straps.columns.tolist()


@pytest.mark.slow
def test_simulated_straps_are_found_where_no_list_has_them(finished, cube):
    (straps,) = open_survey(finished).straps
    assert straps.columns.tolist() == true_columns().tolist()
    np.testing.assert_allclose(straps.excess[straps.columns - 1], 0.02, atol=3 * straps.error)
    np.testing.assert_array_equal(calibrate_straps(cube)[0].excess, straps.excess)


def test_one_frame_with_a_gradient_a_dead_column_and_a_bleed():
    rng = np.random.default_rng(0)
    gain = np.ones(600)
    gain[[100, 101, 104, 105, 400, 401, 402, 403]] = 1.03
    image = 100 * np.exp(np.arange(600) / 500) * gain + rng.normal(0, 0.3, (500, 600))
    image += (rng.random(image.shape) < 0.2) * rng.exponential(100, image.shape)
    image[:, 200], image[:, 300] = np.nan, 1e5
    excess = calibrate_columns([image])
    assert np.flatnonzero(np.isnan(excess)).tolist() == [200, 300]
    np.testing.assert_array_equal(strap_columns(excess), gain > 1)
    np.testing.assert_allclose(strap_model(excess), gain - 1, atol=0.002)


def test_a_noisy_or_empty_calibration_is_not_used():
    assert strap_model(np.random.default_rng(0).normal(0, 0.01, 500)) is None
    assert strap_model(calibrate_columns([np.zeros((50, 50))])) is None


def test_sectors_combine_by_ccd_without_the_noisy_one():
    rng, truth = np.random.default_rng(0), np.zeros(2048)
    truth[[76, 77]] = 0.02
    noise = dict.fromkeys(range(1, 10), 0.004) | {10: 0.05}
    sectors = [StrapCalibration(1, 1, (s,), truth + rng.normal(0, n, 2048)) for s, n in noise.items()]
    first, other = combine_straps([*sectors, StrapCalibration(1, 2, (3,), truth)])
    assert first.sectors == tuple(range(1, 10)) and first.columns.tolist() == [77, 78]
    assert np.std(first.excess - truth) < 0.002 and first.error == pytest.approx(0.0016, rel=0.15)
    assert (other.ccd, other.sectors) == (2, (3,))
    with pytest.raises(InputError, match="calibrate_straps"):
        combine_straps("straps.csv")
