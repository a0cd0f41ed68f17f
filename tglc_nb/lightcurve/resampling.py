"""Binning a curve and filling its gaps, with every column treated by its kind."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import MaskedColumn
from astropy.time import Time, TimeDelta, TimeDeltaMissingUnitWarning
from lightkurve import FoldedLightCurve, LightCurve
from numpy.typing import NDArray

from ..analysis.precision import ADJACENT_STEPS, repeated_times
from ..errors import InputError
from ..flags import TGLCFlags
from ..statistics import median
from ..types import Floats
from .cadences import Run, runs_of
from .columns import (
    CALIBRATED,
    FLAG_COLUMNS,
    STAR_FLUXES,
    Curve,
    build,
    copied_columns,
    days,
    errors_of,
    exposures,
    flagged_rows,
    floats,
    integers,
)
from .sectors import set_everywhere

Rows = NDArray[np.intp]

FILLED = 65536  # Lightkurve's QUALITY bit for a point that fill_gaps made up
MEDIAN_PENALTY = np.sqrt(np.pi / 2)  # error of a median over that of a mean, for Gaussian noise
EDGE_ROUNDING = 1e-10  # d within which a point counts as on a bin's edge
_BIN_EDGES = ("time_bin_start", "time_bin_size")


@dataclass(frozen=True)
class _Bins:
    """The `rows` that fall in a bin, in order of time, with the `index` of that bin and their `weight`."""

    count: int
    rows: Rows
    index: Rows
    weight: Floats

    def total(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.index, values, self.count), float)

    def where(self, keep: NDArray[np.bool_]) -> "_Bins":
        """Only the members for which `keep`, a mask over the whole curve, is true."""
        keep = keep[self.rows]
        return _Bins(self.count, self.rows[keep], self.index[keep], self.weight[keep])

    def mean(self, values: Floats) -> Floats:
        known = self.where(np.isfinite(values))
        return known.total(known.weight * values[known.rows]) / known.total(known.weight)

    def reduce(self, ufunc: np.ufunc, values: NDArray, start: float) -> NDArray:
        result = np.full(self.count, start, values.dtype)
        ufunc.at(result, self.index, values[self.rows])
        return result

    def apply(self, function: Callable, values: Floats) -> Floats:
        known = self.where(np.isfinite(values))
        groups = np.split(values[known.rows], np.searchsorted(known.index, np.arange(1, self.count)))
        return np.array([function(group) if len(group) else np.nan for group in groups], float)

    def error(self, values: Floats, errors: Floats) -> Floats:
        """The error of `mean`; from the scatter in the bin if the curve has no errors."""
        known = self.where(np.isfinite(values))
        stated = np.isfinite(errors)
        if stated.any():
            # A point without an error takes that of the others in its bin, or else the curve's usual one.
            typical = np.nan_to_num(known.mean(errors**2), nan=np.median(errors[stated]) ** 2)
            variance = np.where(stated[known.rows], errors[known.rows] ** 2, typical[known.index])
            return np.sqrt(known.total(known.weight**2 * variance)) / known.total(known.weight)
        size = known.total(np.ones(len(known.rows)))
        scatter = known.total((values[known.rows] - self.mean(values)[known.index]) ** 2)
        return np.sqrt(scatter / (size * (size - 1)))


def _lightkurve_bins(curve: LightCurve, options: dict[str, Any]) -> tuple[LightCurve, _Bins]:
    """Let Lightkurve turn its many ways to state bins into edges, and sort the points into them."""
    time = days(curve.time)
    order = np.argsort(time, kind="stable")
    folded = isinstance(curve, FoldedLightCurve)
    # astropy trips over equal times. A folded curve has many nearly so, and its edges follow from its ends.
    sample = order[[0, -1]] if folded else order[np.r_[True, np.diff(time[order]) > EDGE_ROUNDING]]
    dummy = {"time": curve.time[sample], "flux": np.ones(len(sample)), "flux_err": np.ones(len(sample))}
    meta = {key: curve.meta[key] for key in ("PERIOD", "NORMALIZE_PHASE") if key in curve.meta}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TimeDeltaMissingUnitWarning)  # Lightkurve's, for a normalised phase
        grid = (FoldedLightCurve if folded else LightCurve)(dummy, meta=meta).bin(**options)
    half = grid["time_bin_size"].to_value(u.day) / 2 / _days_per_step(curve)
    start, stop = days(grid.time) - half, days(grid.time) + half
    index = np.searchsorted(start, time[order] + EDGE_ROUNDING, side="right") - 1
    # As in astropy, a bin holds its start but not its end, except for the last.
    inside = (index >= 0) & (
        time[order] < stop[index] + np.where(index == len(grid) - 1, EDGE_ROUNDING, -EDGE_ROUNDING)
    )
    rows = order[inside]
    weight = exposures(curve)[rows]
    return grid, _Bins(len(grid), rows, index[inside], weight if (weight > 0).all() else np.ones(len(rows)))


def _days_per_step(curve: LightCurve) -> float:
    """Days in one unit of `days(curve.time)`: the period, if that is a normalised phase."""
    return curve.meta["PERIOD"].to_value(u.day) if isinstance(curve.time, u.Quantity) else 1.0


def _is_measurement(column: Any) -> bool:
    return isinstance(column, np.ndarray) and column.dtype.kind == "f"


def _shifted(time: Any, offset: Floats) -> Any:
    """`time` plus `offset`, which is in the unit of `days`."""
    return time + (offset if isinstance(time, u.Quantity) else TimeDelta(offset, format="jd"))


def _like(column: Any, values: NDArray) -> Any:
    return values if column.unit is None else values * column.unit


def binned(curve: Curve, aggregate_func: Callable | None, options: dict[str, Any]) -> Curve:
    """`curve` in Lightkurve's bins. See `TGLCLightCurve.bin`."""
    if not len(curve):
        raise InputError("This light curve has no points to bin.")
    if "binsize" in options and len(runs := runs_of(curve)) > 1:
        earliest, *others = (
            binned(curve[run.rows], aggregate_func, options | {"binsize": run.points(options["binsize"])})
            for run in sorted(runs, key=lambda run: curve.time[run.rows[0]])
        )
        return earliest.append(others)
    grid, bins = _lightkurve_bins(curve, options)
    if aggregate_func is not None:  # which knows no weights
        bins = replace(bins, weight=np.ones(len(bins.rows)))
    measured = np.isfinite(floats(curve.flux))
    has_flux = bins.total(measured[bins.rows].astype(float)) > 0
    # A frame that adds nothing to a bin's flux has no say in its time and flags, unless it is all there is.
    counted = measured.copy()
    counted[bins.rows] |= ~has_flux[bins.index]
    used = bins.where(counted)
    time, centre = days(curve.time), days(grid.time)
    first = used.reduce(np.minimum, np.arange(len(curve)), len(curve))
    empty = first == len(curve)
    # An empty bin takes its labels from the point before it.
    order = np.argsort(time, kind="stable")
    first[empty] = order[np.maximum(np.searchsorted(time[order], centre[empty]) - 1, 0)]

    columns = copied_columns(curve, first)
    redundancy = _redundancy(curve, used)
    with np.errstate(invalid="ignore", divide="ignore"):
        columns["time"] = _shifted(grid.time, np.nan_to_num(used.mean(time) - centre))
        for name, column in curve.columns.items():
            is_error = name.endswith("_err") and name[:-4] in curve.colnames
            if name not in ("time", "exposure", *_BIN_EDGES) and _is_measurement(column) and not is_error:
                columns |= _averaged(curve, name, bins, aggregate_func, redundancy)
        if "exposure" in columns:
            span = used.reduce(np.fmax, time, np.nan) - used.reduce(np.fmin, time, np.nan)
            seconds = np.round(span * _days_per_step(curve) * 86400 + used.mean(exposures(curve)), 3)
            columns["exposure"] = np.where(empty, grid["time_bin_size"].to_value(u.s), seconds) * u.s
    for name in set(FLAG_COLUMNS) & set(columns):
        columns[name] = used.reduce(np.bitwise_or, integers(curve, name), 0).astype(np.int32)
    if "tglc_flags" in columns:
        columns["tglc_flags"][~has_flux] |= int(TGLCFlags.NO_DATA)
    if "sector" in columns:
        sector = integers(curve, "sector")
        columns["sector"][
            used.reduce(np.maximum, sector, 0) > used.reduce(np.minimum, sector, sector.max())
        ] = 0
    columns.pop("time_original", None)
    result = build(type(curve), columns | {name: grid[name].copy() for name in _BIN_EDGES}, curve.meta)
    set_everywhere(result.meta, "XPTIME", None)
    return result


