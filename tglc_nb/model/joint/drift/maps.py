"""Explain the drift's maps: the scene moving, the sky changing, and stars that follow a mode.

    M = R m + S s + Σ_stars a c + errors

The c found here only say which neighbours to allow for. `slow.py` measures each star's own, with unit gain.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from ....statistics import robust_sigma
from ....types import Array
from ...baseline import FLAT_ERROR, Baseline
from ...epsf import SHAPE_TERMS
from ...linear import normal_equations, solve_iteratively
from ...parallel import each
from ..linear.basis import SHAPE_SIZE, WIDE, Basis, smooth_images
from ..linear.system import scale_pixels
from ..static.images import SceneImages
from ..static.scene import squared_envelopes
from .modes import Steadied
from .response import Response

UNLISTED_FLUX = 1000.0  # e-/s, taken for a source without a magnitude
FAINT_STRUCTURE = 1.0  # e-/s; stars too faint to be fitted put this much structure in every pixel
RESPONSE_ERROR = 0.1  # share of the scene's response that the ePSF's derivatives get wrong
BEND_SIZE = 0.3  # of that error, for each smooth change of the ePSF that all stars share
UNLISTED_MOTION = 3.0  # times the usual shift and blur: the prior for light that belongs to no listed star
STAR_FREEDOM = 0.05  # share of its flux by which any star may follow a mode, at first
CHANCE_SHARE = 0.03  # of a variable star's variance, which may follow any one mode by chance
LEAK_MARGIN = 16.0  # a star is taken to follow a mode beyond this many times the variance of its errors
LEAST_FREEDOM = 0.02  # of that variance
FREEDOM_ROUNDS = 5  # with three, a slow signal in a crowded star comes back with half as much error again
STEPS = 12  # of conjugate gradients, in each round


@dataclass(frozen=True)
class DriftModel:
    """The maps, and all that is known of them."""

    maps: Array
    """(pixels, modes): M. Masked pixels have the model's values."""
    residual: Array
    """r: the maps less all but the stars' c."""
    shape: Array
    """m: (shape terms, modes)."""
    sky: Array
    """(pixels, modes): the smooth sky's part of the maps."""
    terms: Array
    """T: (pixels, terms), the images that all stars share."""
    yielding: Array
    """C Tᵀ W: (modes, pixels, terms), how far each would yield to a unit of light in each pixel."""
    stars: Array
    """The field's stars that were fitted; the next two are (stars, modes)."""
    following: Array
    star_variance: Array
    noise: Array
    """The variance of a map's pixels from photons; infinite where masked."""
    floor: Array
    """For each mode, what a pixel without stars has beyond that."""
    light: Array
    """The starlight whose movement may be wrong."""
    flow: Array
    """For each mode, the variance of the share of that light which is misplaced."""
    flat_error: float
    """The share by which pixels differ in their response to scattered light; zero if there is too little."""


class MapFit(NamedTuple):
    shared: Array
    """m, s and the other terms that all stars share."""
    following: Array
    """c."""
    star_variance: Array
    """The prior that each c has come to."""
    yielding: Array


