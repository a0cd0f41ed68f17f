"""Rules of a light curve, on seeded random cases: signals are whole, and a bad frame costs itself."""

import functools

import numpy as np
import pytest
from scipy import ndimage

from tests.pixels import cutout_of, field, gain, hdus_of, quietly
from tglc_nb import InputError, TGLCWarning
from tglc_nb.cutout import fitting
from tglc_nb.cutout.fit import fitted_field
from tglc_nb.model.joint.measuring.estimator import FrameMeter
from tglc_nb.model.joint.measuring.psf_weight import best_psf_weights
from tglc_nb.simulate import SimulatedStar, simulate_field

pytestmark = pytest.mark.slow

SHAPES = {
    "wave": lambda phase: np.sin(2 * np.pi * phase),
    "eclipse": lambda phase: -1.0 * (phase % 1 < 0.15),
    "sawtooth": lambda phase: phase % 1,
    "bursts": lambda phase: np.exp(-(phase % 1) / 0.1),
}


@pytest.mark.parametrize("seed", range(12))
def test_any_signal_in_any_star_comes_back(seed):
    rng = np.random.default_rng(seed)
    shape = list(SHAPES.values())[seed % len(SHAPES)]
    size, density = [(8, 0.01), (11, 0.2), (18, 0.5)][seed % 3]  # alone, leading, and in a crowd
    period, amplitude = 10 ** rng.uniform(-1, 1), 10 ** rng.uniform(-2, -0.4)
    place, magnitude, phase = tuple(rng.uniform(-1, 1, 2)), rng.uniform(9, 13), rng.uniform()

    def observed(signal):
        star = SimulatedStar(place, magnitude, signal=signal)
        simulated = simulate_field(
            size=size,
            frames=800,
            seed=seed,
            density=density,
            effects="drift",
            extra_stars=[star],
            planet=None,
        )
        (source,) = simulated.truth.extra
        lc = quietly(cutout_of(simulated).extract, source)
        return lc, simulated.truth.flux(source, lc.time)

    before, _ = observed(np.ones_like)
    after, truth = observed(lambda time: 1 + amplitude * shape(time / period + phase))
    good = before.good & after.good
    assert good.sum() > 0.95 * before.good.sum()
    assert gain(truth[good], (after.flux - before.flux).value[good])[0] == pytest.approx(1, abs=0.05)


def smeared(image, rng):
    path = np.outer(np.linspace(0, 1, 5), rng.uniform(0.7, 2) * rng.choice([-1, 1], 2))
    return np.mean([ndimage.shift(image, step, order=1, mode="nearest") for step in path], axis=0)


def blurred(image, rng):
    return ndimage.gaussian_filter(image, rng.uniform(0.6, 1.2), mode="nearest")


def streaked(image, rng):
    y, x = np.indices(image.shape) - rng.uniform(5, 15, 2)[:, None, None]
    return image + rng.uniform(100, 3000) * np.exp(-((y - rng.uniform(-1, 1) * x) ** 2))


def glaring(image, rng):
    return image + rng.uniform(5e3, 2e4) * (
        1 + 0.1 * ndimage.gaussian_filter(rng.normal(size=image.shape), 2)
    )


@functools.cache
def unspoilt():
    simulated = field(size=20, frames=500, effects="drift")
    return simulated, quietly(cutout_of(simulated, quality_bitmask="none").extract_all, 15.5)


@pytest.mark.parametrize("seed", range(8))
def test_any_few_frames_may_be_spoilt(seed):
    rng, (simulated, before) = np.random.default_rng(seed), unspoilt()
    spoil, hdus = [smeared, blurred, streaked, glaring][seed % 4], hdus_of(simulated)
    cube, count = hdus[1].data["FLUX"], rng.integers(3, 20)
    frames = rng.choice(len(cube), count) if seed < 4 else rng.integers(len(cube) - count) + np.arange(count)
    for frame in set(frames):
        cube[frame] = spoil(cube[frame], rng)
    after = quietly(cutout_of(simulated, hdus, quality_bitmask="none").extract_all, 15.5)

    spoilt, moved, kept, wrong = np.isin(np.arange(len(cube)), frames), [], [], []
    for old, new in zip(before, after, strict=True):
        calm, change = old.good & ~spoilt, (new.flux - old.flux).value
        change -= np.nanmean(change[calm])
        moved.append(np.sqrt(np.nanmean((change / old.flux_err.value)[calm] ** 2)))
        kept.append(new.good[calm].mean())
        wrong.append(np.mean((new.good & (np.abs(change) > 5 * new.flux_err.value))[spoilt]))
    assert np.median(moved) < 0.3 and np.median(kept) > 0.98 and np.mean(wrong) < 0.02


def pulsator(period):
    star = SimulatedStar((0.2, 0.1), 10.0, signal=lambda time: 1 + 0.1 * np.sin(2 * np.pi * time / period))
    simulated = simulate_field(size=10, frames=600, seed=1, density=0.02, extra_stars=[star], planet=None)
    return cutout_of(simulated), simulated.truth


def test_a_variable_star_alone_makes_no_frame_odd():
    cutout, _ = pulsator(0.1)
    assert not fitted_field(cutout.fit()).solution.baseline.odd.any()


@pytest.mark.parametrize("period", [0.09, 0.8, 6.0])
def test_a_psf_flux_that_has_lost_signal_is_found_out_and_given_no_weight(period, monkeypatch):
    cutout, truth = pulsator(period)
    assert not cutout.extract(truth.extra[0]).meta["DISAGREE"]
    measure = FrameMeter.measure

    def halved(*arguments):
        (step, excess), kept = measure(*arguments)
        return np.array([step / 2, excess + step / 2]), kept

    monkeypatch.setattr(FrameMeter, "measure", halved)
    with pytest.warns(TGLCWarning, match="differ from a plain sum of its pixels at periods of"):
        lc = cutout.extract(truth.extra[0])
    assert lc.meta["DISAGREE"] and lc.meta["DISPMIN"] <= period <= lc.meta["DISPMAX"]
    assert gain(truth.flux(truth.extra[0], lc.time), lc.flux.value)[0] == pytest.approx(1, abs=0.03)


def test_the_weight_does_not_prefer_the_smaller_signal():
    rng = np.random.default_rng(0)
    signal, noise = 30 * np.sin(np.arange(1000)), rng.normal(size=(3, 20, 1000))
    psf = signal + noise[0]
    weights = best_psf_weights(psf, 0.9 * signal + noise[0] + noise[1], psf + 2 * noise[2], np.full(20, 5.0))
    assert weights.min() > 0.9


def test_a_failure_of_the_linear_algebra_names_a_way_out(monkeypatch):
    monkeypatch.setattr(fitting, "fit_joint", lambda *_: np.linalg.cholesky([[-1.0]]))
    with pytest.raises(InputError, match=r"cannot fit these pixels .* cutout.to_lightcurve\(\)"):
        cutout_of(field()).extract()
