"""From a name to light curves, against the stand-in services."""

import subprocess
import sys
import warnings

import numpy as np
import pytest
from astropy.coordinates import SkyCoord

import tglc_nb
from tests.standin import Field
from tests.standin.small import GAIA_ID, SMALL, TIC_ID, small_services, supernova
from tests.standin.waiting import is_downloading, partial_files, wait_until
from tglc_nb import (
    InputError,
    NotObservedError,
    ServiceError,
    TGLCCutout,
    TGLCLightCurve,
    TGLCWarning,
    remote,
)
from tglc_nb.archive.plan import make_plan
from tglc_nb.simulate import SimulatedStar

pytestmark = pytest.mark.slow


@pytest.fixture
def services():
    with small_services() as running:
        yield running


def test_from_a_name_to_two_stitched_sectors_and_the_injected_transit(services):
    curves = tglc_nb.lightcurves("TOI 519", sectors=[8, 7], size=24)
    assert [lc.meta["SECTOR"] for lc in curves] == [7, 8]
    expected = {"LABEL": "TOI 519", "GAIADR3": GAIA_ID, "TICID": TIC_ID, "RADIUS": 0.35, "E_MASS": 0.0204}
    expected |= {"CATALOG": "Gaia DR3", "GAIAURL": f"{services.url}/esa/tap"}
    assert {key: curves[1].meta.get(key) for key in expected} == expected
    assert len(services.jobs) == 1  # one field from Gaia serves both sectors

    lc, truth = curves.stitch(), SMALL.simulated(7).truth
    lc = lc[lc.good]
    search = lc.to_periodogram("bls", period=np.linspace(0.8, 3, 20_000), duration=[0.04, 0.06])
    assert search.period_at_max_power.value == pytest.approx(truth.planet.period, abs=1e-3)
    injected = truth.flux(truth.target, lc.time)
    share_of_depth = np.polyfit(injected / injected.max(), lc.flux.value, 1)[0]
    assert share_of_depth == pytest.approx(1, abs=0.1)

    services.requests.clear()
    again = tglc_nb.lightcurves("TOI 519", sectors=7, size=24)
    assert not services.requests
    np.testing.assert_allclose(again[0].flux.value, curves[0].flux.value, rtol=1e-4)


def test_sectors_are_listed_with_cadence_and_size(services):
    table = tglc_nb.list_sectors(TIC_ID, size=90)
    assert table["sector"].tolist() == [7, 8, 34] and table["cadence"].tolist() == [1800, 1800, 600]
    assert table["download"].quantity.to_value("GB") == pytest.approx([0.19, 0.19, 0.58], rel=0.05)


def test_a_sector_or_a_place_that_was_not_observed(services):
    with pytest.raises(NotObservedError, match=r"in sector 9\. It was observed in sectors 7, 8, 34"):
        tglc_nb.lightcurves("TOI 519", sectors=[7, 9])
    with pytest.raises(NotObservedError, match="any sector"):
        TGLCCutout.from_target("10.5 20.5")
    assert not services.asked("astrocut")


@pytest.mark.parametrize(
    "options",
    [
        {"size": 401},
        {"size": (5, 2000)},
        {"size": 2},
        {"size": 20.5},
        {"sectors": []},
        {"sectors": "all"},
        {"method": "best"},
    ],
)
def test_bad_options_are_refused_before_any_request(services, options):
    with pytest.raises(InputError):
        tglc_nb.lightcurves("TOI 519", **options)
    assert not services.requests


def test_without_a_sector_the_first_is_taken_and_the_others_named(services):
    with pytest.warns(TGLCWarning, match="sectors 7, 8, 34"):
        cutout = TGLCCutout.from_target("TOI 519", size=(12, 15))
    assert (cutout.sector, cutout.shape[1:], cutout.target_id) == (7, (12, 15), GAIA_ID)
    assert tglc_nb.cache_size() > 1e6
    assert tglc_nb.clear_cache() > 1e6 and tglc_nb.cache_size() == 0


def test_a_file_without_a_catalogue_asks_gaia(services, tmp_path):
    SMALL.cutout(7, SMALL.ra, SMALL.dec, 12, 12).writeto(tmp_path / "cutout.fits")
    cutout = TGLCCutout.read(tmp_path / "cutout.fits")
    assert cutout.target_id == GAIA_ID
    assert set(cutout.stars["source_id"]) == set(
        TGLCCutout.read(tmp_path / "cutout.fits", SMALL.stars).stars["source_id"]
    )


def test_real_tesscut_files_open_or_are_refused_before_gaia_is_asked(services, shared):
    assert TGLCCutout.read(next(shared.glob("data/tesscut/*6x6*"))).shape[1:] == (6, 6)
    with pytest.raises(InputError, match="map from pixels to the sky"):
        TGLCCutout.read(next(shared.glob("data/tesscut/*5x5*"))).extract()
    assert not services.requests


def test_a_bright_star_that_only_the_tic_has_keeps_its_radius(services):
    services.gaia.remove_row(0)
    services.links.clear()
    with pytest.warns(TGLCWarning, match="Gaia DR3 has no star at TIC"):
        (lc,) = tglc_nb.lightcurves(TIC_ID, 7, size=20)
    assert (lc.meta["TICID"], lc.meta["RADIUS"]) == (TIC_ID, 0.35) and "GAIADR3" not in lc.meta
    assert np.nanmedian(lc.flux.value) == pytest.approx(15000 * 10 ** (-0.4 * 4.43), rel=0.1)


