"""From a fit to the arrays that the sweeps of a star or a field need."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table

from ..analysis.field_precision import FieldPrecision, FieldWeightSweep, photon_limit
from ..analysis.precision import point_to_point_precision, prelaunch_precision, seconds
from ..analysis.prior_sweep import PRIORS, FieldPriorSweep, PriorSweep, likeliest_source, relative_scatter
from ..analysis.weight_power import POWERS, WeightPowerSweep
from ..analysis.weights import precision_by_weight
from ..errors import InputError
from ..lightcurve import TGLCLightCurve
from ..lightcurve.description import title
from ..model.field import at_pixels
from ..model.paper.solver import paper_problem
from ..progress import progress_bar
from ..statistics import evenly
from ..types import Array
from . import extraction
from .fitting import FitOptions, FittedField
from .observation import Observation
from .sources import Identities, Sources
from .stars import on_pixels

FIELD_WEIGHTS = np.arange(21) / 20
NEIGHBOUR_RADIUS = 5.0  # pixels
MOST_NEIGHBOURS = 12  # the brightest, among which the variable one is sought


def field_label(observation: Observation, method: str) -> str:
    cards = observation.record.cards
    place = f"Sector {cards['SECTOR']}" if cards.get("SECTOR") else "Field"
    return f"{place}{' (simulated)' if cards.get('SIMDATA') else ''}, {method} method"


def _named(observation: Observation, rows: Array) -> Table:
    if not len(rows):
        raise InputError("No star was chosen. Raise max_mag, or name at least one star.")
    return Table({name: observation.columns[name][rows] for name in ("source_id", "name", "tess_mag")})


def _each_star(
    fit: FittedField, rows: Array, task: str, progress: bool
) -> Iterator[tuple[int, TGLCLightCurve]]:
    """Each star's place in `rows`, with its curve. They are not kept, so memory does not grow."""
    place = {row: index for index, row in enumerate(rows.tolist())}
    curves = extraction.lightcurves(fit, rows, {})
    with progress_bar(task, len(rows), show=progress, iterable=curves, unit="star") as bar:
        for row, lc in bar:
            yield place[row], lc


def _cadences(fit: FittedField, cadence: Any) -> dict[str, float]:
    exposure = fit.observation.record.cadence
    return {"exposure": exposure, "cadence": exposure if cadence is None else seconds(cadence)}


def sampled(sources: Sources, rows: Array, count: int | None) -> Array:
    """`count` of `rows`, as evenly spread in magnitude as the few bright stars allow. None means all."""
    if count is not None and (not isinstance(count, Integral) or count < 1):
        raise InputError(f"sample is how many stars to measure, 1 or more, not {count!r}.")
    if count is None or count >= len(rows):
        return rows
    magnitude = np.nan_to_num(np.asarray(sources.table["tess_mag"])[rows], nan=0)
    chosen = [0]
    while len(chosen) < count:  # each time the star that is least like those chosen
        apart = np.abs(magnitude[:, None] - magnitude[chosen]).min(axis=1)
        apart[chosen] = -1
        chosen.append(int(np.argmax(apart)))
    return rows[np.sort(chosen)]


def field_precision(fit: FittedField, rows: Array, cadence: Any, progress: bool) -> FieldPrecision:
    table, sampling = _named(fit.observation, rows), _cadences(fit, cadence)
    measured = np.empty((len(rows), 4))
    for index, lc in _each_star(fit, rows, "Precision", progress):
        fluxes = [lc[name].value for name in ("psf_flux", "aperture_flux", "flux")]
        precision = point_to_point_precision(lc.time.value, fluxes, good=lc.good, **sampling)
        measured[index] = lc.meta["PSFWT"], *precision
    table.add_columns(list(measured.T), names=["psf_weight", "psf", "aperture", "weighted"])
    table["prelaunch"] = prelaunch_precision(table["tess_mag"], cadence=sampling["cadence"])
    images, pixels, flux = fit.solution.star_images(rows)
    one_frame = photon_limit(images, at_pixels(fit.solution.baseline.weights, pixels), flux)
    table["photon_limit"] = one_frame * np.sqrt(sampling["exposure"] / sampling["cadence"])
    for name in table.colnames[2:]:
        table[name].format = ".2f" if name in ("tess_mag", "psf_weight") else ".3g"
    return FieldPrecision(table, sampling["cadence"], field_label(fit.observation, fit.options.method))


def field_weights(fit: FittedField, rows: Array, cadence: Any, progress: bool) -> FieldWeightSweep:
    table, sampling = _named(fit.observation, rows), _cadences(fit, cadence)
    precision = np.empty((len(rows), len(FIELD_WEIGHTS)))
    for index, lc in _each_star(fit, rows, "Weights", progress):
        curves = lc.time.value, lc["psf_flux"].value, lc["aperture_flux"].value
        precision[index] = precision_by_weight(*curves, FIELD_WEIGHTS, good=lc.good, **sampling)
    kept = (precision > 0).all(axis=1) & np.isfinite(table["tess_mag"].value)
    if not kept.any():
        raise InputError(
            "No star has both a PSF and an aperture curve. Raise max_mag, or use a larger cutout."
        )
    stars = table["source_id"].value[kept], table["tess_mag"].value[kept]
    label = field_label(fit.observation, fit.options.method)
    return FieldWeightSweep(FIELD_WEIGHTS.copy(), precision[kept], *stars, sampling["cadence"], label)


