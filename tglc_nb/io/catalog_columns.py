"""What the archives call each catalogue column, and turning their values into plain numbers."""

import re
from decimal import Decimal, InvalidOperation
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from ..errors import InputError

# Lower case and in order of preference: the Gaia archive, VizieR, the TIC at MAST.
ALIASES = {
    "source_id": ("source_id", "source", "gaiadr3", "gaia_dr3", "dr3_source_id", "sourceid"),
    "designation": ("designation", "dr3name", "edr3name", "dr2name"),
    "gaia_id": ("gaia_id",),
    "tic_id": ("tic_id", "tic", "ticid"),
    "id": ("id",),
    "ra": ("ra", "ra_icrs", "raj2000", "_raj2000"),
    "dec": ("dec", "de_icrs", "dej2000", "decj2000", "_dej2000"),
    "pmra": ("pmra", "pm_ra"),
    "pmdec": ("pmdec", "pmde", "pm_dec"),
    "ref_epoch": ("ref_epoch", "epoch"),
    "phot_g_mean_mag": ("phot_g_mean_mag", "gaiamag", "gmag"),
    "phot_bp_mean_mag": ("phot_bp_mean_mag", "bpmag", "gaiabp"),
    "phot_rp_mean_mag": ("phot_rp_mean_mag", "rpmag", "gaiarp"),
    "bp_rp": ("bp_rp", "bp-rp"),
    "tess_mag": ("tess_mag", "tmag", "tessmag"),
}
KNOWN_NAMES = frozenset(name for names in ALIASES.values() for name in names)
TEXT_NAMES = frozenset(
    name for column in ("source_id", "designation", "gaia_id", "tic_id", "id") for name in ALIASES[column]
)
NULLS = frozenset({"", "-", "--", "---", "–", "—", "nan", "null", "none", "na", "n/a", "#n/a", "<na>", "\\n"})
SPREADSHEET_DIGITS = 15  # significant digits that a spreadsheet keeps


def plain_name(name: object) -> str:
    """A column's name without case, padding or a unit in brackets."""
    bare = re.sub(r"\s*[(\[].*[)\]]$", "", str(name).strip().strip("\"'\ufeff\u200b").strip())
    return re.sub(r"\s+", "_", bare.lower())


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
        for row in np.flatnonzero(~missing):
            text = _text(values[row]).replace("−", "-").replace(",", ".")  # no value here reaches 100,000
            try:
                numbers[row] = np.nan if text.lower() in NULLS else float(text)
            except ValueError:
                raise InputError(
                    f"{origin}: {_text(values[row])!r} in row {row + 1} of column {column.name} is not a "
                    "number. Correct it; coordinates must be in decimal degrees."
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
