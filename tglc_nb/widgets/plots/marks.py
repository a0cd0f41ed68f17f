"""What is marked on the field's image: its stars, those of them that vary, and asteroids."""

import numpy as np
from astropy.table import Row, Table
from numpy.typing import ArrayLike

from ...analysis import VariableTable
from ...display import percent
from ..parts.scene import Scene, about_star
from .image import ImagePlot

MOST_MARKS = 80  # stars that are marked at first; more would hide the image
FAINTEST_CLICKED = 16  # TESS magnitude to which a star can be clicked though it has no mark
TRACK_POINTS = 200  # along a track, that a click can mean
NEAR_MARK = 9  # screen pixels within which a click means a marked star and not a fainter one
# Symbol, bokeh's marker and colour. These stand out from the blue and yellow of the image.
# The square is the target's and the circle a star's, so no kind has those.
ASTEROID = "#8fce00"
BLENDED = "#ff4040"
KINDS = {
    "eclipses": ("▽", "inverted_triangle", "#ff5c8a"),
    "smooth": ("☆", "star", "#00c2a0"),
    "flares": ("△", "triangle", "#ff8c1a"),
    "event": ("◇", "diamond", "#7ad1ff"),
    "trend": ("✚", "plus", "#b57bff"),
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
        image.add("blended", "scatter", marker="x", size=9, line_color=BLENDED, line_width=2)
        for layer, alpha in (("tracks", 0.6), ("passing", 0.9)):
            image.add(layer, "segment", "x1", "y1", x1="x1", y1="y1", line_color=ASTEROID, line_alpha=alpha)
        ring = {"marker": "hex", "size": 20, "fill_alpha": 0, "line_color": ASTEROID, "line_width": 2}
        image.tooltips(image.add("asteroids", "scatter", "name", "about", **ring))

    def clear(self) -> None:
        self._image.clear("stars", "variables", "blended", "selected", "tracks")
        self._marked = np.empty(0, int)

    def select(self, source_id: int) -> None:
        row, self._target = self._scene.row(source_id), source_id
        self._image.put("selected", self._scene.x[row], self._scene.y[row])

    def stars(self, max_mag: float) -> None:
        scene = self._scene
        self._marked = np.flatnonzero((scene.tess_mag <= max_mag) | (scene.source_id < 0))
        self._image.put("stars", **scene.columns(self._marked, self._target))

    def variables(self, table: VariableTable) -> list[tuple[str, str, str]]:
        """Mark the table's stars, and return the entries of their key."""
        self._marked = np.array([self._scene.row(source_id) for source_id in table["source_id"]], int)
        self._image.put(
            "variables",
            table["x"],
            table["y"],
            name=table["name"].tolist(),
            about=[
                f"{self._scene.about(row, self._target)} · {_about_signal(star)}"
                for row, star in zip(self._marked, table, strict=True)
            ],
            marker=[KINDS[kind][1] for kind in table["kind"]],
            colour=[KINDS[kind][2] for kind in table["kind"]],
        )
        blended = table[table["blended"]]
        self._image.put("blended", blended["x"], blended["y"])
        counts = [(*KINDS[kind][::2], kind, np.count_nonzero(table["kind"] == kind)) for kind in KINDS]
        counts.append(("×", BLENDED, "blended", np.count_nonzero(table["blended"])))
        return [(symbol, colour, f"{kind} ({count})") for symbol, colour, kind, count in counts if count]

    def tracks(self, movers: Table, layer: str = "tracks") -> None:
        ends = {"x1": np.array(movers["x_stop"], float), "y1": np.array(movers["y_stop"], float)}
        self._image.put(layer, movers["x_start"], movers["y_start"], **ends)

    def asteroids(self, movers: Table, time: float) -> None:
        """Mark those that are on the image at a BTJD, with their tracks."""
        present = movers[(movers["start"] <= time) & (time <= movers["stop"])]
        x, y = _place(
            present, (time - present["start"]) / np.maximum(present["stop"] - present["start"], 1e-9)
        )
        about = [f"{about_star(each['tess_mag'])}; S/N {each['snr']:.0f}" for each in present]
        self._image.put("asteroids", x, y, name=["Asteroid"] * len(present), about=about)
        self.tracks(present, "passing")

    def passage_at(self, movers: Table, x: float, y: float) -> float | None:
        """The BTJD at which an asteroid is at the point of a track that a click means."""
        shares = np.linspace(0, 1, TRACK_POINTS)[:, None]
        along_x, along_y = _place(movers, shares)
        index = self._image.nearest(x, y, along_x.ravel(), along_y.ravel(), NEAR_MARK)
        start, stop = np.array(movers["start"]), np.array(movers["stop"])
        return None if index is None else float((start + shares * (stop - start)).ravel()[index])

    def star_at(self, x: float, y: float) -> int | None:
        """The ``source_id`` of the star that a click means."""
        scene = self._scene
        index = self._image.nearest(x, y, scene.x[self._marked], scene.y[self._marked], NEAR_MARK)
        if index is not None:
            return int(scene.source_id[self._marked[index]])
        rows = np.union1d(self._marked, np.flatnonzero(scene.tess_mag <= FAINTEST_CLICKED))
        index = self._image.nearest(x, y, scene.x[rows], scene.y[rows])
        return None if index is None else int(scene.source_id[rows[index]])


def _place(movers: Table, share: ArrayLike) -> list[np.ndarray]:
    """The x and y of asteroids that have gone a share of their way."""
    ends = ((np.array(movers[f"{axis}_start"]), np.array(movers[f"{axis}_stop"])) for axis in "xy")
    return [start + np.asarray(share) * (stop - start) for start, stop in ends]


def _about_signal(star: Row) -> str:
    period = f", every {star['period']:.4g} d" if np.isfinite(star["period"]) else ""
    blend = "; blended, so it may be a neighbour's" if star["blended"] else ""
    return f"{star['kind']}, {percent(star['amplitude'])}{period}{blend}"
