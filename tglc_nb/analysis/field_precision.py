"""The precision of every star of a field, and the best PSF weight at each magnitude."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Table

from ..display import BLUE, GREEN, GREY, ORANGE, VERMILION, Summary, duration, plain_text, styled_axes
from ..statistics import median
from ..types import Floats
from .panels import magnitude_bins, styled_panels
from .precision import prelaunch_precision
from .weights import PAPER_PSF_WEIGHT

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["FieldPrecision", "FieldWeightSweep"]


def photon_limit(images: Floats, inverse_variance: Floats, flux: Floats) -> Floats:
    """The least relative noise of one frame: that of a fit in which all but the star's flux is known.

    `images` are (stars, pixels) for unit flux, and `inverse_variance` is that of the same pixels.
    """
    signal = flux * np.sqrt((images**2 * inverse_variance).sum(axis=-1))
    return 1 / np.where(signal > 0, signal, np.nan)


@dataclass(frozen=True, eq=False, repr=False)
class FieldPrecision(Summary):
    """The point-to-point precision of a field's stars, from `TGLCCutout.measure_precision`.

    Attributes
    ----------
    table : astropy.table.Table
        For each star: ``source_id``, ``name``, ``tess_mag``, ``psf_weight``, and the relative precisions
        ``psf``, ``aperture``, ``weighted`` (that of ``flux``), ``prelaunch`` and ``photon_limit``.
        NaN where there is none.
    cadence : float
        The seconds that the precisions refer to.
    label : str
        The field and the method.

    Examples
    --------
    >>> from tglc_nb import TGLCCutout
    >>> cutout = TGLCCutout.demo(size=20, frames=200)
    >>> precision = cutout.measure_precision(max_mag=15)
    >>> star = precision.table[precision.table["source_id"] == cutout.target_id][0]
    >>> bool(star["weighted"] < 1.5 * star["photon_limit"])
    True
    >>> top, bottom = precision.plot()
    """

    table: Table
    cadence: float
    label: str = ""

    def prelaunch_curve(self) -> tuple[Floats, Floats]:
        """Magnitudes over the stars' range, and the precision predicted for them before launch."""
        known = np.asarray(self.table["tess_mag"])[np.isfinite(self.table["tess_mag"])]
        magnitudes = np.linspace(known.min() - 0.3, known.max() + 0.3, 100) if len(known) else known
        return magnitudes, prelaunch_precision(magnitudes, cadence=self.cadence)

    def photon_limit_curve(self) -> tuple[Floats, Floats]:
        """The median magnitude and photon limit of the stars in each magnitude."""
        stars = np.array([self.table["tess_mag"], np.log(self.table["photon_limit"])])
        stars = stars[:, np.isfinite(stars).all(axis=0)]
        step = np.ceil(stars[0])
        medians = np.reshape([median(stars[:, step == each]) for each in np.unique(step)], (-1, 2))
        return medians[:, 0], np.exp(medians[:, 1])

    def plot(self) -> "list[Axes]":
        """Plot precision against magnitude over the PSF's and the aperture's ratio to it, as in the paper."""
        table, magnitude = self.table, self.table["tess_mag"]
        with styled_panels((2.2, 1), share_x=True) as (top, bottom):
            top.plot(magnitude, 1e6 * table["weighted"], "D", color=ORANGE, ms=3.5, label="Weighted")
            for (x, y), colour, style, name in (
                (self.prelaunch_curve(), "black", "-", "Pre-launch prediction"),
                (self.photon_limit_curve(), GREY, "--", "This field's photon limit"),
            ):
                top.plot(x, 1e6 * y, color=colour, ls=style, lw=1.4, label=name)
            top.set(yscale="log", ylabel=f"Precision in {duration(self.cadence)} [ppm]")
            top.set_title(plain_text(self.label))
            for name, label, marker, colour in (
                ("psf", "PSF", "o", BLUE),
                ("aperture", "Aperture", "^", GREEN),
            ):
                bottom.plot(
                    magnitude, table[name] / table["weighted"], marker, color=colour, ms=3, label=label
                )
            bottom.axhline(1, color=ORANGE, lw=1.2, zorder=0)
            bottom.set(xlabel="TESS magnitude", ylabel="Ratio to weighted")
            top.legend(numpoints=1)
            bottom.legend(numpoints=1, ncols=2)
            return [top, bottom]

    def _title(self) -> str:
        return f"{self.label or 'Field'}: median precision in {duration(self.cadence)}"

    def _rows(self) -> dict[str, str]:
        weighted, limit = (np.asarray(self.table[name]) for name in ("weighted", "photon_limit"))
        return {
            f"T = {low:g} to {high:g}": f"{1e6 * median(weighted[rows]):,.0f} ppm, "
            f"{median((weighted / limit)[rows]):.2f} times the photon limit ({_stars(rows.sum())})"
            for low, high, rows in magnitude_bins(self.table["tess_mag"])
        }


