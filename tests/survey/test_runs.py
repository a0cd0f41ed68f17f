"""Clusters, kills, resuming, and failures."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import dask
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits

from tests.survey import samples
from tglc_nb import FieldMismatchError, InputError, MissingExtraError, ServiceError, TGLCWarning, cli
from tglc_nb.survey import open_survey, run_survey, star_table, tile
from tglc_nb.survey.cluster import open_pool
from tglc_nb.threads import usable_cores

pytestmark = pytest.mark.slow

LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
}

# The command, which waits for ever in the middle of its second tile.
HALTING_RUN = """
import pathlib, sys
from tglc_nb import cli
from tglc_nb.survey import star_table

def halting(*arguments, describe=star_table.describe):
    if any(pathlib.Path(sys.argv[4]).glob("tiles/*/x*.parquet")):
        print("halted", flush=True)
        sys.stdin.read()
    return describe(*arguments)

star_table.describe = halting
cli.main(sys.argv[1:])
"""


def until(condition):
    deadline = time.monotonic() + 300
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


def done_tiles(folder):
    return sorted(folder.glob("tiles/*/x*.parquet"))


def stamps(paths):
    return [(path.stat().st_ino, path.stat().st_mtime_ns) for path in paths]


def command(ffis, out, options):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    return ["survey", str(ffis), "--out", str(out), "--workers", "0", *flags]


def die_once_in_mid_tile(marker):
    """For each worker: the first to describe some stars, with a tile's file half written, is killed."""
    describe = star_table.describe

    def dying(*arguments):
        with suppress(FileExistsError):
            marker.touch(exist_ok=False)
            os.kill(os.getpid(), signal.SIGKILL)
        return describe(*arguments)

    star_table.describe = dying


def test_a_worker_killed_in_mid_tile_changes_nothing(ffis, options, finished, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ.copy())  # Dask sets its workers' variables here
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, silence_logs="CRITICAL", **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        pids = client.run(os.getpid)
        assert len(set(pids.values()) - {os.getpid()}) == 2
        client.run(die_once_in_mid_tile, tmp_path / "killed")
        survey = run_survey(ffis, tmp_path / "out", scheduler=cluster.scheduler_address, **options)
        assert len(set(pids) - set(client.nthreads())) == 1
    assert set(survey.tiles["status"]) == {"done"} and not list(tmp_path.rglob(".partial*"))
    samples.assert_same_survey(survey, open_survey(finished))


def test_the_local_cluster_is_single_threaded_and_outlives_a_deadly_task(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    before = dict(os.environ)

    def threads(_):
        return os.getpid(), {usable_cores(), *(library["num_threads"] for library in threadpool_info())}

    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), open_pool(None, 1) as pool:
        with pytest.raises(RuntimeError, match="every worker that ran it died"):
            pool.map(os._exit, [1])
        ((pid, counts),) = pool.map(threads, [0])
    assert pid != os.getpid() and counts == {1} and dict(os.environ) == before
    with threadpool_limits(2), open_pool(None, 0) as pool:
        assert pool.map(threads, [0])[0][1] == {1} and 2 in threads(0)[1]


def test_a_killed_run_resumes_and_keeps_others_out(ffis, options, finished, tmp_path):
    arguments = command(ffis, tmp_path, options)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", HALTING_RUN, *arguments], **pipes) as process:
        try:
            assert "halted\n" in process.stdout
            with pytest.raises(InputError, match="Another run is writing"):
                run_survey(ffis, tmp_path, workers=0, **options)
        finally:
            process.kill()
    kept = done_tiles(tmp_path)
    kept += [Path(str(path).replace("/tiles/", "/lightcurves/")) for path in kept]
    before = stamps(kept)
    with pytest.warns(TGLCWarning, match="of this survey's 4 tiles"):
        partial = open_survey(tmp_path)
    assert "waiting" in partial.tiles["status"] and len(partial[partial.stars[-1]]) > 100

    assert cli.main(arguments) == 0 and stamps(kept) == before
    samples.assert_same_survey(open_survey(tmp_path), open_survey(finished))
    assert [path.name for path in tmp_path.rglob(".*")] in ([], [".lock"])


def test_a_finished_run_is_left_alone_wherever_its_input_is_moved(ffis, options, copied, tmp_path):
    moved = tmp_path / "moved"
    moved.symlink_to(ffis)
    files = sorted(copied.rglob("*.parquet"))
    before = stamps(files)
    run_survey(moved, copied, workers=0, **options | {"catalog": samples.catalog()[::-1]})
    assert stamps(files) == before


