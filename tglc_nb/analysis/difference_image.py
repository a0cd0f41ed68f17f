"""The image of what changes during some events, with errors measured from the pixels themselves.

Each event is compared with the frames on either side of it. The same comparison at other times gives the
noise on that time scale, so pointing drift and other variable stars count as noise, as they should.
"""

import numpy as np
from numpy.typing import NDArray

from ..ephemeris import Ephemeris
from ..errors import InputError
from ..statistics import robust_sigma
from ..types import Floats
from .detrend import biweight_trend

FLANK = 1.5  # durations on each side of an event that it is compared with
SHORTEST_TREND = 1.0  # d
LEAST_REPEAT = 0.4  # of the mean signal, which the events but the strongest must show
MOST_PHASE_BINS = 400
FEWEST_TRIALS = 8  # from which the noise is measured; with fewer, the frames' own scatter stands in


def strongest_events(
    time: Floats, curves: Floats, period: float, epoch: float | None, duration: float | None
) -> Ephemeris:
    """The window in phase, up to half the period long, that explains most of any of the (stars, times)."""
    curves = curves - biweight_trend(time, curves, window=max(SHORTEST_TREND, 2 * period))
    curves -= curves.mean(axis=1, keepdims=True)
    curves /= np.maximum(curves.std(axis=1, keepdims=True), 1e-30)
    origin = time[0] if epoch is None else epoch
    bins = int(np.clip(2 * period / np.median(np.diff(time)), 20, 4000))
    slot = np.rint((time - origin) / period * bins).astype(int) % bins
    sums = np.array([np.bincount(slot, values, bins) for values in (np.ones(len(time)), *curves)])
    running = np.cumsum(np.tile(sums, 3), axis=1)
    halves = np.geomspace(1, bins / 4, 16) if duration is None else np.array([duration / period * bins / 2])
    middles = bins + np.arange(bins if epoch is None else 1)
    best = (-1.0, 0, 1)
    for half in np.unique(halves.astype(int)):
        inside = running[:, middles + half] - running[:, middles - half - 1]
        spread = np.sqrt(np.maximum(inside[0] * (1 - inside[0] / len(time)), 1))
        strength = (np.abs(inside[1:]) / spread).max(axis=0)
        best = max(best, (float(strength.max()), int(strength.argmax()), int(half)))
    return Ephemeris(period, origin + best[1] / bins * period, duration or (2 * best[2] + 1) / bins * period)


def difference_image(
    time: Floats, pixels: Floats, variance: Floats, events: Ephemeris
) -> tuple[Floats, Floats]:
    """The mean of (times, pixels) beside the events less that within them, and its covariance.

    `time` is in order, and `variance` is each pixel's photon noise in one frame.
    """
    contrasts, weights = _contrasts(time, pixels, events.centres(time), events)
    if not len(weights):
        raise InputError(
            f"No usable frames lie in and beside the {events.duration:.3g} d around BTJD {events.epoch:.4f}"
            f"{' or its repeats' * events.repeats}. The data run from {time[0]:.2f} to "
            f"{time[-1]:.2f}: check the times, or widen the window."
        )
    sigma = np.sqrt(variance)
    rest, kept = _without_signal(time, pixels / sigma, events)
    _, modes = np.linalg.eigh(rest[kept].T @ rest[kept])
    rest, time = rest[kept] @ modes, time[kept]
    step = max(events.duration / 2, np.ptp(time) / 2000)
    trials, trial_weights = _contrasts(time, rest, np.arange(time[0], time[-1], step), events)
    trials = trials * np.sqrt(trial_weights)[:, None]
    if len(trials) < FEWEST_TRIALS:
        power = rest.var(axis=0)
    elif not events.repeats:  # robustly, since the event may be one of several alike
        power = robust_sigma(trials.T) ** 2
    else:
        power = (trials**2).mean(axis=0)
    scaled = sigma[:, None] * modes * np.sqrt(np.maximum(power, 1) / weights.sum())
    return weights @ contrasts / weights.sum(), scaled @ scaled.T


def rests_on_one_event(
    time: Floats, pixels: Floats, image: Floats, covariance: Floats, events: Ephemeris
) -> bool:
    """Whether the other events show little of the signal that the strongest has on the star of `image`."""
    contrasts, weights = _contrasts(time, pixels, events.centres(time), events)
    parts = weights * (contrasts @ np.linalg.solve(covariance, image))
    parts *= np.sign(parts.sum())
    others = np.arange(len(parts)) != np.argmax(parts)
    return bool(parts[others].sum() * weights.sum() <= LEAST_REPEAT * parts.sum() * weights[others].sum())


def _contrasts(time: Floats, values: Floats, centres: Floats, events: Ephemeris) -> tuple[Floats, Floats]:
    """Beside less within for each window that has both, and its inverse variance for unit white noise."""
    half = events.duration / 2
    flank = min(FLANK * events.duration, events.period / 2 - half if events.repeats else np.inf)
    edges = np.searchsorted(time, centres + np.array([-half - flank, -half, half, half + flank])[:, None])
    before, within, after = np.diff(edges, axis=0)
    seen = (within > 0) & (before + after > 0)
    # One flank alone lets a trend through, so such windows serve only if there are no others.
    if (seen & (before > 0) & (after > 0)).any():
        seen &= (before > 0) & (after > 0)
    running = np.cumsum(np.vstack([np.zeros(values.shape[1]), values]), axis=0)
    sums = np.diff(running[edges[:, seen]], axis=0)
    inside, beside = within[seen], (before + after)[seen]
    return (sums[0] + sums[2]) / beside[:, None] - sums[1] / inside[:, None], 1 / (1 / inside + 1 / beside)


def _without_signal(time: Floats, values: Floats, events: Ephemeris) -> tuple[Floats, NDArray[np.bool_]]:
    """`values` less their mean, or all that repeats with the period; and the frames that are free of it."""
    cycles = len(time) * float(np.median(np.diff(time))) / events.period if events.repeats else 1.0
    if cycles < 3:
        outside = np.abs(events.offset(time)) > events.duration / 2
        return values - values[outside].mean(axis=0), outside
    bins = int(np.clip(min(8 * events.period / events.duration, len(time) / 3), 1, MOST_PHASE_BINS))
    slot = ((time - events.epoch) / events.period % 1 * bins).astype(int) % bins
    sums = np.zeros((bins, values.shape[1]))
    np.add.at(sums, slot, values)
    folded = sums / np.maximum(np.bincount(slot, minlength=bins), 1)[:, None]
    # The fold takes one cycle's share of the noise with it.
    return (values - folded[slot]) * np.sqrt(cycles / (cycles - 1)), np.ones(len(time), bool)
