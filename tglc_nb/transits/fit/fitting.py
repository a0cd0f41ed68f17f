"""The quick fit, from a detrended curve and a box to a result."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...ephemeris import Ephemeris, transit_number
from ...types import Floats
from ..data.flatten import OVERMASKED, Detrended, detrend
from ..data.points import TransitData
from ..model.curve import DENSEST_STAR, PARAMETERS, density_of_duration, duration
from ..model.estimates import Estimate, derive, per_sector
from ..model.priors import Fixed, Prior, Uniform, centre_and_width
from ..model.space import COMPACT_LIMITS, LIMITS, Space, make_axis
from ..model.star import Star
from ..search import aliases
from ..search.alarms import DETECTED
from ..search.boxes import Candidate
from ..search.found import TransitSearch
from . import ridge as ridges
from . import timing
from .best import BestFit, filter_of
from .likelihood import JITTER_GRID, Knowledge, Problem, Solution, cycles_to_prior
from .selection import select
from .variation import Variation, as_reported

CONTACTS = 1.15  # a transit's time from first to last contact, over its box's
SHRUNK, GROWN = 0.6, 2.5  # times its box's duration, beyond which a fit has chased noise
WIDEST = 0.4  # of the orbit, likewise
START_IMPACTS = (0.3, 0.75)
LOOSE = [PARAMETERS.index(name) for name in ("impact", "u1", "u2")]
DENSITY = PARAMETERS.index("density")
PARAMETER_GAIN = 11.0  # in chi-square for one more parameter: one chance in a thousand
BORNE_OUT = DETECTED - 1.5  # a fit's least signal-to-noise ratio: it leaves out other points than the search
TIMING_PASSES = 2
IRREGULAR = "The posterior is too irregular for the quick fit's errors to be trusted. Use sample()."


@dataclass(frozen=True)
class Request:
    """What the user asked of a fit, but for the period. `epoch` only says which transit to report."""

    known: Knowledge
    guesses: Mapping[str, float]
    star: Star
    window: float | None = 1.0
    epoch: float | None = None
    label: str = ""
    source_id: int | None = None

    @property
    def density(self) -> Prior | None:
        """What is known of the star's."""
        return self.known.priors.get("density", self.star.density_prior())


def fit(
    data: TransitData,
    curve: Detrended,
    start: Candidate,
    request: Request,
    search: TransitSearch | None = None,
) -> BestFit:
    """Fit the transit near `start`. `curve` is an earlier model of the star. Caveats go in the notes."""
    result, priors = _at_steady_times(data, curve, start, request, None), request.known.priors
    # Varying times smear the first fit, and its times are the rougher for it.
    narrow = timing.narrower_dips(*filter_of(result))
    for rough in [narrow] * bool(narrow) + [None] * TIMING_PASSES:
        times, days = rough or (timing.measurable_times(result), result._problem.box.duration)
        varied = timing.find_variation(result, times, is_free=not {"period", "epoch"} & set(priors))
        if varied is not None and varied.alternate and result._variation is None:
            result = replace(result, _doubts=(("odd_even", timing.alternation(result, varied)),))
        if varied is None or result._doubts:
            break
        steadied = replace(data, time=varied.steadied(data.time))
        depth = result.depth * result._problem.box.duration / days  # smearing keeps the light that is lost
        start = Candidate(_box_through(result, varied, days), depth, start.snr)
        result = _at_steady_times(steadied, detrend(steadied, start.box, like=curve), start, request, varied)
    return replace(result, search=search, _ephemerides=_ephemerides(result._steady, request))


def _box_through(result: BestFit, varied: Variation, days: float) -> Ephemeris:
    """The box that holds the transits once their times are steadied."""
    times = varied.steadied(varied.times[1:-1].reshape(-1, 2).mean(axis=1))
    cycles = transit_number(times, result.period, result._problem.box.epoch)
    period, epoch = np.polyfit(cycles, times, 1)
    return Ephemeris(float(period), float(epoch), days)


