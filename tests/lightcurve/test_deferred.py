"""Columns that are made when first read must not be told from those made at once."""

import copy
import pickle

import numpy as np
import pytest
from astropy import units as u

from tests.lightcurve.samples import dips, make_curve
from tglc_nb.analysis.detrend import biweight_trend
from tglc_nb.lightcurve import trends

COPIES = [
    copy.copy,
    copy.deepcopy,
    lambda lc: pickle.loads(pickle.dumps(lc)),
    lambda lc: lc[lc.good],
    lambda lc: lc[lc.colnames],
    lambda lc: lc.weighted(),
    lambda lc: lc.normalize(),
    lambda lc: lc.calibrated(),
    lambda lc: lc.select_flux("flux"),
    lambda lc: lc.fold(2.0),
    lambda lc: lc.bin(0.2),
    lambda lc: lc.append(lc[:0]),
    lambda lc: lc.magnitudes(),
    lambda lc: lc * 1,
]


def test_no_trend_is_found_for_a_caller_who_reads_none(monkeypatch):
    monkeypatch.setattr(trends, "find_trend", None)
    lc = make_curve()
    assert lc[lc.good].copy().weighted(0.5).normalize().precision() > 0
    assert "cal_psf_flux" in lc.colnames


def test_values_are_those_at_extraction_whatever_was_edited_since():
    lc, untouched = make_curve(signal=dips), make_curve(signal=dips)
    rows = np.arange(100, 200)
    part = lc[rows]
    rows[:] = 0
    lc.psf_flux[:] = 0
    lc.psf_flux_err[:] = 0
    lc["quality"][:300] = 1
    lc.time[:] = lc.time[::-1]
    expected = untouched.psf_flux.value / biweight_trend(untouched.time.value, untouched.psf_flux.value)
    np.testing.assert_allclose(lc.cal_psf_flux, expected)
    np.testing.assert_allclose(part.cal_psf_flux, expected[100:200])
    assert u.allclose(lc.cal_psf_flux_err, untouched.cal_psf_flux_err)
    assert (part.psf_flux == untouched.psf_flux[100:200]).all()


@pytest.mark.parametrize("derive", COPIES)
def test_a_copy_shares_nothing_that_can_be_changed(derive):
    def curve():
        return make_curve(points=150, APERTURE_MASK=np.ones((3, 3), bool), ZEROPT=15_000.0)

    lc = curve()
    other = derive(lc)
    other.meta["APERTURE_MASK"][:] = False
    for name in other.colnames:
        other[name][:] = other[name][::-1] if "time" in name else 7 * (other[name].unit or 1)
    assert lc.meta["APERTURE_MASK"].all() and lc.to_pandas().equals(curve().to_pandas())
