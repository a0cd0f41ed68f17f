"""Finding every planet, and telling planets from what mimics them."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest

from tests.transits.samples import PLANET, flaring, observe, spotted
from tglc_nb import InputError, TGLCCutout, TGLCWarning
from tglc_nb.transits import find_planets, fit_lightcurve

pytestmark = pytest.mark.filterwarnings("ignore::tglc_nb.errors.TGLCWarning", "error::RuntimeWarning")
PERIOD, EPOCH = PLANET.period, PLANET.epoch


@pytest.mark.slow
def test_planets_near_resonance_are_each_found_once_and_pass():
    outer = replace(PLANET, period=2.01 * PERIOD, epoch=EPOCH + 0.5, radius_ratio=0.1)
    planets = find_planets(observe(lambda t: PLANET(t) * outer(t)))
    assert [planet.period for planet in planets] == pytest.approx([PERIOD, outer.period], rel=1e-3)
    assert [planet.radius_ratio for planet in planets] == pytest.approx([0.12, 0.1], rel=0.12)
    assert [planet.vet().concerns for planet in planets] == [{}, {}]


@pytest.mark.parametrize(
    "signal",
    [
        np.ones_like,
        spotted,
        lambda t: 2 - flaring(t),
        lambda t: 1 - 0.05 * np.exp(-((t - 1500) % 11.9) / 0.2),
    ],
    ids=["noise", "spots", "flares upside down", "ramps"],
)
def test_no_planet_is_invented(signal):
    lc = observe(signal)
    lc = lc[np.abs(lc.time.value - 1511.4) > 0.5]
    assert not [planet for planet in find_planets(lc) if planet.vet().passed]


def test_two_bad_frames_are_no_planet():
    lc = observe(np.ones_like)
    lc.flux.value[[200, 700]] -= 0.02
    assert find_planets(lc) == []


def test_a_binary_is_one_signal_with_a_secondary_in_its_notes():
    secondary = replace(PLANET, epoch=EPOCH + 0.45 * PERIOD, radius_ratio=0.06)
    with pytest.warns(TGLCWarning, match="secondary eclipse"):
        (binary,) = find_planets(observe(lambda t: PLANET(t) * secondary(t), noise=5e-4))
    vetting = binary.vet()
    assert list(vetting.concerns) == ["secondary_eclipse"] and not vetting.passed
    assert vetting.concerns["secondary_eclipse"] in binary.notes
    assert vetting.secondary_phase == pytest.approx(0.45, abs=0.01)
    assert vetting.secondary.value == pytest.approx(0.06**2, rel=0.25)


def test_a_hot_jupiters_own_occultation_is_no_concern():
    hot = replace(PLANET, period=1.0, stellar_radius=1.3, stellar_mass=1.2, radius_ratio=0.1)
    occulted = replace(hot, epoch=EPOCH + 0.5, radius_ratio=0.018)
    vetting = fit_lightcurve(observe(lambda t: hot(t) * occulted(t), noise=2e-4), 1.0, EPOCH).vet()
    assert vetting.secondary.value > 8 * vetting.secondary.error
    assert vetting.passed


@pytest.mark.parametrize(
    ("concern", "signal", "options"),
    [
        ("one_event", lambda t: 1 + (PLANET(t) - 1) * (np.abs(t - EPOCH - 3 * PERIOD) < 1), {}),
        ("radius", replace(PLANET, stellar_radius=1.5, radius_ratio=0.3), {"stellar_radius": (1.5, 0.05)}),
        ("density", PLANET, {"stellar_radius": (0.2, 0.005), "stellar_mass": (0.2, 0.01)}),
        ("weak", replace(PLANET, radius_ratio=0.02), {}),
    ],
)
def test_each_fault_is_named(concern, signal, options):
    assert concern in fit_lightcurve(observe(signal, noise=4e-4), PERIOD, EPOCH, **options).vet().concerns


@pytest.mark.parametrize(("spoiled", "concerns"), [([2], []), ([1, 2, 6], ["uneven_depths"])])
def test_one_spoiled_transit_is_no_concern_but_several_are(spoiled, concerns):
    def signal(time):
        return 1 + (PLANET(time) - 1) * np.where(np.isin(np.rint((time - EPOCH) / PERIOD), spoiled), 3, 1)

    assert list(fit_lightcurve(observe(signal, days=18), PERIOD, EPOCH).vet().concerns) == concerns


def test_dips_beside_each_downlink_are_the_spacecrafts():
    lc = observe(replace(PLANET, period=13.7, epoch=1500.3), days=27)
    vetting = fit_lightcurve(lc[np.abs(lc.time.value - 1513.2) > 0.5], 13.7, 1500.3).vet()
    assert "tess_orbit" in vetting.concerns


@pytest.mark.slow
def test_a_neighbours_eclipses_are_traced_to_it_on_the_page():
    cutout = TGLCCutout.demo(size=20, frames=400)
    fit = cutout.extract().fit_transit()
    assert fit.vet(cutout=cutout).passed
    vetting = fit.vet(cutout=cutout, target=cutout.truth.neighbour)
    assert list(vetting.concerns) == ["other_star"]
    axes = vetting.plot()
    assert set(axes) == {
        "curve",
        "orbit",
        "periodogram",
        "transit",
        "odd_even",
        "secondary",
        "each",
        "image",
        "text",
    }
    assert "not validation" in " ".join(axes["text"].texts[-1].get_text().split())
    plt.close(axes["curve"].figure)
    with pytest.raises(InputError, match="one TGLCCutout"):
        fit.vet(cutout="pixels.fits")


def test_the_verdict_says_which_tests_ran(fit):
    vetting = fit.vet()
    assert vetting.passed and "the pixel test was not run" in vetting.verdict
    assert [name for name, outcome in vetting.tests.items() if outcome != "passed"] == ["other_star"]


@pytest.mark.slow
def test_the_page_shows_a_shallow_transit_and_all_that_is_said_of_it():
    sectors = ((7, 1500.0, 120.0), (34, 1560.0, 120.0))
    lc = observe(replace(PLANET, radius_ratio=0.017), sectors=sectors, days=12, noise=2e-4)
    lc.remove_column("sector")
    fit = fit_lightcurve(lc, PERIOD, EPOCH, stellar_radius=0.5)
    axes = fit.vet().plot()
    words = " ".join(" ".join(text.get_text().split()) for text in axes["text"].figure.findobj(plt.Text))
    assert fit.notes and all(note in words for note in fit.notes)
    assert words.count("Signal to noise") == 1 and "Part " not in words and "Sector -" not in words
    assert fit.next_transits()["date"][0] in words
    assert np.ptp(axes["transit"].get_ylim()) < 3e6 * fit.depth  # one point scatters by 2.5 depths
    plt.close("all")
