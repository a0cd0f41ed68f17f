"""The sky behind the stars: zodiacal light, scattered light with its ghosts, and the straps."""

from dataclasses import dataclass

import numpy as np

from .. import instrument
from ..types import Floats
from .optics import Light
from .spacecraft import Frames

STRAP_STRENGTH = 0.02  # of the sky
# Straps reflect red light best, so their strength follows the colour of the scattered light.
STRAP_CHANGE = 0.6  # the most by which it differs, as a share of STRAP_STRENGTH
FLAT_FIELD_ERROR = 0.002  # between pixels in scattered light; real frames have 0.0008 to 0.0023
GHOST_SHARES = (0.01, 0.04)  # of the scattered light; plausible, not measured
GHOST_RADII = (4.0, 14.0)  # pixels
GHOST_EDGE = 1.5  # pixels over which a disc's rim fades
GHOST_SPEED = 5.0  # pixels a day, along each axis
PIXELS_FOR_A_GHOST = 1500


def _on_straps(shape: tuple[int, int], first_column: int) -> Floats:
    columns = np.indices(shape)[1] + first_column - instrument.LEADING_COLUMNS
    return np.isin(columns, instrument.STRAP_COLUMNS).astype(float)


def smooth_sky(frames: Frames, shape: tuple[int, int], first_column: int) -> Light:
    row, column = np.indices(shape)
    x, y = (column - shape[1] / 2) / 100, (row - shape[0] / 2) / 100
    gain = 1 + STRAP_STRENGTH * _on_straps(shape, first_column)
    patterns = np.array([1 + 0.02 * x - 0.01 * y, np.exp(0.12 * x + 0.2 * y)]) * gain
    return np.column_stack([frames.dark_sky, frames.scattered_light]), patterns.reshape(2, -1)


def uneven_response(
    frames: Frames, shape: tuple[int, int], first_column: int, rng: np.random.Generator
) -> Light:
    """What scattered light adds through an imperfect flat field, and through straps that change."""
    colour = np.sin(2 * np.pi * frames.clock / rng.uniform(1.5, 3) + rng.uniform(0, 2 * np.pi))
    straps = STRAP_CHANGE * STRAP_STRENGTH * _on_straps(shape, first_column) * rng.uniform(0.7, 1, shape[1])
    patterns = np.array([rng.normal(0, FLAT_FIELD_ERROR, shape), straps])
    return np.column_stack([frames.scattered_light, frames.scattered_light * colour]), patterns.reshape(2, -1)


@dataclass(frozen=True)
class Ghost:
    """A reflection that drifts through `place` (x, y) around `epoch`: a disc with a rim, or a soft patch."""

    epoch: float
    lifetime: float
    place: Floats
    velocity: Floats
    radius: float
    share: float
    has_rim: bool

    def add_to(self, images: Floats, frames: Frames) -> None:
        age = frames.clock - self.epoch
        seen = np.flatnonzero(np.abs(age) < self.lifetime)
        flux = self.share * frames.scattered_light[seen] * np.cos(np.pi / 2 * age[seen] / self.lifetime) ** 2
        x, y = (self.place[:, None] + np.outer(self.velocity, age[seen]))[..., None, None]
        distance = np.hypot(np.arange(images.shape[2]) - x, np.arange(images.shape[1])[:, None] - y)
        if self.has_rim:
            profile = 0.5 - 0.5 * np.tanh((distance - self.radius) / GHOST_EDGE)
        else:
            profile = np.exp(-0.5 * (distance / self.radius) ** 2)
        images[seen] += flux[:, None, None] * profile


def draw_ghosts(frames: Frames, shape: tuple[int, int], rng: np.random.Generator) -> list[Ghost]:
    """Most come where the scattered light is strong."""
    chance = np.sqrt(frames.scattered_light)
    return [
        Ghost(
            epoch=rng.choice(frames.clock, p=chance / chance.sum()),
            lifetime=rng.uniform(0.03, 0.08) * np.ptp(frames.clock),
            place=rng.uniform(0, shape[::-1]),
            velocity=rng.normal(0, GHOST_SPEED, 2),
            radius=rng.uniform(*GHOST_RADII),
            share=rng.uniform(*GHOST_SHARES),
            has_rim=number % 2 == 0,
        )
        for number in range(4 + shape[0] * shape[1] // PIXELS_FOR_A_GHOST)
    ]
