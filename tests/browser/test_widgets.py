"""The widgets in a real JupyterLab. The tests of one notebook share its kernel, but not their star or tab."""

import json

import numpy as np
import pytest

from .lab import LAPTOP

pytestmark = pytest.mark.browser

HOSTILE = "<img src=x onerror=window.hacked=1>"
SETUP = f"""
from tglc_nb import TGLCCutout, widgets
field = TGLCCutout.demo(size=30, frames=500)
truth = field.truth
ra, dec = field.wcs.pixel_to_world_values(22, 23)
cutout = field.with_source({HOSTILE!r}, ra=float(ra), dec=float(dec), tess_mag=17)
good = lambda lc: lc.flux.value[lc.good]
good_times = lambda lc: lc.time.value[lc.good]
"""
SHOWN = "good(explorer.lightcurve)"


@pytest.fixture(scope="module")
def opened(lab):
    with lab.notebook("explorer", SETUP, "explorer = cutout.explore(truth.target)\nexplorer") as notebook:
        notebook.run_all()
        yield notebook


@pytest.fixture
def notebook(opened):
    opened.python("[setattr(explorer.field, 'star', truth.target), setattr(explorer.field, 'period', None)]")
    opened.wait_for_plot("field-curve.good", "good(cutout.extract(truth.target))")
    yield opened
    problems, opened.problems[:] = list(opened.problems), []
    assert problems == []


def click_star(notebook, role, view=0):
    notebook.click("field", *notebook.python(f"truth.position(truth.{role})"), view)
    notebook.wait_for_text(".tglc-code", str(notebook.python(f"truth.{role}")))


def test_field(notebook):
    notebook.page.mouse.move(*notebook.position("field", *notebook.python("truth.position(truth.binary)")))
    notebook.page.locator("b").get_by_text("Gaia DR3 9000000000000000002", exact=True).wait_for()
    click_star(notebook, "binary")
    flux = notebook.wait_for_plot("field-curve.good", "good(cutout.extract(truth.binary))")
    assert flux.min() < 0.75 * np.median(flux)

    deepest = notebook.python("int(cutout.extract(truth.binary).flux.value.argmin())")
    notebook.click("field-curve", notebook.plotted("field-curve.good", "x")[flux.argmin()], flux.min())
    notebook.choose("Stretch", "Linear")
    notebook.wait_for_plot("field.image", f"cutout.flux.value[{deepest}]", "image")

    notebook.choose("Show", "Residual")
    notebook.slide("Frame", 0.9)
    notebook.wait_for_plot("field.image", "cutout.fit().residual(explorer.field.frame).value", "image")
    assert notebook.python("explorer.field.frame") == pytest.approx(450, abs=10)

    notebook.type("Fold on period [d]", "often")
    notebook.wait_for_text(".tglc-error", "must be a number")
    notebook.type("Fold on period [d]", "2.17")
    notebook.wait_for_plot("field-curve.good", "good(cutout.extract(truth.binary).fold(2.17))")

    notebook.type("File", "binary.fits")
    notebook.press("Save light curve")
    notebook.wait_for_text(".tglc-done", "binary.fits")
    assert (notebook.path.parent / "binary.fits").exists()
    notebook.press("Save light curve")
    notebook.wait_for_text(".tglc-error", "exists already")


def test_a_hostile_name_is_text(notebook):
    notebook.page.mouse.move(*notebook.position("field", 22, 23))
    notebook.page.get_by_text(HOSTILE, exact=True).wait_for()
    notebook.click("field", 22, 23)
    notebook.wait_for_text(".tglc-code", "extract(-1,")
    assert notebook.control("Star").locator("input").input_value() == HOSTILE
    notebook.type("Star", f"Gaia DR3 {10**17}")
    notebook.wait_for_text(".tglc-error", "not among")
    assert notebook.page.evaluate("window.hacked") is None
    assert notebook.page.locator("img[src=x]").count() == 0


def test_the_image_grows_with_the_window_and_stays_square(notebook):
    sides = "view => view && [view.frame.bbox.width, view.frame.bbox.height]"
    for width, test in ((1900, "w > 550"), (700, "w < 500"), (LAPTOP["width"], "w < 500")):
        notebook.page.set_viewport_size(LAPTOP | {"width": width})
        notebook.page.wait_for_function(
            f"() => {{ const [w, h] = ({sides})(plotViews('field')[0]) ?? []; return w === h && {test} }}"
        )


