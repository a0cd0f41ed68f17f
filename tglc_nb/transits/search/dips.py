"""How deep a dip at any time is, given the star's correlated noise: a matched filter.

For a dip m and the covariance K, the depth is mᵀK⁻¹y / mᵀK⁻¹m, and the denominator is its inverse variance.
Trend and dip are thus fitted together: the trend cannot eat a transit, and what the trend could mimic has no
weight. Both sums add over transits, so folding them searches the periods.
"""

from typing import NamedTuple

import numpy as np

from ...ephemeris import Ephemeris
from ...instrument import DAY
from ...statistics import robust_sigma
from ...types import Floats, Mask
from ..data.flatten import Detrended, local_excess
from ..data.noise import Kernel
from ..data.points import TransitData, bin_index, binned

SEARCH_BIN = 600.0  # s: shorter cadences only slow a search
INGRESS = 0.2  # of the duration
DURATION_STEP = 1.4  # between trial durations: the nearest loses 4% of the signal at most
TOUCHING, COVERED = (
    1e-3,
    0.3,
)  # of a dip's usual weight: it only touches an exposure; its depth is worth having
SPARSE = 10  # trial phases for each point, beyond which only those with data are tried
CLEAR = 1.5  # durations from mid-transit, at which another dip no longer touches the transit
LOCAL_DAYS, LOCAL_DURATIONS = 2.0, 16  # the least over which the scatter of depths is judged


def signal_to_noise(signal: Floats, weight: Floats) -> Floats:
    """Of dips with these sums; 0 where there is no weight."""
    return signal / np.sqrt(np.maximum(weight, np.finfo(float).tiny))


class Events(NamedTuple):
    """Dips at `time`. Each has the depth ``signal / weight``, with the variance ``1 / weight``."""

    time: Floats
    signal: Floats
    weight: Floats

    def only(self, rows: np.ndarray) -> "Events":
        return Events(self.time[rows], self.signal[rows], self.weight[rows])

    @property
    def each_snr(self) -> Floats:
        return signal_to_noise(self.signal, self.weight)

    @property
    def depth(self) -> float:
        """Of all together."""
        return float(self.signal.sum() / self.weight.sum()) if self.time.size else 0.0

    @property
    def snr(self) -> float:
        """Of all together."""
        return self.depth * float(np.sqrt(self.weight.sum()))


class _Sector:
    """The filter for some of one sector's points."""

    def __init__(self, data: TransitData, level: Floats, kernel: Kernel, width: float) -> None:
        from ._compiled import later_information

        index = bin_index(data, width)
        self.level = np.bincount(index, level) / np.bincount(index)
        data = binned(data, width)
        self.time, self.kernel, self.exposure = data.time, kernel, float(np.median(data.exposure)) / DAY
        factor = kernel.factor(data.time, data.flux_err**2)
        fade = np.exp(-np.diff(factor.clock, append=np.inf)[:, None] * factor.decay)
        parts = fade, factor.u, factor.w, factor.d
        self.factor, self.solved = (*parts, later_information(*parts)), factor.solve(data.flux - 1)

    def project(self, centres: Floats, duration: float) -> Floats:
        from ._compiled import project

        ramp = max(self.exposure, INGRESS * duration)
        return project(centres, duration, ramp, self.time, self.level, self.solved, self.factor)


def has_both_sides(time: Floats, kernel: Kernel, centres: Floats, duration: float) -> Mask:
    """Whether points at `time` come before and after each dip, with no break between."""
    before = np.searchsorted(time, centres - duration / 2) - 2
    after = np.searchsorted(time, centres + duration / 2) + 1
    ends = kernel.stretch(time[np.clip([before, after], 0, time.size - 1)])
    return (before >= 0) & (after < time.size) & (ends[0] == ends[1])


