import json
from pathlib import Path

import astroquery
import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from tests.standin import mast
from tests.standin.small import GAIA_ID, SMALL, TIC_ID
from tests.standin.waiting import skip_ahead
from tglc_nb.archive import astroquery_hooks, tesscut
from tglc_nb.archive.resolve import resolve
from tglc_nb.errors import ServiceError, TGLCWarning, UnknownTargetError
from tglc_nb.io.catalog import positions_at, read_catalog
from tglc_nb.targets.selection import find_star

pytestmark = pytest.mark.filterwarnings("error::tglc_nb.errors.TGLCWarning")
ARCSEC = 1 / 3600
A, B = 4472832130942575873, 4472832130942575875


def test_every_spelling_is_one_star(services):
    spellings = [TIC_ID, np.int64(TIC_ID), f"tic{TIC_ID}", "TOI 519", "TOI-519 b", "toi519.01"]
    spellings += [GAIA_ID, f"Gaia DR3 {GAIA_ID}", f"Gaia DR2 {GAIA_ID}", "124.607 -19.663"]
    spellings += ["08:18:25.62 -19:39:46.0", SkyCoord(*SMALL.j2000, unit="deg")]
    for spelling in spellings:
        star = resolve(spelling)
        assert (star.gaia_id, star.tic_id, star.ra, star.pmdec) == (GAIA_ID, TIC_ID, SMALL.ra, 29.0), spelling
        cards = {"TICID": TIC_ID, "RADIUS": 0.35, "E_RADIUS": 0.0105, "MASS": 0.34, "E_MASS": 0.0204}
        assert cards.items() <= star.meta.items()


def test_a_planet_that_the_resolver_knows_only_by_its_star(services):
    services.names["wasp-999"] = services.names["toi 519"]
    assert resolve("WASP-999 b").gaia_id == GAIA_ID


@pytest.mark.parametrize(
    "target", ["Nonesuch & Sons' star", "TOI 99999", "TIC 5", GAIA_ID + 2, "Gaia DR2 77"]
)
def test_unknown_targets_are_not_cached(services, target):
    for _ in range(2):
        services.requests.clear()
        with pytest.raises(UnknownTargetError):
            resolve(target)
        assert services.requests or target == "Gaia DR2 77"


@pytest.mark.parametrize("target", ["Runaway", "TIC 11", A, f"269.000001 {4 + 30 * ARCSEC:.7f}"])
def test_a_star_moving_five_arcseconds_a_year(services, target):
    services.add_star(A, 269.0, 4.0, 11.0, pmdec=5000.0)
    services.add_star(B, 269.0, 4.0 - 79.7 * ARCSEC, 10.0)  # brighter, and by its position of 2000
    services.names["runaway"] = {"ra": 269.0, "decl": 4.0 - 80 * ARCSEC}
    services.tic.append(
        {"ID": 11, "ra": 269.0, "dec": 4.0 - 80 * ARCSEC, "pmRA": 0, "pmDEC": 5000, "GAIA": str(A)}
    )
    star = resolve(target)
    assert (star.gaia_id, star.tic_id) == (A, 11)
    assert star.position_at(2024)[1] == pytest.approx(4.0 + 40 * ARCSEC, abs=1e-7)


@pytest.mark.parametrize("epoch", [2000.0, 2015.5, 2016.0])
def test_a_name_resolved_at_any_catalogues_epoch_finds_its_moving_star(services, epoch):
    services.add_star(A, 97.1, -65.5, 12.0, pmdec=190.0)  # 3 arcsec since 2000, as TOI 700
    services.add_star(B, 97.1, -65.5 + 1.5 * ARCSEC, 16.0)
    services.names["toi 700"] = {"ra": 97.1, "decl": -65.5 + 0.19 * (epoch - 2016) * ARCSEC}
    assert resolve("TOI 700").gaia_id == A


def test_a_retry_gets_past_a_failure_in_masts_cache(services):
    services.fail("tic", "kept_error", times=1)
    assert resolve(TIC_ID).radius == 0.35 and not services.asked("columns")


