import re

import numpy as np
import pytest

from tglc_nb import InputError, TGLCCutout
from tglc_nb.widgets import FieldWidget

from .driving import HOSTILE, click, control, figure, markup, plotted, reproduce, words


@pytest.fixture
def widget(cutout, truth):
    return FieldWidget(cutout, truth.target)


def test_clicking_a_star_shows_its_true_light_curve(widget, truth):
    x, y = truth.position(truth.pulsator)
    click(widget, "field", x + 0.2, y - 0.1)
    lc = widget.lightcurve
    assert widget.star == truth.pulsator
    np.testing.assert_allclose(
        plotted(widget, "field-curve.good"), truth.flux(truth.pulsator, lc.time)[lc.good], rtol=0.02
    )


def test_a_crowded_image_marks_its_brightest_stars_and_the_others_can_be_clicked(cutout, truth, monkeypatch):
    monkeypatch.setattr("tglc_nb.widgets.plots.marks.MOST_MARKS", 5)
    widget = FieldWidget(cutout, truth.binary)
    assert widget.max_mag < 14
    assert f"Gaia DR3 {truth.target}" not in plotted(widget, "field.stars", "name")
    click(widget, "field", *truth.position(truth.target))
    assert widget.star == truth.target


def test_the_variables_are_marked_and_a_click_folds_one(widget, cutout, truth):
    widget.marks = "variables"
    names = {f"Gaia DR3 {star}" for star in (truth.target, truth.binary, truth.pulsator)}
    assert set(plotted(widget, "field.variables", "name")) == names
    assert not plotted(widget, "field.stars").size
    click(widget, "field", *truth.position(truth.binary))
    assert widget.period == pytest.approx(truth.binary_period, rel=1e-3)
    lc = reproduce(widget, cutout=cutout)["lc"]
    assert abs(lc.time.value[np.nanargmin(lc.flux.value)]) < 0.03


def test_a_click_off_the_image_selects_nothing(widget, truth):
    click(widget, "field", -3, 10)
    assert widget.star == truth.target


@pytest.mark.parametrize("period", [None, 0.7])
def test_clicking_a_point_shows_its_frame(widget, cutout, truth, period):
    widget.period = period
    lc = widget.lightcurve
    deepest = int(np.nanargmin(lc.flux.value))
    click(widget, "field-curve", lc.time.value[deepest], lc.flux.value[deepest])
    assert widget.frame == np.nanargmin(cutout.extract(truth.target).flux.value)
    np.testing.assert_array_equal(plotted(widget, "field-curve.frame"), [lc.flux.value[deepest]])


def test_each_layer_is_the_fits_image_of_the_frame(widget, cutout, monkeypatch):
    fit, pixels = cutout.fit(), cutout.flux.value[7]
    monkeypatch.setattr(TGLCCutout, "flux", property(lambda _: pytest.fail("the cube was read")))
    widget.stretch, widget.frame = "linear", 7
    expected = {
        "image": pixels,
        "model": fit.model(7).value,
        "residual": pixels - fit.model(7).value,
        "sky": fit.background(7).value,
        "epsf": fit.frame_epsf(7),
    }
    for layer, image in expected.items():
        widget.layer = layer
        np.testing.assert_allclose(plotted(widget, "field.image", "image")[0], image, rtol=1e-5, atol=1e-5)


def test_ids_reach_the_browser_as_text(widget, truth):
    assert f"Gaia DR3 {truth.binary}" in plotted(widget, "field.stars", "name")
    for values in figure(widget, "field.stars")[0].data.values():
        assert isinstance(values[0], str) or np.abs(values).max() < 2**53


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"method": "paper", "column": "psf_flux"},
        {"column": "aperture_flux", "detrend": True, "period": 1.2652328, "epoch": 2458493.14235},
        {"star": HOSTILE, "detrend": True},
    ],
)
def test_the_code_gives_the_curve_that_is_shown(widget, cutout, settings):
    for name, value in settings.items():
        setattr(widget, name, value)
    lc = reproduce(widget, cutout=cutout)["lc"]
    np.testing.assert_array_equal(plotted(widget, "field-curve.good"), lc.flux.value[lc.good])
    assert lc.meta["METHOD"] == settings.get("method", "joint")
    if "period" in settings:
        assert abs(lc.time.value[np.nanargmin(lc.flux.value)]) < 0.02


def test_a_new_fit_of_the_cutout_is_not_hidden_by_an_old_curve():
    cutout = TGLCCutout.demo(size=15, frames=60)
    widget = FieldWidget(cutout)
    cutout.fit(psf_size=7)
    widget.column = "psf_flux"
    assert widget.lightcurve.meta["PSFSIZE"] == 7


def test_a_hostile_name_stays_text_and_its_warning_is_shown(cutout, truth):
    star = cutout.stars[cutout.stars["source_id"] == truth.pulsator][0]
    few = cutout[:60].with_source(HOSTILE + "!", ra=star["ra"], dec=star["dec"] + 2e-4)
    widget = FieldWidget(few, truth.pulsator)
    assert f"is blended with {HOSTILE}!" in words(widget, "note")
    assert "<img" not in markup(widget)
    widget.detrend = True
    assert "is blended" in words(widget, "note")
    widget.star = truth.binary
    assert not words(widget, "note")


