"""Figures of fits and posteriors."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from ...display import BLUE, GREEN, ORANGE, VERMILION, plain_text
from ...ephemeris import from_mid_transit
from ...errors import MissingExtraError
from ...instrument import DAY
from ...types import Floats, Mask
from ..data.points import TransitData
from ..drawing import points_and_bins, style, subplots
from ..model.curve import transit_flux
from ..model.estimates import ONE_SIGMA, Estimate, describe, text_rows
from .best import BestFit, Measured

PURPLE, SKY = "#CC79A7", "#56B4E9"  # the rest of Okabe and Ito's palette
MOST_SECTORS = 6  # that are drawn apart; more are grouped by cadence
SECTOR_COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)
LISTED_QUANTITIES = ("radius_ratio", "planet_radius", "impact", "density", "duration")
BINS_PER_DURATION = 12
LABEL_BOX = {"facecolor": "white", "alpha": 0.8, "lw": 0, "pad": 2}


def period_text(result: Measured) -> str:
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


def folded(result: Measured, fit: BestFit, curves: Sequence[Mapping[str, float]], ax: Any) -> Any:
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
        pair = None if ax is not None else subplots(2, 1, **rows)
        top = ax if pair is None else pair[0]
        for position, ((name, cadence, own), colour) in enumerate(zip(groups, cycle(SECTOR_COLOURS))):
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
        values = text_rows({name: estimates[name] for name in LISTED_QUANTITIES if name in estimates})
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
