"""What a smaller cutout costs its target in scatter. It sets the sizes in tglc_nb/archive/sizes.py.

Boxes are cut from one 90 x 90 scene, and the stars near each box's middle are measured in the box and in
the whole. Scatter is about the true signal, not detrended, in the frames that both call good. The scene is
the referee's `stormy`; without ../shared it is the package's simulator, which has no bleed.
"""

import argparse
import warnings

import numpy as np
import referee

from tglc_nb import TGLCCutout, TGLCWarning

SIDE = 90
CENTRES = {"clear": [(30, 30), (30, 60), (60, 60), (30, 45), (45, 60)], "bleed": [(62, 26), (66, 30)]}
NEAR = 7  # pixels from a box's middle within which a star stands for its target
MAGNITUDES = (9, 16)


def open_scene(seed):
    """The cutout, and a function for a star's true relative flux at given times."""
    folder = referee.scene("stormy", seed=seed)
    truth = dict(np.load(folder / "truth.npz"))
    signals = dict(zip(truth["source_id"][truth["variable"]].tolist(), truth["signal"], strict=True))

    def signal(source_id, time):
        return np.interp(time, truth["time"], signals[source_id]) if source_id in signals else 1 + 0 * time

    return TGLCCutout.read(folder / "cutout.fits", folder / "gaia.csv"), signal


def costs(small, whole, signal):
    """The box's scatter, six-hour scatter and number of good frames, each over the whole scene's."""
    good, time = small.good & whole.good, whole.time.value
    if good.sum() < 100:
        return np.nan, np.nan, small.good.sum() / max(whole.good.sum(), 1)
    truth = signal(whole.meta["SOURCEID"], time)[good]
    _, quarter_day, count = np.unique(time[good] // 0.25, return_inverse=True, return_counts=True)
    scatters = []
    for flux in (small.flux.value[good], whole.flux.value[good]):
        off = (flux - np.median(flux / truth) * truth) / whole.flux_err.value[good]
        scatters.append([np.std(off), np.std(np.bincount(quarter_day, off) / np.sqrt(count))])
    return *np.divide(*scatters), small.good.sum() / whole.good.sum()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="joint", choices=("joint", "paper"))
    parser.add_argument("--sides", type=int, nargs="+", default=[20, 30, 40, 50, 60])
    parser.add_argument("--seed", type=int, default=5)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", TGLCWarning)
    scene, signal = open_scene(arguments.seed)
    method, stars = arguments.method, scene.stars
    stars = stars[(stars["tess_mag"] > MAGNITUDES[0]) & (stars["tess_mag"] < MAGNITUDES[1])]
    scene.fit(method, progress=False)
    print(f"Seed {arguments.seed}, {method} method. Each figure is over that in 90 x 90.")
    print("place  side  stars  scatter: median  T<13  90th  worst  six-hour: median  good frames")
    for place, centres in CENTRES.items():
        if place == "bleed" and not referee.uses_referee():
            continue
        near = {
            (x, y): stars[np.maximum(np.abs(stars["x"] - x), np.abs(stars["y"] - y)) < NEAR]
            for x, y in centres
        }
        whole = {i: scene.extract(i, method=method) for s in near.values() for i in s["source_id"].tolist()}
        for side in arguments.sides:
            rows = []
            for centre, chosen in near.items():
                box = scene.cutout(np.clip(centre, side // 2, SIDE - side // 2).tolist(), side)
                box.fit(method, progress=False)
                for source_id, magnitude in chosen.iterrows("source_id", "tess_mag"):
                    small = box.extract(source_id, method=method)
                    rows.append((magnitude, *costs(small, whole[source_id], signal)))
            magnitude, scatter, slow, kept = np.transpose(rows)
            bright = np.nanmedian(scatter[magnitude < 13]) if (magnitude < 13).any() else np.nan
            print(
                f"{place:6} {side:4} {len(rows):6} {np.nanmedian(scatter):16.3f} {bright:5.2f} "
                f"{np.nanquantile(scatter, 0.9):5.2f} {np.nanmax(scatter):6.2f} {np.nanmedian(slow):17.3f} "
                f"{np.median(kept):12.3f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
