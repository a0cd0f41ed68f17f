"""`tglc_nb.explore()` and the comparison in a real JupyterLab, against the stand-in for the services."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tests.standin.small import small_services

pytestmark = pytest.mark.browser

GOOD = "(lambda lc: lc.flux.value[lc.good])"
SMALL_LAPTOP = {"width": 1280, "height": 720}


@pytest.fixture(scope="module")
def services():
    with small_services() as running:
        yield running


@pytest.fixture(scope="module")
def opened(lab, services):
    setup = f"import os\nos.environ.update({services.environment!r})\nimport tglc_nb\ntglc_nb.clear_cache()"
    setup += (
        "\nimport logging\nlogged = []\nlogging.getLogger('Comm').addFilter(lambda r: logged.append(r.msg))"
    )
    with lab.notebook(
        "sectors", setup, "(widget := tglc_nb.explore(size=20))", viewport=SMALL_LAPTOP
    ) as notebook:
        notebook.command("filebrowser:activate")
        yield notebook


@pytest.fixture
def notebook(opened, services):
    opened.run_all()  # a new widget for each test
    yield opened
    services.faults.clear()
    assert opened.problems == []


def test_with_the_services_down_there_are_words_and_a_simulated_star(notebook, services):
    services.fail("resolver", "503")
    notebook.type("Star", "WASP 126")
    notebook.wait_for_text(".tglc-error", "the simulated star needs no network")
    notebook.press("Simulated star")
    notebook.wait_for_text(".widget-checkbox", "Sector 34")
    assert not notebook.shown(".tglc-error").count()


def test_the_whole_job_by_clicks(notebook):
    assert notebook.page.locator(".tglc").first.bounding_box()["width"] < 880
    notebook.type("Star", "TOI 519")
    notebook.wait_for_text(".tglc-quiet", "MB to download")
    notebook.shown(".widget-checkbox").get_by_text("Sector 8", exact=True).click()
    notebook.press("Get light curves")
    notebook.wait_for_text(".tglc-code", "[7, 8]")
    flux = notebook.wait_for_plot(
        "sectors.good", f"{GOOD}(tglc_nb.lightcurves('TOI 519', [7, 8], size=20).stitch())"
    )
    assert np.percentile(flux, 1) == pytest.approx(0.9, abs=0.02)

    notebook.press("Drag to mask")
    notebook.wait_for_text(".tglc-quiet", "Drag across")
    for start, end in ((1495, 1496.5), (1498, 1499)):
        notebook.drag("sectors", start, end, 1)
    notebook.page.wait_for_function("layerValues('sectors.masked', 'x', 0)?.length === 2")
    notebook.press("Undo mask")
    notebook.press("Drag to mask")
    assert notebook.python("widget.masked") == [pytest.approx([1495, 1496.5], abs=0.1)]
    notebook.type("File", "mine.csv")
    notebook.press("Save light curve")
    assert notebook.in_view(".tglc-done", "mine.csv")

    notebook.open_tab("Transit")
    notebook.press("Find planets")
    notebook.press("Vetting page")
    assert notebook.in_view(".tglc-done", "Passes vetting")
    for sector in (7, 8):
        notebook.wait_for_text(".tglc-text", f"Sector {sector}: The signal is on the target")
    notebook.type("File", "planet.pdf")
    for button, name in (("Save figure", "planet.pdf"), ("Save table", "planet.csv")):
        notebook.press(button)
        assert notebook.in_view(".tglc-done", name)

    folder, code = notebook.path.parent, notebook.shown(".tglc-code").inner_text()
    assert (folder / "planet.pdf").read_bytes().startswith(b"%PDF")
    report = "print(__import__('json').dumps([fit.parameters, vetting.passed, lc.flux.value.tolist()]))"
    fresh = subprocess.run([sys.executable, "-c", f"{code}\n{report}"], capture_output=True, check=True)
    parameters, passed, flux = json.loads(fresh.stdout)
    assert passed and parameters["period"] == pytest.approx(1.2652328, abs=1e-4)
    assert parameters == pytest.approx(notebook.python("widget.transit.fit.parameters"), rel=1e-6)
    curve, table = pd.read_csv(folder / "mine.csv"), pd.read_csv(folder / "planet.csv", index_col=0)
    np.testing.assert_allclose(curve["flux"], flux, rtol=1e-6)
    assert not curve["time"].between(1495.1, 1496.4).any()
    assert table["value"]["period"] == pytest.approx(parameters["period"], rel=1e-8)


def test_a_sectors_explorer_and_the_comparison(notebook):
    notebook.python("[widget.find('TOI 519'), widget.get([7, 8]), setattr(widget, 'period', None)]")
    notebook.click("sectors", notebook.plotted("sectors.sectors", "x")[0], 1)
    notebook.wait_for_text(".tglc-code", "sector=7")
    notebook.wait_for_plot("field-curve.good", f"{GOOD}(widget.explorer.lightcurve)")

    notebook.open_tab("Compare")
    notebook.type("Period [d]", "1.2652328")
    notebook.type("Mid-transit [BTJD]", "1493.14235")
    notebook.press("Ask MAST")
    notebook.wait_for_text(".tglc-report td", "QLP")
    table = notebook.python("dict(widget.explorer.compare.comparison.table['pipeline', 'points'].iterrows())")
    notebook.page.wait_for_function(
        "count => layerValues('compare.curves', 'y', 0)?.length === count", arg=sum(table.values())
    )
    assert len(table) == 6
    assert notebook.page.locator(".tglc").first.bounding_box()["width"] < 880  # a wide table scrolls

    notebook.python("widget.explore(8)")
    notebook.wait_for_text(".tglc-code", "sector=8")
    notebook.wait_for_plot("field-curve.good", f"{GOOD}(widget.explorer.lightcurve)")
    assert notebook.python("logged") == []  # such as "No such comm"


def test_cancel_stops_a_download_and_leaves_the_widget_usable(notebook, services):
    notebook.python("[widget.find('TOI 519'), widget.get([7])]")
    services.fail("astrocut", "hang", times=1)
    notebook.shown(".widget-checkbox").get_by_text("Sector 34", exact=True).click()
    notebook.press("Get light curves")
    notebook.wait_for_text(".tglc-busy", "Sector 34")
    notebook.press("Cancel")
    assert notebook.in_view(".tglc-error", "Cancelled")
    notebook.press("Get light curves")
    notebook.wait_for_text(".tglc-code", "[7, 34]")