def _redundancy(curve: LightCurve, bins: _Bins) -> Floats:
    """Each bin's points over its distinct frames. A frame that is given twice shrinks no error."""
    dates = curve["time_original"] if "time_original" in curve.colnames else curve.time
    if not isinstance(dates, Time):
        return np.ones(bins.count)
    repeated = repeated_times(days(dates), exposures(curve), integers(curve, "sector"))[bins.rows]
    return np.maximum(bins.total(np.ones(len(repeated))), 1) / np.maximum(
        bins.total((~repeated).astype(float)), 1
    )


def _averaged(
    curve: LightCurve, name: str, bins: _Bins, function: Callable | None, redundancy: Floats
) -> dict[str, Any]:
    values = floats(curve[name])
    series = values.reshape(len(values), -1).T  # a column of images is one series for each pixel
    means = np.transpose(
        [bins.mean(one) if function is None else bins.apply(function, one) for one in series]
    )
    result = {name: _like(curve[name], means.reshape(bins.count, *values.shape[1:]))}
    if f"{name}_err" in curve.colnames:
        errors = errors_of(curve, name).reshape(len(values), -1).T
        error = np.transpose([bins.error(*pair) for pair in zip(series, errors, strict=True)])
        size = np.transpose([bins.total(np.isfinite(one[bins.rows]).astype(float)) for one in series])
        error *= np.sqrt(redundancy)[:, None]
        if function in (np.median, np.nanmedian):
            error *= np.where(size > 2, MEDIAN_PENALTY, 1)
        elif function in (np.sum, np.nansum):
            error *= size
        result[f"{name}_err"] = _like(curve[name], error.reshape(bins.count, *values.shape[1:]))
    return result


