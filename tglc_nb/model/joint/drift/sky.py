"""Learn from the frames how far pointing and the sky stray, in dark frames and in bright ones.

Ghosts and patches are cosine waves, and calibration's noise lies along columns and rows. Each such term is
fitted only in the regimes whose residuals show it, so a plain sky costs no precision.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ....statistics import evenly
from ....types import Array
from ...epsf import SHAPE_TERMS
from ...linear import invert_positive
from ...parallel import each
from ..linear.bands import above_chance
from ..linear.basis import Basis, Regime, cosines, line_images
from ..linear.system import System
from ..stack.bins import take_bins

REGIME_EDGES = (1.15, 2.0, 5.0)  # a sky pixel's variance over that in a dark frame
LEAST_REGIME_BINS = 8  # in a regime
SAMPLED_BINS = 150  # in a regime; they measure a variance to 12%
SHORTEST_WAVE = 8.0  # pixels; finer structure cannot be told from stars
MOST_WAVES = 700
LEAST_SKY_EXCESS = 0.6  # of its noise variance; a term that shows less is left out
FAINT_MOVERS = 100.0  # e-/s
POINT_LIMIT = 4.0  # sigma
SMOOTH_ROUNDS = 15


@dataclass(frozen=True)
class Sky:
    """The regimes, darkest first, and the noise of each bin."""

    regimes: list[Regime]
    regime_of_bin: Array
    extra_variance: Array
    """What scattered light adds to a pixel's variance in each bin."""
    noise: Array
    """A factor on each bin's whole variance, for frames that it lacks and for a fit that fails it."""
    teaches: Array

    def bins_of(self, index: int) -> Array:
        """Those of a regime that may be learnt from."""
        return np.flatnonzero((self.regime_of_bin == index) & self.teaches)

    def variance(self, basis: Basis) -> Array:
        """Of a pixel without stars, in each bin."""
        return self.noise * (basis.sky_variance + self.extra_variance)

    def growth(self, basis: Basis) -> Array:
        """`variance` over what each bin's regime expects."""
        expected = basis.sky_variance + np.array([regime.extra_variance for regime in self.regimes])
        return self.variance(basis) / expected[self.regime_of_bin]


def first_sky(basis: Basis, extra_variance: Array, noise: Array, teaches: Array) -> Sky:
    """Sort the bins into regimes, each with wide priors and no waves."""
    level = np.digitize(1 + extra_variance / basis.sky_variance, REGIME_EDGES)
    for index in range(len(REGIME_EDGES), 0, -1):
        if min((level[teaches] == index).sum(), (level[teaches] < index).sum()) < LEAST_REGIME_BINS:
            level[level == index] -= 1
    levels = np.unique(level[teaches])
    regime_of_bin = np.searchsorted(levels, level)
    waves, lines = np.zeros(_wave_counts(basis.shape)), np.zeros(sum(basis.shape))
    regimes = [
        Regime(float(np.median(extra_variance[teaches & (level == one)])), basis.wide_prior, waves, lines)
        for one in levels
    ]
    return Sky(regimes, regime_of_bin, extra_variance, noise, teaches)


def learn_sky(basis: Basis, sky: Sky, star_variance: Array, change: Array, movers: sparse.csr_array) -> Sky:
    """Better priors, from a sample of the (pixels, bins) `change`, less the light of the `movers`."""
    growth, passing = sky.growth(basis), movers.sum(axis=0)

    def learn(index: int) -> Regime:
        bins = sky.bins_of(index)
        # No asteroid is subtracted exactly, so the bins with the brightest are passed over.
        bins = evenly(bins[passing[bins] <= max(np.median(passing[bins]), FAINT_MOVERS)], SAMPLED_BINS)
        images = take_bins(change, bins)
        images /= np.sqrt(growth[bins], dtype=np.float32)
        return _learn_regime(basis, sky.regimes[index], star_variance, images)

    return replace(sky, regimes=each(learn, range(len(sky.regimes))))


