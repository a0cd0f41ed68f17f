"""Find the odd frames before anything is learnt from them.

A frame is odd if its stars are displaced or blurred far beyond the sector's usual drift, or if it holds light
that is no star's: a streak, a bright asteroid, the Moon's glare. Only the typical image and a rough PSF are
used. What a star does by itself, however strong or sudden, makes no frame odd.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..statistics import robust_sigma
from ..types import Array
from . import background
from .epsf import EPSFGrid, stamp_matrix
from .field import Field, blocks
from .masks import DARKEST_SKY
from .parallel import each

PROBES_ALONG = 50  # a larger cutout is looked at in every second or third row and column
MOST_FREE_STARS, PIXELS_PER_STAR = 60, 5  # the brightest stars may vary while a frame's pointing is measured
PROBE_ERROR = 0.03  # share of a pixel's starlight, so that all bright stars count alike
BLEND_ERROR, LONE_ERROR = 0.5, 0.05  # share of a star's change that may be misplaced in a shared or own pixel
SKY_SIZES = (100.0, 1e5)  # e-/s, of a strap and of the smooth sky
# Pixels of shift along x and y, and of blur as the coefficient of the image's curvature. The cameras settle
# by about this much after every gap.
USUAL_MOTION = np.array([0.04, 0.04, 0.015, 0.015])
LONGEST_UPSET = 0.12  # share of the frames, about three days; what lasts longer is the sector's usual state
FAR = 0.4  # share of the usual range of motion by which a frame may leave it; steady drift reaches 0.16
SUDDEN = 6.0  # sigma from the frames around
AROUND = 7  # frames
GLARE_OVER_SKY = 10.0  # times the dark sky; pixels then differ in their response to it by twice their noise
SPIKE, SPIKE_OF_STARLIGHT = 5.0, 0.01  # sigma and share by which a pixel outdoes the frames on both sides
BESIDE_A_HIT = 0.1  # share of a spike; a star's flare puts more than this into a second pixel
LEAST_STREAK = 5  # pixels
FAINTEST_INTRUDER = (
    300.0  # e-/s in its brightest pixel, magnitude 13; the fit can subtract a fainter asteroid
)
INTRUDER_PER_PIXEL = 0.3  # e-/s more for each pixel of the cutout, since a large field feels it less
MOVING_TIME, MOVED_SHARE = 1 / 16, 0.2  # in these days the slowest asteroid moves this much of its light
FADING = 1 / 3  # of an odd stretch's length, on each side: what is odd fades away, and does not end


@dataclass(frozen=True)
class TypicalImage:
    """The median of the dark frames, and what is known of it before any fit. Images are flat."""

    image: Array
    sky: Array
    valid: Array
    variance: Array
    variance_per_flux: float
    psf: Array
    """A smooth PSF, as the values of a default `EPSFGrid`."""


def find_odd_frames(field: Field, typical: TypicalImage, frames: Array, glow: Array) -> Array:
    """Which of these `frames` are odd. `glow` is each one's sky, less that of the typical image."""
    if len(frames) < 2 * AROUND:
        return np.zeros(len(frames), bool)
    probes = _Probes(field, typical, frames, glow)
    shape, doubt, spikes, intruder = map(
        np.hstack, zip(*each(probes.measure, blocks(np.arange(len(frames)), field.pixel_count)), strict=True)
    )
    low, high = np.quantile(shape, [LONGEST_UPSET, 1 - LONGEST_UPSET], axis=1, keepdims=True)
    jump = shape - ndimage.median_filter(shape, (1, AROUND), mode="mirror")
    odd = _beyond(shape - np.clip(shape, low, high), doubt, FAR * (high - low))
    odd |= _beyond(jump, doubt, SUDDEN * robust_sigma(np.diff(shape))[:, None])
    odd |= spikes >= LEAST_STREAK + SUDDEN * np.quantile(spikes, 0.9)
    odd |= glow > GLARE_OVER_SKY * max(np.median(typical.sky), DARKEST_SKY)
    bright = np.flatnonzero(intruder > max(FAINTEST_INTRUDER, INTRUDER_PER_PIXEL * field.pixel_count))
    for part in blocks(bright, field.pixel_count):
        odd[part] |= probes.moved(part) > MOVED_SHARE * intruder[part]
    return _widened(odd, field.time[frames])


def _beyond(offsets: Array, doubt: Array, allowed: Array) -> Array:
    """The frames whose (terms, frames) `offsets` exceed what is `allowed`, and the `doubt` from the stars."""
    excess = np.maximum(np.abs(offsets) - doubt, 0) / np.maximum(allowed, USUAL_MOTION[:, None])
    return np.linalg.norm(excess, axis=0) > 1


def _widened(odd: Array, time: Array) -> Array:
    widened = odd.copy()
    for (run,) in ndimage.find_objects(ndimage.label(odd)[0]):
        start, stop = time[run].min(), time[run].max()
        widened |= np.abs(time - (start + stop) / 2) <= (0.5 + FADING) * (stop - start)
    return widened


