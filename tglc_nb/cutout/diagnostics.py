"""The sweeps and views of a `TGLCCutout`."""

from numbers import Integral
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import Table
from numpy.typing import ArrayLike

from ..analysis import FieldPrecision, FieldWeightSweep, PriorSweep, SignalSource, WeightPowerSweep
from ..analysis.prior_sweep import PRIORS
from ..analysis.weight_power import POWERS
from ..errors import InputError
from ..types import Array
from . import extraction, signals, stars, sweeps
from .fit import FitOptions

if TYPE_CHECKING:
    from ..widgets import Explorer
    from .cutout import TGLCCutout


class Diagnostics:
    """The part of `TGLCCutout` that judges its light curves."""

    @property
    def _cutout(self) -> "TGLCCutout":
        return cast("TGLCCutout", self)

    def explore(self, target: object = None, *, method: str = "joint") -> "Explorer":
        """The widgets of `tglc_nb.widgets` as tabs that share a selected star, at first `target`.

        Make this the last line of a notebook's cell.
        """
        from ..widgets import Explorer

        return Explorer(self._cutout, target, method=method)

    def measure_precision(
        self,
        max_mag: float = 16,
        *,
        method: str = "joint",
        cadence: float | u.Quantity | None = None,
        progress: bool = True,
    ) -> FieldPrecision:
        """The PSF, aperture and weighted precision of every star to TESS magnitude `max_mag`.

        `cadence` is as in `TGLCLightCurve.precision`; the paper's figure is for 1800 s.
        """
        rows = self._rows_to(max_mag)
        return sweeps.field_precision(self._cutout.fit(method, progress=progress), rows, cadence, progress)

    def sweep_weights(
        self,
        max_mag: float = 16,
        *,
        method: str = "joint",
        cadence: float | u.Quantity | None = None,
        progress: bool = True,
    ) -> FieldWeightSweep:
        """Precision against the PSF weight, by magnitude. For one star, use ``lc.sweep_weights()``."""
        rows = self._rows_to(max_mag)
        return sweeps.field_weights(self._cutout.fit(method, progress=progress), rows, cadence, progress)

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
        target
            One star; or several, as a list or as rows of `stars`.
        priors
            Widths, as a share of each neighbour's flux. Default: 30 from 1e-5 to 1.
        max_mag
            In place of `target`: all stars to this TESS magnitude.
        column
            The flux whose scatter is judged. The paper's figure is for "psf_flux".

        Returns
        -------
        PriorSweep or FieldPriorSweep
            For one star or for several.
        """
        cutout = self._cutout
        widths = PRIORS.copy() if priors is None else np.unique(extraction.checked_priors(priors))
        if column not in ("flux", "psf_flux", "aperture_flux"):
            raise InputError(f"column must be 'flux', 'psf_flux' or 'aperture_flux', not {column!r}.")
        if max_mag is not None and target is not None:
            raise InputError("Give a target or max_mag, not both.")
        if max_mag is not None:
            rows = self._rows_to(max_mag)
        else:
            several = _several(target)
            rows = np.array([cutout._row(star) for star in ([target] if several is None else several)], int)
        fit = cutout.fit("paper", progress=progress)

        def one_star(star: object) -> PriorSweep:
            return sweeps.star_priors(fit, cutout._row(star), widths, column, cutout._identities)

        if max_mag is None and several is None:
            return sweeps.star_priors(fit, int(rows[0]), widths, column, cutout._identities)
        return sweeps.field_priors(fit, rows, widths, column, one_star, progress)

    def sweep_weight_power(
        self, *, powers: ArrayLike | None = None, frames: int = 5, progress: bool = True
    ) -> WeightPowerSweep:
        """The residual of the paper's fit against its ``weight_power``. The kept fit does not change.

        Parameters
        ----------
        powers
            Default: 0.4 to 2 in steps of 0.1.
        frames
            How many quiet frames to fit, spread over the sector.
        """
        if not isinstance(frames, Integral) or frames < 1:
            raise InputError(f"frames is how many to fit, 1 or more, not {frames!r}.")
        given = np.ravel(POWERS if powers is None else powers).tolist()
        checked = [FitOptions.checked("paper", weight_power=power).weight_power for power in given]
        if not checked:
            raise InputError("powers is empty. Give some from 0 to 3, or leave it out.")
        observation, kept = self._cutout._observation, self._cutout._fits.get("paper")
        options = FitOptions.checked("paper") if kept is None else kept._options
        return sweeps.weight_powers(observation, options, np.unique(np.array(checked)), frames, progress)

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
        period, epoch, duration
            Of a repeating signal, in days; the epoch as BTJD, full BJD or Time. Without `epoch` or
            `duration`, those of the strongest signal with that period are taken.
        time_range
            In their place, the (start, end) of one event.
        size
            The side of the difference image in pixels, odd. All stars on it are ranked.
        """
        cutout, timing = self._cutout, signals.checked_timing(period, epoch, duration, time_range)
        row, fit = cutout._row(target), cutout.fit()
        ((_, lc),) = extraction.lightcurves(fit, np.array([row]), cutout._identities)
        return signals.signal_source(fit, row, lc, timing, size)

    def _rows_to(self, max_mag: float) -> Array:
        return stars.rows_to(self._cutout._stars, self._cutout._record.shape, max_mag)


def _several(target: Any) -> list[object] | None:
    """The stars that `target` lists, or None if it is one star. A pair of angles is a position."""
    if isinstance(target, Table):
        if "source_id" not in target.colnames:
            raise InputError("A table of targets needs the column source_id, as in cutout.stars.")
        return list(target["source_id"])
    if isinstance(target, SkyCoord):
        return None if target.isscalar else list(target)
    if isinstance(target, tuple) and len(target) == 2 and not all(isinstance(v, Integral) for v in target):
        return None
    return list(target) if isinstance(target, list | tuple | set) or np.ndim(target) == 1 else None
