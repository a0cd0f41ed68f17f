import threading

import numpy as np
import pytest

from tests.pixels import cutout_of, field, quietly
from tglc_nb.model import parallel


@pytest.fixture
def cores(monkeypatch):
    for name in parallel.THREAD_LIMITS:
        monkeypatch.delenv(name, raising=False)
    return lambda count: monkeypatch.setattr(parallel, "usable_cores", lambda: count)


@pytest.mark.parametrize(("limit", "threads"), [("1", 1), ("2", 2), ("64", 3), ("", 3), ("2,1", 3)])
def test_a_limit_on_blas_is_kept(cores, monkeypatch, limit, threads):
    cores(3)
    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    assert parallel.thread_count() == threads


def test_pieces_run_at_once_and_come_back_in_order(cores):
    cores(2)
    meeting = threading.Barrier(2, timeout=30)

    def work(item):
        meeting.wait()
        return item**2

    assert parallel.each(work, range(6)) == [0, 1, 4, 9, 16, 25]


def test_pieces_of_pieces_need_no_more_threads(cores):
    cores(3)
    found = parallel.each(
        lambda i: parallel.each(lambda j: (i * j, threading.get_ident()), range(9)), range(9)
    )
    assert [[product for product, _ in row] for row in found] == np.outer(range(9), range(9)).tolist()
    assert len({thread for row in found for _, thread in row}) <= 3


@pytest.mark.parametrize("error", [IndexError, KeyboardInterrupt])
@pytest.mark.parametrize("failing", [0, 1], ids=["the caller's", "a helper's"])
def test_a_pieces_error_reaches_the_caller(cores, error, failing):
    cores(2)
    meeting = threading.Barrier(2, timeout=30)

    def work(item):
        meeting.wait()
        if item == failing:
            raise error

    with pytest.raises(error):
        parallel.each(work, range(2))


@pytest.mark.slow
def test_light_curves_do_not_depend_on_the_cores(cores):
    found = []
    for count in (1, 3):
        cores(count)
        curves = quietly(cutout_of(field(frames=300, effects="all")).extract_all, 18.5)
        found.append([(lc.flux.value, lc.flux_err.value, lc.good) for lc in curves])
    np.testing.assert_array_equal(*found)
