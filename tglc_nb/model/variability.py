"""Learn from the frames which stars vary, and by how much.

A star's prior variance decides how far its neighbours are shielded from it. It never
touches the star's own light curve, which is always solved for under a flat prior.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .field import blocks
from .linear import invert_positive
from .types import Array

MOST_ROUNDS = 10
SLOW_SCALE = 0.25  # days; a signal this slow is weighed against the noise of such a mean
LEAST_EXCESS = 0.3  # of the noise variance; a star that varies less is held
OVERLAP = 0.1  # correlation of two images, above which one star's signal may pass for the other's
SHARED_MARGIN = 4.0  # widens the priors of pointing and sky, whose rare frames are far from typical
DOUBT_MARGIN = 25.0  # a slow signal must exceed the model's errors by this much in variance
FEW_FRAMES = 30


@dataclass(frozen=True)
class Evidence:
    """The frames, reduced to their projections on the shared terms and on each candidate star."""

    shared_normal: Array
    cross_normal: Array
    """(stars, shared terms)."""
    star_normal: sparse.csr_array
    shared_projection: Array
    """(shared terms, frames)."""
    star_projection: Array
    """(stars, frames)."""
    time: Array
    calm: Array
    """The frames on which stars are judged."""
    extra_variance: Array
    """What scattered light adds to a pixel's variance in each frame."""
    influence: sparse.csr_array
    """(stars, pixels): the relative growth of a star's variance with a pixel's."""
    drift_variance: Array
    """Of each pixel, from what the model gets wrong about slow changes in pointing."""
    image_variance: sparse.csr_array
    """(stars, pixels): of the stars' unit images."""

    def doubt(self, signal_variance: Array) -> Array:
        """The variance that the model's errors put in each star's curve, over that of its noise."""
        pixels = self.drift_variance + signal_variance @ self.image_variance
        own = signal_variance * self.influence.multiply(self.image_variance).sum(axis=1)
        return np.maximum(self.influence @ pixels - own, 0)


@dataclass(frozen=True)
class Priors:
    shared: Array
    stars: Array
    """Variance of each candidate; zero if it is held."""
    signal: Array
    """The variance of each candidate's light curve, beyond its noise."""


def learn_priors(
    evidence: Evidence, start: Priors, default: Array, most_stars: int, spikes_are_real: bool
) -> tuple[Priors, Array]:
    """The priors, and the shared terms' amplitudes under them.

    `default` is the shared terms' variance before any data. Until cosmic rays are masked,
    one-frame spikes are no evidence that a star varies.
    """
    shared, variance = start.shared / SHARED_MARGIN, start.stars.copy()
    suspects = np.arange(len(variance))
    frames = evidence.shared_projection.shape[1]
    signal = np.zeros(len(variance))
    for index in range(MOST_ROUNDS):
        trial = _Trial(evidence, shared, variance)
        count = len(shared)
        determined = 1 - np.diag(trial.covariance)[:count] / shared
        shared = ((trial.amplitudes[:count] ** 2).sum(axis=1) + 2 * default) / (frames * determined + 2)
        excess, noise = np.zeros(len(variance)), np.ones(len(variance))
        doubt = DOUBT_MARGIN * evidence.doubt(signal * (variance > 0))
        for stars in blocks(suspects, 2 * frames):
            curves, noise[stars] = trial.flat_prior_curves(stars)
            excess[stars], plain = _excess(
                evidence, stars, curves, noise[stars], doubt[stars], spikes_are_real
            )
            signal[stars] = plain * noise[stars]
        suspects = np.flatnonzero(excess > LEAST_EXCESS)
        waiting = suspects[variance[suspects] == 0]
        admitted = _strongest_locally(evidence.star_normal, waiting, excess[waiting])
        floating = np.union1d(suspects[variance[suspects] > 0], admitted)
        floating = floating[np.argsort(-excess[floating])[:most_stars]]
        before, variance = variance, np.zeros(len(variance))
        variance[floating] = (excess * noise)[floating]
        # Settled once no star's prior moves by much, on the scale of its noise.
        if np.all(np.abs(np.log((variance + noise) / (before + noise)))[suspects] < 0.5) and index > 2:
            break
    return Priors(shared * SHARED_MARGIN, variance, signal * (variance > 0)), trial.amplitudes[:count]


