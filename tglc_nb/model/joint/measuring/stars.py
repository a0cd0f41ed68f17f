"""A group of stars to be measured: their images, how those move, and their apertures."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ....types import Array
from ...epsf import stamp_matrix
from ...field import at_pixels
from .model import FrameModel

DRIFT_PENALTY = 4.0  # drift does not average down as noise does, so an aperture's size weighs it more
APERTURE_LIGHT = 0.002  # the least share of a star for which a pixel may join its aperture


def place_among(among: Array, stars: Array) -> Array:
    """Where each of `stars` is in the sorted `among`, or -1."""
    return np.where(np.isin(stars, among), np.searchsorted(among, stars), -1)


class Stars:
    """The last axis of an image is a stamp's pixels, and is zero off the cutout.

    Attributes
    ----------
    stamps
        a: (stars, stamp pixels), for unit flux.
    changes
        ∂a/∂θ: (stars, shape terms, stamp pixels).
    claim
        Each star's share of whatever the model leaves in a pixel.
    floating
        Each star's place among those that float, or -1.
    """

    def __init__(self, model: FrameModel, index: Array) -> None:
        self.model, self.index = model, index
        stamps, self.pixels, self.flux = model.images.stamps(index)
        self.stamps = stamps * (self.pixels >= 0)
        self.matrix = stamp_matrix(self.stamps, self.pixels, model.field.pixel_count)
        self.changes = model.images.stamp_changes(index) * (self.pixels >= 0)[:, None]
        rivals = at_pixels(model.images.squared_light + model.baseline.variance, self.pixels, 1)
        self.claim = np.minimum((self.flux[:, None] * self.stamps) ** 2 / rivals, 1)
        self.floating = place_among(model.learnt.floating, index)

    @cached_property
    def response(self) -> Array:
        """(stars, shape terms, stamp pixels): how each star's own light responds to pointing and focus."""
        learnt = self.claim[:, :, None] * self.model.learnt.response_correction[self.pixels]
        return self.flux[:, None, None] * self.changes + learnt.swapaxes(1, 2)

    def follow_modes(self) -> tuple[Array, Array]:
        """c: (stars, modes), and its variance."""
        drift, scene, errors = self.model.drift, self.model.images.scene, self.model.map_errors
        where = scene.x[self.index], scene.y[self.index], self.flux, place_among(drift.stars, self.index)
        return errors.follow_modes(self.stamps, *where)

    @cached_property
    def assumed_following(self) -> Array:
        """(stars, modes): the rough c that the maps' model holds."""
        drift = self.model.drift
        return np.vstack([drift.following, np.zeros(len(drift.flow))])[place_among(drift.stars, self.index)]

    def drift(self, following: Array) -> Array:
        """(stars, modes, stamp pixels): each star's own part of the maps, beyond its change in flux."""
        left = self.model.unexplained_drift[self.pixels].swapaxes(1, 2)
        left = left + (self.assumed_following - following)[:, :, None] * self.stamps[:, None]
        return self.modelled_drift + self.claim[:, None] * left

    @cached_property
    def modelled_drift(self) -> Array:
        return self.flux[:, None, None] * (self.model.drift.shape.T @ self.changes)


@dataclass(frozen=True)
class Apertures:
    pixels: list[Array]
    inside: Array
    """(stars, stamp pixels)."""
    share: Array
    """Of each star's light; NaN if it has none there."""

    @classmethod
    def of(cls, stars: Stars, custom: Array | None, motion: Array) -> "Apertures":
        """`motion` is the covariance of the shape terms."""
        if custom is None:
            inside = _least_scatter(stars, motion)
            pixels = [np.sort(stamp[chosen]) for stamp, chosen in zip(stars.pixels, inside, strict=True)]
        else:
            pixels = [custom[stars.model.baseline.valid[custom]]] * len(stars.index)
            inside = np.isin(stars.pixels, pixels[0])
        share = (stars.stamps * inside).sum(axis=1, dtype=float)
        return cls(pixels, inside, np.where(share > 0, share, np.nan))

    def matrix(self, pixel_count: int) -> sparse.csr_array:
        starts = np.cumsum([0, *map(len, self.pixels)])
        ones = np.ones(starts[-1], np.float32)
        return sparse.csr_array((ones, np.concatenate(self.pixels), starts), (len(self.pixels), pixel_count))

    def flux_of(self, images: Array) -> Array:
        """(stars, terms): the aperture flux of (stars, terms, stamp pixels) images."""
        return ((images * self.inside[:, None]).sum(axis=2) / self.share[:, None]).astype(np.float32)


def _least_scatter(stars: Stars, motion: Array) -> Array:
    """Each star's brightest pixels, as many as make the least of noise and drift together."""
    weights = at_pixels(stars.model.baseline.weights, stars.pixels)
    least = np.minimum(APERTURE_LIGHT, (stars.stamps * (weights > 0)).max(axis=1, keepdims=True))
    usable = (weights > 0) & (stars.stamps >= least)
    order = np.argsort(-np.where(usable, stars.stamps, -np.inf), axis=1, kind="stable")
    rank, order = np.argsort(order, axis=1), order[:, : max(usable.sum(axis=1).max(), 1)]
    moved = np.cumsum(np.take_along_axis(stars.response, order[:, None], 2), axis=2)
    noise = np.cumsum(1 / np.maximum(np.take_along_axis(weights, order, 1), 1e-20), axis=1)
    share = np.maximum(np.cumsum(np.take_along_axis(stars.stamps, order, 1), axis=1), 1e-9)
    scatter = (noise + DRIFT_PENALTY * (motion @ moved * moved).sum(axis=1)) / share**2
    best = np.where(np.take_along_axis(usable, order, 1), scatter, np.inf).argmin(axis=1)
    return usable & (rank <= best[:, None])
