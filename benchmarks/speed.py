"""Both methods beside tglc 0.8.1 and a plain solve of each frame, on the 150 x 150 `tile` scene."""

import argparse
import statistics
import time
import warnings

import numpy as np
from referee import run_peer, scene, score

from tglc_nb import TGLCCutout, TGLCWarning
from tglc_nb.cutout.fit import fitted_field

FRAMES = 1100


def seconds(call, *arguments, **options):
    began = time.perf_counter()
    call(*arguments, **options)
    return time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-python", help="an interpreter that has tglc 0.8.1 (default: make one)")
    parser.add_argument(
        "--peer-frames", type=int, default=110, help="the peer's time is scaled up from these"
    )
    parser.add_argument("--seed", type=int, default=4)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", TGLCWarning)
    folder = scene("tile", seed=arguments.seed)

    peer = run_peer(folder, arguments.peer_python, frames=arguments.peer_frames, stars=10)
    per_star = peer["seconds_per_star"] * FRAMES / arguments.peer_frames
    total = peer["design_seconds"] + FRAMES * peer["seconds_per_frame"] + peer["stars_in_field"] * per_star
    print(f"tglc 0.8.1: {total:.0f} s ({peer['seconds_per_frame']:.2f} s a frame, {per_star:.2f} s a star)")

    cutout = TGLCCutout.read(folder / "cutout.fits", folder / "gaia.csv")
    for method in ("paper", "joint"):
        fitting = seconds(cutout.fit, method, progress=False)
        stars = [lc.meta["SOURCEID"] for lc in cutout.extract_all(11, method=method)]
        another = statistics.median(seconds(cutout.extract, star, method=method) for star in stars)
        runs = sorted(score(folder, method)["seconds"] for _ in range(3))
        print(
            f"{method}: {runs[1]:.1f} s from the files to the last curve (runs: {runs}), "
            f"{total / runs[1]:.0f} times faster; fit {fitting:.1f} s; another star {1000 * another:.0f} ms"
        )

    fit = cutout.fit("paper")
    problem, frames = fitted_field(fit).solution.problem, np.linspace(0, len(cutout) - 1, 20).astype(int)
    images = [(fit.image(frame).value.ravel(), problem.baseline.sky_level[frame]) for frame in frames]
    direct = statistics.median(seconds(problem.solve_directly, *image) for image in images)
    print(f"normal equations in float64: {1000 * direct:.0f} ms a frame, {FRAMES * direct:.0f} s for the fit")


if __name__ == "__main__":
    main()
