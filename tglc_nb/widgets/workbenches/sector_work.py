"""All that has been done on a star, sector by sector. It outlasts a look at another sector or star."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import ipywidgets as ipw

from ...display import duration
from ...lightcurve import TGLCLightCurve
from ..parts import controls
from ..parts.choices import Choices
from ..parts.controls import element
from ..parts.recipe import Chain, caught_warnings
from ..parts.scene import Aperture, Scene, extraction
from ..tabs.star_widget import precision_text
from .sector_sources import Archives, Sector, Simulator

Source = Archives | Simulator


class SectorRow:
    """A sector's line in the list, with its curve and what was chosen in its explorer."""

    def __init__(self, sector: int, button: ipw.Button) -> None:
        self.number, self.tick, self.status = sector, controls.checkbox(f"Sector {sector}"), ipw.HTML()
        self._facts, self._button = ipw.HTML(layout={"width": "190px"}), button
        self.tick.layout.width, button.layout.display = "100px", "none"
        self.box = controls.row(self.tick, self._facts, button, self.status)
        self.box.layout.flex = "0 0 auto"
        self.megabytes = 0.0  # still to download
        self.curve: TGLCLightCurve | None = None
        self.source: Source = Simulator()  # of `curve`
        self.notes: list[str] = []
        self.apertures: dict[int, Aperture | None] = {}
        self.aperture: Aperture | None = None  # of `curve`
        self.settings: dict[str, Any] = {}

    def describe(self, sector: Sector) -> None:
        self.listed, self.megabytes = sector, 0 if sector.cached else sector.megabytes
        size = "downloaded" if sector.cached else f"{sector.megabytes:,.0f} MB"
        facts = f"every {duration(sector.cadence)} · {size if sector.megabytes else 'simulated'}"
        self._facts.value = element("quiet", facts)

    def report(self, doing: str, share: float | None = None) -> None:
        self.status.value = controls.busy(doing, share, at_once=True)

    def show_result(self) -> None:
        controls.show(self._button, self.curve is not None)
        self.status.value = ""
        if self.curve is not None:
            drawn = ", your aperture" if self.aperture else ""
            side = self.source.size
            self.status.value = element("text", f"{precision_text(self.curve)} ({side} × {side}{drawn})")

    def drawn_aperture(self) -> Aperture | None:
        return None if self.curve is None else self.apertures.get(self.curve.meta["SOURCEID"])

    def measure(self, scene: Scene) -> None:
        """Make the target's curve, in the aperture that is drawn for it."""
        aperture = self.apertures.get(scene.cutout.target_id)
        self.curve, self.aperture = Chain().run(scene.cutout, extraction(None, aperture)), aperture


@dataclass
class StarWork:
    """The sectors of one star, and the choices that they share. None stands for the star itself."""

    source: Source
    rows: dict[int, SectorRow] = field(default_factory=dict)
    choices: dict[int | None, Choices] = field(default_factory=lambda: defaultdict(Choices))

    def scene(self, sector: int, source: Source) -> Scene:
        """A sector's pixels, with all that has been chosen for their stars."""
        scene = Scene(source.cutout(sector), source.cutout_code(sector))
        scene.choices, scene.apertures = self.choices, self.rows[sector].apertures
        self.choices[scene.cutout.target_id] = self.choices[None]
        return scene

    def scene_again(self, sector: int) -> Scene:
        """The pixels from which a sector's curve was made."""
        row = self.rows[sector]
        with caught_warnings():  # the same as then
            return self.scene(sector, self.source if row.curve is None else row.source)


def curves_code(rows: Sequence[SectorRow]) -> list[str]:
    """The lines that give these sectors' curves, as ``curves``."""
    first = rows[0].source
    if isinstance(first, Archives) and all(row.source == first and row.aperture is None for row in rows):
        sectors = [row.number for row in rows]
        return [
            "import tglc_nb",
            f"curves = tglc_nb.lightcurves({first.target!r}, {sectors}, size={first.size})",
        ]
    lines = ["import lightkurve, tglc_nb", "curves = lightkurve.LightCurveCollection([])"]
    for row in rows:
        steps = "".join(map(str, extraction(None, row.aperture)))
        lines.append(f"curves.append({row.source.cutout_code(row.number)}{steps})")
    return lines
