"""The five ways in which a star is seen to vary, each as a model of one light curve."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from astropy.timeseries import BoxLeastSquares, LombScargle
from scipy import ndimage
from scipy.stats import skew

from ...statistics import robust_sigma
from ...types import Array
from .spectra import Spectra

PERIODIC_CYCLES = 1.5  # in the data, for a signal to be called periodic
FITTED_HARMONICS = 3  # of a smooth signal
TREND_KNOTS = 1.0  # d, of a trend
DURATIONS = np.geomspace(0.02, 0.5, 9)  # d, of the boxes with which eclipses are sought
SHORTEST_ORBIT = 0.15  # d; the eclipses of a closer pair run together, and count as smooth
DIP_SKEW = 2.0  # standard errors by which a curve must lean to the faint side for boxes to be tried
COMB = 4.5  # standard deviations by which the harmonics of its best period must stand out as well
ECLIPSE_TREND, FLARE_TREND = 1.0, 0.4  # d, of the running medians above or below which events stand
LARGEST_SHARE = 0.8  # of the evidence for a period, that one eclipse may give
UNEQUAL = 4.0, 0.05  # errors, and share of the depth, by which odd and even eclipses must differ
EVENT = 4.0  # errors from the running median, beyond which a point is part of a brief event
USUAL = 0.85, 1.44  # a share of the points, and the standard deviations within which noise keeps it
FLARE_PEAK = 5.0  # errors that a flare's highest point must reach
RISE_SHARES = np.array([0.01, 0.15, 0.3])  # a flare's time of rise over its time of decay
COARSE_STEP = 600 / 86400  # d over which faster frames are averaged, where single points are judged
REPEATS = 0.25  # share of its strongest cycle's size that a smooth signal must have in the others
EVENT_KNOTS = 16
EVENT_EDGE = 0.04  # share of its peak at which an event starts and ends
QUIET = 0.2  # share of its peak by which the star may vary outside it
LONGEST_EVENT = 0.7  # share of the data
BRIEFEST_RISE = 0.25  # d; a shorter brightening that is no flare is taken for an asteroid
FLARE_PREFERENCE = 12.0  # chi-squared by which that shape must beat an even one


@dataclass(frozen=True, eq=False)
class Curve:
    """One star's good points, in e-/s about their mean and without the field's patterns.

    Attributes
    ----------
    seen
        Which of the field's times the points have.
    patterns
        (terms, points) that were fitted and taken out; the first is a constant.
    noise
        What the field leads one to expect at each of the frequencies of `spectra`; 1 is white noise.
    level
        The mean that was taken out.
    """

    spectra: Spectra
    seen: Array
    flux: Array
    error: Array
    patterns: Array
    noise: Array
    level: float

    @cached_property
    def time(self) -> Array:
        return self.spectra.time[self.seen]

    def spread(self, values: Array) -> Array:
        """(..., points) at all the field's times, with NaN between."""
        everywhere = np.full((*values.shape[:-1], len(self.seen)), np.nan)
        everywhere[..., self.seen] = values
        return everywhere

    def power_of(self, flux: Array) -> Array:
        return self.spectra.power(self.spread(flux / self.error))

    def solve(self, design: Array) -> Array:
        """The weighted least-squares coefficients of `design` (terms, points)."""
        weighted = design / self.error**2
        return np.linalg.lstsq(weighted @ design.T, weighted @ self.flux, rcond=1e-9)[0]

    def running_median(self, days: float) -> Array:
        return _running_median(self.flux, days / self.spectra.step)

    def coarse(self, deviation: Array) -> Array:
        """`deviation`, in units of the errors, as frames of `COARSE_STEP` would show it."""
        frames = max(round(COARSE_STEP / self.spectra.step), 1)
        return ndimage.uniform_filter1d(deviation, frames) * np.sqrt(frames)

    def without(self, points: Array) -> "Curve":
        """The same curve, in which `points` have no weight."""
        return replace(self, error=np.where(points, np.inf, self.error))


def _running_median(values: Array, points: float) -> Array:
    return ndimage.median_filter(values, 2 * round(points / 2) + 1, mode="mirror")


def brief_events(flux: Array, error: Array, step: float) -> Array:
    """True at the points of one curve, `step` days apart, that stand far from their running median."""
    deviation = np.abs(flux - _running_median(flux, FLARE_TREND / step)) / error
    # Not by the median deviation, which on a steep wave is zero.
    scale = max(float(np.quantile(deviation, USUAL[0])) / USUAL[1], 1)
    return ndimage.maximum_filter1d(deviation > EVENT * scale, 3)


