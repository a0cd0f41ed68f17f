"""The search on made-up curves, whose signals and spacecraft are known."""

import lightkurve as lk
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.zoo import FAMILIES
from tglc_nb.analysis.variables.search import search

TIME = 1492 + np.arange(1100) / 48 + 1.2 * (np.arange(1100) >= 550)
ORBIT = (TIME - TIME[0]) % (550 / 48 + 1.2)
LEVEL, STARS = 1000.0, 60  # e-/s; the noise is 1


def dips(period, depth, duration=0.12, epoch=1493.0):
    return -depth * (np.abs((TIME - epoch + period / 2) % period - period / 2) < duration / 2)


def wave(period, semi_amplitude):
    return semi_amplitude * np.sin(2 * np.pi * TIME / period)


def flare(start, height):
    return height * np.exp(-np.abs(TIME - start) / 0.04) * (start <= TIME)


def asteroid(middle, height):
    return height * np.exp(-0.5 * ((TIME - middle) / 0.025) ** 2)


def found(signals, *, places=None, shared=0.0, drift=0.0, seed=0):
    """The variables by star. `shared` is in both of a star's fluxes, and `drift` only in its PSF flux."""
    rng = np.random.default_rng(seed)
    noise, other = rng.normal(size=(2, STARS, len(TIME)))
    in_psf = rng.normal(size=(STARS, 1)) * drift
    flux = LEVEL + noise + in_psf + rng.normal(1, 0.5, (STARS, 1)) * shared
    x, y = 20.0 * np.array(np.divmod(np.arange(STARS), 8))
    for star, signal in signals.items():
        flux[star] += signal
    for star, place in (places or {}).items():
        x[star], y[star] = place
    flux[:, rng.choice(len(TIME), 30)] = np.nan
    variables = search(TIME, flux, np.ones_like(flux), in_psf + 0.3 * other, x, y)
    return {variable.star: variable for variable in variables}


@pytest.mark.parametrize(
    ("signal", "kind", "period", "size"),
    [
        (wave(0.071, 1.0), "smooth", 0.071, 2),
        (wave(6.3, 30) + wave(3.15, 5), "smooth", 6.3, 63),
        (dips(3.71, 4), "eclipses", 3.71, 4),
        (dips(0.62, 100, 0.08), "eclipses", 0.62, 100),
        (dips(2.4, 200) + dips(2.4, 150, epoch=1494.2), "eclipses", 2.4, 200),
        (flare(1500.0, 40) + flare(1510.0, 15), "flares", np.nan, 40),
        (12 * (TIME - TIME.mean()), "trend", np.nan, 12 * np.ptp(TIME)),
    ],
    ids=["fast", "spotted", "planet", "close pair", "unequal eclipses", "flares", "Mira"],
)
def test_a_signal_gets_its_kind_period_and_size(signal, kind, period, size):
    variables = found({7: signal}, drift=4 * np.exp(-ORBIT / 2))
    assert list(variables) == [7]
    variation = variables[7].variation
    assert variation.kind == kind
    assert variation.period == pytest.approx(period, rel=2e-3, nan_ok=True)
    assert variables[7].amplitude == pytest.approx(size / LEVEL, rel=0.15)
    if kind == "eclipses":  # of the deeper one
        assert abs((variation.epoch - 1493 + period / 2) % period - period / 2) < 0.02


@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=6, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), seconds=st.sampled_from([1800, 600, 200]))
def test_every_family_gets_its_own_period_and_kind(family, seed, seconds):
    rng, time = np.random.default_rng(seed), 1492 + np.arange(0, 20, seconds / 86400)
    time = time[np.abs(time - 1502) > 0.5]
    star, error = FAMILIES[family](rng, 1492, 20, seconds / 86400), np.full((1, len(time)), 60 / seconds**0.5)
    flux = LEVEL * star.signal(time) + rng.normal(0, error)
    (variable,) = search(time, flux, error, np.nan * flux, np.zeros(1), np.zeros(1))
    assert variable.variation.kind == star.kind
    assert star.is_timed_by(variable.variation.period, variable.variation.epoch)


