"""`extract_many` against the stand-in services."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table

import tglc_nb
from tests.lists.cluster import CLUSTER, IDS, MEMBERS, contents, quietly, stamps
from tests.standin import Field
from tests.standin.small import GAIA_ID, TIC_ID, supernova
from tests.standin.waiting import is_downloading, partial_files, wait_until
from tglc_nb import InputError, NotObservedError, ServiceError, TGLCCutout, TGLCWarning, UnknownTargetError
from tglc_nb.lists import measure
from tglc_nb.progress import reported_to
from tglc_nb.simulate import SimulatedStar

pytestmark = pytest.mark.slow

NEAR = CLUSTER.brightest(4, 0.035)["source_id"].tolist()  # which one small cutout holds
FAR = Field("Far", 77, 10.0, 41.0, sectors=(7, 8), size=16, options={"frames": 100})


def test_twenty_stars_share_two_cutouts_and_agree_with_single_calls(services, tmp_path):
    said = []
    with reported_to(lambda words, _: said.append((words, len(services.asked("astrocut"))))):
        stars = tglc_nb.extract_many(MEMBERS, out=tmp_path / "run")
    assert len(services.asked("astrocut")) == 2 and len(services.jobs) == 1
    assert [asked for words, asked in said if "from 2 cutouts: 2 to download, about" in words] == [0]
    table = stars.table
    assert (
        table["source_id"].tolist() == np.repeat(IDS, 2).tolist() and table["sector"].tolist() == [7, 8] * 20
    )
    assert set(table["status"]) == {"done"} and list(stars) == list(map(str, IDS))
    lc = tglc_nb.TGLCLightCurve.read(table["file"][5])
    described = lc.meta["TESSMAG"], lc.precision(), lc.good.mean(), lc.meta["CONTRATI"]
    assert tuple(table["tess_mag", "precision", "good_share", "crowding"][5]) == pytest.approx(described)
    assert len(stars.plot().collections[0].get_offsets()) == 40
    assert "40 light curves of 20 stars (simulated)" in repr(stars)

    before = stamps(tmp_path / "run")
    services.requests.clear()
    again = tglc_nb.extract_many(MEMBERS, out=tmp_path / "run")
    assert not services.requests and stamps(tmp_path / "run") == before
    assert again.table["precision"].tolist() == table["precision"].tolist()

    places = SkyCoord(MEMBERS["ra"], MEMBERS["dec"], unit="deg")
    outermost = np.argsort(places.separation(SkyCoord(CLUSTER.ra, CLUSTER.dec, unit="deg")))[-2:]
    for star in [IDS[0], *MEMBERS["source_id"][outermost]]:
        (alone,), shared = tglc_nb.lightcurves(star, 8), stars[star][1]
        good, error = alone.good & shared.good, np.median(alone.flux_err.value)
        assert np.std((shared.flux - alone.flux).value[good]) < error
        assert shared.precision() < 1.15 * alone.precision()
        assert np.median((shared.flux / alone.flux).value) == pytest.approx(1, abs=0.02)


def test_a_star_by_itself_is_that_of_a_single_call_and_shares_its_cutout(services, tmp_path):
    options = {"sectors": 7, "size": 20, "prior": 0.01, "quality_bitmask": "hard"}
    (alone,) = tglc_nb.lightcurves("TOI 519", **options)
    (listed,) = quietly(["TOI 519"], tmp_path, **options)["TOI 519"]
    assert len(services.asked("astrocut")) == 1
    np.testing.assert_allclose(listed.flux, alone.flux, rtol=1e-5)
    assert [listed.meta[key] for key in ("LABEL", "RADIUS", "METHOD")] == ["TOI 519", 0.35, "paper"]


def test_every_spelling_is_measured_once_and_finds_its_star(services, tmp_path):
    place = SkyCoord(CLUSTER.ra, CLUSTER.dec, unit="deg")
    spellings = ["TOI 519", "toi519.01", TIC_ID, np.int64(GAIA_ID), place, (124.607, -19.663), "TOI 519"]
    stars = tglc_nb.extract_many(spellings, tmp_path / "a", sectors=7, size=12)
    assert stars.table["target"].tolist() == ["TOI 519"] and len(stamps(tmp_path / "a")) == 1
    assert {stars[each][0].meta["GAIADR3"] for each in [*spellings, f"TIC {TIC_ID}"]} == {GAIA_ID}
    assert "TOI 700" not in stars
    with pytest.raises(UnknownTargetError, match="not in this list"):
        stars["TOI 700"]

    listed = Table({"name": ["b", "c", "c"], "tic": [TIC_ID] * 3, "sector": [1, 2, 2], "ra": ["x", "y", "y"]})
    stars = tglc_nb.extract_many(listed, tmp_path / "a", sectors=7, size=12)
    assert list(stars.table.iterrows("target", "sector", "list_sector", "ra")) == [
        ("b", 7, 1, "x"),
        ("c", 7, 2, "y"),
    ]
    saved = Table.read(tmp_path / "a" / "lightcurves.ecsv")
    assert saved.colnames == stars.table.colnames and (tmp_path / "a" / saved["file"][1]).is_file()
    assert len(stars["c"]) == 1 and len(services.asked("astrocut")) == 1


def test_what_fails_is_a_row_and_what_may_be_passing_is_tried_again(services, tmp_path):
    services.add_field(FAR)
    services.add_field(Field("Later", 78, 50.0, 10.0, sectors=(9,), size=5))
    services.fail("astrocut", "503", sector=8, containing="'ra': '124")
    services.fail("astrocut", "off_ccd", sector=8, containing="'ra': '9.9")
    services.fail("resolver", "500", containing="Late")
    targets = ["Nonesuch", "TOI 519", "10.5 20.5", "Far", "Later", "12 345"]
    with pytest.warns(TGLCWarning, match="6 of 8 rows have no light curve"):
        stars = tglc_nb.extract_many(targets, tmp_path, sectors=[7, 8], size=12)
    expected = [
        ("Nonesuch", 0, "unknown", "not known"),
        ("TOI 519", 7, "done", ""),
        ("TOI 519", 8, "service down", "status 503"),
        ("10.5 20.5", 0, "not observed", "any sector"),
        ("Far", 7, "done", ""),
        ("Far", 8, "not observed", "just off the CCD"),
        ("Later", 0, "service down", "name resolver"),
        ("12 345", 0, "failed", "not a position"),
    ]
    for row, (*first, words) in zip(stars.table, expected, strict=True):
        assert [row["target"], row["sector"], row["status"]] == first and words in row["message"]
    with pytest.warns(TGLCWarning, match="Sector 8 is left out"):
        assert len(stars["TOI 519"]) == 1
    for target, error in [
        ("Nonesuch", UnknownTargetError),
        ("10.5 20.5", NotObservedError),
        ("Later", ServiceError),
    ]:
        with pytest.raises(error):
            stars[target]

    services.faults.clear()
    services.requests.clear()
    stars = quietly(targets, tmp_path, sectors=[7, 8], size=12)
    assert len(stars["TOI 519"]) == 2 and len(services.asked("astrocut")) == 1
    assert "It was observed in sector 9" in stars.table["message"][6]


def test_one_stars_trouble_and_its_warnings_are_its_own(services, tmp_path, monkeypatch):
    extract = TGLCCutout.extract

    def troubled(cutout, target, **options):
        if target.gaia_id == NEAR[0]:
            raise np.linalg.LinAlgError("singular")
        if target.gaia_id == NEAR[1]:
            tglc_nb.errors.warn("Mind this one.")
        return extract(cutout, target, **options)

    with monkeypatch.context() as patch:
        patch.setattr(TGLCCutout, "extract", troubled)
        table = quietly(NEAR, tmp_path, sectors=7).table
    assert (
        table["status"].tolist() == ["failed", "done", "done", "done"] and "singular" in table["message"][0]
    )
    table = quietly(NEAR, tmp_path, sectors=7).table
    assert set(table["status"]) == {"done"} and len(services.asked("astrocut")) == 1
    assert ["Mind this one." in words for words in table["warnings"]] == [False, True, False, False]


def test_an_object_that_gaia_lacks_is_one_source_under_any_name(services, tmp_path):
    source = CLUSTER.simulated(7).truth.stars[-1]
    services.names["sn 2019abc"] = {"ra": source["ra"], "decl": source["dec"], "objectType": "SN"}
    position = f"{source['ra']:.4f} {source['dec']:.4f}"
    stars = tglc_nb.extract_many(["SN 2019abc", position, "TOI 519"], tmp_path, sectors=7)
    assert ["Gaia DR3 has no star" in words for words in stars.table["warnings"]] == [True, False]
    (lc,) = stars[position]
    rise = np.polyfit(supernova(lc.time.value[lc.good]), lc.flux.value[lc.good], 1)[0]
    assert rise == pytest.approx(source["flux"], rel=0.1) and len(services.asked("astrocut")) == 1


def test_a_bleed_nearby_takes_the_larger_cutout_of_a_single_call(services, tmp_path):
    services.add_star(77 * 10**11, CLUSTER.ra, CLUSTER.dec + 0.14, 4.0)
    services.fail("astrocut", "msg")
    quietly(["TOI 519"], tmp_path, sectors=7)
    assert services.asked("astrocut")[0].query["x"] == "40"


def test_another_list_or_a_lost_file_costs_only_what_is_missing(services, tmp_path):
    quietly(NEAR[:3], tmp_path, sectors=7)
    before, first = contents(tmp_path / "lightcurves"), stamps(tmp_path)
    gone, cut, kept = sorted((tmp_path / "lightcurves").iterdir())
    gone.unlink()
    cut.write_bytes(cut.read_bytes()[:5000])
    stars = quietly(NEAR[::-1], tmp_path, sectors=7)
    assert stars.table["gaia_id"].tolist() == NEAR[::-1] and len(services.asked("astrocut")) == 1
    assert before.items() <= contents(tmp_path / "lightcurves").items()
    assert stamps(tmp_path)[kept.name] == first[kept.name]
    assert len(quietly(NEAR[:1], tmp_path)[NEAR[0]]) == 2 and len(services.asked("astrocut")) == 2


def test_a_folder_keeps_to_its_options_and_its_format(services, tmp_path):
    tglc_nb.extract_many(["TOI 519"], tmp_path, method="paper", plan_only=True)  # which binds nothing
    assert not services.asked("astrocut")
    tglc_nb.extract_many(["TOI 519"], tmp_path, sectors=7, size=12)
    before = contents(tmp_path)
    services.requests.clear()
    for options, words in [
        ({"method": "paper"}, "method='joint', not 'paper'"),
        ({"size": 14}, r"size=\[12, 12\], not \[14, 14\]"),
        ({"quality_bitmask": "none"}, "quality_bitmask='default', not 'none'"),
    ]:
        with pytest.raises(InputError, match=words):
            tglc_nb.extract_many(IDS, tmp_path, **{"size": 12} | options)
    assert contents(tmp_path) == before and not services.requests

    path = tmp_path / "tglc_nb-list.json"
    manifest = json.loads(path.read_text())
    path.write_text(json.dumps(manifest | {"version": "0.0.1"}))
    with pytest.warns(TGLCWarning, match=r"begun by tglc_nb 0\.0\.1"):
        assert len(tglc_nb.extract_many(["TOI 519"], tmp_path, sectors=7, size=(12, 12), method="joint")) == 1
    path.write_text(json.dumps(manifest | {"format_version": manifest["format_version"] + 1}))
    with pytest.raises(InputError, match="Upgrade"):
        tglc_nb.extract_many(["TOI 519"], tmp_path, size=12)
    path.unlink()
    with pytest.raises(InputError, match="would overwrite"):
        tglc_nb.extract_many(["TOI 519"], tmp_path, size=12)


@pytest.mark.parametrize(
    "options",
    [
        {"size": 2},
        {"sectors": "all"},
        {"method": "best"},
        {"prior": 0.1, "method": "joint"},
        {"prior": -1},
        {"quality_bitmask": "soft"},
        {"cutouts": ["pixels.fits"]},
    ],
)
def test_bad_options_are_refused_before_any_request(services, tmp_path, options):
    with pytest.raises(InputError):
        tglc_nb.extract_many(IDS, tmp_path / "run", **options)
    assert not services.requests and not (tmp_path / "run").exists()


def test_pixels_can_be_discarded_but_only_the_runs_own(services, tmp_path):
    services.add_field(FAR)
    tglc_nb.lightcurves("Far", 7, size=12)
    own = list(Path(services.cache).rglob("tess-*.fits"))
    for _ in range(2):
        assert len(quietly(["Far", "TOI 519"], tmp_path, size=12, keep_pixels=False).table) == 4
        assert list(Path(services.cache).rglob("tess-*.fits")) == own and len(services.asked("astrocut")) == 4


def test_the_next_cutout_downloads_during_the_fit_and_an_interrupt_stops_it(services, tmp_path, monkeypatch):
    def interrupted(*_):
        wait_until(lambda: is_downloading(services))
        raise KeyboardInterrupt

    services.fail("astrocut", "stall", sector=8)
    monkeypatch.setattr(measure, "_written", interrupted)
    with pytest.raises(KeyboardInterrupt):
        tglc_nb.extract_many(["TOI 519"], tmp_path, size=12)
    wait_until(lambda: not partial_files(services))


# Each child imports nothing, and kills itself at the given one of its steps that change the disk.
KILLER = """
import os, signal, sys, warnings
import tglc_nb.lists.run
from tglc_nb.archive import mast, tesscut
warnings.simplefilter("ignore")
mast.TIC_POLL_SECONDS = tesscut.REQUEST_SPACING = 0
for line in sys.stdin:
    out, left = line.split()
    left = int(left)
    if not os.fork():
        def count(event, arguments):
            global left
            changes = event == "os.rename" or (event == "open" and arguments[1] in ("w", "a"))
            if changes and str(arguments[0]).startswith(out) and not (left := left - 1):
                os.kill(os.getpid(), signal.SIGKILL)
        sys.addaudithook(count)
        tglc_nb.extract_many(sys.argv[1:], out, size=12, sectors=7, periods=True)
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_killed_again_and_again_it_resumes_to_the_same_files(services, tmp_path):
    services.add_field(FAR)
    targets, out, kills, written = ["Far", *map(str, NEAR[:2])], tmp_path / "killed", 0, {}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", KILLER, *targets], **pipes) as parent:
        while True:
            print(out, 2 + kills, file=parent.stdin, flush=True)
            if (code := int(parent.stdout.readline())) != -signal.SIGKILL:
                break
            kills, written = kills + 1, stamps(out) | written
            if kills == 4:  # as if within a line
                with (out / "journal.jsonl").open("a") as journal:
                    journal.write('\n[["curve", "Gaia DR3 1", 7], {"fi')
    assert code == 0 and kills >= 6 and written and written.items() <= stamps(out).items()
    tglc_nb.clear_cache()
    quietly(targets, tmp_path / "whole", size=12, sectors=7, periods=True)
    assert contents(out) == contents(tmp_path / "whole")