@dataclass(frozen=True, eq=False)
class Variation:
    """A model of a `Curve`: the star's `signal`, and the `baseline` on which it stands, at each point.

    `epoch` is a time of least light, or of a flare's or an event's peak. `terms` were free in the fit.
    An eclipse has its `depth` too, since noise deepens the lowest point of a signal with so many terms.
    """

    kind: str
    signal: Array
    baseline: Array
    terms: int
    period: float = np.nan
    epoch: float = np.nan
    depth: float | None = None

    @cached_property
    def size(self) -> float:
        """The signal's standard deviation."""
        return float(np.std(self.signal))


def smooth(curve: Curve) -> Variation | None:
    """A few harmonics of the frequency that stands highest above the noise."""
    spectra, time = curve.spectra, curve.time
    allowed = spectra.frequency * spectra.span >= PERIODIC_CYCLES
    if not allowed.any():
        return None
    # The noise picks the peak, but would shift it.
    rough = spectra.frequency[np.argmax(np.where(allowed, curve.power_of(curve.flux) / curve.noise, 0))]
    near = rough + np.linspace(-0.5, 0.5, 11) / spectra.span
    used = np.isfinite(curve.error)
    power = LombScargle(time[used], curve.flux[used], curve.error[used]).power(near, method="cython")
    frequency = float(near[np.argmax(power)])
    found = harmonics(curve, frequency, FITTED_HARMONICS)
    return found if PERIODIC_CYCLES * found.period <= spectra.span and _repeats(curve, found) else None


