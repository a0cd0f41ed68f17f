"""The spacecraft's slow changes: a few time series, and what each does to every pixel.

Pointing, focus and the sky's level change slowly along few modes Θ. Regressing each pixel on them gives a
map M for each mode, with no need for the ePSF's derivatives or for jitter. The frames less Θ M are free of
drift. What that took from each star's own signal, `slow.py` measures on the maps and gives back.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from ....statistics import median
from ....types import Array
from ...baseline import FLAT_ERROR
from ...epsf import SHAPE_TERMS
from ..linear.basis import PIXEL_ERROR, Basis, Regime
from ..linear.system import System
from ..stack.bins import Stack, solve_bins
from ..static.images import SceneImages
from .known import KnownLight
from .sky import Sky

KNOT_SPACING = 0.25  # days; drift is smooth over this, and the frames' own fit follows what is faster
GAP = 0.25  # days without a frame, after which pointing starts afresh
OUTLYING = 6.0  # median deviations from the smooth pointing, beyond which a bin counts less
MOST_MODES = 6
LEAST_DRIFT = 30.0  # a mode's variance over its noise's, after smoothing
LEAST_MISPLACED = 1e-4  # share of a pixel's starlight that the frames' own fit would get wrong of a mode
LEAST_PRODUCT = 0.3  # sigma; a smaller product of a star's change and the pointing's is left out
PRODUCT_ROUNDS = 3
MOST_MOTION = 3.0  # times the usual; a spoilt frame seems to have more, with which the rounds would diverge


@dataclass(frozen=True)
class Motion:
    """What a fit with wide priors finds in each bin."""

    shape: Array
    """(shape terms, bins)."""
    shape_noise: Array
    """Their covariance in a dark bin."""
    sky_level: Array
    stars: Array
    """(floating stars, bins): their change in flux."""
    products: Array
    """(2, products): the floating star and the shape term of each product that matters."""
    product_series: Array
    """(products, bins)."""


def measure_motion(
    basis: Basis,
    regime: Regime,
    star_variance: Array,
    moved: sparse.csr_array,
    values: Array,
    movers: sparse.csr_array,
    teaches: Array,
) -> Motion:
    """Solve d = U u + Σ x θ ∂a/∂θ in every bin: pointing moves a star's change x as it moves the star.

    `moved` has the images ∂a/∂θ of the stars with a variance, a row for each star and shape term.
    """
    wide = replace(regime, smooth=basis.wide_prior)
    system = basis.system(wide, star_variance)
    first, count = system.terms.dense.shape[1], np.count_nonzero(star_variance)
    plain = solve_bins(system, values, np.arange(values.shape[1]))
    plain = amplitudes = plain - system.covariance @ system.weighted.overlaps(sparse.csr_array(movers.T)).T
    # The 99th percentile, since an eclipse counts though it is short.
    size = np.quantile(np.abs(plain[: first + count, teaches]), 0.99, axis=1)
    information = (moved.multiply(moved) @ system.weights).reshape(count, SHAPE_TERMS)
    star, term = np.nonzero(np.outer(size[first:], size[:SHAPE_TERMS]) * np.sqrt(information) > LEAST_PRODUCT)
    pulled = system.covariance @ system.weighted.overlaps(moved[star * SHAPE_TERMS + term]).T
    limit = MOST_MOTION * size[term, None]

    def products(amplitudes: Array) -> Array:
        return amplitudes[first + star] * np.clip(amplitudes[term], -limit, limit)

    for _ in range(PRODUCT_ROUNDS):
        amplitudes = plain - pulled @ products(amplitudes)
    return Motion(
        amplitudes[:SHAPE_TERMS],
        shape_noise(system),
        amplitudes[basis.first_sky_term],
        amplitudes[first : first + count],
        np.array([star, term]),
        products(amplitudes).astype(np.float32),
    )


def shape_noise(system: System) -> Array:
    """The covariance that the pixels' noise gives to the shape terms."""
    pulled = system.covariance[:SHAPE_TERMS]
    noise = pulled @ system.normal @ pulled.T
    return noise + np.diag(1e-9 * np.diag(noise) + 1e-30)


