"""What both methods learn before they fit a frame: dark frames, masks, noise, straps, a smooth PSF."""

from dataclasses import dataclass

import numpy as np

from ..errors import FieldMismatchError, InputError
from ..flags import good_quality
from ..instrument import READ_VARIANCE
from ..statistics import evenly, median, quantile, robust_sigma
from ..types import Array
from . import background, masks, profile
from .epsf import EPSFGrid
from .field import Field, blocks, box_pixels
from .linear import normal_equations, solve_positive
from .parallel import each
from .screening import TypicalImage, find_odd_frames

TYPICAL_FRAMES = 100  # whose median no bad day can move
MEAN_FRAMES = 400  # enough that the mean image's photon noise is below its flat-field error
INTERLEAVED = 5  # means, of which it is the median
FLAT_ERROR = 0.003  # share of a pixel's value
DIFFUSE_ERROR = 0.5  # share of the light of a galaxy or nebula
SHAPE_PIXELS = 8192  # fix an ePSF to well under the share by which stars differ from it
LARGEST_OFFSET = 1.5  # pixels between catalogue and image that an ePSF can take up


@dataclass(frozen=True)
class Baseline:
    """Images are flat, in e-/s."""

    usable: Array
    """Frames with data."""
    odd: Array
    """Frames that the mission calls good, and from which nothing may be learnt."""
    dark: Array
    """Good frames that are not odd, with little scattered light."""
    sky_level: Array
    mean: Array
    """Of the dark frames."""
    variance: Array
    """Of a pixel in one dark frame."""
    variance_per_flux: float
    valid: Array
    saturated: Array
    diffuse: Array
    """Extended light that the catalogue lacks, which must not be taken for the stars'."""
    straps: Array
    profile: Array
    """Parameters of the smooth PSF."""

    @property
    def dark_sky(self) -> float:
        return float(np.mean(self.sky_level[self.dark]))

    @property
    def weights(self) -> Array:
        return self.valid / self.variance


def measure_baseline(field: Field) -> Baseline:
    """Check that the catalogue's stars are on the image, find the odd frames, and measure the others."""
    sky_level, usable, lit = _survey_frames(field)
    dark = np.flatnonzero(_darkest(sky_level, good_frames(field, usable)))
    sample = field.frames.read(evenly(dark, TYPICAL_FRAMES))
    image = median(sample, axis=0)
    saturated = masks.saturated_pixels(quantile(sample, 0.9, axis=0).reshape(field.shape)).ravel()
    valid = lit & (np.isfinite(sample).mean(axis=0) > 0.5) & ~saturated
    valid &= ~masks.dim_pixels(np.where(valid, image, np.nan).reshape(field.shape)).ravel()
    if valid.sum() < 9:
        raise InputError(
            f"Only {valid.sum()} of the cutout's {valid.size} pixels are neither saturated nor missing, "
            "too few to fit. Use a larger cutout, or another sector."
        )
    image = np.nan_to_num(image)
    floor, per_flux = _pixel_noise(field, image, valid, dark)
    variance = (np.maximum(image, 0) + floor) * per_flux
    diffuse = _unlisted_light(field, np.where(valid, image, np.nan).reshape(field.shape))
    parameters, sky, residual = _first_fit(
        field, image - diffuse, variance / len(sample) + (DIFFUSE_ERROR * diffuse) ** 2, valid, saturated
    )

    typical = TypicalImage(
        image, sky, valid, variance, per_flux, profile.profile_values(EPSFGrid(), parameters)
    )
    frames, odd = np.flatnonzero(good_frames(field, usable, stray_light_ok=True)), np.zeros_like(usable)
    odd[frames] = find_odd_frames(field, typical, frames, sky_level[frames] - np.median(sky_level[dark]))
    odd &= good_frames(field, usable)[~odd].any()  # something must be left to learn from
    good = good_frames(field, usable) & ~odd
    dark = _darkest(sky_level, good)
    mean, brightest = _mean_image(field, evenly(np.flatnonzero(dark), MEAN_FRAMES))
    mean = np.where(np.isnan(mean), image, mean)
    saturated |= masks.saturated_pixels(brightest.reshape(field.shape)).ravel()
    valid &= ~saturated
    straps = field.straps
    if straps is None:
        glowing = np.flatnonzero(good & (sky_level > np.mean(sky_level[dark]) + masks.DARKEST_SKY))
        straps = _measure_straps(field, np.where(valid, mean, np.nan), sky, residual, glowing)
    variance = (np.maximum(mean, 0) + floor) * per_flux
    return Baseline(
        usable, odd, dark, sky_level, mean, variance, per_flux, valid, saturated, diffuse, straps, parameters
    )


def good_frames(field: Field, usable: Array, *, stray_light_ok: bool = False) -> Array:
    """The frames with data and good quality, or if there are none, all with data."""
    good = usable & good_quality(field.quality, stray_light_ok=stray_light_ok)
    return good if good.any() else usable


