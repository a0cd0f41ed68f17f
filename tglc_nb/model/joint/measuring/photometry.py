"""Light curves and decontaminated images from the joint fit.

flux = F + c Θ + the change that `estimator.py` measures in each frame
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....flags import TGLCFlags
from ....instrument import DUTY_CYCLE
from ....statistics import median
from ....types import Array
from ...baseline import good_frames
from ...epsf import SHAPE_TERMS
from ...field import blocks, central_pixel
from ...solution import LEAST_LIGHT, NOTABLE_LIGHT, Photometry, extra_sky_variance
from ..linear.system import System
from ..stack.bins import BIN_SECONDS, put_bins
from .estimator import Estimator, FrameMeter
from .frames import FEW_MISSING, Solved, take_missing
from .model import FrameModel
from .plain_sums import PlainSums, weigh_and_check
from .reliability import error_bars, glow_variance, leak_flags, odd_frame_variance
from .settling import Settling
from .stars import Apertures, Stars

# A point is not good if scattered light adds this many times the noise of half an hour to its error, or an
# odd frame this many times its own. The second is a rougher estimate.
MOST_GLOW, MOST_ODDNESS = 2.5, 1.5


@dataclass(frozen=True)
class Measured:
    """(2, stars, frames) arrays are for the PSF flux and the aperture."""

    fast: Array
    """(2, stars, frames): each frame's own change of PSF flux, and the aperture's excess over it."""
    variance: Array
    kept: Array
    """The share of its usual information that each point has."""
    following: Array
    """c: (stars, modes)."""
    slow_variance: Array
    """Of c."""
    dark: FrameMeter
    plain: PlainSums


@dataclass(frozen=True)
class Photometer:
    model: FrameModel
    solved: Solved

    @cached_property
    def shape(self) -> Array:
        """θ: (shape terms, frames), pointing and focus, slow and fast together."""
        slow = self.model.drift.shape @ self.model.modes()
        return slow + self.solved.amplitudes[:SHAPE_TERMS]

    def sky(self, frames: Array, pixels: Array) -> Array:
        """(pixels, frames)."""
        model = self.model
        sky = model.drift.sky[pixels] @ model.modes(frames)
        sky += model.images.scene.sky[pixels, None].astype(np.float32)
        fast = np.empty_like(sky)
        for system, places in model.by_regime(frames):
            terms = slice(model.basis.first_sky_term, system.terms.dense.shape[1])
            put_bins(
                fast,
                places,
                system.terms.dense[pixels, terms] @ self.solved.amplitudes[terms, frames[places]],
            )
        return sky + fast

    def fitted_change(self, frames: Array, pixels: Array) -> Array:
        """U u: (pixels, frames)."""
        images = np.empty((len(pixels), len(frames)), np.float32)
        for system, places in self.model.by_regime(frames):
            images[:, places] = system.terms.at(pixels).render(self._amplitudes(system, frames[places]))
        return images

    def measure(self, index: Array, custom: Array | None) -> Photometry:
        model, base, scene = self.model, self.model.baseline, self.model.images.scene
        stars, modes = Stars(model, index), model.modes()
        apertures = Apertures.of(stars, custom, np.cov(self.shape[:, base.dark], ddof=0))
        measured = self._measure(stars, apertures)
        change = measured.fast[0] + measured.following.astype(np.float32) @ modes
        psf = change + stars.flux.astype(np.float32)[:, None]
        aperture = psf + measured.fast[1] + apertures.flux_of(stars.drift(measured.following)) @ modes
        for row, (moved, series) in self._own_products(stars):
            aperture[row] += (moved @ apertures.inside[row] / apertures.share[row]) @ series
        kept = measured.kept
        lost = (stars.matrix @ base.valid < LEAST_LIGHT)[:, None] | (kept[0] < LEAST_LIGHT)
        psf[lost] = aperture[lost] = np.nan

        centres = central_pixel(model.field.shape, scene.x[index], scene.y[index])
        background = self.sky(np.arange(len(base.usable)), centres)
        extra, dark = extra_sky_variance(base, background), measured.dark.estimator
        errors = error_bars(dark, apertures, self.solved, measured.variance, change, extra)
        flags = leak_flags(dark, errors[0])
        doubt = glow_variance(dark, extra / np.float32(base.variance_per_flux))
        half_hour = np.float32(model.field.integration / (DUTY_CYCLE * BIN_SECONDS))
        poor = doubt > MOST_GLOW**2 * half_hour * errors[0] ** 2
        for odd in blocks(np.flatnonzero(base.odd), model.field.pixel_count):
            more = self._odd_variance(stars, measured, errors[0][:, odd], odd)
            poor[:, odd] |= more > (MOST_ODDNESS * errors[0][:, odd]) ** 2
            doubt[:, odd] += more
        flags |= poor * np.int32(TGLCFlags.POOR_FIT)
        errors = np.sqrt(errors**2 + doubt)
        flags |= ((kept[0] < 1 - NOTABLE_LIGHT) | (kept[1] < kept[0])) * np.int32(TGLCFlags.MASKED_PIXEL)

        leftover = base.mean - scene.sky - scene.starlight
        cards = weigh_and_check(measured.plain, psf, aperture, flags) | {
            "ERRCORR": np.nan_to_num(np.sqrt(measured.dark.variance[0] / measured.dark.variance[1]), nan=1),
            "APSHARE": np.nan_to_num(apertures.share),
            "APOFFSET": np.array([leftover[pixels].sum() for pixels in apertures.pixels]),
            "APGAIN": np.ones(len(index)),
            "SLOW_ERR": np.sqrt(measured.slow_variance.sum(axis=1)),
        }
        return Photometry(psf, errors[0], aperture, errors[1], background, flags, apertures.pixels, cards)

    def _odd_variance(self, stars: Stars, measured: Measured, errors: Array, frames: Array) -> Array:
        """(stars, frames): from the misfit at each star, and from drift beyond what the maps have seen."""
        model, pixels, modes = self.model, np.unique(stars.matrix.indices), self.model.modes()
        left = model.change(frames, pixels, model.known.at(pixels)) - self.fitted_change(frames, pixels)
        step = np.nan_to_num(measured.fast[0][:, frames]) * (stars.floating < 0)[:, None]
        seen = modes[:, good_frames(model.field, model.baseline.usable) & ~model.baseline.odd]
        beyond = modes[:, frames] - np.clip(modes[:, frames].T, seen.min(axis=1), seen.max(axis=1)).T
        misfit = odd_frame_variance(stars, np.nan_to_num(left), pixels, step, errors)
        return misfit + measured.slow_variance @ beyond**2

    def own_drift(self, index: Array, result: Photometry) -> Array:
        """(stars, frames): what each curve's own course says that it has of the modes. For cotrending."""
        noise = median(result.psf_error[:, self.model.baseline.dark]) ** 2
        _, doubt = Stars(self.model, index).follow_modes()
        leaks, _ = self._settling.leaks(result.psf, noise, doubt)
        return leaks @ self.model.modes()

    @cached_property
    def _settling(self) -> Settling:
        model, base = self.model, self.model.baseline
        good = good_frames(model.field, base.usable, stray_light_ok=True) & ~base.odd
        growth = np.maximum(base.sky_level - base.dark_sky, 0) * base.variance_per_flux
        weights = 1 / (1 + growth / np.quantile(base.variance[base.valid], 0.25))
        return Settling.of(model.field.time, np.where(good, weights, 0), model.modes())

    def decontaminate(self, index: int, pixels: Array) -> Array:
        """(frames, pixels) less the sky and the other stars, as they were in each frame."""
        model, base, scene = self.model, self.model.baseline, self.model.images.scene
        star, every = Stars(model, np.array([index])), np.arange(len(base.usable))
        measured = self._measure(star, Apertures.of(star, pixels[:0], np.zeros(0)))
        place = (pixels[:, None] == star.pixels[0]).astype(float)
        image, response = place @ star.stamps[0], place @ star.response[0].T
        images = model.change(every, pixels, model.known.at(pixels), masked=False) - self.fitted_change(
            every, pixels
        )
        images += ((base.mean - scene.sky - scene.starlight)[pixels] + image * star.flux[0])[:, None]
        images += (
            np.outer(image, measured.following[0]) + place @ star.drift(measured.following)[0].T
        ) @ model.modes()
        for _, (moved, series) in self._own_products(star):
            images += place @ moved.T @ series
        for system, frames in model.by_regime(every):
            estimator, amplitudes = Estimator(system, star), self._amplitudes(system, frames)
            (held,), (yielded,) = estimator.held(amplitudes), estimator.yielded
            # The other terms took up part of the star's signal, and give it back.
            returned = system.terms.rows(pixels) @ yielded - response @ yielded[:SHAPE_TERMS]
            images[:, frames] += np.outer(returned, np.nan_to_num(measured.fast[0, 0, frames] - held))
            images[:, frames] += np.outer(image, held) + response @ amplitudes[:SHAPE_TERMS]
        return images.T

    def _amplitudes(self, system: System, frames: Array) -> Array:
        return self.solved.amplitudes[: len(system.terms)].take(frames, axis=1)

    def _own_products(self, stars: Stars) -> Iterator[tuple[int, tuple[Array, Array]]]:
        """For each star whose change was moved with the pointing: its row, stamps and their series."""
        learnt = self.model.learnt
        for row in np.flatnonzero(np.isin(stars.index, learnt.products[0])).tolist():
            own = learnt.products[0] == stars.index[row]
            yield (
                row,
                (
                    stars.changes[row, learnt.products[1, own]],
                    learnt.product_series[own][:, learnt.bin_of_frame],
                ),
            )

    def _measure(self, stars: Stars, apertures: Apertures) -> Measured:
        model, base = self.model, self.model.baseline
        plain = PlainSums(stars)
        pixels = np.unique(np.concatenate([stars.matrix.indices, plain.boxes.indices, *apertures.pixels]))
        known, size = model.known.at(pixels), (2, len(stars.index), len(base.usable))
        fast, variance, kept = (np.full(size, value, np.float32) for value in (np.nan, np.nan, 1))
        meters = [FrameMeter(Estimator(system, stars), apertures, pixels) for system in model.systems]

        def record(meter: FrameMeter, usual: FrameMeter, frames: Array) -> None:
            change = model.change(frames, pixels, known)
            system = meter.estimator.system
            amplitudes = self._amplitudes(system, frames)
            plain.add(system, frames, change, pixels, amplitudes)
            fluxes, shares = meter.measure(
                change, take_missing(change, system.weights[pixels] > 0), amplitudes
            )
            if meter is not usual:
                shares[:, :, 0] = (
                    meter.estimator.information / usual.estimator.information,
                    (meter.share / usual.share) ** 2,
                )
            scaled = (usual.variance * model.learnt.frames_per_bin).astype(np.float32)[:, :, None]
            for whole, part in (
                (fast, fluxes),
                (kept, shares),
                (variance, scaled / np.fmin(shares, shares[0])),
            ):
                put_bins(whole.reshape(-1, size[2]), frames, part.reshape(-1, len(frames)))

        torn = self.solved.missing > FEW_MISSING
        for index, meter in enumerate(meters if len(pixels) else []):
            frames = np.flatnonzero(base.usable & (model.regime_of_frame == index))
            for part in blocks(frames[~torn[frames]], len(pixels)):
                record(meter, meter, part)
            for frame in frames[torn[frames], None]:
                lost = np.isnan(model.change(frame, None, model.known)[:, 0])
                system = meter.estimator.system.without(np.flatnonzero(lost))
                record(FrameMeter(Estimator(system, stars), apertures, pixels), meter, frame)

        plain.add_drift()
        return Measured(fast, variance, kept, *stars.follow_modes(), meters[0], plain)
