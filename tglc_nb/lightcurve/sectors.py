"""Keeping `meta` true when curves are stitched, and when a stitched curve is cut again.

A value that all the parts share stays in `meta`. The others move to ``meta["BYSECTOR"][sector]``.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from typing import Any

import numpy as np
from astropy.table import Column, Table
from astropy.table.column import ColumnInfo

from ..errors import warn

Meta = dict[str, Any]

# Facts about the star: one sector that knows them is enough.
_STAR_KEYS = frozenset(
    {"OBJECT", "LABEL", "TARGETID", "TICID", "GAIADR3", "RA", "DEC", "RA_OBJ", "DEC_OBJ"}
    | {"TESSMAG", "GAIA_G", "GAIA_BP", "GAIA_RP", "RADIUS", "E_RADIUS", "MASS", "E_MASS"}
)
# Caveats: true of the whole if true of a part.
_CAVEAT_KEYS = frozenset({"SIMDATA", "NEAREDGE", "SATURATE", "BLENDED", "DISAGREE"})


class _SectorInfo(ColumnInfo):
    def new_like(self, cols: Sequence[Column], *args: Any, **kwargs: Any) -> Column:
        column = super().new_like(cols, *args, **kwargs)
        tables = [col.info.parent_table for col in cols]
        if all(table is not None for table in tables):
            column.stitched_meta = stitched_meta(tables)
        return column


class SectorColumn(Column):
    """The ``sector`` column.

    Lightkurve stitches with astropy's `vstack`, which lets the last table's meta win and tells the new
    table nothing of its parts. Only a column's ``new_like`` sees them, so this one works out the meta.
    """

    info = _SectorInfo()


class _StackingMeta(dict):
    """The meta of a table that `vstack` is filling. `vstack` ends with one `update`, which this filters."""

    keeps: Callable[[Meta], Meta] | None = None

    def __reduce__(self) -> tuple[type, tuple[Meta]]:
        return dict, (dict(self),)  # copies are plain

    def update(self, *args: Any, **kwargs: Any) -> None:
        keeps, self.keeps = self.keeps, None
        given = dict(*args, **kwargs)
        super().update(keeps(given) if keeps else given)


def _about_the_star(meta: Meta) -> Meta:
    """What stays true when a curve of ours is stitched to another pipeline's, which has no sector column."""
    if "ERRCORR" not in meta and "BYSECTOR" not in meta:
        return meta
    return {key: meta[key] for key in meta if key in _STAR_KEYS | _CAVEAT_KEYS | {"MISSION", "NORMALIZED"}}


def follow_stacking(table: Table, name: str, column: Any) -> None:
    """Prepare `table.meta` for the end of a `vstack`, if setting this column is a step of one."""
    if len(table.columns) == 1 and not table.meta:
        table.meta = _StackingMeta()
        table.meta.keeps = _about_the_star
    elif name == "sector" and isinstance(table.meta, _StackingMeta):
        stitched = getattr(column, "stitched_meta", None)
        table.meta.keeps = None if stitched is None else lambda _: stitched


def sector_meta(meta: Mapping[str, Any], sector: int) -> Meta:
    """The meta that holds for one sector of a curve, stitched or not."""
    shared = {key: value for key, value in meta.items() if key not in ("SECTORS", "BYSECTOR")}
    return shared | meta.get("BYSECTOR", {}).get(int(sector), {})


def set_everywhere(meta: Meta, key: str, value: Any) -> None:
    """Give `key` one value in every sector, or with None remove it."""
    if "BYSECTOR" in meta:  # replaced, not edited: slices of a curve share it
        meta["BYSECTOR"] = {
            sector: {name: item for name, item in own.items() if name != key}
            for sector, own in meta["BYSECTOR"].items()
        }
    meta.pop(key, None)
    if value is not None:
        meta[key] = value


def set_by_sector(meta: Meta, key: str, values: Mapping[int, Any]) -> None:
    """Give `key` a value in each sector; None stands for no value."""
    distinct = set(values.values())
    set_everywhere(meta, key, next(iter(distinct)) if len(distinct) == 1 else None)
    if len(distinct) > 1:
        for sector, value in values.items():
            if value is not None:
                meta.setdefault("BYSECTOR", {}).setdefault(sector, {})[key] = value


def _same(first: Any, second: Any) -> bool:
    try:
        return bool(np.array_equal(first, second) or (first != first and second != second))
    except (TypeError, ValueError):
        return False


def _agreed(metas: Sequence[Meta]) -> Meta:
    first, *others = metas
    return {k: v for k, v in first.items() if all(k in other and _same(v, other[k]) for other in others)}


def _merged(metas: Sequence[Meta], one_star: bool) -> Meta:
    merged = _agreed(metas)
    for meta in metas:
        merged |= {key: True for key in _CAVEAT_KEYS if meta.get(key)}
        if one_star:
            merged |= {key: meta[key] for key in meta if key in _STAR_KEYS and key not in merged}
    return merged


def _combined(parts: Sequence[tuple[int, Meta]], one_star: bool = True) -> Meta:
    sectors = sorted({sector for sector, _ in parts})
    own = {s: _merged([meta for sector, meta in parts if sector == s], one_star) for s in sectors}
    if len(sectors) == 1:
        return own[sectors[0]]
    shared = _merged(list(own.values()), one_star)
    shared.pop("SECTOR", None)
    by_sector = {
        sector: {
            key: value for key, value in meta.items() if key not in shared or not _same(value, shared[key])
        }
        for sector, meta in own.items()
    }
    return shared | {"SECTORS": sectors, "BYSECTOR": by_sector}


def stitched_meta(tables: Sequence[Table]) -> Meta:
    """The meta of `tables` put end to end."""
    parts = [
        (int(s), sector_meta(table.meta, s)) for table in tables for s in np.unique(table["sector"].value)
    ]
    parts = parts or [(0, dict(tables[0].meta))]
    one_star = all(len({meta[key] for _, meta in parts if key in meta}) < 2 for key in ("GAIADR3", "TICID"))
    if not one_star:
        warn(
            "These light curves are of different stars, so the stitched curve names none. "
            "Stitch only the sectors of one star."
        )
    return deepcopy(_combined(parts, one_star))


def narrowed_meta(meta: Meta, sector: np.ndarray) -> Meta:
    """A stitched curve's meta for rows that may come from fewer sectors."""
    present, known = set(np.unique(sector).tolist()), set(meta["BYSECTOR"])
    if not present or not present < known:
        return meta
    return _combined([(number, sector_meta(meta, number)) for number in present])
