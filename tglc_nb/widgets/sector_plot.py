"""A stitched curve, without the years between its sectors."""

from typing import Any

import numpy as np
from bokeh import models
from bokeh.models.annotations.geometry import BoxAnnotation

from .plots import INK, POINTS, CurvePlot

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
        self._open = BoxAnnotation(fill_color=POINTS, fill_alpha=0.1, line_color=None, visible=False)
        self.figure.add_layout(self._open)
        self.figure.xaxis.formatter = models.CustomJSTickFormatter(
            args={"sectors": self.layers["sectors"]}, code=TRUE_TIME
        )
        self._spans: dict[int, tuple[float, float]] = {}

    def draw_sectors(self, lc: Any) -> None:
        self.clear()
        if "time_original" in lc.colnames:  # folded
            self.draw(lc)
            return
        time, sector, shifts = lc.time.value.copy(), np.asarray(lc["sector"]), []
        end = time.min()
        for number in np.unique(sector).tolist():
            rows = sector == number
            shifts.append(ROUND_DAYS * max((time[rows].min() - end - 1) // ROUND_DAYS, 0))
            time[rows] -= shifts[-1]
            end = time[rows].max()
            self._spans[number] = time[rows].min(), end
        self.draw(lc, time=time)
        low, high = self.figure.y_range.start, self.figure.y_range.end
        self.show_range("y", [low, high + NAME_ROOM * (high - low)], 0)
        first, last = np.transpose(list(self._spans.values()))
        edges = np.r_[first[0], (first[1:] + last[:-1]) / 2]
        names = [f"Sector {number}" if len(first) < 8 else str(number) for number in self._spans]
        self.put(
            "sectors", (first + last) / 2, np.full(len(first), high), text=names, start=edges, shift=shifts
        )
        jumps = edges[1:][np.diff(shifts) > 0]
        self.put("jumps", jumps, np.zeros(len(jumps)))

    def sector_at(self, x: float) -> int | None:
        return min(self._spans, key=lambda number: abs(x - np.mean(self._spans[number])), default=None)

    def shade(self, sector: int | None) -> None:
        self._open.visible = sector in self._spans
        if sector in self._spans:
            self._open.update(left=self._spans[sector][0], right=self._spans[sector][1])

    def clear(self, *layers: str) -> None:
        super().clear(*layers)
        if not layers:
            self._spans, self._open.visible = {}, False
