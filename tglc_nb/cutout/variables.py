"""From a field's light curves to its table of variable stars."""

from collections.abc import Iterable

import numpy as np

from ..analysis.variable_table import VariableTable, tabulate
from ..analysis.variables.search import FEWEST_SEARCHED, search
from ..errors import InputError
from ..lightcurve import TGLCLightCurve
from ..types import Array

SAME_FRAME = 120 / 86400  # d by which two stars' barycentric times of one frame may differ, across a CCD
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
    rows, time, simulated = [], None, False
    for lc in curves:
        time = lc.time.value if time is None else time
        rows.append(_good_points(lc, time))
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
    return tabulate(found, columns, simulated=simulated)


def _good_points(lc: TGLCLightCurve, time: Array) -> Array:
    """The flux, its error, and the PSF flux less the aperture flux, in single precision; NaN if not good."""
    if len(lc) != len(time) or np.abs(lc.time.value - time).max(initial=0) > SAME_FRAME:
        raise InputError(
            "A search for variables needs curves with the same frames. Give those of one cutout, as "
            "extract_all returns them."
        )
    values = lc.flux.value, lc.flux_err.value, lc["psf_flux"].value - lc["aperture_flux"].value
    return np.where(lc.good, values, np.nan).astype(np.float32)
