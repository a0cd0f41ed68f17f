"""Precision, sweeps, detrending and periods, as functions of arrays, and the results that they give."""

from .comparison import Comparison
from .field_precision import FieldPrecision, FieldWeightSweep
from .prior_sweep import FieldPriorSweep, PriorSweep
from .signal_source import SignalSource
from .variable_table import VariableTable
from .weight_power import WeightPowerSweep
from .weights import WeightSweep

__all__ = [
    "Comparison",
    "FieldPrecision",
    "FieldPriorSweep",
    "FieldWeightSweep",
    "PriorSweep",
    "SignalSource",
    "VariableTable",
    "WeightPowerSweep",
    "WeightSweep",
]
