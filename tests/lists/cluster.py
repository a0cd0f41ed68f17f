"""A field with room for a cluster, and what the tests ask about a run."""

import warnings
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from unittest import mock

from astropy.io import fits

import tglc_nb
from tests.standin import TOI_519, server
from tests.standin.small import SUPERNOVA, small_services
from tglc_nb.archive import tesscut

CLUSTER = replace(
    TOI_519, size=56, sectors=(7, 8), options={"frames": 200, "density": 0.3, "extra_stars": [SUPERNOVA]}
)
MEMBERS = CLUSTER.brightest(20, 0.1)
IDS = MEMBERS["source_id"].tolist()


@contextmanager
def cluster_services(*others):
    """The stand-in, which like its client keeps to no rate."""
    no_rate = (
        mock.patch.object(tesscut, "REQUEST_SPACING", 0),
        mock.patch.object(server, "REQUESTS_A_SECOND", 10**6),
    )
    with small_services(CLUSTER, *others) as services, no_rate[0], no_rate[1]:
        yield services


def quietly(*arguments, **options):
    with warnings.catch_warnings(action="ignore", category=tglc_nb.TGLCWarning):
        return tglc_nb.extract_many(*arguments, **options)


def contents(folder):
    """All its files; of a FITS file, all but the cards that say when it was written."""

    def read(path):
        if path.suffix != ".fits":
            return path.read_bytes()
        with fits.open(path) as hdus:
            return [
                (dict(hdu.header) | {"CHECKSUM": 0}, hdu.data is None or hdu.data.tobytes()) for hdu in hdus
            ]

    paths = [path for path in Path(folder).rglob("*") if path.is_file() and path.name != ".lock"]
    return {str(path.relative_to(folder)): read(path) for path in paths}


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in Path(folder).glob("lightcurves/[!.]*")}
