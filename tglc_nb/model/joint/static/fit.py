"""The joint method's first step: fit the mean image, by alternating linear fits.

Each round fits the ePSF with the sky and the WCS's distortion, then the stars' fluxes, then robust weights.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, ndimage, sparse

from ....statistics import evenly, median, robust_sigma, student_weights
from ....types import Array
from ... import background, profile
from ...baseline import DIFFUSE_ERROR, FLAT_ERROR, MEAN_FRAMES, SHAPE_PIXELS, Baseline
from ...epsf import EPSFGrid, add_stamps, stamp_matrix
from ...field import Field
from ...linear import normal_equations, solve_iteratively, solve_positive
from ...masks import DARKEST_SKY
from ...parallel import together
from .scene import FITTED_FLUX, StaticScene, place_traits, squared_envelopes, varying_stamps

LENIENCY = (0.5, 0.1)  # in the first rounds: the share of starlight that a residual may be, and no outlier
QUIET_SHARE = 0.25  # of the time, which a variable star must spend at one level for that to be its quiet one
SINE_RANGE = 0.4  # of its rms: the narrowest range in which a sine wave spends that share
LARGE_EXCESS = 0.2  # share of a star's flux; a larger error may have gone into the ePSF
CATALOGUE_ERROR = (0.03, 0.25)  # share of the flux of stars with and without a colour, until it is measured
CATALOGUE_LIMITS = (0.006, 0.4)  # of that measurement; the least is the scatter of Stassun et al.'s relation
WELL_MEASURED, LEAST_MEASURED = 0.02, 8  # the flux error of the stars that measure it, and their number
UNKNOWN_FLUX = 1e5  # e-/s; the width of the prior of a source without a magnitude
SHAPE_ERROR = 0.03  # share by which one star's pixels leave the ePSF, until the field measures it
SHAPE_LIMITS, LEAST_BRIGHT = (0.01, 0.15), 30  # of that measurement, and the starlit pixels that it needs
TRAIT_FREEDOM = 0.02  # share by which the ePSF changes over 50 pixels, or with one magnitude of colour
COLOUR_RANGE = (-0.5, 3.5)  # the range of BP - RP in which the ePSF changes
WCS_ERROR = (0.02, 0.13)  # pixels: of any WCS, and of a linear one in the corners of a 90 x 90 cutout
SKY_PRIOR = 1e4  # e-/s; the prior of the sky's terms
LOCAL_SKY_WIDTH = 3.0  # pixels
FLUX_STEPS = 100  # of conjugate gradients


@dataclass(frozen=True)
class Problem:
    """What no round changes."""

    field: Field
    base: Baseline
    grid: EPSFGrid
    fitted: Array
    """The stars that are bright enough to get a flux of their own."""
    traits: Array
    smooth: Array
    """The ePSF's prior mean, and its `precision`."""
    precision: Array
    sky_terms: Array
    mean_variance: Array

    @classmethod
    def of(cls, field: Field, base: Baseline, grid: EPSFGrid) -> "Problem":
        fitted = np.flatnonzero((field.flux > FITTED_FLUX) | (field.flux == 0))
        colour = np.clip(field.colour, *COLOUR_RANGE)
        colour = np.nan_to_num(colour - median(colour[fitted]))
        smooth = profile.profile_values(grid, np.r_[1, 0, 0, base.profile[3:]])
        sky = background.smooth_terms(field.shape, background.sky_degree(field.shape))
        return cls(
            field,
            base,
            grid,
            fitted,
            traits=np.vstack([place_traits(field.shape, field.x, field.y), colour]),
            smooth=smooth,
            precision=profile.prior_precision(grid, smooth),
            sky_terms=np.vstack([sky, background.strap_terms(field.shape, base.straps)[:1]]),
            mean_variance=base.variance / min(base.dark.sum(), MEAN_FRAMES)
            + (DIFFUSE_ERROR * base.diffuse) ** 2,
        )


@dataclass(frozen=True)
class Stars:
    epsf: Array
    zero_point: float
    distortion: Array
    x: Array
    y: Array
    flux: Array


