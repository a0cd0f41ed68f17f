"""`TGLCLightCurve` and its verbs."""

from .curve import FoldedTGLCLightCurve, TGLCLightCurve
from .curve import assemble as assemble

__all__ = ["FoldedTGLCLightCurve", "TGLCLightCurve"]
