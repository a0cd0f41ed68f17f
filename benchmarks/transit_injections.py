"""How many injected planets are found and pass vetting, and how many planets are invented.

Planets with a signal-to-noise ratio of 10 to 50 go into light curves that have none: the 44 real M dwarfs
(CSV files of time and flux) if their folder is present, and else simulated stars with spots, flares and
scattered light. The same curves are searched plain and upside down. A planet has two transits or more in the
data. Its signal-to-noise ratio is for white noise of the point-to-point scatter, and counts every point, in
scattered light too.
"""

import argparse
import time
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.time import Time
from lightkurve import LightCurve
from transit_stars import CADENCE, spotted_star

from tglc_nb.errors import TGLCWarning
from tglc_nb.simulate import Planet
from tglc_nb.simulate.signals import smeared
from tglc_nb.statistics import robust_sigma
from tglc_nb.transits import find_planets

FOLDER = Path(__file__).resolve().parents[2] / "shared/data/curves/quiet"


def draw_planet(days, flux, rng):
    """A planet of an M dwarf, and its signal-to-noise ratio."""
    noise = robust_sigma(np.diff(flux)) / np.sqrt(2) / np.median(flux)
    while True:
        period, star, snr = np.exp(rng.uniform(np.log([0.5, 0.12, 10]), np.log([10, 0.6, 50])))
        orbit = {"period": period, "epoch": days[0] + rng.random() * period, "impact": rng.uniform(0, 0.9)}
        planet = Planet(**orbit, radius_ratio=0.1, stellar_radius=star, stellar_mass=star)
        for _ in range(3):
            dip = 1 - smeared(planet, days, CADENCE)
            ratio = planet.radius_ratio * np.sqrt(snr * noise / max(np.linalg.norm(dip), 1e-9))
            planet = replace(planet, radius_ratio=min(ratio, 0.8))
        transits = np.unique(np.rint((days[dip > dip.max() / 2] - planet.epoch) / period))
        if transits.size >= 2 and ratio < 0.8:
            return planet, snr


def planets_in(days, flux):
    lc = LightCurve(time=Time(days, format="btjd", scale="tdb"), flux=flux)
    return [(fit, fit.vet()) for fit in find_planets(lc, progress=False)]


def inject(curves, trials, rng):
    outcomes, seconds, others = Counter(), [], 0
    for name, (days, flux) in list(curves.items()) * trials:
        planet, snr = draw_planet(days, flux, rng)
        start = time.process_time()
        found = planets_in(days, flux * smeared(planet, days, CADENCE))
        seconds.append(time.process_time() - start)
        own = [vetting for fit, vetting in found if abs(fit.period / planet.period - 1) < 0.005]
        others += sum(vetting.passed for _, vetting in found if vetting not in own)
        outcome = "not found" if not own else "kept" if own[0].passed else "failed vetting"
        outcomes[outcome] += 1
        if outcome != "kept":
            seen = [(round(fit.period, 3), *vetting.concerns) for fit, vetting in found]
            print(
                f"  {name}: {outcome}, P = {planet.period:.3f} d at S/N {snr:.0f}; found {seen}", flush=True
            )
    print(*(f"{outcome}: {n} ({n / len(seconds):.1%})" for outcome, n in outcomes.items()), sep="; ")
    print(f"Vetted signals at other periods: {others}")
    print(f"Searching, fitting and vetting one curve takes a median {np.median(seconds):.1f} s of CPU.")


def invent(curves):
    significant = invented = 0
    for name, (days, flux) in curves.items():
        for side, values in (("plain", flux), ("upside down", 2 * np.median(flux) - flux)):
            if found := planets_in(days, values):
                seen = [(round(fit.period, 3), round(fit.snr), *vetting.concerns) for fit, vetting in found]
                print(f"  {name}, {side}: {seen}", flush=True)
            significant += bool(found)
            invented += any(vetting.passed for _, vetting in found)
    print(
        f"Of {2 * len(curves)} curves with no planet, {significant} yield a fit and {invented} a vetted one."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=FOLDER)
    parser.add_argument("--trials", type=int, default=3, help="planets for each curve")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=("injected", "plain"))
    options = parser.parse_args()
    warnings.simplefilter("ignore", TGLCWarning)
    rng = np.random.default_rng(options.seed)
    paths = sorted(options.folder.glob("*.csv"))
    curves = {path.stem: np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1)).T for path in paths}
    print(f"{len(curves)} real curves from {options.folder}" if curves else "44 simulated stars")
    curves = curves or {f"star {n}": spotted_star(rng, scattered_light=True)[:2] for n in range(44)}
    if options.only != "plain":
        inject(curves, options.trials, rng)
    if options.only != "injected":
        invent(curves)


if __name__ == "__main__":
    main()
