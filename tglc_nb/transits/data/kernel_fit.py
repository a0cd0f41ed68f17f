"""Choosing a sector's kernel from its own data: one drift, and whatever else the likelihood asks for."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from celerite2.driver import LinAlgError
from scipy import fft

from ...types import Floats
from .noise import DRIFT_QUALITY, Kernel

MOST_OSCILLATIONS = 5
PEAK_POWER = 11.0  # in units of the mean: white noise reaches it in one sector of a hundred
OSCILLATION_GAIN = 25.0  # in -2 ln L: the Bayesian information criterion for three more parameters
FLICKER_GAIN = 8.0  # for a second, quicker drift. It is low, since missing one makes errors too small
LONGEST_DRIFT = 200.0  # d
FIRST_COHERENCE, LONGEST_COHERENCE = 15.0, 1000.0  # d over which an oscillation keeps its phase
MOST_CLIMBS, ENOUGH_GAIN = 12, 0.5  # of the climb; a gain of 1 in -2 ln L is one sigma
TAIL = 3.0  # sigma, beyond which a point's cost grows as its logarithm only


class Fitted(NamedTuple):
    """A kernel's terms, the factor on the white errors, and -2 ln L."""

    terms: Floats
    scale: float
    cost: float


@dataclass(frozen=True, eq=False)
class Series:
    """Relative flux less 1, with white errors, and the `breaks` of its kernel."""

    time: Floats
    values: Floats
    errors: Floats
    breaks: Floats

    def whitened(self, terms: Floats, scale: float) -> tuple[Floats, Floats]:
        """The innovations in units of their errors, and their variances."""
        factor = Kernel(terms, self.breaks).factor(self.time, (scale * self.errors) ** 2)
        return factor.innovations(self.values) / np.sqrt(factor.d), factor.d

    def judged(self, terms: Floats, scale: float) -> Fitted:
        try:
            pulls, variance = self.whitened(terms, scale)
        except LinAlgError:
            return Fitted(terms, scale, 1e12)
        squares = (pulls / TAIL) ** 2
        loss = TAIL**2 * (np.minimum(squares, 1).sum() + np.log(squares[squares > 1]).sum())
        return Fitted(terms, scale, float(loss + np.log(variance).sum()))

    @property
    def cadence(self) -> float:
        return float(np.median(np.diff(self.time)))

    @property
    def noise(self) -> float:
        return float(np.median(self.errors))


def first_fit(series: Series, oscillations: Floats) -> Fitted:
    """One drift, and those of the given oscillations that are worth their cost."""
    fitted = refined(series, _with_best_drift(series, oscillations, 1.0))
    for row in range(len(oscillations), 0, -1):
        trial = series.judged(np.delete(fitted.terms, row, axis=0), fitted.scale)
        fitted = trial if trial.cost < fitted.cost + OSCILLATION_GAIN else fitted
    return fitted


def with_more_terms(series: Series, fitted: Fitted) -> Fitted:
    """Add oscillations at the peaks of what is left, then a quick drift, while each is worth its cost."""
    while np.count_nonzero(fitted.terms[:, 2] > 1) < MOST_OSCILLATIONS:
        period, power = _highest_peak(series, fitted)
        if power < PEAK_POWER:
            break
        # The drift may have stood in for the oscillation, so it is chosen afresh.
        sigma = max(_amplitude(series, period), 0.1 * series.noise)
        term = sigma, period, np.pi * max(FIRST_COHERENCE / period, 2)
        trial = refined(series, _with_best_drift(series, np.vstack([fitted.terms[1:], term]), fitted.scale))
        if trial.cost > fitted.cost - OSCILLATION_GAIN:
            break
        fitted = trial
    starts = [
        series.judged(np.vstack([terms, (share * series.noise, period, DRIFT_QUALITY)]), 0.97 * fitted.scale)
        for period, share in ((4 * series.cadence, 0.4), (0.3, 0.3), (1.0, 0.3))
        for terms in (fitted.terms, np.vstack([fitted.terms[0] * (1, 2, 1), fitted.terms[1:]]))
    ]
    start = min(starts, key=lambda trial: trial.cost)
    trial = refined(series, start) if start.cost < fitted.cost + FLICKER_GAIN else start
    return trial if trial.cost < fitted.cost - FLICKER_GAIN else fitted


