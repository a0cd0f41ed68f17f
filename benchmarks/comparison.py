"""Our light curves of real stars beside other pipelines', by `lc.compare`. `--plots DIR` saves the figures.

WASP-126     TIC 25155310, sector 1: SPOC's 2-minute pixels, against the sum over SPOC's aperture.
NGC 2477     Gaia 5538871571044330752, sector 7: 13 x 13 FFI pixels, against eleanor's curves of them.
             Its period, 0.766 d, is the highest peak of both our periodogram and eleanor CORR's.
GJ 3929      TIC 188589164, sector 24: TESS-SPOC against QLP. There are no pixels, so tglc_nb has no row.

The files are in ../shared/data. Without them, a simulated star is compared with sums of its own pixels.
"""

import argparse
import warnings
from pathlib import Path

import astropy.units as u
import lightkurve as lk
from astropy.table import Table
from astropy.time import Time

from tglc_nb import TGLCCutout, TGLCWarning
from tglc_nb.analysis.comparison import compare_curves
from tglc_nb.ephemeris import Ephemeris
from tglc_nb.lightcurve.other_curves import as_arrays, opened

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def wasp_126():
    cutout = TGLCCutout.read(next(DATA.glob("wasp126/*.gz")), DATA / "wasp126/tic.csv")
    summed = cutout.to_lightcurve(aperture_mask="pipeline")
    return cutout.extract().compare({"SPOC aperture": summed}, period=3.28879, epoch=1327.520, duration=0.142)


def ngc_2477():
    cutout = TGLCCutout.read(DATA / "ngc2477/s0007_13x13.fits", DATA / "ngc2477/gaia.csv")
    table = Table.read(DATA / "ngc2477/eleanor-s0007.csv")
    time = Time(table["time"], format="btjd", scale="tdb")
    curves = {}
    for name in ("corr_flux", "pca_flux"):
        flux = u.Quantity(table[name], "electron / s")
        curve = lk.LightCurve(time=time, flux=flux, meta={"AUTHOR": "ELEANOR", "FLUX_ORIGIN": name})
        curve["quality"], curve.meta["GAIADR3"] = table["time_flag"], 5538871571044330752
        curves[f"eleanor {name.removesuffix('_flux').upper()}"] = curve
    return cutout.extract(5538871571044330752).compare(curves, period=0.766)


def gj_3929():
    qlp, spoc = (as_arrays(opened(path, None)) for path in sorted(DATA.glob("curves/gj3929*")))
    signal = Ephemeris(2.616235, 1956.396322, 0.05)
    return compare_curves(spoc, qlp, signal, cadence=None, label="GJ 3929", missing={}, notes=[])


def simulated():
    cutout = TGLCCutout.demo(size=30)
    summed, planet = cutout.cutout(size=3).to_lightcurve(aperture_mask="all"), cutout.truth.planet
    return cutout.extract().compare({"3 x 3 sum": summed}, period=planet.period, epoch=planet.epoch)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--plots", type=Path)
    folder = parser.parse_args().plots
    warnings.simplefilter("ignore", TGLCWarning)
    print("Real files." if DATA.is_dir() else "Simulated: the real files are absent.")
    for case in (wasp_126, ngc_2477, gj_3929) if DATA.is_dir() else (simulated,):
        comparison = case()
        print(comparison, end="\n\n", flush=True)
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
            comparison.plot()[0].figure.savefig(folder / f"{case.__name__}.png")


if __name__ == "__main__":
    main()
