"""Finding and fitting transits, as functions of arrays. `tglc_nb.transits` has the public names.

`fitting` leads the quick fit through `search` or `ephemeris`, `flatten`, `likelihood` and `ridge`.
Only `sampling` needs PyMC.
"""
