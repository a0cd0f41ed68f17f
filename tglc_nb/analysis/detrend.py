"""Removing slow trends with a time-windowed biweight, as wotan does (Hippke et al. 2019)."""

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError

__all__ = ["biweight_trend", "relative_to_trend"]

Floats = NDArray[np.float64]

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
        trends = [biweight_trend(time, values, window=window, mask=skip) for values, skip in stars]
        return np.reshape(trends, flux.shape)

    rows = np.flatnonzero(np.isfinite(time + flux))
    if (time[rows[1:]] < time[rows[:-1]]).any():
        rows = rows[np.argsort(time[rows], kind="stable")]
    trend = np.full(flux.shape, np.nan)
    trend[rows] = _sorted_trend(time[rows], flux[rows], ~left_out[rows], float(window))
    return trend


def _sorted_trend(time: Floats, flux: Floats, use: NDArray[np.bool_], window: float) -> Floats:
    from ._biweight import sliding_biweight

    trend, scratch = np.full(len(time), np.nan), np.empty(len(time))
    breaks = np.flatnonzero(time[1:] - time[:-1] > window / 2) + 1
    for start, stop in pairwise([0, *breaks, len(time)]):
        part = slice(start, stop)
        sliding_biweight(time[part], flux[part], use[part], window, trend[part], scratch)
        _interpolate_holes(time[part], trend[part])
    _interpolate_holes(time, trend)  # stretches that are masked from end to end
    return trend


def _interpolate_holes(time: Floats, trend: Floats) -> None:
    holes = np.isnan(trend)
    if 0 < np.count_nonzero(holes) < len(holes):
        trend[holes] = np.interp(time[holes], time[~holes], trend[~holes])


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
    if len(errors):
        noise = np.partition(errors, len(errors) // 2)[len(errors) // 2]
    else:
        noise = 1.48 * np.nanmedian(np.abs(flux - trend))
    if levels.min() > SAFE_TREND * noise:
        return flux / trend, error / trend, None
    level, peak = np.median(levels), np.abs(levels).max()
    reference = level if level > max(SAFE_LEVEL * noise, SAFE_SHARE * peak) else max(peak, noise) or 1.0
    return 1 + (flux - trend) / reference, np.where(known, error / reference, np.nan), float(reference)
