"""The light curves that other pipelines have at MAST, found by Lightkurve's search."""

import inspect
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from ..errors import ServiceError
from . import astroquery_hooks, cache, settings
from .published import Absent, download_fits

FAST_CADENCE = 60.0  # seconds; SPOC's 20 s curves repeat its 2 min ones at six times the size


@dataclass(frozen=True)
class Product:
    """One pipeline's file of one sector."""

    author: str
    sector: int
    uri: str


def find_products(tic_id: int, sectors: list[int], authors: list[str]) -> list[Product]:
    """One file for each author and sector that MAST lists under this very TIC id."""
    from lightkurve import search_lightcurve

    def search(observations: Any) -> list[list[Any]]:
        criteria = {"project": "TESS", "provenance_name": authors, "sequence_number": sectors}
        kinds = ["cube", "timeseries"]
        # If the id has nothing, Lightkurve goes on to search by position.
        if not observations.query_criteria_count(target_name=str(tic_id), dataproduct_type=kinds, **criteria):
            return []
        # Unwrapped, since Lightkurve would repeat its first answer for as long as the kernel lives.
        table = inspect.unwrap(search_lightcurve)(f"TIC {tic_id}", author=authors, sector=sectors).table
        rows = [row for row in table if str(row["target_name"]).lstrip("0") == str(tic_id)]
        # The last one stays: the usual cadence, and of several versions the latest.
        rows.sort(key=lambda row: (float(row["t_exptime"]) > FAST_CADENCE, str(row["productFilename"])))
        uris = {(str(row["author"]), int(row["sequence_number"])): str(row["dataURI"]) for row in rows}
        return [[*key, uri] for key, uri in uris.items()]

    question = [settings.mast_server(), "light curves", tic_id, sectors, authors]
    ask = partial(astroquery_hooks.ask, "Observations", search)
    return [Product(*row) for row in cache.remembered(question, ask, max_age=cache.LISTING_SECONDS)]


def fetch_product(product: Product) -> Path:
    """The cached file."""
    url = f"{settings.mast_server()}/api/v0.1/Download/file?{urlencode({'uri': product.uri})}"
    try:
        return cache.Entry("published", f"{cache.digest(url)}_lc.fits").fetch(partial(download_fits, url))
    except Absent:
        raise ServiceError(f"MAST lists {product.uri} but does not serve it. Try again later.") from None
