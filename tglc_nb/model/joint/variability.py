"""Learn from the frames which stars vary.

A star's prior variance decides how far its neighbours are shielded from it. It never
touches the star's own light curve, which is always solved for under a flat prior.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ...types import Array
from ..field import blocks
from ..linear import invert_positive
from ..parallel import each, together
from .drift.sky import Sky
from .linear.bands import Band, above_chance, bands
from .linear.basis import Basis
from .linear.system import scale_pixels
from .stack.bins import take_bins

MOST_ROUNDS = 8
LEAST_EXCESS = 0.3  # of the noise variance; a star that varies less is held
LEAST_OVERLAP = 0.1  # correlation of two images, above which one star's signal may pass for the other's
MOVER_ERROR = 0.3  # share of an asteroid's light that its subtraction may leave
RARE = 0.02  # share of the bins in which a star may do anything
FLARE = 6.0  # sigma
LARGE_FLARE = 10.0  # sigma; floating costs the neighbours noise in every frame, which only this is worth
OUTBURST = 5.0  # sigma rms; so strong a signal is some star's, and the drift's removal may make it dip
ECHO = 0.1  # a star that dips below zero yields to a neighbour with this share of its excess
DIP_NOISE = 4.0  # sigma by which noise may take a curve below zero
DIP_OF_FLUX, DIP_OF_RISE = (
    2.0,
    1 / 3,
)  # a level may be off by its own size, and drift's removal digs beside a rise
FLARE_OF_NOISE = 0.1  # a flare that floats a star has at least this share of its curve's noise power
FLARE_BEYOND_PRIOR = 4.0  # times a floating star's variance, which its neighbours are shielded from
VISIBLE = 3.0  # sigma; a fainter star can show only an outburst


@dataclass(frozen=True)
class StarPriors:
    variance: Array
    """Of each star of the basis; zero if it is held."""
    signal: Array
    """The variance of its light curve, beyond the noise."""
    refused: int = 0
    """Stars that vary, and are held because too many do."""
    highest: Array | float = np.inf
    """Each star's highest bin, in sigma, when it was last judged."""


@dataclass(frozen=True)
class Evidence:
    """One regime's bins, reduced to their projections on the stars, with pointing and the sky solved for."""

    bins: Array
    overlap: sparse.csr_array
    """A W Aᵀ, for the stars' images A."""
    alone: Array
    """Its diagonal."""
    absorbed: Array
    """(stars, terms): H, such that A W Aᵀ - H Hᵀ is what pointing and the sky leave of the overlap."""
    projection: Array
    """(stars, bins)."""
    growth: Array
    """(stars, bins): the noise's variance over that which the regime's weights expect."""


def gather_evidence(basis: Basis, sky: Sky, change: Array, movers: sparse.csr_array, index: int) -> Evidence:
    """For one regime, from the (pixels, bins) `change` and the asteroids' light that was taken off it."""
    regime, bins = sky.regimes[index], sky.bins_of(index)
    system = basis.system(regime, np.zeros(len(basis.index)))
    weighted = scale_pixels(basis.stars, system.weights)
    root = linalg.cholesky(system.covariance, lower=True)
    absorbed = system.terms.overlaps(weighted) @ root
    single = absorbed.astype(np.float32)

    def project(part: Array) -> Array:
        images = take_bins(change, part)
        return weighted @ images - single @ (root.T @ system.weighted.project(images)).astype(np.float32)

    projections, overlap = together(
        lambda: each(project, blocks(bins, len(change))),
        lambda: sparse.csr_array(weighted.astype(float) @ basis.stars.T),
    )
    alone = overlap.diagonal()
    on_sky = weighted.power(2).sum(axis=1) / alone
    extra = sky.extra_variance[bins] - regime.extra_variance
    growth = np.maximum(1 + np.outer(on_sky.astype(np.float32), extra.astype(np.float32)), 0.5)
    growth *= sky.noise[bins].astype(np.float32)
    touch = (weighted @ movers[:, bins]).tocoo()
    growth[touch.row, touch.col] += (MOVER_ERROR * touch.data) ** 2 / alone[touch.row]
    return Evidence(bins, overlap, alone, absorbed, np.hstack(projections), growth)