def test_other_settings_and_inputs_are_refused(ffis, options, copied, finished):
    files = sorted(path for path in copied.rglob("[!.]*") if path.is_file())
    before = stamps(files)
    for change, words in (
        ({"method": "paper"}, "method='joint', not 'paper'"),
        ({"max_mag": 15}, "max_mag"),
        ({"overlap": 4}, "overlap"),
        ({"catalog": samples.catalog()[1:]}, "another catalogue"),
        ({"straps": open_survey(finished).straps}, "other straps"),
        ({"source": sorted(ffis.iterdir())[:30]}, "160 frames of s0007-2-3, not 30"),
    ):
        with pytest.raises(InputError, match=words):
            run_survey(**{"source": ffis, "out": copied, "workers": 0} | options | change)
    assert stamps(files) == before


def test_a_damaged_tile_is_redone_and_a_failed_one_reported_and_retried(
    ffis, options, copied, finished, monkeypatch, capsys
):
    curves = copied / "lightcurves" / "s0007-2-3" / "x01-y00.parquet"
    curves.write_bytes(curves.read_bytes()[:-100])
    others = [path for path in done_tiles(copied) if path.name != curves.name]
    before = stamps(others)
    with monkeypatch.context() as patch:
        patch.setattr(tile.TGLCCutout, "fit", lambda *_, **__: 1 / 0)
        assert cli.main(command(ffis, copied, options)) == cli.PARTIAL
    assert "CCD 3, tile (1, 0): ZeroDivisionError" in capsys.readouterr().err
    with pytest.warns(TGLCWarning, match="1 of this survey's 4 tiles"):
        survey = open_survey(copied)
    assert survey.tiles["status"].tolist() == ["done", "failed", "done", "done"]
    assert len(survey) == len(open_survey(finished)) - open_survey(finished).tiles["stars"][1]

    samples.assert_same_survey(run_survey(ffis, copied, workers=0, **options), open_survey(finished))
    assert stamps(others) == before


def test_a_wrong_catalogue_is_an_error_and_does_not_spoil_the_folder(ffis, tmp_path):
    few = sorted(ffis.iterdir())[:12]
    with pytest.raises(FieldMismatchError, match="no star within"):
        run_survey(few, tmp_path, catalog=samples.field().catalog, workers=0)
    survey = run_survey(few, tmp_path, catalog=samples.catalog(), workers=0, method="paper", max_mag=5)
    assert survey.tiles["status"].tolist() == ["done"] and len(survey) == len(survey.stars) == 0


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"method": "best"}, "method"),
        ({"max_mag": float("nan")}, "max_mag"),
        ({"tile_size": 5}, "tile_size"),
        ({"overlap": 150}, "overlap"),
        ({"workers": -1}, "workers"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
        ({"quality_bitmask": "soft"}, "quality_bitmask"),
        ({"source": "nowhere"}, "There is no"),
        ({"source": "ftp://127.0.0.1/cube.fits"}, "https"),
        ({"source": 7}, "not a int"),
    ],
)
def test_bad_options_leave_no_folder(ffis, tmp_path, change, words):
    with pytest.raises(InputError, match=words):
        run_survey(**{"source": ffis, "out": tmp_path / "out"} | change)
    assert not (tmp_path / "out").exists()


def test_a_folder_with_other_peoples_files_is_not_overwritten(ffis, tmp_path):
    (tmp_path / "stars.parquet").write_text("mine")
    with pytest.raises(InputError, match="would overwrite"):
        run_survey(ffis, tmp_path, workers=0)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_scheduler_that_goes_away(ffis, options, tmp_path):
    with dask.config.set({"distributed.comm.timeouts.connect": "1s"}), ThreadPoolExecutor(1) as thread:
        with LocalCluster(n_workers=0, silence_logs="CRITICAL", **LOOPBACK) as cluster:
            address = cluster.scheduler_address
            run = thread.submit(run_survey, ffis, tmp_path, scheduler=address, **options)
            until(lambda: cluster.scheduler.tasks or run.done())
        with pytest.raises(ServiceError, match="was lost"):
            run.result()


def test_without_the_extra(ffis, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(MissingExtraError, match="survey"):
        run_survey(ffis, tmp_path)
