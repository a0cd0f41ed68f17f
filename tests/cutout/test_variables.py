import numpy as np
import pytest
from astropy.table import Table

from tests.lightcurve.samples import make_curve
from tglc_nb import InputError, TGLCCutout
from tglc_nb.cutout.variables import find_variables


@pytest.fixture(scope="module")
def cutout():
    return TGLCCutout.demo(size=24, frames=600)


@pytest.fixture(scope="module")
def variables(cutout):
    return cutout.find_variables()


def by_star(table):
    return {int(row["source_id"]): row for row in table}


def test_the_demos_three_variables_are_found_and_no_other(cutout, variables):
    truth, rows = cutout.truth, by_star(variables)
    expected = {
        truth.target: ("eclipses", truth.planet.period),
        truth.binary: ("eclipses", truth.binary_period),
        truth.pulsator: ("smooth", 0.31),
    }
    assert set(rows) == set(expected)
    time = cutout.extract().time
    for star, (kind, period) in expected.items():
        true = np.asarray(truth.flux(star, time))
        assert (rows[star]["kind"], rows[star]["period"]) == (kind, pytest.approx(period, rel=1e-3))
        assert rows[star]["amplitude"] == pytest.approx(np.ptp(true) / np.median(true), rel=0.1)
    assert list(variables["significance"]) == sorted(variables["significance"], reverse=True)


def test_the_eclipse_that_leaks_in_the_papers_method_stays_the_binarys(cutout):
    rows = by_star(cutout.find_variables(method="paper"))
    assert cutout.truth.binary in rows
    assert cutout.truth.neighbour not in rows


def test_curves_that_are_already_extracted_give_the_same(cutout, variables):
    again = find_variables(reversed(list(cutout.extract_all())))
    assert list(again["source_id"]) == list(variables["source_id"])
    np.testing.assert_allclose(again["period"], variables["period"], rtol=1e-5)


def test_fast_frames_keep_a_slow_period():
    cutout = TGLCCutout.demo(size=15, frames=900, sector=61)
    assert by_star(cutout.find_variables(13))[cutout.truth.pulsator]["period"] == pytest.approx(
        0.31, rel=0.01
    )


@pytest.mark.parametrize("minutes", [7.5, 18.0])
def test_fast_frames_give_a_fast_pulsator_its_period_and_whole_amplitude(minutes):
    def wave(time):
        return 1 + 0.02 * np.sin(2 * np.pi * time * 1440 / minutes)

    cards = {"SOURCEID": 1, "OBJECT": "star", "X_PIXEL": 0, "Y_PIXEL": 0}
    (row,) = find_variables([make_curve(sector=61, cadence=200, points=2000, signal=wave, **cards)])
    assert (1440 * row["period"], row["amplitude"]) == (
        pytest.approx(minutes, rel=1e-3),
        pytest.approx(0.04, rel=0.05),
    )


def test_the_gallery_follows_the_rows(cutout, variables):
    (ax,) = variables[variables["source_id"] == cutout.truth.binary].copy().plot()
    phase, flux = ax.lines[0].get_data()
    assert abs(phase[np.argmin(flux)]) < 0.02
    assert flux.min() == pytest.approx(0.7, abs=0.02)
    assert len(variables.plot(most=2)) == 2


def test_the_table_can_be_saved_and_says_why_it_cannot_be_plotted(cutout, variables, tmp_path):
    variables.write(tmp_path / "variables.ecsv")
    assert list(Table.read(tmp_path / "variables.ecsv")["source_id"]) == list(variables["source_id"])
    with pytest.raises(InputError, match="find_variables again"):
        type(variables).read(tmp_path / "variables.ecsv").plot()
    none = cutout.find_variables(5)
    assert (len(none), none.colnames) == (0, variables.colnames)
    with pytest.raises(InputError, match="no variable star"):
        none.plot()


def test_too_few_frames_or_different_ones_are_refused(cutout):
    lc = cutout.extract()
    with pytest.raises(InputError, match="50 frames"):
        find_variables([lc[:30]])
    with pytest.raises(InputError, match="same frames"):
        find_variables([lc[:100], lc[100:200]])


@pytest.mark.slow
def test_the_real_cluster_has_a_few_variables_and_its_drift_is_left_out(shared):
    folder = shared / "data" / "ngc2477"
    found = TGLCCutout.read(folder / "s0007_13x13.fits", folder / "gaia.csv").find_variables()
    assert 2 <= len(found) <= 12  # of 100, most of which drift with the orbit
    for period in (1.04, 0.435):  # each shows in several stars
        assert np.count_nonzero(np.abs(found["period"] / period - 1) < 0.01) == 1


def test_a_slow_change_within_its_slow_error_is_no_variable(cutout):
    curves = list(cutout.extract_all())
    varying = {cutout.truth.target, cutout.truth.binary, cutout.truth.pulsator}
    lc = next(lc for lc in curves if lc.meta["SOURCEID"] not in varying and not lc.meta["NEAREDGE"])
    ramp = np.linspace(0, 1, len(lc)) ** 2 * np.median(lc.flux)
    for name in ("flux", "psf_flux", "aperture_flux"):
        lc[name] += ramp
    assert lc.meta["SOURCEID"] in by_star(find_variables(curves))
    lc.meta["SLOW_ERR"] = ramp.value.std()
    assert set(by_star(find_variables(curves))) == varying
