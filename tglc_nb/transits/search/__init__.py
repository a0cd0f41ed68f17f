"""From detrended points to the periods at which they dip."""

from .found import NoTransitError, TransitSearch

__all__ = ["NoTransitError", "TransitSearch"]
