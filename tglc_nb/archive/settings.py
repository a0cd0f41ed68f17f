"""Addresses and time limits. They are read from the environment at each call."""

import math
import os
from pathlib import Path

import platformdirs

from ..errors import InputError

DEFAULT_ADDRESSES = {
    "TESSCUT": "https://mast.stsci.edu/tesscut/api/v0.1",
    "RESOLVER": "http://mastresolver.stsci.edu/Santa-war/query",
    "TIC": "https://mast.stsci.edu/api/v0/invoke",
    "HLSP": "https://archive.stsci.edu/hlsps/tglc",
    "CUBES": "https://stpubdata.s3.amazonaws.com/tess/public/mast",
    "GAIA": "https://gea.esac.esa.int/tap-server/tap https://gaia.aip.de/tap "
    "https://gaia.ari.uni-heidelberg.de/tap https://tapvizier.cds.unistra.fr/TAPVizieR/tap",
}
# In units of the time limit of one look-up, which is a minute by default.
QUEUE_TIMEOUTS = 2  # for a Gaia job to leave the queue
SLOW_TIMEOUTS = 5  # after which work that a server failed at is not asked of it again
JOB_TIMEOUTS = 10  # a Gaia field, or a range of a cube
CUT_TIMEOUTS = 60  # TESScut's silence while it cuts; 15 minutes are on record, and 20 are expected
DOWNLOAD_TIMEOUTS = 120  # 2 GB at 0.3 MB/s


def addresses(service: str) -> list[str]:
    """The addresses of a service, in the order in which to try them."""
    variable = f"TGLC_NB_{service}_URL"
    listed = os.environ.get(variable, "").replace(",", " ").split() or DEFAULT_ADDRESSES[service].split()
    for url in listed:
        if not url.lower().startswith(("http://", "https://")):
            raise InputError(
                f"{variable} holds {url!r}. Give an address that starts with http:// or https://."
            )
    return [url.rstrip("/") for url in listed]


def address(service: str) -> str:
    return addresses(service)[0]


def mast_server() -> str:
    """The server whose portal answers for the TIC. It also lists and serves the other pipelines' files."""
    return address("TIC").partition("/api/")[0]


def timeout() -> float:
    """Seconds that one try at a look-up may take."""
    return _seconds("TGLC_NB_TIMEOUT", 60.0)


def retry_wait() -> float:
    """Seconds before the second try. Each later wait is twice the last."""
    return _seconds("TGLC_NB_RETRY_WAIT", 2.0)


def cache_folder() -> Path:
    return Path(os.environ.get("TGLC_NB_CACHE") or platformdirs.user_cache_dir("tglc_nb")).expanduser()


def _seconds(variable: str, default: float) -> float:
    text = os.environ.get(variable, "").strip()
    try:
        seconds = float(text or default)
    except ValueError:
        seconds = math.nan
    if not 0 < seconds < 1e6:
        raise InputError(f"{variable} holds {text!r}. Give a positive number of seconds, or unset it.")
    return seconds
