"""Removing slow trends by the methods of wotan (Hippke et al. 2019)."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from ..errors import InputError, warn
from ..statistics import MAD_TO_SIGMA, robust_sigma
from ..types import Floats
from .trends.biweight import sliding_biweight
from .trends.bridge import bridge
from .trends.wotan_methods import wotan_trend

__all__ = ["TREND_METHODS", "biweight_trend", "find_trend", "relative_to_trend"]


TREND_METHODS = (
    *("biweight", "andrewsinewave", "welsch", "hodges", "median", "mean", "trim_mean", "winsorize"),
    *("hampelfilt", "huber_psi", "tau", "huber", "hampel", "ramsay"),
    *("rspline", "hspline", "pspline", "lowess", "supersmoother", "cofiam", "cosine", "savgol", "medfilt"),
    *("gp", "ridge", "lasso", "elasticnet"),
)
"""wotan's methods. They are listed here because importing wotan takes a second."""

WINDOW = 1.0  # days, of the biweight in Han & Brandt (2023)
SAFE_MEDIAN = 5.0  # standard errors by which a median must exceed zero, to be divided by
FEWEST_FOR_A_SPLINE = 8  # below which no spline or polynomial can be fitted
MOST_MADE_UP = 5000  # that are made up for one window: a day holds 4,320 of 20 s
MOST_SWING = 1.5  # of the flux's range within a window either side, by which a trend may miss its middle
FIT_ROUNDING = 1e-6  # of the flux, by which a fit to a constant may miss it
MOST_DOUBT = 2.0  # error of a bridge, over the scatter about the trend, from which a long mask is refused
SAFE_TREND = 3.0  # errors above zero that a trend must stay, to be divided by
SAFE_REFERENCE = 0.25  # errors above zero that a median must be, to stand in for the trend
SAFE_SHARE = 0.05  # of the trend's peak that the median must reach as well


def biweight_trend(
    time: ArrayLike, flux: ArrayLike, *, window: float = WINDOW, mask: ArrayLike | None = None
) -> Floats:
    """Tukey's biweight location of `flux` in a window that slides along `time`.

    The curve is split at gaps longer than half a window. Where a window holds 128 points or more, the
    trend is computed about 64 times a window and interpolated.

    Parameters
    ----------
    time
        Days, in any order.
    flux
        One value for each time, or (stars, times).
    window
        The window's whole length in days.
    mask
        True for points to leave out of the trend. They still get a value, interpolated if their whole
        window is masked.

    Returns
    -------
    trend
        Shaped as `flux`. NaN where the time or flux is, and throughout if no point is usable.
    """
    return _each_star(_open_trend, time, flux, window, mask)


def find_trend(
    time: ArrayLike,
    flux: ArrayLike,
    *,
    method: str,
    window: float = WINDOW,
    mask: ArrayLike | None = None,
) -> Floats:
    """`biweight_trend` by any of `TREND_METHODS`, with masked points and short gaps bridged first.

    A stretch shorter than the window gets the biweight. A mask that cannot be bridged is an `InputError`.
    """
    if not isinstance(method, str) or method not in TREND_METHODS:
        raise InputError(f"method must be one of wotan's, not {method!r}: {', '.join(TREND_METHODS)}.")
    return _each_star(partial(_bridged_trend, method=method), time, flux, window, mask)


def _each_star(
    of_star: Callable[..., Floats], time: ArrayLike, flux: ArrayLike, window: float, mask: ArrayLike | None
) -> Floats:
    """Checks the input, and gives `of_star` each star's finite points in order of time."""
    time, flux = np.asarray(time, float), np.asarray(flux, float)
    left_out = np.zeros(time.shape, bool) if mask is None else np.asarray(mask)
    if not 0 < window < np.inf:
        raise InputError(f"window must be a positive number of days, not {window!r}.")
    if time.ndim != 1 or flux.shape[-1:] != time.shape:
        raise InputError(f"flux has shape {flux.shape} but time has {time.shape}. Give one flux a time.")
    if left_out.dtype != bool or left_out.shape not in (time.shape, flux.shape):
        raise InputError(f"mask must be {len(time)} booleans, True for the points to leave out.")
    trend, use = np.full(flux.shape, np.nan), np.broadcast_to(~left_out, flux.shape)
    for star in np.ndindex(flux.shape[:-1]):
        rows = np.flatnonzero(np.isfinite(time + flux[star]))
        if (time[rows[1:]] < time[rows[:-1]]).any():
            rows = rows[np.argsort(time[rows], kind="stable")]
        if use[star][rows].any():
            trend[star][rows] = of_star(time[rows], flux[star][rows], use[star][rows], float(window))
    return trend


def _stretches(time: Floats, window: float) -> list[slice]:
    """The parts between gaps of over half a window."""
    breaks = np.flatnonzero(time[1:] - time[:-1] > window / 2) + 1
    return [slice(start, stop) for start, stop in pairwise([0, *breaks, len(time)])]