def _darkest(sky_level: Array, frames: Array) -> Array:
    low, usual = np.quantile(sky_level[frames], [0.1, 0.6])
    return frames & (sky_level <= max(usual, 1.1 * low))


def _survey_frames(field: Field) -> tuple[Array, Array, Array]:
    """Each frame's sky level, whether it has data, and the pixels that see the sky."""
    every = np.arange(len(field.frames))
    sample = median(field.frames.read(evenly(every, 21)), axis=0).reshape(field.shape)
    if np.isnan(sample).all():
        sample = np.full(field.shape, 10 * masks.DARKEST_SKY)
    science = ~masks.off_science(field.shape, field.origin)
    lit = (science & ~masks.unlit_pixels(np.where(science, sample, np.nan))).ravel()
    probes = evenly(np.flatnonzero(lit & np.isfinite(sample).ravel()), 1500)
    level, present = np.full(len(every), np.nan), np.zeros(len(every))

    def survey(frames: Array) -> None:
        values = field.frames.read(frames, probes)
        level[frames], present[frames] = quantile(values, 0.25), np.isfinite(values).mean(axis=1)

    each(survey, blocks(every if len(probes) else every[:0], field.pixel_count))
    if not present.any():
        raise InputError(
            "The cutout has no data: every pixel is missing or off the CCD's science area. "
            "The target fell beside the detector in this sector; try another."
        )
    return level, present > 0.2 * present.max(), lit


def _mean_image(field: Field, frames: Array) -> tuple[Array, Array]:
    """The mean, NaN where a pixel is often missing, and each pixel's high value.

    A median of interleaved means drops cosmic rays and, unlike a median of frames, leaves
    a variable star with the shape of a star.
    """

    def interleaved(start: int) -> tuple[Array, Array, Array]:
        values = field.frames.read(frames[start::INTERLEAVED])
        count = np.isfinite(values).sum(axis=0)
        total = np.nansum(values, axis=0, dtype=float)
        return total / np.where(count, count, np.nan), np.fmax.reduce(values, axis=0), count

    means, peaks, counts = map(
        np.array, zip(*each(interleaved, range(min(INTERLEAVED, len(frames)))), strict=True)
    )
    return np.where(counts.sum(axis=0) > 0.5 * len(frames), median(means, axis=0), np.nan), median(
        peaks, axis=0
    )


def _pixel_noise(field: Field, mean: Array, valid: Array, dark: Array) -> tuple[float, float]:
    """A floor and a factor, such that a pixel's variance is (its flux + floor) * factor.

    They are matched to the scatter of the dim pixels from frame to frame. Measuring it serves files without
    errors, and files whose sky was subtracted.
    """
    light = np.maximum(mean, 0)
    per_flux, floor = 1 / field.integration, READ_VARIANCE
    dim = valid & (mean <= np.median(mean[valid]))
    pairs = evenly(np.arange(len(dark) - 1), 40)
    if len(pairs) and field.shape[0] > 1:
        change = field.frames.read(dark[pairs + 1]) - field.frames.read(dark[pairs])
        # Differences down a column cancel the sky's change, straps included.
        noise = np.diff(np.where(dim, change, np.nan).reshape(-1, *field.shape), axis=1).ravel()
        measured = float(robust_sigma(noise)) ** 2 / 4
        if np.isfinite(noise).sum() > 200 and measured > 0:
            sky = float(np.mean(light[dim]))
            floor = max(measured / per_flux - sky, READ_VARIANCE / 2)
            per_flux = max(measured / (sky + floor), 0.01 * per_flux)
    return floor, per_flux


def _unlisted_light(field: Field, image: Array) -> Array:
    """Stars that the catalogue lacks, roughly, and extended light: the ePSF must not take them up."""
    grid = EPSFGrid()
    psf = profile.profile_values(grid, profile.TYPICAL)
    listed = grid.render(psf, field.shape, field.x, field.y, field.flux).reshape(field.shape)
    x, y, height = background.point_sources(image, listed)
    lone = field.tree.query(np.column_stack([x, y]))[0] > LARGEST_OFFSET
    x, y = x[lone], y[lone]
    stars = grid.render(psf, field.shape, x, y, height[lone] / grid.stamps(psf, x, y).max(axis=1))
    return stars + background.diffuse_light(image - stars.reshape(field.shape), listed)