class Trial:
    """One regime's bins, solved under trial priors."""

    def __init__(self, evidence: Evidence, variance: Array) -> None:
        self.evidence, self.floating = evidence, np.flatnonzero(variance)
        self.variance, self.overlap = variance[self.floating], evidence.overlap[:, self.floating]
        self.covariance = invert_positive(self._coupling(self.floating) + np.diag(1 / self.variance))
        self.amplitudes = (self.covariance @ evidence.projection[self.floating]).astype(np.float32)

    def _coupling(self, stars: Array) -> Array:
        absorbed = self.evidence.absorbed
        return self.overlap[stars].toarray() - absorbed[stars] @ absorbed[self.floating].T

    def curves(self, stars: Array) -> tuple[Array, Array]:
        """Each star's bins as if it alone had a flat prior, and the variance of their noise."""
        evidence, coupling = self.evidence, self._coupling(stars)
        pulled = coupling @ self.covariance
        alone = evidence.alone[stars]
        information = alone - (evidence.absorbed[stars] ** 2).sum(axis=1) - (pulled * coupling).sum(axis=1)
        information = np.maximum(information, 1e-9 * alone)
        noise = (information - pulled**2 @ (1 / self.variance)) / information**2
        curves = evidence.projection[stars] - coupling.astype(np.float32) @ self.amplitudes
        curves /= information[:, None].astype(np.float32)

        # For a floating star, dividing by 1 - C_ss / v_s takes its own prior out again.
        here = np.flatnonzero(np.isin(stars, self.floating))
        term = np.searchsorted(self.floating, stars[here])
        own = self.covariance[term, term]
        kept = np.maximum(1 - own / self.variance[term], 1e-9)
        curves[here] = self.amplitudes[term] / kept[:, None]
        noise[here] = (own - self.covariance[term] ** 2 @ (1 / self.variance)) / kept**2
        return curves, np.maximum(noise, 1 / alone)


@dataclass(frozen=True)
class Trials:
    """Light curves through all the regimes that have evidence."""

    trials: list[Trial]

    @cached_property
    def order(self) -> Array:
        return np.argsort(np.concatenate([trial.evidence.bins for trial in self.trials]))

    def scores(self, stars: Array) -> tuple[Array, Array, Array]:
        """(stars, bins) curves about their means and their errors, and the variance of a typical bin."""
        curves, errors, information = [], [], np.zeros(len(stars))
        for trial in self.trials:
            curve, noise = trial.curves(stars)
            curves.append(curve)
            errors.append(np.sqrt(trial.evidence.growth[stars] * noise.astype(np.float32)[:, None]))
            information += curve.shape[1] / noise
        places = np.argsort(self.order)
        joined = np.empty((2, len(stars), len(places)), np.float32)
        starts = np.cumsum([0, *(curve.shape[1] for curve in curves)])
        for start, stop, curve, error in zip(starts[:-1], starts[1:], curves, errors, strict=True):
            joined[0][:, places[start:stop]], joined[1][:, places[start:stop]] = curve, error
        joined[0] -= joined[0].mean(axis=1, keepdims=True)
        return joined[0], joined[1], len(places) / information


class Verdicts(NamedTuple):
    """What each star's curve shows."""

    excess: Array
    """Its variance beyond the noise, over the noise's, on whichever time scale shows it best."""
    signal: Array
    """The same over all bins."""
    noise: Array
    """The variance of a typical bin."""
    possible: Array
    """Whether the star has the light that the curve loses."""
    highest: Array
    """Its highest bin, in sigma."""

    @classmethod
    def unjudged(cls, count: int, highest: Array | float) -> "Verdicts":
        return cls(
            np.zeros(count), np.zeros(count), np.ones(count), np.zeros(count, bool), np.full(count, highest)
        )


