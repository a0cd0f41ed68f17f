"""A small, quick field for tests of the clients."""

from contextlib import contextmanager
from dataclasses import replace
from unittest import mock

import numpy as np

from tglc_nb.archive import mast, tap
from tglc_nb.simulate import SimulatedStar

from .server import running
from .sky import TOI_519

GAIA_ID, TIC_ID = TOI_519.gaia_id, TOI_519.tic_id


def supernova(time):
    """Rises through sector 7."""
    return np.clip((time - 1494) / 4, 0, 1)


SUPERNOVA = SimulatedStar((3.0, 3.5), 14.5, signal=supernova, in_catalog=False)
SMALL = replace(TOI_519, size=30, options={"frames": 400, "extra_stars": [SUPERNOVA]})


@contextmanager
def small_services(*fields):
    """The stand-in with that field, or others. The client forgets which mirrors failed in other tests."""
    quick = mock.patch.object(mast, "TIC_POLL_SECONDS", 0.001)
    with running(*fields or [SMALL]) as services, mock.patch.dict(tap._failed_at, clear=True), quick:
        yield services
