"""What ``--planets`` writes: a table of the signals in all sectors together, and a vetting page for each."""

import re
import tempfile
from collections.abc import Callable
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from astropy.table import Table
from lightkurve import LightCurveCollection

from ..cutout import TGLCCutout
from ..errors import InputError, warn
from ..lightcurve import TGLCLightCurve
from ..transits import TransitFit, Vetting

UNITS = {"period": "d", "epoch": "d", "duration": "d", "depth": None, "radius_ratio": None, "impact": None}
UNITS |= {"density": "g / cm3", "planet_radius": "earthRad"}


class PlanetReport:
    """Gathers one star's sectors. Of their pixels, only the first sector's are kept."""

    def __init__(self) -> None:
        self._curves: list[TGLCLightCurve] = []
        self._cutout: TGLCCutout | None = None

    def add(self, cutout: TGLCCutout, lc: TGLCLightCurve) -> None:
        self._curves.append(lc)
        self._cutout = cutout if self._cutout is None else self._cutout

    def write(self, folder: Path, keep: Callable[[Path], Path]) -> None:
        """Search, and write the files. `keep` moves a finished one into `folder`, and gives its path."""
        lc = self._curves[0] if len(self._curves) == 1 else LightCurveCollection(self._curves).stitch()
        vettings = [self._vet(fit) for fit in lc.find_planets()]
        stem, pages = re.sub(r"[^\w-]", "_", f"gaia-{lc.meta['SOURCEID']}"), []
        print(f"{len(vettings)} significant signal{'s' * (len(vettings) != 1)}. Passing is not validation.")
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as scratch:
            for number, vetting in enumerate(vettings, 1):
                figure, path = vetting.plot()["curve"].figure, Path(scratch, f"{stem}_planet{number}.png")
                figure.savefig(path, dpi=100)
                plt.close(figure)
                pages.append(keep(path))
                verdict = (
                    "passes vetting" if vetting.passed else f"fails vetting ({', '.join(vetting.concerns)})"
                )
                others = f" or {len(vetting.fit.aliases)} aliases" if len(vetting.fit.aliases) else ""
                print(f"  {vetting.fit.period:.6f} d{others}, {verdict}: {pages[-1]}")
            table, path = _table(vettings, pages), Path(scratch, f"{stem}_planets.ecsv")
            table.meta = {"source_id": lc.meta["SOURCEID"], "simulated": bool(lc.meta.get("SIMDATA"))}
            table.write(path, delimiter=",")
            print(f"  table: {keep(path)}", flush=True)

    def _vet(self, fit: TransitFit) -> Vetting:
        try:
            return fit.vet(cutout=self._cutout)
        except InputError as error:  # that sector may hold none of its transits
            warn(f"The signal at {fit.period:.5f} d has no difference image. {error}")
            return fit.vet()


def _table(vettings: list[Vetting], pages: list[Path]) -> Table:
    table = Table()
    for name, unit in UNITS.items():
        rows = [vetting.fit.estimates.get(name, (np.nan,) * 3) for vetting in vettings]
        for suffix, column in zip(("", "_minus", "_plus"), np.reshape(rows, (-1, 3)).T, strict=True):
            table[name + suffix] = column
            table[name + suffix].unit = unit
    table["epoch"].description = "BTJD"
    aliases = [" ".join(f"{period:.7f}" for period in vetting.fit.aliases) for vetting in vettings]
    table["aliases"] = np.array([periods or "none" for periods in aliases], str)
    table["snr"] = np.array([vetting.fit.snr for vetting in vettings], float)
    table["passed"] = np.array([vetting.passed for vetting in vettings], bool)
    table["concerns"] = np.array([" ".join(vetting.concerns) or "none" for vetting in vettings], str)
    table["page"] = np.array([page.name for page in pages], str)
    return table
