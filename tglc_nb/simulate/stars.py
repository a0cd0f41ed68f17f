"""The simulated sky: where its stars truly are, and what a Gaia-like catalogue says of them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from astropy.table import MaskedColumn, Table
from astropy.wcs import WCS
from numpy.typing import NDArray

from ..errors import InputError
from ..instrument import PIXEL_SCALE, flux_from_magnitude
from .optics import IMAGE_REACH
from .signals import Signal, eclipsing_binary, pulsator

TARGET_RA, TARGET_DEC = 124.6067520456133, -19.66278772837456  # deg: TOI-519 in Gaia DR3
TARGET_MOTION = (-42.0, 29.0)  # mas/yr, typical of a nearby M dwarf
TARGET_COLOUR = 2.71  # BP - RP
REF_EPOCH = 2016.0
FIRST_ID = 9_000_000_000_000_000_001  # Gaia's ids end below 6.92e18, so these are nobody's
ROLL = np.radians(25.0)  # of the CCD's columns from north
BRIGHTEST, FAINTEST = 9.0, 20.0  # TESS magnitudes of field stars
COUNT_SLOPE = 0.27  # dex more stars for each magnitude
CATALOG_SCATTER = 0.02  # of a field star's true flux about the one that its magnitudes predict
CLEARING = 3.0  # pixels around a placed star that hold no field star brighter than CLEARING_MAG
CLEARING_MAG = 16.5


@dataclass(frozen=True)
class SimulatedStar:
    """A star to add to a simulated field.

    Parameters
    ----------
    offset : (float, float)
        (x, y) in pixels from the target.
    tess_mag : float
        The magnitude at which `signal` is 1.
    signal : callable, optional
        A function from an array of BTJD to relative flux, such as a `Planet`. None is constant.
    in_catalog : bool
        False leaves the star out of the catalogue, as a supernova would be.

    Examples
    --------
    >>> from tglc_nb.simulate import SimulatedStar, simulate_field
    >>> fading = SimulatedStar((3, -2), 13.0, signal=lambda time: 1 - 0.01 * (time - 1492))
    >>> len(simulate_field(size=15, frames=50, extra_stars=[fading]).truth.extra)
    1
    """

    offset: tuple[float, float]
    tess_mag: float
    _: KW_ONLY
    signal: Signal | None = None
    in_catalog: bool = True

    def __post_init__(self) -> None:
        if np.shape(self.offset) != (2,) or not np.isfinite([*self.offset, self.tess_mag]).all():
            raise InputError(
                "A simulated star needs a finite offset (x, y) in pixels, and a finite magnitude."
            )


def sky_projection(x: float, y: float) -> WCS:
    """The WCS that puts the target's catalogue position at the 0-based pixel (x, y)."""
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = ["RA---TAN", "DEC--TAN"]
    wcs.wcs.crval = [TARGET_RA, TARGET_DEC]
    wcs.wcs.crpix = [x + 1, y + 1]
    wcs.wcs.pc = PIXEL_SCALE / 3600 * np.array([[-np.cos(ROLL), np.sin(ROLL)], [np.sin(ROLL), np.cos(ROLL)]])
    return wcs


def showcase(shape: tuple[int, int], target_mag: float, planet: Signal | None) -> list[SimulatedStar]:
    """The target, the binary, its faint neighbour and the pulsator, in that order."""
    x, y = -0.23 * shape[1], 0.19 * shape[0]
    return [
        SimulatedStar((0.0, 0.0), target_mag, signal=planet),
        SimulatedStar((x, y), 11.5, signal=eclipsing_binary),
        SimulatedStar((x + 0.6, y + 0.8), 15.2),
        SimulatedStar((0.27 * shape[1], -0.25 * shape[0]), 12.6, signal=pulsator),
    ]


