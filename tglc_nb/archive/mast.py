"""MAST's name resolver and the TESS Input Catalog.

The two requests are made here, as astroquery needs several for each. If ours to the TIC fails, astroquery
is tried too, since MAST keeps that client up with its services.
"""

import json
import math
import re
import time
import uuid
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table

from ..errors import ServiceError, UnknownTargetError
from ..io.catalog import NOT_STARS
from ..targets.matching import SAME_PLACE, separation
from ..targets.spelling import Target
from . import astroquery_hooks, cache, settings, web
from .batches import batched

TIC_COLUMNS = (
    *("ID", "ra", "dec", "pmRA", "pmDEC", "Tmag", "GAIA", "GAIAmag"),
    *("rad", "e_rad", "mass", "e_mass", "objType", "disposition", "duplicate_id"),
)
TIC_POLL_SECONDS = 0.25
J2000 = 2000.0
TIC_IDS_AT_ONCE = 500
PAGE_ROWS, PATCH_ROWS = 2000, 20_000  # the most that are asked for: as a rule, and of a patch of sky
PATCH, FEWEST_IN_A_PATCH = 0.2, 5  # degrees, and the places in them for which one cone is quicker than theirs

Rows = list[dict[str, Any]]
Place = tuple[float, float, float, int]  # the arguments of `tic_near`


@batched()
def look_up_name(name: str) -> dict[str, Any]:
    """A named object's `ra` and `dec` (mostly at J2000), `tic_id` (0 unless it is given) and `type`."""
    url = settings.address("RESOLVER")
    # Catalogues differ in how they write TOIs, and not all know a star by its planet's name.
    spellings = dict.fromkeys(
        [name, re.sub(r"^TOI ", "TOI-", name), re.sub(r"(?<=\d) ?[b-i]$| [b-i]$", "", name)]
    )

    def ask() -> dict[str, Any]:
        for spelling in spellings:
            found = web.call("The name resolver", url, lambda session, s=spelling: _resolve(session, url, s))  # type: ignore[misc]
            if found is not None:
                return found
        raise UnknownTargetError(
            f"The name {name!r} is not known to MAST, Simbad or NED. Check the spelling, or give a TIC id, a "
            "Gaia DR3 id or coordinates; recent TOIs and transients may be missing."
        )

    return cache.remembered([url, name], ask)


def _resolve(session: web.Session, url: str, name: str) -> dict[str, Any] | None:
    reply = session.json(session.get(url, params={"name": name, "outputFormat": "json"}))
    try:
        answers = reply["resolvedCoordinate"]
        if not answers:
            return None
        named = (re.fullmatch(r"TIC\s*(\d+)", str(answer.get("canonicalName"))) for answer in answers)
        return {
            "ra": float(answers[0]["ra"]),
            "dec": float(answers[0]["decl"]),
            "tic_id": next((int(found[1]) for found in named if found), 0),
            "type": str(answers[0].get("objectType", "")),
        }
    except (KeyError, TypeError, ValueError, AttributeError):
        raise web.BadReply(web.describe(json.dumps(reply).encode())) from None


def _tic_by_ids(questions: list[tuple[int]]) -> dict[tuple[int], dict[str, Any]]:
    ids = [tic_id for (tic_id,) in questions]
    rows = cache.remembered([settings.address("TIC"), "ID", ids], lambda: _filtered("ID", ids))
    return {(row["ID"],): row for row in rows}


@batched(_tic_by_ids, TIC_IDS_AT_ONCE)
def tic_by_id(tic_id: int) -> dict[str, Any]:
    """The TIC's row for this id."""
    url = settings.address("TIC")

    def ask() -> dict[str, Any]:
        for row in _filtered("ID", [tic_id]):
            if row["ID"] == tic_id:
                return row
        raise UnknownTargetError(
            f"The TESS Input Catalog has no star TIC {tic_id}. Check the digits; write any other number "
            "with its catalogue's name, as in 'TOI 519' or 'Gaia DR3 4295806720'."
        )

    return cache.remembered([url, tic_id], ask)


def _filtered(column: str, ids: list[int]) -> Rows:
    values = list(map(str, ids))
    return _ask_tic(
        "Mast.Catalogs.Filtered.Tic.Rows",
        {"columns": "*", "filters": [{"paramName": column, "values": values}]},
        lambda tic: tic.query_criteria(catalog="Tic", **{column: values}),
    )


