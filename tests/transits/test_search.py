from dataclasses import replace

import numpy as np
import pytest

from tests.transits.samples import MIXED, PLANET, assert_recovered, observe
from tglc_nb.errors import InputError, TGLCWarning
from tglc_nb.transits import NoTransitError, fit_lightcurve, search_lightcurve

pytestmark = pytest.mark.filterwarnings("error::tglc_nb.errors.TGLCWarning", "error::RuntimeWarning")


@pytest.mark.parametrize("period", [0.37, 2.3456, 10.3])
def test_finds_the_period_and_the_first_transit(period):
    found = search_lightcurve(observe(replace(PLANET, period=period, epoch=1500.3)))
    assert found.significant
    assert not found.rivals
    assert found.period == pytest.approx(period, rel=1e-3)
    assert found.epoch == pytest.approx(1500.3, abs=0.015)
    assert found.periods[found.power.argmax()] == pytest.approx(period, rel=2e-3)


def test_bridges_a_gap_of_years_and_feeds_the_fit():
    fit = fit_lightcurve(observe(sectors=MIXED, days=20))
    assert fit.search.period == pytest.approx(PLANET.period, abs=5e-5)
    assert_recovered(fit, period=PLANET.period, epoch=PLANET.epoch, radius_ratio=0.12)


def test_a_search_can_be_handed_to_the_fit():
    lc = observe()
    found = search_lightcurve(lc, min_period=1, max_period=5)
    assert fit_lightcurve(lc, found).search is found
    assert found.plot().get_xlim() == pytest.approx((1, 5), rel=0.01)


def test_aliases_across_a_gap_are_named():
    lc = observe(sectors=((7, 1500.0, 1800.0), (80, 3500.0, 1800.0)), days=9, noise=3e-3)
    with pytest.warns(TGLCWarning, match="ambiguous"):
        found = search_lightcurve(lc)
    assert np.min(np.abs(np.r_[found.period, found.rivals] - PLANET.period)) < 1e-4


def test_a_harmonic_that_gaps_leave_open_is_named():
    lc = observe()
    lc = lc[np.abs((lc.time.value - PLANET.epoch) % (2 * PLANET.period) - PLANET.period) > 0.2]
    with pytest.warns(TGLCWarning, match="ambiguous"):
        found = search_lightcurve(lc)
    assert sorted([found.period, *found.rivals]) == pytest.approx([2.3456, 4.6912], rel=1e-3)


def test_a_period_outside_the_range_does_not_pass_as_its_multiple():
    with pytest.warns(TGLCWarning, match="outside the range"):
        found = search_lightcurve(observe(), min_period=3)
    assert found.period == pytest.approx(PLANET.period, rel=1e-3)


def wandering(time):
    steps = np.random.default_rng(5).normal(0, 1.5e-3, 300)
    return 1 + np.interp(time, np.linspace(1499, 1526, 300), steps)


@pytest.mark.parametrize(
    ("signal", "reason"),
    [
        (np.ones_like, "signal-to-noise ratio is"),
        (wandering, "signal-to-noise ratio is"),
        (replace(PLANET, period=60.0, epoch=1511.0), "one event"),
        (lambda t: 1 + 0.01 * np.sin(2 * np.pi * t / 0.43), "No significant"),
    ],
    ids=["white noise", "red noise", "single transit", "rotator"],
)
def test_says_when_nothing_is_significant(signal, reason):
    with pytest.warns(TGLCWarning, match=reason):
        found = search_lightcurve(observe(signal))
    assert not found.significant
    assert "nothing significant" in repr(found)


def test_a_glitch_does_not_hide_a_planet():
    with pytest.warns(TGLCWarning, match="left out strong dips that do not repeat, at BTJD 1512.0"):
        found = search_lightcurve(observe(lambda time: PLANET(time) - 0.2 * (np.abs(time - 1512.03) < 0.04)))
    assert found.significant
    assert found.period == pytest.approx(PLANET.period, rel=1e-3)


def test_no_fit_is_made_of_noise():
    with pytest.raises(NoTransitError, match="No significant transit") as caught:
        fit_lightcurve(observe(np.ones_like, seed=1))
    assert caught.value.search.snr < 7.5


def test_an_empty_range_is_refused():
    with pytest.raises(InputError, match="No period to search"):
        search_lightcurve(observe(), min_period=20)


def test_a_transit_that_fills_much_of_its_orbit_is_not_taken_for_rotation():
    hot = replace(PLANET, period=0.8, stellar_radius=1.6, stellar_mass=1.3, radius_ratio=0.04)
    found = search_lightcurve(observe(hot))
    assert found.significant
    assert found.period == pytest.approx(0.8, rel=1e-3)
