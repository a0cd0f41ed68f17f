"""Getting BokehJS and the styles into the page, before the first plot; and taking widgets off it."""

import json
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import comm
import ipywidgets as ipw
from bokeh.resources import Resources

VIEW = "application/vnd.jupyter.widget-view+json"


def hosted(content: ipw.Widget) -> list[ipw.Widget]:
    """Children for a box, which load BokehJS and then show `content`.

    jupyter_bokeh fails unless BokehJS is there when a view is made. A box makes all its children's views
    at once, but an Output makes its own later, after the loader's script has run.
    """
    view = {"model_id": content.model_id, "version_major": 2, "version_minor": 0}
    return [_loader(), _output({VIEW: view}).add_class("tglc-host")]


def close_quietly(widget: ipw.Widget) -> None:
    """The browser's plots and tabs talk on while they are removed, and each message to a closed channel
    logs "No such comm". So a channel that does nothing takes its place."""
    channel = widget.comm
    widget.close()
    if channel is not None:
        deaf = comm.DummyComm(comm_id=channel.comm_id, target_name="tglc_nb.closed", primary=False)
        comm.get_comm_manager().register_comm(deaf)


def _output(data: dict[str, Any], **layout: str) -> ipw.Output:
    return ipw.Output(outputs=({"output_type": "display_data", "data": data, "metadata": {}},), layout=layout)


def _loader() -> ipw.Output:
    if _shared_loader().comm is None:  # after Widget.close_all()
        _shared_loader.cache_clear()
    return _shared_loader()


@cache
def _shared_loader() -> ipw.Output:
    """The script is one widget's state: it crosses once for each page, and is in no cell's output."""
    (library,) = Resources(mode="absolute", components=["bokeh"]).js_files
    style = files(__package__).joinpath("page.css").read_text("utf-8")
    script = f"""
if (!window.Bokeh?.require) {{
  (function () {{ {Path(library).read_text("utf-8")}
  }}).call(window);
  window.Bokeh.set_log_level("warn");
}}
if (!document.getElementById("tglc-style")) {{
  const style = Object.assign(document.createElement("style"), {{id: "tglc-style"}});
  style.textContent = {json.dumps(style)};
  document.head.append(style);
}}"""
    return _output({"application/javascript": script}, display="none")
