"""Tables in plain text: separated or in aligned columns, under any titles, comments, units and rules."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import pairwise

import astropy.units as u
import numpy as np
import pandas as pd
from astropy.table import Column, Table

from ..errors import InputError
from .table_kind import NOTES, TableKind, plain_name

HEADER_SEARCH_LINES = 2000  # VizieR describes every column above the header
SEPARATORS = (",", ";", "\t", "|", "&", " ")
TYPES = frozenset({"string", "char", "int", "long", "float", "double", "boolean", "date", "ra", "dec", ""})
_NEXT_TABLE = re.compile(r"#(RESOURCE=|Table\s|Name:)")  # VizieR's
_RULE = re.compile(r"[-+=:|,;\s]*(--|==)[-+=:|,;\s]*")
_NO_ROW = re.compile(r"\[EOD\]|\\(hline|begin|end|label|caption|centering|\w+rule)\b.*")  # TST and LaTeX


def text_tables(text: str, origin: str, kind: TableKind) -> list[Table]:
    """The tables of this kind in a text. There is at least one."""
    lines = [line.rstrip(" ") for line in text.splitlines() if line.strip(' \t,;|"\x1a\xa0')]
    if "\\begin{tabular}" in text[:10_000]:
        lines = [line.removesuffix("\\\\").replace("\\_", "_") for line in lines if not _NO_ROW.match(line)]
    tables = []
    for block in _blocks(lines):
        block = [line.strip(" ") for line in _aligned_as_separated(block, kind) or block]
        if (header := _find_header(block, kind)) is not None:
            tables.append(_read(block, *header, origin, kind))
    if not tables:
        raise InputError(
            f"{origin} has no header that names {kind.header} above rows of {kind.rows}; it starts with "
            f"{lines[0][:80] if lines else ''!r}. {kind.advice}"
        )
    return tables


def _blocks(lines: list[str]) -> Iterator[list[str]]:
    starts = [
        number
        for number, line in enumerate(lines[1:], 1)
        if line[0] == "#" and lines[number - 1][0] != "#"
        if any(map(_NEXT_TABLE.match, lines[number : number + 10]))
    ]
    return (lines[start:stop] for start, stop in pairwise([0, *starts, len(lines)]))


def _aligned_as_separated(lines: list[str], kind: TableKind) -> list[str] | None:
    """Columns that dashes mark out, rewritten with tabs. Spaces cannot part them, since a null is blank."""
    rules = [
        n for n, line in enumerate(lines[:HEADER_SEARCH_LINES]) if re.fullmatch(r" *[-=]+( +[-=]+)+", line)
    ]
    if not rules:
        return None
    edges = [dashes.start() for dashes in re.finditer("[-=]+", lines[rules[0]])][1:]

    def cells(line: str) -> list[str]:
        return [line[start:stop].strip() for start, stop in pairwise([0, *edges, None])]

    above = [line for line in lines[: rules[0]] if line[0] != "#"][-3:]  # names, units and types
    candidates = [(above[number:], rules[0]) for number in range(len(above))]
    if len(rules) > 1:  # VizieR boxes its header in, and wraps the names to the columns' widths
        candidates.append((lines[rules[0] + 1 : rules[1]][:10], rules[1]))
    for header, last in candidates:
        parts = [[part for part in column if part] for column in zip(*map(cells, header), strict=True)]
        names = ["".join(p) if kind.knows("".join(p)) or not p else p[0] for p in parts]
        if kind.is_named_by(names):
            rows = [line for line in lines[last + 1 :] if line[0] != "#" and not _RULE.fullmatch(line)]
            return [*lines[: rules[0] - len(above)], *map("\t".join, [names, *map(cells, rows)])]
    return None


def _split(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _find_header(lines: list[str], kind: TableKind) -> tuple[int, str] | None:
    """The first line that names the keys, so that titles and comments above it are passed over."""
    for number, line in enumerate(lines[:HEADER_SEARCH_LINES]):
        for separator in SEPARATORS:
            if separator not in line or len(line) > 50_000:
                continue
            names = [plain_name(name) for name in _split(line.lstrip("# "), separator)]
            if not kind.is_named_by(names):
                continue
            below = [_split(row, separator) for row in lines[number + 1 : number + 6] if row[0] != "#"]
            below = [row for row in below if not _are_types(row)]
            key = next(names.index(name) for name in kind.keys[0] if name in names)
            # A title or a quoted query can name the keys too, but has no numbers under it.
            has_numbers = any(len(row) > key and re.search(r"\d", row[key]) for row in below)
            if not lines[number + 1 :] or (has_numbers and not kind.is_named_by(below[0])):
                return number, separator
    return None


def _are_types(fields: list[str]) -> bool:
    """MAST's portal lists the columns' types under their names, and two of them are 'ra' and 'dec'."""
    return {field.strip().lower() for field in fields} <= TYPES


def _read(lines: list[str], start: int, separator: str, origin: str, kind: TableKind) -> Table:
    header = lines[start]
    labels = _split(header.lstrip("# "), separator)
    rows = [line for line in lines[start + 1 :] if line[0] != "#" and line not in (header, "[EOD]")]
    rule = next((index for index, row in enumerate(rows[:2]) if _RULE.fullmatch(row)), None)
    if rule is None:  # units or types can also stand under the names without a rule
        rule = next((index for index, row in enumerate(rows[:3]) if re.search(r"\d", row)), 0)
    units = _split(rows[0], separator) if rule else []
    rows = [row for row in rows[rule:] if not _RULE.fullmatch(row)]
    body = "\n".join(rows)
    names = [plain_name(label) for label in labels]
    while not names[-1]:
        names.pop()
    _check_widths(rows, '"' in body, separator, len(names), origin)
    wanted = {
        index: name for index, name in enumerate(names) if kind.knows(name) and name not in names[:index]
    }
    table = Table(meta={NOTES: "\n".join([*lines[:start], *names])})
    if not rows:
        return Table(names=list(wanted.values()))
    frame = pd.read_csv(
        io.BytesIO(body.encode()),
        sep=separator,
        header=None,
        index_col=False,
        usecols=list(wanted),
        dtype={index: str for index, name in wanted.items() if name in kind.texts},
        skipinitialspace=True,
        low_memory=False,
    )
    for index, name in wanted.items():
        in_brackets = re.search(r"[(\[](.*)[)\]]\s*$", labels[index])
        unit = in_brackets[1] if in_brackets else units[index] if index < len(units) else ""
        table[name] = Column(np.asarray(frame[index]), unit=u.Unit(unit.strip(), parse_strict="silent"))
    return table


def _check_widths(rows: list[str], quoted: bool, separator: str, width: int, origin: str) -> None:
    """A short or long row would shift values into the wrong columns."""
    if quoted or separator == " ":
        widths = [len(row) for row in csv.reader(rows, delimiter=separator, skipinitialspace=True)]
    else:
        widths = [row.count(separator) + 1 for row in rows]
    if set(widths) <= {width}:
        return
    padded = max(min(widths), width)  # a spreadsheet can add empty columns, but to every row
    for row in rows:
        fields = _split(row, separator)
        if len(fields) != padded or any(field.strip() for field in fields[width:]):
            raise InputError(
                f"{origin} has a row of {len(fields)} values under a header of {width}: {row[:80]!r}. "
                "If the file was cut short, download it again; if it holds several tables, keep one; "
                "otherwise correct or delete that row."
            )
