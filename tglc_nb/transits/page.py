"""The vetting page."""

import textwrap
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..display import BLUE, GREEN, GREY, ORANGE, VERMILION, plain_text
from ..errors import InputError
from . import plots, search
from .curve import DAY, Floats, from_mid_transit, transit_number
from .data import TransitData, after_gaps
from .flatten import GAP
from .vetting import DISCLAIMER

if TYPE_CHECKING:
    from .vetting import Vetting

MOST_TRANSITS = 16  # that are drawn alone
LONG_GAP = 15.0  # d, which the time axis skips
SMALL_TEXT: Any = {
    "axes.labelsize": 10,
    "axes.titlesize": 11,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "legend.fontsize": 9,
    "legend.numpoints": 1,
    "legend.scatterpoints": 1,
    "axes.formatter.useoffset": False,
}


def draw(vetting: "Vetting") -> dict[str, Any]:
    """One figure; its axes by name."""
    import matplotlib.pyplot as plt

    fit, last = vetting.fit, "text" if vetting.source is None else "image"
    mosaic: Any = [
        ["curve"] * 6,
        ["orbit"] * 4 + ["periodogram"] * 2,
        ["transit"] * 2 + ["odd_even"] * 2 + ["secondary"] * 2,
        ["each"] * 6,
        ["text"] * 4 + [last] * 2,
    ]
    with plots.style(), plt.rc_context(SMALL_TEXT):
        heights = (1, 1, 1.25, 0.9, 1.15)
        figure, axes = plt.subplot_mosaic(
            mosaic, figsize=(13, 15), height_ratios=heights, layout="constrained"
        )
        flat = vetting._dips.curve.flat()
        _curve(axes["curve"], vetting)
        _orbit(axes["orbit"], vetting, flat)
        _periodogram(axes["periodogram"], vetting)
        fit.plot(axes["transit"]).set_title("Transit")
        for text in axes["transit"].texts:
            text.set(size=8, visible=text.get_transform() == axes["transit"].transData)
        _odd_and_even(axes["odd_even"], vetting)
        _secondary(axes["secondary"], vetting, flat)
        _each_transit(axes["each"], vetting, flat)
        _verdict(axes["text"], vetting)
        if vetting.source is not None:
            vetting.source.plot(axes["image"]).set_title("Difference image")
            axes["image"].legend(loc="upper left", fontsize=7, markerscale=0.5, framealpha=0.6)
        for panel in axes.values():  # the parts' own plots restore the larger text
            panel.tick_params(labelsize=9)
            for text in (panel.xaxis.label, panel.yaxis.label, panel.title):
                text.set_fontsize(11 if text is panel.title else 10)
        heading = filter(None, [plain_text(fit.label), f"P = {fit.period:.6f} d", vetting._title()])
        figure.suptitle("  ·  ".join(heading), size=14, color=GREEN if vetting.passed else VERMILION)
    return axes


def _limits(values: Floats, *always: float) -> tuple[float, float]:
    """A range for nearly all values, and these."""
    ends = np.r_[np.percentile(values, [0.3, 99.7]) if values.size else [], always]
    room = 0.12 * np.ptp(ends) or 1e-3
    return ends.min() - room, ends.max() + room


