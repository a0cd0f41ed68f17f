"""One cutout's pixels and stars, made ready for the numerical layer."""

import hashlib
from functools import cached_property

import numpy as np
from astropy.table import Table

from ..errors import InputError
from ..io.pixels import PixelRecord
from ..io.timing import Clock
from ..model.baseline import Baseline, measure_baseline
from ..model.field import Field, Frames, blocks
from ..types import Array
from .stars import catalogue_flux


class Observation:
    def __init__(self, record: PixelRecord, rows: Array, stars: Table) -> None:
        if not len(rows):
            raise InputError(
                "No frame is left to fit. If quality flags removed them all, read the file with "
                'quality_bitmask="none".'
            )
        self.record, self.stars = record, stars
        self.clock = Clock(record, rows)
        self.quality = record.quality[rows]
        self.columns: dict[str, Array] = {name: np.asarray(stars[name]) for name in stars.colnames}
        self.field = Field(
            frames=Frames(record.cube, rows, record.subtracted_sky),
            time=record.time[rows],
            quality=self.quality,
            integration=record.integration,
            x=self.columns["x"],
            y=self.columns["y"],
            flux=catalogue_flux(stars),
            colour=self.columns["bp_rp"],
            origin=record.origin,
            straps=record.straps,
        )
        self._checksums = self._checksum(np.arange(len(rows)))

    def pixels_changed(self, frames: Array | None = None) -> bool:
        """Whether the pixels of these frames, by default all, have been edited since this was made."""
        frames = np.arange(len(self.quality)) if frames is None else frames
        return not np.array_equal(self._checksum(frames), self._checksums[frames])

    def require_unchanged(self, frames: Array | None = None) -> None:
        if self.pixels_changed(frames):
            raise InputError("The cutout's pixels have been edited since this fit. Call cutout.fit() again.")

    def _checksum(self, frames: Array) -> Array:
        """A number for each frame that any one changed pixel changes. Three times as quick as CRC-32."""
        sums, rows = np.zeros(len(frames), np.uint64), self.clock.rows[frames]
        weights = np.random.default_rng(0).integers(2**32, size=self.record.shape, dtype=np.uint32) | 1
        for cube in (self.record.cube, self.record.subtracted_sky):
            if cube is not None and cube.flags.writeable and len(rows):
                # In reversed byte order the sign and exponent are low bits, which overflow does not lose.
                bits = cube.view(f"{'>' if cube.dtype.str[0] == '<' else '<'}u{cube.itemsize}")
                first = rows.min()
                sums += np.einsum("tij,ij->t", bits[first : rows.max() + 1], weights)[rows - first]
        return sums

    @cached_property
    def baseline(self) -> Baseline:
        return measure_baseline(self.field)

    @cached_property
    def pixel_digest(self) -> str:
        """Identifies the frames, whatever file they came in."""
        field = self.field
        digest = hashlib.sha256(np.array(field.shape, "<i8").tobytes() + field.time.astype("<f8").tobytes())
        for frames in blocks(np.arange(len(field.frames)), field.pixel_count):
            digest.update(
                np.nan_to_num(field.frames.read(frames), copy=False).astype("<f4", copy=False).tobytes()
            )
        return digest.hexdigest()
