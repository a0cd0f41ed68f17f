"""Gaia DR3: the stars of a field, one star by its id, and the link from DR2."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from ..errors import InputError, UnknownTargetError
from ..io.catalog import read_catalog
from ..targets.matching import separation
from . import cache, settings, tap, web
from .batches import batched

__all__ = ["query_gaia"]

MAX_RADIUS = 2.0  # degrees; the paper's 150 x 150 tile needs 0.7
SPARE_RADIUS = 0.01  # degrees asked for in addition, so that the other sectors' cutouts fit in too
ROUND_LENGTH = 50  # every server's row limit is a multiple of it
NEAR_RADIUS = 15 / 3600  # degrees within which any star can be the one meant
FAR_RADIUS = 200 / 3600  # degrees that Barnard's star covers between J2000 and Gaia's epoch, and more
SAME_STAR_MAGS = 1.5  # by which catalogues can differ on one star; a pair that is split loses 0.75
FAST_MOTION = 100  # mas/yr
IDS_AT_ONCE, PLACES_AT_ONCE = 200, 50  # in one query, which then has about 10 kB of text

LINKS = "dr3_source_id, angular_distance, magnitude_difference FROM gaiadr3.dr2_neighbourhood"
ARCHIVE = {
    "table": "gaiadr3.gaia_source",
    "columns": "source_id, ref_epoch, ra, dec, pmra, pmdec, "
    "phot_g_mean_mag, phot_bp_mean_mag, phot_rp_mean_mag",
    **{name: name for name in ("source_id", "ra", "dec", "pmra", "pmdec")},
}
VIZIER = {
    "table": '"I/355/gaiadr3"',
    "columns": '"Source", "RA_ICRS", "DE_ICRS", "pmRA", "pmDE", "Gmag", "BPmag", "RPmag"',
    **{"source_id": '"Source"', "ra": '"RA_ICRS"', "dec": '"DE_ICRS"', "pmra": '"pmRA"', "pmdec": '"pmDE"'},
}


def query_gaia(ra: float, dec: float, radius_deg: float) -> Table:
    """Every Gaia DR3 star within a circle, as `read_catalog` gives them. The result is cached.

    ``meta["CATALOG"]`` is the release, and ``meta["GAIAURL"]`` the mirror that answered.
    """
    if not (np.isfinite(ra) and abs(dec) <= 90 and 0 < radius_deg <= MAX_RADIUS):
        raise InputError(
            f"Cannot ask Gaia for {radius_deg:.2f} degrees around {ra:.4f} {dec:.4f}: the limit is "
            f"{MAX_RADIUS:g} degrees. Check the cutout's WCS, use a smaller cutout, or give a catalogue file."
        )
    mirrors = cache.digest(settings.addresses("GAIA"))
    cone = (round(float(ra) % 360, 5), round(float(dec), 5), round(float(radius_deg) + SPARE_RADIUS, 5))

    def download(scratch: Path) -> Path:
        def ask(url: str) -> Table:
            try:
                stars = _select(url, _within(*cone), field=True, as_job=True)
            except web.Unavailable:  # a mirror's queue can stall while it answers direct queries at once
                stars = _select(url, _within(*cone), field=True)
            if stars is None:  # no part of the sky is empty at this depth
                raise tap.refusal(url, "it returned no stars")
            return stars

        stars = tap.on_any_mirror(ask)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about a long address in a header card
            stars.write(scratch / "stars.fits")
        return scratch / "stars.fits"

    path = _cached_around(mirrors, ra, dec, radius_deg)
    path = path or cache.Entry("gaia", "{}_{:.5f}_{:.5f}_{:.5f}.fits".format(mirrors, *cone)).fetch(download)
    stars = read_catalog(path)
    return stars[separation(np.asarray(stars["ra"]), np.asarray(stars["dec"]), ra, dec) <= 3600 * radius_deg]


def _cached_around(mirrors: str, ra: float, dec: float, radius: float) -> Path | None:
    """A cached field that holds the whole circle."""
    for path in (cache.root() / "gaia").glob(f"{mirrors}_*_*_*.fits"):
        try:
            its_ra, its_dec, its_radius = map(float, path.stem.split("_")[1:])
        except ValueError:
            continue
        covers = separation(ra, dec, its_ra, its_dec) / 3600 + radius <= its_radius
        if covers and cache.Entry("gaia", path.name).is_sound():
            return path
    return None


def _stars_by_id(questions: list[tuple[int]]) -> dict[tuple[int], Table]:
    stars = _remembered(" OR ".join(f"{{source_id}} = {int(gaia_id)}" for (gaia_id,) in questions))
    return {(int(star["source_id"]),): stars[row : row + 1] for row, star in enumerate(stars)}


@batched(_stars_by_id, IDS_AT_ONCE)
def star_by_id(gaia_id: int) -> Table:
    """A table of that one star."""

    def ask() -> dict[str, Any]:
        found = _as_json(tap.on_any_mirror(lambda url: _select(url, f"{{source_id}} = {int(gaia_id)}")))
        if found.get("source_id") != [gaia_id]:
            raise UnknownTargetError(
                f"Gaia DR3 has no source {gaia_id}. Check the last digits, which spreadsheets round; "
                f"if the id is from DR2, write 'Gaia DR2 {gaia_id}'."
            )
        return found

    return Table(cache.remembered([settings.addresses("GAIA"), gaia_id], ask))


def _stars_passing(places: list[tuple[float, float]]) -> dict[tuple[float, float], Table]:
    stars = _remembered(" OR ".join(f"({_passing(*place)})" for place in places))
    if not len(stars):
        return dict.fromkeys(places, stars)
    fast = np.maximum(np.abs(stars["pmra"]), np.abs(stars["pmdec"])) > FAST_MOTION
    reach = 3600 * np.where(fast, FAR_RADIUS, NEAR_RADIUS)
    return {
        place: stars[separation(stars["ra"].data, stars["dec"].data, *place) <= reach] for place in places
    }


@batched(_stars_passing, PLACES_AT_ONCE)
def stars_passing(ra: float, dec: float) -> Table:
    """The stars that can have been at this position at some time since J2000. There may be none."""
    return _remembered(_passing(ra, dec))


def _passing(ra: float, dec: float) -> str:
    fast = f"ABS({{pmra}}) > {FAST_MOTION} OR ABS({{pmdec}}) > {FAST_MOTION}"
    return f"{_within(ra, dec, FAR_RADIUS)} AND ({_within(ra, dec, NEAR_RADIUS)} OR {fast})"


def _remembered(where: str) -> Table:
    question = [settings.addresses("GAIA"), where]
    return Table(
        cache.remembered(question, lambda: _as_json(tap.on_any_mirror(lambda url: _select(url, where))))
    )


def _successors(questions: list[tuple[int]]) -> dict[tuple[int], list[int]]:
    where = " OR ".join(f"dr2_source_id = {int(dr2_id)}" for (dr2_id,) in questions)
    query = f"SELECT dr2_source_id, {LINKS} WHERE {where}"
    links = cache.remembered([settings.addresses("GAIA"), query], lambda: _links(query))
    return {(dr2_id,): [dr3 for dr2, dr3 in links if dr2 == dr2_id] for (dr2_id,) in questions}


@batched(_successors, IDS_AT_ONCE)
def successors(dr2_id: int) -> list[int]:
    """The DR3 sources that Gaia links to a DR2 source, the likeliest first."""
    query = f"SELECT {LINKS} WHERE dr2_source_id = {int(dr2_id)}"
    return cache.remembered([settings.addresses("GAIA"), query], lambda: [dr3 for (dr3,) in _links(query)])


def _links(query: str) -> list[list[int]]:
    """The ids in each row of `LINKS` that can be one star, the likeliest first."""

    def ask(url: str) -> list[list[int]]:
        links = tap.run(url, query)
        if len(links.colnames) != query.count(",") + 1:
            raise tap.refusal(url, "it sent other columns than were asked for")
        *ids, distance, change = links.itercols()
        distance, change = (np.asarray(np.ma.filled(each.astype(float), 0.5)) for each in (distance, change))
        # A tenth of an arcsecond counts as much as a tenth of a magnitude; the distance is in mas.
        order = np.argsort(np.hypot(distance / 1000, change))
        return [[int(each[row]) for each in ids] for row in order if abs(change[row]) <= SAME_STAR_MAGS]

    return tap.on_any_mirror(ask)


def _within(ra: float, dec: float, radius: float) -> str:
    return f"1 = CONTAINS(POINT('ICRS', {{ra}}, {{dec}}), CIRCLE('ICRS', {ra:.7f}, {dec:.7f}, {radius:.7f}))"


def names_at(url: str) -> dict[str, str]:
    """What a mirror calls the table and its columns."""
    return VIZIER if "vizier" in url.lower() else ARCHIVE


def _select(url: str, where: str, *, field: bool = False, as_job: bool = False) -> Table | None:
    """The stars that meet a condition, in which column names stand in braces. A `field` has many."""
    run = partial(tap.run, url, as_job=as_job, timeouts=settings.JOB_TIMEOUTS if field else 1)
    names = names_at(url)
    rest = f"FROM {names['table']} WHERE {where.format_map(names)}"
    try:
        rows = run(f"SELECT {names['columns']} {rest}")
    except tap.QueryRefused:
        if names is not VIZIER:
            raise
        rows = run(f"SELECT * {rest}")  # in case it spells a magnitude otherwise
    if len(rows) == 0:
        return None
    # A server need not say that it has cut, and may limit a direct query by its time or its bytes.
    if len(rows) % ROUND_LENGTH == 0 or (field and not as_job):
        count = run(f"SELECT COUNT(*) AS stars {rest}").columns[0][0]
        if count != len(rows):
            raise tap.refusal(url, f"it cut the result at {len(rows):,} of {count:,} rows")
    scheme, _, place = url.partition("://")
    rows.meta["GAIAURL"] = f"{scheme}://{place.rpartition('@')[2]}"  # files must not carry a password
    try:
        return read_catalog(rows, need_magnitudes=field)
    except InputError as error:
        raise tap.refusal(url, str(error)) from error


def _as_json(stars: Table | None) -> dict[str, Any]:
    return {} if stars is None else {name: stars[name].tolist() for name in stars.colnames}
