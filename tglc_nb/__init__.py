"""TESS-Gaia light curves (Han & Brandt 2023) for Jupyter and Lightkurve."""

from ._version import __version__

__all__ = ["__version__"]
