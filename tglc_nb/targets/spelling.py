"""Every spelling of a target, read without a network."""

import re
import unicodedata
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord

from ..errors import InputError
from ..io.catalog import SMALLEST_BARE_GAIA_ID, positions_at

MAX_NAME_LENGTH = 200
_DECIMAL = r"[+-]?(?:\d+\.?\d*|\.\d+)"
_DEGREES = re.compile(rf"({_DECIMAL})\s*(?:d|deg|°)?(?:\s*[,;]\s*|\s+|(?=[+-]))({_DECIMAL})\s*(?:d|deg|°)?")
_SEXAGESIMAL = re.compile(
    r"(\d{1,2})[h:\s]\s*(\d{1,2})[m:\s]\s*(\d{1,2}(?:\.\d*)?)s?(?:\s*[,;]\s*|\s+|(?=[+-]))"
    r"([+-]?)(\d{1,2})[d°:\s]\s*(\d{1,2})[m'′:\s]\s*(\d{1,2}(?:\.\d*)?)(?:s|\"|''|′′)?"
)


@dataclass(frozen=True)
class Target:
    """What is known of a target: first only what its spelling says, then what the archives add.

    Ids are 0 when unknown. Angles are in degrees and motions in mas/yr.
    """

    label: str
    tic_id: int = 0
    gaia_id: int = 0
    dr2_id: int = 0
    release: str = ""  # of Gaia, if the target was given by `release_id`, which no archive here knows
    release_id: int = 0
    ra: float | None = None
    dec: float | None = None
    epoch: float | None = None  # Julian year of the position; unknown for typed coordinates
    pmra: float = 0.0
    pmdec: float = 0.0
    rounding: float = 0.0  # arcsec by which typed coordinates can be off
    tess_mag: float | None = None
    radius: float | None = None  # solar units, as are the next three
    radius_error: float | None = None
    mass: float | None = None
    mass_error: float | None = None
    resolved: bool = False

    @property
    def meta(self) -> dict[str, Any]:
        """The cards that the target adds to its light curve."""
        cards = {
            "LABEL": self.label,
            "TICID": self.tic_id or None,
            "RADIUS": self.radius,
            "E_RADIUS": self.radius_error,
            "MASS": self.mass,
            "E_MASS": self.mass_error,
        }
        return {key: value for key, value in cards.items() if value is not None}

    def position_at(self, julian_year: float) -> tuple[float, float]:
        """Where the target is in that year."""
        epoch = julian_year if self.epoch is None else self.epoch
        row = {"ra": self.ra, "dec": self.dec, "pmra": self.pmra, "pmdec": self.pmdec, "ref_epoch": epoch}
        ra, dec = positions_at(row, julian_year)
        return float(ra), float(dec)


def parse_target(target: object) -> Target:
    """An id, a position, or a name for the resolver."""
    if isinstance(target, Target):
        return target
    if isinstance(target, SkyCoord):
        if target.size != 1:
            raise InputError(f"This SkyCoord holds {target.size} positions. Give one target at a time.")
        icrs = target.icrs.represent_as("unitspherical")
        return _from_degrees(*(repr(round(float(np.ravel(a.deg)[0]), 9)) for a in (icrs.lon, icrs.lat)))
    if isinstance(target, Real) and not isinstance(target, bool):
        number: Any = target
        if not isinstance(number, Integral) and (number % 1 != 0 or np.spacing(abs(number)) > 1):
            raise InputError(
                f"The target {target} is a floating-point number, which cannot hold a long id exactly. "
                "Give the id as an integer or as text, and a name in full, such as 'TOI 519.01'."
            )
        return _from_text(str(int(number)))
    if isinstance(target, bytes):
        target = target.decode(errors="replace")
    if isinstance(target, str):
        return _from_text(target)
    if isinstance(target, tuple) and len(target) == 2 and not all(isinstance(v, Integral) for v in target):
        ra, dec = (value.to_value(u.deg) if isinstance(value, u.Quantity) else value for value in target)
        position = _from_text(f"{ra}, {dec}")
        if position.ra is not None:
            return position
    raise InputError(
        f"Cannot use {target!r:.80} as a target. Give one name, TIC or Gaia id, 'ra dec' text or SkyCoord."
    )


