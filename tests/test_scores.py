"""Both methods against the referee's truth, which is drawn with the mission's measured PRFs."""

import pytest

from tests.referee import cotrended_score, make_scene, score

pytestmark = pytest.mark.slow

JOINT_LIMITS = {
    "noise_9_12": 1.08, "noise_12_14": 1.05, "noise_14_16": 1.05,
    "slow_9_12": 2.5, "slow_12_14": 1.5, "slow_14_16": 1.25,
    "amplitude": 0.012, "amplitude_90": 0.035, "leak": 0.08, "spoiled": 0.05, "missing": 0.01, "timing": 3,
}  # fmt: skip
# Only a regression of each star's own curve takes out this much of the drift, and it can take signal too.
COTRENDED_LIMITS = {
    "scatter_9_12": 2.2, "scatter_12_14": 1.3, "scatter_14_16": 1.25,
    "drift_9_12": 6.5, "drift_12_14": 2.5, "drift_14_16": 2.0, "glow": 1.6, "fooled": 0.13,
}  # fmt: skip
STORMY_LIMITS = COTRENDED_LIMITS | {
    "amplitude": 0.012, "leak": 0.03,
    # With whole signals, stars keep more of the drift. These limits only hold what has been reached.
    "scatter_12_14": 1.6, "scatter_14_16": 1.3, "drift_12_14": 4.0, "drift_14_16": 2.4, "false": 13.0,
}  # fmt: skip
PEER = {  # tglc 0.8.1
    "sparse": {"noise_9_12": 2.54, "noise_12_14": 1.26, "noise_14_16": 1.17, "amplitude": 0.053},
    "crowded": {"noise_9_12": 2.41, "noise_12_14": 1.32, "noise_14_16": 1.21, "amplitude": 0.036},
}


@pytest.fixture(scope="module", params=PEER)
def scene(request, shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    make_scene(shared, folder, request.param)
    yield request.param, folder
    (folder / "cutout.fits").unlink()


def test_joint_method_is_at_the_photon_limit(shared, scene):
    result = score(shared, scene[1], "joint")
    assert {name: result[name] for name, limit in JOINT_LIMITS.items() if not result[name] <= limit} == {}
    assert result["depth"] == pytest.approx(1, abs=0.03)
    assert result["error_bar"] == pytest.approx(1, abs=0.1)


def test_paper_method_is_as_good_as_the_published_package(shared, scene):
    result = score(shared, scene[1], "paper")
    limits = {name: 1.05 * value for name, value in PEER[scene[0]].items()} | {"missing": 0.01, "timing": 3}
    assert {name: result[name] for name, limit in limits.items() if not result[name] <= limit} == {}


def test_joint_method_in_drift_ghosts_and_asteroids(shared, tmp_path):
    make_scene(shared, tmp_path, "stormy")
    result, cotrended = score(shared, tmp_path, "joint"), cotrended_score(shared, tmp_path)
    (tmp_path / "cutout.fits").unlink()
    for found, limits in ((result, STORMY_LIMITS), (cotrended, COTRENDED_LIMITS)):
        assert {name: found[name] for name, limit in limits.items() if not found[name] <= limit} == {}
    assert result["kept"] >= 0.92 and result["error_bar"] == pytest.approx(1, abs=0.1)
