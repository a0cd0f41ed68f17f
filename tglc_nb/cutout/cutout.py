"""`TGLCCutout`: TESS pixels that know their stars. Its methods hand their work to the other files here."""

import copy
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.table import Table
from lightkurve import LightCurveCollection, TessTargetPixelFile
from lightkurve.targetpixelfile import TargetPixelFile
from numpy.typing import ArrayLike

from ..analysis import FieldPrecision, FieldWeightSweep, SignalSource, VariableTable, WeightPowerSweep
from ..display import html_summary
from ..errors import InputError
from ..io.catalog import read_catalog
from ..io.pixel_copies import copy_pixels
from ..io.pixels import subtracted_sky
from ..lightcurve import TGLCLightCurve
from ..progress import progress_bar
from ..simulate import Planet, SimulatedStar, Truth, simulate_field
from ..simulate.field import TOI_519_B
from ..targets.spelling import Target
from . import extraction, signals, sweeps
from .decontaminated import decontaminated_pixels
from .description import describe
from .download import DEFAULT_SIZE, Catalog, cutout_from_target
from .fit import FieldFit, fitted_field
from .fitting import FitOptions, FittedField
from .kept_fits import KeptFits, SavedFits
from .observation import Observation
from .pixel_file import PixelFile
from .sources import Sources, stored_sources
from .stars import AddedSource, aperture_pixels
from .variables import find_variables

if TYPE_CHECKING:
    from ..widgets import Explorer

__all__ = ["TGLCCutout"]

Source: TypeAlias = str | os.PathLike[str] | fits.HDUList


