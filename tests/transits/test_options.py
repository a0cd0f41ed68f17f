"""Dilution, limb darkening, eccentricity, white dwarfs, single transits and transit times."""

from dataclasses import replace

import numpy as np
import pytest

from tests.transits.samples import DENSITY, KNOWN_SHAPE, PLANET, assert_recovered, observe
from tglc_nb import InputError, TGLCWarning
from tglc_nb.transits import Fixed, Uniform, fit_lightcurve, transit_model

pytestmark = pytest.mark.filterwarnings("error::tglc_nb.errors.TGLCWarning", "error::RuntimeWarning")
PERIOD, EPOCH = PLANET.period, PLANET.epoch
STAR = {"stellar_radius": (0.5, 0.01), "stellar_mass": (0.5, 0.02)}


def test_a_sectors_dilution_is_measured_against_the_others():
    lc = observe(sectors=((7, 1500.0, 1800.0), (8, 1526.0, 1800.0)), days=12, noise=5e-4)
    lc.flux.value[lc["sector"] == 8] += 0.25
    fit = fit_lightcurve(lc, PERIOD, EPOCH, dilution={8: Uniform(-0.5, 0.5)}, **KNOWN_SHAPE)
    assert_recovered(fit, radius_ratio=0.12, dilution_sector_8=0.2)
    assert fit.estimates["dilution_sector_7"] == (0, 0, 0)
    assert fit.checks().sectors.consistent


def test_the_missions_header_gives_the_density_and_the_limb_darkening():
    lc = observe(noise=3e-3, days=12)
    lc.meta |= {"TEFF": 4500.0, "LOGG": 4.739, "RADIUS": 0.5, "MASS": None}
    with pytest.warns(TGLCWarning, match="10% is assumed"):
        fit = fit_lightcurve(lc, PERIOD, EPOCH)
    assert fit._star.mass[0] == pytest.approx(0.5, rel=0.01)
    assert fit.estimates["u1"].value == pytest.approx(0.51, abs=0.12)
    assert fit.estimates["u1"].error == pytest.approx(0.15, abs=0.03)


def test_a_known_eccentric_orbit_gives_the_stars_density():
    orbit, shape = {"eccentricity": 0.4, "omega": 60.0}, {"impact": 0.4, "u1": 0.3, "u2": 0.25}
    planet = {"period": PERIOD, "epoch": EPOCH, "radius_ratio": 0.12, "density": DENSITY}
    lc = observe(lambda t: transit_model(t, **planet, **shape, **orbit), noise=3e-4, days=12)
    held = {name: Fixed(value) for name, value in orbit.items()}
    assert_recovered(fit_lightcurve(lc, PERIOD, EPOCH, **held, **KNOWN_SHAPE), density=DENSITY)
    free = fit_lightcurve(
        lc, PERIOD, EPOCH, eccentricity=Uniform(0, 0.8), omega=Fixed(60), **STAR, **KNOWN_SHAPE
    )
    assert_recovered(free, eccentricity=0.4)


def test_a_planet_may_be_larger_than_its_white_dwarf():
    giant = replace(
        PLANET, period=1.408, radius_ratio=7.3, impact=7.2, stellar_radius=0.0131, stellar_mass=0.52
    )
    lc = observe(giant, sectors=((7, 1500.0, 120.0),), days=8, noise=3e-3)
    with pytest.warns(TGLCWarning, match="grazing"):
        fit = fit_lightcurve(lc, 1.408, EPOCH, stellar_radius=(0.0131, 0.0005), stellar_mass=(0.52, 0.03))
    assert_recovered(fit, radius_ratio=7.3)
    assert fit.estimates["radius_ratio"].error < 1.5


def test_one_transit_gets_its_period_from_the_stars_density():
    lc = observe(replace(PLANET, period=60.0, epoch=1511.0), sectors=((7, 1500.0, 600.0),), noise=3e-4)
    with pytest.warns(TGLCWarning, match="from the star's density"):
        fit = fit_lightcurve(lc, epoch=1511.02, **STAR)
    assert_recovered(fit, period=60, epoch=1511, radius_ratio=0.12)
    assert fit.estimates["period"].error < 25
    with pytest.raises(InputError, match="stellar_radius and stellar_mass"):
        fit_lightcurve(lc, epoch=1511.02)


def test_an_epoch_alone_still_finds_a_planet_that_repeats():
    fit = fit_lightcurve(observe(days=12), epoch=EPOCH + 2 * PERIOD, **KNOWN_SHAPE)
    assert_recovered(fit, period=PERIOD, epoch=EPOCH + 2 * PERIOD)


def test_transit_times_follow_a_perturbed_orbit():
    def delay(time):
        return 0.003 * np.sin(2 * np.pi * np.rint((time - EPOCH) / PERIOD) / 5)

    lc = observe(lambda t: PLANET(t - delay(t)), sectors=((7, 1500.0, 600.0),), noise=4e-4)
    with pytest.warns(TGLCWarning, match="transit times vary"):
        times = fit_lightcurve(lc, PERIOD, EPOCH).transit_times()
    assert list(times["transit"]) == list(range(10))
    linear = EPOCH + PERIOD * np.arange(10)
    pulls = (np.array(times["time"]) - linear - delay(linear)) / np.array(times["time_err"])
    assert 0.4 < np.std(pulls) < 1.7 and max(times["time_err"]) < 0.001
