"""TESScut: which sectors saw a position, and one sector's pixels."""

import json
import shutil
import threading
import time
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ..errors import NotObservedError
from ..instrument import LEADING_COLUMNS, SCIENCE_PIXELS
from . import cache, settings, web
from .background import Transfer
from .batches import batched
from .cutout_cache import cutout_entry
from .sectors import Visit, frames_in_sector

MAX_PIXELS = 9_999  # in one request
REQUEST_SPACING = 0.25  # seconds; more than five requests a second are refused
BYTES_PER_PIXEL = 20  # in each frame: five columns of four bytes
CHECKED_FRAMES = 15
_turn = threading.Lock()
_last_request = 0.0


def download_bytes(sector: int, shape: tuple[int, int]) -> int:
    """Roughly the size of a cutout."""
    return BYTES_PER_PIXEL * shape[0] * shape[1] * frames_in_sector(sector)


@batched()
def visits(ra: float, dec: float, label: str, needed: list[int] | None = None) -> list[Visit]:
    """Where the position was observed. A stored list will do if it is recent or has the `needed` sectors."""
    url = settings.address("TESSCUT")
    params = {"ra": f"{ra:.6f}", "dec": f"{dec:.6f}", "radius": "0"}

    def attempt(session: web.Session) -> list[list[int]]:
        _wait_for_turn()
        reply = session.json(session.get(f"{url}/sector", params=params))
        try:
            return [[int(row[name]) for name in ("sector", "camera", "ccd")] for row in reply["results"]]
        except (KeyError, TypeError, ValueError):
            raise web.BadReply(f"it says {web.excerpt(reply.get('msg') or reply)!r}") from None

    def ask() -> list[list[int]]:
        rows = web.call("TESScut", url, attempt)
        if not rows:
            raise NotObservedError(f"TESS has not observed {label} in any sector released so far.")
        return rows

    if needed is None:
        rows = cache.remembered([url, params], ask, max_age=cache.LISTING_SECONDS)
    else:
        rows, _ = cache.recall([url, params])
        if rows is None or not set(needed) <= {row[0] for row in rows}:
            rows = ask()
            cache.store([url, params], rows)
    return sorted({Visit(*row) for row in rows})


def fetch_cutout(
    ra: float, dec: float, ccds: list[Visit], shape: tuple[int, int], transfer: Transfer
) -> Path:
    """The cached file of one sector's pixels, from whichever of its `ccds` holds the position."""
    url, sector = settings.address("TESSCUT"), ccds[0].sector
    params: dict[str, Any] = {"ra": f"{ra:.6f}", "dec": f"{dec:.6f}", "y": shape[0], "x": shape[1]}
    params |= {"units": "px", "sector": sector}

    def download(scratch: Path) -> Path:
        cache.require_space(scratch, 2 * download_bytes(sector, shape))  # the zip and its content

        def attempt(session: web.Session) -> Path:
            _wait_for_turn()
            folder = scratch / str(time.monotonic_ns())  # an abandoned try may still be writing
            shutil.rmtree(next(scratch.iterdir(), folder), ignore_errors=True)
            folder.mkdir()
            transfer.received, transfer.status = 0, "waiting for TESScut, which can take 20 minutes"
            session.save(session.get(f"{url}/astrocut", params=params), folder / "reply", transfer)
            return _choose(_unpack(folder / "reply"), ccds, shape)

        return web.call(
            f"TESScut (sector {sector})",
            url,
            attempt,
            deadline=settings.timeout() * (settings.CUT_TIMEOUTS + settings.DOWNLOAD_TIMEOUTS),
            silence=settings.timeout() * settings.CUT_TIMEOUTS,
            retry_slow=False,
            transfer=transfer,
        )

    return cutout_entry("TESSCUT", sector, ra, dec, shape).fetch(download, transfer)


def _wait_for_turn() -> None:
    global _last_request
    with _turn:
        time.sleep(max(0.0, _last_request + REQUEST_SPACING - time.monotonic()))
        _last_request = time.monotonic()


def _unpack(reply: Path) -> list[Path]:
    with reply.open("rb") as file:
        start = file.read(4000)
    if not start.startswith(b"PK"):
        try:
            reason = f"it says {web.excerpt(json.loads(start)['msg'])!r}"
        except (ValueError, KeyError, TypeError):
            reason = web.describe(start)
        raise web.BadReply(reason)
    paths = []
    try:
        with zipfile.ZipFile(reply) as archive:
            cache.require_space(reply.parent, sum(member.file_size for member in archive.infolist()))
            for number, member in enumerate(archive.infolist()):
                paths.append(reply.with_name(f"{number}.fits"))  # the server's names are never used as paths
                with archive.open(member) as packed, paths[-1].open("wb") as unpacked:
                    shutil.copyfileobj(packed, unpacked, 2**22)
    except (zipfile.BadZipFile, EOFError, zlib.error):
        raise web.BadReply("its zip file is cut short or damaged") from None
    reply.unlink()
    return paths


def _choose(paths: list[Path], ccds: list[Visit], shape: tuple[int, int]) -> Path:
    """A box that spans two CCDs comes as two files, each with only its own pixels."""
    merits = {path: merit for path in paths if (merit := _merit(path, ccds, shape)) is not None}
    if not merits:
        raise web.BadReply("its zip file does not hold the cutout that was asked for")
    best = max(merits, key=merits.__getitem__)
    if not merits[best][0]:
        raise NotObservedError(
            f"In sector {ccds[0].sector} the target fell just off the CCD. Use another sector."
        )
    if not fits.getheader(best).get("SECTOR"):
        fits.setval(best, "SECTOR", value=ccds[0].sector)
    return best


def _merit(path: Path, ccds: list[Visit], shape: tuple[int, int]) -> tuple[bool, bool, float] | None:
    """Whether the central pixel sees the sky, whether the CCD was listed, and the light at the centre."""
    try:
        with fits.open(path) as hdus:
            primary, table = hdus[0].header, hdus[1].header
            if hdus[-1].fileinfo()["datLoc"] + hdus[-1].size > path.stat().st_size or len(hdus) < 3:
                return None
            flux = hdus[1].data["FLUX"]
            if flux.shape[1:] != shape or int(primary.get("SECTOR") or ccds[0].sector) != ccds[0].sector:
                return None
            frames = np.linspace(0, len(flux) - 1, CHECKED_FRAMES).astype(int)
            centre = np.array(flux[frames, shape[0] // 2, shape[1] // 2], float)
    except (OSError, ValueError, KeyError, IndexError, TypeError):
        return None
    centre = centre[np.isfinite(centre) & (centre != 0)]
    exposed = centre.size > 0
    if table.get("1CRV4P") and table.get("2CRV4P"):
        column, row = table["1CRV4P"] + shape[1] // 2 - LEADING_COLUMNS, table["2CRV4P"] + shape[0] // 2
        exposed &= 0 <= column <= SCIENCE_PIXELS + 1 and 0 <= row <= SCIENCE_PIXELS + 1  # a pixel of doubt
    listed = any((visit.camera, visit.ccd) == (primary.get("CAMERA"), primary.get("CCD")) for visit in ccds)
    return exposed, listed, float(np.median(centre)) if exposed else 0.0
