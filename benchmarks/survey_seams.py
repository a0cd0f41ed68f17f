"""How much worse a star is near a tile's edge, which sets the default overlap. All data are simulated.

    python benchmarks/survey_seams.py [--frames 1100] [--density 1.2]

A field is fitted whole, and as tiles that do not overlap. Each star's rms error against the truth in the
tiles is divided by its error in the whole field, and grouped by the star's distance from a seam.
"""

import argparse
import tempfile
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np

from tglc_nb.survey import run_survey, write_demo_ffis
from tglc_nb.survey.tiling import OVERLAP

SIZE, TILE = 150, 75
DEPTHS = (0, 1, 2, 3, 5, 7, 10, 15, 38)


def errors(survey, truth, ids):
    """Each star's rms about the truth: of all points, and of 6-hour means."""
    rows = []
    for lc in survey.lightcurves(ids):
        error = (lc.flux.value - truth.flux(lc.meta["SOURCEID"], lc.time))[lc.good]
        rows.append([error.std(), error[: len(error) // 12 * 12].reshape(-1, 12).mean(axis=1).std()])
    return np.array(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=1100)
    parser.add_argument("--density", type=float, default=1.2)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        field = write_demo_ffis(folder / "ffis", size=SIZE, frames=options.frames, density=options.density)
        print(f"The default overlap of {OVERLAP} keeps stars {OVERLAP // 2} pixels from a tile's edge.")
        for method in ("joint", "paper"):
            common = {"catalog": field.catalog, "method": method, "workers": 0, "progress": False}
            whole = run_survey(folder / "ffis", folder / f"{method}-whole", tile_size=SIZE, **common)
            tiled = run_survey(folder / "ffis", folder / method, tile_size=TILE, overlap=0, **common)
            stars, corner = tiled.stars, tiled.tiles[0]
            x, y = stars["column"] - corner["column"] + 0.5, stars["row"] - corner["row"] + 0.5
            depth = np.minimum(np.abs(x - TILE), np.abs(y - TILE))
            ratio = errors(tiled, field.truth, stars["source_id"]) / errors(
                whole, field.truth, stars["source_id"]
            )
            print(f"\n{method}: error in a tile over error in the whole field (median, 90th percentile)")
            print("pixels from edge  stars    each point   6-hour means")
            for low, high in pairwise(DEPTHS):
                here = ratio[(depth >= low) & (depth < high)]
                (point, slow), (point_90, slow_90) = np.nanpercentile(here, [50, 90], axis=0)
                print(
                    f"{low:7} to {high:2}  {len(here):8}",
                    *(f"{r:6.2f}" for r in (point, point_90, slow, slow_90)),
                )


if __name__ == "__main__":
    main()
