"""The bokeh plots inside the widgets. Their glyphs are made once; afterwards only data and ranges change."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import ipywidgets as ipw
import numpy as np
from bokeh import models
from bokeh.events import RangesUpdate, Tap
from bokeh.layouts import column as stacked
from bokeh.plotting import figure
from numpy.typing import ArrayLike

from ..parts import controls
from .live import LivePlot

# These have a contrast of about 4 on both the light and the dark theme, so a plot need not know which is on.
INK, POINTS, PURPLE = "#808080", "#2b8cc9", "#CC79A7"
FLUX_UNIT = "e⁻/s"
TIME_LABEL = "Time [BTJD, days]"
STAR_TIP = '<div style="color:#222"><b>@name</b><br>@about</div>'
CLICK_REACH = 25  # screen pixels
MOST_POINTS = 12_000  # in a view, that a browser draws at once; a sector at 200 s has fewer
SAMPLED_POINTS, COLUMNS = 4000, 800  # of a view with more


class Plot:
    """A figure with named layers of points."""

    def __init__(
        self,
        name: str,
        x_label: str,
        y_label: str,
        *,
        height: int = 300,
        log_steps: Sequence[int] = (1, 2, 5),
        **options: Any,
    ) -> None:
        options = {"x_range": (1, 2), "y_range": (1, 2), "sizing_mode": "stretch_width", **options}
        self.figure: Any = figure(
            name=name,
            height=height,
            x_axis_label=x_label,
            y_axis_label=y_label,
            tools="pan,box_zoom,wheel_zoom,reset",
            active_drag="box_zoom",
            background_fill_color=None,
            border_fill_color=None,
            outline_line_color=None,  # on a clear background bokeh redraws old ticks along with an outline
            **options,
        )
        self.figure.toolbar.update(logo=None, stylesheets=[".bk-divider { opacity: 0; }"])
        for grid in self.figure.grid:
            grid.update(grid_line_color=INK, grid_line_alpha=0.15)
        for axis in self.figure.axis:
            axis.update(axis_line_color=INK, major_tick_line_color=INK, minor_tick_line_color=None)
            axis.update(axis_label_text_color=INK, axis_label_text_font_style="normal")
            axis.update(major_label_text_color=INK, major_label_text_font_size="12px")
            if isinstance(axis, models.LogAxis):
                axis.update(formatter=plain_numbers(), ticker=round_numbers(log_steps))
        self.panels = [self]  # with any that are stacked with it
        self.layers: dict[str, models.ColumnDataSource] = {}
        self.drawn: list[tuple[str, Any]] = []  # layers and their renderers, the lowest first
        self.entries: Sequence[tuple[str, str, str]] = ()
        self._many: dict[str, dict[str, np.ndarray]] = {}  # layers of which the browser has a part
        self._unsent: set[str] = set()
        self._handlers: dict[object, Callable[[Any], object]] = {}
        self.listen(RangesUpdate, self._zoomed)

    @cached_property
    def key(self) -> ipw.HTML:
        """The legend, to be put above `widget`."""
        return ipw.HTML()

    @cached_property
    def widget(self) -> LivePlot:
        """Ask for it after the first drawing, which then needs no further message."""
        figures = [panel.figure for panel in self.panels]
        root = stacked(*figures, sizing_mode="stretch_width") if figures[1:] else self.figure
        return LivePlot(root, layout={"width": "100%", "margin": "0"})

    def stack(self, *panels: "Plot") -> None:
        """Show this among `panels`, from the top down. They share its x range, and have no tools."""
        self.panels = list(panels)
        for panel in panels:
            panel.figure.update(min_border_left=70)
            panel.figure.xaxis.visible = panel is panels[-1]
            if panel is not self:
                panel.figure.toolbar_location = None
                panel.figure.select_one(models.BoxZoomTool).dimensions = "width"
                panel.listen(RangesUpdate, self._zoomed)

    def flush(self) -> None:
        for panel in self.panels:
            panel._send_part()
        if "widget" in vars(self):
            self.widget.flush()

    def close(self) -> None:
        """Let go of the handlers, and so of the widget's data."""
        for panel in self.panels:
            panel._handlers.clear()

    def explain(self, *entries: tuple[str, str, str], hint: str = "") -> None:
        """Set the legend, from (symbol, colour, text)."""
        self.entries, self.key.value = entries, controls.key(*entries, hint=hint)

    def add(self, layer: str, glyph: str, *more: str, **style: Any) -> Any:
        """Add an empty layer, drawn by the figure's method `glyph`. `more` are its columns beside x and y."""
        if layer not in self.layers:
            empty: Any = {name: [] for name in ("x", "y", *more)}
            self.layers[layer] = models.ColumnDataSource(empty, name=f"{self.figure.name}.{layer}")
        places = {"vspan": {"x": "x"}, "hspan": {"y": "y"}, "segment": {"x0": "x", "y0": "y"}}
        place = (places | {"vstrip": {"x0": "x", "x1": "x1"}}).get(glyph, {"x": "x", "y": "y"})
        renderer = getattr(self.figure, glyph)(source=self.layers[layer], **place, **style)
        self.drawn.append((layer, renderer))
        return renderer

    def put(self, layer: str, x: ArrayLike, y: ArrayLike, **more: Any) -> None:
        self.layers[layer].data = {"x": np.array(x, float, ndmin=1), "y": np.array(y, float, ndmin=1), **more}

    def put_many(self, layer: str, x: ArrayLike, y: ArrayLike, **more: np.ndarray) -> None:
        """As `put`, for points that may be too many for a browser. It gets more of them as it zooms in."""
        self._many[layer] = {"x": np.asarray(x, float), "y": np.asarray(y, float), **more}
        self._unsent.add(layer)

    def whole(self, layer: str) -> dict[str, Any]:
        sent: Any = self.layers[layer].data
        return self._many.get(layer, sent)

    def clear(self, *layers: str) -> None:
        """Empty these layers; by default all, in every panel, and the legend."""
        for panel in [self] if layers else self.panels:
            for name in layers or panel.layers:
                source = panel.layers[name]
                panel._many.pop(name, None)
                if len(source.data["x"]):
                    source.data = {column: [] for column in source.data}
        if not layers:
            self.explain()

    def label(self, x: str | None = None, y: str | None = None) -> None:
        for axis, text in ((self.panels[-1].figure.xaxis, x), (self.figure.yaxis, y)):
            if text is not None:
                axis.axis_label = text

    def true_x(self, x: float) -> float:
        """What a place on the x axis stands for."""
        return x

    def is_time_shifted(self) -> bool:
        return False

    def show_range(self, axis: str, values: ArrayLike, margin: float = 0.05) -> None:
        """Fit the axis "x" or "y" to `values`. The reset tool comes back here."""
        finite = np.asarray(values, float)
        logarithmic = self.is_log(axis)
        finite = finite[np.isfinite(finite) & ((finite > 0) | (not logarithmic))]
        if finite.size:
            low, high = np.log([finite.min(), finite.max()]) if logarithmic else (finite.min(), finite.max())
            pad = margin * (high - low) if high > low else 0.5
            start, end = (float(np.exp(end) if logarithmic else end) for end in (low - pad, high + pad))
            getattr(self.figure, f"{axis}_range").update(
                start=start, end=end, reset_start=start, reset_end=end
            )

    def tooltips(self, renderer: Any) -> None:
        self.figure.add_tools(models.HoverTool(renderers=[renderer], tooltips=STAR_TIP, visible=False))

    def listen(self, event: Any, handler: Callable[[Any], object]) -> None:
        """Call this before `widget` is asked for."""
        handlers = self._handlers
        if event not in handlers:
            self.figure.on_event(event, lambda happened: event in handlers and handlers[event](happened))
        handlers[event] = handler

    def on_click(self, handler: Callable[[float, float], object]) -> None:
        def clicked(event: Any) -> None:
            if event.x is not None and event.y is not None and self._within_data(event.x, event.y):
                handler(event.x, event.y)

        self.listen(Tap, clicked)

    def nearest(
        self, x: float, y: float, xs: ArrayLike, ys: ArrayLike, reach: float = CLICK_REACH
    ) -> int | None:
        """The index of the point that looks nearest to (x, y), if it is within `reach` screen pixels."""
        try:
            width, height = self.figure.inner_width, self.figure.inner_height
        except ValueError:  # no browser has drawn it
            width = height = 0
        across = (self._share("x", xs) - self._share("x", x)) * (width or 400)
        up = (self._share("y", ys) - self._share("y", y)) * (height or 300)
        distance = np.nan_to_num(np.hypot(across, up), nan=np.inf)
        return int(distance.argmin()) if distance.size and distance.min() < reach else None

    def _zoomed(self, event: Any) -> None:
        for panel in self.panels:
            panel._unsent |= {name for name, data in panel._many.items() if len(data["x"]) > MOST_POINTS}
            panel._send_part((event.x0, event.x1))
        self.flush()

    def _send_part(self, view: tuple[float, float] | None = None) -> None:
        """Give the browser, of each layer of many points, the view and an outline of the rest."""
        view = view or (self.figure.x_range.start, self.figure.x_range.end)
        for layer in self._unsent & self._many.keys():
            data, rows = self._many[layer], slice(None)
            x, y = data["x"], data["y"]
            if len(x) > MOST_POINTS:
                views = [(x.min(), x.max())] + [view] * bool(view[0] > x.min() or view[1] < x.max())
                rows = np.unique(np.concatenate([thinned(x, y, *each) for each in views]))  # type: ignore[assignment]
            more = {name: values[rows].tolist() for name, values in data.items() if name not in ("x", "y")}
            self.put(layer, x[rows], y[rows], **more)
        self._unsent.clear()

    def _within_data(self, x: float, y: float) -> bool:
        ranges = (self.figure.x_range, x), (self.figure.y_range, y)
        return all(r.reset_start is not None and r.reset_start <= at <= r.reset_end for r, at in ranges)

    def is_log(self, axis: str) -> bool:
        return isinstance(getattr(self.figure, f"{axis}_scale"), models.LogScale)

    def _share(self, axis: str, values: ArrayLike) -> Any:
        limits = getattr(self.figure, f"{axis}_range")
        with np.errstate(all="ignore"):
            start, end, at = (
                np.log(each) if self.is_log(axis) else np.asarray(each)
                for each in (limits.start, limits.end, values)
            )
            return (at - start) / (end - start)


