"""The joint method's passes through the frames."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage, sparse

from . import outliers, response
from .baseline import FLAT_ERROR, Baseline
from .epsf import SHAPE_TERMS, EPSFGrid, stamp_matrix
from .field import Field, blocks, central_pixel
from .joint import JointSolution, Learnt, build_terms, fitted_images, sky_images
from .joint_system import JointSystem
from .linear import evenly, median, robust_sigma
from .masks import SATURATION
from .static_fit import StaticFit
from .static_scene import squared_envelopes
from .types import Array, Progress
from .variability import Evidence, Priors, learn_priors

CANDIDATE_FLUX = 15.0  # e-/s, magnitude 17.5; fainter stars cannot vary by much more than the noise
MOST_FLOATING = 2500
STRONG_SIGNAL = 300.0  # prior variance over noise variance, above which second-order terms count
DISTORTION_SIZE = 40  # pixels; in smaller fields pointing moves all stars alike
# Sizes expected before any data: pixels for shifts, square pixels for blurs, shares for stretches.
SHAPE_SIZE = np.array([0.1, 0.1, 0.01, 0.01, 0.01, 0.01, 0.01, 0.01])
DISTORTION_SHIFT = 0.005  # pixels, at the field's edge
SKY_SIZE = (1e3, 3.0, 0.3)  # e-/s: the level, the gradients, and any other term
SATURATED_ERROR = 1e-3  # share of a saturated star's light, which must not rule the pointing
UNLEARNT_DRIFT = 5e-4  # share of the starlight by which drift is mismodelled at first
MEDIAN_CHI_SQUARE = 0.455  # of one degree of freedom
CHANGE_ERROR = 0.1  # share of a pixel's fitted change by which it may be off without being an outlier


def fit_joint(field: Field, baseline: Baseline, grid: EPSFGrid, progress: Progress) -> JointSolution:
    """Fit the static scene, learn who varies and how pixels respond, mask cosmic rays, and solve."""
    passes = _Passes(field, baseline, grid, progress)
    progress(0.2)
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
        stamps, pixels, flux = fitted_images(field, grid, scene, stars)
        images = stamp_matrix(stamps, pixels, field.pixel_count)
        seen = images @ base.valid > 0.005
        self.candidates, self.images, self.flux = stars[seen], images[seen], flux[seen]

        self.envelopes = squared_envelopes(self.images)
        self.light = np.maximum(scene.starlight, np.sqrt(self.flux**2 @ self.envelopes))
        saturates = base.saturated[central_pixel(field.shape, scene.x, scene.y)][self.candidates]
        unruly = (SATURATED_ERROR * self.flux * saturates) ** 2 @ self.envelopes
        self.variance = base.variance + unruly
        self.weights = base.valid / self.variance
        self.drift_variance = (UNLEARNT_DRIFT * self.light) ** 2

        self.sky = sky_images(field, base)
        self._set_response(scene.shape_response(grid, field.shape))
        distortion = np.full(self.shared.shape[1] - SHAPE_TERMS - len(self.sky), DISTORTION_SHIFT)
        sky_size = np.r_[SKY_SIZE[0], SKY_SIZE[1], SKY_SIZE[1], np.full(len(self.sky) - 3, SKY_SIZE[2])]
        self.sizes = np.r_[SHAPE_SIZE, distortion, sky_size]
        self.priors = Priors(np.diag((10 * self.sizes) ** 2), *np.zeros((2, len(self.candidates))))

        self.usable = np.flatnonzero(base.usable)
        self.judged = base.usable & (field.trusted | base.quiet)
        sky_variance = np.quantile(base.variance[base.valid], 0.25)
        self.extra_variance = np.nan_to_num(base.sky_level - base.quiet_sky) * base.variance_per_flux
        self.extra_variance = np.maximum(self.extra_variance, -0.5 * base.variance[base.valid].min())
        self.calm = base.quiet | (self.judged & (self.extra_variance < sky_variance))
        self.probes = evenly(np.flatnonzero(base.valid), 1000)
        self.misfit = np.full(len(field.frames), np.nan)
        self.hits: dict[int, Array] = {}

    def _set_response(self, shape: Array) -> None:
        rows, columns = self.field.shape
        across = np.meshgrid(np.linspace(-1, 1, columns), np.linspace(-1, 1, rows))
        distortion = [
            shape[:, :2] * axis.reshape(-1, 1) for axis in across if max(rows, columns) >= DISTORTION_SIZE
        ]
        self.shared = np.hstack([shape, *distortion, self.sky.T], dtype=np.float32)

    def _system(self) -> JointSystem:
        chosen = np.flatnonzero(self.priors.stars)
        variance, images = self.priors.stars[chosen], self.images[chosen]
        strong = np.flatnonzero(variance * (images.multiply(images) @ self.weights) > STRONG_SIGNAL)
        terms = build_terms(self.field, self.grid, self.scene, self.shared, self.candidates[chosen], strong)
        return JointSystem(terms, self.weights, self.priors.precision())

    def _changes(self, wanted: Array) -> Iterator[tuple[Array, Array, dict[int, Array]]]:
        """Blocks of frames, their (pixels, frames) change from the mean, and the pixels each lacks."""
        mean, invalid = self.base.mean.astype(np.float32), ~self.base.valid
        for frames in blocks(wanted, self.field.pixel_count):
            values = self.field.frames.read(frames)
            values[:, invalid] = mean[invalid].clip(max=0)
            lost = ~(values < SATURATION)
            values -= mean
            values[:, invalid] = 0
            for index, frame in enumerate(frames):
                if frame in self.hits:
                    lost[index, self.hits[frame]] = True
            missing = {int(index): np.flatnonzero(lost[index]) for index in np.flatnonzero(lost.any(axis=1))}
            yield frames, np.ascontiguousarray(values.T), missing
            self.progress(0.2 * len(frames) / len(wanted))

    def _measure_misfit(self, frames: Array, residual: Array) -> None:
        variance = 1 / self.weights[self.probes, None] + self.extra_variance[frames]
        squares = residual[self.probes] ** 2 / variance
        self.misfit[frames] = median(np.where(squares > 0, squares, np.nan), axis=0) / MEDIAN_CHI_SQUARE

    def learn_variables(self, mask_hits: bool) -> None:
        system, count = self._system(), self.shared.shape[1]
        weighted = sparse.csr_array(self.images.multiply(self.weights))
        star_normal = sparse.csr_array(weighted @ self.images.T)
        cross_normal = weighted @ self.shared
        to_floating = star_normal[:, np.flatnonzero(self.priors.stars)]
        hunter = (
            _HitHunter(self, system, np.hstack([cross_normal, to_floating.toarray()])) if mask_hits else None
        )
        weighted, weighted_shared = (
            weighted.astype(np.float32),
            (self.shared.T * self.weights).astype(np.float32),
        )
        shared_normal = system.normal[:count] - system.prior_precision[:count]

        place = np.cumsum(self.judged) - 1
        shared_projection = np.empty((count, place[-1] + 1))
        star_projection = np.empty((len(self.candidates), place[-1] + 1), np.float32)
        for frames, change, missing in self._changes(self.usable):
            if hunter is None:
                amplitudes, residual = system.solve(change, missing)
                on_stars = weighted @ residual
            else:
                amplitudes, residual, on_stars = hunter.solve(frames, change, missing, weighted)
            # Rebuilt from the fit, the projections have missing pixels filled in.
            on_stars += (cross_normal @ amplitudes[:count] + to_floating @ amplitudes[count:]).astype(
                np.float32
            )
            on_shared = weighted_shared @ residual + shared_normal @ amplitudes
            keep = self.judged[frames]
            star_projection[:, place[frames[keep]]] = on_stars[:, keep]
            shared_projection[:, place[frames[keep]]] = on_shared[:, keep]

        influence = sparse.csr_array(
            weighted.multiply(weighted).multiply(1 / star_normal.diagonal()[:, None])
        )
        evidence = Evidence(
            shared_normal[:, :count], cross_normal, star_normal, shared_projection, star_projection,
            self.field.time[self.judged], self.calm[self.judged], self.extra_variance[self.judged], self.flux, influence,
            self._drift_doubt(influence), self.envelopes * (self.scene.shape_error / 2) ** 2,
        )  # fmt: skip
        most = min(MOST_FLOATING, int(self.base.valid.sum()) // 5 + 1)
        self.priors, amplitudes = learn_priors(evidence, self.priors, self.sizes, most, mask_hits)
        self.shape = np.zeros((SHAPE_TERMS, len(place)))
        self.shape[:, self.judged] = amplitudes[:SHAPE_TERMS]

    def _drift_doubt(self, influence: sparse.csr_array) -> Array:
        """A star's own drift is left out: letting it float for that costs it nothing."""
        own = self.images.multiply(self.flux[:, None]).multiply(1 / np.maximum(self.light, 1e-9))
        others = influence - influence.multiply(own.multiply(own).minimum(1))
        flat_field = FLAT_ERROR * np.std(self.base.sky_level[self.calm])
        return others @ self.drift_variance + influence.sum(axis=1) * flat_field**2

    def refit_scene(self) -> None:
        signal_variance = np.zeros(len(self.field.flux))
        signal_variance[self.candidates] = self.priors.signal
        self.scene = self.static_fit.refit(signal_variance)
        stamps, pixels, self.flux = fitted_images(self.field, self.grid, self.scene, self.candidates)
        self.images = stamp_matrix(stamps, pixels, self.field.pixel_count)
        self._set_response(self.scene.shape_response(self.grid, self.field.shape))

    def learn_response(self) -> None:
        system, count, base = self._system(), self.shared.shape[1], self.base
        pulled = system.covariance[:SHAPE_TERMS]
        noise = pulled[:, :SHAPE_TERMS] - pulled @ system.prior_precision @ pulled.T
        steps = response.Steps.between(self.shape, noise, self.field.time, self.calm)
        light = np.maximum(
            self.light, 0.3 * ndimage.maximum_filter(self.light.reshape(self.field.shape), 3).ravel()
        )
        jitter = np.sqrt((steps.values**2).sum(axis=0) / max(steps.used.sum(), 1)) @ response.PIXEL_ERROR
        limit = (4 * np.sqrt(2 * self.variance + (3 * jitter * light) ** 2))[:, None].astype(np.float32)
        on_pixels, star_steps, shape_steps = response.Regression(len(light)), [], []
        extra_variance = 0.0
        for frames, change, missing in self._changes(self.usable):
            amplitudes, residual = system.solve(change, missing)
            self._measure_misfit(frames, residual)
            pairs = np.flatnonzero(steps.used[frames[:-1]])
            differences = np.clip(np.diff(residual, axis=1)[:, pairs], -limit, limit)
            on_pixels.add(differences, steps.values[frames[pairs]])
            star_steps.append(np.diff(amplitudes[count:], axis=1)[:, pairs].astype(np.float32))
            shape_steps.append(steps.values[frames[pairs]])
            extra_variance += self.extra_variance[frames[pairs]].sum()
        self.calm &= ~(self.misfit > 2 * np.nanmedian(self.misfit[self.calm]))

        # A floating star's own amplitude hides its part of the response from the residual.
        differences, on_stars = np.hstack(star_steps), response.Regression(system.terms.stars.shape[1])
        limit = 4 * robust_sigma(differences)[:, None]
        on_stars.add(np.clip(differences, -limit, limit), np.vstack(shape_steps))
        flux = np.abs(self.flux[self.priors.stars > 0])
        star_slopes = on_stars.solve(flux, response.STAR_ERROR)[0]
        slopes, covariance, scatter = on_pixels.solve(light, response.PIXEL_ERROR)
        self._set_response(self.shared[:, :SHAPE_TERMS] + slopes + system.terms.stars @ star_slopes)

        # What is not known of the response, and any scatter beyond the photons', belongs in the weights.
        motion = np.cov(self.shape[:, self.calm], ddof=0)
        self.drift_variance = np.einsum("pij,ij->p", covariance, motion)
        variance = self.variance + self.drift_variance
        if on_pixels.pairs:
            expected = self.variance + extra_variance / on_pixels.pairs
            beyond = scatter / (1 - system.leverage) - expected * (1 + 3 * np.sqrt(3 / on_pixels.pairs))
            variance += np.maximum(beyond, 0)
        self.weights = base.valid / variance

    def solve(self) -> Learnt:
        system = self._system()
        amplitudes = np.full((len(system.normal), len(self.field.frames)), np.nan, np.float32)
        for frames, change, missing in self._changes(self.usable):
            amplitudes[:, frames], residual = system.solve(change, missing)
            self._measure_misfit(frames, residual)
        hits = [(pixel, frame) for frame, pixels in self.hits.items() for pixel in pixels]
        floats = self.priors.stars > 0
        return Learnt(
            self.shared, len(self.sky), self.weights, self.candidates[floats], system.terms.strong,
            self.priors.shared, self.priors.stars[floats], self.priors.signal[floats], amplitudes, np.array(hits, int).reshape(-1, 2).T, self.misfit, self.calm,
        )  # fmt: skip


