"""Use the modes' sharp features to take out what the maps leave of the drift. Only cotrending does.

Pointing and focus jump at each gap and settle after it, and scattered light peaks within hours. A star does
not know when the spacecraft does so. So, like jitter, these features measure how much of each mode has leaked
into its curve.

That regresses the star's own curve, and can take half of a slight rotation near half the orbit's period.
Three things limit the harm: ramps, and waves as slow as the orbit, are not looked at; a time scale on which
the star varies counts only by that variation; and the correction has the slow error as its prior.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from ....types import Array

BIN_LENGTH = 0.125  # days
PROTECTED_PERIOD = 13.0  # days; the modes repeat each orbit of 13.7, and a star that does must stay whole
FIRST_BAND, BAND_GROWTH = 8, 1.25  # patterns in the slowest band, and the ratio from one band to the next
PROTECTED_TO = 0.03  # share of the slow signals that may lie in the patterns
LEAST_SETTLING_BINS = 24
ROUNDS = 4


@dataclass(frozen=True)
class Settling:
    """Patterns in time, slowest first, in which white noise of unit variance in a dark frame keeps it."""

    binning: sparse.csr_array
    """(frames, bins)."""
    patterns: Array
    """(bins, patterns)."""
    modes: Array
    """(patterns, modes)."""

    @classmethod
    def of(cls, time: Array, weights: Array, modes: Array) -> "Settling":
        """`weights` are the frames' inverse variances over a dark frame's, and zero for those not to use."""
        frames = np.flatnonzero(weights)
        place = np.unique(np.floor(time[frames] / BIN_LENGTH), return_inverse=True)[1]
        total = np.bincount(place, weights[frames])
        binning = sparse.csr_array((weights[frames] / total[place], (frames, place)), (len(time), len(total)))
        when, root = np.nan_to_num(time) @ binning, np.sqrt(total)
        if len(when) < LEAST_SETTLING_BINS:
            return cls(binning, np.zeros((len(when), 0)), np.zeros((0, len(modes))))
        since = when - when[0]
        rest = _beyond_slow_signals(since, root)
        # The patterns of a curve whose curvature is white noise, which bridge a gap as a smooth signal does.
        early, late = np.minimum.outer(since, since), np.maximum.outer(since, since)
        bending = early**2 * (3 * late - early) * np.outer(root, root)
        patterns = root[:, None] * rest @ np.linalg.eigh(rest.T @ bending @ rest)[1][:, ::-1]
        return cls(binning, patterns, ((modes @ binning) @ patterns).T)

    def leaks(self, curves: Array, noise: Array, variance: Array) -> tuple[Array, Array]:
        """(stars, modes): how much of each mode is in (stars, frames) `curves`, and the variance left.

        `noise` is each star's variance in a dark frame, and `variance` that of its leaks beforehand.
        """
        count, leaks = len(self.modes), np.zeros(variance.shape)
        if not self.modes.size:
            return leaks, variance
        level = np.nanmedian(curves[:, :: max(curves.shape[1] // 50, 1)], axis=1, keepdims=True)
        seen = (np.nan_to_num(curves - level) @ self.binning) @ self.patterns
        edges = [0]
        while edges[-1] < count:
            width = int(FIRST_BAND * BAND_GROWTH ** (len(edges) - 1))
            edges.append(count if edges[-1] + 2 * width > count else edges[-1] + width)
        bands = [slice(*ends) for ends in pairwise(edges)]
        normals = np.array([self.modes[band].T @ self.modes[band] for band in bands])
        projections = np.array([seen[:, band] @ self.modes[band] for band in bands])
        prior = np.eye(len(normals[0])) / np.maximum(variance, 1e-30)[:, None]
        covariance = np.zeros(prior.shape)
        for _ in range(ROUNDS):
            power = np.add.reduceat((seen - leaks @ self.modes.T) ** 2, edges[:-1], axis=1)
            power = (power + np.einsum("sij,bij->sb", covariance, normals)) / np.diff(edges)
            weights = 1 / np.fmax(power, noise[:, None])
            covariance = np.linalg.inv(prior + np.einsum("sb,bij->sij", weights, normals))
            leaks = np.einsum("sij,sb,bsj->si", covariance, weights, projections)
        return leaks, np.einsum("sii->si", covariance)


def _beyond_slow_signals(time: Array, root: Array) -> Array:
    """(bins, patterns), orthonormal: all that is neither a ramp nor a wave of `PROTECTED_PERIOD` or more."""
    phase = np.outer(time, np.linspace(0, 2 * np.pi / PROTECTED_PERIOD, 4 + int(np.ptp(time))))
    ramp = np.linalg.qr(np.array([root, root * time]).T, mode="complete")[0][:, 2:]
    waves = np.hstack([np.sin(phase), np.cos(phase)]) * root[:, None]
    patterns, sizes, _ = np.linalg.svd(ramp.T @ waves)
    return ramp @ patterns[:, np.count_nonzero(sizes > PROTECTED_TO * np.linalg.norm(waves)) :]
