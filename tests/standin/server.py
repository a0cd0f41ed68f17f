"""The HTTP server, its routes, and the faults it can be told to have."""

import math
import os
import socket
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import takewhile
from unittest import mock
from urllib.parse import parse_qsl, urlsplit

from astropy.table import Table, vstack

from . import mast, portal, tap
from .pipelines import pipeline_file
from .sky import TOI_519

MIRRORS = ("esa", "aip", "vizier")
ROUTES = {
    "/Santa-war/query": "resolver",
    "/api/v0/invoke": "tic",  # or "search", by the service that the request names
    "/portal/Mashup/Mashup.asmx/columnsconfig": "columns",
    "/api/v0.1/Download/file": "files",
    "/tesscut/api/v0.1/sector": "sector",
    "/tesscut/api/v0.1/astrocut": "astrocut",
    "/hlsps/tglc/": "published",
    "/tess/public/mast/": "cubes",
    **{f"/{mirror}/tap/": mirror for mirror in MIRRORS},
}
FAULTS = (
    *("hang", "trickle", "503", "500", "html"),  # in place of a reply; a trickle never ends its headers
    "slow",  # silence until `release` is set, and then the reply
    *("drop", "stall", "short"),  # half of the body, then: a closed socket, silence, or nothing amiss
    *("msg", "two_ccds", "off_ccd", "blank_sector", "other_sector"),  # of astrocut
    *("error", "overflow", "silent_cut", "odd_cut", "gzip", "no_colours"),  # of a Gaia mirror
    *("queued", "stuck"),  # of its jobs: they never start, or never end
    "no_ranges",  # of the cubes
    "kept_error",  # of the TIC: a failure that MAST's cache repeats to the same request
)
MAINTENANCE = b"<!DOCTYPE html><html><body><h1>Down for maintenance</h1></body></html>"
REQUESTS_A_SECOND = 5  # to TESScut


@dataclass
class Request:
    route: str
    path: str
    query: dict
    time: float
    byte_range: str = ""


