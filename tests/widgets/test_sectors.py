import gc
import warnings
import weakref
from unittest.mock import Mock

import numpy as np
import pytest

import tglc_nb
from tests.standin.small import GAIA_ID, small_services
from tglc_nb import InputError

from .driving import HOSTILE, click, control, drag, markup, plotted, reproduce, words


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
    assert (widget.sectors, "<img" in markup(widget)) == ([7, 8, 34], False)
    with pytest.raises(InputError, match="not among"):
        widget.explore(9)
    with pytest.raises(InputError, match="Get light curves"):
        _ = widget.transit


@pytest.mark.slow
def test_with_the_services_down_it_offers_the_simulated_star(services, monkeypatch):
    monkeypatch.setattr("tglc_nb.widgets.workbenches.sector_sources.SIMULATED_SIZE", 15)
    monkeypatch.setattr("tglc_nb.widgets.workbenches.sector_sources.SIMULATED_SPAN", 200 * 1800)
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
    widget.period = None
    last = plotted(widget, "sectors.good", "x").max()  # which is moved by two years
    drag(widget, "sectors", last - 0.5, last + 1)
    end = lc.time.value[lc.good].max()
    assert widget.masked == [pytest.approx((end - 0.5, end + 1), abs=1e-4)]


@pytest.mark.slow
def test_the_stitched_curves_tabs_share_its_mask_aperture_and_ephemeris(services):
    widget = tglc_nb.explore("TOI 519", size=20)
    widget.get([7, 8])
    automatic, widget.masked = widget.lightcurve, [(1495, 1496.5)]
    widget.explore(8)
    widget.explorer.aperture.mask = [[1, 1, 1]]
    widget.tab = "curve"
    lc = reproduce(widget)["lc"]
    assert lc.meta["BYSECTOR"][8]["APERTURE_MASK"].sum() == 3
    drawn = widget.explorer.lightcurve.normalize()
    np.testing.assert_allclose(lc.flux[lc["sector"] == 8], drawn.flux, rtol=1e-6)
    np.testing.assert_array_equal(lc.flux[:50], automatic.flux[:50])

    transit = widget.transit
    np.testing.assert_array_equal(transit.lightcurve.flux, lc.flux)
    assert not np.any(np.abs(transit.search.data.time - 1495.75) < 0.75)
    assert widget.periodogram.folded_on == widget.compare.period == pytest.approx(1.2652328, abs=3e-4)
    assert widget.periodogram.which_star_varies().source_id == GAIA_ID
    assert all(f"Sector {n}: The signal is on the target" in markup(widget) for n in (7, 8))
    assert reproduce(widget.periodogram)["source"].source_id == GAIA_ID
    assert widget.explorer.period.folded_on == widget.period == transit.period
    assert not widget.fold and len(widget.lightcurve.time.value) == len(lc)

    control(widget, "Sector 7").value = False
    assert set(widget.transit.lightcurve["sector"]) == {8}


@pytest.mark.slow
def test_nothing_is_lost_to_a_typo_a_size_another_sector_or_a_cancel(services, monkeypatch):
    widget = tglc_nb.explore("TOI 519", size=20)
    widget.get([7])
    widget.explore(7)
    field = widget.explorer.field
    field.star, field.layer, field.detrend = int(field._scene.source_id[0]), "residual", True
    widget.explorer.weights.weight = 0.3
    code, in_sector = widget.code, widget.explorer.code

    control(widget, "Star").value = "TOI 5l9"
    assert words(widget, "error") and (widget.code, widget.explorer.code) == (code, in_sector)
    widget.explore(8)
    assert widget.explorer.field.layer == "image"
    widget.explore(7)
    assert (widget.explorer.tab, widget.explorer.code) == ("weights", in_sector)
    assert (widget.explorer.field.layer, widget.explorer.field.detrend) == ("residual", True)
    widget.simulate()
    widget.find("TOI 519")
    assert widget.code == code

    assert "to download" not in markup(again := tglc_nb.explore("TOI 519", size=20))
    assert words(again, "quiet").count("downloaded") == 2

    widget.size = 30
    assert widget.code == code and "to download" in markup(widget)
    with monkeypatch.context() as patch:
        patch.setattr(tglc_nb.TGLCCutout, "extract", Mock(side_effect=KeyboardInterrupt))
        widget.get()
    assert (words(widget, "error"), widget.code) == ("Cancelled.", code)
    widget.get()
    assert reproduce(widget)["lc"].meta["CUTSIZE"] == 30