def gaps_filled(curve: Curve, method: str) -> Curve:
    """`curve` with noise wherever a frame is missing or NaN. See `TGLCLightCurve.fill_gaps`."""
    if method != "gaussian_noise":
        raise InputError(f"fill_gaps knows only the method 'gaussian_noise', not {method!r}.")
    if not isinstance(curve.time, Time):
        raise InputError("A folded curve has no gaps in time. Fill them before folding.")
    rows = np.flatnonzero(np.isfinite(floats(curve.flux)))
    curve = build(type(curve), copied_columns(curve, rows[np.argsort(days(curve.time)[rows])]), curve.meta)
    if len(curve) < 2:
        return curve
    time, step, runs = days(curve.time), np.full(len(curve), np.nan), runs_of(curve)
    for run in runs:
        step[run.rows] = run.step
    gap = np.r_[np.diff(time), 0]
    slots = np.ones(len(curve), int)
    wide = (step > 0) & (gap > ADJACENT_STEPS * step)
    slots[wide] = np.round(gap[wide] / step[wide])

    # Every new point starts as a copy of the real one before it.
    source = np.repeat(np.arange(len(curve)), slots)
    position = np.arange(len(source)) - (np.cumsum(slots) - slots)[source]
    new = position > 0
    columns = copied_columns(curve, source)
    columns["time"] = _shifted(columns["time"], position * (gap / slots)[source])
    # The global generator, as in Lightkurve, so that np.random.seed repeats it.
    noise = np.random.standard_normal(new.sum())  # noqa: NPY002
    for name in curve.colnames[1:]:
        if name in (*STAR_FLUXES, *CALIBRATED.values()):
            level, error = (
                _typical(curve, runs, v)[source[new]] for v in (floats(curve[name]), errors_of(curve, name))
            )
            columns[name][new] = _like(curve[name], level + np.nan_to_num(error) * noise)
            if f"{name}_err" in columns:
                columns[f"{name}_err"][new] = _like(curve[name], error)
        elif name in FLAG_COLUMNS:
            columns[name][new] = FILLED if name == "quality" else 0
        elif name == "cadenceno":
            columns[name] += (position * (columns[name] > 0)).astype(columns[name].dtype)
        elif name in ("sector", "exposure") or name.removesuffix("_err") in (
            *STAR_FLUXES,
            *CALIBRATED.values(),
        ):
            continue
        elif _is_measurement(curve[name]):
            columns[name][new] = np.nan
        elif isinstance(curve[name], np.ndarray):
            columns[name] = MaskedColumn(columns[name])
            columns[name][new] = np.ma.masked
    return build(type(curve), columns, curve.meta)


def _typical(curve: LightCurve, runs: list[Run], values: Floats) -> Floats:
    """For each row, the median of `values` over the unflagged points of its run."""
    typical, unflagged = np.empty(len(curve)), ~flagged_rows(curve)
    for run in runs:
        typical[run.rows] = median(
            values[run.rows[unflagged[run.rows]] if unflagged[run.rows].any() else run.rows]
        )
    return typical
