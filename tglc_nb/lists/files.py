"""A list's file as a table. Unlike a catalogue it keeps every column, and may have only one, or no header."""

import csv
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Column, MaskedColumn, Table

from ..errors import InputError
from ..io.catalog_columns import NULLS, STAR_TABLE
from ..io.table_files import plain_text_of, read_table_file
from ..io.table_kind import TableKind, plain_name
from ..io.table_text import HEADER_SEARCH_LINES, SEPARATORS, TYPES, text_tables
from ..targets.spelling import parse_target

# What a column holds, by its plain name, the surest first. A Gaia id beside a TIC id may be of DR2.
ROLES = (
    ("Gaia", r"source(_?id)?|designation|(gaia_?)?e?dr3_?(source_?)?(id|name)?"),
    ("TIC", r"tic(_?(id|number))?"),
    ("Gaia", r"(gaia_?|(gaia_?|g)?e?dr\d_?)(source_?)?(id|name)?(_e?dr\d)?"),
    ("position", "|".join(map(re.escape, STAR_TABLE.keys[0]))),
    ("TOI", r"toi(_?(id|number))?"),
    ("name", r"(target|star|object|obj|host|simbad|main|source)s?(_?(name|id))?|(pl_)?names?|identifiers?"),
    ("name", r"coord(inate)?s?|positions?|ids?"),
)
PADDING = '#\t,; "'  # around the header of a single column
NO_VALUE = re.compile(r"(?m)^(#N/A|#[A-Z/0]+[!?]|```\w*)")  # a spreadsheet's error is no comment
SPACED_ID = re.compile(r"(?i)(tic|toi|gaia( e?dr\d)?) +\d")
NUMBERS = {
    np.int64: re.compile(r"[+-]?(0|[1-9]\d*)"),
    float: re.compile(r"[+-]?(0|[1-9]\d{0,14})?(\.\d*)?([eE][+-]?\d+)?"),
}
ADVICE = "Name a column of the list target, tic_id or source_id, or two of them ra and dec."


def rank_of(label: object) -> int | None:
    """The place in `ROLES` of a column that can name a star."""
    name = re.sub("_[12xy]$", "", plain_name(label).replace("-", "_"))
    return next((rank for rank, (_, names) in enumerate(ROLES) if re.fullmatch(names, name)), None)


class _AnyColumns(TableKind):
    def knows(self, name: object) -> bool:
        return name is not None  # as a DataFrame's plain index is

    def is_named_by(self, names: Iterable[object]) -> bool:
        return any(rank_of(name) is not None for name in names)


ANY_COLUMNS = _AnyColumns(STAR_TABLE.keys, frozenset(), frozenset(), "the stars", "stars", ADVICE)


def read_list_file(path: Path) -> Table:
    if (text := plain_text_of(path, ANY_COLUMNS)) is None:
        return read_table_file(path, ANY_COLUMNS)
    text = NO_VALUE.sub("", text)
    if "\0" in text:
        raise InputError(f"{path} is not text, nor a table of a known format. Save the list as CSV.")
    lines = [line.strip(" \xa0\x1a") for line in text.splitlines() if line.strip(' \t,;|"\x1a\xa0')]
    start, separator = _header(lines)
    header = lines[start] if start >= 0 else ""
    rows = [
        line for line in lines[start + 1 :] if line[0] != "#" and line != header and re.search(r"\w", line)
    ]
    if not rows:
        return Table()
    if not separator:
        rows = [re.sub(r"\s+#.*", "", row).strip("\t,; ") for row in rows]
        return _table([header.strip(PADDING)], [[row.strip('"')] for row in rows]) if header else _bare(rows)
    labels = _cells(header, separator)
    if _goes_by_names(labels, _cells(rows[0], separator)):
        return _table(labels, _rows(rows, separator), separator)
    spelt = {plain_name(label): label for label in labels[::-1] if plain_name(label)}
    surest = min((rank, name) for name in spelt if (rank := rank_of(name)) is not None)[1]
    keys = tuple((name,) for name in (surest, *spelt))
    own = replace(STAR_TABLE, keys=keys, numbers=frozenset(), texts=frozenset(spelt), header="its stars")
    table = text_tables(text, str(path), own)[0]
    columns = [typed(column, spelt[column.name], separator, column.unit) for column in table.itercols()]
    return Table(columns, meta=table.meta)


def _goes_by_names(labels: list[str], first: list[str]) -> bool:
    """Whether a row may have no digit, which the catalogue reader would take for a row of units."""
    roles = [None if (rank := rank_of(label)) is None else ROLES[rank][0] for label in labels]
    has_a_name = any(role and cell.lower() not in TYPES for role, cell in zip(roles, first, strict=False))
    is_units = any(role == "position" and cell for role, cell in zip(roles, first, strict=False))
    return set(roles) <= {None, "name"} or (has_a_name and not is_units and not re.search(r"\d", str(first)))


