"""Which star carries a signal: each star's image is fitted, alone, to the difference image."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Table
from scipy import linalg

from ..display import Summary, plain_text, styled_axes
from ..types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["SignalSource"]

LEAST_IMAGE_SNR = 6.0  # signal to noise; it allows for the many stars and phases that are tried
RIVAL = 9.0  # chi-squared by which a star must trail the best to be ruled out
MISPLACED = 20.0  # chi-squared gained by moving the best star, beyond which it is not the source
POOR_MATCH = 3.0  # chi-squared for each pixel, beyond which no one star is
EPSF_ERROR, PEAK_ERROR = 0.05, 0.005  # of the ePSF in a pixel: shares of that pixel, and of the brightest
POSITION_ERROR = 0.04  # pixels
DEEPEST = 1.3  # a dip as a share of a star's flux, with room for an error in that flux


def rank_stars(
    image: Floats, covariance: Floats, images: Floats, flux: Floats
) -> tuple[dict[str, np.ndarray], bool]:
    """Columns for each star, and whether the best of them matches the difference image.

    `image` is 2-D, and `covariance` is that of its finite pixels. `images` (stars, rows, columns) are for
    unit flux. A `flux` of zero is unknown.
    """
    seen = np.isfinite(image)
    values, slopes = image[seen], _slopes(np.nan_to_num(image))[:, seen]
    model_error = np.diag((EPSF_ERROR * values) ** 2 + (PEAK_ERROR * np.abs(values).max()) ** 2)
    model_error += POSITION_ERROR**2 * slopes.T @ slopes
    factor = linalg.cholesky(covariance + model_error, lower=True)
    sky = linalg.solve_triangular(factor, np.ones(len(values)), lower=True)

    def whitened(rows: Floats) -> Floats:
        rows = linalg.solve_triangular(factor, rows.T, lower=True).T
        return rows - np.outer(rows @ sky, sky) / (sky @ sky)

    (data,), stars = whitened(values[None]), whitened(images[:, seen])
    error = 1 / np.maximum(np.linalg.norm(stars, axis=1), 1e-30)
    amplitude = stars @ data * error**2
    known = np.where(flux > 0, flux, np.nan)
    # A star cannot lose more light than it has, so a faint one explains only part of a deep dip.
    allowed = np.fmin(amplitude, DEEPEST * known)
    chi2 = ((data - allowed[:, None] * stars) ** 2).sum(axis=1)
    best = int(np.argmin(chi2))
    moved = np.vstack([stars[best], whitened(_slopes(images[best])[:, seen])]).T
    freed = ((data - moved @ np.linalg.lstsq(moved, data, rcond=None)[0]) ** 2).sum()
    misfit = max(chi2[best] / max(len(values) - 2, 1), 1)
    columns = {
        "depth": amplitude / known,
        "depth_err": error / known,
        "amplitude": amplitude,
        "snr": np.abs(amplitude) / error,
        "delta_chi2": (chi2 - chi2[best]) / misfit,
    }
    return columns, bool(misfit < POOR_MATCH and chi2[best] - freed < MISPLACED * misfit)


def _slopes(image: Floats) -> Floats:
    padded = np.pad(image, 1, mode="edge")
    return np.array([padded[2:, 1:-1] - padded[:-2, 1:-1], padded[1:-1, 2:] - padded[1:-1, :-2]]) / 2


@dataclass(frozen=True, eq=False, repr=False)
class SignalSource(Summary):
    """Which star varies, from `TGLCCutout.which_star_varies`.

    Attributes
    ----------
    table : astropy.table.Table
        The target and its neighbours, likeliest first: ``source_id``, ``name``, ``tess_mag``, ``x``, ``y``,
        ``distance`` (pixels from the target), and what the star would have to do if it alone varied:
        ``amplitude`` (e-/s; positive for a dip), ``depth`` and ``depth_err`` (shares of its flux) and
        ``snr``. ``delta_chi2`` says how much worse than the first it fits.
    image : numpy.ndarray
    corner : (int, int)
        The difference image in e-/s, positive where light is lost; and the (x, y) of its first pixel.
    matches : bool
        Whether the first star's image fits the difference image.
    repeats : bool
        False if the epoch had to be sought, and what was found rests on one event.
    target_id : int
        The ``source_id`` of the star that was asked about.
    period : float or None
    epoch, duration : float
        The window that was used, in days and BTJD. A time range has no period.
    label : str
        The target's name.

    Examples
    --------
    >>> from tglc_nb import TGLCCutout
    >>> cutout = TGLCCutout.demo(size=20, frames=200)
    >>> source = cutout.which_star_varies(cutout.truth.neighbour, period=cutout.truth.binary_period)
    >>> source.source_id == cutout.truth.binary
    True
    >>> ax = source.plot()
    """

    table: Table
    image: Floats
    corner: tuple[int, int]
    matches: bool
    repeats: bool
    target_id: int
    period: float | None
    epoch: float
    duration: float
    label: str = ""

    @property
    def significant(self) -> bool:
        """Whether any star's place shows a signal."""
        return bool(self.table["snr"].max() >= LEAST_IMAGE_SNR)

    @property
    def candidates(self) -> Table:
        """The rows of `table` that may carry the signal. Empty if there is none, or no star matches it."""
        is_placed = self.significant and self.repeats and self.matches
        return self.table[(self.table["delta_chi2"] < RIVAL) & is_placed]

    @property
    def source_id(self) -> int | None:
        """The star that carries the signal, or None if the data cannot tell."""
        candidates = self.candidates
        return int(candidates["source_id"][0]) if len(candidates) == 1 else None

    @property
    def verdict(self) -> str:
        """The answer in words."""
        first, candidates = self.table[0], self.candidates
        if not self.significant:
            return (
                f"Cannot tell: nothing here varies significantly then (signal to noise "
                f"{self.table['snr'].max():.1f}, and {LEAST_IMAGE_SNR:g} is needed)."
            )
        if not self.repeats:
            return (
                "Cannot tell: nothing here varies with that period; the strongest signal is one event. "
                "Give the epoch, or ask about that event with time_range."
            )
        if not len(candidates):
            return (
                "Cannot tell: no one catalogued star matches the difference image. The source may be missing "
                "from the catalogue, saturated or outside this image, or several stars vary."
            )
        if len(candidates) > 1:
            more = f" or {len(candidates) - 3} more" if len(candidates) > 3 else ""
            return f"Cannot tell: the signal fits {' or '.join(candidates['name'][:3])}{more} about as well."
        if first["source_id"] == self.target_id:
            return f"The signal is on the target, {first['name']}."
        return f"The signal is not on the target but on {first['name']}, {first['distance']:.1f} pixels away."

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Show the difference image with the stars, marking the target and the likeliest sources."""
        from matplotlib import colormaps
        from matplotlib.ticker import MaxNLocator

        (left, bottom), (rows, columns), table = np.array(self.corner) - 0.5, self.image.shape, self.table
        extent, limit = (left, left + columns, bottom, bottom + rows), np.nanmax(np.abs(self.image))
        with styled_axes(ax) as ax:
            colours = colormaps["RdBu_r"].with_extremes(bad="0.6")
            shown = ax.imshow(self.image, colours, vmin=-limit, vmax=limit, origin="lower", extent=extent)
            ax.figure.colorbar(shown, ax=ax, label="Light lost [e$^-$ s$^{-1}$]", pad=0.02)
            size = np.clip(20 - np.nan_to_num(table["tess_mag"], nan=16), 1, 12) ** 2
            ax.scatter(
                table["x"], table["y"], size, "black", edgecolors="white", linewidths=0.5, label="Stars"
            )
            for stars, marker, area, name in (
                (table[table["source_id"] == self.target_id], "s", 170, "Target"),
                (self.candidates, "o", 420, "Source" if self.source_id else "Possible sources"),
            ):
                if len(stars):
                    ax.scatter(
                        stars["x"],
                        stars["y"],
                        area,
                        "none",
                        marker=marker,
                        edgecolors="black",
                        linewidths=1.2,
                        label=name,
                    )
            ax.set(xlim=extent[:2], ylim=extent[2:], xlabel="x [pixels]", ylabel="y [pixels]")
            ax.set_title(plain_text(self.label), fontsize="medium")
            for axis in (ax.xaxis, ax.yaxis):
                axis.set_major_locator(MaxNLocator(6, integer=True))
            ax.legend(
                loc="upper right", bbox_to_anchor=(-0.18, 1), scatterpoints=1, labelspacing=1.2, frameon=False
            )
            return ax

    def _title(self) -> str:
        repeats = "" if self.period is None else f", every {self.period:.6g} d"
        return f"Which star varies for {24 * self.duration:.3g} h around BTJD {self.epoch:.4f}{repeats}"

    def _rows(self) -> dict[str, str]:
        shown = (np.arange(len(self.table)) < 3) | (self.table["source_id"] == self.target_id)
        rows = {}
        for star in self.table[shown]:
            place = "target" if star["source_id"] == self.target_id else f"{star['distance']:.1f} px away"
            size = (
                f"{100 * star['depth']:.4g}%"
                if np.isfinite(star["depth"])
                else f"{star['amplitude']:.3g} e-/s"
            )
            rows[f"{star['name']} ({place})"] = f"would dim by {size}; Δχ² = {star['delta_chi2']:.1f}"
        return rows

    def _notes(self) -> list[str]:
        return [self.verdict]
