"""Tell a cosmic ray, which hits a pixel, from a flare, which has the shape of a star."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...statistics import robust_sigma
from ...types import Array
from .system import JointSystem
from .variability import FEW_FRAMES, strongest_locally

THRESHOLD = 5.0  # sigma
FLARE_THRESHOLD = 6.0
WILD_FRAME = 10.0
ROUNDS = 4
FLARE_MARGIN = 4.0  # chi-square by which one pixel must beat the best star: a doubtful flare is kept
SEPARATION = 6  # pixels; the fit spreads a hit's residual about this far
MOST_HITS = 0.01  # share of the pixels in one round; beyond it the frame, not the pixel, is at fault
CHANGE_ERROR = 0.1  # share of a pixel's fitted change by which it may be off without being an outlier


def bridge_spikes(shared_projection: Array, star_projection: Array) -> Array:
    """Before any pixel is masked, replace the frames in which a huge hit throws off pointing or sky.

    Returns their indices.
    """
    if shared_projection.shape[1] < FEW_FRAMES:
        return np.zeros(0, int)
    before, here, after = shared_projection[:, :-2], shared_projection[:, 1:-1], shared_projection[:, 2:]
    spike = np.abs(here - np.clip(here, np.minimum(before, after), np.maximum(before, after)))
    wild = (spike > WILD_FRAME * robust_sigma(here - before)[:, None]).any(axis=0)
    frames = 1 + np.flatnonzero(wild if wild.mean() < 0.1 else [])
    for frame in frames:
        for projection in (shared_projection, star_projection):
            projection[:, frame] = projection[:, frame - 1]
    return frames


@dataclass(frozen=True)
class FrameNoise:
    """How each frame's noise differs from a quiet one's."""

    extra_variance: Array
    misfit: Array
    variance_per_flux: float


class OutlierSearch:
    """Solves blocks of frames, masking cosmic rays and noting flares as it finds them.

    Attributes
    ----------
    hits
        The masked pixels of each frame.
    flares
        Candidate, frame and flux of each spike that the fit does not hold.
    """

    def __init__(
        self,
        system: JointSystem,
        sky_terms: int,
        images: sparse.csr_array,
        floats: Array,
        noise: FrameNoise,
        width: int,
    ) -> None:
        """`images` are the candidate stars', and `floats` says which of them are in `system`."""
        self.system, self.noise, self.width = system, noise, width
        self.hits: dict[int, Array] = {}
        self.flares: list[tuple[int, int, float]] = []
        count, weighted = system.terms.shared.shape[1], sparse.csr_array(images.multiply(system.weights))
        self.weighted, self.star_normal = weighted.astype(np.float32), sparse.csr_array(weighted @ images.T)
        self.stars_at = sparse.csr_array((images > 0.01).T)
        coupling = np.hstack([weighted @ system.terms.shared, (weighted @ system.terms.stars).toarray()])
        information = self.star_normal.diagonal() - (coupling @ system.covariance * coupling).sum(axis=1)
        # For a floating star that difference cancels badly; its prior gives the same exactly.
        precision = np.diag(system.prior_precision)[count:]
        information[floats] = (1 - np.diag(system.covariance)[count:] * precision) * precision
        self.star_noise = np.maximum(information, 1e-20) ** -0.5
        self.variance = (1 - system.leverage) / np.maximum(system.weights, 1e-20)
        shape_only = system.terms.shared * (np.arange(count) < count - sky_terms)
        self.starlight_terms = replace(system.terms, shared=shape_only)

    def solve(self, frames: Array, change: Array, missing: dict[int, Array]) -> tuple[Array, Array, Array]:
        """Amplitudes, residuals, and the residuals' projections on the candidates."""
        amplitudes, residual = self.system.solve(change.copy(), missing)
        on_stars = self.weighted @ residual
        pending, found = np.arange(len(frames)), self._find_hits(frames, amplitudes, residual, on_stars)
        for _ in range(ROUNDS):
            if not found:
                break
            pending = pending[list(found)]
            for index, pixels in zip(pending.tolist(), found.values(), strict=True):
                missing[index] = np.union1d(missing.get(index, pixels), pixels)
                self.hits[frames[index]] = np.union1d(self.hits.get(frames[index], pixels), pixels)
            again = {place: missing[index] for place, index in enumerate(pending.tolist())}
            fitted, left = self.system.solve(change.take(pending, axis=1), again)
            projected = self.weighted @ left
            amplitudes[:, pending], residual[:, pending], on_stars[:, pending] = fitted, left, projected
            found = self._find_hits(frames[pending], fitted, left, projected)
        self._note_flares(frames, on_stars)
        return amplitudes, residual, on_stars

    def _growth(self, frames: Array, weights: Array) -> Array:
        return (1 + self.noise.extra_variance[frames] * weights) * np.fmax(self.noise.misfit[frames], 1)

    def _find_hits(
        self, frames: Array, amplitudes: Array, residual: Array, on_stars: Array
    ) -> dict[int, Array]:
        floor = (THRESHOLD * np.sqrt(0.7 * self.variance)).astype(np.float32)
        pixel, place = np.divmod(np.flatnonzero(np.abs(residual) > floor[:, None]), len(frames))
        rows, row_of = np.unique(pixel, return_inverse=True)
        moved = self.starlight_terms.at(rows).render(amplitudes)[row_of, place]
        # What the pixel itself pulled into the fit is no excuse for it.
        kept = 1 - self.system.leverage[pixel]
        moved = kept * moved - (1 - kept) * residual[pixel, place]
        variance = self.variance[pixel] * self._growth(frames[place], self.system.weights[pixel])
        variance += np.maximum(moved, 0) * self.noise.variance_per_flux + (CHANGE_ERROR * moved) ** 2
        size = np.abs(residual[pixel, place])
        outlier = size > THRESHOLD * np.sqrt(variance)
        pixel, place = pixel[outlier], place[outlier]
        # Pixel and star are compared on one scale: that of the fit's own weights.
        scores = size[outlier] / np.sqrt(self.variance[pixel])
        found = {
            int(index): self._choose(pixel[place == index], scores[place == index], on_stars[:, index])
            for index in np.unique(place)
        }
        return {index: hits for index, hits in found.items() if len(hits)}

    def _choose(self, pixels: Array, scores: Array, on_stars: Array) -> Array:
        """Which of one frame's outlying pixels to mask next."""
        hits: list[int] = []
        strongest = 0.0
        for index in np.argsort(-scores)[: int(MOST_HITS * len(self.variance)) + 3]:
            pixel, starts = pixels[index], self.stars_at.indptr
            stars = self.stars_at.indices[starts[pixel] : starts[pixel + 1]]
            if (
                scores[index] ** 2
                < np.max((on_stars[stars] * self.star_noise[stars]) ** 2, initial=0) + FLARE_MARGIN
            ):
                continue
            # A strong hit makes echoes, near it and, through the pointing, on bright stars.
            strongest = max(strongest, scores[index])
            if scores[index] < 0.2 * strongest:
                break
            rows, columns = np.divmod(np.array(hits, int), self.width)
            if np.all(np.hypot(rows - pixel // self.width, columns - pixel % self.width) > SEPARATION):
                hits.append(pixel)
        return np.array(hits, int)

    def _note_flares(self, frames: Array, on_stars: Array) -> None:
        scores = (
            on_stars * self.star_noise[:, None] / np.sqrt(self._growth(frames, self.system.weights.max()))
        )
        for place in np.flatnonzero((scores > FLARE_THRESHOLD).any(axis=0)):
            stars = np.flatnonzero(scores[:, place] > FLARE_THRESHOLD)
            for star in strongest_locally(self.star_normal, stars, scores[stars, place]):
                self.flares.append((star, frames[place], on_stars[star, place] * self.star_noise[star] ** 2))
