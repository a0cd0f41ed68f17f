"""The quick fit's and the sampler's results."""

import os
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from ..errors import InputError, MissingExtraError, TGLCWarning
from ..types import Floats
from . import storage
from .fit import tables
from .fit.best import BestFit, Measured
from .fit.plots import corner, folded
from .fit.timing import transit_times
from .model.curve import PARAMETERS
from .model.estimates import Estimate
from .report import Report
from .vetting.checks import TransitChecks, run_checks
from .vetting.vet import Vetting, vet

__all__ = ["TransitFit", "TransitPosterior"]


def _sampling() -> Any:
    try:
        from . import sampling
    except ImportError as error:  # exoplanet without PyMC raises the plain kind
        raise MissingExtraError.needed_for("Sampling a transit", "sampling") from error
    return sampling


def announce(notes: tuple[str, ...], stacklevel: int) -> None:
    """Warn of each note."""
    for note in notes:
        warnings.warn(note, TGLCWarning, stacklevel=stacklevel + 1)


class _Result(Measured, Report):
    """What both results can do."""

    def ephemerides(self) -> Table:
        """This period and each alias, weighed by the fit, and by the star's density if that is known.

        Returns
        -------
        astropy.table.Table
            ``period``, ``period_err``, ``epoch``, ``epoch_err`` and ``probability``, this fit first.
        """
        return tables.ephemerides(self)

    def next_transits(self, *, after: Any = None, count: int = 3) -> Table:
        """The coming transits, by this period and by each alias.

        Parameters
        ----------
        after : float or astropy.time.Time, optional
            BTJD or full BJD; by default, now.
        count : int
            Transits for each period.

        Returns
        -------
        astropy.table.Table
            ``period`` and its ``probability``; mid-transit as ``time`` (BTJD) and as ``date``, which is
            barycentric too and so up to 10 minutes from UTC; and ``time_err`` (days).

        Examples
        --------
        >>> from tglc_nb import TGLCCutout
        >>> fit = TGLCCutout.demo(size=20, frames=300).extract().fit_transit()
        >>> fit.next_transits(after=1500, count=2)["time"].round(1).tolist()
        [1500.7, 1502.0]
        """
        return tables.next_transits(self, after, count)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the whole result to one ``.npz`` file, which `load_transit` reads.

        Parameters
        ----------
        path : str or Path
        overwrite : bool
            Whether to replace an existing file.

        Returns
        -------
        pathlib.Path
        """
        return storage.save(self, path, overwrite=overwrite)


@dataclass(frozen=True, eq=False, repr=False)
class TransitFit(BestFit, _Result):
    """The best-fitting transit, with errors that follow the posterior's skew.

    Attributes
    ----------
    estimates : dict of str to Estimate
        Every fitted and derived quantity, with its 68% interval.
    data : TransitData
        The points, detrended with the transits masked, without flares, outliers and dilution.
    snr : float
        The signal-to-noise ratio of all transits together, with the errors that dips at other times show.
    notes : tuple of str
        Caveats. Each was also given as a warning.
    label : str
        The star's name, for titles.
    search : TransitSearch or None
        The search that found the period, if one did.
    """

    def summary(self) -> Table:
        """A table of `estimates`, and then of any aliases.

        Returns
        -------
        astropy.table.Table
        """
        return tables.summary(self)

    def checks(self) -> TransitChecks:
        """Compare the depth between sectors, between PSF and aperture, and between odd and even transits.

        Returns
        -------
        TransitChecks
        """
        return run_checks(self._steady)

    def vet(self, *, cutout: Any = None, target: object = None) -> Vetting:
        """Look for what would make this signal something other than a planet.

        Parameters
        ----------
        cutout : TGLCCutout, optional
            The pixels of one of its sectors, to see which star varies.
        target : optional
            The star in `cutout`. By default the light curve's own, or else the cutout's target.

        Returns
        -------
        Vetting
            With ``passed``, ``concerns`` and ``plot()``. Passing does not validate a planet.

        Examples
        --------
        >>> from tglc_nb import TGLCCutout
        >>> cutout = TGLCCutout.demo(size=20, frames=300)
        >>> vetting = cutout.extract().fit_transit().vet(cutout=cutout)
        >>> vetting.passed, vetting.concerns
        (True, {})
        """
        return vet(self, cutout, self._source_id if target is None else target)

    def transit_times(self) -> Table:
        """The time of each transit, with the fitted shape held.

        Returns
        -------
        astropy.table.Table
            ``transit`` (0 at `epoch`), ``sector``, ``time`` (BTJD), ``time_err`` (days) and ``o_minus_c``
            (days after the fitted ephemeris). Transits that the data do not place are left out.
        """
        return transit_times(self)

    def plot(self, ax: Any = None) -> Any:
        """Draw each sector's folded transit over the residuals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Draw only the transit, on these axes.

        Returns
        -------
        matplotlib.axes.Axes, or two of them
            The transit's and the residuals', unless `ax` was given.
        """
        return folded(self, self._steady, [self.parameters], ax)

    def pymc_model(self) -> Any:
        """A new PyMC model of this fit, built with exoplanet. The parameters are its deterministics.

        Returns
        -------
        pymc.Model
        """
        return _sampling().build_model(self)

    def sample(
        self,
        *,
        draws: int = 1000,
        tune: int = 500,
        chains: int = 2,
        cores: int | None = None,
        seed: int = 0,
        target_accept: float = 0.9,
        progress: bool = True,
        model: Any = None,
        **options: Any,
    ) -> "TransitPosterior":
        """Sample the posterior with NUTS. The first call on a machine also compiles the model.

        Parameters
        ----------
        draws, tune, chains : int
            Draws kept and steps of tuning in each chain, and the number of chains.
        cores : int, optional
            Processes; by default one for each chain, as far as there are cores. 1 saves memory.
        seed : int
            The same seed gives the same draws.
        target_accept : float
            Raise it towards 1 against divergences.
        progress : bool
            Whether to show a bar.
        model : pymc.Model, optional
            One from `pymc_model`, with your additions.
        **options
            Passed to `pymc.sample`.

        Returns
        -------
        TransitPosterior
        """
        if min(draws, chains) < 1 or tune < 0 or not 0 < target_accept < 1:
            raise InputError(
                "draws and chains must be at least 1, tune at least 0, and target_accept below 1."
            )
        settings = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept, **options}
        sampled = _sampling().sample(self, model, cores, seed, progress, settings)
        posterior = TransitPosterior(**sampled, label=self.label, fit=self)
        announce(tuple(note for note in posterior.notes if note not in self.notes), 2)
        return posterior

    def _title(self) -> str:
        return "Transit fit"

    def _rows(self) -> list[tuple[str, str]]:
        return tables.fit_rows(self)


@dataclass(frozen=True, eq=False, repr=False)
class TransitPosterior(_Result):
    """Draws from a transit's posterior. Its values are medians.

    Attributes
    ----------
    estimates : dict of str to Estimate
        Every sampled and derived quantity, with its 68% interval.
    draws : dict of str to ndarray
        Each of shape (chain, draw).
    r_hat, ess : dict of str to float
        Rank-normalised R-hat and bulk effective sample size of each quantity that varies.
    notes : tuple of str
        The fit's caveats and the sampler's.
    label : str
        The star's name, for titles.
    fit : TransitFit
        The quick fit that was sampled.
    """

    estimates: dict[str, Estimate]
    draws: dict[str, Floats]
    r_hat: dict[str, float]
    ess: dict[str, float]
    notes: tuple[str, ...]
    label: str
    fit: TransitFit
    _statistics: dict[str, np.ndarray]

    _ephemerides = property(lambda self: self.fit._ephemerides)  # type: ignore[assignment]
    _variation = property(lambda self: self.fit._variation)  # type: ignore[assignment]
    _draws = property(lambda self: self.draws)

    @property
    def divergences(self) -> int:
        """How many draws ended in a divergence."""
        return int(self._statistics["diverging"].sum())

    @cached_property
    def inference_data(self) -> Any:
        """The draws that vary, and the sampler's statistics, for ArviZ."""
        return _sampling().inference_data({name: self.draws[name] for name in self.r_hat}, self._statistics)

    def summary(self) -> Table:
        """A table of `estimates`, with R-hat and effective sample sizes."""
        return tables.summary(self, r_hat=self.r_hat, ess=self.ess)

    def plot(self, ax: Any = None) -> Any:
        """Draw the folded transit with its 68% band over the residuals, and return the axes."""
        rows = np.linspace(0, self.draws["period"].size - 1, 100).astype(int)
        curves = [{name: float(self.draws[name].flat[row]) for name in self.parameters} for row in rows]
        return folded(self, self.fit._steady, [self.parameters, *curves], ax)

    def plot_corner(self, names: tuple[str, ...] = PARAMETERS[:5]) -> Any:
        """Draw the joint distributions of those named quantities that vary, and return the grid of axes."""
        if unknown := [name for name in names if name not in self.draws]:
            raise InputError(f"No quantity is called {unknown[0]!r}. Choose from {', '.join(self.draws)}.")
        varying = {name: self.draws[name].ravel() for name in names if name in self.r_hat}
        if not varying:
            raise InputError("All of those quantities are fixed. Name some that were fitted.")
        return corner(varying, self.estimates)

    def _title(self) -> str:
        return "Transit posterior"

    def _rows(self) -> list[tuple[str, str]]:
        chains, draws = self.draws["period"].shape
        return [
            *tables.rows(self),
            ("Draws", f"{chains} × {draws}, {self.divergences} divergent"),
            ("Largest R-hat", f"{max(self.r_hat.values(), default=np.nan):.3f}"),
            ("Smallest effective size", f"{min(self.ess.values(), default=np.nan):.0f}"),
        ]


def load_transit(path: str | os.PathLike[str]) -> TransitFit | TransitPosterior:
    """Read a saved fit or posterior. This needs no PyMC, and runs no code from the file.

    Parameters
    ----------
    path : str or path
        A file written by ``save``, in this release or an earlier one.

    Returns
    -------
    TransitFit or TransitPosterior

    Examples
    --------
    >>> from tglc_nb import TGLCCutout
    >>> from tglc_nb.transits import load_transit
    >>> lc = TGLCCutout.demo(size=20, frames=300).extract()
    >>> fit = lc.fit_transit(1.2652, 1493.142)
    >>> load_transit(fit.save("planet.npz")).period == fit.period
    True
    """
    return storage.load(path, TransitFit, TransitPosterior)