def _learn_regime(basis: Basis, regime: Regime, star_variance: Array, images: Array) -> Regime:
    system = basis.system(regime, star_variance)
    weights = system.weights.astype(np.float32)[:, None]
    # What is left of flares and asteroids is no structure of the sky.
    limit = POINT_LIMIT / np.sqrt(np.maximum(weights, 1e-20))
    amplitudes = system.solve(images)
    images -= system.terms.render(amplitudes)
    beyond = images - np.clip(images, -limit, limit)
    spoilt = np.flatnonzero(np.einsum("ij,ij,i->j", beyond, beyond, weights[:, 0]) > POINT_LIMIT**2)
    pulled = system.solve(beyond[:, spoilt])
    amplitudes[:, spoilt] -= pulled
    images[:, spoilt] += system.terms.render(pulled)
    images -= beyond
    images *= weights

    # MacKay's update for the terms that are fitted; the residual's power for those that are not.
    determined = 1 - np.diag(system.covariance) * np.diag(system.prior_precision)
    fitted = (amplitudes**2).mean(axis=1) / np.maximum(determined, 1e-9)
    fitted *= determined > LEAST_SKY_EXCESS / (1 + LEAST_SKY_EXCESS)
    waves, lines = _wave_variance(basis, system, images), _line_variance(basis, system, images)
    waves[regime.waves > 0] = fitted[basis.smooth.shape[1] : system.terms.dense.shape[1]]
    lines[regime.lines > 0] = fitted[len(fitted) - np.count_nonzero(regime.lines) :]
    # What most columns show, or most rows, all of them have: the others fell short by chance.
    lines = np.concatenate([np.maximum(part, np.median(part)) for part in np.split(lines, [basis.shape[1]])])
    waves.flat[np.argsort(-waves, axis=None)[MOST_WAVES:]] = 0
    smooth = _smooth_covariance(system, amplitudes, regime.smooth, basis.sizes)
    return replace(regime, smooth=smooth, waves=waves, lines=lines)


def _wave_counts(shape: tuple[int, int]) -> list[int]:
    return [int(2 * length / SHORTEST_WAVE) + 1 for length in shape]


def _excess_variance(projections: Array, information: Array) -> Array:
    """Of terms whose (..., bins) projections of the weighted residual have noise variance `information`."""
    information = np.maximum(information, 1e-30)
    excess = above_chance((projections**2).mean(axis=-1) / information, projections.shape[-1])
    return excess * (excess > LEAST_SKY_EXCESS) / information


def _wave_variance(basis: Basis, system: System, weighted: Array) -> Array:
    along_y, along_x = map(cosines, basis.shape, _wave_counts(basis.shape))
    rows = (along_y.T @ weighted.reshape(basis.shape[0], -1)).reshape(-1, basis.shape[1], weighted.shape[1])
    information = (along_y**2).T @ system.weights.reshape(basis.shape) @ along_x**2
    frequency = np.hypot(*np.ix_(*(np.arange(w.shape[1]) / (2 * len(w)) for w in (along_y, along_x))))
    projections = along_x.T @ rows
    # Stars that vary a little are as strong in short waves as in long ones. The sky is not.
    beyond = frequency * SHORTEST_WAVE > 1
    floor = np.median(np.mean(projections[beyond] ** 2, axis=-1) / information[beyond]) if beyond.any() else 1
    return _excess_variance(projections / np.sqrt(max(floor, 1)), information) * ~beyond


def _line_variance(basis: Basis, system: System, weighted: Array) -> Array:
    lines = line_images(basis.shape)
    return _excess_variance(lines @ weighted, lines @ system.weights)


def _smooth_covariance(system: System, amplitudes: Array, before: Array, sizes: Array) -> Array:
    """Iterate MacKay's update with the other terms marginalised, and `sizes` worth two frames.

    The shape terms move together, along few directions. Finding those leaves the others
    fixed, which matters where one star must give both the pointing and its own flux.
    """
    smooth, shape, scale = slice(len(sizes)), slice(SHAPE_TERMS), np.outer(sizes, sizes)
    prior, frames, axes = before / scale, amplitudes.shape[1], np.eye(len(sizes))
    precision = invert_positive(system.covariance[smooth, smooth] / scale)
    information = precision - invert_positive(prior)
    projections = precision @ (amplitudes[smooth] / sizes[:, None])
    scatter = projections @ projections.T

    def along(matrix: Array) -> Array:
        return np.einsum("ij,ij->j", axes, matrix @ axes)

    for _ in range(SMOOTH_ROUNDS):
        posterior = np.linalg.inv(information + invert_positive(prior))
        moments = posterior @ scatter @ posterior
        axes[shape, shape] = np.linalg.eigh((moments + frames * posterior)[shape, shape])[1]
        determined = np.maximum(1 - along(posterior) / along(prior), 0)
        prior = (axes * ((along(moments) + 2) / (frames * determined + 2))) @ axes.T
    return prior * scale
