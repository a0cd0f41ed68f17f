"""The joint method's fit, step by step. docs/methods.md explains each."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse, spatial

from ...instrument import DUTY_CYCLE
from ...types import Array, Progress
from ..baseline import Baseline
from ..epsf import EPSFGrid
from ..field import Field, central_pixel
from ..parallel import each, together
from .basis import PIXEL_ERROR, Basis, sky_images, smooth_images
from .drift import Steadied, remove_drift
from .frames import solve_frames
from .images import SceneImages
from .maps import explain_drift
from .model import FrameModel, Learnt
from .movers import Movers, measure_movers
from .peaks import Peaks, find_peaks, residuals, restless_places
from .response import UNLEARNABLE, Response, jitter_variance, learn_response
from .sky import Sky, first_sky, for_slow_change, learn_sky
from .solution import JointSolution
from .stack import Stack, load_stack, solve_bins
from .static_fit import Problem, fit_fluxes, fit_static, static_scene
from .static_scene import squared_envelopes
from .system import System
from .tracks import link_tracks
from .variability import Doubts, StarPriors, find_flares, gather_evidence, learn_stars

FIRST_FLUX = 60.0  # e-/s, magnitude 16; fainter stars are held until the sky and the response are learnt
CANDIDATE_FLUX = 25.0  # e-/s, magnitude 17; a fainter star is tried only where the residuals point to it
BURST_RADIUS = 1.5  # pixels from such a place
MOST_PLACES = 200
LEAST_ON_CUTOUT = 0.005  # share of a star's light
BRIGHT_FLUX = 300.0  # e-/s; such stars always float while pointing is measured
BRIGHT_FREEDOM = 0.05  # share of their flux
MOST_BRIGHT = 500
MOST_FLOATING = 2500
PIXELS_PER_FLOATING = 5
SATURATED_ERROR = 1e-3  # share of a saturated star's light, which must not rule the pointing
LITTLE_STRUCTURE = 10  # waves and lines; with no more, one round learns the sky
BRIGHT_MOVER = 50.0  # sigma


def fit_joint(field: Field, base: Baseline, grid: EPSFGrid, progress: Progress) -> JointSolution:
    """Fit the static scene, take out drift and asteroids, learn who varies, and solve every frame."""
    problem = Problem.of(field, base, grid)
    static, stack = together(lambda: fit_static(problem), lambda: load_stack(field, base))
    images = SceneImages(field, grid, static_scene(problem, static))
    progress(0.2)
    stars = _brighter_than(images, FIRST_FLUX)
    photons = _photon_variance(images, base, stack)
    moving = images.response()
    basis = _basis(images, base, stars, moving, photons)
    sky = first_sky(basis, _glow_variance(base, stack), 1 / stack.filling)
    progress(0.1)

    movers, restless, steadied = _search(stack, images, basis, sky)
    progress(0.15)
    stars, dark = np.union1d(basis.index, _stars_near(images, restless)), sky.bins_of(0)
    doubt = jitter_variance(
        steadied.motion.shape[:, dark], steadied.motion.shape_noise, _light(images, basis)
    )
    basis = _basis(images, base, stars, moving, photons + doubt)
    start = np.zeros(len(basis.index))
    start[np.isin(basis.index, steadied.free)] = steadied.motion.stars[:, dark].var(axis=1)
    priors, _ = _learn_stars(
        stack,
        images,
        basis,
        replace(sky, regimes=sky.regimes[:1]),
        steadied,
        StarPriors(start, start),
        np.zeros(1),
    )
    sky = learn_sky(basis, sky, priors.variance, steadied.change, steadied.known.movers)
    if sky.structure > LITTLE_STRUCTURE:
        sky = learn_sky(basis, sky, priors.variance, steadied.change, steadied.known.movers)
    movers, response = _refine(stack, images, basis, sky, priors, steadied, movers, photons)
    progress(0.2)

    # Again, knowing who varies, and with fainter stars.
    signal = np.zeros(len(field.flux))
    signal[basis.index] = priors.signal
    signal[steadied.free] = np.maximum(signal[steadied.free], steadied.motion.stars.var(axis=1))
    static, before = fit_fluxes(problem, static, signal[problem.fitted]), basis.index
    images = SceneImages(field, grid, static_scene(problem, static))
    stars = np.union1d(before, _brighter_than(images, CANDIDATE_FLUX))
    basis = _basis(images, base, stars, moving + response.correction, response.variance)
    priors = StarPriors(
        _spread(priors.variance, before, basis.index), _spread(priors.signal, before, basis.index)
    )
    del steadied
    steadied = _steady(stack, images, basis, sky, priors.variance, movers)
    priors, flares = _learn_stars(stack, images, basis, sky, steadied, priors, response.wander)
    sky = for_slow_change(learn_sky(basis, sky, priors.variance, steadied.change, steadied.known.movers))
    progress(0.2)

    noise = (photons + 1 / np.mean(1 / sky.variance(basis)) - basis.sky_variance) / len(stack.time)
    drift = explain_drift(
        images,
        base,
        basis,
        priors.signal,
        steadied,
        np.maximum(noise, photons / 4 / len(stack.time)),
        response.correction,
    )
    floats, motion = priors.variance > 0, steadied.motion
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
        products=np.array([steadied.free[motion.products[0]], motion.products[1]]),
        product_series=steadied.known.products,
        hits=stack.hits,
        flares=flares,
    )
    del stack, steadied
    model = FrameModel(images, base, learnt, sky.regimes, movers, drift)
    solution = JointSolution(model, solve_frames(model))
    progress(0.15)
    return solution


def _brighter_than(images: SceneImages, flux: float) -> Array:
    return np.flatnonzero((images.scene.flux > flux) | (images.field.flux == 0))


def _photon_variance(images: SceneImages, base: Baseline, stack: Stack) -> Array:
    """Of each pixel in a dark bin."""
    scene = images.scene
    saturated = np.flatnonzero(base.saturated[central_pixel(images.field.shape, scene.x, scene.y)])
    doubt = (SATURATED_ERROR * scene.flux[saturated]) ** 2 @ squared_envelopes(images.matrix(saturated))
    return (base.variance + doubt) / stack.frames_per_bin


def _glow_variance(base: Baseline, stack: Stack) -> Array:
    least = -0.5 * base.variance[base.valid].min()
    return np.maximum(stack.glow * base.variance_per_flux, least) / stack.frames_per_bin


def _basis(images: SceneImages, base: Baseline, stars: Array, response: Array, variance: Array) -> Basis:
    shape, matrix, sky = images.field.shape, images.matrix(stars), sky_images(images.field, base)
    seen = matrix @ base.valid > LEAST_ON_CUTOUT
    smooth = smooth_images(shape, response, sky)
    return Basis(shape, smooth, len(sky), stars[seen], matrix[seen], base.valid / variance)


def _light(images: SceneImages, basis: Basis) -> Array:
    """The starlight to which errors of a pixel's response are in proportion."""
    flux = images.scene.flux[basis.index]
    return np.maximum(images.scene.starlight, np.sqrt(flux**2 @ squared_envelopes(basis.stars)))