def test_a_failed_sector_costs_only_itself(services):
    def work(cutout):
        if cutout.sector == 8:
            raise InputError("No usable frame.")
        return cutout.sector

    services.fail("astrocut", "500", sector=7)
    with pytest.warns(TGLCWarning) as caught:
        assert remote.each_sector("TOI 519", None, 10, work) == ([34], [7, 8])
    messages = [str(warning.message) for warning in caught if warning.category is TGLCWarning]
    assert [message[:20] for message in messages] == ["Sector 7 is left out", "Sector 8 is left out"]
    with pytest.raises(ServiceError, match="sector 7"):
        tglc_nb.lightcurves("TOI 519", 7, size=10)


def test_the_next_sector_downloads_during_the_fit_and_an_interrupt_stops_it(services):
    def work(cutout):
        wait_until(lambda: is_downloading(services))
        raise KeyboardInterrupt

    services.fail("astrocut", "stall", sector=8)
    with pytest.raises(KeyboardInterrupt):
        remote.each_sector("TOI 519", None, 10, work)
    assert [request.query["sector"] for request in services.asked("astrocut")] == ["7", "8"]
    wait_until(lambda: not partial_files(services))


def test_the_cutout_follows_a_fast_star(services):
    services.add_star(77 * 10**11, SMALL.ra, SMALL.dec - 0.02, 12.0, pmdec=5000.0)
    make_plan(77 * 10**11, 34).start_download(34, (9, 9)).result()
    years = 2021.07 - 2016  # sector 34 ran from 14 January to 9 February 2021
    centre = float(services.asked("astrocut")[0].query["dec"])
    assert centre == pytest.approx(SMALL.dec - 0.02 + 5 * years / 3600, abs=1 / 3600)


def test_a_supernova_by_its_coordinates(services):
    truth = SMALL.simulated(7).truth
    source = truth.stars[-1]
    text = SkyCoord(source["ra"], source["dec"], unit="deg").to_string("hmsdms", sep=":", precision=2)
    with pytest.warns(TGLCWarning, match="Gaia DR3 has no star.*with_source"):
        (lc,) = tglc_nb.lightcurves(text, 7, size=24)
    lc = lc[lc.good]
    rise = np.polyfit(supernova(lc.time.value), lc.flux.value, 1)[0]
    assert rise == pytest.approx(source["flux"], rel=0.1)
    assert "GAIADR3" not in lc.meta and np.isfinite(lc.flux.value).all()


def test_a_star_with_a_neighbour_an_arcsecond_away_is_itself_and_called_blended(services):
    options = {"frames": 100, "extra_stars": [SimulatedStar((1 / 21, 0), 13.5)]}
    pair = Field("Pair", 4321, 310.0, 55.0, sectors=(7,), size=24, options=options)
    services.add_field(pair)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        (lc,) = tglc_nb.lightcurves("TIC 4321", size=20)
    assert lc.meta["GAIADR3"] == pair.stars["source_id"][0] and lc.meta["BLENDED"]
    assert any(str(pair.stars["source_id"][-1]) in str(warning.message) for warning in caught)


def test_published_light_curves(services):
    services.fail("published", "short", times=1)
    for _ in range(2):
        services.requests.clear()
        with pytest.warns(TGLCWarning, match="no published TGLC light curve of TOI 519 in sector 34"):
            curves = TGLCLightCurve.from_archive("TOI 519")
    assert not services.requests
    assert [(lc.meta["SECTOR"], lc.meta["RADIUS"]) for lc in curves] == [(7, 0.35), (8, 0.35)]
    truth = SMALL.simulated(8).truth
    np.testing.assert_allclose(curves[1]["psf_flux"].value, truth.flux(truth.target), atol=5)
    with pytest.raises(NotObservedError, match=r"lightcurves\('TOI 519'\)"):
        TGLCLightCurve.from_archive("TOI 519", sectors=34)


def test_an_outage_of_the_archive_is_not_taken_for_an_absent_file(services):
    services.fail("published", "html", containing="s0007")
    with pytest.raises(ServiceError):
        TGLCLightCurve.from_archive("TOI 519", sectors=7)
    with pytest.warns(TGLCWarning, match="Sector 7 is left out"):
        assert len(TGLCLightCurve.from_archive("TOI 519", sectors=[7, 8])) == 1


def test_the_path_of_a_published_file():
    from tglc_nb.archive.published import Visit, file_paths

    name = f"hlsp_tglc_tess_ffi_gaiaid-{GAIA_ID}-s0007-cam2-ccd3_tess_v1_llc.fits"
    assert file_paths(GAIA_ID, Visit(7, 2, 3), 1) == [f"s0007/cam2-ccd3/0057/0748/5527/4506/{name}"]


@pytest.mark.parametrize("short_folders", [False, True])
def test_a_short_gaia_id_is_found_under_either_spelling_of_its_folder(services, short_folders):
    options = {"published": (7,), "gaia_id": 381299950937609856, "size": 12, "options": {"frames": 50}}
    services.add_field(Field("Short", 77, 10.0, 41.0, **options))
    services.short_folders = short_folders
    assert TGLCLightCurve.from_archive("Short", sectors=7)[0].meta["GAIADR3"] == 381299950937609856
    folder = "0038/1299/9509/3760" if short_folders else "0003/8129/9950/9376"
    assert folder in services.asked("published")[-1].path


def test_importing_opens_no_connection(services):
    script = """
import sys
def refuse(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo"):
        print(event, flush=True)
        raise SystemExit(1)
sys.addaudithook(refuse)
import tglc_nb, tglc_nb.remote, tglc_nb.cutout
assert not {"astroquery", "tglc_nb.archive.web"} & set(sys.modules)
import tglc_nb.archive.plan, tglc_nb.archive.published
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
