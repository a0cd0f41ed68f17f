"""Scores against the truth on the preset scenes, and on further seeds, densities and PRFs."""

import argparse
import shutil

from referee import scene, score

OTHER_PRF = {"sparse": "2-3-row0513-col0557", "crowded": "2-3-row1536-col1580"}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="*", default=[101, 102])
    scenes = [(preset, {}) for preset in ("sparse", "crowded", "tile", "stormy")]
    for seed in parser.parse_args().seeds:
        scenes += [("sparse", {"seed": seed}), ("crowded", {"seed": seed}), ("stormy", {"seed": seed})]
        scenes += [("sparse", {"seed": seed + 100, "density": 0.6, "prf": OTHER_PRF["sparse"]})]
        scenes += [("crowded", {"seed": seed + 100, "density": 1.5, "prf": OTHER_PRF["crowded"]})]
    for preset, options in scenes:
        folder = scene(preset, **options)
        for method in ("joint",) if options else ("joint", "paper"):
            print(folder.name, method, score(folder, method), flush=True)
        if options:
            shutil.rmtree(folder)


if __name__ == "__main__":
    main()
