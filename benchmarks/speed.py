"""Speed and memory of this checkout beside release 2, in one run. Needs Linux, and two idle cores.

    python benchmarks/speed.py                # tile, peer, cores, long, first and sector
    python benchmarks/speed.py tile long      # some parts
    python benchmarks/speed.py --quick        # tiny scenes: only checks that the script runs

tile     150 x 150 pixels and 1,100 frames, from the files to the last light curve; and the floor
peer     the same by tglc 0.8.1, scaled up from some frames and stars
cores    what a second core gives one process, and what it gives two
long     90 x 90 pixels: 11,000 frames of 200 s beside 1,100 of 1,800 s, with peak memory
first    the first light curve, while numba has compiled nothing
sector   one tile of a survey, projected to a sector
paper    tile by method="paper"
tab      opening the explorer's Precision tab on the 11,000 frames
planets  one 30-minute sector searched, fitted and vetted, beside release 2
install  `make demo` in a fresh copy of the last commit, with empty caches; downloads packages

Times leave out imports. Scenes are made on first use and kept in benchmarks/work; `prepare` only makes them.
"""

import argparse
import os
import subprocess
import tempfile
import time
from functools import cache
from pathlib import Path

from referee import SHARED, WORK, run_peer, scene
from versions import RELEASE, ROOT, export, run, run_together, trees

USUAL = ("tile", "peer", "cores", "long", "first", "sector")
TILES_A_SECTOR = 16 * 15**2  # CCDs, and the default tiles on each
END_TO_END = ("fit", "curves")


