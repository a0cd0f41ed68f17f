"""Targets that a cutout's own stars can answer. Any use of a service would fail these tests."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table

from tglc_nb.archive.resolve import resolve
from tglc_nb.errors import TGLCWarning, UnknownTargetError
from tglc_nb.targets import selection
from tglc_nb.targets.spelling import Target

ARCSEC = 1 / 3600
BASE = 5707485527450614657
BRIGHT, COMPANION, FAST, BEHIND, ADDED = range(5)


def find_star(stars, target):
    return selection.find_star(stars, target, resolve)


@pytest.fixture
def stars():
    rows = [
        (BASE, 10.0, 0.0, 0.0, 10.0),
        (BASE + 1, 10.0, 1 * ARCSEC, 0.0, 18.0),
        (BASE + 2, 10.1, 0.0, 5000.0, 11.0),
        (BASE + 3, 10.1, -79.6 * ARCSEC, 0.0, 15.0),  # by where the fast star was in 2000
        (-1, 10.2, 0.0, 0.0, np.nan),
    ]
    table = Table(rows=rows, names=["source_id", "ra", "dec", "pmdec", "tess_mag"], meta={"EPOCH": 2022.0})
    table["gaia_id"] = np.maximum(table["source_id"], 0)
    table["tic_id"], table["pmra"], table["ref_epoch"] = 0, 0.0, 2016.0
    table["name"] = [*(f"Gaia DR3 {BASE + row}" for row in range(4)), "SN 2019abc"]
    return table


def at(ra, dec_arcsec):
    return SkyCoord(ra + 1e-8, dec_arcsec * ARCSEC, unit="deg")


def test_an_id_selects_by_identity(stars):
    for spelling in (BASE + 1, np.int64(BASE + 1), str(BASE + 1), f"gaia dr3 {BASE + 1}"):
        assert find_star(stars, spelling) == (COMPANION, {})


def test_an_added_source_by_name_id_or_position(stars):
    for spelling in ("SN 2019abc", "sn2019ABC", -1, at(10.2, 0)):
        assert find_star(stars, spelling)[0] == ADDED


def test_an_absent_id_is_never_replaced_by_a_neighbour(stars):
    for target in (BASE + 9, Target("X", gaia_id=BASE + 9, ra=10.0, dec=0.0, epoch=2016.0, resolved=True)):
        with pytest.raises(UnknownTargetError, match="not among this cutout's stars"):
            find_star(stars, target)


@pytest.mark.parametrize("years", [-16, 0, 6])
def test_a_fast_star_at_any_usual_epoch(stars, years):
    assert find_star(stars, at(10.1, 5 * years))[0] == FAST


def test_a_bright_star_beats_a_slightly_nearer_faint_one_but_not_an_exact_one(stars):
    assert find_star(stars, at(10.0, 0.6))[0] == BRIGHT
    assert find_star(stars, at(10.0, 1.0))[0] == COMPANION
    assert find_star(stars, at(10.1, -79.6))[0] == BEHIND


def test_rounded_coordinates_reach_further_than_precise_ones(stars):
    stars["ra"][BRIGHT], stars["dec"][BRIGHT] = 10.00149, 0.00149
    assert find_star(stars, "10.001 0.001")[0] == BRIGHT
    with pytest.raises(UnknownTargetError, match=r"with_source.*ra=10\.001000, dec=0\.001000"):
        find_star(stars, "10.001000 0.001000")


def test_a_doubtful_match_is_reported(stars):
    with pytest.warns(TGLCWarning, match="1.6 arcsec away"):
        assert find_star(stars, at(10.0, -1.6))[0] == BRIGHT
    with pytest.warns(TGLCWarning, match=r"T = 18\.0.*with_source"):
        assert find_star(stars[1:], at(10.0, 1.5))[0] == 0


def test_a_resolved_target_brings_its_radius(stars):
    target = Target("TOI 1", tic_id=7, gaia_id=BASE, radius=0.35, radius_error=0.01, resolved=True)
    assert find_star(stars, target) == (
        BRIGHT,
        {"LABEL": "TOI 1", "TICID": 7, "RADIUS": 0.35, "E_RADIUS": 0.01},
    )
