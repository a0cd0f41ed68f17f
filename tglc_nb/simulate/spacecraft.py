"""When the simulated frames are taken, and the pointing, focus and sky in each."""

from dataclasses import dataclass

import erfa
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

SECTOR_7_START = 1491.64  # BTJD
SECTOR_LENGTH = 27.3  # d, the mean between sectors 7 and 34
GAP_SHARE = 0.05  # of the frames, lost to the downlink between a sector's two orbits
DUMP_INTERVAL = 3.1  # d between momentum dumps
DARK_SKY = 90.0  # e-/s per pixel
LIGHT_TIME = 499.004784 / 86400  # d per au
MOMENTUM_DUMP, STRAY_LIGHT = 32, 2048  # the mission's QUALITY bits


@dataclass(frozen=True, eq=False)
class Frames:
    """One value for each frame. `clock` is mid-exposure at the spacecraft, in TDB days since JD 2457000."""

    clock: Floats
    dx: Floats
    dy: Floats
    blur: Floats
    dark_sky: Floats
    scattered_light: Floats
    quality: NDArray[np.int32]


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
    # As in the mission's files, only the worst of the scattered light is flagged.
    quality = MOMENTUM_DUMP * dump + STRAY_LIGHT * (scattered_light > 130)
    return Frames(
        clock=SECTOR_7_START + SECTOR_LENGTH * (sector - 7) + elapsed,
        dx=dx,
        dy=dy,
        blur=blur,
        dark_sky=DARK_SKY * (1 + 0.04 * np.sin(2 * np.pi * elapsed / 13.7 + rng.uniform(0, 2 * np.pi))),
        scattered_light=scattered_light,
        quality=quality.astype(np.int32),
    )


def barycentric_correction(clock: Floats, ra: float, dec: float) -> Floats:
    """Days to add to the spacecraft's clock for a source at (ra, dec), with TESS placed at the Earth."""
    nodes = np.arange(clock.min(), clock.max() + 0.5, 0.25)
    earth = erfa.epv00(2457000.0, nodes)[1]["p"]
    return np.interp(clock, nodes, earth @ erfa.s2c(np.radians(ra), np.radians(dec)) * LIGHT_TIME)
