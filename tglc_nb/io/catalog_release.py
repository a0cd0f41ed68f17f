"""Whether a table is the TIC's or Gaia's, and of which release. One id can be another star in each."""

import re
from typing import Any

import numpy as np
from astropy.table import Column, Table

from ..errors import InputError
from .catalog_columns import OF_GAIA, OF_THE_TIC, STAR_TABLE
from .table_kind import plain_name

DR3, UNKNOWN = "Gaia DR3", "Gaia"
RELEASE_EPOCHS = {"Gaia DR1": 2015.0, "Gaia DR2": 2015.5, DR3: 2016.0, "Gaia DR4": 2017.5}  # Julian years
SOLUTIONS = {"1635721458409799680": 2, "1636148068921376768": 3}  # the archive's solution_id
VIZIER_CATALOGUES = {"337": 1, "345": 2, "350": 3, "355": 3}  # I/350 is EDR3, whose ids are DR3's
DR2_ONLY = frozenset({"teff_val", "a_g_val", "e_bp_min_rp_val", "radius_val", "lum_val"})
_NAMED = re.compile(r"(?i)gaia[\s_.-]*e?dr(\d)")
_IN_WORDS = re.compile(r"(?i)gaia (?:e?dr|(?:early )?data release )(\d)")  # not another column's name
_BARE = re.compile(r"(?i)(?:gaia|(?<![a-z]))e?dr(\d)(?!\d)")
_VIZIER = re.compile(rf"\bI[/_]({'|'.join(VIZIER_CATALOGUES)})(?!\d)")
_TABLE = re.compile(r"(?i)gaia_?e?dr(\d)[._](?:gaia_)?source\b")


def lean_to_tic(raw: Table) -> float:
    """How many more of its columns are the TIC's than Gaia's. Gaia's own position or epoch settles it."""
    names = {re.sub("_[12xy]$", "", plain_name(name)): name for name in raw.colnames}
    years = set(map(str, raw[names["ref_epoch"]][:1])) if "ref_epoch" in names else set()
    if "ra_icrs" in names or years & {
        f"{year:{form}}" for year in RELEASE_EPOCHS.values() for form in ("g", "")
    }:
        return -np.inf
    return len(names.keys() & OF_THE_TIC) - len(names.keys() & OF_GAIA)


def named_as_dr3(ids: Column) -> bool:
    """Whether a column's name or rows say that its ids are DR3's."""
    return (_numbers_in_rows(ids) or _numbers(_BARE, ids.name)) == {3}


def gaia_release(raw: Table, ids: Column, columns: dict[str, Column], epoch: Any, origin: str) -> str:
    """The release that the firmest evidence names, and DR3 if there is none."""
    in_rows = _numbers_in_rows(ids) or _numbers_in_rows(columns.get("designation"))
    if len(in_rows) > 1:
        raise InputError(
            f"{origin} mixes stars of Gaia DR{' and DR'.join(map(str, sorted(in_rows)))}, whose ids and "
            "epochs differ. Keep the rows of one release."
        )
    years = set(np.unique(epoch[np.isfinite(epoch)]).tolist())
    said = " ".join(
        map(str, [raw.meta, *(c.description for c in raw.itercols() if STAR_TABLE.knows(c.name))])
    )
    said = said.replace("\\n", " ").replace("\\t", " ")
    evidence = (
        in_rows,
        _numbers(_BARE, ids.name),
        {int(name[-1]) for name, year in RELEASE_EPOCHS.items() if years == {year}},
        {SOLUTIONS.get(str(value).strip(), 0) for value in columns.get("solution_id", [])[:1]} - {0},
        {VIZIER_CATALOGUES[code] for code in _VIZIER.findall(said)} or _numbers(_TABLE, said),
        {int(name[-1]) for name, year in RELEASE_EPOCHS.items() if re.search(f"Ep(och)?=J?{year}", said)},
        {2} if DR2_ONLY.intersection(re.split(r"\W+", said) + list(map(plain_name, raw.colnames))) else set(),
        _numbers(_IN_WORDS, said),
        _numbers(_NAMED, re.split(r"[\\/]", origin)[-1]),
    )
    named = next((numbers for numbers in evidence if len(numbers) == 1), None)
    if named:
        return f"Gaia DR{named.pop()}"
    # Releases refer to a whole or half year, which positions moved to an observation's date hardly do.
    return UNKNOWN if years and all(year > RELEASE_EPOCHS[DR3] and year % 0.5 == 0 for year in years) else DR3


def _numbers(pattern: re.Pattern[str], text: str) -> set[int]:
    return set(map(int, pattern.findall(text)))


def _numbers_in_rows(column: Column | None) -> set[int]:
    if column is None or column.dtype.kind in "iuf":
        return set()
    return _numbers(_NAMED, " ".join(map(str, np.asarray(column).tolist())))
