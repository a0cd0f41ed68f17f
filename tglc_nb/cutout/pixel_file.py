"""Lightkurve's pixel file, made to work on files that lack what it expects, and to give true copies."""

import io
import os
import warnings
from collections.abc import Iterator
from numbers import Integral
from pathlib import Path
from typing import Any, Self

import numpy as np
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.time import Time
from astropy.wcs import WCS
from lightkurve import LightkurveWarning, TessTargetPixelFile

from ..errors import InputError
from ..instrument import READ_VARIANCE
from ..io.atomic import atomic_path
from ..io.pixel_copies import Box, copy_pixels, select_pixels
from ..io.pixel_source import check_kind, open_pixels
from ..io.pixels import PixelRecord, read_pixels, record_stamp
from ..io.timing import Clock
from ..lightcurve.columns import FLUX_UNIT
from ..types import Array
from .stars import footprint, header_target_on

# What a header says of its target, which a cut that loses the target must not go on saying.
_TARGET_CARDS = ("OBJECT", "TICID", "TESSMAG", "PMRA", "PMDEC", "PMTOTAL", "TEFF", "LOGG", "MH", "RADIUS")


class PixelFile(TessTargetPixelFile):
    """A `TessTargetPixelFile` whose slices, cuts, sums and copies share nothing with it.

    `hdu` can be edited, as in Lightkurve. Looking for edits takes a read of all the pixels, so it begins
    only once someone has asked for `hdu`, or the file has changed on disk.
    """

    quality_mask: Array

    def __init__(
        self,
        path: str | os.PathLike[str] | fits.HDUList,
        quality_bitmask: str | int = "default",
        *,
        targetid: object = None,
    ) -> None:
        hdus = open_pixels(path)
        self._last_read = read_pixels(hdus), record_stamp(hdus)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "File header not recognized", LightkurveWarning)
            super().__init__(hdus, quality_bitmask=quality_bitmask, targetid=targetid)
        self.path = path
        self._lent, self._file_time = path is hdus, _modified(path)
        self.quality_mask &= np.isfinite(self._record.time)

    @property
    def hdu(self) -> fits.HDUList:
        """The file's HDUs. After an edit of them, a cutout is fitted afresh."""
        self._lent = True
        return self._hdus

    @hdu.setter
    def hdu(self, hdus: fits.HDUList) -> None:
        check_kind(hdus, "The pixel file")
        self._hdus, self._lent = hdus, True

    @property
    def _may_be_edited(self) -> bool:
        return self._lent or _modified(self.path) != self._file_time

    @property
    def _record(self) -> PixelRecord:
        """What the HDUs say now. It is the same object until their headers, times or flags are edited."""
        if self._may_be_edited and record_stamp(self._hdus) != self._last_read[1]:
            self._read_again()
        return self._last_read[0]

    def _read_again(self) -> None:
        record = read_pixels(self._hdus)
        self._last_read = record, record_stamp(self._hdus)
        if len(self.quality_mask) != len(record.time):
            self.quality_mask = PixelFile(self._hdus, self.quality_bitmask).quality_mask
        self.quality_mask = self.quality_mask & np.isfinite(record.time)

    @property
    def _rows(self) -> Array:
        return np.flatnonzero(self.quality_mask)

    def __len__(self) -> int:
        return self.shape[0]

    def get_keyword(self, keyword: str, hdu: int | str = 0, default: Any = None) -> Any:
        """A header's value, or `default` if it has none."""
        return self._hdus[hdu].header.get(keyword, default)

    @property
    def shape(self) -> tuple[int, int, int]:
        """Frames, rows and columns."""
        rows, columns = self._record.shape
        return len(self._rows), rows, columns

    @property
    def time(self) -> Time:
        """The file's times. A light curve's are barycentric for its own star."""
        return Time(self._record.time[self._rows], format="btjd", scale="tdb")

    @property
    def quality(self) -> Array:
        """The mission's flags."""
        return self._record.quality[self._rows]

    @property
    def cadenceno(self) -> Array:
        """The mission's cadence numbers, where the header allows."""
        return Clock(self._record, self._rows).cadence_numbers

    @property
    def wcs(self) -> WCS:
        """The map between pixels and the sky."""
        return self._record.wcs.deepcopy()

    @property
    def column(self) -> int:
        """The FFI column of pixel [0, 0], or 0 if the file does not say."""
        return (self._record.origin or (0, 0))[0]

    @property
    def row(self) -> int:
        """The FFI row of pixel [0, 0], or 0 if the file does not say."""
        return (self._record.origin or (0, 0))[1]

    def _values(self, name: str) -> Array | None:
        rows = self._hdus[1].data
        return rows[name][self.quality_mask] if name in rows.names else None

    def _images(self, name: str) -> u.Quantity:
        """Zeros if the file lacks them."""
        images = self._values(name)
        return u.Quantity(
            np.zeros(self.shape, np.float32) if images is None else images, FLUX_UNIT, copy=False
        )

    @property
    def flux(self) -> u.Quantity:
        """All frames, read into memory."""
        return u.Quantity(self._record.cube[self.quality_mask], FLUX_UNIT, copy=False)

    @property
    def flux_err(self) -> u.Quantity:
        """The file's errors, or photon and read noise if it has none."""
        if "FLUX_ERR" in self._hdus[1].data.names:
            return self._images("FLUX_ERR")
        light = self.flux if self._record.subtracted_sky is None else self.flux + self.flux_bkg
        return np.sqrt((np.maximum(light.value, 0) + READ_VARIANCE) / self._record.integration) * FLUX_UNIT

    @property
    def flux_bkg(self) -> u.Quantity:
        """The sky that the mission's pipeline subtracted."""
        return self._images("FLUX_BKG")

    @property
    def flux_bkg_err(self) -> u.Quantity:
        """The error of `flux_bkg`."""
        return self._images("FLUX_BKG_ERR")

    @property
    def pos_corr1(self) -> Array:
        """The mission's correction to the column; zeros if the file has none."""
        return np.zeros(len(self)) if (values := self._values("POS_CORR1")) is None else values

    @property
    def pos_corr2(self) -> Array:
        """The mission's correction to the row; zeros if the file has none."""
        return np.zeros(len(self)) if (values := self._values("POS_CORR2")) is None else values

    def get_coordinates(self, cadence: Any = "all") -> tuple[Array, Array]:
        """Each pixel's right ascension and declination; constant if the file has no POS_CORR."""
        if {"POS_CORR1", "POS_CORR2"} <= set(self._hdus[1].data.names):
            return super().get_coordinates(cadence)
        places = self.wcs.all_pix2world(*np.indices(self.shape[1:])[::-1], 0)
        ra, dec = (np.broadcast_to(angle, self.shape) for angle in places)
        return (
            (ra.copy(), dec.copy()) if isinstance(cadence, str) else (ra[cadence].copy(), dec[cadence].copy())
        )

    def show_properties(self) -> None:
        """Print Lightkurve's list of the pixels' properties. It asks no catalogue."""
        hdus = self._copied_hdus()
        for hdu in hdus:
            hdu.header.setdefault("EXTNAME", hdu.name)
        pixels = PixelFile(hdus, self.quality_bitmask, targetid=self.targetid)
        pixels.path, pixels.quality_mask = self.path, self.quality_mask
        TessTargetPixelFile.show_properties(pixels)

    def __getitem__(self, key: Any) -> Self:
        rows = np.atleast_1d(self._rows[key])
        return self._derived(select_pixels(self._hdus, rows), np.ones(len(rows), bool))

    def __iter__(self) -> Iterator[Self]:
        return (self[frame] for frame in range(len(self)))

    # Lightkurve builds subtraction, division and the reflected forms from these three.
    def __add__(self, other: Any) -> Self:
        return self._with_images(self.flux.value + _plain(other), None)

    def __mul__(self, other: Any) -> Self:
        return self._with_images(self.flux.value * _plain(other), _plain(other))

    def __rtruediv__(self, other: Any) -> Self:
        flux = self.flux.value
        return self._with_images(_plain(other) / flux, _plain(other) / flux**2)

    def _with_images(self, flux: Array, error_factor: Any) -> Self:
        hdus = select_pixels(self._hdus)
        rows = hdus[1].data
        rows["FLUX"][self.quality_mask] = flux
        if error_factor is not None and "FLUX_ERR" in rows.names:
            rows["FLUX_ERR"][self.quality_mask] *= np.abs(error_factor)
        return self._derived(hdus, self.quality_mask)

    def cutout(self, center: Any = None, size: Any = 5) -> Self:
        """A smaller cutout, with the same pixels as Lightkurve's `cutout` takes.

        A `TGLCCutout` keeps its stars, its added sources and its target. It warns if the target is cut off.

        Parameters
        ----------
        center : (x, y) or SkyCoord, optional
            By default the middle.
        size : int or (columns, rows)
            In pixels; less where the box crosses an edge.
        """
        record = self._record
        box = _box(record, center, size)
        hdus = select_pixels(self._hdus, box=box)
        header = hdus[0].header
        if header_target_on(record, box):
            header["RA_OBJ"], header["DEC_OBJ"] = record.position or footprint(record)[:2]
        else:
            middle = ((side.start + side.stop - 1) / 2 for side in box[::-1])
            header["RA_OBJ"], header["DEC_OBJ"] = map(float, record.wcs.all_pix2world(*middle, 0))
            for hdu in hdus:
                hdu.header.update({key: None for key in _TARGET_CARDS if key in hdu.header})
        return self._derived(hdus, self.quality_mask)

    def to_fits(self, output_fn: Any = None, overwrite: bool = False) -> None:
        """Write the pixels, all at once or not at all. A `TGLCCutout` stores its target and added sources."""
        hdus = self._hdus_to_store()
        if hasattr(output_fn, "write"):
            hdus.writeto(output_fn, checksum=True, output_verify="silentfix")
            return
        with atomic_path(output_fn or f"{self.targetid}-targ.fits", overwrite=overwrite) as scratch:
            hdus.writeto(scratch, checksum=True, output_verify="silentfix")

    def _hdus_to_store(self) -> fits.HDUList:
        return self._copied_hdus()

    def _copied_hdus(self) -> fits.HDUList:
        return copy_pixels(self._hdus, self.path, edited=self._may_be_edited)

    def _derived(self, hdus: fits.HDUList, quality_mask: Array) -> Self:
        """An object of this class on `hdus`, which nobody else holds."""
        other = type(self).__new__(type(self))
        same_target = hdus[0].header.get("OBJECT") == self.get_keyword("OBJECT")
        other._adopt(hdus, self.quality_bitmask, quality_mask, self.targetid if same_target else None)
        other._inherit(self)
        return other

    def _adopt(self, hdus: fits.HDUList, bitmask: str | int, quality_mask: Array, targetid: object) -> None:
        PixelFile.__init__(self, hdus, bitmask, targetid=targetid)
        self._lent, self.quality_mask = False, quality_mask & np.isfinite(self._record.time)

    def _inherit(self, parent: Self) -> None:
        """Take over what a subclass knows beyond the pixels."""

    def __getstate__(self) -> dict[str, Any]:
        # astropy cannot pickle HDUs that it mapped from a file.
        self._copied_hdus().writeto(content := io.BytesIO(), output_verify="silentfix")
        return {
            "fits": content.getvalue(),
            "options": (self.quality_bitmask, self.quality_mask, self.targetid),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        with fits.open(io.BytesIO(state["fits"])) as stored:
            self._adopt(select_pixels(stored), *state["options"])

    def __copy__(self) -> Self:
        other = self._derived(self._copied_hdus(), self.quality_mask)
        other.path, other._file_time = self.path, self._file_time
        other._lent = self._may_be_edited  # it may differ from the file, as this one does
        if isinstance(self.path, fits.HDUList):
            other.path = other._hdus
        return other

    def __deepcopy__(self, _: dict[int, Any]) -> Self:
        return self.__copy__()


def _modified(path: object) -> int | None:
    try:
        return Path(path).expanduser().stat().st_mtime_ns if isinstance(path, str | os.PathLike) else None
    except OSError:
        return None


def _plain(operand: Any) -> Any:
    return operand.value if isinstance(operand, u.Quantity) else operand


def _box(record: PixelRecord, center: Any, size: Any) -> Box:
    rows, columns = record.shape
    if center is None:
        center = columns // 2, rows // 2
    elif isinstance(center, SkyCoord):
        center = record.wcs.world_to_pixel(center)
    try:
        x, y = (int(value) for value in center)
        width, height = (float(side) for side in ((size, size) if isinstance(size, Integral) else size))
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"center is (x, y) or a SkyCoord, and size one or two numbers; not {center!r} and {size!r}."
        ) from None
    left, right = int(max(0, x - width / 2)), int(min(x + width / 2, columns))
    bottom, top = int(max(0, y - height / 2)), int(min(y + height / 2, rows))
    if right <= left or top <= bottom:
        raise InputError(f"A box of size {size} at ({x}, {y}) holds none of the {columns} x {rows} pixels.")
    return slice(bottom, top), slice(left, right)
