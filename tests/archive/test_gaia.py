from pathlib import Path

import astroquery
import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from tests.standin import Field, tap
from tests.standin.small import SMALL
from tests.standin.waiting import skip_ahead, wait_until
from tglc_nb.archive import cache, settings
from tglc_nb.archive import tap as client
from tglc_nb.archive.background import Transfer
from tglc_nb.archive.gaia import query_gaia, stars_passing
from tglc_nb.errors import InputError, ServiceError

RADIUS = 0.08


def true_ids(sky, radius=RADIUS):
    positions = SkyCoord(sky.stars["ra"].value, sky.stars["dec"].value, unit="deg")
    return sorted(
        sky.stars["source_id"][positions.separation(SkyCoord(sky.ra, sky.dec, unit="deg")).deg <= radius]
    )


def assert_whole(services, mirror):
    stars = query_gaia(SMALL.ra, SMALL.dec, RADIUS)
    assert sorted(stars["gaia_id"]) == true_ids(SMALL)
    assert stars.meta == {"CATALOG": "Gaia DR3", "GAIAURL": f"{services.url}/{mirror}/tap"}
    return stars


@pytest.mark.slow
def test_a_crowded_field_across_zero_hours_comes_whole(services):
    crowded = Field("Crowded", 99, 0.01, 60.0, size=40, options={"density": 1.2})
    services.add_field(crowded)
    stars = query_gaia(crowded.ra, crowded.dec, 0.15)
    assert len(stars) > 2000 and sorted(stars["gaia_id"]) == true_ids(crowded, 0.15)


def test_a_field_inside_a_cached_one_needs_no_query(services):
    assert_whole(services, "esa")
    services.fail("gaia", "503")
    assert_whole(services, "esa")
    assert len(query_gaia(SMALL.ra + 0.004, SMALL.dec, RADIUS)) > 200
    with pytest.raises(ServiceError):
        query_gaia(SMALL.ra + 0.02, SMALL.dec, RADIUS)


@pytest.mark.parametrize(
    ("fault", "times", "step"),
    [
        ("503", 2, "async"),
        ("html", 1, "async"),
        ("drop", 1, "result"),
        ("short", 1, "result"),
        ("gzip", 1, "async"),
    ],
)
def test_passing_faults_are_retried_at_the_same_mirror(services, fault, times, step):
    services.fail("esa", fault, times=times, containing=step)
    assert_whole(services, "esa")


@pytest.mark.parametrize("fault", ["hang", "500", "html", "error", "overflow", "silent_cut"])
def test_lasting_faults_lead_to_the_next_mirror(services, monkeypatch, fault):
    if fault == "hang":  # the time is short only until the first mirror is given up
        monkeypatch.setattr(settings, "timeout", lambda: 60 if client._failed_at else 0.05)
    services.fail("esa", fault)
    assert_whole(services, "aip")


@pytest.mark.parametrize("fault", ["queued", "stuck", "500"])
def test_a_queue_that_fails_gives_way_to_a_direct_query_and_keeps_no_job(services, monkeypatch, fault):
    monkeypatch.setattr(settings, "QUEUE_TIMEOUTS", 0)
    skip_ahead(
        monkeypatch, 3600, lambda: any(job["phase"] in ("EXECUTING", "DELETED") for job in services.jobs)
    )
    services.fail("esa", fault, containing="async")
    assert_whole(services, "esa")
    assert len(services.jobs) == (fault != "500")
    wait_until(lambda: all(job["phase"] == "DELETED" for job in services.jobs))


@pytest.mark.parametrize("cut", ["overflow", "silent_cut", "odd_cut"])
def test_a_direct_query_that_is_cut_is_not_accepted(services, cut):
    services.fail("esa", "500", containing="async")
    services.fail("esa", cut)
    assert_whole(services, "aip")


def test_only_a_jobs_plain_phase_is_read_and_an_interrupted_job_is_deleted(services, monkeypatch):
    def interrupt(self):
        if services.jobs and services.jobs[0]["phase"] == "EXECUTING":
            raise KeyboardInterrupt

    monkeypatch.setattr(Transfer, "pause", interrupt)
    services.fail("esa", "stuck")
    with pytest.raises(KeyboardInterrupt):
        query_gaia(SMALL.ra, SMALL.dec, RADIUS)
    wait_until(lambda: services.jobs[0]["phase"] == "DELETED")
    assert {request.path for request in services.asked("esa") if not request.query} == {"async/0/phase"}


def test_vizier_gives_the_same_stars_and_a_dead_mirror_is_not_asked_again(services):
    services.fail("esa", "503")
    services.fail("aip", "503")
    target = assert_whole(services, "vizier")[0]
    assert (target["tess_mag"], target["pmdec"], target["ref_epoch"]) == pytest.approx((14.43, 29, 2016))
    services.requests.clear()
    assert len(stars_passing(SMALL.ra, SMALL.dec)) > 0
    assert not services.asked("esa", "aip")


def test_vizier_serves_even_if_its_colours_have_other_names(services, monkeypatch):
    monkeypatch.setenv("TGLC_NB_GAIA_URL", f"{services.url}/vizier/tap")
    services.fail("vizier", "no_colours")
    assert np.isfinite(assert_whole(services, "vizier")["tess_mag"]).all()


def test_when_every_mirror_fails_each_reason_is_given_and_nothing_is_cached(services):
    for mirror, fault in (("esa", "html"), ("aip", "overflow"), ("vizier", "503")):
        services.fail(mirror, fault)
    with pytest.raises(ServiceError, match=r"No Gaia mirror.*in place of.*cut the result at 100 rows.*503"):
        query_gaia(SMALL.ra, SMALL.dec, RADIUS)
    assert cache.size() == 0


@pytest.mark.parametrize("cone", [(10, 10, 5.0), (10, 95, 0.1), (np.nan, 0, 0.1), (10, 10, 0)])
def test_an_impossible_field_is_refused_without_a_query(services, cone):
    with pytest.raises(InputError, match="limit is 2 degrees"):
        query_gaia(*cone)
    assert not services.requests


def test_a_reply_recorded_from_esa(services, monkeypatch):
    recorded = Path(astroquery.__file__).parent / "gaia/tests/data/1710099405832VAL-result.vot"
    if not recorded.exists():
        pytest.skip("this astroquery has no recorded replies")
    monkeypatch.setattr(tap, "_execute", lambda *_: (None, recorded.read_bytes()))
    assert sorted(stars_passing(1.0, 2.0)["gaia_id"]) == [4583627001381815936, 5348723816842275584]
