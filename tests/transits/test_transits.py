"""From the light curves and values that users bring to a fit, and the real planets."""

import subprocess
import sys

import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time
from lightkurve import LightCurve, LightCurveCollection

from tests.lightcurve.samples import make_curve
from tests.transits.samples import KNOWN_SHAPE, MIXED, PLANET, assert_recovered, observe
from tglc_nb.cutout import TGLCCutout
from tglc_nb.errors import InputError, TGLCWarning
from tglc_nb.lightcurve import TGLCLightCurve
from tglc_nb.simulate import Planet
from tglc_nb.simulate.signals import smeared
from tglc_nb.transits import PAPER_PLANETS, Fixed, LogNormal, Normal, Uniform, fit_lightcurve
from tglc_nb.transits.data.reading import points

pytestmark = pytest.mark.slow

PERIOD, EPOCH = PLANET.period, PLANET.epoch


def sector_curve(sector, cadence, level):
    noise = 5e-4 * level * np.sqrt(1800 / cadence)
    return make_curve(
        sector=sector,
        cadence=cadence,
        points=12 * 86400 // cadence,
        level=level,
        noise=(noise, noise),
        signal=lambda time: smeared(PLANET, time, cadence),
    )


@pytest.fixture(scope="module")
def sectors():
    return LightCurveCollection([sector_curve(7, 1800, 200.0), sector_curve(34, 600, 900.0)])


@pytest.mark.parametrize(
    "prepare",
    [
        lambda lcs: lcs[1],
        lambda lcs: lcs.stitch(),
        lambda lcs: lcs.stitch(corrector_func=None),
        lambda lcs: lcs[1].normalize("ppm"),
        lambda lcs: lcs[1].bin(time_bin_size=40 * u.min),
        lambda lcs: lcs[1].fold(PERIOD, EPOCH),
        lambda lcs: lcs.stitch().select_flux("psf_flux"),
    ],
    ids=["raw", "stitched", "stitched raw", "ppm", "binned", "folded", "psf"],
)
def test_every_form_of_a_curve_gives_the_depth(sectors, prepare):
    fit = prepare(sectors).fit_transit(PERIOD, EPOCH, **KNOWN_SHAPE)
    assert_recovered(fit, radius_ratio=0.12, period=PERIOD, density=5.639)
    assert fit.estimates["radius_ratio"].error < 1.5e-3


def test_flagged_frames_are_left_out(sectors):
    lc = sectors[1].copy()
    spoiled = (PLANET(lc.time.value) < 1) & (lc.time.value < lc.time.value[0] + 6)
    lc["flux"][spoiled] *= 0.997
    lc["tglc_flags"][spoiled] = 1
    assert not np.isin(lc.time.value[spoiled], lc.fit_transit(PERIOD, EPOCH).data.time).any()


@pytest.mark.parametrize("offset", [0, 2457000])
def test_bare_arrays_of_two_cadences_in_any_order(offset):
    known = observe(sectors=MIXED, days=10, noise=3e-4)
    order = np.random.default_rng(0).permutation(len(known))
    flux = known.flux.value * np.where(known["sector"] == 7, 40, 90)
    flux[::50] = np.nan
    fit = fit_lightcurve(LightCurve(time=known.time.value[order] + offset, flux=flux[order]), PERIOD, EPOCH)
    assert_recovered(fit, radius_ratio=0.12, impact=0.4, epoch=EPOCH)
    expected = np.where(fit.data.time < 2000, 1800, 200)
    np.testing.assert_allclose(fit.data.exposure, expected, rtol=1e-3)
    assert list(fit.checks().sectors.depths) == ["Part 1", "Part 2"]


