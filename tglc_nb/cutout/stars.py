"""A cutout's table of stars: the catalogue on its pixels, added sources, and the default target."""

import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from astropy import units as u
from astropy.coordinates import Angle, angular_separation
from astropy.table import Row, Table

from ..errors import FieldMismatchError, InputError, UnknownTargetError
from ..instrument import PIXEL_SCALE, flux_from_magnitude
from ..io.catalog import positions_at
from ..io.pixels import PixelRecord
from ..model.field import nearest_pixel
from ..types import Array

OUTER_MARGIN = 7.0  # pixels beyond the edge from which stars still shine in
UNMEASURED_MAG = 20.0  # catalogue rows without a magnitude are at its limit
TARGET_RADIUS = 1.5  # pixels
TARGET_OFFSETS = ((0.7, 0.5), (0.3, 10.0))  # odds and arcsec: copied from a catalogue, or only roughly aimed


@dataclass(frozen=True)
class AddedSource:
    name: str
    ra: float
    dec: float
    tess_mag: float

    @classmethod
    def parse(cls, name: object, ra: object, dec: object, tess_mag: float | None) -> "AddedSource":
        if not isinstance(name, str) or not name.strip():
            raise InputError('A source needs a name, as in with_source("SN 2019abc", ra=..., dec=...).')
        try:
            sexagesimal = isinstance(ra, str) and re.search(r"\d[:\s]\s*\d", ra)
            east = Angle(ra, u.hourangle if sexagesimal else u.deg).deg
            north = Angle(dec.replace("−", "-") if isinstance(dec, str) else dec, u.deg).deg
            source = cls(
                name.strip(), float(east) % 360, float(north), np.nan if tess_mag is None else float(tess_mag)
            )
        except (ValueError, TypeError, u.UnitsError):
            source = None
        if source is None or not abs(source.dec) <= 90 or not np.isfinite(source.ra):
            raise InputError(
                f"ra={ra!r}, dec={dec!r}, tess_mag={tess_mag!r} is no source. Give degrees (124.6, -19.7) "
                'or sexagesimal ("08:18:25.6", "-19:39:46"), and a number or nothing for tess_mag.'
            )
        return source


def footprint(record: PixelRecord) -> tuple[float, float, float]:
    """The centre and radius, in degrees, of the sky whose stars light the cutout."""
    rows, columns = record.shape
    x = [(columns - 1) / 2, *[-OUTER_MARGIN - 0.5, columns + OUTER_MARGIN - 0.5] * 2]
    y = [(rows - 1) / 2, *np.repeat([-OUTER_MARGIN - 0.5, rows + OUTER_MARGIN - 0.5], 2)]
    ra, dec = record.wcs.all_pix2world(x, y, 0)
    return float(ra[0]), float(dec[0]), float(_degrees_between(ra[0], dec[0], ra, dec).max())


def _degrees_between(ra: float, dec: float, other_ra: Array, other_dec: Array) -> Array:
    return np.degrees(angular_separation(*(np.radians(angle) for angle in (ra, dec, other_ra, other_dec))))


def _pixel_positions(record: PixelRecord, ra: Array, dec: Array) -> tuple[Array, Array]:
    """NaN far from the cutout, where the WCS's polynomials mean nothing."""
    *centre, radius = footprint(record)
    near = _degrees_between(centre[0], centre[1], ra, dec) < 1.01 * radius
    x, y = np.full((2, len(ra)), np.nan)
    if near.any():
        x[near], y[near] = record.wcs.all_world2pix(ra[near], dec[near], 0, quiet=True)
    return x, y


def on_pixels(x: Array, y: Array, shape: tuple[int, int], margin: float = 0) -> Array:
    return (np.minimum(x, y) >= -0.5 - margin) & (x < shape[1] - 0.5 + margin) & (y < shape[0] - 0.5 + margin)


def place_stars(record: PixelRecord, catalog: Table, added: tuple[AddedSource, ...], epoch: float) -> Table:
    """The stars in and near the cutout at `epoch`, brightest first."""
    x, y = _pixel_positions(record, *positions_at(catalog, epoch))
    near = on_pixels(x, y, record.shape, OUTER_MARGIN)
    if not near.any() and not added:
        ra, dec, radius = footprint(record)
        raise FieldMismatchError(
            f"The catalogue's stars do not match the image: none of its {len(catalog):,} lies on the "
            f"cutout, which is within {radius:.2f} degrees of ({ra:.4f}, {dec:.4f}). Give that field's "
            "catalogue, or none to ask Gaia."
        )
    stars = catalog[near]
    kind = str(catalog.meta.get("CATALOG", "Gaia DR3"))
    names = [f"{kind} {source_id}" for source_id in np.asarray(stars["source_id"]).tolist()]
    stars["x"], stars["y"] = x[near], y[near]
    for number, source in enumerate(added, 1):
        (x,), (y,) = _pixel_positions(record, np.array([source.ra]), np.array([source.dec]))
        # A cut can leave a source outside. It still shines in, if its magnitude says how brightly.
        if not on_pixels(x, y, record.shape, 0 if np.isnan(source.tess_mag) else OUTER_MARGIN):
            continue
        row = {name: np.nan for name in stars.colnames if name.startswith(("phot_", "bp_"))}
        row |= {
            "ra": source.ra,
            "dec": source.dec,
            "ref_epoch": epoch,
            "tess_mag": source.tess_mag,
            "x": x,
            "y": y,
        }
        stars.add_row({**row, "source_id": -number})
        names.append(source.name)
    stars["name"] = np.array(names, str)
    stars = stars[np.lexsort((stars["source_id"], stars["tess_mag"]))]
    first = ["source_id", "tess_mag", "x", "y", "name"]
    stars = stars[first + [name for name in stars.colnames if name not in first]]
    for name in ("tess_mag", "x", "y"):
        stars[name].format = ".2f"
    stars.meta["EPOCH"] = epoch
    return stars


