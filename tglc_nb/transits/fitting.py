"""The quick fit, from normalised points to a result."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from . import ridge as ridges
from .checks import odd_against_even
from .curve import PARAMETERS, density_of_duration, duration, transit_flux, transit_number
from .data import TransitData, robust_scatter
from .ephemeris import locate
from .estimates import Estimate, Star, derive, per_sector
from .flatten import Box, flatten, red_noise_factor, with_measured_errors
from .likelihood import JITTER_GRID, SHAPE, Problem, Solution, cycles_to_prior, pose
from .priors import Fixed, LogNormal, Prior, centre_and_width
from .results import TransitFit
from .search import TransitSearch

OUTLIER_SIGMA = 5.0
DETECTED_SNR = 4.0  # at a known ephemeris
START_IMPACTS = (0.3, 0.75)
LOOSE = [PARAMETERS.index(name) for name in ("impact", "u1", "u2")]


def fit(
    data: TransitData,
    period: float,
    epoch: float | None = None,
    *,
    priors: Mapping[str, Prior] | None = None,
    guesses: Mapping[str, float] | None = None,
    star: Star | None = None,
    window: float | None = 1.0,
    search: TransitSearch | None = None,
    label: str = "",
) -> TransitFit:
    """Fit a transit near this period and epoch, or near those of `search`. Caveats go in the notes."""
    priors, star = dict(priors or {}), star or Star()
    if search is None:
        (box, depth, _), notes = locate(flatten(data, window), period, epoch, priors)
    else:
        box, depth, notes = (
            Box(search.period, search.epoch, search.duration),
            search.depth,
            list(search.notes),
        )
        box = box._replace(epoch=box.epoch + _middle_transit(data, box) * box.period)
    if "period" not in priors and np.unique(_transits_seen(data, box)).size == 1:
        box = box._replace(period=period)
        priors["period"] = Fixed(period)
        notes = ["The data hold one transit, which gives no period. It is held at the value given."]
    from_star = None if "density" in priors else star.density_prior()
    if from_star is not None:
        priors["density"] = from_star

    # The first pass finds the transit's extent, so that the second can mask it well.
    problem = pose(with_measured_errors(flatten(data, window, box)), box, priors)
    starts = [problem.space.coordinates(start) for start in _starts(box, depth, priors, guesses or {})]
    best = min((problem.solve(start) for start in starts), key=lambda solution: solution.chi_square)
    values = _plain(problem, best.coordinates)
    box = _box_of(values, box, priors)
    flat = _without_outliers(flatten(data, window, box), values, box)
    problem = pose(flat, box, priors)
    best_coordinates = problem.space.coordinates(values)
    for _ in range(2):
        problem = problem.with_jitter(best_coordinates, priors.get("jitter"))
        best = problem.solve(best_coordinates)
        best_coordinates = best.coordinates

    rng = np.random.default_rng(0)  # the same data give the same errors
    ridge = ridges.trace(problem, best)
    draws, effective = ridges.draw(problem, ridge, rng)
    # The top of a skewed posterior often lies at its edge, so the loose parameters are held at their medians.
    middle = problem.solve(np.median(draws, axis=0), hold=LOOSE).coordinates
    values = _plain(problem, middle)
    if epoch is None:
        cycles = int(_transits_seen(flat, Box(values["period"], values["epoch"], box.duration)).min())
    else:
        cycles = 0 if "epoch" in priors else int(transit_number(epoch, values["period"], values["epoch"]))
    estimates = _estimates(problem, middle, draws, cycles, star, rng)

    baselines = np.ones(len(flat))
    for sector, baseline in zip(problem.data.sectors, problem.space.columns(middle)[SHAPE:], strict=True):
        baselines[flat.sector == sector] = baseline
    result = TransitFit(
        estimates=estimates,
        data=flat.divided_by(baselines),
        snr=_signal_to_noise(problem, middle),
        notes=(),
        label=label,
        search=search,
        _problem=problem,
        _ridge=ridge,
        _cycles=cycles,
        _star=star,
        _window=window,
    )
    notes += _caveats(result, epoch, effective)
    if from_star is not None:
        notes += _density_conflict(problem, best, priors, from_star)
    return replace(result, notes=tuple(notes))


def _transits_seen(data: TransitData, box: Box) -> np.ndarray:
    seen = data.time[box.covers(data)]
    return transit_number(seen if seen.size else data.time[:1], box.period, box.epoch)


def _middle_transit(data: TransitData, box: Box) -> int:
    return round(float(np.mean(_transits_seen(data, box))))


def _plain(problem: Problem, coordinates: np.ndarray) -> dict[str, float]:
    return {name: float(value) for name, value in problem.values(coordinates).items()}


def _starts(
    box: Box, depth: float, priors: Mapping[str, Prior], guesses: Mapping[str, float]
) -> list[dict[str, float]]:
    """Parameter sets that give about this box, and the user's own."""
    known = {name: centre_and_width(prior)[0] for name, prior in priors.items()}
    timing = {"period": box.period, "epoch": box.epoch + cycles_to_prior(box, priors) * box.period}
    starts = []
    for impact in START_IMPACTS:
        ratio = float(np.sqrt(np.clip(depth, 1e-5, 0.8)))
        density = density_of_duration(box.period, 1.15 * box.duration, ratio, impact)
        starts.append({"radius_ratio": ratio, "impact": impact, "density": density, "u1": 0.35, "u2": 0.2})
    if chosen := {name: value for name, value in {**known, **guesses}.items() if name in PARAMETERS[2:]}:
        starts.append({**starts[0], **chosen})
    return [{**start, **timing} for start in starts]


