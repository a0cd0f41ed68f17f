"""Fixtures for every test: real data where present, and no way out of this machine."""

import ipaddress
import socket
from pathlib import Path

import matplotlib
import pytest

from tests.needs import lacking

matplotlib.use("Agg")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "data").is_dir():
        lacking("the real data and the referee in ../shared")
    return SHARED


def _is_local(host):
    if host in (None, "", "localhost", socket.gethostname()):
        return True
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return False
    return address.is_loopback or address.is_unspecified


@pytest.fixture(autouse=True)
def _offline(request, monkeypatch, tmp_path_factory):
    """Refuse outside hosts before any look-up, and keep the user's cache out of reach."""
    monkeypatch.setenv("TGLC_NB_CACHE", str(tmp_path_factory.mktemp("cache")))
    if request.node.get_closest_marker("live"):
        return
    look_up = socket.getaddrinfo

    def local_only(host, *args, **kwargs):
        if not _is_local(host):
            pytest.fail(f"a test tried to reach {host}")
        return look_up(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", local_only)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
