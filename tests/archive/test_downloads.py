"""TESScut, deadlines, proxies and the cache."""

import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits

from tests.standin import running
from tests.standin.small import SMALL
from tests.standin.waiting import is_downloading, partial_files, skip_ahead, wait_until
from tglc_nb.archive import cache, tesscut, web
from tglc_nb.archive.background import Download, Transfer
from tglc_nb.archive.mast import look_up_name
from tglc_nb.errors import InputError, NotObservedError, ServiceError, TGLCWarning
from tglc_nb.progress import reported_to

SHAPE = (11, 14)
FETCH = f"""
from tglc_nb.archive import background, tesscut
tesscut.fetch_cutout({SMALL.ra}, {SMALL.dec}, [tesscut.Visit(7, 2, 3)], {SHAPE}, background.Transfer())
"""


def fetch(transfer=None):
    return tesscut.fetch_cutout(SMALL.ra, SMALL.dec, [tesscut.Visit(7, 2, 3)], SHAPE, transfer or Transfer())


def sectors(needed=None):
    return [visit.sector for visit in tesscut.visits(SMALL.ra, SMALL.dec, "it", needed)]


def assert_true_pixels(path):
    truth = SMALL.simulated(7).hdus[1].data["FLUX"][:, 10:21, 8:22]
    np.testing.assert_array_equal(fits.getdata(path, 1)["FLUX"], truth)
    assert fits.getval(path, "SECTOR") == 7


@pytest.mark.parametrize(
    ("fault", "times", "requests"),
    [
        ("503", 2, 3),
        ("html", 1, 2),
        ("short", 1, 2),
        ("drop", 1, 2),
        ("two_ccds", 1, 1),
        ("blank_sector", 1, 1),
    ],
)
def test_the_right_pixels_arrive_through_passing_faults(services, fault, times, requests):
    services.fail("astrocut", fault, times=times)
    assert_true_pixels(fetch())
    assert_true_pixels(fetch())
    assert len(services.asked("astrocut")) == requests


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("msg", "no cutouts available"),
        ("500", "status 500"),
        ("short", "cut short"),
        ("other_sector", "not hold the cutout"),
        ("hang", "no answer in time"),
        ("stall", "no answer in time"),
    ],
)
def test_lasting_faults_are_outages_and_leave_nothing_in_the_cache(services, monkeypatch, fault, words):
    if "time" in words:
        monkeypatch.setenv("TGLC_NB_TIMEOUT", "0.005")
    services.fail("astrocut", fault)
    with pytest.raises(ServiceError, match=words):
        fetch()
    assert cache.size() == 0


def test_a_cut_of_fifty_minutes_is_waited_for_and_the_wait_is_shown(services, monkeypatch):
    silences, statuses, session = [], [], web.Session
    monkeypatch.setattr(web, "Session", lambda silence: silences.append(silence) or session(silence))
    skip_ahead(monkeypatch, 3000, lambda: services.asked("astrocut"))
    services.fail("astrocut", "slow")

    def listen(status, share):
        if services.asked("astrocut"):
            statuses.append(status)
        if len(statuses) == 3:
            services.release.set()

    with reported_to(listen):
        assert_true_pixels(Download("Sector 7", None, fetch).result())
    assert silences == [3600] and statuses[2].startswith("Sector 7, waiting for TESScut")


@pytest.mark.parametrize(("fault", "seconds"), [("hang", 4 * 3600), ("500", 900)])
def test_a_slow_cut_that_fails_is_not_started_again(services, monkeypatch, fault, seconds):
    skip_ahead(monkeypatch, seconds, lambda: services.asked("astrocut"))
    services.fail("astrocut", fault)
    with pytest.raises(ServiceError, match="1 try"):
        fetch()
    assert len(services.asked("astrocut")) == 1


def test_a_target_just_off_the_ccd_was_not_observed(services):
    services.fail("astrocut", "off_ccd")
    with pytest.raises(NotObservedError, match="off the CCD"):
        fetch()


@pytest.mark.parametrize("fault", ["hang", "trickle"])
def test_a_server_that_never_finishes_meets_the_deadline(services, monkeypatch, fault):
    monkeypatch.setenv("TGLC_NB_TIMEOUT", "0.2")
    services.fail("resolver", fault)
    with pytest.raises(ServiceError, match=r"no answer in time.*3 tries"):
        look_up_name("TOI 519")


