"""What find_planets must not miss, and which period it gives."""

from dataclasses import replace

import numpy as np
import pytest
from lightkurve import TessLightCurve

from tests.transits.samples import DENSITY, PLANET, assert_recovered, observe
from tglc_nb import TGLCWarning
from tglc_nb.transits import find_planets, fit_lightcurve

pytestmark = pytest.mark.filterwarnings("ignore::tglc_nb.errors.TGLCWarning", "error::RuntimeWarning")
NOISE = 5e-4


@pytest.mark.slow
@pytest.mark.parametrize("hours", [2, 6, 11, 16, 23])
def test_a_deeper_transit_is_never_harder_to_find(hours):
    rng = np.random.default_rng(hours)
    period = rng.uniform(7, 9)
    axis = period * 24 / np.pi / hours  # in stellar radii
    star = 4.21 * period ** (2 / 3) / axis  # the radius of a star of the Sun's mass, by Kepler's third law
    planet = replace(
        PLANET, period=period, epoch=rng.uniform(1502, 1505), stellar_radius=star, stellar_mass=1
    )
    points, strengths = 3 * 2 * hours, []
    for snr in (15, 40, 110, 300, 1500):
        deeper = replace(planet, radius_ratio=np.sqrt(snr * NOISE / np.sqrt(points)))
        found = find_planets(observe(deeper, days=26, noise=NOISE, seed=hours), progress=False)
        assert [fit.period for fit in found] == pytest.approx([period], rel=5e-3), snr
        strengths.append(found[0].snr)
    assert strengths == sorted(strengths)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_an_occultation_and_a_phase_curve_are_the_planets_own(seed):
    hot = replace(PLANET, period=0.95, stellar_radius=1.3, stellar_mass=1.25, radius_ratio=0.1)
    occulted = replace(hot, epoch=hot.epoch + hot.period / 2, radius_ratio=0.018, limb_darkening=(0, 0))

    def signal(time):
        angle = 2 * np.pi * (time - hot.epoch) / hot.period
        return hot(time) * occulted(time) - 1.6e-4 * np.cos(angle) - 1.9e-4 * np.cos(2 * angle)

    (found,) = find_planets(observe(signal, sectors=((7, 1500.0, 600.0),), noise=1e-4, seed=seed))
    vetting = found.vet()
    assert found.period == pytest.approx(0.95, rel=1e-4) and not found.aliases.size
    assert vetting.passed
    assert ["occultation" in vetting.remarks[0], "phase curve" in vetting.remarks[1]] == [True, True]
    assert vetting.secondary.value == pytest.approx(0.018**2, rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("period", "first", "second"), [(1.7, 0.45, 0.3), (3.1, 0.3, 0.27), (9.0, 0.6, 0.05)]
)
def test_a_deep_binary_is_listed_at_its_period_and_fails(period, first, second):
    def signal(time):
        phase = (time - 1501.3) / period
        dips = [np.clip(1 - np.abs((phase - at + 0.5) % 1 - 0.5) * period / 0.12, 0, 1) for at in (0, 0.5)]
        return (1 - first * dips[0] - second * dips[1]) * (1 - 0.02 * np.cos(4 * np.pi * phase))

    found = find_planets(observe(signal))
    assert found[0].period == pytest.approx(period, rel=1e-3)
    assert not any(fit.vet().passed for fit in found)


@pytest.mark.slow
def test_a_single_transit_is_listed_and_fails_for_want_of_a_period():
    (found,) = find_planets(observe(replace(PLANET, period=60.0, epoch=1511.0)))
    assert_recovered(found, epoch=1511.0, period=60.0)
    assert "one_event" in found.vet().concerns and not found.aliases.size


def test_the_best_near_miss_is_named():
    with pytest.warns(TGLCWarning, match=r"period of 2\.34.*signal-to-noise ratio is [67]\.\d.*near miss"):
        found = find_planets(observe(replace(PLANET, radius_ratio=0.032)))
    assert found == [] and found.near_miss.period == pytest.approx(PLANET.period, rel=2e-3)


@pytest.mark.slow
def test_planets_share_their_star():
    small = replace(PLANET, period=5.3, epoch=1502.0, radius_ratio=0.045, impact=0.2)
    lc = observe(lambda time: PLANET(time) * small(time), sectors=((7, 1500.0, 600.0),), noise=4e-4)
    large, shared = find_planets(lc)
    alone = fit_lightcurve(observe(small, sectors=((7, 1500.0, 600.0),), noise=4e-4), 5.3, 1502.0)
    assert_recovered(shared, density=DENSITY, radius_ratio=0.045)
    assert shared.density == pytest.approx(large.density, rel=0.2)
    assert shared.estimates["density"].error < 0.6 * alone.estimates["density"].error


def test_a_grazing_fit_says_that_its_radius_is_unbounded(fit):
    grazing = observe(replace(PLANET, impact=1.05, radius_ratio=0.2))
    with pytest.warns(TGLCWarning, match="grazing, and the radius is then unbounded"):
        fit_lightcurve(grazing, PLANET.period, PLANET.epoch)
    assert not any("grazing" in note for note in fit.notes)


def test_points_that_fill_gaps_invented_are_not_fitted():
    lc = observe()
    lc = lc[np.abs(lc.time.value - 1512) > 4]
    lc = TessLightCurve(time=lc.time, flux=lc.flux, flux_err=lc.flux_err, quality=np.zeros(len(lc), int))
    plain, filled = (fit_lightcurve(each, PLANET.period, PLANET.epoch) for each in (lc, lc.fill_gaps()))
    assert len(filled.data) == len(plain.data)
    assert filled.depth == pytest.approx(plain.depth, rel=1e-3)


@pytest.mark.slow
def test_a_deep_glitch_beside_one_transit_does_not_spoil_the_fit():
    glitch = PLANET.epoch + 4 * PLANET.period - 0.2
    lc = observe(lambda time: PLANET(time) - 0.3 * np.exp(-(((time - glitch) / 0.15) ** 4)))
    (found,) = [fit for fit in find_planets(lc) if fit.vet().passed]
    assert_recovered(found, period=PLANET.period, radius_ratio=0.12)
    assert np.abs(found.data.time - glitch).min() > 0.1