class Services:
    """What the server knows, what it has been asked, and how it is to fail."""

    def __init__(self, url, fields, cache):
        self.url, self.cache = url, cache
        self.fields, self.names, self.tic, self.links, self.gaia = [], {}, [], [], Table()
        self.requests, self.faults, self.jobs, self.polled = [], [], [], set()
        self.kept_errors = set()  # requests to the TIC
        self.short_folders = False  # the archive pads an id with two zeros, and not to 21 digits
        self.products = []  # other pipelines' light curves; see `add_product`
        self.release, self.stalled = threading.Event(), threading.Event()  # see "slow"; set by "stall"
        self.cubes = {}  # the bytes of each, by its file name
        self.closing, self.lock = threading.Event(), threading.Lock()
        for sky in fields:
            self.add_field(sky)

    @property
    def environment(self):
        """The variables that point tglc_nb here."""
        return {
            "TGLC_NB_RESOLVER_URL": f"{self.url}/Santa-war/query",
            "TGLC_NB_TIC_URL": f"{self.url}/api/v0/invoke",
            "TGLC_NB_TESSCUT_URL": f"{self.url}/tesscut/api/v0.1",
            "TGLC_NB_HLSP_URL": f"{self.url}/hlsps/tglc",
            "TGLC_NB_CUBES_URL": f"{self.url}/tess/public/mast",
            "TGLC_NB_GAIA_URL": " ".join(f"{self.url}/{mirror}/tap" for mirror in MIRRORS),
            "TGLC_NB_RETRY_WAIT": "0.01",
            "TGLC_NB_CACHE": self.cache,
            "NO_PROXY": "127.0.0.1,localhost",
            "no_proxy": "127.0.0.1,localhost",
        }

    def add_field(self, sky):
        """Teach every service a target and its field."""
        star, (ra, dec) = sky.stars[0], sky.j2000
        gaia_id = int(star["source_id"])
        self.fields.append(sky)
        self.gaia = vstack([self.gaia, sky.stars]) if len(self.gaia) else sky.stars.copy()
        self.names[sky.name.lower()] = {"ra": ra, "decl": dec}
        self.links.append((gaia_id, gaia_id, 0.1, 0.0))
        row = {"ID": sky.tic_id, "GAIA": str(gaia_id), "ra": ra, "dec": dec}
        row |= {"pmRA": float(star["pmra"]), "pmDEC": float(star["pmdec"])}
        row |= {"Tmag": sky.options.get("target_mag", 14.43), "rad": sky.radius, "mass": sky.mass}
        self.tic.append(row | {"e_rad": round(0.03 * sky.radius, 4), "e_mass": round(0.06 * sky.mass, 4)})
        for author in sky.pipelines:
            for sector in sky.published:
                self.add_product(author, sky.tic_id, sector, partial(pipeline_file, sky, author, sector))

    def add_product(self, author, tic_id, sector, content, exposure=None):
        """List a light curve at MAST. `content()` gives the file's bytes."""
        self.products.append(portal.Product(author, tic_id, sector, content, exposure))

    def add_to_tic(self, stars, first_id):
        """Enter rows of Gaia's in the TIC, under successive ids, as of the epoch 2000."""
        for tic_id, star in enumerate(Table(stars).filled(0), first_id):
            east, north = (-16 * float(star[name]) / 3.6e6 for name in ("pmra", "pmdec"))
            row = {"ra": star["ra"] + east / math.cos(math.radians(star["dec"])), "dec": star["dec"] + north}
            row |= {"pmRA": float(star["pmra"]), "pmDEC": float(star["pmdec"]), "rad": 1.0}
            self.tic.append(row | {"ID": tic_id, "GAIA": str(star["source_id"])})

    def add_star(self, source_id, ra, dec, g_mag, pmra=0.0, pmdec=0.0):
        """A row for Gaia alone, without pixels."""
        row = {"source_id": source_id, "ra": ra, "dec": dec, "pmra": pmra, "pmdec": pmdec}
        self.gaia.add_row(row | {"ref_epoch": 2016.0, "phot_g_mean_mag": g_mag})

    def fail(self, route, fault, *, times=float("inf"), containing="", **query):
        """Misbehave on the next `times` requests to a route ("gaia" is every mirror) that match."""
        assert fault in FAULTS and route in (*ROUTES.values(), "gaia", "search")
        for name in MIRRORS if route == "gaia" else [route]:
            self.faults.append(
                {"route": name, "fault": fault, "times": times, "text": containing, "query": query}
            )

    def asked(self, *routes):
        """The requests so far to these routes."""
        return [request for request in self.requests if request.route in routes]

    def admit(self, request):
        """Log a request, and return the fault that it is to meet."""
        with self.lock:
            self.requests.append(request)
            last = takewhile(lambda earlier: request.time - earlier.time < 1, reversed(self.requests))
            recent = [earlier for earlier in last if earlier.route in ("sector", "astrocut")]
            if request.route in ("sector", "astrocut") and len(recent) > REQUESTS_A_SECOND:
                return "503"
            for rule in self.faults:
                matches = all(request.query.get(key) == str(value) for key, value in rule["query"].items())
                matches &= rule["text"] in f"{request.path} {request.query}"
                if rule["route"] == request.route and rule["times"] > 0 and matches:
                    rule["times"] -= 1
                    return rule["fault"]
        return None

    def answer(self, request, fault):
        route, query = request.route, request.query
        if fault in ("503", "500", "html"):
            return 200 if fault == "html" else int(fault), {"Content-Type": "text/html"}, MAINTENANCE
        if route in MIRRORS:
            return tap.answer(self, route, f"{self.url}/{route}/tap", request.path, query, fault)
        if route == "astrocut":
            return mast.astrocut(self, query, fault)
        if route == "cubes":
            return mast.cube(self, request.path, "" if fault == "no_ranges" else request.byte_range)
        if route == "published":
            return mast.published(self, request.path)
        if route == "tic" and (fault == "kept_error" or query["request"] in self.kept_errors):
            self.kept_errors.add(query["request"])
            return mast.as_json({"status": "ERROR", "msg": "The database timed out"})
        replies = {"resolver": mast.resolver, "tic": mast.tic, "sector": mast.sectors}
        replies |= {"columns": portal.columns, "search": portal.search, "files": portal.file}
        return replies[route](self, query)


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        services, url = self.server.services, urlsplit(self.path)  # a whole URL when used as a proxy
        form = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        prefix = next((prefix for prefix in ROUTES if url.path.startswith(prefix)), None)
        if prefix is None:
            return self.send_error(404)
        query = dict(parse_qsl(url.query) + parse_qsl(form))
        route = "search" if "Mast.Caom" in query.get("request", "") else ROUTES[prefix]
        request = Request(route, url.path.removeprefix(prefix), query, time.monotonic())
        request.byte_range = self.headers.get("Range", "")
        with suppress(ConnectionError):  # the client gave up
            self._reply(services, request, services.admit(request))

    do_POST = do_GET

    def _reply(self, services, request, fault):
        if fault == "trickle":
            self.wfile.write(b"HTTP/1.0 200 OK\r\nX-Wait: ")
            while not services.closing.wait(0.02):
                self.wfile.write(b".")
        if fault in ("hang", "trickle"):
            services.closing.wait()
            return
        while fault == "slow" and not (services.release.wait(0.02) or services.closing.is_set()):
            pass
        status, headers, body = services.answer(request, fault)
        sent = body[: len(body) // 2] if fault in ("drop", "stall", "short") else body
        self.send_response(status)
        for name, value in {**headers, "Content-Length": len(sent if fault == "short" else body)}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(sent)
        if fault == "stall":
            services.stalled.set()
            services.closing.wait()

    def log_message(self, *_):
        pass


@contextmanager
def running(*fields):
    """Serve these fields (by default TOI 519), with this process's environment pointing at them.

    The cache is a fresh temporary folder.
    """
    server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
    with server, tempfile.TemporaryDirectory(prefix="tglc_nb-cache-", ignore_cleanup_errors=True) as cache:
        services = server.services = Services(
            f"http://127.0.0.1:{server.server_port}", fields or [TOI_519], cache
        )
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            with mock.patch.dict(os.environ, services.environment):
                yield services
        finally:
            services.closing.set()
            server.shutdown()


@contextmanager
def refusing():
    """Point this process's environment at a port of our own on which nothing listens."""
    with socket.socket() as closed, tempfile.TemporaryDirectory(prefix="tglc_nb-cache-") as cache:
        closed.bind(("127.0.0.1", 0))
        services = Services(f"http://127.0.0.1:{closed.getsockname()[1]}", [], cache)
        with mock.patch.dict(os.environ, services.environment):
            yield
