"""From a field's light curves to its table of variable stars."""

from collections.abc import Iterable

import numpy as np

from ..analysis.variable_table import VariableTable, tabulate
from ..analysis.variables.search import FEWEST_SEARCHED, Variable, search
from ..errors import InputError
from ..lightcurve import TGLCLightCurve
from ..types import Array

SAME_FRAME = 120 / 86400  # d by which two stars' barycentric times of one frame may differ, across a CCD
DRIFT_MARGIN = 2.0  # times a star's slow error, which a change over days must exceed unless it is periodic
SLOW_SHARE = 0.8  # of a signal's rms that its daily means keep, if it is such a change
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
    rows, slow_errors, time, simulated = [], [], None, False
    for lc in curves:
        time = lc.time.value if time is None else time
        rows.append(_good_points(lc, time))
        slow_errors.append(lc.meta.get("SLOW_ERR", 0.0))
        simulated = simulated or bool(lc.meta.get("SIMDATA"))
        for name, card in STAR_CARDS.items():
            stars[name].append(lc.meta.get(card, np.nan))
    columns = {name: np.array(values) for name, values in stars.items()}
    found = []
    if time is not None:
        time, frames = np.unique(time, return_index=True)
        if len(time) < FEWEST_SEARCHED:
            raise InputError(
                f"A search for variables needs {FEWEST_SEARCHED} frames or more, and these curves have "
                f"{len(time)}. Use a whole sector."
            )
        flux, error, difference = np.stack([rows.pop(0)[:, frames] for _ in range(len(rows))], axis=1)
        found = search(time, flux, error, difference, columns["x"], columns["y"])
        found = [each for each in found if not _may_be_drift(each, slow_errors[each.star])]
    return tabulate(found, columns, simulated=simulated)


def _may_be_drift(variable: Variable, slow_error: float) -> bool:
    variation = variable.variation
    if variation.kind not in ("trend", "event") or variation.size > DRIFT_MARGIN * slow_error:
        return False
    day = np.unique(np.floor(variable.time), return_inverse=True)[1]
    daily = np.bincount(day, variation.signal) / np.bincount(day)
    return bool(daily[day].std() > SLOW_SHARE * variation.size)


def _good_points(lc: TGLCLightCurve, time: Array) -> Array:
    """The flux, its error, and the PSF flux less the aperture flux, in single precision; NaN if not good."""
    if len(lc) != len(time) or np.abs(lc.time.value - time).max(initial=0) > SAME_FRAME:
        raise InputError(
            "A search for variables needs curves with the same frames. Give those of one cutout, as "
            "extract_all returns them."
        )
    values = lc.flux.value, lc.flux_err.value, lc["psf_flux"].value - lc["aperture_flux"].value
    return np.where(lc.good, values, np.nan).astype(np.float32)
