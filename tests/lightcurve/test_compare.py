"""`compare`, on curves whose noise and dilution are known, on the stand-in's MAST, and on real files."""

from dataclasses import replace
from functools import partial

import astropy.units as u
import lightkurve as lk
import numpy as np
import pytest
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.table import Table
from astropy.time import Time
from astropy.utils import iers

from tests.standin import running
from tests.standin.pipelines import DILUTION, NOISE, pipeline_file
from tests.standin.small import GAIA_ID, SMALL, TIC_ID
from tests.standin.waiting import skip_ahead
from tglc_nb import InputError, TGLCLightCurve, TGLCWarning
from tglc_nb.archive import mast
from tglc_nb.lightcurve import assemble

pytestmark = pytest.mark.filterwarnings("error::tglc_nb.errors.TGLCWarning")
PERIOD, EPOCH, DURATION, DEPTH = 2.3, 1500.7, 0.2, 0.02
EPHEMERIS = {"period": PERIOD, "epoch": EPOCH, "duration": DURATION}
STAR = {"TICID": TIC_ID, "GAIADR3": GAIA_ID, "CAMERA": 2, "CCD": 3, "RA_OBJ": 124.6, "DEC_OBJ": -19.7}
MAST_NAMES = ["SPOC", "TESS-SPOC", "QLP", "eleanor-lite", "TGLC (published)"]


def transits(time):
    return 1 - DEPTH * (np.abs((time - EPOCH + PERIOD / 2) % PERIOD - PERIOD / 2) < DURATION / 2)