def test_the_frames_play_as_a_film(notebook):
    notebook.python("[setattr(explorer.field, *pair) for pair in (('frame', 490), ('layer', 'residual'))]")
    notebook.control("Frame").get_by_text("490", exact=True).wait_for()
    notebook.shown(".widget-play button").first.click()
    notebook.wait_for_plot("field.image", "cutout.fit().residual(-1).value", "image")


def test_the_variables_are_marked_and_a_click_folds_one(notebook):
    notebook.choose("Mark", "Variables")
    notebook.wait_for_text(".tglc-text", "eclipses (2)")
    notebook.page.mouse.move(*notebook.position("field", *notebook.python("truth.position(truth.pulsator)")))
    notebook.page.get_by_text("every 0.31 d").wait_for()
    click_star(notebook, "pulsator")
    assert np.ptp(notebook.wait_for_plot("field-curve.good", "good_times(explorer.lightcurve)", "x")) < 0.311
    notebook.python("[setattr(explorer.field, *pair) for pair in (('marks', 'stars'), ('epoch', None))]")


def test_period(notebook):
    click_star(notebook, "binary")
    notebook.open_tab("Period")
    notebook.click("period", 0.545, 1)
    notebook.wait_for_text(".tglc-text", "folded on 0.54")
    notebook.press("× 2")
    notebook.wait_for_text(".tglc-text", "folded on 1.08")
    notebook.wait_for_plot("period-curve.good", SHOWN)
    notebook.press("Is this signal on this star?")
    notebook.wait_for_text(".tglc-verdict", "The signal is on the target")
    x, _ = notebook.python("truth.position(truth.binary)")
    assert notebook.plotted("source.likely", "x") == [pytest.approx(x, abs=0.2)]


def test_aperture(notebook):
    notebook.open_tab("Aperture")
    before = notebook.plotted("aperture-curve.good")
    x, y = np.rint(notebook.python("truth.position(truth.target)")).tolist()
    notebook.click("aperture", x + 3, y - 2)
    notebook.wait_for_text(".tglc-text", "Yours")
    assert not np.allclose(notebook.wait_for_plot("aperture-curve.good", SHOWN), before)
    assert notebook.python(f"explorer.aperture.mask[{y - 2:.0f}, {x + 3:.0f}]")
    notebook.open_tab("Field")
    notebook.wait_for_plot("field-curve.good", "good(explorer._pages['aperture'].widget.lightcurve)")
    notebook.open_tab("Aperture")
    notebook.press("Automatic aperture")


def test_precision(notebook):
    notebook.open_tab("Precision")
    notebook.click("precision", 12.6, notebook.python("1e6 * cutout.extract(truth.pulsator).precision()"))
    notebook.wait_for_plot("precision-curve.good", "good(cutout.extract(truth.pulsator))")
    notebook.choose("Bin to", "2 h")
    notebook.wait_for_plot(
        "precision.weighted", "1e6 * cutout.measure_precision(cadence=7200).table['weighted']"
    )
    notebook.open_tab("Field")
    notebook.wait_for_plot("field-curve.good", "good(cutout.extract(truth.pulsator))")


def test_weights(notebook):
    notebook.open_tab("Weights")
    before = notebook.plotted("weights-curve.good")
    notebook.slide("PSF weight", 0.2)
    notebook.wait_for_text(".tglc-code", "weighted(0.")
    after = notebook.wait_for_plot("weights-curve.good", SHOWN)
    assert notebook.python("explorer.weights.weight") == pytest.approx(0.2, abs=0.03)
    assert not np.allclose(after, before)


def test_priors(notebook):
    notebook.type("Star", str(notebook.python("truth.neighbour")))
    notebook.open_tab("Priors")
    notebook.wait_for_plot("priors-neighbour.good", "good(cutout.extract(truth.binary, method='paper'))")
    best = notebook.plotted("priors-curve.good")
    notebook.slide("Prior", 0.005)
    notebook.wait_for_text(".tglc-code", "prior=1e-05")
    assert notebook.wait_for_plot("priors-curve.good", SHOWN).std() > 4 * np.std(best)


