"""The time of each transit, and whether a fixed period fits them all."""

from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import Table
from scipy import stats

from ...ephemeris import Ephemeris, from_mid_transit, transit_number
from ...instrument import DAY
from ...types import Floats
from ..data.noise import Covariance
from ..data.points import TransitData
from ..model.curve import transit_flux
from ..model.estimates import per_sector
from ..search.dips import DipFilter, signal_to_noise
from .best import BestFit
from .likelihood import CONTEXT
from .variation import Variation

TIMING_REACH = (
    2.0  # durations from the ephemeris, which may itself follow the earliest transits or the latest
)
FAR_COST = 8.0  # in chi-square, of a time over a duration off: noise must not lead a weak transit away
TRIALS = 81  # times on each of two grids
LEAST_GAIN = 4.0  # in chi-square over the worst time, for the data to place a transit at all
RULED_OUT = 25.0  # in chi-square over the best time: five sigma
TAILS = 20  # degrees of freedom of Student's t: a glitch then counts little, and no point need be clipped
TIMEABLE = 4.0  # signal-to-noise ratio of one transit
ERROR_FLOOR = 0.01  # of the duration: spots move a transit by as much
FALSE_VARIATION = 1e-4  # that a fixed period is taken for a varying one
NARROWER = np.array([0.25, 0.35, 0.5, 0.7])  # shares of a fit's duration, that its transits may really last
UNSMEARED_GAIN = (
    1.15  # the gain in a transit's signal-to-noise ratio, beyond what a box's rough shape explains
)
FEWEST_TIMES = 3  # two always fit a fixed period
FEWEST_ALTERNATING = 6  # transits, below which any variation may look like an alternation