def _rows(lines: list[str], separator: str) -> list[list[str]]:
    # The backslashes are LaTeX's.
    plain = (line.lstrip("# ").removesuffix("\\\\").replace("\\_", "_") + "\n" for line in lines)
    return [
        [cell.strip() for cell in row]
        for row in csv.reader(plain, delimiter=separator, skipinitialspace=True)
    ]


def _cells(line: str, separator: str) -> list[str]:
    return _rows([line], separator)[0]


def _header(lines: list[str]) -> tuple[int, str]:
    """The header's line and separator: none for a single column, and line -1 if there is no header."""
    numbered = list(enumerate(lines[:HEADER_SEARCH_LINES]))
    plain = [(number, line) for number, line in numbered if line[0] != "#"]
    candidates = plain + numbered[: plain[0][0] if plain else 0][-1:]  # the last comment may be the header
    for separator in [*SEPARATORS[:-1], "", " "]:
        for number, line in candidates:
            cells = _cells(line, separator) if separator else [line.strip(PADDING)]
            named = [cell for cell in cells if cell]
            if not any(rank_of(cell) is not None for cell in named) or re.search(r"\b\d+\b", named[0]):
                continue
            below = [row for row in lines[number + 1 : number + 6] if row[0] != "#"]
            if not separator or (len(named) > 1 and (separator != " " or _heads_columns(cells, below))):
                return number, separator
    return -1, ""


def _heads_columns(words: list[str], rows: list[str]) -> bool:
    """Whether spaces part columns here. That in "TIC 123" does not, in the first line or below a title."""
    widths = [len(_cells(row, " ")) for row in rows if not SPACED_ID.match(row)]
    return len(words) in widths and not SPACED_ID.match(" ".join(words))


def _bare(rows: list[str]) -> Table:
    """A target a line, perhaps with other columns after it; or one line of targets."""
    separator = next((mark for mark in "\t;," if all(mark in row for row in rows)), "|")
    first, *others = _rows(rows, separator)
    if re.fullmatch(r"(?i)ra\S* +de\S*", first[0]):  # above positions that have spaces of their own
        return _table(["position"], others)
    if others and first[1:] and all(first) and not re.search(r"\d", str(first)):
        table = _table(first, others)
        if any(column.dtype.kind in "if" for column in table.itercols()):
            return table  # under a header that is not known
    names = ["target"]
    if _is_position(first[:2]):
        names = ["ra", "dec"]
    elif _is_position(first[1:3]):
        names += ["ra", "dec"]
    if not others and names == ["target"]:
        return _table(names, [[cell] for cell in first])
    width = max(map(len, [first, *others]))
    return _table(
        [*names, *(f"col{place + 1}" for place in range(len(names), width))], [first, *others], separator
    )


def _is_position(cells: list[str]) -> bool:
    with suppress(InputError):
        return len(cells) == 2 and parse_target(" ".join(cells).replace(",", ".")).ra is not None
    return False


def _table(labels: list[str], rows: list[list[str]], separator: str = ",") -> Table:
    for row in rows:
        if any(row[len(labels) :]):
            raise InputError(
                f"The list's row {row} has more values than its header. Quote those with commas."
            )
    named = [(place, label) for place, label in enumerate(labels) if label and label not in labels[:place]]
    return Table(
        [typed(["".join(row[place : place + 1]) for row in rows], label, separator) for place, label in named]
    )


def cell_texts(column: Iterable[object]) -> list[str]:
    """Each value as text, without a spreadsheet's quotes, and empty for a null."""
    texts = (value.decode(errors="replace") if isinstance(value, bytes) else str(value) for value in column)
    return [
        "" if text.strip().lower() in NULLS else re.sub(r'^="(.*)"$', r"\1", text.strip()) for text in texts
    ]


def typed(values: Any, name: str, separator: str = ",", unit: object = None) -> Column:
    """Whole numbers or floats if all the values are, and lose no digit or leading zero by it; else text."""
    texts = cell_texts(values)
    blank = [not text for text in texts]
    numbers = [
        text.replace("−", "-").replace(",", "." if separator in ";\t" else ",") or "0" for text in texts
    ]
    for kind, form in NUMBERS.items():
        if not all(blank) and all(map(form.fullmatch, numbers)):
            with suppress(ValueError, OverflowError):
                column = MaskedColumn(np.array(list(map(kind, numbers))), name, blank, unit=unit or None)
                return column if any(blank) else column.filled()
    words = [value if isinstance(value, str) else text for value, text in zip(values, texts, strict=True)]
    return Column(np.array(words, str), name)
