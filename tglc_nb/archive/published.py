"""The TGLC light curves that Han & Brandt published at MAST."""

from functools import partial
from pathlib import Path

from astropy.io import fits

from . import cache, settings, web
from .sectors import Visit

FILE_VERSIONS = (1, 2)  # the paper names version 1; the published package has since written 2


class Absent(Exception):
    """The archive has no such file."""


def file_paths(gaia_id: int, visit: Visit, version: int) -> list[str]:
    """Where a light curve can lie under the archive's address.

    The folders spell the id's first digits. Clients disagree on how an id of under 19 is padded.
    """
    sector, ccd = f"s{visit.sector:04}", f"cam{visit.camera}-ccd{visit.ccd}"
    name = f"hlsp_tglc_tess_ffi_gaiaid-{gaia_id}-{sector}-{ccd}_tess_v{version}_llc.fits"
    return [
        "/".join([sector, ccd, *(digits[start : start + 4] for start in range(0, 16, 4)), name])
        for digits in dict.fromkeys([f"{gaia_id:021d}", f"00{gaia_id}".ljust(16, "0")])
    ]


def fetch_published(gaia_id: int, ccds: list[Visit], *, recheck: bool) -> Path | None:
    """The cached file of one sector, or None if there is none at MAST.

    That a sector is unpublished is believed for a week, unless `recheck` is set.
    """
    url = settings.address("HLSP")
    places = [path for version in FILE_VERSIONS for ccd in ccds for path in file_paths(gaia_id, ccd, version)]
    entries = [
        cache.Entry("published", f"{cache.digest(url)[:8]}_{place.rpartition('/')[2]}") for place in places
    ]
    for entry in entries:
        if entry.is_sound():
            return entry.path
    if not recheck and cache.recall([url, places])[1] < cache.LISTING_SECONDS:
        return None
    for place, entry in zip(places, entries, strict=True):
        try:
            return entry.fetch(partial(download_fits, f"{url}/{place}"))
        except Absent:
            continue
    cache.store([url, places], "unpublished")
    return None


def download_fits(url: str, scratch: Path) -> Path:
    """A light curve's whole file, in the folder `scratch`."""

    def attempt(session: web.Session) -> bytes:
        response = session.get(url)
        if response.status_code == 404:
            raise Absent
        content = session.body(response)
        if not content.startswith(b"SIMPLE  ="):
            raise web.BadReply(web.describe(content))
        if not _is_whole(content):
            raise web.BadReply("the file is cut short")
        return content

    path = scratch / "file"
    deadline = settings.timeout() * settings.SLOW_TIMEOUTS
    path.write_bytes(web.call("The archive of published light curves", url, attempt, deadline=deadline))
    return path


def _is_whole(content: bytes) -> bool:
    try:
        return len(content) % 2880 == 0 and len(fits.HDUList.fromstring(content)[1].data) >= 0
    except (OSError, ValueError, TypeError, IndexError):
        return False
