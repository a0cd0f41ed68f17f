"""`compare`, on curves whose noise and dilution are known, on the stand-in's MAST, and on real files."""

import warnings
from dataclasses import replace
from functools import partial

import astropy.units as u
import lightkurve as lk
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from astropy.utils import iers
from hypothesis import given, settings
from hypothesis import strategies as st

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


def test_points_that_lightkurve_made_up_are_no_data():
    time = times(1800)
    time = time[time % 6 > 0.3]
    curve = other(time, noisy(time, 0.002, 1), MISSION="TESS")
    curve["quality"] = np.zeros(len(time), int)
    assert ours().compare(curve.fill_gaps()).table["points"][1] == len(time)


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
        (Table({"time": [1], "airmass": [1]}), {}, "lightkurve.LightCurve"),
        (Table({"time": [58500.0], "flux": [1]}), {}, "name their zero"),
        (Table({"hjd": [8500.0], "flux": [1]}), {}, "name their zero"),
        (Table({"time": [1500.0], "flux": [1] * u.pixel}), {}, "is in pix"),
        (Table({"time": [1500.0], "flux": [1], "flag": ["A"]}), {}, "which are good is not known"),
    ],
)
def test_bad_arguments(others, options, words):
    with pytest.raises(InputError, match=words):
        ours().compare(others, **options)


FORMS = {  # a column's heading, and its values for a relative flux
    "flux": lambda flux: flux,
    "Flux (e-/s)": lambda flux: 250 * flux,
    "flux [mJy]": lambda flux: 3 * flux,
    "Flux (ppm)": lambda flux: 1e6 * (flux - 1),
    "flux_ppm": lambda flux: 1e6 * flux,
    "flux [%]": lambda flux: 100 * (flux - 1),
    "Mag": lambda flux: 14 - 2.5 * np.log10(flux),
    "dmag (mmag)": lambda flux: -2500 * np.log10(flux),
}
CLOCKS = {"time": 0, "BJD_TDB": 2457000, "Time (BJD - 2450000)": 7000, "BJD-2457000": 0, "BMJD": 56999.5}


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    form=st.sampled_from(sorted(FORMS)),
    clock=st.sampled_from(sorted(CLOCKS)),
    flags=st.sampled_from([("0", "8"), ("G", "X")]),
    style=st.sampled_from([{}, {"sep": ";", "decimal": ","}, {"sep": "\t", "encoding": "utf-16"}]),
)
def test_one_curve_gives_one_row_however_it_is_saved(tmp_path_factory, form, clock, flags, style):
    time, path = times(1800), tmp_path_factory.getbasetemp() / "curve.csv"
    flux, bad = noisy(time, 0.001, 1), np.arange(len(time)) % 40 == 0
    saved = {clock: time + CLOCKS[clock], form: FORMS[form](flux + bad), "quality": np.take(flags, bad)}
    pd.DataFrame(saved).to_csv(path, index=False, **style)
    table = ours().compare([path, other(time, np.where(bad, np.nan, flux))], **EPHEMERIS).table
    for name in ("depth", "precision", "points"):
        assert table[name][1] == pytest.approx(table[name][2], rel=1e-3)


@pytest.mark.parametrize("marks", [",.", ".,", "\xa0,"])
def test_thousands_may_be_marked(marks):
    time, spelling = times(1800), str.maketrans(",.", marks)
    numbers = {"bjd": time + 2457000, "flux": 1010 * noisy(time, 0.001, 1)}
    texts = {name: [f"{value:,.5f}".translate(spelling) for value in numbers[name]] for name in numbers}
    depths = ours().compare([Table(texts), Table(numbers)], **EPHEMERIS).table["depth"]
    assert depths[1] == pytest.approx(depths[2], rel=1e-4)


@pytest.mark.parametrize(("unit", "form"), [("ppm", "Flux (ppm)"), ("mmag", "dmag (mmag)"), ("mag", "Mag")])
def test_a_lightkurve_curve_in_another_unit(unit, form):
    time = times(1800)
    curve = other(time, FORMS[form](noisy(time, 0.001, 1)) * u.Unit(unit))
    assert ours().compare(curve, **EPHEMERIS).table["depth"][1] == pytest.approx(DEPTH, rel=0.03)


def test_magnitudes_or_changes_without_their_unit_are_pointed_out():
    time = times(1800)
    flux = noisy(time, 0.001, 1)
    result = ours().compare(
        {"m": other(time, FORMS["Mag"](flux)), "d": other(time, flux - 0.9993)}, **EPHEMERIS
    )
    assert "m brightens in transit" in repr(result) and "add 1" in result.missing["d in sector 7"]


@pytest.mark.parametrize("name", ["a.csv", "a.ecsv", "a.fits"])
@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
def test_our_own_magnitudes_from_a_file(name, tmp_path):
    lc = ours()
    lc.meta["ZEROPT"] = 15_000.0
    lc.magnitudes().write(tmp_path / name)
    first, *others = lc.compare([tmp_path / name, lc.magnitudes().to_pandas()], **EPHEMERIS).table["depth"]
    assert others == pytest.approx([first, first])


