import os

import pytest
from threadpoolctl import threadpool_limits

from tglc_nb import threads


def counts():
    return [library["num_threads"] for library in threads._libraries().info()]


@pytest.fixture
def limit(tmp_path, monkeypatch):
    """Sets the limits of a process that is pinned to 8 cores."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(threads, "CPU_QUOTAS", [[tmp_path / "cpu.max"]])

    def set_limits(quota, variable=""):
        (tmp_path / "cpu.max").write_text(quota)
        monkeypatch.setenv("CPU_LIMIT", variable)

    return set_limits


@pytest.mark.parametrize(
    ("quota", "variable", "cores"),
    [
        ("max 100000", "", 8),
        ("-1 100000", "inf", 8),
        ("1600000 100000", "many", 8),
        ("150000 100000", "4", 2),
        ("400000 100000", "0.5", 1),
        ("", "2.0", 2),
    ],
)
def test_the_usable_cores_are_the_least_of_affinity_quota_and_a_hubs_limit(limit, quota, variable, cores):
    limit(quota, variable)
    assert threads.usable_cores() == cores


@pytest.mark.parametrize(("quota", "most"), [("100000 100000", 1), ("max 100000", 2)])
def test_blas_keeps_within_a_containers_quota_and_is_restored(limit, quota, most):
    limit(quota)
    with threadpool_limits(2):
        before = counts()
        with threads.polite_blas():
            assert max(counts()) == min(most, max(before))
        assert counts() == before
