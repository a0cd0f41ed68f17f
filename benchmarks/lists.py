"""`extract_many` beside a loop over `lightcurves`, against the stand-in services on loopback.

agree    twenty stars within 0.1 degrees: the cutouts, and the curves beside those of single calls
cluster  200 stars within 0.2 degrees: bytes and time beside a loop over 40, and memory beside that of 20
plan     10,000 stars all over the sky: the look-up's requests, and the time for a plan after it
margin   what a star's distance from the edge costs it, on the scene of cutout_size.py
"""

import argparse
import itertools
import json
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path

import cutout_size
import numpy as np
from astropy.table import Table

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
import tglc_nb
from tests.standin import TOI_519, Field, running, server
from tglc_nb.archive import mast, tesscut

CHILD = """
import json, sys, time, warnings
import tglc_nb.lists.run
warnings.simplefilter("ignore")
job, out, stars = sys.argv[1], sys.argv[2], list(map(int, sys.argv[3:]))
started = time.perf_counter(), time.process_time()
if job == "loop":
    for star in stars:
        tglc_nb.lightcurves(star)[0].to_fits(out)
else:
    assert len(tglc_nb.extract_many(stars, out)) == len(stars)
peak = next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(json.dumps([time.perf_counter() - started[0], time.process_time() - started[1], peak / 1e3]))
"""
LOOP_STEP = 5  # the loop takes every fifth star, each of which costs it the same
EDGES = (0, 2, 4, 7.5, 11, 25)  # pixels from a box's edge; a list keeps 7.5 or more
SHARED_SIDE, STARS_AN_EDGE = 50, 25


def agree(seed):
    sky = replace(TOI_519, size=70, sectors=(7, 8), options={"seed": seed, "effects": "all"})
    ids = np.random.default_rng(seed).choice(sky.brightest(40, 0.1)["source_id"], 20, replace=False).tolist()
    with running(sky) as services, tempfile.TemporaryDirectory() as out:
        for run in ("first", "second"):
            services.requests.clear()
            stars = tglc_nb.extract_many(ids, out, progress=False)
            print(f"{run} run: {len(services.asked('astrocut'))} cutouts, {len(services.requests)} requests")
        rows = []
        for star in ids:
            for shared, alone in zip(stars[star], tglc_nb.lightcurves(star), strict=True):
                good = shared.good & alone.good
                apart = np.std(((shared.flux - alone.flux) / alone.flux_err).value[good])
                truth = sky.simulated(alone.meta["SECTOR"]).truth
                own = truth.target if star == sky.gaia_id else star - sky.tic_id * 10**5
                signal = truth.flux(own, alone.time)[good]
                off = [np.std(lc.flux.value[good] - signal) for lc in (shared, alone)]
                rows.append((apart, apart * np.median(alone.flux_err.value) / off[1], off[0] / off[1]))
    names = "rms difference / error bar", "the same / scatter about the truth", "that scatter, shared / alone"
    for name, values in zip(names, np.transpose(rows), strict=True):
        print(f"{name}: median, 90th, most", np.quantile(values, [0.5, 0.9, 1]).round(2))


def cluster(seed):
    sky = replace(TOI_519, sectors=(7,), options={"seed": seed, "density": 1.0})
    members = sky.brightest(200, 0.2)
    ids = members["source_id"].tolist()
    sky.simulated(7)
    print("job   stars  cutouts      MB  seconds  CPU seconds  peak MB")
    # The second list finds the first one's cutout in the cache, so it shows what memory the stars take.
    for jobs in ([("list", ids), ("list", ids[::10])], [("list", ids[::10])], [("loop", ids[::LOOP_STEP])]):
        with running(sky) as services:
            services.add_to_tic(members[members["source_id"] != sky.gaia_id], 1000)
            for job, stars in jobs:
                services.requests.clear()
                with tempfile.TemporaryDirectory() as out:
                    command = [sys.executable, "-c", CHILD, job, out, *map(str, stars)]
                    wall, cpu, peak = json.loads(subprocess.check_output(command, stderr=subprocess.DEVNULL))
                size = sum(path.stat().st_size for path in Path(services.cache).rglob("tess-*.fits")) / 1e6
                cutouts = len(services.asked("astrocut"))
                print(f"{job} {len(stars):6} {cutouts:8} {size:7.0f} {wall:8.1f} {cpu:12.1f} {peak:8.0f}")


