"""Simulated FFIs, to try a survey without downloading a CCD."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.io import fits

from ..io.atomic import atomic_path
from ..io.frames import WCS_CARD

if TYPE_CHECKING:
    from ..simulate import SimulatedField

SHARED_CARDS = ("SIMDATA", "ORIGIN", "CREATOR", "FILEVER", "TELESCOP", "INSTRUME")


def write_demo_ffis(folder: str | os.PathLike[str], **options: Any) -> "SimulatedField":
    """Write a simulated piece of a CCD as a calibrated FFI for each frame.

    `options` are those of `tglc_nb.simulate.simulate_field`, such as ``size`` and ``frames``.
    Returns the field, whose ``catalog`` is the one to give `run_survey`.
    """
    from ..simulate import simulate_field

    field = simulate_field(**options)
    source, table, rows = field.hdus[0].header, field.hdus[1].header, field.hdus[1].data
    primary = fits.PrimaryHDU().header
    primary.update({key: source[key] for key in SHARED_CARDS}, CREATOR="tglc_nb FFI simulator")
    header = fits.ImageHDU(rows["FLUX"][0]).header
    header.update({key: source[key] for key in ("SIMDATA", "CAMERA", "CCD")})
    header.update({key: value for key, value in field.hdus[2].header.items() if WCS_CARD.fullmatch(key)})
    header.update(WCSAXES=2, CRPIX1P=1, CRPIX2P=1, CRVAL1P=table["1CRV4P"], CRVAL2P=table["2CRV4P"])
    header.update(TIMEDEL=table["TIMEDEL"], BUNIT="electrons/s", IMAGTYPE="cal")
    uncertainty = fits.ImageHDU(rows["FLUX"][0]).header.tostring()

    step, clock = table["TIMEDEL"], rows["TIME"] - rows["TIMECORR"]
    for frame, time in enumerate(rows["TIME"]):
        primary["FFIINDEX"] = index = source["FFIINDEX"] + round((clock[frame] - clock[0]) / step)
        header.update(TSTART=time - step / 2, TSTOP=time + step / 2, DQUALITY=int(rows["QUALITY"][frame]))
        header.update({"BARYCORR": float(rows["TIMECORR"][frame]), "DATE-END": "simulated"})
        name = f"simulated{index:08}-s{source['SECTOR']:04}-{source['CAMERA']}-{source['CCD']}-s_ffic.fits"
        with atomic_path(Path(folder, name), overwrite=False) as path, path.open("wb") as file:
            file.write(primary.tostring().encode())
            for cards, column in ((header.tostring(), "FLUX"), (uncertainty, "FLUX_ERR")):
                pixels = np.asarray(rows[column][frame], ">f4").tobytes()
                file.write(cards.encode() + pixels + bytes(-len(pixels) % 2880))
    return field
