"""One timed job in a process of its own, with whichever tglc_nb is on the path. speed.py runs these.

A job is a generator that yields the name of each stage as it ends. It uses only release 1's interface.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from astropy.io import fits
from scipy import sparse

import tglc_nb
from tglc_nb import TGLCCutout

FLOOR_TERMS, FLOOR_STAMP, FLOOR_FRAMES = 30, 13, 64  # images that all stars share; pixels a side; a block
FACTS = {}


def opened(folder):
    return TGLCCutout.read(folder / "cutout.fits", folder / "gaia.csv")


def look_at(lc):
    return lc.time.value, lc.flux.value, lc.flux_err.value, lc.good


def all_stars(folder, method="joint"):
    cutout = opened(folder)
    cutout.fit(method, progress=False)
    yield "fit"
    curves = cutout.extract_all(method=method, progress=False)
    FACTS["stars"] = len([look_at(lc) for lc in curves])
    yield "curves"
    for lc in curves:
        np.asarray(lc["cal_psf_flux"]), np.asarray(lc["cal_aper_flux"])
    yield "detrended"
    for lc in curves[:10]:
        look_at(cutout.extract(lc.meta["SOURCEID"], method=method))
    yield "ten more"


def target_then_all(folder):
    cutout = opened(folder)
    look_at(cutout.extract())
    yield "target"
    FACTS["stars"] = len([look_at(lc) for lc in cutout.extract_all(progress=False)])
    yield "all"


def first_curve(folder):
    lc = opened(folder).extract()
    look_at(lc)
    yield "curve"
    lc.calibrated()
    yield "detrended"


def precision_tab(folder):
    from tglc_nb.widgets import PrecisionWidget

    cutout = opened(folder)
    cutout.extract()
    yield "fit"
    PrecisionWidget(cutout)
    yield "tab"


def planets(folder):
    """A published curve. Each version does its work twice, and the first time loads and compiles."""
    published = sorted(folder.glob("*5707485527450614656-s0007*_v2_*"))
    lc = tglc_nb.TGLCLightCurve.read(published[0]) if published else TGLCCutout.demo().extract()
    for stage in ("warm", "planets"):
        if hasattr(lc, "find_planets"):
            FACTS["vetted"] = sum(planet.vet().passed for planet in lc.find_planets())
        else:
            lc.fit_transit()
        yield stage


def survey(folder):
    from tglc_nb.survey import run_survey

    yield "imports"
    with tempfile.TemporaryDirectory() as out:
        done = run_survey(folder / "ffis", out, catalog=folder / "gaia.fits", workers=0, progress=False)
        FACTS.update(stars=len(done), tile_cpu=float(done.tiles["cpu_seconds"].mean()), tiles=len(done.tiles))
        yield "survey"


def floor(folder, stars):
    """The least that such a fit does: read each pixel once, take out shared images, and weigh each stamp."""
    cube, rng, stars = fits.getdata(folder / "cutout.fits", 1)["FLUX"], np.random.default_rng(0), int(stars)
    pixels, side = cube[0].size, np.arange(FLOOR_STAMP)
    shared = rng.random((pixels, FLOOR_TERMS), np.float32)
    stamps = (
        rng.integers(pixels, size=(stars, 1)) + np.add.outer(side * cube.shape[2], side).ravel()
    ) % pixels
    starts = FLOOR_STAMP**2 * np.arange(stars + 1)
    weights = sparse.csr_array((np.ones(stamps.size, np.float32), stamps.ravel(), starts), (stars, pixels))
    yield "setup"
    for first in range(0, len(cube), FLOOR_FRAMES):
        block = np.ascontiguousarray(cube[first : first + FLOOR_FRAMES].reshape(-1, pixels).T, np.float32)
        weights @ (block - shared @ (shared.T @ block))
    yield "floor"


def main(job, folder, *arguments):
    print(Path(tglc_nb.__file__).parents[1], flush=True)
    sys.stdin.readline()  # so that several processes start their clocks together, imports aside
    stages, wall, cpu = {}, time.monotonic(), time.process_time()
    for stage in globals()[job](Path(folder), *arguments):
        stages[stage] = {"end": time.monotonic(), "cpu": time.process_time() - cpu}
        stages[stage]["seconds"] = stages[stage]["end"] - wall
        wall, cpu = time.monotonic(), time.process_time()
    print(json.dumps({"stages": stages, **FACTS}))


if __name__ == "__main__":
    main(*sys.argv[1:])
