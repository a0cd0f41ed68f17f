"""Finding and fitting transits in a light curve: ours, or any of Lightkurve's."""

from .checks import DepthCheck, TransitChecks
from .data import TransitData
from .estimates import Estimate
from .finding import Planets
from .interface import find_planets, fit_lightcurve, search_lightcurve, transit_model
from .planets import PAPER_PLANETS, PublishedPlanet
from .priors import Fixed, LogNormal, Normal, Uniform
from .results import TransitFit, TransitPosterior
from .search import NoTransitError, TransitSearch
from .storage import load_transit
from .vetting import Vetting

__all__ = [
    "PAPER_PLANETS",
    "DepthCheck",
    "Estimate",
    "Fixed",
    "LogNormal",
    "NoTransitError",
    "Normal",
    "Planets",
    "PublishedPlanet",
    "TransitChecks",
    "TransitData",
    "TransitFit",
    "TransitPosterior",
    "TransitSearch",
    "Uniform",
    "Vetting",
    "find_planets",
    "fit_lightcurve",
    "load_transit",
    "search_lightcurve",
    "transit_model",
]