def refined(series: Series, start: Fitted) -> Fitted:
    """The nearest maximum of the likelihood, by Fisher scoring in the parameters' logarithms.

    With innovations v and their variances d, the information is Σ ∂v ∂vᵀ / d + ∂ln d ∂ln dᵀ / 2.
    """
    periodic = start.terms[:, 2] > 1
    free = np.r_[np.column_stack([np.ones((periodic.size, 2), bool), periodic]).ravel(), True]
    least = np.tile([1e-3 * series.noise, 2 * series.cadence, 2.0], (periodic.size, 1))
    most = np.tile([min(1e4 * series.noise, 3.0), LONGEST_DRIFT, 0.0], (periodic.size, 1))
    most[:, 2] = np.pi * LONGEST_COHERENCE / start.terms[:, 1]
    lower, upper = np.log(np.r_[least.ravel(), 0.05][free]), np.log(np.r_[most.ravel(), 20.0][free])

    def unpacked(logarithms: Floats) -> tuple[Floats, float]:
        values = np.r_[start.terms.ravel(), start.scale]
        values[free] = np.exp(logarithms)
        return values[:-1].reshape(-1, 3), float(values[-1])

    x = np.clip(np.log(np.r_[start.terms.ravel(), start.scale][free]), lower, upper)
    best, nudge = series.judged(*unpacked(x)), 1e-5
    for _ in range(MOST_CLIMBS):
        try:
            (pulls, variance), *moved = (
                series.whitened(*unpacked(x + step)) for step in nudge * np.eye(x.size + 1, x.size, -1)
            )
        except LinAlgError:
            break
        on_pulls, on_variance = np.moveaxis(np.array(moved) - (pulls, variance), 1, 0) / nudge
        on_variance /= variance
        weight = TAIL**2 / np.maximum(pulls**2, TAIL**2)
        slope = on_pulls @ (weight * pulls) + on_variance.sum(axis=1) / 2
        on_forecast = (on_pulls + pulls * on_variance / 2) * np.sqrt(weight)
        information = on_forecast @ on_forecast.T + on_variance @ on_variance.T / 2
        walled = ((x <= lower) & (slope > 0)) | ((x >= upper) & (slope < 0))
        for damping in (0.3, 3.0, 30.0, 1000.0):
            step = -np.linalg.solve(information + np.diag(damping + 1e12 * walled), slope)
            further = np.clip(x + step / max(np.abs(step).max() / 1.5, 1), lower, upper)
            if (trial := series.judged(*unpacked(further))).cost < best.cost:
                break
        gain = best.cost - trial.cost
        if gain > 0:
            x, best = further, trial
        if gain < ENOUGH_GAIN:
            break
    return best


def _with_best_drift(series: Series, others: Floats, scale: float) -> Fitted:
    spread = max(float(np.subtract(*np.percentile(series.values, [90, 10]))) / 2, series.noise)
    drifts = [(spread, period) for period in (0.4, 1.5, 5.0, 15.0, 50.0)] + [(0.1 * spread, 10.0)]
    trials = (series.judged(np.vstack([(*drift, DRIFT_QUALITY), others]), scale) for drift in drifts)
    return min(trials, key=lambda trial: trial.cost)


def _highest_peak(series: Series, fitted: Fitted) -> tuple[float, float]:
    """The period and power of the strongest sinusoid in the innovations."""
    pulls = np.clip(series.whitened(fitted.terms, fitted.scale)[0], -TAIL, TAIL)
    step = series.cadence / 4
    gridded = np.bincount(np.rint((series.time - series.time[0]) / step).astype(int), pulls - pulls.mean())
    size = fft.next_fast_len(6 * gridded.size, real=True)
    power, frequency = np.abs(fft.rfft(gridded, size)) ** 2, fft.rfftfreq(size, step)
    power[(frequency < 4 / np.ptp(series.time)) | (frequency > 0.5 / series.cadence)] = 0
    top = int(np.argmax(power))
    return (1 / frequency[top], power[top] / np.sum(pulls**2)) if top else (np.inf, 0.0)


def _amplitude(series: Series, period: float) -> float:
    """The standard deviation of the sinusoid of this period, from differences, which drifts hardly touch."""
    phase = 2 * np.pi * series.time / period
    near = np.diff(series.time) < 1.5 * series.cadence
    design = np.diff([np.sin(phase), np.cos(phase)]).T[near]
    return float(
        np.linalg.norm(np.linalg.lstsq(design, np.diff(series.values)[near], rcond=None)[0]) / 2**0.5
    )
