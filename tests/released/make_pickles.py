"""Pickle one result of each kind with the tglc_nb on the path, into the folder named. See README.md."""

import json
import lzma
import pickle
import sys
import warnings
from pathlib import Path

import astropy
import lightkurve
import readings

import tglc_nb
from tglc_nb import TGLCCutout


def results():
    cutout = TGLCCutout.demo(size=14, frames=200, target_mag=13)
    lc = cutout.extract()
    fit = lc.fit_transit(min_period=1, max_period=2)
    found = {
        "curve": lc[:30],
        "folded": lc[:30].fold(1.2652328, 1493.14235),
        "stitched": lightkurve.LightCurveCollection([lc[:30], lc[30:60]]).stitch(),
        "transit": fit,
        "search": fit.search,
        "checks": fit.checks(),
        "posterior": fit.sample(draws=20, tune=60, cores=1, progress=False),
        "weights": lc.sweep_weights(),
        "precision": cutout.measure_precision(),
        "field_weights": cutout.sweep_weights(),
        "priors": cutout.sweep_priors(priors=[0.01, 0.1]),
        "weight_power": cutout.sweep_weight_power(powers=[1, 1.4]),
        "source": cutout.which_star_varies(period=1.2652328, size=5),
    }
    if hasattr(fit, "vet"):  # from release 2
        small = TGLCCutout.demo(size=11, frames=40, density=0.05)
        small.fit()
        found |= {"vetting": fit.vet(), "variables": cutout.find_variables(), "cutout": small}
        found["comparison"] = lc.compare({"aperture": lc.select_flux("aperture_flux")})
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", tglc_nb.TGLCWarning)  # this field and these chains are very small
    folder, found = Path(sys.argv[1]), results()
    pickled = {name: pickle.dumps(result) for name, result in found.items()}
    (folder / "pickles.xz").write_bytes(lzma.compress(pickle.dumps(pickled)))
    numbers = {name: readings.of_result(pickle.loads(data)) for name, data in pickled.items()}
    lines = [f" {json.dumps(name)}: {json.dumps(entry)}" for name, entry in numbers.items()]
    lines.insert(0, f' "astropy": "{astropy.__version__}"')
    (folder / "pickles.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
