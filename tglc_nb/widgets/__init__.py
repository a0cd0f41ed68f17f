"""Widgets for Jupyter: ipywidgets with bokeh plots, which need no server, network or set-up call."""

from ..errors import MissingExtraError

try:
    import bokeh  # noqa: F401
    import ipywidgets  # noqa: F401
    import jupyter_bokeh  # noqa: F401
except ModuleNotFoundError as error:
    raise MissingExtraError.needed_for("A widget", "widgets") from error

from .tabs.aperture import ApertureWidget
from .tabs.compare import CompareWidget
from .tabs.field import FieldWidget
from .tabs.period import PeriodWidget
from .tabs.precision import PrecisionWidget
from .tabs.priors import PriorsWidget
from .tabs.transit import TransitWidget
from .tabs.weights import WeightsWidget
from .workbenches.explorer import Explorer
from .workbenches.sectors import SectorsWidget

__all__ = [
    "ApertureWidget",
    "CompareWidget",
    "Explorer",
    "FieldWidget",
    "PeriodWidget",
    "PrecisionWidget",
    "PriorsWidget",
    "SectorsWidget",
    "TransitWidget",
    "WeightsWidget",
]
