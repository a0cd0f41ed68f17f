"""Simulated pixel files, and ways to spoil them."""

import functools
import warnings

import numpy as np
from astropy.io import fits

from tglc_nb import TGLCCutout, TGLCWarning
from tglc_nb.simulate import simulate_field


@functools.cache
def field(**options):
    return simulate_field(**{"size": 30, "frames": 60, "seed": 4, **options})


def hdus_of(simulated, without=()):
    """A copy that may be changed, less the columns `without`."""
    primary, table, aperture = (hdu.copy() for hdu in simulated.hdus)
    for name in without:
        table.columns.del_col(name)
    if without:
        table = fits.BinTableHDU.from_columns(table.columns, header=table.header)
    return fits.HDUList([primary, table, aperture])


def cutout_of(simulated, hdus=None, **options):
    hdus = simulated.hdus if hdus is None else hdus
    return TGLCCutout.read(hdus, simulated.catalog, **{"target": simulated.truth.target, **options})


def quietly(call, *arguments, **options):
    """For tests of numbers, in fields so small that the paper's method rightly warns."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TGLCWarning)
        return call(*arguments, **options)


def pulls(lc, truth, source_id=None, column="flux"):
    """Each point's error against the truth in units of its error bar, about their median."""
    off = lc[column].value - truth.flux(source_id or truth.target, lc.time)
    return (off - np.nanmedian(off)) / lc[f"{column}_err"].value


def gain(signal, flux):
    """The slope of `flux` against `signal`, and its error."""
    known = np.isfinite(flux)
    (slope, _), covariance = np.polyfit(signal[known], flux[known], 1, cov=True)
    return slope, np.sqrt(covariance[0, 0])
