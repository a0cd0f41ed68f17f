"""Looking a list up, and grouping its stars into cutouts."""

import math

import numpy as np
import pytest
from astropy.coordinates import SkyCoord

import tglc_nb
from tests.lists.cluster import CLUSTER, IDS, MEMBERS
from tests.standin import Field
from tglc_nb.archive.batches import FAILURES_IN_A_ROW, Outages, look_up_all
from tglc_nb.archive.resolve import resolve
from tglc_nb.archive.sectors import Visit, today
from tglc_nb.lists import lookup
from tglc_nb.lists.folder import Folder
from tglc_nb.lists.grouping import EDGE_MARGIN, Grouping
from tglc_nb.lists.lookup import Star
from tglc_nb.lists.plan import describe, plan_fields
from tglc_nb.targets.spelling import Target

GAIA = ("esa", "aip", "vizier")
OTHERS = MEMBERS[MEMBERS["source_id"] != CLUSTER.gaia_id]


def scattered(count, ra, dec, degrees, seed=0, **options):
    random = np.random.default_rng(seed)
    angle, apart = random.uniform(0, 2 * np.pi, count), np.radians(degrees) * np.sqrt(random.random(count))
    places = SkyCoord(ra, dec, unit="deg").directional_offset_by(angle, apart)
    return [
        Target(str(n), ra=a, dec=d, **options)
        for n, (a, d) in enumerate(zip(places.ra.deg, places.dec.deg, strict=True))
    ]


def boxes_of(targets, least=(30, 30), at_hand=frozenset()):
    return Grouping(targets, least).boxes(dict.fromkeys(range(len(targets))), set(at_hand), 2020.0)


@pytest.mark.parametrize(("ra", "dec"), [(124.6, -19.7), (0.0, 0.0), (200.0, 89.9)])
@pytest.mark.parametrize(
    ("count", "degrees", "most"), [(20, 0.1, 0.15), (200, 0.2, 0.05), (120, 1.0, 0.8), (30, 20, 1)]
)
def test_every_star_keeps_its_margin_in_fewer_pixels_than_alone(ra, dec, count, degrees, most):
    targets = scattered(count, ra, dec, degrees)
    boxes = boxes_of(targets)
    centres = SkyCoord([boxes[row][:2] for row in range(count)], unit="deg")
    apart = centres.separation(SkyCoord([(each.ra, each.dec) for each in targets], unit="deg")).arcsec / 21
    sides = np.array([boxes[row].shape[0] for row in range(count)])
    assert (apart + EDGE_MARGIN < sides / 2 + 0.01).all() and sides.min() >= 30 and sides.max() <= 99
    assert sum(math.prod(box.shape) for box in set(boxes.values())) <= most * count * 900
    assert boxes_of(targets, at_hand=boxes.values()) == boxes


def test_a_saturated_star_and_a_fast_one_get_more_room():
    def side(**options):
        pair = [
            Target("a", ra=10.0, dec=0.0, epoch=2022.0, **options),
            Target("b", ra=10.0, dec=10 * 21 / 3600),
        ]
        return boxes_of(pair)[0].shape[0]

    assert side() == 30 and side(pmra=20_000.0) in (33, 34) and side(tess_mag=5.0) in (40, 41)


def test_stars_on_two_ccds_share_no_cutout_and_much_of_a_ccd_calls_for_a_survey(tmp_path):
    def plan(targets, ccd=lambda target: 1):
        stars = [Star(each.label, each, sectors={7: [Visit(7, 2, ccd(each))]}) for each in targets]
        return describe(plan_fields(stars, (30, 30), Folder(tmp_path)), {})

    close = scattered(20, 50.0, 0.0, 0.05)
    assert len(plan(close).table) == 1 and len(plan(close, lambda target: 1 + (target.dec > 0)).table) == 2
    assert plan(close).advice == "" and "tglc-nb survey" in repr(plan(scattered(1100, 50.0, 0.0, 6.0)))


@pytest.mark.slow
@pytest.mark.parametrize("spelling", ["tic", "gaia", "dr2", "position"])
def test_batches_give_what_single_look_ups_give_in_a_few_requests(services, spelling):
    services.add_to_tic(OTHERS, 1000)
    services.links += [(number, number, 0.1, 0.0) for number in IDS]
    for row in services.tic[-6:]:  # whose ids changed after DR2
        services.links.append((int(row["GAIA"]) // 2, int(row["GAIA"]), 1.0, 0.0))
        row["GAIA"] = str(int(row["GAIA"]) // 2)
    targets = {
        "tic": [row["ID"] for row in services.tic],
        "gaia": IDS,
        "dr2": [f"Gaia DR2 {row['GAIA']}" for row in services.tic],
        "position": list(MEMBERS.iterrows("ra", "dec")),
    }[spelling]
    found = [outcome.result for outcome in look_up_all(resolve, targets, Outages())]
    assert len(services.asked(*GAIA)) <= 5 and len(services.asked("tic")) <= 8  # each of those is polled once
    assert all(each.tic_id for each in found) and {each.gaia_id for each in found} >= set(IDS)
    assert found[-8:] == list(map(resolve, targets[-8:]))


@pytest.mark.slow
def test_a_refused_batch_is_asked_singly_and_a_dead_service_is_given_up(services, tmp_path):
    services.fail("gaia", "error", containing="OR source_id")
    services.fail("gaia", "error", containing='OR "Source"')
    services.fail("resolver", "503")
    names = [f"Star {number}" for number in range(12)]
    plan = tglc_nb.extract_many([*IDS[:3], *names], tmp_path, plan_only=True)
    assert list(plan.failed) == names and plan.table["stars"].sum() == 6
    assert len(services.asked("resolver")) == 3 * FAILURES_IN_A_ROW and "status 503" in plan.failed[names[-1]]


@pytest.mark.slow
def test_a_look_up_that_an_outage_cut_short_is_made_again(services, tmp_path):
    def star():
        return next(iter(lookup.look_up([Target("TOI 519")], Folder(tmp_path), False).values()))

    services.fail("tic", "html")
    services.fail("sector", "503")
    first = star()
    assert "lack its TIC id" in first.notes[0] and "predicted" in first.notes[1] and 34 in first.sectors
    services.faults.clear()
    assert (star().target.radius, star().notes, list(star().sectors)) == (0.35, [], [7, 8])


def test_a_fields_outline_gives_its_sectors_unless_an_edge_runs_through_it(services, tmp_path, monkeypatch):
    def sectors(targets):
        services.requests.clear()
        return [list(star.sectors) for star in lookup.look_up(targets, Folder(tmp_path), False).values()]

    inside = scattered(60, CLUSTER.ra, CLUSTER.dec, 0.15, resolved=True)
    assert sectors(inside) == [[7, 8]] * 60 and len(services.asked("sector")) < 20
    small = Field("Small", 5, 10.0, 41.0, sectors=(9,), size=20)
    services.fields.append(small)
    across = [
        Target(f"b{each.label}", ra=each.ra, dec=each.dec, resolved=True)
        for each in scattered(40, 10.05, 41.0, 0.1)
    ]
    assert sectors(across) == [[9] * bool(small.holds(each.ra, each.dec)) for each in across]

    tglc_nb.clear_cache()
    assert sectors(inside) and not services.requests
    monkeypatch.setattr(lookup, "today", lambda: today() + 9)
    assert sectors(inside) and services.requests
