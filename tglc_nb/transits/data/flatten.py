"""Telling the star and the spacecraft from the transits: a trend, honest errors, flares and bad stretches."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...analysis.detrend import biweight_trend
from ...ephemeris import Ephemeris
from ...instrument import DAY
from ...statistics import MAD_TO_SIGMA, robust_sigma
from ...types import Floats, Mask
from . import kernel_fit
from .kernel_fit import Fitted, Series
from .noise import DRIFT_QUALITY, IGNORED, Kernel
from .points import SECTOR_POINTS, TransitData, after_gaps, bin_index, binned

KERNEL_BIN = (
    1200.0  # s: the kernel is fitted to bins of this length, which resolve all but the quickest pulsations
)
BREAK_GAP = 0.3  # d without data, across which the flux may jump
LOCAL = 0.75  # d over which the scatter is judged: thrice an ordinary transit, which then hardly counts
LONG_DIP = (0.15, 1.5)  # d: longer than that, up to the whole eclipse of a giant
DIP_WINDOWS = (1.5, 4.0)  # d, of trends that bridge such dips; the shorter also follows spots
PLAIN_DIP = 4.0  # times the star's other changes, and what the dip's two sides depart by
ROUGHEST = 0.15  # of a dip's depth: the scatter from bin to bin, beyond which it is jitter
FLARE_SIGMA = 3.5  # one bin in 2,000 of white noise
UNMASKED, OVERMASKED = (
    0.1,
    1.5,
)  # of a mask's points: what it may lack of a box's, and how much larger it may be
IN_A_ROW = 1.6  # three points in a row are as rare as one that is this much further out
MAD_ERROR = 1.17  # the relative error of a median absolute deviation, times the root of the points
HOPELESS = 5.0  # times the sector's scatter, at which a stretch has a twenty-fifth of the weight
FARTHEST_LEVEL = 2.5  # factor from the median, beyond which the light is mostly not the star's

SectorModel = tuple[Kernel, Floats, Floats, Floats, Mask, Mask, Mask]  # with the columns of `Detrended`


@dataclass(frozen=True, eq=False)
class Detrended:
    """Points, and what the star and the spacecraft do at each.

    Attributes
    ----------
    data
        The points, with the trend still in.
    level
        The Gaussian process's mean, as relative flux.
    white, excess
        The white noise that is typical of the sector, and the factor by which the scatter nearby is larger.
    lost, flare, dip, masked
        Points in stretches that no trend follows; far above the trend; far below it; and in the transits
        that were masked. None of them shapes the trend.
    kernels
        By the sector's number, as text.
    """

    data: TransitData
    level: Floats
    white: Floats
    excess: Floats
    lost: Mask
    flare: Mask
    dip: Mask
    masked: Mask
    kernels: dict[str, Kernel]

    def without(self, points: Mask) -> "Detrended":
        """The same model of the other points, with no transit masked."""
        level, white, excess = self.level[~points], self.white[~points], self.excess[~points]
        lost, flare, dip = self.lost[~points], self.flare[~points], self.dip[~points]
        return Detrended(
            self.data[~points], level, white, excess, lost, flare, dip, dip & False, self.kernels
        )

    def of_sector(self, sector: int, flux: Floats, masked: Mask) -> SectorModel | None:
        """A sector's model, if it is of these points under this mask, and so need not be made again."""
        own = self.data.sector == sector
        if not (np.array_equal(self.data.flux[own], flux) and np.array_equal(self.masked[own], masked)):
            return None
        floats = self.level[own], self.white[own], self.excess[own]
        return self.kernels[str(sector)], *floats, self.lost[own], self.flare[own], self.dip[own]

    def without_harmonics(self, period: float, kept: int = 0) -> "Detrended":
        """The same, with the first `kept` harmonics of `period` in place of those that the kernels have."""
        kernels = {name: kernel.up_to_harmonic(period, kept) for name, kernel in self.kernels.items()}
        return replace(self, kernels=kernels)

    def less_harmonics(self, period: float) -> "Detrended":
        """The same, with the oscillations at harmonics of `period` subtracted, as seen outside all dips.

        A filter that could fit them to a repeating dip would spread part of that dip around the orbit.
        """
        data, flux = self.measured(), self.data.flux.copy()
        variance = np.where(self.usable & ~self.dip & ~self.masked, data.flux_err**2, IGNORED)
        for name, kernel in self.kernels.items():
            if (own := data.sector == int(name)).any() and (in_step := kernel.harmonics_of(period) > 0).any():
                solved = kernel.factor(data.time[own], variance[own]).solve(flux[own] - 1)
                flux[own] -= replace(kernel, terms=kernel.terms[in_step]).times(data.time[own], solved)
        return replace(self.without_harmonics(period), data=replace(self.data, flux=flux))

    def flattened(self) -> "Detrended":
        """The same points over their trend, which is taken for exact."""
        kernels = {
            name: replace(kernel, terms=kernel.terms[:1] * (1e-6, 1, 1))
            for name, kernel in self.kernels.items()
        }
        data = replace(self.data, flux=self.data.flux / self.level)
        return replace(self, data=data, level=np.ones(len(data)), kernels=kernels)

    def count_harmonics(self, period: float) -> int:
        """The most oscillations at harmonics of `period` that one sector's kernel has."""
        return max((int(np.count_nonzero(k.harmonics_of(period))) for k in self.kernels.values()), default=0)

    def masks(self, box: Ephemeris) -> bool:
        """Whether the mask holds nearly all of the box's transits, and not much else."""
        is_covered = (box.covers(self.data) & ~self.masked).sum() <= UNMASKED * self.masked.sum()
        return bool(is_covered and self.masked.sum() <= OVERMASKED * box.mask(self.data).sum())

    def depth_in(self, box: Ephemeris) -> float:
        """How far a masked box's points lie below the trend. A filter misjudges a dip of another shape."""
        inside = box.covers(self.data) & self.usable
        return float(np.median(1 - self.data.flux[inside] / self.level[inside])) if inside.any() else 0.0

    @property
    def usable(self) -> Mask:
        return ~(self.lost | self.flare)

    def measured(self) -> TransitData:
        """The points with the errors that their scatter shows."""
        return replace(self.data, flux_err=self.white * self.excess)

    def flat(self, level: Floats | None = None) -> TransitData:
        """The usable points, over their own level or another."""
        return self.measured()[self.usable].divided_by((self.level if level is None else level)[self.usable])


