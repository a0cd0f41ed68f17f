"""The vetting page."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...display import BLUE, GREEN, GREY, ORANGE, VERMILION, plain_text
from ...ephemeris import from_mid_transit, transit_number
from ...errors import InputError
from ...instrument import DAY
from ...statistics import evenly
from ...types import Floats
from ..data.flatten import BREAK_GAP
from ..data.noise import IGNORED, Covariance
from ..data.points import TransitData, after_gaps
from ..drawing import bins, highest, period_axis, points_and_bins, style
from ..fit.plots import period_text
from ..fit.timing import transit_times
from ..search.boxes import Scan
from ..search.signals import periodogram
from . import page_text
from .outcome import Outcome
from .secondary import SECONDARY

MOST_TRANSITS = 16  # that are drawn alone
PPM = 1e6
ROW_INCHES = 2.6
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


def draw(vetting: Outcome) -> dict[str, Any]:
    """One figure; its axes by name. Folded fluxes are in ppm, and scaled to their bins."""
    import matplotlib.pyplot as plt

    fit = vetting.fit
    shown = {"aliases": len(fit.aliases), "timing": fit._variation, "image": vetting.source}
    extras = [name for name, has in shown.items() if has]
    mosaic: Any = [
        ["curve"] * 6,
        ["orbit"] * 4 + ["periodogram"] * 2,
        ["transit"] * 2 + ["odd_even"] * 2 + ["secondary"] * 2,
        ["each"] * 6,
        *([np.repeat(extras, 6 // len(extras)).tolist()] if extras else []),
    ]
    texts = {"text": page_text.blocks(vetting)}
    texts |= {"coming": page_text.coming(vetting)} if len(fit.aliases) else {}
    heights = [page_text.inches(blocks) + 0.2 for blocks in texts.values()]
    heights.insert(1, ROW_INCHES * len(mosaic))
    with style(), plt.rc_context(SMALL_TEXT):
        figure = plt.figure(figsize=(13, sum(heights) + 0.6), layout="constrained")
        # Texts have parts of their own, or the panels' labels would take a share of their height.
        parts = figure.add_gridspec(len(heights), 1, height_ratios=heights)
        top, middle, *bottom = (parts[row] for row in range(len(heights)))
        grid, axes = middle.subgridspec(len(mosaic), 6), {}
        for row, names in enumerate(mosaic):
            for name in dict.fromkeys(names):
                first = names.index(name)
                axes[name] = figure.add_subplot(grid[row, first : first + names.count(name)])
        for (name, blocks), part in zip(texts.items(), [top, *bottom], strict=True):
            axes[name] = figure.add_subplot(part)
            page_text.write(axes[name], blocks)
        flat = vetting._dips.curve.flat()
        _curve(axes["curve"], vetting)
        _orbit(axes["orbit"], vetting, fitted := _as_fitted(vetting, flat))
        _periodogram(axes["periodogram"], vetting)
        _transit(axes["transit"], vetting)
        _odd_and_even(axes["odd_even"], vetting)
        _secondary(axes["secondary"], vetting, fitted)
        _each_transit(axes["each"], vetting, flat)
        for name in extras:
            {"aliases": _aliases, "timing": _timing, "image": _image}[name](axes[name], vetting)
        heading = "  ·  ".join(filter(None, [plain_text(fit.label), period_text(fit)]))
        figure.suptitle(
            f"{heading}\n{vetting.verdict}", size=14, color=GREEN if vetting.passed else VERMILION
        )
    return axes


def _as_fitted(vetting: Outcome, flat: TransitData) -> TransitData:
    """Flat points over the trend that goes with the transit and any clear secondary, as both were measured.

    The trend of `flat` only bridges the transits, and follows a secondary.
    """
    fit, curve = vetting.fit._steady, vetting._dips.curve
    model, level = fit.model(flat.time, flat.exposure), np.interp(flat.time, curve.data.time, curve.level)
    if vetting.secondary.value > SECONDARY * vetting.secondary.error:  # a doubtful one would look too plain
        second = vetting._box._replace(epoch=fit.epoch + vetting.secondary_phase * fit.period)
        model -= vetting.secondary.value * second.covers(flat)
    is_dip = np.interp(flat.time, curve.data.time, curve.dip) > 0  # of any shape, which no trend may follow
    covariance = Covariance(
        curve.kernels, flat.sector, flat.time, np.where(is_dip, IGNORED, flat.flux_err**2)
    )
    return replace(flat, flux=model + covariance.white_part(level * (flat.flux - model + 1) - 1) / level)


def _limits(values: Floats, *always: float) -> tuple[float, float]:
    """A range for nearly all values, and these."""
    ends = np.r_[np.percentile(values, [0.3, 99.7]) if values.size else [], always]
    room = 0.15 * np.ptp(ends) or 1e-3
    return ends.min() - room, ends.max() + room


def _binned(axes: Any, x: Floats, data: TransitData, width: float, colour: str = BLUE) -> Floats:
    return points_and_bins(axes, x, PPM * (data.flux - 1), PPM * data.flux_err, width, colour)


def _bin_hours(vetting: Outcome, transits: float = 1.0) -> float:
    """Bins in which this share of the transits shows at about four errors, from 4 to 16 in a duration."""
    return 24 * vetting._box.duration / np.clip(transits * (vetting.snr / 4) ** 2, 4, 16)


def _curve(axes: Any, vetting: Outcome) -> None:
    from matplotlib.ticker import MaxNLocator

    curve, fit = vetting._dips.curve, vetting.fit
    time, usual = curve.data.time, np.ones(len(curve.data))
    for _, own in curve.data.by_sector():
        usual[own] = curve.data.trend[own] / np.median(curve.data.trend[own])
    flux, trend = curve.data.flux * usual, np.where(curve.lost, np.nan, curve.level * usual)
    steps = np.diff(time, prepend=time[0])
    x = time - np.cumsum(np.where(steps > LONG_GAP, steps - 3, 0))
    points = x[curve.usable], flux[curve.usable]
    axes.plot(*points, ".", color=GREY, ms=2, mew=0, alpha=0.2, rasterized=True)
    *means, errors = bins(*points, curve.white[curve.usable], vetting._box.duration / 3)
    axes.plot(*means, ".", color="black", ms=2.5, mew=0, rasterized=True, label="Binned")
    if not curve.usable.all():
        left_out = x[~curve.usable], flux[~curve.usable]
        axes.plot(
            *left_out, "x", color=ORANGE, ms=3, mew=0.6, label="Flares and bad stretches", rasterized=True
        )
    gaps = after_gaps(time, BREAK_GAP)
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
    low, high = _limits(means[1][errors < 2 * np.median(errors)], np.nanmedian(trend) - fit.depth)
    axes.set(xlabel="Time [BTJD]", ylabel="Relative flux", ylim=(low, high + 0.15 * (high - low)))
    axes.margins(x=0.01)
    axes.legend(loc="upper right", ncols=4, framealpha=0.9)


def _orbit(axes: Any, vetting: Outcome, flat: TransitData) -> None:
    fit = vetting.fit
    phase = ((flat.time - fit.epoch) / fit.period + 0.25) % 1 - 0.25
    means = _binned(axes, phase, flat, max(2 * _bin_hours(vetting) / 24 / fit.period, 1 / 1000))
    if not np.isnan(second := vetting.secondary_phase):
        place = axes.get_xaxis_transform()
        axes.plot(second - (second > 0.75), 0.04, "^", color=ORANGE, transform=place, label="Best secondary")
        axes.legend(loc="center right", bbox_to_anchor=(1, 0.25), handletextpad=0)
    axes.set(xlabel="Phase", ylabel="Flux [ppm]", title="Whole orbit, without the trend", xlim=(-0.25, 0.75))
    axes.set_ylim(_limits(means, 0, -PPM * fit.depth))


def _periodogram(axes: Any, vetting: Outcome) -> None:
    """Its heights are the search's first, rough measure, so they get no scale to rival the fit's."""
    fit = vetting.fit
    try:
        found = fit.search or periodogram(vetting._dips)
    except InputError:  # the data are too short for any period
        axes.set_axis_off()
        return
    periods, power = (
        (found.period, found.power**0.5) if isinstance(found, Scan) else (found.periods, found.power)
    )
    axes.plot(*highest(periods, power), color=BLUE, lw=0.7)
    axes.axvline(fit.period, color=ORANGE, lw=4, alpha=0.5, zorder=0)
    axes.set(ylabel="Search power", yticks=[], title="Periodogram", ylim=(0, None))
    axes.set_xlim(periods[0] / 1.1, 1.2 * max(periods[-1], fit.period))
    period_axis(axes)


def _near(data: TransitData, vetting: Outcome, epoch: float) -> tuple[Floats, TransitData, float]:
    """Hours from `epoch`'s repeats, the points near them, and the hours that they reach."""
    fit = vetting.fit
    reach = 24 * min(1.5 * fit.duration + data.exposure.max() / DAY, fit.period / 2)
    hours = 24 * from_mid_transit(data.time, vetting._box.period, epoch)
    return hours[np.abs(hours) < reach], data[np.abs(hours) < reach], reach