def _levels(images: SceneImages, basis: Basis, unknown: float) -> Array:
    return np.where(images.field.flux[basis.index] > 0, images.scene.flux[basis.index], unknown)


def _most_floating(basis: Basis) -> int:
    return min(MOST_FLOATING, int(np.count_nonzero(basis.weights)) // PIXELS_PER_FLOATING + 1)


def _with_bright_stars(images: SceneImages, basis: Basis, variance: Array | float) -> Array:
    flux = _levels(images, basis, unknown=1e5)
    bright = (flux > BRIGHT_FLUX) & (np.argsort(np.argsort(-flux)) < min(MOST_BRIGHT, _most_floating(basis)))
    return variance + bright * (BRIGHT_FREEDOM * flux) ** 2


def _steady(
    stack: Stack, images: SceneImages, basis: Basis, sky: Sky, variance: Array | float, movers: Movers | None
) -> Steadied:
    light = sparse.csr_array(stack.values.shape, dtype=np.float32)
    if movers is not None:
        light = movers.light(images, len(stack.time))
    return remove_drift(stack, images, basis, sky, _with_bright_stars(images, basis, variance), light)


def _search(stack: Stack, images: SceneImages, basis: Basis, sky: Sky) -> tuple[Movers, Array, Steadied]:
    """With only bright stars floating: the asteroids, the restless places, and the steadied stack."""
    steadied = _steady(stack, images, basis, sky, 0.0, None)
    systems = [basis.system(regime, _with_bright_stars(images, basis, 0.0)) for regime in sky.regimes]

    def look(known: Movers | None) -> tuple[Peaks, Movers]:
        peaks = find_peaks(systems, sky, basis, steadied.change, stack.time, steadied.known.movers)
        movers = _tracks(peaks.passing, stack, images)
        return peaks, _measured(
            known.joined(movers) if known else movers, images, systems, sky, steadied, stack
        )

    peaks, movers = look(None)
    if (movers.flux > BRIGHT_MOVER * movers.error).any():
        # The modes smear a bright asteroid along its track, which passes for others. Look again without it.
        bright = movers.where(lambda on: np.median(movers.flux[on] / movers.error[on]) > BRIGHT_MOVER)
        steadied = _steady(stack, images, basis, sky, 0.0, bright)
        peaks, movers = look(bright)
    if len(movers.track):
        steadied = _steady(stack, images, basis, sky, 0.0, movers)
    return movers, restless_places(peaks, steadied.known.movers, basis.shape), steadied


def _measured(
    movers: Movers, images: SceneImages, systems: list[System], sky: Sky, steadied: Steadied, stack: Stack
) -> Movers:
    if not len(movers.track):
        return movers
    residual = residuals(systems, sky, steadied.change)
    return measure_movers(movers, images, systems, sky.regime_of_bin, residual, stack.time)


def _tracks(peaks: Array, stack: Stack, images: SceneImages) -> Movers:
    length = stack.frames_per_bin * images.field.integration / DUTY_CYCLE / 86400
    return Movers.along(link_tracks(peaks, stack.time, images.field.shape), stack.time, length)


def _learn_stars(
    stack: Stack,
    images: SceneImages,
    basis: Basis,
    sky: Sky,
    steadied: Steadied,
    before: StarPriors,
    wander: Array,
) -> tuple[StarPriors, Array]:
    """The priors, and the flares that they do not hold."""
    slip = UNLEARNABLE * PIXEL_ERROR[:, None] * steadied.jitter
    gather = partial(gather_evidence, basis, sky, steadied.change, steadied.known.movers)
    evidence, doubt = together(
        lambda: each(gather, range(len(sky.regimes))),
        lambda: Doubts.of(basis, images.scene.flux[basis.index], images.scene.shape_error / 2, slip, wander),
    )
    priors = learn_stars(
        evidence, before, stack.time, _levels(images, basis, np.inf), doubt, _most_floating(basis)
    )
    star, where, flux = find_flares(evidence, priors)
    return priors, np.array([basis.index[star.astype(int)], where, flux])


def _refine(
    stack: Stack,
    images: SceneImages,
    basis: Basis,
    sky: Sky,
    priors: StarPriors,
    steadied: Steadied,
    movers: Movers,
    photons: Array,
) -> tuple[Movers, Response]:
    """With the learnt priors: the asteroids' fluxes again, and the pixels' response to jitter."""
    dark = basis.system(sky.regimes[0], priors.variance)
    if len(movers.track):
        systems = [dark, *(basis.system(regime, priors.variance) for regime in sky.regimes[1:])]
        movers = _measured(movers, images, systems, sky, steadied, stack)
    light, floating = _light(images, basis).reshape(basis.shape), int(np.count_nonzero(priors.variance))
    return movers, learn_response(
        dark,
        solve_bins(dark, steadied.change, sky.bins_of(0)),
        floating,
        steadied.change,
        sky.bins_of(0),
        stack.time,
        light,
        photons,
    )


def _stars_near(images: SceneImages, places: Array) -> Array:
    tree = spatial.KDTree(np.column_stack([images.scene.x, images.scene.y]))
    return np.unique(
        np.concatenate([[], *tree.query_ball_point(places[:MOST_PLACES], BURST_RADIUS)]).astype(int)
    )


def _spread(values: Array, stars: Array, among: Array) -> Array:
    """The `values` of `stars`, for the stars `among`; zero for new ones."""
    spread = np.zeros(len(among))
    spread[np.isin(among, stars)] = values[np.isin(stars, among)]
    return spread