@pytest.mark.parametrize("target", [TIC_ID, GAIA_ID])
def test_astroquery_answers_when_our_request_to_the_tic_fails(services, target):
    services.fail("tic", "500", containing='"pagesize": 2000')
    star = resolve(target)
    assert (star.tic_id, star.gaia_id, star.radius, star.mass_error) == (TIC_ID, GAIA_ID, 0.35, 0.0204)


def test_astroquery_has_a_deadline(services, monkeypatch):
    skip_ahead(monkeypatch, 61, lambda: any("Rows" in r.query["request"] for r in services.asked("tic")[3:]))
    services.fail("tic", "500", times=3)
    services.fail("tic", "hang", containing="Rows")
    with pytest.raises(ServiceError, match=r"TESS Input Catalog.*status 500"):
        resolve(TIC_ID)
    assert len(services.asked("tic")) > 3


def test_astroquerys_other_users_are_left_alone(services):
    from astroquery.mast import Catalogs

    astroquery_hooks.ask("Catalogs", lambda _: None)
    assert hasattr(Catalogs, "_session"), "astroquery has changed: mend tglc_nb/archive/astroquery_hooks.py"
    assert Catalogs._session.get(f"{services.url}/Santa-war/query?name=TOI+519").json()["resolvedCoordinate"]


@pytest.fixture
def close_pair(services):
    """Two stars an arcsecond apart, whose ids changed places between DR2 and DR3."""
    services.add_star(A, 30.0, 0.0, 10.0)
    services.add_star(B, 30.0, ARCSEC, 13.0)
    services.tic.append({"ID": 21, "ra": 30.0, "dec": 0.0, "Tmag": 9.6, "GAIA": str(B), "rad": 1.5})
    services.tic.append({"ID": 22, "ra": 30.0, "dec": ARCSEC, "Tmag": 12.6, "GAIA": str(A), "rad": 0.6})
    services.links += [(B, B, 1000, 3.0), (B, A, 2, 0.01), (A, A, 1000, -3.0), (A, B, 3, 0.02)]
    return services


def test_ids_follow_identity_in_a_close_pair(close_pair):
    assert [resolve(f"TIC {number}").gaia_id for number in (21, 22)] == [A, B]
    assert [resolve(number).radius for number in (A, B)] == [1.5, 0.6]
    assert resolve(f"Gaia DR2 {A}").gaia_id == B


def test_a_companion_does_not_inherit_its_neighbours_tic_entry(close_pair):
    close_pair.tic.pop()
    assert resolve(B).meta == {"LABEL": f"Gaia DR3 {B}"}


def test_without_the_link_table_the_match_is_by_position_and_says_so(close_pair):
    close_pair.fail("gaia", "error", containing="dr2_neighbourhood")
    with pytest.warns(TGLCWarning, match="matched by position"):
        assert resolve("TIC 22").gaia_id == B


def test_a_bright_star_that_gaia_lacks_is_not_its_faint_neighbour(services):
    services.add_star(A, 101.0, -16.0 + ARCSEC, 9.0)
    services.tic.append({"ID": 31, "ra": 101.0, "dec": -16.0, "Tmag": -1.3, "pmRA": -546.0, "GAIA": "55"})
    services.links.append((55, A, 1000, 10.0))
    star = resolve("TIC 31")
    assert (star.gaia_id, star.tic_id, star.pmra) == (0, 31, -546.0)


def test_a_supernova_is_not_its_hosts_nucleus(services):
    services.add_star(A, 50.0, 10.0 + 0.9 * ARCSEC, 18.0)
    services.names["sn 2019abc"] = {"ra": 50.0, "decl": 10.0, "objectType": "SN"}
    found = resolve("SN 2019abc")
    assert (found.gaia_id, found.ra, found.dec, found.label) == (0, 50.0, 10.0, "SN 2019abc")