def explain_drift(
    images: SceneImages,
    base: Baseline,
    basis: Basis,
    signal: Array,
    steadied: Steadied,
    noise: Array,
    jitter: Response,
) -> DriftModel:
    """`signal` is the variance of each star of `basis` apart from the modes, and `noise` that of the maps."""
    scene, valid, maps = images.scene, base.valid, steadied.known.maps
    flux = images.levels(basis.index, UNLISTED_FLUX)
    unlisted = valid * (base.mean - scene.starlight - scene.sky) + base.diffuse
    light = np.sqrt(
        flux**2 @ squared_envelopes(basis.stars) + (unlisted + scene.residual) ** 2 + FAINT_STRUCTURE**2
    )
    response = basis.smooth[:, :SHAPE_TERMS] - jitter.correction
    sky = slice(basis.first_sky_term, basis.smooth.shape[1])
    smooth = smooth_images(basis.shape, response, basis.smooth[:, sky].T)
    bends = images.grid.render(images.grid.bends(scene.epsf[0]), basis.shape, scene.x, scene.y, scene.flux)
    terms = np.hstack([smooth, _moving(unlisted.reshape(basis.shape)).T, bends.T], dtype=np.float32)
    terms = np.ascontiguousarray(terms)  # by pixel, as the sparse products and `slow.py` read it

    shape, level = steadied.motion_of_modes()
    flow = RESPONSE_ERROR**2 * np.mean((response @ shape / light[:, None])[valid] ** 2, axis=0)
    usual = noise + np.median(noise[valid])
    sizes = np.r_[WIDE * basis.sizes, UNLISTED_MOTION * SHAPE_SIZE[:3]]

    def of_mode(mode: int) -> MapFit:
        variance = usual + (FLAT_ERROR * level[mode]) ** 2 + flow[mode] * light**2
        precision = np.r_[sizes**-2.0, np.full(len(bends), 1 / (BEND_SIZE**2 * flow[mode] + 1e-16))]
        freedom = (STAR_FREEDOM * flux) ** 2 + signal
        return _fit_map(maps[:, mode], valid / variance, terms, precision, basis.stars, freedom)

    fits = each(of_mode, range(maps.shape[1]))
    shared, following, variance = (
        np.reshape([fit[part] for fit in fits], (len(fits), count)).T
        for part, count in enumerate((terms.shape[1], len(flux), len(flux)))
    )
    modelled, of_stars = terms @ shared, basis.stars.T @ following
    residual = maps - modelled - jitter.to_drift(shared[:SHAPE_TERMS])
    dim = valid & (light <= np.median(light[valid]))
    floor = np.maximum(robust_sigma((residual - of_stars)[dim], axis=0) ** 2 - np.median(noise[dim]), 0)
    return DriftModel(
        maps=np.where(valid[:, None], maps, modelled + of_stars).astype(np.float32),
        residual=residual.astype(np.float32),
        shape=shared[:SHAPE_TERMS],
        sky=(terms[:, sky] @ shared[sky]).astype(np.float32),
        terms=terms,
        yielding=np.reshape([fit.yielding for fit in fits], (len(fits), *terms.shape)),
        stars=basis.index,
        following=following,
        star_variance=variance + CHANCE_SHARE * signal[:, None],
        noise=np.where(valid, noise, np.inf),
        floor=floor,
        light=light,
        flow=flow,
        flat_error=float(np.sqrt(floor[0]) / abs(level[0])) if steadied.with_sky else 0.0,
    )


def _moving(image: Array) -> Array:
    """(3, pixels): how the light of no listed star changes with shifts along y and x, and with blur."""
    slopes = [ndimage.sobel(image, axis, mode="nearest") / 8 for axis in (0, 1)]
    return np.reshape([*slopes, ndimage.laplace(image)], (3, -1))


def _fit_map(
    image: Array, weights: Array, terms: Array, precision: Array, stars: sparse.csr_array, freedom: Array
) -> MapFit:
    """Solve (A W (1 - T C Tᵀ W) Aᵀ + 1 / freedom) c = A W (1 - T C Tᵀ W) M, with A the stars' images.

    C is the covariance of the shared (pixels, terms) `terms`, which have a prior `precision`. Each round sets
    the stars' `freedom` anew, so that a few may follow the mode far and the rest hardly at all.
    """
    weights, weighted = weights.astype(np.float32), scale_pixels(stars, weights)
    normal = normal_equations(terms.T, weights, image, quick=True)[0]
    covariance = np.linalg.inv(normal * (1 + 1e-5 * np.eye(len(normal))) + np.diag(precision))
    yielding = terms @ covariance.T.astype(np.float32)
    yielding *= weights[:, None]
    by_pixel, coupling = stars.T, weighted @ terms
    yielded = (coupling @ covariance).astype(np.float32)
    right, alone = weighted @ image - coupling @ (image @ yielding), stars.power(2) @ weights

    def times(following: Array) -> Array:
        return weighted @ (by_pixel @ following) - coupling @ (following @ yielded) + held * following

    following, leak = np.zeros(len(freedom), np.float32), 1 / np.maximum(alone, 1e-12)
    for _ in range(FREEDOM_ROUNDS):
        held = (1 / freedom).astype(np.float32)
        following += solve_iteratively(times, right - times(following), alone + held, STEPS)
        # What the errors alone would give a star is no reason to let it follow.
        freedom = np.maximum(following**2 - LEAK_MARGIN * leak, LEAST_FREEDOM * leak)
    return MapFit(image @ yielding - following @ yielded, following, freedom, yielding)
