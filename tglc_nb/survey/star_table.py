"""The table of stars: what is said of each light curve, and the index that finds it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from astropy.table import Table

from ..analysis.precision import point_to_point_precision
from ..instrument import LEADING_COLUMNS, SCIENCE_PIXELS
from ..io.atomic import atomic_path
from ..lightcurve import TGLCLightCurve
from ..lightcurve.columns import days
from ..statistics import median
from ..types import Array
from .dataset import Dataset, arrow

INDEX_GROUP = 32_768  # rows that are decoded to find one star
STARS_GROUP = 250_000
# Each column's type, and the card of the light curve's meta that it repeats.
COLUMNS = {
    "source_id": ("int64", "SOURCEID"),
    "tic_id": ("int64", "TICID"),
    "ra": ("float64", "RA_OBJ"),
    "dec": ("float64", "DEC_OBJ"),
    "tess_mag": ("float32", "TESSMAG"),
    "sector": ("int16", "SECTOR"),
    "camera": ("int8", "CAMERA"),
    "ccd": ("int8", "CCD"),
    "column": ("float32", None),
    "row": ("float32", None),
    "tile_x": ("int16", "CUT_X"),
    "tile_y": ("int16", "CUT_Y"),
    "flux": ("float32", None),
    "precision": ("float32", None),
    "slow_error": ("float32", "SLOW_ERR"),
    "contamination": ("float32", "CONTRATI"),
    "variability": ("float32", None),
    "reduced_chi2": ("float32", None),
    "good_points": ("int32", None),
    "psf_weight": ("float32", "PSFWT"),
    "near_edge": ("bool", "NEAREDGE"),
    "saturated": ("bool", "SATURATE"),
    "blended": ("bool", "BLENDED"),
    "disagrees": ("bool", "DISAGREE"),
}
ADDED_IN_FORMAT = {"slow_error": 2, "disagrees": 3}
# What a search for variables adds: each column's name in its table, its type, and a constant star's value.
VARIABLE_COLUMNS = {
    "kind": ("kind", "string", ""),
    "period": ("period", "float64", np.nan),
    "epoch": ("epoch", "float64", np.nan),
    "amplitude": ("amplitude", "float32", np.nan),
    "significance": ("significance", "float32", np.nan),
    "signal_blended": ("blended", "bool", False),
}
UNITS = {"ra": "deg", "dec": "deg", "flux": "electron / s", "slow_error": "electron / s", "period": "d"}
FORMATS = dict.fromkeys(("tess_mag", "column", "row", "reduced_chi2", "psf_weight"), ".2f")
FORMATS |= {"flux": ".1f"} | dict.fromkeys(("precision", "contamination", "variability"), ".3g")
FORMATS |= {"slow_error": ".3g", "period": ".5f", "epoch": ".4f", "amplitude": ".4f", "significance": ".1f"}


def schema(dataset: Dataset) -> Any:
    pa, _ = arrow()
    kinds = {name: kind for name, (kind, _) in COLUMNS.items()}
    for name, since in ADDED_IN_FORMAT.items():
        if dataset.manifest["format_version"] < since:
            del kinds[name]
    if dataset.manifest["settings"].get("find_variables"):
        kinds |= {name: kind for name, (_, kind, _) in VARIABLE_COLUMNS.items()}
    return pa.schema([(name, pa.type_for_alias(kind)) for name, kind in kinds.items()])


def describe(curves: Sequence[TGLCLightCurve]) -> dict[str, Array]:
    """The rows of some light curves of one tile."""
    metas = [lc.meta for lc in curves]
    values: dict[str, Any] = {
        name: [meta.get(card, np.nan if kind.startswith("float") else 0) for meta in metas]
        for name, (kind, card) in COLUMNS.items()
        if card
    }
    values["column"] = [meta["COLUMN"] + meta["X_PIXEL"] for meta in metas]
    values["row"] = [meta["ROW"] + meta["Y_PIXEL"] for meta in metas]
    good = np.array([lc.good for lc in curves])
    flux, error = (
        np.where(good, [np.asarray(lc.columns[name]) for lc in curves], np.nan)
        for name in ("flux", "flux_err")
    )
    count, level = good.sum(axis=1), median(flux)
    with np.errstate(divide="ignore", invalid="ignore"):
        squares = (flux - (np.nansum(flux, axis=1) / count)[:, None]) ** 2
        degrees = np.where(count > 1, count - 1, np.nan)
        excess = np.nansum(squares, axis=1) / degrees - np.nansum(error**2, axis=1) / count
        values["variability"] = np.sqrt(np.maximum(excess, 0)) / np.where(level > 0, level, np.nan)
        values["reduced_chi2"] = np.nansum(squares / error**2, axis=1) / degrees
    values["precision"] = point_to_point_precision(days(curves[0].time), flux, exposure=metas[0]["XPTIME"])
    values |= {"flux": level, "good_points": count}
    return {name: np.array(values[name], kind) for name, (kind, _) in COLUMNS.items()}


def of_tile(dataset: Dataset, parts: Sequence[Mapping[str, Array]], variables: Table | None) -> Any:
    """One Arrow table of what `describe` gave, with what the search for variables found of these stars."""
    columns: dict[str, Any] = {name: [] for name in COLUMNS}
    if parts:
        columns = {name: np.concatenate([part[name] for part in parts]) for name in COLUMNS}
    if variables is not None:
        for name, (own_name, _, constant) in VARIABLE_COLUMNS.items():
            found = dict(zip(variables["source_id"].tolist(), variables[own_name].tolist(), strict=True))
            columns[name] = [found.get(int(source_id), constant) for source_id in columns["source_id"]]
    return arrow()[0].table(columns, schema=schema(dataset))


def as_astropy(table: Any) -> Table:
    columns = {name: np.require(table[name].to_numpy(), requirements="W") for name in table.column_names}
    if "kind" in columns:
        columns["kind"] = columns["kind"].astype(str)
    stars = Table(columns, copy=False)
    for name in columns:
        stars[name].unit, stars[name].format = UNITS.get(name), FORMATS.get(name)
    return stars


class Gathered:
    """The stars of finished tiles. One on two CCDs in one sector counts once, where it is better placed."""

    def __init__(self, dataset: Dataset, finished: Sequence[int]) -> None:
        self._dataset, self._finished = dataset, finished
        needed = ["source_id", "sector", "column", "row", "good_points"]
        parts = [_ranked(self._read(tile, needed)) for tile in finished]
        empty = np.zeros(0, np.int64), np.zeros(0, np.int16), np.zeros(0, np.float32)
        ids, sectors, depth = (np.concatenate(values) for values in zip(empty, *parts, strict=True))
        counts = [len(part[0]) for part in parts]
        del parts
        self._starts = np.r_[0, np.cumsum(counts)].astype(np.int64)
        order = np.lexsort((-depth, sectors, ids))
        ids, sectors = ids[order], sectors[order]
        first = np.ones(len(ids), bool)
        first[1:] = (ids[1:] != ids[:-1]) | (sectors[1:] != sectors[:-1])
        order = order[first]
        self._kept = np.zeros(len(ids), bool)
        self._kept[order] = True
        place = np.searchsorted(self._starts, order, side="right") - 1
        self.index: dict[str, Array] = {
            "source_id": ids[first],
            "tile": np.array(finished, np.int32)[place],
            "row": (order - self._starts[place]).astype(np.int32),
        }

    def _read(self, tile: int, columns: list[str] | None = None) -> Any:
        return read_whole(self._dataset, self._dataset.stars_path(self._dataset.tiles[tile]), columns)

    def tables(self) -> Iterator[Any]:
        """The table of stars, a bounded number of rows at a time."""
        pa, _ = arrow()
        held = [schema(self._dataset).empty_table()]
        for place, tile in enumerate(self._finished):
            held.append(self._read(tile).filter(self._kept[self._starts[place] : self._starts[place + 1]]))
            if sum(map(len, held)) >= STARS_GROUP:
                yield pa.concat_tables(held)
                del held[1:]
        yield pa.concat_tables(held)


def write_stars(dataset: Dataset, tables: Iterable[Any]) -> None:
    described = schema(dataset).with_metadata(dataset.metadata())
    plain = {"compression": "none", "use_dictionary": False}  # measurements hardly compress
    with (
        atomic_path(dataset.path("stars.parquet")) as path,
        arrow()[1].ParquetWriter(path, described, **plain, write_page_checksum=True) as file,
    ):
        for table in tables:
            file.write_table(table)


def write_index(dataset: Dataset, index: Mapping[str, Array]) -> None:
    dataset.write_table(
        dataset.path("index.parquet"),
        arrow()[0].table(dict(index)),
        {"first_ids": index["source_id"][::INDEX_GROUP].tolist()},
        row_group_size=INDEX_GROUP,
        write_statistics=False,
        write_page_checksum=True,
    )


def _ranked(stars: Any) -> tuple[Array, Array, Array]:
    """Ids, sectors, and the pixels to the CCD's edge, which are negative for a star without a light curve."""
    x, y = stars["column"].to_numpy() - LEADING_COLUMNS, stars["row"].to_numpy()
    depth = np.minimum(np.minimum(x, y), SCIENCE_PIXELS + 1 - np.maximum(x, y))
    depth = np.where(stars["good_points"].to_numpy() > 0, depth, depth - SCIENCE_PIXELS)
    return stars["source_id"].to_numpy(), stars["sector"].to_numpy(), depth


