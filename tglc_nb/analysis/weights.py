"""Mixing PSF and aperture photometry, and finding the mix with the least scatter."""

from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from astropy import units as u
from numpy.typing import ArrayLike

from ..display import BLUE, GREY, VERMILION, Summary, duration, plain_text, styled_axes
from ..errors import InputError
from ..model.paper.photometry import PAPER_PSF_WEIGHT
from ..statistics import median
from ..types import Floats
from .precision import measured_cadence, point_to_point_precision, seconds

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["PAPER_PSF_WEIGHT", "WeightSweep", "precision_by_weight", "weighted_error", "weighted_flux"]

WEIGHTS = np.arange(51) / 50
FEWEST_DIFFERENCES = 20  # from which a correlation is worth estimating


def checked_weight(psf_weight: float) -> float:
    """`psf_weight` as a float, if it is from 0 to 1."""
    if not isinstance(psf_weight, Real) or not 0 <= psf_weight <= 1:
        raise InputError(f"psf_weight must be from 0 (aperture only) to 1 (PSF only), not {psf_weight!r}.")
    return float(psf_weight)


def _share(values: Floats, weight: float) -> Floats:
    # A curve without weight must not pass on its NaNs.
    return weight * values if weight else np.zeros_like(values)


def weighted_flux(psf: Floats, aperture: Floats, psf_weight: float) -> Floats:
    """``psf_weight * psf + (1 - psf_weight) * aperture``."""
    return _share(psf, psf_weight) + _share(aperture, 1 - psf_weight)


def weighted_error(psf_err: Floats, aperture_err: Floats, psf_weight: float, correlation: float) -> Floats:
    """The error of `weighted_flux`. The two errors are correlated, since they come from the same pixels."""
    psf, aperture = _share(psf_err, psf_weight), _share(aperture_err, 1 - psf_weight)
    return np.sqrt(np.maximum(psf**2 + aperture**2 + 2 * correlation * psf * aperture, 0))


def error_correlation(psf: Floats, aperture: Floats) -> float:
    """The correlation of two curves' noise, robustly, from their differences. 1 if they are too short."""
    changes = np.diff([psf, aperture])
    changes = changes[:, np.isfinite(changes).all(axis=0)]
    spread = median(np.abs(changes))
    if changes.shape[1] < FEWEST_DIFFERENCES or not spread.all():
        return 1.0
    first, second = changes / spread[:, None]
    together, apart = median(np.abs([first + second, first - second])) ** 2
    return float((together - apart) / (together + apart)) if together + apart else 1.0


def precision_by_weight(
    time: ArrayLike,
    psf: ArrayLike,
    aperture: ArrayLike,
    weights: ArrayLike = WEIGHTS,
    *,
    good: ArrayLike | None = None,
    cadence: float | u.Quantity | None = None,
    exposure: ArrayLike | None = None,
    sector: ArrayLike | None = None,
) -> Floats:
    """`point_to_point_precision` for each PSF weight, as (..., weights) for curves shaped (..., times).

    Every weight is judged on the same points: those that both curves have.
    """
    psf, aperture = np.asarray(psf, float), np.asarray(aperture, float)
    precisions = [
        point_to_point_precision(
            time,
            aperture + weight * (psf - aperture),
            good=good,
            cadence=cadence,
            exposure=exposure,
            sector=sector,
        )
        for weight in np.asarray(weights, float)
    ]
    return np.stack(precisions, axis=-1)


@dataclass(frozen=True, eq=False, repr=False)
class WeightSweep(Summary):
    """One star's precision against the weight of its PSF light curve.

    Attributes
    ----------
    weights, precision : numpy.ndarray
        PSF weights from 0 (aperture only) to 1 (PSF only), and the relative precision at each.
    cadence : float
        The seconds that the precision refers to.
    label : str
        The star's name.

    Examples
    --------
    >>> from tglc_nb import TGLCCutout
    >>> cutout = TGLCCutout.demo(size=20, frames=200)
    >>> lc = cutout.extract()
    >>> sweep = lc.sweep_weights()
    >>> sweep.best_precision <= sweep.paper_precision
    True
    >>> best = lc.weighted(sweep.best_weight)
    """

    weights: Floats
    precision: Floats
    cadence: float
    label: str = ""

    @property
    def best_weight(self) -> float:
        """The weight with the least scatter."""
        return float(self.weights[np.nanargmin(self.precision)])

    @property
    def best_precision(self) -> float:
        """The precision at `best_weight`."""
        return float(np.nanmin(self.precision))

    @property
    def paper_precision(self) -> float:
        """The precision at the paper's weight of 0.4."""
        return float(np.interp(PAPER_PSF_WEIGHT, self.weights, self.precision))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot precision against weight, marking the best weight and the paper's."""
        with styled_axes(ax) as ax:
            ax.plot(self.weights, 1e6 * self.precision, color=BLUE, lw=1.8)
            paper = f"Han & Brandt (2023), {PAPER_PSF_WEIGHT}: {1e6 * self.paper_precision:,.0f} ppm"
            ax.axvline(PAPER_PSF_WEIGHT, color=GREY, ls="--", lw=1.2, label=paper)
            best = f"Best, {self.best_weight:.2f}: {1e6 * self.best_precision:,.0f} ppm"
            ax.plot(
                self.best_weight,
                1e6 * self.best_precision,
                "D",
                color=VERMILION,
                ms=7,
                label=best,
                clip_on=False,
            )
            ax.set_xlim(0, 1)
            ax.set_xlabel("PSF weight (0: aperture only, 1: PSF only)")
            ax.set_ylabel(f"Precision in {duration(self.cadence)} [ppm]")
            ax.set_title(plain_text(self.label))
            ax.legend(numpoints=1)
            return ax

    def _title(self) -> str:
        return f"{self.label or 'Weight sweep'}: precision in {duration(self.cadence)}"

    def _rows(self) -> dict[str, str]:
        rows = {
            f"Best PSF weight, {self.best_weight:.2f}": self.best_precision,
            f"The paper's weight, {PAPER_PSF_WEIGHT}": self.paper_precision,
            "Aperture only": self.precision[0],
            "PSF only": self.precision[-1],
        }
        return {name: f"{1e6 * value:,.0f} ppm" for name, value in rows.items()}


def sweep_weights(
    time: ArrayLike,
    psf: ArrayLike,
    aperture: ArrayLike,
    *,
    good: ArrayLike | None = None,
    cadence: float | u.Quantity | None = None,
    exposure: ArrayLike | None = None,
    sector: ArrayLike | None = None,
    label: str = "",
) -> WeightSweep:
    """Sweep one star's PSF weight from 0 to 1. The options are `point_to_point_precision`'s."""
    precision = precision_by_weight(
        time, psf, aperture, good=good, cadence=cadence, exposure=exposure, sector=sector
    )
    if np.isnan(precision).all():
        raise InputError(
            "A weight sweep needs adjacent good points with both a PSF and an aperture flux, and a positive "
            "median. A star at the edge (meta['NEAREDGE']) has no PSF flux: use its aperture_flux."
        )
    used = measured_cadence(time, exposure, sector) if cadence is None else seconds(cadence)
    return WeightSweep(WEIGHTS.copy(), precision, used, label)
