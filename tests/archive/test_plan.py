"""Which pixels are fetched, and from where: dates, sizes, older caches, and the cubes in an outage."""

import json
import zlib
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.time import Time

import tglc_nb
from tests.standin import running
from tests.standin.sky import as_bytes
from tests.standin.small import GAIA_ID, SMALL
from tglc_nb import ServiceError, TGLCWarning, remote
from tglc_nb.archive import cache, sectors, settings
from tglc_nb.archive.plan import make_plan
from tglc_nb.archive.sizes import BLEED_SIDE, SMALLEST_SIDE
from tglc_nb.progress import reported_to

PIXEL = 21 / 3600


def test_the_table_of_dates_agrees_with_tess_points():
    from tess_stars2px import TESS_Spacecraft_Pointing_Data as pointings

    middles = dict(zip(pointings.sectors.tolist(), pointings.midtimes - 2457000, strict=True))
    for sector in middles.keys() & sectors.DATES.keys():
        if sector <= 107 or sector == 1751:  # later ones are plans, which can move
            assert np.mean(sectors.DATES[sector]) == pytest.approx(middles[sector], abs=5), sector
    assert Time(sectors.DATES[1751][0] + 2457000, format="jd").iso.startswith("2026-01-15")


def test_the_table_of_dates_holds_real_files(shared):
    for path in [*shared.glob("data/hlsp/*"), *shared.glob("data/curves/*-s00*.gz")]:
        time = fits.getdata(path, 1)["TIME"]
        start, stop = sectors.DATES[fits.getval(path, "SECTOR")]
        assert start - 1 < np.nanmin(time) < start + 5 and stop - 2 < np.nanmax(time) < stop + 2, path


def test_a_special_sector_a_long_one_and_one_newer_than_the_table():
    with running(replace(SMALL, sectors=(96, 97, 1751, 1760))) as services:
        services.add_star(77 * 10**11, SMALL.ra, SMALL.dec - 0.02, 12.0, pmdec=5000.0)
        plan = make_plan(77 * 10**11)
        usual, long, special, _ = tglc_nb.list_sectors("TOI 519")["download"]
    years = [2016 + (plan.centre(n)[1] - SMALL.dec + 0.02) * 3600 / 5 for n in (1751, 1760)]
    assert years == pytest.approx([2026.05, Time.now().jyear], abs=0.05)
    assert (long / usual, special / usual) == pytest.approx((55 / 26, 7.5 / 26), rel=0.01)


@pytest.mark.parametrize("method", ["joint", "paper"])
@pytest.mark.parametrize(
    ("pixels_away", "g_mag", "bleeds"), [(8, 8.5, False), (8, 5.5, True), (0.5, 6.0, True), (70, 5.5, False)]
)
def test_the_default_size_grows_beside_a_bleed(services, method, pixels_away, g_mag, bleeds):
    services.add_star(77 * 10**11, SMALL.ra, SMALL.dec + pixels_away * PIXEL, g_mag)
    side = (BLEED_SIDE if bleeds else SMALLEST_SIDE)[method]
    assert make_plan(GAIA_ID, 7).default_shapes(method) == {7: (side, side)}
    listed = tglc_nb.list_sectors(GAIA_ID, method=method)["download"][0]
    assert listed == tglc_nb.list_sectors(GAIA_ID, size=side)["download"][0]


def test_the_total_is_stated_before_the_first_download_and_not_when_all_is_cached(services, capsys):
    def work(cutout):
        return capsys.readouterr().err

    said = remote.each_sector("TOI 519", [7, 8], 20, work)[0]
    expected = "TOI 519: downloading 20 x 20 pixels of sectors 7, 8, about 19 MB in all"
    assert said[0].startswith(expected) and "downloading" not in said[1]
    assert "downloading" not in remote.each_sector("TOI 519", [7], 20, work)[0][0]


def test_one_sector_at_the_default_size_can_be_watched_and_stopped(services):
    def stop(status, share):
        raise KeyboardInterrupt

    services.fail("astrocut", "slow")
    with pytest.raises(KeyboardInterrupt), reported_to(stop):
        remote.each_sector("TOI 519", 8, None, len)
    services.release.set()
    (cutout,), _ = remote.each_sector("TOI 519", 7, None, lambda cutout: cutout)
    assert (cutout.sector, cutout.target_id, cutout.shape[1]) == (7, GAIA_ID, SMALLEST_SIDE["joint"])


def test_a_cutout_in_release_1s_cache_is_used_at_its_size_and_by_default(services):
    plan = make_plan("TOI 519", 7)
    ra, dec = plan.target.position_at(2018.60 + 6 * 27.25 / 365.25)  # release 1's date for sector 7
    server = cache.digest(settings.address("TESSCUT"))[:8]
    path = cache.root() / "cutouts" / f"tess-s0007_{ra:.6f}_{dec:.6f}_90x90_{server}.fits"
    assert cache.root().name == "tglc_nb-cache-v1"
    path.parent.mkdir()
    path.write_bytes(content := as_bytes(SMALL.cutout(7, ra, dec, 5, 5)))  # the content plays no part
    receipt = {"bytes": len(content), "crc32": zlib.crc32(content)}
    path.with_name(f"{path.name}.receipt").write_text(json.dumps(receipt))
    assert plan.default_shapes("joint") == {7: (90, 90)}
    assert plan.start_download(7, (90, 90)).result() == path and not services.asked("astrocut")
    assert not replace(plan, target=replace(plan.target, dec=dec + PIXEL)).is_cached(7, (90, 90))


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    from tests.survey.samples import make_cube
    from tglc_nb.survey import write_demo_ffis

    folder = tmp_path_factory.mktemp("ffis")
    field = write_demo_ffis(folder, size=20, frames=12)
    return field, make_cube(sorted(folder.iterdir()), folder / "cube.fits").read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("wholly", [False, True])
def test_the_cube_is_read_when_tesscut_is_down(services, cube, wholly):
    field, services.cubes["tess-s0007-2-3-cube.fits"] = cube
    services.fail("astrocut", "503")
    if wholly:
        services.fail("sector", "503")
        with pytest.warns(TGLCWarning, match="predicted from the mission's pointings"):
            plan = make_plan("TOI 519")
        assert list(plan.sectors)[:5] == [7, 8, 34, 61, 88]
    else:
        plan = make_plan("TOI 519")
    path = plan.start_download(7, (11, 11)).result()
    np.testing.assert_array_equal(fits.getdata(path, 1)["FLUX"], field.hdus[1].data["FLUX"][:, 5:16, 5:16])

    services.requests.clear()
    assert plan.start_download(7, (11, 11)).result() == path and not services.requests
    with pytest.raises(ServiceError, match=r"no cube.*TESScut \(sector 8\).*503"):
        plan.start_download(8, (11, 11)).result()
    assert services.requests[0].route == "cubes"  # what has just failed is asked last
