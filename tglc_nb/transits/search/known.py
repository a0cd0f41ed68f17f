"""From the period and epoch that a user gives to the transits that are in the data."""

from collections.abc import Mapping

import numpy as np

from ...ephemeris import Ephemeris, transit_number
from ...errors import InputError
from ..data.flatten import Detrended
from ..model.priors import Fixed, Normal, Prior, Uniform, centre_and_width
from . import boxes
from .alarms import CONFIRMED, DETECTED, stands_out
from .boxes import Candidate
from .dips import DipFilter

PERIOD_REACH = 0.02  # how far off, relatively, a period may be
EPOCH_ERROR = 0.02  # d: what an old ephemeris may have drifted, as a standard deviation
LEAVE_GUESS = 30.0  # gain in chi-square, beyond what noise offers among so many trials, to leave the guess
FINE_BIN = 200.0  # s, which resolves the transit of a white dwarf
PARENT_GAIN = 1.1  # in signal-to-noise ratio, at which a half or a third of the period is the true one
IRRECONCILABLE = 25.0  # chi-square between a box and the priors: five sigma
LONGEST_PERIOD = 1e4  # d


def filter_for(curve: Detrended, box: Ephemeris | None = None) -> DipFilter:
    """The filter for a known ephemeris. Transits at an edge of the data count only if there are no others."""
    if not curve.usable.any():
        raise InputError("No point is usable: no trend follows this light curve. Check the flux column.")
    dips = DipFilter(curve, width=FINE_BIN)
    return (
        dips
        if box is None or dips.events(box).time.size
        else DipFilter(curve, width=FINE_BIN, one_sided=True)
    )


def locate(
    curve: Detrended, period: float, epoch: float | None, priors: Mapping[str, Prior]
) -> tuple[Candidate, list[str], Ephemeris | None]:
    """The box to start a fit from, any caveats, and the transits of another planet that must be masked.

    Every second or third transit of a stronger planet may fit the period too. It is then sought without them.
    """
    given, stronger = _locate(curve, period, epoch, priors)
    rival = (stronger or given).box
    dips = filter_for(curve)
    parts = [boxes.measure(dips, rival._replace(period=rival.period / n)) for n in (1, 2, 3)]
    if (parent := boxes.strongest(parts[1:])).snr > max(PARENT_GAIN * parts[0].snr, DETECTED):
        apart, _ = _locate(curve.without(parent.box.covers(curve.data, 2)), period, epoch, priors)
        has_moved = epoch is not None and abs(given.box.period / period - 1) * dips.span > given.box.duration
        if has_moved or apart.snr > (DETECTED if epoch is None else CONFIRMED):
            return apart, [_mention(parent.box, "masked")], parent.box
    return given, [] if stronger is None else [_mention(stronger.box, "left alone")], None


def _mention(box: Ephemeris, fate: str) -> str:
    return (
        f"A stronger dip, with period {box.period:.6f} d and epoch {box.epoch:.4f}, is not the one asked "
        f"for, and was {fate}. Give its own period and epoch to fit it, or use find_planets()."
    )


