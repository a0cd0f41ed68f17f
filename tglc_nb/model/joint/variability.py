"""Learn from the frames which stars vary, and how far pointing and sky do.

A star's prior variance decides how far its neighbours are shielded from it. It never
touches the star's own light curve, which is always solved for under a flat prior.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...types import Array
from ..baseline import FLAT_ERROR
from ..epsf import SHAPE_TERMS
from ..field import blocks
from ..linear import invert_positive
from .bands import Band, bands
from .system import prior_precision

MOST_ROUNDS = 10
SHARED_ROUNDS = 15
LEAST_EXCESS = 0.3  # of the noise variance; a star that varies less is held
OVERLAP = 0.1  # correlation of two images, above which one star's signal may pass for the other's
DOUBT_MARGIN = 25.0  # a signal must exceed the model's errors by this much in variance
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
    sky_level_term: int
    flux: Array
    """Infinite for a source whose level is unknown."""
    influence: sparse.csr_array
    """(stars, pixels): the relative growth of a star's variance with a pixel's."""
    response_doubt: Array
    """(stars, shape terms, shape terms): the variance that errors in the other stars' response to pointing
    put in each star, over that of its noise."""
    image_variance: sparse.csr_array
    """(stars, pixels): of the stars' unit images."""

    @cached_property
    def bands(self) -> list[Band]:
        return bands(self.time[self.calm])

    @cached_property
    def _own_image_doubt(self) -> Array:
        return self.influence.multiply(self.image_variance).sum(axis=1)

    def doubts(self, amplitudes: Array, floating: Array) -> Array:
        """(bands, stars): the variance that the model's errors may put in each star, over its noise's.

        Errors follow what they multiply: pointing, the sky, and variable neighbours. So an eclipse
        is believed beside a bright star where a slow trend would not be.
        """
        count, doubts = len(self.shared_normal), np.zeros((len(self.bands), len(self.flux)))
        for doubt, band in zip(doubts, self.bands, strict=True):
            filtered = band.apply(amplitudes)
            motion = filtered[:SHAPE_TERMS] @ filtered[:SHAPE_TERMS].T / filtered.shape[1]
            power, signal = (filtered**2).mean(axis=1), np.zeros(len(self.flux))
            signal[floating] = power[count:]
            doubt += np.einsum("sij,ij->s", self.response_doubt, motion)
            doubt += self.influence.sum(axis=1) * FLAT_ERROR**2 * power[self.sky_level_term]
            doubt += np.maximum(
                self.influence @ (signal @ self.image_variance) - signal * self._own_image_doubt, 0
            )
        return doubts


