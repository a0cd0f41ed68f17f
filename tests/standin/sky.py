"""Simulated fields, and the files and rows that the services hold of them."""

import io
import threading
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS

from tglc_nb.simulate import simulate_field
from tglc_nb.simulate.spacecraft import barycentric_correction
from tglc_nb.simulate.stars import TARGET_DEC, TARGET_RA

CAMERA, CCD = 2, 3
_one_at_a_time = threading.Lock()


@dataclass(frozen=True, eq=False)
class Field:
    """A named star in a simulated field. `options` go to `simulate_field` (planet, target_mag, frames, ...).

    `ra` and `dec` are at Gaia's epoch. Pixels beyond the `size` simulated are NaN, as off a CCD.
    """

    name: str
    tic_id: int
    ra: float
    dec: float
    sectors: tuple = (7, 8)
    published: tuple = ()  # sectors with a light curve in the archive
    pipelines: tuple = ()  # MAST's names of the others that have those sectors too
    gaia_id: int = 0  # by default, made from the TIC id
    radius: float = 0.35
    mass: float = 0.34
    size: int = 101
    options: dict = field(default_factory=dict)

    def simulated(self, sector):
        """The whole simulated field of a sector; its `.truth` knows the stars by the simulator's ids."""
        with _one_at_a_time:
            return _simulate(self, sector)

    def _projections(self):
        there, here = WCS(naxis=2), WCS(naxis=2)
        for wcs, centre in ((there, (TARGET_RA, TARGET_DEC)), (here, (self.ra, self.dec))):
            wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], centre
        return there, here

    def place(self, ra, dec):
        """Where a position of the simulator lies in this field."""
        there, here = self._projections()
        return here.pixel_to_world_values(*there.world_to_pixel_values(np.asarray(ra), np.asarray(dec)))

    @cached_property
    def stars(self):
        """Gaia's rows, the target first."""
        stars = simulate_field(**{**self.options, "size": self.size, "frames": 2}).catalog
        stars["ra"], stars["dec"] = self.place(stars["ra"], stars["dec"])
        stars["source_id"] += self.tic_id * 10**5
        stars["source_id"][0] = self.gaia_id or stars["source_id"][0]
        return stars

    @property
    def j2000(self):
        star = self.stars[0]
        east, north = (-16 * float(star[name]) / 3.6e6 for name in ("pmra", "pmdec"))
        return self.ra + east / np.cos(np.radians(self.dec)), self.dec + north

    def holds(self, ra, dec):
        offset = np.hypot(((ra - self.ra + 180) % 360 - 180) * np.cos(np.radians(dec)), dec - self.dec)
        return offset * 3600 / 21 < self.size / 2

    def brightest(self, count, radius):
        """Gaia's rows of that many stars within `radius` degrees of the target."""
        stars = SkyCoord(self.stars["ra"], self.stars["dec"], unit="deg")
        near = self.stars[stars.separation(SkyCoord(self.ra, self.dec, unit="deg")).deg < radius]
        return near[np.argsort(near["phot_g_mean_mag"])[:count]]

    def cutout(self, sector, ra, dec, rows, columns):
        """TESScut's file for a box around a position."""
        primary, pixels, aperture = self.simulated(sector).hdus
        wcs = WCS(aperture.header)
        wcs.wcs.crval = self.ra, self.dec
        x, y = wcs.world_to_pixel_values(ra, dec)
        left, bottom = round(float(x)) - columns // 2, round(float(y)) - rows // 2
        wcs.wcs.crpix -= left, bottom

        inside = np.s_[:, max(bottom, 0) : bottom + rows, max(left, 0) : left + columns]
        boxed = []
        for column in pixels.columns:
            values, form, dim = pixels.data[column.name], column.format, None
            if values.ndim == 3:
                part, i, j = values[inside], max(-bottom, 0), max(-left, 0)
                values = np.full((len(part), rows, columns), np.nan if form[-1] == "E" else 0, part.dtype)
                values[:, i : i + part.shape[1], j : j + part.shape[2]] = part
                form, dim = f"{rows * columns}{form[-1]}", f"({columns},{rows})"
            boxed.append(fits.Column(column.name, form, unit=column.unit, dim=dim, array=values))
        table = fits.BinTableHDU.from_columns(boxed, header=pixels.header.copy())
        # The signals stay on time for a field that is not where the simulator put it.
        clock = table.data["TIME"] - table.data["TIMECORR"]
        table.data["TIMECORR"] += barycentric_correction(clock, self.ra, self.dec)
        table.data["TIMECORR"] -= barycentric_correction(clock, TARGET_RA, TARGET_DEC)
        for number in range(4, 9):
            for axis, shift, centre in ((1, left, self.ra), (2, bottom, self.dec)):
                table.header[f"{axis}CRPX{number}"] -= shift
                table.header[f"{axis}CRV{number}P"] += shift
                table.header[f"{axis}CRVL{number}"] = centre
        image = fits.ImageHDU(np.ones((rows, columns), np.int32), aperture.header.copy())
        image.header.update(wcs.to_header())
        hdus = fits.HDUList([primary.copy(), table, image])
        for hdu in hdus:
            hdu.header.update(RA_OBJ=ra, DEC_OBJ=dec)
        return hdus

    def published_file(self, sector):
        """The target's light curve in the archive's layout, which has no units and no error columns."""
        truth, star = self.simulated(sector).truth, self.stars[0]
        time, flux = truth.time(truth.target), truth.flux(truth.target)
        psf, aperture = flux + np.random.default_rng(sector).normal(0, 1.0, (2, len(time)))
        level, share = float(np.median(flux)), 0.7
        columns = {"time": (time, "D"), "psf_flux": (psf, "E"), "aperture_flux": (share * aperture, "E")}
        columns |= {"cal_psf_flux": (psf / level, "E"), "cal_aper_flux": (aperture / level, "E")}
        columns |= {"background": (90 + 0 * time, "E"), "cadence_num": (np.arange(len(time)), "J")}
        columns |= {name: (np.zeros(len(time), int), "I") for name in ("TESS_flags", "TGLC_flags")}
        table = fits.BinTableHDU.from_columns(
            [fits.Column(name, form, array=values) for name, (values, form) in columns.items()],
            name="LIGHTCURVE",
        )
        hdus = fits.HDUList([fits.PrimaryHDU(), table])
        for hdu in hdus:
            hdu.header.update(ORIGIN="UCSB/TGLC", TELESCOP="TESS", SIMDATA=True, TICID=str(self.tic_id))
            hdu.header.update(OBJECT=f"Gaia DR3 {star['source_id']}", GAIADR3=int(star["source_id"]))
            hdu.header.update(SECTOR=sector, CAMERA=CAMERA, CCD=CCD, RA_OBJ=self.ra, DEC_OBJ=self.dec)
            hdu.header.update(TESSMAG=10 - 2.5 * np.log10(level / 15000), RAWFLUX=level)
        table.header.update(
            TIMESYS="TDB", BJDREFI=2457000, BJDREFR=0.0, TIMEUNIT="d", XPTIME=int(truth.cadence)
        )
        table.header.update(PSF_ERR=1.0, APER_ERR=share, CPSF_ERR=1 / level, CAPE_ERR=1 / level)
        return as_bytes(hdus)


@lru_cache(maxsize=3)
def _simulate(sky, sector):
    return simulate_field(**{**sky.options, "size": sky.size, "sector": sector})


def as_bytes(hdus):
    buffer = io.BytesIO()
    hdus.writeto(buffer)
    return buffer.getvalue()


TOI_519 = Field(
    "TOI 519",
    218795833,
    TARGET_RA,
    TARGET_DEC,
    sectors=(7, 8, 34),
    published=(7, 8),
    pipelines=("SPOC", "TESS-SPOC", "QLP", "GSFC-ELEANOR-LITE"),
    gaia_id=5707485527450614656,
)