def times(seconds, start=1500.0, days=24):
    return start + (np.arange(days * 86400 // seconds) + 0.5) * seconds / 86400


def own_curve(time, flux, sector=7):
    columns = dict.fromkeys(("psf_flux", "aperture_flux"), 300 * flux)
    columns |= dict.fromkeys(("psf_flux_err", "aperture_flux_err", "background"), np.ones(len(time)))
    columns |= dict.fromkeys(("quality", "tglc_flags", "cadenceno"), np.zeros(len(time), int))
    meta = {"SECTOR": sector, "XPTIME": round(np.median(np.diff(time)) * 86400), "METHOD": "joint"}
    return assemble(time, columns, STAR | meta | {"LABEL": "<b>$star$"})


def noisy(time, noise, seed, signal=transits):
    """`noise` is in 30 minutes."""
    return signal(time) + np.random.default_rng(seed).normal(
        0, noise / np.sqrt(48 * (time[1] - time[0])), len(time)
    )


def ours(seconds=1800, start=1500.0, sector=7, signal=transits):
    time = times(seconds, start)
    return own_curve(time, noisy(time, 0.002, sector, signal), sector)


def other(time, flux, **meta):
    return lk.LightCurve(
        time=Time(time, format="btjd", scale="tdb"), flux=flux, meta={"TICID": TIC_ID} | meta
    )


@pytest.mark.parametrize("seconds", [1800, 600, 200])
def test_dilution_flatters_scatter_but_not_signal_to_noise(seconds):
    fast, slow = times(120), times(1800) + 70 / 86400  # the latter corrected for the CCD's middle
    curves = {"fast": other(fast, noisy(fast, 0.001, 1)), "diluted": other(slow, noisy(slow, 0.004, 2) + 3)}
    table = ours(seconds).compare(curves, **EPHEMERIS).table
    assert table["pipeline"].tolist() == ["tglc_nb", "fast", "diluted"]
    assert table["shared"].all() and set(table["cadence"]) == {1800} and min(table["points"]) > 1140
    assert table["median_flux"][0] == pytest.approx(300, rel=1e-3) and np.isnan(table["median_flux"][1])
    noise, depth = np.array([0.002, 0.001, 0.001]), DEPTH * np.array([1, 1, 0.25])
    np.testing.assert_allclose(table["precision"], noise, rtol=0.12)
    np.testing.assert_allclose(table["scatter_6h"], noise / np.sqrt(12), rtol=0.25)
    assert (np.abs(table["depth"] - depth) < 3 * table["depth_err"]).all()
    np.testing.assert_allclose(table["snr"], depth / noise * np.sqrt(11 * 4.8), rtol=0.25)


def test_only_shared_times_count_and_a_fragment_does_not_cut_them():
    lc, time = ours(), times(1800)
    lc["quality"][time > 1520] = 128
    flux = np.where(time > 1520, noisy(time, 0.1, 1), noisy(time, 0.002, 1))
    curves = {"late": other(time[time > 1504], flux[time > 1504]), "scrap": other(time[:60], flux[:60])}
    result = lc.compare(curves)
    assert result.table["points"].tolist() == [16 * 48, 16 * 48, 60]
    assert result.table["shared"].tolist() == [True, True, False] and "scrap shares few" in repr(result)
    assert result.table["scatter_6h"][1] < 0.01 and "depth" not in result.table.colnames


def test_a_drift_shows_until_it_is_detrended_and_repeated_points_gain_nothing():
    time = times(600)
    drifting = other(time, noisy(time, 0.002, 1) + 0.01 * np.sin(time / 2))
    table = ours().compare([drifting, drifting.append(drifting)], **EPHEMERIS).table
    assert table["pipeline"].tolist() == ["tglc_nb", "other", "other 2"]
    assert table["scatter_6h"][1] == pytest.approx(0.007, rel=0.15) and table["detrended_6h"][1] < 0.001
    assert table["precision"][2] == table["precision"][1]


def test_each_sector_has_its_rows_and_one_panel_holds_a_pipelines_sectors():
    lc = lk.LightCurveCollection([ours(), ours(600, 2230.0, 34)]).stitch()
    early, late = times(120), times(120, 2230.0)
    curves = [other(t, noisy(t, 0.001, n), AUTHOR="SPOC", SECTOR=n) for t, n in ((early, 7), (late, 34))]
    curves.append(other(early, noisy(early, 0.001, 3), AUTHOR="QLP"))
    epoch = Time(EPOCH, format="btjd", scale="tdb")
    result = lc.fold(PERIOD).compare(lk.LightCurveCollection(curves), period=PERIOD * u.day, epoch=epoch)
    rows = [("tglc_nb", 7), ("SPOC", 7), ("QLP", 7), ("tglc_nb", 34), ("SPOC", 34)]
    assert list(result.table["pipeline", "sector"].iterrows()) == rows
    assert result.duration == pytest.approx(DURATION, rel=0.15)
    axes = result.plot()
    assert [ax.get_title("left").split("\n")[0] for ax in axes] == ["tglc_nb", "SPOC", "QLP"]
    assert len({ax.get_ylim() for ax in axes}) == 1 and axes[0].get_ylim()[0] < 1 - DEPTH
    assert "<b>" not in result._repr_html_() and "&lt;b&gt;" in result._repr_html_()
    assert len(lc.compare(curves).plot()) == 3


def test_a_period_alone_gives_the_amplitude():
    def wave(time):
        return 1 + 0.01 * np.sin(2 * np.pi * time / 0.7)

    time = times(1800)
    magnitudes = lk.LightCurve(time=time, flux=(15 - 2.5 * np.log10(noisy(time, 0.002, 1, wave) + 1)) * u.mag)
    result = ours(signal=wave).compare(magnitudes, period=0.7)
    np.testing.assert_allclose(result.table["amplitude"], [0.01, 0.005], rtol=0.04)
    np.testing.assert_allclose(result.table["snr"], 0.01 / 0.002 * np.sqrt(len(time) / 2), rtol=0.25)
    assert len(result.plot()) == 2 and "no id in common" in repr(result)


@pytest.fixture
def ztf(monkeypatch):
    """IRSA's columns, with heliocentric times from astropy. The two fields of r differ in zero point."""
    monkeypatch.setattr(iers.conf, "auto_download", False)  # as astropy 6 would, for the Earth's rotation
    rng = np.random.default_rng(0)
    start = Time(58200 + rng.uniform(0, 900, 900), format="mjd", location=EarthLocation(0, 0, 0, "m"))
    middle, star = start + 15 * u.s, SkyCoord(124.6, -19.7, unit="deg")
    btjd = (middle.tdb + middle.light_travel_time(star)).jd - 2457000
    oid, flagged = np.arange(900) % 3, np.arange(900) % 50 == 0
    table = Table({"oid": 802115100046500 + oid, "mjd": start.mjd, "catflags": 32768 * flagged})
    table["hjd"] = (middle + middle.light_travel_time(star, "heliocentric")).jd
    table["mag"] = 15 + oid - 2.5 * np.log10(transits(btjd)) + rng.normal(0, 0.003, 900) + 2 * flagged
    table["filtercode"], table["ra"], table["dec"] = np.where(oid, "zr", "zg"), 124.6, -19.7
    return table, np.sort(btjd[(oid == 0) & ~flagged])


@pytest.mark.parametrize("form", ["csv", "ipac", "votable", "fits", "no hjd"])
def test_a_ztf_file(ztf, tmp_path, form):
    source, g_times = ztf
    if form == "no hjd":
        del source["hjd"]
    else:
        source.write(source := tmp_path / "ztf", format=form)
    result = ours().compare([source], **EPHEMERIS)
    assert result.table["pipeline"].tolist() == ["tglc_nb", "ZTF g", "ZTF r"]
    np.testing.assert_allclose(result.table["depth"], DEPTH, rtol=0.12)
    np.testing.assert_allclose(result.curves[1].time, g_times, rtol=0, atol=5 / 86400)
    assert np.isnan(result.table["precision"][1:]).all() and len(result.plot()) == 3


def test_another_star_is_never_compared_in_silence(ztf):
    time, (table, _) = times(1800), ztf
    with pytest.raises(InputError, match=f"is of TIC 5, but this one is of TIC {TIC_ID}"):
        ours().compare([other(time, transits(time), TICID=None, LABEL="TIC 5")])
    table["dec"] += 10 / 3600
    with pytest.warns(TGLCWarning, match="10 arcsec away"):
        ours().compare(table)
    table["filtercode"][0] = "V"
    with pytest.raises(InputError, match="the filter 'v'"):
        ours().compare(table)
    table["filtercode"][0] = "ZG"
    table["dec"][::3] += 3 / 3600
    with pytest.raises(InputError, match="several stars"):
        ours().compare(table)


def test_a_curve_that_cannot_be_measured_costs_only_its_row():
    time = times(1800)
    curves = {"zero": other(time, noisy(time, 0.1, 1) - 1), "empty": other(time, np.nan * time)}
    result = ours().compare(curves | {"none": other(time, time)[:0], "one": other(time[:1], [1.0])})
    assert len(result.table) == 1 and "not above zero" in result.missing["zero in sector 7"]
    assert {"empty", "none", "one"} < set(result.missing)


@pytest.mark.parametrize(
    ("others", "options", "words"),
    [
        ([], {"epoch": 1500}, "Give a period"),
        ([], {"period": -1}, "positive number of days"),
        ([], EPHEMERIS | {"duration": 3}, "duration is in days"),
        ([], {"cadence": 120}, "cannot be compared at 120 s"),
        ([3], {}, "Cannot compare with"),
        ("missing.csv", {}, "Cannot open"),
        (Table({"time": [1], "flux": [1]}), {}, "lightkurve.LightCurve"),
    ],
)
def test_bad_arguments(others, options, words):
    with pytest.raises(InputError, match=words):
        ours().compare(others, **options)


SKY = replace(SMALL, size=8, published=(7,), options={"frames": 700})


@pytest.fixture
def services(monkeypatch):
    monkeypatch.setattr(mast, "TIC_POLL_SECONDS", 0.001)
    with running(SKY) as started:
        yield started


def compare_with_mast(sector=7, without=""):
    truth = SKY.simulated(sector).truth
    time, flux = truth.time(truth.target), truth.flux(truth.target)
    lc = own_curve(time, noisy(time, 0.005, 1, lambda _: flux / np.median(flux)), sector)
    lc.meta.pop(without, None)
    return lc.compare(period=truth.planet.period, epoch=truth.planet.epoch)


@pytest.mark.slow
@pytest.mark.parametrize("without", ["", "TICID", "GAIADR3", "CCD"])
def test_every_pipeline_at_mast_by_its_own_column_and_rule_and_then_from_the_cache(services, without):
    services.add_product("SPOC", TIC_ID, 7, bytes, exposure=20)
    table = compare_with_mast(without=without).table
    assert table["pipeline"].tolist() == ["tglc_nb", *MAST_NAMES] and len(set(table["points"])) == 1
    assert table["flux_column"][1:5].tolist() == ["pdcsap_flux", "pdcsap_flux", "sap_flux", "corr_flux"]
    np.testing.assert_allclose(table["precision"][1:5], list(NOISE.values()), rtol=0.2)
    np.testing.assert_allclose(table["depth"][1:5] / table["depth"][5], list(DILUTION.values()), atol=0.1)
    assert max(table["scatter_6h"]) < 0.005  # no flagged point got in
    services.requests.clear()
    assert len(compare_with_mast(without=without).table) == 6 and not services.requests


def test_where_mast_has_nothing_no_neighbour_stands_in(services):
    services.add_product("QLP", TIC_ID + 1, 8, bytes)
    result = compare_with_mast(8)
    assert len(result.table) == 1 and list(result.missing) == MAST_NAMES
    assert {request.route for request in services.requests} <= {"columns", "search", "published"}


def test_a_file_that_fails_or_is_of_another_star_costs_only_its_row(services):
    services.fail("files", "503", containing="qlp")
    services.products[0].content = partial(pipeline_file, SKY, "SPOC", 7, tic_id=5)
    with pytest.warns(TGLCWarning, match="The comparison lacks"):
        result = compare_with_mast()
    assert result.table["pipeline"].tolist() == ["tglc_nb", "TESS-SPOC", *MAST_NAMES[3:]]
    assert "TIC 5" in result.missing["SPOC in sector 7"] and "503" in result.missing["QLP in sector 7"]


@pytest.mark.parametrize("fault", ["hang", "html", "500"])
def test_a_search_that_fails_meets_its_deadline_and_is_not_cached(services, monkeypatch, fault):
    skip_ahead(monkeypatch, 61, lambda: fault == "hang" and services.asked("search"))
    services.fail("search", fault)
    with pytest.warns(TGLCWarning, match="lacks SPOC, TESS-SPOC, QLP, eleanor-lite. MAST at"):
        assert compare_with_mast().table["pipeline"].tolist() == ["tglc_nb", "TGLC (published)"]
    services.faults.clear()
    assert len(compare_with_mast().table) == 6


def test_real_files_of_two_pipelines(shared):
    paths = sorted(shared.glob("data/curves/gj3929*"))
    spoc = lk.read(str(paths[1]), quality_bitmask="none")
    spoc = spoc[np.isfinite(spoc.time.value)]
    lc = own_curve(spoc.time.value, np.asarray(spoc.flux.filled(np.nan).value, float), 24)
    lc.meta["TICID"] = 188589164
    table = lc.compare(paths, period=2.616235, epoch=1956.396322, duration=1.2 * u.hour).table
    assert table["pipeline"].tolist() == ["tglc_nb", "QLP", "TESS-SPOC"] and table["shared"].all()
    assert table["precision"][2] == pytest.approx(table["precision"][0], rel=1e-3)
    np.testing.assert_allclose(table["depth"], 0.031**2, rtol=0.35)


def test_two_versions_of_a_real_published_curve(shared):
    first, second = sorted(shared.glob("data/hlsp/*614656-s0007*"))
    table = TGLCLightCurve.read(first).compare(second, period=1.2652328, epoch=1493.14235).table
    assert table["pipeline"].tolist() == ["TGLC (published)", "TGLC (published) 2"]
    np.testing.assert_allclose(table["depth"], 0.095, rtol=0.2)
