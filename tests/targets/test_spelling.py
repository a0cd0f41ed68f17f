import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from tglc_nb.errors import InputError
from tglc_nb.targets.spelling import parse_target

GAIA_ID = 5707485527450614656
POSITION = SkyCoord(124.607, -19.663, unit="deg")


@pytest.mark.parametrize(
    "spelling",
    [
        218795833,
        "218795833",
        np.int64(218795833),
        218795833.0,
        "TIC 218795833",
        "tic218795833",
        " TIC-0218795833\n",
    ],
)
def test_tic_ids(spelling):
    target = parse_target(spelling)
    assert (target.label, target.tic_id, target.gaia_id) == ("TIC 218795833", 218795833, 0)


@pytest.mark.parametrize(
    "spelling",
    [
        GAIA_ID,
        np.uint64(GAIA_ID),
        f"{GAIA_ID}",
        f"Gaia DR3 {GAIA_ID}",
        f"gaiaedr3_{GAIA_ID}",
        f"Gaia {GAIA_ID}",
    ],
)
def test_gaia_ids(spelling):
    target = parse_target(spelling)
    assert (target.gaia_id, target.tic_id, target.dr2_id) == (GAIA_ID, 0, 0)


def test_a_dr2_id_is_not_taken_for_dr3():
    target = parse_target(f"Gaia DR2 {GAIA_ID}")
    assert (target.gaia_id, target.dr2_id) == (0, GAIA_ID)


@pytest.mark.parametrize("spelling", ["TOI 519", "TOI-519 b", "toi519.01", "TOI–519b", "TOI\xa00519"])
def test_a_toi_means_its_star(spelling):
    assert parse_target(spelling).label == "TOI 519"


@pytest.mark.parametrize(
    "name", ["51 Peg", "2MASS J08182567-1939465", "L 98-59", "TOI-519 B", "3C 273", "61 Cyg B"]
)
def test_other_names_go_to_the_resolver_unchanged(name):
    target = parse_target(name)
    assert (target.label, target.ra) == (name, None)
    assert not (target.tic_id or target.gaia_id or target.dr2_id or target.release_id)


@pytest.mark.parametrize(
    "spelling",
    [
        "124.607 -19.663",
        "124.607, -19.663",
        "124.607,−19.663",
        "124.607d -19.663d",
        "08:18:25.68 -19:39:46.8",
        "8 18 25.68 -19 39 46.8",
        "08h18m25.68s -19d39m46.8s",
        "08h 18m 25.68s, −19° 39′ 46.8″",
        ("124.607", "-19.663"),
        (124.607, -19.663),
        POSITION,
        POSITION.galactic,
        SkyCoord([124.607], [-19.663], unit="deg"),
    ],
)
def test_positions(spelling):
    target = parse_target(spelling)
    assert (target.ra, target.dec) == pytest.approx((124.607, -19.663), abs=1e-8)


def test_a_declination_of_minus_zero_degrees_keeps_its_sign():
    assert parse_target("01:00:00 -00:30:00").dec == -0.5


@pytest.mark.parametrize(
    "bad",
    [
        *(None, True, "", -5, 0, 2**70, float(GAIA_ID), "5.70749E+18", 519.01, "519.01", np.nan, "x" * 300),
        *(
            "-19.663 124.607",
            "400 10",
            "25:00:00 +10:00:00",
            "124,607 -19,663",
            ["TOI 519", "TOI 530"],
            "a\0b",
        ),
        SkyCoord([1, 2], [3, 4], unit="deg"),
    ],
)
def test_what_is_no_target(bad):
    with pytest.raises(InputError):
        parse_target(bad)
