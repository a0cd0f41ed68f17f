"""The joint method's fit, step by step. docs/methods.md explains each."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import spatial

from ...types import Array, Progress
from ..baseline import Baseline
from ..epsf import EPSFGrid
from ..field import Field, central_pixel
from ..parallel import each, together
from .basis import PIXEL_ERROR, Basis, sky_images, smooth_images
from .drift import Steadied
from .frames import solve_frames
from .images import SceneImages
from .maps import explain_drift
from .model import FrameModel, Learnt
from .movers import Movers
from .response import UNLEARNABLE, Response, jitter_variance, learn_response
from .search import measured, search, steady
from .sky import Sky, first_sky, for_slow_change, learn_sky
from .solution import JointSolution
from .stack import Stack, load_stack
from .static_fit import Problem, fit_fluxes, fit_static, static_scene
from .static_scene import squared_envelopes
from .variability import Doubts, Evidence, StarPriors, find_flares, gather_evidence, learn_stars

FIRST_FLUX = 60.0  # e-/s, magnitude 16; fainter stars are held until the sky and the response are learnt
CANDIDATE_FLUX = 25.0  # e-/s, magnitude 17; a fainter star is tried only where the residuals point to it
BURST_RADIUS = 1.5  # pixels from such a place
MOST_PLACES = 200
LEAST_ON_CUTOUT = 0.005  # share of a star's light
SATURATED_ERROR = 1e-3  # share of a saturated star's light, which must not rule the pointing
LITTLE_STRUCTURE = 10  # waves and lines; with no more, one round learns the sky


@dataclass(frozen=True)
class FirstPass:
    """What the brighter stars and the dark bins teach. Arrays have a value for each star of the field."""

    sky: Sky
    movers: Movers
    moving: Array
    """(pixels, shape terms): the scene's response by the ePSF's derivatives."""
    response: Response
    tried: Array
    priors: StarPriors
    whole_signal: Array
    """The variance of each star's light curve, with what follows the modes."""


def fit_joint(field: Field, base: Baseline, grid: EPSFGrid, progress: Progress) -> JointSolution:
    """Fit the static scene, learn drift, asteroids, sky and variables in two passes, and solve each frame."""
    problem = Problem.of(field, base, grid)
    static, stack = together(lambda: fit_static(problem), lambda: load_stack(field, base))
    progress(0.25)
    first = _first_pass(SceneImages(field, grid, static_scene(problem, static)), base, stack, progress)
    # A variable star's mean may be far from Gaia's.
    static = fit_fluxes(problem, static, first.whole_signal[problem.fitted])
    model = _second_pass(
        SceneImages(field, grid, static_scene(problem, static)), base, stack, first, progress
    )
    del stack
    solution = JointSolution(model, solve_frames(model))
    progress(0.1)
    return solution


def _first_pass(images: SceneImages, base: Baseline, stack: Stack, progress: Progress) -> FirstPass:
    photons, moving = _photon_variance(images, base, stack), images.response()
    basis = _basis(images, base, _brighter_than(images, FIRST_FLUX), moving, photons)
    sky = first_sky(basis, _glow_variance(base, stack), 1 / stack.filling)
    movers, restless, steadied = search(stack, images, basis, sky)
    progress(0.2)

    dark, motion, light = sky.bins_of(0), steadied.motion, _light(images, basis)
    shaken = photons + jitter_variance(motion.shape[:, dark], motion.shape_noise, light)
    basis = _basis(images, base, np.union1d(basis.index, _stars_near(images, restless)), moving, shaken)
    start = _by_star(images, steadied.free, motion.stars[:, dark].var(axis=1))[basis.index]
    only_dark = replace(sky, regimes=sky.regimes[:1])
    priors, _ = _learn_stars(stack, images, basis, only_dark, steadied, StarPriors(start, start), np.zeros(1))
    sky = learn_sky(basis, sky, priors.variance, steadied.change, steadied.known.movers)
    if sky.structure > LITTLE_STRUCTURE:
        sky = learn_sky(basis, sky, priors.variance, steadied.change, steadied.known.movers)
    progress(0.1)

    systems = [basis.system(regime, priors.variance) for regime in sky.regimes]
    floating = int(np.count_nonzero(priors.variance))
    response = learn_response(
        systems[0], floating, steadied.change, dark, stack.time, light.reshape(basis.shape), photons
    )
    movers = measured(movers, images, systems, sky, steadied, stack.time)
    priors = StarPriors(
        _by_star(images, basis.index, priors.variance), _by_star(images, basis.index, priors.signal)
    )
    whole_signal = np.maximum(priors.signal, _by_star(images, steadied.free, motion.stars.var(axis=1)))
    progress(0.1)
    return FirstPass(sky, movers, moving, response, basis.index, priors, whole_signal)


