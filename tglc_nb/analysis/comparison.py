"""One star by several pipelines, on the times that they share (Han & Brandt 2023, section 5)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table

from ..display import duration as cadence_text
from ..display import percent
from ..ephemeris import Ephemeris
from ..errors import InputError, warn
from ..statistics import robust_sigma
from ..types import Array
from . import curve_measures as measures
from .common_bins import PipelineCurve, on_common_bins
from .detrend import SAFE_MEDIAN
from .precision import point_to_point_precision

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FEWEST_BINS = 10
LEAST_IN_COMMON = 0.25  # of the first curve's bins; a curve that would leave fewer is measured apart
NOTED_LOSS, WARNED_LOSS = 0.1, 0.25  # shares of our bins that one other curve takes from all
UPSIDE_DOWN = -5.0  # signal to noise of a depth, below which a flux is probably a magnitude
_HEADINGS = {
    "pipeline": ("Pipeline", str),
    "sector": ("Sector", lambda sector: str(sector or "")),
    "median_flux": ("e-/s", "{:,.0f}".format),
    "precision": ("Precision", percent),
    "scatter_6h": ("6 h scatter", percent),
    "detrended_6h": ("6 h, detrended", percent),
    "depth": ("Depth", lambda depth: f"{100 * depth:.3g}%"),
    "amplitude": ("Amplitude", lambda amplitude: f"{100 * amplitude:.3g}%"),
    "snr": ("S/N", "{:.1f}".format),
    "points": ("Points", "{:,}".format),
    "flux_column": ("Flux", str),
    "quality_rule": ("Points kept", str),
}


@dataclass(frozen=True, eq=False)
class ComparedCurve:
    """The points behind one row of a `Comparison`: BTJD, flux over its median, and that flux detrended."""

    pipeline: str
    sector: int
    time: Array
    flux: Array
    detrended: Array


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """One star by several pipelines. `TGLCLightCurve.compare` makes it.

    Attributes
    ----------
    table : astropy.table.Table
        A row for each pipeline in each sector, ours first. Scatters are shares of ``median_flux``:
        ``precision`` from point to point at ``cadence`` seconds, and ``scatter_6h`` and ``detrended_6h``
        between six-hour means, out of transit. An ephemeris adds ``depth``, ``depth_err`` and ``snr``; a
        period alone adds ``amplitude``, ``amplitude_err`` and ``snr``. A sector's rows with ``shared``
        rest on the same ``points`` bins. ``flux_column`` and ``quality_rule`` say what was used.
    curves : tuple
        For each row its ``pipeline``, ``sector``, and the arrays ``time``, ``flux`` and ``detrended``.
    missing : dict
        Why a pipeline has no row, by its name.
    period, epoch, duration : float or None
        In days and BTJD. The duration is the one given, or else the one found.
    label : str
        The star.
    notes : tuple of str
        Caveats.

    Examples
    --------
    >>> from tglc_nb import TGLCCutout
    >>> cutout = TGLCCutout.demo(size=20, frames=200)
    >>> lc, box = cutout.extract(), cutout.to_lightcurve(aperture_mask="all")
    >>> comparison = lc.compare({"all pixels": box}, period=1.2652328, epoch=1493.14235)
    >>> comparison.table["pipeline"].tolist()
    ['tglc_nb', 'all pixels']
    >>> axes = comparison.plot()
    """

    table: Table
    curves: tuple[ComparedCurve, ...]
    missing: Mapping[str, str]
    period: float | None
    epoch: float | None
    duration: float | None
    label: str
    notes: tuple[str, ...]

    def plot(self) -> "list[Axes]":
        """Draw the pipelines on one scale: folded side by side, or without a period against time.

        Returns
        -------
        list of matplotlib.axes.Axes
            One for each pipeline.
        """
        from .comparison_plot import plot_comparison

        return plot_comparison(self)

    def _cells(self) -> list[list[str]]:
        """The headings, and each row in words."""
        shown = {name: how for name, how in _HEADINGS.items() if name in self.table.colnames}
        return [[heading for heading, _ in shown.values()]] + [
            [text(row[name]) if row[name] == row[name] else "-" for name, (_, text) in shown.items()]
            for row in self.table
        ]

    def _title(self) -> str:
        cadences = np.unique(self.table["cadence"][self.table["cadence"] > 0])
        return f"{self.label}, compared in bins of {' and '.join(map(cadence_text, cadences))}"

    def _remarks(self) -> list[str]:
        return [*self.notes, *(f"No row for {name}: {why}" for name, why in self.missing.items())]

    def __repr__(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        return "\n".join([self._title(), *lines, *self._remarks()])

    def _repr_html_(self) -> str:
        rows = "".join(
            "<tr>" + "".join(f'<{tag} style="text-align:left">{escape(c)}</{tag}>' for c in row) + "</tr>"
            for row, tag in zip(self._cells(), ["th"] + ["td"] * len(self.table), strict=True)
        )
        remarks = "".join(f"<div><em>{escape(remark)}</em></div>" for remark in self._remarks())
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><strong>{escape(self._title())}</strong>'
            f'<table style="margin-left:0">{rows}</table>{remarks}</div>'
        )


@dataclass(frozen=True)
class _Binned:
    curve: PipelineCurve  # its points are the bins
    cadence: float  # seconds; NaN for a sparse curve
    shared: bool
    loss: float = 0.0  # share of our bins that it lacks
    may_be_offset: bool = False  # another's curve without a unit, whose zero need not be no light


def compare_curves(
    ours: Sequence[PipelineCurve],
    others: Sequence[PipelineCurve],
    signal: Ephemeris,
    *,
    cadence: float | None,
    label: str,
    missing: Mapping[str, str],
    notes: Sequence[str],
) -> Comparison:
    """Measure all curves alike. `ours` has one curve a sector, and sets the times that can be shared."""
    missing, notes = dict(missing), list(notes)
    ours, others = ([curve.in_order() for curve in curves] for curves in (ours, others))
    for caveat in dict.fromkeys(caveat for curve in others for caveat in curve.caveats):
        notes.append(caveat)
        warn(caveat)
    binned = []
    for row in _binned_rows(ours, others, cadence):
        name = f"{row.curve.name} in sector {row.curve.sector}" if row.curve.sector else row.curve.name
        flux = row.curve.flux
        if len(flux) < FEWEST_BINS:
            missing[name] = f"it has fewer than {FEWEST_BINS} good points or full bins."
        elif np.median(flux) <= robust_sigma(flux) * max(SAFE_MEDIAN / np.sqrt(len(flux)), row.may_be_offset):
            missing[name] = (
                "its median flux is not above zero by enough for a relative scatter. If it is a change "
                "about zero, add 1 or give it a unit such as ppm or mag."
            )
        else:
            binned.append(row)
            if row.loss > NOTED_LOSS:
                notes.append(
                    f"{name} lacks or flags {row.loss:.0%} of this curve's times, which all the others lose "
                    "too. Compare without it to use them."
                )
            if row.loss > WARNED_LOSS:
                warn(notes[-1])
            if not row.shared:
                notes.append(f"{name} shares few times or none with the others, and is measured on its own.")
    if not {row.curve.name for row in binned} & {curve.name for curve in ours}:
        raise InputError(f"This light curve cannot be compared: {list(missing.values())[-1]}")
    if signal.has_epoch and np.isnan(signal.duration):
        signal = signal._replace(duration=_found_duration(binned, signal.period, signal.epoch))
        notes.append(f"The transit is taken to last {24 * signal.duration:.1f} h, from the curves.")
    if not signal.repeats:
        notes.append("Dilution lowers scatter. Give a period, and for a transit its epoch, to compare S/N.")
    curves = tuple(_with_trend(row.curve, signal) for row in binned)
    table = Table([_measured(*pair, signal) for pair in zip(binned, curves, strict=True)])
    notes += [
        f"{row['pipeline']} brightens in transit. If it is in magnitudes, give its flux the unit mag."
        for row in table
        if row.get("snr", 0) < UPSIDE_DOWN
    ]
    for column in table.itercols():
        if column.dtype.kind == "f":
            column.format = {"snr": ".1f", "median_flux": ".1f", "cadence": ".0f"}.get(column.name, ".3g")
    table["cadence"].unit, table["median_flux"].unit = "s", "electron / s"
    return Comparison(table, curves, missing, *signal.or_none(), label, (*notes,))


def _binned_rows(
    ours: list[PipelineCurve], others: list[PipelineCurve], cadence: float | None
) -> Iterator[_Binned]:
    apart = list(others)
    for own in ours:
        start, stop = own.time[0] - own.step / 2, own.time[-1] + own.step / 2
        parts = {other: other.rows((other.time > start) & (other.time < stop)) for other in others}
        parts = {other: part for other, part in parts.items() if len(part.time) > 1 and not other.sparse}
        curves, sources = [own, *parts.values()], [own, *parts]
        if len(own.time) < FEWEST_BINS:
            yield _Binned(own, np.nan, True)
            continue
        time, means, seconds = on_common_bins(curves, cadence)
        members, shared = _sharing(np.isfinite(means))
        apart = [other for other in apart if other not in [sources[member] for member in members]]
        for member in members:
            curve = replace(curves[member], time=time[shared], flux=means[member, shared], sector=own.sector)
            loss = float(np.mean(np.isnan(means[member, np.isfinite(means[0])])))
            yield _Binned(curve, seconds, True, loss, member > 0 and not curve.in_electrons)
    for other in apart:
        seconds = np.nan
        if not other.sparse and len(other.time) >= FEWEST_BINS:
            time, means, seconds = on_common_bins([other], cadence)
            other = replace(other, time=time, flux=means[0])
        yield _Binned(other.rows(np.isfinite(other.flux)), seconds, False, 0.0, not other.in_electrons)


def _sharing(filled: Array) -> tuple[list[int], Array]:
    """The curves that share enough bins with the first, and those bins. A fragment must not cut them all."""
    members, shared = [0], filled[0]
    enough = max(FEWEST_BINS, LEAST_IN_COMMON * shared.sum())
    for index in 1 + np.argsort(-(filled[1:] & shared).sum(axis=1), kind="stable"):
        if (shared & filled[index]).sum() >= enough:
            members.append(int(index))
            shared = shared & filled[index]
    return sorted(members), shared


def _found_duration(binned: list[_Binned], period: float, epoch: float) -> float:
    curves = [_with_trend(row.curve, Ephemeris()) for row in binned]
    return measures.best_duration([(curve.time, curve.detrended) for curve in curves], period, epoch)


def _with_trend(curve: PipelineCurve, signal: Ephemeris) -> ComparedCurve:
    flux = curve.flux / np.median(curve.flux)
    flat = flux if curve.sparse else measures.detrended(curve.time, flux, signal)
    return ComparedCurve(curve.name, curve.sector, curve.time, flux, flat)


def _measured(row: _Binned, curve: ComparedCurve, signal: Ephemeris) -> dict[str, Any]:
    time, outside = curve.time, ~signal.within(curve.time, measures.MASKED_SHARE)
    values: dict[str, Any] = {"pipeline": curve.pipeline, "sector": curve.sector}
    values["median_flux"] = float(np.median(row.curve.flux)) if row.curve.in_electrons else np.nan
    values |= dict.fromkeys(("precision", "scatter_6h", "detrended_6h"), np.nan)
    if not row.curve.sparse:
        values["precision"] = float(point_to_point_precision(time, curve.flux, good=outside))
        values["scatter_6h"] = measures.scatter_of_means(time[outside], curve.flux[outside])
        values["detrended_6h"] = measures.scatter_of_means(time[outside], curve.detrended[outside])
    if signal.repeats:
        name, measure = "depth", measures.transit_depth
        if not signal.has_epoch:
            name, measure = "amplitude", measures.sinusoid_amplitude
        size, error = measure(time, curve.detrended, signal)
        values |= {name: size, f"{name}_err": error, "snr": size / error if error > 0 else np.nan}
    values |= {"points": len(time), "cadence": row.cadence, "shared": row.shared}
    return values | {"flux_column": row.curve.flux_column, "quality_rule": row.curve.quality_rule}
