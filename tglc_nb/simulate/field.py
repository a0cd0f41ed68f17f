"""Putting stars, sky and noise together into a cutout."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import cast

import numpy as np
from astropy.io import fits
from astropy.table import Table

from .. import instrument
from ..errors import InputError
from ..types import Floats
from .asteroids import draw_asteroids, tracks
from .catalog_errors import draw_galaxies, mislisted
from .effects import checked_effects, stream
from .exposure import Scene, add_readout_noise, expose
from .optics import Light, interpolated_stars, motion_terms, response_images
from .signals import Planet
from .sky import draw_ghosts, smooth_sky, uneven_response
from .spacecraft import Frames, drifting, in_glare, observe
from .stars import SimulatedStar, gaia_catalog, move_to_epoch, populate, showcase, sky_projection
from .tesscut_layout import empty_cutout
from .truth import Truth
from .variables import Variable, draw_novae, draw_spotted

TARGET_PIXEL = (627, 640)  # 1-based FFI column and row: six columns short of a run of straps
SMALLEST, LARGEST = 5, 1000  # pixels along a side; any more would leave the CCD
J2000_DATE = 2_451_545.0  # Julian date
TOI_519_B = Planet()


@dataclass(frozen=True, eq=False)
class SimulatedField:
    """Pixels in TESScut's layout, a catalogue with the Gaia archive's column names, and their truth.

    Attributes
    ----------
    hdus : astropy.io.fits.HDUList
    catalog : astropy.table.Table
    truth : Truth
    """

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
    effects: str | Iterable[str] = (),
) -> SimulatedField:
    """Simulate a TESS cutout at TOI-519's position.

    It has a lopsided PSF, jitter, drift, focus changes, scattered light, straps, a gap, flagged frames,
    and photon and read noise. Nothing saturates. The catalogue mispredicts each field star's flux by
    about 2%; it is exact for the four stars that `Truth` names and for `extra_stars`.

    Parameters
    ----------
    size : int or (int, int)
        Pixels along a side, or (rows, columns).
    frames : int
        The number of frames.
    cadence : float, optional
        Seconds between frames; by default the sector's.
    sector : int
        Sets the dates, the pointing and the noise, but not the stars: each sector shows the same ones.
    seed : int
        With `size` and `density`, sets the stars.
    density : float
        Field stars in a pixel, down to TESS magnitude 20. The paper's fields have 0.2 and 1.2.
    target_mag : float
        The TESS magnitude of the star in the middle.
    planet : Planet or None
        That star's planet; None leaves it constant.
    extra_stars : list of SimulatedStar
        Further stars, with any signal.
    effects : str or list of str
        What real frames add: "all", or any of these. None of them changes another, or the noise.

        - "drift": 0.3 pixels of it, repeating each orbit, with only 0.001 pixels of jitter, a jump at each
          momentum dump, and a PSF 5% wider after each gap.
        - "ghosts": scattered light of 600 to 2,000 e-/s, with moving discs and patches in it, an imperfect
          flat field, and straps whose strength changes.
        - "asteroids": of magnitude 15.5 to 18, listed in ``truth.movers``. The first passes over the target.
        - "readout": noise that whole columns and rows share.
        - "spots": one in eight field stars to magnitude 16 rotates, and some flare; see ``truth.variables``.
        - "outbursts": a faint star beside a bright one rises by four magnitudes; see ``truth.variables``.
        - "catalog_errors": unlisted galaxies, and field stars that are missing, misplaced or 30% off in flux.

    Returns
    -------
    SimulatedField

    Examples
    --------
    >>> from tglc_nb.simulate import simulate_field
    >>> field = simulate_field(size=20, frames=100, effects=["drift", "asteroids"])
    >>> field.hdus[1].data["FLUX"].shape, len(field.truth.movers)
    ((100, 20, 20), 2)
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

    effects = checked_effects(effects)

    rng = np.random.default_rng([seed, sector])
    observed = observe(sector, frames, cadence, rng)
    if "drift" in effects:
        observed = drifting(observed, stream("drift", seed, sector))
    middle = np.array(shape[::-1]) // 2
    centre = middle + rng.uniform(-0.4, 0.4, 2)
    wcs, corner = (
        sky_projection(*centre),
        (TARGET_PIXEL[0] - int(middle[0]), TARGET_PIXEL[1] - int(middle[1])),
    )

    ghosts, uneven = [], []
    if "ghosts" in effects:
        own = stream("ghosts", seed, sector)
        observed = in_glare(observed, own)
        ghosts, uneven = draw_ghosts(observed, shape, own), [uneven_response(observed, shape, corner[0], own)]
    hdus = empty_cutout(shape, corner, wcs, observed, int(sector), float(cadence))

    placed = showcase(shape, target_mag, planet)
    stars = listed = populate(shape, density, placed, extra_stars, np.random.default_rng([seed, 0]))
    field = np.arange(len(placed), len(stars) - len(extra_stars))
    variables, galaxies, asteroids = [], np.zeros((3, 0)), []
    if "catalog_errors" in effects:
        own = stream("catalog_errors", seed)
        (stars, listed), galaxies = mislisted(stars, field, own), draw_galaxies(shape, own)
        galaxies[:2] += centre[:, None]
    if "spots" in effects:
        variables += draw_spotted(stars, field, stream("spots", seed))
    if "outbursts" in effects:
        variables += draw_novae(stars, field, shape, observed.clock, stream("outbursts", seed, sector))
    if "asteroids" in effects:
        asteroids = draw_asteroids(observed, shape, tuple(centre), stream("asteroids", seed, sector))

    julian_year = 2000 + (observed.clock.mean() + instrument.BTJD_ZERO - J2000_DATE) / 365.25
    movers = tracks(asteroids, observed.clock, hdus[1].data["TIME"], shape)
    moved = move_to_epoch(stars, julian_year, wcs)
    truth = _truth(moved, placed, extra_stars, variables, movers, observed, float(cadence))
    products, drawn = _starlight(truth, observed, shape, galaxies, "drift" in effects)
    products += [smooth_sky(observed, shape, corner[0]), *uneven]
    expose(hdus[1].data, Scene(observed, cadence, products, drawn, asteroids, ghosts), rng)
    if "readout" in effects:
        add_readout_noise(hdus[1].data["FLUX"], cadence, stream("readout", seed, sector))
    return SimulatedField(hdus, gaia_catalog(listed), truth)


