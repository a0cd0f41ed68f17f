"""`StarList`: what `extract_many` returns."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import NoneType
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table
from lightkurve import LightCurveCollection

from ..analysis.precision import prelaunch_precision
from ..display import Summary, counted, styled_axes
from ..errors import (
    InputError,
    NotObservedError,
    ServiceError,
    TGLCError,
    UnknownTargetError,
    report_failures,
)
from ..lightcurve import TGLCLightCurve
from ..targets.spelling import parse_target

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..widgets.workbenches.star_list import StarListWidget

STATUSES: dict[str, type] = {
    "done": NoneType,
    "unknown": UnknownTargetError,
    "not observed": NotObservedError,
}
STATUSES |= {"service down": ServiceError, "failed": Exception}


@dataclass(frozen=True, eq=False, repr=False)
class StarList(Summary):
    """The light curves of a list of stars, from `tglc_nb.extract_many`.

    ``stars[target]`` reads one star's `lightkurve.LightCurveCollection`; give the target as the list did, or
    by its TIC or Gaia id. Iterating gives the targets that have a light curve.

    Attributes
    ----------
    table : astropy.table.Table
        A row for each star and sector, and one with ``sector`` 0 for a target that has none. ``status`` is
        "done", "unknown", "not observed", "service down" or "failed", and ``message`` says why.
        ``precision`` is the relative scatter in 30 minutes, ``good_share`` the share of good points, and
        ``crowding`` the neighbours' light in the aperture over the star's own.
    planets : astropy.table.Table or None
        With ``planets=True``, a row for each signal, whether or not it ``passed`` vetting.
    folder : pathlib.Path
        Where the light curves and the tables are.
    """

    table: Table
    planets: Table | None
    folder: Path
    _rows_of: Mapping[str, list[dict[str, Any]]]

    def __getitem__(self, target: object) -> LightCurveCollection:
        rows = self._find(target)
        curves = [TGLCLightCurve.read(self.folder / row["file"]) for row in rows if "file" in row]
        kinds = STATUSES | {"failed": TGLCError}
        failures = {row["sector"]: kinds[row["status"]](row["message"]) for row in rows if "file" not in row}
        report_failures(failures, bool(curves))
        return LightCurveCollection(curves)

    def __contains__(self, target: object) -> bool:
        with suppress(TGLCError):
            return any("file" in row for row in self._find(target))
        return False

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(self.table["target"][self.table["status"] == "done"].tolist()))

    def __len__(self) -> int:
        return len(list(iter(self)))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot each light curve's precision against its star's magnitude, coloured by crowding."""
        from matplotlib.colors import LogNorm

        rows = self.table[np.isfinite(self.table["precision"] * self.table["tess_mag"])]
        if not len(rows):
            raise InputError("No star has a precision to plot. See the table's status and message.")
        magnitudes = np.linspace(rows["tess_mag"].min() - 0.3, rows["tess_mag"].max() + 0.3, 100)
        with styled_axes(ax) as ax:
            colours = {"c": np.clip(np.nan_to_num(rows["crowding"]), 0.01, 10), "norm": LogNorm(0.01, 10)}
            points = ax.scatter(
                rows["tess_mag"], 1e6 * rows["precision"], s=18, marker="o", cmap="viridis", **colours
            )
            ax.plot(
                magnitudes, 1e6 * prelaunch_precision(magnitudes), "k", lw=1.2, label="Pre-launch prediction"
            )
            ax.figure.colorbar(points, ax=ax, label="Crowding", format="%g")
            ax.set(
                yscale="log", xlabel="TESS magnitude", ylabel="Precision in 30 min [ppm]", title=self._title()
            )
            ax.legend()
            return ax

    def explore(self) -> "StarListWidget":
        """A widget that pages through the stars, sorted by any column, and opens one in the workbench."""
        from ..widgets.workbenches.star_list import StarListWidget

        return StarListWidget(self)

    def _find(self, target: object) -> list[dict[str, Any]]:
        rows = self._rows_of.get(str(target).strip()) or self._rows_of.get(parse_target(target).label)
        if rows is None:
            raise UnknownTargetError(
                f"{target} is not in this list. Give it as the table's column target does."
            )
        return rows

    def _title(self) -> str:
        curves = len(set(self.table["file"].tolist()) - {""})
        simulated = " (simulated)" if self.table.meta.get("SIMDATA") else ""
        return f"{counted(curves, 'light curve')} of {counted(len(self), 'star')}{simulated}"

    def _rows(self) -> dict[str, str]:
        counts = Counter(self.table["status"].tolist())
        counts["with a warning"] = int(np.sum(self.table["warnings"] != ""))
        rows = {f"Rows {name}": f"{count:,}" for name, count in counts.items() if count and name != "done"}
        return {"Folder": str(self.folder)} | rows
