"""Getting a table out of a file, whatever its format. The content decides, not the name."""

import codecs
import csv
import gzip
import html
import io
import json
import os
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
from astropy.io import ascii, fits
from astropy.table import MaskedColumn, Table

from ..errors import InputError, MissingExtraError, warn
from .table_kind import NOTES, TableKind
from .table_text import text_tables

MAX_FILE_BYTES = 2**31  # unpacked; a million rows with all 152 Gaia columns take about 1 GB
START = 100_000  # characters in which a format shows itself
FITS_MARK, GZIP_MARK, ZIP_MARK = b"SIMPLE  =", b"\x1f\x8b", b"PK\x03\x04"
_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FILES = {
    ZIP_MARK: "a spreadsheet workbook, or a zip archive that does not hold just one file",
    b"\xd0\xcf\x11\xe0": "a spreadsheet workbook",
    b"%PDF": "a PDF document",
}
_NULLS = [(text, "0") for text in ("", "null", "NULL")]  # ESA's ECSV has 'null' in columns of numbers
_CDS_MARK = "Byte-by-byte Description"


def is_fits(path: Path) -> bool:
    """Gzipped or not."""
    return _content(path, len(FITS_MARK)) == FITS_MARK


def plain_text_of(path: Path, kind: TableKind) -> str | None:
    """The file's text, unless it has one of the formats that describe themselves."""
    content = _content(path, MAX_FILE_BYTES)
    return _decode(content) if _reader(content, path, kind)[0] == "text" else None


def as_table(source: object, kind: TableKind, name: str) -> tuple[Table, str]:
    """A file, Table or DataFrame as a Table; and what to call it in messages, its path or else `name`."""
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        return read_table_file(path, kind), str(path)
    if isinstance(source, Table):
        return Table(source, copy=False), name
    if isinstance(source, pd.DataFrame):
        indexed = kind.knows(source.index.name) and source.index.name not in source.columns
        frame = source.reset_index() if indexed else source
        # Nullable integers would pass through float on their way to NumPy.
        arrays = {
            str(label): values.to_numpy(None if isinstance(values.dtype, np.dtype) else object)
            for label, values in frame.items()
        }
        return Table(arrays), name
    raise InputError(
        f"{name} is a file's path, an astropy Table or a pandas DataFrame, not {type(source).__name__}."
    )


def read_table_file(path: Path, kind: TableKind) -> Table:
    """The file's table of that kind. ``meta["NOTES"]`` has all that the file says about it."""
    content = _content(path, MAX_FILE_BYTES + 1)
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path} holds more than 2 GB. Keep only the {kind.rows} that you need.")
    form, read = _reader(content, path, kind)
    try:
        with warnings.catch_warnings(action="ignore"):  # archives breach standards in harmless ways
            tables = read()
    except InputError:
        raise
    except (ValueError, TypeError, OSError, IndexError, KeyError, csv.Error) as error:
        raise InputError(
            f"{path} starts as {form}, but this part cannot be read: {' '.join(str(error).split())[:200]}. "
            "If it was cut short, download it again; otherwise correct that, or save the table as CSV."
        ) from error
    if not tables:
        raise InputError(f"{path} holds pixels or a light curve, not a table of {kind.rows}. {kind.advice}")
    first, *others = [table for table in tables if kind.is_named_by(table.colnames)] or tables[:1]
    if others:
        message = f"{path} holds {1 + len(others)} tables of {kind.rows}, and only the first is read."
        warn(message)
    return first


def _content(path: Path, most: int) -> bytes:
    """Up to `most` bytes, unpacked."""
    try:
        with path.open("rb") as file:
            stream: IO[bytes] | gzip.GzipFile = file
            mark = file.peek(4)
            if mark.startswith(GZIP_MARK):
                stream = gzip.GzipFile(fileobj=file)
            elif mark.startswith(ZIP_MARK) and zipfile.is_zipfile(path):
                archive = zipfile.ZipFile(file)
                names = [name for name in archive.namelist() if not re.search("__MACOSX|/$", name)]
                if len(names) != 1:
                    return ZIP_MARK
                stream = archive.open(names[0])
            content = bytearray()
            while block := stream.read(min(2**24, most - len(content))):
                content += block
            return bytes(content)
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} cannot be unpacked, and may be cut short ({error}). Fetch it again."
        ) from error
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}. Check the path.") from error


def _reader(content: bytes, path: Path, kind: TableKind) -> tuple[str, Callable[[], list[Table]]]:
    """The format's name, and what gives its tables."""
    for mark, what in _OTHER_FILES.items():
        if content.startswith(mark):
            raise InputError(f"{path} is {what}. Save the table as CSV, ECSV, VOTable, FITS or Parquet.")
    if content.startswith(FITS_MARK):
        return "FITS", partial(_read_fits, content, kind)
    if content.startswith((b"PAR1", b"ARROW1")):
        return "Parquet or Feather", partial(_read_arrow, content, kind)
    text = _decode(content)
    start, readme = text[:START].lstrip(), path.with_name("ReadMe")
    if start.startswith("<"):
        if re.search(r"(?i)<(\w+:)?votable", start):
            return "a VOTable", partial(_read_votable, content, path)
        return "HTML", partial(_read_html, text, path, kind)
    if re.match(r"\{\s*\"|\[\s*\{", start):
        return "JSON", partial(_read_json, text, kind)
    if start.lower().startswith("# %ecsv"):
        return "ECSV", partial(_read_ascii, text, "ecsv", fill_values=_NULLS)
    if _CDS_MARK in start:
        return "a CDS table", partial(_read_ascii, text, "cds")
    if ".dat" in path.suffixes and readme.is_file() and path.name.removesuffix(".gz") in _said_in(readme):
        return "a CDS table", partial(_read_described, text, path.name.removesuffix(".gz"), readme)
    # Bars around the names, and none in the rows.
    if re.match(r"(\\.*\s+)*(\|.*\|\s*\n){1,4}[^|+\n]+(\n|$)", start):
        return "an IPAC table", partial(_read_ascii, text, "ipac")
    return "text", partial(text_tables, text, str(path), kind)