@dataclass(frozen=True)
class StaticFit:
    """The fit as it stands after a step."""

    stars: Stars
    images: sparse.csr_array
    """(fitted stars, pixels), for unit flux."""
    faint_light: Array
    starlight: Array
    sky: Array
    local_sky: Array
    variance: Array
    weights: Array
    catalogue_error: Array
    shape_error: float = SHAPE_ERROR

    def residual(self, problem: Problem) -> Array:
        return problem.base.mean - self.sky - self.local_sky - self.starlight


def fit_static(problem: Problem) -> StaticFit:
    """The first rounds, which take every star to be as bright as Gaia says."""
    fit = _first_guess(problem)
    if (problem.field.flux == 0).any():
        fit = fit_fluxes(problem, fit)
    for leniency in LENIENCY:
        fit = _reweight(problem, fit_fluxes(problem, _fit_shape(problem, fit)), leniency)
    return fit


def fit_with_variables(problem: Problem, fit: StaticFit, stars: Array, curves: Array) -> StaticFit:
    """The last round, once the (stars, dark bins) `curves` of the variable `stars` are known."""
    expected = problem.field.flux * fit.stars.zero_point
    excess, spread = np.zeros((2, len(expected)))
    for star, curve in zip(stars, curves, strict=True):
        excess[star], spread[star] = _above_quiet(curve, expected[star])
    afresh = (np.abs(excess) > LARGE_EXCESS * expected) & (expected > 0)
    flux = np.where(afresh, expected + excess, fit.stars.flux)
    fit = _fit_shape(problem, replace(fit, stars=replace(fit.stars, flux=flux)))
    return _reweight(problem, fit_fluxes(problem, fit, excess[problem.fitted], spread[problem.fitted]), 0.0)


