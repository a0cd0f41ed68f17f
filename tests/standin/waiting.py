"""Waiting for another thread or process, and looking at a cache in which it is at work."""

import os
import time
from types import SimpleNamespace

from tglc_nb.archive import web

PATIENCE = 120.0  # seconds; only a failing test waits this long


def wait_until(condition):
    end = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.02)


def names_in(folder):
    """Of all files and folders below. Unlike `Path.rglob`, this passes over a folder that vanishes."""
    return [name for _, folders, files in os.walk(folder) for name in folders + files]


def is_downloading(services):
    """Whether the stand-in has stalled, and the client has begun to write the reply."""
    return services.stalled.is_set() and "reply" in names_in(services.cache)


def partial_files(services):
    return [name for name in names_in(services.cache) if "partial" in name]


def skip_ahead(monkeypatch, seconds, when):
    """Make the clock of the clients' deadlines jump, from the moment that `when()` holds."""
    clock = SimpleNamespace(monotonic=lambda: time.monotonic() + (seconds if when() else 0))
    monkeypatch.setattr(web, "time", clock)
