"""Planets from pixels to parameters.

Each of the paper's five is injected into a simulated field at its magnitude, in a sector of 1800 s and one of
600 s, then extracted, stitched, searched for and fitted, with nothing known of the star. WASP-126 b is found
and fitted in its real 2-minute pixels of sector 1, if they are present.
"""

import argparse
import warnings
from pathlib import Path

from lightkurve import LightCurveCollection

from tglc_nb.cutout import TGLCCutout
from tglc_nb.errors import TGLCWarning
from tglc_nb.simulate import Planet
from tglc_nb.transits import PAPER_PLANETS

ORBIT = ("period", "epoch", "radius_ratio", "impact", "stellar_radius", "stellar_mass")
FRAMES = {7: 1100, 34: 3300}  # by sector
WASP_126 = Path(__file__).resolve().parents[2] / "shared/data/wasp126"


def injected(published, options, seed):
    planet = Planet(**{name: getattr(published, name) for name in ORBIT})
    field = {"size": options.size, "seed": seed, "target_mag": published.tess_mag, "planet": planet}
    cutouts = (TGLCCutout.demo(sector=sector, frames=frames, **field) for sector, frames in FRAMES.items())
    fit = (
        LightCurveCollection([cutout.extract(method=options.method) for cutout in cutouts])
        .stitch()
        .fit_transit()
    )
    offsets = []
    for name in ("radius_ratio", "period"):
        value, minus, plus = fit.estimates[name]
        truth = getattr(planet, name)
        sigmas = (value - truth) / (minus if value > truth else plus)
        offsets.append(f"{name} {fit.estimates[name]} (true {truth}, {sigmas:+.1f} sigma)")
    print(f"{published.name}, seed {seed}: {', '.join(offsets)}", *fit.notes, sep="\n    ", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--size", type=int, default=50, help="pixels along a side")
    parser.add_argument("--method", default="joint")
    parser.add_argument("--wasp126", type=Path, default=WASP_126, help="folder of its pixels and tic.csv")
    options = parser.parse_args()
    warnings.simplefilter("ignore", TGLCWarning)
    for position, published in enumerate(PAPER_PLANETS.values()):
        for run in range(options.seeds):
            injected(published, options, run * len(PAPER_PLANETS) + position)
    for path in options.wasp126.glob("*_tp.fits*"):
        lc = TGLCCutout.read(path, catalog=options.wasp126 / "tic.csv").extract(method=options.method)
        fit = lc.fit_transit()
        print(fit, fit.checks(), "Literature: period 3.28879 d, epoch 1327.520 BTJD", sep="\n")


if __name__ == "__main__":
    main()
