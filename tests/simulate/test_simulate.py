import lightkurve as lk
import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord, get_body_barycentric
from astropy.time import Time
from astropy.wcs import WCS

from tglc_nb.errors import InputError, UnknownTargetError
from tglc_nb.instrument import STRAP_COLUMNS
from tglc_nb.io.catalog import positions_at, read_catalog
from tglc_nb.simulate import Planet, SimulatedStar, simulate_field
from tglc_nb.simulate.optics import motion_terms, render, response_images


@pytest.fixture(scope="module")
def field():
    return simulate_field()


def test_lightkurve_reads_it_as_simulated_tess_pixels(field, tmp_path):
    field.hdus.writeto(tmp_path / "demo.fits")
    tpf = lk.read(tmp_path / "demo.fits")
    assert isinstance(tpf, lk.TessTargetPixelFile)
    assert (tpf.sector, tpf.shape[1:], tpf.get_keyword("SIMDATA")) == (7, (50, 50), True)
    assert 1085 < len(tpf.time) < 1100
    assert 1 < np.diff(tpf.time.btjd).max() < 1.5
    assert field.catalog["source_id"].min() > 6.92e18


def test_the_catalogue_and_wcs_give_the_true_positions_and_nearly_the_fluxes(field):
    catalog = read_catalog(field.catalog)
    catalog.sort("source_id")
    true = field.truth.stars
    year = Time(field.hdus[1].data["TIME"].mean(), format="btjd").jyear
    x, y = WCS(field.hdus[2].header).world_to_pixel_values(*positions_at(catalog, year))
    known = np.isfinite(catalog["phot_bp_mean_mag"])
    assert np.hypot(x - true["x"], y - true["y"])[known].max() < 1e-4
    error = (true["flux"] / (15000 * 10 ** (-0.4 * (catalog["tess_mag"] - 10))) - 1)[known]
    assert np.abs(error[:4]).max() < 1e-6
    assert error.std() == pytest.approx(0.02, rel=0.1)
    assert np.hypot(
        *np.subtract(*map(field.truth.position, (field.truth.binary, field.truth.neighbour)))
    ) == pytest.approx(1)


def test_the_psf_is_lopsided_but_keeps_flux_and_centre():
    image = render(np.array([10.3]), np.array([8.8]), np.array([5.0]), (19, 21))
    y, x = np.indices(image.shape)
    assert image.sum() == pytest.approx(5, rel=1e-5)
    assert [np.average(axis, weights=image) for axis in (x, y)] == pytest.approx([10.3, 8.8], abs=0.005)
    assert np.average((x - 10.3) ** 3, weights=image) > 0.02


def test_moved_frames_match_a_direct_rendering():
    x, y, flux = np.array([5.3]), np.array([4.6]), np.ones(1)
    series = motion_terms(*np.array([[0.05], [-0.04], [0.01]])) @ response_images(x, y, flux, (11, 11))
    assert np.abs(series - render(x + 0.05, y - 0.04, flux, (11, 11), 0.01).ravel()).max() < 5e-4


def test_the_noise_is_what_flux_err_says(field):
    data = field.hdus[1].data[100:400]
    faint = data["FLUX"].mean(axis=0) < 110
    scatter = np.diff(data["FLUX"][:, faint], axis=0).std() / 2**0.5
    assert scatter == pytest.approx(data["FLUX_ERR"][:, faint].mean(), rel=0.05)
    assert scatter == pytest.approx(np.sqrt((97 + 36.5) / (1800 * 0.792)), rel=0.08)


def test_straps_lie_on_the_ccds_strap_columns(field):
    flux = field.hdus[1].data["FLUX"]
    glow = np.median(flux[-5:].mean(axis=0) - flux[700:705].mean(axis=0), axis=0)
    excess = glow / np.polyval(np.polyfit(range(50), glow, 1), range(50))
    columns = np.flatnonzero(excess > 1.01) + field.hdus[1].header["1CRV4P"] - 44
    assert columns.tolist() == [589, 590, 593, 594, 597, 598]
    assert np.isin(columns, STRAP_COLUMNS).all()