def _curve(axes: Any, vetting: "Vetting") -> None:
    from matplotlib.ticker import MaxNLocator

    curve, fit = vetting._dips.curve, vetting.fit
    time, usual = curve.data.time, np.ones(len(curve.data))
    for _, own in curve.data.by_sector():
        usual[own] = curve.data.trend[own] / np.median(curve.data.trend[own])
    flux, trend = curve.data.flux * usual, np.where(curve.lost, np.nan, curve.level * usual)
    steps = np.diff(time, prepend=time[0])
    x = time - np.cumsum(np.where(steps > LONG_GAP, steps - 3, 0))
    axes.plot(x[curve.usable], flux[curve.usable], ".", color=GREY, ms=2.5, mew=0, rasterized=True)
    if not curve.usable.all():
        left_out = x[~curve.usable], flux[~curve.usable]
        axes.plot(
            *left_out, "x", color=ORANGE, ms=3, mew=0.6, label="Flares and bad stretches", rasterized=True
        )
    gaps = after_gaps(time, GAP)
    axes.plot(np.insert(x, gaps, np.nan), np.insert(trend, gaps, np.nan), color=BLUE, lw=1, label="Trend")
    seen = np.unique(transit_number(time[vetting._box.covers(curve.data)], fit.period, fit.epoch))
    marks = np.interp(fit.epoch + fit.period * seen, time, x)
    axes.plot(
        marks,
        0 * marks + 0.03,
        "^",
        color=VERMILION,
        ms=6,
        transform=axes.get_xaxis_transform(),
        label="Transits",
    )
    ticks = []
    for rows in (parts := np.split(np.arange(time.size), after_gaps(time, LONG_GAP))):
        dates = MaxNLocator(max(10 // len(parts), 2), steps=[1, 2, 5, 10]).tick_values(*time[rows[[0, -1]]])
        dates = dates[(dates >= time[rows[0]]) & (dates <= time[rows[-1]])]
        ticks += [(date - time[rows[0]] + x[rows[0]], f"{date:g}") for date in dates]
        if rows[0]:
            axes.axvline(x[rows[0]] - 1.5, color="black", ls=":", lw=0.8)
    axes.set_xticks([place for place, _ in ticks], [date for _, date in ticks])
    low, high = _limits(flux[curve.usable], np.nanmedian(trend) - fit.depth)
    axes.set(xlabel="Time [BTJD]", ylabel="Relative flux", ylim=(low, high + 0.15 * (high - low)))
    axes.margins(x=0.01)
    axes.legend(loc="upper right", ncols=3, framealpha=0.9)


def _orbit(axes: Any, vetting: "Vetting", flat: TransitData) -> None:
    fit = vetting.fit
    phase = ((flat.time - fit.epoch) / fit.period + 0.25) % 1 - 0.25
    width = max(vetting._box.duration / fit.period / 2, 1 / 400)
    plots.points_and_bins(axes, phase, flat.flux, flat.flux_err, width, BLUE)
    axes.plot(
        vetting.secondary_phase - (vetting.secondary_phase > 0.75),
        0.04,
        "^",
        color=ORANGE,
        transform=axes.get_xaxis_transform(),
        label="Best secondary",
    )
    limits = _limits(flat.flux, 1 - fit.depth)
    axes.set(xlabel="Phase", ylabel="Relative flux", title="Whole orbit", xlim=(-0.25, 0.75), ylim=limits)
    axes.legend(loc="lower left", handletextpad=0)


def _periodogram(axes: Any, vetting: "Vetting") -> None:
    fit, found = vetting.fit, vetting.fit.search
    if found is None:
        try:
            scan = search.periodogram(vetting._dips, search.Settings(progress=False))
        except InputError:  # the data are too short for any period
            axes.set_axis_off()
            return
        signal = fit.period, fit.epoch, fit.duration, fit.depth, vetting.snr
        found = search.TransitSearch(*signal, True, (), scan.period, np.sqrt(scan.power), fit.data)
    replace(found, label="Periodogram").plot(axes).legend(loc="upper right", fontsize=8)


def _near(data: TransitData, vetting: "Vetting", epoch: float) -> tuple[Floats, TransitData, float]:
    """Hours from `epoch`'s repeats, the points near them, and the hours that they reach."""
    fit = vetting.fit
    reach = 24 * min(1.5 * fit.duration + data.exposure.max() / DAY, fit.period / 2)
    hours = 24 * from_mid_transit(data.time, fit.period, epoch)
    return hours[np.abs(hours) < reach], data[np.abs(hours) < reach], reach


def _model(axes: Any, vetting: "Vetting", data: TransitData, reach: float, shift: float) -> None:
    hours = np.linspace(-reach, reach, 200)
    cadences, counts = np.unique(np.round(data.exposure, -1), return_counts=True)
    model = counts @ vetting.fit.model(vetting.fit.epoch + hours / 24, cadences[:, None]) / counts.sum()
    axes.plot(hours + shift, model, color="black", lw=1, zorder=5)


def _odd_and_even(axes: Any, vetting: "Vetting") -> None:
    fit = vetting.fit
    hours, data, reach = _near(fit.data, vetting, fit.epoch)
    odd = transit_number(data.time, fit.period, fit.epoch) % 2 == 1
    for own, shift, colour in ((odd, -reach, BLUE), (~odd, reach, VERMILION)):
        plots.points_and_bins(axes, hours[own] + shift, data.flux[own], data.flux_err[own], reach / 8, colour)
        _model(axes, vetting, data, reach, shift)
    axes.axvline(0, color=GREY, lw=0.8)
    axes.set_xticks([-reach, reach], ["Odd", "Even"])
    axes.set(xlim=(-2 * reach, 2 * reach), ylim=_limits(data.flux, 1 - fit.depth))
    axes.set_title(f"Odd and even: {vetting.odd_even.verdict}")


def _secondary(axes: Any, vetting: "Vetting", flat: TransitData) -> None:
    fit, (depth, error, _) = vetting.fit, vetting.secondary
    if np.isnan(vetting.secondary_phase):
        axes.set(title="No other phase is covered", xticks=[], yticks=[])
        return
    flat = flat[~vetting._box.mask(flat)]
    hours, data, reach = _near(flat, vetting, fit.epoch + vetting.secondary_phase * fit.period)
    plots.points_and_bins(axes, hours, data.flux, data.flux_err, reach / 8, BLUE)
    half = 12 * vetting._box.duration
    axes.stairs([1, 1 - depth, 1], [-reach, -half, half, reach], baseline=None, color="black", lw=1, zorder=5)
    axes.set(xlabel=f"Time from phase {vetting.secondary_phase:.3f} [h]", xlim=(-reach, reach))
    axes.set_ylim(_limits(data.flux, 1 - depth))
    axes.set_title(f"Best secondary: {1e6 * depth:.0f} ± {1e6 * error:.0f} ppm")


def _each_transit(axes: Any, vetting: "Vetting", flat: TransitData) -> None:
    fit = vetting.fit
    hours, data, reach = _near(flat, vetting, fit.epoch)
    number = transit_number(data.time, fit.period, fit.epoch)
    seen = np.unique(number[vetting._box.covers(data)])
    shown = seen[np.unique(np.linspace(0, seen.size - 1, min(seen.size, MOST_TRANSITS)).round().astype(int))]
    places = 2.1 * reach * np.arange(shown.size)
    for position, (transit, shift) in enumerate(zip(shown, places, strict=True)):
        own, colour = number == transit, BLUE if transit % 2 else VERMILION
        plots.points_and_bins(
            axes, hours[own] + shift, data.flux[own], data.flux_err[own], reach / 12, colour
        )
        _model(axes, vetting, data[own], reach, shift)
        if position:
            axes.axvline(shift - 1.05 * reach, color=GREY, lw=0.5)
    axes.set_xticks(places, [f"{fit.epoch + transit * fit.period:.2f}" for transit in shown])
    axes.tick_params(axis="x", which="minor", bottom=False, top=False)
    some = f" ({shown.size} of {seen.size})" * (shown.size < seen.size)
    axes.set(xlabel=f"Mid-transit [BTJD], with {reach:.1f} h on each side", title=f"Each transit{some}")
    axes.set(ylabel="Relative flux", ylim=_limits(data.flux, 1 - fit.depth))
    axes.set_xlim(-1.05 * reach, places.max(initial=0) + 1.05 * reach)


def _verdict(axes: Any, vetting: "Vetting") -> None:
    axes.set_axis_off()
    rows = [f"{name}: {text}".replace("R⊕", "Earths").replace("★", "*") for name, text in vetting.fit._rows()]
    axes.text(0, 1, "\n".join(rows), va="top", size=9.5, transform=axes.transAxes, in_layout=False)
    lines = [f"{name}: {sentence}" for name, sentence in vetting.concerns.items()] or ["No test fails."]
    lines += [f"Sectors: {vetting.sectors.verdict}."] * (vetting.sectors.consistent is True)
    lines += ["Which star varies was not tested." if vetting.source is None else vetting.source.verdict]
    left, width = (0.3, 115) if vetting.source is None else (0.44, 68)
    text = "\n".join(textwrap.fill(line, width, subsequent_indent="    ") for line in [*lines, DISCLAIMER])
    text = plain_text(text).replace("R⊕", "Earths")
    axes.text(left, 1, text, va="top", size=9.5, transform=axes.transAxes, in_layout=False)
