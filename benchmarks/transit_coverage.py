"""How often the quick fit's 68% intervals hold the truth, over draws of white noise.

Each of the paper's five planets is observed for two sectors, at 1800 s and at 600 s, with the pre-launch
noise of its magnitude and a slow trend. By default nothing is known of the star; --star gives its radius and
mass to 3% and 5%, drawn anew each time. --vary draws the impact parameter and limb darkening anew as well:
intervals of loosely measured parameters can hold 68% only on average over planets. --known fixes those three
at the truth instead, which leaves only parameters that the data measure.

--spotted puts each planet on one sector of a star with spots and flares in place of the slow trend.
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np
from astropy.time import Time
from lightkurve import LightCurve
from transit_stars import CADENCE, spotted_star

from tglc_nb.analysis.precision import prelaunch_precision
from tglc_nb.errors import TGLCWarning
from tglc_nb.simulate import Planet
from tglc_nb.simulate.signals import smeared
from tglc_nb.transits import PAPER_PLANETS, Fixed, fit_lightcurve

NAMES = ("radius_ratio", "period", "epoch", "impact", "density")
SECTORS = ((7, 1492.0, 1800.0), (34, 2229.0, 600.0))  # number, start in BTJD, cadence in s
ORBIT = ("period", "epoch", "radius_ratio", "impact", "stellar_radius", "stellar_mass")


def observe(planet, tess_mag, rng):
    parts = []
    for sector, start, cadence in SECTORS:
        days = np.arange(rng.random() * cadence, 25 * 86400, cadence) / 86400
        time = start + days[np.abs(days - 12.5) > 0.7]
        noise = float(prelaunch_precision(tess_mag, cadence=cadence))
        trend = 1 + 0.005 * np.sin(time / 2 + 7 * rng.random())
        flux = trend * smeared(planet, time, cadence) + rng.normal(0, noise, time.size)
        parts.append(np.broadcast_arrays(time, flux, noise, cadence, sector))
    time, flux, error, exposure, sector = np.hstack(parts)
    lc = LightCurve(time=Time(time, format="btjd", scale="tdb"), flux=flux, flux_err=error)
    lc["exposure"], lc["sector"] = exposure, sector.astype(int)
    return lc


def observe_spotted(planet, rng):
    time, flux, noise = spotted_star(rng)
    flux += (smeared(planet, time, CADENCE) - 1) * np.median(flux)
    return LightCurve(
        time=Time(time, format="btjd", scale="tdb"), flux=flux, flux_err=np.full(time.size, noise)
    )


def trial(published, options, rng):
    """For each parameter, whether its interval holds the truth, and its offset in errors."""
    planet, given = Planet(**{name: getattr(published, name) for name in ORBIT}), {}
    if options.vary:
        total, share = np.sqrt(rng.random()), rng.random()
        darkening = (2 * total * share, total * (1 - 2 * share))
        planet = replace(planet, impact=rng.uniform(0, 0.9), limb_darkening=darkening)
    if options.known:
        values = (planet.impact, *planet.limb_darkening)
        given = {name: Fixed(value) for name, value in zip(("impact", "u1", "u2"), values, strict=True)}
    if options.star:
        for name, error in (("stellar_radius", 0.03), ("stellar_mass", 0.05)):
            value = getattr(planet, name) * rng.lognormal(0, error)
            given[name] = (value, error * value)
    lc = observe_spotted(planet, rng) if options.spotted else observe(planet, published.tess_mag, rng)
    fit = fit_lightcurve(lc, planet.period, planet.epoch, **given)
    truth = [published.density if name == "density" else getattr(planet, name) for name in NAMES]
    value, minus, plus = np.array([fit.estimates[name] for name in NAMES]).T
    offset = (value - truth) / np.maximum(np.where(value > truth, minus, plus), 1e-300)
    return np.abs(offset) <= 1, offset


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100, help="for each planet")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--star", action="store_true")
    parser.add_argument("--vary", action="store_true")
    parser.add_argument("--known", action="store_true")
    parser.add_argument("--spotted", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", TGLCWarning)
    rng = np.random.default_rng(options.seed)

    def report(label, trials):
        held, offsets = np.moveaxis(trials, 1, 0)
        cells = zip(held.mean(axis=0), np.median(offsets, axis=0), strict=True)
        print(f"{label:12}", *(f"{share:7.0%} ({offset:+.2f})" for share, offset in cells), flush=True)

    print("Share of intervals that hold the truth (median offset in errors)")
    print(" " * 12, *(f"{name:>15}" for name in NAMES))
    everything = []
    for published in PAPER_PLANETS.values():
        trials = [trial(published, options, rng) for _ in range(options.draws)]
        report(published.name, trials)
        everything += trials
    report("All", everything)
    print(f"Chance moves the last row by about {np.sqrt(0.68 * 0.32 / len(everything)):.1%}.")


if __name__ == "__main__":
    main()
