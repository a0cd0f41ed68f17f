"""Only so that transit results pickled by version 0.1 load. The code is in `tglc_nb.transits`."""

import sys
from importlib import import_module

# The modules that held a class of a result, when this was their package.
_PUBLIC = ("checks", "data", "estimates", "planets", "priors", "results", "search")
for _name in (*_PUBLIC, "curve", "flatten", "likelihood", "ridge", "space"):
    sys.modules[f"{__name__}.{_name}"] = import_module(f"tglc_nb.transits.{_name}")
