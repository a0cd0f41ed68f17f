"""The time of each transit."""

from dataclasses import replace
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.table import Table

from .curve import DAY, Floats, transit_flux, transit_number
from .estimates import per_sector
from .likelihood import Problem

if TYPE_CHECKING:
    from .results import TransitFit

TRIALS = 61  # times on each of two grids
LEAST_GAIN = 4.0  # in chi-square over the worst time, for the data to place a transit at all


def transit_times(fit: "TransitFit") -> Table:
    """The mean and standard deviation of each time's posterior, within a duration of the ephemeris."""
    problem, rows = fit._problem, []
    numbers = transit_number(problem.data.time, fit.period, fit.epoch)
    for number in np.unique(numbers):
        own = numbers == number
        own &= problem.data.sector == problem.data.sector[own][own.sum() // 2]
        level = np.broadcast_to(problem.level, own.shape)[own]
        part = replace(
            problem, data=problem.data[own], level=level, jitter=problem.jitter[problem.sector_index[own][:1]]
        )
        if (found := _one_time(fit, part)) is not None:
            rows.append(
                (number, part.data.sector[0], fit.epoch + number * fit.period + found[0], found[1], found[0])
            )
    names = "transit", "sector", "time", "time_err", "o_minus_c"
    table = Table(rows=rows or None, names=names, dtype=(int, int, float, float, float))
    for name in names[2:]:
        table[name].unit, table[name].format = u.day, ".5f"
    return table


def _one_time(fit: "TransitFit", part: Problem) -> tuple[float, float] | None:
    """Days after the ephemeris, and their error."""
    data, found = part.data, []
    if not (fit.model(data.time, data.exposure) < 1 - fit.depth / 10).any():
        return None
    for name, default in (("baseline", 1.0), ("dilution", 0.0)):
        (key,) = per_sector(name, data.sectors, np.zeros(1))
        found.append(fit.estimates[key].value if key in fit.estimates else default)
    baseline, dilution = found

    def chi_square(shifts: Floats) -> Floats:
        hidden = 1 - transit_flux(fit.parameters, data.time - shifts[:, None], data.exposure)
        return np.sum((part.surprise(baseline * (1 - (1 - dilution) * hidden)) / part.sigma) ** 2, axis=1)

    shifts = max(fit.duration, np.median(data.exposure) / DAY) * np.linspace(-1, 1, TRIALS)
    cost = chi_square(shifts)
    if min(cost[0], cost[-1]) - cost.min() < LEAST_GAIN:
        return None
    likely, step = shifts[cost < cost.min() + 25], shifts[1] - shifts[0]
    shifts = np.linspace(likely[0] - step, likely[-1] + step, 2 * TRIALS)
    cost = chi_square(shifts)
    weights = np.exp((cost.min() - cost) / 2)
    mean = np.average(shifts, weights=weights)
    variance = np.average((shifts - mean) ** 2, weights=weights) + (shifts[1] - shifts[0]) ** 2 / 12
    return float(mean), float(np.sqrt(variance))
