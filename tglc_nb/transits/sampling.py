"""The quick fit's model in PyMC and exoplanet, and NUTS on it. Importing this imports PyMC."""

import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import arviz as az
import exoplanet as xo
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from scipy import optimize, stats
from threadpoolctl import threadpool_limits

from ..progress import progress_bar
from ..threads import usable_cores
from ..types import Floats
from .data.noise import Covariance
from .fit.best import BestFit
from .fit.likelihood import JITTER_GRID
from .fit.ridge import Ridge, place
from .fit.variation import as_reported
from .model.curve import scaled_axis
from .model.estimates import Estimate, derive, per_sector
from .model.space import IMPACT, Space

WORST_R_HAT = 1.01  # Vehtari et al. (2021)
LEAST_ESS = 400
STEP_CENTRES = np.linspace(-3, 3, 9)  # standard deviations


def _stored(array: Any) -> Any:
    """Numbers that stay out of the compiled code, so that one compilation serves every light curve."""
    array = np.array(array, order="C")
    return pytensor.shared(array)


class _Innovations(Op):
    """celerite2's L⁻¹, or its transpose. Its own PyMC module would need JAX."""

    def __init__(self, covariance: Covariance, transposed: bool = False) -> None:
        self.covariance, self.transposed = covariance, transposed

    def make_node(self, values: Any) -> Apply:  # type: ignore[override]
        return Apply(self, [values], [values.type()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:  # type: ignore[override]
        solve = self.covariance.transposed if self.transposed else self.covariance.innovations
        outputs[0][0] = solve(inputs[0])

    def grad(self, inputs: Any, gradients: Any) -> Any:
        return [_Innovations(self.covariance, not self.transposed)(gradients[0])]


def _in_graph(space: Space) -> Space:
    return replace(space, axes=_stored(space.axes))


def _along_ridge(ridge: Ridge, unit: Any) -> tuple[Any, Any]:
    """The impact parameter's coordinate from a standard normal one, and the log of the slope.

    Its posterior ends in a cliff, where a sampler would diverge. The map is a sum of smooth steps with two
    straight ends, fitted to the quantiles of the ridge.
    """

    def basis(x: Any, xp: Any, centres: Any) -> tuple[Any, Any]:
        steps, ends = xp.tanh(x - centres), (x * np.array([-1.0, 1.0]) - STEP_CENTRES[-1])
        ramps = xp.log1p(xp.exp(ends))
        values = xp.concatenate([steps, ramps * np.array([-1.0, 1.0])], axis=-1)
        return values, xp.concatenate([1 - steps**2, xp.exp(ends - ramps)], axis=-1)

    grid, cells = ridge.marginal()
    normal = np.linspace(-3.8, 3.8, 77)
    quantiles = np.interp(stats.norm.cdf(normal), np.cumsum(cells) - cells / 2, grid)
    wanted = np.maximum(np.gradient(quantiles, normal), 1e-6)
    values, slopes = basis(normal[:, None], np, STEP_CENTRES)
    heights = optimize.nnls(slopes / wanted[:, None], np.ones(normal.size))[0] + 0.02 * wanted.min()
    offset = np.average(quantiles - values @ heights, weights=stats.norm.pdf(normal) / wanted**2)
    values, slopes = basis(unit, pt, _stored(STEP_CENTRES))
    return _stored(offset) + pt.sum(values * _stored(heights)), pt.log(pt.sum(slopes * _stored(heights)))


def _straightened(ridge: Ridge, space: Space, unit: Any) -> tuple[Any, Any]:
    """The ridge's coordinates from ones in which it is nearly a standard normal, and the log Jacobian."""
    along, log_slope = _along_ridge(ridge, unit[IMPACT])
    # Two more pieces carry the spline on beyond its ends: the offset in a straight line, the rest level.
    spline = ridge.table()
    ends = np.zeros((2, 4, *ridge.tables.shape[1:]))
    ends[:, 3], ends[:, 2, :, 0] = ridge.tables[[0, -1]], spline(ridge.nodes[[0, -1]], 1)[..., 0]
    pieces = np.concatenate([ends[:1], np.moveaxis(spline.c, 0, 1), ends[1:]])
    piece = pt.sum(along > _stored(ridge.nodes))
    offset, terms = along - _stored(np.r_[ridge.nodes[0], ridge.nodes])[piece], _stored(pieces)[piece]
    table = ((terms[0] * offset + terms[1]) * offset + terms[2]) * offset + terms[3]
    identity = _stored(np.eye(ridge.centres.shape[1]))
    coordinates, log_volume = place(space, table, pt.set_subtensor(unit[IMPACT], along), identity, pt)
    return coordinates, log_slope + log_volume


def build_model(fit: BestFit) -> Any:
    """The model. Its one free vector, ``standardized``, is close to a standard normal."""
    problem, size = fit._problem, fit._ridge.centres.shape[1]
    space, jitter_space = _in_graph(problem.space), _in_graph(problem.jitter_space)
    weights = problem.jitter_weights(fit._ridge.centres[np.argmax(fit._ridge.log_weights)])
    jitter_mean = weights @ JITTER_GRID
    jitter_sigma = np.sqrt(np.maximum(weights @ JITTER_GRID**2 - jitter_mean**2, 1e-4))

    with pm.Model(coords={"sector": problem.data.sectors}) as model:
        unit = pm.Flat("standardized", shape=size + jitter_mean.size)
        coordinates, log_jacobian = _straightened(fit._ridge, space, unit[:size])
        jitter_coordinates = _stored(jitter_mean) + _stored(jitter_sigma) * unit[size:]
        pulls = [space.prior_residuals(coordinates, pt), jitter_space.prior_residuals(jitter_coordinates, pt)]
        pm.Potential("priors", log_jacobian - 0.5 * pt.sum(pt.concatenate(pulls) ** 2))

        columns = space.columns(coordinates, pt)
        values = problem.named(columns, pt)
        reported = values | {"epoch": values["epoch"] + _stored(float(fit._cycles)) * values["period"]}
        for name, value in reported.items():
            pm.Deterministic(name, value)
        baseline = pm.Deterministic("baseline", columns[problem.baselines], dims="sector")
        jitter = pm.Deterministic("jitter", jitter_space.columns(jitter_coordinates, pt), dims="sector")

        axis = scaled_axis(values["period"], values["density"])
        shape = (
            {"ecc": values["eccentricity"], "omega": values["omega"] * np.pi / 180}
            if problem.eccentric
            else {}
        )
        orbit = xo.orbits.KeplerianOrbit(
            period=values["period"], t0=values["epoch"], b=values["impact"], a=axis, r_star=1.0, **shape
        )
        change = xo.LimbDarkLightCurve(values["u1"], values["u2"]).get_light_curve(
            orbit=orbit, r=values["radius_ratio"], t=_stored(problem.subsamples.time), use_in_transit=False
        )
        edges, index = problem.subsamples.edges, _stored(problem.sector_index)
        running = pt.concatenate([pt.zeros(1), pt.cumsum(change[:, 0])])[_stored(edges)]
        dip = (running[1:] - running[:-1]) / _stored(np.diff(edges).astype(float))
        if problem.diluted:
            dip *= 1 - pm.Deterministic("dilution", columns[problem.dilutions], dims="sector")[index]
        mean = baseline[index] * (1 + dip)
        if problem.kernels:  # each point's mean is then its forecast from those before it
            flux, level = _stored(problem.data.flux), _stored(problem.level)
            mean = flux - _Innovations(problem.covariance)(level * (flux - mean + 1) - 1) / level
        sigma = pt.sqrt(_stored(problem.variance) + jitter[index] ** 2)
        pm.Normal("flux", mean, sigma, observed=problem.data.flux)
    return model


@contextmanager
def _quiet_pymc() -> Iterator[None]:
    """Silence what only describes PyMC's inner workings; the result has its own diagnostics."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Numba will use object mode")
            warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
            yield
    finally:
        logger.setLevel(level)


def sample(
    fit: BestFit, model: Any, cores: int | None, seed: int, progress: bool, settings: dict[str, Any]
) -> dict[str, Any]:
    """Run NUTS from the quick fit, and give the fields of its posterior. `settings` go to `pymc.sample`."""
    steps = settings["chains"] * (settings["tune"] + settings["draws"])
    # Forked chains inherit BLAS's threads, and PyMC does not limit them: they would fight over the cores.
    with _quiet_pymc(), threadpool_limits(1), progress_bar("Sampling", steps, show=progress) as bar:
        defaults = {
            "cores": cores or min(settings["chains"], usable_cores()),
            "random_seed": seed,
            "progressbar": False,
            "callback": lambda **_: bar.update(),
            "compute_convergence_checks": False,
            "nuts_sampler": "pymc",
        }
        trace = pm.sample(model=build_model(fit) if model is None else model, **defaults | settings)

    drawn = {name: np.asarray(values) for name, values in trace.posterior.data_vars.items()}
    values = as_reported({name: drawn.pop(name) for name in fit.parameters}, 0, fit._variation)
    draws = derive(values, fit._star, np.random.default_rng(seed))
    for name in ("baseline", *["dilution"] * fit._problem.diluted, "jitter"):
        draws |= per_sector(name, fit._problem.data.sectors, drawn.pop(name))
    draws |= {name: values for name, values in drawn.items() if values.ndim == 2}  # an expert's additions
    statistics = {name: np.asarray(values) for name, values in trace.sample_stats.data_vars.items()}
    statistics = {name: values for name, values in statistics.items() if values.dtype.kind in "biuf"}

    varying = inference_data(
        {name: values for name, values in draws.items() if np.ptp(values) > 0}, statistics
    )
    r_hat, ess = (_numbers(diagnostic(varying)) for diagnostic in (az.rhat, az.ess))
    return {
        "estimates": {name: Estimate.of(values) for name, values in draws.items()},
        "draws": draws,
        "r_hat": r_hat,
        "ess": ess,
        "notes": (
            *(note for note in fit.notes if "sample()" not in note),
            *convergence_notes(r_hat, ess, int(statistics["diverging"].sum())),
        ),
        "_statistics": statistics,
    }


def _numbers(diagnostic: Any) -> dict[str, float]:
    return {str(name): float(value) for name, value in diagnostic.data_vars.items()}


def convergence_notes(r_hat: Mapping[str, float], ess: Mapping[str, float], divergences: int) -> list[str]:
    """What is wrong with a run, and what to do about it."""
    notes = []
    if divergences:
        notes.append(
            f"The sampler diverged {divergences} times, so part of the posterior may be missing. "
            "Sample again with target_accept=0.99, or give the impact parameter or the density a prior."
        )
    if not r_hat or np.isnan(list(r_hat.values())).any():
        return [
            *notes,
            "R-hat could not be computed, so convergence is unchecked. Use more chains and draws.",
        ]
    worst, fewest = max(r_hat, key=r_hat.__getitem__), min(ess, key=ess.__getitem__)
    if r_hat[worst] >= WORST_R_HAT:
        notes.append(
            f"The chains disagree: R-hat is {r_hat[worst]:.3f} for {worst}, and should be under "
            f"{WORST_R_HAT}. Do not use these numbers; sample again with more draws and tune."
        )
    elif ess[fewest] < LEAST_ESS:
        notes.append(
            f"The draws of {fewest} are worth only {ess[fewest]:.0f} independent ones, so its interval is "
            "rough. Sample again with more draws."
        )
    return notes


def inference_data(draws: Mapping[str, Floats], statistics: Mapping[str, np.ndarray]) -> Any:
    """An InferenceData under ArviZ 0, and a DataTree under ArviZ 1."""
    groups: Any = {"posterior": dict(draws), "sample_stats": dict(statistics)}
    return az.from_dict(**groups) if az.__version__.startswith("0.") else az.from_dict(groups)
