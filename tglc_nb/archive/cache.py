"""Downloads kept on disk.

An entry is a file and a receipt with its size and checksum. The receipt is written last, so an entry that
was interrupted or damaged is simply absent. A lock for each entry makes two kernels share one download.
"""

import hashlib
import json
import os
import shutil
import time
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock

from ..errors import InputError, ServiceError, TGLCError, warn
from ..io.atomic import atomic_path
from . import settings
from .background import POLL_SECONDS, Transfer

FORMAT_VERSION = 1  # in the folder's name, so that versions of tglc_nb never read each other's entries
KINDS = ("cutouts", "gaia", "published", "lookups")
LISTING_SECONDS = 7 * 86400.0  # after which a list of sectors is asked for again; TESS adds one in 27 days
RECEIPT = ".receipt"


def root() -> Path:
    """The only folder that is ever written to or cleared, wherever the cache has been moved."""
    return settings.cache_folder() / f"tglc_nb-cache-v{FORMAT_VERSION}"


def digest(*question: object) -> str:
    """A file name's worth of a question. Include the address, so that services never share answers."""
    return hashlib.sha256(json.dumps(question).encode()).hexdigest()[:20]


class Entry:
    """One cached file."""

    def __init__(self, kind: str, name: str) -> None:
        self.path = root() / kind / name
        self._receipt = self.path.with_name(name + RECEIPT)
        self._scratch = root() / kind / f"{name}.partial"
        self._lock = root() / "locks" / f"{name}.lock"

    def is_sound(self) -> bool:
        try:
            receipt = json.loads(self._receipt.read_bytes())
            return receipt["bytes"] == self.path.stat().st_size and receipt["crc32"] == _checksum(self.path)
        except (OSError, ValueError, KeyError, TypeError):
            return False

    def fetch(
        self, produce: Callable[[Path], Path], transfer: Transfer | None = None, *, replace: bool = False
    ) -> Path:
        """The entry's file. If it is absent, `produce` makes it in the scratch folder it is given."""
        if not replace and self.is_sound():
            return self.path
        with _writable(), self._locked(transfer or Transfer()):
            if not replace and self.is_sound():  # another kernel has just fetched it
                return self.path
            shutil.rmtree(self._scratch, ignore_errors=True)  # left by a killed process
            scratch = self._scratch / uuid.uuid4().hex
            scratch.mkdir(parents=True)
            try:
                made = produce(scratch)
                receipt = {"bytes": made.stat().st_size, "crc32": _checksum(made)}
                made.replace(self.path)
                with atomic_path(self._receipt) as path:
                    path.write_text(json.dumps(receipt))
            finally:
                shutil.rmtree(self._scratch, ignore_errors=True)
        return self.path

    def remove(self) -> None:
        """Delete the entry, unless it is being downloaded."""
        self._lock.parent.mkdir(parents=True, exist_ok=True)
        with suppress(filelock.Timeout), filelock.FileLock(self._lock, timeout=0):
            self._receipt.unlink(missing_ok=True)
            self.path.unlink(missing_ok=True)
            shutil.rmtree(self._scratch, ignore_errors=True)

    @contextmanager
    def _locked(self, transfer: Transfer) -> Iterator[None]:
        self._lock.parent.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self._lock)
        end = time.monotonic() + settings.timeout() * (settings.CUT_TIMEOUTS + settings.DOWNLOAD_TIMEOUTS)
        while not lock.is_locked:
            transfer.pause()
            if time.monotonic() > end:
                raise ServiceError(
                    f"Another process has long been fetching {self.path}. Stop it and try again."
                )
            with suppress(filelock.Timeout):
                lock.acquire(timeout=POLL_SECONDS)
            transfer.status = "" if lock.is_locked else "waiting for another kernel's download"
        try:
            yield
        finally:
            lock.release()


def recall(question: object) -> tuple[Any, float]:
    """The stored answer and its age in seconds, or None and infinity."""
    entry = Entry("lookups", f"{digest(question)}.json")
    with suppress(OSError):  # cleared by another kernel
        if entry.is_sound():
            return json.loads(entry.path.read_bytes()), time.time() - entry.path.stat().st_mtime
    return None, float("inf")


def store(question: object, answer: Any) -> None:
    def write(scratch: Path) -> Path:
        (scratch / "answer").write_text(json.dumps(answer))
        return scratch / "answer"

    Entry("lookups", f"{digest(question)}.json").fetch(write, replace=True)


def remembered(question: object, ask: Callable[[], Any], *, max_age: float | None = None) -> Any:
    """The JSON answer to a question, asked only once, or again when older than `max_age` seconds."""
    answer, age = recall(question)
    if answer is not None and (max_age is None or age < max_age):
        return answer
    try:
        fresh = ask()
    except ServiceError as error:
        if answer is None:
            raise
        warn(f"Using an answer from {age / 86400:.0f} days ago. {error}")
        return answer
    store(question, fresh)
    return fresh


def require_space(folder: Path, needed: int) -> None:
    free = shutil.disk_usage(folder).free
    if free < needed:
        raise InputError(
            f"This download needs {needed / 1e9:.1f} GB in {settings.cache_folder()}, which has "
            f"{free / 1e9:.1f} GB free. Ask for a smaller size, run tglc_nb.clear_cache(), or set "
            "TGLC_NB_CACHE to a folder on a larger disk."
        )


def size() -> int:
    """Bytes in the cache."""
    total = 0
    for folder, _, names in os.walk(root()):  # which, unlike rglob, passes over a folder that vanishes
        for name in names:
            with suppress(OSError):  # another kernel may be at work
                total += Path(folder, name).stat().st_size
    return total


def clear() -> int:
    """Delete every entry that is not being downloaded, and return the bytes freed."""
    before = size()
    with _writable():
        for kind in KINDS:
            names = {path.name for path in (root() / kind).glob("[!.]*")}
            for name in {name.removesuffix(RECEIPT).removesuffix(".partial") for name in names}:
                Entry(kind, name).remove()
    return max(before - size(), 0)


def _checksum(path: Path) -> int:
    value = 0
    with path.open("rb") as file:
        while block := file.read(2**22):
            value = zlib.crc32(block, value)
    return value


@contextmanager
def _writable() -> Iterator[None]:
    try:
        yield
    except TGLCError:
        raise
    except OSError as error:
        raise InputError(
            f"Cannot write to the cache in {settings.cache_folder()}: {error.strerror or error}. "
            "Make room there, or set TGLC_NB_CACHE to another folder."
        ) from error
