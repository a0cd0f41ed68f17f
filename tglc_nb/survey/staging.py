"""Turning frames into tiles on a scratch disk, so that each FFI is read once for all its tiles."""

import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..io.cutout_file import Piece
from ..io.ffi import UnusableFile, read_image
from ..io.frames import Box

FRAMES_A_CHUNK = 32


@dataclass(frozen=True)
class Chunks:
    """Files of successive frames, each holding big-endian float32 (tile, frame, row, column)."""

    folder: Path
    frame_count: int
    boxes: list[Box]

    @property
    def spans(self) -> list[range]:
        starts = range(0, self.frame_count, FRAMES_A_CHUNK)
        return [range(start, min(start + FRAMES_A_CHUNK, self.frame_count)) for start in starts]

    @property
    def image_bytes(self) -> int:
        return 4 * self.boxes[0].width * self.boxes[0].height

    @property
    def total_bytes(self) -> int:
        return self.image_bytes * len(self.boxes) * self.frame_count

    def path(self, span: range) -> Path:
        return self.folder / f"frames-{span.start:06}"

    def pieces(self, box: Box, planes: int) -> Iterator[Piece]:
        """One tile's flux in every frame."""
        place = self.boxes.index(box)
        for span in self.spans:
            with self.path(span).open("rb") as file:
                file.seek(place * len(span) * self.image_bytes)
                values = np.frombuffer(file.read(len(span) * self.image_bytes), ">f4")
            yield Piece(span.start, 0, values.reshape(planes, len(span), box.height, box.width))


def cut_frames(chunks: Chunks, span: range, paths: list[Path], shape: tuple[int, int]) -> dict[str, str]:
    """Write one chunk, holding one FFI at a time. Returns the unreadable files, whose frames are NaN."""
    for folder in (chunks.folder, paths[0].parent):
        if not folder.is_dir():
            raise InputError(f"A worker cannot see {folder}. Put it on storage that all workers share.")
    unreadable = {}
    partial = chunks.folder / uuid.uuid4().hex  # a worker that was given up for dead may be writing it too
    with partial.open("wb") as file:
        for frame, path in enumerate(paths):
            try:
                image = read_image(path, shape)
            except UnusableFile as error:
                image, unreadable[str(path)] = np.full(shape, np.nan, ">f4"), str(error)
            for place, box in enumerate(chunks.boxes):
                file.seek((place * len(span) + frame) * chunks.image_bytes)
                file.write(np.ascontiguousarray(image[box.slices], ">f4").data)
    partial.replace(chunks.path(span))
    return unreadable