class _Probes:
    """The frames less the typical image, at a grid of pixels."""

    def __init__(self, field: Field, typical: TypicalImage, frames: Array, glow: Array) -> None:
        self.field, self.typical, self.frames, self.glow = field, typical, frames, glow.astype(np.float32)
        row, column = np.divmod(np.arange(field.pixel_count), field.shape[1])
        step = -(-max(field.shape) // PROBES_ALONG)
        clear = ~ndimage.binary_dilation(~typical.valid.reshape(field.shape)).ravel()
        clear = clear if clear.sum() >= typical.valid.sum() / 2 else typical.valid
        self.pixels = pixels = np.flatnonzero(clear & (row % step == 0) & (column % step == 0))
        self.place = np.array([column[pixels], row[pixels]], np.float32)
        light = np.maximum(np.nan_to_num(typical.image - typical.sky), 0).reshape(field.shape)
        self.near_light = ndimage.maximum_filter(light, 3).ravel()[pixels].astype(np.float32)

        slopes = [ndimage.correlate1d(light, [-0.5, 0, 0.5], axis, mode="nearest") for axis in (1, 0)]
        curves = [ndimage.correlate1d(light, [1, -2, 1], axis, mode="nearest") for axis in (1, 0)]
        motion = np.reshape(slopes + curves, (len(USUAL_MOTION), -1))[:, pixels]
        sky = background.smooth_terms(field.shape, background.sky_degree(field.shape))[:, pixels]
        stars, share = self._star_images(light.ravel())
        straps = column[pixels] == np.unique(column[pixels])[:, None]  # any column may be one
        terms = np.vstack([motion, stars, straps, sky])
        weighted = terms / (typical.variance[pixels] + (PROBE_ERROR * self.near_light) ** 2)
        # A prior of one pixel, or of a star's whole flux, only keeps the solution finite.
        prior = np.diag(
            np.r_[np.ones(len(motion) + len(stars)), np.repeat(SKY_SIZES, [len(straps), len(sky)]) ** -2]
        )
        solver = np.linalg.solve(weighted @ terms.T + prior, weighted)
        solver = np.vstack([solver[: len(motion) + len(stars)], solver[-len(sky) :]])
        self.solver, self.sky = solver.astype(np.float32), sky.astype(np.float32)
        misplaced = stars * (LONE_ERROR + BLEND_ERROR * (1 - share))
        self.pull = np.sqrt(solver[: len(motion)] ** 2 @ misplaced.T**2)
        """(motion terms, stars): how far a change by a star's whole flux may pass for motion."""

    def _star_images(self, light: Array) -> tuple[Array, Array]:
        """(stars, probes): the brightest stars' parts of the `light`, and their shares by the smooth PSF."""
        field, grid, psf = self.field, EPSFGrid(), self.typical.psf
        stars = np.argsort(-field.flux)[: 4 * MOST_FREE_STARS]
        x, y = field.x[stars], field.y[stars]
        stamps = grid.stamps(psf, x, y) * field.flux[stars, None]
        images = stamp_matrix(stamps, grid.pixels(field.shape, x, y), field.pixel_count)[:, self.pixels]
        images = images.toarray()
        images = images[
            np.argsort(-images.sum(axis=1))[: min(MOST_FREE_STARS, len(self.pixels) // PIXELS_PER_STAR)]
        ]
        every = grid.render(psf, field.shape, field.x, field.y, field.flux)[self.pixels]
        share = np.clip(images / np.maximum(every, 1e-3), 0, 1)
        return share * light[self.pixels], share

    def _change(self, places: Array) -> tuple[Array, Array]:
        """(frames, probes) without the sky, and the (terms, frames) amplitudes."""
        change = self.field.frames.read(self.frames[places], self.pixels)
        change -= self.typical.image[self.pixels]
        change = np.nan_to_num(change - self.glow[places, None], copy=False)
        amplitudes = self.solver @ change.T
        return change - amplitudes[-len(self.sky) :].T @ self.sky, amplitudes

    def measure(self, places: Array) -> tuple[Array, Array, Array, Array]:
        """For each frame: its motion, the part of that which stars may have caused, the number of pixels that
        spike, and the brightest light that lies on no star.
        """
        ends = np.abs([places[0] - 1, min(places[-1] + 1, 2 * len(self.frames) - 3 - places[-1])])
        change, amplitudes = self._change(np.r_[ends[0], places, ends[1]])
        spike = change[1:-1] - np.maximum(change[:-2], change[2:])
        glow = np.maximum(self.glow[places, None], 0) * np.float32(self.typical.variance_per_flux)
        noise = np.sqrt(self.typical.variance[self.pixels].astype(np.float32) + glow)
        # Jitter and quick variables make a pixel scatter more than its photons.
        noise = np.maximum(noise, robust_sigma(np.diff(change, axis=0), axis=0), dtype=np.float32)
        # A cosmic ray lights one pixel alone, and moves no star.
        every, hit = np.arange(len(places)), spike.argmax(axis=1)
        alone = np.count_nonzero(spike > BESIDE_A_HIT * spike[every, hit, None], axis=1) == 1
        amplitudes = amplitudes[:, 1:-1] - self.solver[:, hit] * spike[every, hit] * alone
        shape, stars = np.split(amplitudes[: -len(self.sky)], [len(USUAL_MOTION)])
        spike -= SPIKE * noise + SPIKE_OF_STARLIGHT * self.near_light
        frame, probe = np.nonzero(spike > 0)
        # A flare lights the pixels around its brightest. No star's wings are wider than this.
        brightest = spike.argmax(axis=1)[frame]
        distance = np.hypot(*(self.place[:, probe] - self.place[:, brightest]))
        beyond = spike[frame, probe] > spike[frame, brightest] / np.maximum(distance - 0.5, 1) ** 3
        spikes = np.bincount(frame[beyond], minlength=len(places))
        return shape, self.pull @ np.abs(stars), spikes, (change[1:-1] - self.near_light).max(axis=1)

    def moved(self, places: Array) -> Array:
        """The most light that a pixel soon gains while another loses it. A star's outburst does only one."""
        time = self.field.time[self.frames]
        lag = max(round(MOVING_TIME / np.median(np.abs(np.diff(time)))), 1)
        step = self._change(places)[0] - self._change(np.minimum(places + lag, len(time) - 1))[0]
        return np.minimum((step - self.near_light).max(axis=1), (-step - self.near_light).max(axis=1))
