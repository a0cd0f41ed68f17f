"""Running the jobs of timed.py with this checkout, or with release 2. Linux only."""

import io
import json
import os
import re
import subprocess
import sys
import tarfile
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from referee import WORK, scene

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "61e05e2"
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
SAMPLE_SECONDS = 0.02  # between looks at a job's memory


@dataclass
class Result:
    report: dict
    memory: list  # (time, MB): the process's own, mapped files aside

    def __getitem__(self, fact):
        return self.report[fact]

    def seconds(self, *stages, clock="seconds"):
        return sum(self.report["stages"][stage][clock] for stage in stages)

    def peak(self, stage):
        """MB, up to the end of that stage."""
        return max(
            (size for when, size in self.memory if when <= self.report["stages"][stage]["end"]), default=0
        )


def export(commit, folder):
    """The files of a commit; None in a clone that lacks it."""
    if not folder.exists():
        archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True, check=False)
        if archive.returncode:
            print(f"Commit {commit} is left out: this copy does not have it.")
            return None
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, **({"filter": "data"} if hasattr(tarfile, "data_filter") else {}))
    return folder


@cache
def trees(with_release=True):
    """The folder of each version, with its bytecode and numba's cache filled. This checkout is last."""
    found = {"release 2": with_release and export(RELEASE, WORK / "release-2"), "now": ROOT}
    found = {name: tree.resolve() for name, tree in found.items() if tree}
    for tree in found.values():
        run(tree, "all_stars", scene("small", frames=300))
    return found


def run(tree, *job, cores=None, variables=None):
    return run_together(tree, job, [cores or os.sched_getaffinity(0)], variables)[0]


def run_together(tree, job, core_sets, variables=None):
    """The same job at once in a process for each set of cores. The first one's memory is followed."""
    unset = (*THREAD_LIMITS, "PYTHONDONTWRITEBYTECODE")
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    environment |= {"PYTHONPATH": str(tree), "MPLBACKEND": "Agg", "TQDM_DISABLE": "1", **(variables or {})}
    python = [sys.executable, "-W", "ignore", Path(__file__).with_name("timed.py"), *map(str, job)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        commands = [["taskset", "--cpu-list", ",".join(map(str, cores)), *python] for cores in core_sets]
        children = [
            stack.enter_context(subprocess.Popen(each, env=environment, **pipes)) for each in commands
        ]
        if {child.stdout.readline().strip() for child in children} != {str(tree)}:
            sys.exit(f"A job did not import the tglc_nb in {tree}.")
        for child in children:
            child.stdin.close()
        memory = []
        while children[0].poll() is None:
            with suppress(OSError, TypeError):  # it has just ended
                status = Path(f"/proc/{children[0].pid}/status").read_text()
                memory.append((time.monotonic(), int(re.search(r"RssAnon:\s*(\d+)", status)[1]) / 1024))
            time.sleep(SAMPLE_SECONDS)
        if any(child.wait() for child in children):
            sys.exit(f"The job {job[0]} failed with the tglc_nb in {tree}.")
        return [Result(json.loads(child.stdout.readlines()[-1]), memory) for child in children]
