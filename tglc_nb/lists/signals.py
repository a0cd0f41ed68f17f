"""What is sought in a star's stitched curve: its strongest period, and its planets."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from lightkurve import LightCurveCollection

from ..analysis.variables.search import FEWEST_SEARCHED
from ..cutout.variables import find_variables
from ..errors import InputError, noted_warnings, warn
from ..instrument import cadence_of_sector
from ..lightcurve import TGLCLightCurve

OF_A_PERIOD = ("kind", "period", "amplitude", "significance")
OF_A_PLANET = {"period": "d", "epoch": "d", "duration": "d", "depth": None, "radius_ratio": None}
PHASE_BINS = 50
LONG_PERIOD = 0.8  # of a sector
SLIP = 2.0  # cycles over the significance, by which a period can be off across its data: about five errors


def search_star(what: str, paths: list[Path]) -> dict[str, Any]:
    """The rows that are found, and the warnings. `what` is "periods" or "planets"."""
    with noted_warnings() as notes:
        try:
            curves = [TGLCLightCurve.read(path) for path in paths]
            curves = [lc for lc in curves if lc.good.sum() >= FEWEST_SEARCHED]
            if not curves:
                raise InputError(f"no sector has {FEWEST_SEARCHED} good points.")
            found = (
                _period(curves) if what == "periods" else list(map(_planet, _stitched(curves).find_planets()))
            )
        except InputError as error:  # which another try would not change
            return {"found": [], "warnings": [f"No search for {what}: {error}"]}
    return {"found": found, "warnings": notes}


def _stitched(curves: list[TGLCLightCurve]) -> TGLCLightCurve:
    return LightCurveCollection(curves).stitch()


def _period(curves: list[TGLCLightCurve]) -> list[dict[str, Any]]:
    """The most significant period, if any.

    The search needs frames at one rate, with no long gaps. So it takes each sector, and failing that each run
    of successive sectors; the whole stitched curve then gives the period its last digits.
    """
    found = [row for lc in curves for row in _periodic(lc)]
    for season in [] if found else _seasons(curves):
        for row in _periodic(lc := _stitched(season)):
            # The difference of these fluxes shows what noise is the spacecraft's, but would favour an alias.
            lc["psf_flux"] = lc["aperture_flux"]
            found += [plain | {"significance": row["significance"]} for plain in _periodic(lc)]
    if not found:
        return []
    best = max(found, key=lambda row: row["significance"])
    if len(curves) > 1:
        best["period"] = _sharpened(
            _stitched(curves), best["period"], SLIP / best["significance"] / best["span"]
        )
    if best["period"] > LONG_PERIOD * max(np.ptp(lc.time.value) for lc in curves):
        warn("Its period is about as long as a sector, each of which is normalised, so it may be an alias.")
    return [{name: best[name] for name in OF_A_PERIOD}]


def _seasons(curves: list[TGLCLightCurve]) -> list[list[TGLCLightCurve]]:
    """The runs of two or more successive sectors of one cadence."""
    runs = defaultdict(list)
    for place, lc in enumerate(curves):
        sector = lc.meta.get("SECTOR", 0)
        runs[sector - place, cadence_of_sector(sector)].append(lc)
    return [run for run in runs.values() if len(run) > 1]


def _periodic(lc: TGLCLightCurve) -> list[dict[str, Any]]:
    rows = [row for row in find_variables([lc]) if np.isfinite(row["period"])]
    return [
        {name: row[name].item() for name in OF_A_PERIOD} | {"span": np.ptp(lc.time.value)} for row in rows
    ]


def _sharpened(lc: TGLCLightCurve, period: float, reach: float) -> float:
    """The period, within `reach` of its frequency, whose binned fold explains most of the curve."""
    good = lc.good & (lc.flux_err.value > 0)
    time, flux, weight = lc.time.value[good], lc.flux.value[good], lc.flux_err.value[good] ** -2.0
    time, deviation = time - time.min(), weight * (flux - np.average(flux, weights=weight))

    def explained(frequency: float) -> float:
        slot = (time * frequency * PHASE_BINS).astype(int) % PHASE_BINS
        total = np.bincount(slot, weight)
        return np.sum(np.bincount(slot, deviation)[total > 0] ** 2 / total[total > 0])

    steps = max(round(reach * time.max() * PHASE_BINS), 5)  # each moves the last point by a bin or less
    return float(1 / max(1 / period + np.linspace(-reach, reach, 2 * steps + 1), key=explained))


def _planet(fit: Any) -> dict[str, Any]:
    vetting, row = fit.vet(), dict[str, Any]()
    for name in OF_A_PLANET:
        row |= {name: float(fit.estimates[name].value), f"{name}_err": float(fit.estimates[name].error)}
    row |= {"snr": float(vetting.snr), "passed": vetting.passed, "concerns": " ".join(vetting.concerns)}
    aliases = " ".join(f"{period:.6f}" for period in fit.aliases)
    return row | {"aliases": aliases, "notes": " ".join(fit.notes)}
