"""Finding the stars of a field that vary, from their light curves alone.

1. The patterns that the field shares are fitted and taken out, and the noise that is left is measured.
2. One FFT of all stars picks those with any power above that noise.
3. Only these meet astropy's periodograms, and are described by the best of five models.
   The fold decides a smooth signal's whole period, and whether it is a binary's.
4. A signal that a neighbour shows more strongly is the neighbour's.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from ...statistics import median, robust_sigma
from ...types import Array
from . import variations
from .field_noise import fit_patterns, peer_noise, shared_events, unrest
from .folded_shape import settled
from .spectra import OVERSAMPLING, Spectra
from .variations import Curve, Variation

FEWEST_SEARCHED = 50
LEAST_SIGNIFICANCE = {
    "smooth": 7.0,
    "eclipses": 8.0,
    "flares": 10.0,
    "event": 15.0,
    "trend": 20.0,
}  # signal to noise
FEW_CYCLES, SLOW_DETECTION = 3, 10.0  # a period seen less often needs this much: drift looks like it
SCREEN_PEAK, SCREEN_BAND = 12.0, 5.0  # power over the noise; a band's excess in standard deviations
# These can follow any slow signal, so a period that explains this share of what they do wins.
HANDICAP = {"trend": 0.6, "event": 0.75}
BOX_HANDICAP = 0.85  # the same for folded dips, which can follow any shape
SLOW_FREQUENCIES = 30  # independent ones, the lowest, at which a star's own noise is set against its peers'
LEAST_NOISE = 0.25  # share of its peers' noise that a star is always taken to have
NOTHING_LEFT = 0.05  # share of what a model explains; if less remains, no other model is tried
MOST_LEAK = 2.0  # e-/s in a neighbour for each in the source; over 1, as an image's wing can fit its core
LEAK_SHARE = 0.5  # of a signal that a neighbour must account for
BLENDED = 1.0, 0.85  # pixels, or share of the source's strength, at which a neighbour might be the source
LEAK_ERROR = 0.3  # share of a leak that its subtraction may leave
LEAK_RADIUS, LEAK_POWER = 2.0, 2.5  # pixels within which all of a signal can leak; how it falls beyond


@dataclass(frozen=True, eq=False)
class Variable:
    """A star that varies: its place among the curves, and its good points without the field's patterns."""

    star: int
    variation: Variation
    significance: float
    time: Array
    flux: Array
    blended: bool = False

    @property
    def amplitude(self) -> float:
        level = float(median(self.flux))
        return (self.variation.depth or float(np.ptp(self.variation.signal))) / level if level > 0 else np.nan


def search(time: Array, flux: Array, error: Array, difference: Array, x: Array, y: Array) -> list[Variable]:
    """The variables among the curves, most significant first.

    Parameters
    ----------
    time
        Days, in order, for all stars.
    flux, error
        (stars, times) in e-/s. The flux is NaN where a point is not good.
    difference
        The PSF flux less the aperture flux, likewise; all NaN for a star that lacks one of them.
    x, y
        The stars' places in pixels.
    """
    curves = _field_curves(time, flux, error, difference)
    described = {star: found for star, curve in curves.items() if (found := _describe(curve))}
    strength = {star: _strength(curves[star], found[0]) for star, found in described.items()}
    variables: dict[int, Variable] = {}
    for star in sorted(strength, key=strength.__getitem__, reverse=True):
        curve, found = curves[star], described[star]
        for other in _within_reach(star, found[0], variables, x, y):
            source = variables[other]
            distance = float(np.hypot(x[other] - x[star], y[other] - y[star]))
            own = _without_leak(curve, found[0], curves[other], source.variation, _most_leak(distance))
            if own is not None:
                if distance < BLENDED[0] or strength[star] > BLENDED[1] * strength[other]:
                    variables[other] = replace(source, blended=True)
                curve, rest = own, _describe(own)
                if rest is None:
                    break
                found = rest
        else:
            variables[star] = _variable(star, curve, *found, flux[star])
    return sorted(variables.values(), key=lambda variable: -variable.significance)