def find_modes(motion: Motion, time: Array, weights: Array, sky_noise: float) -> tuple[Array, bool]:
    """Θ: (modes, bins), of zero mean and unit variance, and whether the first is the sky's level.

    Bins without weight teach nothing, and take the values that their own motion gives. The sky counts if
    flat-field errors make it visible against `sky_noise`, a pixel's in one bin.
    """
    weights, used = weights / weights.sum(), weights > 0
    root, count = np.linalg.cholesky(motion.shape_noise), int(used.sum())
    shape = linalg.solve_triangular(root, motion.shape, lower=True)
    level = motion.sky_level.copy()
    shape[:, used] = _smoothed(shape[:, used], time[used], weights[used])
    level[used] = _smoothed(level[None, used], time[used], weights[used], rounds=1)[0]
    shape -= (shape @ weights)[:, None]
    level -= level @ weights
    spread = np.sqrt(level**2 @ weights)
    with_sky = bool(count > 2 and FLAT_ERROR * spread * np.sqrt(count) > sky_noise)
    sky = level[None] / spread if with_sky else np.zeros((0, len(time)))

    # Motion that cannot be told from the sky's level gets no mode of its own.
    apart = shape - (shape * weights) @ sky.T @ sky
    axes, sizes, _ = np.linalg.svd(apart * np.sqrt(weights), full_matrices=False)
    # Smoothing leaves about this share of the noise's variance.
    left = min(np.ptp(time) / KNOT_SPACING + 2, count) / count
    misplaced = np.sqrt(PIXEL_ERROR**2 @ (root @ axes * sizes) ** 2)
    matters = np.flatnonzero((sizes**2 > LEAST_DRIFT * left) & (misplaced > LEAST_MISPLACED))
    matters = matters[: min(MOST_MODES, max(count - len(sky) - 2, 0))]
    series = axes[:, matters].T @ shape
    return np.vstack([sky, series / sizes[matters, None]]), with_sky


def _smoothed(series: Array, time: Array, weights: Array, rounds: int = 3) -> Array:
    """A robust fit of broken lines to (series, bins), which start afresh after each gap."""
    order = np.argsort(time, kind="stable")
    place = np.empty(len(time))
    first = 0
    for part in np.split(order, np.flatnonzero(np.diff(time[order]) > GAP) + 1):
        span = np.ptp(time[part])
        pieces = max(round(span / KNOT_SPACING), 1)
        place[part] = first + (time[part] - time[part[0]]) / max(span, 1e-9) * pieces * (1 - 1e-9)
        first += pieces + 1
    knot, rows = place.astype(int), np.arange(len(time))
    lines = sparse.csr_array(
        (np.r_[1 - place % 1, place % 1], (np.r_[rows, rows], np.r_[knot, knot + 1])), (len(time), first)
    )
    trust = weights
    for _ in range(rounds):
        weighted = sparse.csr_array(lines.T.multiply(trust))
        normal = (weighted @ lines).toarray() + 1e-6 * weights.mean() * np.eye(first)
        fitted = (lines @ np.linalg.solve(normal, weighted @ series.T)).T
        off = np.abs(series - fitted)
        worst = (off / (median(off)[:, None] + 1e-30)).max(axis=0)
        trust = weights / np.maximum(worst / OUTLYING, 1) ** 2
    return fitted


@dataclass(frozen=True)
class Steadied:
    """The stack with its drift taken out."""

    change: Array
    """(pixels, bins): d, the stack less `known`."""
    known: KnownLight
    motion: Motion
    free: Array
    """The field's stars that floated in `motion`."""
    with_sky: bool
    """Whether the first mode is the sky's level."""
    teaches: Array

    def motion_of_modes(self) -> tuple[Array, Array]:
        """m: (shape terms, modes), and each mode's change of the sky's level."""
        design = np.vstack([self.known.modes, np.ones(len(self.teaches))])[:, self.teaches]
        series = np.vstack([self.motion.shape, self.motion.sky_level])[:, self.teaches]
        slopes = np.linalg.lstsq(design.T, series.T, rcond=None)[0][:-1].T
        return slopes[:-1], slopes[-1]


def remove_drift(
    stack: Stack, images: SceneImages, basis: Basis, sky: Sky, star_variance: Array, movers: sparse.csr_array
) -> Steadied:
    """Measure the modes with these stars floating, and take them and the (pixels, bins) `movers` off.

    That is done to `stack.values` in place: it is the fit's largest array, and nothing needs it as it was.
    """
    free = basis.index[star_variance > 0]
    moved = images.moved(free)
    motion = measure_motion(basis, sky.regimes[0], star_variance, moved, stack.values, movers, stack.teaches)
    weights = stack.teaches / sky.variance(basis)
    modes, with_sky = find_modes(motion, stack.time, weights, np.sqrt(basis.sky_variance))
    moved = sparse.csr_array(moved[motion.products[0] * SHAPE_TERMS + motion.products[1]].T)
    products = motion.product_series
    products -= products[:, sky.bins_of(0)].mean(axis=1, keepdims=True)  # the mean image holds that
    # M: the slope of each pixel on each mode.
    weighted = modes * weights / weights.sum()
    slopes = np.linalg.solve(weighted @ modes.T, weighted).T.astype(np.float32)
    maps = stack.values @ slopes - movers @ slopes - moved @ (products @ slopes)
    modes -= modes[:, sky.bins_of(0)].mean(axis=1, keepdims=True)  # as the mean image is of dark frames
    known = KnownLight(maps, modes, moved, products, movers)
    known.apply(np.subtract, stack.values)
    return Steadied(stack.values, known, motion, free, with_sky, stack.teaches)
