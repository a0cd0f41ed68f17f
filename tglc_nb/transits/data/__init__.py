"""The usable points, their noise, and their trend."""

from .points import TransitData

__all__ = ["TransitData"]
