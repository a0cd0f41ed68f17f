"""How many of a scene's variable stars `find_variables` finds, how much of its list is false, and its time.

python benchmarks/variables.py [--seeds 201 202 203] [--presets crowded stormy]

A variable's signal to noise is its rms over the photon limit of one frame, times the root of the number of
dark frames. A star is false if it does not vary, however well it shows a neighbour's signal. Times are
CPU seconds. The scenes are simulated.

Then period and kind are scored, on tglc_nb.simulate's pixels with drift and the stars of tests/zoo.py.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from referee import scene

from tglc_nb import TGLCCutout, TGLCWarning
from tglc_nb.cutout.variables import find_variables
from tglc_nb.simulate import SimulatedStar, simulate_field

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.zoo import FAMILIES

ZOO_SECTORS = {7: 1100, 61: 6000}  # and their frames, of 1800 and 200 s
STRONG = 20  # signal to noise from which a variable should be found
TARGETS = "at least 90% found, at most 5% false, in no longer than the fit"


def signal_to_noise(truth):
    """For each variable's source_id."""
    signals = truth["signal"][:, truth["good"]]
    spread = np.linalg.norm(signals / signals.mean(axis=1, keepdims=True) - 1, axis=1)
    stars = truth["variable"]
    return dict(zip(truth["source_id"][stars].tolist(), spread / truth["limit"][stars], strict=True))


def timed(work, *arguments, **options):
    start = time.process_time()
    return work(*arguments, **options), time.process_time() - start


def measure(folder):
    """Strong variables, those of them found, the list's length, its false rows; and three times."""
    cutout = TGLCCutout.read(folder / "cutout.fits", folder / "gaia.csv")
    _, fitting = timed(cutout.fit, progress=False)
    curves, extracting = timed(cutout.extract_all, progress=False)
    table, searching = timed(find_variables, curves)
    varies, listed = signal_to_noise(np.load(folder / "truth.npz")), set(table["source_id"].tolist())
    strong = {lc.meta["SOURCEID"] for lc in curves if varies.get(lc.meta["SOURCEID"], 0) > STRONG}
    counts = len(strong), len(strong & listed), len(listed), len(listed - set(varies))
    return *counts, fitting, extracting, searching


def zoo(seed, sector):
    """A field's curves, and by source_id the family and truth of 35 stars of T = 11 to 14.5 among them."""
    rng, frames = np.random.default_rng([seed, sector]), ZOO_SECTORS[sector]
    clock = simulate_field(size=9, frames=frames, sector=sector).hdus[1].data["TIME"]
    span, step = np.ptp(clock), np.median(np.diff(clock))
    drawn = [(name, draw(rng, clock[0], span, step)) for name, draw in FAMILIES.items() for _ in range(7)]
    places = rng.permutation(np.mgrid[-17.5:18:7, -17.5:18:7].reshape(2, -1).T)
    stars = [
        SimulatedStar(tuple(place), rng.uniform(11, 14.5), signal=specimen.signal)
        for place, (_, specimen) in zip(places, drawn, strict=False)
    ]
    field = simulate_field(
        size=44, frames=frames, sector=sector, seed=seed, planet=None, extra_stars=stars, effects="drift"
    )
    curves = TGLCCutout.read(field.hdus, field.catalog).extract_all(progress=False)
    return curves, dict(zip(field.truth.extra, drawn, strict=True))


def score_zoo(seeds):
    print(f"{'':22}{'stars':>8}{'found':>8}{'period':>8}{'kind':>8}")
    for sector in ZOO_SECTORS:
        counts = {name: np.zeros(4, int) for name in FAMILIES}
        for seed in seeds:
            curves, truth = zoo(seed, sector)
            rows = {row["source_id"]: row for row in find_variables(curves)}
            for star, (name, specimen) in truth.items():
                counts[name][0] += 1
                if (row := rows.get(star)) is not None:
                    timed_well = specimen.is_timed_by(row["period"], row["epoch"])
                    counts[name][1:] += 1, timed_well, row["kind"] == specimen.kind
        for name, numbers in counts.items():
            print(
                f"{f'{name}, sector {sector}':22}" + "".join(f"{number:8}" for number in numbers), flush=True
            )


def line(name, strong, found, listed, false, *seconds):
    pairs = (found, strong), (false, listed)
    shares = "".join(f"{part:4.0f} of {whole:3.0f} {part / whole:6.1%}" for part, whole in pairs)
    return f"{name:14}{shares}" + "".join(f"{each:8.1f}" for each in seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, nargs="+", default=[201, 202, 203])
    parser.add_argument("--presets", nargs="*", default=["crowded", "stormy"])
    options = parser.parse_args()
    warnings.simplefilter("ignore", TGLCWarning)
    TGLCCutout.demo(size=15, frames=200).find_variables(progress=False)  # imports and compiles
    print(f"Targets: {TARGETS}\n{'':14}{'found':>18}{'false':>18}{'fit s':>8}{'curves':>8}{'search':>8}")
    for preset in options.presets:
        rows = []
        for seed in options.seeds:
            rows.append(measure(scene(preset, seed=seed)))
            print(line(f"{preset} {seed}", *rows[-1]), flush=True)
        print(line(f"{preset}, all", *np.sum(rows, axis=0)[:4], *np.mean(rows, axis=0)[4:]))
    score_zoo(options.seeds)


if __name__ == "__main__":
    main()