def detrend(data: TransitData, *boxes: Ephemeris, like: Detrended | None = None) -> Detrended:
    """Model each sector, with the transits of `boxes` masked. The oscillations of `like` are tried first."""
    masked = np.any([np.zeros(len(data), bool), *(box.mask(data) for box in boxes)], axis=0)
    level, white, excess = np.ones(len(data)), data.flux_err.copy(), np.ones(len(data))
    lost, flare, dip = np.ones(len(data), bool), np.zeros(len(data), bool), np.zeros(len(data), bool)
    kernels = {}
    for sector, own in data.by_sector():
        known = like.kernels.get(str(sector)) if like else None
        found = like.of_sector(sector, data.flux[own], masked[own]) if like and known else None
        found = found or _one_sector(
            data[own], masked[own], known.oscillations if known else np.empty((0, 3))
        )
        if found is not None:
            kernels[str(sector)], level[own], white[own], excess[own], lost[own], flare[own], dip[own] = found
    return Detrended(data, level, white, excess, lost, flare, dip, masked, kernels)


def _one_sector(data: TransitData, masked: Mask, oscillations: Floats) -> SectorModel | None:
    """None if too little is left to tell."""
    breaks = data.time[after_gaps(data.time, BREAK_GAP)] - 1e-6
    long_dip = _long_dips(data, breaks) & ~masked
    masked = masked | long_dip
    free = data[~masked]
    if len(free) < SECTOR_POINTS // 2:
        return None
    white = data.flux_err * max(float(robust_sigma(_roughness(free))), 1e-3)
    free = replace(free, flux_err=white[~masked])
    width = min(KERNEL_BIN, DAY * np.ptp(free.time) / 100)
    bins = binned(free, width)
    if (found := _robust_fit(bins, breaks, oscillations)) is None:
        return None
    fitted, excess, lost, pulls = found

    terms = fitted.terms
    if len(bins) > len(free) / 1.5 or fitted.scale < 1:
        white = white * fitted.scale
    else:  # Noise that is white from bin to bin is correlated from point to point.
        sigma = np.median(bins.flux_err) * np.sqrt(fitted.scale**2 - 1)
        terms = np.vstack([terms, (sigma, 2.2 * width / DAY, DRIFT_QUALITY)])
    kernel = Kernel(terms, breaks)
    flare, dip = np.zeros((2, len(data)), bool)
    index = bin_index(free, width)
    flare[~masked], dip[~masked] = flares(pulls)[index], _dips(pulls)[index]
    excess, lost = np.interp(data.time, bins.time, excess), np.interp(data.time, bins.time, lost) > 0
    variance = np.where(masked | lost | flare | dip, IGNORED, (white * excess) ** 2)
    level = 1 + kernel.factor(data.time, variance).smooth(data.flux - 1)
    flare |= ~masked & (data.flux - level > (FLARE_SIGMA + 1) * white * excess)
    lost |= ~(np.abs(np.log(np.maximum(level, 1e-9))) < np.log(FARTHEST_LEVEL))
    return kernel, np.where(lost, 1.0, level), white, excess, lost, flare, dip | long_dip


