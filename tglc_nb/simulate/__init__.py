"""A simulated TESS field with known truth, for the demo, tests and injections."""

from .field import SimulatedField, simulate_field
from .signals import Planet
from .stars import SimulatedStar
from .truth import Truth

__all__ = ["Planet", "SimulatedField", "SimulatedStar", "Truth", "simulate_field"]
