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
from ..errors import InputError
from ..io.atomic import atomic_path
from .aliases import Alias
from .data import TransitData
from .estimates import Estimate
from .flatten import Box, Detrended
from .likelihood import Problem
from .noise import Kernel
from .results import TransitFit, TransitPosterior
from .ridge import Ridge
from .search import TransitSearch
from .space import Space
from .star import Star
from .timing import Variation

FORMAT = "tglc_nb transit"
# The fields of these records are the format: changing one calls for a new version, and a reader of the old.
# Versions 2 and 3 added records, and fields whose defaults describe an older fit.
VERSION = 3
RECORDS: dict[str, Any] = {
    record.__name__: record
    for record in (
        TransitPosterior,
        TransitFit,
        TransitSearch,
        TransitData,
        Estimate,
        Star,
        Problem,
        Ridge,
        Space,
        Box,
        Detrended,
        Kernel,
        Alias,
        Variation,
    )
}


def _encode(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(value, np.ndarray):
        key = f"array_{len(arrays)}"
        arrays[key] = value
        return {"array": key}
    if type(value) in RECORDS.values():
        names = getattr(value, "_fields", None) or [field.name for field in dataclasses.fields(value)]
        fields = {name: getattr(value, name) for name in names}
        return {"record": type(value).__name__, **_encode(fields, arrays)}
    if isinstance(value, dict):
        return {"fields": {name: _encode(item, arrays) for name, item in value.items()}}
    if isinstance(value, tuple):
        return [_encode(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    if isinstance(value, list):
        return tuple(_decode(item, arrays) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    fields = {name: _decode(item, arrays) for name, item in value["fields"].items()}
    return RECORDS[value["record"]](**fields) if "record" in value else fields


def save(result: Any, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Write a fit or a posterior to exactly `path`."""
    arrays: dict[str, Any] = {}
    header = {"format": FORMAT, "version": VERSION, "writer": __version__, "result": _encode(result, arrays)}
    with atomic_path(path, overwrite=overwrite) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, header=np.array(json.dumps(header)), **arrays)
    return Path(path).expanduser()


def load_transit(path: str | os.PathLike[str]) -> TransitFit | TransitPosterior:
    """Read a saved fit or posterior. This needs no PyMC, and runs no code from the file.

    Parameters
    ----------
    path : str or path
        A file written by ``save``, in this release or an earlier one.

    Returns
    -------
    TransitFit or TransitPosterior

    Examples
    --------
    >>> from tglc_nb import TGLCCutout
    >>> from tglc_nb.transits import load_transit
    >>> lc = TGLCCutout.demo(size=20, frames=300).extract()
    >>> fit = lc.fit_transit(1.2652, 1493.142)
    >>> load_transit(fit.save("planet.npz")).period == fit.period
    True
    """
    with Path(path).expanduser().open("rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
                header = json.loads(str(arrays["header"]))
                if header["format"] != FORMAT:
                    raise KeyError("format")
                if header["version"] <= VERSION:
                    return _decode(header["result"], arrays)
        except (KeyError, TypeError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(
                f"{path} is not a saved transit result, or is damaged. Give a file written by save()."
            ) from error
    raise InputError(
        f"{path} has format version {header['version']}, and this tglc_nb reads up to {VERSION}. Upgrade "
        "tglc_nb."
    )
