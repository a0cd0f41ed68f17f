import numpy as np
import pytest
from astropy import units as u
from hypothesis import given, settings
from hypothesis import strategies as st
from lightkurve import LightCurveCollection

from tests.lightcurve.samples import make_curve
from tglc_nb import InputError, TGLCCutout, TGLCLightCurve, TGLCWarning


def two_sectors():
    """A star of T = 15, in sectors whose throughputs differ by 4%."""
    gains = {7: 1.0, 8: 1.04}
    return LightCurveCollection(
        [make_curve(sector=sector, level=150 * gain, ZEROPT=15_000 * gain) for sector, gain in gains.items()]
    )


@pytest.mark.parametrize(
    "join",
    [
        lambda curves: curves.stitch(corrector_func=None),
        lambda curves: curves.stitch(),
        lambda curves: (2 * curves.stitch()).normalize("ppm") / 2,
        lambda curves: curves.stitch().select_flux("aperture_flux").fold(2.0),
        lambda curves: curves.stitch(corrector_func=TGLCLightCurve.magnitudes),
    ],
)
def test_sectors_come_onto_one_scale_with_true_errors(join, tmp_path):
    lc = TGLCLightCurve.read(join(two_sectors()).to_fits(tmp_path)).magnitudes()
    assert lc.flux.unit == lc.flux_err.unit == u.mag
    for sector in (7, 8):
        part = lc[lc["sector"] == sector]
        assert np.mean(part.flux.value) == pytest.approx(15, abs=0.002)
        assert np.std(part.flux.value) / np.median(part.flux_err.value) == pytest.approx(1, abs=0.1)


@pytest.mark.filterwarnings("ignore::tglc_nb.TGLCWarning")
@pytest.mark.parametrize("method", ["joint", "paper"])
def test_a_change_of_throughput_in_the_pixels_leaves_the_magnitude(method):
    cutout = TGLCCutout.demo(size=24, frames=60, planet=None)
    for pixels in (cutout, 1.2 * cutout):
        magnitudes = pixels.extract(method=method).magnitudes()
        assert np.nanmedian(magnitudes.flux.value) == pytest.approx(14.43, abs=0.03)


def test_a_flux_at_or_below_zero_has_a_limit_and_no_magnitude():
    lc = make_curve(level=1.0, ZEROPT=15_000.0)
    magnitudes = lc.magnitudes()
    assert (np.isnan(magnitudes.flux) == (lc.flux <= 0)).all() and (lc.flux <= 0).any()
    np.testing.assert_allclose(
        15_000 * 10 ** (4 - 0.4 * magnitudes["mag_limit"].value), 3 * lc.flux_err.value
    )
    assert magnitudes.scatter().yaxis_inverted()


def test_what_has_no_level_or_is_no_flux_is_refused():
    lc = two_sectors().stitch()
    for lost in (lc.calibrated(), lc.flatten(), lc.select_flux("cal_psf_flux"), make_curve()):
        with pytest.raises(InputError, match=r"own level|zero point"):
            lost.magnitudes()
    for verb in ("normalize", "calibrated", "flatten", "precision", "fit_transit"):
        with pytest.raises(InputError, match="in magnitudes"):
            getattr(lc.magnitudes(), verb)()


@settings(max_examples=15, deadline=None, derandomize=True)
@given(level=st.floats(12, 500), swing=st.floats(0, 30), size=st.floats(0.05, 2), folded=st.booleans())
def test_binning_and_taking_magnitudes_commute(level, swing, size, folded):
    lc = make_curve(level=level, signal=lambda time: 1 + swing * np.sin(5 * time) ** 2, ZEROPT=15_000.0)
    lc = lc.fold(2.3) if folded else lc
    early, late = lc.bin(size).magnitudes(), lc.magnitudes().bin(size)
    for name in ("flux", "flux_err", "mag_limit"):
        assert u.allclose(late[name], early[name], equal_nan=True)


def test_magnitudes_near_zero_flux_are_not_binned():
    magnitudes = make_curve(level=2.0, ZEROPT=15_000.0).magnitudes()
    for curve in (magnitudes, magnitudes[magnitudes.good]):
        with pytest.raises(InputError, match="Bin before calling magnitudes"):
            curve.bin(0.5)


@pytest.mark.parametrize(
    "choose",
    [
        lambda lc: lc.select_flux("psf_flux"),
        lambda lc: lc.select_flux("aperture_flux"),
        lambda lc: lc.weighted(0.9),
    ],
)
def test_another_flux_of_a_normalised_curve_keeps_its_own_level(choose):
    brighter = {"psf_flux": dict.fromkeys(range(600), 240.0)}
    curves = LightCurveCollection([make_curve(sector=n, flags=brighter, ZEROPT=2000.0 * n) for n in (7, 8)])
    right = choose(curves.stitch(corrector_func=None)).magnitudes().flux
    for normalised in (curves.stitch(), curves.stitch().normalize("ppm")):
        assert u.allclose(choose(normalised).magnitudes().flux, right, atol=1e-3 * u.mag, rtol=0)


def test_an_offset_moves_the_limit_and_a_ratio_is_refused():
    lc = two_sectors()[0]
    magnitudes = lc.magnitudes()
    assert u.allclose((magnitudes - 2 * u.mag)["mag_limit"], magnitudes["mag_limit"] - 2 * u.mag)
    assert np.isnan((magnitudes - magnitudes)["mag_limit"]).all()
    for divide in (lambda: magnitudes / (15 * u.mag), lambda: 1 / magnitudes, lambda: lc * magnitudes):
        with pytest.raises(InputError, match="in magnitudes"):
            divide()


def test_a_csv_that_cannot_show_that_it_holds_magnitudes_warns():
    with pytest.warns(TGLCWarning, match="CSV has no units"):
        two_sectors()[0].magnitudes()["time", "flux", "flux_err"].to_csv()
