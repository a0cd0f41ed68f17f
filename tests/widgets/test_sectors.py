import gc
import warnings
import weakref

import numpy as np
import pytest

import tglc_nb
from tests.standin.small import GAIA_ID, small_services
from tglc_nb import InputError

from .driving import HOSTILE, click, control, markup, plotted, reproduce, words


@pytest.fixture
def services():
    with small_services() as running:
        yield running


@pytest.mark.slow
def test_from_a_name_to_the_stitched_curve_and_a_sectors_pixels(services):
    widget = tglc_nb.explore(size=20)
    control(widget, "Star").value = "TOI 519"
    assert widget.sectors == [7, 8, 34]
    assert f"{tglc_nb.list_sectors('TOI 519', size=20)['download'][0]:.0f} MB" in markup(widget)
    assert widget.lightcurve is None
    assert not services.asked("astrocut")

    control(widget, "Sector 8").value = True
    control(widget, "Get light curves").click()
    lc = reproduce(widget)["lc"]
    assert (set(lc["sector"]), lc.meta["GAIADR3"]) == ({7, 8}, GAIA_ID)
    np.testing.assert_array_equal(plotted(widget, "sectors.good"), lc.flux.value[lc.good])

    click(widget, "sectors", plotted(widget, "sectors.sectors", "x")[1], 1)
    assert reproduce(widget.explorer)["lc"].meta["SECTOR"] == 8
    assert len(services.asked("astrocut")) == 2
    pixels = weakref.ref(widget.explorer.field._scene.cutout)
    widget.explore(7)
    gc.collect()
    assert pixels() is None
    assert widget.explorer.lightcurve.meta["SECTOR"] == 7

    control(widget, "Sector 7").value = False
    widget.period = 1.2652328
    assert set(reproduce(widget)["lc"]["sector"]) == {8}


@pytest.mark.slow
def test_a_sector_that_fails_says_why_and_costs_only_itself(services):
    services.fail("astrocut", "500", sector="7")
    widget = tglc_nb.explore("TOI 519", size=20)
    widget.get([7, 8])
    assert "TESScut" in words(widget, "error")
    assert set(widget.lightcurve["sector"]) == {8}


def test_an_unknown_name_is_told_in_words(services):
    widget = tglc_nb.explore("TOI 519")
    widget.find(HOSTILE)
    assert words(widget, "error")
    assert (widget.sectors, "<img" in markup(widget)) == ([], False)
    with pytest.raises(InputError, match="not among"):
        widget.explore(7)


@pytest.mark.slow
def test_with_the_services_down_it_offers_the_simulated_star(services, monkeypatch):
    monkeypatch.setattr("tglc_nb.widgets.sector_sources.SIMULATED_SIZE", 15)
    monkeypatch.setattr("tglc_nb.widgets.sector_sources.SIMULATED_SPAN", 200 * 1800)
    for route in ("resolver", "tic", "sector"):
        services.fail(route, "503")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        widget = tglc_nb.explore("TOI 519")
    assert "the simulated star needs no network" in words(widget, "error")
    control(widget, "Simulated star").click()
    assert (widget.sectors, words(widget, "error")) == ([7, 8, 34], "")
    widget.get([7, 34])
    lc = reproduce(widget)["lc"]
    assert lc.meta["SIMDATA"]
    assert np.ptp(lc.time.value) > 700 > 60 > np.ptp(plotted(widget, "sectors.good", "x"))
    widget.period, widget.epoch = 1.2652328, 1493.14235
    phase, flux = (plotted(widget, "sectors.good", axis) for axis in "xy")
    assert np.median(flux[np.abs(phase) < 0.01]) == pytest.approx(0.9, abs=0.015)
