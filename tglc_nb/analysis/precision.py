"""Point-to-point precision (Han & Brandt 2023, equation 5), and what was expected before launch."""

from collections.abc import Iterator

import numpy as np
from astropy import units as u
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import median_filter

from ..errors import InputError
from ..statistics import median
from ..types import Floats

__all__ = ["point_to_point_precision", "prelaunch_precision"]


SIGMA_PER_DIFFERENCE = 1.48 / np.sqrt(2)  # equation 5
ADJACENT_STEPS = 1.5  # steps between two points beyond which they are not adjacent
REPEAT = 0.5  # exposures within which two points of a sector are one frame, given twice
REPEAT_OF_STEP = 0.05  # the same in steps, if exposures are unknown: pipelines' times differ by up to 74 s
CADENCE_SLACK = 0.05  # cadences that differ by a smaller fraction count as the same
CADENCE_POINTS = 51  # in a row, whose median step is the cadence there
OTHER_CADENCE = 1.5  # the least ratio of two cadences: TESS's closest are 120 and 200 s
# ln(ppm in one hour) as a polynomial in TESS magnitude, lowest power first (Stassun et al. 2018).
_PRELAUNCH = (
    3.29685004771,
    0.850021465753,
    -0.285041632435,
    0.0395908321369,
    -0.0022308015894,
    4.73508403525e-5,
)
_PRELAUNCH_RANGE = (5.0, 16.5)


def seconds(cadence: float | u.Quantity) -> float:
    """A cadence, given in seconds or as a Quantity, checked and in seconds."""
    try:
        value = float(u.Quantity(cadence, u.s).value)
    except (TypeError, ValueError):
        value = np.nan
    if not 0 < value < np.inf:
        raise InputError(
            f"cadence must be a positive number of seconds, or like 30 * u.min, not {cadence!r}."
        )
    return value


def prelaunch_precision(tess_mag: ArrayLike, *, cadence: float | u.Quantity = 1800.0) -> Floats:
    """The relative noise predicted before launch for one point of `cadence` seconds.

    The one-hour curve of Stassun et al. (2018), scaled as white noise. NaN outside magnitudes 5 to 16.5,
    where the polynomial does not hold.
    """
    magnitude = np.asarray(tess_mag, float)
    valid = (magnitude >= _PRELAUNCH_RANGE[0]) & (magnitude <= _PRELAUNCH_RANGE[1])
    hourly = np.exp(np.polynomial.polynomial.polyval(np.where(valid, magnitude, np.nan), _PRELAUNCH))
    return 1e-6 * hourly * np.sqrt(3600 / seconds(cadence))


def point_to_point_precision(
    time: ArrayLike,
    flux: ArrayLike,
    *,
    good: ArrayLike | None = None,
    cadence: float | u.Quantity | None = None,
    exposure: ArrayLike | None = None,
    sector: ArrayLike | None = None,
) -> Floats:
    """1.48 / sqrt(2) times the median absolute difference of adjacent points, over the median flux.

    Parameters
    ----------
    time
        Days, in any order. A frame that is given twice counts once.
    flux
        One value for each time, or (..., times) for many curves at once.
    good
        False for points to leave out; broadcast against `flux`. No difference spans one, or a gap.
    cadence
        Seconds, or a Quantity. Points are first averaged in full bins of the nearest whole number of
        frames, and any remainder is scaled as white noise. Default: the longest exposure.
    exposure
        Seconds, for all points or for each. Default: the spacing of `time`.
    sector
        For each point. Each sector is divided by its own median, and has its own exposure.

    Returns
    -------
    precision
        One for each curve. NaN if it has no adjacent points, or a median that is not positive.
    """
    time, flux = np.asarray(time, float), np.asarray(flux, float)
    if time.ndim != 1 or flux.shape[-1:] != time.shape:
        raise InputError(f"flux has shape {flux.shape} but time has {time.shape}. Give one flux a time.")
    flux = np.where(np.isfinite(flux) & (True if good is None else np.asarray(good, bool)), flux, np.nan)
    runs = cadence_runs(time, exposure, sector)
    if not runs:
        return np.full(flux.shape[:-1], np.nan)[()]
    longest = max(own for _, _, own in runs)
    wanted = longest if cadence is None else seconds(cadence)
    if wanted < (1 - CADENCE_SLACK) * longest:
        raise InputError(
            f"The precision at {wanted:g} s cannot be measured from exposures of {longest:.0f} s. "
            f"Give a cadence of at least that, in seconds or like 30 * u.min."
        )
    differences, unusable = [], np.zeros(flux.shape[:-1], bool)
    for rows, step, own in runs:
        level = median(flux[..., rows])
        unusable |= level <= 0
        frames = max(1, round(wanted / own))
        remainder = 1 if abs(frames * own / wanted - 1) < 1e-3 else np.sqrt(frames * own / wanted)
        change = _adjacent_differences(time[rows], flux[..., rows], step, frames)
        differences.append(np.abs(change) * (remainder / np.where(level > 0, level, np.nan))[..., None])
    precision = SIGMA_PER_DIFFERENCE * median(np.concatenate(differences, axis=-1))
    return np.where(unusable, np.nan, precision)[()]