class _Trial:
    """All frames solved under trial priors."""

    def __init__(self, evidence: Evidence, shared: Array, variance: Array) -> None:
        self.evidence, self.count = evidence, len(shared)
        self.floating = np.flatnonzero(variance)
        self.prior = np.r_[shared, variance[self.floating]]
        self.to_floating = evidence.star_normal[:, self.floating]
        cross = evidence.cross_normal[self.floating]
        among = self.to_floating[self.floating].toarray()
        normal = np.block([[evidence.shared_normal, cross.T], [cross, among]])
        self.covariance = invert_positive(normal + np.diag(1 / self.prior))
        projection = np.vstack([evidence.shared_projection, evidence.star_projection[self.floating]])
        self.amplitudes = self.covariance @ projection
        self.calm_amplitudes = self.amplitudes[:, evidence.calm].astype(np.float32)

    def flat_prior_curves(self, stars: Array) -> tuple[Array, Array]:
        """Each star's calm frames as if it alone had a flat prior, and the variance of their noise."""
        evidence, count = self.evidence, self.count
        coupling = np.hstack([evidence.cross_normal[stars], self.to_floating[stars].toarray()])
        pulled = coupling @ self.covariance
        information = evidence.star_normal.diagonal()[stars] - (pulled * coupling).sum(axis=1)
        information = np.maximum(information, 1e-20)
        noise = (information - pulled[:, count:] ** 2 @ (1 / self.prior[count:])) / information**2
        curves = evidence.star_projection[stars][:, evidence.calm]
        curves -= coupling.astype(np.float32) @ self.calm_amplitudes
        curves /= information[:, None].astype(np.float32)

        # For a floating star, dividing by 1 - C_ss / v_s takes its own prior out again.
        here = np.flatnonzero(np.isin(stars, self.floating))
        term = count + np.searchsorted(self.floating, stars[here])
        own = self.covariance[term, term]
        kept = np.maximum(1 - own / self.prior[term], 1e-9)
        curves[here] = self.calm_amplitudes[term] / kept[:, None]
        noise[here] = (own - self.covariance[term, count:] ** 2 @ (1 / self.prior[count:])) / kept**2
        return curves, np.maximum(noise, 1 / evidence.star_normal.diagonal()[stars])


def _excess(
    evidence: Evidence, stars: Array, curves: Array, noise: Array, doubt: Array, spikes_are_real: bool
) -> tuple[Array, Array]:
    """Signal over noise variance, on whichever time scale shows the signal best, and frame by frame."""
    frames = curves.shape[1]
    if frames < 2:
        return np.zeros(len(stars)), np.zeros(len(stars))
    curves -= curves.mean(axis=1, keepdims=True)
    growth = np.outer(evidence.influence[stars].sum(axis=1), evidence.extra_variance[evidence.calm]).astype(
        "f4"
    )
    curves /= np.sqrt(noise[:, None].astype("f4") * np.maximum(1 + growth, 0.5))
    if not spikes_are_real and frames >= FEW_FRAMES:
        before, here, after = curves[:, :-2], curves[:, 1:-1], curves[:, 2:]
        np.clip(here, np.minimum(before, after) - 3, np.maximum(before, after) + 3, out=here)
    squares = curves**2
    plain = _above_chance(squares.sum(axis=1), frames - 1)
    excess = plain
    if spikes_are_real:
        peak = squares.max(axis=1)
        excess = np.maximum(excess, np.where(peak > 36 * (1 + doubt), peak, 0))
    time = evidence.time[evidence.calm]
    starts = np.flatnonzero(np.diff(np.floor((time - time[0]) / SLOW_SCALE), prepend=-1))
    if 4 <= len(starts) <= frames / 2:
        sums = np.add.reduceat(curves, starts, axis=1)
        slow = (sums**2 / np.diff(starts, append=frames)).sum(axis=1)
        excess = np.maximum(excess, _above_chance(slow, len(starts) - 1) - doubt * frames / len(starts))
    return excess, plain


def _above_chance(chi_square: Array, degrees: int) -> Array:
    """The reduced chi-square less one, where it is over 3.5 sigma high (Wilson and Hilferty's cube root)."""
    limit = (1 - 2 / (9 * degrees) + 3.5 * np.sqrt(2 / (9 * degrees))) ** 3
    return np.where(chi_square > limit * degrees, chi_square / degrees - 1, 0)


def _strongest_locally(normal: sparse.csr_array, stars: Array, strength: Array) -> Array:
    """Those of `stars` that no overlapping one outdoes: a held neighbour echoes a variable star."""
    among = normal[stars][:, stars].tocoo()
    size = np.sqrt(normal.diagonal()[stars])
    overlapping = among.data > OVERLAP * size[among.row] * size[among.col]
    rank = np.argsort(np.argsort(strength))
    return np.delete(stars, among.row[overlapping & (rank[among.col] > rank[among.row])])
