"""Cotrending takes what the stars share, and leaves what is their own."""

import numpy as np
import pytest

from tests.pixels import cutout_of, field, gain, hdus_of, quietly
from tglc_nb import TGLCWarning
from tglc_nb.model.cotrend import Ensemble

TIME = np.arange(1000) / 48
SHARED = np.exp(-(TIME % 10) / 2)


def ensemble(curves, x):
    return Ensemble.of(TIME, curves, np.ones(curves.shape), np.ones(curves.shape, bool), x, np.zeros(len(x)))


def test_a_shared_trend_goes_and_a_transit_stays():
    rng = np.random.default_rng(1)
    others = ensemble(rng.normal(size=(40, 1000)) + rng.normal(0, 3, (40, 1)) * SHARED, np.arange(40.0) + 5)
    transit = -10.0 * (TIME % 3.1 < 0.12)
    flux = transit + 5 * SHARED + rng.normal(0, 0.1, 1000)
    left = flux - others.fitted(others.trends(0, 0), flux, np.ones(1000), np.ones(1000, bool))
    assert gain(transit, left)[0] == pytest.approx(1, abs=0.02)
    assert abs(gain(SHARED, left - transit)[0]) < 0.25


@pytest.mark.parametrize(("echoes", "place"), [(10, 1.0), (2, 20.0)], ids=["neighbours", "two variables"])
def test_a_signal_of_a_few_stars_is_no_trend(echoes, place):
    curves = np.random.default_rng(2).normal(size=(40, 1000))
    curves[:echoes] += 0.8 * np.sin(TIME)
    assert (
        len(ensemble(curves, np.r_[np.full(echoes, place), np.arange(40.0 - echoes) + 5]).trends(0, 0)) == 0
    )


@pytest.mark.parametrize("method", ["joint", "paper"])
def test_extract_cotrends_only_when_asked_and_says_so(method):
    simulated = field(size=36, frames=500, planet=None)
    hdus = hdus_of(simulated)
    time, images = hdus[1].data["TIME"], hdus[1].data["FLUX"]
    shared = np.sin(2 * np.pi * time / 3)
    mean = np.nanmedian(images, axis=0)
    uneven = 1 + np.sin(np.arange(36) / 2)
    images += 0.01 * shared[:, None, None] * (mean - np.median(mean)) * uneven
    cutout = cutout_of(simulated, hdus)
    plain, cotrended = (quietly(cutout.extract, method=method, cotrend=on) for on in (False, True))
    assert plain.meta["COTREND"] is False and cotrended.meta["COTREND"] is True
    before, after = (
        gain(np.interp(lc.time.value, time, shared), lc.flux.value)[0] for lc in (plain, cotrended)
    )
    assert abs(before) > 0.5 and abs(after) < 0.2 * abs(before)


def test_too_few_stars_leave_the_curve_as_it_is_with_a_warning():
    cutout = cutout_of(field(size=11, frames=300, density=0.05))
    with pytest.warns(TGLCWarning, match="not cotrended"):
        lc = cutout.extract(cotrend=True)
    assert not lc.meta["COTREND"]
    np.testing.assert_array_equal(lc.flux, cutout.extract().flux)