def measured_cadence(time: ArrayLike, exposure: ArrayLike | None, sector: ArrayLike | None) -> float:
    """The seconds that `point_to_point_precision` refers to when it is given no cadence."""
    return max((own for _, _, own in cadence_runs(np.asarray(time, float), exposure, sector)), default=np.nan)


def repeated_times(time: Floats, exposure: ArrayLike | None, sector: ArrayLike | None) -> NDArray[np.bool_]:
    """Which points repeat an earlier one's frame, as when two curves of one sector are stitched."""
    repeated = np.isfinite(time)
    for rows, _ in _distinct_frames(time, exposure, sector):
        repeated[rows] = False
    return repeated


def _distinct_frames(
    time: Floats, exposure: ArrayLike | None, sector: ArrayLike | None
) -> Iterator[tuple[NDArray[np.intp], float]]:
    """For each sector: its rows in order of time, without repeats, and their exposure in seconds or NaN."""
    sectors = np.broadcast_to(0 if sector is None else sector, time.shape)
    exposures = np.broadcast_to(np.asarray(np.nan if exposure is None else exposure, float), time.shape)
    for number in np.unique(sectors):
        rows = np.flatnonzero((sectors == number) & np.isfinite(time))
        rows = rows[np.argsort(time[rows], kind="stable")]
        steps, own = np.diff(time[rows]), float(median(exposures[rows]))
        if len(steps):
            shorter = np.fmin(np.fmin(exposures[rows[1:]], exposures[rows[:-1]]), own)
            least = REPEAT * shorter / 86400 if own > 0 else REPEAT_OF_STEP * _long_step(steps[steps > 0])
            rows = rows[np.r_[True, steps > least]]
        yield rows, own


def _long_step(steps: Floats) -> float:
    """The cadence, even if most steps are between repeats. A few gaps do not count."""
    return float(np.sort(steps)[int(0.8 * (len(steps) - 1))]) if len(steps) else 0.0


def cadence_runs(
    time: Floats, exposure: ArrayLike | None, sector: ArrayLike | None
) -> list[tuple[NDArray[np.intp], float, float]]:
    """For each sector and cadence: rows in order of time, their spacing in days and exposure in seconds."""
    exposures = np.broadcast_to(np.asarray(np.nan if exposure is None else exposure, float), time.shape)
    runs = []
    for rows, own in _distinct_frames(time, exposure, sector):
        for part in [rows] if (exposures[rows] == own).all() else _of_one_cadence(time, rows):
            if len(part) > 1:
                step, own = float(np.median(np.diff(time[part]))), float(median(exposures[part]))
                runs.append((part, step, own if own > 0 else step * 86400))
    return runs


def _of_one_cadence(time: Floats, rows: NDArray[np.intp]) -> list[NDArray[np.intp]]:
    """`rows`, parted by the usual step around each: a curve joined to another pipeline's has no sectors."""
    if len(rows) < CADENCE_POINTS:
        return [rows]
    steps = np.diff(time[rows])
    usual = median_filter(np.minimum(np.r_[steps, np.inf], np.r_[np.inf, steps]), CADENCE_POINTS)
    ordered = np.unique(usual)
    kind = np.searchsorted(ordered[1:][ordered[1:] > OTHER_CADENCE * ordered[:-1]], usual, side="right")
    return [rows[kind == number] for number in range(kind.max() + 1)]


def _adjacent_differences(time: Floats, flux: Floats, step: float, frames: int) -> Floats:
    """Differences between the means of successive groups of `frames` points; NaN for incomplete ones."""
    # Long gaps shrink to one empty slot, which is enough to spoil a difference across them.
    slot = np.r_[0, np.cumsum(np.where(np.diff(time) > ADJACENT_STEPS * step, 2, 1))]
    groups = slot[-1] // frames + 1
    grid = np.full((*flux.shape[:-1], groups * frames), np.nan)
    grid[..., slot] = flux
    return np.diff(grid.reshape(*flux.shape[:-1], groups, frames).mean(axis=-1), axis=-1)
