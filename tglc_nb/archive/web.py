"""HTTP with retries and real deadlines. Proxies come from the environment, as `requests` reads it."""

import json
import re
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

import requests
import urllib3

from .._version import __version__
from ..errors import ServiceError
from . import settings
from .background import Transfer, ends_within, in_background

Result = TypeVar("Result")
TRIES = 3
CONNECT_SECONDS = 15.0
MAX_RETRY_AFTER = 60.0  # seconds
CHUNK_BYTES = 2**18
MAX_REPLY_BYTES = 2**30  # of a reply held in memory; a million Gaia rows take 0.2 GB


class BadReply(Exception):
    """One try failed. `again` says whether another at the same address could work."""

    def __init__(self, reason: str, *, again: bool = True, wait: float = 0.0) -> None:
        super().__init__(reason)
        self.again, self.wait = again, wait


class Unavailable(ServiceError):
    """Every try at one address failed."""

    reason = ""  # the host and what it did, without advice


class Session(requests.Session):
    """One try: no request can wait for ever, and none starts after the caller has left."""

    def __init__(self, silence: float) -> None:
        super().__init__()
        self.headers["User-Agent"] = f"tglc_nb/{__version__}"
        self.silence = silence
        self.abandoned = False

    def send(self, request: requests.PreparedRequest, **options: Any) -> requests.Response:
        if self.abandoned:
            raise CancelledError
        options.update(timeout=(min(CONNECT_SECONDS, self.silence), self.silence), stream=True)
        return super().send(request, **options)

    def body(self, response: requests.Response) -> bytes:
        """The whole of a successful reply."""
        check_status(response)
        return self.read(response)

    def read(self, response: requests.Response) -> bytes:
        content = bytearray()
        for chunk in response.iter_content(CHUNK_BYTES):
            if self.abandoned:
                raise CancelledError
            content += chunk
            if len(content) > MAX_REPLY_BYTES:
                raise BadReply("the reply is larger than 1 GB", again=False)
        return bytes(content)

    def json(self, response: requests.Response) -> dict[str, Any]:
        content = self.body(response)
        try:
            reply = json.loads(content)
        except ValueError:
            reply = None
        if not isinstance(reply, dict):
            raise BadReply(describe(content))
        return reply

    def save(self, response: requests.Response, path: Path, transfer: Transfer) -> None:
        """Stream a successful reply to disk."""
        check_status(response)
        length = response.headers.get("Content-Length", "")
        transfer.status = ""
        transfer.received, transfer.expected = 0, int(length) if length.isdecimal() else transfer.expected
        if self.abandoned:
            raise CancelledError
        with path.open("wb") as file:
            for chunk in response.iter_content(CHUNK_BYTES):
                if self.abandoned:
                    raise CancelledError
                file.write(chunk)
                transfer.received += len(chunk)


def check_status(response: requests.Response) -> None:
    status = response.status_code
    if status != 200:
        after = response.headers.get("Retry-After", "")
        raise BadReply(
            f"HTTP status {status}",
            again=status >= 500 or status in (408, 429),
            wait=min(float(after), MAX_RETRY_AFTER) if after.isdecimal() else 0.0,
        )


def describe(content: bytes) -> str:
    """What a server sent in place of data, in a few printable words."""
    text = content[:4000].decode(errors="replace").strip()
    kind = "a web page" if text.startswith("<") else "something else"
    return f"it sent {kind} in place of data: {excerpt(re.sub(r'<[^>]*>', ' ', text))!r}"


def excerpt(text: object) -> str:
    return "".join(filter(str.isprintable, " ".join(str(text).split())))[:160]


def call(
    service: str,
    url: str,
    attempt: Callable[[Session], Result],
    *,
    deadline: float | None = None,
    silence: float | None = None,
    retry_slow: bool = True,
    transfer: Transfer | None = None,
) -> Result:
    """The result of `attempt`, tried up to three times.

    Each try has `deadline` seconds in all, and the server may be silent for `silence` of them.
    Without `retry_slow`, a try that timed out, or failed only after minutes, is the last.
    """
    transfer = transfer or Transfer()
    deadline, silence = deadline or settings.timeout(), silence or settings.timeout()
    for tried in range(1, TRIES + 1):
        slow = time.monotonic() + settings.timeout() * settings.SLOW_TIMEOUTS
        try:
            return _within(deadline, attempt, Session(silence), transfer)
        except (BadReply, TimeoutError, requests.RequestException, urllib3.exceptions.HTTPError) as error:
            failure = _as_bad_reply(error, retry_slow)
        if not failure.again or tried == TRIES or (not retry_slow and time.monotonic() > slow):
            break
        transfer.pause(max(failure.wait, settings.retry_wait() * 2 ** (tried - 1)))
    host = urlsplit(url).netloc.rpartition("@")[2]
    unavailable = Unavailable(
        f"{service} at {host} is not working: {failure} ({tried} {'try' if tried == 1 else 'tries'}). "
        "Check your connection, or try again later; what has been downloaded is kept."
    )
    unavailable.reason = f"{host}: {failure}"
    raise unavailable


def _within(
    seconds: float, attempt: Callable[[Session], Result], session: Session, transfer: Transfer
) -> Result:
    """A socket's timeout restarts with every byte and does not cover DNS, so the clock runs here."""

    def work() -> Result:
        with session:
            return attempt(session)

    end = time.monotonic() + seconds
    future = in_background(work)
    try:
        while not ends_within(future):
            transfer.pause()
            if time.monotonic() > end:
                raise TimeoutError
    finally:
        session.abandoned = True
    return future.result()


def _as_bad_reply(error: Exception, retry_timeouts: bool) -> BadReply:
    if isinstance(error, BadReply):
        return error
    if isinstance(error, TimeoutError | requests.Timeout) or "timed out" in str(error):
        return BadReply("no answer in time (TGLC_NB_TIMEOUT sets the limit)", again=retry_timeouts)
    if isinstance(error, requests.exceptions.ProxyError):
        return BadReply("the proxy named in HTTP_PROXY or HTTPS_PROXY cannot be reached or refuses")
    if isinstance(error, requests.exceptions.SSLError):
        return BadReply("the secure connection failed (REQUESTS_CA_BUNDLE names the certificates to trust)")
    if isinstance(error, requests.ConnectionError):
        return BadReply("no connection")
    return BadReply("the reply was cut short or garbled")
