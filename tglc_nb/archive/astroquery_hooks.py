"""astroquery under our deadlines, at our address. All that relies on astroquery's insides is here.

Its clients fix their addresses at import, and wait for ever on a silent server. So the requests that they
make for us, and only those, are handed to a session of ours.
"""

import threading
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import requests
from requests.adapters import BaseAdapter

from . import settings, web

Result = TypeVar("Result")
_ours = threading.local()  # `session`, on a thread that works for us


class _Detour(BaseAdapter):
    def __init__(self, usual: BaseAdapter, server: str) -> None:
        self.usual, self.server = usual, server

    def send(self, request: requests.PreparedRequest, *args: Any, **options: Any) -> requests.Response:
        session = getattr(_ours, "session", None)
        if session is None:
            return self.usual.send(request, *args, **options)
        url = str(request.url).replace(self.server, settings.mast_server(), 1)
        return session.request(request.method, url, data=request.body, headers=request.headers)

    def close(self) -> None:
        self.usual.close()


def ask(client: str, question: Callable[[Any], Result]) -> Result:
    """``question(astroquery.mast.<client>)``, with the retries and the deadline of any look-up."""
    from astroquery import mast
    from astroquery.exceptions import NoResultsWarning

    theirs = getattr(mast, client)._session
    for scheme in ("http://", "https://"):
        if not isinstance(theirs.adapters[scheme], _Detour):
            theirs.mount(scheme, _Detour(theirs.adapters[scheme], mast.conf.server))

    def attempt(session: web.Session) -> Result:
        _ours.session = session
        try:
            return question(getattr(mast, client))
        except requests.HTTPError as error:
            web.check_status(error.response)
            raise
        except (requests.ConnectionError, requests.Timeout, web.BadReply):
            raise
        except Exception as error:  # astroquery and Lightkurve let any kind through from an odd reply
            raise web.BadReply(f"its reply cannot be used ({web.excerpt(error)})") from error

    with warnings.catch_warnings(action="ignore", category=NoResultsWarning):
        return web.call("MAST", settings.mast_server(), attempt, retry_slow=False)