def harmonics(curve: Curve, frequency: float, most: int) -> Variation:
    """The patterns and so many harmonics, of a frequency that may move by a fifth of a peak's width."""
    spectra, time = curve.spectra, curve.time
    orders = np.arange(1, int(np.clip(spectra.frequency[-1] // frequency, 1, most)) + 1)[:, None]
    elapsed, first = time - time.mean(), len(curve.patterns)
    for polish in (True, False):
        angle = 2 * np.pi * frequency * orders * elapsed
        design = np.vstack([curve.patterns, np.cos(angle), np.sin(angle)])
        solved = curve.solve(design)
        if polish:  # one step of Gauss and Newton, now with the harmonics and the patterns
            cosines, sines = solved[first:].reshape(2, -1, 1)
            slope = 2 * np.pi * elapsed * (orders * (sines * np.cos(angle) - cosines * np.sin(angle))).sum(0)
            shift = curve.solve(np.vstack([design, slope / np.abs(slope).max()]))[-1] / np.abs(slope).max()
            frequency += float(np.clip(shift, -0.2 / spectra.span, 0.2 / spectra.span))
    signal, baseline = solved[first:] @ design[first:], solved[:first] @ design[:first]
    return Variation("smooth", signal, baseline, 2 * len(orders), 1 / frequency, time[np.argmin(signal)])


def _repeats(curve: Curve, found: Variation) -> bool:
    """Whether the signal is there outside the one period that shows it best."""
    weight = curve.error**-2.0
    flux, signal = (v - np.average(v, weights=weight) for v in (curve.flux - found.baseline, found.signal))
    seen, expected = (np.r_[0, np.cumsum(weight * signal * values)] for values in (flux, signal))
    ends = np.searchsorted(curve.time, curve.time + found.period)
    start = int(np.argmax(seen[ends] - seen[:-1]))
    shown, due = ((sums[ends[start]] - sums[start]) / sums[-1] for sums in (seen, expected))
    return bool(shown < 0.5 or (1 - shown) * due > REPEATS * shown * (1 - due))


def _lines(time: Array, start: float, stop: float, pieces: int) -> Array:
    """The design of straight lines between evenly spaced knots, which is zero far outside them."""
    knots, spacing = np.linspace(start, stop, pieces + 1, retstep=True)
    design = np.maximum(1 - np.abs(time - knots[:, None]) / spacing, 0)
    return design[design.any(axis=1)]


def _has_gap(time: Array) -> bool:
    return bool((np.diff(time) > ECLIPSE_TREND / 2).any())


def event(curve: Curve) -> Variation | None:
    """One stretch in which the star leaves its level: an outburst, a lensing event, a lone eclipse."""
    time, step = curve.time, curve.spectra.step
    level = np.median(curve.flux)
    deviation = ndimage.median_filter((curve.flux - level) / curve.error, 3)  # without cosmic rays
    widths = np.unique(np.geomspace(3, len(time) / 3, 14).astype(int))
    means = np.array([ndimage.uniform_filter1d(deviation, width, mode="constant") for width in widths])
    best, middle = divmod(int(np.argmax(means**2 * widths[:, None])), len(time))
    sign, width = np.sign(means[best, middle]), int(widths[best])
    height = sign * ndimage.uniform_filter1d(deviation, width // 4 + 1)
    near = slice(max(middle - width // 2, 0), middle + width // 2 + 1)
    peak = near.start + int(np.argmax(height[near]))
    stretches, _ = ndimage.label(height > EVENT_EDGE * height[peak])
    first, last = np.flatnonzero(stretches == stretches[peak])[[0, -1]]
    around, is_brief = time[max(first - 2, 0) : last + 3], width * step < ECLIPSE_TREND
    # Its rise must be seen, and all of a brief one: beside a gap the spacecraft does such things.
    low = np.flatnonzero(height[:peak] < QUIET * height[peak])
    if (
        not low.size
        or _has_gap(time[low[-1] : peak + 1])
        or (is_brief and (_has_gap(around) or last + 3 > len(time)))
    ):
        return None
    if last - first > LONGEST_EVENT * len(time) or (sign > 0 and width * step < BRIEFEST_RISE):
        return None
    if np.std(height[stretches != stretches[peak]]) > QUIET * height[peak]:
        return None
    lines = _lines(time, around[0], around[-1], min(EVENT_KNOTS, len(around) // 2))
    solved, count = curve.solve(np.vstack([curve.patterns, lines])), len(curve.patterns)
    signal, baseline = solved[count:] @ lines, solved[:count] @ curve.patterns
    depth = sign * float(np.mean((curve.flux - baseline)[max(peak - width // 8, 0) : peak + width // 8 + 1]))
    top = (stretches == stretches[peak]) & (height > (1 - QUIET) * height[peak])  # which may be flat
    return Variation("event", signal, baseline, len(lines), epoch=float(time[top].mean()), depth=depth)


def trend(curve: Curve) -> Variation:
    """Straight lines between knots a day apart."""
    design = _lines(
        curve.time, curve.time[0], curve.time[-1], max(round(np.ptp(curve.time) / TREND_KNOTS), 1)
    )
    return Variation("trend", curve.solve(design) @ design, np.zeros_like(curve.flux), len(design))


def eclipses(curve: Curve) -> Variation | None:
    """The dips of the curve, folded on the period of the best box. At least two must be seen."""
    time, error, baseline = curve.time, curve.error, curve.running_median(ECLIPSE_TREND)
    flux = curve.flux - baseline
    flux = np.minimum(flux, 3 * robust_sigma(flux / error) * error)  # a flare must not hide the dips
    frames = min(len(flux), len(flux) * curve.spectra.step / COARSE_STEP)
    if skew(curve.coarse(flux / error)) > -DIP_SKEW * np.sqrt(6 / frames):
        return None
    longest = curve.spectra.span / PERIODIC_CYCLES
    rough, strength = curve.spectra.best_comb(curve.power_of(flux - flux.mean()), SHORTEST_ORBIT, longest)
    if strength < COMB:
        return None
    period, epoch, duration = _best_box(time, flux, error, rough)
    cycle = np.rint((time - epoch) / period).astype(int)
    inside = np.abs(time - epoch - cycle * period) < duration / 2
    cycle, weight = cycle[inside], error[inside] ** -2.0
    evidence = np.bincount(cycle - cycle.min(initial=0), -weight * flux[inside])
    if not inside.any() or evidence.max() > LARGEST_SHARE * evidence.sum():
        return None
    odd = cycle % 2 == 1
    if np.bincount(odd, minlength=2).min() > duration / curve.spectra.step / 2:  # half an eclipse of each
        # Medians about the common shape: frames fall unevenly on the eclipses, and a gap can cut one.
        away = np.abs(time[inside] - epoch - cycle * period)
        shape = np.vander(away / duration, min(3, len(away) // 3 + 1))
        common = shape @ np.linalg.lstsq(shape, flux[inside], rcond=None)[0]
        depths = -np.array([np.median((flux[inside] - common)[half]) for half in (~odd, odd)]) - common.mean()
        noise = np.sqrt(np.pi / 2 * np.sum(1 / np.bincount(odd, weight)))
        if np.ptp(depths) > max(UNEQUAL[0] * noise, UNEQUAL[1] * depths.max()):
            if len(np.unique(cycle)) < 3:  # two unlike dips, each of which happens once
                return None
            period, epoch = 2 * period, epoch + np.argmax(depths) * period
    bins = max(round(period / max(duration / 5, curve.spectra.step / 4)), 10)
    slot = np.rint((time - epoch) / period * bins).astype(int) % bins
    sums, weights = (np.bincount(slot, values / error**2, bins) for values in (flux, 1))
    around = [ndimage.uniform_filter1d(values, 3, mode="wrap") * 3 for values in (sums, weights)]
    dips = (around[0] < -3 * np.sqrt(np.abs(around[1]))) & (weights > 0)
    signal = np.where(dips, sums / np.where(dips, weights, 1), 0)[slot]
    from_middle = np.abs((time - epoch + period / 2) % period - period / 2)
    bottom = from_middle <= max(duration / 4, from_middle.min())
    depth = -float(np.average(flux[bottom], weights=error[bottom] ** -2.0))
    return Variation("eclipses", signal, baseline, int(dips.sum()), period, float(epoch), depth)


def _best_box(time: Array, flux: Array, error: Array, rough: float) -> tuple[float, float, float]:
    """The period, mid-time and duration of the best box at about the `rough` period, or a simple multiple."""
    boxes, span = BoxLeastSquares(time, flux, error), np.ptp(time)
    periods = np.outer(
        rough * np.array([1, 2, 1 / 2, 1 / 3]), 1 + np.linspace(-1, 1, 7) * rough / span / 20
    ).ravel()
    periods = periods[periods >= SHORTEST_ORBIT / 2]
    found = boxes.power(periods, DURATIONS[periods.min() > DURATIONS], oversample=2)
    period, duration = (float(found[name][np.argmax(found.power)]) for name in ("period", "duration"))
    periods = period * (1 + duration / span * np.linspace(-0.7, 0.7, 25))
    found = boxes.power(periods, np.minimum(duration * np.geomspace(0.6, 2, 6), 0.4 * period), oversample=6)
    best = np.argmax(found.power)
    return float(found.period[best]), float(found.transit_time[best]), float(found.duration[best])


def flares(curve: Curve) -> Variation | None:
    """Brightenings that rise faster than they fade, which an asteroid's passage does not."""
    baseline = curve.running_median(FLARE_TREND)
    flux = curve.flux - baseline
    deviation = curve.coarse(flux / curve.error)
    if deviation.max() < FLARE_PEAK:
        return None
    scale = max(float(robust_sigma(deviation)), 1)
    deviation /= scale
    runs, _ = ndimage.label(deviation > 1)
    signal = np.zeros_like(flux)
    for run in np.unique(runs[deviation > FLARE_PEAK]):
        peak = curve.time[np.argmax(np.where(runs == run, flux, -np.inf))]
        near = np.abs(curve.time - peak) < FLARE_TREND / 2
        if _is_flare(curve.time[near] - peak, (flux / curve.error)[near] / scale, curve.spectra.step):
            signal[runs == run] = flux[runs == run]
    if not signal.any():
        return None
    epoch = float(curve.time[np.argmax(signal)])
    return Variation("flares", signal, baseline, int(np.count_nonzero(signal)), epoch=epoch)


def _is_flare(elapsed: Array, deviation: Array, step: float) -> bool:
    """Whether a quick rise and a slow decay fit the points round a peak far better than any even bump."""
    widths = np.geomspace(step / 3, FLARE_TREND / 3, 16)[:, None, None]
    bumps = np.exp(-0.5 * ((elapsed - np.linspace(-1, 1, 9)[:, None] * widths) / widths) ** 2)
    scales = widths * np.where(elapsed < 0, RISE_SHARES[:, None], 1)
    bump, flare = (
        deviation @ deviation - ((shapes @ deviation) ** 2 / (shapes**2).sum(axis=-1)).max()
        for shapes in (bumps, np.exp(-np.abs(elapsed) / scales))
    )
    return bool(bump - flare > FLARE_PREFERENCE * max(flare / len(elapsed), 1))
