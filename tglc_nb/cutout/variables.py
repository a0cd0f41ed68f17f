"""From a field's light curves to its table of variable stars."""

from collections.abc import Iterable

import numpy as np

from ..analysis.variable_search import FEWEST_POINTS, search
from ..analysis.variable_table import VariableTable, tabulate
from ..errors import InputError
from ..lightcurve import TGLCLightCurve
from ..statistics import median
from ..types import Array

FINEST_STEP = 600 / 86400  # d: faster frames are averaged, so the shortest period found is 20 minutes
SAME_TIME = 120 / 86400  # d by which two stars' barycentric times of one frame may differ, across a CCD
STAR_CARDS = {
    "source_id": "SOURCEID",
    "name": "OBJECT",
    "tess_mag": "TESSMAG",
    "x": "X_PIXEL",
    "y": "Y_PIXEL",
}


def find_variables(curves: Iterable[TGLCLightCurve]) -> VariableTable:
    """The stars that vary among the curves of one cutout, in any order. The curves are not kept.

    Give all the field's stars: they show what the spacecraft does, and whose a signal is.
    """
    stars: dict[str, list[object]] = {name: [] for name in STAR_CARDS}
    rows, bins, simulated = [], None, False
    for lc in curves:
        bins = bins or _Bins(lc.time.value)
        rows.append(bins.averaged(lc))
        simulated = simulated or bool(lc.meta.get("SIMDATA"))
        for name, card in STAR_CARDS.items():
            stars[name].append(lc.meta.get(card, np.nan))
    columns = {name: np.array(values) for name, values in stars.items()}
    found = []
    if bins is not None:
        flux, error, difference = np.swapaxes(rows, 0, 1)
        found = search(bins.time, flux, error, difference, columns["x"], columns["y"])
    return tabulate(found, columns, simulated=simulated)


class _Bins:
    """Groups of successive frames, which all stars share."""

    def __init__(self, time: Array) -> None:
        distinct = np.unique(time)
        if len(distinct) < FEWEST_POINTS:
            raise InputError(
                f"A search for variables needs {FEWEST_POINTS} frames or more, and these curves have "
                f"{len(distinct)}. Use a whole sector."
            )
        steps = np.diff(distinct)
        step = float(median(steps))
        frame = np.r_[0, np.cumsum(np.maximum(np.rint(steps / step), 1))][np.searchsorted(distinct, time)]
        self._frame_time = time
        self._bin = np.unique(frame // max(round(FINEST_STEP / step), 1), return_inverse=True)[1]
        self.time = np.bincount(self._bin, time) / np.bincount(self._bin)

    def averaged(self, lc: TGLCLightCurve) -> Array:
        """The good points' flux, its error, and the PSF flux less the aperture flux; NaN in empty bins."""
        if len(lc) != len(self._bin) or np.abs(lc.time.value - self._frame_time).max() > SAME_TIME:
            raise InputError(
                "A search for variables needs curves with the same frames. Give those of one cutout, as "
                "extract_all returns them."
            )
        error = lc.flux_err.value
        used = lc.good & (error > 0)
        weight, bins = error[used] ** -2.0, self._bin[used]
        values = 1, lc.flux.value[used], (lc["psf_flux"].value - lc["aperture_flux"].value)[used]
        total, flux, difference = (np.bincount(bins, weight * each, len(self.time)) for each in values)
        total = np.where(total > 0, total, np.nan)
        return np.array([flux / total, total**-0.5, difference / total])
