"""Putting stars, sky and noise together into a cutout."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from astropy.io import fits
from astropy.table import Table
from numpy.typing import NDArray

from .. import instrument
from ..errors import InputError
from .optics import motion_terms, response_images
from .signals import Planet
from .spacecraft import Frames, observe
from .stars import SimulatedStar, gaia_catalog, move_to_epoch, populate, showcase, sky_projection
from .tesscut_layout import empty_cutout
from .truth import Truth

TARGET_PIXEL = (627, 640)  # 1-based FFI column and row: six columns short of a run of straps
STRAP_STRENGTH = 0.02  # of the sky
SMALLEST, LARGEST = 5, 1000  # pixels along a side; any more would leave the CCD
BLOCK_VALUES = 1_000_000  # pixel values made at a time
TOI_519_B = Planet()


@dataclass(frozen=True, eq=False)
class SimulatedField:
    """Pixels in TESScut's layout, a catalogue with the Gaia archive's column names, and their truth."""

    hdus: fits.HDUList
    catalog: Table
    truth: Truth


def simulate_field(
    *,
    size: int | tuple[int, int] = 50,
    frames: int = 1100,
    cadence: float | None = None,
    sector: int = 7,
    seed: int = 0,
    density: float = 0.5,
    target_mag: float = 14.43,
    planet: Planet | None = TOI_519_B,
    extra_stars: Sequence[SimulatedStar] = (),
) -> SimulatedField:
    """Simulate a TESS cutout at TOI-519's position.

    It has a lopsided PSF, jitter, drift, focus changes, scattered light, straps, a gap, flagged frames,
    and photon and read noise. Nothing saturates. The catalogue mispredicts each field star's flux by
    about 2%; it is exact for the four stars that `Truth` names and for `extra_stars`.

    Parameters
    ----------
    size
        Pixels along a side, or (rows, columns).
    frames, cadence
        The number of frames, and the seconds between them (default: the sector's).
    sector
        Sets the dates, the pointing and the noise, but not the stars.
    seed
        With `size` and `density`, sets the stars.
    density
        Field stars in a pixel, down to TESS magnitude 20. The paper's fields have 0.2 and 1.2.
    target_mag, planet
        The TESS magnitude of the star in the middle, and its planet (None for a constant star).
    extra_stars
        Further stars, with any signal.
    """
    shape = _checked_shape(size)
    _require("frames", frames, Integral, 2)
    _require("sector", sector, Integral, 1)
    _require("seed", seed, Integral, 0)
    _require("density", density, Real, 0)
    cadence = instrument.cadence_of_sector(sector) if cadence is None else cadence
    _require("cadence (in seconds)", cadence, Real, 2)
    if not isinstance(planet, Planet | None) or not all(isinstance(s, SimulatedStar) for s in extra_stars):
        raise InputError("planet takes a Planet, and extra_stars a list of SimulatedStar (tglc_nb.simulate).")

    placed = showcase(shape, target_mag, planet)
    stars = populate(shape, density, placed, extra_stars, np.random.default_rng([seed, 0]))
    rng = np.random.default_rng([seed, sector])
    observed = observe(sector, frames, cadence, rng)
    middle = np.array(shape[::-1]) // 2
    wcs = sky_projection(*(middle + rng.uniform(-0.4, 0.4, 2)))
    corner = (TARGET_PIXEL[0] - int(middle[0]), TARGET_PIXEL[1] - int(middle[1]))

    ids = stars["source_id"].tolist()
    named, extra = ids[: len(placed)], ids[len(ids) - len(extra_stars) :]
    chosen = zip(named + extra, [*placed, *extra_stars], strict=True)
    julian_year = 2000 + (observed.clock.mean() + 2457000 - 2451545) / 365.25
    truth = Truth(
        target=named[0],
        binary=named[1],
        neighbour=named[2],
        pulsator=named[3],
        extra=tuple(extra),
        planet=planet,
        cadence=float(cadence),
        stars=move_to_epoch(stars, julian_year, wcs),
        _signals={source_id: star.signal for source_id, star in chosen if star.signal is not None},
        _clock=observed.clock,
    )
    hdus = empty_cutout(shape, corner, wcs, observed, int(sector), float(cadence))
    parts = [*_starlight(truth, observed, shape), _sky(observed, shape, corner[0])]
    _expose(hdus[1].data, parts, cadence, rng)
    return SimulatedField(hdus, gaia_catalog(stars), truth)


def _require(name: str, value: float, kind: type, lowest: float) -> None:
    if not isinstance(value, kind) or not lowest <= value < np.inf:
        number = "a whole number" if kind is Integral else "a number"
        raise InputError(f"{name} must be {number} of at least {lowest}, not {value!r}.")


def _checked_shape(size: int | tuple[int, int]) -> tuple[int, int]:
    sides = np.atleast_1d(size)
    if sides.shape not in ((1,), (2,)) or sides.dtype.kind not in "iu":
        raise InputError(f"size must be a whole number of pixels, or (rows, columns), not {size!r}.")
    if sides.min() < SMALLEST or sides.max() > LARGEST:
        raise InputError(f"size must be between {SMALLEST} and {LARGEST} pixels a side, not {size!r}.")
    return int(sides[0]), int(sides[-1])


# Light as a matrix product: (frames, terms) times (terms, pixels).
_Light = tuple[NDArray[np.float64], NDArray[np.float64]]


def _starlight(truth: Truth, frames: Frames, shape: tuple[int, int]) -> list[_Light]:
    ids, x, y, flux = (np.asarray(truth.stars[name]) for name in ("source_id", "x", "y", "flux"))
    motion = motion_terms(frames.dx, frames.dy, frames.blur)
    constant = ~np.isin(ids, list(truth._signals))
    parts = [(motion, response_images(x[constant], y[constant], flux[constant], shape))]
    for row in np.flatnonzero(~constant):
        images = response_images(x[[row]], y[[row]], np.ones(1), shape)
        parts.append((motion * truth.flux(ids[row])[:, None], images))
    return parts


def _sky(frames: Frames, shape: tuple[int, int], first_column: int) -> _Light:
    row, column = np.indices(shape)
    x, y = (column - shape[1] / 2) / 100, (row - shape[0] / 2) / 100
    on_strap = np.isin(column + first_column - instrument.LEADING_COLUMNS, instrument.STRAP_COLUMNS)
    gain = 1 + STRAP_STRENGTH * on_strap
    patterns = np.array([1 + 0.02 * x - 0.01 * y, np.exp(0.12 * x + 0.2 * y)]) * gain
    return np.column_stack([frames.dark_sky, frames.scattered_light]), patterns.reshape(2, -1)


def _expose(table: fits.FITS_rec, parts: list[_Light], cadence: float, rng: np.random.Generator) -> None:
    """Fill FLUX and FLUX_ERR, a block of frames at a time."""
    terms = np.hstack([part[0] for part in parts], dtype=np.float32)
    images = np.vstack([part[1] for part in parts], dtype=np.float32)
    flux, error = table["FLUX"], table["FLUX_ERR"]
    step = max(1, BLOCK_VALUES // images.shape[1])
    for start in range(0, len(terms), step):
        block = slice(start, start + step)
        light = (terms[block] @ images).reshape(-1, *flux.shape[1:])
        noise = np.sqrt((np.maximum(light, 0) + instrument.READ_VARIANCE) / (cadence * instrument.DUTY_CYCLE))
        flux[block] = light + noise * rng.standard_normal(light.shape, np.float32)
        error[block] = noise
