"""Finding and fitting transits in a light curve: ours, or any of Lightkurve's."""

from .data import TransitData
from .finding import Planets
from .interface import find_planets, fit_lightcurve, search_lightcurve, transit_model
from .model.curve import density_of_duration as density_of_duration
from .model.curve import duration as duration
from .model.estimates import Estimate
from .model.estimates import text_rows as text_rows
from .model.priors import Fixed, LogNormal, Normal, Uniform
from .planets import PAPER_PLANETS, PublishedPlanet
from .results import TransitFit, TransitPosterior, load_transit
from .search import NoTransitError, TransitSearch
from .vetting import Vetting
from .vetting.checks import DepthCheck, TransitChecks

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
