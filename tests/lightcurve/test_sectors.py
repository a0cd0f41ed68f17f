import lightkurve as lk
import numpy as np
import pytest
from astropy import units as u

from tests.lightcurve.samples import GAIA_ID, make_curve
from tglc_nb.errors import TGLCWarning


@pytest.fixture
def parts():
    first = make_curve(points=2000, PSFWT=0.2, ERRCORR=0.9, APERTURE_MASK=np.ones((3, 3), bool), RADIUS=0.35)
    noise = 3**0.5 * np.array([2.0, 1.5])
    options = {
        "PSFWT": 0.7,
        "ERRCORR": -0.5,
        "CCD": 4,
        "APERTURE_MASK": np.ones((2, 3), bool),
        "SATURATE": True,
    }
    return first, make_curve(points=3000, sector=34, cadence=600, noise=noise, **options)


def test_stitched_meta_claims_only_what_holds_throughout(parts):
    for lc in (lk.LightCurveCollection(parts).stitch(), parts[0].append(parts[1])):
        assert not {"SECTOR", "CCD", "PSFWT", "ERRCORR", "XPTIME", "APERTURE_MASK", "NORMFLUX"} & set(lc.meta)
        assert (lc.meta["SECTORS"], lc.camera, lc.meta["GAIADR3"], lc.meta["RADIUS"]) == (
            [7, 34],
            2,
            GAIA_ID,
            0.35,
        )
        assert lc.meta["SATURATE"]
        assert lc.meta["BYSECTOR"][34]["PSFWT"] == 0.7
        assert set(zip(lc.sector, lc.exposure.value, strict=True)) == {(7, 1800), (34, 600)}
        lc.meta.update(MINE=1)
        assert lc.meta["MINE"] == 1
    assert parts[0].meta["SECTOR"] == 7


def test_stitching_levels_every_column():
    lc = lk.LightCurveCollection([make_curve(), make_curve(sector=8, level=900)]).stitch()
    for sector, level in ((7, 200), (8, 900)):
        part = lc[lc["sector"] == sector]
        assert u.allclose([np.median(part.psf_flux), np.median(part.aperture_flux)], 1)
        assert part.meta["NORMFLUX"] == pytest.approx(level, rel=1e-3)


def test_one_sector_cut_out_has_its_own_meta_again(parts):
    lc = parts[0].append(parts[1]).append(make_curve(sector=8))
    assert lc.meta["SECTORS"] == [7, 8, 34]
    assert lc[lc["sector"] > 7].meta["SECTORS"] == [8, 34]
    np.testing.assert_equal(lc[lc["sector"] == 34].meta, parts[1].meta | {"RADIUS": 0.35})


def test_reweighting_uses_each_sectors_own_correlation(parts):
    stitched = parts[0].append(parts[1])
    lc = stitched.weighted(0.5)
    assert u.allclose(lc.flux_err, np.concatenate([part.weighted(0.5).flux_err for part in parts]))
    assert lc.meta["PSFWT"] == lc[:5].meta["PSFWT"] == 0.5
    assert stitched[:5].meta["PSFWT"] == 0.2


def test_a_sector_without_a_psf_flux_keeps_its_aperture_flux():
    lc = make_curve().append(make_curve(sector=8, noise=(np.nan, 1.0))).weighted(0.5)
    assert lc.good.all()
    assert [own["PSFWT"] for own in lc.meta["BYSECTOR"].values()] == [0.5, 0]


def test_mixed_cadences_are_measured_at_one(parts):
    assert parts[0].append(parts[1]).precision("psf_flux") == pytest.approx(0.01, rel=0.06)


def test_halves_of_one_sector_rejoin(parts):
    lc = parts[0]
    np.testing.assert_equal(dict(lc[:50].append(lc[50:]).meta), lc.meta)
    assert "PSFWT" not in lc[:50].weighted(0.9).append(lc[50:]).meta


def test_stitching_two_stars_warns():
    with pytest.warns(TGLCWarning, match="different stars"):
        lc = make_curve().append(make_curve(sector=8, GAIADR3=5))
    assert not {"GAIADR3", "LABEL"} & set(lc.meta)


def test_stitching_with_another_pipelines_curve():
    ours = make_curve()
    other = lk.TessLightCurve(
        time=ours.time + 30 * u.day, flux=ours.flux, flux_err=ours.flux_err, meta={"SECTOR": 8}
    )
    lc = lk.LightCurveCollection([ours, other]).stitch()
    assert lc.precision() == pytest.approx(ours.precision())
    assert lc.calibrated().bin(0.2).good.any()
    assert not {"SECTOR", "PSFWT", "ERRCORR", "XPTIME"} & set(lc.meta)