class Benchmarks:
    def __init__(self, options):
        self.options = options
        self.frames = 120 if options.quick else 1100
        self.tiny = {"size": 30, "frames": self.frames} if options.quick else {}
        self.on_tile = cache(lambda tree: run(tree, "all_stars", scene("tile", **self.tiny)))

    @property
    def versions(self):
        return trees(not self.options.alone).items()

    def long_scene(self):
        return scene("crowded", **self.tiny | {"frames": 10 * self.frames, "cadence": 200})

    def ffis(self):
        size = self.tiny.get("size", 150)
        folder = WORK / f"survey-{size}"
        if not (folder / "gaia.fits").exists():
            from tglc_nb.survey import write_demo_ffis

            field = write_demo_ffis(folder / "ffis", size=size, frames=self.frames, density=1.2)
            field.catalog.write(folder / "gaia.fits")
        return folder

    def prepare(self):
        (
            scene("tile", **self.tiny),
            scene("crowded", **self.tiny),
            scene("small"),
            self.long_scene(),
            self.ffis(),
        )

    def tile(self):
        results = {name: self.on_tile(tree) for name, tree in self.versions}
        floor = run(ROOT, "floor", scene("tile", **self.tiny), results["now"]["stars"]).seconds("floor")
        for name, result in results.items():
            print(
                f"  {name}: {_tile_line(result)}; {result.seconds(*END_TO_END) / floor:.0f} times the floor"
            )
        print(f"  the floor: {floor:.2f} s")
        _gain("all stars", results, lambda result: result.seconds(*END_TO_END))
        _gain("with the detrended columns read", results, lambda r: r.seconds(*END_TO_END, "detrended"))

    def paper(self):
        for name, tree in self.versions:
            print(f"  {name}: {_tile_line(run(tree, 'all_stars', scene('tile', **self.tiny), 'paper'))}")

    def peer(self):
        frames = self.options.peer_frames or self.frames // 10
        peer = run_peer(scene("tile", **self.tiny), self.options.peer_python, frames=frames, stars=10)
        if peer:
            frame, star = peer["seconds_per_frame"], peer["seconds_per_star"] * self.frames / frames
            total = peer["design_seconds"] + self.frames * frame + peer["stars_in_field"] * star
            print(f"  tglc 0.8.1: {total:.0f} s ({frame:.2f} s a frame, {star:.2f} s a star; {frames} run)")
            for name, tree in self.versions:
                print(f"  {name}: {total / self.on_tile(tree).seconds(*END_TO_END):.0f} times as fast")

    def cores(self):
        cores, job = sorted(os.sched_getaffinity(0)), ("all_stars", scene("tile", **self.tiny))
        if len(cores) < 2:
            print("  left out: there is one core")
            return
        for name, tree in self.versions:
            one = run(tree, *job, cores=cores[:1]).seconds(*END_TO_END)
            both = self.on_tile(tree) if len(cores) == 2 else run(tree, *job, cores=cores[:2])
            pair = [
                result.seconds(*END_TO_END) for result in run_together(tree, job, [cores[:1], cores[1:2]])
            ]
            threads, processes = one / both.seconds(*END_TO_END), sum(one / seconds for seconds in pair)
            print(
                f"  {name}: {one:.1f} s on one core. On two, one process has {threads:.2f} times the "
                f"throughput and two have {processes:.2f}: {threads / processes:.0%} of theirs, and "
                f"{(threads - 1) / (processes - 1):.0%} of their gain"
            )

    def long(self):
        results = {}
        for name, tree in self.versions:
            short = run(tree, "target_then_all", scene("crowded", **self.tiny))
            long = results[name] = run(tree, "target_then_all", self.long_scene())
            for label, stages in (("target", ["target"]), (f"all {long['stars']} stars", ["target", "all"])):
                print(
                    f"  {name}, {label}: {long.seconds(*stages):.1f} s, {long.peak(stages[-1]):.0f} MB; "
                    f"a tenth of the frames {short.seconds(*stages):.1f} s, {short.peak(stages[-1]):.0f} MB; "
                    f"{long.seconds(*stages) / short.seconds(*stages):.1f} times the time"
                )
        _gain("the target", results, lambda result: result.seconds("target"))
        _gain("all stars", results, lambda result: result.seconds("target", "all"))

    def first(self):
        folder = scene("small", **self.tiny)
        for name, tree in self.versions:
            with tempfile.TemporaryDirectory() as empty:
                cold, warm = (
                    run(tree, "first_curve", folder, variables={"NUMBA_CACHE_DIR": empty}) for _ in "12"
                )
            waits = [cold.seconds(stage) - warm.seconds(stage) for stage in ("curve", "detrended")]
            print(
                f"  {name}: {cold.seconds('curve'):.1f} s, which is {waits[0]:.1f} s more than with "
                f"numba's cache filled; the first calibrated() waits another {waits[1]:.1f} s"
            )

    def sector(self):
        print("  The FFIs are tglc_nb.simulate's. A lone tile also keeps the stars of its margin.")
        for name, tree in self.versions:
            result = run(tree, "survey", self.ffis())
            task, whole = result["tile_cpu"], result.seconds("survey", clock="cpu")
            print(
                f"  {name}: {task:.1f} CPU s for a tile of {result['stars']} stars, so "
                f"{task * TILES_A_SECTOR / 3600:.1f} CPU hours for {TILES_A_SECTOR:,}; "
                f"{whole * TILES_A_SECTOR / 3600:.1f} if each also paid for "
                "opening every FFI and measuring the straps, which a CCD does once"
            )

    def tab(self):
        for name, tree in self.versions:
            print(f"  {name}: {run(tree, 'precision_tab', self.long_scene()).seconds('tab'):.1f} s")

    def planets(self):
        folder = SHARED / "data" / "hlsp"
        print("  TOI-519 in sector 7." if folder.is_dir() else "  The simulator's copy of TOI-519.")
        for name, tree in self.versions:
            print(f"  {name}: {run(tree, 'planets', folder).seconds('planets'):.2f} s")

    def install(self):
        commits = {"now": "HEAD"} if self.options.alone else {"release 2": RELEASE, "now": "HEAD"}
        for name, commit in commits.items():
            with tempfile.TemporaryDirectory() as scratch:
                if not (copy := export(commit, Path(scratch, "copy"))):
                    continue
                caches = ("PIP_CACHE_DIR", "UV_CACHE_DIR", "MPLCONFIGDIR")
                variables = (
                    os.environ | {"PYTHONPATH": ""} | {cache: f"{scratch}/{cache}" for cache in caches}
                )
                began, cpu = time.monotonic(), sum(os.times()[2:4])
                subprocess.run(
                    ["make", "demo"], cwd=copy, env=variables, check=True, stdout=subprocess.DEVNULL
                )
                print(f"  {name}: {time.monotonic() - began:.0f} s, {sum(os.times()[2:4]) - cpu:.0f} CPU s")


def _tile_line(result):
    return (
        f"{result.seconds(*END_TO_END):.1f} s ({result.seconds(*END_TO_END, clock='cpu'):.1f} CPU s) for "
        f"{result['stars']} stars, {result.seconds('fit'):.1f} s of it the fit; "
        f"{result.seconds('detrended'):.1f} s more to read the detrended columns; "
        f"another star {100 * result.seconds('ten more'):.0f} ms"
    )


def _gain(label, results, seconds):
    if "release 2" in results:
        print(f"  {label}: {seconds(results['release 2']) / seconds(results['now']):.2f} times as fast")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--alone", action="store_true", help="leave release 2 out")
    parser.add_argument("--peer-python", help="an interpreter that has tglc 0.8.1 (default: make one)")
    parser.add_argument(
        "--peer-frames", type=int, help="default: a tenth; fewer overstate its time for a star"
    )
    options = parser.parse_args()
    if unknown := set(options.parts) - {*USUAL, "paper", "tab", "planets", "install", "prepare"}:
        parser.error(f"there is no part called {unknown.pop()}")
    benchmarks = Benchmarks(options)
    for part in options.parts or USUAL:
        print(part, flush=True)
        getattr(benchmarks, part)()


if __name__ == "__main__":
    main()
