"""Lightkurve's pixel file, made to work on files that lack what Lightkurve expects."""

import os
import warnings
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.time import Time
from astropy.wcs import WCS
from lightkurve import LightkurveWarning, TessTargetPixelFile

from ..instrument import READ_VARIANCE
from ..io.pixel_source import open_pixels
from ..io.pixels import read_pixels
from ..io.timing import Clock
from ..lightcurve.columns import FLUX_UNIT
from ..types import Array


class PixelFile(TessTargetPixelFile):
    def __init__(
        self,
        path: str | os.PathLike[str] | fits.HDUList,
        quality_bitmask: str | int = "default",
        **options: Any,
    ) -> None:
        hdus = open_pixels(path)
        self._record = read_pixels(hdus)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "File header not recognized", LightkurveWarning)
            super().__init__(hdus, quality_bitmask=quality_bitmask, **options)
        self.path = path
        self.quality_mask &= np.isfinite(self._record.time)

    @property
    def _rows(self) -> Array:
        return np.flatnonzero(self.quality_mask)

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def shape(self) -> tuple[int, int, int]:
        """Frames, rows and columns."""
        return len(self), *self._record.shape

    @property
    def time(self) -> Time:
        """The file's times. A light curve's are barycentric for its own star."""
        return Time(self._record.time[self._rows], format="btjd", scale="tdb")

    @property
    def cadenceno(self) -> Array:
        """The mission's cadence numbers, where the header allows."""
        return Clock(self._record, self._rows).cadence_numbers

    @property
    def wcs(self) -> WCS:
        return self._record.wcs.deepcopy()

    @property
    def column(self) -> int:
        """The FFI column of pixel [0, 0], or 0 if the file does not say."""
        return (self._record.origin or (0, 0))[0]

    @property
    def row(self) -> int:
        """The FFI row of pixel [0, 0], or 0 if the file does not say."""
        return (self._record.origin or (0, 0))[1]

    def _images(self, name: str) -> u.Quantity | None:
        rows = self.hdu[1].data
        return (
            u.Quantity(rows[name][self.quality_mask], FLUX_UNIT, copy=False) if name in rows.names else None
        )

    @property
    def flux(self) -> u.Quantity:
        """All frames, read into memory."""
        return u.Quantity(self._record.cube[self.quality_mask], FLUX_UNIT, copy=False)

    @property
    def flux_err(self) -> u.Quantity:
        """The file's errors, or photon and read noise if it has none."""
        errors = self._images("FLUX_ERR")
        if errors is None:
            light = np.maximum((self.flux + self.flux_bkg).value, 0)
            errors = np.sqrt((light + READ_VARIANCE) / self._record.integration) * FLUX_UNIT
        return errors

    @property
    def flux_bkg(self) -> u.Quantity:
        sky = self._images("FLUX_BKG")
        return np.zeros(self.shape, np.float32) * FLUX_UNIT if sky is None else sky

    @property
    def flux_bkg_err(self) -> u.Quantity:
        errors = self._images("FLUX_BKG_ERR")
        return np.zeros(self.shape, np.float32) * FLUX_UNIT if errors is None else errors
