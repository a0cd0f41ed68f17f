import pytest

from tests.transits.samples import MIXED, PLANET, observe
from tglc_nb.transits import fit_lightcurve


@pytest.fixture(scope="session")
def fit():
    """Two cadences, two years apart, of a star that is known."""
    lc = observe(sectors=MIXED, days=12)
    lc.meta |= {"LABEL": "<b>$Star$", "RADIUS": 0.5, "E_RADIUS": 0.02, "MASS": 0.5, "E_MASS": 0.03}
    return fit_lightcurve(lc, PLANET.period, PLANET.epoch)