class _HitHunter:
    """Solves blocks of frames, masking cosmic rays as it finds them."""

    def __init__(self, passes: _Passes, system: JointSystem, coupling: Array) -> None:
        self.passes, self.system = passes, system
        images, count = passes.images, passes.shared.shape[1]
        self.stars_at = sparse.csr_array((images > 0.01).T)
        information = images.multiply(images) @ passes.weights
        information -= (coupling @ system.covariance * coupling).sum(axis=1)
        # For a floating star that difference cancels badly; its prior gives the same exactly.
        variance = passes.priors.stars[passes.priors.stars > 0]
        information[passes.priors.stars > 0] = (1 - np.diag(system.covariance)[count:] / variance) / variance
        self.information = np.maximum(information, 1e-20)
        self.variance = (1 - system.leverage) / np.where(passes.weights > 0, passes.weights, 1e-20)
        sky = passes.shared.copy()
        sky[:, count - len(passes.sky) :] = 0
        self.starlight_terms = replace(system.terms, shared=sky)

    def solve(
        self, frames: Array, change: Array, missing: dict[int, Array], weighted: sparse.csr_array
    ) -> tuple[Array, Array, Array]:
        """Amplitudes, residuals, and the residuals' projections on the candidates."""
        passes = self.passes
        amplitudes, residual = self.system.solve(change.copy(), missing)
        on_stars, pending = weighted @ residual, np.arange(len(frames))
        for _ in range(outliers.ROUNDS):
            found = self._find(
                frames[pending], amplitudes[:, pending], residual[:, pending], on_stars[:, pending]
            )
            if not found:
                break
            pending = pending[list(found)]
            for index, pixels in zip(pending, found.values(), strict=True):
                missing[index] = np.union1d(missing.get(index, pixels), pixels)
                passes.hits[frames[index]] = np.union1d(passes.hits.get(frames[index], pixels), pixels)
            again = {place: missing[index] for place, index in enumerate(pending)}
            amplitudes[:, pending], solved = self.system.solve(change.take(pending, axis=1), again)
            residual[:, pending], on_stars[:, pending] = solved, weighted @ solved
        return amplitudes, residual, on_stars

    def _find(self, frames: Array, amplitudes: Array, residual: Array, on_stars: Array) -> dict[int, Array]:
        passes = self.passes
        floor = (outliers.THRESHOLD * np.sqrt(0.7 * self.variance)).astype(np.float32)
        pixel, place = np.nonzero(np.abs(residual) > floor[:, None])
        usual = self.variance[pixel]
        growth = 1 + passes.extra_variance[frames[place]] * passes.weights[pixel]
        growth *= np.fmax(passes.misfit[frames[place]], 1)
        rows, row_of = np.unique(pixel, return_inverse=True)
        moved = self.starlight_terms.at(rows).render(amplitudes)[row_of, place]
        shot = np.maximum(moved, 0) * passes.base.variance_per_flux
        score = np.abs(residual[pixel, place]) / np.sqrt(usual * growth + shot + (CHANGE_ERROR * moved) ** 2)
        # Pixel and star are compared on one scale: that of the fit's own weights.
        plain = np.abs(residual[pixel, place]) / np.sqrt(usual)
        found = {}
        for index in np.unique(place[score > outliers.THRESHOLD]):
            here = (place == index) & (score > outliers.THRESHOLD)
            star_scores = on_stars[:, index] / np.sqrt(self.information)
            hits = outliers.find_hits(
                plain[here], star_scores, self.stars_at, passes.field.shape[1], pixel[here]
            )
            if len(hits):
                found[int(index)] = hits
        return found