def read_whole(dataset: Dataset, path: Any, columns: list[str] | None = None) -> Any:
    with dataset.opened(path) as (file, _):
        return file.read(columns)


class Index:
    """Finds a star's tiles and rows, decoding only the part of the index that can hold it."""

    def __init__(self, dataset: Dataset, whole: Mapping[str, Array] | None = None) -> None:
        self._dataset, self._whole = dataset, whole

    def find(self, ids: Array) -> dict[str, Array]:
        """The index's rows of these sorted ids."""
        parts = [self._whole] if self._whole is not None else self._groups(ids)
        found = [{name: values[np.isin(p["source_id"], ids)] for name, values in p.items()} for p in parts]
        empty = np.zeros(0, np.int64)
        return {
            name: np.concatenate([empty, *(p[name] for p in found)]) for name in ("source_id", "tile", "row")
        }

    def _groups(self, ids: Array) -> Iterator[Mapping[str, Array]]:
        with self._dataset.opened(self._dataset.path("index.parquet")) as (file, metadata):
            first_ids = np.array(metadata["first_ids"], np.int64)
            # A star's sectors can straddle two groups.
            groups = np.union1d(*(np.searchsorted(first_ids, ids, side) - 1 for side in ("left", "right")))
            for group in groups[groups >= 0].tolist():
                table = file.read_row_group(group, use_threads=False)
                yield {name: table[name].to_numpy() for name in table.column_names}
