"""Writing curves, tables and figures, each in the format that the file's suffix names."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from astropy.table import Table

from ...errors import InputError, warn
from ...io.atomic import atomic_path
from ...lightcurve import TGLCLightCurve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Destination: TypeAlias = str | os.PathLike[str] | None
FITS, TABLES, FIGURES = (".fits", ".fit", ".fts", ".gz"), (".csv", ".ecsv"), (".png", ".pdf", ".svg")
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")  # with which a spreadsheet runs a cell's text
PRINT_DPI = 300


def suffix_of(path: Destination) -> str:
    """In lower case; empty for a folder."""
    given = Path(path or ".").expanduser()
    return "" if given.is_dir() or str(path).endswith(("/", os.sep)) else given.suffix.lower()


def file_for(path: Destination, name: str, suffixes: tuple[str, ...]) -> Path:
    """`name` in the folder `path`; or that file, with the first of `suffixes` unless it has one of them."""
    given, suffix = Path(path or ".").expanduser(), suffix_of(path)
    if not suffix:
        return given / f"{name}{suffixes[0]}"
    return given if suffix in suffixes else given.with_suffix(suffixes[0])


def write_curve(lc: Any, path: Destination, overwrite: bool) -> Path:
    suffix = suffix_of(path)
    if suffix in TABLES:
        with atomic_path(path or "", overwrite=overwrite) as scratch:
            if suffix == ".csv":
                lc.to_csv(scratch)
            else:
                lc.write(scratch, format="ascii.ecsv")
        return Path(path or "").expanduser()
    if not isinstance(lc, TGLCLightCurve):
        raise InputError("This light curve is Lightkurve's own. Save it as .csv, or with its to_fits.")
    if suffix and suffix not in FITS:
        warn(
            f"{suffix} names no format, so the file is FITS. The others are .csv, .ecsv, .png, .pdf and .svg."
        )
    return lc.to_fits(path, overwrite=overwrite)


def write_table(table: Table, path: Path, overwrite: bool) -> Path:
    """Numbers keep all their digits, and text stays text in a spreadsheet."""
    table = Table(table)
    for column in list(table.itercols()):
        column.info.format = None
        if column.dtype.kind == "U":
            table[column.name] = ["'" * text.startswith(FORMULA_STARTS) + text for text in map(str, column)]
    with atomic_path(path, overwrite=overwrite) as scratch:
        table.write(scratch, format=f"ascii{path.suffix.lower()}")
    return path


def write_figure(figure: "Figure", path: Path, overwrite: bool) -> Path:
    from matplotlib import rc_context

    # Journals refuse Type 3 fonts.
    with atomic_path(path, overwrite=overwrite) as scratch, rc_context({"pdf.fonttype": 42}):
        figure.savefig(scratch, dpi=PRINT_DPI, facecolor="white")
    return path
