"""Explain the drift's maps: the scene moving, the sky changing, and stars that follow a mode.

    M = R m + S s + Σ_stars a c + errors

The errors are what limits a star's c, so their kinds and sizes are measured here for `slow.py`.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, sparse

from ...statistics import robust_sigma, student_weights
from ...types import Array
from ..baseline import FLAT_ERROR, Baseline
from ..epsf import SHAPE_TERMS
from ..linear import normal_equations, solve_iteratively
from ..parallel import each
from .basis import SHAPE_SIZE, Basis, smooth_images
from .drift import Steadied
from .images import SceneImages
from .slow import SAMPLE_SIDE, SAMPLE_WINDOWS, MapErrors, doubt_factors, error_sizes
from .static_scene import squared_envelopes

UNKNOWN_FLUX = 1000.0  # e-/s, for a source without a magnitude
LEAST_LIGHT = 1.0  # e-/s; stars too faint to be fitted put this much structure in every pixel
STARLIT = 50.0  # e-/s
EXPLAINED = 0.4  # share of the variance
BEND_SIZE = 0.005
RESPONSE_ERROR = 0.1  # share of the scene's response that the ePSF's derivatives get wrong, at first
STAR_FREEDOM = 0.05  # share of its flux by which any star may follow a mode, at first
LEAK_MARGIN, LEAST_FREEDOM = 4.0, 0.02
ROUNDS = 3
STEPS = 12  # of conjugate gradients, in each round


@dataclass(frozen=True)
class MapFit:
    shared: Array
    """(terms, modes): m, then s."""
    covariance: Array
    """(modes, terms, terms): of `shared`, were the stars known."""
    stars: Array
    """(stars, modes): c."""
    star_variance: Array
    """(stars, modes): the prior that each c has come to."""


@dataclass(frozen=True)
class DriftModel:
    """The maps, and all that is known of them."""

    maps: Array
    """(pixels, modes): M. Masked pixels have the model's values."""
    residual: Array
    """r: the maps less the shared terms."""
    shape: Array
    """m: (shape terms, modes)."""
    shared: Array
    """(pixels, terms): the shared terms that were fitted, and their (modes, terms, terms) `covariance`."""
    covariance: Array
    sky: Array
    """(pixels, modes): the smooth sky's part of the maps."""
    stars: Array
    """The field's stars that were fitted; the next two are (stars, modes)."""
    following: Array
    star_variance: Array
    noise: Array
    light: Array
    sizes: Array
    """(modes, kinds): the variance of each of the `KINDS` of error."""
    flat_error: float
    """The share by which pixels differ in their response to scattered light; zero if there is too little."""

    def errors(self, shape: tuple[int, int], stars: sparse.csr_array) -> MapErrors:
        """`stars` are the images of `self.stars`."""
        by_pixel = sparse.csr_array(stars.T)
        return MapErrors(
            shape,
            self.residual,
            self.noise,
            self.light,
            self.shared,
            doubt_factors(self.covariance),
            by_pixel,
            self.star_variance,
        )


