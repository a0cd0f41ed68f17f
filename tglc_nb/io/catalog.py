"""Star catalogues from Gaia, VizieR or the TIC, brought to one set of plain columns."""

import os
from typing import Any

import numpy as np
import pandas as pd
from astropy.table import Column, Table
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError, warn
from ..types import Floats
from .catalog_columns import (
    ALIASES,
    OF_GAIA,
    STAR_TABLE,
    coordinates,
    to_floats,
    to_ids,
    to_words,
    without_join_suffixes,
)
from .catalog_release import DR3, RELEASE_EPOCHS, UNKNOWN, gaia_release, lean_to_tic, named_as_dr3
from .table_files import as_table
from .table_kind import plain_name

__all__ = ["positions_at", "read_catalog", "tess_magnitude"]

MAX_ROWS = 5_000_000  # a crowded 90 x 90 cutout has 40,000
CUT_LENGTHS = (50, 2000)  # default row limits of astroquery's cone search and of a synchronous query
NOT_STARS = ("ARTIFACT", "DUPLICATE")  # of the TIC's dispositions; a SPLIT row is its group's brightest star
TIC_EPOCH = 2000.0
SMALLEST_BARE_GAIA_ID = 10**11  # TIC ids end near 1.0005e10
COLOUR_POLYNOMIAL = (-0.00522555, 0.0891337, -0.633923, 0.0324473)  # T - G; Han & Brandt 2023, equation 1
COLOURLESS_OFFSET = -0.430  # T - G; equation 2
MAGNITUDE_RANGE = (-2.0, 30.0)  # outside it a value is a placeholder, such as 99.99
MAS = np.radians(1 / 3.6e6)


def read_catalog(
    source: str | os.PathLike[str] | Table | pd.DataFrame, *, need_magnitudes: bool = True
) -> Table:
    """Read a table of stars.

    Parameters
    ----------
    source : path, astropy Table or pandas DataFrame
        A table as the Gaia archive, VizieR, CDS, IRSA, MAST or TOPCAT writes it, packed or not, with
        their column names in any case. The TIC's artifacts and duplicates are left out.
    need_magnitudes : bool
        Refuse a table in which no star has a magnitude.

    Returns
    -------
    Table
        One row a star, without masks or units: ``source_id`` (the catalogue's own id),
        ``gaia_id`` (DR3) and ``tic_id`` (0 if none), ``ra`` and ``dec`` (degrees), ``pmra`` and
        ``pmdec`` (mas/yr, 0 if null), ``ref_epoch`` (Julian year), the three ``phot_*_mean_mag``,
        ``bp_rp`` and ``tess_mag`` (NaN if null). ``meta["CATALOG"]`` names the catalogue.

    Examples
    --------
    >>> from astropy.table import Table
    >>> from tglc_nb.io.catalog import read_catalog
    >>> star = {"Source": [5707485527450614656], "RA_ICRS": [124.607], "DE_ICRS": [-19.663], "Gmag": [15.68]}
    >>> stars = read_catalog(Table(star))
    >>> stars.meta["CATALOG"], round(float(stars["tess_mag"][0]), 2)
    ('Gaia DR3', 15.25)
    """
    raw, origin = as_table(source, STAR_TABLE, "The catalogue")
    if len(raw) > MAX_ROWS:
        raise InputError(
            f"{origin} has {len(raw):,} rows and the limit is {MAX_ROWS:,}. Keep the stars around the cutout."
        )
    lean = lean_to_tic(raw)
    raw = without_join_suffixes(raw, of_tic=lean > 0)
    columns = _recognise(raw)
    ra, dec, at_j2000 = coordinates(raw, origin)
    if len(raw) == 0:
        raise InputError(f"{origin} has no stars. Check the position and radius of the query that made it.")

    def numbers(name: str, unit: str | None = None) -> Floats:
        return to_floats(columns[name], unit, origin) if name in columns else np.full(len(raw), np.nan)

    epoch = numbers("ref_epoch")
    if lean > 0 and "ref_epoch" in columns and plain_name(columns["ref_epoch"].name) == "epoch":
        epoch[(epoch % 0.5 != 0) | (np.abs(epoch - 2000) > 100)] = np.nan  # of a transit, in a list of TOIs
    read_before = {"source_id", "gaia_id", "tic_id", "tess_mag"} <= set(raw.colnames)
    ids, catalog = _identify(raw, columns, epoch, origin, of_tic=lean > 0 and not read_before)
    if at_j2000:
        epoch[:] = TIC_EPOCH  # VizieR's Epoch column belongs to RA_ICRS
    elif np.isnan(epoch).any():
        epoch[np.isnan(epoch)] = usual = _usual_epoch(catalog, origin)
        of_both = OF_GAIA.intersection(map(plain_name, raw.colnames)) and {"id", "tic_id"} & set(columns)
        if of_both and abs(lean) <= 1 and {"tess_mag", "pmra"} <= set(columns):
            warn(
                f"{origin} has columns of both Gaia and the TIC. It is read as {catalog}, with positions for "
                f"{usual}. If they are for another year, give that in a column ref_epoch."
            )
    table = Table(ids, copy=False)
    table["ra"], table["dec"] = ra, dec
    for name in ("pmra", "pmdec"):
        table[name] = np.nan_to_num(numbers(name, "mas/yr"))
    table["ref_epoch"] = epoch
    for name in ("phot_g_mean_mag", "phot_bp_mean_mag", "phot_rp_mean_mag", "tess_mag"):
        values = numbers(name)
        table[name] = np.where((values > MAGNITUDE_RANGE[0]) & (values < MAGNITUDE_RANGE[1]), values, np.nan)
    colour = np.asarray(table["phot_bp_mean_mag"] - table["phot_rp_mean_mag"])
    table["bp_rp"] = np.where(np.isnan(colour), numbers("bp_rp"), colour)
    derived = tess_magnitude(table["phot_g_mean_mag"], table["bp_rp"])
    table["tess_mag"] = np.where(np.isnan(table["tess_mag"]), derived, table["tess_mag"])

    table.meta["CATALOG"] = str(raw.meta.get("CATALOG", catalog)) if read_before else catalog
    if "GAIAURL" in raw.meta:
        table.meta["GAIAURL"] = str(raw.meta["GAIAURL"])
    elif raw.meta.get("OVERFLOW") or (len(raw) in CUT_LENGTHS and not read_before):
        warn(
            f"{origin} has exactly {len(raw):,} rows, so the query was probably cut at a row limit, and "
            "the missing stars will contaminate the light curves. Repeat it without a limit, or give no "
            "catalogue."
        )
    dispositions = to_words(columns["disposition"]) if "disposition" in columns else np.full(len(raw), "")
    table = _usable_rows(table, ~np.isin(dispositions, NOT_STARS), origin)
    if len(table) == 0 or (need_magnitudes and np.isnan(table["tess_mag"]).all()):
        raise InputError(
            f"{origin} has no star with a position and a magnitude (phot_g_mean_mag, Gmag or Tmag). "
            "Add those columns to the query."
        )
    return table


