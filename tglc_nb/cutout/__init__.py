"""`TGLCCutout`, its fit, and the steps from a fit to light curves."""

from .cutout import TGLCCutout
from .fit import FieldFit

__all__ = ["FieldFit", "TGLCCutout"]
