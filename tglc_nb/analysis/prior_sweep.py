"""Scatter against the width of the neighbours' prior (Han & Brandt 2023, section 4.1)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table

from ..display import BLUE, GREY, ORANGE, VERMILION, Summary, plain_text, styled_axes
from ..statistics import median_deviation
from ..types import Floats
from .panels import styled_panels

if TYPE_CHECKING:
    from lightkurve import LightCurve
    from matplotlib.axes import Axes

__all__ = ["FieldPriorSweep", "PriorSweep"]

# Three digits, so that a prior can be copied from a table.
PRIORS = np.array([float(f"{prior:.3g}") for prior in np.geomspace(1e-5, 1, 30)])
MAD_ERROR = 1.17  # the relative error of the MAD of n Gaussian points, times sqrt(n)
HELPFUL_GAIN = 2.5  # such errors
PRIOR_LABEL = "Width of the neighbours' prior (share of their flux)"
SCATTER_AXIS = "MAD / MAD if fixed"


def relative_scatter(fixed: Floats, floating: Floats) -> tuple[Floats, float]:
    """The MAD of each of the (priors, times) curves over that of `fixed`, and the ratio that chance allows.

    It is the MAD about the median. That of adjacent differences would hardly see a leaked eclipse.
    """
    both = np.isfinite(fixed) & np.isfinite(floating).all(axis=0)
    reference = median_deviation(fixed[both])
    if not reference > 0:
        return np.full(len(floating), np.nan), np.nan
    return median_deviation(floating[:, both]) / reference, 1 - HELPFUL_GAIN * MAD_ERROR / np.sqrt(both.sum())


def likeliest_source(leak: Floats, neighbours: Floats) -> int:
    """Which of the (stars, times) curves, in e-/s, varies most in step with `leak`.

    Steady stars beside a variable share its shape, but at a smaller amplitude.
    """
    curves = np.ma.masked_invalid(np.vstack([leak, neighbours]))
    changes = (curves - curves.mean(axis=1, keepdims=True)).filled(0)
    return int(np.argmax(np.abs(changes[1:] @ changes[0])))


@dataclass(frozen=True, eq=False, repr=False)
class PriorSweep(Summary):
    """One star's scatter against the width of its neighbours' prior, from `TGLCCutout.sweep_priors`.

    Attributes
    ----------
    priors : numpy.ndarray
        Widths, as a share of each neighbour's flux.
    scatter : numpy.ndarray
        The median absolute deviation (MAD) of `column` at each, over that with fixed neighbours.
    helps : bool
        Whether the best prior lowers the MAD by more than chance would.
    column : str
        The flux column that was judged.
    lightcurves : tuple of TGLCLightCurve
        The light curve at each prior.
    fixed : TGLCLightCurve
        The light curve with fixed neighbours.
    neighbour : TGLCLightCurve or None
        The light curve of the neighbour that varies most like what floating takes out; None without any.
    label : str
        The star's name.

    Examples
    --------
    >>> from tglc_nb import TGLCCutout
    >>> cutout = TGLCCutout.demo(size=30, frames=200)
    >>> sweep = cutout.sweep_priors(cutout.truth.neighbour)
    >>> sweep.neighbour.meta["SOURCEID"] == cutout.truth.binary
    True
    >>> lc = sweep.lightcurve if sweep.helps else sweep.fixed
    """

    priors: Floats
    scatter: Floats
    helps: bool
    column: str
    lightcurves: "tuple[LightCurve, ...]"
    fixed: "LightCurve"
    neighbour: "LightCurve | None"
    label: str = ""

    @property
    def best_prior(self) -> float:
        """The prior with the least scatter."""
        return float(self.priors[np.argmin(self.scatter)])

    @property
    def best_scatter(self) -> float:
        """`scatter` at `best_prior`."""
        return float(self.scatter.min())

    @property
    def lightcurve(self) -> "LightCurve":
        """The light curve at `best_prior`."""
        return self.lightcurves[int(np.argmin(self.scatter))]

    @property
    def verdict(self) -> str:
        """What the sweep shows, in a sentence."""
        if not self.helps:
            return "No prior lowers the scatter by more than chance would: keep the neighbours fixed."
        return f"A prior of {self.best_prior:g} lowers the scatter by {1 - self.best_scatter:.0%}."

    def plot(self, ax: "Axes | None" = None) -> Any:
        """Plot the sweep over the neighbour's curve and the star's, and return those axes.

        Given `ax`, plot only the sweep, and return `ax`.
        """
        if ax is not None:
            with styled_axes(ax):
                return self._plot_sweep(ax)
        best = f"Prior {self.best_prior:g}"
        panels = [[(self.fixed, "Fixed neighbours", GREY), (self.lightcurve, best, BLUE)]]
        if self.neighbour is not None:
            panels.insert(0, [(self.neighbour, f"Neighbour, {self.neighbour.meta['LABEL']}", ORANGE)])
        with styled_panels([1.7, *[1.1] * len(panels)]) as axes:
            self._plot_sweep(axes[0])
            for panel, curves in zip(axes[1:], panels, strict=True):
                for lc, name, colour in curves:
                    flux = lc[self.column if curves is panels[-1] else "flux"].value
                    panel.plot(
                        lc.time.value[lc.good],
                        flux[lc.good],
                        ".",
                        ms=2.5,
                        color=colour,
                        label=plain_text(name),
                    )
                panel.set_ylabel("Flux [e$^-$ s$^{-1}$]")
                panel.legend(
                    loc="lower left",
                    bbox_to_anchor=(0, 0.97),
                    ncols=2,
                    frameon=False,
                    markerscale=4,
                    numpoints=1,
                )
            if len(axes) > 2:
                axes[2].sharex(axes[1])
            axes[-1].set_xlabel("Time - 2457000 [BTJD days]")
            return axes

    def _plot_sweep(self, ax: "Axes") -> "Axes":
        ax.axhline(1, color=GREY, ls="--", lw=1)
        ax.plot(self.priors, self.scatter, color=BLUE, lw=1.8)
        best = f"Best, {self.best_prior:g}: {self.best_scatter:.2f}"
        ax.plot(self.best_prior, self.best_scatter, "D", color=VERMILION, ms=7, label=best)
        ax.set(xscale="log", xlabel=PRIOR_LABEL, ylabel=SCATTER_AXIS, title=plain_text(self.label))
        ax.legend(numpoints=1)
        return ax

    def _title(self) -> str:
        return f"{self.label or 'Star'}: prior sweep"

    def _rows(self) -> dict[str, str]:
        rows = {
            "Best prior": f"{self.best_prior:g}",
            "MAD over that with fixed neighbours": f"{self.best_scatter:.3f}",
        }
        if self.helps and self.neighbour is not None:
            rows["Variable neighbour"] = str(self.neighbour.meta["LABEL"])
        return rows

    def _notes(self) -> list[str]:
        return [self.verdict]


@dataclass(frozen=True, eq=False, repr=False)
class FieldPriorSweep(Summary):
    """The prior sweeps of many stars. ``sweeps[target]`` is one star's `PriorSweep`, with its curves.

    Attributes
    ----------
    priors : numpy.ndarray
        Widths, as a share of each neighbour's flux.
    scatter : numpy.ndarray
        (stars, priors), as in `PriorSweep`. NaN for a star that cannot be measured.
    table : astropy.table.Table
        In the same order: ``source_id``, ``name``, ``tess_mag``, ``best_prior``, ``best_scatter``, ``helps``.
    label : str
        The field.

    Examples
    --------
    >>> from tglc_nb import TGLCCutout
    >>> cutout = TGLCCutout.demo(size=30, frames=200)
    >>> sweeps = cutout.sweep_priors([cutout.truth.neighbour, cutout.truth.pulsator])
    >>> len(sweeps.table)
    2
    >>> verdict = sweeps[cutout.truth.neighbour].verdict
    """

    priors: Floats
    scatter: Floats
    table: Table
    label: str
    _sweep: Callable[[object], PriorSweep]

    def __len__(self) -> int:
        return len(self.table)

    def __iter__(self) -> Any:
        return (self[source_id] for source_id in self.table["source_id"])

    def __getitem__(self, target: object) -> PriorSweep:
        return self._sweep(target)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot every star's sweep, with those that a prior helps in colour, as in the paper."""
        helps = np.asarray(self.table["helps"])
        with styled_axes(ax) as ax:
            for rows, colour, width, name in (
                (~helps, GREY, 0.5, "No gain"),
                (helps, BLUE, 1.3, "A prior helps"),
            ):
                for line in ax.plot(self.priors, self.scatter[rows].T, color=colour, lw=width, alpha=0.7)[:1]:
                    line.set_label(f"{name} ({rows.sum():,})")
            best = self.table[helps]
            ax.plot(best["best_prior"], best["best_scatter"], "D", color=VERMILION, ms=4)
            ax.set(xscale="log", xlabel=PRIOR_LABEL, ylabel=SCATTER_AXIS, title=plain_text(self.label))
            ax.set_ylim(top=min(ax.get_ylim()[1], 2), bottom=0.9 * np.nanmin(np.r_[self.scatter.ravel(), 1]))
            ax.legend(loc="upper left")
            return ax

    def _title(self) -> str:
        return f"{self.label or 'Field'}: a prior helps {self.table['helps'].sum():,} of {len(self):,} stars"

    def _rows(self) -> dict[str, str]:
        helped = self.table[self.table["helps"]]
        return {
            str(star["name"]): f"{1 - star['best_scatter']:.0%} less scatter at {star['best_prior']:g}"
            for star in helped[np.argsort(helped["best_scatter"])[:5]]
        } or {"Best prior": "none: keep the neighbours fixed"}
