"""From whatever holds a list to its targets, and to the columns that come back with them."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from astropy.coordinates import SkyCoord
from astropy.table import Column, Table

from ..errors import InputError, warn
from ..io.catalog_columns import COORDINATES, coordinates, to_floats, to_ids, without_join_suffixes
from ..io.catalog_release import gaia_release, lean_to_tic
from ..io.table_files import as_table
from ..io.table_kind import plain_name
from ..targets.spelling import Target, parse_target
from .files import ADVICE, ANY_COLUMNS, ROLES, cell_texts, rank_of, read_list_file, typed

Parsed: TypeAlias = Target | InputError
SMALLEST_GAIA_ID = 2**32
FILE_NAME = re.compile(
    r"(?i)\.(csv|ecsv|tsv|txt|dat|lis|li?st|tbl|fits?|vot|xml|json|parquet|gz|zip)$|^[.~]*/"
)


class Cell(NamedTuple):
    role: str  # as in `ROLES`
    text: str
    target: Parsed


BLANK = Cell("name", "", InputError("This row has no name, id or position."))


@dataclass(frozen=True)
class Entry:
    """A row of the list: what it is called, what is looked up, and every cell that names it."""

    name: str
    target: Parsed
    spellings: tuple[str, ...]


def read_list(given: Any) -> tuple[list[Entry], Table]:
    """The entries, and the user's columns with a row for each."""
    is_file = isinstance(given, os.PathLike) or (
        isinstance(given, str) and (FILE_NAME.search(given) or os.path.exists(given))  # noqa: PTH110
    )
    origin = str(given) if is_file else "The list"
    table = read_list_file(Path(given).expanduser()) if is_file else _as_table(given)
    if table is None:
        items = _items(given)
        targets = _unless_rounded([_parsed(item) for item in items], origin, "target")
        names = [_name(*pair) for pair in zip(items, targets, strict=True)]
        entries = [Entry(name, target, (name,)) for name, target in zip(names, targets, strict=True)]
    else:
        for column in [column for column in table.itercols() if getattr(column, "dtype", None) == "O"]:
            is_text = all(isinstance(value, str) for value in column)
            table[column.name] = column.astype(str) if is_text else typed(column, column.name)
        entries = _entries(table, origin) if len(table) else []
    if not entries:
        raise InputError(f"{origin} has no stars. Give at least one name, id or position.")
    if all(isinstance(entry.target, InputError) for entry in entries):
        raise InputError(f"{origin} has no row that names a star. {entries[0].target}")
    return entries, Table() if table is None else table


def _as_table(given: Any) -> Table | None:
    """None for a plain list."""
    if isinstance(given, pd.Series | Column) and rank_of(given.name) is not None:
        given = given.to_frame() if isinstance(given, pd.Series) else Table([given])
    if isinstance(given, pd.DataFrame):
        return as_table(given, ANY_COLUMNS, "The list")[0]
    if isinstance(given, SkyCoord):
        return None if given.isscalar else Table([given.ravel()], names=["position"])
    is_records = isinstance(given, list) and given and isinstance(given[0], Mapping)
    if (
        isinstance(given, Table | Mapping)
        or is_records
        or getattr(getattr(given, "dtype", None), "names", None)
    ):
        return Table(given, copy=False)
    return None


def _items(given: Any) -> list[Any]:
    is_position = isinstance(given, tuple) and not isinstance(_parsed(given), InputError)
    if is_position or isinstance(given, str | bytes | SkyCoord) or not isinstance(given, Iterable):
        return [given]
    items = sorted(given, key=str) if isinstance(given, set | frozenset) else given
    return [tuple(item) if isinstance(item, list | np.ndarray) and np.ndim(item) else item for item in items]


def _name(item: Any, target: Parsed) -> str:
    return target.label if isinstance(item, tuple | SkyCoord) and isinstance(target, Target) else str(item)


def _parsed(spelling: Any) -> Parsed:
    try:
        return parse_target(spelling)
    except InputError as error:
        return error


def _entries(table: Table, origin: str) -> list[Entry]:
    """Each row's target is its surest cell that can be used. It is called by its name, if it has one."""
    columns = list(_naming_columns(table, origin))
    if not columns:
        raise InputError(f"{origin} has only the columns {', '.join(table.colnames[:12])}. {ADVICE}")
    entries, rounded = [], 0
    for row in zip(*columns, strict=True):
        cells = [cell for cell in row if cell.text] or [BLANK]
        usable = [cell for cell in cells if isinstance(cell.target, Target) and not cell.target.release]
        rounded += bool(usable) and _is_rounded(cells[0].target)
        names = [cell for cell in cells if cell.role == "name" and re.search(r"[^\d.]", cell.text)]
        name, target = (names or usable or cells)[0].text, (usable or cells)[0].target
        entries.append(Entry(name, target, tuple(cell.text for cell in cells)))
    if rounded:
        warn(f"{origin} has {rounded:,} ids that have been rounded. Its other columns name those stars.")
    return entries


