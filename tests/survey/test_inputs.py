"""FFIs, cubes on disk and on a server, and Gaia."""

import gzip
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

import tglc_nb
from tests.standin import Field, running
from tests.survey import samples
from tglc_nb import InputError, ServiceError, TGLCCutout, TGLCFlags, TGLCWarning
from tglc_nb.archive.cubes import RemoteFile
from tglc_nb.io import cube as cube_io
from tglc_nb.io import ffi
from tglc_nb.io.cutout_file import write_cutout
from tglc_nb.io.frames import Box
from tglc_nb.survey import calibrate_straps, open_survey, run_survey, write_demo_ffis

NAME = "tess-s0007-2-3-cube.fits"
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.* tiles have a warning")]
QUICK = {"method": "paper", "max_mag": 13, "workers": 0}


@pytest.fixture
def services(cube):
    with running(Field("Small", 1, 10.0, 10.0, size=20)) as started:
        started.cubes[NAME] = cube.read_bytes()
        yield started


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
def test_a_real_ffi_becomes_a_cutout(shared, tmp_path):
    (path,) = (shared / "data" / "ffi").iterdir()
    (stack,), skipped = ffi.stack_frames([ffi.read_header(path)])
    frames, image, header = stack.frames, *fits.getdata(path, 1, header=True)
    assert frames.name == "s0001-1-4" and frames.science == Box(44, 0, 129, 128) and not skipped
    box = Box(100, 30, 50, 40)
    piece = cube_io.Piece(
        0, 0, np.ascontiguousarray(ffi.read_image(path, frames.shape)[box.slices])[None, None]
    )
    cutout = TGLCCutout.read(write_cutout(tmp_path / "tile.fits", frames, box, [piece]))
    np.testing.assert_array_equal(cutout.flux.value[0], image[30:70, 100:150])
    assert (cutout.column, cutout.row, cutout.sector) == (101, 31, 1)
    assert cutout.time.value[0] == pytest.approx(1325.329195354887, abs=1e-9)
    expected = WCS(header).all_pix2world([[149, 30], [100, 69]], 0)
    np.testing.assert_allclose(cutout.wcs.all_pix2world([[49, 0], [0, 39]], 0), expected, atol=1e-9, rtol=0)


def test_bad_files_cost_only_their_frames_and_each_is_read_twice_at_most(
    ffis, options, tmp_path, monkeypatch
):
    folder = tmp_path / "in"
    folder.mkdir()
    paths = [Path(shutil.copy(path, folder)) for path in sorted(ffis.iterdir())[:40]]
    paths[0].write_bytes(b"<html>Not found</html>")
    paths[10].write_bytes(paths[10].read_bytes()[:9000])
    fits.setval(paths[11], "IMAGTYPE", value="raw", ext=1)
    for keyword in ("CRVAL1", "CRVAL2", "CTYPE1", "CTYPE2"):
        fits.delval(paths[20], keyword, ext=1)
    for path in paths[30:32]:
        path.with_suffix(".fits.gz").write_bytes(gzip.compress(path.read_bytes()))
    paths[30].unlink()
    catalog = shutil.copy(options["catalog"], folder)
    opened, open_file = Counter(), ffi._opened
    monkeypatch.setattr(ffi, "_opened", lambda path: (opened.update([path]), open_file(path))[1])

    with pytest.warns(TGLCWarning, match="4 input files gave no frame"):
        survey = run_survey(folder, tmp_path / "out", **options | QUICK | {"catalog": catalog})
    reasons = {
        Path(path).name: reason for path, reason in open_survey(tmp_path / "out").skipped_files.items()
    }
    assert set(reasons) == {paths[0].name, paths[10].name, paths[11].name, f"{paths[31].name}.gz"}
    assert "truncated" in reasons[paths[10].name] and "not a calibrated" in reasons[paths[11].name]
    for lc in survey:
        assert lc["cadenceno"].tolist() == [5000 + n for n in range(1, 40) if n != 11]
        assert lc["cadenceno"][np.isnan(lc.flux)].tolist() == [5010]
        assert lc["tglc_flags"][9] & TGLCFlags.NO_DATA
    # Once for the header and once for the pixels; twenty again for the straps, and one for the WCS.
    assert len(survey.tiles) == 4 and len(survey) > 10 and opened.total() <= 2 * len(opened) + 21


def test_input_that_is_something_else(cube, ffis, tmp_path):
    samples.field().hdus.writeto(tmp_path / "cutout.fits")
    (tmp_path / "short.fits").write_bytes(cube.read_bytes()[:500_000])
    tica = fits.PrimaryHDU(np.ones((9, 9), "f4"))
    tica.header["STARTTJD"] = 2000.0
    tica.writeto(tmp_path / "tica.fits")
    (tmp_path / "empty").mkdir()
    for source, words in (
        (tmp_path / "cutout.fits", "tglc-nb extract"),
        (tmp_path / "short.fits", "truncated"),
        (tmp_path / "tica.fits", "TICA"),
        (tmp_path / "empty", "no FITS file"),
        ([cube, min(ffis.iterdir())], "s0007-2-3 twice"),
    ):
        with pytest.raises(InputError, match=words):
            calibrate_straps(source)


