"""ADQL queries to Gaia's mirrors: retries at one, then the next, and never a result that was cut."""

import gzip
import io
import re
import time
import warnings
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import requests
from astropy.io import votable
from astropy.table import Table
from pyvo.dal import DALAccessError, TAPService

from ..errors import ServiceError
from . import settings, web
from .background import Task

Result = TypeVar("Result")
MAX_ROWS = 3_000_000  # the most that ESA gives an anonymous user
LONGEST_POLL_SECONDS = 3.0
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


def run(url: str, query: str, *, as_job: bool = False) -> Table:
    """The whole result of a query at one mirror, with lower-case column names."""

    def attempt(session: web.Session) -> bytes:
        service = TAPService(url, session=session)
        if as_job:
            job_url = _run_job(service, query)
            content = _votable(session, session.get(f"{job_url}/results/result"))
            Task(lambda: _delete_job(job_url))
            return content
        return _votable(session, service.create_query(query, maxrec=MAX_ROWS).submit())

    deadline = settings.timeout() * (settings.JOB_TIMEOUTS if as_job else 1)
    # A mirror that lets the time run out is not asked again while others are waiting.
    alone = len(settings.addresses("GAIA")) == 1
    content = web.call("Gaia", url, attempt, deadline=deadline, retry_timeouts=alone)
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


def _run_job(service: Any, query: str) -> str:
    """The address of the finished job."""
    try:
        job = service.submit_job(query, maxrec=MAX_ROWS).run()
        pause = 0.05
        while (phase := job.phase) in ("PENDING", "QUEUED", "EXECUTING", "UNKNOWN", "SUSPENDED"):
            time.sleep(pause)
            pause = min(1.5 * pause, LONGEST_POLL_SECONDS)
    except DALAccessError as error:
        cause = getattr(error, "cause", None)
        if isinstance(cause, requests.HTTPError) and cause.response is not None:
            web.check_status(cause.response)
        raise cause or web.BadReply(web.excerpt(error)) from None
    except (ValueError, AttributeError, TypeError):  # how pyvo can fail on a maintenance page
        phase = None
    if phase not in ("COMPLETED", "ERROR"):
        raise web.BadReply(f"its job is {phase}" if phase else "it sent something else in place of a job")
    if phase == "ERROR":
        try:
            job.raise_if_error()
        except (DALAccessError, AttributeError) as error:
            raise refusal(service.baseurl, f"it says {web.excerpt(error)!r}") from None
    return job.url


def _delete_job(url: str) -> None:
    """A courtesy to the mirror, which nobody waits for."""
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
