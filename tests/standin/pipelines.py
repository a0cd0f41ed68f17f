"""Simulated light curves in the layouts of the other pipelines' files.

Their noise and dilution are made up, and say nothing of the real pipelines. Each has traps for a careless
reader: a column that is not the one to use, and bad points under a flag of its own.
"""

import numpy as np
from astropy.io import fits

from .sky import as_bytes

DILUTION = {
    "SPOC": 1.0,
    "TESS-SPOC": 1.0,
    "QLP": 0.9,
    "GSFC-ELEANOR-LITE": 0.4,
}  # the star's share of the flux
NOISE = {"SPOC": 0.006, "TESS-SPOC": 0.007, "QLP": 0.009, "GSFC-ELEANOR-LITE": 0.004}  # in 30 minutes
BAD_BIT = {"SPOC": 128, "TESS-SPOC": 128, "QLP": 2**12, "GSFC-ELEANOR-LITE": 2**17}
SPOC_CADENCE = 120.0  # seconds


def pipeline_file(sky, author, sector, tic_id=None):
    """The bytes of the file that `author` would have of a field's target."""
    truth = sky.simulated(sector).truth
    time, cadence = truth.time(truth.target), float(truth.cadence)
    flux = truth.flux(truth.target)
    if author == "SPOC":
        parts = round(cadence / SPOC_CADENCE)
        time = np.add.outer(time, (np.arange(parts) - (parts - 1) / 2) * SPOC_CADENCE / 86400).ravel()
        flux, cadence = np.repeat(flux, parts), SPOC_CADENCE
    rng = np.random.default_rng([sector, list(DILUTION).index(author)])
    error = np.full(len(time), NOISE[author] * np.sqrt(1800 / cadence))
    flux = 1 + DILUTION[author] * (flux / np.median(flux) - 1) + rng.normal(0, error)
    bad = (time - time[0]) % 4 > 3.8
    flux[bad] *= 1.5
    other = (1 + flux) / 2
    columns = {"TIME": time, "CADENCENO": np.arange(len(time)), "QUALITY": bad * BAD_BIT[author]}
    cards = {"TELESCOP": "TESS", "SIMDATA": True, "SECTOR": sector}
    tic_id = tic_id or sky.tic_id
    if author == "QLP":
        columns |= {"SAP_FLUX": flux, "KSPSAP_FLUX": other, "KSPSAP_FLUX_ERR": error}
        cards |= {"ORIGIN": "MIT/QLP", "TICID": tic_id}
    elif "SPOC" in author:
        columns |= {"SAP_FLUX": 250 * other, "PDCSAP_FLUX": 250 * flux, "PDCSAP_FLUX_ERR": 250 * error}
        cards |= {"ORIGIN": "NASA/Ames", "CREATOR": "LightCurveExporterPipelineModule", "TICID": tic_id}
    else:
        columns |= {"RAW_FLUX": 600 * other, "CORR_FLUX": 600 * flux, "FLUX_ERR": 600 * error}
        cards |= {"LITE": True, "PCORIGIN": True, "TIC_ID": tic_id, "TVERSION": "8"}
        cards |= {"GITHUB": "https://github.com/afeinstein20/eleanor"}
    table = fits.BinTableHDU.from_columns(
        [fits.Column(name, "J" if v.dtype.kind == "i" else "D", array=v) for name, v in columns.items()],
        name="LIGHTCURVE",
    )
    table.header.update(BJDREFI=2457000, TIMESYS="TDB", TIMEDEL=cadence / 86400)
    return as_bytes(fits.HDUList([fits.PrimaryHDU(header=fits.Header(cards.items())), table]))
