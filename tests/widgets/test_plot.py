import numpy as np

from tglc_nb.widgets.plots.plot import MOST_POINTS, Plot

from .driving import happen, plotted


def test_of_many_points_the_browser_gets_every_dip_and_after_a_zoom_all_in_view():
    x, y = np.arange(150_000.0), np.random.default_rng(0).normal(size=150_000)
    y[7::9973] = -20
    plot = Plot("many", "", "")
    plot.add("points", "scatter")
    plot.put_many("points", x, y)
    plot.show_range("x", x)
    plot.flush()
    sent = plotted(plot.widget, "many.points")
    assert len(sent) < MOST_POINTS and np.count_nonzero(sent == -20) == np.count_nonzero(y == -20)
    happen(plot.widget, "many", "rangesupdate", x0=1000, x1=9000, y0=-1, y1=1)
    assert set(range(1000, 9001)) <= set(plotted(plot.widget, "many.points", "x"))
