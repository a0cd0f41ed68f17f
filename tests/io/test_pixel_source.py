"""Packed pixels are judged before they are unpacked; and cadence numbers from either kind of TSTART."""

import gzip
import shutil
import zipfile
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits

from tests.standin.sky import as_bytes
from tglc_nb.errors import InputError
from tglc_nb.io import pixel_source
from tglc_nb.io.pixel_source import open_pixels, read_only_pixels
from tglc_nb.io.pixels import read_pixels
from tglc_nb.io.timing import Clock, light_travel_days
from tglc_nb.model.field import Frames
from tglc_nb.simulate import simulate_field

HDUS = simulate_field(size=12, frames=200).hdus
CONTENT = as_bytes(HDUS)
ZEROS = bytes(3_000_000)


@pytest.fixture(params=["gzip", "zip"])
def packed(request, tmp_path, monkeypatch):
    """Opens packed bytes. `packed.taken` counts what has been unpacked of them."""

    def open_packed(content):
        if request.param == "gzip":
            (tmp_path / "packed").write_bytes(gzip.compress(content, 1))
        else:
            with zipfile.ZipFile(tmp_path / "packed", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                archive.writestr("cutout.fits", content)
        return open_pixels(tmp_path / "packed")

    def counting(self, size):
        block = read(self, size)
        open_packed.taken += len(block)
        return block

    stream = gzip.GzipFile if request.param == "gzip" else zipfile.ZipExtFile
    read, open_packed.taken = stream.read, 0
    monkeypatch.setattr(stream, "read", counting)
    return open_packed


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (ZEROS, "not a FITS file"),
        (CONTENT.replace(b"'TESS    '", b"'Kepler  '"), "Kepler file"),
        (as_bytes(fits.HDUList([fits.PrimaryHDU(np.zeros((600, 600)))])), "holds images"),
        (as_bytes(fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(np.zeros((600, 600)))])), "holds images"),
        (
            CONTENT.replace(b"NAXIS2  =                  200", b"NAXIS2  =             20000000"),
            "limit.*10 GB",
        ),
    ],
    ids=range(5),
)
def test_what_is_not_pixels_or_is_too_large_is_refused_by_its_start(packed, content, words):
    with pytest.raises(InputError, match=words):
        packed(content)
    assert packed.taken < 50_000


def test_nothing_after_the_last_extension_is_unpacked(packed):
    np.testing.assert_array_equal(packed(CONTENT + ZEROS)[1].data["FLUX"], HDUS[1].data["FLUX"])
    assert packed.taken < len(CONTENT) + 50_000


def test_the_disk_is_checked_first(packed, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=100_000))
    with pytest.raises(InputError, match=r"GB free.*TMPDIR"):
        packed(CONTENT)
    assert packed.taken < 50_000


def test_the_limit_is_on_packed_files_only(packed, tmp_path, monkeypatch):
    monkeypatch.setattr(pixel_source, "MAX_UNPACKED_BYTES", len(CONTENT) - 1)
    with pytest.raises(InputError, match="unpack it yourself"):
        packed(CONTENT)
    (tmp_path / "plain.fits").write_bytes(CONTENT)
    assert len(open_pixels(tmp_path / "plain.fits")) == len(HDUS)


@pytest.mark.parametrize("first", [0, 150])
@pytest.mark.parametrize("ra", [280.0, 200.0, 100.0])  # from 490 s early to 490 s late
@pytest.mark.parametrize("on_spacecraft_time", [False, True])
def test_cadence_numbers_whichever_time_tstart_is(on_spacecraft_time, ra, first):
    clock = 1650 + np.arange(200) / 48
    correction = light_travel_days(clock, ra, -23.0)
    start = clock[0] - 1 / 96 + (0 if on_spacecraft_time else correction[0])
    record = replace(
        read_pixels(HDUS),
        time=(clock + correction)[first:],
        time_correction=correction[first:],
        position=(ra + 4, -20.0),  # the times are for the CCD's middle
        start=start,
        first_ffi=20_000,
        cadence_numbers=None,
    )
    numbers = Clock(record, np.arange(200 - first)).cadence_numbers
    assert numbers.tolist() == list(range(20_000 + first, 20_200))


def test_reading_frames_gives_back_a_read_only_map_and_keeps_the_edits_of_any_other(tmp_path):
    field, path = simulate_field(size=10, frames=5), tmp_path / "pixels.fits"
    field.hdus.writeto(path)
    edited = open_pixels(path)[1].data["FLUX"]
    edited += 1
    with read_only_pixels(path) as hdus:
        assert not hdus[1].data["FLUX"].flags.writeable
        for cube, added in ((hdus[1].data["FLUX"], 0), (edited, 1)) * 2:
            values = Frames(cube, np.arange(5)).read(np.arange(5))
            np.testing.assert_array_equal(values.ravel(), field.hdus[1].data["FLUX"].ravel() + added)
