"""Does the transit have one depth, in every sector, in both photometries, and in odd and even orbits?"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from ...display import BLUE, GREY, VERMILION
from ...ephemeris import transit_number
from ...statistics import robust_sigma
from ...types import Floats
from ..data.flatten import detrend
from ..data.points import SECTOR_POINTS, TransitData, sector_name
from ..data.trend import FIT_WINDOW, plain_trend
from ..drawing import style, subplots
from ..fit.best import BestFit
from ..model.estimates import Estimate
from ..report import Report

__all__ = ["DepthCheck", "TransitChecks"]

AGREEMENT_SIGMA = 3.0


@dataclass(frozen=True)
class DepthCheck:
    """The fitted shape, scaled in depth to parts of the data.

    Attributes
    ----------
    name : str
        What is compared.
    depths : dict of str to Estimate
        Relative depths at mid-transit. Parts without a transit are left out.
    sigma : float
        How significantly they differ, in Gaussian standard deviations; NaN with nothing to compare.
    """

    name: str
    depths: dict[str, Estimate]
    sigma: float

    @property
    def consistent(self) -> bool | None:
        """Whether the depths agree within 3 sigma; None with nothing to compare."""
        return None if np.isnan(self.sigma) else self.sigma < AGREEMENT_SIGMA

    @property
    def verdict(self) -> str:
        """The outcome in words."""
        if self.consistent is None:
            return "nothing to compare"
        return f"{'agree' if self.consistent else 'DIFFER'} ({self.sigma:.1f} sigma)"


@dataclass(frozen=True, repr=False)
class TransitChecks(Report):
    """The three comparisons of depth, from `TransitFit.checks`.

    Attributes
    ----------
    sectors, photometry, odd_even : DepthCheck
        Between sectors, between PSF and aperture fluxes, and between odd and even transits.
    notes : tuple of str
        Caveats.
    label : str
        The star's name, for titles.
    """

    sectors: DepthCheck
    photometry: DepthCheck
    odd_even: DepthCheck
    notes: tuple[str, ...] = ()
    label: str = ""

    def plot(self) -> Any:
        """Draw the depths side by side, and return the three axes."""
        return _draw([self.sectors, self.photometry, self.odd_even])

    def _title(self) -> str:
        return "Transit depth checks"

    def _rows(self) -> list[tuple[str, str]]:
        rows = []
        for check in (self.sectors, self.photometry, self.odd_even):
            rows.append((check.name, check.verdict))
            rows += [(f"· {part}", f"{Estimate(*1e6 * np.array(x))} ppm") for part, x in check.depths.items()]
        return rows


def run_checks(fit: BestFit) -> TransitChecks:
    checks = (between_sectors(fit), _psf_against_aperture(fit), odd_against_even(fit))
    meanings = (
        "The depth changes between sectors: the light of neighbours or the sky is misjudged in some of them.",
        "PSF and aperture depths differ: a neighbour may be the source, or one of the two is diluted.",
        "Odd and even depths differ: an eclipsing binary at twice the period would do that.",
    )
    notes = tuple(note for check, note in zip(checks, meanings, strict=True) if check.consistent is False)
    return TransitChecks(*checks, notes=notes, label=fit.label)


def between_sectors(fit: BestFit) -> DepthCheck:
    return _compare("Sectors", fit, {sector_name(n): fit.data[own] for n, own in fit.data.by_sector()})


def odd_against_even(fit: BestFit) -> DepthCheck:
    odd = transit_number(fit.data.time, fit.period, fit.epoch) % 2 == 1
    return _compare("Odd and even", fit, {"Odd": fit.data[odd], "Even": fit.data[~odd]})


def _depth(fit: BestFit, flat: TransitData) -> Estimate | None:
    """Linear least squares for the depth and each sector's baseline, with errors from the scatter."""
    data = flat[fit._box.covers(flat, FIT_WINDOW)]
    if not len(data) or not fit.depth > 0:
        return None
    shape = (1 - fit.model(data.time, data.exposure)) / fit.depth
    design = np.column_stack([-shape, *(own for _, own in data.by_sector())])
    if shape.max() < 0.1 or np.ptp(shape) < 0.1 or len(data) <= design.shape[1]:
        return None
    sigma = data.flux_err.copy()
    for _ in range(2):
        solver = np.linalg.pinv(design / sigma[:, None])
        solution = solver @ (data.flux / sigma)
        error = float(np.linalg.norm(solver[0]))
        scaled = (data.flux - design @ solution) / data.flux_err
        for _, own in data.by_sector():
            rms = np.sqrt(np.sum(scaled[own] ** 2) / max(own.sum() - 2, 1))
            sigma[own] = data.flux_err[own] * max(rms, 1e-6 if own.sum() >= SECTOR_POINTS else 1)
    wander = _wander(fit, data, design, solver[0], (data.flux - design @ solution) / sigma)
    error *= max(wander, fit._redness)
    return Estimate(float(solution[0]), error, error)


