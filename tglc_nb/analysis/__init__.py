"""Precision, sweeps, detrending and periods, as functions of arrays, and the results that they give."""

from .comparison import Comparison
from .detrend import TREND_METHODS as TREND_METHODS
from .detrend import WINDOW as WINDOW
from .field_precision import FieldPrecision, FieldWeightSweep
from .prior_sweep import PRIORS as PRIORS
from .prior_sweep import FieldPriorSweep, PriorSweep
from .signal_source import SignalSource
from .variable_table import VariableTable
from .weight_power import WeightPowerSweep
from .weights import PAPER_PSF_WEIGHT as PAPER_PSF_WEIGHT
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
