"""Getting bokeh plots into the page, and keeping every view of them right."""

import json
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import ipywidgets as ipw
from bokeh.document.events import DocumentPatchedEvent
from bokeh.models import LayoutDOM
from bokeh.protocol import Protocol
from bokeh.resources import Resources
from jupyter_bokeh import BokehModel

VIEW = "application/vnd.jupyter.widget-view+json"


class LivePlot(BokehModel):
    """A `BokehModel` that sends its changes together, and again to each new view.

    A new view, also after a reload, starts from the plot as it was when this was made.
    """

    def __init__(self, model: LayoutDOM, **options: Any) -> None:
        self._latest: dict[tuple[str, str], DocumentPatchedEvent] = {}
        self._unsent: dict[tuple[str, str], DocumentPatchedEvent] = {}
        # With a count to start from, the browser reports each view that it shows or removes.
        super().__init__(model, _view_count=0, **options)

    def flush(self) -> None:
        """Send the changes since the last call."""
        events, self._unsent = list(self._unsent.values()), {}
        if not events or self.comm is None:
            return
        message = Protocol().create("PATCH-DOC", events)
        for part in (message.header_json, message.metadata_json, message.content_json):
            self.send({"msg": "patch", "payload": part})
        for buffer in message.buffers:
            self.send({"msg": "patch", "payload": json.dumps(buffer.ref)})
            self.send({"msg": "patch"}, [buffer.to_bytes()])

    def set_state(self, sync_data: dict[str, Any]) -> None:
        super().set_state(sync_data)
        if sync_data.get("_view_count"):
            self._unsent = dict(self._latest)
            self.flush()

    def close(self) -> None:
        if getattr(self, "comm", None) is not None:  # BokehModel cannot be closed twice
            super().close()

    def _document_patched(self, event: Any) -> None:
        if not hasattr(event, "attr"):
            return
        key = event.model.id, event.attr
        if event.setter is not self:
            self._latest[key] = self._unsent[key] = event
        elif event.attr in ("start", "end"):  # a zoom in the browser
            self._latest[key] = event


def hosted(content: ipw.Widget) -> list[ipw.Widget]:
    """Children for a box, which load BokehJS and then show `content`.

    jupyter_bokeh fails unless BokehJS is there when a view is made. A box makes all its children's views
    at once, but an Output makes its own later, after the loader's script has run.
    """
    view = {"model_id": content.model_id, "version_major": 2, "version_minor": 0}
    return [_loader(), _output({VIEW: view}).add_class("tglc-host")]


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