def test_an_outage_of_the_tic_costs_only_the_radius_unless_the_id_is_the_tics(services):
    services.fail("tic", "html")
    with pytest.warns(TGLCWarning, match="lack its TIC id, radius and mass"):
        assert resolve("TOI 519").gaia_id == GAIA_ID
    with pytest.raises(ServiceError, match="Down for maintenance"):
        resolve(TIC_ID)
    services.faults.clear()
    assert resolve("TOI 519").radius == 0.35


def test_a_cutouts_stars_are_found_by_name_and_by_the_other_catalogues_id(services):
    stars = read_catalog(SMALL.stars[::-1])
    for target in ("TOI 519", TIC_ID):
        row, cards = find_star(stars, target, resolve)
        assert stars["source_id"][row] == GAIA_ID and cards["RADIUS"] == 0.35
    with pytest.raises(UnknownTargetError, match="not among"):
        find_star(stars[:-1], "TOI 519", resolve)


def test_the_clients_read_replies_recorded_from_the_real_services(services, monkeypatch):
    from tglc_nb.archive.mast import look_up_name, tic_by_id

    recorded = Path(astroquery.__file__).parent / "mast/tests/data"
    if not recorded.is_dir() or "307210830" not in (recorded / "resolver.json").read_text():
        pytest.skip("this astroquery has no recorded replies for L 98-59")
    replies = {
        name: json.loads((recorded / f"{name}.json").read_text())
        for name in ("resolver", "tic", "tess_sector")
    }
    replies["resolver"]["resolvedCoordinate"][3:] = []
    for route, name in (("resolver", "resolver"), ("tic", "tic"), ("sectors", "tess_sector")):
        monkeypatch.setattr(mast, route, lambda *_, name=name: mast.as_json(replies[name]))
    found = look_up_name("L 98-59")
    assert (found["tic_id"], found["dec"]) == (307210830, pytest.approx(-68.313))
    assert tic_by_id(10000732589)["Tmag"] == 16.328
    assert tesscut.visits(1.0, 2.0, "it") == [tesscut.Visit(1, 1, 3)]
    assert set(mast.TIC_FIELDS) <= set(replies["tic"]["data"][0])


def as_dr4(stars):
    """The same stars at J2017.5, each under the id that the next has in DR3."""
    later = stars.copy()
    later["ra"], later["dec"] = positions_at(read_catalog(stars), 2017.5)
    later["source_id"], later["ref_epoch"] = np.roll(stars["source_id"], 1), 2017.5
    return read_catalog(later), int(later["source_id"][list(stars["source_id"]).index(GAIA_ID)])


def test_an_id_of_a_later_release_is_placed_by_that_releases_table(services):
    stars, number = as_dr4(SMALL.stars)
    for spelling in (f"Gaia DR4 {number}", f"gaiadr4_{number}", number):
        star = resolve(spelling, stars)
        assert (star.label, star.epoch, star.gaia_id) == (f"Gaia DR4 {number}", 2017.5, GAIA_ID)
        assert star.position_at(2030) == pytest.approx(resolve(GAIA_ID).position_at(2030), abs=1e-7)
        assert star.radius == 0.35
        for target in (spelling, star):
            assert stars["source_id"][find_star(stars, target, resolve)[0]] == number
    assert resolve(f"Gaia DR3 {number}", stars).gaia_id == number
    with pytest.raises(UnknownTargetError, match="not in the catalogue"):
        resolve("Gaia DR4 5", stars)
    with pytest.raises(UnknownTargetError, match="not among this cutout's stars"):
        find_star(stars, "Gaia DR4 5", resolve)


@pytest.mark.parametrize("release", ["DR1", "DR4", "DR5"])
def test_without_its_table_an_id_of_another_release_is_refused_unasked(services, release):
    target, stars = f"Gaia {release} {GAIA_ID}", read_catalog(SMALL.stars)
    for call in (lambda: resolve(target), lambda: find_star(stars, target, resolve)):
        with pytest.raises(UnknownTargetError, match=r"ids differ between.*DR3 id, TIC id or coordinates"):
            call()
    assert not services.requests
