"""Work on another thread, which the caller can watch, give up on, or interrupt."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

from ..progress import progress_bar

Result = TypeVar("Result")
POLL_SECONDS = 0.1
CLEAN_UP_SECONDS = 2.0


class Cancelled(Exception):
    """Nobody waits for this work any longer."""


class Task(Generic[Result]):
    """Starts `work` at once, on a daemon thread: a silent server must not keep Python from exiting."""

    def __init__(self, work: Callable[[], Result]) -> None:
        self._error: BaseException | None = None
        self._done = threading.Event()
        threading.Thread(target=self._run, args=(work,), name="tglc_nb", daemon=True).start()

    def _run(self, work: Callable[[], Result]) -> None:
        try:
            self._result = work()
        except BaseException as error:
            self._error = error
        self._done.set()

    def wait(self, seconds: float) -> bool:
        """Whether the work has ended."""
        return self._done.wait(seconds)

    def result(self) -> Result:
        if self._error is not None:
            raise self._error
        return self._result


class Transfer:
    """What a download and the thread that waits for it tell each other."""

    def __init__(self, expected: int | None = None) -> None:
        self.expected = expected  # bytes
        self.received = 0
        self.cancelled = threading.Event()

    def pause(self, seconds: float = 0.0) -> None:
        """Sleep, unless the download is or gets cancelled."""
        if self.cancelled.wait(seconds):
            raise Cancelled


class Download(Generic[Result]):
    """A download under way. Its bar shows only while someone waits, so it never crosses a fit's bar."""

    def __init__(self, label: str, expected: int | None, work: Callable[[Transfer], Result]) -> None:
        self._label, self._transfer = label, Transfer(expected)
        self._task = Task(lambda: work(self._transfer))

    def result(self) -> Result:
        try:
            with progress_bar(self._label, self._transfer.expected, unit="B", unit_scale=True) as bar:
                while not self._task.wait(POLL_SECONDS):
                    bar.total = max(self._transfer.expected or 0, self._transfer.received) or None
                    bar.update(self._transfer.received - bar.n)
        finally:
            self.cancel()
        return self._task.result()

    def cancel(self) -> None:
        """Stop, and give the thread a moment to remove its partial files."""
        self._transfer.cancelled.set()
        self._task.wait(CLEAN_UP_SECONDS)
