"""From simulated pixels to a stitched, folded curve and its file."""

import lightkurve as lk
import numpy as np
import pytest

from tglc_nb.cutout import TGLCCutout
from tglc_nb.lightcurve import TGLCLightCurve


@pytest.fixture(scope="module")
def cutouts():
    return [TGLCCutout.demo(size=30, frames=500, sector=sector) for sector in (7, 34)]


def test_two_stitched_sectors_follow_the_truth_within_their_errors(cutouts, tmp_path):
    curves = [cutout.extract() for cutout in cutouts]
    lc = TGLCLightCurve.read(lk.LightCurveCollection(curves).stitch().to_fits(tmp_path))
    assert (lc.meta["SECTORS"], lc.meta["SIMDATA"]) == ([7, 34], True)
    for cutout in cutouts:
        truth, part = cutout.truth, lc[lc.good & (lc["sector"] == cutout.sector)]
        assert part.exposure[0].value == truth.cadence
        assert np.abs(part.time.btjd[:, None] - truth.time(truth.target)).min(axis=1).max() < 2 / 86400
        true = truth.flux(truth.target, part.time)
        true /= true.max()
        flat = part.calibrated(mask=true < 1)
        assert np.std((flat.flux - true) / flat.flux_err).value == pytest.approx(1, abs=0.2)
        assert np.polyfit(true, flat.flux.value, 1)[0] == pytest.approx(1, abs=0.1)


def test_the_decontaminated_cube_is_written_with_the_curve(cutouts, tmp_path):
    cutout = cutouts[0]
    lc = cutout.extract(cutout.truth.pulsator)
    path = lc[lc.good].to_fits(tmp_path, cube=cutout.decontaminated(cutout.truth.pulsator))
    read = TGLCLightCurve.read(path, cube=True)
    assert np.corrcoef(read["cube"].value.sum(axis=(1, 2)), read.flux.value)[0, 1] > 0.98
    assert np.unravel_index(read["cube"].value.mean(axis=0).argmax(), (5, 5)) == (2, 2)
    assert len(lk.read(path)) == len(read)
