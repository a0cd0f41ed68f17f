"""What the archives call each catalogue column, and turning their values into plain numbers."""

import re
from collections.abc import Iterable
from decimal import Decimal, InvalidOperation
from itertools import chain
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table
from numpy.typing import NDArray

from ..errors import InputError
from .table_kind import TableKind, plain_name

# Plain names, in order of preference: the Gaia archive, VizieR and CDS, IRSA, the TIC at MAST.
ALIASES = {
    "source_id": ("source_id", "source", "gaiadr3", "gaia_dr3", "dr3_source_id", "sourceid"),
    "cross_id": (  # as other catalogues name their link to Gaia
        *("gaia_dr3_id", "gaiaedr3", "gaia_edr3", "gaia_source_id", "gaiadr4", "gaia_dr4", "dr4_source_id"),
        *("gaia_dr4_id", "gaiadr2", "gaia_dr2", "gaia_dr2_id", "dr2_source_id", "gaiaid"),
    ),
    "designation": ("designation", "dr3name", "edr3name", "dr2name", "dr4name"),
    "gaia_id": ("gaia_id",),
    "tic_id": ("tic_id", "tic", "ticid"),
    "id": ("id",),
    "solution_id": ("solution_id", "solid"),
    "disposition": ("disposition", "disp"),
    "pmra": ("pmra", "pm_ra"),
    "pmdec": ("pmdec", "pmde", "pm_dec"),
    "ref_epoch": ("ref_epoch", "epoch"),
    "phot_g_mean_mag": ("phot_g_mean_mag", "gaiamag", "gaia_mag", "gmag", "<gmag>"),
    "phot_bp_mean_mag": ("phot_bp_mean_mag", "bpmag", "gaiabp", "gbpmag"),
    "phot_rp_mean_mag": ("phot_rp_mean_mag", "rpmag", "gaiarp", "grpmag"),
    "bp_rp": ("bp_rp", "bp-rp"),
    "tess_mag": ("tess_mag", "tmag", "tessmag", "tess_mag."),
}
# Columns that show where a table came from. VizieR's Gmag, BPmag and RPmag are in both catalogues.
OF_THE_TIC = frozenset(
    {*ALIASES["tic_id"], *ALIASES["tess_mag"], *ALIASES["disposition"], "gaia", "gaiamag", "gaiabp", "gaiarp"}
    | {"gaiadr2", "gaia_dr2", "gaia_dr2_id", "objtype", "twomass", "lumclass", "contratio"}
)
OF_GAIA = frozenset(
    {*ALIASES["source_id"], *ALIASES["designation"], *ALIASES["solution_id"], *ALIASES["bp_rp"]}
    | {"phot_g_mean_mag", "phot_bp_mean_mag", "phot_rp_mean_mag", "gaia_dr3_id", "parallax", "ruwe"}
)
# In pairs, since a table can hold several positions. After a cross-match at CDS, 'ra' is the uploaded list's.
AT_OWN_EPOCH = (
    *(
        ("ra_icrs", "de_icrs"),
        ("radeg", "dedeg"),
        ("ra", "dec"),
        ("raicrs", "deicrs"),
        ("ra_icrs", "dec_icrs"),
    ),
    *(("ra", "de"), ("ra", "decl"), ("ra_deg", "dec_deg"), ("radeg", "decdeg"), ("s_ra", "s_dec")),
    *(("right_ascension", "declination"), ("r.a.", "dec."), ("ra", "dec.")),
)
AT_J2000 = (
    *(("raj2000", "dej2000"), ("raj2000", "decj2000"), ("ra_j2000", "dec_j2000"), ("ra_j2000", "de_j2000")),
    *(("ra2000", "de2000"), ("ra2000", "dec2000"), ("ra_epoch2000", "dec_epoch2000")),
    *(("_raj2000", "_dej2000"), ("_ra.icrs", "_de.icrs"), ("_ra_icrs", "_de_icrs"), ("_ra", "_de")),
)
COORDINATES = AT_OWN_EPOCH + AT_J2000
IN_PARTS = (("rah", "ram", "ras"), ("de-", "ded", "dem", "des"))  # as CDS and the journals list them
JOIN_SUFFIXES = ("_1", "_2", "_x", "_y")  # by which TOPCAT, astropy and pandas part two tables' columns
_TEXTS = ("source_id", "cross_id", "designation", "gaia_id", "tic_id", "id", "solution_id", "disposition")


