import numpy as np
import pytest

from tglc_nb.widgets import PeriodWidget

from .driving import HOSTILE, click, control, markup, plotted, reproduce, words

ASK = "Is this signal on this star?"


def test_it_opens_folded_on_the_highest_peak(cutout, truth):
    widget = PeriodWidget(cutout, truth.pulsator)
    assert (widget.period, widget.folded_on) == (None, pytest.approx(0.31, rel=2e-3))
    assert plotted(widget, "period.power").max() == pytest.approx(5, rel=0.1)  # percent
    again = reproduce(widget, cutout=cutout)
    assert again["periodogram"].period_at_max_power.value == pytest.approx(widget.folded_on)


def test_a_click_beside_a_peak_folds_on_it_and_a_button_doubles_that(cutout, truth):
    widget = PeriodWidget(cutout, truth.binary)
    click(widget, "period", 1.03 * truth.binary_period / 2, 0.5)
    control(widget, "× 2").click()
    assert widget.period == pytest.approx(truth.binary_period, rel=0.01)
    lc = reproduce(widget, cutout=cutout)["lc"]
    np.testing.assert_array_equal(plotted(widget, "period-curve.good", "x"), lc.time.value[lc.good])
    widget.star = truth.pulsator
    assert widget.folded_on == pytest.approx(0.31, rel=2e-3)


def test_a_leaked_eclipse_is_traced_to_the_binary(cutout, truth):
    widget = PeriodWidget(cutout, truth.neighbour, method="paper")
    widget.period = truth.binary_period
    control(widget, ASK).click()
    assert f"not on the target but on Gaia DR3 {truth.binary}" in words(widget, "verdict")
    assert reproduce(widget, cutout=cutout)["source"].source_id == truth.binary
    click(widget, "source", *truth.position(truth.binary))
    assert (widget.star, widget.folded_on) == (truth.binary, truth.binary_period)
    assert "which_star_varies" not in widget.code  # the answer was about another star
    assert widget.which_star_varies().source_id == truth.binary
    assert "is on the target" in words(widget, "verdict")


def test_a_source_without_flux_or_a_safe_name_has_a_periodogram(cutout):
    widget = PeriodWidget(cutout, HOSTILE)
    control(widget, ASK).click()
    assert not words(widget, "error")
    assert "<img" not in markup(widget)
