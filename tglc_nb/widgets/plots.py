"""The bokeh plots inside the widgets. Their glyphs are made once; afterwards only data and ranges change."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from bokeh import models
from bokeh.events import Tap
from bokeh.plotting import figure
from numpy.typing import ArrayLike

from ..display import ORANGE, VERMILION
from .live_plot import LivePlot

# These have a contrast of about 4 on both the light and the dark theme, so a plot need not know which is on.
INK, POINTS = "#808080", "#2b8cc9"
FLUX_UNIT = "e⁻/s"
TIME_LABEL = "Time [BTJD, days]"
STAR_TIP = '<div style="color:#222"><b>@name</b><br>@about</div>'
GROW = "cb_obj.height = Math.max(least, Math.min(Math.round(0.85 * cb_obj.inner_width), 650))"
CLICK_REACH = 25  # screen pixels
MOST_PERIODS = 3000  # of a periodogram, that go to the browser
PEAK_REACH = 0.015  # share of the axis within which a click finds its peak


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
        self.root: Any = self.figure  # or a layout that holds it
        self.layers: dict[str, models.ColumnDataSource] = {}

    @cached_property
    def widget(self) -> LivePlot:
        """Ask for it after the first drawing, which then needs no further message."""
        return LivePlot(self.root, layout={"width": "100%", "margin": "0"})

    def flush(self) -> None:
        if "widget" in vars(self):
            self.widget.flush()

    def add(self, layer: str, glyph: str, *more: str, **style: Any) -> Any:
        """Add an empty layer, drawn by the figure's method `glyph`. `more` are its columns beside x and y."""
        if layer not in self.layers:
            empty: Any = {name: [] for name in ("x", "y", *more)}
            self.layers[layer] = models.ColumnDataSource(empty, name=f"{self.figure.name}.{layer}")
        places = {"vspan": {"x": "x"}, "hspan": {"y": "y"}, "segment": {"x0": "x", "y0": "y"}}
        place = places.get(glyph, {"x": "x", "y": "y"})
        return getattr(self.figure, glyph)(source=self.layers[layer], **place, **style)

    def put(self, layer: str, x: ArrayLike, y: ArrayLike, **more: Any) -> None:
        self.layers[layer].data = {"x": np.array(x, float, ndmin=1), "y": np.array(y, float, ndmin=1), **more}

    def clear(self, *layers: str) -> None:
        for source in (self.layers[name] for name in layers or self.layers):
            source.data = {name: [] for name in source.data}

    def label(self, x: str | None = None, y: str | None = None) -> None:
        for axis, text in ((self.figure.xaxis, x), (self.figure.yaxis, y)):
            if text is not None:
                axis.axis_label = text

    def show_range(self, axis: str, values: ArrayLike, margin: float = 0.05) -> None:
        """Fit the axis "x" or "y" to `values`. The reset tool comes back here."""
        finite = np.asarray(values, float)
        logarithmic = self._is_log(axis)
        finite = finite[np.isfinite(finite) & ((finite > 0) | (not logarithmic))]
        if finite.size:
            low, high = np.log([finite.min(), finite.max()]) if logarithmic else (finite.min(), finite.max())
            pad = margin * (high - low) if high > low else 0.5
            start, end = (float(np.exp(end) if logarithmic else end) for end in (low - pad, high + pad))
            getattr(self.figure, f"{axis}_range").update(
                start=start, end=end, reset_start=start, reset_end=end
            )

    def follow(self) -> None:
        """Make this a strip without tools, for use beside a plot whose x range it shares."""
        self.figure.toolbar_location = None
        self.figure.select_one(models.BoxZoomTool).dimensions = "width"

    def grow(self) -> None:
        """On a wide screen, be as high as the image beside this."""
        self.figure.js_on_change(
            "inner_width", models.CustomJS(args={"least": self.figure.height}, code=GROW)
        )

    def tooltips(self, renderer: Any) -> None:
        self.figure.add_tools(models.HoverTool(renderers=[renderer], tooltips=STAR_TIP, visible=False))

    def on_click(self, handler: Callable[[float, float], object]) -> None:
        """Call this before `widget` is asked for."""

        def clicked(event: Any) -> None:
            if event.x is not None and event.y is not None and self._within_data(event.x, event.y):
                handler(event.x, event.y)

        self.figure.on_event(Tap, clicked)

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

    def _within_data(self, x: float, y: float) -> bool:
        ranges = (self.figure.x_range, x), (self.figure.y_range, y)
        return all(r.reset_start is not None and r.reset_start <= at <= r.reset_end for r, at in ranges)

    def _is_log(self, axis: str) -> bool:
        return isinstance(getattr(self.figure, f"{axis}_scale"), models.LogScale)

    def _share(self, axis: str, values: ArrayLike) -> Any:
        limits = getattr(self.figure, f"{axis}_range")
        with np.errstate(all="ignore"):
            start, end, at = (
                np.log(each) if self._is_log(axis) else np.asarray(each)
                for each in (limits.start, limits.end, values)
            )
            return (at - start) / (end - start)


