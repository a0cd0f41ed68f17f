"""Results that users pickled with a release load, hold the same numbers, and can be shown."""

import json
import lzma
import pickle
from importlib import import_module
from pathlib import Path

import astropy
import pytest
from packaging.version import Version

from tests.released import readings
from tglc_nb._moved import MOVED

FOLDERS = {1: Path(__file__).with_name("files"), 2: Path(__file__).with_name("files-2")}
RECORDED = {release: json.loads((folder / "pickles.json").read_text()) for release, folder in FOLDERS.items()}
ASTROPY = {release: Version(recorded.pop("astropy")) for release, recorded in RECORDED.items()}

pytestmark = pytest.mark.filterwarnings("ignore::tglc_nb.TGLCWarning")  # the fields are very small


@pytest.mark.parametrize(("release", "name"), [(n, name) for n in RECORDED for name in RECORDED[n]])
def test_a_pickled_result_loads(release, name):
    pickled = pickle.loads(lzma.decompress((FOLDERS[release] / "pickles.xz").read_bytes()))[name]
    if b"astropy" in pickled and Version(astropy.__version__).major < ASTROPY[release].major:
        pytest.skip("an older astropy than the one that made this pickle")
    result = pickle.loads(pickled)
    found, recorded = readings.of_result(result), RECORDED[release][name]
    assert {key: found[key] for key in recorded} == pytest.approx(recorded, rel=1e-9)
    assert repr(result)
    if hasattr(result, "plot") and name != "variables":  # whose curves no release pickled
        assert result.plot() is not None
    if name == "cutout":
        assert "joint" in repr(result) and result.extract().good.any()


def test_a_fit_that_release_2_pickled_has_its_model_and_can_be_saved(tmp_path):
    fit, model, epsf = pickle.loads(lzma.decompress((FOLDERS[2] / "field-fit.pickle.xz").read_bytes()))
    assert fit.model(3).value == pytest.approx(model, rel=1e-5) and fit.epsf == pytest.approx(epsf)
    assert "joint" in repr(fit) and fit.save(tmp_path / "fit.npz").exists()


@pytest.mark.parametrize("name", MOVED)
def test_a_module_that_moved_still_imports(name):
    module = import_module(f"tglc_nb.{name}")
    assert not hasattr(module, "__file__")  # a real module of that name would hide the old one's classes
    assert any(isinstance(value, type) for value in vars(module).values()) or not MOVED[name]
