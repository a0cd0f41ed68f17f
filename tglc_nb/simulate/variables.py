"""Field stars that vary: spotted ones, some of which flare, and dwarf novae."""

from dataclasses import dataclass

import numpy as np
from astropy.table import Table
from numpy.typing import NDArray

from ..types import Floats
from .signals import Signal

SPOTTED_SHARE, SPOTTED_MAG = 0.12, 16.0  # of the stars brighter than this
ROTATION_PERIODS = (0.4, 10.0)  # d
SPOT_AMPLITUDES = (0.003, 0.05)
SPOT_LIFE = 8.0  # rotations in which the spots wax and wane
FLARING_SHARE = 1 / 3  # of the spotted stars
FLARES, FLARE_CYCLE = 20, 100.0  # so many, in a pattern that repeats after so many days
FLARE_HEIGHTS = (0.03, 1.0)  # of the star's flux
FLARE_DECAYS = (0.01, 0.05)  # d
NOVA_MAG, HOST_MAG = (
    17.5,
    16.0,
)  # a dwarf nova is fainter than the first, beside a star brighter than the second
NOVA_SEPARATION = 0.8  # pixels, at the least
NOVA_GAIN = 40.0  # four magnitudes
NOVA_RISE, NOVA_DECAY = 0.01, 0.08  # of the time observed: 6 hours and 2 days of a whole sector
PIXELS_FOR_A_NOVA = 5000


@dataclass(frozen=True)
class Variable:
    row: int
    kind: str
    period: float
    signal: Signal


def _log_uniform(rng: np.random.Generator, limits: tuple[float, float], size: int = 1) -> Floats:
    return np.exp(rng.uniform(np.log(limits[0]), np.log(limits[1]), size))


def _burst(age: Floats, rise: float, decay: float) -> Floats:
    """One at its peak, where `age` is zero."""
    return np.exp(np.where(age < 0, -0.5 * (age / rise) ** 2, -np.abs(age) / decay))


def _spotted(row: int, rng: np.random.Generator) -> Variable:
    (period,), (amplitude,) = _log_uniform(rng, ROTATION_PERIODS), _log_uniform(rng, SPOT_AMPLITUDES)
    phases = rng.uniform(0, 2 * np.pi, 3)
    count = FLARES if rng.random() < FLARING_SHARE else 0
    peaks, heights = rng.uniform(0, FLARE_CYCLE, count), _log_uniform(rng, FLARE_HEIGHTS, count)
    decays = _log_uniform(rng, FLARE_DECAYS, count)

    def signal(time: Floats) -> Floats:
        angle = 2 * np.pi * time / period
        spots = np.sin(angle + phases[0]) + 0.3 * np.sin(2 * angle + phases[1])
        flux = 1 + amplitude * spots * (1 + 0.3 * np.sin(angle / SPOT_LIFE + phases[2]))
        for peak, height, decay in zip(peaks, heights, decays, strict=True):
            age = (time - peak + FLARE_CYCLE / 2) % FLARE_CYCLE - FLARE_CYCLE / 2
            near = np.abs(age) < 20 * decay
            flux[near] += height * _burst(age[near], decay / 5, decay)
        return flux

    return Variable(row, "flares" if count else "spots", period, signal)


def draw_spotted(stars: Table, field: NDArray[np.intp], rng: np.random.Generator) -> list[Variable]:
    """Some of the rows `field` of `stars`."""
    bright = field[stars["tess_mag"][field] < SPOTTED_MAG]
    return [
        _spotted(row, rng) for row in rng.permutation(bright)[: int(np.ceil(SPOTTED_SHARE * len(bright)))]
    ]


def _nova(row: int, clock: Floats, rng: np.random.Generator) -> Variable:
    span = np.ptp(clock)
    peak = clock[0] + span * (rng.uniform(0.1, 0.25) + 0.5 * rng.integers(2))  # early in an orbit

    def signal(time: Floats) -> Floats:
        return 1 + (NOVA_GAIN - 1) * _burst(time - peak, NOVA_RISE * span, NOVA_DECAY * span)

    return Variable(row, "outburst", np.nan, signal)


def draw_novae(
    stars: Table, field: NDArray[np.intp], shape: tuple[int, int], clock: Floats, rng: np.random.Generator
) -> list[Variable]:
    """The faint stars that lie closest to a bright one, where an outburst is most easily mistaken.

    `stars` has each one's ``offset`` from the middle of the cutout.
    """
    offset, magnitude = np.asarray(stars["offset"]), np.asarray(stars["tess_mag"])
    inner = field[(np.abs(offset[field]) < np.array(shape[::-1]) / 2 - 2).all(axis=1)]
    faint, hosts = inner[magnitude[inner] > NOVA_MAG], inner[magnitude[inner] < HOST_MAG]
    separation = np.full(len(faint), np.inf)
    for host in hosts:
        separation = np.minimum(separation, np.hypot(*(offset[faint] - offset[host]).T))
    order = np.argsort(np.where(separation < NOVA_SEPARATION, np.inf, separation), kind="stable")
    return [_nova(row, clock, rng) for row in faint[order[: 1 + shape[0] * shape[1] // PIXELS_FOR_A_NOVA]]]
