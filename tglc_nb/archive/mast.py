"""MAST's name resolver and the TESS Input Catalog.

The two requests are made here, as astroquery needs several for each. If ours to the TIC fails, astroquery
is tried too, since MAST keeps that client up with its services.
"""

import json
import math
import re
import time
import uuid
from collections.abc import Callable
from typing import Any

from astropy.coordinates import SkyCoord
from astropy.table import Table

from ..errors import ServiceError, UnknownTargetError
from ..targets.spelling import Target
from . import astroquery_hooks, cache, settings, web

TIC_COLUMNS = (
    *("ID", "ra", "dec", "pmRA", "pmDEC", "Tmag", "GAIA", "GAIAmag"),
    *("rad", "e_rad", "mass", "e_mass", "objType", "disposition", "duplicate_id"),
)
TIC_POLL_SECONDS = 0.25
J2000 = 2000.0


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


def tic_by_id(tic_id: int) -> dict[str, Any]:
    """The TIC's row for this id."""
    url = settings.address("TIC")

    def ask() -> dict[str, Any]:
        params = {"columns": "*", "filters": [{"paramName": "ID", "values": [str(tic_id)]}]}
        rows = _ask_tic(
            "Mast.Catalogs.Filtered.Tic.Rows",
            params,
            lambda tic: tic.query_criteria(catalog="Tic", ID=tic_id),
        )
        for row in rows:
            if row["ID"] == tic_id:
                return row
        raise UnknownTargetError(
            f"The TESS Input Catalog has no star TIC {tic_id}. Check the digits; write any other number "
            "with its catalogue's name, as in 'TOI 519' or 'Gaia DR3 4295806720'."
        )

    return cache.remembered([url, tic_id], ask)


def tic_near(ra: float, dec: float, radius_arcsec: float) -> list[dict[str, Any]]:
    """The TIC's rows around a J2000 position."""
    url = settings.address("TIC")
    cone = {"ra": round(ra, 6), "dec": round(dec, 6), "radius": radius_arcsec / 3600}

    def by_astroquery(tic: Any) -> Table:
        return tic.query_region(SkyCoord(ra, dec, unit="deg"), radius=cone["radius"], catalog="Tic")

    return cache.remembered([url, cone], lambda: _ask_tic("Mast.Catalogs.Tic.Cone", cone, by_astroquery))


def _ask_tic(
    service: str, params: dict[str, Any], by_astroquery: Callable[[Any], Table]
) -> list[dict[str, Any]]:
    url = settings.address("TIC")

    def attempt(session: web.Session) -> list[dict[str, Any]]:
        # MAST keeps its replies, failures too, by the request's text: the same to poll, another to retry.
        request = {"service": service, "params": params, "format": "json", "pagesize": 2000, "page": 1}
        form = {"request": json.dumps(request | {"cacheBreaker": str(uuid.uuid4())})}
        while (reply := session.json(session.post(url, data=form))).get("status") == "EXECUTING":
            time.sleep(TIC_POLL_SECONDS)
        if reply.get("status") != "COMPLETE":
            raise web.BadReply(f"it says {web.excerpt(reply.get('msg') or reply)!r}")
        return _tic_rows(reply.get("data"))

    def through(catalogs: Any) -> list[dict[str, Any]]:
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


def _tic_rows(rows: Any) -> list[dict[str, Any]]:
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