def _model(axes: Any, vetting: Outcome, data: TransitData, reach: float, shift: float) -> None:
    fit, hours = vetting.fit._steady, np.linspace(-reach, reach, 200)
    cadences, index = np.unique(np.round(data.exposure, -1), return_inverse=True)
    weights = np.bincount(index, data.flux_err**-2)
    model = weights @ fit.model(fit.epoch + hours / 24, cadences[:, None]) / weights.sum()
    axes.plot(hours + shift, PPM * (model - 1), color="black", lw=1, zorder=5)


def _transit(axes: Any, vetting: Outcome) -> None:
    fit = vetting.fit._steady
    points = _as_fitted(vetting, fit.data) if fit._problem.kernels else fit.data
    hours, data, reach = _near(points, vetting, fit.epoch)
    means = _binned(axes, hours, data, _bin_hours(vetting))
    _model(axes, vetting, data, reach, 0)
    axes.set(xlabel="Time from mid-transit [h]", ylabel="Flux [ppm]", title="All transits together")
    axes.set(xlim=(-reach, reach), ylim=_limits(means, 0, -PPM * fit.depth))


def _odd_and_even(axes: Any, vetting: Outcome) -> None:
    fit, means = vetting.fit._steady, []
    hours, data, reach = _near(fit.data, vetting, fit.epoch)
    odd = transit_number(data.time, fit.period, fit.epoch) % 2 == 1
    for own, shift, colour in ((odd, -reach, BLUE), (~odd, reach, VERMILION)):
        means.append(_binned(axes, hours[own] + shift, data[own], _bin_hours(vetting, 0.5), colour))
        _model(axes, vetting, data, reach, shift)
    axes.axvline(0, color=GREY, lw=0.8)
    axes.set_xticks([-reach, reach], ["Odd", "Even"])
    axes.set(xlim=(-2 * reach, 2 * reach), ylim=_limits(np.concatenate(means), 0, -PPM * fit.depth))
    axes.set_title(f"Odd and even: {vetting.odd_even.verdict}")