def catalogue_flux(stars: Table) -> Array:
    """In e-/s; zero for an added source of unknown magnitude."""
    mag = np.asarray(stars["tess_mag"])
    flux = flux_from_magnitude(np.nan_to_num(mag, nan=UNMEASURED_MAG))
    return np.where(np.isnan(mag) & (np.asarray(stars["source_id"]) < 0), 0, flux)


def default_target(record: PixelRecord, stars: Table) -> int:
    """The row of the star that the file was cut around: by the header's id, else the likeliest."""
    named = np.asarray(stars["name"]) == record.cards.get("OBJECT", "")
    named |= np.asarray(stars["tic_id"]) == record.cards.get("TICID", -1)
    if named.any():
        return int(np.argmax(named))
    ra, dec = record.position or footprint(record)[:2]
    epochs = (2000.0, 2016.0, stars.meta["EPOCH"])
    arcsec = 3600 * np.min([_degrees_between(ra, dec, *positions_at(stars, year)) for year in epochs], axis=0)
    odds = sum(share * np.exp(-0.5 * (arcsec / width) ** 2) / width**2 for share, width in TARGET_OFFSETS)
    odds = odds * catalogue_flux(stars) * (arcsec < TARGET_RADIUS * PIXEL_SCALE)
    if not odds.any():
        raise UnknownTargetError(
            f"The catalogue has no star where this file was cut ({ra:.5f}, {dec:.5f}). Name one of "
            "cutout.stars, as in extract(source_id), or add the object: "
            f"cutout.with_source('name', ra={ra:.5f}, dec={dec:.5f})."
        )
    return int(np.argmax(odds))


def header_identity(record: PixelRecord, star: Row) -> dict[str, Any]:
    """A target pixel file's TIC id, for the star that it was made for."""
    tic_id = record.cards.get("TICID")
    return {"TICID": tic_id} if tic_id and not star["tic_id"] else {}


def require_on_cutout(star: Row, shape: tuple[int, int]) -> None:
    if not on_pixels(star["x"], star["y"], shape, margin=0.5):
        raise UnknownTargetError(
            f"{star['name']} lies outside this cutout, at pixel ({star['x']:.1f}, {star['y']:.1f}). "
            "Use a larger cutout, or one around that star."
        )


def rows_to(stars: Table, shape: tuple[int, int], max_mag: float) -> Array:
    """The rows on the cutout that are at least as bright as `max_mag`, or were added."""
    if not isinstance(max_mag, Real) or np.isnan(max_mag):
        raise InputError(f"max_mag must be a TESS magnitude, such as 16, not {max_mag!r}.")
    wanted = (np.asarray(stars["tess_mag"]) <= max_mag) | (np.asarray(stars["source_id"]) < 0)
    return np.flatnonzero(wanted & on_pixels(np.asarray(stars["x"]), np.asarray(stars["y"]), shape))


def lies_on(record: PixelRecord, ra: float, dec: float) -> bool:
    """Whether a position is on the cutout's pixels."""
    return bool(on_pixels(*_pixel_positions(record, np.array([ra]), np.array([dec])), record.shape)[0])


def header_target_on(record: PixelRecord, box: tuple[slice, slice]) -> bool:
    """Whether the position that the file was cut around is in these rows and columns of it."""
    ra, dec = record.position or footprint(record)[:2]
    x, y = _pixel_positions(record, np.array([ra]), np.array([dec]))
    rows, columns = box
    shape = rows.stop - rows.start, columns.stop - columns.start
    return bool(on_pixels(x - columns.start, y - rows.start, shape)[0])


def window(shape: tuple[int, int], x: float, y: float, size: tuple[int, int]) -> tuple[int, int]:
    """The row and column of the corner of a box around a star. A box of the cutout's shape is the cutout."""
    if size == shape:
        return 0, 0
    return int(nearest_pixel(np.array(y))) - size[0] // 2, int(nearest_pixel(np.array(x))) - size[1] // 2


def window_pixels(shape: tuple[int, int], x: float, y: float, size: tuple[int, int]) -> Array:
    """Flat indices of that box's pixels, in its shape; -1 off the cutout."""
    top, left = window(shape, x, y, size)
    rows, columns = top + np.arange(size[0])[:, None], left + np.arange(size[1])
    return np.where(on_pixels(columns, rows, shape), rows * shape[1] + columns, -1)


def aperture_pixels(shape: tuple[int, int], x: float, y: float, mask: Any) -> Array:
    """The flat pixels of a user's mask, which covers the cutout or an odd box around the star."""
    mask = np.asarray(mask)
    if mask.ndim != 2 or mask.dtype.kind not in "biuf" or not np.isin(mask, (0, 1)).all():
        raise InputError("aperture must be a 2-D array of True and False, such as np.ones((3, 3), bool).")
    if mask.shape != shape and not (mask.shape[0] % 2 and mask.shape[1] % 2):
        raise InputError(
            f"aperture has the shape {mask.shape}. Give the cutout's shape, {shape}, or odd sides, "
            "which are centred on the star's pixel."
        )
    pixels = window_pixels(shape, x, y, (mask.shape[0], mask.shape[1]))[mask.astype(bool)]
    if not (pixels >= 0).any():
        raise InputError("aperture has no pixel on the cutout. Set at least one to True.")
    return pixels[pixels >= 0]
