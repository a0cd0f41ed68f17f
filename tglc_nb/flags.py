"""The bits of a light curve's ``tglc_flags`` column, and the one definition of a good frame."""

import enum

from .types import Array


class TGLCFlags(enum.IntFlag):
    """Why a point deserves care. Bit 1 is the paper's; the others are tglc_nb's.

    ``SATURATED`` and ``BAD_PIXELS`` describe the star, and are set in all its frames.

    Examples
    --------
    >>> from tglc_nb import TGLCFlags
    >>> [flag.name for flag in TGLCFlags(5)]
    ['STRAY_LIGHT', 'MASKED_PIXEL']
    """

    STRAY_LIGHT = 1
    """The sky at the star is over 5 robust standard deviations from its median."""
    NO_DATA = 2
    """The frame, or too much of the star, is missing. The fluxes are NaN."""
    MASKED_PIXEL = 4
    """A pixel of the star's core was missing or hit by a cosmic ray; the others gave the flux."""
    POOR_FIT = 8
    """The model leaves far more residual in this frame than in the others, or a neighbour flares."""
    SATURATED = 16
    """The star saturates, or lies on another star's bleed."""
    BAD_PIXELS = 32
    """A dim column or a dead pixel crosses the star's core; the other pixels gave the flux."""
    ASTEROID = 64
    """An asteroid passed near enough to move the flux by about its error. See `FieldFit.movers`."""


# Bits of the mission's QUALITY. Cosmic rays that it corrected, and notes of its own detrending, say nothing
# against a frame.
HARMLESS_QUALITY = 64 | 256 | 1024 | 32768
STRAY_LIGHT_QUALITY = 2048 | 4096
BAD_MEASUREMENT = int(TGLCFlags.NO_DATA | TGLCFlags.POOR_FIT | TGLCFlags.ASTEROID)


def good_quality(quality: Array, *, stray_light_ok: bool = False) -> Array:
    """Which frames the mission's QUALITY does not speak against."""
    return quality & ~(HARMLESS_QUALITY | STRAY_LIGHT_QUALITY * stray_light_ok) == 0


def good_points(quality: Array, tglc_flags: Array, *, stray_light_ok: bool) -> Array:
    """Which points are well measured.

    `stray_light_ok` is a curve's ``meta["STRAYOK"]``: its fit follows scattered light, and has set
    ``POOR_FIT`` where it could not. Otherwise scattered light alone rules a point out.
    """
    bad = BAD_MEASUREMENT | int(TGLCFlags.STRAY_LIGHT) * (not stray_light_ok)
    return good_quality(quality, stray_light_ok=stray_light_ok) & (tglc_flags & bad == 0)
