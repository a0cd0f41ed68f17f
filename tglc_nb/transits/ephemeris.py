"""From the period and epoch that a user gives to the transits that are in the data."""

from collections.abc import Mapping

import numpy as np

from ..errors import InputError
from . import boxes
from .boxes import Candidate
from .curve import transit_number
from .data import TransitData
from .flatten import Box
from .priors import Fixed, Prior, Uniform, centre_and_width

PERIOD_REACH = 0.02  # how far off, relatively, a period may be
LEAVE_GUESS = 30.0  # gain in chi-square, beyond what noise offers among so many trials, to leave the guess


def locate(
    flat: TransitData, period: float, epoch: float | None, priors: Mapping[str, Prior]
) -> tuple[Candidate, list[str]]:
    """The box to start a fit from, and any caveats.

    The given ephemeris stands unless a nearby period, or another phase, is clearly better and the priors
    allow it.
    """
    data = boxes.for_boxes(flat)
    span, durations = float(np.ptp(data.time)), boxes.trial_durations(period)
    if epoch is None:
        given = boxes.measure(data, boxes.scan(data, np.array([period]), durations, oversample=10).best())
    else:
        given = max((boxes.measure(data, Box(period, epoch, days)) for days in durations), key=_strength)
    if given.snr < 4:  # the best duration is then the choice of noise
        given = boxes.measure(data, given.box._replace(duration=float(durations[4])))

    reach = PERIOD_REACH
    if "period" in priors:
        reach = min(4 * centre_and_width(priors["period"])[1] / period, 0.3)
    periods = boxes.trial_periods(period * (1 - reach), period * (1 + reach), span, durations[0] / 2)
    nearby = [boxes.polish(data, box) for box in boxes.peaks(boxes.scan(data, periods, durations), span, 5)]
    allowed = [found for found in nearby if _reconciled(found.box, span, priors) is not None]
    best = max([given, *allowed], key=_strength)
    noise = boxes.noise_factor(data, best.box)

    notes = []
    if epoch is None or not boxes.is_close(given, best, noise, LEAVE_GUESS):
        plausible = [found for found in [*allowed, given] if boxes.is_close(found, best, noise)]
        nearest = min(plausible, key=lambda found: abs(found.box.period - period))
        if not boxes.is_close(given, best, noise, LEAVE_GUESS):
            given = nearest._replace(box=_reconciled(nearest.box, span, priors) or nearest.box)
            if rivals := boxes.rival_periods(plausible, nearest, noise, span):
                notes.append(boxes.rivals_note(given.box.period, rivals))
    strongest = max([given, *nearby], key=_strength)
    if strongest.snr**2 > 2 * max(given.snr, 0) ** 2 + LEAVE_GUESS * noise**2 + 20:
        notes.append(
            f"A stronger dip, with period {strongest.box.period:.6f} d and epoch {strongest.box.epoch:.4f}, "
            "is ruled out by the period and epoch you fixed or gave priors. Give them as plain numbers to "
            "fit it."
        )
    if not given.box.covers(flat).any():
        raise InputError(
            f"No usable point falls in a transit of period {period:.6f} d and epoch {given.box.epoch:.4f} "
            "BTJD. Check both, add sectors, or leave them out to search."
        )
    return given, notes


def _strength(candidate: Candidate) -> float:
    return candidate.snr


def _reconciled(box: Box, span: float, priors: Mapping[str, Prior]) -> Box | None:
    """The ephemeris that agrees with both the box and the priors, if there is one."""
    # Weighted least squares for the changes to the box's period and epoch.
    rows = [(1.0, 0.0, 0.0, box.duration * box.period / span / 2), (0.0, 1.0, 0.0, box.duration / 4)]
    period = box.period
    if "period" in priors:
        centre, width = centre_and_width(priors["period"])
        rows.append((1.0, 0.0, centre - box.period, max(width, 1e-5 * rows[0][3])))
        period = centre if width < rows[0][3] else period
    if "epoch" in priors:
        centre, width = centre_and_width(priors["epoch"])
        cycles = int(transit_number(centre, period, box.epoch))
        rows.append((cycles, 1.0, centre - box.epoch - cycles * box.period, max(width, 1e-5 * box.duration)))
    system = np.array(rows)[:, :3] / np.array(rows)[:, 3:]
    change = np.linalg.lstsq(system[:, :2], system[:, 2], rcond=None)[0]
    if np.sum((system[:, :2] @ change - system[:, 2]) ** 2) > 25:
        return None
    moved = Box(box.period + float(change[0]), box.epoch + float(change[1]), box.duration)
    prior = priors.get("period")
    if isinstance(prior, Uniform) and not prior.lower <= moved.period <= prior.upper:
        return None
    return moved._replace(period=prior.value) if isinstance(prior, Fixed) else moved