@pytest.mark.parametrize(("points", "seconds"), [(1, 60), (3, 110), (20, 120), (60, 400)])
def test_a_survey_from_the_ground_with_any_number_of_points_a_night(points, seconds):
    rng = np.random.default_rng(points)
    nights = np.arange(1300, 1900.0) + rng.uniform(0.5, 0.7, 600)
    time = np.add.outer(nights, np.arange(points) * seconds / 86400).ravel()
    table = ours().compare(other(time, transits(time) + rng.normal(0, 0.001, len(time))), **EPHEMERIS).table
    assert table["depth"][1] == pytest.approx(DEPTH, rel=0.1) and table["points"][1] == len(time)


def test_times_taken_on_earth_are_corrected_and_each_filter_has_a_row(ztf):
    table, g_times = ztf
    table = table[(table["catflags"] == 0) & (table["oid"] % 3 != (table["oid"][0] + 2) % 3)]
    plain = Table({"MJD": table["mjd"] + 15 / 86400, "mag": table["mag"], "Filter": table["filtercode"]})
    with pytest.warns(TGLCWarning, match="taken as UTC on Earth"):
        result = ours().compare({"survey": plain}, **EPHEMERIS)
    assert result.table["pipeline"].tolist() == ["tglc_nb", "survey zg", "survey zr"]
    np.testing.assert_allclose(result.curves[1].time, g_times, rtol=0, atol=1 / 86400)


def test_filters_that_differ_only_in_case_keep_their_own_levels():
    time = np.arange(1200, 2600, 0.37)
    is_sloan = np.arange(len(time)) % 2 == 0
    magnitude = 14 + 0.3 * is_sloan - 2.5 * np.log10(noisy(time, 0.002, 1))
    table = Table({"btjd": time, "mag": magnitude, "filter": np.where(is_sloan, "r", "R")})
    result = ours().compare({"ground": table}, **EPHEMERIS).table
    assert result["pipeline"].tolist() == ["tglc_nb", "ground R", "ground r"]
    assert result["depth"][1:].tolist() == pytest.approx([DEPTH] * 2, rel=0.1)


@pytest.mark.parametrize(
    ("sector", "kept", "words"),
    [(55, 2, ""), (56, 3, ""), (94, 3, "no independent check"), (99, 3, "times are suspect")],
)
def test_qlps_flags_and_caveats_by_sector(sector, kept, words):
    time = times(1800)
    curve = other(time, noisy(time, 0.002, 1), AUTHOR="QLP", SECTOR=sector)
    curve["quality"] = np.r_[2048, 4096, 2**29, 2**30, 32, np.zeros(len(time) - 5, int)]
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = ours().compare(curve)
    assert result.table["points"][1] == len(time) - 6 + kept
    assert words in repr(result) and bool(caught) == bool(words)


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


def from_real_file(path, time, flux):
    rows = fits.getdata(path, 1)
    rows = rows[np.isfinite(rows[time])]
    lc = own_curve(rows[time] % 2457000, flux(rows).astype(float))
    return type(lc)(lc, meta={"METHOD": "joint"})


def test_real_qlp_keeps_stray_light_and_says_what_its_flags_cost(shared):
    qlp, spoc = sorted(shared.glob("data/pipelines/gj3929*"))
    lc = from_real_file(spoc, "TIME", lambda rows: rows["PDCSAP_FLUX"])
    with pytest.warns(TGLCWarning, match="QLP in sector 7 lacks or flags 2.%"):
        both = lc.compare([spoc, qlp])
    assert both.table["points"][0] > 0.7 * lc.compare([spoc]).table["points"][0]


def test_real_qlp_of_a_later_sector_gives_its_corrected_flux(shared):
    path = shared / "data/curves/wd1856-qlp.fits.gz"
    lc = from_real_file(path, "TIME", lambda rows: np.where(rows["QUALITY"], np.nan, rows["SYS_RM_FLUX"]))
    table = lc.compare(path).table
    assert table["flux_column"][1] == "sys_rm_flux" and table["precision"][1] == pytest.approx(
        table["precision"][0]
    )


@pytest.mark.filterwarnings("ignore::astropy.io.fits.verify.VerifyWarning")
def test_a_real_cdips_file_with_or_without_its_origin(shared, tmp_path):
    path, named = shared / "data/pipelines/cdips-layout.fits.gz", tmp_path / "cdips.fits"
    with fits.open(path) as hdus:
        hdus[0].header["ORIGIN"] = "CDIPS"
        hdus.writeto(named, output_verify="ignore")
    lc = from_real_file(path, "TMID_BJD", lambda rows: 10 ** (4 - 0.4 * rows["IRM1"]))
    table = lc.compare([path, named, lk.read(named)], period=3.0).table
    assert table["pipeline"].tolist() == ["tglc_nb", "CDIPS", "CDIPS 2", "CDIPS 3"] and table["shared"].all()
    for name in ("precision", "amplitude"):
        np.testing.assert_allclose(table[name], table[name][0], rtol=1e-3)


def test_two_versions_of_a_real_published_curve(shared):
    first, second = sorted(shared.glob("data/hlsp/*614656-s0007*"))
    table = TGLCLightCurve.read(first).compare(second, period=1.2652328, epoch=1493.14235).table
    assert table["pipeline"].tolist() == ["TGLC (published)", "TGLC (published) 2"]
    np.testing.assert_allclose(table["depth"], 0.095, rtol=0.2)
