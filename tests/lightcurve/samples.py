"""Light curves with known signal and noise."""

import numpy as np

from tglc_nb.lightcurve import assemble

GAIA_ID = 5707485527450614657  # odd, so that a float cannot hold it
FLUXES = ("flux", "psf_flux", "aperture_flux", "cal_psf_flux", "cal_aper_flux")


def make_curve(
    *, points=600, cadence=1800, sector=7, level=200.0, signal=None, noise=(2.0, 1.5), flags=None, **meta
):
    """Noise of the given sizes (PSF, aperture) and correlation ERRCORR, on `level` times `signal(time)`."""
    meta = {
        "GAIADR3": GAIA_ID,
        "SECTOR": sector,
        "CAMERA": 2,
        "CCD": 3,
        "XPTIME": cadence,
        "ERRCORR": 0.5,
    } | meta
    time = 1300 + 27.3 * sector + np.arange(points) * cadence / 86400
    true = level * (np.ones(points) if signal is None else signal(time))
    rho = meta["ERRCORR"]
    psf, aperture = np.random.default_rng(sector).multivariate_normal([0, 0], [[1, rho], [rho, 1]], points).T
    columns = {
        "psf_flux": true + noise[0] * psf,
        "psf_flux_err": np.full(points, noise[0]),
        "aperture_flux": true + noise[1] * aperture,
        "aperture_flux_err": np.full(points, noise[1]),
        "background": np.full(points, 90.0),
        "quality": np.zeros(points, int),
        "tglc_flags": np.zeros(points, int),
        "cadenceno": 1000 * sector + np.arange(points),
    }
    for name, changes in (flags or {}).items():
        for row, value in changes.items():
            columns[name][row] = value
    return assemble(time, columns, meta)


def dips(time, period=2.0, epoch=1492.0, depth=0.1, length=0.1):
    return 1 - depth * (np.abs((time - epoch + period / 2) % period - period / 2) < length / 2)
