"""The quick fit's and the sampler's results."""

import os
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table
from numpy.typing import ArrayLike

from ..errors import InputError, MissingExtraError, TGLCWarning
from . import forecast, plots
from .aliases import Alias
from .checks import TransitChecks, run_checks
from .curve import ECCENTRIC, PARAMETERS, Floats, transit_flux
from .data import TransitData
from .ephemeris import LONGEST_PERIOD
from .estimates import Estimate, text_rows
from .flatten import Box, Detrended, detrend
from .likelihood import Problem
from .report import Report
from .ridge import Ridge, draw
from .search import TransitSearch
from .star import Star
from .timing import Variation, as_reported, transit_times
from .vetting import Vetting, vet

__all__ = ["TransitFit", "TransitPosterior"]


def _value(name: str, doc: str) -> Any:
    return property(lambda self: self.estimates[name].value, doc=doc)


class _Transit(Report):
    """What both results offer."""

    estimates: dict[str, Estimate]
    _ephemerides: tuple[Alias, ...]
    _variation: Variation | None

    period = _value("period", "Days.")
    epoch = _value("epoch", "A time of mid-transit, BTJD.")
    radius_ratio = _value("radius_ratio", "The planet's radius over the star's.")
    impact = _value("impact", "The closest approach to the star's centre, in stellar radii.")
    density = _value("density", "The star's mean density, g/cm3.")
    depth = _value("depth", "The share of the light hidden at mid-transit.")
    duration = _value("duration", "Days from first to last contact.")

    @property
    def aliases(self) -> Floats:
        """The other periods that fit as well, in days, likeliest first; empty if the period is sure."""
        return np.array([alias.period for alias in self._ephemerides[1:]])

    @property
    def planet_radius(self) -> float | None:
        """Earth radii; None if the star's radius is unknown."""
        return self.estimates["planet_radius"].value if "planet_radius" in self.estimates else None

    @property
    def parameters(self) -> dict[str, float]:
        """The model's parameters, as `transit_model` takes them."""
        return {name: self.estimates[name].value for name in PARAMETERS + ECCENTRIC if name in self.estimates}

    def model(self, time: ArrayLike, exposure: ArrayLike = 0.0) -> Floats:
        """The fitted transit's relative flux.

        Parameters
        ----------
        time : array or astropy.time.Time
            In BTJD.
        exposure : float or array
            Seconds over which each point is averaged.

        Returns
        -------
        numpy.ndarray

        Examples
        --------
        >>> from tglc_nb import TGLCCutout
        >>> lc = TGLCCutout.demo(size=20, frames=300).extract()
        >>> fit = lc.fit_transit(1.2652, 1493.142)
        >>> fit.model([fit.epoch, fit.epoch + 0.3]).round(1).tolist()
        [0.9, 1.0]
        """
        days = np.asarray(getattr(time, "btjd", time), float)
        days = days if self._variation is None else self._variation.steadied(days)
        return transit_flux(self.parameters, days, exposure)

    def ephemerides(self) -> Table:
        """This period and each alias, weighed by the fit, and by the star's density if that is known.

        Returns
        -------
        astropy.table.Table
            ``period``, ``period_err``, ``epoch``, ``epoch_err`` and ``probability``, this fit first.

        Examples
        --------
        >>> from tglc_nb import TGLCCutout
        >>> fit = TGLCCutout.demo(size=20, frames=300).extract().fit_transit()
        >>> fit.ephemerides()["probability"].tolist()  # a sure period
        [1.0]
        """
        return forecast.ephemerides(self)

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
        return forecast.next_transits(self, after, count)

    def _text_rows(self) -> list[tuple[str, str]]:
        rows = text_rows(self.estimates)
        return [rows[0], *forecast.alias_rows(self._ephemerides), *rows[1:]]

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

        Examples
        --------
        >>> from tglc_nb import TGLCCutout
        >>> lc = TGLCCutout.demo(size=20, frames=300).extract()
        >>> fit = lc.fit_transit(1.2652, 1493.142)
        >>> fit.save("planet.npz").name
        'planet.npz'
        """
        from .storage import save

        return save(self, path, overwrite=overwrite)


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


@dataclass(frozen=True, eq=False, repr=False)
class TransitFit(_Transit):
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

    Examples
    --------
    >>> from tglc_nb import TGLCCutout
    >>> fit = TGLCCutout.demo(size=20, frames=300).extract().fit_transit(1.2652, 1493.142)
    >>> round(fit.period, 2), fit.estimates["period"].error < 0.001
    (1.27, True)
    """

    estimates: dict[str, Estimate]
    data: TransitData
    snr: float
    notes: tuple[str, ...]
    label: str
    search: TransitSearch | None
    _problem: Problem
    _ridge: Ridge
    _cycles: int  # orbits from the problem's epoch to the reported one
    _star: Star
    _window: float | None
    _curve: Detrended | None = None  # with every point, before the trend was divided out
    _redness: float = 1.0  # the factor by which correlated noise widens the error of a depth
    _conflict: str = ""  # between the transit's density and the star's
    _source_id: int | None = None
    _ephemerides: tuple[Alias, ...] = ()  # this fit's and its aliases', if it has any
    _variation: Variation | None = None  # with it, `_problem` and `_curve` are on its steady clock
    _doubts: tuple[tuple[str, str], ...] = ()  # concerns that only the search or the timing could raise
    _shares_star: bool = False
    _own_density: float = 0.0  # that of the transit alone, if it is in conflict

    @cached_property
    def _steady(self) -> "TransitFit":
        """The same fit on a clock by which the period is fixed."""
        if self._variation is None:
            return self
        data = replace(self.data, time=self._variation.steadied(self.data.time))
        return replace(self, data=data, _variation=None)

    @property
    def _box(self) -> Box:
        """The transits that were fitted. A single one does not repeat, whatever its likely period."""
        box = self._problem.box
        return box._replace(
            period=box.period if box.period == LONGEST_PERIOD else self.period, epoch=self.epoch
        )

    @cached_property
    def _detrended(self) -> Detrended:
        """A fit of release 1 has only its flat points, and the trend that they were divided by."""
        if self._curve is not None:
            return self._curve
        data = self.data.divided_by(1 / self.data.trend)
        level = np.empty(len(data))
        for _, own in data.by_sector():
            level[own] = np.median(data.flux[own])
        return detrend(data.divided_by(level), self._box)

    @cached_property
    def _draws(self) -> dict[str, Floats]:
        """The parameters' draws that gave the errors."""
        values = self._problem.values(draw(self._problem, self._ridge, np.random.default_rng(0))[0])
        return as_reported(values, self._cycles, self._variation)

    def summary(self) -> Table:
        """A table of `estimates`, and then of any aliases.

        Returns
        -------
        astropy.table.Table

        Examples
        --------
        >>> from tglc_nb import TGLCCutout
        >>> lc = TGLCCutout.demo(size=20, frames=300).extract()
        >>> fit = lc.fit_transit(1.2652, 1493.142)
        >>> len(fit.summary()) == len(fit.estimates)
        True
        """
        return forecast.summary(self)

    def checks(self) -> TransitChecks:
        """Compare the depth between sectors, between PSF and aperture, and between odd and even transits.

        Returns
        -------
        TransitChecks

        Examples
        --------
        >>> from tglc_nb import TGLCCutout
        >>> lc = TGLCCutout.demo(size=20, frames=300).extract()
        >>> fit = lc.fit_transit(1.2652, 1493.142)
        >>> fit.checks().odd_even.consistent
        True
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

        Examples
        --------
        >>> from tglc_nb import TGLCCutout
        >>> times = TGLCCutout.demo(size=20, frames=300).extract().fit_transit().transit_times()
        >>> bool(all(abs(times["o_minus_c"]) < 4 * times["time_err"]))
        True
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

        Examples
        --------
        >>> from tglc_nb import TGLCCutout
        >>> lc = TGLCCutout.demo(size=20, frames=300).extract()
        >>> fit = lc.fit_transit(1.2652, 1493.142)
        >>> transit, residuals = fit.plot()
        """
        return plots.folded(self, self._steady, [self.parameters], ax)

    def pymc_model(self) -> Any:
        """A new PyMC model of this fit, built with exoplanet. The parameters are its deterministics.

        Returns
        -------
        pymc.Model

        Examples
        --------
        >>> from tglc_nb import TGLCCutout
        >>> lc = TGLCCutout.demo(size=20, frames=300).extract()
        >>> fit = lc.fit_transit(1.2652, 1493.142)
        >>> "period" in fit.pymc_model().named_vars
        True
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

        Examples
        --------
        >>> from tglc_nb import TGLCCutout
        >>> lc = TGLCCutout.demo(size=20, frames=300).extract()
        >>> fit = lc.fit_transit(1.2652, 1493.142)
        >>> posterior = fit.sample(draws=20, tune=20, cores=1, progress=False)  # far too few to trust
        >>> posterior.draws["period"].shape
        (2, 20)
        """
        if min(draws, chains) < 1 or tune < 0 or not 0 < target_accept < 1:
            raise InputError(
                "draws and chains must be at least 1, tune at least 0, and target_accept below 1."
            )
        settings = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept, **options}
        posterior: TransitPosterior = _sampling().sample(self, model, cores, seed, progress, settings)
        announce(tuple(note for note in posterior.notes if note not in self.notes), 2)
        return posterior

    def _title(self) -> str:
        return "Transit fit"

    def _rows(self) -> list[tuple[str, str]]:
        noise = "correlated, as a Gaussian process" if self._problem.kernels else "white"
        shared = [("Star", "density shared with its other planets")] * self._shares_star
        return [*self._text_rows(), *shared, ("Signal to noise", f"{self.snr:.1f}"), ("Noise", noise)]


