"""Whatever release 2 stored opens whole, and gives the numbers that release 2 read from it."""

import json
from functools import partial
from pathlib import Path

import lightkurve
import numpy as np
import pytest

import tglc_nb
from tests.released import readings, stored
from tests.released.stored import COMPUTED
from tglc_nb import TGLCCutout, TGLCLightCurve
from tglc_nb.transits import load_transit

FILES = Path(__file__).with_name("files-2")
STARS = json.loads((FILES / "facts.json").read_text())["stars"]
assert_as_released = partial(stored.assert_as_released, FILES)

pytestmark = pytest.mark.filterwarnings("ignore::tglc_nb.TGLCWarning")  # the fields are very small


@pytest.fixture
def cutout():
    return TGLCCutout.read(FILES / "pixels.fits.gz", FILES / "catalog.fits.gz", target=STARS["target"])


def read_fit(cutout, path):
    fit = cutout.load_fit(path)
    return fit, readings.of_fit(cutout, fit, STARS) | readings.of_movers(fit.movers)


@pytest.mark.parametrize("kind", ["plain", "magnitudes", "folded", "stitched"])
def test_a_light_curve_opens_and_can_be_written_again(kind, tmp_path):
    lc = TGLCLightCurve.read(FILES / f"{kind}-curve.fits.gz")
    assert_as_released(kind, readings.of_stored_curve(lc))
    assert isinstance(lc, lightkurve.FoldedLightCurve) == (kind == "folded")
    again = TGLCLightCurve.read(lc.to_fits(tmp_path))
    np.testing.assert_array_equal(again.flux, lc.flux)


def test_a_saved_paper_fit_gives_its_own_fluxes(cutout):
    assert_as_released("paper", read_fit(cutout, FILES / "paper-fit.npz")[1], COMPUTED)


def test_a_saved_joint_fit_has_all_that_it_stored_also_when_saved_again(cutout, tmp_path):
    """Its curves use today's photometry, and so agree with the released ones only within their errors."""
    fit, found = read_fit(cutout, FILES / "joint-fit.npz")
    was = stored.released(FILES, "joint")
    kept = {name: value for name, value in was.items() if not name.startswith((*STARS, "decontaminated"))}
    assert len(fit.movers) == 2
    stored.assert_same(kept, found, COMPUTED)
    for star in STARS:
        change, error = found[f"{star}/flux"] - was[f"{star}/flux"], was[f"{star}/flux_err"]
        assert np.sqrt(np.nanmean((change / error) ** 2)) < 1
        assert np.nanmedian(found[f"{star}/flux_err"] / error) == pytest.approx(1, abs=0.1)
    again = read_fit(cutout, fit.save(tmp_path / "again.npz"))[1]
    stored.assert_same({name: np.asarray(value) for name, value in found.items()}, again, COMPUTED)


def test_a_cutout_keeps_its_added_source():
    cutout = TGLCCutout.read(FILES / "added.fits.gz", FILES / "catalog.fits.gz")
    assert_as_released("added", readings.of_sources(cutout))


@pytest.mark.parametrize("kind", ["transit", "posterior"])
def test_a_saved_transit_opens_and_can_be_saved_again(kind, tmp_path):
    result = load_transit(FILES / f"{kind}.npz")
    assert_as_released(kind, readings.of_transit(result))
    assert_as_released(kind, readings.of_transit(load_transit(result.save(tmp_path / "again.npz"))))
    assert getattr(result, "fit", result).vet().passed


def test_a_survey_opens(tmp_path):
    survey = tglc_nb.open_survey(stored.unpacked(FILES, "survey", tmp_path) / "survey")
    assert_as_released("survey", readings.of_survey(survey) | readings.of_movers(survey.movers))
    assert len(survey.to_fits(tmp_path / "out", survey.stars[:1])) == 1
