"""The light curve: Lightkurve's `TessLightCurve`, with verbs that know its several flux columns."""

import os
import sys
import warnings
from collections.abc import Callable, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any, Self

import numpy as np
from astropy import units as u
from astropy.time import Time
from lightkurve import FoldedLightCurve, LightCurve, TessLightCurve
from numpy.typing import ArrayLike, NDArray

from ..analysis import precision as _precision
from ..analysis.comparison import Comparison
from ..analysis.weights import PAPER_PSF_WEIGHT, WeightSweep, sweep_weights
from ..display import plain_text
from ..errors import TGLCWarning
from . import assembly, columns, description, resampling, sectors, trends
from . import flux_choice as mixing
from .columns import build

__all__ = ["FoldedTGLCLightCurve", "TGLCLightCurve"]

_FOLD_KEYS = ("PERIOD", "NORMALIZE_PHASE", "EPOCH_TIME", "EPOCH_PHASE", "WRAP_PHASE")


class TGLCLightCurve(TessLightCurve):
    """One star's PSF and aperture photometry, by the method of Han & Brandt (2023).

    ``flux`` is the weighted mean of ``psf_flux`` and ``aperture_flux``, in e-/s and not detrended;
    ``cal_psf_flux`` and ``cal_aper_flux`` are detrended. Each has an ``_err`` column. Flagged frames are
    kept: ``lc[lc.good]`` drops them. Lightkurve's verbs act on all the flux columns.

    Examples
    --------
    >>> from tglc_nb import TGLCCutout
    >>> lc = TGLCCutout.demo().extract()
    >>> folded = lc[lc.good].calibrated().fold(1.2652328, 1493.14235)
    """

    @property
    def good(self) -> NDArray[np.bool_]:
        """True for points with a finite flux that no flag speaks against."""
        return np.isfinite(columns.floats(self.flux)) & ~columns.flagged_rows(self)

    @property
    def sector(self) -> Any:
        """The sector's number, as in Lightkurve. A stitched curve gives the column ``lc["sector"]``."""
        return self.meta["SECTOR"] if "SECTOR" in self.meta else self.columns.get("sector")

    def precision(self, column: str = "flux", cadence: float | u.Quantity | None = None) -> float:
        """The relative point-to-point scatter, ``1.48 / sqrt(2) * median |D|`` (the paper's equation 5).

        Flagged frames and differences across gaps are left out.

        Parameters
        ----------
        column
            The flux column to measure.
        cadence
            Bin to this many seconds (or this Quantity) first. Default: the curve's longest exposure.

        Returns
        -------
        float
            NaN if the column is empty or, with a warning, if its median is not positive.
        """
        precision, _ = self._precision(column, cadence)
        if np.isnan(precision) and np.isfinite(columns.values_of(self, column)).any():
            message = (
                f"{column} has no relative precision: that needs adjacent good points and a positive median."
            )
            warnings.warn(message, TGLCWarning, stacklevel=2)
        return precision

    def weighted(self, psf_weight: float = PAPER_PSF_WEIGHT) -> Self:
        """A copy whose ``flux`` is ``psf_weight * psf_flux + (1 - psf_weight) * aperture_flux``.

        A sector that has only one of the two gets that one, and ``meta["PSFWT"]`` says so.
        """
        return mixing.weighted(self, psf_weight)

    def sweep_weights(self, *, cadence: float | u.Quantity | None = None) -> WeightSweep:
        """The `precision` at `cadence` for PSF weights from 0 to 1."""
        psf, aperture = (columns.values_of(self, name) for name in columns.CALIBRATED)
        time = columns.observed_days(self, "Sweep the weights")
        label = description.title(self)
        return sweep_weights(time, psf, aperture, cadence=cadence, label=label, **self._sampling())

    def calibrated(self, window: float | u.Quantity = trends.WINDOW, mask: ArrayLike | None = None) -> Self:
        """A copy with every flux column divided by its own biweight trend, sector by sector.

        Parameters
        ----------
        window
            The window's length in days. Variations slower than this are removed.
        mask
            True for points to leave out of the trend, such as transits. Flagged frames always are.
        """
        return trends.calibrated(self, window, mask)

    def fit_transit(self, period: Any = None, epoch: Any = None, **options: Any) -> Any:
        """Fit a transit, searching for it if no `period` is given. See `tglc_nb.transits.fit_lightcurve`."""
        from ..transits import fit_lightcurve

        return fit_lightcurve(self._unfolded("Fit the transit"), period, epoch, **options)

    def compare(
        self,
        others: Any = None,
        *,
        period: float | u.Quantity | None = None,
        epoch: float | Time | None = None,
        duration: float | u.Quantity | None = None,
        cadence: float | u.Quantity | None = None,
    ) -> "Comparison":
        """This star by other pipelines, all binned alike and measured on the times that they share.

        Parameters
        ----------
        others : list or dict, optional
            Lightkurve curves, pipelines' FITS files, or ZTF's files; a dict names them. By default, what
            MAST has under this star's ids in these sectors: SPOC, TESS-SPOC, QLP, eleanor-lite and TGLC.
        period : float or Quantity, optional
            Days. Alone, it gives each curve's amplitude and signal-to-noise.
        epoch : float or Time, optional
            The middle of a transit or eclipse, in BTJD or BJD. It gives depths in place of amplitudes.
        duration : float or Quantity, optional
            The transit's length in days. By default it is found from all the curves.
        cadence : float or Quantity, optional
            Seconds in a bin. By default 30 minutes, or the longest exposure if that is longer.

        Returns
        -------
        tglc_nb.analysis.Comparison
            With a ``table`` and ``plot()``. A pipeline that is missing or down costs only its row.

        Examples
        --------
        >>> from tglc_nb import TGLCCutout
        >>> cutout = TGLCCutout.demo(size=20, frames=200)
        >>> lc, box = cutout.extract(), cutout.to_lightcurve(aperture_mask="all")
        >>> table = lc.compare({"all pixels": box}, period=1.2652328, epoch=1493.14235).table
        >>> bool(table["depth"][0] > 10 * table["depth"][1])
        True
        >>> lc.compare().plot()  # doctest: +SKIP
        """
        from .comparing import compare

        return compare(self, others, period, epoch, duration, cadence)

    @classmethod
    def from_archive(cls, target: Any, **options: Any) -> Any:
        """Download the TGLC light curves published at MAST. See `tglc_nb.remote.published_lightcurves`."""
        from .published import published_lightcurves

        return published_lightcurves(target, **options)

    @classmethod
    def read(cls, path: str | os.PathLike[str], *, cube: bool = False) -> "TGLCLightCurve":
        """Read a file written by `to_fits`, or a published TGLC light curve.

        With `cube`, the file's decontaminated 5 x 5 images become the column ``cube``.
        """
        from .files import read_curve

        table, meta = read_curve(path, cube)
        return build(cls if isinstance(table["time"], Time) else FoldedTGLCLightCurve, table, meta)

    def to_fits(
        self, path: str | os.PathLike[str] | None = None, overwrite: bool = False, *, cube: Any = None
    ) -> Path:
        """Write the curve in the paper's file format, and return the file's path.

        Parameters
        ----------
        path
            A file; or a folder, or None for the current one, to get the paper's file name. A path
            without a suffix is a folder.
        overwrite
            Whether to replace an existing file.
        cube
            ``cutout.decontaminated(target)``, to store the 5 x 5 pixels around the star as well.
        """
        from .files import write_curve

        return write_curve(self, path, overwrite, cube)

    def normalize(self, unit: str = "unscaled") -> Self:
        """A copy with each flux column over its own median, in 'unscaled', 'percent', 'ppt' or 'ppm'.

        Raises `InputError` if the median flux is not significantly above zero.
        """
        return trends.normalized(self, unit)

    def flatten(
        self,
        window_length: int = 101,
        polyorder: int = 2,
        return_trend: bool = False,
        *args: Any,
        **options: Any,
    ) -> Self | tuple[Self, Self]:
        """Lightkurve's `~lightkurve.LightCurve.flatten`, on each flux column."""
        options |= dict(zip(("break_tolerance", "niters", "sigma", "mask"), args, strict=False))
        flat, trend = trends.flattened(self, window_length, polyorder, **options)
        return (flat, trend) if return_trend else flat

    def bin(
        self,
        time_bin_size: Any = None,
        time_bin_start: Any = None,
        time_bin_end: Any = None,
        n_bins: int | None = None,
        aggregate_func: Callable | None = None,
        bins: Any = None,
        binsize: int | None = None,
    ) -> Self:
        """Average in the bins of Lightkurve's `~lightkurve.LightCurve.bin`, which describes the arguments.

        Errors shrink and flags are OR-ed. ``time`` is the mean time of a bin's points and ``exposure``
        the time that they span, so a transit keeps its epoch.
        """
        edges = {
            "time_bin_size": time_bin_size,
            "time_bin_start": time_bin_start,
            "time_bin_end": time_bin_end,
        }
        options = edges | {"n_bins": n_bins, "bins": bins, "binsize": binsize}
        return resampling.binned(self, aggregate_func, {k: v for k, v in options.items() if v is not None})

    def fill_gaps(self, method: str = "gaussian_noise") -> Self:
        """A copy with noise about the sector's median for every missing frame. No such point is `good`."""
        return resampling.gaps_filled(self, method)

    def fold(self, *args: Any, **options: Any) -> "FoldedTGLCLightCurve":
        """Lightkurve's `~lightkurve.LightCurve.fold`, giving a curve that keeps these methods."""
        folded = LightCurve.fold(self._unfolded("Fold it again"), *args, **options)
        return build(FoldedTGLCLightCurve, columns.copied_columns(folded), folded.meta)

    def select_flux(self, flux_column: str, flux_err_column: str | None = None) -> Self:
        """A copy whose ``flux`` and ``flux_err`` are another column and its error."""
        selected = super().select_flux(flux_column, flux_err_column)
        if flux_column == "flux":
            selected.meta = dict(self.meta)
        else:
            mixing.note_origin(selected, flux_column)
        return selected

    def copy(self, copy_data: bool = True) -> Self:
        """A copy with its own meta and, unless `copy_data` is false, its own columns."""
        rows = None if copy_data else slice(None)
        if self.colnames[:3] != ["time", "flux", "flux_err"]:
            return LightCurve.copy(self, copy_data)
        return build(type(self), columns.copied_columns(self, rows), deepcopy(self.meta))

    def replace_column(self, name: str, col: Any, copy: bool = True) -> None:
        """Replace a column. A new ``flux`` is no longer the weighted mean, and meta stops saying so."""
        super().replace_column(name, col, copy=copy)
        if name == "flux":
            mixing.note_origin(self, mixing.EDITED)

    # Lightkurve builds subtraction, division and the reflected forms from these three.
    def __add__(self, other: Any) -> Self:
        return mixing.combined(self, other, LightCurve.__add__, scales=False)

    def __mul__(self, other: Any) -> Self:
        return mixing.combined(self, other, LightCurve.__mul__, scales=True)

    def __rtruediv__(self, other: Any) -> Self:
        return mixing.combined(self, other, LightCurve.__rtruediv__, scales=False)

    def __setitem__(self, item: Any, value: Any) -> None:
        super().__setitem__(item, value)
        if isinstance(item, str):
            sectors.follow_stacking(self, item, value)

    def __setattr__(self, name: str, value: Any) -> None:
        # Lightkurve's correctors assign to a copy's flux, and only the caller tells that from a user's edit.
        by_corrector = name in ("flux", "flux_err") and mixing.is_corrector(sys._getframe(1))
        if by_corrector and u.Quantity(value).unit == self.flux.unit:
            mixing.apply_correction(self, name, value)
        else:
            super().__setattr__(name, value)

    def _new_from_slice(self, slice_: Any) -> Self:
        part = super()._new_from_slice(slice_)
        if "BYSECTOR" in part.meta:
            part.meta = sectors.narrowed_meta(part.meta, columns.integers(part, "sector"))
        return part

    # The index on time is made when first needed: it costs more than the rest of a curve.
    @property
    def loc(self) -> Any:
        """Rows by time, as in any `~astropy.timeseries.TimeSeries`."""
        self._index_time()
        return super().loc

    @property
    def iloc(self) -> Any:
        """Rows by their rank in time."""
        self._index_time()
        return super().iloc

    @property
    def loc_indices(self) -> Any:
        """Row numbers by time."""
        self._index_time()
        return super().loc_indices

    def _index_time(self) -> None:
        if not self.indices:
            self.add_index("time")

    def _create_plot(self, *args: Any, **options: Any) -> Any:
        if self.meta.get("LABEL"):
            options.setdefault("label", plain_text(description.title(self)))
        return super()._create_plot(*args, **options)

    def _repr_html_(self) -> str:
        table = super()._repr_html_()
        return description.summary_html(self, table) if "flux" in self.colnames else table

    def _base_repr_(self, html: bool = False, descr_vals: list[str] | None = None, **options: Any) -> str:
        if descr_vals is None:
            descr_vals = [type(self).__name__, f"length={len(self)}", f'LABEL="{description.title(self)}"']
            descr_vals += [
                f"{key}={self.meta[key]}" for key in ("SECTOR", "SECTORS", "METHOD") if key in self.meta
            ]
        return super()._base_repr_(html=html, descr_vals=descr_vals, **options)

    def _sampling(self) -> dict[str, Any]:
        good = ~columns.flagged_rows(self)
        return {"good": good, "exposure": columns.exposures(self), "sector": columns.integers(self, "sector")}

    def _precision(self, column: str, cadence: float | u.Quantity | None) -> tuple[float, float]:
        """The precision, and the seconds that it refers to if `cadence` is None."""
        time, sampling = columns.observed_days(self, "Measure the precision"), self._sampling()
        flux = columns.values_of(self, column)
        value = _precision.point_to_point_precision(time, flux, cadence=cadence, **sampling)
        return float(value), _precision.measured_cadence(time, sampling["exposure"], sampling["sector"])

    def _unfolded(self, purpose: str) -> "TGLCLightCurve":
        if not isinstance(self, FoldedLightCurve):
            return self
        table = columns.copied_columns(self, np.argsort(columns.observed_days(self, purpose), kind="stable"))
        table["time"] = table.pop("time_original")
        return build(TGLCLightCurve, table, {k: v for k, v in self.meta.items() if k not in _FOLD_KEYS})


class FoldedTGLCLightCurve(TGLCLightCurve, FoldedLightCurve):
    """A `TGLCLightCurve` against phase. Precisions, trends and transit fits use ``time_original``."""


def assemble(time: ArrayLike, columns: Mapping[str, ArrayLike], meta: Mapping[str, Any]) -> TGLCLightCurve:
    """Make one sector's light curve from plain arrays, quickly. For use within the package.

    `time` is BTJD. `columns` holds psf_flux, aperture_flux, their ``_err``, background (all in e-/s),
    quality, tglc_flags and cadenceno. `meta` may give PSFWT, ERRCORR, SECTOR and XPTIME.
    """
    return build(TGLCLightCurve, *assembly.complete(time, columns, meta))
