"""The asteroids of a survey: kept in each tile's record, and gathered into one table."""

from typing import Any

import numpy as np
from astropy.table import Table

from .dataset import Dataset, TileKey

PLACES = ("sector", "camera", "ccd", "tile_x", "tile_y")
# Each column of the survey's table: its name in a fit's, and the axis of the CCD along which it counts.
MEASURES = {
    "start": ("start", None),
    "stop": ("stop", None),
    "column_start": ("x_start", 0),
    "row_start": ("y_start", 1),
    "column_stop": ("x_stop", 0),
    "row_stop": ("y_stop", 1),
    "speed": ("speed", None),
    "tess_mag": ("tess_mag", None),
    "snr": ("snr", None),
}


def recorded(movers: Table, corner: tuple[int, int]) -> dict[str, list[float]]:
    """A fit's `movers` for JSON. `corner` is the FFI's column and row of the tile's first pixel."""
    return {
        name: (np.asarray(movers[own], float) + (0 if axis is None else corner[axis])).tolist()
        for name, (own, axis) in MEASURES.items()
    }


def gathered(dataset: Dataset, finished: list[TileKey]) -> Table:
    columns: dict[str, list[Any]] = {name: [] for name in (*PLACES, *MEASURES)}
    for tile in finished:
        with dataset.opened(dataset.stars_path(tile)) as (_, record):
            found = record.get("movers", {})  # format 1 has none
        place = dataset.manifest["ccds"][tile.ccd] | {"tile_x": tile.x, "tile_y": tile.y}
        for name, values in columns.items():
            values += [place[name]] * len(found.get("start", [])) if name in PLACES else found.get(name, [])
    table = Table(columns, dtype=[int] * len(PLACES) + [float] * len(MEASURES))
    for name in MEASURES:
        table[name].format = ".3f" if name in ("start", "stop") else ".1f"
    return table[np.argsort(table["start"], kind="stable")]