def _tic_near_places(places: list[Place]) -> dict[Place, Rows]:
    """By Gaia id, as most stars kept theirs from DR2; and what is left, by a cone for each patch of sky."""
    found: dict[Place, Rows] = {}
    if ids := [gaia_id for *_, gaia_id in places if gaia_id]:
        with suppress(ServiceError):
            rows = cache.remembered([settings.address("TIC"), "GAIA", ids], lambda: _filtered("GAIA", ids))
            for place in places:
                own = [
                    row for row in rows if row["GAIA"] == place[-1] and row["disposition"] not in NOT_STARS
                ]
                found |= {place: own} if _around(own, *place[:2], SAME_PLACE) else {}
    patches = defaultdict(list)
    for place in places:
        if place not in found:
            patches[place[0] * math.cos(math.radians(round(place[1]))) // PATCH, place[1] // PATCH].append(
                place
            )
    for patch in [patch for patch in patches.values() if len(patch) >= FEWEST_IN_A_PATCH]:
        ra, dec, radius, _ = np.transpose(patch)
        middle = float(ra.mean()), float(dec.mean())
        rows = _cone(*middle, float((separation(ra, dec, *middle) + radius).max()), PATCH_ROWS)
        found |= {place: _around(rows, *place[:3]) for place in patch if len(rows) < PATCH_ROWS}
    return found


def _around(rows: Rows, ra: float, dec: float, radius_arcsec: float) -> Rows:
    apart = separation([row["ra"] for row in rows], [row["dec"] for row in rows], ra, dec)
    return [rows[index] for index in np.flatnonzero(apart <= radius_arcsec)]


@batched(_tic_near_places, TIC_IDS_AT_ONCE)
def tic_near(ra: float, dec: float, radius_arcsec: float, gaia_id: int = 0) -> Rows:
    """The TIC's rows around a J2000 position. In a batch, the row of `gaia_id` may come alone."""
    return _cone(ra, dec, radius_arcsec, PAGE_ROWS)


def _cone(ra: float, dec: float, radius_arcsec: float, most: int) -> Rows:
    url = settings.address("TIC")
    cone = {"ra": round(ra, 6), "dec": round(dec, 6), "radius": radius_arcsec / 3600}

    def by_astroquery(tic: Any) -> Table:
        return tic.query_region(SkyCoord(ra, dec, unit="deg"), radius=cone["radius"], catalog="Tic")

    return cache.remembered(
        [url, cone], lambda: _ask_tic("Mast.Catalogs.Tic.Cone", cone, by_astroquery, most)
    )


def _ask_tic(
    service: str, params: dict[str, Any], by_astroquery: Callable[[Any], Table], most: int = PAGE_ROWS
) -> Rows:
    url = settings.address("TIC")

    def attempt(session: web.Session) -> Rows:
        # MAST keeps its replies, failures too, by the request's text: the same to poll, another to retry.
        request = {"service": service, "params": params, "format": "json", "pagesize": most, "page": 1}
        form = {"request": json.dumps(request | {"cacheBreaker": str(uuid.uuid4())})}
        while (reply := session.json(session.post(url, data=form))).get("status") == "EXECUTING":
            time.sleep(TIC_POLL_SECONDS)
        if reply.get("status") != "COMPLETE":
            raise web.BadReply(f"it says {web.excerpt(reply.get('msg') or reply)!r}")
        return _tic_rows(reply.get("data"))

    def through(catalogs: Any) -> Rows:
        table = by_astroquery(catalogs)
        columns = {name: table[name].tolist() for name in TIC_COLUMNS if name in table.colnames}
        return _tic_rows(
            [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        )

    try:
        return web.call("The TESS Input Catalog", url, attempt)
    except ServiceError as error:
        try:
            return astroquery_hooks.ask("Catalogs", through)
        except ServiceError:
            raise error from None


def _tic_rows(rows: Any) -> Rows:
    try:
        return [
            {name: row.get(name) for name in TIC_COLUMNS}
            | {"ID": int(row["ID"]), "GAIA": int(row.get("GAIA") or 0)}
            | {"ra": float(row["ra"]), "dec": float(row["dec"])}
            for row in rows
        ]
    except (KeyError, TypeError, ValueError, AttributeError):
        raise web.BadReply("its rows lack an id or a position") from None


def target_from_tic(row: dict[str, Any], label: str) -> Target:
    """What a row of the TIC says. Its GAIA column is a DR2 id."""

    def number(name: str) -> float | None:
        return float(row[name]) if isinstance(row[name], int | float) and math.isfinite(row[name]) else None

    return Target(
        label,
        tic_id=row["ID"],
        dr2_id=row["GAIA"],
        ra=row["ra"],
        dec=row["dec"],
        epoch=J2000,
        pmra=number("pmRA") or 0.0,
        pmdec=number("pmDEC") or 0.0,
        tess_mag=number("Tmag"),
        radius=number("rad"),
        radius_error=number("e_rad"),
        mass=number("mass"),
        mass_error=number("e_mass"),
    )
