"""Running tasks: on a Dask scheduler, on a local cluster, or in this process."""

import multiprocessing
import os
import queue
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from ..errors import InputError, MissingExtraError, ServiceError, warn
from ..threads import one_core, usable_cores

WORKER_BYTES = 2 * 10**9  # of memory to allow for each local worker
CONNECTION_POLL = 0.5
LEAST_BACKLOG, BACKLOG_A_THREAD = 64, 3  # tasks; enough to keep workers busy while Gaia answers
LOOPBACK = "127.0.0.1"
LOCAL_SETTINGS = {
    "distributed.scheduler.worker-saturation": 1.0,  # no tile waits at a busy worker while another is idle
    # Dask's setting returns every freed array to the system, and the fit then spends its time on page faults.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}

Callback = Callable[[Any], None]


class _OneThread:
    """Keeps BLAS to one thread while any task runs in this process: Dask has a task for each core."""

    def __init__(self) -> None:
        self._lock, self._tasks, self._limits = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        import scipy.linalg  # noqa: F401  (only a library that is loaded can be limited)

        with self._lock:
            if not self._tasks:
                self._limits.enter_context(threadpool_limits(1))
            self._tasks += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._tasks -= 1
            if not self._tasks:
                self._limits.close()


_one_thread = _OneThread()


def _attempt(work: Callable[[], Any]) -> Any:
    try:
        with _one_thread, one_core():
            return work()
    except Exception as error:
        return error.with_traceback(None)  # which would keep a tile's arrays alive


class Pool:
    """Runs each task at once, in this process. A callback gets the task's result, or its exception."""

    def submit(self, then: Callback, function: Callable[..., Any], *arguments: Any) -> None:
        then(_attempt(partial(function, *arguments)))

    def wait(self, until: Callable[[], bool]) -> None:
        """Call the callbacks of finished tasks, until the condition holds."""

    def wait_for_room(self, least: int = LEAST_BACKLOG) -> None:
        """Keep the tasks that wait, and their files, to `least` or a few for each worker."""

    def wait_for_all(self) -> None:
        """Until every task has ended."""

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        """The results in order. The first exception is raised."""
        results: dict[int, Any] = {}
        items = list(items)
        for place, item in enumerate(items):
            self.submit(partial(results.__setitem__, place), function, item)
        self.wait(lambda: len(results) == len(items))
        for result in results.values():
            if isinstance(result, BaseException):
                raise result
        return [results[place] for place in range(len(items))]


@dataclass
class _Task:
    name: str
    work: Callable[[], Any]
    then: Callback
    lives: int = 2  # Dask also blames a task that only waited at a worker that died


class DaskPool(Pool):
    def __init__(self, client: Any) -> None:
        self._client = client
        self._running: dict[Any, _Task] = {}
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def submit(self, then: Callback, function: Callable[..., Any], *arguments: Any) -> None:
        self._start(_Task(function.__name__.strip("_"), partial(function, *arguments), then))
        while not self._finished.empty():
            self._collect(self._finished.get())

    def _start(self, task: _Task) -> None:
        self._require_connection()
        future = self._client.submit(_attempt, task.work, key=f"tglc_nb.{task.name}-{uuid.uuid4().hex}")
        self._running[future] = task
        future.add_done_callback(self._finished.put)

    def wait(self, until: Callable[[], bool]) -> None:
        while not until():
            try:
                self._collect(self._finished.get(timeout=CONNECTION_POLL))
            except queue.Empty:
                self._require_connection()

    def wait_for_room(self, least: int = LEAST_BACKLOG) -> None:
        self.wait(
            lambda: (
                len(self._running) < least
                or len(self._running) < BACKLOG_A_THREAD * sum(self._client.nthreads().values())
            )
        )

    def wait_for_all(self) -> None:
        self.wait(lambda: not self._running)

    def _collect(self, future: Any) -> None:
        from distributed import KilledWorker

        task = self._running.pop(future)
        try:
            result = future.result()
        except KilledWorker:
            task.lives -= 1
            if task.lives:
                return self._start(task)
            result = RuntimeError("every worker that ran it died, most likely for lack of memory")
        except Exception as error:
            self._require_connection()
            result = error
        future.release()
        return task.then(result)

    def _require_connection(self) -> None:
        if self._client.status != "running":
            raise ServiceError(
                "The connection to the Dask scheduler was lost. What is done is kept: run again to resume."
            )

    def cancel(self) -> None:
        if self._running and self._client.status == "running":
            self._client.cancel(list(self._running))


@contextmanager
def open_pool(scheduler: Any, workers: int | None) -> Iterator[Pool]:
    """`scheduler` is an address, a cluster or a client; without one, `workers` processes are started."""
    if workers == 0:
        yield Pool()
        return
    try:
        import distributed
    except ImportError:
        raise MissingExtraError.needed_for("Running on Dask", "survey") from None
    with ExitStack() as stack:
        client = scheduler
        if scheduler is None:
            client = _connect(stack.enter_context(_local_cluster(workers)), stack)
        elif not isinstance(scheduler, distributed.Client):
            client = _connect(scheduler, stack)
        if not client.nthreads():
            warn("The scheduler has no workers yet. Waiting for some.")
        pool = DaskPool(client)
        stack.callback(pool.cancel)
        yield pool


def _connect(scheduler: Any, stack: ExitStack) -> Any:
    from distributed import Client

    try:
        return stack.enter_context(Client(scheduler, set_as_default=False))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"scheduler takes an address such as tcp://host:8786, a Dask cluster or a client ({error})."
        ) from error
    except OSError as error:
        raise ServiceError(
            f"No Dask scheduler answers at {scheduler}. Check the address, or leave it out to run here."
        ) from error


def refuse_in_starting_worker() -> None:
    """A new worker process first imports the user's script, which must not start the survey again."""
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        raise SystemExit(
            'In a script, call run_survey under `if __name__ == "__main__":`, since each worker imports it.'
        )


@contextmanager
def _local_cluster(workers: int | None) -> Iterator[Any]:
    import dask
    from distributed import LocalCluster
    from distributed.system import MEMORY_LIMIT

    spawn_variables = dask.config.get("distributed.nanny.pre-spawn-environ", {})
    before = {
        name: os.environ.get(name) for name in [*spawn_variables, "PYTHONHASHSEED", "__DASK_PARENT_PID"]
    }
    with ExitStack() as stack:
        stack.callback(_restore_environment, before)  # Dask sets its workers' variables in this process
        stack.enter_context(dask.config.set(LOCAL_SETTINGS))
        try:
            cluster = LocalCluster(
                n_workers=workers or max(min(usable_cores(), MEMORY_LIMIT // WORKER_BYTES), 1),
                threads_per_worker=1,
                host=LOOPBACK,
                memory_limit=None,  # a worker holds no results that Dask could spill, so it would only pause
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0"},
                silence_logs="ERROR",
            )
        except RuntimeError as error:
            raise InputError(
                "The worker processes did not start. In a script, call run_survey under "
                '`if __name__ == "__main__":`. With workers=0 it runs in this process.'
            ) from error
        yield stack.enter_context(cluster)


def _restore_environment(values: dict[str, str | None]) -> None:
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
