"""One short run of NUTS. Full runs are in benchmarks/transit_speed.py."""

import sys
from functools import reduce

import numpy as np
import pytest
from scipy import stats

from tests.transits.samples import PLANET, observe
from tglc_nb import transits as transit
from tglc_nb.errors import MissingExtraError, TGLCWarning
from tglc_nb.transits import fit_lightcurve, load_transit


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


def test_exoplanets_model_is_the_quick_fits(sampling, fit):
    model, problem = fit.pymc_model(), fit._problem
    wanted = [model[name] for name in (*fit.parameters, "baseline", "jitter")]
    outputs = [model.observedlogp, *model.replace_rvs_by_values(wanted)]
    point = {
        "standardized": np.random.default_rng(0).standard_normal(model.initial_point()["standardized"].size)
    }
    likelihood, *values, baseline, jitter = model.compile_fn(
        outputs, inputs=model.value_vars, mode="FAST_COMPILE"
    )(point)

    hidden = transit.curve.dimming(dict(zip(fit.parameters, values, strict=True)), problem.subsamples.time)
    mean = baseline[problem.sector_index] * (1 - problem.subsamples.average(hidden))
    sigma = np.hypot(problem.data.flux_err, jitter[problem.sector_index])
    assert likelihood == pytest.approx(stats.norm.logpdf(problem.data.flux, mean, sigma).sum(), abs=1e-3)


def test_poor_runs_are_described(sampling):
    assert sampling.convergence_notes({"impact": 1.002}, {"impact": 900}, 0) == []
    diverged, disagreed = sampling.convergence_notes({"impact": 1.002, "u1": 1.4}, {"impact": 9, "u1": 5}, 12)
    assert "diverged 12 times" in diverged
    assert "R-hat is 1.400 for u1" in disagreed
    assert "unchecked" in sampling.convergence_notes({"impact": np.nan}, {"impact": 900}, 0)[0]


def test_without_the_extra_the_error_says_what_to_install(fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    monkeypatch.delitem(sys.modules, "tglc_nb.transits.sampling", raising=False)
    monkeypatch.delattr(transit, "sampling", raising=False)
    with pytest.raises(MissingExtraError, match=r'pip install "tglc_nb\[sampling\]"'):
        fit.sample()
