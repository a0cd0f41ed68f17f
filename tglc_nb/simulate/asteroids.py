"""Asteroids: point sources that cross the field in a straight line, at a steady rate."""

from dataclasses import dataclass

import numpy as np
from astropy.table import Table

from ..instrument import flux_from_magnitude
from ..types import Floats
from .optics import add_source
from .spacecraft import Frames

SPEEDS = (12.0, 45.0)  # pixels a day; the main belt moves about 35 at opposition
ASTEROID_MAGNITUDES = (15.5, 18.0)  # the faintest is about 8 sigma in a 30-minute frame
SIDE_FOR_ONE = 12  # pixels of the field's side for each asteroid, as near the ecliptic
SPIN_PERIODS = (0.15, 0.5)  # d
SPIN_AMPLITUDE = 0.1  # of the flux, twice in each turn
TRAIL_STEP = 0.25  # pixels between the points that make up one exposure's trail
TRACK_COLUMNS = ("start", "stop", "x_start", "y_start", "x_stop", "y_stop", "tess_mag")


@dataclass(frozen=True)
class Asteroid:
    """It is at `place` (x, y) when the spacecraft's clock reads `epoch`; `velocity` is in pixels a day."""

    epoch: float
    place: Floats
    velocity: Floats
    tess_mag: float
    spin_period: float

    def position(self, clock: Floats) -> Floats:
        return self.place[:, None] + np.outer(self.velocity, clock - self.epoch)

    def add_to(self, images: Floats, frames: Frames, cadence: float) -> None:
        turns = (frames.clock - self.epoch) / self.spin_period
        flux = flux_from_magnitude(self.tess_mag) * (1 + SPIN_AMPLITUDE * np.sin(4 * np.pi * turns))
        exposure = cadence / 86400
        points = int(np.hypot(*self.velocity) * exposure / TRAIL_STEP) + 1
        for share in (np.arange(points) + 0.5) / points - 0.5:
            x, y = self.position(frames.clock + share * exposure)
            add_source(images, x + frames.dx, y + frames.dy, flux / points, frames.blur)


def draw_asteroids(
    frames: Frames, shape: tuple[int, int], target: tuple[float, float], rng: np.random.Generator
) -> list[Asteroid]:
    """They follow the ecliptic to within some 20 degrees. The first passes over the target."""
    count = max(2, round(np.sqrt(np.prod(shape)) / SIDE_FOR_ONE))
    places = np.vstack([target, rng.uniform(0, np.subtract(shape[::-1], 1), (count - 1, 2))])
    headings = rng.uniform(0, 2 * np.pi) + rng.normal(0, np.radians(20), count)
    return [
        Asteroid(
            epoch=rng.choice(frames.clock),
            place=place,
            velocity=rng.uniform(*SPEEDS) * np.array([np.cos(heading), np.sin(heading)]),
            tess_mag=rng.uniform(*ASTEROID_MAGNITUDES),
            spin_period=rng.uniform(*SPIN_PERIODS),
        )
        for place, heading in zip(places, headings, strict=True)
    ]


def tracks(asteroids: list[Asteroid], clock: Floats, time: Floats, shape: tuple[int, int]) -> Table:
    """Each one's first and last frame on the cutout. `time` is the BTJD of each reading of `clock`."""
    rows = []
    for asteroid in asteroids:
        x, y = asteroid.position(clock)
        on_cutout = (x >= -0.5) & (x <= shape[1] - 0.5) & (y >= -0.5) & (y <= shape[0] - 0.5)
        first, last = np.flatnonzero(on_cutout)[[0, -1]]
        rows.append((time[first], time[last], x[first], y[first], x[last], y[last], asteroid.tess_mag))
    return Table(np.reshape(rows, (-1, len(TRACK_COLUMNS))), names=TRACK_COLUMNS)
