"""Asteroids: where each is, and how bright, in every bin that it lights."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from scipy import ndimage, sparse

from ....statistics import robust_sigma, student_weights
from ....types import Array
from ...epsf import stamp_matrix
from ...field import blocks, box_pixels
from ..linear.system import System
from ..static.images import SceneImages
from ..static.scene import place_traits, varying_stamps
from .tracks import CURVED_FROM

STEADY_BINS = 25  # over which an asteroid's mean brightness is taken
ROTATION = 0.3  # share by which its brightness strays from that mean
FAINTEST_DRAWN = 0.03  # e-/s in a pixel
LEAST_STRENGTH = 2.0  # sigma in a typical bin
MOVER_BOX = 7  # pixels in which it is measured, with a sky of their own
LONGEST_TRAIL = 2.0  # pixels; a longer one is not a small blur
RING = [(x, y) for x in range(-3, 4) for y in range(-3, 4) if 9 <= x * x + y * y <= 13]  # pixels
RIDGE = 0.4  # share of a track's strength beside it, from which it is no point of light
PATH_ROUNDS = 3
LARGEST_STEP = 0.5  # pixels in one round


@dataclass(frozen=True)
class Movers:
    """Each array has one value for each asteroid in each bin that it lights."""

    track: Array
    bin: Array
    x: Array
    y: Array
    trail_x: Array
    """Pixels that it moves during the bin."""
    trail_y: Array
    flux: Array
    error: Array

    @classmethod
    def along(cls, points: Array, time: Array, bin_length: float) -> "Movers":
        """Without flux, at the `points` of `link_tracks`."""
        track, bins, place = points[0].astype(int), points[1].astype(int), points[2:]
        trail = np.zeros_like(place)
        for one in np.unique(track):
            on = track == one
            trail[:, on] = (
                bin_length * polynomial.polyfit(time[bins[on]] - time[0], place[:, on].T, 1)[1, :, None]
            )
        trail /= np.maximum(np.hypot(*trail) / LONGEST_TRAIL, 1)
        return cls(
            track, bins, place[0], place[1], trail[0], trail[1], np.zeros(len(track)), np.zeros(len(track))
        )

    def tracks(self) -> list[Array]:
        """The points of each asteroid."""
        return [np.flatnonzero(self.track == track) for track in np.unique(self.track)]

    def where(self, wanted: Callable[[Array], Any]) -> "Movers":
        """The tracks whose points are `wanted`."""
        keep = np.concatenate([np.zeros(0, int), *filter(wanted, self.tracks())])
        return Movers(*(part[keep] for part in vars(self).values()))

    def stamps(self, images: SceneImages) -> Array:
        """Unit images: the ePSF at each place, blurred along the trail."""
        along_x, along_y = self.trail_x, self.trail_y
        mix = [
            *place_traits(images.field.shape, self.x, self.y),
            along_x**2 / 24,
            along_y**2 / 24,
            along_x * along_y / 12,
        ]
        tables = np.vstack([images.scene.epsf[:3], images.shape_changes[0, 2:5]])
        return varying_stamps(images.grid, tables, np.array(mix), self.x, self.y)

    def light(self, images: SceneImages, bins: int) -> sparse.csr_array:
        """(pixels, bins), in e-/s."""
        stamps = (self.stamps(images) * self.flux[:, None]).astype(np.float32)
        pixels = images.grid.pixels(images.field.shape, self.x, self.y)
        point, place = np.nonzero((stamps > FAINTEST_DRAWN) & (pixels >= 0))
        where = pixels[point, place], self.bin[point]
        return sparse.csr_array((stamps[point, place], where), (images.field.pixel_count, bins))


def measure_movers(
    movers: Movers,
    images: SceneImages,
    systems: list[System],
    regime_of_bin: Array,
    residual: Array,
    time: Array,
) -> Movers:
    """Fit each asteroid's path and flux in the (pixels, bins) `residual`."""
    regime = regime_of_bin[movers.bin]
    all_weights = np.array([system.weights for system in systems])
    size, side = images.grid.size, min(MOVER_BOX, images.grid.size)
    core = box_pixels((size, size), np.array(size // 2), np.array(size // 2), (side, side))
    information = None
    for _ in range(PATH_ROUNDS if len(regime) else 0):
        pixels = box_pixels(images.field.shape, movers.x, movers.y, (side, side))
        weights = all_weights[regime[:, None], pixels] * (pixels >= 0)
        left = residual[pixels, movers.bin[:, None]]
        slopes = images.grid.stamps(images.shape_changes[0, :2], movers.x, movers.y)
        shapes = np.concatenate([movers.stamps(images)[None], slopes])[:, :, core]
        level = (weights * shapes).sum(axis=2) / np.maximum(weights.sum(axis=1), 1e-30)
        kernels = weights * (shapes - level[:, :, None])
        alone = np.maximum((kernels * shapes).sum(axis=2), 1e-9)
        if information is None:
            clear = 1 - _absorbed(kernels[0], pixels, systems, regime) / alone[0]
        information = np.maximum(clear, 1e-4) * alone[0]
        matched = (kernels[0] * left).sum(axis=1)
        flux = np.zeros(len(matched))
        for on in movers.tracks():
            flux[on] = _steadied(matched[on], information[on])
        movers = replace(movers, flux=flux, error=information**-0.5)
        pull = (kernels[1:] * (left - flux[:, None] * shapes[0])).sum(axis=2)
        x, y = (
            place + _path_step(movers, time, offset / np.maximum(flux, 1e-3), flux**2 * weight * clear**4)
            for place, offset, weight in zip((movers.x, movers.y), pull / alone[1:], alone[1:], strict=True)
        )
        movers = replace(movers, x=x, y=y)
    around = _around(
        movers, movers.stamps(images)[:, core], all_weights, regime, residual, images.field.shape
    )

    def is_asteroid(on: Array) -> bool:
        strength = np.median(movers.flux[on] / movers.error[on])
        ridge = np.median(around[:, on] / movers.error[on], axis=1).max()
        return bool(strength > LEAST_STRENGTH and ridge < RIDGE * strength)

    return movers.where(is_asteroid)


def _around(
    movers: Movers, stamps: Array, weights: Array, regime: Array, residual: Array, shape: tuple[int, int]
) -> Array:
    """(places, points): the flux of a star at each place of a `RING`. A ghost's rim lights two of them."""
    fluxes, side = [], math.isqrt(stamps.shape[1])
    for x, y in RING:
        pixels = box_pixels(shape, movers.x + x, movers.y + y, (side, side))
        seen = weights[regime[:, None], pixels] * (pixels >= 0)
        level = (seen * stamps).sum(axis=1) / np.maximum(seen.sum(axis=1), 1e-30)
        kernels = seen * (stamps - level[:, None])
        information = np.maximum((kernels * stamps).sum(axis=1), movers.error**-2)
        fluxes.append((kernels * residual[pixels, movers.bin[:, None]]).sum(axis=1) / information)
    return np.array(fluxes)


def _absorbed(kernels: Array, pixels: Array, systems: list[System], regime: Array) -> Array:
    """The information on each point that the terms of the fit take."""
    absorbed = np.zeros(len(regime))
    for index, system in enumerate(systems):
        covariance = system.covariance.astype(np.float32)
        for points in blocks(np.flatnonzero(regime == index), 4 * len(system.terms)):
            weighted = stamp_matrix(kernels[points], pixels[points], len(system.weights))
            coupling = system.terms.overlaps(weighted).astype(np.float32)
            absorbed[points] = (coupling @ covariance * coupling).sum(axis=1)
    return absorbed


def _path_step(movers: Movers, time: Array, offset: Array, weight: Array) -> Array:
    """A line or a parabola through each track's `offset`, along one axis."""
    step = np.zeros(len(offset))
    for on in movers.tracks():
        when = time[movers.bin[on]] - time[movers.bin[on]].mean()
        terms = polynomial.polyvander(when / (np.abs(when).max() or 1), 1 + (len(on) >= CURVED_FROM))
        trust = weight[on]
        for _ in range(2):
            normal = terms.T * trust @ terms + np.eye(terms.shape[1]) / LARGEST_STEP**2
            step[on] = terms @ np.linalg.solve(normal, terms.T * trust @ offset[on].clip(-1, 1))
            off = (offset[on] - step[on]) * np.sqrt(weight[on])
            trust = weight[on] * student_weights(off / max(float(robust_sigma(off)), 1))
    return step.clip(-LARGEST_STEP, LARGEST_STEP)


def _steadied(matched: Array, information: Array) -> Array:
    """Where a star hides the asteroid, its flux is taken from the rest of its track."""
    clear = np.flatnonzero(information > 0.3 * np.median(information))
    usual = ndimage.median_filter((matched / information)[clear], STEADY_BINS, mode="reflect")
    usual = np.maximum(np.interp(np.arange(len(matched)), clear, usual), 0)
    freedom = (ROTATION * usual) ** 2
    flux = usual + freedom * (matched - information * usual) / (1 + freedom * information)
    return np.clip(flux, (1 - 2 * ROTATION) * usual, (1 + 2 * ROTATION) * usual)