def _first_fit(
    field: Field, mean: Array, photon_variance: Array, valid: Array, saturated: Array
) -> tuple[Array, Array, Array]:
    """The smooth PSF, and the sky and residual of a free ePSF with the catalogue's fluxes."""
    grid = EPSFGrid()
    sky_terms = background.smooth_terms(field.shape, background.sky_degree(field.shape))
    pixels = evenly(np.flatnonzero(valid), SHAPE_PIXELS)
    design = grid.design(field.shape, field.x, field.y, field.flux, pixels)
    level = float(np.quantile(mean[valid], 0.25))
    starlight = np.maximum(mean - level, 0)
    weights = valid / (
        photon_variance + (0.02 * max(level, masks.DARKEST_SKY)) ** 2 + (0.15 * starlight) ** 2
    )
    unknown = field.flux == 0
    near_unknown = box_pixels(field.shape, field.x[unknown], field.y[unknown], (5, 5))
    weights[near_unknown[near_unknown >= 0]] *= 1e-4
    weights, seen, seen_sky = weights[pixels], mean[pixels], sky_terms[:, pixels]
    normal, projection = normal_equations([design, seen_sky], weights, seen, quick=True)
    stars, sky = slice(grid.nodes), slice(grid.nodes, None)
    normal[sky, sky] += 1e-9 * weights.sum() * np.eye(len(sky_terms))

    # The profile is fitted with the sky solved for.
    coupling = solve_positive(normal[sky, sky], normal[sky, stars])
    sky_only = solve_positive(normal[sky, sky], projection[sky])
    unexplained = float(weights @ (seen - sky_only @ seen_sky) ** 2)
    star_normal = normal[stars, stars] - normal[stars, sky] @ coupling
    star_projection = projection[stars] - normal[stars, sky] @ sky_only
    parameters, chi_square = profile.fit_profile(grid, star_normal, star_projection, unexplained)
    typical = profile.profile_values(grid, profile.TYPICAL)
    expected = float(typical @ star_normal @ typical)
    if saturated.mean() < 0.1:  # else there is little but the wings of a star that no profile fits
        _check_match(parameters, unexplained, chi_square, expected, len(pixels))

    values = profile.profile_values(grid, parameters)
    precision = profile.prior_precision(grid, values)
    normal[stars, stars] += precision
    projection[stars] += precision @ values
    solution = solve_positive(normal, projection)
    fitted_sky = solution[sky] @ sky_terms
    return (
        parameters,
        fitted_sky,
        mean - fitted_sky - grid.render(solution[stars], field.shape, field.x, field.y, field.flux),
    )


def _check_match(parameters: Array, before: float, after: float, expected: float, pixels: int) -> None:
    """`before` and `after` are chi-squares without and with stars; `expected` is what they should add."""
    if max(before, expected) < 100 + 0.5 * pixels:
        return  # neither the image nor the catalogue has a star to compare
    brightness, offset = parameters[0], float(np.hypot(*parameters[1:3]))
    explained = 1 - after / max(before, 1e-9)
    # A galaxy or a nebula may outshine the stars, so it is enough that they are there.
    if before - after < 0.3 * min(before, expected / 2) or brightness < profile.ZERO_POINTS[0]:
        cause = f"they explain only {max(explained, 0):.0%} of its structure"
    elif offset > LARGEST_OFFSET:
        cause = f"they lie about {offset:.1f} pixels from where it has them"
    elif brightness > profile.ZERO_POINTS[1]:
        cause = f"it is {brightness:.0f} times brighter than their magnitudes allow (is it in e-/s?)"
    else:
        return
    raise FieldMismatchError(
        f"The catalogue's stars do not match the image: {cause}. Either the catalogue is of another field "
        "or lacks the bright stars, or the file's WCS (its map from pixels to the sky) is wrong. Leave out "
        "`catalog` to ask Gaia, add a bright transient with `with_source`, or download the cutout again."
    )


def _measure_straps(field: Field, mean: Array, sky: Array, residual: Array, glowing: Array) -> Array:
    """From the scattered light if there is any, since the stars cancel there; else from the dark sky."""
    listed = None if field.origin is None else background.listed_straps(field.origin[0], field.shape[1])
    valid = np.isfinite(mean)
    if (listed is not None and not listed.any()) or np.median(sky) < masks.DARKEST_SKY:
        return np.zeros(field.shape[1])
    starlight, sky = np.abs(mean - sky), np.maximum(sky, masks.DARKEST_SKY)
    relative, error = np.where(valid, residual / sky, np.nan), np.hypot(FLAT_ERROR, 0.05 * starlight / sky)
    straps, uncertainty = background.strap_profile(
        relative.reshape(field.shape), error.reshape(field.shape), listed
    )
    if len(glowing):
        glow = _mean_image(field, evenly(glowing, 50))[0] - mean
        level = max(float(np.nan_to_num(median(glow))), masks.DARKEST_SKY)
        error = np.hypot(FLAT_ERROR, 0.05 * starlight / level)
        terms = background.smooth_terms(field.shape, background.sky_degree(field.shape))
        normal, projection = normal_equations(terms, np.where(np.isfinite(glow), error**-2.0, 0), glow)
        smooth = np.linalg.lstsq(normal, projection, rcond=None)[0] @ terms
        relative = (glow - smooth) / np.maximum(smooth, level / 4)
        lit = background.strap_profile(relative.reshape(field.shape), error.reshape(field.shape), listed)
        if lit[1] < 2 * uncertainty:
            return lit[0]
    return straps
