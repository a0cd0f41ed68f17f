import numpy as np
import pytest

from tests.lightcurve.samples import make_curve
from tglc_nb.analysis.weights import error_correlation, precision_by_weight
from tglc_nb.errors import InputError


@pytest.mark.parametrize("correlation", [-0.3, 0.0, 0.8])
def test_the_correlation_is_measured_despite_signals(correlation):
    lc = make_curve(points=5000, ERRCORR=correlation, signal=lambda t: 1 + 0.2 * np.sin(t / 3))
    assert error_correlation(lc.psf_flux.value, lc.aperture_flux.value) == pytest.approx(
        correlation, abs=0.06
    )


def test_the_sweep_follows_the_variance_of_the_mix():
    sweep = make_curve(points=20000, noise=(1.0, 2.0), ERRCORR=0.0).sweep_weights()
    np.testing.assert_allclose(
        sweep.precision, np.hypot(sweep.weights, 2 * (1 - sweep.weights)) / 200, rtol=0.03
    )
    assert sweep.best_weight == pytest.approx(0.8, abs=0.08)
    assert sweep.cadence == 1800


def test_the_sweep_agrees_with_weighted_curves_and_with_a_field():
    lc = make_curve(cadence=600, OBJECT="<b>$x^$")
    sweep = lc.sweep_weights(cadence=1800)
    assert sweep.paper_precision == pytest.approx(lc.precision(cadence=1800))
    assert sweep.best_precision == pytest.approx(lc.weighted(sweep.best_weight).precision(cadence=1800))
    psf, aperture = lc.psf_flux.value, lc.aperture_flux.value
    field = precision_by_weight(lc.time.btjd, [psf, aperture], [aperture, psf], cadence=1800)
    np.testing.assert_allclose(field, [sweep.precision, sweep.precision[::-1]])

    ax = sweep.plot()
    ax.figure.canvas.draw()
    assert [line.get_xdata()[0] for line in ax.lines[1:]] == [0.4, sweep.best_weight]
    assert "&lt;b&gt;" in sweep._repr_html_()


def test_a_star_without_a_psf_flux_cannot_be_swept():
    with pytest.raises(InputError, match="NEAREDGE"):
        make_curve(noise=(np.nan, 1.0)).sweep_weights()
