"""Which star varies, on simulated pixels."""

import numpy as np
import pytest
from astropy import units as u
from astropy.time import Time

from tglc_nb import InputError, TGLCCutout
from tglc_nb.analysis.difference_image import difference_image
from tglc_nb.ephemeris import Ephemeris
from tglc_nb.simulate import SimulatedStar


@pytest.fixture(scope="module")
def cutout():
    return TGLCCutout.demo(size=36)


def dips(depth):
    return lambda time: 1 - depth * (np.abs((time - 1493 + 0.45) % 0.9 - 0.45) < 0.05)


def beside_a_quiet_target(*stars):
    cutout = TGLCCutout.demo(size=24, frames=600, planet=None, target_mag=13, extra_stars=stars)
    return cutout.which_star_varies(period=0.9, epoch=1493, duration=0.1), cutout.truth


@pytest.mark.parametrize(
    "timing",
    [
        {"period": 2.17},
        {"period": 2.17, "epoch": 2458492.6},
        {"period": 2.17 * u.day, "epoch": Time(2458492.6, format="jd", scale="tdb"), "duration": 3 * u.hour},
        {"time_range": (1494.7, 1494.84)},
    ],
)
def test_the_neighbours_eclipse_is_traced_to_the_binary(cutout, timing):
    truth = cutout.truth
    found = cutout.which_star_varies(truth.neighbour, **timing)
    assert found.source_id == truth.binary
    assert "not on the target" in found.verdict
    assert abs((found.epoch - truth.binary_epoch + 1) % truth.binary_period - 1) < 0.03
    y, x = np.unravel_index(np.nanargmax(found.image), found.image.shape)
    assert np.hypot(*(np.add(found.corner, (x, y)) - truth.position(truth.binary))) < 1


def test_the_planet_and_the_pulsation_are_on_their_own_stars(cutout):
    truth = cutout.truth
    assert "is on the target" in cutout.which_star_varies(period=truth.planet.period).verdict
    assert cutout.which_star_varies(time_range=(1493.11, 1493.17)).source_id == truth.target
    assert cutout.which_star_varies(truth.pulsator, period=truth.pulsator_period).source_id == truth.pulsator


@pytest.mark.parametrize("period", [0.53, 1.7, 3.1, 7.9])
def test_a_period_that_nothing_has_names_no_star(cutout, period):
    for star in (cutout.truth.target, cutout.truth.neighbour):
        found = cutout.which_star_varies(star, period=period)
        assert found.source_id is None
        assert "nothing here varies" in found.verdict


def test_a_faint_binary_beside_the_target_is_found_with_its_depth():
    found, truth = beside_a_quiet_target(SimulatedStar((0.7, -0.5), 16.5, signal=dips(0.2)))
    assert found.source_id == truth.extra[0]
    assert found.table["depth"][0] == pytest.approx(0.19, abs=0.03)  # the exposures round its edges


def test_twins_too_close_to_tell_apart_are_both_named():
    found, truth = beside_a_quiet_target(SimulatedStar((0.03, 0.02), 13.5, signal=dips(0.02)))
    assert found.source_id is None
    assert {truth.target, truth.extra[0]} <= set(found.candidates["source_id"])
    assert "about as well" in found.verdict


def test_a_source_missing_from_the_catalogue_is_not_blamed_on_the_target():
    found, _ = beside_a_quiet_target(SimulatedStar((-0.9, 0.3), 16, signal=dips(0.9), in_catalog=False))
    assert found.significant
    assert found.source_id is None
    assert "missing from the catalogue" in found.verdict


def test_the_difference_images_errors_allow_for_correlated_noise():
    rng, time = np.random.default_rng(1), np.arange(1000) / 48
    pulls = []
    for _ in range(60):
        drift = np.convolve(rng.normal(size=1009), np.ones(10), "valid")
        pixels = rng.normal(size=(1000, 4)) + np.outer(drift, [1, -1, 0, 0])
        image, covariance = difference_image(time, pixels, np.ones(4), Ephemeris(1.37, 0.4, 0.15))
        pulls.append(image / np.sqrt(np.diag(covariance)))
    np.testing.assert_allclose(np.std(pulls, axis=0), 1, atol=0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either a period"),
        ({"period": 1, "time_range": (1, 2)}, "either a period"),
        ({"period": -1}, "positive"),
        ({"period": 1, "duration": 2}, "Both are in days"),
        ({"period": 1, "epoch": "soon"}, "BTJD"),
        ({"time_range": 1495}, "start, end"),
        ({"time_range": (1495, 1494)}, "end after"),
        ({"time_range": (100, 101)}, "The data run from"),
        ({"period": 1, "size": 4}, "odd"),
    ],
)
def test_bad_timing_is_named(cutout, options, message):
    with pytest.raises(InputError, match=message):
        cutout.which_star_varies(**options)
