"""Transits that stray from a fixed period."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest

from tests.transits.samples import PLANET, observe
from tglc_nb.transits import find_planets, fit_lightcurve, load_transit

pytestmark = pytest.mark.filterwarnings("ignore::tglc_nb.errors.TGLCWarning", "error::RuntimeWarning")
SECTOR = ((7, 1500.0, 600.0),)


def orbit(time):
    return np.rint((time - PLANET.epoch) / PLANET.period)


@pytest.mark.slow
@pytest.mark.parametrize("minutes", [10, 40, 90])  # a transit lasts 96
def test_times_follow_a_variation_and_the_shape_is_not_smeared(minutes, tmp_path):
    def late(number):
        return minutes / 1440 * np.sin(0.9 * number + 0.3)

    lc = observe(lambda time: PLANET(time - late(orbit(time))), sectors=SECTOR, noise=5e-4)
    fit = load_transit(fit_lightcurve(lc, PLANET.period, PLANET.epoch).save(tmp_path / "fit.npz"))
    times = fit.transit_times()
    truth = PLANET.epoch + PLANET.period * np.arange(10) + late(np.arange(10))
    assert np.all(np.abs(times["time"] - truth) < 4 * times["time_err"])
    assert np.max(times["time_err"]) < 1 / 1440
    assert fit.depth == pytest.approx(1 - PLANET(np.array([PLANET.epoch]))[0], rel=0.04)
    assert np.std((fit.data.flux - fit.model(fit.data.time, 600)) / fit.data.flux_err) < 1.1
    vetting = fit.vet()
    assert vetting.passed and any("times vary" in remark for remark in vetting.remarks)
    assert "timing" in vetting.plot()
    plt.close("all")


def test_steady_times_get_no_remark(fit):
    assert fit.vet().remarks == ()


@pytest.mark.slow
def test_twin_eclipses_that_come_out_of_step_are_a_binary():
    first = replace(PLANET, period=2 * PLANET.period)
    second = replace(first, epoch=PLANET.epoch + PLANET.period + 0.015)
    found = find_planets(observe(lambda time: first(time) * second(time), sectors=SECTOR, noise=5e-4))
    assert [(round(fit.period, 2), fit.vet().passed) for fit in found] == [(round(first.period, 2), False)]
