"""A widget's plot as a Matplotlib figure for print: the same layers and view, with every point."""

from typing import Any, cast

import numpy as np
from bokeh import models
from matplotlib import colors, style, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...display import plain_text
from .plot import Plot

PAGE_WIDTH, IMAGE_SIZE = 7.1, (4.6, 4.2)  # inches; the first is two columns of a journal
INCHES_PER_PIXEL = 0.009  # of a plot's height on the screen
POINTS_PER_PIXEL = 0.65  # of marks and lines
STYLE = {"font.size": 9, "xtick.direction": "in", "ytick.direction": "in", "axes.formatter.useoffset": False}
MARKERS = {"circle": "o", "square": "s", "diamond": "D", "triangle": "^", "inverted_triangle": "v"}
MARKERS |= {"x": "x", "cross": "+", "plus": "P", "star": "*", "hex": "h"}
FILLED = {"●": "o", "◆": "D", "▲": "^", "■": "s", "▮": "s", "×": "x", "+": "+", "┃": "|", "┆": "|"}
OPEN = {"○": "o", "□": "s", "▦": "s", "◇": "D", "△": "^", "▽": "v", "☆": "*", "✚": "P", "⬡": "h"}


def paper_figure(plot: Plot, title: str) -> Figure:
    heights = [INCHES_PER_PIXEL * panel.figure.height for panel in plot.panels]
    size = IMAGE_SIZE if "image" in plot.layers else (PAGE_WIDTH, sum(heights) + 0.6)
    with style.context(["default", STYLE]):
        figure = Figure(size, layout="constrained")
        axes = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
        for ax, panel in zip(axes, plot.panels, strict=True):
            _draw_panel(ax, panel)
        if plot.is_time_shifted():
            axes[-1].xaxis.set_major_formatter(lambda x, _: f"{plot.true_x(x):.8g}")
        axes[0].set_title(plain_text(title), fontsize="medium")
        if handles := [_handle(*entry) for entry in plot.entries]:
            columns = 2 if "image" in plot.layers else 4
            figure.legend(handles=handles, loc="outside lower center", ncols=columns, frameon=False)
    return figure


def _handle(symbol: str, colour: str, text: str) -> Line2D:
    marker = (FILLED | OPEN).get(symbol)
    line = "none" if marker else "dashed" if symbol == "╍" else "solid"
    face = "none" if symbol in OPEN else colour
    return Line2D([], [], color=colour, marker=marker, mfc=face, ms=5, ls=line, label=plain_text(text))


def _draw_panel(ax: Axes, plot: Plot) -> None:
    for order, (layer, renderer) in enumerate(plot.drawn):
        data = plot.whole(layer)
        if renderer.visible and len(data["x"]):
            _draw_layer(ax, renderer.glyph, data, order)
    for name, axis in (("x", ax.xaxis), ("y", ax.yaxis)):
        limits, shown = getattr(plot.figure, f"{name}_range"), getattr(plot.figure, f"{name}axis")[0]
        if plot.is_log(name):
            ax.set(**{f"{name}scale": "log"})
            axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        ax.set(**{f"{name}lim": (limits.start, limits.end)})
        axis.set_label_text(shown.axis_label if shown.visible else "")
    ax.tick_params(which="both", top=True, right=True)


def _draw_layer(ax: Axes, glyph: Any, data: dict[str, Any], order: int) -> None:
    def value(name: str) -> Any:
        """A property is one value, or the name of a column."""
        given = getattr(glyph, name)
        given = getattr(given, "field", getattr(given, "value", given))
        return data[given] if isinstance(given, str) and given in data.keys() - {"x", "y"} else given

    def colour(part: str) -> Any:
        given, alpha = value(f"{part}_color"), value(f"{part}_alpha")
        return "none" if given is None or not alpha else colors.to_rgba_array(given, alpha)

    x, y = np.asarray(data["x"]), np.asarray(data["y"])
    if isinstance(glyph, models.Image):
        _draw_image(ax, glyph.color_mapper, data)
    elif isinstance(glyph, models.Text):
        upright = "center" if value("text_baseline") == "middle" else "bottom"
        for place in zip(x, y, data["text"], strict=True):
            ax.text(*place, color=value("text_color"), ha="center", va=upright, clip_on=True)
    elif isinstance(glyph, models.Scatter):
        markers = np.broadcast_to(value("marker"), x.shape)
        areas = np.broadcast_to((POINTS_PER_PIXEL * np.asarray(value("size"))) ** 2, x.shape)
        for marker in set(markers):
            own = markers == marker
            face, edge = (
                c if isinstance(c, str) or len(c) == 1 else c[own] for c in map(colour, ("fill", "line"))
            )
            paint: Any = {"color": edge} if marker in ("x", "cross") else {"fc": face, "ec": edge}
            paint |= {"lw": POINTS_PER_PIXEL * value("line_width"), "rasterized": len(x) > 2000}
            ax.scatter(x[own], y[own], areas[own], marker=MARKERS[marker], zorder=order, **paint)
    elif isinstance(glyph, models.VStrip):
        for start, end in zip(x, data["x1"], strict=True):
            ax.axvspan(start, end, color=colour("fill")[0], lw=0)
    else:
        line = {"color": colour("line")[0], "lw": POINTS_PER_PIXEL * value("line_width"), "zorder": order}
        _draw_lines(ax, glyph, data, line | {"ls": "dashed" if value("line_dash") else "solid"})


def _draw_lines(ax: Axes, glyph: Any, data: dict[str, Any], line: dict[str, Any]) -> None:
    x, y = data["x"], data["y"]
    if isinstance(glyph, models.VSpan):
        ax.vlines(x, 0, 1, transform=ax.get_xaxis_transform(), **line)
    elif isinstance(glyph, models.HSpan):
        ax.hlines(y, 0, 1, transform=ax.get_yaxis_transform(), **line)
    elif isinstance(glyph, models.Segment):
        ax.plot([x, data["x1"]], [y, data["y1"]], **line)
    elif isinstance(glyph, models.Rect):
        across, up = (
            cast(float, glyph.width) / 2 * np.array([[-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1]])[..., None]
        )
        ax.plot(x + across, y + up, **line)
    else:
        ax.plot(x, y, **line)


def _draw_image(ax: Axes, mapper: Any, data: dict[str, Any]) -> None:
    left, bottom, width, height, image = (data[name][0] for name in ("x", "y", "dw", "dh", "image"))
    scale = colors.LogNorm if isinstance(mapper, models.LogColorMapper) else colors.Normalize
    palette = colors.ListedColormap(mapper.palette).with_extremes(bad=mapper.nan_color)
    extent = left, left + width, bottom, bottom + height
    shown = ax.imshow(image, palette, scale(mapper.low, mapper.high), origin="lower", extent=extent)
    ax.figure.colorbar(shown, ax=ax, label=data["unit"][0], pad=0.02, shrink=0.85, format="{x:g}")
