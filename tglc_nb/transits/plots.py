"""Figures of searches, fits and checks."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

import numpy as np

from ..display import BLUE, GREEN, GREY, ORANGE, VERMILION, plain_text, styled_axes
from ..errors import MissingExtraError
from .curve import DAY, Floats, from_mid_transit, transit_flux
from .data import TransitData
from .estimates import ONE_SIGMA, Estimate, describe

if TYPE_CHECKING:
    from .checks import DepthCheck
    from .search import TransitSearch

MOST_DRAWN = 4000  # points of a periodogram
MOST_CADENCES = 3  # that get a colour and a model curve of their own
BINS_PER_DURATION = 12


def _style() -> AbstractContextManager[None]:
    import matplotlib.pyplot as plt
    from lightkurve import MPLSTYLE

    return plt.style.context(MPLSTYLE)


def _subplots(*shape: int, **options: Any) -> Any:
    import matplotlib.pyplot as plt

    return plt.subplots(*shape, layout="constrained", **options)[1]


def periodogram(found: "TransitSearch", threshold: float, ax: Any) -> Any:
    from matplotlib.ticker import LogLocator, NullFormatter

    stride = max(found.power.size // MOST_DRAWN, 1)
    starts = np.arange(0, found.power.size, stride)
    with styled_axes(ax) as axes:
        axes.plot(found.periods[starts], np.maximum.reduceat(found.power, starts), color=BLUE, lw=0.7)
        axes.axhline(threshold, color="black", ls=":", lw=1, label="Threshold")
        verdict = f"{found.period:.6f} d" if found.significant else "Strongest, not significant"
        axes.axvline(found.period, color=ORANGE, lw=4, alpha=0.5, zorder=0, label=verdict)
        for rank, rival in enumerate(found.rivals):
            axes.axvline(rival, color=VERMILION, ls="--", lw=0.8, label=None if rank else "About as good")
        axes.set(xscale="log", xlabel="Period [d]", ylabel="Signal to noise", title=plain_text(found.label))
        axes.set_ylim(0, 1.15 * max(found.power.max(), threshold))
        axes.margins(x=0)
        axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        axes.xaxis.set_major_formatter("{x:g}")
        axes.legend(loc="upper right")
    return axes


def _binned(offset: Floats, values: Floats, errors: Floats, width: float) -> tuple[Floats, Floats, Floats]:
    index = np.unique(np.rint(offset / width), return_inverse=True)[1]
    weight = errors**-2
    total = np.bincount(index, weight)
    return (
        np.bincount(index, weight * offset) / total,
        np.bincount(index, weight * values) / total,
        1 / np.sqrt(total),
    )


def folded(
    data: TransitData, curves: Sequence[Mapping[str, float]], duration: float, label: str, ax: Any
) -> Any:
    """The data and the first of `curves`, smeared for each cadence. Any further curves give a band."""
    period, epoch = curves[0]["period"], curves[0]["epoch"]
    reach = min(1.5 * duration + data.exposure.max() / DAY, period / 2)
    data = data[np.abs(from_mid_transit(data.time, period, epoch)) < reach]
    hours = 24 * from_mid_transit(data.time, period, epoch)
    residual = 1e3 * (data.flux - transit_flux(curves[0], data.time, data.exposure))
    # Points join the commonest cadence that is nearest to their own.
    cadences, counts = np.unique(np.rint(data.exposure), return_counts=True)
    cadences = np.sort(cadences[np.argsort(-counts)[:MOST_CADENCES]])[::-1]
    nearest = np.abs(data.exposure[:, None] - cadences).argmin(axis=1)
    grid = np.linspace(-reach, reach, 400)
    middle = epoch + np.rint((np.median(data.time) - epoch) / period) * period

    with _style():
        pair = (
            None if ax is not None else _subplots(2, 1, sharex=True, height_ratios=(3, 1), figsize=(8.5, 5.5))
        )
        top = ax if pair is None else pair[0]
        for position, (cadence, colour) in enumerate(zip(cadences, (BLUE, VERMILION, GREEN), strict=False)):
            own = nearest == position
            faint = float(np.clip(12 / np.sqrt(own.sum()), 0.08, 0.45))
            panels = [(top, data.flux, 1.0)] + ([] if pair is None else [(pair[1], residual, 1e3)])
            for axes, values, scale in panels:
                axes.plot(
                    hours[own], values[own], ".", color=colour, ms=4, mew=0, alpha=faint, rasterized=True
                )
                bins = _binned(
                    hours[own], values[own], scale * data.flux_err[own], 24 * duration / BINS_PER_DURATION
                )
                axes.errorbar(*bins, fmt="o", color=colour, ms=4, mec="white", mew=0.5, lw=1, zorder=4)
            models = np.array([transit_flux(curve, middle + grid, cadence) for curve in curves])
            line = models[0] if len(curves) == 1 else np.median(models[1:], axis=0)
            top.plot(24 * grid, line, color=colour, lw=1.5, zorder=3, label=f"{cadence:.0f} s exposures")
            if len(curves) > 1:
                top.fill_between(
                    24 * grid, *np.percentile(models[1:], ONE_SIGMA, axis=0), color=colour, alpha=0.3, lw=0
                )
        title = ", ".join(filter(None, [plain_text(label), f"P = {period:.6f} d"]))
        top.set(ylabel="Relative flux", title=title, xlim=(-24 * reach, 24 * reach))
        top.ticklabel_format(axis="y", useOffset=False)
        top.legend(loc="lower right")
        if pair is not None:
            pair[1].axhline(0, color="black", lw=0.8)
            pair[1].set_ylabel("O − C [ppt]")
        (top if pair is None else pair[1]).set_xlabel("Time from mid-transit [h]")
    return top if pair is None else pair


def depth_checks(checks: Sequence["DepthCheck"]) -> Any:
    with _style():
        widths = [max(len(check.depths), 3) for check in checks]
        panels = _subplots(1, len(checks), sharey=True, width_ratios=widths, figsize=(10, 3.8))
        for axes, check in zip(panels, checks, strict=True):
            depths, errors, _ = 1e3 * np.reshape(list(check.depths.values()), (-1, 3)).T
            colour = VERMILION if check.consistent is False else BLUE
            axes.errorbar(
                np.arange(depths.size), depths, errors, fmt="o", color=colour, capsize=3, ms=6, lw=1.2
            )
            if depths.size:
                axes.axhline(np.average(depths, weights=errors**-2), color=GREY, ls=":", lw=1)
            axes.set_xticks(range(depths.size), list(check.depths), rotation=60 * (depths.size > 4))
            axes.tick_params(axis="x", which="minor", bottom=False, top=False)
            axes.set_xlim(-0.6, max(depths.size, 1) - 0.4)
            axes.set_title(f"{check.name}\n{check.verdict}", fontsize=12)
        panels[0].set_ylabel("Depth [ppt]")
    return panels


def corner(draws: Mapping[str, Floats], estimates: Mapping[str, Estimate]) -> Any:
    try:
        from corner import corner as draw_corner
    except ImportError as error:
        raise MissingExtraError.needed_for("A corner plot", "sampling") from error

    columns, labels = [], []
    for name, values in draws.items():
        words, unit = describe(name)
        if name in ("period", "epoch"):  # their digits would not fit under a tick
            values, words, unit = (values - estimates[name].value) * DAY, f"{words} − median", "s"
        columns.append(values)
        labels.append(f"{words} [{unit}]" if unit else words)
    figure = draw_corner(
        np.transpose(columns),
        labels=labels,
        color=BLUE,
        levels=(0.68, 0.95),
        smooth=1.0,
        range=[(x.min() - 0.08 * np.ptp(x), x.max() + 0.08 * np.ptp(x)) for x in columns],
        fill_contours=True,
        quantiles=np.array([ONE_SIGMA[0], 50, ONE_SIGMA[1]]) / 100,
        max_n_ticks=4,
    )
    axes = np.reshape(figure.axes, (len(columns), -1))
    for diagonal, name in zip(axes.diagonal(), draws, strict=True):
        diagonal.set_title(str(estimates[name]), fontsize=10)
    return axes
