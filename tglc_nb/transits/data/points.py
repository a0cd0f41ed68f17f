"""The points that a search or a fit works on."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import percentile_filter

from ...errors import InputError
from ...instrument import DAY
from ...statistics import robust_sigma
from ...types import Floats

__all__ = ["TransitData"]

SECTOR_POINTS = 20  # in a sector
TWO_ORBITS = 29.0  # d: two of TESS's longest orbits
DOWNLINK = 0.15  # d: the shortest pause for sending data
STRETCH_GAP = 0.5  # d: the least between two sectors
PART_GAP = 5.0  # d: where sectors are unknown, a longer gap starts a new part


def sector_name(sector: int) -> str:
    """Sectors have positive numbers; stretches of unknown sector are parts -1, -2 and so on."""
    return f"Sector {sector}" if sector > 0 else f"Part {-sector}"


@dataclass(frozen=True, eq=False, repr=False)
class TransitData:
    """Usable points in order of time.

    Attributes
    ----------
    time : ndarray
        Mid-exposure, BTJD.
    flux, flux_err : ndarray
        Relative to the star out of transit.
    exposure : ndarray
        Seconds over which each point is smeared.
    sector : ndarray
        Where the sector is unknown, the parts of the curve are numbered -1, -2 and so on.
    trend : ndarray
        What the flux was divided by.
    others : dict
        Other measurements of the same points, not detrended: ``"PSF"`` and ``"Aperture"``.

    Examples
    --------
    >>> from tglc_nb import TGLCCutout
    >>> lc = TGLCCutout.demo(size=20, frames=300).extract()
    >>> fit = lc.fit_transit(1.2652, 1493.142)
    >>> residuals = fit.data.flux - fit.model(fit.data.time, fit.data.exposure)
    >>> bool(residuals.std() < 0.01)
    True
    """

    time: Floats
    flux: Floats
    flux_err: Floats
    exposure: Floats
    sector: NDArray[np.int64]
    trend: Floats
    others: dict[str, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.time.size

    def __repr__(self) -> str:
        return f"<TransitData: {len(self)} points in {', '.join(map(sector_name, self.sectors))}>"

    def __getitem__(self, rows: Any) -> "TransitData":
        columns = (self.time, self.flux, self.flux_err, self.exposure, self.sector, self.trend)
        time, flux, flux_err, exposure, sector, trend = (column[rows] for column in columns)
        others = {name: column[rows] for name, column in self.others.items()}
        return TransitData(time, flux, flux_err, exposure, sector, trend, others)

    @property
    def sectors(self) -> list[int]:
        """The sectors, in order of time."""
        return list(dict.fromkeys(self.sector.tolist()))

    def _name_of(self, sector: int) -> str:
        """For a reader: the sector's number, or if that is unknown, its dates."""
        time = self.time[self.sector == sector]
        return sector_name(sector) if sector > 0 else f"BTJD {time[0]:.0f}–{time[-1]:.0f}"

    def by_sector(self) -> Iterator[tuple[int, NDArray[np.bool_]]]:
        """Each sector, with the mask of its points."""
        return ((sector, self.sector == sector) for sector in self.sectors)

    def divided_by(self, trend: Floats) -> "TransitData":
        """The same points with a further trend taken out, less those where it is unknown."""
        usable = trend > 0
        kept, trend = self[usable], trend[usable]
        return replace(kept, flux=kept.flux / trend, flux_err=kept.flux_err / trend, trend=kept.trend * trend)


def after_gaps(time: Floats, days: float) -> NDArray[np.int64]:
    """The rows that follow a gap of over so many days, and of several points."""
    steps = np.diff(time)
    return np.flatnonzero(steps > max(days, 3 * np.median(steps) if steps.size else 0)) + 1


