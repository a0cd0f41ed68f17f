"""The sweeps and views of a `TGLCCutout`."""


class Diagnostics:
    pass
