"""Finding and fitting transits, as functions of arrays. `tglc_nb.transits` has the public names.

The quick fit goes `data` -> `search` or `ephemeris` -> `flatten` -> `likelihood` -> `ridge`, led by `fitting`.
Only `sampling` needs PyMC.
"""