def tess_magnitude(g_mag: ArrayLike, bp_rp: ArrayLike) -> Floats:
    """T from Gaia's G and colour, or from G alone where the colour is NaN (Stassun et al. 2019)."""
    colour = np.asarray(bp_rp, float)
    offset = np.where(np.isnan(colour), COLOURLESS_OFFSET, np.polyval(COLOUR_POLYNOMIAL, colour))
    return np.asarray(g_mag, float) + offset


def positions_at(table: Any, julian_year: float) -> tuple[Floats, Floats]:
    """Right ascension and declination in degrees, moved by proper motion to `julian_year`."""
    ra, dec = np.radians(np.asarray(table["ra"], float)), np.radians(np.asarray(table["dec"], float))
    years = julian_year - np.asarray(table["ref_epoch"], float)
    east, north = (np.asarray(table[name], float) * years * MAS for name in ("pmra", "pmdec"))
    # A step in the tangent plane, which also holds at the poles.
    outward = np.cos(dec) - north * np.sin(dec)
    moved_ra = ra + np.arctan2(east, outward)
    moved_dec = np.arctan2(np.sin(dec) + north * np.cos(dec), np.hypot(east, outward))
    return np.degrees(moved_ra) % 360, np.degrees(moved_dec)


def _recognise(raw: Table) -> dict[str, Column]:
    # Reversed, so that VizieR's Gmag (Gaia) wins over a later gmag (Sloan).
    names = {plain_name(name): name for name in sorted(raw.colnames, reverse=True)}
    found = {}
    for column, aliases in ALIASES.items():
        alias = next((alias for alias in aliases if alias in names), None)
        if alias is not None:
            found[column] = raw[names[alias]]
    from_tic = "tess_mag" in found and "source_id" not in found
    if from_tic and "phot_g_mean_mag" in found and found["phot_g_mean_mag"].name == "gmag":
        del found["phot_g_mean_mag"]  # the TIC's gmag is Sloan g
    return found


