"""A list of stars in one call: read it, look it up, plan its cutouts, measure them, and keep the results."""

from .plan import ListPlan
from .result import StarList

__all__ = ["ListPlan", "StarList"]
