import shutil

import pytest

from tests.survey import samples
from tglc_nb.survey import run_survey


@pytest.fixture(scope="session")
def ffis(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ffis")
    samples.write_ffis(folder)
    return folder


@pytest.fixture(scope="session")
def options(tmp_path_factory):
    catalog = tmp_path_factory.mktemp("catalog") / "gaia.fits"
    samples.catalog().write(catalog)
    return {"catalog": catalog, **samples.TILES}


@pytest.fixture(scope="session")
def finished(tmp_path_factory, ffis, options):
    """The folder of a serial run."""
    folder = tmp_path_factory.mktemp("survey")
    run_survey(ffis, folder, workers=0, **options)
    return folder


@pytest.fixture
def copied(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


@pytest.fixture(scope="session")
def cube(tmp_path_factory, ffis):
    return samples.make_cube(sorted(ffis.iterdir()), tmp_path_factory.mktemp("cube") / "my-cube.fits")
