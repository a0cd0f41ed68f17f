"""Paging through the stars of a list."""

from typing import TYPE_CHECKING, Any

import ipywidgets as ipw
import numpy as np

from ...errors import warn
from ..parts import controls
from ..parts.controls import Setting, element, row
from ..parts.scene import warn_outside_notebook
from ..plots.sectors import SectorPlot
from ..tabs.curve_widget import CurveWidget
from .sectors import SectorsWidget

if TYPE_CHECKING:
    from ...lists import StarList

SHOWN = ("sector", "status", "precision", "good_share", "crowding", "kind", "period", "amplitude", "planets")


class StarListWidget(CurveWidget):
    """A list's stars one at a time, each with its rows and its stitched curve. See `StarList.explore`."""

    _instead = "stars.table and stars[target]"
    sort_by = Setting("The column of the table that orders the stars.")
    descending = Setting("Whether the largest values come first.")
    star = Setting("The target that is shown.")

    def __init__(self, stars: "StarList") -> None:
        super().__init__()
        warn_outside_notebook("StarListWidget", self._instead)
        self._stars, self._table = stars, stars.table.copy()
        self.workbench: Any = None
        sortable = [name for name in self._table.colnames if self._values(name).dtype.kind in "biufSU"]
        self._sort_by = controls.dropdown(
            "Sort by", sortable, "tess_mag" if "tess_mag" in sortable else "target"
        )
        self._descending, self._star = controls.checkbox("Descending"), controls.dropdown("Star", [], None)
        self._folded = controls.checkbox("Fold", "On the period that was found; of a planet, if there is one")
        self._previous = self._button("Previous", lambda: self._step(-1))
        self._next = self._button("Next", lambda: self._step(1))
        self._open = self._button("Open in the workbench", self.open_star, "Opening the star")
        self._plot, self._rows, self._below = SectorPlot("star-list", height=260), ipw.HTML(), ipw.VBox()
        self._add_plots({"Light curve": self._plot})
        self._act(self._sort)
        self._watch(self._sort_by, self._descending, work=self._sort)
        self._watch(self._star, self._folded)
        order = row(self._sort_by, self._descending, self._folded, self._open)
        paging = row(self._previous, self._next, self._star, self._facts)
        about = [self._rows, self._code_box, self._saving(), self._messages, self._below]
        self._host(ipw.VBox([order, paging, self._plot.widget, *about]))

    def open_star(self) -> None:
        """Show the star in `workbench`, in place of the last one."""
        with self._action("Opening the star"):
            first = self._stars._find(self.star)[0]
            cutout = first["cutouts"].get(first["sector"])
            opened = SectorsWidget(first["label"]) if cutout is None else cutout.explore(first["label"])
            if self.workbench is not None:
                self.workbench.close()
            self.workbench, self._below.children = opened, [ipw.HTML(element("verdict", self.star)), opened]

    def _values(self, name: str) -> np.ma.MaskedArray:
        column = self._table[name]
        return np.ma.array(getattr(column, "value", None) if column.ndim == 1 else None)

    def _own(self) -> Any:
        return self._table[self._table["target"] == self.star]

    def _sort(self) -> None:
        """A star has the place of its first row in that order. Those without a value come last."""
        values = self._values(self.sort_by)
        blank = np.ma.getmaskarray(values) | (values.data != values.data) | (values.data.astype(str) == "")
        order = np.argsort(values.data, kind="stable")[:: -1 if self.descending else 1]
        firsts: dict[str, int] = {}
        for place in order[np.argsort(blank[order], kind="stable")]:
            firsts.setdefault(str(self._table["target"][place]), place)
        self._star.options = [
            (f"{number} of {len(firsts)}: {name}  {self._beside(place, blank[place])}", name)
            for number, (name, place) in enumerate(firsts.items(), 1)
        ]
        self._star.index = 0
        self._refresh()

    def _beside(self, place: int, is_blank: bool) -> str:
        value = self._table[self.sort_by][place]
        return "" if is_blank or self.sort_by == "target" else f"({_text(value)[:24]})"

    def _step(self, by: int) -> None:
        self._star.index = int(np.clip(self._star.index + by, 0, len(self._star.options) - 1))
        self._refresh()

    def _draw(self) -> None:
        own, planets = self._own(), self._stars.planets
        self._previous.disabled = self._star.index == 0
        self._next.disabled = self._star.index == len(self._star.options) - 1
        names = [name for name in dict.fromkeys([*SHOWN, self.sort_by]) if name in own.colnames]
        self._rows.value = controls.table([[_text(line[name]) for name in names] for line in own], names)
        for note in filter(None, own["warnings"]):
            warn(note)
        folds = (
            [] if planets is None else [*planets[planets["target"] == self.star].iterrows("period", "epoch")]
        )
        if "significance" in own.colnames and np.isfinite(own["period"][0]):
            folds.append((own["period"][0],))
        self._folded.disabled = not folds
        lc, code = self._stars[self.star].stitch(), f"lc = stars[{self.star!r}].stitch()"
        if folds and self._folded.value:
            ephemeris = list(map(float, folds[0]))
            lc, code = lc.fold(*ephemeris), f"{code}.fold({', '.join(map(repr, ephemeris))})"
        self._keep(lc, code)
        self._plot.draw_sectors(lc)


def _text(value: object) -> str:
    return (
        ("" if np.isnan(value) else f"{value:.4g}") if isinstance(value, float | np.floating) else str(value)
    )
