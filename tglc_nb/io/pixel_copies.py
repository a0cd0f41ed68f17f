"""Copies of a pixel file's HDUs, whole or in part, that share nothing with the original."""

import os
import re
from typing import Any

import numpy as np
from astropy.io import fits

from ..errors import InputError
from .pixel_source import open_pixels
from .pixels import STRAPS_EXTENSION

Box = tuple[slice, slice]
"""Rows and columns of the image."""

BLOCK_BYTES = 1 << 24  # compared at once
_COLUMN_TRAITS = ("name", "format", "unit", "null", "bscale", "bzero", "disp", "dim")
# Cards that count from the image's corner, as patterns for an axis; a cut moves the corner.
_REFERENCE_PIXEL = r"CRPIX{axis}|{axis}CRPX\d+|STAR_{letter}"
_CCD_CORNER = r"CRVAL{axis}P|{axis}CRV\d+P"


def copy_pixels(hdus: fits.HDUList, path: object = None, *, edited: bool = True) -> fits.HDUList:
    """All of `hdus`. While the file at `path` holds the same table, it is mapped again, at no cost in memory.

    `edited` is False if the caller knows that neither the file nor the table has changed.
    """
    if isinstance(path, str | os.PathLike):
        try:
            table = open_pixels(path)[1]
        except (OSError, InputError):
            return select_pixels(hdus)
        if not edited or _same_rows(table.data, hdus[1].data):
            table.header = hdus[1].header.copy()
            return fits.HDUList([table if hdu is hdus[1] else hdu.copy() for hdu in hdus])
    return select_pixels(hdus)


def _same_rows(first: fits.FITS_rec, second: fits.FITS_rec) -> bool:
    if first.dtype != second.dtype or len(first) != len(second):
        return False
    step = max(BLOCK_BYTES // first.dtype.itemsize, 1)
    tables = np.asarray(first), np.asarray(second)
    blocks = (slice(start, start + step) for start in range(0, len(first), step))
    return all(tables[0][rows].tobytes() == tables[1][rows].tobytes() for rows in blocks)


def select_pixels(hdus: fits.HDUList, rows: Any = slice(None), box: Box | None = None) -> fits.HDUList:
    """Some `rows` of the table, and a `box` of each image, in memory and with the headers to match."""
    shape = hdus[1].data["FLUX"].shape[1:]
    parts = [_table_part(hdu, rows, box, shape) if hdu is hdus[1] else hdu.copy() for hdu in hdus]
    if box is not None:
        for hdu in parts:
            if isinstance(hdu, fits.ImageHDU) and hdu.name == STRAPS_EXTENSION:
                hdu.data = hdu.data[box[1]].copy()
            elif isinstance(hdu, fits.ImageHDU) and np.shape(hdu.data) == shape:
                hdu.data = hdu.data[box].copy()
            _move_corner(hdu.header, box[1].start, box[0].start)
    return fits.HDUList(parts)


def _table_part(
    hdu: fits.BinTableHDU, rows: Any, box: Box | None, shape: tuple[int, ...]
) -> fits.BinTableHDU:
    columns, values = [], {}
    for column in hdu.columns:
        traits = {name: getattr(column, name) for name in _COLUMN_TRAITS}
        values[column.name] = hdu.data[column.name]
        if box is not None and values[column.name].shape[1:] == shape:
            values[column.name] = values[column.name][:, box[0], box[1]]
        # Sizes come from the values: Lightkurve's `cutout` leaves wrong ones in the columns.
        if values[column.name].ndim == 3:
            height, width = values[column.name].shape[1:]
            traits |= {"format": f"{height * width}{str(column.format)[-1]}", "dim": f"({width},{height})"}
        elif values[column.name].ndim == 1:
            traits["dim"] = None
        columns.append(fits.Column(**traits))
    count = len(np.arange(len(hdu.data))[rows])
    if not count:
        raise InputError("That choice leaves no frames. Choose at least one.")
    part = fits.BinTableHDU.from_columns(columns, header=hdu.header.copy(), nrows=count)
    for name, column_values in values.items():
        part.data[name][...] = column_values[rows]
    return part


def _move_corner(header: fits.Header, left: int, bottom: int) -> None:
    corner = re.compile(_CCD_CORNER.format(axis="[12]"))
    on_ccd = any(header[key] for key in header if corner.fullmatch(key))  # zeros mean that it is unknown
    for axis, letter, shift in ((1, "X", left), (2, "Y", bottom)):
        for key in list(header):
            if not isinstance(header[key], int | float):
                continue
            if re.fullmatch(_REFERENCE_PIXEL.format(axis=axis, letter=letter), key):
                header[key] -= shift
            elif on_ccd and re.fullmatch(_CCD_CORNER.format(axis=axis), key):
                header[key] += shift
