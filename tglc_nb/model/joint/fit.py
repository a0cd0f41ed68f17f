"""The joint method's passes through the frames."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage, sparse

from ...statistics import evenly, median, robust_sigma
from ...types import Array, Progress
from ..baseline import Baseline
from ..epsf import SHAPE_TERMS, EPSFGrid, stamp_matrix
from ..field import Field, blocks, central_pixel
from ..masks import SATURATION
from . import response
from .outliers import FrameNoise, OutlierSearch, bridge_spikes
from .solution import JointSolution, Learnt, build_terms, fitted_images, sky_images
from .static_fit import StaticFit
from .static_scene import squared_envelopes
from .system import JointSystem
from .variability import Evidence, Priors, learn_priors

CANDIDATE_FLUX = 15.0  # e-/s, magnitude 17.5; fainter stars cannot vary by much more than the noise
MOST_FLOATING = 2500
STRONG_SIGNAL = 100.0  # a star's variance over its noise's, above which second-order terms count
DISTORTION_SIZE = 40  # pixels; in smaller fields pointing moves all stars alike
# Sizes expected before any data: pixels for shifts, square pixels for blurs, shares for stretches.
SHAPE_SIZE = np.array([0.1, 0.1, 0.01, 0.01, 0.01, 0.01, 0.01, 0.01])
DISTORTION_SHIFT = 0.005  # pixels, at the field's edge
SKY_SIZE = (1e3, 3.0, 0.3)  # e-/s: the level, the gradients, and any other term
SATURATED_ERROR = 1e-3  # share of a saturated star's light, which must not rule the pointing
UNLEARNABLE = 0.2  # share of the response's error that jitter cannot teach, since slow change differs from it
MEDIAN_CHI_SQUARE = 0.455  # of one degree of freedom
PASS_SHARE = 0.2  # of the work, for the static scene and for each of the four passes


def fit_joint(field: Field, baseline: Baseline, grid: EPSFGrid, progress: Progress) -> JointSolution:
    """Fit the static scene, learn who varies and how pixels respond, mask cosmic rays, and solve."""
    passes = _Passes(field, baseline, grid, progress)
    progress(PASS_SHARE)
    passes.learn_variables(mask_hits=False)
    passes.refit_scene()
    passes.learn_response()
    passes.learn_variables(mask_hits=True)
    return JointSolution(field, baseline, grid, passes.scene, passes.solve())


class _Passes:
    def __init__(self, field: Field, base: Baseline, grid: EPSFGrid, progress: Progress) -> None:
        self.field, self.base, self.grid, self.progress = field, base, grid, progress
        self.static_fit = StaticFit(field, base, grid)
        self.scene = scene = self.static_fit.run()
        stars = np.flatnonzero((scene.flux > CANDIDATE_FLUX) | (field.flux == 0))
        stamps, pixels, _ = fitted_images(field, grid, scene, stars)
        self.candidates = stars[stamp_matrix(stamps, pixels, field.pixel_count) @ base.valid > 0.005]
        self.sky = sky_images(field, base)
        self._take_images()

        self.envelopes = squared_envelopes(self.images)
        self.light = np.maximum(scene.starlight, np.sqrt(self.flux**2 @ self.envelopes))
        saturates = base.saturated[central_pixel(field.shape, scene.x, scene.y)][self.candidates]
        self.variance = base.variance + (SATURATED_ERROR * self.flux * saturates) ** 2 @ self.envelopes
        self.weights = base.valid / self.variance
        self.response_covariance = np.multiply.outer(self.light**2, np.diag(response.PIXEL_ERROR**2))

        distortion = np.full(self.shared.shape[1] - SHAPE_TERMS - len(self.sky), DISTORTION_SHIFT)
        sky_size = np.repeat(SKY_SIZE, [1, 2, len(self.sky) - 3])
        self.sizes = np.r_[SHAPE_SIZE, distortion, sky_size]
        self.priors = Priors(np.diag((10 * self.sizes) ** 2), *np.zeros((2, len(self.candidates))))

        self.judged = base.usable & (field.trusted | base.quiet)
        extra_variance = np.nan_to_num(base.sky_level - base.quiet_sky) * base.variance_per_flux
        self.extra_variance = np.maximum(extra_variance, -0.5 * base.variance[base.valid].min())
        sky_variance = np.quantile(base.variance[base.valid], 0.25)
        self.calm = base.quiet | (self.judged & (self.extra_variance < sky_variance))
        self.probes = evenly(np.flatnonzero(base.valid), 1000)
        self.misfit = np.full(len(field.frames), np.nan)
        self.wild = np.zeros(len(field.frames), bool)
        self.hits: dict[int, Array] = {}
        self.flares: list[tuple[int, int, float]] = []

    def _take_images(self) -> None:
        stamps, pixels, self.flux = fitted_images(self.field, self.grid, self.scene, self.candidates)
        self.images = stamp_matrix(stamps, pixels, self.field.pixel_count)
        self._set_response(self.scene.shape_response(self.grid, self.field.shape))

    def _set_response(self, shape: Array) -> None:
        rows, columns = self.field.shape
        across = np.meshgrid(np.linspace(-1, 1, columns), np.linspace(-1, 1, rows))
        distortion = [shape[:, :2] * axis.reshape(-1, 1) for axis in across]
        distortion = distortion if max(rows, columns) >= DISTORTION_SIZE else []
        self.shared = np.hstack([shape, *distortion, self.sky.T], dtype=np.float32)

    def _system(self) -> JointSystem:
        floats = self.priors.floats
        images = self.images[floats]
        strong = self.priors.signal[floats] * (images.multiply(images) @ self.weights) > STRONG_SIGNAL
        stars = self.candidates[floats], np.flatnonzero(strong)
        terms = build_terms(self.field, self.grid, self.scene, self.shared, *stars)
        return JointSystem(terms, self.weights, self.priors.precision())

    def _changes(self) -> Iterator[tuple[Array, Array, dict[int, Array]]]:
        """Blocks of frames, their (pixels, frames) change from the mean, and the pixels each lacks."""
        mean, invalid = self.base.mean.astype(np.float32), np.flatnonzero(~self.base.valid)
        usable = np.flatnonzero(self.base.usable)
        for frames in blocks(usable, self.field.pixel_count):
            values = self.field.frames.read(frames)
            lost = ~(values < SATURATION)
            values -= mean
            values[:, invalid], lost[:, invalid] = 0, False
            for index in np.flatnonzero(np.isin(frames, list(self.hits))):
                lost[index, self.hits[frames[index]]] = True
            missing = {int(index): np.flatnonzero(lost[index]) for index in np.flatnonzero(lost.any(axis=1))}
            yield frames, np.ascontiguousarray(values.T), missing
            self.progress(PASS_SHARE * len(frames) / len(usable))

    def _measure_misfit(self, frames: Array, residual: Array) -> None:
        variance = 1 / self.weights[self.probes, None] + self.extra_variance[frames]
        squares = residual[self.probes] ** 2 / variance
        self.misfit[frames] = median(np.where(squares > 0, squares, np.nan), axis=0) / MEDIAN_CHI_SQUARE

    def learn_variables(self, mask_hits: bool) -> None:
        system, count, floats = self._system(), self.shared.shape[1], self.priors.floats
        weighted = sparse.csr_array(self.images.multiply(self.weights))
        star_normal, cross_normal = sparse.csr_array(weighted @ self.images.T), weighted @ self.shared
        shared_normal, to_floating = (system.normal - system.prior_precision)[:count], star_normal[:, floats]
        on_shared, on_candidates = (
            (self.shared.T * self.weights).astype(np.float32),
            weighted.astype(np.float32),
        )
        noise = FrameNoise(self.extra_variance, self.misfit, self.base.variance_per_flux)
        search = (
            OutlierSearch(system, len(self.sky), self.images, floats, noise, self.field.shape[1])
            if mask_hits
            else None
        )

        place = np.cumsum(self.judged) - 1
        shared_projection = np.empty((count, place[-1] + 1))
        star_projection = np.empty((len(self.candidates), place[-1] + 1), np.float32)
        for frames, change, missing in self._changes():
            if search is None:
                amplitudes, residual = system.solve(change, missing)
                on_stars = on_candidates @ residual
            else:
                amplitudes, residual, on_stars = search.solve(frames, change, missing)
            # Rebuilt from the fit, the projections have missing pixels filled in.
            on_stars = on_stars + cross_normal @ amplitudes[:count] + to_floating @ amplitudes[count:]
            keep = self.judged[frames]
            star_projection[:, place[frames[keep]]] = on_stars[:, keep]
            shared_projection[:, place[frames[keep]]] = (on_shared @ residual + shared_normal @ amplitudes)[
                :, keep
            ]
        if search is None:
            self.wild[np.flatnonzero(self.judged)[bridge_spikes(shared_projection, star_projection)]] = True
        else:
            self.hits, self.flares = search.hits, search.flares

        influence = sparse.csr_array(
            weighted.multiply(weighted).multiply(1 / star_normal.diagonal()[:, None])
        )
        evidence = Evidence(
            shared_normal=shared_normal[:, :count],
            cross_normal=cross_normal,
            star_normal=star_normal,
            shared_projection=shared_projection,
            star_projection=star_projection,
            time=self.field.time[self.judged],
            calm=self.calm[self.judged],
            extra_variance=self.extra_variance[self.judged],
            sky_level_term=count - len(self.sky),
            flux=np.where(self.field.flux[self.candidates] > 0, self.flux, np.inf),
            influence=influence,
            response_doubt=self._response_doubt(influence),
            image_variance=self.envelopes * (self.scene.shape_error / 2) ** 2,
        )
        most = min(MOST_FLOATING, int(self.base.valid.sum()) // 5 + 1)
        self.priors, amplitudes = learn_priors(evidence, self.priors, self.sizes, most, mask_hits)
        self.shape = np.zeros((SHAPE_TERMS, len(place)))
        self.shape[:, self.judged] = amplitudes[:SHAPE_TERMS]

    def _response_doubt(self, influence: sparse.csr_array) -> Array:
        """A star's own response is left out: letting it float for that costs it nothing."""
        own = self.images.multiply(self.flux[:, None]).multiply(1 / np.maximum(self.light, 1e-9))
        others = influence - influence.multiply(own.multiply(own).minimum(1))
        doubt = others @ self.response_covariance.reshape(len(self.light), -1)
        return doubt.reshape(-1, SHAPE_TERMS, SHAPE_TERMS)

    def refit_scene(self) -> None:
        signal_variance = np.zeros(len(self.field.flux))
        signal_variance[self.candidates] = self.priors.signal
        self.scene = self.static_fit.refit(signal_variance)
        self._take_images()

    def learn_response(self) -> None:
        system, count = self._system(), self.shared.shape[1]
        pulled = system.covariance[:SHAPE_TERMS]
        noise = pulled[:, :SHAPE_TERMS] - pulled @ system.prior_precision @ pulled.T
        steps = response.Steps.between(self.shape, noise, self.field.time, self.calm & ~self.wild)
        nearby = ndimage.maximum_filter(self.light.reshape(self.field.shape), 3).ravel()
        light = np.maximum(self.light, 0.3 * nearby)
        limit = 4 * np.sqrt(2 * self.variance + (3 * steps.size @ response.PIXEL_ERROR * light) ** 2)
        limit = limit[:, None].astype(np.float32)
        on_pixels, star_steps, paired = response.Regression(len(light)), [], []
        for frames, change, missing in self._changes():
            amplitudes, residual = system.solve(change, missing)
            self._measure_misfit(frames, residual)
            pairs = np.flatnonzero(steps.used[frames[:-1]])
            differences = np.diff(residual, axis=1).take(pairs, axis=1)
            on_pixels.add(np.clip(differences, -limit, limit, out=differences), steps.values[frames[pairs]])
            star_steps.append(np.diff(amplitudes[count:], axis=1)[:, pairs].astype(np.float32))
            paired.append(frames[pairs])
        self.calm &= ~(self.misfit > 2 * np.nanmedian(self.misfit[self.calm]))
        slopes, covariance, scatter, error = on_pixels.solve(light, response.PIXEL_ERROR)

        # A floating star's own amplitude hides its part of the response from the residual.
        stars, frames, differences = system.terms.stars, np.concatenate(paired), np.hstack(star_steps)
        on_stars, limit = response.Regression(stars.shape[1]), 4 * robust_sigma(differences)[:, None]
        on_stars.add(np.clip(differences, -limit, limit), steps.values[frames])
        squares = stars.multiply(stars)
        star_light = np.sqrt((self.weights * light) ** 2 @ squares) / (self.weights @ squares)
        star_slopes = on_stars.solve(star_light, error)[0]
        self.response_correction = (slopes + stars @ star_slopes).astype(np.float32)
        self._set_response(self.shared[:, :SHAPE_TERMS] + self.response_correction)
        self.response_covariance = covariance + UNLEARNABLE**2 * self.response_covariance

        # What is not known of the response, and any scatter beyond the photons', belongs in the weights.
        variance = self.variance + np.einsum(
            "pij,ij->p", covariance, np.cov(self.shape[:, self.calm], ddof=0)
        )
        if len(frames):
            expected = (self.variance + self.extra_variance[frames].mean()) * (
                1 + 3 * np.sqrt(3 / len(frames))
            )
            variance += np.maximum(scatter / (1 - system.leverage) - expected, 0)
        self.weights = self.base.valid / variance

    def solve(self) -> Learnt:
        system, floats = self._system(), self.priors.floats
        amplitudes = np.full((len(system.normal), len(self.field.frames)), np.nan, np.float32)
        for frames, change, missing in self._changes():
            amplitudes[:, frames], residual = system.solve(change, missing)
            self._measure_misfit(frames, residual)
        hits = [(pixel, frame) for frame, pixels in self.hits.items() for pixel in pixels]
        flares = [
            (self.candidates[star], frame, flux)
            for star, frame, flux in self.flares
            if flux**2 > 4 * self.priors.stars[star]  # else its prior has grown to hold the flare
        ]
        return Learnt(
            shared=self.shared,
            sky_terms=len(self.sky),
            response_correction=self.response_correction,
            weights=self.weights,
            floating=self.candidates[floats],
            strong=system.terms.strong,
            shared_prior=self.priors.shared,
            star_priors=self.priors.stars[floats],
            star_signals=self.priors.signal[floats],
            amplitudes=amplitudes,
            hits=np.array(hits, int).reshape(-1, 2).T,
            flares=np.array(flares, float).reshape(-1, 3).T,
            misfit=self.misfit,
            calm=self.calm,
        )
