"""The joint method on real pixels, beside plain apertures.

The files are in ../shared/data, and docs/development.md names them: NGC 2477 in sectors 7 and 8, RY Tau
in sector 19, WASP-126 in sector 1, and the Pleiades in sectors 42 to 44.
Without them, the simulator stands in.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from referee import SHARED

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from tests.real_measures import (
    EPOCH,
    PERIOD,
    against_wide_aperture,
    cluster_figures,
    pleiades_ratios,
    transit_figures,
)
from tglc_nb import TGLCCutout, TGLCWarning
from tglc_nb.simulate import Planet

DATA = SHARED / "data"


def real_cutouts():
    print("The pixels are real.")
    wasp = TGLCCutout.read(next((DATA / "wasp126").glob("*.gz")), DATA / "wasp126" / "tic.csv")
    paths = (DATA / "pleiades").glob("*.fits")
    return wasp, "pipeline", [TGLCCutout.read(path, DATA / "pleiades" / "gaia.csv") for path in paths]


def simulated_cutouts():
    print("The pixels are simulated by tglc_nb.simulate, as ../shared is absent.")
    planet = Planet(period=PERIOD, epoch=EPOCH, radius_ratio=0.078, stellar_radius=1.27, stellar_mass=1.12)
    options = {"sector": 1, "cadence": 120, "frames": 10_000, "density": 0.1, "effects": "drift"}
    wasp = TGLCCutout.demo(size=21, target_mag=10.6, planet=planet, **options)
    aperture = np.pad(np.ones((3, 3), bool), 9)
    return wasp, aperture, [TGLCCutout.demo(size=20, frames=8, seed=seed) for seed in range(5)]


def cluster_and_dipper():
    if not DATA.is_dir():
        dipper = TGLCCutout.demo(size=10, target_mag=8.6, density=0.05, effects="drift")
        return {7: TGLCCutout.demo(size=13, density=3, effects="drift")}, dipper
    folder = DATA / "ngc2477"
    sectors = {n: TGLCCutout.read(folder / f"s000{n}_13x13.fits", folder / "gaia.csv") for n in (7, 8)}
    return sectors, TGLCCutout.read(next(DATA.glob("rytau/*.fits")), DATA / "rytau" / "stars.csv", target=1)


def main():
    warnings.simplefilter("ignore", TGLCWarning)
    wasp, aperture, pleiades = real_cutouts() if DATA.is_dir() else simulated_cutouts()
    sectors, dipper = cluster_and_dipper()
    for sector, cluster in sectors.items():
        for cotrend in (False, True):
            figures = cluster_figures(cluster.extract_all(progress=False, cotrend=cotrend)).round(2)
            print(f"NGC 2477, {sector=}, {cotrend=}: white, slow, drift and scatter over error bar {figures}")
    lc = dipper.extract()
    print(f"RY Tau: {against_wide_aperture(dipper, lc):.2%} rms from a 5 x 5 sum; {lc.good.mean():.1%} good")
    for name, lc in {"joint": wasp.extract(), "aperture": wasp.to_lightcurve(aperture_mask=aperture)}.items():
        noise, hourly, depth = 1e6 * transit_figures(lc)
        print(f"WASP-126, {name}: {noise:.0f} ppm point to point, {hourly:.0f} hourly, depth {depth:.0f}")
    ratios = np.concatenate([pleiades_ratios(cutout) for cutout in pleiades])
    print(f"Pleiades: the median of {len(ratios)} stars has {np.median(ratios):.2f} of a 3 x 3 sum's scatter")


if __name__ == "__main__":
    main()
