"""Steady the stack, and search what the fit then leaves for asteroids and for restless stars."""

import numpy as np
from scipy import sparse

from ...instrument import DUTY_CYCLE
from ...types import Array
from .basis import Basis
from .drift import Steadied, remove_drift
from .images import SceneImages
from .movers import Movers, measure_movers
from .peaks import Peaks, find_peaks, residuals, restless_places
from .sky import Sky
from .stack import Stack
from .system import System
from .tracks import link_tracks

BRIGHT_FLUX = 300.0  # e-/s; such stars always float while pointing is measured
BRIGHT_FREEDOM = 0.05  # share of their flux
UNKNOWN_FLUX = 1e5  # e-/s; a source without a magnitude may do anything
MOST_BRIGHT = 500
BRIGHT_MOVER = 50.0  # sigma


def steady(
    stack: Stack, images: SceneImages, basis: Basis, sky: Sky, variance: Array | float, movers: Movers | None
) -> Steadied:
    """Take off the drift and the `movers`, with the bright stars floating beside those with a `variance`."""
    light = sparse.csr_array(stack.values.shape, dtype=np.float32)
    if movers is not None:
        light = movers.light(images, len(stack.time))
    return remove_drift(stack, images, basis, sky, variance + _bright_variance(images, basis), light)


def search(stack: Stack, images: SceneImages, basis: Basis, sky: Sky) -> tuple[Movers, Array, Steadied]:
    """With only bright stars floating: the asteroids, the restless places, and the steadied stack."""
    systems = [basis.system(regime, _bright_variance(images, basis)) for regime in sky.regimes]

    def look(known: Movers | None) -> tuple[Peaks, Movers, Steadied]:
        steadied = steady(stack, images, basis, sky, 0.0, known)
        peaks = find_peaks(systems, sky, basis, steadied.change, stack.time, steadied.known.movers)
        length = stack.frames_per_bin * images.field.integration / DUTY_CYCLE / 86400
        movers = Movers.along(link_tracks(peaks.passing, stack.time, basis.shape), stack.time, length)
        movers = movers if known is None else known.joined(movers)
        return peaks, measured(movers, images, systems, sky, steadied, stack.time), steadied

    peaks, movers, steadied = look(None)
    bright = movers.where(lambda on: np.median(movers.flux[on] / movers.error[on]) > BRIGHT_MOVER)
    if len(bright.track):
        # The modes smear a bright asteroid along its track, which passes for others. Look again without it.
        del steadied
        peaks, movers, steadied = look(bright)
    if len(movers.track):
        del steadied
        steadied = steady(stack, images, basis, sky, 0.0, movers)
    return movers, restless_places(peaks, steadied.known.movers, basis.shape), steadied


def measured(
    movers: Movers, images: SceneImages, systems: list[System], sky: Sky, steadied: Steadied, time: Array
) -> Movers:
    """The `movers` with their paths and fluxes fitted to what each regime's system leaves."""
    if not len(movers.track):
        return movers
    residual = residuals(systems, sky, steadied.change)
    return measure_movers(movers, images, systems, sky.regime_of_bin, residual, time)


def _bright_variance(images: SceneImages, basis: Basis) -> Array:
    flux = images.levels(basis.index, UNKNOWN_FLUX)
    bright = (flux > BRIGHT_FLUX) & (np.argsort(np.argsort(-flux)) < min(MOST_BRIGHT, basis.most_floating))
    return bright * (BRIGHT_FREEDOM * flux) ** 2