@dataclass(frozen=True)
class Priors:
    shared: Array
    """Covariance of the shared terms."""
    stars: Array
    """Variance of each candidate; zero if it is held."""
    signal: Array
    """The variance of each candidate's light curve, beyond its noise."""

    @property
    def floats(self) -> Array:
        return self.stars > 0

    def precision(self) -> Array:
        """Of the shared terms, then the floating stars."""
        return prior_precision(self.shared, self.stars[self.floats])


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
        doubts = DOUBT_MARGIN * evidence.doubts(trial.calm_amplitudes, trial.floating)
        for stars in blocks(suspects, 2 * frames):
            curves, noise[stars] = trial.flat_prior_curves(stars)
            excess[stars], signal[stars] = _excess(
                evidence, stars, curves, noise[stars], doubts[:, stars], spikes_are_real
            )
        # The first rounds' doubts are too wide to rule a star out for good.
        examined, suspects = suspects, np.flatnonzero(excess > LEAST_EXCESS)
        waiting = suspects[priors.stars[suspects] == 0]
        admitted = strongest_locally(evidence.star_normal, waiting, excess[waiting])
        floating = np.union1d(suspects[priors.stars[suspects] > 0], admitted)
        floats = np.isin(np.arange(count), floating[np.argsort(-excess[floating])[:most_stars]])
        before, priors = (
            priors.stars,
            Priors(trial.shared_covariance(sizes), floats * excess * noise, floats * signal * noise),
        )
        suspects = suspects if index > 1 else np.union1d(suspects, examined[signal[examined] > 0])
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
        """Iterate MacKay's update with the stars marginalised, and `sizes` worth two frames.

        The shape terms move together, along few directions. Finding those leaves the others
        fixed, which matters where one star must give both the pointing and its own flux.
        """
        shared, shape, scale = slice(self.count), slice(SHAPE_TERMS), np.outer(sizes, sizes)
        prior, frames, axes = self.priors.shared / scale, self.amplitudes.shape[1], np.eye(self.count)
        precision = invert_positive(self.covariance[shared, shared] / scale)
        information = precision - invert_positive(prior)
        projections = precision @ (self.amplitudes[shared] / sizes[:, None])
        scatter = projections @ projections.T

        def along(matrix: Array) -> Array:
            return np.einsum("ij,ij->j", axes, matrix @ axes)

        for _ in range(SHARED_ROUNDS):
            posterior = np.linalg.inv(information + invert_positive(prior))
            moments = posterior @ scatter @ posterior
            axes[shape, shape] = np.linalg.eigh((moments + frames * posterior)[shape, shape])[1]
            determined = np.maximum(1 - along(posterior) / along(prior), 0)
            prior = (axes * ((along(moments) + 2) / (frames * determined + 2))) @ axes.T
        return prior * scale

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
    evidence: Evidence, stars: Array, curves: Array, noise: Array, doubts: Array, spikes_are_real: bool
) -> tuple[Array, Array]:
    """Signal over noise variance: in whichever band shows it best beyond `doubts`, and over all frames."""
    frames = curves.shape[1]
    if frames < 2:
        return np.zeros(len(stars)), np.zeros(len(stars))
    curves -= curves.mean(axis=1, keepdims=True)
    growth = np.outer(evidence.influence[stars].sum(axis=1), evidence.extra_variance[evidence.calm])
    curves /= np.sqrt(noise[:, None] * np.maximum(1 + growth, 0.5), dtype=np.float32)
    if not spikes_are_real and frames >= FEW_FRAMES:
        before, here, after = curves[:, :-2], curves[:, 1:-1], curves[:, 2:]
        np.clip(here, np.minimum(before, after) - 3, np.maximum(before, after) + 3, out=here)
    # No star dips below zero, and one too faint to be seen in a frame can show only an outburst.
    flux = evidence.flux[stars] / np.sqrt(noise)
    plain = _above_chance(np.einsum("ij,ij->i", curves, curves) / (frames - 1), frames - 1)
    dip = -np.partition(curves, frames // 50, axis=1)[:, frames // 50]
    plausible = (dip < 2 * flux + 4) & ((flux > 3) | (plain > 9))
    excess = np.zeros(len(stars))
    for band, doubt in zip(evidence.bands, doubts, strict=True):
        squares = band.apply(curves) ** 2
        excess = np.maximum(excess, band.weight * (_above_chance(squares.mean(axis=1), band.degrees) - doubt))
        if band is evidence.bands[0]:
            # Floating costs the neighbours noise in every frame, which only a large flare is worth.
            flare = 2 * squares.max(axis=1) * spikes_are_real
            excess = np.maximum(excess, flare * (flare > max(100, 0.1 * frames) * (1 + doubt)))
    return excess * plausible, plain


def _above_chance(reduced: Array, degrees: float) -> Array:
    """The reduced chi-square less one, where it is over 3.5 sigma high (Wilson and Hilferty's cube root)."""
    limit = (1 - 2 / (9 * degrees) + 3.5 * np.sqrt(2 / (9 * degrees))) ** 3
    return np.where(reduced > limit, reduced - 1, 0)


def strongest_locally(normal: sparse.csr_array, stars: Array, strength: Array) -> Array:
    """Those of `stars` that no overlapping one outdoes: a held neighbour echoes a variable star."""
    among = normal[stars][:, stars].tocoo()
    size = np.sqrt(normal.diagonal()[stars])
    overlapping = among.data > OVERLAP * size[among.row] * size[among.col]
    rank = np.argsort(np.argsort(strength))
    return np.delete(stars, among.row[overlapping & (rank[among.col] > rank[among.row])])
