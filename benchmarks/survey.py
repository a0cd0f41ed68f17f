"""A survey's speed, memory and disk on simulated FFIs, and their projection to a sector.

    python benchmarks/survey.py            # needs two idle cores, 12 GB of memory and 8 GB of disk
    python benchmarks/survey.py --quick    # only checks that the script runs

Ten tiles, not nine, so that two workers can share them evenly. Times include starting the workers.
"""

import argparse
import multiprocessing
import re
import shutil
import tempfile
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

from tglc_nb.survey import open_survey, run_survey, star_table, write_demo_ffis
from tglc_nb.survey.dataset import Dataset
from tglc_nb.survey.tiling import OVERLAP

CCDS = 16
FFI_IMAGE_BYTES = 4 * 2136 * 2078


@dataclass
class Run:
    seconds: float
    cpu_seconds: float
    peak_bytes: int
    tiles: int
    stars: int
    disk_bytes: int

    def __str__(self):
        return (
            f"{self.seconds:.1f} s; {self.cpu_seconds / self.tiles:.1f} CPU s and "
            f"{self.stars / self.tiles:.0f} stars a tile; at most {self.peak_bytes / 1e9:.2f} GB a worker"
        )


def simulate(folder, options):
    write_demo_ffis(folder, **options).catalog.write(f"{folder}.fits")


def peak_memory(process):
    """The kernel's high-water mark where there is one, else the resident memory now."""
    status = Path(f"/proc/{process.pid}/status")
    mark = re.search(r"VmHWM:\s*(\d+) kB", status.read_text()) if status.exists() else None
    return 1024 * int(mark[1]) if mark else process.memory_info().rss


def measure(ffis, out, **options):
    peaks, ended, me = [0], threading.Event(), psutil.Process()

    def watch():
        while not ended.wait(0.25):
            with suppress(psutil.Error, OSError):
                peaks.extend(peak_memory(child) for child in me.children())

    threading.Thread(target=watch, daemon=True).start()
    start, cpu = time.perf_counter(), sum(me.cpu_times()[:4])
    survey = run_survey(ffis, out, catalog=f"{ffis}.fits", progress=False, **options)
    seconds, cpu = time.perf_counter() - start, sum(me.cpu_times()[:4]) - cpu
    ended.set()
    assert set(survey.tiles["status"]) == {"done"}, survey.tiles
    disk = sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
    return Run(seconds, cpu, max(peaks), len(survey.tiles), len(survey), disk)


def lookup_ms(folder, ids):
    """Opening the survey and getting one star: the median and the slowest."""
    times = []
    for source_id in ids:
        start = time.perf_counter()
        open_survey(folder)[source_id]
        times.append(1e3 * (time.perf_counter() - start))
    return f"{np.median(times):.0f} ms (slowest {max(times):.0f} ms)"


def stars_ms(folder):
    start = time.perf_counter()
    stars = open_survey(folder).stars
    return f"{1e3 * (time.perf_counter() - start):.0f} ms for {len(stars):,} rows"


def pad(folder, index_rows, star_rows):
    """Fill the index with made-up ids, and repeat the table of stars."""
    dataset, rng = Dataset.open(folder), np.random.default_rng(0)
    index, stars = (pq.read_table(folder / f"{name}.parquet") for name in ("index", "stars"))
    ids = np.r_[np.cumsum(rng.integers(1, 10**10, index_rows)), index["source_id"]]
    columns = {n: np.r_[rng.integers(0, 3000, index_rows, np.int32), index[n]] for n in ("tile", "row")}
    star_table.write_index(dataset, {"source_id": ids, **columns})
    star_table.write_stars(dataset, [pa.concat_tables([stars] * (star_rows // len(stars))).combine_chunks()])


def some_ids(folder):
    return np.random.default_rng(0).choice(pq.read_table(folder / "index.parquet")["source_id"], 20)


def project(run, frames):
    print(f"\nProjection to a sector of {frames:,} frames, if all the sky were as dense as this field:")
    for name, tiles in (("the paper's 3,136 tiles", CCDS * 14**2), ("the default 3,600", CCDS * 15**2)):
        share = tiles / run.tiles
        print(f"  {name}: {run.cpu_seconds * share / 3600:.1f} CPU hours (target: under 8)")
    side = 150 - OVERLAP
    share = CCDS * 2048**2 / ((2 * side + OVERLAP) * (5 * side + OVERLAP))
    print(f"  dataset: {run.stars * share / 1e6:.1f} million stars, {run.disk_bytes * share / 1e9:.0f} GB")
    tiles_bytes = 15**2 * 150**2 * 4 * frames
    from_ffis = CCDS * (frames + 20) * FFI_IMAGE_BYTES
    from_cubes = CCDS * (2 * tiles_bytes + 256 * 2048 * 8 * frames)
    print(f"  reading: {from_ffis / 1e9:.0f} GB of FFIs, or {from_cubes / 1e9:.0f} GB of cubes")
    print(f"  scratch disk for FFIs: {tiles_bytes / 1e9:.0f} GB a CCD, two at most")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--density", type=float, default=1.2, help="stars a pixel; the paper's crowded field")
    parser.add_argument("--method", default="joint")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    size, frames = (24, 30) if options.quick else (150, 1100)
    shape = tuple(count * (size - OVERLAP) + OVERLAP for count in (2, 5))
    fields = {
        "ccd": {"size": shape, "frames": frames, "density": options.density},
        "long": {"size": size, "frames": 10 * frames, "density": options.density, "sector": 60},
    }
    common = {"tile_size": size, "method": options.method}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            list(pool.map(simulate, [folder / field for field in fields], fields.values()))
        print(f"Simulated, {options.density} stars a pixel, method {options.method}, tiles of {size} pixels")
        two = measure(folder / "ccd", folder / "two", workers=2, **common)
        print(f"{two.tiles} tiles of {frames:,} frames\n  two workers: {two}", flush=True)
        one = measure(folder / "ccd", folder / "one", workers=1, **common)
        print(f"  one worker:  {one}\n  speed-up: {one.seconds / two.seconds:.2f} (target: 1.7)", flush=True)
        shutil.rmtree(folder / "ccd")
        long_out = folder / "long-out"
        long = measure(folder / "long", long_out, workers=2, **common)
        print(f"1 tile of {10 * frames:,} frames\n  {long} (target: under 2)")
        print(f"  the tile's own task: {open_survey(long_out).tiles['cpu_seconds'][0]:.0f} CPU s", flush=True)

        ids, rows = some_ids(folder / "one"), 1000 if options.quick else 20_000_000
        print("Reading, each with open_survey (target: under 100 ms)")
        print(f"  [source_id]: {lookup_ms(folder / 'one', ids)}")
        print(f"  [source_id], {10 * frames:,} frames: {lookup_ms(long_out, some_ids(long_out))}")
        print(f"  .stars: {stars_ms(folder / 'one')}")
        pad(folder / "one", rows, 500_000)
        print(f"  [source_id], with the index padded to {rows:,} stars: {lookup_ms(folder / 'one', ids)}")
        print(f"  .stars, padded to a CCD's: {stars_ms(folder / 'one')}")
        project(one, frames)


if __name__ == "__main__":
    main()