def _box_of(values: Mapping[str, float], box: Box, priors: Mapping[str, Prior]) -> Box:
    """The fitted transit as a box, kept within reason where the fit chased noise."""
    days = float(np.clip(duration(values), 0.6 * box.duration, min(2.5 * box.duration, 0.4 * box.period)))
    return Box(values["period"], values["epoch"] - cycles_to_prior(box, priors) * values["period"], days)


def _without_outliers(flat: TransitData, values: Mapping[str, float], box: Box) -> TransitData:
    """Drop flares and glitches. Points in transit are judged among themselves, as the model may be wrong."""
    scaled = (flat.flux - transit_flux(values, flat.time, flat.exposure)) / flat.flux_err
    limit, inside = np.empty(len(flat)), box.covers(flat)
    for _, own in flat.by_sector():
        limit[own] = max(robust_scatter(scaled[own]), 1)
        if (own & inside).any():
            limit[own & inside] = max(limit[own][0], 1.4826 * np.median(np.abs(scaled[own & inside])))
    return flat[np.abs(scaled) < OUTLIER_SIGMA * limit]


def _estimates(
    problem: Problem, middle: np.ndarray, draws: np.ndarray, cycles: int, star: Star, rng: np.random.Generator
) -> dict[str, Estimate]:
    def quantities(coordinates: np.ndarray, rng: np.random.Generator | None) -> dict[str, np.ndarray]:
        values = problem.values(coordinates)
        values["epoch"] = values["epoch"] + cycles * values["period"]
        baselines = problem.space.columns(coordinates)[:, SHAPE:]
        return derive(values, star, rng) | per_sector("baseline", problem.data.sectors, baselines)

    central = quantities(middle[None], None)
    estimates = {
        name: Estimate.of(spread, central[name][0]) for name, spread in quantities(draws, rng).items()
    }
    grid = np.transpose([rng.choice(JITTER_GRID, len(draws), p=p) for p in problem.jitter_weights(middle)])
    jitters = per_sector("jitter", problem.data.sectors, problem.jitter_space.columns(grid))
    return estimates | {name: Estimate.of(spread) for name, spread in jitters.items()}


def _signal_to_noise(problem: Problem, coordinates: np.ndarray) -> float:
    """The root of the chi-square that the transit gains over a constant in each sector."""
    flux, weight, index = problem.data.flux, problem.sigma**-2, problem.sector_index
    constant = (np.bincount(index, weight * flux) / np.bincount(index, weight))[index]
    gain = np.sum(weight * ((flux - constant) ** 2 - (flux - problem.flux(coordinates[None])[0]) ** 2))
    return float(np.sqrt(max(gain, 0)))


def _caveats(result: TransitFit, epoch: float | None, effective: float) -> list[str]:
    data, notes = result.data, []
    residual = (data.flux - result.model(data.time, data.exposure)) / data.flux_err
    noise = red_noise_factor(data.time, residual, result._problem.box.duration / 2)
    if result.snr / noise < DETECTED_SNR:
        return [
            "No significant transit at this period and epoch (signal-to-noise ratio "
            f"{result.snr / noise:.1f}). The numbers describe noise and the priors. Check the ephemeris, or "
            "leave it out to search."
        ]
    if (
        epoch is not None
        and abs(result.epoch - epoch) > result.duration + 3 * result.estimates["epoch"].error
    ):
        notes.append(
            f"The transits are not at the epoch given: the nearest is {24 * (result.epoch - epoch):+.1f} h "
            "from it."
        )
    if noise > 1.5:
        notes.append(
            f"The noise is correlated over a transit's length, so the errors may be {noise:.1f} times too "
            "small. A shorter window may help."
        )
    if (alternation := odd_against_even(result)).sigma > 4:
        notes.append(
            f"Odd and even transits differ in depth by {alternation.sigma:.1f} sigma. This may be an "
            f"eclipsing binary, or the period may be twice as long ({2 * result.period:.6f} d)."
        )
    impact = result.estimates["impact"]
    if impact.value + impact.plus > 1:
        notes.append(
            "The transit may be grazing, so the radius ratio depends on its prior and could be far larger."
        )
    if effective < ridges.ENOUGH / 5:
        notes.append("The posterior is too irregular for the quick fit's errors to be trusted. Use sample().")
    return notes


def _density_conflict(
    problem: Problem, best: Solution, priors: Mapping[str, Prior], from_star: LogNormal | Fixed
) -> list[str]:
    """A note if the transit alone asks for another star than the one given."""
    space = pose(problem.data, problem.box, {k: prior for k, prior in priors.items() if k != "density"}).space
    values = _plain(problem, best.coordinates)
    freed = replace(problem, space=space).solve(space.coordinates(values))
    if best.chi_square - freed.chi_square < 11:
        return []
    return [
        f"The transit's shape gives a stellar density of {space.columns(freed.coordinates)[4]:.2g} g/cm³, "
        f"but the star's mass and radius give {centre_and_width(from_star)[0]:.2g}, which biases this fit. "
        "The orbit may be eccentric, or the transit on another star. Pass stellar_mass=False to fit without "
        "that prior."
    ]
