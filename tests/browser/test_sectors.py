"""`tglc_nb.explore()` and the comparison in a real JupyterLab, against the stand-in for the services."""

import numpy as np
import pytest

from tests.standin.small import small_services

pytestmark = pytest.mark.browser

GOOD = "(lambda lc: lc.flux.value[lc.good])"


@pytest.fixture(scope="module")
def services():
    with small_services() as running:
        yield running


@pytest.fixture(scope="module")
def opened(lab, services):
    setup = f"import os\nos.environ.update({services.environment!r})\nimport tglc_nb"
    with lab.notebook("sectors", setup, "(widget := tglc_nb.explore(size=20))") as notebook:
        notebook.run_all()
        yield notebook


@pytest.fixture
def notebook(opened, services):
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


def test_from_a_name_to_a_stitched_curve_a_sectors_explorer_and_the_comparison(notebook):
    notebook.type("Star", "TOI 519")
    notebook.wait_for_text(".tglc-quiet", "MB to download")
    notebook.shown(".widget-checkbox").get_by_text("Sector 8", exact=True).click()
    notebook.press("Get light curves")
    notebook.wait_for_text(".tglc-code", "[7, 8]")
    flux = notebook.wait_for_plot(
        "sectors.good", f"{GOOD}(tglc_nb.lightcurves('TOI 519', [7, 8], size=20).stitch())"
    )
    assert np.percentile(flux, 1) == pytest.approx(0.9, abs=0.02)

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