def _with_suffixes(*groups: Iterable[str]) -> tuple[str, ...]:
    return tuple(name + suffix for suffix in ("", *JOIN_SUFFIXES) for name in chain(*groups))


STAR_TABLE = TableKind(
    keys=tuple(_with_suffixes([pair[axis] for pair in COORDINATES], IN_PARTS[axis][:1]) for axis in (0, 1)),
    numbers=frozenset(_with_suffixes(*ALIASES.values(), *COORDINATES, *IN_PARTS, OF_THE_TIC, OF_GAIA)),
    texts=frozenset(_with_suffixes(*(ALIASES[column] for column in _TEXTS))),
    header="the coordinates (such as ra and dec, RA_ICRS and DE_ICRS, or RAJ2000 and DEJ2000)",
    rows="stars",
    advice="Give a table from Gaia, VizieR or the TIC.",
)
NULLS = frozenset({"", "-", "--", "---", "–", "—", "nan", "null", "none", "na", "n/a", "#n/a", "<na>", "\\n"})
_SEXAGESIMAL = re.compile(r"([+-]?)\s*(\d+)[:hd°\s]\s*(\d\d?)[:m'′\s]\s*(\d\d?(?:\.\d*)?)[s″]?")
_GROUPED = re.compile(r"[+-]?\d{1,3}([,.'’\s])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+")
SPREADSHEET_DIGITS = 15  # significant digits that a spreadsheet keeps


def without_join_suffixes(raw: Table, of_tic: bool = False) -> Table:
    """Of the columns that two joined tables share, those of the one with Gaia's magnitudes, or the TIC's."""
    names = list(map(plain_name, raw.colnames))
    kinds = ALIASES["phot_g_mean_mag"], ALIASES["tess_mag"]
    magnitudes = chain(*map(_with_suffixes, kinds[::-1] if of_tic else kinds))
    last = next((names.index(name) for name in magnitudes if name in names), len(names))
    joined = [
        index for index, name in enumerate(names) if STAR_TABLE.knows(name) and name[-2:] in JOIN_SUFFIXES
    ]
    if joined:
        suffix = names[max((index for index in joined if index <= last), default=joined[0])][-2:]
        for index in joined:
            if names[index].endswith(suffix) and names[index][:-2] not in names:
                raw.rename_column(raw.colnames[index], names[index][:-2])
    return raw


def coordinates(raw: Table, origin: str) -> tuple[NDArray[np.float64], NDArray[np.float64], bool]:
    """Right ascension and declination in degrees, and whether their names put them at the epoch J2000."""
    found = {plain_name(column.name): column for column in raw.itercols()}
    for ra, dec in COORDINATES:
        if ra in found and dec in found:
            return _degrees(found[ra], 15, origin), _degrees(found[dec], 1, origin), (ra, dec) in AT_J2000
    if set(chain(*IN_PARTS)) <= set(found):
        hours, degrees = (
            sum(to_floats(found[name], None, origin) / 60**place for place, name in enumerate(parts[-3:]))
            for parts in IN_PARTS
        )
        south = np.array([_text(sign) == "-" for sign in np.asarray(found["de-"])], bool)
        return 15 * np.asarray(hours), np.where(south, -degrees, degrees), False
    raise InputError(
        f"{origin} needs columns for {STAR_TABLE.header}, but has {', '.join(raw.colnames[:12]) or 'none'}. "
        f"{STAR_TABLE.advice}"
    )


def _degrees(column: Any, scale: float, origin: str) -> NDArray[np.float64]:
    """From decimals; or, if all are sexagesimal, from units of `scale` degrees."""
    if column.dtype.kind in "fiu":
        return to_floats(column, "deg", origin)
    texts = [_text(value).replace("−", "-") for value in np.asarray(column)]
    present = np.flatnonzero(~np.ma.getmaskarray(column) & [text.lower() not in NULLS for text in texts])
    degrees = np.full(len(column), np.nan)
    for row in present:
        if not (match := _SEXAGESIMAL.fullmatch(texts[row])):
            return to_floats(column, "deg", origin)
        sign, whole, minutes, seconds = match.groups()
        degrees[row] = float(f"{sign}{scale}") * (int(whole) + int(minutes) / 60 + float(seconds) / 3600)
    return degrees


def to_words(column: Any) -> NDArray[np.str_]:
    """In upper case, and empty for null."""
    return np.char.upper(to_texts(column))