def _long_dips(data: TransitData, breaks: Floats) -> Mask:
    """Long dips that are plain to the eye. Left in, they would pass for noise, the more so the deeper."""
    bins, found = binned(data, KERNEL_BIN), np.zeros(len(data), bool)
    if len(bins) < SECTOR_POINTS:
        return found
    stretch, size = np.searchsorted(breaks, bins.time), int(LONG_DIP[0] / np.median(np.diff(bins.time))) | 1
    for window in DIP_WINDOWS:
        residual = bins.flux - biweight_trend(bins.time, bins.flux, window=window)
        smooth = ndimage.median_filter(residual, size, mode="mirror")
        scatter = float(robust_sigma(smooth))
        low = _runs_with(smooth < -PLAIN_DIP * scatter, smooth < -scatter)
        for (run,) in ndimage.find_objects(ndimage.label(low & ~_at_an_end(low, stretch))[0]):
            rows = slice(run.start - 1, run.stop + 1)
            if _is_a_dip(bins, residual, rows, -smooth[run].min()):
                found |= (data.time >= bins.time[rows][0]) & (data.time <= bins.time[rows][-1])
    return found


def _is_a_dip(bins: TransitData, residual: Floats, rows: slice, depth: float) -> bool:
    """Whether a run of low points is smooth, and lies below two quiet sides: no jitter, and no step."""
    start, stop = bins.time[rows][[0, -1]]
    if not LONG_DIP[0] < stop - start < LONG_DIP[1]:
        return False
    bottom = np.percentile(bins.flux[rows], 25)
    for offset in (start - bins.time, bins.time - stop):
        side = (offset >= 0) & (offset < LONG_DIP[0])
        if (
            np.median(np.abs(residual[side])) > depth / PLAIN_DIP
            or np.median(bins.flux[side]) < bottom + depth / PLAIN_DIP
        ):
            return False
    return bool(robust_sigma(np.diff(residual[rows], 2)) / np.sqrt(6) < ROUGHEST * depth)


def _roughness(data: TransitData) -> Floats:
    """Second differences in units of their errors, which slow changes leave alone."""
    variance = np.convolve(data.flux_err**2, [1, 4, 1], "valid")
    return np.pad(np.diff(data.flux, 2) / np.sqrt(variance), 1, mode="edge")


