"""From a fit to light curves."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError, warn
from ..flags import TGLCFlags
from ..instrument import FLUX_AT_MAG_10
from ..io.catalog import positions_at
from ..lightcurve import TGLCLightCurve, assemble
from ..model.cotrend import LEAST_STARS, NEIGHBOUR
from ..model.field import nearest_pixel
from ..model.paper.floating import measure_with_priors
from ..model.paper.photometry import MOST_RESTORED
from ..model.paper.solution import PaperSolution
from ..model.parallel import each, thread_count
from ..model.photometry import finish
from ..model.solution import Photometry
from ..statistics import median
from ..threads import polite_blas
from ..types import Array
from . import cotrending
from .fitting import FittedField, checked_method, failure_explained
from .sources import Identities

POINTS_AT_ONCE = 700_000  # stars times frames, on each core
MOST_POOR = 0.5  # share of a star's points
MOST_SLOW_ERROR = 0.2  # share of its flux
CATALOGUE_CARDS = {
    "RA_OBJ": "ra",
    "DEC_OBJ": "dec",
    "TESSMAG": "tess_mag",
    "GAIA_G": "phot_g_mean_mag",
    "GAIA_BP": "phot_bp_mean_mag",
    "GAIA_RP": "phot_rp_mean_mag",
    "X_PIXEL": "x",
    "Y_PIXEL": "y",
}


def checked_priors(priors: Any) -> Array:
    try:
        widths = np.atleast_1d(np.asarray(priors, float))
    except (TypeError, ValueError):
        widths = np.array([np.nan])
    if widths.ndim != 1 or not len(widths) or not (np.isfinite(widths) & (widths >= 0)).all():
        raise InputError(f"A prior is a share of each neighbour's flux, such as 0.01; {priors!r} is none.")
    return widths


def method_and_prior(method: object, prior: Any) -> tuple[str, float | None]:
    """Both, checked. Without a method, a prior means the paper's."""
    chosen = checked_method(("joint" if prior is None else "paper") if method is None else method)
    if prior is not None and (chosen == "joint" or np.ndim(prior)):
        raise InputError(
            "prior is one number, for method='paper'. The joint method learns each star's prior."
        )
    return chosen, None if prior is None else checked_priors(prior).item()