def _ephemerides(result: BestFit, request: Request) -> tuple[aliases.Alias, ...]:
    """The fit's and its aliases', if it has any that a prior on the period allows."""
    priors, between = request.known.priors, (0.0, np.inf)
    if "period" in priors:
        centre, width = centre_and_width(priors["period"])
        reach = width * (np.sqrt(3) if isinstance(priors["period"], Uniform) else 4)
        between = centre - reach, centre + reach
    dips, box = filter_of(result)
    if result.snr < DETECTED or dips.events(box).time.size < 2:
        return ()
    found = aliases.periods_that_fit(dips, box, between, keep=True)
    found = aliases.weighed(found, box.duration, request.density, keep=True)
    return tuple(found) if len(found) > 1 else ()


def _at_steady_times(
    data: TransitData, curve: Detrended, start: Candidate, request: Request, varied: Variation | None
) -> BestFit:
    """The fit of a fixed period to `data`, whose times are without the delays that `varied` has."""
    box, star, notes = start.box, request.star, []
    priors = dict(request.known.priors)
    is_free = "period" not in priors and "period" not in request.known.limits
    if is_free and np.unique(_transits_seen(data, box)).size == 1:
        priors["period"] = Fixed(request.guesses.get("period", box.period))
        box = box._replace(period=priors["period"].value)  # type: ignore[union-attr]
        notes.append("The data hold one transit, which gives no period. It is held at the value given.")
    from_star = None if "density" in priors else star.density_prior()
    priors |= {} if from_star is None else {"density": from_star}
    priors |= {} if {"u1", "u2"} & set(priors) else star.darkening_priors()
    known = replace(request.known, priors=priors)

    # The first pass finds the transit's extent, so that the second can mask it well.
    curve = _masked(data, curve, box)
    known, problem, best = _first_pass(curve, start._replace(box=box), known, request)
    values = _plain(problem, best.coordinates)
    box = _box_of(values, box, known)
    curve = _masked(data, curve, box)
    problem, flat, redness = select(curve, box, known, request.window, values)
    coordinates = problem.space.coordinates(values)
    for _ in range(2):
        problem = problem.with_jitter(coordinates, priors.get("jitter"))
        best = problem.solve(coordinates)
        coordinates = best.coordinates

    rng = np.random.default_rng(0)  # the same data give the same errors
    ridge = ridges.trace(problem, best)
    draws, effective = ridges.draw(problem, ridge, rng)
    # The top of a skewed posterior often lies at its edge, so the loose parameters are held at their medians.
    middle = problem.solve(np.median(draws, axis=0), hold=LOOSE).coordinates
    cycles = _cycles_to_report(_plain(problem, middle), flat, box, request)
    shown = _as_the_model(flat, problem, middle)
    own_density = 0.0 if from_star is None else _conflicting_density(problem, best, known)
    result = BestFit(
        estimates=_estimates(problem, middle, draws, cycles, star, varied, rng),
        data=shown if varied is None else replace(shown, time=varied.actual(shown.time)),
        snr=_signal_to_noise(problem, middle),
        notes=(*notes, *[IRREGULAR] * (effective < ridges.ENOUGH / 5)),
        label=request.label,
        search=None,
        _problem=problem,
        _ridge=ridge,
        _cycles=cycles,
        _star=star,
        _window=request.window,
        _curve=curve,
        _redness=redness,
        _conflict=_conflict(own_density, priors["density"]) if own_density else "",
        _own_density=own_density,
        _source_id=request.source_id,
        _variation=varied,
    )
    # The search's measure knows the scatter of dips at other times, and the fit's knows the outliers.
    dips, box = filter_of(result)
    if (events := dips.events(box)).time.size and (result.snr >= BORNE_OUT or events.snr < result.snr):
        result = replace(result, snr=max(events.snr, 0.0))
    return result


