"""Transit results as ``.npz`` files: plain arrays, and one JSON text that describes the rest."""

import dataclasses
import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._version import __version__
from ..ephemeris import Ephemeris
from ..errors import InputError
from ..io.atomic import atomic_path
from .data.flatten import Detrended
from .data.noise import Kernel
from .data.points import TransitData
from .fit.likelihood import Problem
from .fit.ridge import Ridge
from .fit.variation import Variation
from .model.estimates import Estimate
from .model.space import Space
from .model.star import Star
from .search.aliases import Alias
from .search.found import TransitSearch

TRANSIT_FORMAT = "tglc_nb transit"
# The fields of these records are the format: changing one calls for a new version, and a reader of the old.
# Versions 2 and 3 added records, and fields whose defaults describe an older fit.
VERSION = 3
RECORDS: dict[str, Any] = {
    record.__name__: record
    for record in (
        TransitSearch,
        TransitData,
        Estimate,
        Star,
        Problem,
        Ridge,
        Space,
        Ephemeris,
        Detrended,
        Kernel,
        Alias,
        Variation,
    )
}
RECORDS["Box"] = Ephemeris  # its name up to version 2


def _encode(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(value, np.ndarray):
        key = f"array_{len(arrays)}"
        arrays[key] = value
        return {"array": key}
    if dataclasses.is_dataclass(value) or hasattr(value, "_fields"):
        names = getattr(value, "_fields", None) or [field.name for field in dataclasses.fields(value)]
        fields = {name: getattr(value, name) for name in names}
        return {"record": type(value).__name__, **_encode(fields, arrays)}
    if isinstance(value, dict):
        return {"fields": {name: _encode(item, arrays) for name, item in value.items()}}
    if isinstance(value, tuple):
        return [_encode(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, arrays: Mapping[str, np.ndarray], records: Mapping[str, Any]) -> Any:
    if isinstance(value, list):
        return tuple(_decode(item, arrays, records) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    fields = {name: _decode(item, arrays, records) for name, item in value["fields"].items()}
    return records[value["record"]](**fields) if "record" in value else fields


def save(result: Any, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Write a fit or a posterior to exactly `path`."""
    arrays: dict[str, Any] = {}
    header = {
        "format": TRANSIT_FORMAT,
        "version": VERSION,
        "writer": __version__,
        "result": _encode(result, arrays),
    }
    with atomic_path(path, overwrite=overwrite) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, header=np.array(json.dumps(header)), **arrays)
    return Path(path).expanduser()


def load(path: str | os.PathLike[str], *results: type) -> Any:
    """Read a file, which holds one of the classes of `results`."""
    records = RECORDS | {result.__name__: result for result in results}
    with Path(path).expanduser().open("rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
                header = json.loads(str(arrays["header"]))
                if header["format"] != TRANSIT_FORMAT:
                    raise KeyError("format")
                if header["version"] <= VERSION:
                    return _decode(header["result"], arrays, records)
        except (KeyError, TypeError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(
                f"{path} is not a saved transit result, or is damaged. Give a file written by save()."
            ) from error
    raise InputError(
        f"{path} has format version {header['version']}, and this tglc_nb reads up to {VERSION}. Upgrade "
        "tglc_nb."
    )