def _second_pass(
    images: SceneImages, base: Baseline, stack: Stack, first: FirstPass, progress: Progress
) -> FrameModel:
    """Again, knowing who varies, with fainter stars and in every regime; then explain the drift's maps."""
    stars, response, sky = (
        np.union1d(first.tried, _brighter_than(images, CANDIDATE_FLUX)),
        first.response,
        first.sky,
    )
    basis = _basis(images, base, stars, first.moving + response.correction, response.variance)
    priors = StarPriors(first.priors.variance[basis.index], first.priors.signal[basis.index])
    steadied = steady(stack, images, basis, sky, priors.variance, first.movers)
    priors, evidence = _learn_stars(stack, images, basis, sky, steadied, priors, response.wander)
    flares = find_flares(evidence, priors)
    flares[0] = basis.index[flares[0].astype(int)]
    progress(0.15)

    noise = _map_noise(_photon_variance(images, base, stack), basis, sky)
    drift, sky = together(
        lambda: explain_drift(images, base, basis, priors.signal, steadied, noise, response.correction),
        lambda: learn_sky(basis, first.sky, priors.variance, steadied.change, steadied.known.movers),
    )
    progress(0.1)
    floats, products = priors.variance > 0, steadied.motion.products
    learnt = Learnt(
        smooth=basis.smooth,
        sky_terms=basis.sky_terms,
        response_correction=response.correction,
        weights=basis.weights,
        wander=response.wander,
        frames_per_bin=stack.frames_per_bin,
        bin_time=stack.time,
        bin_of_frame=stack.bin_of_frame,
        regime_of_bin=sky.regime_of_bin,
        floating=basis.index[floats],
        star_priors=priors.variance[floats],
        star_signals=priors.signal[floats],
        refused=priors.refused,
        modes=steadied.known.modes,
        products=np.array([steadied.free[products[0]], products[1]]),
        product_series=steadied.known.products,
        hits=stack.hits,
        flares=flares,
    )
    return FrameModel(images, base, learnt, for_slow_change(sky).regimes, first.movers, drift)


def _learn_stars(
    stack: Stack,
    images: SceneImages,
    basis: Basis,
    sky: Sky,
    steadied: Steadied,
    before: StarPriors,
    wander: Array,
) -> tuple[StarPriors, list[Evidence]]:
    slip = UNLEARNABLE * PIXEL_ERROR[:, None] * steadied.jitter
    gather = partial(gather_evidence, basis, sky, steadied.change, steadied.known.movers)
    evidence, doubt = together(
        lambda: each(gather, range(len(sky.regimes))),
        lambda: Doubts.of(basis, images.scene.flux[basis.index], images.scene.shape_error / 2, slip, wander),
    )
    flux = images.levels(basis.index, np.inf)
    return learn_stars(evidence, before, stack.time, flux, doubt, basis.most_floating), evidence


def _basis(images: SceneImages, base: Baseline, stars: Array, response: Array, variance: Array) -> Basis:
    shape, matrix, sky = images.field.shape, images.matrix(stars), sky_images(images.field, base)
    seen = matrix @ base.valid > LEAST_ON_CUTOUT
    smooth = smooth_images(shape, response, sky)
    return Basis(shape, smooth, len(sky), stars[seen], matrix[seen], base.valid / variance)


def _brighter_than(images: SceneImages, flux: float) -> Array:
    return np.flatnonzero((images.scene.flux > flux) | (images.field.flux == 0))


def _stars_near(images: SceneImages, places: Array) -> Array:
    tree = spatial.KDTree(np.column_stack([images.scene.x, images.scene.y]), balanced_tree=False)
    return np.concatenate([[], *tree.query_ball_point(places[:MOST_PLACES], BURST_RADIUS)]).astype(int)


def _by_star(images: SceneImages, stars: Array, values: Array) -> Array:
    """The `values` of some `stars`, among zeros for the rest of the field."""
    every = np.zeros(len(images.field.flux))
    every[stars] = values
    return every


def _photon_variance(images: SceneImages, base: Baseline, stack: Stack) -> Array:
    """Of each pixel in a dark bin."""
    scene = images.scene
    saturated = np.flatnonzero(base.saturated[central_pixel(images.field.shape, scene.x, scene.y)])
    doubt = (SATURATED_ERROR * scene.flux[saturated]) ** 2 @ squared_envelopes(images.matrix(saturated))
    return (base.variance + doubt) / stack.frames_per_bin


def _glow_variance(base: Baseline, stack: Stack) -> Array:
    least = -0.5 * base.variance[base.valid].min()
    return np.maximum(stack.glow * base.variance_per_flux, least) / stack.frames_per_bin


def _map_noise(photons: Array, basis: Basis, sky: Sky) -> Array:
    """The variance of a map's pixels, to which all bins contribute by their weights."""
    in_a_bin = photons + 1 / np.mean(1 / sky.variance(basis)) - basis.sky_variance
    return np.maximum(in_a_bin, photons / 4) / len(sky.noise)


def _light(images: SceneImages, basis: Basis) -> Array:
    """The starlight to which errors of a pixel's response are in proportion."""
    flux = images.scene.flux[basis.index]
    return np.maximum(images.scene.starlight, np.sqrt(flux**2 @ squared_envelopes(basis.stars)))