def _masked(data: TransitData, curve: Detrended, box: Ephemeris) -> Detrended:
    """`curve` if it is of these points with the box's transits masked, and else a new model."""
    if len(curve.data) == len(data):
        is_covered = curve.masked[box.covers(data)].all()
        if is_covered and curve.masked.sum() <= OVERMASKED * box.mask(data).sum():
            return curve
    return detrend(data, box, like=curve)


def _first_pass(
    curve: Detrended, start: Candidate, known: Knowledge, request: Request
) -> tuple[Knowledge, Problem, Solution]:
    """The best of several starts. A transit too short for any ordinary star is tried on a white dwarf too."""
    box, tried = start.box, []
    is_short = density_of_duration(box.period, box.duration, 0.0, 0.0) > DENSEST_STAR
    may_widen = is_short and known.limits == LIMITS and "density" not in known.priors
    for choice in [known, *[replace(known, limits=COMPACT_LIMITS)] * may_widen]:
        problem = select(curve, box, choice, request.window).problem
        # The jitter is taken from outside the transits, where no model is needed.
        jitter = [
            np.sqrt(
                np.median(np.maximum(curve.white**2 - curve.data.flux_err**2, 0)[curve.data.sector == sector])
            )
            for sector in problem.data.sectors
        ]
        problem = replace(problem, jitter=np.array(jitter))
        starts = (problem.space.coordinates(values) for values in _starts(start, choice, request.guesses))
        tried.append((choice, problem, min(map(problem.solve, starts), key=lambda found: found.chi_square)))
    return tried[-1] if tried[-1][2].chi_square < tried[0][2].chi_square - PARAMETER_GAIN else tried[0]


def _transits_seen(data: TransitData, box: Ephemeris) -> np.ndarray:
    seen = data.time[box.covers(data)]
    return box.number(seen if seen.size else data.time[:1])


def _plain(problem: Problem, coordinates: Floats) -> dict[str, float]:
    return {name: float(value) for name, value in problem.values(coordinates).items()}


def _starts(start: Candidate, known: Knowledge, guesses: Mapping[str, float]) -> list[dict[str, float]]:
    """Parameter sets that give about this box, and the user's own."""
    box, centres = start.box, {name: centre_and_width(prior)[0] for name, prior in known.priors.items()}
    epoch = box.epoch + cycles_to_prior(box, known.priors) * box.period
    ratio = float(np.sqrt(np.clip(start.depth, 1e-5, 0.8)))
    shapes = [(ratio, impact) for impact in START_IMPACTS]
    if known.limits["radius_ratio"][1] > 1:  # a giant whose edge covers as much
        giant = max((centres | dict(guesses)).get("radius_ratio", 3.0), 1.0)
        shapes.append((giant, giant + 1 - 2 * ratio))
    starts = []
    for ratio, impact in shapes:
        period, density = box.period, density_of_duration(box.period, CONTACTS * box.duration, ratio, impact)
        if "period" in known.limits:  # at one duration, the period goes as the density
            period, density = period * centres["density"] / density, centres["density"]
        shape = {"radius_ratio": ratio, "impact": impact, "density": density, "u1": 0.35, "u2": 0.2}
        starts.append({"period": period, "epoch": epoch, **shape})
    if chosen := {name: value for name, value in {**centres, **guesses}.items() if name in PARAMETERS[2:]}:
        starts.append({**starts[0], **chosen})
    return starts


def _box_of(values: Mapping[str, float], box: Ephemeris, known: Knowledge) -> Ephemeris:
    """The fitted transit as a box, kept within reason where the fit chased noise."""
    days = float(
        np.clip(duration(values), SHRUNK * box.duration, min(GROWN * box.duration, WIDEST * box.period))
    )
    period = box.period if "period" in known.limits else values["period"]
    return Ephemeris(period, values["epoch"] - cycles_to_prior(box, known.priors) * period, days)