def _rank(table: Table, name: str) -> int | None:
    """As `rank_of`, but a column's content or company can tell more than its name."""
    column, roles = table[name], [role for role, _ in ROLES]
    if isinstance(column, SkyCoord):
        return roles.index("position")
    if not isinstance(column, Column) or column.ndim > 1:
        return None
    if plain_name(name) == "id" and lean_to_tic(table) > 0:
        return roles.index("TIC")
    has_names = plain_name(name) == "source" and not re.search(r"\d{10}|\d[eE]\+", str(cell_texts(column)))
    return (
        len(roles) - 1 if has_names or (rank_of(name) is None and len(table.columns) == 1) else rank_of(name)
    )


def _naming_columns(table: Table, origin: str) -> Iterator[list[Cell]]:
    ranks = {name: rank for name in table.colnames if (rank := _rank(table, name)) is not None}
    for name in sorted(ranks, key=ranks.__getitem__):
        role, column = ROLES[ranks[name]][0], table[name]
        if role == "position":
            with suppress(InputError):  # half a pair
                yield [Cell(role, text, _parsed(text)) for text in _positions(table, column, origin)]
            continue
        texts = cell_texts(column)
        if role == "TOI":
            texts = [f"TOI {text}" if text[:1].isdigit() else text for text in texts]
        if role in ("Gaia", "TIC"):
            prefix = role if role == "TIC" else _release(table, name, origin)
            targets = [
                _with_id(column[row : row + 1], text, prefix, origin) for row, text in enumerate(texts)
            ]
        else:
            targets = [
                _parsed(cell if column.dtype.kind == "f" and role == "name" else text)
                for cell, text in zip(column, texts, strict=True)
            ]
        yield [Cell(role, *pair) for pair in zip(texts, _unless_rounded(targets, origin, name), strict=True)]


def _release(table: Table, name: str, origin: str) -> str:
    """Of the bare ids in a column."""
    known = {plain_name(label): table[label] for label in table.colnames if label != name}
    epoch = to_floats(known["ref_epoch"], None, origin) if "ref_epoch" in known else np.array([])
    return gaia_release(table, Column([0], name), known, epoch, origin)


def _with_id(cell: Column, text: str, catalogue: str, origin: str) -> Parsed:
    """The target in a cell of a column of ids."""
    if re.match(r"(?i)gaia|tic", text):
        return _parsed(text)
    try:
        (number,) = to_ids(cell, origin)
    except InputError as error:
        if _is_rounded(error):
            return error
        number = 0
    if number < (1 if catalogue == "TIC" else SMALLEST_GAIA_ID):
        return InputError(f"{text!r} is not an id of {catalogue}. Correct it.")
    return _parsed(f"{catalogue} {number}")


def _is_rounded(target: Parsed) -> bool:
    return isinstance(target, InputError) and "have been rounded" in str(target)


def _unless_rounded(targets: list[Parsed], origin: str, name: str) -> list[Parsed]:
    """Ids that a spreadsheet has ended with zeros show only together, and could name other stars."""
    ids = [each.gaia_id or each.dr2_id if isinstance(each, Target) else 0 for each in targets]
    try:
        to_ids(Column(ids, name, np.int64), origin)
    except InputError as error:
        return [error if number else each for number, each in zip(ids, targets, strict=True)]
    return targets


def _positions(table: Table, column: Any, origin: str) -> list[str]:
    """As text, whose digits tell how far a position may be off."""
    if isinstance(column, SkyCoord):
        ra, dec = column.icrs.spherical.lon.deg, column.icrs.spherical.lat.deg
    else:
        table = without_join_suffixes(Table([each for each in table.itercols() if isinstance(each, Column)]))
        found = {plain_name(name): table[name] for name in table.colnames}
        pair = next(([found[a], found[b]] for a, b in COORDINATES if a in found and b in found), [])
        if any(each.dtype.kind in "SU" for each in pair):
            texts = zip(*map(cell_texts, pair), strict=True)
            return [" ".join(each).replace(",", ".") if all(each) else "" for each in texts]
        ra, dec, _ = coordinates(table, origin)
    return [
        " ".join(np.format_float_positional(angle, 9, trim="-") for angle in each)
        if np.isfinite(each).all()
        else ""
        for each in zip(ra, dec, strict=True)
    ]
