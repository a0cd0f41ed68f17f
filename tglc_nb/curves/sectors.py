"""Pickles of version 0.1 look for the class of the ``sector`` column here."""

from ..lightcurve.sectors import SectorColumn

__all__ = ["SectorColumn"]
