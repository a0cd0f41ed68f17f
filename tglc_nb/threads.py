"""How many cores there are to use, and keeping BLAS's threads from fighting over them."""

import math
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path

from threadpoolctl import ThreadpoolController

_CGROUP = Path("/sys/fs/cgroup")
# The quota and its period, in versions 2 and 1 of Linux's control groups.
CPU_QUOTAS = [[_CGROUP / "cpu.max"], [_CGROUP / "cpu/cpu.cfs_quota_us", _CGROUP / "cpu/cpu.cfs_period_us"]]
_ONE_CORE = ContextVar("one_core", default=False)


def usable_cores() -> int:
    """The cores that this process may keep busy.

    A container sees all of the host's, but has a quota; Binder and JupyterHub also state it in CPU_LIMIT.
    """
    if _ONE_CORE.get():
        return 1
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    with suppress(ValueError, OverflowError):
        limits.append(math.ceil(float(os.environ.get("CPU_LIMIT", ""))))
    for paths in CPU_QUOTAS:
        with suppress(OSError, ValueError):  # absent, or "max"
            quota, period = (int(word) for path in paths for word in path.read_text().split())
            limits.append(math.ceil(quota / period))
    return min(limit for limit in limits if limit > 0)  # a quota of -1 is none


@contextmanager
def one_core() -> Iterator[None]:
    """For a task that runs beside others, one to a core: `usable_cores` is 1 within it."""
    token = _ONE_CORE.set(True)
    try:
        yield
    finally:
        _ONE_CORE.reset(token)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def polite_blas(most: int | None = None) -> Iterator[None]:
    """Within the quota or `most` threads, and with SciPy's own copy of BLAS on one thread.

    That copy's idle threads spin while NumPy's work, which makes a fit take up to twice as long.
    """
    with ExitStack() as limits:
        for library in _libraries().info():
            bundled = {"scipy", "scipy.libs"} & set(Path(library["filepath"]).parts)
            threads = 1 if bundled else most or usable_cores()
            if threads < library["num_threads"]:
                limits.enter_context(_libraries().select(filepath=library["filepath"]).limit(limits=threads))
        yield
