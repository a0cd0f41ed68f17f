"""The plot of an image with its stars."""

import numpy as np
from bokeh import models
from bokeh.models.annotations.legends import ColorBar
from bokeh.palettes import Cividis256, RdBu11, interp_palette

from .plot import FLUX_UNIT, INK, Plot, plain_numbers, round_numbers

DIVERGING = interp_palette(RdBu11, 255)
FIRST_SIDE = 240  # screen pixels, until the browser knows how wide the image can be
BAR_ROOM = 90  # screen pixels for the colour bar and the tools, so that new labels do not resize the image
STAY_SQUARE = "if (cb_obj.inner_width > 0) cb_obj.frame_height = cb_obj.inner_width"
TARGET, SOURCE = ("□", INK, "target"), ("○", INK, "may be the source")  # as in `SignalSource.plot`
ARM = 0.1  # the compass's, as a share of the image's side
BARS = (0.5, 1, 2, 5, 10, 20)  # arcminutes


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
                "image",
                "image",
                "image",
                "dw",
                "dh",
                "unit",
                image="image",
                dw="dw",
                dh="dh",
                color_mapper=mapper,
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
        for colour, halo in (("white", 2.5), ("black", 0)):  # which shows on any colour
            outline = {"fill_color": None, "line_color": colour, "line_width": 1.5 + halo}
            self.add("selected", "scatter", marker="square", size=16, **outline)
            self.add("likely", "scatter", size=28, **outline)
        ends = {"x1": "x1", "y1": "y1"}
        self._arms = self.add("compass", "segment", *ends, line_color="white", line_width=1.5, **ends)
        words = {"text_align": "center", "text_baseline": "middle", "text_font_size": "11px"}
        self._points = self.add("directions", "text", "text", text="text", text_color="white", **words)
        self._extent = (0.0, 0.0, 0.0, 0.0)

    def orient(self, compass: np.ndarray) -> None:
        """Draw north, east and a scale bar, from the x and y of an arcminute's step in those directions."""
        left, bottom, width, height = self._extent
        arm, arcminute = ARM * min(width, height), np.hypot(*compass[0])
        arms, corner = arm * compass / arcminute, np.array([left, bottom])
        origin = corner + 0.5 * arm + 1.3 * np.maximum(-arms, 0).max(axis=0)
        length = max([bar for bar in BARS if bar * arcminute <= width / 4], default=BARS[0])
        end = corner + np.array([width - 0.5 * arm, 0.4 * arm])
        start = end - [length * arcminute, 0]
        (x, y), (x1, y1) = np.transpose([origin, origin, start]), np.transpose([*(origin + arms), end])
        self.put("compass", x, y, x1=x1, y1=y1)
        x, y = np.transpose([*(origin + 1.35 * arms), (start + end) / 2 + [0, 0.4 * arm]])
        self.put("directions", x, y, text=["N", "E", f"{length:g}′"])

    def draw(
        self,
        image: np.ndarray,
        corner: tuple[float, float],
        limits: tuple[float, float],
        *,
        scale: str = "linear",
        step: float = 1,
        unit: str = f"Flux [{FLUX_UNIT}]",
    ) -> None:
        """`corner` is the middle of the first pixel. `scale` is "linear", "log" or "diverging"."""
        left, bottom = corner[0] - step / 2, corner[1] - step / 2
        height, width = step * np.array(image.shape)
        low, high = limits if limits[1] > limits[0] else (limits[0], limits[0] + 1)
        shown = np.maximum(image, low) if scale == "log" else image
        sides = {"dw": [float(width)], "dh": [float(height)]}
        self.put("image", left, bottom, image=[shown.astype(np.float32)], unit=[unit], **sides)
        ink = "#333333" if scale == "diverging" else "white"
        self._stars.glyph.line_color = self._arms.glyph.line_color = self._points.glyph.text_color = ink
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
