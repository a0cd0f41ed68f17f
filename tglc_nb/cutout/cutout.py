"""`TGLCCutout`: TESS pixels that know their stars."""

import copy
import os
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
from astropy.io import fits
from astropy.table import Table
from lightkurve import LightCurveCollection, TessTargetPixelFile
from lightkurve.targetpixelfile import TargetPixelFile

from ..display import html_summary
from ..errors import InputError, UnknownTargetError
from ..io.catalog import read_catalog
from ..io.timing import julian_year
from ..lightcurve import TGLCLightCurve
from ..progress import progress_bar
from ..targets.selection import find_star
from ..targets.spelling import Target
from . import extraction, stars
from .decontaminated import decontaminated_pixels
from .diagnostics import Diagnostics
from .download import cutout_from_target
from .fit import FieldFit, FitOptions, checked_method, fit_field, load_fit
from .observation import Observation
from .pixel_file import PixelFile
from .stars import AddedSource

if TYPE_CHECKING:
    from ..simulate import Truth

__all__ = ["TGLCCutout"]

Source: TypeAlias = str | os.PathLike[str] | fits.HDUList


def _ask_archives(target: Target) -> Target:
    from ..archive.resolve import resolve

    return resolve(target)


class TGLCCutout(Diagnostics, PixelFile):
    """A Lightkurve `TessTargetPixelFile` with Gaia's stars on it, from which light curves are extracted.

    Make one with `from_target`, `read`, `from_tpf` or `demo`. Wherever a `target` is asked for, give a
    ``source_id`` of `stars`, a name, a TIC or Gaia id, or a position; None means the cutout's own target.

    Attributes
    ----------
    truth
        The true stars of a `demo` field; None for real pixels.
    """

    truth: "Truth | None" = None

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
        self._catalog = None if catalog is None else read_catalog(catalog)
        self._target = target
        self._added: tuple[stars.AddedSource, ...] = ()
        self._start_afresh()
        if catalog is not None:
            _ = self._stars if target is None else self._target_row  # a mistake shows now, not at the fit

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
        catalog
            The stars, as a file, Table or DataFrame. Without it, Gaia is asked when they are first needed.
        target
            The star that `extract` takes by default; otherwise the one that the file was cut around.
        quality_bitmask
            Which of the mission's flags drop a frame, as in Lightkurve.
        """
        return cls(path, quality_bitmask, catalog=catalog, target=target)

    @classmethod
    def from_tpf(cls, tpf: TessTargetPixelFile, catalog: Any = None, *, target: object = None) -> Self:
        """Take the pixels, and the choice of frames, of a Lightkurve pixel file. See `read`."""
        if not isinstance(tpf, TargetPixelFile):
            raise InputError(
                f"from_tpf takes a Lightkurve TessTargetPixelFile, not a {type(tpf).__name__}. For a path "
                "use TGLCCutout.read, for a search result its download(), for a collection one of its items."
            )
        if catalog is None and isinstance(tpf, TGLCCutout):
            catalog = tpf._catalog
        cutout = cls(tpf.hdu, tpf.quality_bitmask, catalog=catalog, target=target)
        cutout.quality_mask = tpf.quality_mask & np.isfinite(cutout._record.time)
        return cutout

    @classmethod
    def from_target(
        cls, target: object, sector: int | None = None, size: int | tuple[int, int] = 90, **options: Any
    ) -> "TGLCCutout":
        """Download, and cache, one sector's pixels around a target and Gaia's stars there.

        Without `sector`, the first that observed it. `size` is in pixels, or (rows, columns).
        `options` are `read`'s ``catalog`` and ``quality_bitmask``.
        """
        return cutout_from_target(cls, target, sector, size, **options)

    @classmethod
    def demo(cls, **options: Any) -> Self:
        """A simulated field with a planet, an eclipsing binary and a pulsator; see `truth`.

        `options` are those of `tglc_nb.simulate.simulate_field`.
        """
        from ..simulate import simulate_field

        field = simulate_field(**options)
        cutout = cls(field.hdus, catalog=field.catalog, target=field.truth.target)
        cutout.truth = field.truth
        return cutout

    @property
    def stars(self) -> Table:
        """The stars on and just outside the cutout, brightest first; ``x`` and ``y`` count pixels from 0."""
        return self._stars.copy()

    @property
    def target_id(self) -> int:
        """The ``source_id`` of the star that `extract` takes by default."""
        return int(self._stars["source_id"][self._target_row])

    def with_source(self, name: str, *, ra: object, dec: object, tess_mag: float | None = None) -> Self:
        """A new cutout whose target is a source that Gaia lacks, such as a supernova.

        `ra` and `dec` are degrees, angles or sexagesimal strings. Without `tess_mag` the source's flux
        is whatever the known stars and the sky leave over, and may be negative.
        """
        return self._with_added(stars.AddedSource.parse(name, ra, dec, tess_mag))

    def _with_added(self, source: AddedSource, known_as: Target | None = None) -> Self:
        _ = self._known_catalog
        cutout = copy.copy(self)
        cutout._added = (*self._added, source)
        cutout._target = known_as or -len(cutout._added)
        cutout._start_afresh()
        _ = cutout._stars
        return cutout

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

        The fit is kept. `extract`, and `fit` without options, use the method's latest one.

        Parameters
        ----------
        method
            "joint" lets every star vary; "paper" is Han & Brandt (2023), which holds neighbours constant.
        psf_size
            The ePSF's side in pixels, odd: 13 for "joint" and 11 for "paper".
        oversampling
            The ePSF's nodes in a pixel: 2.
        weight_power
            For "paper", residuals are weighted by 1 / pixel ** weight_power: 1.4.
        progress
            Whether a slow fit shows a bar.
        """
        options = FitOptions.checked(method, psf_size, oversampling, weight_power)
        observation, kept = self._observation, self._fits.get(method)
        if kept is None or (
            kept._options != options and (psf_size, oversampling, weight_power) != (None,) * 3
        ):
            kept = self._fits[method] = fit_field(observation, options, progress=progress)
        return kept

    def load_fit(self, path: str | os.PathLike[str]) -> FieldFit:
        """Use a fit that `FieldFit.save` wrote. One made from other pixels or stars is refused."""
        fit = load_fit(self._observation, path)
        self._fits[fit.method] = fit
        return fit

    def extract(
        self,
        target: object = None,
        *,
        method: str | None = None,
        prior: float | None = None,
        aperture: Any = None,
    ) -> TGLCLightCurve:
        """One star's light curve.

        Parameters
        ----------
        method
            "joint" or "paper"; by default "joint", or "paper" if there is a `prior`.
        prior
            For "paper": neighbours float under a Gaussian prior this wide, as a share of their flux.
        aperture
            A boolean mask of the cutout's shape, or with odd sides to be centred on the star's pixel.
        """
        method = checked_method(("joint" if prior is None else "paper") if method is None else method)
        if prior is not None and (method == "joint" or np.ndim(prior)):
            raise InputError(
                "prior is one number, for method='paper'. The joint method learns each star's prior."
            )
        priors = None if prior is None else extraction.checked_priors(prior)
        row, pixels = self._row(target), None
        if aperture is not None:
            pixels = stars.aperture_pixels(
                self._record.shape, self._stars["x"][row], self._stars["y"][row], aperture
            )
        if priors is None:
            ((_, lc),) = extraction.lightcurves(self.fit(method), np.array([row]), self._identities, pixels)
        else:
            (lc,) = extraction.lightcurves_with_priors(
                self.fit(method), row, priors, self._identities, pixels
            )
        extraction.warn_of_star(lc)
        return lc

    def extract_all(
        self, max_mag: float = 16, *, method: str = "joint", progress: bool = True
    ) -> LightCurveCollection:
        """The light curves of all stars on the cutout to TESS magnitude `max_mag`, brightest first.

        Sources from `with_source` are always among them.
        """
        rows = stars.rows_to(self._stars, self._record.shape, max_mag)
        measured = extraction.lightcurves(self.fit(method, progress=progress), rows, self._identities)
        with progress_bar("Light curves", len(rows), show=progress, iterable=measured, unit="star") as bar:
            by_row = dict(iter(bar))
        extraction.warn_of_absorption(list(by_row.values()))
        return LightCurveCollection([by_row[row] for row in rows])

    def decontaminated(
        self, target: object = None, *, method: str = "joint", size: int = 11
    ) -> TessTargetPixelFile:
        """The `size` x `size` pixels around a star, with its neighbours and the sky removed.

        Its ``pipeline_mask`` is the star's aperture. Masked pixels, and those off the cutout, are NaN.
        """
        fit, row = self.fit(method), self._row(target)
        ((_, lc),) = extraction.lightcurves(fit, np.array([row]), self._identities)
        return decontaminated_pixels(fit, row, size, lc)

    def to_lightcurve(self, method: str | None = None, **options: Any) -> Any:
        """`extract`; or, given one of Lightkurve's methods or an ``aperture_mask``, what Lightkurve does."""
        ours = method in (None, "joint", "paper") and set(options) <= {"target", "prior", "aperture"}
        if ours:
            return self.extract(method=method, **options)
        if method in ("joint", "paper"):
            raise InputError(f"With method={method!r} the options are extract's: target, prior and aperture.")
        return super().to_lightcurve(method or "sap", **options)

    # Lightkurve rebuilds the class from the pixels alone, so the stars are handed on.
    def __getitem__(self, key: Any) -> Self:
        return self._handed_on(super().__getitem__([key] if isinstance(key, int | np.integer) else key))

    def __iter__(self) -> Iterator[Self]:
        return (self[frame] for frame in range(len(self)))

    def __add__(self, other: Any) -> Self:
        return self._handed_on(super().__add__(other))

    def __mul__(self, other: Any) -> Self:
        return self._handed_on(super().__mul__(other))

    def cutout(self, center: Any = None, size: Any = 5) -> Self:
        """A smaller cutout, as in Lightkurve. It keeps the stars, and the target if that is on it."""
        smaller = self._handed_on(super().cutout(center, size))
        smaller._added = stars.sources_on(smaller._record, self._added)
        if smaller._added != self._added or (self._target is not None and not smaller._holds(self._target)):
            smaller._target = None
        smaller._start_afresh()
        return smaller

    def _handed_on(self, other: Self) -> Self:
        other._catalog, other._target, other._added, other.truth = (
            self._catalog,
            self._target,
            self._added,
            self.truth,
        )
        return other

    def _holds(self, target: object) -> bool:
        try:
            return self._row(target) >= 0
        except UnknownTargetError:
            return False

    def _start_afresh(self) -> None:
        self._fits: dict[str, FieldFit] = {}
        self._identities: dict[int, dict[str, Any]] = {}
        self._prepared: Observation | None = None
        for name in ("_stars", "_target_row"):
            self.__dict__.pop(name, None)

    @property
    def _known_catalog(self) -> Table:
        if self._catalog is None:
            from ..archive.gaia import query_gaia

            self._catalog = query_gaia(*stars.footprint(self._record))
        return self._catalog

    @cached_property
    def _stars(self) -> Table:
        epoch = julian_year(float(np.nanmedian(self._record.time)))
        return stars.place_stars(self._record, self._known_catalog, self._added, epoch)

    @property
    def _observation(self) -> Observation:
        if self._prepared is None or not np.array_equal(self._prepared.clock.rows, self._rows):
            self._prepared, self._fits = Observation(self._record, self._rows, self._stars), {}
        return self._prepared

    @cached_property
    def _target_row(self) -> int:
        if self._target is not None:
            return self._row(self._target)
        row = stars.default_target(self._record, self._stars)
        self._identities.setdefault(row, stars.header_identity(self._record, self._stars[row]))
        return row

    def _row(self, target: object) -> int:
        if target is None:
            return self._target_row
        row, identity = find_star(self._stars, target, _ask_archives)
        stars.require_on_cutout(self._stars[row], self._record.shape)
        self._identities[row] = self._identities.get(row, {}) | identity
        return row

    def _description(self) -> dict[str, str]:
        record = self._record
        place = [
            f"{key.lower()} {record.cards[key]}" for key in ("SECTOR", "CAMERA", "CCD") if key in record.cards
        ]
        rows = {
            "observed": ", ".join(place).replace("ccd", "CCD") or "sector unknown",
            "pixels": f"{record.shape[1]} x {record.shape[0]}",
            "frames": f"{len(self):,}, every {record.cadence:g} s",
            "stars": "Gaia is asked when they are needed",
        }
        if self._catalog is not None:
            bright = len(stars.rows_to(self._stars, record.shape, 16))
            rows["stars"] = f"{len(self._stars):,} in the model, {bright:,} on the cutout to T = 16"
            try:
                star = self._stars[self._target_row]
                label = self._identities.get(star.index, {}).get("LABEL", star["name"])
                rows["target"] = (
                    label if np.isnan(star["tess_mag"]) else f"{label}, T = {star['tess_mag']:.2f}"
                )
            except UnknownTargetError:
                rows["target"] = "none; name a star in extract()"
        return rows | {"fitted": ", ".join(self._fits) or "not yet"}

    def __repr__(self) -> str:
        simulated = "simulated; " if self._record.cards.get("SIMDATA") else ""
        return (
            f"TGLCCutout({simulated}" + "; ".join(f"{k}: {v}" for k, v in self._description().items()) + ")"
        )

    def _repr_html_(self) -> str:
        notes = ["Simulated data."] if self._record.cards.get("SIMDATA") else []
        return html_summary("TGLCCutout", self._description(), notes)
