"""A bokeh plot as an ipywidget. All that relies on the insides of jupyter_bokeh and ipywidgets is here.

That is two things, each with a test: the form of the messages that carry a change to the browser, and the
trait ``_view_count``, by which the browser reports a new view.
"""

import json
from typing import Any, cast

from bokeh.document.events import DocumentChangedEvent
from bokeh.models import LayoutDOM
from bokeh.protocol import Protocol
from jupyter_bokeh import BokehModel


class LivePlot(BokehModel):
    """A `BokehModel` that sends its changes together, and again to each new view.

    A new view, also after a reload, starts from the plot as it was when this was made.
    """

    def __init__(self, model: LayoutDOM, **options: Any) -> None:
        self._latest: dict[tuple[str, str], Any] = {}
        self._unsent: dict[tuple[str, str], Any] = {}
        # With a count to start from, the browser reports each view that it shows or removes.
        super().__init__(model, _view_count=0, **options)
        self.document = cast(Any, model.document)
        self.document.remove_on_change(self)  # which would send each change alone
        self.document.on_change(self._note)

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
            self.document.on_change_dispatch_to(self)  # for it to remove
            super().close()

    def _note(self, event: DocumentChangedEvent) -> None:
        model, attribute = getattr(event, "model", None), getattr(event, "attr", None)
        if model is None or attribute is None:
            return
        if event.setter is not self:
            self._latest[model.id, attribute] = self._unsent[model.id, attribute] = event
        elif attribute in ("start", "end"):  # a zoom in the browser
            self._latest[model.id, attribute] = event