class Everywhere(Field):
    def holds(self, ra, dec):
        return True


def plan(seed, count=10_000):
    """Neither side keeps to TESScut's rate here. At that rate, listing the sectors takes 42 minutes."""
    tesscut.REQUEST_SPACING, mast.TIC_POLL_SECONDS, server.REQUESTS_A_SECOND = 0, 0, np.inf
    random = np.random.default_rng(seed)
    stars = Table({"source_id": 2**40 + 128 * np.arange(count) + 1, "ra": random.uniform(0, 360, count)})
    stars["dec"] = np.degrees(np.arcsin(random.uniform(-1, 1, count)))
    stars["pmra"], stars["pmdec"] = random.normal(0, 50, (2, count))
    stars["ref_epoch"] = 2016.0
    stars["phot_g_mean_mag"] = stars["phot_bp_mean_mag"] = stars["phot_rp_mean_mag"] = 13.0
    sky = Everywhere("", 1, 0.0, 0.0, sectors=(7, 8, 34, 61, 88), size=5)
    with running(sky) as services, tempfile.TemporaryDirectory() as out:
        services.gaia = stars
        services.add_to_tic(stars, 1000)
        for run in ("with the look-up", "after it"):
            services.requests.clear()
            started = time.perf_counter(), time.process_time()
            planned = tglc_nb.extract_many(stars["source_id",], out, plan_only=True, progress=False)
            wall, cpu = time.perf_counter() - started[0], time.process_time() - started[1]
            asked = dict(Counter(request.route for request in services.requests))
            print(f"{run}: {wall:.1f} s, {cpu:.1f} s of CPU, requests {asked}\n  {planned}", flush=True)


def margin(seed):
    scene, signal = cutout_size.open_scene(seed)
    middle, stars = cutout_size.SIDE // 2, scene.stars
    stars = stars[
        (stars["tess_mag"] > cutout_size.MAGNITUDES[0]) & (stars["tess_mag"] < cutout_size.MAGNITUDES[1])
    ]
    shared = scene.cutout((middle, middle), SHARED_SIDE)
    inside = SHARED_SIDE / 2 - np.maximum(
        np.abs(stars["x"] - middle + 0.5), np.abs(stars["y"] - middle + 0.5)
    )
    print(f"In {SHARED_SIDE} pixels, over the same star in the middle of 30.")
    print("pixels from the edge  stars  scatter: median  90th  worst  six-hour: median")
    for near, far in itertools.pairwise(EDGES):
        chosen = stars[(inside >= near) & (inside < far)]
        rows = []
        for star in chosen[np.random.default_rng(seed).permutation(len(chosen))[:STARS_AN_EDGE]]:
            alone = scene.cutout((round(star["x"]), round(star["y"])), 30)
            rows.append(
                cutout_size.costs(*(each.extract(star["source_id"]) for each in (shared, alone)), signal)
            )
        scatter, slow, _ = np.transpose(rows)
        print(
            f"{near:10} to {far:<6} {len(rows):6} {np.nanmedian(scatter):16.2f} "
            f"{np.nanquantile(scatter, 0.9):5.2f} {np.nanmax(scatter):6.2f} {np.nanmedian(slow):17.2f}",
            flush=True,
        )


def main():
    parts = {part.__name__: part for part in (agree, cluster, plan, margin)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(parts), metavar="PART")
    parser.add_argument("--seed", type=int, default=5)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", tglc_nb.TGLCWarning)
    for name in arguments.parts:
        parts[name](arguments.seed)


if __name__ == "__main__":
    main()
