"""Reading a survey: its stars, their light curves, and its ePSFs."""

import os
from collections.abc import Iterable, Iterator
from copy import deepcopy
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Row, Table
from lightkurve import LightCurveCollection

from ..display import Summary
from ..errors import InputError, UnknownTargetError, warn
from ..lightcurve import TGLCLightCurve
from ..lightcurve.columns import btjd_time, build, days
from ..lightcurve.sectors import stitched_meta
from ..progress import progress_bar
from ..types import Array
from . import movers, star_table
from .curve_file import CurveReader
from .dataset import Dataset, arrow
from .report import make_report, read_report
from .straps import StrapCalibration

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ROWS_AT_ONCE = 50_000


def open_survey(folder: str | os.PathLike[str]) -> "Survey":
    """Open what `tglc-nb survey` or `run_survey` wrote. An unfinished one gives its finished tiles.

    Parameters
    ----------
    folder : str or path

    Returns
    -------
    tglc_nb.survey.Survey
    """
    survey = Survey(Dataset.open(Path(folder).expanduser().absolute()))
    missing = sum(tile["status"] != "done" for tile in survey._report["tiles"])
    if missing:
        warn(
            f"{missing} of this survey's {len(survey._report['tiles'])} tiles have failed or are not done, "
            "so their stars are missing. See its tiles; running it again finishes them."
        )
    return survey


def read_straps(dataset: Dataset) -> list[StrapCalibration]:
    rows = star_table.read_whole(dataset, dataset.path("straps.parquet")).to_pylist()
    return [StrapCalibration(r["camera"], r["ccd"], (r["sector"],), np.array(r["excess"])) for r in rows]