def test_requests_keep_within_the_rate_limit(services):
    start = time.monotonic()
    with ThreadPoolExecutor(7) as pool:
        list(pool.map(lambda step: tesscut.visits(SMALL.ra + step * 1e-4, SMALL.dec, "it"), range(7)))
    # A busy machine can delay a request, but never make it early.
    arrivals = np.sort([request.time for request in services.asked("sector")])[:7]
    assert (arrivals - start >= np.arange(7) / 5).all()


def test_a_proxy_is_used(services, monkeypatch):
    direct = services.environment["TGLC_NB_RESOLVER_URL"]
    with running(SMALL) as proxy, monkeypatch.context() as patch:
        for name, value in {"no_proxy": "", "NO_PROXY": "", "http_proxy": proxy.url}.items():
            patch.setenv(name, value)
        patch.setenv("TGLC_NB_RESOLVER_URL", direct)
        assert look_up_name("TOI 519")["ra"] == SMALL.j2000[0]
    assert len(proxy.requests) == 1 and not services.requests


@pytest.mark.parametrize("setting", [("TGLC_NB_TIMEOUT", "soon"), ("TGLC_NB_RESOLVER_URL", "127.0.0.1")])
def test_a_bad_setting_is_named(services, setting):
    os.environ[setting[0]] = setting[1]  # the stand-in restores the environment
    with pytest.raises(InputError, match=setting[0]):
        look_up_name("TOI 519")


def test_the_list_of_sectors_is_refreshed_but_survives_an_outage(services, monkeypatch):
    assert sectors() == sectors() == sectors([8]) == [7, 8, 34]
    assert len(services.asked("sector")) == 1
    sectors([99])  # which may have been released since
    monkeypatch.setattr(cache, "LISTING_SECONDS", 0)
    sectors()
    assert len(services.asked("sector")) == 3
    services.fail("sector", "html")
    with pytest.warns(TGLCWarning, match="days ago"):
        assert sectors() == [7, 8, 34]


@pytest.mark.parametrize("damage", ["flipped", "cut", "receipt"])
def test_a_damaged_entry_is_fetched_again(services, damage):
    path = fetch()
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    if damage == "receipt":
        path.with_name(path.name + cache.RECEIPT).write_text("[")
    path.write_bytes(content[:5000] if damage == "cut" else content)
    assert_true_pixels(fetch())
    assert len(services.asked("astrocut")) == 2


@pytest.mark.slow
def test_a_second_kernel_waits_for_the_first_and_takes_over_when_it_is_killed(services):
    services.fail("astrocut", "stall", times=1)
    first = subprocess.Popen([sys.executable, "-c", FETCH])
    with ThreadPoolExecutor(2) as pool:
        try:
            wait_until(lambda: is_downloading(services))
            transfers = [Transfer(), Transfer()]
            waiting = [pool.submit(fetch, transfer) for transfer in transfers]
            wait_until(lambda: all("another kernel" in transfer.status for transfer in transfers))
            assert cache.clear() == 0  # a download under way is left alone
            assert len(services.asked("astrocut")) == 1
        finally:
            first.kill()
            first.wait()
        for future in waiting:
            assert_true_pixels(future.result())
    assert len(services.asked("astrocut")) == 2
    assert not partial_files(services)


def test_clearing_removes_only_the_caches_own_files(services):
    own = cache.root().parent / "thesis.tex"
    own.write_text("mine")
    size = fetch().stat().st_size
    assert size < cache.size() < size + 100
    assert cache.clear() >= size
    assert cache.size() == 0 and own.read_text() == "mine"


def test_a_cache_without_room_says_how_to_move_it(services, monkeypatch, tmp_path):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    with pytest.raises(InputError, match=r"GB free.*TGLC_NB_CACHE"):
        fetch()
    (tmp_path / "file").touch()
    os.environ["TGLC_NB_CACHE"] = str(tmp_path / "file")
    with pytest.raises(InputError, match=r"Cannot write.*TGLC_NB_CACHE"):
        fetch()
    assert not services.requests
