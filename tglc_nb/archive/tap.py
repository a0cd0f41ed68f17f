"""ADQL queries to Gaia's mirrors: retries at one, then the next, and never a result that was cut."""

import gzip
import io
import re
import time
import warnings
import zlib
from collections.abc import Callable
from concurrent.futures import wait
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar
from urllib.parse import urljoin

import requests
from astropy.io import votable
from astropy.table import Table

from ..errors import ServiceError
from . import settings, web
from .background import CLEAN_UP_SECONDS, in_background

Result = TypeVar("Result")
MAX_QUERY_ROWS = 3_000_000  # the most that ESA gives an anonymous user
LONGEST_POLL_SECONDS = 3.0
WAITING_PHASES = ("PENDING", "QUEUED", "HELD", "SUSPENDED", "UNKNOWN")
SHUN_SECONDS = 600.0  # for which a mirror that failed is tried last
_failed_at: dict[str, float] = {}


class QueryRefused(web.Unavailable):
    """The mirror works, but not for this query: it may lack the table or a column."""


def on_any_mirror(ask: Callable[[str], Result]) -> Result:
    """The answer of the first mirror for which `ask(url)` works."""
    now = time.monotonic()
    mirrors = sorted(
        settings.addresses("GAIA"), key=lambda url: now - _failed_at.get(url, -1e9) < SHUN_SECONDS
    )
    reasons = []
    for url in mirrors:
        try:
            return ask(url)
        except web.Unavailable as error:
            reasons.append(error.reason)
            if not isinstance(error, QueryRefused):
                _failed_at[url] = time.monotonic()
    raise ServiceError(
        f"No Gaia mirror is working ({'; '.join(reasons)}). Check your connection or try again later. "
        "A cutout on disk can also be read with a catalogue file."
    )


def refusal(url: str, reason: str) -> QueryRefused:
    error = QueryRefused(reason)
    error.reason = f"{url.split('/')[2].rpartition('@')[2]}: {reason}"
    return error


def run(url: str, query: str, *, as_job: bool = False, timeouts: int = 1) -> Table:
    """The result of a query at one mirror, with lower-case column names. It may take so many `timeouts`."""
    form = {"REQUEST": "doQuery", "LANG": "ADQL", "QUERY": query, "MAXREC": MAX_QUERY_ROWS}
    jobs: list[str] = []

    def attempt(session: web.Session) -> bytes:
        if not as_job:
            return _votable(session, session.post(f"{url}/sync", data=form))
        jobs.append(_submit(session, url, form))
        _run_job(session, url, jobs[-1])
        return _votable(session, session.get(f"{jobs[-1]}/results/result"))

    # A mirror that lets the time run out is not asked again while there is another way.
    last_way = not as_job and len(settings.addresses("GAIA")) == 1
    try:
        content = web.call("Gaia", url, attempt, deadline=settings.timeout() * timeouts, retry_slow=last_way)
    finally:  # also after Ctrl-C, since a job that is left keeps its place in the mirror's queue
        wait([in_background(partial(_delete_job, job)) for job in jobs], CLEAN_UP_SECONDS)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # mirrors breach the standard in harmless ways
            document = votable.parse(io.BytesIO(content), verify="ignore")
            status = {
                info.value: info.content for info in document.iter_info() if info.name == "QUERY_STATUS"
            }
            if "ERROR" in status:
                raise refusal(url, f"it says {web.excerpt(status['ERROR'])!r}")
            table = document.get_first_table().to_table(use_names_over_ids=True)
    except (ValueError, IndexError) as error:
        raise refusal(url, f"its table cannot be read ({web.excerpt(error)})") from error
    if "OVERFLOW" in status:
        raise refusal(url, f"it cut the result at {len(table):,} rows; a smaller cutout needs fewer")
    return Table({name.lower(): table[name] for name in table.colnames}, copy=False)


def _submit(session: web.Session, url: str, form: dict[str, Any]) -> str:
    """The address of a new job."""
    with session.post(f"{url}/async", data=form, allow_redirects=False) as response:
        if not response.is_redirect:
            raise web.BadReply(web.describe(session.body(response)))
        return urljoin(response.url, response.headers["Location"]).rstrip("/")


def _run_job(session: web.Session, url: str, job: str) -> None:
    """Start a job and wait for it. Only its plain-text phase is read: job documents break the standard."""
    with session.post(f"{job}/phase", data={"PHASE": "RUN"}, allow_redirects=False) as response:
        if response.status_code >= 400:
            web.check_status(response)
    stalled = time.monotonic() + settings.timeout() * settings.QUEUE_TIMEOUTS
    pause = 0.05
    while True:
        reply = session.body(session.get(f"{job}/phase"))
        phase = reply.decode(errors="replace").strip().upper()
        if phase == "COMPLETED":
            return
        if phase == "ERROR":
            reason = session.read(session.get(f"{job}/error")).decode(errors="replace")
            raise refusal(url, f"it says {web.excerpt(re.sub(r'<[^>]*>', ' ', reason))!r}")
        if phase != "EXECUTING" and phase not in WAITING_PHASES:
            raise web.BadReply(f"its job is {phase}" if phase.isalpha() else web.describe(reply))
        if phase != "EXECUTING" and time.monotonic() > stalled:
            raise web.BadReply("its queue of jobs does not move", again=False)
        time.sleep(pause)
        pause = min(1.5 * pause, LONGEST_POLL_SECONDS)


def _delete_job(url: str) -> None:
    with suppress(requests.RequestException), web.Session(web.CONNECT_SECONDS) as session:
        session.post(url, data={"ACTION": "DELETE"}, allow_redirects=False).close()


def _votable(session: web.Session, response: requests.Response) -> bytes:
    content = session.read(response)
    if content.startswith(b"\x1f\x8b"):  # ESA can send a gzip file without saying so
        try:
            content = gzip.decompress(content)
        except (EOFError, OSError, zlib.error):
            raise web.BadReply("the reply was cut short") from None
    is_votable = re.search(rb"<(\w+:)?VOTABLE", content[:4000]) is not None
    if not (is_votable and response.status_code == 400):  # which explains what is wrong with the query
        web.check_status(response)
    if not is_votable:
        raise web.BadReply(web.describe(content))
    if b"VOTABLE>" not in content[-4000:]:
        raise web.BadReply("the reply was cut short")
    return content
