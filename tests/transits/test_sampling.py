"""One short run of NUTS. Full runs are in benchmarks/transit_speed.py."""

import sys
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from tests.transits.samples import PLANET, dense_covariance, observe, spotted
from tglc_nb import transits
from tglc_nb.errors import MissingExtraError, TGLCWarning
from tglc_nb.transits import Normal, fit_lightcurve, load_transit
from tglc_nb.transits.model.curve import dimming

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def sampling():
    pytest.importorskip("pymc")
    from tglc_nb.transits import sampling

    return sampling


@pytest.fixture
def uncompiled(sampling):
    """Options that run the model in NumPy: compiling it would take several times as long as this run."""
    import pytensor.tensor as pt
    from pytensor import config
    from pytensor.compile.mode import Mode
    from pytensor.graph.rewriting.basic import in2out, node_rewriter

    @node_rewriter([pt.mul])
    def multiply_in_pairs(graph, node):
        # PyTensor would loop in Python over a product of three or more arrays.
        return [reduce(pt.mul, node.inputs)] if len(node.inputs) > 2 else None

    with config.change_flags(cxx=""):
        yield {"mode": Mode("py", "fast_compile").register((in2out(multiply_in_pairs), 100))}


def test_a_short_run_agrees_with_the_quick_fit(uncompiled, tmp_path):
    lc = observe(sectors=((7, 1500.0, 1800.0), (34, 2230.0, 600.0)), days=8)
    fit = fit_lightcurve(
        lc, PLANET.period, PLANET.epoch, stellar_radius=(0.5, 0.02), stellar_mass=(0.5, 0.03)
    )
    loaded = load_transit(fit.save(tmp_path / "fit.npz"))
    with pytest.warns(TGLCWarning, match="again with more draws"):
        posterior = loaded.sample(draws=70, tune=30, cores=1, target_accept=0.8, compile_kwargs=uncompiled)
    for name in ("period", "epoch", "radius_ratio", "impact", "density", "planet_radius", "jitter_sector_7"):
        quick, sampled = fit.estimates[name], posterior.estimates[name]
        assert sampled.value == pytest.approx(quick.value, abs=0.5 * quick.error)
        assert sampled.error == pytest.approx(quick.error, rel=0.35)

    loaded = load_transit(posterior.save(tmp_path / "posterior.npz"))
    assert repr(loaded) == repr(posterior)
    np.testing.assert_array_equal(loaded.inference_data.posterior["impact"], posterior.draws["impact"])
    assert loaded.summary().loc["period"]["r_hat"] < 1.2
    assert loaded.plot_corner().shape == (5, 5)
    assert len(loaded.plot()[0].collections) > len(fit.plot()[0].collections)


def values_at_a_random_point(fit, names, options):
    model = fit.pymc_model()
    outputs = [
        model.observedlogp,
        model.dlogp(),
        *model.replace_rvs_by_values([model[name] for name in names]),
    ]
    point = np.random.default_rng(0).standard_normal(model.initial_point()["standardized"].size)
    evaluate = model.compile_fn([model.logp(), *outputs], inputs=model.value_vars, **options)
    posterior, likelihood, slope, *values = evaluate({"standardized": point})
    assert (evaluate({"standardized": point + 1e-4})[0] - posterior) / 1e-4 == pytest.approx(
        slope.sum(), rel=0.02, abs=0.05
    )
    return likelihood, dict(zip(names, values, strict=True))


def test_exoplanets_model_with_correlated_noise_has_the_dense_gaussian_likelihood(uncompiled):
    orbit = {"eccentricity": Normal(0.2, 0.02), "omega": Normal(40, 5), "dilution": Normal(0.1, 0.02)}
    lc = observe(lambda time: PLANET(time) * spotted(time), days=6)
    fit = fit_lightcurve(lc, PLANET.period, PLANET.epoch, jitter=transits.Fixed(3e-4), **orbit)
    likelihood, values = values_at_a_random_point(fit, [*fit.parameters, "dilution"], uncompiled)

    problem, dilution = fit._problem, values.pop("dilution")
    data, kernel = problem.data, problem.kernels["7"]
    hidden = (1 - dilution) * problem.subsamples.average(dimming(values, problem.subsamples.time))
    covariance = dense_covariance(kernel, data.time, (data.flux_err**2 + 3e-4**2) * problem.level**2)
    expected = stats.multivariate_normal(cov=covariance).logpdf(problem.level * (data.flux + hidden) - 1)
    assert likelihood == pytest.approx(expected + np.log(problem.level).sum(), abs=0.01)


def test_a_fit_saved_by_release_1_is_sampled_with_its_own_model(uncompiled):
    fit = load_transit(Path(__file__).parents[1] / "released/files/transit.npz")
    likelihood, values = values_at_a_random_point(fit, [*fit.parameters, "baseline", "jitter"], uncompiled)
    problem, baseline, jitter = fit._problem, values.pop("baseline"), values.pop("jitter")
    mean = baseline[problem.sector_index] * (
        1 - problem.subsamples.average(dimming(values, problem.subsamples.time))
    )
    sigma = np.hypot(problem.data.flux_err, jitter[problem.sector_index])
    assert likelihood == pytest.approx(stats.norm.logpdf(problem.data.flux, mean, sigma).sum(), abs=1e-3)
    assert fit.vet().snr > 7.5


def test_poor_runs_are_described(sampling):
    assert sampling.convergence_notes({"impact": 1.002}, {"impact": 900}, 0) == []
    diverged, disagreed = sampling.convergence_notes({"impact": 1.002, "u1": 1.4}, {"impact": 9, "u1": 5}, 12)
    assert "diverged 12 times" in diverged
    assert "R-hat is 1.400 for u1" in disagreed
    assert "unchecked" in sampling.convergence_notes({"impact": np.nan}, {"impact": 900}, 0)[0]


def test_without_the_extra_the_error_says_what_to_install(fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    monkeypatch.delitem(sys.modules, "tglc_nb.transits.sampling", raising=False)
    monkeypatch.delattr(transits, "sampling", raising=False)
    with pytest.raises(MissingExtraError, match=r'pip install "tglc_nb\[sampling\]"'):
        fit.sample()
