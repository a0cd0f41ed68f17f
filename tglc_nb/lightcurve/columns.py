"""A light curve's columns: their names and units, plain arrays out of them, and tables made of them."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from typing import Any, TypeVar

import numpy as np
from astropy import units as u
from astropy.time import Time
from lightkurve import LightCurve
from numpy.typing import NDArray

from ..astropy_hooks import columns_or_makers, fill_table
from ..errors import InputError
from ..flags import good_points
from ..instrument import BTJD_ZERO
from ..lightkurve_hooks import finish_construction
from ..types import Floats
from .sectors import SectorColumn

Curve = TypeVar("Curve", bound=LightCurve)

FLUX_UNIT = u.electron / u.s
STAR_FLUXES = ("flux", "psf_flux", "aperture_flux")
CALIBRATED = {"psf_flux": "cal_psf_flux", "aperture_flux": "cal_aper_flux"}
FLAG_COLUMNS = ("quality", "tglc_flags")
CENTROIDS = ("centroid_col", "centroid_row")
_PLAIN = (float, int, str, bool)


def btjd_time(days: Floats) -> Time:
    """Days since JD 2457000 as a Time in the 'btjd' format."""
    time = Time(BTJD_ZERO, days, format="jd", scale="tdb")  # twice as quick as parsing 'btjd'
    time.format = "btjd"
    return time


def build(cls: type[Curve], columns: Mapping[str, Any], meta: Mapping[str, Any]) -> Curve:
    """A light curve that owns `columns`, which start with time, flux and flux_err, and a copy of `meta`.

    A later column may be a function that makes it from its name, if it is ever read. Lightkurve's
    constructor would copy every column several times and index the times, at thirty times the cost.
    """
    curve = cls()
    sector = columns.get("sector")
    if isinstance(sector, np.ndarray) and not isinstance(sector, SectorColumn):
        columns = {**columns, "sector": SectorColumn(sector, name="sector", copy=False)}
    fill_table(curve, columns)
    finish_construction(curve)
    curve.meta = own_meta(meta)
    return curve


def own_meta(meta: Mapping[str, Any]) -> dict[str, Any]:
    """A deep copy, quick for the plain values that most are."""
    return {key: value if type(value) in _PLAIN else deepcopy(value) for key, value in meta.items()}


def _rows_of(column: Any, rows: Any) -> Any:
    part = column[rows]
    part.info.indices = []
    return part


def carried_columns(curve: LightCurve, rows: NDArray | None = None) -> dict[str, Any]:
    """`copied_columns` for `build` alone: those that have not been made yet are still not made."""
    chosen = np.arange(len(curve)) if rows is None else rows.copy()

    def carried(column: Any) -> Any:
        if not callable(column):
            return _rows_of(column, chosen)
        return column if rows is None else lambda name: column(name)[chosen]

    return {name: carried(column) for name, column in columns_or_makers(curve).items()}


def copied_columns(curve: LightCurve, rows: Any = None) -> dict[str, Any]:
    """Copies of all the columns, or of some `rows` of them, ready for `build`."""
    rows = np.arange(len(curve)) if rows is None else rows
    return {name: _rows_of(column, rows) for name, column in curve.columns.items()}


def rebuilt(curve: Curve, changed: Mapping[str, Any]) -> Curve:
    """A copy of `curve` with some columns replaced."""
    return build(type(curve), carried_columns(curve) | dict(changed), curve.meta)


def floats(column: Any) -> Floats:
    """A column's numbers without unit, and NaN where it is masked."""
    values = np.array(getattr(column, "unmasked", column), float)
    values[np.asarray(getattr(column, "mask", False))] = np.nan
    return values


def values_of(curve: LightCurve, name: str) -> Floats:
    """The numbers of a column that a user named."""
    if name not in curve.colnames:
        fluxes = ", ".join(column for column in curve.colnames if column.endswith("flux"))
        raise InputError(f"This light curve has no column {name!r}. Its fluxes are {fluxes}.")
    return floats(curve[name])


def errors_of(curve: LightCurve, name: str) -> Floats:
    """The errors of a column, in its unit; NaN if it has none."""
    if f"{name}_err" not in curve.colnames:
        return np.full(len(curve), np.nan)
    error = curve[f"{name}_err"]
    return floats(error) * (error.unit or u.one).to(curve[name].unit or u.one)


def star_fluxes(curve: LightCurve) -> list[str]:
    """Those of the undetrended flux columns that `curve` has."""
    return [name for name in STAR_FLUXES if name in curve.colnames]


def with_error(name: str, values: Floats, errors: Floats, unit: u.UnitBase) -> dict[str, u.Quantity]:
    """A column and its error column."""
    return {name: u.Quantity(values, unit, copy=False), f"{name}_err": u.Quantity(errors, unit, copy=False)}


def integers(curve: LightCurve, name: str) -> NDArray[np.int64]:
    """A column of flags or sectors; zeros if it is absent."""
    return np.asarray(curve[name], np.int64) if name in curve.colnames else np.zeros(len(curve), np.int64)


def exposures(curve: LightCurve) -> Floats:
    """Each point's exposure in seconds; NaN if unknown."""
    if "exposure" not in curve.colnames:
        return np.full(len(curve), np.nan)
    return floats(curve["exposure"]) * (curve["exposure"].unit or u.s).to(u.s)


def days(time: Any) -> Floats:
    """A Time as BTJD, a folded time as days, and a normalised phase as it is."""
    if isinstance(time, Time):
        return np.asarray((time.tdb.jd1 - BTJD_ZERO) + time.tdb.jd2)
    return floats(time if isinstance(time, u.Quantity) else time.jd)


def observed_days(curve: LightCurve, purpose: str) -> Floats:
    """The BTJD of each point, even of a folded curve."""
    time = curve["time_original"] if "time_original" in curve.colnames else curve.time
    if not isinstance(time, Time):
        raise InputError(
            f"A curve that was folded and then binned has no dates. {purpose} before binning it."
        )
    return days(time)


def by_sector(curve: LightCurve) -> Iterator[tuple[int, NDArray[np.bool_]]]:
    """Each sector's number and rows."""
    sectors = integers(curve, "sector")
    for sector in np.unique(sectors):
        yield int(sector), sectors == sector


def flagged_rows(curve: LightCurve) -> NDArray[np.bool_]:
    """Which points the mission's flags or ours speak against, each by its own sector's rule."""
    flags = integers(curve, "quality"), integers(curve, "tglc_flags")
    good = good_points(*flags, stray_light_ok=bool(curve.meta.get("STRAYOK")))
    lenient = [sector for sector, own in curve.meta.get("BYSECTOR", {}).items() if own.get("STRAYOK")]
    if lenient:
        good |= good_points(*flags, stray_light_ok=True) & np.isin(integers(curve, "sector"), lenient)
    return ~good
