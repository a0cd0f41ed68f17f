import pytest
from threadpoolctl import threadpool_limits

from tglc_nb import threads


def counts():
    return [library["num_threads"] for library in threads._libraries().info()]


@pytest.mark.parametrize(("quota", "most"), [("100000 100000", 1), ("150000 100000", 2), ("max 100000", 2)])
def test_blas_keeps_within_a_containers_quota_and_is_restored(quota, most, tmp_path, monkeypatch):
    monkeypatch.setattr(threads, "CPU_QUOTA", tmp_path / "cpu.max")
    threads.CPU_QUOTA.write_text(quota)
    with threadpool_limits(2):
        before = counts()
        with threads.polite_blas():
            assert max(counts()) == min(most, max(before))
        assert counts() == before
