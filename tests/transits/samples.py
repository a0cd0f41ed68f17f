"""Light curves with a known planet. The simulator's `Planet` shares no geometry with the fitted model."""

import numpy as np
from astropy.time import Time
from celerite2.terms import SHOTerm
from lightkurve import LightCurve

from tglc_nb.simulate import Planet
from tglc_nb.simulate.signals import smeared
from tglc_nb.transits import Fixed

PLANET = Planet(
    period=2.3456,
    epoch=1501.1,
    radius_ratio=0.12,
    impact=0.4,
    stellar_radius=0.5,
    stellar_mass=0.5,
    limb_darkening=(0.3, 0.25),
)
DENSITY = 5.639  # g/cm3: four times the Sun's
KNOWN_SHAPE = {"impact": Fixed(0.4), "u1": Fixed(0.3), "u2": Fixed(0.25)}
ONE_SECTOR = ((7, 1500.0, 1800.0),)
MIXED = ((7, 1500.0, 1800.0), (34, 2230.0, 200.0))


def observe(signal=PLANET, *, sectors=ONE_SECTOR, days=24.0, noise=1e-3, seed=0):
    """A plain Lightkurve curve with sector and exposure columns. `sectors` holds (number, start, cadence)."""
    rng, parts = np.random.default_rng(seed), []
    for sector, start, cadence in sectors:
        time = start + np.arange(rng.random(), days * 86400 / cadence) * cadence / 86400
        error = noise * np.sqrt(1800 / cadence)
        flux = smeared(signal, time, cadence) + rng.normal(0, error, time.size)
        parts.append(np.broadcast_arrays(time, flux, error, cadence, sector))
    time, flux, error, exposure, sector = np.hstack(parts)
    lc = LightCurve(time=Time(time, format="btjd", scale="tdb"), flux=flux, flux_err=error)
    lc["exposure"], lc["sector"] = exposure, sector.astype(int)
    return lc


def assert_recovered(result, sigmas=3.5, **truths):
    for name, truth in truths.items():
        value, minus, plus = result.estimates[name]
        assert value - sigmas * minus <= truth <= value + sigmas * plus, f"{name}: {result.estimates[name]}"


def spotted(time):
    """A star that turns in 0.73 d, with spots that change."""
    turn = 2 * np.pi * time / 0.73
    return 1 + 0.012 * (1 + 0.2 * np.sin(time / 3)) * np.sin(turn) + 0.004 * np.cos(2 * turn + time / 9)


def flaring(time, starts=(1503.41, 1507.7, 1512.2, 1519.05), height=0.02):
    since = np.subtract.outer(time, starts)
    return 1 + height * np.sum((since > 0) * np.exp(-np.abs(since) / 0.03), axis=-1)


def dense_covariance(kernel, time, variance):
    """From celerite2's own oscillators."""
    lag = np.abs(time[:, None] - time)
    total = sum(SHOTerm(sigma=s, rho=period, Q=q).get_value(lag) for s, period, q in kernel.terms)
    return total * (kernel.stretch(time)[:, None] == kernel.stretch(time)) + np.diag(variance)