def _cycles_to_report(
    values: Mapping[str, float], flat: TransitData, box: Ephemeris, request: Request
) -> int:
    """Orbits from the problem's epoch to the one nearest the user's, or else to the first in the data."""
    if "epoch" in request.known.priors:
        return 0
    if request.epoch is None:
        return int(_transits_seen(flat, Ephemeris(values["period"], values["epoch"], box.duration)).min())
    return int(transit_number(request.epoch, values["period"], values["epoch"]))


def _as_the_model(flat: TransitData, problem: Problem, coordinates: Floats) -> TransitData:
    """The points without each sector's baseline and dilution."""
    columns, baseline, share = problem.space.columns(coordinates), np.ones(len(flat)), np.ones(len(flat))
    for position, sector in enumerate(problem.data.sectors):
        baseline[flat.sector == sector] = columns[problem.baselines][position]
        share[flat.sector == sector] -= columns[problem.dilutions][position] if problem.diluted else 0
    flat = flat.divided_by(baseline)
    return replace(flat, flux=1 + (flat.flux - 1) / share, flux_err=flat.flux_err / share)


def _estimates(
    problem: Problem,
    middle: Floats,
    draws: Floats,
    cycles: int,
    star: Star,
    varied: Variation | None,
    rng: np.random.Generator,
) -> dict[str, Estimate]:
    sectors = problem.data.sectors

    def quantities(coordinates: Floats, rng: np.random.Generator | None) -> dict[str, Floats]:
        values = as_reported(problem.values(coordinates), cycles, varied)
        columns = problem.space.columns(coordinates)
        found = derive(values, star, rng) | per_sector("baseline", sectors, columns[:, problem.baselines])
        return found | (
            per_sector("dilution", sectors, columns[:, problem.dilutions]) if problem.diluted else {}
        )

    central = quantities(middle[None], None)
    estimates = {
        name: Estimate.of(spread, central[name][0]) for name, spread in quantities(draws, rng).items()
    }
    grid = np.transpose([rng.choice(JITTER_GRID, len(draws), p=p) for p in problem.jitter_weights(middle)])
    jitters = per_sector("jitter", sectors, problem.jitter_space.columns(grid))
    return estimates | {name: Estimate.of(spread) for name, spread in jitters.items()}


def _signal_to_noise(problem: Problem, coordinates: Floats) -> float:
    """The root of the chi-square that the transit gains over each sector's constant or trend."""
    flux, weight, index = problem.data.flux, problem.sigma**-2, problem.sector_index
    constant = (np.bincount(index, weight * flux) / np.bincount(index, weight))[index]
    models = np.array(
        [np.ones(flux.size) if problem.kernels else constant, problem.flux(coordinates[None])[0]]
    )
    without, with_transit = problem.surprise(models) ** 2 @ weight
    return float(np.sqrt(max(without - with_transit, 0)))


def _conflicting_density(problem: Problem, best: Solution, known: Knowledge) -> float:
    """The density that the transit alone asks for, if that is clearly not the given star's; else 0."""
    axes = problem.space.axes.copy()
    axes[DENSITY] = make_axis("density", None, *known.limits["density"], log=True)
    space = Space(axes, problem.space.triangle)
    freed = replace(problem, space=space).solve(space.coordinates(_plain(problem, best.coordinates)))
    if best.chi_square - freed.chi_square < PARAMETER_GAIN:
        return 0.0
    return float(space.columns(freed.coordinates)[DENSITY])


def _conflict(density: float, prior: Prior) -> str:
    return (
        f"The transit's shape gives a stellar density of {density:.2g} g/cm³, "
        f"but the star's mass and radius give {centre_and_width(prior)[0]:.2g}, which biases this fit. "
        "The orbit may be eccentric, or the transit on another star. Pass stellar_mass=False to fit without "
        "that prior."
    )