def _truth(
    stars: Table,
    placed: Sequence[SimulatedStar],
    extra_stars: Sequence[SimulatedStar],
    variables: Sequence[Variable],
    movers: Table,
    frames: Frames,
    cadence: float,
) -> Truth:
    ids = stars["source_id"].tolist()
    named, extra = ids[: len(placed)], ids[len(ids) - len(extra_stars) :]
    chosen = zip(named + extra, [*placed, *extra_stars], strict=True)
    signals = {source_id: star.signal for source_id, star in chosen if star.signal is not None}
    return Truth(
        target=named[0],
        binary=named[1],
        neighbour=named[2],
        pulsator=named[3],
        extra=tuple(extra),
        planet=cast(Planet | None, placed[0].signal),
        cadence=cadence,
        stars=stars,
        variables=Table(
            {
                "source_id": np.array([ids[one.row] for one in variables], np.int64),
                "kind": np.array([one.kind for one in variables], str),
                "period": np.array([one.period for one in variables], float),
            }
        ),
        movers=movers,
        pointing=Table({name: getattr(frames, name) for name in ("dx", "dy", "blur", "scattered_light")}),
        _signals=signals | {ids[one.row]: one.signal for one in variables},
        _clock=frames.clock,
    )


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


def _starlight(
    truth: Truth, frames: Frames, shape: tuple[int, int], galaxies: Floats, drifts: bool
) -> tuple[list[Light], list[tuple[float, float, Floats]]]:
    """The stars that are products of fixed images, and those that are drawn frame by frame."""
    ids, x, y, flux = (np.asarray(truth.stars[name]) for name in ("source_id", "x", "y", "flux"))
    constant = ~np.isin(ids, list(truth._signals))
    steady_x, steady_y, steady_flux = np.hstack([np.array([x, y, flux])[:, constant], galaxies])
    motion = np.array([frames.dx, frames.dy, frames.blur])
    if drifts:
        products, drawn = [interpolated_stars(steady_x, steady_y, steady_flux, shape, motion)], ~constant
    else:
        terms, drawn = motion_terms(*motion), np.isin(ids, truth.variables["source_id"])
        products = [(terms, response_images(steady_x, steady_y, steady_flux, shape))]
        for row in np.flatnonzero(~constant & ~drawn):
            images = response_images(x[[row]], y[[row]], np.ones(1), shape)
            products.append((terms * truth.flux(ids[row])[:, None], images))
    return products, [(x[row], y[row], truth.flux(ids[row])) for row in np.flatnonzero(drawn)]
