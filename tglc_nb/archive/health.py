"""Whether the services answer now: one small question to each, all at once, with no retry and no cache."""

import json
import uuid
from collections.abc import Callable
from concurrent.futures import Future, as_completed
from contextlib import suppress
from functools import partial

from . import gaia, settings, web
from .background import in_background

# TOI-519, which every service knows.
NAME, TIC_ID, GAIA_ID, RA, DEC = "TOI-519", 218795833, 5707485527450614656, 124.6068, -19.6628


def all_answer(seconds: float) -> bool:
    """True once TESScut, the resolver, the TIC and one Gaia mirror have answered; False once one cannot."""
    checks: list[tuple[str, Callable[[str, web.Session], bool]]]
    checks = [("TESSCUT", _tesscut), ("RESOLVER", _resolver), ("TIC", _tic), ("GAIA", _gaia)]
    addresses = {
        service: settings.addresses(service)[: None if service == "GAIA" else 1] for service, _ in checks
    }
    asked: dict[Future[bool], str] = {
        in_background(partial(_answers, check, url, seconds)): service
        for service, check in checks
        for url in addresses[service]
    }
    unanswered = {
        service: len(urls) for service, urls in addresses.items()
    }  # the addresses left to hear from
    with suppress(TimeoutError):
        for future in as_completed(asked, seconds):
            service = asked[future]
            if future.result():
                unanswered.pop(service, None)
            elif service in unanswered:
                unanswered[service] -= 1
            if not unanswered or 0 in unanswered.values():
                break
    return not unanswered


def _answers(check: Callable[[str, web.Session], bool], url: str, seconds: float) -> bool:
    with suppress(Exception), web.Session(seconds) as session:  # whatever the trouble, it is no answer
        return check(url, session)
    return False


def _tesscut(url: str, session: web.Session) -> bool:
    return "results" in session.json(session.get(f"{url}/sector", params={"ra": RA, "dec": DEC, "radius": 0}))


def _resolver(url: str, session: web.Session) -> bool:
    return "resolvedCoordinate" in session.json(
        session.get(url, params={"name": NAME, "outputFormat": "json"})
    )


def _tic(url: str, session: web.Session) -> bool:
    params = {"columns": "*", "filters": [{"paramName": "ID", "values": [str(TIC_ID)]}]}
    request = {"service": "Mast.Catalogs.Filtered.Tic.Rows", "params": params, "format": "json"}
    form = {"request": json.dumps(request | {"cacheBreaker": str(uuid.uuid4())})}
    return session.json(session.post(url, data=form)).get("status") in ("COMPLETE", "EXECUTING")


def _gaia(url: str, session: web.Session) -> bool:
    query = "SELECT {source_id} FROM {table} WHERE {source_id} = ".format_map(gaia.names_at(url))
    form = {"REQUEST": "doQuery", "LANG": "ADQL", "QUERY": f"{query}{GAIA_ID}"}
    reply = session.body(session.post(f"{url}/sync", data=form))
    return reply.startswith(b"\x1f\x8b") or b"<TABLE" in reply  # ESA can send it gzipped
