"""A periodic star's whole period, and its kind by the shape of its fold.

A search finds the strongest frequency, which for two minima in one cycle is twice the true one. Only the
weaker harmonics between its own tell the two apart.
"""

from dataclasses import replace

import numpy as np
from scipy.special import gammaincc
from scipy.stats import skew

from ...types import Array
from .spectra import OVERSAMPLING
from .variations import PERIODIC_CYCLES, Curve, Variation, brief_events, harmonics

SHAPE_HARMONICS = 6  # of the strongest frequency
NEIGHBOURS = 12  # independent frequencies on either side of a harmonic, which give its noise
DRIFT_CYCLES = 8.0  # in the data, below which drift outgrows that noise, as 1 / frequency^2
FALSE_ALARM = 1e-5  # chance that noise gives the harmonics of a multiple their power
LEAST_UNEQUAL = 0.01  # their amplitude, over the signal's
NARROW = -1.0  # skewness of a fold whose dips are eclipses; two harmonics reach -0.75
POINTED = -0.3  # that of a contact binary
CUSP = 0.06  # share of the amplitude by which a minimum must undercut the first two harmonics
CUSP_LEAD = 1.3  # over the most by which the fold rises above them: a pulsator's sharp end is its maximum
CONTACT_AMPLITUDE = 0.1  # of the flux; spots seldom reach it
LOPSIDED = 0.04  # share of a contact binary's variance that is not symmetric about its deeper minimum
UNSTEADY = 0.01  # share of it that does not repeat, beyond the noise
PHASES = 200


def settled(curve: Curve, found: Variation) -> Variation:
    """A smooth variation at its whole period, as eclipses if its minima are a binary's."""
    rest = curve.flux - found.baseline - found.signal
    curve = curve.without(brief_events(rest, curve.error, curve.spectra.step) & (rest > 0))  # dips may repeat
    minima, found = 1, harmonics(curve, 1 / found.period, SHAPE_HARMONICS)
    for multiple in (2, 3, 2):
        if _is_multiple(curve, found, multiple):
            minima *= multiple
            found = harmonics(curve, 1 / found.period / multiple, SHAPE_HARMONICS * minima)
    return replace(found, kind="eclipses") if _is_binary(curve, found, minima) else found


def _is_multiple(curve: Curve, found: Variation, multiple: int) -> bool:
    """Whether what `found` leaves has lines at the harmonics that only that multiple of its period has."""
    spectra = curve.spectra
    if PERIODIC_CYCLES * multiple * found.period > spectra.span:
        return False
    orders = np.array([order for order in range(1, 4 * multiple) if order % multiple])
    places = np.rint(orders / (multiple * found.period) / spectra.frequency[0]).astype(int) - 1
    power = curve.power_of(curve.flux - found.baseline - found.signal)
    places, reach = places[places < len(power)], NEIGHBOURS * OVERSAMPLING
    noise = [np.median(power[max(place - reach, 0) : place + reach]) / np.log(2) for place in places]
    drift = np.maximum(DRIFT_CYCLES / (spectra.frequency[places] * spectra.span), 1) ** 2
    lines = power[places] / np.maximum(drift * noise, curve.noise[places])
    chance = gammaincc(np.arange(1, len(lines) + 1), np.cumsum(lines)).min()
    enough = 2 * power[places].sum() > LEAST_UNEQUAL**2 * np.sum((found.signal / curve.error) ** 2)
    return bool(chance < FALSE_ALARM and enough)


def _fold(curve: Curve, found: Variation, values: Array) -> Array:
    """`values` at even phases from the epoch."""
    phase = (curve.time - found.epoch) / found.period
    return np.interp(np.arange(PHASES) / PHASES, phase, values, period=1)


def _is_binary(curve: Curve, found: Variation, minima: int) -> bool:
    """Whether the deepest minimum is narrow or a cusp, or the curve is a contact binary's."""
    fold, used = _fold(curve, found, found.signal), np.isfinite(curve.error)
    terms = np.fft.rfft(fold)
    sharp = fold - np.fft.irfft(terms[: 2 * minima + 1], PHASES)
    noise = np.median(curve.error[used]) * np.sqrt(found.terms / used.sum())
    if skew(fold) < NARROW or -sharp[0] > max(CUSP * np.ptp(fold), CUSP_LEAD * sharp.max(), 4 * noise):
        return True
    centre = np.angle(-terms[minima]) / minima  # better known than the lowest point
    odd = (terms * np.exp(-1j * centre * np.arange(len(terms)))).imag
    rest = ((curve.flux - found.baseline - found.signal) / curve.error)[used]
    unsteady = np.mean(rest[1:] * rest[:-1]) / np.mean((found.signal / curve.error)[used] ** 2)
    symmetric = np.sum(odd**2) < LOPSIDED * np.sum(np.abs(terms[1:]) ** 2)
    # Spots too can give a large size, two minima or pointed ones, but seldom two of the three.
    signs = int(np.ptp(fold) > CONTACT_AMPLITUDE * curve.level) + (minima == 2) + int(skew(fold) < POINTED)
    return bool(signs >= 2 and symmetric and unsteady < UNSTEADY)
