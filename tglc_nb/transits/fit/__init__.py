"""From a box to a planet's parameters, with their errors."""