def _secondary(axes: Any, vetting: Outcome, flat: TransitData) -> None:
    fit, (depth, error, _) = vetting.fit, PPM * np.array(vetting.secondary)
    if np.isnan(vetting.secondary_phase):
        axes.set(title="No other phase is known", xticks=[], yticks=[])
        return
    flat = flat[~vetting._box.mask(flat)]
    hours, data, reach = _near(flat, vetting, fit.epoch + vetting.secondary_phase * fit.period)
    half = 12 * vetting._box.duration
    means = _binned(axes, hours, data, half / 2)
    axes.stairs([0, -depth, 0], [-reach, -half, half, reach], baseline=None, color="black", lw=1, zorder=5)
    axes.set(xlabel=f"Time from phase {vetting.secondary_phase:.3f} [h]", xlim=(-reach, reach))
    axes.set(
        ylim=_limits(means, 2 * error, -depth - 2 * error),
        title=f"Best secondary: {depth:.0f} ± {error:.0f} ppm",
    )


def _each_transit(axes: Any, vetting: Outcome, flat: TransitData) -> None:
    fit, means = vetting.fit, [np.empty(0)]
    hours, data, reach = _near(flat, vetting, fit.epoch)
    number = transit_number(data.time, fit.period, fit.epoch)
    seen = np.unique(number[vetting._box.covers(data)])
    shown = evenly(seen, MOST_TRANSITS)
    places, width = 2.1 * reach * np.arange(shown.size), _bin_hours(vetting, 1 / max(seen.size, 1))
    for position, (transit, shift) in enumerate(zip(shown, places, strict=True)):
        own, colour = number == transit, BLUE if transit % 2 else VERMILION
        means.append(_binned(axes, hours[own] + shift, data[own], width, colour))
        _model(axes, vetting, data[own], reach, shift)
        if position:
            axes.axvline(shift - 1.05 * reach, color=GREY, lw=0.5)
    axes.set_xticks(places, [f"{fit.epoch + transit * fit.period:.2f}" for transit in shown])
    axes.tick_params(axis="x", which="minor", bottom=False, top=False)
    some = f" ({shown.size} of {seen.size})" * (shown.size < seen.size)
    axes.set(xlabel=f"Mid-transit [BTJD], with {reach:.1f} h on each side", title=f"Each transit{some}")
    axes.set(ylabel="Flux [ppm]", ylim=_limits(np.concatenate(means), 0, -PPM * fit.depth))
    axes.set_xlim(-1.05 * reach, places.max(initial=0) + 1.05 * reach)


