import importlib.util

import pytest

from tests.needs import lacking


@pytest.fixture(scope="package")
def lab(tmp_path_factory):
    """One JupyterLab and one Chromium for all browser tests. Open a notebook with `lab.notebook`."""
    from .lab import find_chromium, jupyterlab

    missing = [name for name in ("playwright", "jupyterlab") if not importlib.util.find_spec(name)]
    missing += [] if find_chromium() else ["Chromium on PATH (Debian: apt install chromium)"]
    if missing:
        lacking(" and ".join(missing))
    with jupyterlab(tmp_path_factory.mktemp("lab")) as running:
        yield running