@pytest.mark.parametrize(("text", "message"), [("soon", "must be a number"), ("-1", "above zero")])
def test_an_error_is_shown_in_place_of_the_result(widget, text, message):
    control(widget, "Fold on period [d]").value = text
    assert message in words(widget, "error")
    assert (widget.lightcurve, widget.code, plotted(widget, "field-curve.good").size) == (None, "", 0)
    with pytest.raises(InputError, match="no light curve"):
        widget.save()
    widget.period = None
    assert not words(widget, "error")
    assert len(widget.lightcurve)


def test_typing_a_star_selects_it_or_says_why_not(widget, truth):
    control(widget, "Star").value = str(truth.binary)
    assert widget.star == truth.binary
    control(widget, "Star").value = "Gaia DR3 123456789012345678"
    assert "not among this cutout's stars" in words(widget, "error")
    assert control(widget, "Star").value == f"Gaia DR3 {truth.binary}"
    assert widget.lightcurve.meta["SOURCEID"] == truth.binary


@pytest.mark.parametrize(
    "setting", [{"frame": 10**6}, {"frame": "a"}, {"layer": "dust"}, {"method": "best"}, {"period": "x"}]
)
def test_a_bad_setting_raises(widget, setting):
    ((name, value),) = setting.items()
    with pytest.raises(InputError, match=f"{name} must be"):
        setattr(widget, name, value)


def test_a_trend_by_another_method_and_window(widget, cutout, truth):
    widget.star, widget.detrend = truth.pulsator, True
    pulsation = plotted(widget, "field-curve.good").std()
    widget.trend, widget.window = "mean", 0.08
    assert "calibrated(window=0.08, method='mean')" in widget.code
    assert plotted(widget, "field-curve.good").std() < 0.3 * pulsation
    reproduce(widget, cutout=cutout)


@pytest.mark.slow
def test_a_click_on_an_asteroids_track_shows_it_there():
    cutout = TGLCCutout.demo(size=30, frames=500, effects="asteroids")
    widget, movers = FieldWidget(cutout), cutout.fit().movers
    widget.marks = "asteroids"
    assert len(plotted(widget, "field.tracks")) == len(movers) > 0
    brightest = movers[np.argmin(movers["tess_mag"])]
    x, y = ((brightest[f"{axis}_start"] + brightest[f"{axis}_stop"]) / 2 for axis in "xy")
    click(widget, "field", x, y)
    gained = (cutout.flux[widget.frame] - np.median(cutout.flux[widget.frame - 20 :][:40], axis=0)).value
    marks = np.array([plotted(widget, "field.asteroids", axis) for axis in "xy"])
    column, row = np.rint(marks[:, np.argmin(np.hypot(marks[0] - x, marks[1] - y))]).astype(int)
    assert np.hypot(column - x, row - y) < 1.5
    assert gained[row, column] > np.median(gained) + 3 * cutout.flux_err[widget.frame, row, column].value


def test_the_sky_and_centroid_are_under_the_curve_and_flagged_points_on_request(widget, truth):
    widget.method = "paper"  # which flags the frames with scattered light
    lc = widget.lightcurve
    np.testing.assert_array_equal(plotted(widget, "field-curve-sky.good"), lc["background"].value[lc.good])
    assert not plotted(widget, "field-curve.flagged").size
    widget.flagged = True
    assert plotted(widget, "field-curve.flagged").size == np.count_nonzero(~lc.good) > 0
    assert plotted(widget, "field-curve-sky.flagged").max() == lc["background"].value.max()
    widget.method = "joint"
    lc = widget.lightcurve
    shift = plotted(widget, "field-curve-centroid.centroid_col")
    assert np.ptp(shift - lc["centroid_col"].value[lc.good]) < 1e-9 and abs(np.median(shift)) < 0.01


def test_the_compass_the_scale_bar_and_the_hover_agree_with_the_sky(widget, cutout, truth):
    x, y, x1, y1 = (plotted(widget, "field.compass", name) for name in ("x", "y", "x1", "y1"))
    starts, ends = cutout.wcs.pixel_to_world(x, y), cutout.wcs.pixel_to_world(x1, y1)
    assert np.cos(starts.position_angle(ends).radian[:2] - [0, np.pi / 2]) == pytest.approx(1, abs=1e-3)
    *letters, length = plotted(widget, "field.directions", "text")
    assert letters == ["N", "E"]
    assert starts.separation(ends).arcmin[2] == pytest.approx(float(length.rstrip("′")), rel=0.01)
    target, binary = (cutout.wcs.pixel_to_world(*truth.position(s)) for s in (truth.target, truth.binary))
    row = plotted(widget, "field.stars", "name").tolist().index(f"Gaia DR3 {truth.binary}")
    away = re.search(r"11.50 · (\d+)″ from the target", plotted(widget, "field.stars", "about")[row])
    assert int(away[1]) == pytest.approx(target.separation(binary).arcsec, abs=2)


def test_a_blended_variable_is_marked(widget, cutout, monkeypatch):
    table = cutout.find_variables()
    table["blended"] = np.arange(len(table)) == 1
    monkeypatch.setattr(cutout, "find_variables", lambda **_: table)
    widget.marks = "variables"
    assert plotted(widget, "field.blended", "x") == [table["x"][1]]
    assert "blended (1)" in markup(widget)
