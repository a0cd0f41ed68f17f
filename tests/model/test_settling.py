import numpy as np
import pytest

from tglc_nb.model.joint.measuring.settling import Settling

TIME = np.arange(0, 26, 1 / 48)
TIME = TIME[TIME % 13.7 < 12.5]
MODES = np.array(
    [TIME % 13.7, np.exp(-(TIME % 13.7) / 1.5), np.sin(2 * np.pi * TIME / 13.7) + TIME % 2.5 / 5]
)
MODES = (MODES - MODES.mean(axis=1, keepdims=True)) / MODES.std(axis=1, keepdims=True)
SETTLING = Settling.of(TIME, np.ones(len(TIME)), MODES)
STARS = 200


@pytest.fixture
def leaky():
    rng = np.random.default_rng(0)
    leaks = rng.normal(size=(STARS, len(MODES)))
    return leaks, leaks @ MODES + rng.normal(size=(STARS, len(TIME)))


def measured(curves):
    return SETTLING.leaks(curves, np.ones(STARS), np.ones((STARS, len(MODES))))


def test_leaks_are_measured_within_their_stated_errors(leaky):
    leaks, curves = leaky
    found, variance = measured(curves)
    assert np.std(found - leaks) < 0.4
    assert np.std((found - leaks) / np.sqrt(variance)) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("period", [13.7, 20, 60, 1e4])
@pytest.mark.parametrize("size", [0.3, 3, 30])
def test_a_slow_signal_of_any_size_is_not_taken_for_a_leak(leaky, period, size):
    signal = np.sin(2 * np.pi * TIME / period + 1)
    signal = size * (signal - signal.mean()) / signal.std()
    taken = (measured(leaky[1] + signal)[0] - measured(leaky[1])[0]) @ MODES
    assert abs(np.mean(taken @ signal) / (signal @ signal)) < 0.03
