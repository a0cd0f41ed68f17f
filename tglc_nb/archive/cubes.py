"""The mission's cubes, read by HTTP range requests."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from urllib.parse import unquote, urlsplit

import numpy as np

from ..errors import InputError, NotObservedError, ServiceError
from ..io.cube import Cube, open_cube
from ..io.cutout_file import write_cutout
from ..io.frames import Box, ccd_name
from ..model.field import nearest_pixel
from ..targets.matching import separation
from . import cache, settings, web
from .background import Transfer, ends_within, in_background
from .cutout_cache import cutout_entry
from .sectors import Visit

MISSION_PREFIX = "s3://stpubdata/tess/public/mast/"
CONNECTIONS = 4  # ranges asked for at once
WCS_REACH = 10.0  # degrees from the middle of a CCD, beyond which its WCS means nothing
CUBE_PIXEL_BYTES = 8  # in each frame: flux and error


def is_address(source: object) -> bool:
    return isinstance(source, str) and re.match(r"(?i)[a-z][a-z\d+]+://", source) is not None


@dataclass(frozen=True)
class RemoteFile:
    """A file on a server. Each range has a deadline and is tried three times."""

    url: str
    transfer: Transfer | None = field(default=None, compare=False)

    @classmethod
    def at(cls, address: str) -> "RemoteFile":
        """From an http(s) address, or the s3 address of one of the mission's cubes."""
        if address.startswith(MISSION_PREFIX):
            return cls(f"{settings.address('CUBES')}/{address.removeprefix(MISSION_PREFIX)}")
        if not address.lower().startswith(("http://", "https://")):
            raise InputError(
                f"A cube's address starts with https://, http:// or {MISSION_PREFIX}. For another "
                "store, give the file's https address, which may be a signed one."
            )
        return cls(address)

    @property
    def name(self) -> str:
        """Without any password or signature, since it is written into files."""
        return unquote(urlsplit(self.url).path.rpartition("/")[2])

    def read(self, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        transfer, parts = self.transfer or Transfer(), []
        for first in range(0, len(ranges), CONNECTIONS):
            spans = ranges[first : first + CONNECTIONS]
            for future in [in_background(partial(self._range, *span, transfer)) for span in spans]:
                while not ends_within(future):
                    transfer.pause()
                parts.append(future.result())
                transfer.received += len(parts[-1])
        return parts

    def _range(self, offset: int, length: int, transfer: Transfer) -> bytes:
        headers = {"Range": f"bytes={offset}-{offset + length - 1}", "Accept-Encoding": "identity"}

        def attempt(session: web.Session) -> bytes:
            with session.get(self.url, headers=headers) as response:
                if response.status_code == 416:  # beyond the end
                    return b""
                if response.status_code in (403, 404):  # S3 says either of a file that is not there
                    raise ServiceError(
                        f"The server has no cube {self.name}, or refuses it (HTTP status "
                        f"{response.status_code}). Check the address, or try again later."
                    )
                if response.status_code != 206:
                    web.check_status(response)
                    is_page = "html" in response.headers.get("Content-Type", "")
                    what = "a web page in place of data" if is_page else "the whole file, not a range of it"
                    raise web.BadReply(f"it sent {what}", again=is_page)
                span = re.fullmatch(r"bytes (\d+)-\d+/(\d+|\*)", response.headers.get("Content-Range", ""))
                if span is None or int(span[1]) != offset:
                    raise web.BadReply("it sent another range than was asked for")
                content = session.read(response)
                if len(content) != (length if span[2] == "*" else min(length, int(span[2]) - offset)):
                    raise web.BadReply("the reply was cut short or garbled")
                return content

        deadline = settings.timeout() * settings.JOB_TIMEOUTS
        return web.call(f"The cube {self.name}", self.url, attempt, deadline=deadline, transfer=transfer)


def fetch_cube_cutout(
    ra: float, dec: float, ccds: list[Visit], shape: tuple[int, int], transfer: Transfer
) -> Path:
    """The cached file of one sector's pixels, from the cube of whichever of its `ccds` holds the position."""
    url, sector = settings.address("CUBES"), ccds[0].sector

    def download(scratch: Path) -> Path:
        transfer.status = "from the sector's cube"
        for visit in ccds:
            name = f"tess-{ccd_name(sector, visit.camera, visit.ccd)}-cube.fits"
            cube = open_cube(RemoteFile(f"{url}/{name}", transfer))
            box = _box_around(cube, ra, dec, shape)
            if box is not None:
                transfer.received, transfer.expected = 0, cube.pixel_bytes * box.width * box.height
                cache.require_space(scratch, transfer.expected)
                pieces = cube.pieces(box, planes=2)
                return write_cutout(scratch / name, cube.frames, box, pieces, planes=2, position=(ra, dec))
        raise NotObservedError(f"In sector {sector} the target fell just off the CCD. Use another sector.")

    return cutout_entry("CUBES", sector, ra, dec, shape).fetch(download, transfer)


def _box_around(cube: Cube, ra: float, dec: float, shape: tuple[int, int]) -> Box | None:
    """None if the position is not on the science pixels."""
    frames = cube.frames
    if separation(ra, dec, frames.wcs_cards["CRVAL1"], frames.wcs_cards["CRVAL2"]) > 3600 * WCS_REACH:
        return None
    position = np.ravel(frames.pixel_positions([ra], [dec]))
    column, row = nearest_pixel(np.nan_to_num(position, nan=-9, posinf=-9, neginf=-9)).tolist()
    science = frames.science
    if not (-1 <= column - science.left <= science.width and -1 <= row - science.bottom <= science.height):
        return None
    return Box(column - shape[1] // 2, row - shape[0] // 2, shape[1], shape[0])