def _variable(
    star: int, curve: Curve, variation: Variation, significance: float, measured: Array
) -> Variable:
    if variation.kind != "trend":
        flux = curve.level + curve.flux - (variation.baseline - variation.baseline.mean())
        return Variable(star, variation, significance, curve.time, flux)
    # A trend cannot be told from the patterns, so they stay in.
    flux = measured[curve.seen]
    return Variable(star, variations.trend(replace(curve, flux=flux)), significance, curve.time, flux)


def _field_curves(time: Array, flux: Array, error: Array, difference: Array) -> dict[int, Curve]:
    """The stars that have power above the noise, by their row."""
    error = np.where((error > 0) & np.isfinite(flux), error, np.nan)
    usable = (np.isfinite(error).sum(axis=1) >= FEWEST_SEARCHED) & (robust_sigma(flux) > 0)
    if not usable.any():
        return {}
    brightness = np.abs(median(flux)) / median(error)
    rows = np.flatnonzero(usable)[np.argsort(-brightness[usable], kind="stable")]
    flux, error = np.where(np.isfinite(error), flux, np.nan)[rows], error[rows]
    spectra = Spectra(time)

    # A flare or an asteroid has power at all frequencies, and must not pass for noise.
    events = np.zeros(flux.shape, bool)
    for row, seen in enumerate(np.isfinite(flux)):
        events[row, seen] = variations.brief_events(flux[row, seen], error[row, seen], spectra.step)
    flux[shared_events(events, flux, error)] = np.nan
    patterns = fit_patterns(np.where(events, np.nan, flux), error, difference[rows])
    flux -= patterns.fitted
    steady = np.where(events, np.nan, flux)
    error *= unrest(steady / error, spectra.step)

    power = spectra.power(steady / error)
    white = median(power[:, power.shape[1] // 2 :: OVERSAMPLING])[:, None] / np.log(2)
    error *= np.sqrt(white)
    power /= white
    noise = peer_noise(power, brightness[rows])
    del power, steady  # a field of fast frames makes each of these large
    doubt = ndimage.uniform_filter1d(spectra.power(patterns.doubt / error), 2 * OVERSAMPLING + 1)
    np.maximum(noise, doubt, out=noise)
    del doubt
    curves = {}
    for row in np.flatnonzero(_stands_out(spectra, spectra.power(flux / error) / noise)).tolist():
        seen = np.isfinite(flux[row])
        terms = patterns.shapes[: 1 if patterns.left_in[row] else None, seen]
        own, own_error = flux[row, seen].astype(float), error[row, seen].astype(float)
        level = float(patterns.fitted[row].mean())
        curves[int(rows[row])] = Curve(spectra, seen, own, own_error, terms, noise[row].copy(), level)
    return curves


def _stands_out(spectra: Spectra, ratio: Array) -> Array:
    """Whether each spectrum, over its noise, has a peak or a band that is worth a closer look."""
    return (ratio.max(axis=-1) > SCREEN_PEAK) | (spectra.band_excess(ratio) > SCREEN_BAND)


def _describe(curve: Curve) -> tuple[Variation, float] | None:
    """The model that explains most of the curve among those that are significant, and its signal to noise."""
    steady = curve.without(variations.brief_events(curve.flux, curve.error, curve.spectra.step))
    best, most = None, 0.0
    for model, subject in (
        (variations.smooth, steady),
        (variations.event, curve),
        (variations.eclipses, curve),
        (variations.flares, curve),
        (variations.trend, steady),
    ):
        variation = model(subject)
        if variation is None:
            continue
        explained, left = _explained(curve, variation)
        slow = FEW_CYCLES * variation.period > curve.spectra.span
        least = SLOW_DETECTION if slow else LEAST_SIGNIFICANCE[variation.kind]
        if explained > max(most, least**2) and (significance := _significance(curve, variation)) >= least:
            if variation.kind == "smooth":
                variation = settled(curve, variation)
                explained, left = _explained(curve, variation)
                explained, significance = (
                    explained / BOX_HANDICAP,
                    max(significance, _significance(curve, variation)),
                )
            best, most = (variation, significance), explained
            if left < NOTHING_LEFT * explained:
                break
    return best


def _explained(curve: Curve, variation: Variation) -> tuple[float, float]:
    """The chi-squared that the signal explains, with its handicap; and what it leaves beyond the noise."""
    rest = curve.flux - variation.baseline - variation.signal
    left, before = (np.sum((flux / curve.error) ** 2) for flux in (rest, rest + variation.signal))
    return (before - left - variation.terms) * HANDICAP.get(variation.kind, 1), left - len(rest)


def _significance(curve: Curve, variation: Variation) -> float:
    """The root of the chi-squared that the signal explains, each frequency counted against its own noise."""
    rest = curve.flux - variation.baseline - variation.signal
    unexplained = variations.brief_events(rest, curve.error, curve.spectra.step)
    if variation.kind in ("eclipses", "flares", "event"):  # whose steep sides no model follows exactly
        unexplained &= variation.signal == 0
    # The baseline gets no credit, and the signal none for what the patterns could have explained.
    left, *before = curve.without(unexplained).power_of(np.array([rest, rest + variation.signal, curve.flux]))
    noise = curve.noise
    if np.isfinite(variation.period):  # what a period leaves shows how much of that noise this star has
        slow = slice(SLOW_FREQUENCIES * OVERSAMPLING)
        noise = noise * np.clip(np.median(left[slow] / noise[slow]) / np.log(2), LEAST_NOISE, 1)
    noise = np.maximum(noise, curve.spectra.continuum(left))
    gain = len(rest) * min(((power - left) / noise).mean() for power in before)
    return float(np.sqrt(max(gain - variation.terms, 0)))


def _strength(curve: Curve, variation: Variation) -> float:
    """The signal over the photon noise. Of two stars that show a signal, this is larger for its source."""
    return float(np.std(variation.signal / curve.error))


def _most_leak(distance: Any) -> Any:
    """The share of a star's signal that can show in a star `distance` pixels away."""
    return MOST_LEAK * (LEAK_RADIUS / np.maximum(distance, LEAK_RADIUS)) ** LEAK_POWER


def _within_reach(
    star: int, variation: Variation, variables: dict[int, Variable], x: Array, y: Array
) -> list[int]:
    """The variables that are strong and near enough to have caused a star's signal, likeliest first."""
    others = np.array(list(variables), int)
    sizes = np.array([variable.variation.size for variable in variables.values()])
    most = sizes * _most_leak(np.hypot(x[others] - x[star], y[others] - y[star]))
    return others[np.argsort(-most)[: np.count_nonzero(most > LEAK_SHARE * variation.size)]].tolist()


def _without_leak(
    curve: Curve, own: Variation, source: Curve, theirs: Variation, most: float
) -> Curve | None:
    """The curve less a neighbour's, if up to `most` of that accounts for its signal."""
    leak, model = np.nan_to_num(source.spread(np.array([source.flux, theirs.signal])))[:, curve.seen]
    model, signal = ((values - values.mean()) / curve.error**2 for values in (model, own.signal))
    if not model @ leak > 0:
        return None
    # Measured with their model, since the noise of two neighbours is alike too.
    share = np.clip(model @ curve.flux / (model @ leak), -most, most)
    if share * (signal @ leak) < LEAK_SHARE * (signal @ curve.flux):
        return None
    doubt = curve.power_of(LEAK_ERROR * share * leak)
    return replace(curve, flux=curve.flux - share * leak, noise=curve.noise + doubt)
