"""Work on another thread, which the caller can watch, give up on, or interrupt."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, wait
from pathlib import Path
from typing import Any, TypeVar

from ..progress import progress_bar

Result = TypeVar("Result")
POLL_SECONDS = 0.1
CLEAN_UP_SECONDS = 2.0


def in_background(work: Callable[[], Result]) -> Future[Result]:
    """Start `work` on a daemon thread. An executor's would let a silent server keep Python from exiting."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name="tglc_nb", daemon=True).start()
    return future


def ends_within(future: Future[Any], seconds: float = POLL_SECONDS) -> bool:
    return bool(wait([future], seconds).done)


class Transfer:
    """What a download and the thread that waits for it tell each other."""

    def __init__(self, expected: int | None = None) -> None:
        self.expected = expected  # bytes
        self.received = 0
        self.status = ""  # what is being waited for, in words
        self.cancelled = threading.Event()

    def pause(self, seconds: float = 0.0) -> None:
        """Sleep, unless the download is or gets cancelled."""
        if self.cancelled.wait(seconds):
            raise CancelledError


class Download:
    """A download under way. Its bar shows only while someone waits, so it never crosses a fit's bar."""

    def __init__(self, label: str, expected: int | None, work: Callable[[Transfer], Path]) -> None:
        self._label, self._transfer = label, Transfer(expected)
        self._future = in_background(lambda: work(self._transfer))

    def result(self) -> Path:
        transfer = self._transfer
        # With `miniters` at zero the clock keeps running while no byte comes.
        try:
            with progress_bar(self._label, transfer.expected, unit="B", unit_scale=True, miniters=0) as bar:
                while not ends_within(self._future):
                    bar.set_description_str(", ".join(filter(None, [self._label, transfer.status])), False)
                    bar.total = max(transfer.expected or 0, transfer.received) or None
                    bar.update(transfer.received - bar.n)
        finally:
            self.cancel()
        return self._future.result()

    def cancel(self) -> None:
        """Stop, and give the thread a moment to remove its partial files."""
        self._transfer.cancelled.set()
        ends_within(self._future, CLEAN_UP_SECONDS)
