"""Finding a target among the stars of a cutout."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from astropy.table import Table

from ..errors import UnknownTargetError
from .matching import star_at
from .spelling import Target, parse_target

__all__ = ["find_star", "listed_target"]


def find_star(
    stars: Table, target: object, resolve: Callable[[Target], Target]
) -> tuple[int, dict[str, Any]]:
    """The row of `stars` that `target` means, and the cards it adds to that star's light curve.

    `resolve` asks the archives, and is called only for what `stars` cannot answer: a name, or an id
    of another catalogue.
    """
    row = _row_by_key(stars, target)
    if row is not None:
        return row, {}
    wanted = parse_target(target)
    row = _row_by_id(stars, wanted)
    if row is not None:
        return row, wanted.meta if wanted.resolved else {}
    if not wanted.resolved:
        if wanted.ra is not None:
            return _row_by_position(stars, wanted), {}
        if not _has_ids_like(stars, wanted):
            wanted = resolve(wanted)
            row = _row_by_id(stars, wanted)
    if row is None and not wanted.gaia_id:
        row = _row_by_key(stars, wanted.label)  # a source added under that name
    if row is None and _has_ids_like(stars, wanted):
        raise UnknownTargetError(
            f"{wanted.label} is not among this cutout's stars. See cutout.stars for those that are, or fetch "
            f"its own pixels with TGLCCutout.from_target({wanted.label!r})."
        )
    return _row_by_position(stars, wanted) if row is None else row, wanted.meta


def listed_target(stars: Table, target: object) -> Target | None:
    """The target as `stars` has it, if it is given by an id of their release, which no archive here knows."""
    release, row = str(stars.meta.get("CATALOG")), _row_by_key(stars, target)
    wanted = parse_target(target if row is None else f"{release} {stars['source_id'][row]}")
    if wanted.release != release:
        return None
    if (row := _row_by_id(stars, wanted)) is None:
        raise UnknownTargetError(f"{wanted.label} is not in the catalogue. Check its digits, and the file.")
    names = {"ra": "ra", "dec": "dec", "epoch": "ref_epoch", "pmra": "pmra", "pmdec": "pmdec"}
    known: dict[str, Any] = {field: float(stars[name][row]) for field, name in names.items()}
    magnitude = float(stars["tess_mag"][row])
    return replace(wanted, **known, tess_mag=magnitude if np.isfinite(magnitude) else None)


def _first(matches: Any) -> int | None:
    rows = np.flatnonzero(matches)
    return int(rows[0]) if rows.size else None


def _row_by_key(stars: Table, target: object) -> int | None:
    """By the table's own `source_id` or `name`."""
    if isinstance(target, Integral) and not isinstance(target, bool):
        return _first(np.asarray(stars["source_id"]) == int(target))
    if not isinstance(target, str):
        return None
    text = target.strip()
    if text.removeprefix("-").isdecimal() and len(text) <= 20:
        return _row_by_key(stars, int(text))
    if "name" not in stars.colnames:
        return None
    row = _first(np.asarray(stars["name"], str) == target)
    if row is not None:
        return row
    added = np.flatnonzero(np.asarray(stars["source_id"]) < 0)
    return next((int(row) for row in added if _squeeze(stars["name"][row]) == _squeeze(text)), None)


def _squeeze(name: str) -> str:
    return "".join(name.split()).casefold()


def _id_pairs(stars: Table, target: Target) -> list[tuple[Any, int]]:
    """The target's ids, each with the column that holds ids of its kind."""
    pairs = [(stars["gaia_id"], target.gaia_id), (stars["tic_id"], target.tic_id)]
    if stars.meta.get("CATALOG") == "Gaia DR2":
        pairs.append((stars["source_id"], target.dr2_id))
    elif stars.meta.get("CATALOG") == target.release:
        return [(np.asarray(stars["source_id"]), target.release_id)]
    return [(np.asarray(column), number) for column, number in pairs if number]


def _row_by_id(stars: Table, target: Target) -> int | None:
    rows = (_first(column == number) for column, number in _id_pairs(stars, target))
    return next((row for row in rows if row is not None), None)


def _has_ids_like(stars: Table, target: Target) -> bool:
    """Whether the table would show the target's id if it held the star."""
    listed = np.asarray(stars["source_id"]) > 0
    return any(column[listed].all() for column, _ in _id_pairs(stars, target))


def _row_by_position(stars: Table, target: Target) -> int:
    epochs = [stars.meta["EPOCH"]] if "EPOCH" in stars.meta else []
    # The archives have shown that Gaia lacks this target, so a Gaia star near it is another object.
    lacking = target.resolved and not target.gaia_id
    rows = np.flatnonzero(np.asarray(stars["gaia_id"]) == 0) if lacking else np.arange(len(stars))
    row = star_at(stars[rows] if lacking else stars, target, epochs)
    if row is None:
        ra, dec = target.position_at(epochs[0] if epochs else 2016.0)
        raise UnknownTargetError(
            f"This cutout's catalogue has no star at {target.label}. If the position is in the cutout "
            "and the catalogue lacks the object, add it: "
            f"cutout.with_source('my source', ra={ra:.6f}, dec={dec:.6f})."
        )
    return int(rows[row])
