"""What each step of the joint method gains: the scores with that step switched off, as in docs/methods.md.

NGC 2477's pixels are real, and `stormy` and `crowded` are simulated. It needs ../shared.
"""

import argparse
import sys
import warnings
from contextlib import nullcontext
from unittest.mock import patch

import numpy as np
from referee import SHARED, scene

from tglc_nb import TGLCCutout, TGLCWarning
from tglc_nb.model.joint.static.fit import fit_with_variables


def without_variables(problem, fit, stars, curves):
    return fit_with_variables(problem, fit, stars[:0], curves[:0])


# What to replace in tglc_nb.model, and by what.
SWITCHES = {
    "nothing": None,
    "odd frames": ("baseline.find_odd_frames", lambda _, __, frames, glow: np.zeros(len(frames), bool)),
    "pointing's modes": ("joint.drift.modes.MOST_MODES", 0),
    "sky's mode": ("joint.drift.modes.FLAT_ERROR", 0),
    "products": ("joint.drift.modes.LEAST_PRODUCT", np.inf),
    "asteroids": ("joint.asteroids.tracks.MOST_SEEDS", 0),
    "restless places": ("joint.fit.MOST_PLACES", 0),
    "floating stars": ("joint.variability.LEAST_EXCESS", np.inf),
    "flares": ("joint.variability.FLARE", np.inf),
    "sky": ("joint.fit.learn_sky", lambda _, sky, *__: sky),
    "jitter": ("joint.drift.response.LEAST_PAIRS", np.inf),
    "quiet levels": ("joint.fit.fit_with_variables", without_variables),
    "weight": ("joint.measuring.psf_weight.LEAST_STEPS", np.inf),
}
COLUMNS = {
    "stormy": ("scatter_12_14", "false", "leak", "amplitude_90"),
    "crowded": ("noise_9_12", "scatter_9_12", "glow", "false", "amplitude_90"),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("steps", nargs="*", default=list(SWITCHES), help="by default, all")
    steps = parser.parse_args().steps
    if not SHARED.is_dir():
        sys.exit("The real pixels and the scores are in ../shared, which is absent.")
    sys.path.insert(0, str(SHARED / "referee"))
    import real
    import score

    warnings.simplefilter("ignore", TGLCWarning)
    folder = SHARED / "data" / "ngc2477"
    for step in steps:
        switch = SWITCHES[step]
        with patch(f"tglc_nb.model.{switch[0]}", switch[1]) if switch else nullcontext():
            cutout = TGLCCutout.read(folder / "s0008_13x13.fits", folder / "gaia.csv")
            found = real.cluster_scores(cutout.extract_all(progress=False), np.sum(cutout.quality == 0))
            figures = {f"NGC 2477 {name}": found[name] for name in ("white", "slow", "kept")}
            for preset, names in COLUMNS.items():
                found = score.run_product(scene(preset), dict(np.load(scene(preset) / "truth.npz")))
                figures |= {f"{preset} {name}": found[name] for name in names}
        print(f"Without {step}: " + ", ".join(f"{k} {v:.3g}" for k, v in figures.items()), flush=True)


if __name__ == "__main__":
    main()