def _robust_fit(
    bins: TransitData, breaks: Floats, oscillations: Floats
) -> tuple[Fitted, Floats, Mask, Floats] | None:
    """The kernel; and each bin's excess of scatter, whether it is lost, and its residual in errors.

    Scattered light can be thousands of times the noise, so the kernel and the bad bins are found in turns.
    """
    values, stretch = bins.flux - 1, np.searchsorted(breaks, bins.time)
    size = max(int(LOCAL / np.median(np.diff(bins.time))), 15) | 1
    rough = _roughness(bins)
    excess = local_excess(rough / max(float(robust_sigma(rough)), 1e-3), size, stretch)
    residual = (bins.flux - biweight_trend(bins.time, bins.flux, window=LOCAL)) / bins.flux_err
    pulls = residual / max(float(robust_sigma(residual)), 1) / excess
    lost, fitted = excess > HOPELESS, None

    for turn in range(3):
        kept = ~(lost | flares(pulls) | _dips(pulls))
        if kept.sum() < SECTOR_POINTS // 2:
            return None
        series = Series(bins.time[kept], values[kept], (bins.flux_err * excess)[kept], breaks)
        fitted = (
            kernel_fit.first_fit(series, oscillations)
            if fitted is None
            else kernel_fit.refined(series, fitted)
        )
        if turn == 1:
            fitted = kernel_fit.with_more_terms(series, fitted)
        kernel, errors = Kernel(fitted.terms, breaks), bins.flux_err * fitted.scale
        for _ in range(2):
            factor = kernel.factor(bins.time, np.where(kept, (errors * excess) ** 2, IGNORED))
            residual = (values - factor.smooth(values)) / errors
            # A flexible trend takes up part of the noise where it has data, and misses more where not.
            residual /= np.where(
                kept, 1, np.hypot(1, _forecast_error(factor.d - factor.white, kept) / errors)
            )
            excess = local_excess(residual, size, stretch)
            pulls = residual / excess
            outlier = flares(pulls) | _dips(pulls)
            lost = (excess > HOPELESS) | _at_an_end(outlier | (excess > HOPELESS), stretch)
            kept = ~(lost | outlier)
    assert fitted is not None
    return fitted, excess, lost, pulls


def _forecast_error(variance: Floats, kept: Mask) -> float:
    return float(np.sqrt(np.median(variance[kept]))) if kept.any() else 0.0


def local_excess(pulls: Floats, size: int, stretch: np.ndarray, independent: float | None = None) -> Floats:
    """The scatter of the nearest `size` pulls in the same stretch; 1 where chance could give as much."""
    parts = np.split(np.abs(pulls), np.flatnonzero(np.diff(stretch)) + 1)
    running = [ndimage.median_filter(part, min(size, part.size | 1), mode="mirror") for part in parts]
    scatter = MAD_TO_SIGMA * np.concatenate(running)
    chance = MAD_ERROR / np.sqrt(independent or size)
    return 1 + (scatter - 1) * np.clip((scatter - 1) / chance - 2, 0, 1)


def _runs_with(seed: Mask, member: Mask) -> Mask:
    """The runs of `member` that hold a `seed`."""
    run, _ = ndimage.label(member)
    return member & np.isin(run, run[seed & member])


def flares(pulls: Floats) -> Mask:
    """Points far above the trend, or three in a row well above it, with their rise and decay."""
    three = ndimage.minimum_filter1d(pulls, 3) > FLARE_SIGMA / IN_A_ROW
    return _runs_with((pulls > FLARE_SIGMA) | three, pulls > 1)


def _dips(pulls: Floats) -> Mask:
    return flares(-pulls)


def _at_an_end(bad: Mask, stretch: np.ndarray) -> Mask:
    """Runs of bad points that reach a gap, where nothing says what the trend should be."""
    edge = np.r_[True, np.diff(stretch) > 0, True]
    return _runs_with(edge[1:] | edge[:-1], bad)
