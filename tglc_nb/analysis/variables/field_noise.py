"""What the spacecraft does to a field's light curves, learnt from the curves themselves.

A star's PSF flux less its aperture flux holds none of its own signal, so these differences show the
patterns of drift and focus even in a cluster where most stars vary. What is left once the patterns are
fitted counts as noise, frequency by frequency, as far as stars of like brightness show it too.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...statistics import median, principal_components, quantile, robust_sigma
from ...types import Array
from .spectra import OVERSAMPLING

FEWEST_PEERS = 8  # stars from which anything is said about the field
PEERS = 40  # stars of like brightness that share a noise spectrum
PATTERN_STARS = 120  # the best measured, in which patterns are sought
MOST_PATTERNS = 3  # from the differences, and as many again from the fluxes
LEAST_SHARE = 0.015  # of the median star's variance that a pattern must explain, beyond chance
NOISE_SHARE = 2.0  # over the number of stars: the share that the strongest pattern of pure noise can explain
PATTERN_LIMIT = 0.05, 5.0  # share of the flux, plus errors: a pattern with a larger rms is the star's own
PATTERN_CLIP = 4.0  # standard deviations at which a point stops counting towards a pattern
SHARED_EVENT = 0.25  # share of the stars
SPARED = 10.0  # times the jump of the others
UNREST_SPAN = 0.25  # d
STEADY_SHARE = 0.3  # of the peers are taken to have no signal of their own at any one frequency


@dataclass(frozen=True, eq=False)
class Patterns:
    """The field's patterns, and each star's part in them.

    Attributes
    ----------
    shapes
        (patterns, times); the first is a constant.
    fitted, doubt
        (stars, times): what they do to each star, and a curve as large as the error that they may leave.
    left_in
        For each star, whether it changes too much for that to be the spacecraft. Only its mean is fitted.
    """

    shapes: Array
    fitted: Array
    doubt: Array
    left_in: Array


def fit_patterns(flux: Array, error: Array, difference: Array) -> Patterns:
    """All are (stars, times), best measured star first. `difference` is PSF less aperture flux, or NaN."""
    seen = np.isfinite(flux)
    difference = np.where(seen, difference, np.nan)
    constant = np.full((1, flux.shape[1]), flux.shape[1] ** -0.5)
    shapes = _shared_patterns(flux, _shared_patterns(difference, constant))
    mean = _fit_rows(flux, error, constant)
    moved = _fit_rows(flux - mean, error, shapes)
    swing = np.sqrt((seen * moved**2).sum(axis=1) / np.maximum(seen.sum(axis=1), 1))
    left_in = swing > PATTERN_LIMIT[0] * np.abs(mean[:, 0]) + PATTERN_LIMIT[1] * median(error)
    moved[left_in] = 0
    # With no second measure of a star, the patterns may leave as much as they take.
    doubt = np.where(
        np.isnan(difference).all(axis=1, keepdims=True),
        seen * moved,
        difference - _fit_rows(difference, error, shapes),
    )
    return Patterns(shapes, mean + moved, doubt, left_in)


def _shared_patterns(curves: Array, known: Array) -> Array:
    """`known` (patterns, times) and the further patterns that most of (stars, times) have, orthonormal."""
    curves = curves[np.isfinite(curves).mean(axis=1) > 0.5][:PATTERN_STARS]
    if len(curves) < FEWEST_PEERS:
        return known
    curves = curves - median(curves)[:, None]
    limit = PATTERN_CLIP * robust_sigma(curves)[:, None]
    curves = np.nan_to_num(np.clip(curves, -limit, limit))
    curves -= curves @ known.T @ known
    curves /= np.maximum(np.linalg.norm(curves, axis=1, keepdims=True), 1e-30)
    strength, loadings = (part[..., :MOST_PATTERNS] for part in principal_components(curves))
    # A variable and its neighbours make a strong component too, but the median star has no part in it.
    shared = median(strength * loadings**2, axis=0) > LEAST_SHARE + NOISE_SHARE / len(curves)
    return np.vstack([known, (loadings[:, shared] / np.sqrt(strength[shared])).T @ curves])


def _fit_rows(values: Array, error: Array, design: Array) -> Array:
    """The weighted least-squares fit of `design` (terms, times) to each of (stars, times), without NaNs."""
    weight = np.where(np.isfinite(values), error**-2.0, 0)
    products = (design[:, None] * design).reshape(-1, design.shape[1])
    normal = (weight @ products.T).reshape(len(values), len(design), len(design))
    right = (weight * np.nan_to_num(values)) @ design.T
    solved = (np.linalg.pinv(normal, 1e-9, hermitian=True) @ right[..., None])[..., 0]
    return (solved @ design).astype(values.dtype, copy=False)


def shared_events(events: Array, flux: Array, error: Array) -> Array:
    """Where in (stars, times) too many of the brightest stars have a brief event for it to be their own.

    A star that jumps far more than the others is spared: in a small cutout it may be what moves them.
    """
    shared = events[:PEERS].mean(axis=0) > SHARED_EVENT
    if len(events) < 2 * FEWEST_PEERS or not shared.any():
        return np.zeros_like(events)
    jump = median(np.abs(flux[:, shared] - median(flux)[:, None]) / error[:, shared])
    return shared & ~(jump > SPARED * quantile(jump[:PEERS], 1 - SHARED_EVENT))[:, None]


def unrest(deviation: Array, step: float) -> Array:
    """For each time, a factor of at least 1 for the errors, where the field's curves stray more than usual.

    `deviation` is (stars, times) in units of the errors, `step` days apart. Scattered light spoils some
    hours of most stars, each in its own way, which no shared pattern can follow.
    """
    if len(deviation) < FEWEST_PEERS:
        return np.ones(deviation.shape[1])
    width = max(round(UNREST_SPAN / step), 1)
    means = ndimage.uniform_filter1d(np.nan_to_num(deviation), width, mode="nearest")
    means = np.abs(np.where(np.isfinite(deviation), means, np.nan))
    stray = median(means / np.maximum(median(means), 1e-9)[:, None], axis=0)
    # Squared, because a few stars stray much further than the median one.
    return np.maximum(ndimage.uniform_filter1d(np.nan_to_num(stray, nan=1), width, mode="nearest"), 1) ** 2


def peer_noise(power: Array, brightness: Array) -> Array:
    """The noise in each of the spectra (stars, frequencies), from those of its peers; 1 is white noise.

    `brightness` is each star's flux over its error, and falls from the first star to the last.
    """
    noise = np.ones_like(power)
    if len(power) < FEWEST_PEERS:
        return noise
    for group in np.array_split(np.arange(len(power)), max(len(power) // PEERS, 1)):
        level = quantile(power[group], STEADY_SHARE, axis=0) / -np.log(1 - STEADY_SHARE)
        level = ndimage.uniform_filter1d(level, OVERSAMPLING + 1, mode="nearest")
        chance = 1 + 4 / np.sqrt(len(group))  # how far white noise alone lifts that level
        # Errors that go with the flux stand out more in the group's brighter stars.
        scale = np.maximum(brightness[group] / np.median(brightness[group]), 1) ** 2
        noise[group] += scale[:, None] * np.maximum(level - chance, 0)
    return noise