def weight_powers(
    observation: Observation, options: FitOptions, wanted: Any, count: int, progress: bool
) -> WeightPowerSweep:
    """See `TGLCCutout.sweep_weight_power`."""
    if not isinstance(count, Integral) or count < 1:
        raise InputError(f"frames is how many to fit, 1 or more, not {count!r}.")
    given = np.ravel(POWERS if wanted is None else wanted).tolist()
    powers = np.unique([FitOptions.checked("paper", weight_power=power).paper_power for power in given])
    if not len(powers):
        raise InputError("powers is empty. Give some from 0 to 3, or leave it out.")
    base = observation.baseline
    frames = evenly(np.flatnonzero(base.dark), count)
    images = observation.field.frames.read(frames)
    problem = paper_problem(observation.field, base, options.grid, powers[0])
    residuals = np.empty((len(powers), *images.shape))
    with progress_bar("Weighting powers", len(powers), show=progress, iterable=powers) as bar:
        for index, power in enumerate(bar):
            solve = replace(problem, weight_power=power).solve_directly
            fitted = [solve(image, sky) for image, sky in zip(images, base.sky_level[frames], strict=True)]
            residuals[index] = images - np.array(fitted) @ problem.design
    return WeightPowerSweep._of(powers, frames, residuals[..., base.valid], field_label(observation, "paper"))


def sweep_priors(
    sources: Sources,
    fitted: Callable[[], FittedField],
    target: object,
    priors: Any,
    max_mag: float | None,
    column: str,
    progress: bool,
) -> PriorSweep | FieldPriorSweep:
    """See `TGLCCutout.sweep_priors`. `fitted` is called once the options have proved right."""
    widths = PRIORS.copy() if priors is None else np.unique(extraction.checked_priors(priors))
    if column not in ("flux", "psf_flux", "aperture_flux"):
        raise InputError(f"column must be 'flux', 'psf_flux' or 'aperture_flux', not {column!r}.")
    if max_mag is not None and target is not None:
        raise InputError("Give a target or max_mag, not both.")
    if max_mag is not None:
        rows = sources.rows_to(max_mag)
    elif (several := _several(target)) is not None:
        rows = np.array([sources.find(star)[0] for star in several], int)
    else:
        row, identities = sources.find(target)
        return star_priors(fitted(), row, widths, column, identities)
    fit = fitted()

    def one_star(star: object) -> PriorSweep:
        row, identities = sources.find(star)
        fit.observation.require_unchanged()
        return star_priors(fit, row, widths, column, identities)

    return field_priors(fit, rows, widths, column, one_star, progress)


def _several(target: Any) -> list[object] | None:
    """The stars that `target` lists, or None if it is one star. A pair of angles is a position."""
    if isinstance(target, Table):
        if "source_id" not in target.colnames:
            raise InputError("A table of targets needs the column source_id, as in cutout.stars.")
        return list(target["source_id"])
    if isinstance(target, SkyCoord):
        return None if target.isscalar else list(target)
    if isinstance(target, tuple) and len(target) == 2 and not all(isinstance(v, Integral) for v in target):
        return None
    return list(target) if isinstance(target, list | tuple | set) or np.ndim(target) == 1 else None


def _swept(
    fit: FittedField, row: int, priors: Array, column: str, identities: Identities
) -> tuple[list[TGLCLightCurve], Array, bool]:
    """The curves, that of fixed neighbours first; the scatter at each prior; and whether any helps."""
    curves = extraction.lightcurves_with_priors(fit, row, np.r_[0, priors], identities)
    fluxes = np.array([lc[column].value for lc in curves])[:, curves[0].good]
    scatter, by_chance = relative_scatter(fluxes[0], fluxes[1:])
    return curves, scatter, bool(scatter.min() < by_chance)


def star_priors(fit: FittedField, row: int, priors: Array, column: str, identities: Identities) -> PriorSweep:
    (fixed, *curves), scatter, helps = _swept(fit, row, priors, column, identities)
    if np.isnan(scatter).all():
        raise InputError(
            f"{title(fixed)} has no usable {column} for a prior sweep: it saturates, lies at the edge, or "
            "its pixels are masked. Choose another star or column, or a larger cutout."
        )
    extraction.warn_of_star(fixed)
    leak = np.where(fixed.good, (fixed[column] - curves[int(np.argmin(scatter))][column]).value, np.nan)
    neighbour = _variable_neighbour(fit, row, leak, identities)
    return PriorSweep(priors, scatter, helps, column, tuple(curves), fixed, neighbour, title(fixed))


def _variable_neighbour(
    fit: FittedField, row: int, leak: Array, identities: Identities
) -> TGLCLightCurve | None:
    field = fit.solution.field
    near = np.hypot(field.x - field.x[row], field.y - field.y[row]) < NEIGHBOUR_RADIUS
    near[row] = False
    rows = np.flatnonzero(near & on_pixels(field.x, field.y, field.shape))[:MOST_NEIGHBOURS]
    curves = [lc for _, lc in extraction.lightcurves(fit, rows, identities) if lc.good.any()]
    return curves[likeliest_source(leak, np.array([lc.flux.value for lc in curves]))] if curves else None


def field_priors(
    fit: FittedField,
    rows: Array,
    priors: Array,
    column: str,
    one_star: Callable[[object], PriorSweep],
    progress: bool,
) -> FieldPriorSweep:
    table = _named(fit.observation, rows)
    with progress_bar("Priors", len(rows), show=progress, iterable=rows, unit="star") as bar:
        scatters, helps = zip(*(_swept(fit, row, priors, column, {})[1:] for row in bar), strict=True)
    scatter = np.array(scatters)
    table["best_prior"] = np.where(np.isnan(scatter[:, 0]), np.nan, priors[scatter.argmin(axis=1)])
    table["best_scatter"], table["helps"] = scatter.min(axis=1), helps
    table["tess_mag"].format, table["best_scatter"].format = ".2f", ".3f"
    return FieldPriorSweep(priors, scatter, table, field_label(fit.observation, "paper"), one_star)