def _open_trend(time: Floats, flux: Floats, use: NDArray[np.bool_], window: float) -> Floats:
    trend = np.full(len(time), np.nan)
    for part in _stretches(time, window):
        trend[part] = sliding_biweight(time[part], flux[part], use[part], window)
        interpolate_holes(time[part], trend[part])
    interpolate_holes(time, trend)  # stretches that are masked from end to end
    return trend


def _bridged_trend(time: Floats, flux: Floats, use: NDArray[np.bool_], window: float, method: str) -> Floats:
    source = _with_missing_frames(time, window)
    real, stretch = source % 1 == 0, np.zeros(len(source), int)
    time, flux = (np.interp(source, np.arange(len(time)), values) for values in (time, flux))
    use, doubt = real & use[source.astype(int)], np.zeros(len(source))
    parts = _stretches(time, window)
    for number, part in enumerate(parts):
        stretch[part] = number
    if not use.all():
        flux[~use], doubt[~use] = bridge(time, flux, use, stretch, window)
    trend = np.zeros(len(time))
    for part in parts:
        trend[part] = _stretch_trend(time[part], flux[part], window, method)
    lost = real & (doubt > MOST_DOUBT * robust_sigma((flux - trend)[use]))
    lost &= np.searchsorted(time[use], time - window / 4) == np.searchsorted(time[use], time + window / 4)
    if lost.any():
        raise InputError(
            f"The mask around {time[lost][doubt[lost].argmax()]:.2f} is too long for this star: the points "
            "beside it do not tell the trend there. Mask less, or drop those points before detrending."
        )
    return trend[real]


def _stretch_trend(time: Floats, flux: Floats, window: float, method: str) -> Floats:
    if method != "biweight" and len(time) >= FEWEST_FOR_A_SPLINE and np.ptp(time) >= window:
        trend, reach = wotan_trend(time, flux, window, method), int(2 * len(time) * window / np.ptp(time))
        interpolate_holes(time, trend)
        # A spline that has clipped a run of points, or met a step, can leave the data altogether.
        low, high = (
            extreme(flux, max(reach, FEWEST_FOR_A_SPLINE)) for extreme in (minimum_filter1d, maximum_filter1d)
        )
        if (
            np.abs(trend - (low + high) / 2) <= MOST_SWING * (high - low) + FIT_ROUNDING * np.abs(flux).max()
        ).all():
            return trend
        warn(
            f"The {method} trend leaves the data between {time[0]:.2f} and {time[-1]:.2f}, so that stretch "
            "has the biweight's. Try another window or method."
        )
    return _open_trend(time, flux, np.ones(len(time), bool), window)


def _with_missing_frames(time: Floats, window: float) -> Floats:
    """Row numbers, with fractional ones for the frames that gaps of under half a window lack."""
    gaps = np.diff(time, append=time[-1])
    step = max(np.median(gaps[gaps > 0]), window / MOST_MADE_UP) if gaps.any() else window
    slots = np.where(gaps > window / 2, 1, np.round(gaps / step).clip(1)).astype(int)
    row = np.repeat(np.arange(len(time)), slots)
    return row + (np.arange(len(row)) - (np.cumsum(slots) - slots)[row]) / slots[row]


def interpolate_holes(time: Floats, trend: Floats) -> None:
    """Replace the NaN of a trend on sorted times, in place."""
    holes = np.isnan(trend)
    if 0 < np.count_nonzero(holes) < len(holes):
        trend[holes] = np.interp(time[holes], time[~holes], trend[~holes])


def surely_divisible(flux: Floats, error: Floats, mask: NDArray[np.bool_]) -> bool:
    """Whether `relative_to_trend` needs no reference for any trend within the range of the unmasked flux."""
    errors, used = error[np.isfinite(flux + error)], flux[~mask]
    return bool(len(errors) and len(used) and np.fmin.reduce(used) > SAFE_TREND * _typical(errors))


def _typical(errors: Floats) -> float:
    return float(np.partition(errors, len(errors) // 2)[len(errors) // 2])


def relative_to_trend(flux: Floats, error: Floats, trend: Floats) -> tuple[Floats, Floats, float | None]:
    """Detrended flux about 1 and its error, without dividing by a trend that nears zero.

    Returns
    -------
    flux, error
        ``flux / trend`` if the trend stays well above zero, else ``1 + (flux - trend) / reference``.
    reference
        None in the first case. In the second, the median trend; or, if that is about zero too, the
        larger of the trend's peak and the noise.
    """
    known = np.isfinite(trend)
    if not known.any():
        return trend.copy(), trend.copy(), None
    levels, errors = trend[known], error[known & np.isfinite(error)]
    noise = _typical(errors) if len(errors) else MAD_TO_SIGMA * np.nanmedian(np.abs(flux - trend))
    if levels.min() > SAFE_TREND * noise:
        return flux / trend, error / trend, None
    level, peak = np.median(levels), np.abs(levels).max()
    reference = level if level > max(SAFE_REFERENCE * noise, SAFE_SHARE * peak) else max(peak, noise) or 1.0
    return 1 + (flux - trend) / reference, np.where(known, error / reference, np.nan), float(reference)
