"""Figures of searches, fits and checks."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from ..display import BLUE, GREEN, GREY, ORANGE, VERMILION, plain_text, styled_axes
from ..errors import MissingExtraError
from .curve import DAY, Floats, Mask, from_mid_transit, transit_flux
from .data import TransitData
from .estimates import ONE_SIGMA, Estimate, describe, text_rows

if TYPE_CHECKING:
    from .checks import DepthCheck
    from .results import TransitFit
    from .search import TransitSearch

PURPLE, SKY = "#CC79A7", "#56B4E9"  # the rest of Okabe and Ito's palette
MOST_DRAWN = 4000  # points of a periodogram
MOST_SECTORS = 6  # that are drawn apart; more are grouped by cadence
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)
SHOWN = ("radius_ratio", "planet_radius", "impact", "density", "duration")
BINS_PER_DURATION = 12
LABEL_BOX = {"facecolor": "white", "alpha": 0.8, "lw": 0, "pad": 2}


def style() -> AbstractContextManager[None]:
    import matplotlib.pyplot as plt
    from lightkurve import MPLSTYLE

    return plt.style.context(MPLSTYLE)


def _subplots(*shape: int, **options: Any) -> Any:
    import matplotlib.pyplot as plt

    return plt.subplots(*shape, layout="constrained", **options)[1]


def period_text(result: Any) -> str:
    """A period that is not sure is never shown with its small error alone."""
    if not (count := len(result.aliases)):
        return f"P = {result.estimates['period']} d"
    others = (
        f"{result.aliases[0]:.4f} d"
        if count == 1
        else f"{result.aliases.min():.1f} to {result.aliases.max():.1f} d"
    )
    return (
        f"P = {result.period:.4f} d or {'its alias' if count == 1 else f'one of {count} aliases'}, {others}"
    )


def highest(periods: Floats, power: Floats) -> tuple[Floats, Floats]:
    """A periodogram thinned for drawing, with all its peaks."""
    starts = np.arange(0, power.size, max(power.size // MOST_DRAWN, 1))
    return periods[starts], np.maximum.reduceat(power, starts)


def periodogram(found: "TransitSearch", threshold: float, ax: Any) -> Any:
    with styled_axes(ax) as axes:
        axes.plot(*highest(found.periods, found.power), color=BLUE, lw=0.7)
        axes.axhline(threshold, color="black", ls=":", lw=1, label="Threshold")
        verdict = f"{found.period:.6f} d" if found.significant else "Strongest, not significant"
        axes.axvline(found.period, color=ORANGE, lw=4, alpha=0.5, zorder=0, label=verdict)
        for rank, rival in enumerate(found.rivals):
            axes.axvline(rival, color=VERMILION, ls="--", lw=0.8, label=None if rank else "Aliases")
        axes.set(ylabel="Signal to noise", title=plain_text(found.label))
        axes.set_ylim(0, 1.15 * max(found.power.max(), threshold))
        axes.set_xlim(min(found.periods[0], found.period / 1.1), max(found.periods[-1], 1.1 * found.period))
        period_axis(axes)
        axes.legend(loc="upper right")
    return axes


def period_axis(axes: Any) -> None:
    """A logarithmic axis with plain numbers."""
    from matplotlib.ticker import LogLocator, NullFormatter

    axes.set(xscale="log", xlabel="Period [d]")
    low, high = axes.get_xlim()
    steps = (1, 2, 5) if high < 1000 * low else (1,)
    axes.xaxis.set(major_locator=LogLocator(subs=steps), minor_formatter=NullFormatter())
    axes.xaxis.set_major_formatter("{x:g}")


def bins(x: Floats, values: Floats, errors: Floats, width: float) -> tuple[Floats, Floats, Floats]:
    """The weighted means of `x` and `values` in bins of `width`, and the latter's errors."""
    index, weight = np.unique(np.rint(x / width), return_inverse=True)[1], errors**-2
    total = np.bincount(index, weight)
    return (
        np.bincount(index, weight * x) / total,
        np.bincount(index, weight * values) / total,
        1 / np.sqrt(total),
    )


def points_and_bins(
    axes: Any, x: Floats, values: Floats, errors: Floats, width: float, colour: str
) -> Floats:
    """Draw faint points under their means in bins of `width`. Give the means that are well measured."""
    faint = float(np.clip(10 / np.sqrt(max(x.size, 1)), 0.05, 0.4))
    axes.plot(x, values, ".", color=colour, ms=3.5, mew=0, alpha=faint, rasterized=True)
    x, means, errors = bins(x, values, errors, width)
    axes.errorbar(x, means, errors, fmt="o", color=colour, ms=4, mec="white", mew=0.5, lw=1, zorder=4)
    return means[errors < 2 * np.median(errors)] if means.size else means


