"""A simulated active star for the transit benchmarks. It is made of spots and flares, not of a kernel."""

import numpy as np

CADENCE = 1800.0  # s
SUBSAMPLES = 5


def spotted_star(rng, *, scattered_light=False):
    """Times, noisy flux and the white noise of one sector. The star turns in 0.3 to 8 d."""
    days = np.arange(0, 26, CADENCE / 86400)
    days = days[np.abs(days - 13) > 0.7]
    fine = days[:, None] + (np.arange(SUBSAMPLES) / SUBSAMPLES - 0.4) * CADENCE / 86400
    rotation, size, noise = np.exp(rng.uniform(np.log([0.3, 0.003, 7e-4]), np.log([8, 0.03, 3e-3])))
    tilt, flux = np.arccos(rng.uniform(0, 0.8)), np.ones(fine.shape)
    for _ in range(8):  # each spot grows and fades, and lags the equator by its latitude
        latitude = np.arcsin(rng.uniform(-0.9, 0.9))
        turn = 2 * np.pi * (fine / rotation * (1 - 0.03 * np.sin(latitude) ** 2) + rng.random())
        facing = np.maximum(
            np.cos(tilt) * np.sin(latitude) + np.sin(tilt) * np.cos(latitude) * np.cos(turn), 0
        )
        life = np.exp(-0.5 * ((fine - rng.uniform(-10, 36)) / rng.uniform(5, 30)) ** 2)
        flux -= size * rng.random() * life * facing * (0.5 + 0.5 * facing)
    for start in rng.uniform(0, 26, rng.poisson(15)):
        height, since = noise * (1 + rng.pareto(1.0)), fine - start
        flux += min(height, 0.5) * (since > 0) * np.exp(-np.abs(since) / rng.uniform(0.01, 0.05))
    flux = flux.mean(axis=1)
    for start in (0, 13.7) if scattered_light else ():
        flux += rng.normal() * 0.1 * (days >= start) * np.exp(-np.abs(days - start) / rng.uniform(0.1, 0.6))
    return 1500 + days, flux + rng.normal(0, noise, days.size), noise
