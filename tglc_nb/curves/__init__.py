"""Only so that light curves pickled by version 0.1 load. The code is in `tglc_nb.lightcurve`."""
