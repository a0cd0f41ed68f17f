"""A stitched curve, without the years between its sectors."""

from typing import Any

import numpy as np
from bokeh import models
from numpy.typing import ArrayLike

from .curves import CurvePlot
from .plot import INK

ROUND_DAYS = 5  # sectors are moved by multiples of this, so that the ticks stay at round times
NAME_ROOM = 0.1  # share of the height above the points, for the sectors' names
TRUE_TIME = """
const sector = sectors.data.start.findLastIndex(start => start <= tick)
const shift = sectors.data.shift[Math.max(sector, 0)] ?? 0
return String(Math.round(1e4 * (tick + shift)) / 1e4)
"""


class SectorPlot(CurvePlot):
    """Sectors side by side, each under its name. The time axis jumps where they were moved together."""

    def __init__(self, name: str, *, height: int) -> None:
        super().__init__(name, height=height)
        columns = "text", "start", "shift"
        self.add(
            "sectors",
            "text",
            *columns,
            text="text",
            text_color=INK,
            text_align="center",
            text_font_size="12px",
        )
        self.add("jumps", "vspan", line_color=INK, line_dash="dashed", line_alpha=0.6)
        self.figure.xaxis.formatter = models.CustomJSTickFormatter(
            args={"sectors": self.layers["sectors"]}, code=TRUE_TIME
        )
        self._lay_out(np.empty(0), np.empty(0))

    def draw_sectors(self, lc: Any, *, flagged: bool | None = None) -> None:
        self.clear()
        if "time_original" not in lc.colnames:  # which a folded curve has
            self.lay_out(lc)
        self.draw(lc, time=self.place(lc.time.value), flagged=flagged)
        self.name_sectors()

    def lay_out(self, lc: Any) -> None:
        """Find where each of the curve's sectors goes."""
        self._lay_out(lc.time.value, np.asarray(lc["sector"]))

    def place(self, time: ArrayLike) -> np.ndarray:
        """Where times lie on the axis."""
        time = np.asarray(time, float)
        if not self.is_time_shifted():
            return time
        return time - self._shifts[np.searchsorted((self._first[1:] + self._last[:-1]) / 2, time)]

    def true_x(self, x: float) -> float:
        return float(x + self._shifts[np.searchsorted(self._edges(), x)]) if self.is_time_shifted() else x

    def is_time_shifted(self) -> bool:
        return bool(self._shifts.any())

    def name_sectors(self) -> None:
        """Make room above what is drawn, and write the sectors' names there."""
        if not self._numbers.any():
            return
        low, high = self.figure.y_range.start, self.figure.y_range.end
        self.show_range("y", [low, high + NAME_ROOM * (high - low)], 0)
        names = [f"Sector {number}" if len(self._numbers) < 8 else str(number) for number in self._numbers]
        middles, edges = (self._first + self._last) / 2 - self._shifts, self._edges()
        starts = np.r_[self._first[0], edges]
        self.put("sectors", middles, np.full(len(names), high), text=names, start=starts, shift=self._shifts)
        jumps = edges[np.diff(self._shifts) > 0]
        self.put("jumps", jumps, np.zeros(len(jumps)))

    def sector_at(self, x: float) -> int | None:
        return int(self._numbers[np.searchsorted(self._edges(), x)]) if len(self._numbers) else None

    def clear(self, *layers: str) -> None:
        super().clear(*layers)
        if not layers:
            self._lay_out(np.empty(0), np.empty(0))

    def _lay_out(self, time: np.ndarray, sector: np.ndarray) -> None:
        numbers = np.unique(sector)
        spans = sorted((time[sector == n].min(), time[sector == n].max(), n) for n in numbers)
        self._first, self._last, numbers = np.reshape(spans, (-1, 3)).T
        self._numbers = numbers.astype(int)
        gaps = ROUND_DAYS * np.maximum((self._first[1:] - self._last[:-1] - 1) // ROUND_DAYS, 0)
        self._shifts = np.r_[0, np.cumsum(gaps)]

    def _edges(self) -> np.ndarray:
        """The places on the axis between one sector and the next."""
        return (self._first[1:] - self._shifts[1:] + self._last[:-1] - self._shifts[:-1]) / 2