def explain_drift(
    images: SceneImages,
    base: Baseline,
    basis: Basis,
    signal: Array,
    steadied: Steadied,
    noise: Array,
    correction: Array,
) -> DriftModel:
    """`signal` is the variance of each star of `basis` apart from the modes, and `noise` that of the maps.

    `correction` is what jitter has taught of the response.
    """
    scene, valid, maps = images.scene, base.valid, steadied.known.maps
    flux = images.levels(basis.index, UNKNOWN_FLUX)
    light = np.sqrt(flux**2 @ squared_envelopes(basis.stars) + base.diffuse**2 + LEAST_LIGHT**2)
    shared, sizes = _shared_images(images, base, basis, correction)

    # A rough fit gives the size of each mode, and so of its errors.
    weighted = shared.T * (valid / (light**2 + (10 * LEAST_LIGHT) ** 2))
    rough = np.linalg.solve(weighted @ shared + np.diag(1e-4 / sizes**2), weighted @ maps)
    moved = shared[:, :SHAPE_TERMS] @ rough[:SHAPE_TERMS]
    misplaced = RESPONSE_ERROR**2 * np.mean((moved / light[:, None])[valid] ** 2, axis=0)
    flat = (FLAT_ERROR * rough[basis.first_sky_term]) ** 2 + np.median(noise[valid])
    variance = noise[:, None] + flat + np.outer(light**2, misplaced)
    fit = fit_maps(maps, shared, sizes, basis.stars, flux, signal, variance, valid)

    residual, jitter = maps - shared @ fit.shared, correction @ fit.shared[:SHAPE_TERMS]
    sky = slice(basis.first_sky_term, basis.smooth.shape[1])
    model = DriftModel(
        maps=np.where(valid[:, None], maps, shared @ fit.shared + basis.stars.T @ fit.stars).astype(
            np.float32
        ),
        residual=(
            residual - jitter * _explains(jitter, residual - basis.stars.T @ fit.stars, light, valid)
        ).astype(np.float32),
        shape=fit.shared[:SHAPE_TERMS],
        shared=shared,
        covariance=fit.covariance,
        sky=(shared[:, sky] @ fit.shared[sky]).astype(np.float32),
        stars=basis.index,
        following=fit.stars,
        star_variance=fit.star_variance,
        noise=np.where(valid, noise, np.inf),
        light=light,
        sizes=np.column_stack([flat, np.ones(len(flat)), misplaced / 30, misplaced / 2, flat / 3, flat / 30]),
        flat_error=0.0,
    )
    places = _sample_places(scene.x[basis.index], scene.y[basis.index], flux, basis.shape)
    model = replace(model, sizes=error_sizes(model.errors(basis.shape, basis.stars), model.sizes, *places))
    if not steadied.with_sky:
        return model
    uneven = model.sizes[0, 0] + model.sizes[0, 1] * np.quantile(noise[valid], 0.25)
    return replace(model, flat_error=float(np.sqrt(uneven) / abs(fit.shared[basis.first_sky_term, 0])))


def _explains(jitter: Array, left: Array, light: Array, valid: Array) -> Array:
    """For which modes the response learnt from jitter accounts for most of what is `left` on the stars.

    Weak jitter teaches it with errors that do not cancel in a star's sum, which is worse than not knowing.
    """
    lit = valid & (light > STARLIT)
    first, second = (np.clip(image[lit] / light[lit, None], -1, 1) for image in (jitter, left))
    limit = 3 * np.nan_to_num(robust_sigma(second, axis=0))
    first, second = np.clip(first, -limit, limit), np.clip(second, -limit, limit)
    return (first * second).sum(axis=0) > np.sqrt(
        EXPLAINED * (first**2).sum(axis=0) * (second**2).sum(axis=0)
    )


def _shared_images(
    images: SceneImages, base: Baseline, basis: Basis, correction: Array
) -> tuple[Array, Array]:
    """(pixels, terms), and prior widths: the smooth terms, bends of the ePSF, unlisted light moving."""
    scene, grid = images.scene, images.grid
    bends = grid.render(grid.bends(scene.epsf[0]), basis.shape, scene.x, scene.y, scene.flux)
    unlisted = (base.valid * (base.mean - scene.starlight - scene.sky) + base.diffuse).reshape(basis.shape)
    moving = [ndimage.sobel(unlisted, axis, mode="nearest") / 8 for axis in (0, 1)] + [
        ndimage.laplace(unlisted)
    ]
    response = basis.smooth[:, :SHAPE_TERMS] - correction
    smooth = smooth_images(basis.shape, response, basis.smooth[:, basis.first_sky_term :].T)
    shared = np.hstack([smooth, bends.T, np.reshape(moving, (3, -1)).T], dtype=np.float32)
    return shared, np.r_[10 * basis.sizes, np.full(len(bends), BEND_SIZE), 3 * SHAPE_SIZE[[0, 1, 2]]]


