import numpy as np
import pytest
from astropy import units as u
from lightkurve import LightCurveCollection

from tests.lightcurve.samples import make_curve
from tglc_nb import InputError, TGLCCutout, TGLCLightCurve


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
