"""The real services. Off by default: run `make test-live`, or `pytest -m live tests/live`."""

import numpy as np
import pytest

import tglc_nb
from tglc_nb.archive import gaia, settings
from tglc_nb.archive.resolve import resolve

pytestmark = pytest.mark.live
TIC_ID, GAIA_ID = 218795833, 5707485527450614656
PERIOD, EPOCH = 1.2652328, 1493.14235  # TOI-519 b in days and BTJD, as listed by Han & Brandt (2023)


def transit_depth(lc):
    lc = lc[lc.good]
    days = np.abs((lc.time.value - EPOCH + PERIOD / 2) % PERIOD - PERIOD / 2)
    return 1 - np.median(lc.flux.value[days < 0.008]) / np.median(lc.flux.value[days > 0.06])


@pytest.mark.parametrize(
    "target", ["TOI 519", "toi519.01", TIC_ID, GAIA_ID, f"Gaia DR2 {GAIA_ID}", "124.607 -19.663"]
)
def test_every_spelling(target):
    star = resolve(target)
    assert (star.tic_id, star.gaia_id) == (TIC_ID, GAIA_ID)
    assert 0.3 < star.radius < 0.42


def test_barnards_star():
    star = resolve("Barnard's star")
    assert star.gaia_id and star.pmdec > 10_000


@pytest.mark.parametrize("target", ["No such star 0x7", "TIC 99999999999"])
def test_unknown_targets(target):
    with pytest.raises(tglc_nb.UnknownTargetError):
        resolve(target)


@pytest.mark.parametrize("mirror", settings.DEFAULT_ADDRESSES["GAIA"].split())
def test_each_gaia_mirror(mirror, monkeypatch):
    monkeypatch.setenv("TGLC_NB_GAIA_URL", mirror)
    stars = gaia.query_gaia(124.607, -19.663, 0.25)
    (target,) = stars[stars["gaia_id"] == GAIA_ID]
    assert len(stars) > 2000 and np.nanmax(stars["phot_g_mean_mag"]) > 20.5
    assert target["phot_bp_mean_mag"] - target["phot_rp_mean_mag"] == pytest.approx(2.7, abs=0.2)


def test_two_sectors_show_the_transit():
    assert {7, 8, 34} <= set(tglc_nb.list_sectors("TOI 519")["sector"])
    curves = tglc_nb.lightcurves("TOI 519", sectors=[7, 8], size=(28, 30))
    assert len(curves) == 2 and 0.06 < transit_depth(curves.stitch()) < 0.14


def test_a_published_light_curve():
    (lc,) = tglc_nb.TGLCLightCurve.from_archive("TOI 519", sectors=7)
    assert 0.06 < transit_depth(lc) < 0.14
