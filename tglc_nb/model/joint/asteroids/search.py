"""Steady the stack, and search what the fit then leaves for asteroids and for restless stars."""

import numpy as np
from scipy import sparse

from ....instrument import DUTY_CYCLE
from ....types import Array
from ..drift.modes import Steadied, remove_drift
from ..drift.sky import Sky
from ..linear.basis import Basis
from ..stack.bins import Stack
from ..static.images import SceneImages
from .movers import Movers, measure_movers
from .peaks import find_peaks, residuals, restless_places
from .tracks import link_tracks

BRIGHT_FLUX = 300.0  # e-/s; such stars always float while pointing is measured
BRIGHT_FREEDOM = 0.05  # share of their flux
UNKNOWN_FLUX = 1e5  # e-/s; a source without a magnitude may do anything
MOST_BRIGHT = 500


def search(stack: Stack, images: SceneImages, basis: Basis, sky: Sky) -> tuple[Movers, Array, Steadied]:
    """With only bright stars floating: the asteroids, the restless places, and the stack without drift."""
    variance = _bright_variance(images, basis)
    steadied = remove_drift(
        stack, images, basis, sky, variance, sparse.csr_array(stack.values.shape, dtype=np.float32)
    )
    systems = [basis.system(regime, variance) for regime in sky.regimes]
    peaks = find_peaks(systems, sky, basis, steadied.change, stack.time)
    length = stack.frames_per_bin * images.field.integration / DUTY_CYCLE / 86400
    movers = Movers.along(link_tracks(peaks.passing, stack.time, basis.shape), stack.time, length)
    if len(movers.track):
        residual = residuals(systems, sky, steadied.change)
        movers = measure_movers(movers, images, systems, sky.regime_of_bin, residual, stack.time)
        del residual
        steadied.known.apply(np.add, stack.values)  # the modes are measured again, without the asteroids
        steadied = remove_drift(stack, images, basis, sky, variance, movers.light(images, len(stack.time)))
    return movers, restless_places(peaks, steadied.known.movers, basis.shape), steadied


def _bright_variance(images: SceneImages, basis: Basis) -> Array:
    flux = images.levels(basis.index, UNKNOWN_FLUX)
    bright = (flux > BRIGHT_FLUX) & (np.argsort(np.argsort(-flux)) < min(MOST_BRIGHT, basis.most_floating))
    return bright * (BRIGHT_FREEDOM * flux) ** 2
