"""What `LivePlot` assumes of jupyter_bokeh and ipywidgets. A failure here means that one of them changed."""

import json

import ipywidgets as ipw
import numpy as np
from bokeh.plotting import figure
from jupyter_bokeh import BokehModel

from tglc_nb.widgets.plots.live import LivePlot


def messages_of_a_change(carrier_of):
    """Each message's keys, the keys of its payload, and its buffers."""
    plot, sent = figure(), []
    source = plot.scatter([0.0], [0.0]).data_source
    carrier = carrier_of(plot)
    carrier.send = lambda content, buffers=(): sent.append((content, buffers))
    source.data = {"x": np.arange(3.0), "y": np.ones(3)}
    getattr(carrier, "flush", lambda: None)()
    carrier.close()
    return [
        (content["msg"], sorted(content), sorted(json.loads(content.get("payload", "{}"))), list(buffers))
        for content, buffers in sent
    ]


def test_a_change_is_sent_once_and_in_jupyter_bokehs_own_form():
    theirs = messages_of_a_change(BokehModel)
    assert theirs
    assert messages_of_a_change(LivePlot) == theirs, "jupyter_bokeh's messages changed: adapt LivePlot.flush"


def test_the_browser_still_counts_views():
    assert "_view_count" in ipw.Widget.class_trait_names(sync=True), (
        "ipywidgets no longer reports new views by _view_count: adapt LivePlot.set_state"
    )
