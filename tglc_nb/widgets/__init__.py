"""Widgets for Jupyter: ipywidgets with bokeh plots, which need no server, network or set-up call."""

from ..errors import MissingExtraError

try:
    import bokeh  # noqa: F401
    import ipywidgets  # noqa: F401
    import jupyter_bokeh  # noqa: F401
except ModuleNotFoundError as error:
    raise MissingExtraError.needed_for("A widget", "widgets") from error

from .aperture import ApertureWidget
from .explorer import Explorer
from .field import FieldWidget
from .precision import PrecisionWidget
from .priors import PriorsWidget
from .transit import TransitWidget
from .weights import WeightsWidget

__all__ = [
    "ApertureWidget",
    "Explorer",
    "FieldWidget",
    "PrecisionWidget",
    "PriorsWidget",
    "TransitWidget",
    "WeightsWidget",
]
