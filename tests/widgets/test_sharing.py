"""The tabs of one star have one ephemeris, one aperture and one mask."""

from unittest.mock import Mock

import numpy as np
import pytest

from tglc_nb import InputError
from tglc_nb.widgets import FieldWidget

from .driving import click, control, drag, plotted, reproduce, words


def test_a_period_found_in_one_tab_is_the_period_in_the_others(cutout, truth):
    explorer = cutout.explore(truth.target)
    control(explorer.transit, "Fit").click()
    fit = explorer.transit.fit
    for tab in (explorer.period, explorer.compare, explorer.field):
        assert (tab.period, tab.epoch) == pytest.approx((fit.period, fit.epoch), abs=1e-6)
    marks = plotted(explorer.field, "field-curve.epochs", "x")
    assert len(marks) > 5 and truth.planet(marks).max() < 0.92
    control(explorer.field, "Fold").value = True
    lc = reproduce(explorer.field, cutout=cutout)["lc"]
    assert abs(lc.time.value[np.nanargmin(lc.flux.value)]) < 0.02

    control(explorer.period, "× 2").click()
    assert explorer.transit.period == explorer.field.period == pytest.approx(2 * fit.period)
    explorer.period.star = truth.pulsator
    assert explorer.period.folded_on == pytest.approx(0.31, rel=2e-3)
    explorer.star = truth.target
    assert explorer.period.folded_on == pytest.approx(2 * fit.period)


def test_a_period_without_an_epoch_puts_the_model_on_the_dip(cutout, truth):
    explorer = cutout.explore(truth.target)
    explorer.field.period = truth.planet.period
    assert truth.planet(np.array([explorer.transit.epoch]))[0] < 0.95


def test_a_drawn_aperture_and_a_mask_are_in_every_tabs_curve_and_code(cutout, truth):
    explorer = cutout.explore(truth.target)
    explorer.aperture.mask = [[1, 1, 1]]
    drag(explorer.field, "field-curve", 1496, 1495)
    whole = cutout.extract(truth.target, aperture=[[1, 1, 1]])
    expected = whole["aperture_flux"].value[np.abs(whole.time.value - 1495.5) > 0.5]
    assert len(expected) < len(whole)
    for tab in ("field", "period", "transit", "compare", "aperture", "precision", "weights"):
        lc = reproduce(getattr(explorer, tab), cutout=cutout)["lc"]
        flux = lc["aperture_flux" if tab == "weights" else "flux"].value
        np.testing.assert_array_equal(np.sort(flux), np.sort(expected))
    control(explorer.aperture, "Automatic aperture").click()
    control(explorer.field, "Undo mask").click()
    np.testing.assert_array_equal(explorer.transit.lightcurve.flux, cutout.extract(truth.target).flux)


def test_a_point_after_a_mask_still_leads_to_its_frame(cutout, truth):
    widget, whole = FieldWidget(cutout, truth.target), cutout.extract(truth.target)
    widget.masked = [(1490, 1494)]
    frame = 300 + int(np.nanargmin(whole.flux.value[300:]))
    click(widget, "field-curve", whole.time.value[frame], whole.flux.value[frame])
    assert widget.frame == frame


def test_a_mask_of_everything_or_of_no_times_is_refused(cutout, truth):
    widget = FieldWidget(cutout, truth.target)
    drag(widget, "field-curve", 1000, 2000)
    assert "whole curve" in words(widget, "error") and widget.masked == []
    for bad in ([(2, 1)], [1500, 1501], [("a", "b")], [(np.nan, 1)], [(2458495, 2458496)], None):
        with pytest.raises(InputError, match="masked must be"):
            widget.masked = bad


def test_a_cancelled_search_can_be_tried_again(cutout, truth, monkeypatch):
    explorer = cutout.explore(truth.target)
    with monkeypatch.context() as patch:
        search = Mock(side_effect=KeyboardInterrupt)
        patch.setattr("tglc_nb.widgets.tabs.transit.search_lightcurve", search)
        transit = explorer.transit
    assert search.call_count == 1
    assert (words(transit, "error"), transit.search) == ("Cancelled.", None)
    control(transit, "Try again").click()
    assert transit.period == pytest.approx(truth.planet.period, abs=2e-3)
