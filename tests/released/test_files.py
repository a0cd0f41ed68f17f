"""Whatever release 1 stored opens whole, and gives the numbers that release 1 read from it."""

import json
import shutil
from functools import partial
from pathlib import Path

import lightkurve
import numpy as np
import pytest

import tglc_nb
from tests.released import interface, readings, stored
from tests.released.stored import COMPUTED
from tests.standin import running
from tglc_nb import InputError, TGLCCutout, TGLCLightCurve
from tglc_nb.archive.settings import DEFAULT_ADDRESSES
from tglc_nb.survey import run_survey
from tglc_nb.transits import load_transit

FILES = Path(__file__).with_name("files")
FACTS = json.loads((FILES / "facts.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::tglc_nb.TGLCWarning")  # the fields are very small


assert_as_released = partial(stored.assert_as_released, FILES)
unpacked = partial(stored.unpacked, FILES)


@pytest.fixture
def cutout():
    return TGLCCutout.read(
        FILES / "pixels.fits.gz", FILES / "catalog.fits.gz", target=FACTS["stars"]["target"]
    )


@pytest.mark.parametrize("kind", ["plain", "folded", "stitched"])
def test_a_light_curve_opens_and_can_be_written_again(kind, tmp_path):
    lc = TGLCLightCurve.read(FILES / f"{kind}-curve.fits.gz", cube=kind == "plain")
    assert_as_released(kind, readings.of_stored_curve(lc))
    assert isinstance(lc, lightkurve.FoldedLightCurve) == (kind == "folded")
    lc = TGLCLightCurve.read(FILES / f"{kind}-curve.fits.gz")
    again = TGLCLightCurve.read(lc.to_fits(tmp_path))
    np.testing.assert_array_equal(again.flux.value, lc.flux.value)
    assert again.precision() == lc.precision() > 0


def test_decontaminated_pixels_open_and_go_into_a_light_curve_file(tmp_path):
    pixels = lightkurve.read(FILES / "decontaminated.fits.gz")
    assert_as_released("decontaminated", readings.of_pixels(pixels))
    path = TGLCLightCurve.read(FILES / "plain-curve.fits.gz").to_fits(tmp_path, cube=pixels)
    np.testing.assert_array_equal(TGLCLightCurve.read(path, cube=True)["cube"].value, pixels.flux.value)


@pytest.mark.parametrize("method", ["joint", "paper"])
def test_a_saved_fit_gives_its_own_fluxes_and_errors_also_when_saved_again(method, cutout, tmp_path):
    fit = cutout.load_fit(FILES / f"{method}-fit.npz")
    assert fit.method == method
    assert_as_released(method, readings.of_fit(cutout, fit, FACTS["stars"]), COMPUTED)
    again = cutout.load_fit(fit.save(tmp_path / "again.npz"))
    assert_as_released(method, readings.of_fit(cutout, again, FACTS["stars"]), COMPUTED)


def test_the_saved_joint_fit_has_floating_stars_a_flare_and_a_cosmic_ray():
    with np.load(FILES / "joint-fit.npz") as saved:
        assert all(saved[name].size for name in ("floating", "strong", "flares", "hits"))


def test_a_saved_paper_fit_gives_the_same_curve_under_a_prior(cutout):
    cutout.load_fit(FILES / "paper-fit.npz")
    lc = cutout.extract(FACTS["stars"]["neighbour"], prior=0.1)
    assert_as_released("prior", readings.of_curve(lc, readings.MEASURED), COMPUTED)


@pytest.mark.parametrize("kind", ["transit", "posterior"])
def test_a_saved_transit_opens_and_can_be_saved_again(kind, tmp_path):
    result = load_transit(FILES / f"{kind}.npz")
    assert_as_released(kind, readings.of_transit(result))
    assert_as_released(kind, readings.of_transit(load_transit(result.save(tmp_path / "again.npz"))))
    assert len(result.summary()) == len(result.estimates) and len(result.plot()) == 2
    assert getattr(result, "fit", result).checks().odd_even is not None


def test_a_survey_opens(tmp_path):
    survey = tglc_nb.open_survey(unpacked("survey", tmp_path) / "survey")
    assert_as_released("survey", readings.of_survey(survey))
    assert len(survey.movers) == 0 and "slow_error" not in survey.stars.colnames
    assert survey.plot_epsfs().images and len(survey.to_fits(tmp_path / "out", survey.stars[:1])) == 1


def test_a_survey_that_was_only_begun_opens_and_is_not_finished_by_another_model(tmp_path):
    folder = unpacked("survey", tmp_path) / "survey"
    whole = tglc_nb.open_survey(folder).stars
    for path in (max(folder.glob("tiles/*/*")), *(folder / n for n in ("report.json", "stars.parquet"))):
        path.unlink()
    before = {path: path.read_bytes() for path in folder.rglob("*.*") if path.is_file()}
    options = {"catalog": tmp_path / "catalog.fits", "tile_size": 20, "overlap": 10, "max_mag": 13}
    with pytest.raises(InputError, match=r"begun by tglc_nb 0\.1\.0.*another folder"):
        run_survey(tmp_path / "ffis", folder, workers=0, **options)
    assert all(path.read_bytes() == content for path, content in before.items())
    with pytest.warns(tglc_nb.TGLCWarning, match="1 of this survey's 2 tiles"):
        begun = tglc_nb.open_survey(folder)
    assert 0 < len(begun) < len(whole)
    assert begun.stars["flux"].tolist() == whole["flux"][whole["tile_x"] == 0].tolist()
    assert np.isfinite(begun[begun.stars[0]].flux).any()


@pytest.mark.slow
def test_the_download_cache_answers_without_any_request(tmp_path):
    with running() as services, readings.at_fixed_address(services):
        # Copied, so that the list of sectors is not old enough to be asked for again.
        shutil.copytree(
            unpacked("cache", tmp_path), services.cache, copy_function=shutil.copy, dirs_exist_ok=True
        )
        cutout = TGLCCutout.from_target("TOI 519", 7, 9)
        (published,) = TGLCLightCurve.from_archive("TOI 519")
        assert services.requests == [] and tglc_nb.cache_size() > 100_000
    found = {"flux": cutout.flux.value, "target": cutout.target_id, "published": published.flux.value}
    assert_as_released("cache", found | {"stars": np.asarray(cutout.stars["source_id"])})


def test_the_default_addresses_which_name_the_files_of_a_cache_are_the_same():
    assert FACTS["addresses"].items() <= DEFAULT_ADDRESSES.items()


@pytest.mark.parametrize("name", FACTS["pickled"])
def test_what_a_pickled_light_curve_refers_to_can_be_imported(name):
    assert isinstance(interface.resolve(name), type)
