"""The plot of an image with its stars."""

import numpy as np
from bokeh import models
from bokeh.models.annotations.legends import ColorBar
from bokeh.palettes import Cividis256, RdBu11, interp_palette

from ..display import VERMILION
from .plots import INK, Plot, plain_numbers, round_numbers

DIVERGING = interp_palette(RdBu11, 255)
FIRST_SIDE = 320  # screen pixels, until the browser knows how wide the image can be
BAR_ROOM = 105  # screen pixels for the colour bar and the tools, so that new labels do not resize the image
STAY_SQUARE = "if (cb_obj.inner_width > 0) cb_obj.frame_height = cb_obj.inner_width"


class ImagePlot(Plot):
    """An image with square pixels and a colour bar, and stars on it."""

    def __init__(self, name: str) -> None:
        super().__init__(name, "x [pixels]", "y [pixels]", frame_height=FIRST_SIDE, min_border_right=BAR_ROOM)
        self.figure.js_on_change("inner_width", models.CustomJS(code=STAY_SQUARE))
        self.figure.grid.visible = False
        self.figure.select_one(models.BoxZoomTool).match_aspect = True
        self._scales = {}
        for log, mapper_of in ((False, models.LinearColorMapper), (True, models.LogColorMapper)):
            mapper = mapper_of(palette=Cividis256, low=1, high=2, nan_color="#999999")
            image = self.add(
                "image", "image", "image", "dw", "dh", image="image", dw="dw", dh="dh", color_mapper=mapper
            )
            bar = ColorBar(color_mapper=mapper, width=10, padding=4, background_fill_color=None)
            bar.update(
                major_label_text_color=INK, major_tick_line_color=None, major_label_text_font_size="11px"
            )
            if log:
                bar.update(formatter=plain_numbers(), ticker=round_numbers((1, 2, 5)))
            self.figure.add_layout(bar, "right")
            self._scales[log] = mapper, image, bar
        columns = "name", "about", "size"
        self._stars = self.add(
            "stars", "scatter", *columns, size="size", fill_alpha=0, line_color="white", line_alpha=0.55
        )
        self.tooltips(self._stars)
        self.add("selected", "scatter", size=18, fill_color=None, line_color="white", line_width=4)
        self.add("selected", "scatter", size=18, fill_color=None, line_color=VERMILION, line_width=2.4)
        self._extent: object = None

    def mark_stars_in(self, colour: str) -> None:
        self._stars.glyph.line_color = colour

    def draw(
        self,
        image: np.ndarray,
        corner: tuple[float, float],
        limits: tuple[float, float],
        *,
        scale: str = "linear",
        step: float = 1,
    ) -> None:
        """`corner` is the middle of the first pixel. `scale` is "linear", "log" or "diverging"."""
        left, bottom = corner[0] - step / 2, corner[1] - step / 2
        height, width = step * np.array(image.shape)
        low, high = limits if limits[1] > limits[0] else (limits[0], limits[0] + 1)
        shown = np.maximum(image, low) if scale == "log" else image
        self.put(
            "image", left, bottom, image=[shown.astype(np.float32)], dw=[float(width)], dh=[float(height)]
        )
        for log, (mapper, renderer, bar) in self._scales.items():
            renderer.visible = bar.visible = log == (scale == "log")
            if renderer.visible:
                mapper.update(
                    low=float(low),
                    high=float(high),
                    palette=DIVERGING if scale == "diverging" else Cividis256,
                )
        if self._extent != (left, bottom, width, height):
            self._extent, half = (left, bottom, width, height), max(width, height) / 2 * np.array([-1, 1])
            self.show_range("x", left + width / 2 + half, 0)
            self.show_range("y", bottom + height / 2 + half, 0)


def percentiles(image: np.ndarray, low: float, high: float) -> tuple[float, float]:
    finite = image[np.isfinite(image)]
    return tuple(np.percentile(finite, [low, high])) if finite.size else (1.0, 2.0)
