import warnings

import numpy as np
import pytest
from scipy.stats import median_abs_deviation

from tglc_nb.statistics import median, median_deviation, quantile, robust_sigma


@pytest.mark.parametrize("axis", [0, 1])
def test_the_statistics_skip_nan_as_numpys_and_scipys_do(axis):
    rng = np.random.default_rng(0)
    values = np.where(rng.random((9, 14)) < 0.3, np.nan, rng.normal(size=(9, 14)))
    np.testing.assert_allclose(median(values, axis), np.nanmedian(values, axis))
    np.testing.assert_allclose(quantile(values, 0.2, axis), np.nanquantile(values, 0.2, axis))
    expected = median_abs_deviation(values, axis, nan_policy="omit")
    np.testing.assert_allclose(median_deviation(values, axis), expected)
    np.testing.assert_allclose(robust_sigma(values, axis), expected / 0.67449, rtol=1e-4)


def test_empty_and_infinite_rows_give_no_warning():
    with warnings.catch_warnings(action="error"):
        found = median(np.array([[np.nan] * 3, [1, np.inf, np.inf], [1, 2, np.inf]]))
        assert np.isnan(median(np.zeros(0)))
    np.testing.assert_array_equal(found, [np.nan, np.inf, 2])