def test_equal_minima_give_half_the_orbit_and_two_unlike_dips_no_period():
    twins = 300 * (np.abs(np.sin(2 * np.pi * TIME / 0.37)) - 1)
    pair = dips(40, 100, 0.2, 1495.0) + dips(40, 60, 0.2, 1509.0)
    variables = found({1: twins, 2: pair})
    assert (variables[1].variation.kind, round(variables[1].variation.period, 4)) == ("eclipses", 0.185)
    assert (variables[2].variation.kind, round(variables[2].variation.epoch)) == ("event", 1495)


def test_real_stars_of_each_kind(shared):
    expected = {"toi216": ("event", 1331.285), "aumic": ("smooth", 4.86), "tic38699825": ("eclipses", 2.085)}
    for name, (kind, when) in expected.items():
        lc = lk.read(next(shared.glob(f"data/*/{name}.fits*"))).remove_nans()
        flux, error = (np.asarray(column.value, float)[None] for column in (lc.flux, lc.flux_err))
        variation = search(lc.time.value, flux, error, np.nan * flux, np.zeros(1), np.zeros(1))[0].variation
        assert variation.kind == kind
        assert (variation.epoch if kind == "event" else variation.period) == pytest.approx(when, abs=0.04)


def test_the_significance_is_the_signal_over_white_noise():
    signal = wave(0.37, 1.0)
    assert found({3: signal})[3].significance == pytest.approx(np.linalg.norm(signal), rel=0.2)


@pytest.mark.parametrize(
    "spacecraft",
    [
        {},
        {"drift": 10 * np.exp(-ORBIT / 2)},
        {"drift": 2 * (TIME % 3.1)},
        {"shared": wave(1.0, 3) * (ORBIT > 6)},
        {"shared": dips(2.5, 8, 0.06)},
    ],
    ids=["nothing", "focus", "momentum dumps", "Earthshine", "shared dips"],
)
def test_what_the_spacecraft_does_is_no_variable(spacecraft):
    assert list(found({5: wave(1.9, 2)}, **spacecraft)) == [5]


def test_a_cluster_in_which_most_stars_rotate_keeps_them():
    periods = np.geomspace(0.4, 7, 40)
    variables = found({star: wave(period, 3) for star, period in enumerate(periods)}, drift=ORBIT / 3)
    assert set(variables) <= set(range(40))
    assert len(variables) >= 38


def test_asteroids_and_cosmic_rays_are_no_flares_and_hide_no_period():
    events = asteroid(1497.01, 300) + asteroid(1509.3, 20) + 50 * (np.arange(len(TIME)) == 200)
    variables = found({1: events, 2: events + wave(2.2, 1.5)})
    assert list(variables) == [2]
    assert variables[2].variation.period == pytest.approx(2.2, rel=0.01)


@pytest.mark.parametrize("share", [0.2, -0.3, 0.95])
def test_a_signal_is_given_to_its_source_alone(share):
    signal, places = dips(1.7, 60), {1: (50, 50), 2: (51, 50.5)}
    variables = found({1: share * signal, 2: signal}, places=places)
    assert list(variables) == [2]
    assert variables[2].blended == (share > 0.9)


def test_a_bright_binary_that_leaks_into_most_of_a_small_cutout_is_not_taken_for_the_spacecraft():
    places = dict(enumerate(np.transpose(np.divmod(np.arange(STARS), 8))))
    leaks = {star: dips(1.7, 10) for star in range(STARS)}
    assert list(found(leaks | {27: dips(1.7, 500)}, places=places)) == [27]


def test_neighbours_keep_their_own_signals_and_far_stars_a_common_period():
    signals = {1: dips(1.7, 60), 2: dips(1.7, 12) + wave(0.45, 2), 3: dips(1.7, 12)}
    variables = found(signals, places={1: (50, 50), 2: (51, 50.5), 3: (90, 90)})
    assert {star: round(each.variation.period, 2) for star, each in variables.items()} == {
        1: 1.7,
        2: 0.45,
        3: 1.7,
    }


def test_curves_without_data_or_noise_are_passed_over():
    flux = np.array([np.full(len(TIME), np.nan), np.full(len(TIME), LEVEL), LEVEL + wave(1.3, 9)])
    flux[2] += np.random.default_rng(1).normal(size=len(TIME))
    places = np.arange(3.0)
    assert [each.star for each in search(TIME, flux, np.ones_like(flux), np.nan * flux, places, places)] == [
        2
    ]
    assert search(TIME, flux[:1], np.ones_like(flux[:1]), flux[:1], places[:1], places[:1]) == []
