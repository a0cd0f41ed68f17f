import pytest

from tglc_nb import TGLCCutout

from .driving import HOSTILE


@pytest.fixture(scope="package")
def cutout():
    """A small demo field with an added source, whose name is hostile, as its target."""
    field = TGLCCutout.demo(size=30, frames=500)
    ra, dec = field.wcs.pixel_to_world_values(22, 23)
    return field.with_source(HOSTILE, ra=float(ra), dec=float(dec))


@pytest.fixture
def truth(cutout):
    return cutout.truth


@pytest.fixture(autouse=True)
def _as_if_in_a_notebook(request, monkeypatch):
    if "outside" not in request.node.name:
        shell = type("Shell", (), {"kernel": None})
        monkeypatch.setattr("tglc_nb.widgets.parts.scene.get_ipython", lambda: shell)
