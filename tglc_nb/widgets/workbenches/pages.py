"""Tabs whose widgets are made when they are first opened."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import ipywidgets as ipw

from ...progress import reported_to
from ..parts.controls import CANCEL, busy, element
from ..tabs.curve_widget import in_words


class Page(ipw.VBox):
    """The place of a tab's widget, which shows the progress of making it, or why that failed."""

    def __init__(self) -> None:
        self._status, self._cancel = ipw.HTML(busy("Working")), ipw.HTML(CANCEL)
        super().__init__([self._status, self._cancel], layout={"min_height": "300px"})
        self.widget: Any = None

    def fill(self, make: Callable[[], ipw.Widget]) -> Any:
        if self.widget is None:
            self._report("Working")
            try:
                with reported_to(self._report):
                    self.widget = make()
            except (Exception, KeyboardInterrupt) as error:
                self.say(element("error", f"{in_words(error)} Open the tab again for another try."))
                raise
            self.children = [self.widget]
        return self.widget

    def say(self, html: str) -> None:
        """Close the widget, and show this in its place."""
        self._status.value, self._cancel.value, self.children = html, "", [self._status, self._cancel]
        if self.widget is not None:
            self.widget.close()
            self.widget = None

    def _report(self, doing: str, share: float | None = None) -> None:
        self._status.value, self._cancel.value = busy(doing, share, at_once=True), CANCEL


def tabs_of(pages: dict[str, ipw.Widget], chosen: Callable[[], object]) -> ipw.Tab:
    """`chosen` is called when another tab comes to the front."""

    def changed(_: object) -> None:
        # The page has put it in words, and a callback's traceback would go unseen to Jupyter's log.
        with suppress(Exception, KeyboardInterrupt):
            chosen()

    tabs = ipw.Tab(list(pages.values()), titles=[name.title() for name in pages])
    tabs.observe(changed, "selected_index")
    return tabs
