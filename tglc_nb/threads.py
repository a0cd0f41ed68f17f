"""Keeping BLAS's threads from fighting over the cores."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

from threadpoolctl import ThreadpoolController

CPU_QUOTA = Path("/sys/fs/cgroup/cpu.max")


def allowed_cores() -> float:
    """A container on a hub or on Binder sees all of the host's cores, but may use only its quota."""
    try:
        quota, period = CPU_QUOTA.read_text().split()
        return math.ceil(int(quota) / int(period))
    except (OSError, ValueError):
        return math.inf


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def polite_blas() -> Iterator[None]:
    """Within the quota, and with SciPy's own copy of BLAS on one thread.

    That copy's idle threads spin while NumPy's work, which makes a fit take up to twice as long.
    """
    with ExitStack() as limits:
        for library in _libraries().info():
            bundled = {"scipy", "scipy.libs"} & set(Path(library["filepath"]).parts)
            threads = 1 if bundled else allowed_cores()
            if threads < library["num_threads"]:
                limits.enter_context(_libraries().select(filepath=library["filepath"]).limit(limits=threads))
        yield
