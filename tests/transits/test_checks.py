from dataclasses import replace

import numpy as np
import pytest

from tests.transits.samples import KNOWN_SHAPE, PLANET, observe
from tglc_nb.errors import TGLCWarning
from tglc_nb.transits import fit_lightcurve

DEPTH = 1 - PLANET(np.array([PLANET.epoch]))[0]


def with_photometries(lc, aperture_dilution):
    noise = np.random.default_rng(3).normal(0, 2e-4, (2, len(lc)))
    lc["psf_flux"] = 300 * (lc.flux.value + noise[0])
    lc["aperture_flux"] = 50 * (lc.flux.value + noise[1] + aperture_dilution)
    return lc


def test_a_sound_planet_passes(fit):
    checks = fit.checks()
    assert (checks.sectors.consistent, checks.odd_even.consistent) == (True, True)
    assert checks.photometry.consistent is None
    assert list(checks.sectors.depths) == ["Sector 7", "Sector 34"]
    for depth in (*checks.sectors.depths.values(), *checks.odd_even.depths.values()):
        assert depth.value == pytest.approx(DEPTH, abs=3.5 * depth.error)
    assert [axes.get_title().split("\n")[0] for axes in checks.plot()][::2] == ["Sectors", "Odd and even"]


def test_a_diluted_sector_stands_out():
    lc = observe(sectors=((7, 1500.0, 1800.0), (8, 1526.0, 1800.0)), noise=5e-4)
    lc.flux.value[lc["sector"] == 8] += 0.25
    with pytest.warns(TGLCWarning, match="differs between sectors"):
        checks = fit_lightcurve(lc, PLANET.period, PLANET.epoch, **KNOWN_SHAPE).checks()
    depths = checks.sectors.depths
    assert checks.sectors.consistent is False
    assert depths["Sector 8"].value / depths["Sector 7"].value == pytest.approx(0.8, abs=0.03)
    assert "between sectors" in checks.notes[0]


@pytest.mark.parametrize(("dilution", "consistent"), [(0.0, True), (0.04, False)])
def test_psf_against_aperture_allows_for_their_shared_noise(dilution, consistent):
    lc = with_photometries(observe(), dilution)
    check = fit_lightcurve(lc, PLANET.period, PLANET.epoch, **KNOWN_SHAPE).checks().photometry
    psf, aperture = check.depths["PSF"], check.depths["Aperture"]
    assert check.consistent is consistent
    assert psf.value / aperture.value == pytest.approx(1 + dilution, abs=0.015)
    assert abs(psf.value - aperture.value) < 3 * np.hypot(psf.error, aperture.error)


def test_unequal_eclipses_are_reported_by_the_fit():
    primary = replace(PLANET, period=2 * PLANET.period, stellar_mass=1.0)
    secondary = replace(primary, epoch=PLANET.epoch + PLANET.period, radius_ratio=0.1)
    lc = observe(lambda time: primary(time) * secondary(time), noise=5e-4)
    with pytest.warns(TGLCWarning, match="Odd and even"):
        depths = fit_lightcurve(lc, PLANET.period, PLANET.epoch).checks().odd_even.depths
    assert depths["Odd"].value / depths["Even"].value == pytest.approx((0.1 / 0.12) ** 2, abs=0.04)
