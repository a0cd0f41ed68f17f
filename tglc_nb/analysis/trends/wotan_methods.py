"""Any of wotan's methods (Hippke et al. 2019), with one meaning of window for all."""

import warnings

import numpy as np

from ...errors import InputError, MissingExtraError
from ...types import Floats

COUNT_POINTS = ("savgol", "medfilt")  # their window is a number of points
PACKAGES = {
    **dict.fromkeys(("huber", "hampel", "ramsay"), "statsmodels"),
    **dict.fromkeys(("hspline", "gp", "ridge", "lasso", "elasticnet"), "scikit-learn"),
    "pspline": "pygam",
    "supersmoother": "supersmoother",
}


def wotan_trend(time: Floats, flux: Floats, window: float, method: str) -> Floats:
    """The trend of one evenly sampled, sorted stretch that is longer than the window."""
    import wotan

    # wotan wants fluxes about 1 and above 0, which a faint star's or a transient's are not.
    level = np.median(flux)
    scale = max(abs(level), 2 * (level - flux.min())) or 1.0
    relative, options = 1 + (flux - level) / scale, {"window_length": window}
    if method in COUNT_POINTS:
        points = np.clip(window * (len(time) - 1) / np.ptp(time), 3, len(time) - 1)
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
            "Try a longer window or another method."
        ) from error
    return level + (trend - 1) * scale