def test_sectors_that_touch_are_told_apart_and_missing_frames_lengthen_no_exposure():
    time = np.concatenate([start + np.arange(0, 12.6, 200 / 86400) for start in 1500 + 13.6 * np.arange(4)])
    rng = np.random.default_rng(0)
    flux = np.where(time < 1527, 100, 130) + rng.normal(size=time.size)
    flux[(time < 1510) & (rng.random(time.size) < 0.6)] = np.nan
    for lc in (whole := LightCurve(time=time, flux=flux), whole.remove_nans()):
        data = points(lc, "flux")
        np.testing.assert_array_equal(data.sector, np.where(data.time < 1527, -1, -2))
        np.testing.assert_allclose(data.exposure, 200, rtol=1e-3)


def test_placeholder_errors_give_way_to_the_scatter():
    lc = observe(noise=1e-4)
    lc["flux_err"] = np.ones(len(lc))
    assert np.median(points(lc, "flux").flux_err) == pytest.approx(1e-4, rel=0.15)


def test_lightkurves_own_binning():
    known = observe(sectors=((7, 1500.0, 120.0),), days=10, noise=3e-4)
    binned = LightCurve(time=known.time.value, flux=known.flux.value, flux_err=known.flux_err.value).bin(
        time_bin_size=0.02
    )
    fit = fit_lightcurve(binned, PERIOD, EPOCH, **KNOWN_SHAPE)
    assert_recovered(fit, radius_ratio=0.12, density=5.639)
    assert np.median(fit.data.flux_err) == pytest.approx(3e-4, rel=0.15)


def test_epochs_in_any_form():
    lc, time = observe(), Time(2457000, EPOCH, format="jd", scale="tdb")
    for epoch in (EPOCH + 2457000, time, time.utc, Time(EPOCH, format="btjd"), EPOCH * u.day):
        fit = fit_lightcurve(lc, Fixed(PERIOD * 24 * u.hour), Fixed(epoch), **KNOWN_SHAPE)
        assert (fit.period, fit.epoch) == pytest.approx((PERIOD, EPOCH), abs=1e-8)
    fit = fit_lightcurve(lc, PERIOD, Normal(time, 1 * u.s), **KNOWN_SHAPE)
    assert fit.estimates["epoch"].error == pytest.approx(1 / 86400, rel=0.12)


def test_the_star_comes_from_the_caller_before_meta():
    lc = observe()
    assert fit_lightcurve(lc, PERIOD, EPOCH, **KNOWN_SHAPE).planet_radius is None
    lc.meta |= {"RADIUS": 0.5, "MASS": np.nan}
    with pytest.warns(TGLCWarning, match="10% is assumed"):
        listed = fit_lightcurve(lc, PERIOD, EPOCH, **KNOWN_SHAPE).estimates["planet_radius"]
    assert listed.error / listed.value == pytest.approx(0.1, rel=0.1)
    given = fit_lightcurve(lc, PERIOD, EPOCH, stellar_radius=(1 * u.R_sun, 0.01), **KNOWN_SHAPE)
    assert given.planet_radius == pytest.approx(2 * listed.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": -1}, "period must be between"),
        ({"period": np.nan}, "must be finite"),
        ({"period": "soon"}, "one number"),
        ({"period": 3 * u.m}, "one number"),
        ({"epoch": 58500.6}, "MJD"),
        ({"impact": (0.2, 0.1)}, "Normal"),
        ({"impact": Fixed(3)}, "outside the model's range"),
        ({"impact": Normal(0.2, 0)}, "sigma must be positive"),
        ({"impact": Uniform(0.5, 0.1)}, "lower limit"),
        ({"impact": LogNormal(0.5, 0.1)}, "LogNormal is for"),
        ({"density": 5600}, "g/cm3"),
        ({"u1": Fixed(0.9), "u2": Fixed(0.5)}, "no real star"),
        ({"stellar_radius": -1}, "must be positive"),
        ({"column": "sap_flux"}, "no flux column"),
        ({"dilution": 0.2}, "Fixed"),
        ({"dilution": {8: Fixed(0.2)}}, "has Sector 7"),
        ({"eccentricity": Fixed(1.2)}, "outside the model's range"),
        ({"omega": Fixed(30)}, "eccentricity too"),
        ({"window": 0}, "window must be positive"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        fit_lightcurve(observe(), **{"period": PERIOD} | options)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda lc: lc[:10], "too few usable points"),
        (lambda lc: lc[:0], "too few usable points"),
        (lambda lc: lc * np.nan, "too few usable points"),
        (lambda lc: lc - 1, "not clearly above zero"),
        (lambda lc: lc.fold(PERIOD), "folded"),
        (lambda lc: lc.append(lc), "count double"),
        (lambda lc: LightCurveCollection([lc]), "stitch"),
    ],
)
def test_bad_curves(spoil, message):
    with pytest.raises(InputError, match=message):
        fit_lightcurve(spoil(observe()), PERIOD)