def _identify(
    raw: Table, columns: dict[str, Column], epoch: Floats, origin: str, of_tic: bool
) -> tuple[dict[str, Any], str]:
    """The three id columns and the catalogue's name."""
    none = np.zeros(len(epoch), np.int64)
    tic = to_ids(columns["tic_id"], origin) if "tic_id" in columns else none
    keys: tuple[str, ...] = "source_id", "designation", "gaia_id", "cross_id"
    key = next((name for name in keys if name in columns), None)
    if "id" in columns and "tic_id" not in columns and (key is None or of_tic):
        ids = to_ids(columns["id"], origin)
        if ids.max() >= SMALLEST_BARE_GAIA_ID:
            key = "id"
        elif of_tic or "tess_mag" in columns:
            tic = ids
        else:
            raise InputError(
                f"{origin} does not say whose ids are in column {columns['id'].name}. "
                "Rename it source_id (Gaia) or tic_id."
            )
    if key is None and not {"tic_id", "id"} & set(columns):
        raise InputError(
            f"{origin} has no column of ids (source_id, Source, or the TIC's ID). Add it to the query."
        )
    if key is None or (of_tic and tic.any()):
        # The TIC's own links are to DR2, and a spreadsheet may have rounded them: they are not read.
        dr3 = to_ids(columns[key], origin) if key and named_as_dr3(columns[key]) else none
        return {"source_id": tic.copy(), "gaia_id": dr3.copy(), "tic_id": tic.copy()}, "TIC"
    gaia = to_ids(columns[key], origin)
    source_id = np.where(gaia != 0, gaia, tic)
    if key == "source_id" and "gaia_id" in columns:
        gaia = to_ids(columns["gaia_id"], origin)
    if (source_id == tic).all():
        return {"source_id": source_id, "gaia_id": gaia.copy(), "tic_id": tic.copy()}, "TIC"
    catalog = gaia_release(raw, columns[key], columns, epoch, origin)
    if catalog == DR3 and "gaia_id" in columns and not gaia.any():  # our own table of another release
        catalog = UNKNOWN
    of_another = np.isin(epoch, [year for name, year in RELEASE_EPOCHS.items() if name != DR3])
    mixed = of_another.any() and not of_another.all()  # tables of two releases, stacked
    dr3 = np.where(mixed & of_another, 0, np.maximum(gaia, 0)) if catalog == DR3 else none
    return {"source_id": source_id, "gaia_id": dr3.copy(), "tic_id": tic.copy()}, catalog


def _usual_epoch(catalog: str, origin: str) -> float:
    if catalog != "TIC" and catalog not in RELEASE_EPOCHS:
        raise InputError(f"{origin} is from {catalog}, whose epoch is not known. Add the column ref_epoch.")
    return RELEASE_EPOCHS.get(catalog, TIC_EPOCH)


def _usable_rows(table: Table, is_star: NDArray[np.bool_], origin: str) -> Table:
    ra, dec, ids = (np.asarray(table[name]) for name in ("ra", "dec", "source_id"))
    placed = is_star & np.isfinite(ra) & np.isfinite(dec)
    checks = (
        (placed & ((np.abs(dec) > 90) | (np.abs(ra) > 360)), "a position that is not in degrees"),
        (placed & (ids == 0), "no id"),
        (np.abs(np.asarray(table["ref_epoch"]) - 2000) > 100, "an epoch that is not a year such as 2016.0"),
    )
    for wrong, what in checks:
        if wrong.any():
            raise InputError(
                f"{origin}: the star in row {wrong.argmax() + 1} has {what}. Correct or delete it."
            )
    if (is_star & ~placed).any():
        warn(f"{origin}: {(is_star & ~placed).sum()} rows have no position and are left out.")
    rows = np.flatnonzero(placed)
    _, first, group = np.unique(ids[rows], return_index=True, return_inverse=True)
    apart = np.abs(dec[rows] - dec[rows[first]][group]) > 1 / 3600
    if apart.any():
        raise InputError(
            f"{origin} gives the id {ids[rows][apart][0]} to stars at different positions. If a spreadsheet "
            "rounded the ids, use the file as it was downloaded."
        )
    table["ra"] %= 360
    return table if len(first) == len(table) else table[rows[np.sort(first)]]
