"""Learn from the frames which stars vary, and how far pointing and sky do.

A star's prior variance decides how far its neighbours are shielded from it. It never
touches the star's own light curve, which is always solved for under a flat prior.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .epsf import SHAPE_TERMS
from .field import blocks
from .joint_system import prior_precision
from .linear import invert_positive
from .types import Array

MOST_ROUNDS = 10
SLOW_SCALE = 0.25  # days; a signal this slow is weighed against the noise of such a mean
LEAST_EXCESS = 0.3  # of the noise variance; a star that varies less is held
OVERLAP = 0.1  # correlation of two images, above which one star's signal may pass for the other's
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
    flux: Array
    influence: sparse.csr_array
    """(stars, pixels): the relative growth of a star's variance with a pixel's."""
    drift_doubt: Array
    """The variance that mismodelled drift of the other stars and the sky puts in each star, over its noise."""
    image_variance: sparse.csr_array
    """(stars, pixels): of the stars' unit images."""

    @cached_property
    def _own_image_doubt(self) -> Array:
        return self.influence.multiply(self.image_variance).sum(axis=1)

    def doubt(self, signal: Array) -> Array:
        """The same for all errors of the model, given the variance of each star's signal."""
        echoes = self.influence @ (signal @ self.image_variance) - signal * self._own_image_doubt
        return self.drift_doubt + np.maximum(echoes, 0)


@dataclass(frozen=True)
class Priors:
    shared: Array
    """Covariance of the shared terms."""
    stars: Array
    """Variance of each candidate; zero if it is held."""
    signal: Array
    """The variance of each candidate's light curve, beyond its noise."""

    def precision(self) -> Array:
        """Of the shared terms, then the floating stars."""
        return prior_precision(self.shared, self.stars[self.stars > 0])


def learn_priors(
    evidence: Evidence, priors: Priors, sizes: Array, most_stars: int, spikes_are_real: bool
) -> tuple[Priors, Array]:
    """The priors, and the shared terms' amplitudes under them.

    `sizes` are the shared terms' before any data. Until cosmic rays are masked, one-frame
    spikes are no evidence that a star varies.
    """
    count, frames = evidence.star_projection.shape
    suspects = np.arange(count)
    for index in range(MOST_ROUNDS):
        trial = _Trial(evidence, priors)
        excess, signal, noise = np.zeros(count), np.zeros(count), np.ones(count)
        doubt = DOUBT_MARGIN * evidence.doubt(priors.signal)
        for stars in blocks(suspects, 2 * frames):
            curves, noise[stars] = trial.flat_prior_curves(stars)
            excess[stars], signal[stars] = _excess(
                evidence, stars, curves, noise[stars], doubt[stars], spikes_are_real
            )
        suspects = np.flatnonzero(excess > LEAST_EXCESS)
        waiting = suspects[priors.stars[suspects] == 0]
        admitted = _strongest_locally(evidence.star_normal, waiting, excess[waiting])
        floating = np.union1d(suspects[priors.stars[suspects] > 0], admitted)
        floats = np.isin(np.arange(count), floating[np.argsort(-excess[floating])[:most_stars]])
        before, priors = (
            priors.stars,
            Priors(trial.shared_covariance(sizes), floats * excess * noise, floats * signal * noise),
        )
        # Settled once no star's prior moves by much, on the scale of its noise.
        if index > 2 and np.all(np.abs(np.log((priors.stars + noise) / (before + noise)))[suspects] < 0.5):
            break
    return priors, trial.amplitudes[: len(sizes)]


