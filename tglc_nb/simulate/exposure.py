"""From light to noisy pixel values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from astropy.io import fits

from .. import instrument
from ..types import Floats
from .asteroids import Asteroid
from .optics import Light, add_source
from .sky import Ghost
from .spacecraft import DARK_SKY, Frames

PIXELS_AT_ONCE = 1_000_000  # pixel values made at a time
COLUMN_NOISE, ROW_NOISE = 0.06, 0.02  # of a dark pixel's variance; real frames have 0.03-0.08 and 0-0.04


@dataclass(frozen=True)
class Scene:
    """All the light. What is not a product of fixed images is drawn frame by frame."""

    frames: Frames
    cadence: float
    products: Sequence[Light]
    stars: Sequence[tuple[float, float, Floats]]
    """Each one's x, y, and flux in every frame."""
    asteroids: Sequence[Asteroid]
    ghosts: Sequence[Ghost]

    def draw(self, images: Floats, block: slice) -> None:
        frames = self.frames[block]
        for x, y, flux in self.stars:
            add_source(images, x + frames.dx, y + frames.dy, flux[block], frames.blur)
        for asteroid in self.asteroids:
            asteroid.add_to(images, frames, self.cadence)
        for ghost in self.ghosts:
            ghost.add_to(images, frames)


def expose(table: fits.FITS_rec, scene: Scene, rng: np.random.Generator) -> None:
    """Fill FLUX and FLUX_ERR, a block of frames at a time."""
    terms = np.hstack([part[0] for part in scene.products], dtype=np.float32)
    images = np.vstack([part[1] for part in scene.products], dtype=np.float32)
    flux, error = table["FLUX"], table["FLUX_ERR"]
    step = max(1, PIXELS_AT_ONCE // images.shape[1])
    for start in range(0, len(terms), step):
        block = slice(start, start + step)
        light: np.ndarray = (terms[block] @ images).reshape(-1, *flux.shape[1:])
        scene.draw(light, block)
        noise = _noise(light, scene.cadence)
        flux[block] = light + noise * rng.standard_normal(light.shape, np.float32)
        error[block] = noise


def add_readout_noise(flux: Floats, cadence: float, rng: np.random.Generator) -> None:
    """Noise that a whole column or row of a frame shares. As in the mission's files, FLUX_ERR omits it."""
    frames, rows, columns = flux.shape
    for share, shape in ((COLUMN_NOISE, (frames, 1, columns)), (ROW_NOISE, (frames, rows, 1))):
        flux += rng.normal(0, np.sqrt(share) * _noise(np.array(DARK_SKY), cadence), shape)


def _noise(light: Floats, cadence: float) -> Floats:
    return np.sqrt((np.maximum(light, 0) + instrument.READ_VARIANCE) / (cadence * instrument.DUTY_CYCLE))
