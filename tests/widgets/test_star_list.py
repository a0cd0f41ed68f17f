import numpy as np
import pytest

from tests.lists.cluster import quietly
from tests.widgets.driving import HOSTILE, control, markup, plotted, words
from tglc_nb import TGLCCutout
from tglc_nb.widgets import Explorer

pytestmark = pytest.mark.slow


def test_paging_sorting_folding_and_opening_a_star(tmp_path):
    cutout = TGLCCutout.demo(size=20, frames=300)
    truth = cutout.truth
    listed = {"name": ["host", HOSTILE, "lost"], "source_id": [truth.target, truth.pulsator, 2**40]}
    stars = quietly(listed | {"rank": [2.0, 1.0, np.nan]}, tmp_path, cutouts=[cutout], periods=True)
    widget = stars.explore()
    assert widget.star == HOSTILE and "<img" not in markup(widget)  # the brightest
    control(widget, "Next").click()
    lc = stars["host"].stitch()
    np.testing.assert_allclose(plotted(widget, "star-list.good"), lc.flux.value[lc.good])
    control(widget, "Next").click()
    assert "none of the cutouts" in words(widget, "error") and control(widget, "Next").disabled

    widget.sort_by, widget.descending = "rank", True
    assert [name for _, name in control(widget, "Star").options] == ["host", HOSTILE, "lost"]
    assert widget.star == "host" and not words(widget, "error")
    widget.star, control(widget, "Fold").value = HOSTILE, True
    assert np.ptp(plotted(widget, "star-list.good", "x")) == pytest.approx(0.31, abs=0.01)
    exec(widget.code, variables := {"stars": stars})
    np.testing.assert_array_equal(variables["lc"].flux, widget.lightcurve.flux)

    control(widget, "Open in the workbench").click()
    assert isinstance(widget.workbench, Explorer)
    assert widget.workbench.lightcurve.meta["SOURCEID"] == truth.pulsator
    widget.close()