class _Trial:
    """All frames solved under trial priors."""

    def __init__(self, evidence: Evidence, priors: Priors) -> None:
        self.evidence, self.priors, self.count = evidence, priors, len(priors.shared)
        self.floating = np.flatnonzero(priors.stars)
        self.to_floating = evidence.star_normal[:, self.floating]
        cross = evidence.cross_normal[self.floating]
        among = self.to_floating[self.floating].toarray()
        normal = np.block([[evidence.shared_normal, cross.T], [cross, among]])
        self.covariance = invert_positive(normal + priors.precision())
        projection = np.vstack([evidence.shared_projection, evidence.star_projection[self.floating]])
        self.amplitudes = self.covariance @ projection
        self.calm_amplitudes = self.amplitudes[:, evidence.calm].astype(np.float32)

    def shared_covariance(self, sizes: Array) -> Array:
        """MacKay's update, with `sizes` worth two frames.

        The shape terms move together, along few directions. Finding those leaves the others
        fixed, which matters where one star must give both the pointing and its own flux.
        """
        shared, scale = slice(self.count), np.outer(sizes, sizes)
        moments = self.amplitudes[shared] @ self.amplitudes[shared].T / scale
        frames, axes, shape = self.amplitudes.shape[1], np.eye(self.count), slice(SHAPE_TERMS)
        posterior = self.covariance[shared, shared] / scale
        axes[shape, shape] = np.linalg.eigh((moments + frames * posterior)[shape, shape])[1]

        def along(matrix: Array) -> Array:
            return np.einsum("ij,ij->j", axes, matrix @ axes)

        determined = np.maximum(1 - along(posterior) / along(self.priors.shared / scale), 0)
        return (axes * ((along(moments) + 2) / (frames * determined + 2))) @ axes.T * scale

    def flat_prior_curves(self, stars: Array) -> tuple[Array, Array]:
        """Each star's calm frames as if it alone had a flat prior, and the variance of their noise."""
        evidence, count, variance = self.evidence, self.count, self.priors.stars[self.floating]
        coupling = np.hstack([evidence.cross_normal[stars], self.to_floating[stars].toarray()])
        pulled = coupling @ self.covariance
        alone = evidence.star_normal.diagonal()[stars]
        information = np.maximum(alone - (pulled * coupling).sum(axis=1), 1e-20)
        noise = (information - pulled[:, count:] ** 2 @ (1 / variance)) / information**2
        curves = evidence.star_projection[stars][:, evidence.calm]
        curves -= coupling.astype(np.float32) @ self.calm_amplitudes
        curves /= information[:, None].astype(np.float32)

        # For a floating star, dividing by 1 - C_ss / v_s takes its own prior out again.
        here = np.flatnonzero(np.isin(stars, self.floating))
        term = count + np.searchsorted(self.floating, stars[here])
        own = self.covariance[term, term]
        kept = np.maximum(1 - own / variance[term - count], 1e-9)
        curves[here] = self.calm_amplitudes[term] / kept[:, None]
        noise[here] = (own - self.covariance[term, count:] ** 2 @ (1 / variance)) / kept**2
        return curves, np.maximum(noise, 1 / alone)


def _excess(
    evidence: Evidence, stars: Array, curves: Array, noise: Array, doubt: Array, spikes_are_real: bool
) -> tuple[Array, Array]:
    """Signal over noise variance: on whichever time scale shows the signal best, and frame by frame."""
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
    excess = plain = _above_chance(squares.sum(axis=1), frames - 1)
    if spikes_are_real:
        peak = squares.max(axis=1)
        excess = np.maximum(excess, np.where(peak > 36 * (1 + doubt), peak, 0))
    time = evidence.time[evidence.calm]
    starts = np.flatnonzero(np.diff(np.floor((time - time[0]) / SLOW_SCALE), prepend=-1))
    if 4 <= len(starts) <= frames / 2:
        sums = np.add.reduceat(curves, starts, axis=1)
        slow = _above_chance((sums**2 / np.diff(starts, append=frames)).sum(axis=1), len(starts) - 1)
        excess = np.maximum(excess, slow - doubt * frames / len(starts))
    # A star too faint to be seen in one frame cannot make a weak signal; only an outburst would show.
    return np.where((evidence.flux[stars] ** 2 > 9 * noise) | (plain > 9), excess, 0), plain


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