def lightcurves(
    fit: FittedField,
    rows: Array,
    identities: Identities,
    aperture: Array | None = None,
    *,
    cotrend: bool = False,
) -> Iterator[tuple[int, TGLCLightCurve]]:
    """Each of `rows` with its light curve. Neighbouring stars are measured together, so the order changes."""
    field = fit.solution.field
    rows = rows[np.argsort(field.y[rows], kind="stable")]
    pairs = -(-len(rows) * len(field.frames) // (2 * POINTS_AT_ONCE))
    groups = np.array_split(rows, min(2 * pairs, len(rows))) if len(rows) > 1 else list(rows[:, None])

    def measure(group: Array) -> tuple[Array, Photometry, Array]:
        result = fit.solution.measure(group, aperture)
        return group, result, _finished(fit, group, result, aperture)

    at_once = thread_count()
    for first in range(0, len(groups), at_once):
        with polite_blas(fit.options.blas_threads), failure_explained(fit.options.method):
            measured = each(measure, groups[first : first + at_once])
        while measured:
            group, result, partners = measured.pop(0)
            curves = _assembled(fit, group, result, partners, identities, cotrend)
            yield from zip(group.tolist(), curves, strict=True)


def lightcurves_with_priors(
    fit: FittedField,
    row: int,
    priors: Array,
    identities: Identities,
    aperture: Array | None = None,
    *,
    cotrend: bool = False,
) -> list[TGLCLightCurve]:
    """One star's light curve for each width of its neighbours' prior."""
    assert isinstance(fit.solution, PaperSolution)
    with polite_blas(), failure_explained(fit.options.method):
        result = measure_with_priors(fit.solution, row, priors, aperture)
    rows = np.full(len(priors), row)
    return list(_assembled(fit, rows, result, _finished(fit, rows, result, aperture), identities, cotrend))


def _finished(fit: FittedField, rows: Array, result: Photometry, aperture: Array | None) -> Array:
    joint = fit.options.method == "joint"
    return finish(fit.solution, rows, result, psf_at_edges=joint, custom=aperture is not None)


def _assembled(
    fit: FittedField,
    rows: Array,
    result: Photometry,
    partners: Array,
    identities: Identities,
    cotrend: bool,
) -> Iterator[TGLCLightCurve]:
    observation, solution = fit.observation, fit.solution
    stars, clock, common = observation.columns, observation.clock, _common_cards(fit)
    if cotrend:
        cotrending.cotrend(solution, fit.ensemble, rows, result, fit.stray_light_ok)
    _warn_of_times(fit)
    ra, dec = positions_at(
        {name: values[rows] for name, values in stars.items()}, observation.stars.meta["EPOCH"]
    )
    on_ccd = solution.shifts() + (observation.record.origin or (0, 0))
    for index, row in enumerate(rows):
        cards = {key: float(stars[name][row]) for key, name in CATALOGUE_CARDS.items()}
        cards |= {key: values[index].item() for key, values in result.cards.items()}
        meta: dict[str, Any] = common | {key: value for key, value in cards.items() if np.isfinite(value)}
        meta["COTREND"] = "NTRENDS" in meta
        meta |= _identity_cards(stars, row, partners[index]) | dict(identities.get(int(row), {}))
        for axis in "xy":  # in the 5 x 5 cube of the paper's file
            meta[f"STAR_{axis.upper()}"] = float(2 + stars[axis][row] - nearest_pixel(stars[axis][row]))
        mask = np.zeros(solution.field.shape, bool)
        mask.flat[result.apertures[index]] = True
        meta["APERTURE_MASK"] = mask
        meta["LOC_BG"] = meta.get("APOFFSET", 0.0)
        columns = {
            "psf_flux": result.psf[index],
            "psf_flux_err": result.psf_error[index],
            "aperture_flux": result.aperture[index],
            "aperture_flux_err": result.aperture_error[index],
            "background": result.background[index],
            "quality": observation.quality,
            "tglc_flags": result.flags[index],
            "cadenceno": clock.cadence_numbers,
            "centroid_col": partial(np.add, stars["x"][row], on_ccd[:, 0]),
            "centroid_row": partial(np.add, stars["y"][row], on_ccd[:, 1]),
        }
        yield assemble(clock.barycentric(ra[index], dec[index]), columns, meta)


def _common_cards(fit: FittedField) -> dict[str, Any]:
    observation, options = fit.observation, fit.options
    record = observation.record
    cards = {key: record.cards.get(key) for key in ("SECTOR", "CAMERA", "CCD")}
    cards |= {key: observation.stars.meta.get(key) for key in ("CATALOG", "GAIAURL")}
    cards |= {
        "SIMDATA": record.cards.get("SIMDATA", False),
        "CUTSIZE": max(record.shape),
        "COLUMN": record.origin and record.origin[0],
        "ROW": record.origin and record.origin[1],
        "XPTIME": record.cadence,
        "METHOD": options.method,
        "STRAYOK": fit.stray_light_ok or None,
        "PSFSIZE": options.psf_size,
        "OVERSAMP": options.oversampling,
        "WTPOWER": options.weight_power,
        "ZEROPT": FLUX_AT_MAG_10 * float(fit.solution.zero_point),
        "BARYSTAR": observation.clock.knows_spacecraft_time,
        "MISSCAD": observation.clock.has_mission_numbers,
    }
    return {key: value for key, value in cards.items() if value is not None}


def _identity_cards(stars: Mapping[str, Array], row: int, partner: int) -> dict[str, Any]:
    cards: dict[str, Any] = {"SOURCEID": int(stars["source_id"][row]), "OBJECT": str(stars["name"][row])}
    cards |= {
        key: int(stars[name][row])
        for key, name in (("GAIADR3", "gaia_id"), ("TICID", "tic_id"))
        if stars[name][row]
    }
    cards["BLENDED"] = bool(partner >= 0)
    if partner >= 0:
        cards |= {"BLENDNAM": str(stars["name"][partner]), "BLENDID": int(stars["source_id"][partner])}
    return cards


def _warn_of_times(fit: FittedField) -> None:
    if not fit.observation.clock.knows_spacecraft_time and "times" not in fit.warned:
        fit.warned.add("times")
        warn(
            "This file has no TIMECORR, so its times cannot be made barycentric for each star. They are "
            "kept as they are; TESScut's are for the CCD's middle, and can be 74 s off."
        )


def warn_of_star(lc: TGLCLightCurve) -> None:
    """Say what a person who asked for this one star must know."""
    meta, name = lc.meta, lc.meta.get("LABEL", "This star")
    if np.isnan(lc.flux.value).all():
        cause = "It saturates, or lies on a bleed, and" if meta["SATURATE"] else "Its pixels are masked, or"
        warn(f"{name} cannot be measured. {cause} its light is not all on the cutout. Try a larger one.")
    elif meta["SATURATE"]:
        warn(f"{name} saturates or touches a bleed. Its points carry the SATURATED flag; check its aperture.")
    if meta["BLENDED"]:
        warn(
            f"{name} is blended with {meta['BLENDNAM']}: TESS can hardly tell them apart, so a signal may be "
            "either's. The error bars allow for it."
        )
    if (poor := np.mean(lc.tglc_flags & TGLCFlags.POOR_FIT > 0)) > MOST_POOR:
        warn(
            f"The model fits {poor:.0%} of the frames badly at {name}, and those points are not good. "
            "Look at cutout.fit().plot(), and compare with the plain sum, cutout.to_lightcurve()."
        )
    if meta.get("SLOW_ERR", 0) > MOST_SLOW_ERROR * (level := median(lc.flux.value)) > 0:
        warn(
            f"Drift and brighter neighbours may move {name} by {meta['SLOW_ERR'] / level:.0%} over days "
            "(meta['SLOW_ERR']). Trust only faster signals, or try cotrend=True."
        )
    warn_of_lost_signal([lc])


def warn_of_lost_signal(curves: list[TGLCLightCurve]) -> None:
    """What each method's check of its own curves has found."""
    _warn_of_absorption(curves)
    failed = [lc.meta for lc in curves if lc.meta.get("DISAGREE")]
    if failed:
        first = min(failed, key=lambda meta: meta.get("TESSMAG", 0))
        others = f" So it is for {len(failed) - 1} more; see meta['DISAGREE']." if len(failed) > 1 else ""
        warn(
            f"The PSF and aperture fluxes of {first['LABEL']} differ from a plain sum of its pixels at "
            f"periods of {first['DISPMIN']:.2g} to {first['DISPMAX']:.2g} days. A neighbour or the model may "
            f"be at fault: trust no signal there that cutout.to_lightcurve() does not show too.{others}"
        )


def warn_of_cotrending(curves: list[TGLCLightCurve]) -> None:
    left = sum(not lc.meta["COTREND"] for lc in curves)
    if left:
        which = "This light curve is" if len(curves) == 1 else f"{left} of the light curves are"
        warn(
            f"{which} not cotrended: that needs {LEAST_STARS} steady stars over {NEIGHBOUR:g} pixels away, "
            "and two days of data. Use a larger cutout."
        )


def _warn_of_absorption(curves: list[TGLCLightCurve]) -> None:
    absorbed = [lc.meta for lc in curves if lc.meta.get("ABSORBED", 0) > MOST_RESTORED]
    if absorbed:
        worst = max(absorbed, key=lambda meta: meta["ABSORBED"])
        others = f" So it is for {len(absorbed) - 1} more; see meta['ABSORBED']." if len(absorbed) > 1 else ""
        warn(
            f"Here the paper's ePSF absorbs about {min(worst['ABSORBED'], 1):.0%} of the variation of "
            f"{worst['LABEL']}, which dominates this field or lies beside a star that does. That is too "
            f"much to restore, so depths are too small.{others} Use method='joint', or a larger cutout."
        )
