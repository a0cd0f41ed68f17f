"""Independent pieces of work, shared between the cores. NumPy and SciPy release Python's lock for them."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from functools import partial
from typing import Any, TypeVar

from ..threads import one_core, polite_blas, usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")
Other = TypeVar("Other")

MOST_THREADS = 4  # each holds a block of frames, and more would only wait for memory


def thread_count() -> int:
    return min(usable_cores(), MOST_THREADS)


def each(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`work` on each item, in order. The pieces are the same on any machine, and so are the results."""
    items = list(items)
    if len(items) < 2 or thread_count() < 2:
        return [work(item) for item in items]
    return _in_threads(partial(_on_one_core, work), items)


def together(first: Callable[[], Result], second: Callable[[], Other]) -> tuple[Result, Other]:
    """Two unlike jobs at once. Each may still share out its own pieces, so no core waits for the longer."""
    if thread_count() < 2:
        return first(), second()
    one, other = _in_threads(lambda job: job(), [first, second])
    return one, other


def ahead(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`work` on each item, in order, with the next few under way while the caller uses one result."""
    items = list(items)
    if len(items) < 2 or thread_count() < 2:
        yield from map(work, items)
        return
    with polite_blas(most=1), ThreadPoolExecutor(thread_count()) as pool:
        begun: deque[Future[Result]] = deque()
        for item in items:
            if len(begun) == thread_count():
                wait([begun[0]])
            begun.append(pool.submit(copy_context().run, _on_one_core, work, item))
            if len(begun) > thread_count():
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()


def _on_one_core(work: Callable[[Item], Result], item: Item) -> Result:
    with one_core():
        return work(item)


def _in_threads(work: Callable[[Any], Any], items: list[Any]) -> list[Any]:
    contexts = [copy_context() for _ in items]
    with polite_blas(most=1), ThreadPoolExecutor(min(thread_count(), len(items))) as pool:
        return list(pool.map(lambda context, item: context.run(work, item), contexts, items))
