"""Whatever works on Lightkurve's own object must work on ours. A new method of Lightkurve's is tried too."""

import inspect
import warnings
from functools import cache
from operator import methodcaller

import lightkurve as lk
import numpy as np
import pytest
from astropy import units as u
from astropy.table import QTable

from tglc_nb import InputError, TGLCCutout, TGLCLightCurve
from tglc_nb.simulate import simulate_field

pytestmark = pytest.mark.slow

FIELD = simulate_field(size=(13, 15), frames=120)
NEED_THE_WORLD = {  # a server, a browser or a package that is not ours
    *(
        "interact",
        "interact_sky",
        "interact_bls",
        "animate",
        "query_solar_system_objects",
        "search_neighbors",
    ),
    *("to_stingray", "from_stingray", "to_excel", "from_fits_images"),
}
CURVE_CALLS = {
    "append": lambda lc: lc.append(lc[:5]),
    "bin": lambda lc: lc.bin(0.1),
    "create_transit_mask": lambda lc: lc.create_transit_mask(1.3, 1493.1, 0.1),
    "flatten": lambda lc: lc.flatten(21),
    "fold": lambda lc: lc.fold(0.7),
    "from_timeseries": lambda lc: lc.from_timeseries(lc),
    "plot_river": lambda lc: lc.plot_river(
        **({} if isinstance(lc, lk.FoldedLightCurve) else {"period": 0.7})
    ),
    "read": lambda lc: (lc.write("a.ecsv", overwrite=True), lc.read("a.ecsv", format="ascii.ecsv")),
    "select_flux": lambda lc: lc.select_flux("psf_flux"),
    "to_corrector": lambda lc: lc.to_corrector().correct(windows=2),
    "to_fits": lambda lc: lc.to_fits("a.fits", overwrite=True, NOTE="mine", airmass=np.ones(len(lc))),
    "to_seismology": lambda lc: lc.to_seismology(),
    "truncate": lambda lc: lc.truncate(lc.time.value[3], lc.time.value[-3]),
    # astropy's, which need the index on time that our curves make late
    "sort": lambda lc: lc.copy().sort(),
    "loc": lambda lc: lc.loc[lc.time[3]],
    "iloc": lambda lc: lc.iloc[3],
    "group_by": lambda lc: lc.group_by("quality").groups[0],
    "add_row": lambda lc: lc.copy().add_row(lc[0]),
    "remove_rows": lambda lc: lc.copy().remove_rows([1, 2]),
}
PIXEL_CALLS = {
    "cutout": lambda tpf: tpf.cutout(size=5).to_lightcurve(aperture_mask="all"),
    "get_keyword": lambda tpf: tpf.get_keyword("SECTOR"),
    "plot": lambda tpf: tpf.plot(bkg=True, aperture_mask="threshold"),
    "plot_pixels": lambda tpf: tpf.cutout(size=2).plot_pixels(),
    "to_corrector": lambda tpf: tpf.to_corrector().correct(pld_order=1, pca_components=2, spline_n_knots=8),
    "to_fits": lambda tpf: tpf.to_fits("a.fits", overwrite=True),
}


@cache
def simulated():
    return TGLCCutout.read(FIELD.hdus, FIELD.catalog)


def from_file():
    FIELD.hdus.writeto("pixels.fits")
    return TGLCCutout.read("pixels.fits", FIELD.catalog)


def bare():
    """With only the columns that a pixel file must have."""
    hdus = (simulated() + 0).hdu
    for name in {*hdus[1].columns.names} - {"TIME", "TIMECORR", "FLUX", "QUALITY"}:
        hdus[1].columns.del_col(name)
    return TGLCCutout.read(hdus, FIELD.catalog)


PIXELS = {
    "simulated": lambda: TGLCCutout.demo(size=13, frames=120),
    "read": from_file,
    "bare": bare,
    "cut": lambda: simulated()[5:].cutout(size=(11, 9)),
    "decontaminated": lambda: simulated().decontaminated(size=7),
}
CURVES = {
    "extracted": lambda: simulated().extract(),
    "read": lambda: TGLCLightCurve.read(simulated().extract().to_fits("curve.fits")),
    "folded": lambda: simulated().extract().fold(0.9),
    "in phase": lambda: simulated().extract().fold(0.9, normalize_phase=True),
    "stitched": lambda: lk.LightCurveCollection(
        [simulated().extract(), TGLCCutout.demo(size=13, frames=120, sector=8).extract()]
    ).stitch(),
}


def lightkurves_names(cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("lightkurve")]
    return {name for base in own for name in vars(base) if not name.startswith("_")} - NEED_THE_WORLD


def failure(thing, name, calls):
    try:
        with warnings.catch_warnings(action="ignore"):
            if name in calls:
                calls[name](thing)
            elif inspect.ismethod(member := getattr(thing, name)):
                member()
    except Exception as error:
        return f"{type(error).__name__}: {error}"[:150]
    return None


