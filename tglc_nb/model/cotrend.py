"""Take from a light curve what the field's other stars share."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..statistics import median, principal_components, robust_sigma, student_weights
from ..types import Array

BIN_LENGTH = 0.125  # days; nothing faster is touched
NEIGHBOUR = 3.0  # pixels; a nearer star may hold some of the target's own signal
LEAST_STARS = 8
LEAST_BINS = 12
MOST_TRENDS = 3
VARIABLE = 2.5  # times the median star's scatter over its noise
ABOVE_CHANCE = 1.5  # a trend's variance over the largest that unrelated curves would give
LEAST_SHARING = 4.0  # stars; a pattern that fewer carry is one star's signal, echoed by those around it


@dataclass(frozen=True)
class Ensemble:
    """The binned curves of the stars that do not vary, each scaled to unit length."""

    binning: sparse.csr_array
    """(frames, bins): ones."""
    time: Array
    bin_time: Array
    curves: Array
    x: Array
    y: Array

    @classmethod
    def of(cls, time: Array, flux: Array, error: Array, good: Array, x: Array, y: Array) -> "Ensemble":
        """From (stars, frames) arrays."""
        frames = np.flatnonzero(good.any(axis=0))
        slots, place = np.unique(np.floor(time[frames] / BIN_LENGTH), return_inverse=True)
        binning = sparse.csr_array((np.ones(len(frames)), (frames, place)), (len(time), len(slots)))
        means, weights = _binned(binning, flux, error, good)
        means -= median(means)[:, None]
        scatter = np.sqrt(np.nansum(means**2 * weights, axis=1) / max(len(slots), 1))
        steady = (scatter < VARIABLE * median(scatter)) & (np.isfinite(means).sum(axis=1) > len(slots) / 2)
        curves = np.nan_to_num(means[steady])
        curves -= curves.sum(axis=1, keepdims=True) / max(len(slots), 1)
        curves /= np.linalg.norm(curves, axis=1, keepdims=True) + 1e-30
        bin_time = np.bincount(place, time[frames]) / np.bincount(place)
        return cls(binning, time, bin_time, curves, x[steady], y[steady])

    def trends(self, x: float, y: float) -> Array | None:
        """(trends, bins) that the stars away from a place share; None if they are too few to tell."""
        curves = self.curves[np.hypot(self.x - x, self.y - y) > NEIGHBOUR]
        stars, bins = curves.shape
        if stars < LEAST_STARS or bins < LEAST_BINS:
            return None
        power, loadings = principal_components(curves)
        # Marchenko and Pastur's edge.
        chance = (1 + np.sqrt(stars / bins)) ** 2
        shared = (power > ABOVE_CHANCE * chance) & (1 / (loadings**4).sum(axis=0) >= LEAST_SHARING)
        return loadings[:, np.flatnonzero(shared)[:MOST_TRENDS]].T @ curves

    def fitted(self, trends: Array, flux: Array, error: Array, good: Array) -> Array:
        """The mix of `trends` in one curve, at every frame. Transits and flares weigh little."""
        (means,), (usual,) = _binned(self.binning, flux[None], error[None], good[None])
        design, weights = np.vstack([trends, np.ones(len(means))]), usual
        mix = np.zeros(len(design))
        for _ in range(3 if np.count_nonzero(usual) >= LEAST_BINS else 0):
            mix = np.linalg.lstsq((design * np.sqrt(weights)).T, np.nan_to_num(means) * np.sqrt(weights))[0]
            off = (means - mix @ design) * np.sqrt(usual)
            weights = usual * np.nan_to_num(student_weights(off / max(float(robust_sigma(off)), 1e-9)))
        return np.interp(self.time, self.bin_time, mix[:-1] @ trends)


def _binned(binning: sparse.csr_array, flux: Array, error: Array, good: Array) -> tuple[Array, Array]:
    """Weighted means, NaN where there are none, and their inverse variances."""
    weights = np.where(good & np.isfinite(flux), error.astype(float) ** -2, 0)
    total = weights @ binning
    return (weights * np.nan_to_num(flux)) @ binning / np.where(total > 0, total, np.nan), total