def bin_index(data: TransitData, seconds: float) -> NDArray[np.int64]:
    """The bin of each of one sector's points. A bin is a whole number of exposures, so all weigh alike."""
    exposure = max(float(np.median(data.exposure)), DAY * float(np.median(np.diff(data.time))))
    if (count := round(seconds / exposure)) < 2:
        return np.arange(len(data))
    return np.unique(np.rint((data.time - data.time[0]) * DAY / exposure) // count, return_inverse=True)[1]


def binned(data: TransitData, seconds: float) -> TransitData:
    """Weighted means of one sector's points, over about so many seconds."""
    index, weight = bin_index(data, seconds), data.flux_err**-2
    total, first = np.bincount(index, weight), np.unique(index, return_index=True)[1]
    time, flux = (np.bincount(index, weight * column) / total for column in (data.time, data.flux))
    exposure = np.bincount(index, data.exposure).astype(float)
    return TransitData(time, flux, 1 / np.sqrt(total), exposure, data.sector[first], data.trend[first])


def collect(
    time: ArrayLike,
    flux: ArrayLike,
    flux_err: ArrayLike = np.nan,
    *,
    exposure: ArrayLike = np.nan,
    sector: ArrayLike = 0,
    others: Mapping[str, ArrayLike] | None = None,
) -> TransitData:
    """Sort, clean and normalise arrays. Unknown errors and exposures (NaN) and sectors (0) are worked out."""
    times, fluxes = np.asarray(time, float), np.asarray(flux, float)
    rows = np.flatnonzero(np.isfinite(times + fluxes))
    rows = rows[np.argsort(times[rows], kind="stable")]
    _require_points(rows.size)
    if np.count_nonzero(np.diff(times[rows]) < 0.5 / DAY) > 0.1 * rows.size:
        raise InputError(
            "Many times occur twice, so the same frames would count double. "
            "Stitch one light curve for each sector (one author, one file version)."
        )

    def column(values: ArrayLike) -> Floats:
        return np.broadcast_to(np.asarray(values, float), times.shape)[rows]

    every = np.unique(times[np.isfinite(times)])  # frames without a flux still show the cadence
    cadence = _cadence(every)[np.searchsorted(every, times[rows])]
    exposures = np.where(column(exposure) >= 0, column(exposure), cadence)
    sectors = _number_parts(times[rows], cadence, np.nan_to_num(column(sector)).astype(np.int64))
    extra = {name: column(values) for name, values in (others or {}).items()}
    data = TransitData(
        times[rows], fluxes[rows], column(flux_err), exposures, sectors, np.ones(rows.size), extra
    )

    level = np.full(len(data), np.nan)
    for number, own in data.by_sector():
        if own.sum() >= SECTOR_POINTS:
            level[own] = _level(data.flux[own], number)
            data.flux_err[own] = _checked_errors(data.flux[own], data.flux_err[own])
    _require_points(int(np.isfinite(level).sum()))
    return data.divided_by(level)


def _require_points(count: int) -> None:
    if count < SECTOR_POINTS:
        raise InputError(
            f"The light curve has too few usable points for a transit: a sector needs {SECTOR_POINTS} "
            "with a finite flux and no bad quality flag. Check the flux column, or bin less."
        )


def _cadence(time: Floats) -> Floats:
    """Seconds between points, found stretch by stretch, as sectors differ and points may be missing."""
    cadences = []
    for stretch in np.split(time, np.flatnonzero(np.diff(time) > STRETCH_GAP) + 1):
        steps = np.diff(stretch) if stretch.size > 1 else np.median(np.diff(time), keepdims=True)
        cadences.append(percentile_filter(np.r_[steps[:1], steps][: stretch.size], 15, 101))
    return DAY * np.concatenate(cadences)


def _number_parts(time: Floats, cadence: Floats, sector: NDArray[np.int64]) -> NDArray[np.int64]:
    unknown = sector <= 0
    if not unknown.any():
        return sector
    new_cadence = np.abs(np.diff(np.log(np.maximum(cadence, 1)))) > np.log(2.5)
    starts = np.r_[
        0, np.flatnonzero((np.diff(time) > PART_GAP) | (new_cadence & (np.diff(time) > STRETCH_GAP))) + 1
    ]
    for start, stop in pairwise([*starts, time.size]):
        starts = np.union1d(starts, start + _touching_sectors(time[start:stop]))
    part = np.searchsorted(starts, np.arange(time.size), side="right")
    sector[unknown] = -1 - np.unique(part[unknown], return_inverse=True)[1]
    return sector


def _touching_sectors(time: Floats) -> NDArray[np.int64]:
    """The rows at which sectors start: each runs to the last pause that keeps it within a sector's length."""
    pauses, starts = after_gaps(time, DOWNLINK), [0]
    while (later := pauses[pauses > starts[-1]]).size and time[-1] - time[starts[-1]] > TWO_ORBITS:
        within = later[time[later - 1] - time[starts[-1]] <= TWO_ORBITS]
        starts.append(within[-1] if within.size else later[0])
    return np.array(starts)


def _level(flux: Floats, sector: int) -> float:
    level = float(np.median(flux))
    if level <= 5 * robust_sigma(flux) / np.sqrt(flux.size):
        raise InputError(
            f"The flux in {sector_name(sector)} is not clearly above zero (median {level:.3g}), so a depth "
            "has no meaning. Add back what was subtracted, or leave that sector out."
        )
    return level


def _checked_errors(flux: Floats, errors: Floats) -> Floats:
    """Errors scaled to the scatter where they are missing or far from it.

    The fit's extra scatter cannot make up for errors that are too large, as placeholders and
    those from Lightkurve's `bin` are.
    """
    known = np.isfinite(errors) & (errors > 0)
    floor = 1e-6 * np.median(flux)  # for noiseless models
    errors = np.where(known, errors, np.median(errors[known]) if known.any() else floor)
    ratio = robust_sigma(np.diff(flux) / np.hypot(errors[1:], errors[:-1]))
    too_large = floor / np.median(errors) < ratio < 1 - 3 / np.sqrt(flux.size)
    return np.maximum(errors * (ratio if too_large or not known.any() else 1), floor)
