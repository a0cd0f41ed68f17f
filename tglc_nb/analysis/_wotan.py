"""Any of wotan's methods (Hippke et al. 2019), with one meaning of window and mask for all."""

import warnings

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, MissingExtraError
from ._biweight import sliding_biweight

Floats = NDArray[np.float64]

COUNT_POINTS = ("savgol", "medfilt")  # their window is a number of points, and they know no mask
PACKAGES = {
    **dict.fromkeys(("huber", "hampel", "ramsay"), "statsmodels"),
    **dict.fromkeys(("hspline", "gp", "ridge", "lasso", "elasticnet"), "scikit-learn"),
    "pspline": "pygam",
    "supersmoother": "supersmoother",
}
FEWEST_POINTS = 8  # below which no spline or polynomial can be fitted


def wotan_trend(time: Floats, flux: Floats, use: NDArray[np.bool_], window: float, method: str) -> Floats:
    """The trend of one gapless, sorted stretch; the biweight's if the stretch is too short for the method."""
    import wotan

    if use.sum() < FEWEST_POINTS or time[use][-1] - time[use][0] < window:
        return sliding_biweight(time, flux, use, window)
    # wotan wants fluxes about 1 and above 0, which a faint star's or a transient's are not.
    level = np.median(flux[use])
    scale = max(abs(level), 2 * (level - flux[use].min())) or 1.0
    relative, options = 1 + (flux - level) / scale, {"window_length": window, "mask": ~use}
    if method in COUNT_POINTS:
        relative[~use] = np.interp(time[~use], time[use], relative[use])
        points = np.clip(window / np.median(np.diff(np.unique(time))), 3, len(time) - 1)
        options = {"window_length": int(points) | 1}
    elif method == "gp":
        options["kernel_size"] = window
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of windows without points, which the caller bridges
            _, trend = wotan.flatten(
                time, relative, method=method, break_tolerance=0, return_trend=True, **options
            )
    except ImportError as error:
        package = PACKAGES.get(method, error.name)
        raise MissingExtraError(
            f"wotan's method {method!r} needs {package}. Run pip install {package}, or choose another method."
        ) from error
    except (ValueError, np.linalg.LinAlgError) as error:
        raise InputError(
            f"wotan's method {method!r} fails on this curve with a window of {window:g} d ({error}). "
            "Try a longer window, a smaller mask or another method."
        ) from error
    return level + (trend - 1) * scale
