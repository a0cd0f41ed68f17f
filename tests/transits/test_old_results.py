"""Results that a release pickled or saved can do all that a new one can."""

import lzma
import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from tglc_nb.transits import load_transit

RELEASED = Path(__file__).parents[1] / "released"


def unpickled(folder, name):
    return pickle.loads(pickle.loads(lzma.decompress((RELEASED / folder / "pickles.xz").read_bytes()))[name])


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["files", "files-2"])
def test_a_pickled_fit_is_vetted_timed_and_saved(folder, tmp_path):
    fit, posterior = unpickled(folder, "transit"), unpickled(folder, "posterior")
    assert fit.vet().passed and fit.checks().odd_even.consistent
    assert fit.vet().plot()
    plt.close("all")
    times = fit.transit_times()
    assert len(times) and all(abs(times["o_minus_c"]) < 4 * times["time_err"])
    for name, result in (("fit", fit), ("posterior", posterior)):
        again = load_transit(result.save(tmp_path / f"{name}.npz"))
        assert repr(again) == repr(result)
        assert list(again.summary()["text"]) == list(result.summary()["text"])