def test_a_dask_cluster_makes_the_same_files(services, tmp_path):
    from distributed import LocalCluster

    options = {"size": 14, "periods": True}
    quietly(NEAR, tmp_path / "here", **options)
    tglc_nb.clear_cache()
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=1, threads_per_worker=2, silence_logs="CRITICAL", **loopback) as cluster:
        quietly(NEAR, tmp_path / "there", scheduler=cluster.scheduler_address, **options)
        assert any("measure_field" in name for name in cluster.scheduler.task_prefixes)
    assert contents(tmp_path / "there") == contents(tmp_path / "here")


def test_periods_and_planets_are_found_on_the_stitched_curves(tmp_path):
    spotted = SimulatedStar((4, 4), 12.0, signal=lambda time: 1 + 0.01 * np.sin(2 * np.pi * time / 3.1))
    cutouts = [TGLCCutout.demo(size=20, frames=500, sector=n, extra_stars=[spotted]) for n in (7, 8)]
    truth = cutouts[0].truth
    targets = [truth.target, truth.extra[0], truth.neighbour, "10.5 20.5"]
    assert "period" not in quietly(targets, tmp_path, cutouts=cutouts).table.colnames
    stars = quietly(targets, tmp_path, cutouts=cutouts, periods=True, planets=True)
    table = stars.table[::2]
    assert table["period"][:3].tolist() == pytest.approx(
        [truth.planet.period, 3.1, np.nan], 0.005, nan_ok=True
    )
    assert table["planets"].tolist() == [1, 0, 0, 0] and table["status"][3] == "unknown"
    (planet,) = Table.read(tmp_path / "planets.ecsv")[stars.planets["passed"]]
    assert planet["period"] == pytest.approx(truth.planet.period, abs=4 * planet["period_err"])
    with pytest.raises(InputError, match="other pixels"):
        tglc_nb.extract_many(targets, tmp_path, cutouts=cutouts[:1])
