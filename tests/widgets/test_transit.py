import sys
import warnings
from dataclasses import replace

import lightkurve
import numpy as np
import pytest

from tests.transits.samples import PLANET, observe
from tglc_nb import InputError, TGLCWarning
from tglc_nb.transits import TransitFit, TransitPosterior, load_transit
from tglc_nb.widgets import TransitWidget

from .driving import click, control, markup, plotted, reproduce, words


@pytest.fixture
def widget(cutout, truth):
    return TransitWidget(cutout, truth.target)


def test_sliders_move_the_model_and_fit_finds_the_planet(widget, cutout, truth, tmp_path):
    assert widget.period == pytest.approx(truth.planet.period, abs=2e-3)
    widget.impact, widget.density, widget.radius_ratio = 0, 1, 0.1
    assert 1 - plotted(widget, "fold.model").min() == pytest.approx(
        0.1**2 / (1 - 0.35 / 3 - 0.2 / 6), rel=0.03
    )
    control(widget, "Shift [min]").value = 30
    assert plotted(widget, "fold.model", "x")[plotted(widget, "fold.model").argmin()] == pytest.approx(
        0.5, abs=0.02
    )
    control(widget, "Shift [min]").value = 0
    widget.radius_ratio, widget.density = 0.25, 8

    control(widget, "Fit").click()
    fit = widget.fit
    assert abs(fit.radius_ratio - truth.planet.radius_ratio) < 3 * fit.estimates["radius_ratio"].error
    assert "best fit" in markup(widget)
    assert plotted(widget, "fold.model").min() == pytest.approx(fit.model(fit.epoch, 1800), rel=1e-6)
    assert reproduce(widget, cutout=cutout)["fit"].parameters == fit.parameters

    widget.impact = 0.9
    assert "not fitted" in markup(widget)
    assert widget.fit is fit
    control(widget, "File").value = str(tmp_path)
    control(widget, "Save fit").click()
    assert load_transit(tmp_path / f"transit-{truth.target}.npz").parameters == fit.parameters
    control(widget, "Save fit").click()
    assert "exists already" in words(widget, "error")


def test_a_plain_lightkurve_curve_is_fitted_by_clicking_its_peak(cutout, truth):
    ours = cutout.extract(truth.target)
    lc = lightkurve.LightCurve(time=ours.time, flux=ours.flux, flux_err=ours.flux_err)
    widget = TransitWidget(lc)
    click(widget, "periodogram", 1.28, 10)
    assert widget.fit.period == pytest.approx(truth.planet.period, abs=3e-4)
    assert reproduce(widget, lc=lc)["fit"].parameters == widget.fit.parameters
    with pytest.raises(InputError, match="one light curve"):
        widget.star = truth.binary


def test_another_star_drops_the_fit_and_says_when_it_has_no_transit(widget, truth):
    control(widget, "Fit").click()
    widget.star = truth.neighbour
    assert widget.fit is None
    assert "No significant transit" in words(widget, "note")
    control(widget, "Save fit").click()
    assert "Press Fit first" in words(widget, "error")


def test_sampling_without_the_extra_gives_the_command_and_keeps_the_fit(widget, monkeypatch):
    monkeypatch.setitem(sys.modules, "tglc_nb.transits.sampling", None)
    monkeypatch.delattr("tglc_nb.transits.sampling", raising=False)
    control(widget, "Sample").click()
    assert "pip install" in words(widget, "error")
    assert np.isfinite(widget.fit.radius_ratio)
    assert widget.posterior is None


def test_sample_shows_the_posterior_and_its_warnings(widget, cutout, monkeypatch):
    def quick_sample(fit, *, draws, progress):
        """Stands in for NUTS, which has its own tests and takes minutes to compile."""
        warnings.warn("The chains disagree.", TGLCWarning, stacklevel=1)
        estimates = fit.estimates | {"radius_ratio": fit.estimates["radius_ratio"]._replace(value=0.2)}
        chains = {"period": np.full((2, draws), fit.period)}
        statistics = {"diverging": np.ones(3, bool)}
        return TransitPosterior(estimates, chains, {"period": 1.2}, {"period": 9}, (), "", fit, statistics)

    monkeypatch.setattr(TransitFit, "sample", quick_sample)
    widget.draws = 300
    control(widget, "Sample").click()
    assert widget.posterior.fit is widget.fit
    assert widget.radius_ratio == pytest.approx(0.2, rel=0.01)
    assert "1.200, 3 divergences" in markup(widget)
    assert "chains disagree" in words(widget, "note")
    assert reproduce(widget, cutout=cutout)["posterior"].draws["period"].shape == (2, 300)


@pytest.mark.slow
def test_it_steps_through_the_planets_and_shows_their_vetting():
    outer = replace(PLANET, period=3.7, radius_ratio=0.09)
    lc = observe(lambda time: PLANET(time) * outer(time - 0.5), days=15)
    widget = TransitWidget(lc)
    control(widget, "Find planets").click()
    assert [fit.period for fit in widget.planets] == pytest.approx([PLANET.period, 3.7], rel=1e-3)
    widget.planet = 1
    assert widget.fit is widget.planets[1] is widget.vetting.fit
    assert widget.period == pytest.approx(3.7, rel=1e-3)
    assert "Passes vetting" in markup(widget) and "not validation" in markup(widget)
    assert widget.code.endswith("find_planets(lc)[1]")
    control(widget, "Vetting page").click()
    assert bytes(widget._page.value).startswith(b"\x89PNG")
    control(widget, "Fit").click()
    assert widget.planet is None and widget.vetting.fit is widget.fit
