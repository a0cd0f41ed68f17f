"""The TGLC light curves that Han & Brandt published at MAST."""

from pathlib import Path

from astropy.io import fits

from . import cache, settings, web
from .tesscut import Visit

FILE_VERSIONS = (1, 2)  # the paper names version 1; the published package has since written 2


class _Absent(Exception):
    """The archive has no such file."""


def file_path(gaia_id: int, visit: Visit, version: int) -> str:
    """Where a light curve lies under the archive's address."""
    digits = f"{gaia_id:021d}"
    sector, ccd = f"s{visit.sector:04}", f"cam{visit.camera}-ccd{visit.ccd}"
    name = f"hlsp_tglc_tess_ffi_gaiaid-{gaia_id}-{sector}-{ccd}_tess_v{version}_llc.fits"
    return "/".join([sector, ccd, *(digits[start : start + 4] for start in range(0, 16, 4)), name])


def fetch_published(gaia_id: int, ccds: list[Visit], *, recheck: bool) -> Path | None:
    """The cached file of one sector, or None if there is none at MAST.

    That a sector is unpublished is believed for a week, unless `recheck` is set.
    """
    url = settings.address("HLSP")
    places = [file_path(gaia_id, visit, version) for version in FILE_VERSIONS for visit in ccds]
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
            return entry.fetch(lambda scratch, place=place: _download(f"{url}/{place}", scratch))  # type: ignore[misc]
        except _Absent:
            continue
    cache.store([url, places], "unpublished")
    return None


def _download(url: str, scratch: Path) -> Path:
    def attempt(session: web.Session) -> bytes:
        response = session.get(url)
        if response.status_code == 404:
            raise _Absent
        content = session.body(response)
        if not content.startswith(b"SIMPLE  ="):
            raise web.BadReply(web.describe(content))
        if not _is_whole(content):
            raise web.BadReply("the file is cut short")
        return content

    path = scratch / "file"
    path.write_bytes(web.call("The archive of published light curves", url, attempt))
    return path


def _is_whole(content: bytes) -> bool:
    try:
        return len(content) % 2880 == 0 and len(fits.HDUList.fromstring(content)[1].data) >= 0
    except (OSError, ValueError, TypeError, IndexError):
        return False
