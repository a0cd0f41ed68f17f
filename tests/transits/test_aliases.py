"""Periods that the data leave open, and the transits that each foretells."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.time import Time

from tests.transits.samples import PLANET, observe
from tglc_nb import InputError
from tglc_nb.transits import Uniform, find_planets, fit_lightcurve, load_transit

pytestmark = pytest.mark.filterwarnings("ignore::tglc_nb.errors.TGLCWarning", "error::RuntimeWarning")
APART, FIRST = 744.0, 1508.0  # d between the two transits, and the first one's BTJD
COLD = replace(PLANET, period=APART / 24, epoch=FIRST)


@pytest.fixture(scope="module")
def two_transits():
    return observe(COLD, sectors=((7, 1500.0, 1800.0), (34, 2240.0, 1800.0)), noise=5e-4)


@pytest.fixture(scope="module")
def cold(two_transits):
    (found,) = find_planets(two_transits, stellar_radius=(0.5, 0.01), stellar_mass=(0.5, 0.02))
    return found


@pytest.mark.slow
def test_two_transits_allow_every_period_whose_other_transits_miss_the_data(two_transits, cold):
    time = two_transits.time.value
    others = time[np.abs(np.abs(time - FIRST - APART / 2) - APART / 2) > 0.5]
    allowed = [n for n in range(1, 200) if np.abs((others - FIRST + 1) % (APART / n) - 1).min() > 0.03]
    orbits = APART / np.r_[cold.period, cold.aliases]
    assert orbits == pytest.approx(np.rint(orbits), abs=1e-3)
    assert sorted(np.rint(orbits)) == allowed


@pytest.mark.slow
def test_the_stars_density_weighs_the_aliases(two_transits, cold):
    def middle(fit):
        table = fit.ephemerides()
        assert table["probability"].sum() == pytest.approx(1)
        return np.exp(np.sum(table["probability"] * np.log(table["period"])))

    assert middle(cold) == pytest.approx(COLD.period, rel=0.3)
    denser = fit_lightcurve(two_transits, stellar_radius=(0.3, 0.005), stellar_mass=(0.5, 0.02))
    assert middle(denser) > 1.5 * middle(cold)  # at one duration, a denser star has a wider orbit
    assert cold.vet().passed  # though the likeliest alias contradicts the star, on a circular orbit


@pytest.mark.slow
def test_aliases_show_wherever_the_period_does(cold, tmp_path):
    again = load_transit(cold.save(tmp_path / "cold.npz"))
    assert list(again.aliases) == list(cold.aliases)
    assert any("alias" in note for note in again.notes)
    assert f"{cold.aliases[0]:.5f}" in repr(again) and f"{cold.aliases[0]:.5f}" in again._repr_html_()
    assert again.summary().loc["alias_1"]["value"] == cold.aliases[0]
    assert "aliases" in again.plot()[0].get_title()
    page = again.vet().plot()
    coming = " ".join(text.get_text() for text in page["coming"].texts)
    assert "aliases" in page and all(f"{period:.5f}" in coming for period in cold.aliases)
    plt.close("all")


@pytest.mark.slow
def test_a_given_period_keeps_its_aliases_unless_a_prior_rules_them_out(two_transits):
    given = fit_lightcurve(two_transits, COLD.period, FIRST)
    assert given.period == pytest.approx(COLD.period, abs=1e-3) and len(given.aliases) > 30
    assert not len(fit_lightcurve(two_transits, Uniform(30.9, 31.1), FIRST).aliases)


@pytest.mark.slow
def test_the_true_alias_foretells_the_true_transits(cold):
    table = cold.next_transits(after=3000, count=2)
    assert len(table) == 2 * (1 + len(cold.aliases))
    own = table[np.abs(table["period"] - COLD.period) < 0.01]
    assert np.all(np.abs(own["time"] - (FIRST + COLD.period * np.array([49, 50]))) < 4 * own["time_err"])


@pytest.mark.slow
def test_a_step_that_fades_is_not_paired_with_a_transit():
    def signal(time):
        since = time - 2952.3
        return COLD(time) - 0.02 * (since > 0) * np.exp(-np.abs(since) / 0.4)

    sectors = ((7, 1500.0, 1800.0), (34, 2240.0, 1800.0), (60, 2940.0, 1800.0))
    lc = observe(signal, sectors=sectors, days=18)
    (found,) = [fit for fit in find_planets(lc) if fit.vet().passed]
    assert np.abs(np.r_[found.period, found.aliases] - COLD.period).min() < 1e-3


def test_a_sure_period_has_no_alias_and_its_errors_grow_with_time(fit):
    assert fit.aliases.size == 0 and "lias" not in repr(fit)
    (coming,) = fit.next_transits(after=Time(2466000.0, format="jd", scale="tdb"), count=1)
    orbits = np.ceil((9000 - PLANET.epoch) / PLANET.period)
    assert abs(coming["time"] - PLANET.epoch - orbits * PLANET.period) < 4 * coming["time_err"]
    assert coming["time_err"] == pytest.approx(orbits * fit.estimates["period"].error, rel=0.2)
    assert abs(Time(coming["date"], scale="tdb").jd - 2457000 - coming["time"]) < 1 / 1440
    assert 0 < fit.next_transits()["time"][0] + 2457000 - Time.now().jd < fit.period + 0.01
    with pytest.raises(InputError, match="whole number of transits"):
        fit.next_transits(count=0)
