"""When the simulated frames are taken, and the pointing, focus and sky in each."""

from dataclasses import dataclass, replace

import erfa
import numpy as np
from numpy.typing import NDArray

from ..instrument import BTJD_ZERO
from ..types import Floats

SECTOR_7_START = 1491.64  # BTJD
SECTOR_LENGTH = 27.3  # d, the mean between sectors 7 and 34
GAP_SHARE = 0.05  # of the frames, lost to the downlink between a sector's two orbits
DUMP_INTERVAL = 3.1  # d between momentum dumps
DARK_SKY = 90.0  # e-/s per pixel
LIGHT_TIME = 499.004784 / 86400  # d per au
MOMENTUM_DUMP, STRAY_LIGHT = 32, 2048  # the mission's QUALITY bits
FLAGGED_LIGHT = 130.0  # e-/s per pixel. As in the mission's files, only the worst scattered light is flagged.
# As measured in real 30-minute frames of sectors 6, 7, 8 and 19; the drift and the blur are of the worst.
REAL_JITTER = 0.001  # pixels
REAL_DRIFT = 0.3  # pixels from end to end
REAL_BLUR = 0.05  # of the PSF's width, just after a downlink
DUMP_JUMP = 0.01  # pixels along each axis, from one momentum dump to the next
GLARE = (600.0, 2000.0)  # e-/s per pixel at the end of an orbit in which the Earth rises over the sunshade


@dataclass(frozen=True, eq=False)
class Frames:
    """One value for each frame. `clock` is mid-exposure at the spacecraft, in TDB days since JD 2457000."""

    clock: Floats
    dx: Floats
    dy: Floats
    blur: Floats
    dark_sky: Floats
    scattered_light: Floats
    dump: NDArray[np.bool_]
    orbit_phase: Floats
    since_downlink: Floats

    def __getitem__(self, block: slice) -> "Frames":
        return Frames(**{name: values[block] for name, values in vars(self).items()})

    @property
    def quality(self) -> NDArray[np.int32]:
        flagged = self.scattered_light > FLAGGED_LIGHT
        return (MOMENTUM_DUMP * self.dump + STRAY_LIGHT * flagged).astype(np.int32)


def observe(sector: int, frames: int, cadence: float, rng: np.random.Generator) -> Frames:
    """Two orbits with a gap, each ending in scattered light."""
    index = np.arange(frames)
    second_orbit = index >= frames // 2
    elapsed = (index + second_orbit * int(GAP_SHARE * frames)) * cadence / 86400
    orbit_phase = (index - second_orbit * (frames // 2)) / max(frames / 2, 1)
    since_downlink = elapsed - second_orbit * elapsed[frames // 2]

    dump_cycle = elapsed / DUMP_INTERVAL
    dump = np.diff(np.floor(dump_cycle), prepend=0) > 0
    jitter = rng.normal(size=(2, frames)) * np.where(dump, 0.08, 0.006)
    drift = rng.uniform(0.02, 0.04, (2, 1)) * rng.choice([-1, 1], (2, 1)) * (elapsed - elapsed.mean()) / 12
    dx, dy = jitter + drift + np.outer([0.012, -0.008], dump_cycle % 1 - 0.5)

    # The cameras cool for a day or so after each downlink.
    blur = 0.015 * np.exp(-since_downlink / 0.8) + 0.003 * np.sin(2 * np.pi * elapsed / 13.7)
    earthshine = np.where(second_orbit, 260, 170) * np.exp((orbit_phase - 1) / 0.018)
    scattered_light = earthshine * (1 + 0.15 * np.sin(2 * np.pi * elapsed))
    return Frames(
        clock=SECTOR_7_START + SECTOR_LENGTH * (sector - 7) + elapsed,
        dx=dx,
        dy=dy,
        blur=blur,
        dark_sky=DARK_SKY * (1 + 0.04 * np.sin(2 * np.pi * elapsed / 13.7 + rng.uniform(0, 2 * np.pi))),
        scattered_light=scattered_light,
        dump=dump,
        orbit_phase=orbit_phase,
        since_downlink=since_downlink,
    )


def drifting(frames: Frames, rng: np.random.Generator) -> Frames:
    """With real pointing: hardly any jitter, an arc that repeats each orbit, and a jump at each dump."""
    phase, cooling = frames.orbit_phase, np.exp(-frames.since_downlink / rng.uniform(0.5, 1.2))
    along = np.cos(np.pi * phase) + 0.4 * cooling + 0.3 * np.linspace(-1, 1, len(phase))
    arc = (
        (along + 0.5j * np.sin(np.pi * phase))
        * np.exp(2j * np.pi * rng.random())
        * REAL_DRIFT
        / np.ptp(along)
    )
    jumps = rng.normal(0, DUMP_JUMP, (2, frames.dump.sum() + 1))[:, np.cumsum(frames.dump)]
    jitter = rng.normal(size=jumps.shape) * np.where(frames.dump, 30 * REAL_JITTER, REAL_JITTER)
    path = np.array([arc.real, arc.imag]) + jumps + jitter
    dx, dy = path - path.mean(axis=1, keepdims=True)
    blur = REAL_BLUR * (cooling + 0.1 * np.sin(2 * np.pi * phase) + 0.5 * frames.dump)
    return replace(frames, dx=dx, dy=dy, blur=blur)


def in_glare(frames: Frames, rng: np.random.Generator) -> Frames:
    """With strong scattered light through the last third of each orbit, which swings as the Earth turns."""
    peak = rng.uniform(*GLARE, 2)[np.cumsum(frames.orbit_phase == 0) - 1]
    rising = np.clip(3 * frames.orbit_phase - 2, 0, None) ** 4
    glare = peak * rising * (1 + 0.25 * np.sin(2 * np.pi * (frames.clock + rng.random())))
    return replace(frames, scattered_light=frames.scattered_light + glare)


def barycentric_correction(clock: Floats, ra: float, dec: float) -> Floats:
    """Days to add to the spacecraft's clock for a source at (ra, dec), with TESS placed at the Earth."""
    nodes = np.arange(clock.min(), clock.max() + 0.5, 0.25)
    earth = erfa.epv00(BTJD_ZERO, nodes)[1]["p"]
    return np.interp(clock, nodes, earth @ erfa.s2c(np.radians(ra), np.radians(dec)) * LIGHT_TIME)
