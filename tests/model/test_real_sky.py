"""The joint method on simulated fields with what real frames add: drift, ghosts, asteroids and bursts."""

import functools

import numpy as np
import pytest

from tests.pixels import cutout_of, field, gain, hdus_of, pulls, quietly
from tglc_nb import TGLCFlags, TGLCWarning
from tglc_nb.model.joint.linear import basis
from tglc_nb.simulate import SimulatedStar, simulate_field

pytestmark = pytest.mark.slow

START = float(field().hdus[1].data["TIME"][0])


def steady_stars(cutout, truth, **options):
    varying = {truth.target, truth.binary, truth.pulsator, *truth.variables, *truth.extra}
    curves = quietly(cutout.extract_all, **options)
    return [
        lc
        for lc in curves
        if lc.meta["SOURCEID"] not in varying and not lc.meta["NEAREDGE"] and not lc.meta["BLENDED"]
    ]


def good_pulls(lc, truth):
    return pulls(lc, truth, lc.meta["SOURCEID"])[lc.good]


def slow_scatter(values, length=12):
    """Of six-hour means, over what white noise of unit variance would give."""
    return values[: len(values) // length * length].reshape(-1, length).mean(axis=1).std() * length**0.5


@pytest.mark.parametrize("effect", ["drift", "ghosts", "readout"])
def test_steady_stars_scatter_as_their_error_bars_say(effect):
    simulated = simulate_field(size=36, seed=5, effects=effect)
    curves = steady_stars(cutout_of(simulated), simulated.truth)
    found = [good_pulls(lc, simulated.truth) for lc in curves]
    assert len(curves) > 10
    assert np.median([np.std(values) for values in found]) == pytest.approx(1, abs=0.1)
    assert np.median([slow_scatter(values) for values in found]) < 1.4
    assert np.mean(np.abs(np.concatenate(found)) > 5) < 5e-4
    disagreeing = [lc for lc in curves if lc.meta["DISAGREE"]]
    assert len(disagreeing) < 0.15 * len(curves)
    for lc in disagreeing:  # each is right: drift moves a bright neighbour's light into the aperture
        assert slow_scatter(pulls(lc, simulated.truth, lc.meta["SOURCEID"], "aperture_flux")[lc.good]) > 2


def test_well_measured_frames_in_scattered_light_are_good_for_the_joint_method_only():
    cutout = cutout_of(field(frames=700))
    joint, paper = (quietly(cutout.extract, method=method) for method in ("joint", "paper"))
    for lc, kept in ((joint, 1), (paper, 0)):
        stray = lc.tglc_flags & TGLCFlags.STRAY_LIGHT > 0
        assert stray.sum() > 20 and lc.good[stray].mean() == pytest.approx(kept, abs=0.1)


@pytest.mark.parametrize("bit", [64, 1024])
def test_a_harmless_quality_bit_changes_nothing(bit):
    simulated = field(frames=300)
    hdus = hdus_of(simulated)
    hdus[1].data["QUALITY"][8:] |= bit
    marked, plain = (
        cutout_of(simulated, pixels, quality_bitmask="none").extract(simulated.truth.neighbour)
        for pixels in (hdus, None)
    )
    np.testing.assert_array_equal(marked.flux, plain.flux)
    np.testing.assert_array_equal(marked.good, plain.good)


def test_one_bright_variable_in_a_small_cutout_comes_out_right_and_unflagged():
    def dipper(time):
        return (1 + 0.1 * np.sin(time / 2)) * (1 - 0.35 * np.exp(-(((time - START - 4) / 0.3) ** 2)))

    star = SimulatedStar((0.4, 0.3), 8.6, signal=dipper)
    simulated = simulate_field(
        size=10, seed=3, density=0.05, effects="drift", extra_stars=[star], planet=None
    )
    lc = quietly(cutout_of(simulated).extract, simulated.truth.extra[0])
    ratio = (lc.flux.value / simulated.truth.flux(simulated.truth.extra[0], lc.time))[lc.good]
    assert np.std(ratio) < 0.004
    assert lc.good[np.abs(lc.time.value - START - 4) < 0.3].all()


@pytest.mark.parametrize(
    "signal",
    [
        lambda time: 1 + 0.05 * (time - START) / 25,
        lambda time: 1 + 0.003 * (time - START) / 25,
        lambda time: 1 + 0.02 * np.sin(2 * np.pi * time / 13.7),
        lambda time: 1 + 0.003 * np.sin(2 * np.pi * time / 5),
        lambda time: 1 + 0.003 * np.sin(2 * np.pi * time / 6.85),
        lambda time: 1 + 0.03 * np.exp(-((time - START) % 13.7) / 1.5),
    ],
    ids=["ramp", "slight ramp", "the orbit's period", "slight rotation", "half the orbit", "the focus"],
)
def test_a_signal_as_slow_as_the_drift_comes_back_whole(signal):
    """Against the same pixels without it, so that the slow error does not count as a loss."""
    simulated, before = drifting_star(np.ones_like)
    (star,) = simulated.truth.extra
    simulated, after = drifting_star(signal)
    recovered = gain(simulated.truth.flux(star, after.time), (after.flux - before.flux).value)[0]
    assert recovered == pytest.approx(1, abs=0.03 if np.ptp(signal(after.time.value)) > 0.01 else 0.1)


@functools.cache
def drifting_star(signal):
    star = SimulatedStar((-6, -6), 12.5, signal=signal)
    simulated = simulate_field(size=24, seed=8, effects="drift", extra_stars=[star])
    return simulated, cutout_of(simulated).extract(simulated.truth.extra[0])


def test_a_star_that_brightens_through_a_drifting_sector_is_not_flagged():
    mira = SimulatedStar((5.2, -5.6), 11.0, signal=lambda time: 10 ** (0.0075 * (time - START - 12)))
    stars = [mira, SimulatedStar((6.2, -6.1), 17.3), SimulatedStar((4.4, -4.9), 17.3)]
    simulated = simulate_field(size=24, seed=8, effects="drift", extra_stars=stars)
    lc = quietly(cutout_of(simulated).extract, simulated.truth.extra[0])
    assert np.mean(lc.tglc_flags & TGLCFlags.POOR_FIT > 0) < 0.02


@pytest.fixture(scope="module")
def asteroids():
    simulated = simulate_field(size=36, frames=600, seed=6, effects="asteroids")
    return simulated.truth, cutout_of(simulated)


def test_asteroids_are_listed_where_they_were(asteroids):
    truth, cutout = asteroids
    found = cutout.fit().movers
    assert len(truth.movers) >= 3 and len(found) <= len(truth.movers)
    for mover in truth.movers[truth.movers["stop"] - truth.movers["start"] > 0.4]:
        when = (mover["start"] + mover["stop"]) / 2
        share = (when - found["start"]) / (found["stop"] - found["start"])
        off = [
            found[f"{axis}_start"] + share * (found[f"{axis}_stop"] - found[f"{axis}_start"])
            - (mover[f"{axis}_start"] + mover[f"{axis}_stop"]) / 2
            for axis in "xy"
        ]  # fmt: skip
        nearest = np.argmin(np.hypot(*off))
        assert np.hypot(*off)[nearest] < 0.5
        assert found["tess_mag"][nearest] == pytest.approx(mover["tess_mag"], abs=0.25)


def test_an_asteroid_gives_no_star_an_event(asteroids):
    truth, cutout = asteroids
    touched = cutout.extract().tglc_flags & TGLCFlags.ASTEROID > 0
    assert 2 <= touched.sum() < 60 and not cutout.extract().good[touched].any()
    curves = steady_stars(cutout, truth)
    assert max(np.abs(good_pulls(lc, truth)).max() for lc in curves) < 5
    assert np.median([lc.good.mean() for lc in curves]) > 0.9


def test_the_rim_of_a_ghost_is_no_asteroid():
    simulated = simulate_field(size=50, effects=["ghosts", "drift"])
    assert len(cutout_of(simulated).fit().movers) == 0


def test_a_field_without_asteroids_lists_none():
    cutout = cutout_of(field(frames=700))
    for method in ("joint", "paper"):
        movers = quietly(cutout.fit, method).movers
        assert len(movers) == 0 and "tess_mag" in movers.colnames


@pytest.mark.parametrize("magnitude", [18.3, 20.0])
def test_the_burst_of_a_faint_star_stays_its_own(magnitude):
    def burst(time):
        return 1 + 10 ** (0.4 * (magnitude - 14.5)) * (np.abs(time - START - 2.2) < 0.2)

    stars = [SimulatedStar((7, -7), magnitude, signal=burst), SimulatedStar((8, -7), 15.0)]
    simulated = simulate_field(size=24, frames=600, extra_stars=stars, seed=2)
    cutout, truth = cutout_of(simulated), simulated.truth
    nova, neighbour = (quietly(cutout.extract, star) for star in truth.extra)
    during = np.abs(nova.time.value - START - 2.2) < 0.18
    beside = neighbour.flux.value
    assert np.median(beside[during]) / np.median(beside[~during]) == pytest.approx(1, abs=0.03)
    assert gain(truth.flux(truth.extra[0], nova.time), nova.flux.value)[0] == pytest.approx(1, abs=0.05)
    assert nova.good[during].all()


def test_reaching_the_cap_on_floating_stars_is_said(monkeypatch):
    monkeypatch.setattr(basis, "MOST_FLOATING", 1)
    with pytest.warns(TGLCWarning, match="More stars vary"):
        cutout_of(field(frames=300)).fit()


def test_fluxes_that_disagree_are_warned_of():
    simulated = field(frames=700)
    hdus, (x, y) = hdus_of(simulated), np.rint(simulated.truth.position(simulated.truth.target)).astype(int)
    wander = 10 * np.sin(np.arange(700) / 20)  # of the aperture's corners, which no star could give
    hdus[1].data["FLUX"][:, y - 2 : y + 3 : 4, x - 2 : x + 3 : 4] += wander[:, None, None]
    with pytest.warns(TGLCWarning, match="PSF and aperture fluxes .* differ"):
        cutout_of(simulated, hdus).extract(aperture=np.ones((5, 5), bool))


def test_the_slow_error_is_of_the_size_of_the_true_one():
    simulated = simulate_field(size=36, seed=9, effects=["drift", "catalog_errors"])
    ratios = []
    for lc in steady_stars(cutout_of(simulated), simulated.truth, max_mag=15.5):
        error = np.median(lc.flux_err.value)
        excess = slow_scatter(good_pulls(lc, simulated.truth), 48) ** 2 - 1
        ratios.append(np.sqrt(max(excess, 0) / 48) * error / lc.meta["SLOW_ERR"])
    assert np.mean(np.array(ratios) < 3) > 0.85 and np.max(ratios) > 0.5


@pytest.mark.parametrize(("size", "frames", "cadence"), [(30, 6000, 200)])
def test_binned_learning_keeps_every_frame_and_a_short_flare(size, frames, cadence):
    def flare(time):
        return 1 + 0.6 * (np.abs(time - START - 3) < 200 / 86400)

    stars = [SimulatedStar((7, -7), 13.0, signal=flare)]
    simulated = simulate_field(
        size=size, frames=frames, cadence=cadence, seed=2, effects="drift", extra_stars=stars
    )
    cutout, truth = cutout_of(simulated), simulated.truth
    lc = cutout.extract(truth.extra[0])
    assert lc.good[np.argmax(truth.flux(truth.extra[0], lc.time))]
    assert np.abs(good_pulls(lc, truth)).max() < 5
    for star in (truth.extra[0], truth.target, truth.neighbour):
        assert np.std(good_pulls(cutout.extract(star), truth)) == pytest.approx(1, abs=0.1)
