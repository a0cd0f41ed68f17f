"""The bits of a light curve's ``tglc_flags`` column."""

import enum


class TGLCFlags(enum.IntFlag):
    """Why a point deserves care. Bit 1 is the paper's; the others are tglc_nb's.

    ``SATURATED`` and ``BAD_PIXELS`` describe the star, and are set in all its frames.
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


UNRELIABLE_FRAME = int(TGLCFlags.STRAY_LIGHT | TGLCFlags.NO_DATA | TGLCFlags.POOR_FIT)
"""The flags that keep a frame out of precisions, trends and transit fits."""
