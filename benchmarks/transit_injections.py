"""How many injected planets are found and pass vetting, and how many planets are invented.

Planets go into light curves that have none: the 44 real M dwarfs (CSV files of time and flux) if their
folder is present, and else simulated stars with spots, flares and scattered light.

short  Planets of M dwarfs, with periods of 0.5 to 10 d.
long   Transits of 4 to 24 hours, as of subgiants and giants.
apart  Two or three curves, put one to five years apart, and periods of 1 to 60 d. The true period must be
       the one given, or among its aliases.
plain  No planet: each curve plain and upside down, and then pairs of curves years apart.

A planet has two transits or more in the data, and a signal-to-noise ratio of 10 to 50. That is for white
noise of the point-to-point scatter, and counts every point, in scattered light too. A star's own changes
outweigh that noise over many hours, so a long transit's ratio is 10 to 300 against the scatter of such dips
at other times.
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
# The least and the most of the period (d), the star's radius (Sun) and the signal-to-noise ratio.
RANGES = {
    "short": [(0.5, 0.12, 10), (10, 0.6, 50)],
    "long": [(2, 1.2, 10), (13, 8, 300)],
    "apart": [(1, 0.2, 10), (60, 0.9, 50)],
}


def draw_planet(kind, days, flux, rng):
    """A planet, and its signal-to-noise ratio; None if the star is too noisy for any."""
    for _ in range(300):
        period, star, snr = np.exp(rng.uniform(*np.log(RANGES[kind])))
        orbit = {"period": period, "epoch": days[0] + rng.random() * period, "impact": rng.uniform(0, 0.9)}
        if kind == "long" and star > 2 * period ** (2 / 3):  # the orbit would be within 2.3 stellar radii
            continue
        planet = Planet(**orbit, radius_ratio=0.1, stellar_radius=star, stellar_mass=min(star, 1.3))
        orbit_days = planet.epoch + np.linspace(-0.5, 0.5, 2000) * period
        duration = period * np.mean(planet(orbit_days) < 1)
        if kind == "long" and not 4 / 24 < duration < min(1, period / 6):
            continue
        noise = scatter(flux, max(round(duration * 86400 / CADENCE), 1) if kind == "long" else 1)
        for _ in range(3):
            dip = 1 - smeared(planet, days, CADENCE)
            ratio = planet.radius_ratio * np.sqrt(snr * noise / max(np.linalg.norm(dip), 1e-9))
            planet = replace(planet, radius_ratio=min(ratio, 0.8))
        transits = np.unique(np.rint((days[dip > dip.max() / 2] - planet.epoch) / period))
        if transits.size >= 2 and ratio < (0.8 if kind == "short" else 0.3):
            return planet, snr
    return None, 0


def scatter(flux, frames):
    """The white noise that would make means of so many frames differ from their neighbours as these do."""
    means = np.convolve(flux / np.median(flux), np.ones(frames) / frames, "valid")
    if frames == 1:
        return robust_sigma(np.diff(means)) / np.sqrt(2)
    dips = means[frames:-frames] - (means[: -2 * frames] + means[2 * frames :]) / 2
    return robust_sigma(dips) * np.sqrt(frames / 1.5)


def years_apart(curves, rng):
    """Each curve joined to those one or two next to it in noise, as further sectors of one star."""
    names, joined = sorted(curves, key=lambda name: scatter(curves[name][1], 1)), {}
    for row, name in enumerate(names):
        parts = [curves[names[abs(row - n) if row > 1 else row + n]] for n in range(rng.integers(2, 4))]
        starts = np.cumsum(rng.uniform(350, 900, len(parts)))
        days = [start + 1000 + times - times[0] for start, (times, _) in zip(starts, parts, strict=True)]
        joined[f"{name} and others"] = (
            np.concatenate(days),
            np.concatenate([f / np.median(f) for _, f in parts]),
        )
    return joined


def planets_in(days, flux):
    lc = LightCurve(time=Time(days, format="btjd", scale="tdb"), flux=flux)
    return [(fit, fit.vet()) for fit in find_planets(lc, progress=False)]


def has_period(fit, planet, days):
    """Whether its period or an alias keeps in step with the planet, to a tenth of an orbit over the data."""
    periods = np.r_[fit.period, getattr(fit, "aliases", [])]
    reach = 0.005 * planet.period
    if np.ptp(days) > 100:
        reach = min(reach, max(0.1 * planet.period**2 / np.ptp(days), 3 * fit.estimates["period"].error))
    return np.abs(periods - planet.period).min() < reach


def inject(kind, curves, trials, rng):
    outcomes, seconds, others, ambiguous = Counter(), [], 0, 0
    for name, (days, flux) in list(curves.items()) * trials:
        planet, snr = draw_planet(kind, days, flux, rng)
        if planet is None:
            continue
        start = time.process_time()
        found = planets_in(days, flux * smeared(planet, days, CADENCE))
        seconds.append(time.process_time() - start)
        own = [vetting for fit, vetting in found if has_period(fit, planet, days)]
        others += sum(vetting.passed for _, vetting in found if vetting not in own)
        ambiguous += any(len(getattr(vetting.fit, "aliases", [])) for vetting in own)
        # The stars are dwarfs, so a transit as long as a giant's and as deep as their noise asks is a star's.
        concerns = set(own[0].concerns) - ({"radius"} if kind == "long" else set()) if own else None
        outcome = "not found" if not own else "failed vetting" if concerns else "kept"
        outcomes[outcome] += 1
        if outcome != "kept":
            seen = [(round(fit.period, 3), *vetting.concerns) for fit, vetting in found]
            print(
                f"  {name}: {outcome}, P = {planet.period:.3f} d at S/N {snr:.0f}; found {seen}", flush=True
            )
    print(kind, *(f"{outcome}: {n} ({n / len(seconds):.1%})" for outcome, n in outcomes.items()), sep="; ")
    print(f"With aliases: {ambiguous}. Vetted signals at other periods: {others}.")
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
    parser.add_argument("--only", nargs="+", choices=(*RANGES, "plain"), default=(*RANGES, "plain"))
    options = parser.parse_args()
    warnings.simplefilter("ignore", TGLCWarning)
    rng = np.random.default_rng(options.seed)
    paths = sorted(options.folder.glob("*.csv"))
    curves = {path.stem: np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1)).T for path in paths}
    print(f"{len(curves)} real curves from {options.folder}" if curves else "44 simulated stars")
    curves = curves or {f"star {n}": spotted_star(rng, scattered_light=True)[:2] for n in range(44)}
    for kind in options.only:
        rng = np.random.default_rng(options.seed)
        if kind == "plain":
            invent(curves)
            invent(years_apart(curves, rng))
        else:
            inject(kind, years_apart(curves, rng) if kind == "apart" else curves, options.trials, rng)


if __name__ == "__main__":
    main()
