"""Widgets for Jupyter: ipywidgets with bokeh plots, which need no server, network or set-up call."""

from ..errors import MissingExtraError

try:
    import bokeh  # noqa: F401
    import ipywidgets  # noqa: F401
    import jupyter_bokeh  # noqa: F401
except ModuleNotFoundError as error:
    raise MissingExtraError.needed_for("A widget", "widgets") from error

from .aperture import ApertureWidget
from .compare import CompareWidget
from .explorer import Explorer
from .field import FieldWidget
from .period import PeriodWidget
from .precision import PrecisionWidget
from .priors import PriorsWidget
from .sectors import SectorsWidget
from .transit import TransitWidget
from .weights import WeightsWidget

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
