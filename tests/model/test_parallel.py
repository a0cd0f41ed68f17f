import threading

import numpy as np
import pytest

from tests.pixels import cutout_of, field, quietly
from tglc_nb.model import parallel


@pytest.fixture
def cores(monkeypatch):
    return lambda count: monkeypatch.setattr(parallel, "usable_cores", lambda: count)


@pytest.mark.parametrize("share", [parallel.each, parallel.ahead])
def test_pieces_run_at_once_and_come_back_in_order(cores, share):
    cores(2)
    meeting = threading.Barrier(2, timeout=30)

    def work(item):
        meeting.wait()
        return item**2

    assert list(share(work, range(6))) == [0, 1, 4, 9, 16, 25]


@pytest.mark.parametrize("share", [parallel.each, parallel.ahead])
def test_a_pieces_error_reaches_the_caller(cores, share):
    cores(2)
    with pytest.raises(ZeroDivisionError):
        list(share(lambda item: 1 / item, [2, 1, 0, 3]))


def test_little_is_done_ahead_of_a_caller_that_stops(cores):
    cores(2)
    begun = []
    results = parallel.ahead(begun.append, range(50))
    next(results)
    results.close()
    assert len(begun) == 3


@pytest.mark.slow
def test_light_curves_do_not_depend_on_the_cores(cores):
    found = []
    for count in (1, 3):
        cores(count)
        curves = quietly(cutout_of(field(frames=300, effects="all")).extract_all, 18.5)
        found.append([(lc.flux.value, lc.flux_err.value, lc.good) for lc in curves])
    np.testing.assert_array_equal(*found)