@dataclass(frozen=True, eq=False, repr=False)
class FieldWeightSweep(Summary):
    """Precision against the PSF weight for a field's stars, from `TGLCCutout.sweep_weights`.

    Attributes
    ----------
    weights : numpy.ndarray
        PSF weights from 0 (aperture only) to 1 (PSF only).
    precision : numpy.ndarray
        (stars, weights), relative.
    source_id, tess_mag : numpy.ndarray
        Of the stars that have both a PSF and an aperture curve.
    cadence : float
        The seconds that the precisions refer to.
    label : str
        The field and the method.
    """

    weights: Floats
    precision: Floats
    source_id: np.ndarray
    tess_mag: Floats
    cadence: float
    label: str = ""

    @property
    def best_weight(self) -> float:
        """The weight at which the median star does best."""
        return float(self.weights[np.argmin(self._median(slice(None)))])

    def by_magnitude(self) -> Table:
        """For bins of two magnitudes: ``bright``, ``faint``, ``stars``, ``best_weight`` and ``ratio``.

        ``ratio`` has, for each weight, the median of the stars' precisions over theirs at the paper's 0.4.
        """
        rows = [
            (low, high, members.sum(), self.weights[np.argmin(ratio := self._median(members))], ratio)
            for low, high, members in magnitude_bins(self.tess_mag)
        ]
        return Table(rows=rows, names=("bright", "faint", "stars", "best_weight", "ratio"))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot a curve for each bin of magnitude, marking its best weight and the paper's."""
        from matplotlib import colormaps

        bins = self.by_magnitude()
        with styled_axes(ax) as ax:
            for row, colour in zip(bins, colormaps["viridis"](np.linspace(0, 0.8, len(bins))), strict=True):
                label = f"T = {row['bright']:g} to {row['faint']:g} ({_stars(row['stars'])})"
                ax.plot(self.weights, row["ratio"], color=colour, lw=1.8, label=label)
            lowest = [row["ratio"].min() for row in bins]
            ax.plot(bins["best_weight"], lowest, "D", color=VERMILION, ms=6, label="Best", clip_on=False)
            ax.axvline(PAPER_PSF_WEIGHT, color=GREY, ls="--", lw=1.2, label="Han & Brandt (2023)")
            ax.set(xlim=(0, 1), xlabel="PSF weight (0: aperture only, 1: PSF only)")
            ax.set(ylabel=f"Precision over that at {PAPER_PSF_WEIGHT}", title=plain_text(self.label))
            ax.legend(numpoints=1)
            return ax

    def _median(self, stars: np.ndarray | slice) -> Floats:
        precision = self.precision[stars]
        paper = np.argmin(np.abs(self.weights - PAPER_PSF_WEIGHT))
        return median((precision / precision[:, [paper]]).T)

    def _title(self) -> str:
        return f"{self.label or 'Field'}: best PSF weight {self.best_weight:.2f}"

    def _rows(self) -> dict[str, str]:
        return {
            f"T = {row['bright']:g} to {row['faint']:g}": f"{row['best_weight']:.2f}, with "
            f"{1 - row['ratio'].min():.1%} less scatter than at {PAPER_PSF_WEIGHT} ({_stars(row['stars'])})"
            for row in self.by_magnitude()
        }


def _stars(count: int) -> str:
    return "1 star" if count == 1 else f"{count:,} stars"
