import numpy as np
import pytest
from astropy import constants, units

from tests.transits.samples import DENSITY, PLANET
from tglc_nb.transits import transit_model
from tglc_nb.transits.model import curve
from tglc_nb.transits.model.space import Axis, Space

VALUES = {"period": 2.3456, "epoch": 1501.1, "radius_ratio": 0.12, "impact": 0.4, "density": DENSITY}
VALUES |= {"u1": 0.3, "u2": 0.25}


@pytest.mark.parametrize("impact", [0.0, 0.6, 0.95, 1.15])
def test_depth_matches_a_sum_over_the_stellar_disc(impact):
    x, y = np.meshgrid(*[np.linspace(-1, 1, 1500)] * 2)
    slant = 1 - np.sqrt(np.maximum(1 - x**2 - y**2, 0))
    brightness = (1 - 0.3 * slant - 0.25 * slant**2) * (x**2 + y**2 < 1)
    hidden = brightness[np.hypot(x, y - impact) < 0.3].sum() / brightness.sum()
    flux = transit_model(1501.1, **VALUES | {"impact": impact, "radius_ratio": 0.3})
    assert 1 - flux == pytest.approx(hidden, rel=2e-3)


def test_density_gives_keplers_orbit():
    sun = constants.M_sun / (4 / 3 * np.pi * constants.R_sun**3)
    assert sun.cgs.value == pytest.approx(curve.SOLAR_DENSITY, rel=1e-5)
    earth = (units.au / constants.R_sun).decompose().value
    assert curve.scaled_axis(365.2564, curve.SOLAR_DENSITY) == pytest.approx(earth, rel=1e-5)


def test_one_dip_an_orbit_that_lasts_the_duration():
    time = 1501.1 + np.linspace(-0.5, 2.0, 250_001)
    dimmed = time[transit_model(time, **VALUES) < 1]
    assert np.ptp(dimmed) == pytest.approx(curve.duration(VALUES), abs=3e-5)


def test_each_point_is_smeared_by_its_own_exposure():
    time = 1501.1 + np.linspace(-0.06, 0.06, 90)
    exposure = np.resize([1800.0, 120.0, 600.0], time.size)
    expected = [PLANET(t + np.linspace(-0.5, 0.5, 2001) * e / 86400).mean() for t, e in np.c_[time, exposure]]
    np.testing.assert_allclose(transit_model(time, exposure=exposure, **VALUES), expected, atol=1e-5)


def test_default_limb_darkening_is_uniform_over_the_physical_triangle():
    space = Space.of([Axis(0.0, 1.0)] * 7, triangle=True)
    u1, u2 = space.darkening(np.random.default_rng(0).standard_normal((100_000, 7))).T
    assert np.all((u1 >= 0) & (u1 + u2 <= 1 + 1e-12) & (u1 + 2 * u2 >= -1e-12))
    kipping = np.histogram2d((u1 + u2) ** 2, u1 / (2 * (u1 + u2)), bins=4, range=[(0, 1), (0, 1)])[0]
    np.testing.assert_allclose(kipping, 100_000 / 16, rtol=0.05)
    start = dict.fromkeys(curve.PARAMETERS, 0.5) | {"u1": 0.9, "u2": -0.2}
    np.testing.assert_allclose(space.darkening(space.coordinates(start)), [0.9, -0.2])


@pytest.mark.parametrize(("eccentricity", "omega"), [(0.3, 90.0), (0.5, -40.0), (0.6, 200.0)])
def test_an_eccentric_transit_lasts_as_keplers_second_law_says(eccentricity, omega):
    time, orbit = 1501.1 + np.linspace(-0.5, 2.0, 125_001), {"eccentricity": eccentricity, "omega": omega}
    flux = transit_model(time, **VALUES | orbit)
    speed = (1 + eccentricity * np.sin(np.radians(omega))) / np.sqrt(1 - eccentricity**2)
    assert np.ptp(time[flux < 1]) == pytest.approx(curve.duration(VALUES) / speed, rel=0.01)
    assert np.ptp(time[flux < 1]) == pytest.approx(curve.duration(VALUES | orbit), rel=0.005)
    assert flux.min() == pytest.approx(transit_model(1501.1, **VALUES), abs=1e-6)