def test_transit(notebook):
    notebook.open_tab("Transit")
    before = notebook.plotted("fold.model")
    notebook.slide("Radius ratio", 0.7)
    notebook.page.wait_for_function(
        "low => Math.min(...layerValues('fold.model', 'y', 0)) > low", arg=min(before) + 0.02
    )
    notebook.press("Fit")
    notebook.wait_for_text("td", "Radius ratio")
    assert notebook.python("explorer.transit.fit.radius_ratio") == pytest.approx(0.304, abs=0.04)
    bottom = notebook.python("explorer.transit.fit.model(explorer.transit.fit.epoch, 1800)")
    assert min(notebook.plotted("fold.model")) == pytest.approx(bottom)
    notebook.wait_for_text(".tglc-text", "best fit")

    # Compiling the model takes minutes, so sampling is tried here only as far as its missing extra.
    notebook.python("__import__('sys').modules.update(arviz=None, exoplanet=None, pymc=None)")
    notebook.press("Sample")
    notebook.wait_for_text(".tglc-error", "pip install")


def test_slow_work_shows_that_it_is_busy(notebook):
    """The kernel is held in the work until the browser has shown it."""
    hold = """
import pathlib, time
def held(*arguments, **options):
    del cutout.extract
    for _ in range(1200):
        if not pathlib.Path("go").exists():
            time.sleep(0.1)
    return cutout.extract(*arguments, **options)
cutout.extract = held
"""
    notebook.python(f"exec({hold!r}, globals())")
    notebook.click("field", *notebook.python("truth.position(truth.binary)"))
    notebook.page.wait_for_function(
        "[...document.querySelectorAll('.tglc-busy')].some(e => e.checkVisibility({opacityProperty: true}))"
    )
    (notebook.path.parent / "go").touch()
    notebook.shown(".tglc-busy").wait_for(state="detached")
    notebook.wait_for_plot("field-curve.good", "good(cutout.extract(truth.binary))")


def test_a_reloaded_page_and_a_second_view_show_the_present_state(notebook):
    notebook.open_tab("Weights")
    notebook.press("Paper's")
    notebook.wait_for_text(".tglc-code", "weighted(0.4)")
    notebook.open_tab("Field")
    click_star(notebook, "pulsator")
    notebook.reload()
    assert notebook.path.stat().st_size < 10_000
    notebook.wait_for_plot("field-curve.good", "good(cutout.extract(truth.pulsator))")
    click_star(notebook, "binary")
    notebook.open_tab("Weights")
    notebook.wait_for_plot("weights.sweep", "1e6 * cutout.extract(truth.binary).sweep_weights().precision")
    notebook.open_tab("Field")

    notebook.page.evaluate("notebookPanel().content.activeCellIndex = 1")
    notebook.command("notebook:create-output-view")
    notebook.page.wait_for_function("plotViews('field-curve').length === 2")
    notebook.wait_for_plot("field-curve.good", "good(cutout.extract(truth.binary))", view=1)
    click_star(notebook, "target", view=1)
    for view in (0, 1):
        notebook.wait_for_plot("field-curve.good", "good(cutout.extract(truth.target))", view=view)
    notebook.page.evaluate("[...jupyterapp.shell.widgets('main')].find(w => w !== notebookPanel()).close()")


def test_widgets_work_alone_after_the_first_ones_output_is_cleared(lab):
    cells = (
        "widgets.PriorsWidget(cutout, truth.neighbour)",
        "(alone := widgets.WeightsWidget(cutout, truth.binary))",
    )
    with lab.notebook("alone", SETUP, *cells) as notebook:
        notebook.run_all()
        assert len(notebook.plotted("priors.sweep")) == 30
        notebook.page.evaluate("notebookPanel().content.activeCellIndex = 1")
        notebook.command("notebook:clear-cell-output")
        notebook.reload()
        notebook.set_theme("JupyterLab Dark")
        notebook.press("Paper's")
        notebook.wait_for_plot("weights-curve.good", "good(cutout.extract(truth.binary).weighted(0.4))")
        output = json.loads(notebook.path.read_text())["cells"][2]["outputs"][-1]
        assert "running Jupyter notebook" in "".join(output["data"]["text/plain"])
        assert notebook.problems == []
