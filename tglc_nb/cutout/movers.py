"""The table of the asteroids that a fit has found."""

import numpy as np
from astropy import units as u
from astropy.table import Table

from ..instrument import FLUX_AT_MAG_10
from ..model.joint.solution import JointSolution
from ..model.solution import Solution

MOVER_COLUMNS = {  # name: unit, format
    "start": (u.day, ".3f"),
    "stop": (u.day, ".3f"),
    "x_start": (u.pix, ".1f"),
    "y_start": (u.pix, ".1f"),
    "x_stop": (u.pix, ".1f"),
    "y_stop": (u.pix, ".1f"),
    "speed": (u.pix / u.day, ".1f"),
    "tess_mag": (None, ".1f"),
    "snr": (None, ".0f"),
}


def mover_table(solution: Solution) -> Table:
    """A row for each asteroid, in order of time. Only the joint method looks for them."""
    rows = []
    if isinstance(solution, JointSolution):
        movers, time = solution.frame_model.movers, solution.learnt.bin_time
        for on in movers.tracks():
            ends = on[[time[movers.bin[on]].argmin(), time[movers.bin[on]].argmax()]]
            when, x, y = time[movers.bin[ends]], movers.x[ends], movers.y[ends]
            speed = np.hypot(np.ptp(x), np.ptp(y)) / np.ptp(when)
            magnitude = 10 - 2.5 * np.log10(np.median(movers.flux[on]) / solution.zero_point / FLUX_AT_MAG_10)
            snr = np.linalg.norm(movers.flux[on] / movers.error[on])
            rows.append((*when, x[0], y[0], x[1], y[1], speed, magnitude, snr))
    table = Table(np.reshape(sorted(rows), (-1, len(MOVER_COLUMNS))), names=list(MOVER_COLUMNS))
    for name, (unit, layout) in MOVER_COLUMNS.items():
        table[name].unit, table[name].format = unit, layout
    return table