def to_texts(column: Any) -> NDArray[np.str_]:
    """As written, and empty for null."""
    words = np.array([_text(value) for value in np.asarray(column)], str)
    return np.where(np.ma.getmaskarray(column) | np.isin(np.char.lower(words), list(NULLS)), "", words)


def _text(value: object) -> str:
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text.strip().strip("=\"'\u200b").strip()


def to_floats(column: Any, unit: str | None, origin: str) -> NDArray[np.float64]:
    """Values in `unit`, NaN for null."""
    values, missing = np.asarray(column), np.ma.getmaskarray(column)
    if values.dtype.kind in "fiu":
        numbers = values.astype(float)
    else:
        numbers = np.full(len(values), np.nan)
        texts = {row: _text(values[row]).replace("−", "-") for row in np.flatnonzero(~missing)}
        # A lone comma is a decimal point, unless another number shows that it marks thousands.
        thousands = next((found[1] for text in texts.values() if (found := _GROUPED.fullmatch(text))), "")
        for row, written in texts.items():
            text = written.replace(thousands, "").replace(",", ".")
            try:
                numbers[row] = np.nan if text.lower() in NULLS else float(text)
            except ValueError:
                raise InputError(
                    f"{origin}: {_text(values[row])!r} in row {row + 1} of column {column.name} is not a "
                    "number. Correct it"
                    + ("; coordinates are all in degrees or all sexagesimal." if unit == "deg" else ".")
                ) from None
    numbers[missing | ~np.isfinite(numbers)] = np.nan
    if unit is not None and column.unit is not None and column.unit.is_equivalent(unit):
        numbers *= column.unit.to(u.Unit(unit))
    return numbers


def to_ids(column: Any, origin: str) -> NDArray[np.int64]:
    """Exact ids, 0 for null. Ids that have lost digits are refused."""
    values, missing = np.asarray(column), np.ma.getmaskarray(column)
    if values.dtype.kind == "f":
        values = np.where(missing | np.isnan(values), 0, values)
        inexact = (np.abs(values) >= 2.0 ** (np.finfo(values.dtype).nmant + 1)) | (values % 1 != 0)
        if inexact.any():
            raise _rounded(origin, column.name, values[inexact][0])
    elif values.dtype.kind not in "iu":
        values = _parse_ids(values, missing, column.name, origin)
    ids = np.where(missing, 0, values).astype(np.int64)
    long = ids[ids >= 10**SPREADSHEET_DIGITS]
    lost = 10 ** (np.log10(long).astype(np.int64) + 1 - SPREADSHEET_DIGITS)
    # By chance a real id ends in n zeros once in 5**n, as most are multiples of 128.
    if long.size and not (long % lost).any() and np.log10(lost).sum() >= 6:
        raise _rounded(origin, column.name, long[0])
    return ids


def _parse_ids(values: NDArray[Any], missing: NDArray[np.bool_], name: str, origin: str) -> NDArray[np.int64]:
    items = values.tolist()
    if set(map(type, items)) <= {str, int, bytes}:
        try:
            return np.array(list(map(int, items)), np.int64)
        except (ValueError, OverflowError):
            pass
    ids = np.zeros(len(items), np.int64)
    for row in np.flatnonzero(~missing):
        text = re.sub(r"(?i)^(gaia\s*e?dr\d|tic)\s*", "", _text(items[row]))
        if text.lower() in NULLS:
            continue
        if re.fullmatch(r"\d{1,3}([,.'’\s])\d{3}(\1\d{3})+", text):
            text = re.sub(r"\D", "", text)
        try:
            number = Decimal(text.replace(",", "."))
            ids[row] = int(number) if abs(number) < 2**63 else int("too large")
        except (InvalidOperation, ValueError):
            raise InputError(
                f"{origin}: {text!r} in row {row + 1} of column {name} is not a Gaia or TIC id. Correct it."
            ) from None
        if "e" in text.lower() or number % 1 or (not text.isdigit() and number >= 2**53):
            raise _rounded(origin, name, text)
    return ids


def _rounded(origin: str, name: str, example: object) -> InputError:
    return InputError(
        f"{origin}: the ids in column {name} have been rounded (such as {example}), as spreadsheets and "
        "floating-point columns do, and no longer name their stars. Use the file as it was downloaded, or "
        "keep that column as text or int64."
    )
