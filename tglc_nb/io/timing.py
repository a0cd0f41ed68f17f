"""Barycentric times for a star, and the mission's cadence numbers."""

import math
from functools import cached_property

import erfa
import numpy as np
from numpy.typing import NDArray

from ..instrument import BTJD_ZERO
from .pixels import PixelRecord

LIGHT_DAYS_PER_AU = 499.004784 / 86400
EPHEMERIS_STEP = 0.25  # days; interpolating over it costs about a millisecond
LONGEST_SECTOR = 60.0  # days
MOST_LIGHT_TRAVEL = 0.006  # days between the spacecraft's time and the barycentre's
TIME_SLACK = 15 / 86400  # days by which files round their times; some went through float32
CCD_RADIUS = 0.15  # radians from a CCD's middle, for which its times are corrected, to a corner


def julian_year(btjd: float) -> float:
    return 2000 + (btjd + BTJD_ZERO - 2451545) / 365.25


def earth_position(btjd: NDArray[np.float64]) -> NDArray[np.float64]:
    """(times, 3): the Earth from the barycentre, in light days. TESS is within 1.3 light seconds of it."""
    steps = np.unique(np.floor(btjd / EPHEMERIS_STEP))
    grid = np.union1d(steps, steps + 1) * EPHEMERIS_STEP
    position = erfa.epv00(BTJD_ZERO, grid)[1]["p"] * LIGHT_DAYS_PER_AU
    return np.column_stack([np.interp(btjd, grid, axis) for axis in position.T])


def light_travel_days(btjd: NDArray[np.float64], ra: float, dec: float) -> NDArray[np.float64]:
    """What to add to a time on Earth to make it barycentric for a star."""
    return earth_position(btjd) @ _direction(ra, dec)


def _direction(ra: float, dec: float) -> NDArray[np.float64]:
    return erfa.s2c(np.radians(ra), np.radians(dec))


class Clock:
    """The times of some rows of a pixel file."""

    def __init__(self, record: PixelRecord, rows: NDArray[np.intp]) -> None:
        self.record, self.rows = record, rows
        self.file_time = record.time[rows]

    @cached_property
    def _earth(self) -> NDArray[np.float64]:
        return earth_position(self.file_time)

    @property
    def knows_spacecraft_time(self) -> bool:
        return self.record.time_correction is not None or self._is_for_target

    @property
    def _is_for_target(self) -> bool:
        return self.record.corrected_for_target and self.record.position is not None

    def barycentric(self, ra: float, dec: float) -> NDArray[np.float64]:
        """BTJD for a star; the file's own times if their correction is unknown."""
        record = self.record
        if self._is_for_target and record.position:
            return self.file_time + self._earth @ (_direction(ra, dec) - _direction(*record.position))
        if record.time_correction is None:
            return self.file_time
        return self.file_time - record.time_correction[self.rows] + self._earth @ _direction(ra, dec)

    @property
    def has_mission_numbers(self) -> bool:
        record = self.record
        derived = record.cadence_numbers is None and record.first_ffi is not None
        return derived or (record.corrected_for_target and record.cadence_numbers is not None)

    @cached_property
    def cadence_numbers(self) -> NDArray[np.int64]:
        """The file's; else counted on the spacecraft's clock from FFIINDEX, or from zero without it."""
        record = self.record
        if record.cadence_numbers is not None:
            return record.cadence_numbers[self.rows]
        known = np.flatnonzero(np.isfinite(record.time))
        first = known[np.argmin(record.time[known])]
        clock = record.time - (0 if record.time_correction is None else record.time_correction)
        counted = (clock[self.rows] - clock[first]) * 86400 / record.cadence + self._frames_before(first)
        return (record.first_ffi or 0) + np.rint(counted).astype(np.int64)

    def _frames_before(self, row: int) -> int:
        """Frames from the sector's first to this row, since the file may be a slice.

        TSTART is the first frame's start or middle, so a whole number of half frames has passed since.
        It is barycentric, unless only the spacecraft's time gives such a number, as in data release 17.
        """
        record, half = self.record, self.record.cadence / 86400 / 2
        if record.start is None or not -MOST_LIGHT_TRAVEL <= record.time[row] - record.start < LONGEST_SECTOR:
            return int(row)
        elapsed = record.time[row] - record.start
        if record.time_correction is not None:
            by_spacecraft, drift = elapsed - record.time_correction[row], 0.0
            if record.position is not None:
                moved = np.diff(earth_position(np.array([record.start, record.time[row]])), axis=0)[0]
                elapsed -= moved @ _direction(*record.position)
                drift = CCD_RADIUS * float(np.linalg.norm(moved))
            misfits = [abs(math.remainder(days, half)) for days in (elapsed, by_spacecraft)]
            if misfits[0] > TIME_SLACK + drift and misfits[1] < TIME_SLACK:
                elapsed = by_spacecraft
        return max(round(elapsed / half), 0) // 2