def _decode(content: bytes) -> str:
    for mark, encoding in _ENCODINGS:
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    if b"\0" in content[:2]:
        return content.decode("utf-16-be" if content[0] == 0 else "utf-16-le", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Only numbers and ASCII names are used, and every code page agrees on those.
        return content.decode("cp1252", errors="replace")


def _said_in(readme: Path) -> str:
    return _decode(_content(readme, 10 * START))


def _read_fits(content: bytes, kind: TableKind) -> list[Table]:
    tables = []
    with fits.open(io.BytesIO(content)) as hdus:
        for hdu in hdus:
            if not isinstance(hdu, fits.BinTableHDU | fits.TableHDU):
                continue
            if "time" in map(str.lower, hdu.columns.names) and not kind.is_named_by(hdu.columns.names):
                break
            table = Table.read(hdu, unit_parse_strict="silent").copy()
            if len(table) == 1 and all(column.ndim > 1 for column in table.itercols()):  # TOPCAT's colfits
                table = Table([column.reshape(-1) for column in table.itercols()])
            table.meta[NOTES] = repr(hdu.header)
            tables.append(table)
    return tables


def _read_arrow(content: bytes, kind: TableKind) -> list[Table]:
    try:
        import pyarrow as pa
        from pyarrow import feather, parquet
    except ImportError as error:
        raise MissingExtraError.needed_for("Reading Parquet", "survey") from error

    stored = (parquet if content.startswith(b"PAR1") else feather).read_table(pa.BufferReader(content))
    table = Table(
        meta={NOTES: " ".join([*stored.column_names, *map(str, (stored.schema.metadata or {}).values())])}
    )
    for name in [name for name in stored.column_names if kind.knows(name)] or stored.column_names[:12]:
        column = stored[name]
        whole = column.fill_null(0) if pa.types.is_integer(column.type) else column  # or ids become floats
        table[name] = MaskedColumn(np.array(whole.to_numpy()), mask=np.array(column.is_null()))
    return [table]


def _read_votable(content: bytes, path: Path) -> list[Table]:
    from astropy.io import votable

    document = votable.parse(io.BytesIO(content), verify="ignore")
    status = {info.value: info.content for info in document.iter_info() if info.name == "QUERY_STATUS"}
    if "ERROR" in status:
        raise InputError(f"{path} holds an error message in place of a table: {status['ERROR']}")
    query = " ".join(f"{info.value} {info.content}" for info in document.iter_info() if info.name == "QUERY")
    tables = []
    for element in list(document.iter_tables()) or [document.get_first_table()]:
        tables.append(element.to_table(use_names_over_ids=True))
        tables[-1].meta |= {"OVERFLOW": "OVERFLOW" in status, NOTES: query}
    return tables


def _read_html(text: str, path: Path, kind: TableKind) -> list[Table]:
    lines = []
    for row in re.split(r"(?i)<tr\b[^>]*>", text.lower().partition("</table")[0])[1:]:
        cells = (re.sub(r"<[^>]*>", " ", cell) for cell in re.split(r"<t[dh]\b[^>]*>", row)[1:])
        lines.append([" ".join(html.unescape(cell).split()) for cell in cells])
    if not any(map(kind.is_named_by, lines[:5])):
        raise InputError(f"{path} is a web page, with no table of {kind.rows}. Download the table again.")
    return text_tables("\n".join(map("\t".join, lines)), str(path), kind)


def _read_json(text: str, kind: TableKind) -> list[Table]:
    """Gaia's has ``metadata`` and rows as lists; MAST's has rows by name, under ``data``."""
    reply: Any = json.loads(text)
    rows = reply if isinstance(reply, list) else reply["data"]
    if rows and isinstance(rows[0], list):
        names = [column["name"] for column in reply.get("metadata") or reply["info"]]
        rows = [dict(zip(names, row, strict=True)) for row in rows]
    names = list(rows[0] if rows else ())
    names = [name for name in names if kind.knows(name)] or names[:12]
    return [Table({name: np.array([row.get(name) for row in rows], object) for name in names})]


def _read_ascii(text: str, form: str, **options: Any) -> list[Table]:
    table = ascii.read(text.strip("\r\n").splitlines(), format=form, guess=False, **options)
    if form == "cds":
        table.meta[NOTES] = text[: text.index(_CDS_MARK)]
    return [table]


def _read_described(text: str, name: str, readme: Path) -> list[Table]:
    """CDS keeps a table's description apart from its rows."""
    reader = ascii.get_reader(ascii.Cds, readme=str(readme))
    reader.data.table_name = name
    table = reader.read(text.splitlines())
    table.meta[NOTES] = _said_in(readme).partition("\n")[0]
    return [table]