def transit_times(fit: BestFit) -> Table:
    """The mean and standard deviation of each time's posterior."""
    curve, rows = fit._steady._detrended, []
    points = curve.measured()[curve.usable]
    for number in np.unique(transit_number(fit._problem.data.time, fit.period, fit.epoch)):
        expected = fit.epoch + number * fit.period
        reach = min(max((TIMING_REACH + 1) * fit.duration, CONTEXT / 2), fit.period / 2)
        data = points[slice(*np.searchsorted(points.time, [expected - reach, expected + reach]))]
        data = data[data.sector == data.sector[len(data) // 2]] if len(data) else data
        if (found := _one_time(fit, data, expected)) is not None:
            time = (
                expected + found[0] if fit._variation is None else fit._variation.actual(expected + found[0])
            )
            rows.append((number, data.sector[0], time, found[1], time - expected))
    names = "transit", "sector", "time", "time_err", "o_minus_c"
    table = Table(rows=rows or None, names=names, dtype=(int, int, float, float, float))
    for name in names[2:]:
        table[name].unit, table[name].format = u.day, ".5f"
    return table


def _one_time(fit: BestFit, data: TransitData, expected: float) -> tuple[float, float] | None:
    """Days after the `expected` time, and their error. The star's trend is fitted along with the transit."""
    if not len(data) or not fit.duration > 0:
        return None
    curve, exposure = fit._steady._detrended, float(np.median(data.exposure))
    days = max(fit.duration, exposure / DAY)
    (key,) = per_sector("dilution", data.sectors, np.zeros(1))
    share = 1 - (fit.estimates[key].value if key in fit.estimates else 0)
    grid = (fit.duration + exposure / DAY) * np.linspace(-0.6, 0.6, 241)
    shape = share * (1 - transit_flux(fit.parameters, fit.epoch + grid, exposure))
    level = np.interp(data.time, curve.data.time, curve.level)
    covariance = Covariance(curve.kernels, data.sector, data.time, data.flux_err**2)
    variance = data.flux_err**2 + covariance.forecast_variance

    def chi_square(shifts: Floats) -> Floats:
        hidden = level * np.interp(data.time - expected - shifts[:, None], grid, shape)
        squares = covariance.innovations(data.flux + hidden - 1) ** 2 / variance
        return (TAILS + 1) * np.log1p(squares / TAILS).sum(axis=1) + FAR_COST * (np.abs(shifts) > days)

    shifts = min(TIMING_REACH * days, fit.period / 4) * np.linspace(-1, 1, TRIALS)
    cost, absent = chi_square(shifts), chi_square(np.array([np.inf]))[0] - FAR_COST
    if min(cost[0], cost[-1], absent) - cost.min() < LEAST_GAIN:
        return None
    likely, step = shifts[cost < cost.min() + RULED_OUT], shifts[1] - shifts[0]
    shifts = np.linspace(likely[0] - step, likely[-1] + step, TRIALS)
    cost = chi_square(shifts)
    weights = np.exp((cost.min() - cost) / 2)
    mean = np.average(shifts, weights=weights)
    variance = np.average((shifts - mean) ** 2, weights=weights) + (shifts[1] - shifts[0]) ** 2 / 12
    return float(mean), float(np.sqrt(variance))


class Times(NamedTuple):
    """Of single transits, in days."""

    time: Floats
    error: Floats


def measurable_times(fit: BestFit) -> Times:
    """The transits' times; none if they are too few or too weak to show a variation."""
    count = np.unique(transit_number(fit._problem.data.time, fit.period, fit.epoch)).size
    if count < FEWEST_TIMES or fit.snr < TIMEABLE * np.sqrt(count):
        return Times(np.empty(0), np.empty(0))
    table = transit_times(fit)
    return Times(np.array(table["time"]), np.array(table["time_err"]))


def narrower_dips(dips: DipFilter, box: Ephemeris) -> tuple[Times, float] | None:
    """The times and the duration of short dips that wander within a box, if it is only their smear.

    Times that vary by a duration leave a fit so wide and shallow that it places no single transit.
    """
    events = dips.events(box)
    if events.time.size < FEWEST_TIMES or events.snr < TIMEABLE * np.sqrt(events.time.size):
        return None
    centres = events.time + min(box.duration, box.period / 4) * np.linspace(-1, 1, TRIALS)[:, None]
    durations = box.duration * NARROWER
    snr = np.array([signal_to_noise(*dips.at(centres, days)) for days in durations])  # duration, shift, event
    best = int(np.argmax(np.median(snr.max(axis=1), axis=-1)))
    strength = snr[best].max(axis=0)
    if np.median(strength - UNSMEARED_GAIN * signal_to_noise(events.signal, events.weight)) < 1:
        return None
    times, seen = centres[snr[best].argmax(axis=0), np.arange(strength.size)], strength > TIMEABLE
    return Times(times[seen], durations[best] / strength[seen]), float(durations[best])


def find_variation(fit: BestFit, measured: Times, *, is_free: bool) -> Variation | None:
    """The transits' delays, unless a fixed period fits. If the ephemeris `is_free`, from the best one."""
    if (time := measured.time).size < FEWEST_TIMES:
        return None
    number, late = transit_number(time, fit.period, fit.epoch), from_mid_transit(time, fit.period, fit.epoch)
    error = np.hypot(measured.error, ERROR_FLOOR * fit.duration)

    def left_by(*columns: Floats, errors: Floats = error) -> Floats:
        design = np.column_stack([np.ones(number.size), number, *columns])
        return late - design @ np.linalg.lstsq(design / errors[:, None], late / errors, rcond=None)[0]

    squares, freedom = np.sort((left_by() / error) ** 2), number.size - 2
    spared = number.size > 4  # one spoiled transit is no variation
    if stats.chi2.sf(squares[: squares.size - spared].sum(), freedom - spared) > FALSE_VARIATION:
        return None
    scatter = float(np.sqrt(np.sum(left_by() ** 2 / error**2) / np.sum(error**-2) * number.size / freedom))
    unexplained = np.sum((left_by((number % 2).astype(float)) / error) ** 2)
    alternate = number.size >= FEWEST_ALTERNATING and unexplained < min(squares.sum() / 4, 3 * freedom)
    delays = left_by(errors=np.hypot(error, scatter)) if is_free else late
    delays = delays * scatter**2 / (scatter**2 + error**2)  # a poorly timed transit is moved less
    # Each transit moves as a whole, and the clock is right again an orbit beyond the first and the last.
    times = np.r_[
        time[0] - fit.period,
        (time[:, None] + np.array([-1, 1]) * fit.period / 5).ravel(),
        time[-1] + fit.period,
    ]
    excess = scatter * np.sqrt(np.mean(measured.error**-2.0))
    return Variation(times, np.pad(np.repeat(delays, 2), 1), scatter, float(excess), bool(alternate))


def alternation(fit: BestFit, varied: Variation) -> str:
    return (
        f"Odd and even transits come {2 * 1440 * varied.scatter:.0f} min out of step. This may be an "
        f"eccentric eclipsing binary of twice the period ({2 * fit.period:.6f} d)."
    )
