"""The machinery behind `TGLCLightCurve`: functions of its columns and meta. Nothing here is public."""
