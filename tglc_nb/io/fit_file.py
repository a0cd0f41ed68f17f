"""A saved fit: a NumPy archive of plain arrays with a JSON description, and no pickles."""

import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from .._version import __version__
from ..errors import InputError
from .atomic import atomic_path

FORMAT = "tglc_nb fit"
FORMAT_VERSION = 3


def write_fit(
    path: str | os.PathLike[str], description: dict[str, Any], arrays: dict[str, Any], overwrite: bool
) -> Path:
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, "tglc_nb": __version__, **description}
    with atomic_path(path, overwrite=overwrite) as scratch, scratch.open("wb") as file:
        np.savez(file, description=np.array(json.dumps(header)), **arrays)
    return Path(path).expanduser()


def read_fit(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The description and the arrays; arrays of no dimension come back as numbers."""
    path = Path(path).expanduser()
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            arrays = {name: archive[name] for name in archive.files}
        description = json.loads(str(arrays.pop("description")))
        known, version = description["format"] == FORMAT, description["format_version"]
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        known = False
    if not known:
        raise InputError(f"{path.name} is not a fit saved by tglc_nb, or is damaged. Fit the cutout again.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path.name} has format version {version}, from a newer tglc_nb. Upgrade to open it."
        )
    return description, {name: array if array.ndim else array.item() for name, array in arrays.items()}


def upgraded(arrays: dict[str, Any]) -> dict[str, Any]:
    """The arrays of a fit by any release, saved or pickled, under today's names."""
    arrays = {"baseline_odd": np.zeros_like(arrays["baseline_usable"])} | arrays
    if "baseline_quiet" in arrays:  # version 1
        arrays["baseline_dark"] = arrays.pop("baseline_quiet")
    if "drift_sizes" in arrays:  # version 2 had six kinds of the maps' errors, of which two are left
        arrays["drift_floor"], arrays["drift_flow"] = arrays.pop("drift_sizes").T[[0, 3]]
        arrays["drift_terms"] = arrays["drift_maps"][:, :0]
        arrays["drift_yielding"] = arrays["drift_maps"].T[:, :, None][:, :, :0]
    return arrays
