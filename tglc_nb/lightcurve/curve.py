"""The light curve: Lightkurve's `TessLightCurve`, with verbs that know its several flux columns."""

import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from astropy import units as u
from astropy.table import QTable, Table
from astropy.time import Time
from lightkurve import FoldedLightCurve, LightCurve, TessLightCurve
from numpy.typing import ArrayLike, NDArray

from ..analysis.comparison import Comparison
from ..analysis.detrend import WINDOW
from ..analysis.weights import PAPER_PSF_WEIGHT, WeightSweep, sweep_weights
from ..errors import InputError, warn
from . import assembly, cadences, columns, description, files, measures, resampling, sectors, trends
from . import flux_choice as mixing
from .columns import build
from .magnitudes import (
    after_arithmetic,
    averaged_as_flux,
    in_magnitudes,
    is_magnitudes,
    require_flux,
    with_new_limit,
)

if TYPE_CHECKING:
    from ..transits import TransitFit

__all__ = ["FoldedTGLCLightCurve", "TGLCLightCurve"]

_FOLD_KEYS = ("PERIOD", "NORMALIZE_PHASE", "EPOCH_TIME", "EPOCH_PHASE", "WRAP_PHASE")


class _NoCentroidsError(InputError, AttributeError):
    pass


class TGLCLightCurve(TessLightCurve):
    """One star's PSF and aperture photometry, by the method of Han & Brandt (2023).

    ``flux`` is the weighted mean of ``psf_flux`` and ``aperture_flux``, in e-/s and not detrended;
    ``cal_psf_flux`` and ``cal_aper_flux`` are detrended. Each has an ``_err`` column. Flagged frames are
    kept: ``lc[lc.good]`` drops them. Lightkurve's verbs act on all the flux columns.

    Make one with `TGLCCutout.extract`, `read` or `from_archive`.

    Examples
    --------
    >>> from tglc_nb import TGLCCutout
    >>> lc = TGLCCutout.demo(size=20, frames=200).extract()
    >>> lc.flux.unit
    Unit("electron / s")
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

        Flagged frames, differences across gaps and, with a warning, repeated frames are left out.

        Parameters
        ----------
        column : str
            The flux column to measure.
        cadence : float or Quantity, optional
            Bin to this many seconds (or this Quantity) first. Default: the curve's longest exposure.

        Returns
        -------
        float
            NaN if the column is empty or, with a warning, if its median is not positive.
        """
        precision, _ = measures.precision_of(self, column, cadence)
        if repeats := measures.count_repeats(self):
            warn(f"{repeats:,} points repeat the times of others, and are left out. Give each sector once.")
        if np.isnan(precision) and np.isfinite(columns.values_of(self, column)).any():
            warn(
                f"{column} has no relative precision: that needs adjacent good points and a positive median."
            )
        return precision

    def weighted(self, psf_weight: float = PAPER_PSF_WEIGHT) -> Self:
        """A copy whose ``flux`` is ``psf_weight * psf_flux + (1 - psf_weight) * aperture_flux``.

        A sector that has only one of the two gets that one, and ``meta["PSFWT"]`` says so. If ``flux``
        was edited or corrected, a warning says that the change is not in the result.

        Parameters
        ----------
        psf_weight : float
            From 0 to 1. The default is the paper's.

        Returns
        -------
        TGLCLightCurve
        """
        require_flux(self, "Choose the weight")
        return mixing.weighted(self, psf_weight)

    def sweep_weights(self, *, cadence: float | u.Quantity | None = None) -> WeightSweep:
        """The `precision` at `cadence` for PSF weights from 0 to 1.

        Parameters
        ----------
        cadence : float or Quantity, optional
            As in `precision`.

        Returns
        -------
        tglc_nb.analysis.WeightSweep
        """
        require_flux(self, "Sweep the weights")
        psf, aperture = (columns.values_of(self, name) for name in columns.CALIBRATED)
        time = columns.observed_days(self, "Sweep the weights")
        label = description.title(self)
        return sweep_weights(time, psf, aperture, cadence=cadence, label=label, **measures.sampling_of(self))

    def calibrated(
        self,
        window: float | u.Quantity = WINDOW,
        mask: ArrayLike | None = None,
        *,
        method: str = "biweight",
    ) -> Self:
        """A copy with every flux column divided by its own trend, sector by sector.

        Parameters
        ----------
        window : float or Quantity
            The window's length in days, for every method. Variations slower than this are removed.
        mask : array of bool, optional
            True for points to leave out of the trend, such as transits. Flagged frames always are.
            The trend is bridged across them; a mask that is too long for that is refused.
        method : str
            Any of wotan's, such as "biweight", "median", "rspline", "lowess", "cosine" or "savgol".

        Returns
        -------
        TGLCLightCurve

        Examples
        --------
        >>> from tglc_nb import TGLCCutout
        >>> lc = TGLCCutout.demo(size=20, frames=200).extract()
        >>> in_transit = lc.create_transit_mask(1.2652328, 1493.14235, 0.08)
        >>> lc.calibrated(mask=in_transit, method="rspline").meta["WOTAN_MT"]
        'rspline'
        """
        return trends.calibrated(self._as_flux("Detrend it"), window, mask, method)

    def magnitudes(self) -> Self:
        """A copy whose ``flux`` and ``flux_err`` are TESS magnitudes, on one scale across sectors.

        Each sector's measured zero point is taken out, also after `normalize` or stitching. A flux at or
        below zero has no magnitude: it gives NaN. The column ``mag_limit`` is the magnitude of three
        times each point's error. For a faint star, `bin` first.

        Returns
        -------
        TGLCLightCurve
            Without the PSF, aperture and ``cal_*`` fluxes; for one of the first two, `select_flux` first.
        """
        return self.copy() if is_magnitudes(self) else in_magnitudes(self)

    def fit_transit(
        self,
        period: Any = None,
        epoch: Any = None,
        *,
        radius_ratio: Any = None,
        impact: Any = None,
        density: Any = None,
        u1: Any = None,
        u2: Any = None,
        baseline: Any = None,
        jitter: Any = None,
        dilution: Any = None,
        eccentricity: Any = None,
        omega: Any = None,
        stellar_radius: Any = None,
        stellar_mass: Any = None,
        stellar_teff: Any = None,
        column: str = "flux",
        window: float | None = 1.0,
        min_period: float = 0.2,
        max_period: float | None = None,
        progress: bool = True,
    ) -> "TransitFit":
        """Fit a transit, searching for it if no `period` is given. See `tglc_nb.transits.fit_lightcurve`.

        A plain number is a starting guess. `Fixed`, `Normal` and `Uniform` of `tglc_nb.transits` are priors.

        Parameters
        ----------
        period : float or prior, optional
            Days, good to 2%.
        epoch : float, Time or prior, optional
            Any mid-transit, as BTJD or full BJD. Given alone, it may be a transit that does not repeat.
        radius_ratio, impact, density, u1, u2 : float or prior, optional
            The density is the star's, in g/cm3; u1 and u2 are its limb darkening.
        baseline, jitter : float or prior, optional
            Each sector's level and extra scatter.
        dilution : prior, or dict of sector to prior, optional
            The share of the flux that is other stars' light.
        eccentricity, omega : prior, optional
            By default the orbit is circular. omega is in degrees.
        stellar_radius, stellar_mass : (value, error), optional
            In solar units; by default from ``meta``, which False ignores.
        stellar_teff : float, optional
            Kelvin, for the limb darkening; likewise.
        column : str
            The flux to use, such as ``"psf_flux"``.
        window : float or None
            Days spanned by the trend. A Gaussian process takes its place if the star calls for one.
        min_period, max_period : float
            Days to search. The longest is by default half the longest season.
        progress : bool
            Show a bar if the search is slow.

        Returns
        -------
        TransitFit

        Examples
        --------
        >>> from tglc_nb import TGLCCutout
        >>> lc = TGLCCutout.demo(size=20, frames=300).extract()
        >>> round(lc.fit_transit(1.2652, 1493.142).radius_ratio, 1)
        0.3
        """
        from ..transits import fit_lightcurve

        require_flux(self, "Fit the transit")
        return fit_lightcurve(
            self._unfolded("Fit the transit"),
            period,
            epoch,
            radius_ratio=radius_ratio,
            impact=impact,
            density=density,
            u1=u1,
            u2=u2,
            baseline=baseline,
            jitter=jitter,
            dilution=dilution,
            eccentricity=eccentricity,
            omega=omega,
            stellar_radius=stellar_radius,
            stellar_mass=stellar_mass,
            stellar_teff=stellar_teff,
            column=column,
            window=window,
            min_period=min_period,
            max_period=max_period,
            progress=progress,
        )

    def find_planets(
        self,
        *,
        stellar_radius: Any = None,
        stellar_mass: Any = None,
        stellar_teff: Any = None,
        column: str = "flux",
        window: float | None = 1.0,
        min_period: float = 0.2,
        max_period: float | None = None,
        progress: bool = True,
    ) -> "list[TransitFit]":
        """Find every significant repeating dip, and fit each with the others masked.

        Parameters
        ----------
        stellar_radius, stellar_mass : (value, error), optional
            In solar units; by default from ``meta``, which False ignores.
        stellar_teff : float, optional
            Kelvin, for the limb darkening; likewise.
        column : str
            The flux to use, such as ``"psf_flux"``.
        window : float or None
            Days spanned by the trend. A Gaussian process takes its place if the star calls for one.
        min_period, max_period : float
            Days to search. The longest is by default half the longest season.
        progress : bool
            Show a bar if the search is slow.

        Returns
        -------
        list of TransitFit
            Strongest first; empty if there is none. Eclipsing binaries are among them: use ``vet()``.
        """
        from ..transits import find_planets

        require_flux(self, "Search for planets")
        return find_planets(
            self._unfolded("Search for planets"),
            stellar_radius=stellar_radius,
            stellar_mass=stellar_mass,
            stellar_teff=stellar_teff,
            column=column,
            window=window,
            min_period=min_period,
            max_period=max_period,
            progress=progress,
        )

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
            Lightkurve curves, pipelines' files, or tables of time and flux; a dict names them. By default,
            what MAST has under this star's ids in these sectors: SPOC, TESS-SPOC, QLP, eleanor-lite and TGLC.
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
        """
        from .comparing import compare

        require_flux(self, "Compare it")
        return compare(self, others, period, epoch, duration, cadence)

    @classmethod
    def from_archive(cls, target: Any, *, sectors: int | Iterable[int] | None = None) -> Any:
        """Download, and cache, the light curves of a star that Han & Brandt published at MAST.

        Parameters
        ----------
        target : str, int or SkyCoord
            A name ("TOI 519"), a TIC or Gaia id, or coordinates.
        sectors : int or list of int, optional
            By default, all that observed it.

        Returns
        -------
        lightkurve.LightCurveCollection
            One `TGLCLightCurve` a sector.
        """
        from .published import published_lightcurves

        return published_lightcurves(target, sectors)

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        *,
        cube: bool = False,
        format: str | None = None,
        **table_options: Any,
    ) -> "TGLCLightCurve":
        """Read a file written by `to_fits`, `write` or `to_csv`, or a published TGLC light curve.

        Parameters
        ----------
        path : str or Path
            The file.
        cube : bool
            Whether the file's decontaminated 5 x 5 images become the column ``cube``.
        format : str, optional
            For a file from `write`, astropy's name of its format, unless the suffix tells it.
        **table_options
            Go with `format` to `astropy.table.Table.read`.

        Returns
        -------
        TGLCLightCurve
        """
        table, meta = files.read_any(path, cube, format, table_options)
        return build(cls if isinstance(table["time"], Time) else FoldedTGLCLightCurve, table, meta)

    def to_fits(
        self,
        path: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
        *,
        cube: Any = None,
        flux_column_name: str | None = None,
        **extra_data: Any,
    ) -> Path:
        """Write the curve in the paper's file format.

        Parameters
        ----------
        path : str or Path, optional
            A file; or a folder, or None for the current one, to get the paper's file name. A path
            without a suffix is a folder.
        overwrite : bool
            Whether to replace an existing file.
        cube : lightkurve.TessTargetPixelFile, optional
            ``cutout.decontaminated(target)``, to store the 5 x 5 pixels around the star as well.
        flux_column_name : str, optional
            A further name under which to store ``flux`` and its error.
        **extra_data
            As in Lightkurve: an array becomes a column, and a single value a card.

        Returns
        -------
        pathlib.Path
            The file.
        """
        if flux_column_name is not None:
            extra_data |= {flux_column_name: self.flux, f"{flux_column_name}_err": self.flux_err}
        return files.write_curve(mixing.with_true_origin(self), path, overwrite, cube, extra_data)

    def to_csv(self, path_or_buf: Any = None, **kwargs: Any) -> Any:
        """Lightkurve's `~lightkurve.LightCurve.to_csv`."""
        if is_magnitudes(self) and (self.flux.unit != u.mag or "mag_limit" not in self.colnames):
            warn(
                "CSV has no units, so these magnitudes will be misread. Keep mag and mag_limit, or use ECSV."
            )
        return super().to_csv(path_or_buf, **kwargs)

    def normalize(self, unit: str = "unscaled") -> Self:
        """A copy with each flux column over its own median, in 'unscaled', 'percent', 'ppt' or 'ppm'.

        Raises `InputError` if the median flux is not significantly above zero.
        """
        return trends.normalized(self._as_flux("Normalise it"), unit)

    def flatten(
        self,
        window_length: int = 101,
        polyorder: int = 2,
        return_trend: bool = False,
        *args: Any,
        **options: Any,
    ) -> Self | tuple[Self, Self]:
        """Lightkurve's `~lightkurve.LightCurve.flatten`, on each flux column and sector.

        `window_length` counts points of the slowest sector, and spans the same time in the others.
        """
        options |= dict(zip(("break_tolerance", "niters", "sigma", "mask"), args, strict=False))
        flat, trend = trends.flattened(self._as_flux("Flatten it"), window_length, polyorder, **options)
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
        given = {name: value for name, value in options.items() if value is not None}
        average = partial(resampling.binned, aggregate_func=aggregate_func, options=given)
        if not is_magnitudes(self):
            return average(mixing.with_true_origin(self))
        return with_new_limit(average(self)) if aggregate_func else averaged_as_flux(self, average)

    def remove_outliers(
        self,
        sigma: float = 5.0,
        sigma_lower: float | None = None,
        sigma_upper: float | None = None,
        return_mask: bool = False,
        column: str = "flux",
        **kwargs: Any,
    ) -> Self | tuple[Self, NDArray[np.bool_]]:
        """Lightkurve's `~lightkurve.LightCurve.remove_outliers`, by each sector's own level and scatter."""
        mask = cadences.outliers(self, sigma, sigma_lower, sigma_upper, column=column, **kwargs)
        return (self[~mask], mask) if return_mask else self[~mask]

    def estimate_cdpp(
        self,
        transit_duration: int = 13,
        savgol_window: int = 101,
        savgol_polyorder: int = 2,
        sigma: float = 5.0,
    ) -> u.Quantity:
        """Lightkurve's `~lightkurve.LightCurve.estimate_cdpp`. Points are counted as in `flatten`."""
        require_flux(self, "Estimate the CDPP")
        return cadences.cdpp(self, transit_duration, savgol_window, savgol_polyorder, sigma)

    def to_periodogram(self, method: str = "lombscargle", **kwargs: Any) -> Any:
        """Lightkurve's `~lightkurve.LightCurve.to_periodogram`, with each sector weighted by its span."""
        search = partial(LightCurve.to_periodogram, method=method, **kwargs)
        if method.lower().startswith("b"):  # box least squares, which weights by the errors
            require_flux(self, "Search for dips")
            return search(self)
        return search(self) if "dy" in kwargs else cadences.lomb_scargle(self, search)

    def to_corrector(self, method: str = "sff", **kwargs: Any) -> Any:
        """Lightkurve's `~lightkurve.LightCurve.to_corrector`, which is meant for one sector."""
        if len(cadences.runs_of(self)) > 1:
            warn("A corrector fits one sector's pointing and cadence. Correct each sector, then stitch them.")
        return super().to_corrector(method, **kwargs)

    def plot_river(self, *args: Any, **options: Any) -> Any:
        """Lightkurve's `~lightkurve.LightCurve.plot_river`. `bin_points` are counted as in `flatten`."""
        options |= dict(zip(("period", "epoch_time", "ax", "bin_points"), args, strict=False))
        options |= dict(zip(("minimum_phase", "maximum_phase", "method"), args[4:], strict=False))
        options["bin_points"] = cadences.river_points(self, options.get("bin_points", 1))
        return super().plot_river(**options)

    def fill_gaps(self, method: str = "gaussian_noise") -> Self:
        """A copy with noise about the sector's median for every missing frame. No such point is `good`."""
        return resampling.gaps_filled(self, method)

    def fold(self, *args: Any, **options: Any) -> "FoldedTGLCLightCurve":
        """Lightkurve's `~lightkurve.LightCurve.fold`, giving a curve that keeps these methods."""
        folded = LightCurve.fold(self._unfolded("Fold it again"), *args, **options)
        return build(FoldedTGLCLightCurve, columns.copied_columns(folded), folded.meta)

    def select_flux(self, flux_column: str, flux_err_column: str | None = None) -> Self:
        """A copy whose ``flux`` and ``flux_err`` are another column and its error."""
        if not u.mag.is_equivalent(getattr(self.columns.get(flux_column), "unit", None) or u.one):
            require_flux(self, f"Select {flux_column}")
        selected = super().select_flux(flux_column, flux_err_column)
        if flux_column == "flux":
            selected.meta = columns.own_meta(self.meta)
        else:
            mixing.note_origin(selected, flux_column)
        if flux_column in columns.CALIBRATED:
            mixing.note_level(
                selected, {sector: selected.meta["PSFWT"] for sector, _ in columns.by_sector(self)}
            )
        return selected

    def copy(self, copy_data: bool = True) -> Self:
        """A copy with its own meta and, unless `copy_data` is false, its own columns."""
        if self.colnames[:3] != ["time", "flux", "flux_err"]:
            return LightCurve.copy(self, copy_data)
        copies = columns.carried_columns(self) if copy_data else columns.copied_columns(self, slice(None))
        return build(type(self), copies, self.meta)

    def __copy__(self) -> Self:
        return self.copy()

    def sort(self, keys: Any = None, **options: Any) -> None:
        """Sort the rows in place, by default by time."""
        super().sort("time" if keys is None else keys, **options)

    def plot(self, *args: Any, **options: Any) -> Any:
        """Lightkurve's `~lightkurve.LightCurve.plot`."""
        return description.labelled_plot(self, super().plot, args, options)

    def scatter(self, *args: Any, **options: Any) -> Any:
        """Lightkurve's `~lightkurve.LightCurve.scatter`."""
        return description.labelled_plot(self, super().scatter, args, options)

    def errorbar(self, *args: Any, **options: Any) -> Any:
        """Lightkurve's `~lightkurve.LightCurve.errorbar`."""
        return description.labelled_plot(self, super().errorbar, args, options)

    def replace_column(self, name: str, col: Any, copy: bool = True) -> None:
        """Replace a column. A new ``flux`` is no longer the weighted mean, and meta stops saying so."""
        super().replace_column(name, col, copy=copy)
        if name == "flux":
            mixing.note_origin(self, mixing.EDITED)

    # Lightkurve builds subtraction, division and the reflected forms from these three.
    def __add__(self, other: Any) -> Self:
        return self._combined(other, LightCurve.__add__, scales=False)

    def __mul__(self, other: Any) -> Self:
        return self._combined(other, LightCurve.__mul__, scales=True)

    def __rtruediv__(self, other: Any) -> Self:
        return self._combined(other, LightCurve.__rtruediv__, scales=False)

    def _combined(self, other: Any, operation: Callable[..., LightCurve], scales: bool) -> Self:
        result = mixing.combined(self, other, operation, scales)
        if is_magnitudes(self) or is_magnitudes(other):
            return after_arithmetic(self, other, result, adds=operation is LightCurve.__add__)
        return result

    def __setitem__(self, item: Any, value: Any) -> None:
        super().__setitem__(item, value)
        if isinstance(item, str):
            sectors.follow_stacking(self, item, value)

    def __getitem__(self, item: Any) -> Any:
        if isinstance(item, str):
            return self.columns[item]
        if type(item) is np.ndarray and item.ndim == 1 and item.dtype.kind in "biu":
            part = build(type(self), columns.carried_columns(self, item), {})  # unread columns stay unmade
        else:
            part = super().__getitem__(item)
        if isinstance(part, Table):
            narrows = "BYSECTOR" in self.meta and "sector" in part.colnames
            meta = sectors.narrowed_meta(self.meta, np.asarray(part["sector"])) if narrows else self.meta
            part.meta = columns.own_meta(meta)
        return part

    def __getattr__(self, name: str) -> Any:
        if name in columns.CENTROIDS and name not in self.columns:
            raise _NoCentroidsError(
                f"This light curve has no {name}: published curves and older files lack centroids. "
                "Extract it from a cutout, or give the corrector centroid_col= and centroid_row=."
            )
        return super().__getattr__(name)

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

    def _repr_html_(self) -> str:
        table = super()._repr_html_()
        return description.summary_html(self, table) if "flux" in self.colnames else table

    def __repr__(self) -> str:
        facts = [f"length={len(self)}", f'LABEL="{description.title(self)}"']
        facts += [f"{key}={self.meta[key]}" for key in ("SECTOR", "SECTORS", "METHOD") if key in self.meta]
        return f"<{type(self).__name__} {' '.join(facts)}>\n" + super().__repr__().partition("\n")[2]

    def _as_flux(self, purpose: str) -> Self:
        """This curve, ready for a verb that treats each flux column on its own."""
        require_flux(self, purpose)
        return mixing.with_true_origin(self)

    def _unfolded(self, purpose: str) -> "TGLCLightCurve":
        if not isinstance(self, FoldedLightCurve):
            return self
        table = columns.copied_columns(self, np.argsort(columns.observed_days(self, purpose), kind="stable"))
        table["time"] = table.pop("time_original")
        return build(TGLCLightCurve, table, {k: v for k, v in self.meta.items() if k not in _FOLD_KEYS})


class FoldedTGLCLightCurve(TGLCLightCurve, FoldedLightCurve):
    """A `TGLCLightCurve` against phase. Precisions, trends and transit fits use ``time_original``."""

    def __init__(self, data: Any = None, *args: Any, **options: Any) -> None:
        # Lightkurve turns a normalised phase into seconds in the table that it is given, as by `write`.
        if isinstance(data, Table):
            data = QTable(data, copy=False, copy_indices=False)
        super().__init__(data, *args, **options)


def assemble(time: ArrayLike, columns: Mapping[str, Any], meta: Mapping[str, Any]) -> TGLCLightCurve:
    """Make one sector's light curve from plain arrays, quickly. For use within the package.

    `time` is BTJD. `columns` holds psf_flux, aperture_flux, their ``_err``, background (all in e-/s),
    quality, tglc_flags, cadenceno and perhaps centroids. `meta` may give PSFWT, ERRCORR, SECTOR and XPTIME.
    """
    return build(TGLCLightCurve, *assembly.complete(time, columns, meta))
