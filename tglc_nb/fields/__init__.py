"""The machinery behind `TGLCCutout`. Internal."""