class TGLCCutout(PixelFile):
    """A Lightkurve `TessTargetPixelFile` with Gaia's stars on it, from which light curves are extracted.

    Make one with `from_target`, `read`, `from_tpf` or `demo`. Wherever a `target` is asked for, give a
    ``source_id`` of `stars`, a name, a TIC or Gaia id, or a position; None means the cutout's own target.

    Parameters
    ----------
    path : str, Path or HDUList
        As in `read`.
    quality_bitmask : str or int
        As in `read`.
    catalog : path, Table or DataFrame, optional
        As in `read`.
    target : str, int or SkyCoord, optional
        As in `read`.
    targetid : int or str, optional
        Lightkurve's label for the file.

    Attributes
    ----------
    truth : tglc_nb.simulate.Truth or None
        The true stars of a `demo` field; None for real pixels.

    Examples
    --------
    >>> from tglc_nb import TGLCCutout
    >>> cutout = TGLCCutout.demo(size=20, frames=200)
    >>> cutout.shape[1:]
    (20, 20)
    >>> lc = cutout.extract()
    >>> lc.meta["SOURCEID"] == cutout.target_id
    True
    """

    truth: Truth | None = None

    def __init__(
        self,
        path: Source,
        quality_bitmask: str | int = "default",
        *,
        catalog: Any = None,
        target: object = None,
        targetid: object = None,
    ) -> None:
        super().__init__(path, quality_bitmask, targetid=targetid)
        added, stored_target = stored_sources(self._hdus[0].header)
        listed = None if catalog is None else read_catalog(catalog)
        self._take(Sources(self._record, listed, added, stored_target if target is None else target))
        self._show_mistakes(target)

    @classmethod
    def read(
        cls,
        path: Source,
        catalog: Any = None,
        *,
        target: object = None,
        quality_bitmask: str | int = "default",
    ) -> Self:
        """Open a TESScut cutout (FITS, gzipped or zipped) or a SPOC target pixel file.

        Parameters
        ----------
        path : str, Path or HDUList
            The pixels.
        catalog : str, Path, Table or DataFrame, optional
            The stars. Without it, Gaia is asked when they are first needed.
        target : str, int or SkyCoord, optional
            The star that `extract` takes by default; otherwise the one that the file was cut around.
        quality_bitmask : str or int
            Which of the mission's flags drop a frame, as in Lightkurve.

        Returns
        -------
        TGLCCutout
        """
        return cls(path, quality_bitmask, catalog=catalog, target=target)

    @classmethod
    def from_tpf(cls, tpf: TessTargetPixelFile, catalog: Any = None, *, target: object = None) -> Self:
        """Copy the pixels, and the choice of frames, of a Lightkurve pixel file.

        Parameters
        ----------
        tpf : lightkurve.TessTargetPixelFile
            Of a `TGLCCutout`, the stars, the added sources and the target are kept too.
        catalog : path, Table or DataFrame, optional
            As in `read`.
        target : str, int or SkyCoord, optional
            As in `read`.

        Returns
        -------
        TGLCCutout

        Examples
        --------
        >>> import lightkurve as lk
        >>> from tglc_nb import TGLCCutout
        >>> tpf = lk.search_tesscut("TOI 519", sector=7).download(cutout_size=30)  # doctest: +SKIP
        >>> cutout = TGLCCutout.from_tpf(tpf)  # doctest: +SKIP
        """
        if not isinstance(tpf, TargetPixelFile):
            raise InputError(
                f"from_tpf takes a Lightkurve TessTargetPixelFile, not a {type(tpf).__name__}. For a path "
                "use TGLCCutout.read, for a search result its download(), for a collection one of its items."
            )
        ours = isinstance(tpf, TGLCCutout)
        cutout = cls(tpf._copied_hdus() if ours else copy_pixels(tpf.hdu, tpf.path), tpf.quality_bitmask)
        cutout._lent, cutout.quality_mask = False, tpf.quality_mask & np.isfinite(cutout._record.time)
        if ours:
            cutout._inherit(tpf)
        sources = cutout._sources
        listed = sources.catalog if catalog is None else read_catalog(catalog)
        cutout._take(replace(sources, catalog=listed, target=sources.target if target is None else target))
        cutout._show_mistakes(target)
        return cutout

    @classmethod
    def from_target(
        cls,
        target: object,
        sector: int | None = None,
        size: int | tuple[int, int] = DEFAULT_SIZE,
        *,
        catalog: Catalog = None,
        quality_bitmask: str | int = "default",
    ) -> Self:
        """Download, and cache, one sector's pixels around a target and Gaia's stars there.

        Parameters
        ----------
        target : str, int or SkyCoord
            A name ("TOI 519"), a TIC or Gaia id, or coordinates.
        sector : int, optional
            By default the first that observed it.
        size : int or (rows, columns)
            In pixels.
        catalog : path, Table or DataFrame, optional
            As in `read`.
        quality_bitmask : str or int
            As in `read`.

        Returns
        -------
        TGLCCutout
        """
        return cutout_from_target(cls, target, sector, size, catalog=catalog, quality_bitmask=quality_bitmask)

    @classmethod
    def demo(
        cls,
        *,
        size: int | tuple[int, int] = 50,
        frames: int = 1100,
        cadence: float | None = None,
        sector: int = 7,
        seed: int = 0,
        density: float = 0.5,
        target_mag: float = 14.43,
        planet: Planet | None = TOI_519_B,
        extra_stars: Sequence[SimulatedStar] = (),
        effects: str | Sequence[str] = (),
    ) -> Self:
        """A simulated field with a planet, an eclipsing binary and a pulsator; see `truth`.

        The options are those of `tglc_nb.simulate.simulate_field`.

        Parameters
        ----------
        size : int or (rows, columns)
            In pixels.
        frames : int
            How many.
        cadence : float, optional
            Seconds between frames; by default the sector's.
        sector : int
            Sets the dates, the pointing and the noise, but not the stars.
        seed : int
            With `size` and `density`, sets the stars.
        density : float
            Field stars in a pixel, down to TESS magnitude 20.
        target_mag : float
            The TESS magnitude of the star in the middle.
        planet : tglc_nb.simulate.Planet or None
            Its planet; None for a constant star.
        extra_stars : list of tglc_nb.simulate.SimulatedStar
            Further stars, with any signal.
        effects : str or list of str
            What real frames add: "all", or any of "drift", "ghosts", "asteroids", "readout", "spots",
            "outbursts" and "catalog_errors".

        Returns
        -------
        TGLCCutout
        """
        field = simulate_field(
            size=size,
            frames=frames,
            cadence=cadence,
            sector=sector,
            seed=seed,
            density=density,
            target_mag=target_mag,
            planet=planet,
            extra_stars=extra_stars,
            effects=effects,
        )
        cutout = cls(field.hdus, catalog=field.catalog, target=field.truth.target)
        cutout.truth, cutout._lent = field.truth, False
        return cutout

    @property
    def stars(self) -> Table:
        """The stars on and just outside the cutout, brightest first; ``x`` and ``y`` count pixels from 0."""
        return self._sources.table.copy()

    @property
    def target_id(self) -> int:
        """The ``source_id`` of the star that `extract` takes by default."""
        sources = self._sources
        return int(sources.table["source_id"][sources.find()[0]])

    def with_source(self, name: str, *, ra: object, dec: object, tess_mag: float | None = None) -> Self:
        """A new cutout whose target is a source that Gaia lacks, such as a supernova.

        Parameters
        ----------
        name : str
            What to call it.
        ra, dec : float, Angle or str
            Degrees, or sexagesimal strings.
        tess_mag : float, optional
            Without it the source's flux is whatever the known stars and the sky leave over, and may be
            negative.

        Returns
        -------
        TGLCCutout
        """
        return self._with_added(AddedSource.parse(name, ra, dec, tess_mag))

    def fit(
        self,
        method: str = "joint",
        *,
        psf_size: int | None = None,
        oversampling: int | None = None,
        weight_power: float | None = None,
        progress: bool = True,
    ) -> FieldFit:
        """Fit the ePSF and the sky in every frame.

        The fit is kept. `extract`, and `fit` without options, use the method's latest one. If the pixels
        are edited, it is made again with the same options.

        Parameters
        ----------
        method : {"joint", "paper"}
            "joint" lets every star vary; "paper" follows Han & Brandt (2023), and holds neighbours constant.
        psf_size : int, optional
            The ePSF's side in pixels, odd: 13 for "joint" and 11 for "paper".
        oversampling : int, optional
            The ePSF's nodes in a pixel: 2.
        weight_power : float, optional
            For "paper", residuals are weighted by 1 / pixel ** weight_power: 1.4.
        progress : bool
            Whether a slow fit shows a bar.

        Returns
        -------
        FieldFit
        """
        options = FitOptions.checked(method, psf_size, oversampling, weight_power)
        if psf_size is None and oversampling is None and weight_power is None:
            options = self._kept.options(method)
        return self._kept.fit(self._observe(), options, progress)

    def load_fit(self, path: str | os.PathLike[str]) -> FieldFit:
        """Use a fit that `FieldFit.save` wrote. One made from other pixels or stars is refused.

        Parameters
        ----------
        path : str or Path
            The saved fit.

        Returns
        -------
        FieldFit

        Examples
        --------
        >>> from tglc_nb import TGLCCutout
        >>> cutout = TGLCCutout.demo(size=20, frames=200)
        >>> path = cutout.fit().save("fit.npz")
        >>> TGLCCutout.demo(size=20, frames=200).load_fit(path).method
        'joint'
        """
        return self._kept.load(self._observe(), path)

    def extract(
        self,
        target: object = None,
        *,
        method: str | None = None,
        prior: float | None = None,
        aperture: Any = None,
        cotrend: bool = False,
    ) -> TGLCLightCurve:
        """One star's light curve.

        Parameters
        ----------
        target : str, int or SkyCoord, optional
            By default the cutout's own.
        method : {"joint", "paper"}, optional
            By default "joint", or "paper" if there is a `prior`.
        prior : float, optional
            For "paper": neighbours float under a Gaussian prior this wide, as a share of their flux.
        aperture : array of bool, optional
            A mask of the cutout's shape, or with odd sides to be centred on the star's pixel.
        cotrend : bool
            Remove the slow trends that the field's other stars share. Any signal of the star's own that has
            their shape goes too, such as a ramp or a period near TESS's 13.7-day orbit.

        Returns
        -------
        TGLCLightCurve
        """
        method, prior = extraction.method_and_prior(method, prior)
        sources, pixels = self._sources, None
        row, identities = sources.find(target)
        if aperture is not None:
            star = sources.table[row]
            pixels = aperture_pixels(sources.record.shape, star["x"], star["y"], aperture)
        fit = self._fitted(method)
        if prior is None:
            ((_, lc),) = extraction.lightcurves(fit, np.array([row]), identities, pixels, cotrend=cotrend)
        else:
            priors = np.array([prior])
            (lc,) = extraction.lightcurves_with_priors(fit, row, priors, identities, pixels, cotrend=cotrend)
        if cotrend:
            extraction.warn_of_cotrending([lc])
        extraction.warn_of_star(lc)
        return lc

    def extract_all(
        self, max_mag: float = 16, *, method: str = "joint", cotrend: bool = False, progress: bool = True
    ) -> LightCurveCollection:
        """The light curves of all stars on the cutout, brightest first.

        Parameters
        ----------
        max_mag : float
            The faintest TESS magnitude. Sources from `with_source` are always included.
        method : {"joint", "paper"}
            As in `fit`.
        cotrend : bool
            As in `extract`.
        progress : bool
            Whether slow steps show a bar.

        Returns
        -------
        lightkurve.LightCurveCollection
            Of `TGLCLightCurve`.
        """
        sources = self._sources
        rows = sources.rows_to(max_mag)
        measured = extraction.lightcurves(
            self._fitted(method, progress), rows, sources.identities, cotrend=cotrend
        )
        with progress_bar("Light curves", len(rows), show=progress, iterable=measured, unit="star") as bar:
            by_row = dict(iter(bar))
        if cotrend:
            extraction.warn_of_cotrending(list(by_row.values()))
        extraction.warn_of_lost_signal(list(by_row.values()))
        return LightCurveCollection([by_row[row] for row in rows])

    def decontaminated(
        self, target: object = None, *, method: str = "joint", size: int = 11
    ) -> TessTargetPixelFile:
        """The pixels around a star, with its neighbours and the sky removed.

        Parameters
        ----------
        target : str, int or SkyCoord, optional
            As in `extract`.
        method : {"joint", "paper"}
            As in `extract`.
        size : int
            Pixels along a side, odd.

        Returns
        -------
        lightkurve.TessTargetPixelFile
            Its ``pipeline_mask`` is the star's aperture. Masked pixels, and those off the cutout, are NaN.
        """
        (row, identities), fit = self._sources.find(target), self._fitted(method)
        ((_, lc),) = extraction.lightcurves(fit, np.array([row]), identities)
        return decontaminated_pixels(fit, row, size, lc)

    def to_lightcurve(self, method: str | None = None, **options: Any) -> Any:
        """`extract`; or, given one of Lightkurve's methods or an ``aperture_mask``, what Lightkurve does."""
        if method in (None, "joint", "paper") and set(options) <= {"target", "prior", "aperture", "cotrend"}:
            return self.extract(method=method, **options)
        if method in ("joint", "paper"):
            raise InputError(
                f"With method={method!r} the options are extract's, such as target and aperture."
            )
        return super().to_lightcurve(method or "sap", **options)

    def explore(self, target: object = None, *, method: str = "joint") -> "Explorer":
        """The widgets of `tglc_nb.widgets` as tabs that share a selected star.

        Make this the last line of a notebook's cell.

        Parameters
        ----------
        target : str, int or SkyCoord, optional
            The star to begin with, as in `extract`.
        method : {"joint", "paper"}
            As in `fit`.

        Returns
        -------
        tglc_nb.widgets.Explorer
        """
        from ..widgets import Explorer

        return Explorer(self, target, method=method)

    def measure_precision(
        self,
        max_mag: float = 16,
        *,
        method: str = "joint",
        cadence: float | u.Quantity | None = None,
        sample: int | None = None,
        progress: bool = True,
    ) -> FieldPrecision:
        """The PSF, aperture and weighted precision of every star.

        Parameters
        ----------
        max_mag : float
            As in `extract_all`.
        method : {"joint", "paper"}
            As in `extract_all`.
        progress : bool
            As in `extract_all`.
        cadence : float or Quantity, optional
            As in `TGLCLightCurve.precision`; the paper's figure is for 1800 s.
        sample : int, optional
            For a quick look: measure only this many stars, spread evenly over the magnitudes.

        Returns
        -------
        tglc_nb.analysis.FieldPrecision
        """
        rows = sweeps.sampled(self._sources, self._sources.rows_to(max_mag), sample)
        return sweeps.field_precision(self._fitted(method, progress), rows, cadence, progress)

    def sweep_weights(
        self,
        max_mag: float = 16,
        *,
        method: str = "joint",
        cadence: float | u.Quantity | None = None,
        progress: bool = True,
    ) -> FieldWeightSweep:
        """Precision against the PSF weight, by magnitude. For one star, use ``lc.sweep_weights()``.

        Parameters
        ----------
        max_mag : float
            As in `measure_precision`.
        method : {"joint", "paper"}
            As in `measure_precision`.
        cadence : float or Quantity, optional
            As in `measure_precision`.
        progress : bool
            As in `measure_precision`.

        Returns
        -------
        tglc_nb.analysis.FieldWeightSweep
        """
        rows = self._sources.rows_to(max_mag)
        return sweeps.field_weights(self._fitted(method, progress), rows, cadence, progress)

    def sweep_priors(
        self,
        target: object = None,
        *,
        priors: ArrayLike | None = None,
        max_mag: float | None = None,
        column: str = "flux",
        progress: bool = True,
    ) -> Any:
        """Let a star's neighbours float under priors of many widths, by the paper's method.

        Parameters
        ----------
        target : str, int, SkyCoord, list or Table, optional
            One star; or several, as a list or as rows of `stars`.
        priors : array, optional
            Widths, as a share of each neighbour's flux. Default: 30 from 1e-5 to 1.
        max_mag : float, optional
            In place of `target`: all stars to this TESS magnitude.
        column : str
            The flux whose scatter is measured. The paper's figure is for "psf_flux".
        progress : bool
            Whether slow steps show a bar.

        Returns
        -------
        tglc_nb.analysis.PriorSweep or tglc_nb.analysis.FieldPriorSweep
            For one star or for several.
        """
        return sweeps.sweep_priors(
            self._sources, lambda: self._fitted("paper", progress), target, priors, max_mag, column, progress
        )

    def sweep_weight_power(
        self, *, powers: ArrayLike | None = None, frames: int = 5, progress: bool = True
    ) -> WeightPowerSweep:
        """The residual of the paper's fit against its ``weight_power``. The kept fit does not change.

        Parameters
        ----------
        powers : array, optional
            Default: 0.4 to 2 in steps of 0.1.
        frames : int
            How many dark frames to fit, spread over the sector.
        progress : bool
            Whether a slow sweep shows a bar.

        Returns
        -------
        tglc_nb.analysis.WeightPowerSweep
        """
        return sweeps.weight_powers(self._observe(), self._kept.options("paper"), powers, frames, progress)

    def find_variables(
        self, max_mag: float = 16, *, method: str = "joint", progress: bool = True
    ) -> VariableTable:
        """Every star that varies, with its kind, period, amplitude and significance.

        What the spacecraft does to many stars is left out, and each signal is given to one star only.

        Parameters
        ----------
        max_mag : float
            As in `extract_all`.
        method : {"joint", "paper"}
            As in `extract_all`.
        progress : bool
            As in `extract_all`.

        Returns
        -------
        tglc_nb.analysis.VariableTable
            An astropy Table, most significant star first, whose ``plot()`` is a gallery of folded curves.
        """
        rows = self._sources.rows_to(max_mag)
        measured = extraction.lightcurves(self._fitted(method, progress), rows, {})
        with progress_bar("Light curves", len(rows), show=progress, iterable=measured, unit="star") as bar:
            return find_variables(lc for _, lc in bar)

    def which_star_varies(
        self,
        target: object = None,
        *,
        period: Any = None,
        epoch: Any = None,
        duration: Any = None,
        time_range: Any = None,
        size: int = 15,
    ) -> SignalSource:
        """Rank a star and its neighbours by how well each explains the difference image of a signal.

        Parameters
        ----------
        target : str, int or SkyCoord, optional
            By default the cutout's own.
        period, epoch, duration : float or Quantity, optional
            Of a repeating signal, in days; the epoch as BTJD, full BJD or Time. Without `epoch` or
            `duration`, those of the strongest signal with that period are taken.
        time_range : (start, end), optional
            In their place, the times of one event.
        size : int
            The side of the difference image in pixels, odd. All stars on it are ranked.

        Returns
        -------
        tglc_nb.analysis.SignalSource
        """
        timing = signals.checked_timing(period, epoch, duration, time_range)
        (row, identities), fit = self._sources.find(target), self._fitted("joint")
        ((_, lc),) = extraction.lightcurves(fit, np.array([row]), identities)
        return signals.signal_source(fit, row, lc, timing, size)

    def _take(self, sources: Sources) -> None:
        self._placed, self._kept = sources, KeptFits()

    def _show_mistakes(self, target: object) -> None:
        """A wrong catalogue or target raises now, and not at the fit."""
        if self._sources.are_known:
            _ = self._sources.table if target is None else self._sources.find()

    @property
    def _sources(self) -> Sources:
        if self._placed.record is not (record := self._record):
            self._placed = self._placed.reread(record)
        return self._placed

    def _observe(self) -> Observation:
        """The pixels, frames and stars as they are now. Fits of anything else are dropped."""
        seen = self._kept.observation
        if self._may_be_edited:
            sky_moved = (subtracted_sky(self._hdus[1]) is None) != (self._record.subtracted_sky is None)
            if sky_moved or (seen is not None and seen.pixels_changed()):
                self._read_again()
        return self._kept.observe(self._sources, self._rows)

    def _fitted(self, method: str, progress: bool = True) -> FittedField:
        return fitted_field(self.fit(method, progress=progress))

    def _with_added(self, source: AddedSource, known_as: Target | None = None) -> Self:
        sources = self._sources.with_added(source, known_as)
        cutout = super().__copy__()
        cutout._take(sources.reread(cutout._record))
        return cutout

    def _inherit(self, parent: Self) -> None:
        self._take(parent._sources.moved_to(self._record))
        self.truth = copy.deepcopy(parent.truth)

    def _hdus_to_store(self) -> fits.HDUList:
        hdus = self._copied_hdus()
        self._sources.store(hdus[0].header)
        return hdus

    def _saved_fits(self) -> SavedFits:
        if self._kept.methods:
            self._observe()
        return self._kept.saved()

    def _restore_fits(self, saved: SavedFits) -> None:
        if saved:
            self._kept.restore(self._observe(), saved)

    def __copy__(self) -> Self:
        other = super().__copy__()
        other._restore_fits(self._saved_fits())
        return other

    def __getstate__(self) -> dict[str, Any]:
        sources = self._sources.moved_to(self._record)
        known = {"sources": (sources.catalog, sources.added, sources.target), "truth": self.truth}
        return super().__getstate__() | known | {"fitted": self._saved_fits()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._take(Sources(self._record, *state["sources"]))
        self.truth = state["truth"]
        self._restore_fits(state["fitted"])

    def __repr__(self) -> str:
        simulated = "simulated; " if self._record.cards.get("SIMDATA") else ""
        rows = describe(self._sources, len(self), self._kept.methods)
        return f"TGLCCutout({simulated}" + "; ".join(f"{k}: {v}" for k, v in rows.items()) + ")"

    def _repr_html_(self) -> str:
        notes = ["Simulated data."] if self._record.cards.get("SIMDATA") else []
        return html_summary("TGLCCutout", describe(self._sources, len(self), self._kept.methods), notes)