def test_renamed_files_of_two_sectors_are_not_mixed(ffis, tmp_path):
    for number, path in enumerate(sorted(ffis.iterdir())[:3]):
        shutil.copy(path, tmp_path / f"{number}.fits")
    assert calibrate_straps(tmp_path)[0].sectors == (0,)
    fits.setval(tmp_path / "2.fits", "CRVAL1", value=150.0, ext=1)
    with pytest.raises(InputError, match="different parts of the sky"):
        calibrate_straps(tmp_path)


def test_a_cube_on_a_server_gives_the_ffis_result(services, ffis, options, tmp_path, monkeypatch):
    monkeypatch.setattr(cube_io, "BAND_BYTES", 500_000)
    services.fail("cubes", "503", times=2)
    survey = run_survey(f"s3://stpubdata/tess/public/mast/{NAME}", tmp_path / "cube", **options, **QUICK)
    samples.assert_same_survey(survey, run_survey(ffis, tmp_path / "ffis", **options, **QUICK))
    assert all(request.byte_range for request in services.asked("cubes"))


def test_a_cubes_pixels_off_the_array_are_nan(cube):
    opened = cube_io.open_cube(cube_io.LocalFile(cube))
    (piece,) = opened.pieces(Box(110, -2, 15, 8), planes=2)
    rows = samples.field().hdus[1].data
    np.testing.assert_array_equal(
        piece.values[:, :, 2:, :10], [rows[n][:, :6, 66:] for n in ("FLUX", "FLUX_ERR")]
    )
    assert np.isnan(piece.values[:, :, :2]).all() and np.isnan(piece.values[..., 10:]).all()


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("no_ranges", "whole file"),
        ("html", "web page"),
        ("short", "cut short"),
        ("drop", "cut short"),
        ("hang", "no answer in time"),
    ],
)
def test_a_server_that_misbehaves(services, monkeypatch, fault, words):
    if fault == "hang":
        monkeypatch.setenv("TGLC_NB_TIMEOUT", "0.1")
    services.fail("cubes", fault)
    with pytest.raises(ServiceError, match=words):
        cube_io.open_cube(RemoteFile.at(f"{services.url}/tess/public/mast/{NAME}"))


def test_gaia_is_asked_by_block_and_an_outage_costs_only_tiles(services, ffis, tmp_path):
    services.gaia, few = samples.catalog(), sorted(ffis.iterdir())[:12]
    services.fail("gaia", "503")
    with pytest.raises(ServiceError, match="Gaia"):
        run_survey(few, tmp_path, **samples.TILES, **QUICK)
    services.faults.clear()
    survey = run_survey(few, tmp_path, **samples.TILES, **QUICK)
    assert len(services.jobs) == 1 and set(survey.tiles["status"]) == {"done"}
    truth = samples.field().truth.stars
    on_ccd = (np.abs(truth["x"] - 37.5) < 38) & (np.abs(truth["y"] - 24.5) < 25)
    assert (
        sorted(survey.stars["source_id"]) == truth["source_id"][on_ccd & (truth["tess_mag"] <= 13)].tolist()
    )
    assert survey[survey.stars[0]].meta["GAIAURL"].startswith(services.url)


def test_a_size_that_tesscut_refuses_is_read_from_the_cube(tmp_path):
    sky = Field("TOI 519", 218795833, 124.6067520456133, -19.66278772837456, sectors=(7, 8), size=104)
    sky.options.update(frames=30, density=0.1, planet=None)
    field = write_demo_ffis(tmp_path / "ffis", size=104, **sky.options)
    with running(sky) as services:
        content = samples.make_cube(sorted((tmp_path / "ffis").iterdir()), tmp_path / NAME).read_bytes()
        services.cubes[NAME] = content
        cutout = TGLCCutout.from_target("TOI 519", sector=7, size=(100, 110))
        asked = len(services.asked("cubes"))
        with pytest.warns(TGLCWarning, match="Sector 8 is left out. The server has no cube"):
            (lc,) = tglc_nb.lightcurves("TOI 519", size=(100, 110), method="paper")
        assert len(services.asked("cubes")) == asked + 1 and not services.asked("astrocut")

        rows = field.hdus[1].data
        np.testing.assert_array_equal(cutout.flux.value[:, :, 3:107], rows["FLUX"][:, 2:102])
        np.testing.assert_array_equal(cutout.flux_err.value[:, :, 3:107], rows["FLUX_ERR"][:, 2:102])
        assert (cutout.column, cutout.row) == (627 - 55, 640 - 50) and lc.meta["TICID"] == 218795833
        assert np.nanmedian(lc.flux.value) == pytest.approx(field.truth.flux(field.truth.target)[0], rel=0.05)
        np.testing.assert_allclose(
            lc.time.value, field.truth.time(field.truth.target), atol=0.05 / 86400, rtol=0
        )
        assert lc["cadenceno"][0] == field.hdus[0].header["FFIINDEX"]

        smaller = cutout.cutout(center=(55, 50), size=21)
        assert smaller.target_id == cutout.target_id
        (star,) = smaller.stars[smaller.stars["source_id"] == cutout.target_id]
        assert abs(smaller.column + star["x"] - 627) < 0.5 and abs(smaller.row + star["y"] - 640) < 0.5
        assert len(smaller[:5].to_lightcurve(aperture_mask="all")) == 5
        assert cutout.plot() is not None
