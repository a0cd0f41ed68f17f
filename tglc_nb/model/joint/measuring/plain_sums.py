"""Check each light curve against a plain sum of the star's pixels, at every period.

Drift and jitter move light between pixels and hardly change its sum. So a wide box, less the sky and the
neighbours, holds the star's whole signal whatever the fit has made of it. A light curve fails in a band of
periods where it differs from that sum by more than the sum's own errors allow.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ....statistics import median
from ....types import Array
from ...epsf import SHAPE_TERMS, stamp_matrix
from ...field import box_pixels
from ..linear.system import System, scale_pixels
from .psf_weight import best_psf_weights
from .stars import Stars

BOX = (5, 5)
LEAST_IN_BOX = 0.5  # of a star's light, which its box must hold
PERIOD_RATIO = 4  # of the longest to the shortest period in a band
LEADING = 0.7  # share of the starlight in its box
SLOW_PERIOD = 0.5  # days
# What a sum may be off by. Each is a share: of the star's own signal; of the light that the model took off
# the sum; and of all starlight in the box, as slowly as the drift changes.
GAIN_ERROR, MODEL_ERROR, SUM_ERROR = 0.15, 0.3, 0.006
NOISE_MARGIN, CHANCE_SIGMA = (
    2.0,
    6.0,
)  # the noise's variance may be this many times the photons', give or take sigma


class PlainSums:
    """Each star's change of flux as its box shows it. `add` fills in the frames, and `add_drift` ends."""

    def __init__(self, stars: Stars) -> None:
        model, scene = stars.model, stars.model.images.scene
        pixels = box_pixels(model.field.shape, scene.x[stars.index], scene.y[stars.index], BOX)
        boxes = stamp_matrix(np.ones(pixels.shape, np.float32), pixels, model.field.pixel_count)
        boxes = scale_pixels(boxes, model.baseline.valid)
        boxes.eliminate_zeros()
        share = boxes.multiply(stars.matrix).sum(axis=1)
        self.stars, self.checked = stars, share > LEAST_IN_BOX
        self.boxes = sparse.csr_array(
            boxes.multiply(1 / np.maximum(share, LEAST_IN_BOX)[:, None]), dtype=np.float32
        )
        size = len(share), len(model.baseline.usable)
        self.flux = np.full(size, np.nan, np.float32)
        self.modelled = np.zeros(size, np.float32)
        """What was taken off: the neighbours' changes, and the light that moves across the box's edge."""

    def add(self, system: System, frames: Array, change: Array, pixels: Array, amplitudes: Array) -> None:
        """From the (pixels, frames) `change` and the (terms, frames) `amplitudes` that were fitted to it."""
        model, dense = self.stars.model, system.terms.dense.shape[1]
        sky, first = slice(model.basis.first_sky_term, dense), model.basis.first_sky_term
        smooth = (self.boxes @ system.terms.dense).astype(float)
        # What jitter taught of the pixels' response is part of what is being checked.
        smooth[:, :SHAPE_TERMS] -= self.boxes @ model.learnt.response_correction
        others = sparse.coo_array(self.boxes @ system.terms.sparse.T)
        others.data *= others.col != self.stars.floating[others.row]
        modelled = smooth[:, :first] @ amplitudes[:first] + others.tocsr() @ amplitudes[dense:]
        self.modelled[:, frames] = modelled
        self.flux[:, frames] = self.boxes[:, pixels] @ change - smooth[:, sky] @ amplitudes[sky] - modelled

    def add_drift(self) -> None:
        model = self.stars.model
        own = self.boxes @ model.unexplained_drift + self.stars.assumed_following
        self.flux += own.astype(np.float32) @ model.modes()
        self.modelled += (self.boxes @ (model.drift.maps - model.drift.sky) - own).astype(
            np.float32
        ) @ model.modes()
        self.flux[~self.checked] = np.nan

    @property
    def variance(self) -> Array:
        """Of a dark frame."""
        return self.boxes.power(2) @ self.stars.model.baseline.variance

    @property
    def starlight(self) -> Array:
        return self.boxes @ self.stars.model.images.scene.starlight