def _wander(fit: BestFit, data: TransitData, design: Floats, gains: Floats, scaled: Floats) -> float:
    """How much more than white noise allows the depth changes from one transit to the next; at least 1.

    Real light curves have correlated noise, which would otherwise pass for a difference between the parts.
    """
    index = np.unique(transit_number(data.time, fit.period, fit.epoch), return_inverse=True)[1]
    seen = np.bincount(index, -design[:, 0]) > 0.5
    if seen.sum() < 2:
        return 1.0
    pulls = np.bincount(index, gains * scaled)[seen] / np.sqrt(np.bincount(index, gains**2)[seen])
    return max(float(np.sqrt(np.sum(pulls**2) / (pulls.size - 1))), 1.0)


def _compare(name: str, fit: BestFit, parts: dict[str, TransitData]) -> DepthCheck:
    depths = {part: depth for part, data in parts.items() if (depth := _depth(fit, data)) is not None}
    if len(depths) < 2:
        return DepthCheck(name, depths, np.nan)
    values, errors, _ = np.array(list(depths.values())).T
    chi_square = np.sum(((values - np.average(values, weights=errors**-2)) / errors) ** 2)
    chance = stats.chi2.sf(chi_square, len(depths) - 1)
    return DepthCheck(name, depths, float(stats.norm.isf(chance / 2) if chance > 0 else np.sqrt(chi_square)))


def _flat_column(fit: BestFit, data: TransitData, flux: Floats) -> Floats:
    """Another measurement of the same points, detrended as the fitted one was; NaN where that fails."""
    level = np.empty(len(data))
    for _, own in data.by_sector():
        level[own] = np.median(flux[own])
    times, data = data.time, replace(data, flux=flux).divided_by(level)
    if fit._problem.kernels:
        flat = detrend(data, fit._box, like=fit._curve).flat()
    else:
        flat = data.divided_by(plain_trend(data, fit._window, fit._box, fit._box.mask(data)))
    column = np.full(times.size, np.nan)
    column[np.searchsorted(times, flat.time)] = flat.flux
    return column


def _psf_against_aperture(fit: BestFit) -> DepthCheck:
    name, others = "PSF and aperture", fit.data.others
    data = fit.data[np.isfinite(sum(others.values(), np.zeros(len(fit.data))))]
    if len(others) < 2 or len(data) < SECTOR_POINTS:
        return DepthCheck(name, {}, np.nan)
    columns = {part: _flat_column(fit, data, flux) for part, flux in data.others.items()}
    first, second = columns.values()
    model, kept = fit.model(data.time, data.exposure), np.isfinite(first + second)
    for column in columns.values():
        scaled = (column - model) / data.flux_err
        kept &= fit._box.covers(data) | (np.abs(scaled) <= 5 * robust_sigma(scaled[np.isfinite(scaled)]))
    check = _compare(name, fit, {part: replace(data, flux=column)[kept] for part, column in columns.items()})
    # Both come from the same photons, so the error of their difference is measured on the difference.
    difference = _depth(fit, replace(data, flux=1 + first - second)[kept])
    return check if difference is None else replace(check, sigma=abs(difference.value) / difference.error)


def _draw(checks: Sequence[DepthCheck]) -> Any:
    with style():
        widths = [max(len(check.depths), 3) for check in checks]
        panels = subplots(1, len(checks), sharey=True, width_ratios=widths, figsize=(10, 3.8))
        for axes, check in zip(panels, checks, strict=True):
            depths, errors, _ = 1e3 * np.reshape(list(check.depths.values()), (-1, 3)).T
            colour = VERMILION if check.consistent is False else BLUE
            axes.errorbar(
                np.arange(depths.size), depths, errors, fmt="o", color=colour, capsize=3, ms=6, lw=1.2
            )
            if depths.size:
                axes.axhline(np.average(depths, weights=errors**-2), color=GREY, ls=":", lw=1)
            axes.set_xticks(range(depths.size), list(check.depths), rotation=60 * (depths.size > 4))
            axes.tick_params(axis="x", which="minor", bottom=False, top=False)
            axes.set_xlim(-0.6, max(depths.size, 1) - 0.4)
            axes.set_title(f"{check.name}\n{check.verdict}", fontsize=12)
        panels[0].set_ylabel("Depth [ppt]")
    return panels
