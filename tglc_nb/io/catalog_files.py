"""Getting columns out of a catalogue file, whatever its format. The content decides, not the name."""

import codecs
import csv
import gzip
import io
import re
import warnings
import zlib
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd
from astropy.io import fits
from astropy.table import Table

from ..errors import InputError
from .catalog_columns import ALIASES, KNOWN_NAMES, TEXT_NAMES, plain_name

MAX_FILE_BYTES = 2**31  # unpacked; a million rows with all 152 Gaia columns take about 1 GB
HEADER_SEARCH_LINES = 2000  # VizieR describes every column above the header
SEPARATORS = (",", ";", "\t", "|", " ")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FILES = {
    b"PK\x03\x04": "a zip archive or a spreadsheet workbook",
    b"\xd0\xcf\x11\xe0": "a spreadsheet workbook",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF document",
}


def read_table_file(path: Path) -> Table:
    """The table in a CSV, ECSV, VOTable or FITS file, gzipped or not."""
    try:
        with path.open("rb") as file:
            packed = file.read(2) == b"\x1f\x8b"
        too_large = path.stat().st_size > MAX_FILE_BYTES
        with gzip.open(path) if packed else path.open("rb") as stream:
            content = b"" if too_large else stream.read(MAX_FILE_BYTES + 1 if packed else -1)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is damaged or cut short ({error}). Download it again.") from error
    except OSError as error:
        raise InputError(f"Cannot open the catalogue {path}: {error.strerror}. Check the path.") from error
    if too_large or len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path} holds more than 2 GB. Keep only the stars around the cutout.")
    return parse_table(content, str(path))


def parse_table(content: bytes, origin: str) -> Table:
    """The table in `content`; `origin` names it in messages."""
    for mark, kind in _OTHER_FILES.items():
        if content.startswith(mark):
            raise InputError(f"{origin} is {kind}. Save the catalogue as CSV, ECSV, VOTable or FITS.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # archives' files are full of harmless breaches of standards
            if content.startswith(b"SIMPLE  ="):
                return _read_fits(content, origin)
            text = _decode(content)
            start = text[:4000].lstrip().lower()
            if start.startswith("<"):
                if "<votable" not in start:
                    raise InputError(f"{origin} is a web page, not a catalogue. Download the table again.")
                return _read_votable(content, origin)
            if start.startswith("# %ecsv"):
                return Table.read(text.splitlines(), format="ascii.ecsv")
            return _read_delimited(text, origin)
    except InputError:
        raise
    except (ValueError, TypeError, OSError, IndexError, csv.Error) as error:
        raise InputError(
            f"{origin} is damaged or cut short ({' '.join(str(error).split())[:200]}). Download it again."
        ) from error


def _read_fits(content: bytes, origin: str) -> Table:
    with fits.open(io.BytesIO(content)) as hdus:
        for hdu in hdus:
            if isinstance(hdu, fits.BinTableHDU | fits.TableHDU):
                if "TIME" in hdu.columns.names or "time" in hdu.columns.names:
                    break
                return Table.read(hdu, unit_parse_strict="silent").copy()
    raise InputError(
        f"{origin} holds pixels or a light curve, not a table of stars. Give a Gaia or TIC table."
    )


def _read_votable(content: bytes, origin: str) -> Table:
    from astropy.io import votable

    document = votable.parse(io.BytesIO(content), verify="ignore")
    notes = {info.value: info.content for info in document.iter_info() if info.name == "QUERY_STATUS"}
    if "ERROR" in notes:
        raise InputError(f"{origin} holds an error message in place of stars: {notes['ERROR']}")
    table = document.get_first_table().to_table(use_names_over_ids=True)
    table.meta["OVERFLOW"] = "OVERFLOW" in notes
    return table


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    if b"\0" in content[:2]:
        return content.decode("utf-16-be" if content[0] == 0 else "utf-16-le")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Only numbers and ASCII names are used, and every code page agrees on those.
        return content.decode("cp1252", errors="replace")


def _split(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _has_any(names: Collection[str], column: str) -> bool:
    return any(alias in names for alias in ALIASES[column])


def _find_header(lines: list[str], origin: str) -> tuple[int, str, list[str]]:
    """The first line that names both coordinates, so that titles and comments above it are passed over."""
    for number, line in enumerate(lines[:HEADER_SEARCH_LINES]):
        for separator in SEPARATORS:
            if separator not in line or len(line) > 50_000:
                continue
            names = [plain_name(name) for name in _split(line.lstrip("# "), separator)]
            if _has_any(names, "ra") and _has_any(names, "dec"):
                below = [row for row in lines[number + 1 : number + 5] if not row.startswith("#")]
                # A title or a quoted query can name the coordinates too, but has no numbers under it.
                if not lines[number + 1 :] or _looks_like_rows(below, separator, names):
                    return number, separator, names
    first = lines[0][:80] if lines else ""
    raise InputError(
        f"{origin} has no header that names the coordinates (ra and dec, RA_ICRS and DE_ICRS, or RAJ2000 and "
        f"DEJ2000) above rows of stars; it starts with {first!r}. Give a table from Gaia, VizieR or the TIC."
    )


def _looks_like_rows(lines: list[str], separator: str, names: list[str]) -> bool:
    rows = [_split(line, separator) for line in lines]
    if rows and _has_any([plain_name(field) for field in rows[0]], "ra"):
        return False
    column = next(names.index(alias) for alias in ALIASES["ra"] if alias in names)
    return any(len(row) > column and re.search(r"\d", row[column]) for row in rows)


def _read_delimited(text: str, origin: str) -> Table:
    lines = [line.strip(" ") for line in text.splitlines() if line.strip(' \t,;|"\x1a\xa0')]
    start, separator, names = _find_header(lines, origin)
    header = lines[start]
    rows = [line for line in lines[start + 1 :] if line[0] != "#" and line != header]
    for index, row in enumerate(rows[:2]):
        if not row.strip("- " + separator):  # VizieR rules off the header and its line of units
            rows = rows[index + 1 :]
            break
    if rows and not re.search(r"\d", rows[0]):  # units, or the types that MAST's portal lists
        rows = rows[1:]
    body = "\n".join(rows)
    while not names[-1]:
        names.pop()
    _check_widths(rows, '"' in body, separator, len(names), origin)
    wanted = {index: name for index, name in enumerate(names) if name in KNOWN_NAMES}
    wanted = {index: name for index, name in wanted.items() if names.index(name) == index}
    if not rows:
        return Table(names=list(wanted.values()))
    frame = pd.read_csv(
        io.BytesIO(body.encode()),
        sep=separator,
        header=None,
        index_col=False,
        usecols=list(wanted),
        dtype={index: str for index, name in wanted.items() if name in TEXT_NAMES},
        skipinitialspace=True,
        low_memory=False,
    )
    return Table({name: np.asarray(frame[index]) for index, name in wanted.items()}, copy=False)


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
                "If the file was cut short, download it again; otherwise correct or delete that row."
            )