def _above_quiet(curve: Array, flux: float) -> tuple[float, float]:
    """How far a star's mean lies above its catalogued `flux`, and the doubt of that.

    The catalogue is taken to give the level at which a star rests between its eclipses or outbursts, and the
    mean of one that never rests. No level can be so high that the star's lowest would be negative.
    """
    levels = np.sort(curve - curve.mean())
    count = int(QUIET_SHARE * len(levels))
    ranges = levels[count:] - levels[: len(levels) - count]
    possible = levels[: len(ranges)] <= levels[count // 10] + flux
    first = int(np.argmin(np.where(possible, ranges, np.inf)))
    rests = max(1 - ranges[first] / (SINE_RANGE * levels.std() + 1e-9), 0)
    return -levels[first + count // 2] * min(2 * rests, 1), ranges[first]


def static_scene(problem: Problem, fit: StaticFit) -> StaticScene:
    stars, field = fit.stars, problem.field
    scene = StaticScene(
        stars.epsf, problem.traits, stars.zero_point, stars.x, stars.y, stars.flux, fit.sky + fit.local_sky,
        fit.starlight, problem.base.valid * fit.residual(problem), fit.variance, fit.shape_error,
    )  # fmt: skip
    stamps, pixels, flux = scene.images(problem.grid, field.shape, problem.fitted)
    stamps *= flux[:, None]
    return replace(scene, starlight=fit.faint_light + add_stamps(stamps, pixels, field.pixel_count))


def _first_guess(problem: Problem) -> StaticFit:
    field, base = problem.field, problem.base
    brightness, x0, y0 = base.profile[:3]
    zero_point = float(np.clip(brightness, *profile.ZERO_POINTS))
    epsf = np.outer(np.eye(len(problem.traits))[0], problem.smooth)
    distortion = np.zeros((2, len(_distortion_terms(field.shape, field.x[:0], field.y[:0]))))
    stars = Stars(epsf, zero_point, distortion, field.x + x0, field.y + y0, field.flux * zero_point)
    sky = np.full(field.pixel_count, np.quantile(base.mean[base.valid], 0.25))
    # Until there is a model, the sky is known to 1%, and the image itself says where the stars are, to 10%.
    variance = problem.mean_variance + (0.01 * max(sky[0], DARKEST_SKY)) ** 2 + (0.1 * (base.mean - sky)) ** 2
    return StaticFit(
        stars,
        *_drawn(problem, stars),
        sky,
        base.diffuse,
        variance,
        base.valid / variance,
        np.array(CATALOGUE_ERROR),
    )


def _drawn(problem: Problem, stars: Stars) -> tuple[sparse.csr_array, Array, Array]:
    """The fitted stars' images, the light of the others, and all starlight."""
    grid, shape, fitted = problem.grid, problem.field.shape, problem.fitted
    x, y, faint = stars.x[fitted], stars.y[fitted], np.delete(np.arange(len(stars.x)), fitted)
    images, faint_light = together(
        lambda: stamp_matrix(
            varying_stamps(grid, stars.epsf, problem.traits[:, fitted], x, y),
            grid.pixels(shape, x, y),
            problem.field.pixel_count,
        ),
        lambda: grid.render(stars.epsf[0], shape, stars.x[faint], stars.y[faint], stars.flux[faint]),
    )
    return images, faint_light, faint_light + stars.flux[fitted] @ images


def _distortion_terms(shape: tuple[int, int], x: Array, y: Array) -> Array:
    u, v = (2 * x + 1) / shape[1] - 1, (2 * y + 1) / shape[0] - 1
    return np.array([u, v, u * u, u * v, v * v])


def _telling_pixels(fit: StaticFit, shape: tuple[int, int]) -> Array:
    """At most `SHAPE_PIXELS`: half of them around the brightest stars, and half from all over the sky."""
    usable = np.flatnonzero(fit.weights)
    around = ndimage.gaussian_filter(fit.starlight.reshape(shape), 1.5).ravel()
    starlit = usable[np.argsort(-around[usable], kind="stable")[: SHAPE_PIXELS // 2]]
    return np.union1d(starlit, evenly(np.setdiff1d(usable, starlit), SHAPE_PIXELS // 2))


def _fit_shape(problem: Problem, fit: StaticFit) -> StaticFit:
    """Solve for the ePSF's nodes, a step in the distortion, its change with each trait, and the sky."""
    grid, shape, fitted, stars = problem.grid, problem.field.shape, problem.fitted, fit.stars
    pixels = _telling_pixels(fit, shape)
    changes = grid.shape_changes(stars.epsf[0])
    bends = np.vstack([changes[2:], grid.bends(stars.epsf[0])]).astype(np.float32)
    coloured = stars.x[fitted], stars.y[fitted], (stars.flux * problem.traits[-1])[fitted]
    plain, by_colour = together(
        lambda: grid.design(shape, stars.x, stars.y, stars.flux, pixels),
        lambda: bends @ grid.design(shape, *coloured, pixels),
    )
    # What depends on the place hardly changes across a star, so it may be taken at the pixel.
    place, bent = np.divmod(pixels, shape[1])[::-1], bends @ plain
    varied = [*(bent * trait for trait in place_traits(shape, *place)[1:]), by_colour]
    shifts = [shift * _distortion_terms(shape, *place) for shift in changes[:2].astype(np.float32) @ plain]
    normal, projection = normal_equations(
        [plain, *shifts, *varied, problem.sky_terms[:, pixels]],
        fit.weights[pixels],
        (problem.base.mean - fit.local_sky)[pixels],
        quick=True,
    )
    wcs_error = WCS_ERROR[0] + WCS_ERROR[1] * (max(shape) / 90) ** 2
    counts = [stars.distortion.size, len(bends) * len(varied), len(problem.sky_terms)]
    widths = np.repeat([wcs_error, TRAIT_FREEDOM, SKY_PRIOR], counts)
    normal += linalg.block_diag(problem.precision, np.diag(widths**-2.0))
    projection[: grid.nodes] += problem.precision @ problem.smooth
    projection[grid.nodes : grid.nodes + counts[0]] -= stars.distortion.ravel() / wcs_error**2
    solution = solve_positive(normal, projection)
    nodes, moves, by_trait, sky = np.split(solution, np.cumsum([grid.nodes, *counts[:2]]))

    moves, total = moves.reshape(2, -1), float(grid.total(nodes))
    dx, dy = moves @ _distortion_terms(shape, problem.field.x, problem.field.y)
    stars = Stars(
        epsf=np.vstack([nodes, by_trait.reshape(len(varied), -1) @ bends]) / total,
        zero_point=stars.zero_point * total,
        distortion=stars.distortion + moves,
        x=stars.x + dx,
        y=stars.y + dy,
        flux=stars.flux * total,
    )
    images, faint_light, starlight = _drawn(problem, stars)
    return replace(
        fit,
        stars=stars,
        images=images,
        faint_light=faint_light,
        starlight=starlight,
        sky=sky @ problem.sky_terms,
    )


def fit_fluxes(
    problem: Problem, fit: StaticFit, excess: Array | float = 0.0, spread: Array | float = 0.0
) -> StaticFit:
    """With Gaia as the prior. A variable star's mean lies an `excess` above it, give or take a `spread`."""
    images, fitted, weights = fit.images, problem.fitted, fit.weights
    information, by_pixel = images.power(2) @ weights, images.T
    expected = problem.field.flux[fitted] * fit.stars.zero_point
    colourless = np.isnan(problem.field.colour[fitted]).astype(int)
    width = np.sqrt((fit.catalogue_error[colourless] * expected) ** 2 + spread**2)
    width[expected == 0] = UNKNOWN_FLUX

    def step_from(offset: Array, residual: Array) -> Array:
        # Heavy tails free a star that has changed since Gaia saw it.
        prior = student_weights(offset / width, degrees=2) / width**2
        return solve_iteratively(
            lambda flux: images @ (weights * (by_pixel @ flux)) + prior * flux,
            images @ (weights * residual) - prior * offset,
            information + prior,
            FLUX_STEPS,
        )

    flux, errors = fit.stars.flux.copy(), fit.catalogue_error.copy()
    for _ in range(2 if len(expected) else 0):
        step = step_from(flux[fitted] - expected - excess, fit.residual(problem))
        flux[fitted] += step
        fit = replace(fit, starlight=fit.starlight + step @ images)
    for kind in (0, 1):
        measured = (colourless == kind) & (expected**2 * information > WELL_MEASURED**-2)
        if measured.sum() >= LEAST_MEASURED:
            # Widened, since the prior has drawn these fluxes together.
            scatter = 1.3 * robust_sigma(flux[fitted][measured] / expected[measured])
            errors[kind] = np.clip(scatter, *CATALOGUE_LIMITS)
    return replace(fit, stars=replace(fit.stars, flux=flux), catalogue_error=errors)


def _reweight(problem: Problem, fit: StaticFit, leniency: float) -> StaticFit:
    """Measure the errors of the sky and of the stars' shapes, and weigh outliers less."""
    base, shape = problem.base, problem.field.shape
    light = np.sqrt(fit.stars.flux[problem.fitted] ** 2 @ squared_envelopes(fit.images))
    if leniency < LENIENCY[0] and min(shape) > 5 * LOCAL_SKY_WIDTH:
        left = fit.residual(problem) + fit.local_sky - base.diffuse
        fit = replace(
            fit, local_sky=base.diffuse + _smooth_part(left.reshape(shape), fit.weights.reshape(shape))
        )
    residual, shape_error = fit.residual(problem), fit.shape_error
    dim = base.valid & (light <= np.median(light[base.valid]))
    sky_error = max(float(robust_sigma(residual[dim])), FLAT_ERROR * float(np.median(fit.sky)), 0.01)
    bright = base.valid & (SHAPE_ERROR * light > 5 * sky_error)
    if bright.sum() >= LEAST_BRIGHT:
        # Widened, since each star's own flux has taken up part of its residual.
        shape_error = float(np.clip(1.5 * robust_sigma(residual[bright] / light[bright]), *SHAPE_LIMITS))
    variance = problem.mean_variance + sky_error**2 + (shape_error * light) ** 2
    trust = student_weights(residual / np.sqrt(variance + (leniency * light) ** 2) / 2)
    return replace(fit, shape_error=shape_error, variance=variance, weights=base.valid / variance * trust)


def _smooth_part(residual: Array, weights: Array) -> Array:
    """Nebulae and halos: the residual's local mean, as far as it exceeds what noise would give."""
    total = ndimage.gaussian_filter(weights, LOCAL_SKY_WIDTH, mode="constant") + 0.05 * weights.max()
    mean = ndimage.gaussian_filter(weights * residual, LOCAL_SKY_WIDTH, mode="constant") / total
    noise = 1 / (4 * np.pi * LOCAL_SKY_WIDTH**2 * total)
    return (mean * np.clip(1 - 4 * noise / np.maximum(mean**2, 1e-30), 0, 1)).ravel()