@dataclass(frozen=True, eq=False, repr=False)
class TransitPosterior(_Transit):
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

    Examples
    --------
    >>> from tglc_nb import TGLCCutout
    >>> lc = TGLCCutout.demo(size=20, frames=300).extract()
    >>> fit = lc.fit_transit(1.2652, 1493.142)
    >>> posterior = fit.sample(draws=20, tune=20, cores=1, progress=False)  # far too few to trust
    >>> round(posterior.period, 1)
    1.3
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
        return forecast.summary(self, r_hat=self.r_hat, ess=self.ess)

    def plot(self, ax: Any = None) -> Any:
        """Draw the folded transit with its 68% band over the residuals, and return the axes."""
        rows = np.linspace(0, self.draws["period"].size - 1, 100).astype(int)
        curves = [{name: float(self.draws[name].flat[row]) for name in self.parameters} for row in rows]
        return plots.folded(self, self.fit._steady, [self.parameters, *curves], ax)

    def plot_corner(self, names: tuple[str, ...] = PARAMETERS[:5]) -> Any:
        """Draw the joint distributions of those named quantities that vary, and return the grid of axes."""
        if unknown := [name for name in names if name not in self.draws]:
            raise InputError(f"No quantity is called {unknown[0]!r}. Choose from {', '.join(self.draws)}.")
        varying = {name: self.draws[name].ravel() for name in names if name in self.r_hat}
        if not varying:
            raise InputError("All of those quantities are fixed. Name some that were fitted.")
        return plots.corner(varying, self.estimates)

    def _title(self) -> str:
        return "Transit posterior"

    def _rows(self) -> list[tuple[str, str]]:
        chains, draws = self.draws["period"].shape
        return [
            *self._text_rows(),
            ("Draws", f"{chains} × {draws}, {self.divergences} divergent"),
            ("Largest R-hat", f"{max(self.r_hat.values(), default=np.nan):.3f}"),
            ("Smallest effective size", f"{min(self.ess.values(), default=np.nan):.0f}"),
        ]
