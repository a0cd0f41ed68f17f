"""The figure of a `Comparison`: a panel for each pipeline, all on one scale."""

import math
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from lightkurve import MPLSTYLE

from ..display import BLUE, GREEN, GREY, ORANGE, VERMILION, percent, plain_text
from ..ephemeris import Ephemeris
from ..types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = (BLUE, ORANGE, GREEN, VERMILION)  # of sectors, in turn
SHOWN_DURATIONS = 2.5  # on either side of a transit
FOLD_BINS = 25
MOST_COLUMNS = 4
OUR_TAIL, OTHER_TAIL = 0.002, 0.02  # share of a curve's points, at either end, that cannot set the scale


def plot_comparison(comparison: Any) -> "list[Axes]":
    """See `Comparison.plot`."""
    names = list(dict.fromkeys(curve.pipeline for curve in comparison.curves))
    sectors = sorted({curve.sector for curve in comparison.curves} - {0})
    signal = Ephemeris.of(comparison.period, comparison.epoch, comparison.duration)
    folded = signal.repeats
    rows = math.ceil(len(names) / MOST_COLUMNS) if folded else len(names)
    columns = math.ceil(len(names) / rows)
    size = (max(3.1 * columns, 6), 2.9 * rows + 0.6) if folded else (9, 1.5 * rows + 0.9)
    with plt.style.context([MPLSTYLE, {"xtick.labelsize": 10, "ytick.labelsize": 10}]):
        figure = plt.figure(figsize=size, layout="constrained")
        axes = [figure.add_subplot(rows, columns, 1 + index) for index in range(len(names))]
        points = []
        for index, (ax, name) in enumerate(zip(axes, names, strict=True)):
            points.append(_draw(ax, [c for c in comparison.curves if c.pipeline == name], signal, sectors))
            caption = _caption(comparison.table[comparison.table["pipeline"] == name])
            ax.set_title(plain_text(name) + ("\n" if folded else ":  ") + caption, fontsize=10, loc="left")
            ax.ticklabel_format(useOffset=False)
            ax.tick_params(labelleft=index % columns == 0)
        _share_scales(axes, points)
        if 1 < len(sectors) <= len(COLOURS):
            axes[0].legend(fontsize=8, loc="lower left", markerscale=2, numpoints=1)
        unit = "Hours from mid-transit" if signal.has_epoch else "Phase"
        figure.supxlabel(unit if folded else "Time (BJD − 2457000, days)", fontsize=12)
        figure.supylabel("Relative flux, detrended" if folded else "Relative flux", fontsize=12)
        on = f", folded on {signal.period:.6g} d" if folded else ", not detrended"
        figure.suptitle(plain_text(comparison.label) + on, fontsize=13)
    return axes


def _draw(ax: "Axes", curves: list[Any], signal: Ephemeris, sectors: list[int]) -> Array:
    """Draw one pipeline's sectors, and return all their points as (x or y, point)."""
    points = [_points(curve, signal) for curve in curves]
    for curve, (x, y) in zip(curves, points, strict=True):
        colour = COLOURS[sectors.index(curve.sector) % len(COLOURS)] if curve.sector else GREY
        ax.plot(x, y, ".", ms=4 if len(x) < 600 else 3, mew=0, color=colour, label=f"Sector {curve.sector}")
    together: Array = np.concatenate(points, axis=1)
    if signal.repeats and together.size:
        ax.plot(*_phase_means(*together), "-", color="black", lw=1.2)
    return together


def _share_scales(axes: "list[Axes]", points: list[Array]) -> None:
    tails = [OUR_TAIL] + [OTHER_TAIL] * (len(axes) - 1)
    limits = [np.quantile(y, [tail, 1 - tail]) for (_, y), tail in zip(points, tails, strict=True) if len(y)]
    if not limits:
        return
    margin = 0.2 * np.ptp(limits) or 1e-3
    low, high = np.min(limits) - margin, np.max(limits) + margin
    start, stop = axes[0].get_xlim()
    for ax, (x, y) in zip(axes, points, strict=True):
        ax.set_ylim(low, high)
        if ((x > start) & (x < stop)).all():  # a curve of other years keeps its own
            ax.set_xlim(start, stop)
        if hidden := np.count_nonzero((y < low) | (y > high)):
            ax.text(0.98, 0.08, f"{hidden} off scale", ha="right", fontsize=8, transform=ax.transAxes)


def _points(curve: Any, signal: Ephemeris) -> tuple[Array, Array]:
    if not signal.repeats:
        return curve.time, curve.flux
    if not signal.has_epoch:
        return curve.time / signal.period % 1, curve.detrended
    near = signal.within(curve.time, 2 * SHOWN_DURATIONS)
    return 24 * signal.offset(curve.time[near]), curve.detrended[near]


def _phase_means(x: Array, y: Array) -> tuple[Array, Array]:
    bins = min(FOLD_BINS, max(len(x) // 5, 1))
    count, sum_x, sum_y = (np.histogram(x, bins, weights=weights)[0] for weights in (None, x, y))
    return sum_x[count > 0] / count[count > 0], sum_y[count > 0] / count[count > 0]


def _caption(rows: Any) -> str:
    """A pipeline's numbers, over all its sectors."""
    kind = next((name for name in ("depth", "amplitude") if name in rows.colnames), None)
    if kind is None:
        precision = np.median(rows["precision"])
        return f"precision {percent(precision)}" if np.isfinite(precision) else "single exposures"
    rows = rows[np.isfinite(rows["snr"])]
    if not len(rows):
        return "no points in transit"
    weights = np.asarray(rows[f"{kind}_err"]) ** -2.0
    size = np.average(rows[kind], weights=weights)
    return f"{kind} {100 * size:.3g}%, S/N {size * np.sqrt(weights.sum()):.1f}"
