"""A light curve's precision, from its columns."""

from typing import Any

import numpy as np
from astropy import units as u
from lightkurve import LightCurve

from ..analysis import precision
from .columns import exposures, flagged_rows, integers, observed_days, values_of
from .magnitudes import require_flux


def sampling_of(curve: LightCurve) -> dict[str, Any]:
    """The options that tell `point_to_point_precision` which points to compare."""
    return {"good": ~flagged_rows(curve), "exposure": exposures(curve), "sector": integers(curve, "sector")}


def precision_of(curve: LightCurve, column: str, cadence: float | u.Quantity | None) -> tuple[float, float]:
    """The precision, and the seconds that it refers to if `cadence` is None."""
    require_flux(curve, "Measure the precision")
    time, sampling = observed_days(curve, "Measure the precision"), sampling_of(curve)
    value = precision.point_to_point_precision(time, values_of(curve, column), cadence=cadence, **sampling)
    return float(value), precision.measured_cadence(time, sampling["exposure"], sampling["sector"])


def count_repeats(curve: LightCurve) -> int:
    """How many points repeat another's frame."""
    time = observed_days(curve, "Measure the precision")
    return int(np.sum(precision.repeated_times(time, exposures(curve), integers(curve, "sector"))))
