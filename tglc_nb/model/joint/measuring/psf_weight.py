"""The weight of the PSF flux against the aperture flux, for each star."""

import numpy as np

from ....statistics import robust_sigma
from ....types import Array

LEAST_STEPS = 4
OUTLIER = 5.0  # sigma
APERTURE_WEIGHT_SPREAD = 0.5  # about zero, which is best if the model holds
QUIET_VARIANCE = 2.0  # times the photons' variance, which a plain sum may have without any signal
STEP_COST = 1.5  # consecutive steps share a frame, so they are worth a third fewer


def best_psf_weights(psf: Array, aperture: Array, plain: Array, plain_variance: Array) -> Array:
    """The weights, from 0 to 1, that give (stars, frames) curves the least scatter from frame to frame.

    A curve that had lost signal would scatter less. So slower change is not looked at, and a star whose
    `plain` sums change from frame to frame by more than their noise keeps its PSF flux.
    """
    count = psf.shape[1] - 1
    if count < LEAST_STEPS:
        return np.ones(len(psf))
    flux, difference, signal = _steps(psf), _steps(aperture - psf), _steps(plain)
    quiet = np.minimum(QUIET_VARIANCE * 2 * count * plain_variance / _products(signal, signal), 1) ** 2
    cross, power = _products(flux, difference), _products(difference, difference)
    left = np.maximum(_products(flux, flux) - cross**2 / power, 0)
    trust = APERTURE_WEIGHT_SPREAD**2 / (APERTURE_WEIGHT_SPREAD**2 + STEP_COST * left / power / count)
    return 1 - np.clip(-cross / power * trust, 0, 1) * quiet


def _products(first: Array, second: Array) -> Array:
    return np.einsum("ij,ij->i", first, second, dtype=float) + 1e-30


def _steps(curves: Array) -> Array:
    """From each frame to the next, with outliers reined in and gaps set to zero."""
    steps = np.diff(curves, axis=1)
    limit = OUTLIER * robust_sigma(steps)[:, None]
    return np.nan_to_num(np.clip(steps, -limit, limit), copy=False)