@dataclass(frozen=True)
class Bands:
    """Curves' variance by period: what means over 1, 4, 16, ... frames lose from each length to the next."""

    time: Array
    seen: Array
    """(curves, frames): the points that count."""

    @cached_property
    def _levels(self) -> list[tuple[Array, Array]]:
        """For each length of bin: where each bin starts among the next shorter, and its number of points."""
        slots = np.rint((self.time - self.time.min()) / self._cadence).astype(int)
        levels: list[tuple[Array, Array]] = []
        counts = self.seen
        while len(slots) > 1 or not levels:
            starts = np.flatnonzero(np.diff(slots // PERIOD_RATIO, prepend=-1))
            slots, counts = (
                slots[starts] // PERIOD_RATIO,
                np.add.reduceat(counts, starts, axis=1, dtype=np.int32),
            )
            levels.append((starts, counts))
        return levels

    @cached_property
    def _cadence(self) -> float:
        steps = np.abs(np.diff(self.time))
        return float(median(steps[steps > 0])) if steps.any() else 1.0

    @property
    def periods(self) -> Array:
        """The bands' edges, in days."""
        return 2 * self._cadence * float(PERIOD_RATIO) ** np.arange(len(self._levels) + 1)

    @cached_property
    def degrees(self) -> Array:
        """(bands, curves): of freedom."""
        filled = [np.count_nonzero(counts, axis=1) for counts in (self.seen, *(n for _, n in self._levels))]
        return -np.diff(filled, axis=0)

    def squares(self, curves: Array) -> Array:
        """(bands, curves): sums of squares, to which white noise adds its variance for each of `degrees`."""
        sums = np.where(self.seen, curves, 0)
        totals = [np.einsum("ij,ij->i", sums, sums, dtype=float)]
        for starts, counts in self._levels:
            sums = np.add.reduceat(sums, starts, axis=1, dtype=float)
            totals.append((sums**2 / np.maximum(counts, 1)).sum(axis=1))
        return np.maximum(-np.diff(totals, axis=0), 0)


class Check:
    """Of (stars, `frames`) changes of flux, at the points that are `seen`."""

    def __init__(self, plain: PlainSums, frames: Array, seen: Array) -> None:
        model = plain.stars.model
        self.sums, time, modes = plain.flux[:, frames], model.field.time[frames], model.modes(frames)
        self.bands = bands = Bands(time, seen & np.isfinite(self.sums))
        self.points = np.maximum(bands.seen.sum(axis=1), 1)
        self.noise = plain.variance * bands.degrees
        drift = Bands(time, np.ones(modes.shape, bool)).squares(modes).sum(axis=1)
        self.allowed = (
            NOISE_MARGIN * plain.variance * (bands.degrees + CHANCE_SIGMA * np.sqrt(2 * bands.degrees))
            + GAIN_ERROR**2 * bands.squares(self.sums)
            + MODEL_ERROR**2 * bands.squares(plain.modelled[:, frames])
            + np.outer(drift / (drift.sum() or 1), self.points * (SUM_ERROR * plain.starlight) ** 2)
        )

    def excess(self, change: Array) -> Array:
        """(bands, stars): the squared difference from the sums over what is allowed. Above 1 it fails."""
        squares = self.bands.squares(change - self.sums)
        return np.where(self.bands.degrees > 0, squares / np.maximum(self.allowed, 1e-30), 0)

    def cards(self, excess: Array) -> dict[str, Array]:
        """For the header: whether a curve with this `excess` fails, and between which periods."""
        fails, periods, slow = excess > 1, self.bands.periods, self.bands.periods[1:] > SLOW_PERIOD
        failed = excess.max(axis=0) > 1
        shortest, longest = periods[fails.argmax(axis=0)], periods[len(fails) - fails[::-1].argmax(axis=0)]
        beyond_noise = np.maximum((excess * self.allowed - self.noise)[slow].sum(axis=0), 0)
        return {
            "DISAGREE": failed,
            "DISPMIN": np.where(failed, shortest, np.nan),
            "DISPMAX": np.where(
                failed, np.minimum(longest, 2 * np.ptp(self.bands.time) + periods[0]), np.nan
            ),
            "SLOW_DIF": np.where(self.bands.seen.any(axis=1), np.sqrt(beyond_noise / self.points), np.nan),
        }


def weigh_and_check(plain: PlainSums, psf: Array, aperture: Array, flags: Array) -> dict[str, Array]:
    """For the header: the weight of the PSF flux, and how that flux compares with the sums in dark frames."""
    frames = np.flatnonzero(plain.stars.model.baseline.dark)
    level = plain.stars.flux.astype(np.float32)[:, None]
    psf, aperture = np.where(flags[:, frames], np.nan, psf[:, frames] - level), aperture[:, frames] - level
    check = Check(plain, frames, np.isfinite(psf))
    excess = check.excess(psf)
    # The sum is the truth for a star that leads its box, whose PSF flux then gives way to the aperture if it
    # fails. Any mean that fails gives way to the PSF flux.
    refuted = (excess.max(axis=0) > 1) & (plain.stars.flux > LEADING * plain.starlight)
    weight = best_psf_weights(psf, aperture, check.sums, plain.variance) * ~refuted
    mean = psf + (1 - weight).astype(np.float32)[:, None] * np.nan_to_num(aperture - psf)
    weight[check.excess(mean).max(axis=0) > 1] = 1
    return {"PSFWT": weight} | check.cards(excess)
