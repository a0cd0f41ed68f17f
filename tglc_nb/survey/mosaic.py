"""The mosaic of ePSFs across a CCD, as in Han & Brandt (2023)."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator

from ..errors import InputError
from .dataset import Dataset

SHOWN_RADIUS = 3.5  # pixels from the star; the faint rim would hide the cores' differences


def plot_mosaic(dataset: Dataset, name: str, ax: Axes | None) -> Axes:
    ccd = dataset.manifest["ccds"][name]
    records = {
        tile: record for tile in dataset.tiles if tile.ccd == name and (record := dataset.record_of(tile))
    }
    if not records:
        raise InputError(f"No tile of {name} is done yet. See the survey's tiles.")
    columns, rows = len(ccd["tile_columns"]), len(ccd["tile_rows"])
    cores = {}
    for tile, record in records.items():
        epsf, reach = np.array(record["epsf"]), int(SHOWN_RADIUS * record["oversampling"])
        middle = slice(len(epsf) // 2 - reach, len(epsf) // 2 + reach + 1)
        cores[tile] = np.maximum(epsf[middle, middle], 0)
    side = 2 * reach + 1
    mosaic = np.full((rows, side, columns, side), np.nan)
    for tile, core in cores.items():
        mosaic[tile.y, :, tile.x, :] = core

    if ax is None:
        inches = min(7 / max(columns, rows), 1.6)
        size = max(inches * columns + 2, 6), max(inches * rows + 1.2, 3)
        ax = plt.subplots(figsize=size, layout="compressed")[1]
    shown = ax.imshow(
        mosaic.reshape(rows * side, columns * side),
        origin="lower",
        extent=(-0.5, columns - 0.5, -0.5, rows - 0.5),
        cmap=plt.colormaps["magma"].with_extremes(bad="0.6"),
        norm=PowerNorm(0.5, vmin=0),
        interpolation="nearest",
    )
    ax.vlines(np.arange(columns - 1) + 0.5, -0.5, rows - 0.5, color="white", lw=0.5)
    ax.hlines(np.arange(rows - 1) + 0.5, -0.5, columns - 0.5, color="white", lw=0.5)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(16, integer=True, min_n_ticks=1))
    ax.figure.colorbar(shown, ax=ax, label="Share of a star's light")
    notes = [f"central {2 * SHOWN_RADIUS:g} × {2 * SHOWN_RADIUS:g} pixels"]
    notes += ["simulated"] * ccd["simulated"] + ["grey: not done"] * (len(cores) < columns * rows)
    title = f"ePSFs of sector {ccd['sector'] or 'unknown'}, camera {ccd['camera']}, CCD {ccd['ccd']}"
    ax.set(title=f"{title}\n({'; '.join(notes)})", xlabel="tile_x (columns)", ylabel="tile_y (rows)")
    return ax