def _from_text(text: str) -> Target:
    # Text pasted from a paper has typographic dashes and spaces.
    text = " ".join(re.sub("[−–—‐‑]", "-", unicodedata.normalize("NFKC", text)).split())
    if not text or len(text) > MAX_NAME_LENGTH or not text.isprintable():
        raise InputError(f"{text[:40]!r} is not a target. Give a name, a TIC or Gaia id, or 'ra dec'.")
    if found := re.fullmatch(r"(?i)(tic|gaia[ _-]?(?:e?dr(\d))?)?[ _-]?(?:id )?(\d+)(\.\d\d| ?[b-i])?", text):
        prefix, release, number = (found[1] or "").lower(), found[2], int(found[3])
        if prefix or (text[0].isdigit() and not found[4]):
            return _from_id(prefix, release, number)
    if found := re.fullmatch(r"(?i)toi[ _-]?0*(\d+)(?:\.\d\d?|[ -]?(?-i:[b-i]))?", text):
        return Target(f"TOI {found[1]}")  # the star, whichever of its planets was named
    if found := _DEGREES.fullmatch(text):
        return _from_degrees(found[1], found[2])
    if found := _SEXAGESIMAL.fullmatch(text):
        return _from_sexagesimal(found)
    if re.fullmatch(r"(?i)[\d\s.,:;+-]+|[\d.,]+e\+?\d+", text):
        raise InputError(
            f"{text!r} is neither a whole id nor a position. Write, for example, 'TIC 218795833', "
            "'124.607 -19.663' (degrees) or '08:18:25.7 -19:39:47'."
        )
    return Target(text)


def _from_id(prefix: str, release: str | None, number: int) -> Target:
    if not 0 < number < 2**63:
        raise InputError(f"{number} is not a TIC or Gaia id. Check its digits.")
    if prefix == "tic" or (not prefix and number < SMALLEST_BARE_GAIA_ID):
        return Target(f"TIC {number}", tic_id=number)
    if release in (None, "3"):
        return Target(f"Gaia DR3 {number}", gaia_id=number)
    if release == "2":
        return Target(f"Gaia DR2 {number}", dr2_id=number)
    return Target(f"Gaia DR{release} {number}", release=f"Gaia DR{release}", release_id=number)


def _half_step(number: str) -> float:
    return 0.5 * 10.0 ** -len(number.partition(".")[2])


def _from_degrees(ra: str, dec: str) -> Target:
    # A number's trailing zeros may have been dropped, so the finer of the two tells the precision.
    step = 3600 * min(_half_step(ra), _half_step(dec))
    return _position(float(ra), float(dec), step, step)


def _from_sexagesimal(found: re.Match[str]) -> Target:
    hours, degrees = ([float(part) for part in found.group(*parts)] for parts in ((1, 2, 3), (5, 6, 7)))
    if hours[0] >= 24 or max(hours[1], degrees[1]) >= 60 or max(hours[2], degrees[2]) > 60:
        raise InputError(f"{found[0]!r} is not a position: hours end at 24, minutes and seconds at 60.")
    ra, dec = (whole + minutes / 60 + seconds / 3600 for whole, minutes, seconds in (hours, degrees))
    return _position(
        15 * ra, -dec if found[4] == "-" else dec, 15 * _half_step(found[3]), _half_step(found[7])
    )


def _position(ra: float, dec: float, ra_step: float, dec_step: float) -> Target:
    if not (0 <= ra <= 360 and -90 <= dec <= 90):
        raise InputError(
            f"{ra} {dec} is not a position. Give right ascension (0 to 360), then declination (-90 to 90)."
        )
    rounding = float(np.hypot(ra_step * np.cos(np.radians(dec)), dec_step))
    return Target(f"{ra:.6f} {dec:+.6f}", ra=ra % 360, dec=dec, rounding=rounding)