def _sample_places(x: Array, y: Array, flux: Array, shape: tuple[int, int]) -> tuple[Array, Array]:
    """Of stars of every brightness, apart from each other; or the field's middle."""
    cell = np.floor(np.array([x, y]) / (SAMPLE_SIDE / 2))
    order = np.argsort(-flux)
    order = order[((np.minimum(x, y) > 1) & (x < shape[1] - 2) & (y < shape[0] - 2))[order]]
    if not len(order):
        return np.array([shape[1] / 2]), np.array([shape[0] / 2])
    order = order[np.sort(np.unique(cell[:, order], axis=1, return_index=True)[1])]
    ranks = np.unique(
        np.geomspace(1, min(len(order), 8 * SAMPLE_WINDOWS), 3 * SAMPLE_WINDOWS // 2).astype(int)
    )
    chosen = order[ranks[-SAMPLE_WINDOWS:] - 1]
    return x[chosen], y[chosen]


def fit_maps(
    maps: Array,
    shared: Array,
    sizes: Array,
    stars: sparse.csr_array,
    flux: Array,
    signal: Array,
    variance: Array,
    valid: Array,
) -> MapFit:
    """Fit each of the (pixels, modes) `maps`, with heavy tails for the stars and for the pixels.

    `shared` are (pixels, terms) images with prior widths `sizes`. `signal` is the variance that each star
    shows apart from the modes, and `variance` that of the maps' pixels.
    """
    by_pixel, squares, terms = sparse.csr_array(stars.T), stars.power(2), np.ascontiguousarray(shared.T)

    def solve(image: Array, weights: Array, prior: Array, start: Array) -> tuple[Array, Array, Array]:
        """The shared terms and their covariance, and the stars, with the former solved for at every step."""
        normal = normal_equations(terms, weights, image, quick=True)[0]
        covariance = np.linalg.inv(normal * (1 + 1e-5 * np.eye(len(sizes))) + np.diag(sizes**-2.0))
        precision = (1 / prior).astype(np.float32)

        def pull(light: Array) -> Array:
            left = light - (covariance @ (terms @ (weights * light))).astype(np.float32) @ terms
            return stars @ (weights * left)

        gradient = pull(image - by_pixel @ start) - precision * start
        following = start + solve_iteratively(
            lambda c: pull(by_pixel @ c) + precision * c, gradient, squares @ weights + precision, STEPS
        )
        return covariance @ (terms @ (weights * (image - by_pixel @ following))), covariance, following

    def of_mode(mode: int) -> tuple[Array, ...]:
        image, usual = maps[:, mode].astype(np.float32), (valid / variance[:, mode]).astype(np.float32)
        weights, prior, following = (
            usual,
            (STAR_FREEDOM * flux) ** 2 + signal,
            np.zeros(len(flux), np.float32),
        )
        leak = 1 / np.maximum(squares @ usual, 1e-12)
        for _ in range(ROUNDS):
            amplitudes, covariance, following = solve(image, weights, prior, following)
            left = image - by_pixel @ following - amplitudes.astype(np.float32) @ terms
            weights = (usual * student_weights(left * np.sqrt(usual) / 2)).astype(np.float32)
            # What the errors alone would give a star is no reason to let it follow.
            prior = np.maximum(following**2 - LEAK_MARGIN * leak, LEAST_FREEDOM * leak)
        return amplitudes, covariance, following, prior

    found = each(of_mode, range(maps.shape[1]))

    def gathered(part: int, *shape: int) -> Array:
        return np.reshape([mode[part] for mode in found], (len(found), *shape))

    count = len(sizes)
    return MapFit(
        gathered(0, count).T, gathered(1, count, count), *(gathered(i, len(flux)).T for i in (2, 3))
    )
