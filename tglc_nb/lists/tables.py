"""From a run's records to its tables, which are also written to its folder."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from astropy.table import Table

from ..errors import NotObservedError, TGLCError
from ..io.atomic import atomic_path
from ..targets.spelling import Target
from .folder import FORMAT_VERSION, PLANETS, TABLE, Folder, Key
from .lookup import Star
from .reading import Entry
from .result import STATUSES, StarList
from .signals import OF_A_PLANET
from .work import search_key

Row: TypeAlias = dict[str, Any]
Failures: TypeAlias = Mapping[Key, Exception]
# Each column's value in a row that lacks it.
COLUMNS = {
    "target": "",
    "sector": 0,
    "status": "",
    "tess_mag": np.nan,
    "precision": np.nan,
    "good_share": np.nan,
}
COLUMNS |= {"crowding": np.nan}
OF_SEARCHES: dict[str, dict[str, Any]] = {
    "periods": {"kind": "", "period": np.nan, "amplitude": np.nan, "significance": np.nan},
    "planets": {"planets": 0},
}
OF_THE_CATALOGUE = {"gaia_id": 0, "tic_id": 0, "ra": np.nan, "dec": np.nan, "bp_rp": np.nan}
FACTS = ("tess_mag", *OF_THE_CATALOGUE)  # that the look-up gives of a star without a light curve
LAST = {"warnings": "", "message": "", "file": ""}
PLANET_COLUMNS = {"target": ""} | {f"{name}{end}": np.nan for name in OF_A_PLANET for end in ("", "_err")}
PLANET_COLUMNS |= {"snr": np.nan, "passed": False, "concerns": "", "aliases": "", "notes": ""}
UNITS = (
    {"ra": "deg", "dec": "deg"} | OF_A_PLANET | {f"{name}_err": unit for name, unit in OF_A_PLANET.items()}
)
FORMATS = dict.fromkeys(("tess_mag", "good_share", "bp_rp"), ".2f") | {"significance": ".1f", "snr": ".1f"}
FORMATS |= dict.fromkeys(("precision", "crowding", "amplitude"), ".3g") | {"period": ".6f"}


def gather(
    listed: Sequence[tuple[Entry, Star]],
    given: Table,
    folder: Folder,
    failures: Failures,
    searches: Sequence[str],
) -> StarList:
    """Entries of one star share their rows, unless the user's other columns differ between them."""
    rows: list[Row] = []
    planets: dict[str, list[Row]] = {}
    distinct: dict[Key, list[Row]] = {}
    by_id, by_spelling = dict[str, list[Row]](), dict[str, list[Row]]()
    for number, (entry, star) in enumerate(listed):
        label = entry.target.label if isinstance(entry.target, Target) else entry.name
        cells = map(str, given[number]) if given.colnames else ()
        same = star.key, *(cell for cell in cells if cell not in entry.spellings)
        if same not in distinct:
            found = {what: _searched(what, star, folder, failures) for what in searches}
            signals = found["planets"]["found"] if "planets" in found else []
            planets.setdefault(star.key, [{"target": entry.name} | signal for signal in signals])
            common = {
                "target": entry.name,
                "entry": number,
                "label": star.target.label,
                "cutouts": star.cutouts,
            }
            common |= {"planets": sum(signal["passed"] for signal in signals)}
            common |= found["periods"]["found"][0] if found.get("periods", {}).get("found") else {}
            notes = [note for each in found.values() for note in each["warnings"]]
            distinct[same] = [common | row for row in _rows(star, folder, failures, notes)]
            rows += distinct[same]
        by_id |= dict.fromkeys([star.key, f"TIC {star.target.tic_id}"], distinct[same])
        by_spelling |= dict.fromkeys([*entry.spellings, label, entry.name.strip()], distinct[same])
    columns = COLUMNS | {name: blank for what in searches for name, blank in OF_SEARCHES[what].items()}
    columns |= {name: blank for name, blank in OF_THE_CATALOGUE.items() if name not in given.colnames}
    table = _table(rows, columns | LAST)
    _add_given(table, given[[row["entry"] for row in rows]] if given.colnames else given)
    _write(table, folder.path / TABLE)
    table["file"] = [str(folder.path / name) if name else "" for name in table["file"]]
    signal_table = None
    if "planets" in searches:
        signal_table = _table([signal for signals in planets.values() for signal in signals], PLANET_COLUMNS)
        _write(signal_table, folder.path / PLANETS)
    return StarList(table, signal_table, folder.path, by_id | by_spelling)


def _rows(star: Star, folder: Folder, failures: Failures, notes: list[str]) -> Iterator[Row]:
    known = {name: value for name, value in vars(star.target).items() if name in FACTS and value is not None}
    for sector in star.sectors or [0]:
        row = folder.curve(star.key, sector) or {}
        problem = star.problem or failures.get(("curve", star.key, sector))
        if "file" not in row and problem is None:
            problem = (
                NotObservedError(row["not_observed"]) if row else TGLCError("Its file has been removed.")
            )
        status = next(name for name, kind in STATUSES.items() if isinstance(problem, kind))
        message = "" if problem is None else str(problem) if isinstance(problem, TGLCError) else repr(problem)
        warnings = " ".join(dict.fromkeys([*star.notes, *row.get("warnings", ()), *notes]))
        yield known | row | {"sector": sector, "status": status, "message": message, "warnings": warnings}


def _searched(what: str, star: Star, folder: Folder, failures: Failures) -> Row:
    key = search_key(what, star, folder)
    failure = [f"The search for {what} failed: {failures[key]!r}"] if key in failures else []
    return folder.records.get(key, {"found": [], "warnings": failure})


def _add_given(table: Table, given: Table) -> None:
    """The user's columns, before the long texts. One whose name is taken gets the prefix list_."""
    for name in given.colnames:
        if name == "target" and list(map(str, given[name])) == table[name].tolist():
            continue
        label = name
        while label in table.colnames or (label != name and label in given.colnames):
            label = f"list_{label}"
        table.add_column(given[name], len(table.columns) - len(LAST), label)


def _table(rows: list[Row], columns: Mapping[str, Any]) -> Table:
    table = Table(
        meta={"format_version": FORMAT_VERSION, "SIMDATA": any(row.get("simulated") for row in rows)}
    )
    for name, blank in columns.items():
        table[name] = np.array([row.get(name, blank) for row in rows], type(blank))
        table[name].unit, table[name].format = UNITS.get(name), FORMATS.get(name)
    return table


def _write(table: Table, path: Path) -> None:
    with atomic_path(path) as scratch:
        table.write(scratch, delimiter=",")
