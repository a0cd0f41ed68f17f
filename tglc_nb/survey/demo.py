"""Simulated FFIs, to try a survey without downloading a CCD."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ..io.atomic import atomic_path
from ..io.cutout_file import FITS_BLOCK
from ..io.frames import WCS_CARD
from ..simulate import Planet, SimulatedField, SimulatedStar, simulate_field
from ..simulate.field import TOI_519_B

SHARED_CARDS = ("SIMDATA", "ORIGIN", "CREATOR", "FILEVER", "TELESCOP", "INSTRUME")


def write_demo_ffis(
    folder: str | os.PathLike[str],
    *,
    size: int | tuple[int, int] = 50,
    frames: int = 1100,
    cadence: float | None = None,
    sector: int = 7,
    seed: int = 0,
    density: float = 0.5,
    target_mag: float = 14.43,
    planet: Planet | None = TOI_519_B,
    extra_stars: Sequence[SimulatedStar] = (),
    effects: str | Iterable[str] = (),
) -> SimulatedField:
    """Write a simulated piece of a CCD as a calibrated FFI for each frame.

    Parameters
    ----------
    folder : str or path
    size : int or (rows, columns)
    frames, sector, seed : int
    cadence, density, target_mag : float
    planet : Planet or None
    extra_stars : list of SimulatedStar
    effects : str or list of str
        All as in `tglc_nb.simulate.simulate_field`.

    Returns
    -------
    tglc_nb.simulate.SimulatedField
        Its ``catalog`` is the one to give `run_survey`.
    """
    field = simulate_field(
        size=size, frames=frames, cadence=cadence, sector=sector, seed=seed, density=density,
        target_mag=target_mag, planet=planet, extra_stars=extra_stars, effects=effects,
    )  # fmt: skip
    _write_frames(folder, field)
    return field


def _write_frames(folder: str | os.PathLike[str], field: SimulatedField) -> None:
    source, table, rows = field.hdus[0].header, field.hdus[1].header, field.hdus[1].data
    primary = fits.PrimaryHDU().header
    primary.update({key: source[key] for key in SHARED_CARDS}, CREATOR="tglc_nb FFI simulator")
    header = fits.ImageHDU(rows["FLUX"][0]).header
    header.update({key: source[key] for key in ("SIMDATA", "CAMERA", "CCD")})
    header.update({key: value for key, value in field.hdus[2].header.items() if WCS_CARD.fullmatch(key)})
    header.update(WCSAXES=2, CRPIX1P=1, CRPIX2P=1, CRVAL1P=table["1CRV4P"], CRVAL2P=table["2CRV4P"])
    header.update(TIMEDEL=table["TIMEDEL"], BUNIT="electrons/s", IMAGTYPE="cal")
    header["DATE-END"] = "simulated"  # astrocut needs the card
    # Formatting cards takes longer than all the rest, so those that never change are done once.
    constant = [cards.tostring(endcard=False, padding=False) for cards in (primary, header)]
    uncertainty = fits.ImageHDU(rows["FLUX"][0]).header.tostring().encode()

    step, images, errors = table["TIMEDEL"], rows["FLUX"], rows["FLUX_ERR"]
    clock = rows["TIME"] - rows["TIMECORR"]
    frames = zip(*(rows[name].tolist() for name in ("TIME", "TIMECORR", "QUALITY")), strict=True)
    place = f"s{source['SECTOR']:04}-{source['CAMERA']}-{source['CCD']}"
    for frame, (time, correction, quality) in enumerate(frames):
        index = source["FFIINDEX"] + round((clock[frame] - clock[0]) / step)
        own = {"TSTART": time - step / 2, "TSTOP": time + step / 2, "BARYCORR": correction}
        parts = [_header(constant[0], FFIINDEX=index), _header(constant[1], **own, DQUALITY=quality)]
        parts += [_pixels(images[frame]), uncertainty, _pixels(errors[frame])]
        with atomic_path(Path(folder, f"simulated{index:08}-{place}-s_ffic.fits"), overwrite=False) as path:
            path.write_bytes(b"".join(parts))


def _header(constant: str, **cards: float) -> bytes:
    text = constant + "".join(f"{key:8}= {value:20.16G}".ljust(80) for key, value in cards.items()) + "END"
    return (text + " " * (-len(text) % FITS_BLOCK)).encode()


def _pixels(image: Any) -> bytes:
    return np.asarray(image, ">f4").tobytes() + bytes(-4 * image.size % FITS_BLOCK)