def test_times_are_barycentric_for_the_ccds_middle_and_truth_for_the_star(field):
    data, header = field.hdus[1].data[::200], field.hdus[1].header
    clock = data["TIME"] - data["TIMECORR"]
    earth = get_body_barycentric("earth", Time(clock, format="btjd"))

    def delay(place):
        return (earth.dot(place.cartesian) / (299792.458 * u.km / u.s)).to_value(u.s)

    middle = WCS(field.hdus[2].header).pixel_to_world(1068.5 - header["1CRV4P"], 1024.5 - header["2CRV4P"])
    np.testing.assert_allclose(data["TIMECORR"] * 86400, delay(middle), atol=0.01)
    own = (field.truth.time(field.truth.target)[::200] - clock) * 86400
    np.testing.assert_allclose(own, delay(SkyCoord(124.60675, -19.66279, unit="deg")), atol=0.01)


def test_the_transit_has_the_textbook_depth_duration_and_smearing():
    planet = Planet(limb_darkening=(0.0, 0.0), impact=0.0)
    time = planet.epoch + np.arange(-7200, 7200) / 86400
    assert 1 - planet(time).min() == pytest.approx(0.304**2)
    assert planet.semi_major_axis == pytest.approx(9.82, abs=0.01)
    assert (planet(time) < 1).sum() == pytest.approx(
        86400 * planet.period / np.pi * np.arcsin(1.304 / 9.82), abs=9
    )
    assert planet(time + planet.period / 2).min() == 1
    truth = simulate_field(size=5, frames=2, planet=planet, target_mag=10).truth
    expected = 15000 * np.convolve(planet(time), np.ones(1800) / 1800, "valid")
    np.testing.assert_allclose(truth.flux(truth.target, time[900:-899:500]), expected[::500], rtol=1e-4)


def test_an_added_star_adds_its_true_flux_and_changes_nothing_else():
    star = SimulatedStar((1.5, -2), 11, signal=lambda time: time > 1492, in_catalog=False)
    plain, added = (simulate_field(size=(21, 25), frames=60, extra_stars=stars) for stars in ([], [star]))
    (source_id,) = added.truth.extra
    extra = added.hdus[1].data["FLUX"] - plain.hdus[1].data["FLUX"]
    np.testing.assert_allclose(extra.sum(axis=(1, 2)), added.truth.flux(source_id), atol=12)
    assert added.truth.flux(source_id)[[0, -1]] == pytest.approx([0, 15000 * 10**-0.4])
    centre = [np.average(axis, weights=extra[-1]) for axis in np.indices((21, 25))[::-1]]
    assert centre == pytest.approx(added.truth.position(source_id), abs=0.03)
    assert source_id not in added.catalog["source_id"]
    with pytest.raises(UnknownTargetError):
        plain.truth.position(source_id)


def test_a_seed_fixes_the_sky_in_every_sector():
    first, again, later, other = (
        simulate_field(size=9, frames=20, **options) for options in ({}, {}, {"sector": 60}, {"seed": 1})
    )
    np.testing.assert_array_equal(first.hdus[1].data["FLUX"], again.hdus[1].data["FLUX"])
    assert (first.catalog["ra"] == later.catalog["ra"]).all()
    assert (first.truth.stars["flux"] == later.truth.stars["flux"]).all()
    assert (first.catalog["ra"] != other.catalog["ra"]).any()
    assert np.diff(later.hdus[1].data["TIME"])[0] * 86400 == pytest.approx(200, abs=0.1)


@pytest.mark.parametrize(
    "options",
    [
        {"size": 2},
        {"size": 9.5},
        {"frames": 0},
        {"cadence": 0.02},
        {"sector": 0},
        {"density": -1},
        {"target_mag": np.nan},
        {"planet": {"period": 2}},
        {"extra_stars": [SimulatedStar((0, 1), 12, signal=lambda time: [1, 2])]},
    ],
)
def test_bad_options_are_explained(options):
    with pytest.raises(InputError):
        simulate_field(**{"size": 7, "frames": 5} | options)