def test_the_quick_fit_imports_no_sampler():
    script = """
import sys, numpy, lightkurve
from tglc_nb.transits import fit_lightcurve, transit_model
time = numpy.arange(0, 10, 0.01)
flux = transit_model(time, period=2, epoch=1, radius_ratio=0.1, impact=0.3, density=2, exposure=864)
lc = lightkurve.LightCurve(time=time, flux=flux + numpy.random.default_rng(0).normal(0, 1e-3, time.size))
fit = fit_lightcurve(lc)
fit.checks(), fit.summary()
print(round(fit.period, 2), list({"pymc", "pytensor", "exoplanet", "arviz"} & set(sys.modules)))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "2.0 []"


def test_toi_519_is_found_and_fitted_in_the_published_curves(shared):
    paths = sorted((shared / "data/hlsp").glob("*5707485527450614656*_v2_llc.fits"))
    fit = LightCurveCollection([TGLCLightCurve.read(path) for path in paths]).stitch().fit_transit()
    published = PAPER_PLANETS["TOI-519 b"]
    assert (published.period, published.epoch, published.radius_ratio) == (1.2652328, 1493.14235, 0.304)
    assert fit.search.period == pytest.approx(published.period, abs=2e-5)
    assert not fit.search.rivals
    assert fit.period == pytest.approx(published.period, abs=3e-6)
    assert fit.epoch == pytest.approx(published.epoch, abs=1e-3)
    assert fit.radius_ratio == pytest.approx(published.radius_ratio, abs=0.025)
    assert set(np.unique(fit.data.exposure)) == {600, 1800}
    # The paper notes that the PSF depth of this planet is unreliable.
    assert fit.checks().photometry.consistent is False


def test_a_planet_injected_into_pixels_comes_back():
    published = PAPER_PLANETS["TOI-674 b"]
    orbit = ("period", "epoch", "radius_ratio", "impact", "stellar_radius", "stellar_mass")
    planet = Planet(**{name: getattr(published, name) for name in orbit})
    lc = TGLCCutout.demo(size=20, target_mag=published.tess_mag, planet=planet).extract()
    fit = lc.fit_transit(stellar_radius=(0.42, 0.01), stellar_mass=(0.42, 0.02))
    assert_recovered(fit, sigmas=3, radius_ratio=published.radius_ratio, period=published.period)
    assert fit.estimates["radius_ratio"].error < 0.05 * published.radius_ratio
    assert "simulated" in repr(fit).lower()


def test_wasp_126_is_found_and_fitted_in_its_pixels(shared):
    (path,) = (shared / "data/wasp126").glob("*_tp.fits.gz")
    fit = TGLCCutout.read(path, catalog=shared / "data/wasp126/tic.csv").extract().fit_transit()
    assert fit.period == pytest.approx(3.28879, abs=5e-4)
    assert fit.epoch == pytest.approx(1327.520, abs=3e-3)
    # SPOC's aperture, corrected for dilution, is 6806 ppm deep within 0.04 d of mid-transit.
    assert 1 - fit.model(fit.epoch, 0.08 * 86400) == pytest.approx(6806e-6, rel=0.05)
    assert fit.checks().odd_even.consistent