def _locate(
    curve: Detrended, period: float, epoch: float | None, priors: Mapping[str, Prior]
) -> tuple[Candidate, Candidate | None]:
    """The box, and a stronger one nearby if there is any.

    A given ephemeris that shows a dip of its own stands. One that does not may be rough, and gives way to a
    nearby period whose transits pass through the given epoch, if the priors allow it.
    """
    typical = min(boxes.TYPICAL * np.cbrt(period), boxes.LONGEST_SHARE * period / 2.5)
    dips = filter_for(curve, None if epoch is None else Ephemeris(period, epoch, typical))
    durations = boxes.trial_durations(dips.exposure, boxes.longest_duration(period))
    if epoch is None:
        trials = [boxes.scan(dips, np.array([period]), days, lone=True).best() for days in durations]
    else:
        trials = [Ephemeris(period, epoch, days) for days in durations]
    given = boxes.strongest([boxes.measure(dips, trial) for trial in trials])
    if given.snr < CONFIRMED:  # the best duration is then the choice of noise
        given = boxes.measure(dips, given.box._replace(duration=typical))

    nearby = _nearby(dips, period, priors)
    wanted = {**({} if epoch is None else {"epoch": Normal(epoch, EPOCH_ERROR)}), **priors}
    allowed = [found for found in nearby if _reconciled(found.box, dips.span, wanted) is not None]
    least = DETECTED if epoch is None else CONFIRMED
    stronger = [found for found in nearby if not boxes.is_close(given, found, LEAVE_GUESS)]
    if given.snr >= CONFIRMED:  # one event says nothing of the period
        stronger = [found for found in stronger if not stands_out(dips.events(found.box))]
    is_own = all(_is_distinct(dips, given, found.box, least) for found in stronger)
    if not is_own and (better := [found for found in allowed if found in stronger or found.snr > DETECTED]):
        plausible = [found for found in better if boxes.is_close(found, boxes.strongest(better))]
        given = min(plausible, key=lambda found: abs(found.box.period - period))
    elif given.snr >= CONFIRMED:
        given = boxes.polish(dips, given.box, keep_period=True)
    given = given._replace(box=_reconciled(given.box, dips.span, priors) or given.box)

    other = boxes.strongest([given, *nearby])
    is_stronger = other.snr > DETECTED and not boxes.is_close(given, other, LEAVE_GUESS)
    return given, other if is_stronger and _is_distinct(dips, other, given.box) else None


def _nearby(dips: DipFilter, period: float, priors: Mapping[str, Prior]) -> list[Candidate]:
    """The strongest dips at about this period."""
    reach = PERIOD_REACH
    if "period" in priors:
        reach = min(4 * centre_and_width(priors["period"])[1] / period, 0.3)
    durations, limits = boxes.durations_at(period, dips), (period * (1 - reach), period * (1 + reach))
    grids = [boxes.trial_periods(*limits, dips.span, days / 3) for days in durations]
    found = boxes.best_of(
        [boxes.scan(dips, *trial) for trial in zip(grids, durations, strict=True)], grids[0]
    )
    return [boxes.polish(dips, box) for box in boxes.peaks(found, dips.span, 5)]


def _is_distinct(dips: DipFilter, found: Candidate, other: Ephemeris, least: float = CONFIRMED) -> bool:
    """Whether `found` shows without the transits of `other`."""
    events = DipFilter(dips.curve, without=other.covers(dips.curve.data, 2), width=FINE_BIN).events(found.box)
    return events.snr >= least and events.depth > found.depth / 2


def lone_transit(curve: Detrended, epoch: float) -> Candidate:
    """The dip at about this time, as a box that does not repeat."""
    dips = filter_for(curve, Ephemeris(LONGEST_PERIOD, epoch, 0.1))
    trials = (
        Ephemeris(LONGEST_PERIOD, epoch + shift * max(days, 2 * EPOCH_ERROR), days)
        for days in boxes.trial_durations(dips.exposure, boxes.LONGEST_DURATION)
        for shift in np.linspace(-0.5, 0.5, 7)
    )
    return boxes.polish(dips, boxes.strongest([boxes.measure(dips, trial) for trial in trials]).box)


def shortest_period(curve: Detrended, lone: Candidate) -> float:
    """The shortest period whose other transits the data do not rule out."""
    dips, (_, epoch, days) = DipFilter(curve, without=lone.box.mask(curve.data)), lone.box
    reach = float(np.abs(curve.data.time - epoch).max()) + days
    for period in np.arange(days / boxes.LONGEST_SHARE, reach, days / 2):
        others = dips.events(Ephemeris(period, epoch, days))
        if (lone.depth - others.depth) * np.sqrt(others.weight.sum()) < min(CONFIRMED, lone.snr / 2):
            return float(period)
    return reach


def _reconciled(box: Ephemeris, span: float, priors: Mapping[str, Prior]) -> Ephemeris | None:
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
    if np.sum((system[:, :2] @ change - system[:, 2]) ** 2) > IRRECONCILABLE:
        return None
    moved = Ephemeris(box.period + float(change[0]), box.epoch + float(change[1]), box.duration)
    prior = priors.get("period")
    if isinstance(prior, Uniform) and not prior.lower <= moved.period <= prior.upper:
        return None
    return moved._replace(period=prior.value) if isinstance(prior, Fixed) else moved