class DipFilter:
    """Measures dips in a detrended curve, less the points `without`.

    The errors are raised to the scatter of the depths at other times, wherever that is larger. Dips without
    data on both sides get no weight, unless `one_sided`. Give the `period` of dips that the curve masks.
    """

    def __init__(
        self,
        curve: Detrended,
        *,
        without: Mask | None = None,
        width: float = SEARCH_BIN,
        one_sided: bool = False,
        period: float | None = None,
    ) -> None:
        self.curve, self.width, self._one_sided = curve, width, one_sided
        curve = curve if period is None else curve.less_harmonics(period)
        data, kept = curve.measured(), curve.usable if without is None else curve.usable & ~without
        self.time = data.time[kept]
        self._sectors = []
        for sector, own in data.by_sector():
            choices = own & kept, own & kept & ~curve.dip & ~curve.masked
            if choices[1].sum() > 2:
                kernel = curve.kernels[str(sector)]
                self._sectors.append(
                    [_Sector(data[rows], curve.level[rows], kernel, width) for rows in choices]
                )
        self.exposure = min((sector.exposure for sector, _ in self._sectors), default=SEARCH_BIN / DAY)
        self._scatters: dict[tuple[int, int], tuple[Floats, Floats]] = {}

    @property
    def span(self) -> float:
        return float(np.ptp(self.time))

    def at(self, centres: Floats, duration: float, *, one_sided: bool = False) -> Floats:
        """The signal and the weight of a dip at each of `centres`, along a new first axis."""
        flat, result = centres.ravel(), np.zeros((2, centres.size))
        for position, (sector, _) in enumerate(self._sectors):
            rows = np.flatnonzero((flat > sector.time[0] - duration) & (flat < sector.time[-1] + duration))
            if not (one_sided or self._one_sided):
                rows = rows[has_both_sides(sector.time, sector.kernel, flat[rows], duration)]
            if rows.size:
                scatter = np.interp(flat[rows], *self._scatter(position, duration))
                result[:, rows] += sector.project(flat[rows], duration) / scatter**2
        # Where a dip only touches an exposure, its depth means nothing.
        result[:, result[1] < TOUCHING * result[1].max(initial=0)] = 0
        return result.reshape(2, *centres.shape)

    def events(self, box: Ephemeris) -> Events:
        """The box's transits that have any weight."""
        return self.single(box.centres(self.time), box.duration)

    def single(self, centres: Floats, duration: float) -> Events:
        """The dips at these times that have any weight."""
        events = Events(centres, *self.at(centres, duration))
        return events.only(events.weight > 0)

    def around_the_orbit(self, box: Ephemeris) -> tuple[Floats, Floats]:
        """Days after the transit, clear of it, and the signal-to-noise ratio of a like dip there."""
        margin = min(CLEAR * box.duration + self.exposure, 0.45 * box.period)
        step = box.duration / 4
        count = int(np.ceil((box.period - 2 * margin) / step))
        if count <= SPARSE * self.time.size:
            shifts = margin + step * np.arange(count)
        else:
            cells = np.unique(((self.time - box.epoch) % box.period - margin) // step)
            shifts = margin + step * cells[(cells >= 0) & (cells < count)]
        cycles = np.unique(np.floor((self.time - box.epoch) / box.period))
        signal, weight = self.at(box.epoch + box.period * cycles + shifts[:, None], box.duration).sum(axis=-1)
        return shifts, signal_to_noise(signal, weight)

    def _scatter(self, position: int, duration: float) -> tuple[Floats, Floats]:
        """Times, and the scatter there of the signal-to-noise ratio without the known dips; at least 1."""
        key = position, round(np.log(duration) / np.log(DURATION_STEP))
        if key not in self._scatters:
            sector, duration = self._sectors[position][1], DURATION_STEP ** key[1]
            step = max(duration, sector.exposure) / 2
            centres = np.arange(sector.time[0], sector.time[-1] + step, step)
            signal, weight = sector.project(centres, duration)
            seen = weight >= COVERED * np.median(weight[weight > 0])
            centres, pulls = centres[seen], signal[seen] / np.sqrt(weight[seen])
            # The overall scatter is lowered by its own error, so that white noise is not punished by chance.
            overall = max(float(robust_sigma(pulls)) * (1 - 1.2 / np.sqrt(pulls.size / 2)), 1)
            size = int(max(LOCAL_DAYS / step, 2 * LOCAL_DURATIONS)) | 1
            local = local_excess(pulls / overall, size, sector.kernel.stretch(centres), size / 2)
            self._scatters[key] = centres, overall * local
        return self._scatters[key]
