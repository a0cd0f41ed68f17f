"""Removing slow trends by the methods of wotan (Hippke et al. 2019)."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..statistics import MAD_TO_SIGMA
from ._biweight import sliding_biweight
from ._wotan import wotan_trend

__all__ = ["TREND_METHODS", "biweight_trend", "find_trend", "relative_to_trend"]

Floats = NDArray[np.float64]

TREND_METHODS = (
    *("biweight", "andrewsinewave", "welsch", "hodges", "median", "mean", "trim_mean", "winsorize"),
    *(
        "hampelfilt",
        "huber_psi",
        "tau",
        "huber",
        "hampel",
        "ramsay",
        "rspline",
        "hspline",
        "pspline",
        "lowess",
    ),
    *("supersmoother", "cofiam", "cosine", "savgol", "medfilt", "gp", "ridge", "lasso", "elasticnet"),
)
"""wotan's methods. They are listed here because importing wotan takes a second."""

SAFE_TREND = 3.0  # errors above zero that a trend must stay, to be divided by
SAFE_LEVEL = 0.25  # errors above zero that a median must be, to stand in for the trend
SAFE_SHARE = 0.05  # of the trend's peak that the median must reach as well


def biweight_trend(
    time: ArrayLike, flux: ArrayLike, *, window: float = 1.0, mask: ArrayLike | None = None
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
    return find_trend(time, flux, method="biweight", window=window, mask=mask)


def find_trend(
    time: ArrayLike, flux: ArrayLike, *, method: str, window: float = 1.0, mask: ArrayLike | None = None
) -> Floats:
    """`biweight_trend` by any of `TREND_METHODS`. A stretch shorter than the window gets the biweight."""
    if not isinstance(method, str) or method not in TREND_METHODS:
        raise InputError(f"method must be one of wotan's, not {method!r}: {', '.join(TREND_METHODS)}.")
    time, flux = np.asarray(time, float), np.asarray(flux, float)
    left_out = np.zeros(time.shape, bool) if mask is None else np.asarray(mask)
    if not 0 < window < np.inf:
        raise InputError(f"window must be a positive number of days, not {window!r}.")
    if time.ndim != 1 or flux.shape[-1:] != time.shape:
        raise InputError(f"flux has shape {flux.shape} but time has {time.shape}. Give one flux a time.")
    if left_out.dtype != bool or left_out.shape not in (time.shape, flux.shape):
        raise InputError(f"mask must be {len(time)} booleans, True for the points to leave out.")
    if flux.ndim > 1:
        stars = zip(flux, np.broadcast_to(left_out, flux.shape), strict=True)
        trends = [find_trend(time, values, method=method, window=window, mask=skip) for values, skip in stars]
        return np.reshape(trends, flux.shape)

    rows = np.flatnonzero(np.isfinite(time + flux))
    if (time[rows[1:]] < time[rows[:-1]]).any():
        rows = rows[np.argsort(time[rows], kind="stable")]
    trend = np.full(flux.shape, np.nan)
    of_stretch = sliding_biweight if method == "biweight" else partial(wotan_trend, method=method)
    trend[rows] = _sorted_trend(time[rows], flux[rows], ~left_out[rows], float(window), of_stretch)
    return trend


def _sorted_trend(
    time: Floats, flux: Floats, use: NDArray[np.bool_], window: float, of_stretch: Callable[..., Floats]
) -> Floats:
    trend = np.full(len(time), np.nan)
    breaks = np.flatnonzero(time[1:] - time[:-1] > window / 2) + 1
    for start, stop in pairwise([0, *breaks, len(time)]):
        part = slice(start, stop)
        trend[part] = of_stretch(time[part], flux[part], use[part], window)
        _interpolate_holes(time[part], trend[part])
    _interpolate_holes(time, trend)  # stretches that are masked from end to end
    return trend


def _interpolate_holes(time: Floats, trend: Floats) -> None:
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
    reference = level if level > max(SAFE_LEVEL * noise, SAFE_SHARE * peak) else max(peak, noise) or 1.0
    return 1 + (flux - trend) / reference, np.where(known, error / reference, np.nan), float(reference)
