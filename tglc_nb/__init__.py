"""TESS-Gaia light curves (Han & Brandt 2023) for Jupyter and Lightkurve."""

import warnings
from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import _moved  # noqa: F401  (it lets old pickles find their classes)
from ._version import __version__
from .errors import (
    FieldMismatchError,
    InputError,
    MissingExtraError,
    NotObservedError,
    ServiceError,
    TGLCError,
    TGLCWarning,
    UnknownTargetError,
)

if TYPE_CHECKING:
    from .cutout import TGLCCutout
    from .cutout.fit import FieldFit
    from .flags import TGLCFlags
    from .lightcurve import TGLCLightCurve
    from .lists.run import extract_many
    from .remote import cache_size, clear_cache, lightcurves, list_sectors, services_answer
    from .survey import open_survey
    from .widgets import SectorsWidget

__all__ = [
    "FieldFit",
    "FieldMismatchError",
    "InputError",
    "MissingExtraError",
    "NotObservedError",
    "ServiceError",
    "TGLCCutout",
    "TGLCError",
    "TGLCFlags",
    "TGLCLightCurve",
    "TGLCWarning",
    "UnknownTargetError",
    "__version__",
    "cache_size",
    "clear_cache",
    "explore",
    "extract_many",
    "lightcurves",
    "list_sectors",
    "open_survey",
    "services_answer",
]

# Lightkurve says this on import, about a module that tglc_nb does not use.
warnings.filterwarnings("ignore", "Warning: the tpfmodel submodule", UserWarning, "lightkurve")
# ArviZ 0 says this once a day, of an interface that we use in both its forms.
warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing a major refactor", FutureWarning, "arviz")

# Importing Lightkurve takes seconds, which `tglc-nb --help` should not pay.
_HOMES = {
    "FieldFit": "cutout",
    "TGLCCutout": "cutout",
    "TGLCFlags": "flags",
    "TGLCLightCurve": "lightcurve",
    "extract_many": "lists.run",
    "open_survey": "survey",
    **dict.fromkeys(
        ("cache_size", "clear_cache", "lightcurves", "list_sectors", "services_answer"), "remote"
    ),
}
_MODULES = ("analysis", "lists", "simulate", "survey", "transits", "widgets")


def explore(target: object = None, *, size: int = 30) -> "SectorsWidget":
    """A widget for a star in all its sectors. Make this the last line of a notebook's cell.

    It lists the sectors with the sizes of their downloads, gets those that you tick, and shows the
    stitched curve, with tabs for its period, its planets, other pipelines, and each sector's pixels.

    Parameters
    ----------
    target : str, int or SkyCoord, optional
        A name ("TOI 519"), a TIC or Gaia id, or coordinates. It can also be typed in the widget.
    size : int
        The cutouts' side in pixels. Smaller ones download sooner, and have fewer stars to define the PSF.

    Returns
    -------
    tglc_nb.widgets.SectorsWidget
        Its ``lightcurve`` is the stitched curve, and its ``code`` makes that again.
    """
    from .widgets import SectorsWidget

    return SectorsWidget(target, size=size)


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f".{name}", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
