"""TESS-Gaia light curves (Han & Brandt 2023) for Jupyter and Lightkurve."""

import warnings
from importlib import import_module
from typing import TYPE_CHECKING, Any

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
    from .remote import cache_size, clear_cache, lightcurves, list_sectors
    from .survey import open_survey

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
    "lightcurves",
    "list_sectors",
    "open_survey",
]

# Lightkurve says this on import, about a module that tglc_nb does not use.
warnings.filterwarnings("ignore", "Warning: the tpfmodel submodule", UserWarning, "lightkurve")

# Importing Lightkurve takes seconds, which `tglc-nb --help` should not pay.
_HOMES = {
    "FieldFit": "cutout",
    "TGLCCutout": "cutout",
    "TGLCFlags": "flags",
    "TGLCLightCurve": "lightcurve",
    "open_survey": "survey",
    **dict.fromkeys(("cache_size", "clear_cache", "lightcurves", "list_sectors"), "remote"),
}
_MODULES = ("analysis", "simulate", "survey", "transits", "widgets")


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f".{name}", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
