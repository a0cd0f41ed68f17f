"""A tile's light curves as one Parquet file: a row for each star, with lists for columns."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..lightcurve import TGLCLightCurve, assemble
from ..lightcurve.columns import days
from ..types import Array
from .dataset import Dataset, arrow, damaged

POINTS_A_GROUP = 50_000  # stars times frames in a row group, all of which is decoded to get one star
# The cal_* columns are made when they are read: detrending would cost more than measuring.
MEASURED = ("psf_flux", "psf_flux_err", "aperture_flux", "aperture_flux_err", "background")
# A centroid is stored less the star's place, the sum of two cards: float32 could not hold its jitter.
SHIFTS = {"shift_col": ("centroid_col", "COLUMN", "X_PIXEL"), "shift_row": ("centroid_row", "ROW", "Y_PIXEL")}
FLOATS = (*MEASURED, *SHIFTS)
INTEGERS = ("quality", "tglc_flags", "cadenceno")
TYPES = {"time": "float64"} | dict.fromkeys(FLOATS, "float32") | dict.fromkeys(INTEGERS, "int32")


def stars_a_group(frames: int) -> int:
    return max(POINTS_A_GROUP // frames, 1)


def open_writer(dataset: Dataset, path: Path, frames: int) -> Any:
    pa, parquet = arrow()
    fields = [("source_id", pa.int64()), ("meta", pa.string())]
    fields += [(name, pa.list_(pa.type_for_alias(kind))) for name, kind in TYPES.items()]
    encodings = {name: "DELTA_BINARY_PACKED" if name in INTEGERS else "BYTE_STREAM_SPLIT" for name in TYPES}
    return parquet.ParquetWriter(
        path,
        pa.schema(fields, dataset.metadata(stars_a_group=stars_a_group(frames))),
        compression="zstd",
        use_dictionary=False,
        column_encoding={f"{name}.list.element": encoding for name, encoding in encodings.items()},
        write_statistics=["source_id"],
        write_page_checksum=True,
    )


def write_group(writer: Any, curves: Sequence[TGLCLightCurve]) -> None:
    pa, _ = arrow()
    offsets = len(curves[0]) * np.arange(len(curves) + 1, dtype=np.int32)
    columns = [
        np.array([lc.meta["SOURCEID"] for lc in curves], np.int64),
        [json.dumps(lc.meta, default=_to_json) for lc in curves],
    ]
    for name, kind in TYPES.items():
        values = [_stored(lc, name) for lc in curves]
        columns.append(pa.ListArray.from_arrays(offsets, np.concatenate(values, dtype=kind)))
    writer.write_table(pa.table(columns, schema=writer.schema))


def _stored(lc: TGLCLightCurve, name: str) -> Array:
    if name in SHIFTS:
        centroid, corner, place = SHIFTS[name]
        return np.asarray(lc.columns[centroid]) - (lc.meta[corner] + lc.meta[place])
    return days(lc.time) if name == "time" else np.asarray(lc.columns[name])


class CurveReader:
    """Keeps the last row group, so that neighbouring stars come without another read."""

    def __init__(self, dataset: Dataset) -> None:
        self._dataset = dataset
        self._last: tuple[Path, int, Any] | None = None

    def read(self, path: Path, row: int, source_id: int) -> TGLCLightCurve:
        last = self._last
        if last is None or last[0] != path or not 0 <= row - last[1] < len(last[2]):
            with self._dataset.opened(path) as (file, metadata):
                number, place = divmod(row, metadata["stars_a_group"])
                last = self._last = path, row - place, file.read_row_group(number, use_threads=False)
        _, first, group = last
        if row - first >= len(group) or group["source_id"][row - first].as_py() != source_id:
            raise damaged(path)
        names = [name for name in group.column_names if name not in ("source_id", "meta")]  # by the format
        columns = {name: group[name][row - first].values.to_numpy() for name in names}
        meta = json.loads(group["meta"][row - first].as_py(), object_hook=_from_json)
        for name in SHIFTS.keys() & columns.keys():
            centroid, corner, place = SHIFTS[name]
            columns[centroid] = columns.pop(name).astype(float) + (meta[corner] + meta[place])
        return assemble(columns.pop("time").copy(), columns, meta)


def _to_json(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype == bool:
        return {"shape": value.shape, "true": np.flatnonzero(value).tolist()}
    return value.tolist()


def _from_json(value: dict[str, Any]) -> Any:
    if value.keys() != {"shape", "true"}:
        return value
    mask = np.zeros(value["shape"], bool)
    mask.flat[value["true"]] = True
    return mask
