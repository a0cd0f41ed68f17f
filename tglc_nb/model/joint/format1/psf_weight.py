"""The weight of the PSF flux against the aperture flux, for each star."""

import numpy as np

from ....statistics import robust_sigma
from ....types import Array

TIME_SCALES = (0.0, 1 / 24, 0.25)  # days; zero is from frame to frame
LEAST_STEPS = 4
OUTLIER = 5.0  # sigma
APERTURE_WEIGHT_SPREAD = 0.5  # about zero, which is best if the model holds


def best_psf_weights(time: Array, psf: Array, aperture: Array) -> Array:
    """The weights, from 0 to 1, that minimise the scatter of (stars, frames) curves on all time scales.

    The two curves' difference holds no signal of the star, so regressing on it shrinks none.
    """
    difference = aperture - psf
    gain, cost, spread = np.zeros((3, len(psf)))
    frames_before = np.inf
    for scale in TIME_SCALES:
        slots = np.floor((time - time[0]) / scale) if scale else np.arange(len(time))
        starts = np.flatnonzero(np.diff(slots, prepend=-1))
        if len(starts) <= LEAST_STEPS or len(starts) > 0.7 * frames_before:
            continue
        frames_before = len(starts)
        flux_steps, difference_steps = (_steps(curves, starts) for curves in (psf, difference))
        count = len(starts) - 1
        cross = (flux_steps * difference_steps).sum(axis=1, dtype=float)
        power = (difference_steps**2).sum(axis=1, dtype=float) + 1e-30
        left = np.maximum((flux_steps**2).sum(axis=1, dtype=float) - cross**2 / power, 1e-30)
        gain -= cross / left
        cost += power / left
        spread += 1.5 * power / left / count
    cost = np.maximum(cost, 1e-30)
    trust = APERTURE_WEIGHT_SPREAD**2 / (APERTURE_WEIGHT_SPREAD**2 + spread / cost / cost)
    return 1 - np.clip(gain / cost * trust, 0, 1)


def _steps(curves: Array, starts: Array) -> Array:
    """Differences between consecutive bins, with outliers reined in and gaps set to zero."""
    if len(starts) < curves.shape[1]:
        seen = np.isfinite(curves)
        counts = np.add.reduceat(seen, starts, axis=1, dtype=np.int32)
        curves = np.add.reduceat(np.where(seen, curves, 0), starts, axis=1, dtype=float)
        curves /= np.where(counts, counts, np.nan)
    steps = np.diff(curves, axis=1)
    limit = OUTLIER * robust_sigma(steps)[:, None]
    return np.where(np.isnan(steps), 0, np.clip(steps, -limit, limit))