class Survey(Summary):
    """The stars and light curves of whole CCDs. Get one from `open_survey` or `run_survey`.

    ``survey[source_id]`` is a star's `TGLCLightCurve`. If the star was seen in several sectors they are put
    end to end, in e-/s; ``survey[source_id, sector]`` is one of them, and so is ``survey[row]`` for a row of
    `stars`.

    Examples
    --------
    >>> from tglc_nb.survey import run_survey, write_demo_ffis
    >>> field = write_demo_ffis("ffis", size=20, frames=30)
    >>> survey = run_survey("ffis", "out", catalog=field.catalog, max_mag=13, workers=0)
    >>> lc = survey[field.truth.pulsator]
    >>> variable = survey.stars[survey.stars["reduced_chi2"] > 10]
    >>> field.truth.pulsator in variable["source_id"]
    True
    """

    def __init__(self, dataset: Dataset) -> None:
        arrow()
        self._dataset, self._tiles, self._curves = dataset, dataset.tiles, CurveReader(dataset)
        report, self._gathered = read_report(dataset), None
        if report is None:
            report, self._gathered = make_report(dataset, {}, {})
        self._report = report
        self._index = star_table.Index(dataset, self._gathered.index if self._gathered else None)

    @cached_property
    def stars(self) -> Table:
        """A row for each star in each sector: its place, magnitude, precision, contamination, variability."""
        if self._gathered is not None:
            return star_table.as_astropy(arrow()[0].concat_tables(self._gathered.tables()))
        return star_table.as_astropy(
            star_table.read_whole(self._dataset, self._dataset.path("stars.parquet"))
        )

    @property
    def tiles(self) -> Table:
        """Each tile's place and ``status`` ("done", "failed" or "waiting"), with any error or warning."""
        rows = []
        for tile, report in zip(self._tiles, self._report["tiles"], strict=True):
            ccd = self._dataset.manifest["ccds"][tile.ccd]
            row = {name: ccd[name] for name in ("sector", "camera", "ccd")} | {
                "tile_x": tile.x,
                "tile_y": tile.y,
            }
            row |= {"column": ccd["tile_columns"][tile.x], "row": ccd["tile_rows"][tile.y]}
            unknown = {"status": "", "stars": 0, "zero_point": np.nan, "cpu_seconds": np.nan, "message": ""}
            rows.append(row | {name: report.get(name, default) for name, default in unknown.items()})
        table = Table(rows)
        table["zero_point"].format, table["zero_point"].unit = ".0f", "electron / s"
        return table

    @property
    def movers(self) -> Table:
        """The asteroids that the joint method found, in order of time: a row for each tile that one crossed.

        The columns are the tile's place and those of `FieldFit.movers`, with positions in the FFI's pixels.
        """
        reports = zip(self._tiles, self._report["tiles"], strict=True)
        return movers.gathered(self._dataset, [tile for tile, told in reports if told["status"] == "done"])

    @property
    def skipped_files(self) -> dict[str, str]:
        """The input's files that gave no frame, each with the reason."""
        return dict(self._report["skipped_files"])

    @property
    def settings(self) -> dict[str, Any]:
        """The options that decide the results."""
        return deepcopy(self._dataset.manifest["settings"])

    @property
    def straps(self) -> list[StrapCalibration]:
        """The straps as measured in each sector and CCD of this survey's input."""
        return read_straps(self._dataset)

    def __len__(self) -> int:
        return int(self._report["lightcurves"])

    def __contains__(self, source_id: object) -> bool:
        return len(self._index.find(_as_ids([source_id]))["row"]) > 0

    def __iter__(self) -> Iterator[TGLCLightCurve]:
        """Every light curve, one at a time."""
        for first in range(0, len(self), ROWS_AT_ONCE):
            yield from (lc for _, lc in self._each(self._places(self.stars[first : first + ROWS_AT_ONCE])))

    def __getitem__(self, key: Any) -> TGLCLightCurve:
        if isinstance(key, Row):
            key = key["source_id"], key["sector"]
        source_id, sector = key if isinstance(key, tuple) and len(key) == 2 else (key, None)
        places = self._located(_as_ids([source_id]), None if sector is None else [sector])
        curves = [lc for _, lc in self._each(places)]
        return curves[0] if len(curves) == 1 else _joined(curves)

    def lightcurves(self, stars: Any) -> LightCurveCollection:
        """Some stars' light curves.

        Parameters
        ----------
        stars : Table, Row, array of bool, or list of int
            Rows of `stars`, a mask over it, or values of ``source_id``.

        Returns
        -------
        lightkurve.LightCurveCollection
            One for each star and sector.
        """
        found = dict(self._each(self._places(stars)))
        return LightCurveCollection([found[place] for place in range(len(found))])

    def to_fits(
        self,
        folder: str | os.PathLike[str],
        stars: Any = None,
        *,
        overwrite: bool = False,
        progress: bool = True,
    ) -> list[Path]:
        """Write a file in the paper's format for each star and sector.

        Parameters
        ----------
        folder : str or path
        stars : Table, Row, array of bool, or list of int
            Rows of `stars`, a mask over it, or values of ``source_id``. By default all.
        overwrite : bool
            Whether to replace files that exist.
        progress : bool
            Whether to show a bar.

        Returns
        -------
        list of pathlib.Path
        """
        places, paths = self._places(stars), {}
        Path(folder).expanduser().mkdir(parents=True, exist_ok=True)
        with progress_bar("Files", len(places), show=progress, unit="file") as bar:
            for place, lc in self._each(places):
                paths[place] = lc.to_fits(folder, overwrite)
                bar.update()
        return [paths[place] for place in range(len(places))]

    def plot_epsfs(
        self,
        *,
        sector: int | None = None,
        camera: int | None = None,
        ccd: int | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Show each tile's ePSF at its place on a CCD.

        Parameters
        ----------
        sector, camera, ccd : int, optional
            Name the CCD, if the survey has several.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        from .mosaic import plot_mosaic

        wanted, ccds = {"sector": sector, "camera": camera, "ccd": ccd}, self._dataset.manifest["ccds"]
        names = [name for name in ccds if all(v in (None, ccds[name][k]) for k, v in wanted.items())]
        if len(names) != 1:
            raise InputError(f"Choose one CCD with sector=, camera= and ccd=. There are {', '.join(ccds)}.")
        return plot_mosaic(self._dataset, names[0], ax)

    def _places(self, stars: Any) -> list[tuple[int, int, int]]:
        if stars is None:
            stars = self.stars
        if isinstance(stars, Row):
            stars = stars.table[[stars.index]]
        names = getattr(stars, "colnames", getattr(stars, "columns", ()))
        if "source_id" in names:
            return self._located(_as_ids(stars["source_id"]), stars["sector"] if "sector" in names else None)
        if not isinstance(stars, np.ndarray):
            stars = list(stars) if isinstance(stars, Iterable) and not isinstance(stars, str) else [stars]
        if np.asarray(stars).dtype == bool:
            if np.shape(stars) != (len(self),):
                raise InputError(f"A mask needs a value for each of the {len(self):,} rows of survey.stars.")
            return self._places(self.stars[np.asarray(stars)])
        return self._located(_as_ids(stars), None)

    def _located(self, ids: Array, sectors: Any) -> list[tuple[int, int, int]]:
        """The tile, row and id of each light curve, in the order asked for and without repeats."""
        found, ccds = self._index.find(np.unique(ids)), self._dataset.manifest["ccds"]
        known: dict[int, dict[int, tuple[int, int, int]]] = {}
        for source_id, tile, row in zip(
            *(found[n].tolist() for n in ("source_id", "tile", "row")), strict=True
        ):
            known.setdefault(source_id, {})[ccds[self._tiles[tile].ccd]["sector"]] = (
                tile,
                row,
                source_id,
            )
        places = []
        for source_id, sector in zip(
            ids.tolist(), [None] * len(ids) if sectors is None else sectors, strict=True
        ):
            if source_id not in known:
                raise UnknownTargetError(
                    f"This survey has no star {source_id}: it is off the CCDs, fainter than "
                    f"T = {self.settings['max_mag']:g}, or on a tile that is not done. See its stars."
                )
            if sector is not None and sector not in known[source_id]:
                raise UnknownTargetError(
                    f"This survey has {source_id} in sectors {list(known[source_id])}, not in {sector}."
                )
            places += list(known[source_id].values()) if sector is None else [known[source_id][sector]]
        return list(dict.fromkeys(places))

    def _each(self, places: list[tuple[int, int, int]]) -> Iterator[tuple[int, TGLCLightCurve]]:
        """Each place's number and light curve, in the order in which they are stored."""
        for number, (tile, row, source_id) in sorted(enumerate(places), key=lambda item: item[1]):
            yield (
                number,
                self._curves.read(self._dataset.curves_path(self._tiles[tile]), row, source_id),
            )

    def _rows(self) -> dict[str, str]:
        ccds, tiles, settings = self._dataset.manifest["ccds"], self._report["tiles"], self.settings
        names = list(ccds)
        rows = {
            "CCDs": ", ".join(names) if len(names) <= 4 else f"{len(names)}, from {names[0]} to {names[-1]}",
            "tiles": f"{sum(tile['status'] == 'done' for tile in tiles):,} of {len(tiles):,} done",
            "light curves": f"{len(self):,} to T = {settings['max_mag']:g}",
            "method": settings["method"],
        }
        return rows | ({"data": "simulated"} if any(ccd["simulated"] for ccd in ccds.values()) else {})

    def _title(self) -> str:
        return f"Survey in {self._dataset.folder}"


def _as_ids(values: Any) -> Array:
    """Floats are refused: they cannot hold a Gaia id, and would name another star."""
    if getattr(getattr(values, "dtype", None), "kind", "") == "i":
        return np.asarray(values, np.int64)
    ids = []
    for value in values:
        text = value.strip().removeprefix("Gaia DR3").strip() if isinstance(value, str) else ""
        number = int(text) if text.isdecimal() and len(text) < 20 else value
        if not isinstance(number, Integral) or isinstance(number, bool) or abs(int(number)) >= 2**63:
            raise InputError(
                f"A star is named by its whole-number source_id in survey.stars, not by {value!r}."
            )
        ids.append(int(number))
    return np.array(ids, np.int64)


def _joined(curves: list[TGLCLightCurve]) -> TGLCLightCurve:
    """What stitching without normalising gives, several times sooner."""
    columns = {"time": btjd_time(np.concatenate([days(lc.time) for lc in curves]))}
    for name in curves[0].colnames[1:]:
        values, unit = np.concatenate([np.asarray(lc.columns[name]) for lc in curves]), curves[0][name].unit
        columns[name] = values if unit is None else values << unit
    return build(TGLCLightCurve, columns, stitched_meta(curves))
