"""All that the fit has learnt, as the linear problem of each frame."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ....types import Array
from ...baseline import Baseline
from ...epsf import SHAPE_TERMS
from ...field import Field
from ...masks import SATURATION
from ..asteroids.movers import Movers
from ..drift.known import KnownLight
from ..drift.maps import DriftModel
from ..drift.slow import MapErrors
from ..linear.basis import Basis, Regime
from ..linear.system import System
from ..static.images import SceneImages


@dataclass(frozen=True)
class Learnt:
    """Stars count as in the field. Weights and priors are those of one bin."""

    smooth: Array
    """`Basis.smooth`."""
    sky_terms: int
    response_correction: Array
    """(pixels, shape terms): the part of `smooth` that jitter taught, beyond the ePSF's derivatives."""
    weights: Array
    frames_per_bin: int
    bin_time: Array
    bin_of_frame: Array
    regime_of_bin: Array
    floating: Array
    star_priors: Array
    star_signals: Array
    """The variance that each floating star shows."""
    refused: int
    """Stars that vary, and are held because too many do."""
    modes: Array
    """(modes, bins): Θ."""
    products: Array
    """(2, products): the star and the shape term of each row of `product_series`."""
    product_series: Array
    hits: Array
    """(2, hits): the pixel and frame of each cosmic ray."""
    flares: Array
    """(3, flares): the star, bin and flux of each spike that its star's prior does not hold."""


@dataclass(frozen=True)
class FrameModel:
    images: SceneImages
    baseline: Baseline
    learnt: Learnt
    regimes: list[Regime]
    movers: Movers
    drift: DriftModel

    @property
    def field(self) -> Field:
        return self.images.field

    @cached_property
    def basis(self) -> Basis:
        learnt = self.learnt
        stars = self.images.matrix(learnt.floating)
        return Basis(
            self.field.shape, learnt.smooth, learnt.sky_terms, learnt.floating, stars, learnt.weights
        )

    @cached_property
    def systems(self) -> list[System]:
        return [self.basis.system(regime, self.learnt.star_priors) for regime in self.regimes]

    @cached_property
    def regime_of_frame(self) -> Array:
        return self.learnt.regime_of_bin[self.learnt.bin_of_frame]

    def by_regime(self, frames: Array) -> Iterator[tuple[System, Array]]:
        """Each regime's system, with the places in `frames` that it serves."""
        for index in np.unique(self.regime_of_frame[frames]):
            yield self.systems[index], np.flatnonzero(self.regime_of_frame[frames] == index)

    def modes(self, frames: Array | slice = slice(None)) -> Array:
        """Θ: (modes, frames), in float32."""
        return self.learnt.modes.astype(np.float32)[:, self.learnt.bin_of_frame[frames]]

    @cached_property
    def known(self) -> KnownLight:
        learnt = self.learnt
        stars, place = np.unique(learnt.products[0], return_inverse=True)
        moved = sparse.csr_array(self.images.moved(stars)[place * SHAPE_TERMS + learnt.products[1]].T)
        movers = self.movers.light(self.images, len(learnt.bin_time))
        return KnownLight(self.drift.maps, learnt.modes, moved, learnt.product_series, movers)

    @cached_property
    def map_errors(self) -> MapErrors:
        return MapErrors.of(self.field.shape, self.drift, self.images.matrix(self.drift.stars))

    @cached_property
    def unexplained_drift(self) -> Array:
        """(pixels, modes): what the ePSF's derivatives, the sky and the stars' signals leave of the maps."""
        drift = self.drift
        moved = (self.learnt.smooth[:, :SHAPE_TERMS] - self.learnt.response_correction) @ drift.shape
        return drift.maps - moved - drift.sky - self.map_errors.stars @ drift.following

    @cached_property
    def _hits(self) -> sparse.csr_array:
        pixel, frame = self.learnt.hits
        shape = len(self.field.frames), self.field.pixel_count
        return sparse.csr_array((np.ones(len(pixel), bool), (frame, pixel)), shape)

    def change(self, frames: Array, pixels: Array | None, known: KnownLight, masked: bool = True) -> Array:
        """d: (pixels, frames), the frames less their mean and the `known` light; NaN if missing."""
        values = self.field.frames.read(frames, pixels)
        every = slice(None) if pixels is None else pixels
        if masked:
            values[values > SATURATION] = np.nan
        values[self._hits[frames][:, every].nonzero()] = np.nan
        values -= self.baseline.mean[every].astype(np.float32)
        change = known.render(self.learnt.bin_of_frame[frames])
        return np.subtract(values.T, change, out=change)
