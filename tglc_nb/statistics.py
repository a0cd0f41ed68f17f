"""Robust statistics that skip NaN."""

import numpy as np

from .types import Array

MAD_TO_SIGMA = 1.4826  # a Gaussian's standard deviation over its median absolute deviation


def quantile(values: Array, share: float, axis: int = -1) -> Array:
    """A quantile that skips NaN, and is NaN where all are. Far faster than `numpy.nanquantile`."""
    ordered = np.sort(np.moveaxis(values, axis, -1), axis=-1)
    if ordered.shape[-1] == 0:
        return np.full(ordered.shape[:-1], np.nan)
    place = share * np.maximum((~np.isnan(ordered)).sum(axis=-1, keepdims=True) - 1, 0)
    below = np.take_along_axis(ordered, np.floor(place).astype(int), -1)
    above = np.take_along_axis(ordered, np.ceil(place).astype(int), -1)
    step = np.subtract(above, below, out=np.zeros_like(below), where=above != below)  # both may be infinite
    return (below + step * (place % 1))[..., 0][()]


def median(values: Array, axis: int = -1) -> Array:
    """`numpy.nanmedian`, quick for many rows and silent about empty ones."""
    return quantile(values, 0.5, axis)


def median_deviation(values: Array, axis: int = -1) -> Array:
    """The median absolute deviation (MAD) about the median."""
    return median(np.abs(values - np.expand_dims(median(values, axis), axis)), axis)


def robust_sigma(values: Array, axis: int = -1) -> Array:
    """The standard deviation, from the median absolute deviation."""
    return MAD_TO_SIGMA * median_deviation(values, axis)


def student_weights(deviation: Array, degrees: float = 4.0) -> Array:
    """Factors for inverse variances that turn Gaussian errors into heavy-tailed ones."""
    return np.minimum((degrees + 1) / (degrees + deviation**2), 1)


def evenly(indices: Array, most: int) -> Array:
    """At most `most` of `indices`, spread over their range."""
    return indices[np.unique(np.linspace(0, len(indices) - 1, min(most, len(indices))).round().astype(int))]


def principal_components(curves: Array) -> tuple[Array, Array]:
    """Of (stars, times), strongest first: each one's power, and the (stars, components) loadings.

    ``loadings.T @ curves`` are the components themselves.
    """
    power, loadings = np.linalg.eigh(curves @ curves.T)
    return power[::-1], loadings[:, ::-1]