class CurvePlot(Plot):
    """A light curve's ``flux``, with its flagged points apart."""

    def __init__(self, name: str, *, height: int = 300, colour: str = POINTS, **options: Any) -> None:
        super().__init__(name, TIME_LABEL, f"Flux [{FLUX_UNIT}]", height=height, **options)
        self.add("behind", "scatter", size=3, color=INK, line_color=None, alpha=0.55)
        self.add("flagged", "scatter", marker="x", size=5, color=VERMILION, alpha=0.7)
        self._points = self.add("good", "scatter", size=3, color=colour, line_color=None)
        self._view: object = None

    def draw(self, lc: Any, *, view: object = None, behind: Any = None, time: Any = None) -> None:
        """Show `lc`, over the curve `behind`. The zoom stays while `view` is the same, and not None.

        `time` puts the points elsewhere than at the curve's own times.
        """
        time, flux, good = lc.time.value if time is None else time, lc.flux.value, lc.good
        flagged = ~good & np.isfinite(flux)
        self.put("good", time[good], flux[good])
        self.put("flagged", time[flagged], flux[flagged])
        self._points.glyph.update(
            size=3 if len(time) < 4000 else 2, fill_alpha=0.85 if len(time) < 4000 else 0.55
        )
        folded = "time_original" in lc.colnames
        self.label(
            "Phase [days]" if folded else TIME_LABEL,
            f"Flux [{FLUX_UNIT}]" if str(lc.flux.unit) else "Relative flux",
        )
        if view is None or view != self._view:
            self._view, shown = view, flux[good if good.any() else flagged]
            if behind is not None:
                self.put("behind", behind.time.value[behind.good], behind.flux.value[behind.good])
                shown = np.r_[shown, behind.flux.value[behind.good]]
            self.show_range("x", time, 0.02)
            self.show_range("y", shown)

    def clear(self, *layers: str) -> None:
        super().clear(*layers)
        self._view = self._view if layers else None


class PeriodPlot(Plot):
    """A periodogram, with a line at the chosen period."""

    def __init__(self, name: str, y_label: str, *, height: int) -> None:
        super().__init__(name, "Period [days]", y_label, height=height, x_axis_type="log")
        self.add("chosen", "vspan", line_color=ORANGE, line_width=5, line_alpha=0.5)
        self.add("power", "line", color=POINTS)

    def draw(self, periods: np.ndarray, power: np.ndarray) -> None:
        """Of the periods that fall on one spot of the axis only the highest is sent, so no peak is lost."""
        place = np.log(periods / periods.min())
        spot = (MOST_PERIODS * place / max(place.max(), 1e-9)).astype(int)
        order = np.lexsort((-power, spot))
        tops = order[np.unique(spot[order], return_index=True)[1]]
        self.put("power", periods[tops], power[tops])
        self.show_range("x", periods, 0.01)
        self.show_range("y", np.r_[0, power])

    def peak_near(self, period: float) -> float:
        """The period of the highest point near a click."""
        periods, power = (np.asarray(self.layers["power"].data[axis]) for axis in "xy")
        away = np.abs(self._share("x", periods) - self._share("x", period))
        return float(periods[np.argmax(np.where(away <= max(PEAK_REACH, away.min()), power, -np.inf))])


def plain_numbers() -> models.CustomJSTickFormatter:
    """1,000 and 0.01 in place of a logarithmic axis's powers."""
    return models.CustomJSTickFormatter(
        code='return tick.toLocaleString("en-US", {maximumSignificantDigits: 3})'
    )


def round_numbers(steps: Sequence[int]) -> models.FixedTicker:
    """Ticks at `steps` times each power of ten."""
    return models.FixedTicker(ticks=[step * 10.0**power for power in range(-6, 9) for step in steps])
