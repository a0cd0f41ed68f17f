"""One progress bar for notebooks, terminals, logs and widgets."""

import io
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias

from tqdm import tqdm

QUIET_SECONDS = 2.0  # work that ends sooner shows no bar
LOG_SECONDS = 15.0  # between lines in a log, where a bar cannot be redrawn
WIDGET_SECONDS = 0.3  # between reports to a widget

Listener: TypeAlias = Callable[[str, float | None], object]
"""Called with what is being done, and the share that is done if that is known."""
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def reported_to(listener: Listener) -> Iterator[None]:
    """Send all progress on this thread to `listener`, and none to the screen."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


class _Reports(tqdm):
    def __init__(self, listener: Listener, **settings: Any) -> None:
        self._listener = listener
        super().__init__(file=io.StringIO(), delay=WIDGET_SECONDS, mininterval=WIDGET_SECONDS, **settings)

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        if msg is None:
            rate = self.unit == "B" and self.total and self.format_dict["rate"]
            left = f", {self.format_interval(round((self.total - self.n) / rate))} left" if rate else ""
            self._listener(self.desc + left, min(self.n / self.total, 1) if self.total else None)
        return False


class _LogLines(tqdm):
    """Whole lines with no control characters."""

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        if msg is None:
            self.fp.write(f"{self}\n")
            self.fp.flush()
        return False


def _in_notebook() -> bool:
    """Whether a Jupyter kernel runs this code. A script may import one, and never start it."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def announce(message: str) -> None:
    """Say what is about to be done, where the bars appear."""
    stream = sys.stdout if _in_notebook() else sys.stderr
    if message and (listener := _listener.get()):
        listener(message, None)
    elif message and stream is not None:
        tqdm.write(message, file=stream)


def progress_bar(description: str, total: float | None, *, show: bool = True, **options: Any) -> tqdm:
    """A tqdm bar that appears only if the work is slow. Use it as a context manager.

    In a notebook it is plain text, which needs no extension in the browser.
    """
    settings = {"desc": description, "total": total, "disable": not show, "leave": False, **options}
    if listener := _listener.get():
        return _Reports(listener, **settings | {"disable": False})
    if _in_notebook():
        return tqdm(file=sys.stdout, delay=QUIET_SECONDS, mininterval=0.3, **settings)
    if sys.stderr is not None and sys.stderr.isatty():
        return tqdm(delay=QUIET_SECONDS, **settings)
    share = "{percentage:.0f}% after {elapsed}, {remaining} left"
    settings["bar_format"] = "{desc}: " + (share if total else "{n_fmt}")
    return _LogLines(delay=LOG_SECONDS, mininterval=LOG_SECONDS, maxinterval=LOG_SECONDS, **settings)