def thinned(x: np.ndarray, y: np.ndarray, start: float, end: float) -> np.ndarray:
    """The points in a view that stand for all: an even sample, and each column's highest and lowest."""
    rows = np.flatnonzero((x >= start) & (x <= end) & np.isfinite(y))
    if len(rows) <= MOST_POINTS:
        return rows
    column, values = ((x[rows] - start) * (COLUMNS / (end - start))).astype(int), y[rows]
    lowest, highest = np.full(COLUMNS + 1, np.inf), np.full(COLUMNS + 1, -np.inf)
    np.minimum.at(lowest, column, values)
    np.maximum.at(highest, column, values)
    kept = (values == lowest[column]) | (values == highest[column])
    kept[:: len(rows) // SAMPLED_POINTS] = True
    return rows[kept]


def plain_numbers() -> models.CustomJSTickFormatter:
    """1,000 and 0.01 in place of a logarithmic axis's powers."""
    return models.CustomJSTickFormatter(
        code='return tick.toLocaleString("en-US", {maximumSignificantDigits: 3})'
    )


def round_numbers(steps: Sequence[int]) -> models.FixedTicker:
    """Ticks at `steps` times each power of ten."""
    return models.FixedTicker(ticks=[step * 10.0**power for power in range(-6, 9) for step in steps])
