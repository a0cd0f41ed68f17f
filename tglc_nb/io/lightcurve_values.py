"""Any meta value or column as JSON and plain FITS arrays, and back without loss."""

import json
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import Column, MaskedColumn
from astropy.time import Time, TimeDelta
from astropy.utils.masked import Masked
from numpy.typing import NDArray

from ..errors import InputError
from ..instrument import BTJD_ZERO

_TAG = "$type"


def _unit_text(unit: u.UnitBase | None) -> str | None:
    return None if unit is None else unit.to_string()


def _time_from(kind: str, jd1: Any, jd2: Any, scale: str | None, style: str) -> Time | TimeDelta:
    time = (Time if kind == "time" else TimeDelta)(jd1, jd2, format="jd", scale=scale)
    time.format = style
    return time


def encode_value(value: Any) -> Any:
    """`value` in types that JSON has. Raises TypeError for what cannot be restored."""
    if isinstance(value, Time | TimeDelta):
        kind = "time" if isinstance(value, Time) else "timedelta"
        parts = [np.asarray(value.jd1).tolist(), np.asarray(value.jd2).tolist(), value.scale, value.format]
        return {_TAG: kind, "parts": parts}
    if isinstance(value, u.Quantity):
        return {_TAG: "quantity", "parts": [encode_value(value.value), _unit_text(value.unit)]}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufU":
        return {_TAG: "array", "parts": [value.ravel().tolist(), value.dtype.str, value.shape]}
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        return value.item()
    if isinstance(value, Mapping):
        return {_TAG: "dict", "parts": [[encode_value(k), encode_value(v)] for k, v in value.items()]}
    if isinstance(value, tuple):
        return {_TAG: "tuple", "parts": [encode_value(item) for item in value]}
    if isinstance(value, list):
        return [encode_value(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    raise TypeError(type(value).__name__)


def decode_value(value: Any) -> Any:
    """The inverse of `encode_value`."""
    if isinstance(value, list):
        return [decode_value(item) for item in value]
    if not isinstance(value, dict):
        return value
    kind, parts = value[_TAG], decode_value(value["parts"])
    if kind == "array":
        return np.array(parts[0], parts[1]).reshape(parts[2])
    if kind == "quantity":
        return u.Quantity(*parts)
    if kind in ("time", "timedelta"):
        return _time_from(kind, *parts)
    return {"dict": dict, "tuple": tuple}[kind](parts)


def encode_column(name: str, column: Any) -> tuple[NDArray, NDArray[np.bool_] | None, dict[str, Any]]:
    """A column as an array that FITS can hold, its mask if it has one, and what else restores it."""
    if isinstance(column, Time):
        days = (column.tdb.jd1 - BTJD_ZERO) + column.tdb.jd2
        return np.asarray(days), None, {"kind": "time", "scale": column.scale, "format": column.format}
    if isinstance(column, TimeDelta):
        return (
            np.asarray(column.jd),
            None,
            {"kind": "timedelta", "scale": column.scale, "format": column.format},
        )
    values = np.asarray(getattr(column, "unmasked", column))
    if not isinstance(column, np.ndarray) or values.dtype.kind not in "biufUS":
        raise InputError(
            f"The column {name!r} holds Python objects, which a FITS file cannot. "
            f"Convert it to numbers or text, or drop it with remove_column({name!r})."
        )
    unit = getattr(column, "unit", None)
    recipe = {"kind": "array", "dtype": values.dtype.newbyteorder("=").str, "unit": _unit_text(unit)}
    if values.dtype.kind in "US":
        # FITS text is ASCII and loses trailing spaces; a JSON string keeps everything.
        texts = [text.decode() if isinstance(text, bytes) else text for text in values.ravel().tolist()]
        values = np.array([json.dumps(text) for text in texts], "S").reshape(values.shape)
        recipe["kind"] = "text"
    elif values.dtype in (np.int8, np.float16):
        values = values.astype(np.promote_types(values.dtype, np.int16))
    return values, np.asarray(column.mask) if hasattr(column, "mask") else None, recipe


def decode_column(values: NDArray, mask: NDArray[np.bool_] | None, recipe: Mapping[str, Any]) -> Any:
    """The inverse of `encode_column`."""
    if recipe["kind"] == "time":
        time = getattr(Time(BTJD_ZERO, np.array(values, float), format="jd", scale="tdb"), recipe["scale"])
        return time.replicate(recipe["format"])
    if recipe["kind"] == "timedelta":
        return _time_from("timedelta", np.array(values, float), None, recipe["scale"], recipe["format"])
    if recipe["kind"] == "text":
        values = np.array([json.loads(text) for text in values.ravel().tolist()], str).reshape(values.shape)
    else:
        values = np.array(values, recipe["dtype"])
    if recipe["unit"] is None:
        return Column(values) if mask is None else MaskedColumn(values, mask=mask)
    quantity = u.Quantity(values, u.Unit(recipe["unit"], parse_strict="silent"))
    return quantity if mask is None else Masked(quantity, mask=np.array(mask))
