"""The joint method's fit, step by step. docs/methods.md explains each."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import spatial

from ...types import Array, Progress
from ..baseline import Baseline
from ..epsf import EPSFGrid
from ..field import Field, central_pixel
from ..parallel import each, together
from .asteroids.search import search
from .drift.maps import explain_drift
from .drift.modes import Steadied
from .drift.response import jitter_variance, learn_response
from .drift.sky import Sky, first_sky, learn_sky
from .linear.basis import Basis, sky_images, smooth_images
from .measuring.frames import solve_frames
from .measuring.model import FrameModel, Learnt
from .solution import JointSolution
from .stack.bins import Stack, load_stack, solve_bins
from .static.fit import Problem, StaticFit, fit_static, fit_with_variables, static_scene
from .static.images import SceneImages
from .static.scene import squared_envelopes
from .variability import Evidence, StarPriors, find_flares, gather_evidence, learn_stars

FIRST_FLUX = 60.0  # e-/s, magnitude 16; fainter stars are held until the sky and the response are learnt
CANDIDATE_FLUX = 25.0  # e-/s, magnitude 17; a fainter star is tried only where the residuals point to it
BURST_RADIUS = 1.5  # pixels from such a place
MOST_PLACES = 200
LEAST_ON_CUTOUT = 0.005  # share of a star's light
SATURATED_ERROR = 1e-3  # share of a saturated star's light, which must not rule the pointing


def fit_joint(field: Field, base: Baseline, grid: EPSFGrid, progress: Progress) -> JointSolution:
    """Learn from the frames that are not odd, and then solve every frame."""
    # The static scene.
    problem = Problem.of(field, base, grid)
    static, stack = together(lambda: fit_static(problem), lambda: load_stack(field, base))
    images = _images(problem, static)
    progress(0.25)

    # Drift and asteroids, with only bright stars floating.
    photons, moving = _photon_variance(images, base, stack), images.response()
    basis = _basis(images, base, _brighter_than(images, FIRST_FLUX), moving, photons)
    sky = first_sky(basis, _glow_variance(base, stack), 1 / stack.filling, stack.teaches)
    movers, restless, steadied = search(stack, images, basis, sky)
    progress(0.25)

    # Who varies in the dark bins. With those floating: the sky, the response to jitter, and their levels.
    dark, motion, light = sky.bins_of(0), steadied.motion, _light(images, basis)
    shaken = photons + jitter_variance(motion.shape[:, dark], motion.shape_noise, light)
    basis = _basis(images, base, np.union1d(basis.index, _stars_near(images, restless)), moving, shaken)
    start = _spread(steadied.free, motion.stars[:, dark].var(axis=1), basis.index)
    only_dark = replace(sky, regimes=sky.regimes[:1])
    priors, _ = _learn_stars(stack, images, basis, only_dark, steadied, StarPriors(start, start))
    sky = learn_sky(basis, sky, priors.variance, steadied.change, steadied.known.movers)
    system, floating = basis.system(sky.regimes[0], priors.variance), basis.index[priors.variance > 0]
    amplitudes = solve_bins(system, steadied.change, dark)
    curves = amplitudes + system.solve(steadied.known.maps) @ steadied.known.modes[:, dark]
    curves, light = curves[system.terms.dense.shape[1] :][: len(floating)], light.reshape(basis.shape)
    images, response = together(
        lambda: _images(problem, fit_with_variables(problem, static, floating, curves)),
        partial(
            learn_response, system, amplitudes, steadied.change, dark, stack.time, light, shaken, photons
        ),
    )
    progress(0.2)

    # Who varies in any bin, fainter stars too; and what the drift's maps are made of.
    tried, stars = basis.index, np.union1d(basis.index, _brighter_than(images, CANDIDATE_FLUX))
    basis = _basis(images, base, stars, moving + response.correction, response.variance)
    variance, signal = (_spread(tried, part, basis.index) for part in (priors.variance, priors.signal))
    priors, evidence = _learn_stars(stack, images, basis, sky, steadied, StarPriors(variance, signal))
    flares = find_flares(evidence, priors)
    flares[0] = basis.index[flares[0].astype(int)]
    noise = _map_noise(photons, basis, sky)
    drift = explain_drift(images, base, basis, priors.signal, steadied, noise, response)
    progress(0.2)

    floats = priors.variance > 0
    learnt = Learnt(
        smooth=basis.smooth,
        sky_terms=basis.sky_terms,
        response_correction=response.correction,
        weights=basis.weights,
        frames_per_bin=stack.frames_per_bin,
        bin_time=stack.time,
        bin_of_frame=stack.bin_of_frame,
        regime_of_bin=sky.regime_of_bin,
        floating=basis.index[floats],
        star_priors=priors.variance[floats],
        star_signals=priors.signal[floats],
        refused=priors.refused,
        modes=steadied.known.modes,
        products=np.array([steadied.free[motion.products[0]], motion.products[1]]),
        product_series=steadied.known.products,
        hits=stack.hits,
        flares=flares,
    )
    del stack, steadied, evidence
    model = FrameModel(images, base, learnt, sky.regimes, movers, drift)
    solution = JointSolution(model, solve_frames(model))
    progress(0.1)
    return solution


def _images(problem: Problem, static: StaticFit) -> SceneImages:
    return SceneImages(problem.field, problem.grid, static_scene(problem, static))


def _learn_stars(
    stack: Stack, images: SceneImages, basis: Basis, sky: Sky, steadied: Steadied, before: StarPriors
) -> tuple[StarPriors, list[Evidence]]:
    gather = partial(gather_evidence, basis, sky, steadied.change, steadied.known.movers)
    evidence = each(gather, range(len(sky.regimes)))
    flux = images.levels(basis.index, np.inf)
    return learn_stars(evidence, before, stack.time, flux, basis.most_floating), evidence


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


def _spread(stars: Array, values: Array, over: Array) -> Array:
    """The `values` of some `stars`, among zeros for the rest of `over`."""
    every = np.zeros(max(stars.max(initial=0), over.max(initial=0)) + 1)
    every[stars] = values
    return every[over]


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
    in_a_bin = photons + 1 / np.mean(1 / sky.variance(basis)[sky.teaches]) - basis.sky_variance
    return np.maximum(in_a_bin, photons / 4) / sky.teaches.sum()


def _light(images: SceneImages, basis: Basis) -> Array:
    """The starlight to which errors of a pixel's response are in proportion."""
    flux = images.scene.flux[basis.index]
    return np.maximum(images.scene.starlight, np.sqrt(flux**2 @ squared_envelopes(basis.stars)))
