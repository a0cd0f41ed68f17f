"""Independent pieces of work, shared between the cores. NumPy and SciPy release Python's lock for them."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from itertools import chain
from typing import Any, TypeVar

from ..threads import polite_blas, usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")
Other = TypeVar("Other")

MOST_THREADS = 4  # each holds a block of frames, and more would only wait for memory
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_HELPERS: ContextVar[ThreadPoolExecutor | None] = ContextVar("helpers", default=None)


def thread_count() -> int:
    """Whoever limits BLAS's threads means to limit these too."""
    asked = [int(value) for name in THREAD_LIMITS if (value := os.environ.get(name, "")).isdecimal()]
    return max(min(usable_cores(), MOST_THREADS, *asked), 1)


def each(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`work` on each item, in order. The pieces are the same on any machine, and so are the results.

    The caller works too, and helpers join in when they are free. So a piece may share out pieces of its own.
    """
    waiting = deque(enumerate(items))
    results: list[Any] = [None] * len(waiting)

    def take_pieces(*mine: tuple[int, Item]) -> None:
        try:
            for place, item in chain(mine, _taken(waiting)):
                results[place] = work(item)
        finally:
            waiting.clear()  # after an error or Ctrl-C, nobody starts another

    if len(waiting) < 2 or (threads := thread_count()) < 2:
        take_pieces()
        return results
    with _helpers(threads - 1) as pool:
        first = waiting.popleft()
        asked = [pool.submit(copy_context().run, take_pieces) for _ in range(min(threads - 1, len(waiting)))]
        take_pieces(first)
        for helper in asked:
            if not helper.cancel():
                helper.result()
    return results


def together(longer: Callable[[], Result], shorter: Callable[[], Other]) -> tuple[Result, Other]:
    """Two unlike jobs at once. Whoever did the shorter then helps with the pieces of the longer."""
    jobs: list[Callable[[], Any]] = [longer, shorter]
    first, second = each(lambda job: job(), jobs)
    return first, second


def _taken(waiting: deque[Item]) -> Iterator[Item]:
    with suppress(IndexError):
        while True:
            yield waiting.popleft()


@contextmanager
def _helpers(count: int) -> Iterator[ThreadPoolExecutor]:
    """Those of the work that this is part of, or new ones."""
    if pool := _HELPERS.get():
        yield pool
        return
    with polite_blas(most=1), ThreadPoolExecutor(count) as pool:
        token = _HELPERS.set(pool)
        try:
            yield pool
        finally:
            _HELPERS.reset(token)
