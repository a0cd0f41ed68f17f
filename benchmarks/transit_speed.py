"""Time, memory and convergence of the search, the quick fit and the sampler, on TOI-519.

It takes the three version-2 published light curves of TOI-519 (TIC 218795833; sectors 7, 8 and 34) from one
folder. Without them it simulates those sectors.
"""

import argparse
import resource
import time
from pathlib import Path

from lightkurve import LightCurveCollection

from tglc_nb import TGLCCutout, TGLCLightCurve
from tglc_nb.transits import PAPER_PLANETS, search_lightcurve

NAMES = ("period", "epoch", "radius_ratio", "impact")
FRAMES = {7: 1100, 8: 1100, 34: 3300}  # by sector
FOLDER = Path(__file__).resolve().parents[2] / "shared/data/hlsp"


def timed(label, work, *args, **options):
    wall, cpu = time.perf_counter(), time.process_time()
    result = work(*args, **options)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(f"{label}: {wall:.2f} s ({cpu:.2f} s of CPU in this process)")
    return result


def curves_in(folder):
    paths = sorted(folder.glob("*5707485527450614656*_v2_llc.fits"))
    if len(paths) == len(FRAMES):
        print("The light curves are real.")
        return [TGLCLightCurve.read(path) for path in paths]
    print(f"The light curves are simulated by tglc_nb.simulate: {folder} holds {len(paths)} of the files.")
    return [TGLCCutout.demo(size=20, sector=sector, frames=n).extract() for sector, n in FRAMES.items()]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=FOLDER)
    parser.add_argument(
        "--cores", type=int, help="1 runs the chains in this process, whose memory is reported"
    )
    parser.add_argument("--runs", type=int, default=2, help="of the sampler, each with another seed")
    options = parser.parse_args()
    lc = LightCurveCollection(curves_in(options.folder)).stitch()
    planet = PAPER_PLANETS["TOI-519 b"]

    timed("First quick fit of a session", lc.fit_transit, planet.period, planet.epoch)
    fit = timed("Quick fit", lc.fit_transit, planet.period, planet.epoch)
    print(f"  period {timed('Search', search_lightcurve, lc).period:.7f} d")
    for name in NAMES:
        offset = getattr(fit, name) - getattr(planet, name)
        print(f"{name}: {fit.estimates[name]}, {offset:+.2g} from the literature")
    for seed in range(options.runs):
        label = "Sampling" if seed else "First sampling of a session, with imports and any compiling"
        posterior = timed(label, fit.sample, cores=options.cores, seed=seed, progress=False)
        print(
            f"  largest R-hat {max(posterior.r_hat.values()):.4f}, {posterior.divergences} divergences, "
            f"effective sizes {[round(posterior.ess[name]) for name in NAMES]}",
            flush=True,
        )
    print(f"Peak memory of this process: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MiB")


if __name__ == "__main__":
    main()
