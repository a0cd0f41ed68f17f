"""What is marked on the field's image: its stars, or those of them that vary."""

import numpy as np
from astropy.table import Row

from ..analysis import VariableTable
from ..display import percent
from .image_plot import ImagePlot
from .scene import Scene, about_star

MOST_MARKS = 80  # stars that are marked at first; more would hide the image
FAINTEST_CLICKED = 16  # TESS magnitude to which a star can be clicked though it has no mark
NEAR_MARK = 9  # screen pixels within which a click means a marked star and not a fainter one
# Symbol, bokeh's marker and colour. These stand out from the blue and yellow of the image.
KINDS = {
    "eclipses": ("▽", "inverted_triangle", "#ff5c8a"),
    "smooth": ("○", "circle", "#00c2a0"),
    "flares": ("△", "triangle", "#ff8c1a"),
    "trend": ("□", "square", "#b57bff"),
}


def first_limit(scene: Scene) -> int:
    """The faintest whole magnitude, up to 16, to which the stars can be marked without hiding the image."""
    roomy = [limit for limit in range(10, 17) if np.count_nonzero(scene.tess_mag <= limit) <= MOST_MARKS]
    return max(roomy, default=10)


class Marks:
    """The layers of marks on an image of the whole cutout."""

    def __init__(self, image: ImagePlot, scene: Scene) -> None:
        self._image, self._scene = image, scene
        self._marked = np.empty(0, int)
        style = {"marker": "marker", "size": 14, "fill_alpha": 0}
        columns = "name", "about", "marker", "colour"
        image.add(
            "variables", "scatter", *columns, line_color="black", line_width=3.5, line_alpha=0.5, **style
        )
        image.tooltips(image.add("variables", "scatter", line_color="colour", line_width=2, **style))

    def clear(self) -> None:
        self._image.clear("stars", "variables", "selected")
        self._marked = np.empty(0, int)

    def select(self, source_id: int) -> None:
        row = self._scene.row(source_id)
        self._image.put("selected", self._scene.x[row], self._scene.y[row])

    def stars(self, max_mag: float) -> None:
        scene = self._scene
        self._marked = np.flatnonzero((scene.tess_mag <= max_mag) | (scene.source_id < 0))
        self._image.put("stars", **scene.columns(self._marked))

    def variables(self, table: VariableTable) -> list[tuple[str, str, str]]:
        """Mark the table's stars, and return the entries of their key."""
        self._marked = np.array([self._scene.row(source_id) for source_id in table["source_id"]], int)
        self._image.put(
            "variables",
            table["x"],
            table["y"],
            name=table["name"].tolist(),
            about=[f"{about_star(star['tess_mag'])}; {_about_signal(star)}" for star in table],
            marker=[KINDS[kind][1] for kind in table["kind"]],
            colour=[KINDS[kind][2] for kind in table["kind"]],
        )
        counts = {kind: np.count_nonzero(table["kind"] == kind) for kind in KINDS}
        return [
            (KINDS[kind][0], KINDS[kind][2], f"{kind} ({count})") for kind, count in counts.items() if count
        ]

    def star_at(self, x: float, y: float) -> int | None:
        """The ``source_id`` of the star that a click means."""
        scene = self._scene
        index = self._image.nearest(x, y, scene.x[self._marked], scene.y[self._marked], NEAR_MARK)
        if index is not None:
            return int(scene.source_id[self._marked[index]])
        rows = np.union1d(self._marked, np.flatnonzero(scene.tess_mag <= FAINTEST_CLICKED))
        index = self._image.nearest(x, y, scene.x[rows], scene.y[rows])
        return None if index is None else int(scene.source_id[rows[index]])


def _about_signal(star: Row) -> str:
    period = f", every {star['period']:.4g} d" if np.isfinite(star["period"]) else ""
    return f"{star['kind']}, {percent(star['amplitude'])}{period}"
