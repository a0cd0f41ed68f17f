"""The aperture, precision, weights, priors and compare widgets."""

import numpy as np
import pytest

from tglc_nb import TGLCCutout
from tglc_nb.widgets import ApertureWidget, CompareWidget, PrecisionWidget, PriorsWidget, WeightsWidget

from .driving import HOSTILE, click, control, markup, plotted, reproduce, words


@pytest.mark.parametrize("method", ["joint", "paper"])
def test_clicking_pixels_changes_the_aperture(cutout, truth, method):
    widget = ApertureWidget(cutout, truth.target, method=method)
    before, expected = widget.lightcurve, widget.mask
    x, y = np.rint(truth.position(truth.target)).astype(int)
    assert (
        plotted(widget, "aperture.image", "image")[0][5, 5]
        == plotted(widget, "aperture.image", "image").max()
    )
    assert plotted(widget, "aperture.image", "x") == x - 5.5
    click(widget, "aperture", x + 3.3, y - 1.4)
    click(widget, "aperture", x, y)
    expected[y - 1, x + 3], expected[y, x] = True, False
    np.testing.assert_array_equal(widget.mask, expected)
    np.testing.assert_array_equal(reproduce(widget, cutout=cutout)["lc"].meta["APERTURE_MASK"], expected)
    assert widget.lightcurve.precision() > 1.15 * before.precision()
    assert f"Yours: {100 * widget.lightcurve.precision():.2f}% in 30 min" in markup(widget)
    control(widget, "Automatic aperture").click()
    np.testing.assert_array_equal(widget.lightcurve.flux, before.flux)


def test_the_last_pixel_cannot_be_dropped(cutout, truth):
    widget = ApertureWidget(cutout, truth.target)
    widget.mask = [[1]]
    click(widget, "aperture", *truth.position(truth.target))
    assert "needs a pixel" in words(widget, "error")
    assert widget.mask.sum() == 1


def test_an_aperture_as_wide_as_a_small_cutout_keeps_its_place():
    cutout = TGLCCutout.demo(size=11, frames=60)
    star = cutout.truth.binary
    widget = ApertureWidget(cutout, star)
    x, y = np.rint(cutout.truth.position(star)).astype(int)
    expected = widget.mask
    expected[y - 5, x + 5] = True
    click(widget, "aperture", x + 5, y - 5)
    np.testing.assert_array_equal(reproduce(widget, cutout=cutout)["lc"].meta["APERTURE_MASK"], expected)


def test_clicking_a_precision_selects_its_star(cutout, truth):
    widget = PrecisionWidget(cutout, truth.target)
    click(widget, "precision", 12.6, 1e6 * cutout.extract(truth.pulsator).precision())
    assert widget.star == truth.pulsator
    widget.cadence = 3600
    again = reproduce(widget, cutout=cutout)["precision"]
    assert again.cadence == 3600
    np.testing.assert_allclose(plotted(widget, "precision.weighted"), 1e6 * again.table["weighted"])
    star = again.table[again.table["source_id"] == truth.binary][0]
    click(widget, "ratio", star["tess_mag"], star["aperture"] / star["weighted"])
    assert widget.star == truth.binary


def test_the_weight_slider_mixes_the_curves(cutout, truth):
    widget = WeightsWidget(cutout, truth.target)
    assert widget.weight == widget.sweep.best_weight
    click(widget, "weights", 0.251, 1e6 * widget.sweep.best_precision)
    lc = reproduce(widget, cutout=cutout)["lc"]
    mixed = (0.25 * lc["psf_flux"] + 0.75 * lc["aperture_flux"]).value
    np.testing.assert_allclose(plotted(widget, "weights-curve.good"), mixed[lc.good])
    control(widget, "Paper's").click()
    assert widget.lightcurve.meta["PSFWT"] == 0.4


def test_a_star_without_a_psf_curve_has_no_weights(cutout):
    stars = cutout.stars
    edge = stars[(stars["x"] > 0) & (stars["x"] < 2) & (stars["y"] > 3) & (stars["y"] < 26)][0]
    widget = WeightsWidget(cutout, edge["source_id"], method="paper")
    assert "no PSF flux" in words(widget, "error")
    assert widget.sweep is None


def test_the_prior_slider_takes_the_neighbours_eclipse_out(cutout, truth):
    widget = PriorsWidget(cutout, truth.neighbour)
    assert f"Gaia DR3 {truth.binary}" in markup(widget)
    best, fixed = plotted(widget, "priors-curve.good"), plotted(widget, "priors-curve.behind")
    assert best.std() < 0.25 * fixed.std()
    reproduce(widget, cutout=cutout)
    widget.prior = 1e-5
    np.testing.assert_allclose(plotted(widget, "priors-curve.good"), fixed, atol=0.02 * np.ptp(fixed))
    reproduce(widget, cutout=cutout)


@pytest.mark.parametrize("kind", [ApertureWidget, PrecisionWidget, WeightsWidget, PriorsWidget])
def test_a_source_without_flux_or_a_safe_name_gives_a_curve_or_words(cutout, kind):
    widget = kind(cutout, HOSTILE)
    assert "<img" not in markup(widget)
    if widget.lightcurve is None:
        assert "positive median" in words(widget, "error")
    else:
        assert reproduce(widget, cutout=cutout)["lc"].meta["OBJECT"] == HOSTILE


def test_a_file_is_compared_and_the_next_star_starts_afresh(cutout, truth, tmp_path):
    path = cutout.extract(truth.target, method="paper").to_fits(tmp_path)
    widget = CompareWidget(cutout, truth.target)
    assert widget.comparison is None
    widget.period, widget.epoch = truth.planet.period, truth.planet.epoch
    control(widget, "or a file").value = str(path)
    table = reproduce(widget, cutout=cutout)["comparison"].table
    np.testing.assert_allclose(table["depth"], widget.comparison.table["depth"])
    assert len(table) == len(set(plotted(widget, "compare.curves", "colour"))) == 2
    assert f"{table['snr'][1]:.1f}" in markup(widget)
    widget.star = truth.binary
    assert (widget.comparison, words(widget, "error")) == (None, "")
    assert widget.compare(tmp_path / "absent.fits") is None
    assert "absent.fits" in words(widget, "error")


def test_a_large_field_opens_with_a_sample_of_all_magnitudes(cutout, truth, monkeypatch):
    monkeypatch.setattr("tglc_nb.widgets.tabs.precision.POINTS_AT_FIRST", 8 * len(cutout))
    widget = PrecisionWidget(cutout, truth.target)
    sample = reproduce(widget, cutout=cutout)["precision"].table
    control(widget, "All stars, not a sample of 8").value = True
    every = widget.precision.table
    assert len(sample) == len(set(sample["source_id"])) == 8 < len(every)
    assert np.nanmax(sample["tess_mag"]) - np.nanmin(sample["tess_mag"]) > 3
    same = every[np.isin(every["source_id"], sample["source_id"])]
    np.testing.assert_allclose(sample["weighted"], same["weighted"], rtol=1e-3)
