"""Calibrating a CCD's straps on whole frames, and combining sectors."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..display import BLUE, GREY, VERMILION, Summary, styled_axes
from ..errors import InputError
from ..instrument import SCIENCE_PIXELS, STRAP_COLUMNS
from ..io.cube import Cube
from ..io.ffi import UnusableFile, read_image
from ..model import straps as model
from ..statistics import evenly, median
from ..types import Array
from .cluster import Pool
from .inputs import CCD, Source, locate, scan

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FRAMES = 20  # spread over the sector, so that some have scattered light
CUBE_ROWS = 256  # a whole frame is spread over the whole of a cube, so these rows stand for it
SCATTERED_LIGHT = 2048 | 4096  # the mission's QUALITY bits
WORST_ERROR = 3.0  # times the best sector's, beyond which a sector is left out of a combination


@dataclass(frozen=True, eq=False, repr=False)
class StrapCalibration(Summary):
    """How much the straps behind one CCD brighten the sky in each column (Han & Brandt 2023, section 3.3).

    Attributes
    ----------
    camera, ccd : int
    sectors : tuple of int
        Those it was measured in.
    excess : numpy.ndarray
        A share of the sky for each of the 2048 science columns; NaN where there was no data.
    """

    camera: int
    ccd: int
    sectors: tuple[int, ...]
    excess: Array

    @property
    def columns(self) -> Array:
        """The science columns, from 1, in which a strap is seen. Add 44 for the FFI's column."""
        return np.flatnonzero(model.strap_columns(self.excess)) + 1

    @property
    def error(self) -> float:
        """The error of one column's `excess`."""
        return model.column_error(self.excess)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Show the excess, the straps found, and those in the Instrument Handbook."""
        columns, percent = np.arange(SCIENCE_PIXELS) + 1, 100 * self.excess
        listed = STRAP_COLUMNS[np.isfinite(percent[STRAP_COLUMNS - 1])]
        with styled_axes(ax) as ax:
            for column in listed:
                label = "Instrument Handbook" if column == listed[0] else None
                ax.axvspan(column - 0.5, column + 0.5, color=GREY, alpha=0.25, lw=0, label=label)
            ax.plot(columns, percent, color=BLUE, drawstyle="steps-mid", label="Measured")
            ax.plot(self.columns, percent[self.columns - 1], "o", color=VERMILION, ms=4, label="Strap found")
            ax.set(xlabel="Science column", ylabel="Excess sky (%)", title=self._title())
            ax.legend()
        return ax

    def _title(self) -> str:
        sectors = ", ".join(str(sector or "unknown") for sector in self.sectors)
        return (
            f"Straps of camera {self.camera}, CCD {self.ccd}, sector{'s' * (len(self.sectors) > 1)} {sectors}"
        )

    def _rows(self) -> dict[str, str]:
        found = self.excess[self.columns - 1]
        strength = f", {np.median(found):.1%} of the sky" if len(found) else ""
        return {"straps": f"{len(found)} columns{strength}", "error": f"{self.error:.2%} in a column"}


def calibrate_straps(source: Source) -> list[StrapCalibration]:
    """Measure the straps on whole frames.

    Parameters
    ----------
    source : str, path, or list of them
        FFIs or cubes, as for `run_survey`.

    Returns
    -------
    list of StrapCalibration
        One for each CCD and sector.
    """
    return [measure_straps(ccd) for ccd in scan(*locate(source), Pool()).ccds]


def combine_straps(calibrations: Iterable[StrapCalibration]) -> list[StrapCalibration]:
    """The median over each CCD's sectors, but for any that is far noisier than the best.

    Parameters
    ----------
    calibrations : list of StrapCalibration

    Returns
    -------
    list of StrapCalibration
        One for each CCD.

    Examples
    --------
    >>> from tglc_nb.survey import calibrate_straps, combine_straps, write_demo_ffis
    >>> fields = [write_demo_ffis("ffis", size=30, frames=30, sector=sector) for sector in (7, 8)]
    >>> (straps,) = combine_straps(calibrate_straps("ffis"))
    >>> straps.sectors
    (7, 8)
    """
    listed = list(calibrations) if isinstance(calibrations, Iterable) else [calibrations]
    by_ccd: dict[tuple[int, int], list[StrapCalibration]] = {}
    for one in listed:
        if not isinstance(one, StrapCalibration) or np.shape(one.excess) != (SCIENCE_PIXELS,):
            raise InputError(
                "Straps are given as what calibrate_straps or an earlier survey's .straps returns."
            )
        by_ccd.setdefault((one.camera, one.ccd), []).append(one)
    combined = []
    for (camera, ccd), group in sorted(by_ccd.items()):
        errors = np.nan_to_num([one.error for one in group], nan=np.inf)
        kept = [one for one, error in zip(group, errors, strict=True) if error <= WORST_ERROR * errors.min()]
        sectors = tuple(sorted({sector for one in kept for sector in one.sectors}))
        combined.append(StrapCalibration(camera, ccd, sectors, median(np.array([k.excess for k in kept]), 0)))
    return combined


def measure_straps(ccd: CCD) -> StrapCalibration:
    frames, area = ccd.frames, ccd.frames.science
    steady = frames.quality & ~SCATTERED_LIGHT == 0
    chosen = evenly(np.flatnonzero(steady if steady.any() else ~steady), FRAMES)
    images: list[Array] = []
    if isinstance(ccd, Cube):
        rows = evenly(area.bottom + np.arange(area.height), CUBE_ROWS).tolist()
        sample = [run[:, chosen, 0].T for run in ccd.runs(rows, area.left, area.width)]
        images = list(np.stack(sample, axis=1, dtype=np.float32))
    else:
        for frame in chosen:
            with suppress(UnusableFile):  # it is reported when the tiles are cut
                images.append(read_image(ccd.paths[frame], frames.shape)[area.slices].astype(np.float32))
    excess = np.full(SCIENCE_PIXELS, np.nan)
    if images:
        excess[frames.science_columns(area)] = model.calibrate_columns(images)
    return StrapCalibration(frames.camera, frames.ccd, (frames.sector,), excess)