def learn_stars(
    evidence: list[Evidence], before: StarPriors, time: Array, flux: Array, most: int
) -> StarPriors:
    """Which stars float, and how freely. `flux` is infinite where unknown.

    Of stars that overlap, the one that shows a signal best floats first; then the others are judged again.
    """
    priors, suspects = before, np.arange(len(flux))
    filters = bands(time[np.sort(np.concatenate([part.bins for part in evidence]))])
    for index in range(MOST_ROUNDS if filters and len(flux) else 0):
        trials = Trials([Trial(part, priors.variance) for part in evidence])
        verdicts, groups = Verdicts.unjudged(len(flux), priors.highest), list(blocks(suspects, 8 * len(time)))
        for stars, judged in zip(groups, each(partial(_judge, trials, filters, flux), groups), strict=True):
            for of_all, of_these in zip(verdicts, judged, strict=True):
                of_all[stars] = of_these
        excess, noise = verdicts.excess, verdicts.noise
        examined, suspects = suspects, np.flatnonzero(excess > LEAST_EXCESS)
        waiting = suspects[priors.variance[suspects] == 0]
        strength = excess * np.where(verdicts.possible, 1, ECHO)
        admitted = strongest_locally(evidence[0], waiting, strength[waiting])
        floating = np.union1d(suspects[priors.variance[suspects] > 0], admitted)
        floats = np.isin(np.arange(len(flux)), floating[np.argsort(-excess[floating])[:most]])
        last, refused = priors, max(len(floating) - most, 0)
        priors = StarPriors(
            floats * excess * noise, floats * verdicts.signal * noise, refused, verdicts.highest
        )
        # A star that was freed may show that its neighbour varies too.
        suspects = suspects if index > 1 else np.union1d(suspects, examined[verdicts.signal[examined] > 0])
        # Settled once no star's prior moves by much, on the scale of its noise.
        moved = np.abs(np.log((priors.variance + noise) / (last.variance + noise)))[suspects]
        if index > 0 and np.all(moved < 1):
            break
    return priors


def _judge(trials: Trials, filters: list[Band], flux: Array, stars: Array) -> Verdicts:
    curves, errors, noise = trials.scores(stars)
    scores, flux = curves / errors, flux[stars] / np.sqrt(noise)
    count = scores.shape[1]
    rare = int(RARE * count)
    signal = above_chance(np.einsum("ij,ij->i", scores, scores) / (count - 1), count - 1)
    ordered = np.sort(scores, axis=1)
    dip, rise, highest = -ordered[:, rare], ordered[:, -1 - rare], ordered[:, -1]
    possible = dip < DIP_OF_FLUX * flux + DIP_NOISE + DIP_OF_RISE * highest
    plausible = (possible & ((flux > VISIBLE) | (signal > VISIBLE**2))) | (signal > OUTBURST**2)
    excess = np.zeros(len(scores))
    for band in filters:
        filtered = band.apply(scores)
        power = np.einsum("ij,ij->i", filtered, filtered) / filtered.shape[1]
        excess = np.maximum(excess, band.weight * above_chance(power, band.degrees))
    flare = (highest - rise) ** 2 * (flux > 1)
    excess = np.maximum(excess, flare * (flare > max(LARGE_FLARE**2, FLARE_OF_NOISE * count)))
    return Verdicts(excess * plausible, signal, noise, possible, highest)


def find_flares(evidence: list[Evidence], priors: StarPriors) -> Array:
    """(3, flares): the star, bin and flux of each spike that its star's prior does not hold."""
    spiky = np.flatnonzero(np.broadcast_to(priors.highest, len(priors.variance)) > FLARE - 1)

    def in_regime(part: Evidence) -> Array:
        trial, flares = Trial(part, priors.variance), [np.zeros((3, 0))]
        for stars in blocks(spiky, 8 * len(part.bins)):
            curves, noise = trial.curves(stars)
            curves -= curves.mean(axis=1, keepdims=True)
            star, place = np.nonzero(
                curves > (FLARE * np.sqrt(part.growth[stars].min(axis=1) * noise)).astype(np.float32)[:, None]
            )
            variance = (
                part.growth[stars[star], place] * noise[star]
                + FLARE_BEYOND_PRIOR * priors.variance[stars[star]]
            )
            found = np.array([stars[star], part.bins[place], curves[star, place]])
            flares.append(found[:, found[2] ** 2 > FLARE**2 * variance])
        return np.hstack(flares)

    star, where, flux = found = np.hstack(each(in_regime, evidence))
    bins, counts = np.unique(where, return_counts=True)
    keep = np.isin(where, bins[counts == 1])
    strength = flux * np.sqrt(evidence[0].alone[star.astype(int)])
    for one in bins[counts > 1]:
        here = np.flatnonzero(where == one)
        keep[here] = np.isin(
            star[here], strongest_locally(evidence[0], star[here].astype(int), strength[here])
        )
    return found[:, keep]


def strongest_locally(evidence: Evidence, stars: Array, strength: Array) -> Array:
    """Those of `stars` that no overlapping one outdoes: a held neighbour echoes a variable star."""
    among = evidence.overlap[stars][:, stars].tocoo()
    size = np.sqrt(evidence.alone[stars])
    overlapping = among.data > LEAST_OVERLAP * size[among.row] * size[among.col]
    rank = np.argsort(np.argsort(strength))
    return np.delete(stars, among.row[overlapping & (rank[among.col] > rank[among.row])])