def walk(ours, theirs, calls):
    """What fails on ours alone; and what needs arguments that `calls` does not give."""
    names = sorted(lightkurves_names(type(theirs)) | set(calls))
    assert len(names) > 30
    failed = {name: error for name in names if (error := failure(ours, name, calls))}
    return {
        name: error
        for name, error in failed.items()
        if "required positional" in error or not failure(theirs, name, calls)
    }


@pytest.mark.parametrize("kind", PIXELS)
def test_pixel_files(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ours = PIXELS[kind]()
    before = ours.flux
    theirs = lk.TessTargetPixelFile((simulated() + 0).hdu)
    theirs.hdu[0].header["EXTNAME"] = "PRIMARY"  # as in the mission's files
    assert walk(ours, theirs, PIXEL_CALLS) == {}
    np.testing.assert_array_equal(ours.flux, before)
    np.testing.assert_array_equal(TGLCCutout.read("a.fits").flux, before)


@pytest.mark.parametrize("kind", CURVES)
def test_light_curves(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ours = CURVES[kind]()
    before, cards = ours.to_pandas(), set(ours.meta)
    plain = lk.FoldedLightCurve if isinstance(ours, lk.FoldedLightCurve) else lk.TessLightCurve
    assert walk(ours, plain(QTable(ours)), CURVE_CALLS) == {}
    assert ours.to_pandas().equals(before) and set(ours.meta) == cards


@pytest.mark.parametrize("kind", CURVES)
@pytest.mark.parametrize("name", ["a.ecsv", "a.csv", "a.fits", "to_csv.csv", "to_fits.fits"])
def test_whatever_is_written_is_read_back(kind, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lc = CURVES[kind]()
    before, cards = lc.to_pandas(), set(lc.meta)
    with warnings.catch_warnings(action="ignore"):  # of meta that astropy's FITS cannot hold
        getattr(lc, name.split(".")[0] if name.startswith("to_") else "write")(name)
    again = TGLCLightCurve.read(name)
    assert type(again) is type(lc) and again.colnames == lc.colnames
    for column in lc.colnames:
        np.testing.assert_allclose(again[column].value, lc[column].value, rtol=1e-12, atol=1e-9)
    assert again.precision() == pytest.approx(lc.precision(), rel=0.1)
    assert lc.to_pandas().equals(before) and set(lc.meta) == cards


def written(name, reader=TGLCLightCurve.read, verb="write"):
    return lambda lc: (getattr(lc, verb)(name, overwrite=True), reader(name))[1]


MAGNITUDE_CALLS = {
    **{name: call for name, call in CURVE_CALLS.items() if name != "group_by"},  # it fails in Lightkurve
    **{f"write {suffix}": written(f"b.{suffix}") for suffix in ("csv", "ecsv", "fits")},
    "read": written("c.fits", verb="to_fits"),
    "to_fits": written("d.fits", lk.read, "to_fits"),
    "to_csv": written("e.csv", verb="to_csv"),
    "replace_column": lambda lc: lc.replace_column("flux", lc.flux),
    "median bins": lambda lc: lc.bin(0.1, aggregate_func=np.nanmedian),
    "select_flux of the sky": lambda lc: lc.select_flux("background"),
    "box search": lambda lc: lc.to_periodogram("bls"),
    "stitch": lambda lc: lk.LightCurveCollection([lc, lc]).stitch(),
    "compare": lambda lc: lc.compare([lc]),
    "from_timeseries": lambda lc: lc,  # Lightkurve's makes one of its own
    "from_archive": lambda lc: lc,
}
NEED_FLUXES = {
    *("normalize", "flatten", "calibrated", "precision", "estimate_cdpp", "weighted", "sweep_weights"),
    *("fit_transit", "find_planets", "compare", "to_seismology", "to_corrector", "select_flux", "stitch"),
    *("select_flux of the sky", "box search"),
}


def test_every_verb_writer_and_reader_is_right_for_magnitudes_or_refuses(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lc = simulated().extract()
    lc = lc[lc.good]
    ours = {name for name in vars(TGLCLightCurve) if not name.startswith("_")}
    refused, level = set(), np.median(lc.magnitudes().flux)
    for name in sorted((lightkurves_names(TGLCLightCurve) | ours | set(MAGNITUDE_CALLS)) - NEED_THE_WORLD):
        if name not in MAGNITUDE_CALLS and not inspect.isfunction(getattr(TGLCLightCurve, name)):
            continue
        try:
            with warnings.catch_warnings(action="ignore"):
                result = MAGNITUDE_CALLS.get(name, methodcaller(name))(lc.magnitudes())
        except InputError as error:
            assert "before calling magnitudes()" in str(error), name
            refused.add(name)
            continue
        if isinstance(result, lk.LightCurve):
            assert abs(np.nanmedian(result.flux) - level) < 0.02 * u.mag, name
            three_errors = 3 * result.flux_err.to_value(u.mag) / 1.0857
            missed = (result["mag_limit"] - result.flux).to_value(u.mag) + 2.5 * np.log10(three_errors)
            assert np.nanmax(np.abs(missed)) < 1e-3, name
        elif name in ("plot", "scatter", "errorbar"):
            assert result.yaxis_inverted()
    assert refused == NEED_FLUXES