def _aliases(axes: Any, vetting: Outcome) -> None:
    periods, _, shares = np.transpose(vetting.fit._ephemerides)
    for rows, colour, name in ((slice(1), ORANGE, "This fit"), (slice(1, None), BLUE, "Aliases")):
        axes.vlines(periods[rows], 0, 100 * shares[rows], color=colour, lw=1)
        axes.plot(periods[rows], 100 * shares[rows], "o", color=colour, ms=4, label=name, clip_on=False)
    axes.set(xlabel="Period [d]", ylabel="Probability [%]", ylim=(0, None), title="The periods that fit")
    if periods.max() > 5 * periods.min():
        axes.set_xlim(periods.min() / 1.1, periods.max() * 1.1)
        period_axis(axes)
    axes.legend(loc="upper right")


def _timing(axes: Any, vetting: Outcome) -> None:
    times = transit_times(vetting.fit)
    minutes = (1440 * np.array(times[name]) for name in ("o_minus_c", "time_err"))
    axes.errorbar(np.array(times["time"]), *minutes, fmt="o", color=BLUE, ms=4, lw=1)
    axes.axhline(0, color="black", lw=0.8)
    axes.set(xlabel="Time [BTJD]", ylabel="O − C [min]", title="Transit times")


def _image(axes: Any, vetting: Outcome) -> None:
    vetting.source.plot(axes).set_title("Difference image", size=11)
    axes.legend(loc="upper left", fontsize=7, markerscale=0.5, framealpha=0.6)
    axes.tick_params(labelsize=9)  # its own plot restores the larger text
    for label in (axes.xaxis.label, axes.yaxis.label):
        label.set_fontsize(10)
