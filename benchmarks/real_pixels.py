"""The joint method on the real pixels in ../shared/data, beside plain apertures."""

import sys
import warnings
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from tests.real_measures import pleiades_ratios, transit_figures
from tglc_nb import TGLCCutout, TGLCWarning

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def main():
    warnings.simplefilter("ignore", TGLCWarning)
    wasp = TGLCCutout.read(next((DATA / "wasp126").glob("*.gz")), DATA / "wasp126" / "tic.csv")
    for name, lc in (
        ("joint", wasp.extract()),
        ("SPOC aperture", wasp.to_lightcurve(aperture_mask="pipeline")),
    ):
        print(
            "WASP-126, {}: {:.0f} ppm point to point, {:.0f} hourly, depth {:.0f}".format(
                name, *1e6 * transit_figures(lc)
            )
        )
    cutouts = [
        TGLCCutout.read(path, DATA / "pleiades" / "gaia.csv") for path in (DATA / "pleiades").glob("*.fits")
    ]
    ratios = np.concatenate([pleiades_ratios(cutout) for cutout in cutouts])
    print(f"Pleiades: the median of {len(ratios)} stars has {np.median(ratios):.2f} of a 3 x 3 sum's scatter")


if __name__ == "__main__":
    main()
