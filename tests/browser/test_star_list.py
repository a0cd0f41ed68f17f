"""`StarList.explore()` in a real JupyterLab, against the stand-in for the services."""

import pytest

from tests.lists.cluster import IDS, cluster_services, quietly

pytestmark = pytest.mark.browser

GOOD = "(lambda lc: lc.flux.value[lc.good])(stars[{!r}].stitch())"


def test_paging_through_a_list_and_opening_a_star(lab, tmp_path):
    targets = ["TOI 519", *IDS[:2], "Nonesuch"]
    with cluster_services() as services:
        quietly(targets, tmp_path, sectors=7)
        setup = f"import os\nos.environ.update({services.environment!r})\nimport tglc_nb"
        run = f"stars = tglc_nb.extract_many({targets}, {str(tmp_path)!r}, sectors=7)"
        with lab.notebook("star-list", setup, run, "stars.explore()") as notebook:
            notebook.run_all()
            notebook.wait_for_plot("star-list.good", GOOD.format(IDS[0]))
            notebook.press("Next")
            notebook.wait_for_plot("star-list.good", GOOD.format(IDS[1]))
            notebook.choose("Sort by", "precision")
            notebook.shown(".widget-checkbox").get_by_text("Descending", exact=True).click()
            notebook.wait_for_plot("star-list.good", GOOD.format("TOI 519"))
            notebook.press("Open in the workbench")
            notebook.wait_for_text(".widget-checkbox", "Sector 8")
            assert notebook.problems == []