def _groups(data: TransitData) -> list[tuple[str, float, Mask]]:
    """The name, exposure and points of each sector; or of each cadence, if sectors are too many."""
    parts = [
        (data._name_of(n), round(float(np.median(data.exposure[own]))), own) for n, own in data.by_sector()
    ]
    if len(parts) > MOST_SECTORS:
        cadences = sorted({cadence for _, cadence, _ in parts}, reverse=True)
        members = [[own for _, other, own in parts if other == cadence] for cadence in cadences]
        parts = [
            (f"{len(own)} sector{'s' * (len(own) > 1)}", cadence, np.any(own, axis=0))
            for cadence, own in zip(cadences, members, strict=True)
        ]
    return [(f"{name}, {cadence} s", cadence, own) for name, cadence, own in parts]


def folded(result: Any, fit: "TransitFit", curves: Sequence[Mapping[str, float]], ax: Any) -> Any:
    """Each sector below the last, with the first of `curves` smeared for it. Further curves give a band."""
    data, duration, estimates = fit.data, fit._problem.box.duration, result.estimates
    period, epoch = curves[0]["period"], curves[0]["epoch"]
    reach = min(1.5 * duration + data.exposure.max() / DAY, period / 2)
    data = data[np.abs(from_mid_transit(data.time, period, epoch)) < reach]
    hours, width = 24 * from_mid_transit(data.time, period, epoch), 24 * duration / BINS_PER_DURATION
    residual = data.flux - transit_flux(curves[0], data.time, data.exposure)
    grid, groups = np.linspace(-reach, reach, 400), _groups(data)
    # Single points may lie beyond the frame: the transit and the best sector's noise set the scale.
    depth = estimates["depth"].value
    margin = max(0.3 * depth, min(2.5 * min(np.std(residual[own]) for *_, own in groups), 2 * depth))
    spacing = depth + 1.6 * margin

    with style():
        rows = {
            "sharex": True,
            "height_ratios": (2 + len(groups), 1),
            "figsize": (8.5, 4.6 + 0.9 * len(groups)),
        }
        pair = None if ax is not None else _subplots(2, 1, **rows)
        top = ax if pair is None else pair[0]
        for position, ((name, cadence, own), colour) in enumerate(zip(groups, cycle(COLOURS))):
            shift, errors = position * spacing, data.flux_err[own]
            points_and_bins(top, hours[own], data.flux[own] - shift, errors, width, colour)
            models = np.array([transit_flux(curve, epoch + grid, cadence) for curve in curves]) - shift
            line = models[0] if len(curves) == 1 else np.median(models[1:], axis=0)
            top.plot(24 * grid, line, color="black", lw=1.2, zorder=5, label=name)
            if len(curves) > 1:
                band = np.percentile(models[1:], ONE_SIGMA, axis=0)
                top.fill_between(24 * grid, *band, color="black", alpha=0.25, lw=0)
            place = 0.98 * 24 * reach, 1 - shift - 0.75 * depth - 0.4 * margin
            top.text(*place, name, color=colour, ha="right", va="top", size=10, bbox=LABEL_BOX, zorder=6)
            if pair is not None:
                points_and_bins(pair[1], hours[own], 1e3 * residual[own], 1e3 * errors, width, colour)
        values = text_rows({name: estimates[name] for name in SHOWN if name in estimates})
        listed = "\n".join(f"{name}: {text}" for name, text in values).replace("R⊕", "Earths")
        top.text(0.012, 0.02, listed, transform=top.transAxes, size=8, va="bottom", bbox=LABEL_BOX, zorder=1)
        title = ", ".join(filter(None, [plain_text(result.label), period_text(result)]))
        top.set_ylabel("Relative flux" + " + offset" * (len(groups) > 1))
        top.set_title(title, size=12)
        bottom = 1 - (len(groups) - 1) * spacing - depth - margin
        top.set(xlim=(-24 * reach, 24 * reach), ylim=(bottom, 1 + margin))
        top.ticklabel_format(axis="y", useOffset=False)
        if pair is not None:
            pair[1].axhline(0, color="black", lw=0.8)
            pair[1].set(ylabel="O − C [ppt]", ylim=(-1e3 * margin, 1e3 * margin))
        (top if pair is None else pair[1]).set_xlabel("Time from mid-transit [h]")
    return top if pair is None else pair


def depth_checks(checks: Sequence["DepthCheck"]) -> Any:
    with style():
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