def populate(
    shape: tuple[int, int],
    density: float,
    placed: Sequence[SimulatedStar],
    extra: Sequence[SimulatedStar],
    rng: np.random.Generator,
) -> Table:
    """Every star at REF_EPOCH: `placed`, then the field, then `extra`, which changes no other."""
    half = np.array(shape[::-1]) / 2 + IMAGE_REACH
    count = round(density * 4 * half.prod())
    offset = rng.uniform(-half, half, (count, 2))
    lowest = 10 ** (COUNT_SLOPE * (BRIGHTEST - FAINTEST))
    # One draw from each quantile, so that every seed has its share of bright stars.
    quantile = (np.arange(count) + rng.random(count)) / max(count, 1)
    magnitude = FAINTEST + np.log10(lowest + (1 - lowest) * quantile) / COUNT_SLOPE
    for star in placed:
        close = np.hypot(*(offset - star.offset).T) < CLEARING
        magnitude[close] = np.maximum(magnitude[close], CLEARING_MAG)

    def joined(field: NDArray, others: float) -> NDArray:
        return np.r_[np.full(len(placed), others), field, np.full(len(extra), others)]

    offsets = np.vstack([*(star.offset for star in placed), offset, *(star.offset for star in extra)])
    stars = Table({"source_id": FIRST_ID + np.arange(len(offsets))})
    stars["offset"] = offsets
    stars["ra"], stars["dec"] = sky_projection(0, 0).pixel_to_world_values(*offsets.T)
    stars["pmra"] = joined(6 * rng.standard_t(3, count), 0)
    stars["pmdec"] = joined(6 * rng.standard_t(3, count), 0)
    stars["tess_mag"] = np.r_[[s.tess_mag for s in placed], magnitude, [s.tess_mag for s in extra]]
    stars["colour"] = joined(np.clip(rng.lognormal(0.1, 0.35, count), 0.2, 3.5), 0.8)
    stars["flux"] = flux_from_magnitude(stars["tess_mag"]) * joined(
        rng.lognormal(0, CATALOG_SCATTER, count), 1
    )
    # Gaia has neither colour nor motion for some of its faintest stars.
    stars["complete"] = joined((magnitude < 18.5) | (rng.random(count) > 0.1), True).astype(bool)
    stars["in_catalog"] = [True] * (len(placed) + count) + [star.in_catalog for star in extra]
    stars["pmra"][0], stars["pmdec"][0] = TARGET_MOTION
    stars["colour"][0] = TARGET_COLOUR
    return stars


def gaia_catalog(stars: Table) -> Table:
    """The catalogued stars, under the Gaia archive's column names."""
    stars = stars[stars["in_catalog"]]
    colour, unknown = np.asarray(stars["colour"]), ~np.asarray(stars["complete"])
    # Equation 1 of Han & Brandt (2023), solved for G.
    g = stars["tess_mag"].value - np.polyval([-0.00522555, 0.0891337, -0.633923, 0.0324473], colour)
    rp = g - np.polyval([-0.075, 0.645, 0.02], colour)
    catalog = stars["source_id", "ra", "dec"]
    catalog["ref_epoch"] = REF_EPOCH
    catalog["phot_g_mean_mag"] = g
    optional = {
        "pmra": stars["pmra"],
        "pmdec": stars["pmdec"],
        "phot_bp_mean_mag": rp + colour,
        "phot_rp_mean_mag": rp,
    }
    for name, values in optional.items():
        catalog[name] = MaskedColumn(np.array(values), mask=unknown)
    catalog.meta["SIMDATA"] = True
    return catalog


def move_to_epoch(stars: Table, julian_year: float, wcs: WCS) -> Table:
    """The true `ra`, `dec`, `x` and `y` of the stars in `julian_year`."""
    degrees_per_motion = (julian_year - REF_EPOCH) / 3.6e6
    moved = stars["source_id", "ra", "dec", "tess_mag", "flux", "in_catalog"]
    moved["ra"] = stars["ra"] + degrees_per_motion * stars["pmra"] / np.cos(np.radians(stars["dec"]))
    moved["dec"] = stars["dec"] + degrees_per_motion * stars["pmdec"]
    moved["x"], moved["y"] = wcs.world_to_pixel_values(moved["ra"].value, moved["dec"].value)
    return moved
