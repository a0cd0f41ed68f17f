"""Tests that tell a repeating transit from the spacecraft, the star and chance.

Each gives a sentence if the signal fails it. They follow the ideas of Kepler's Robovetter and of LEO-Vetter.
"""

import numpy as np
from scipy import stats

from ...ephemeris import Ephemeris
from ...instrument import DAY
from ...types import Floats, Mask
from ..data.flatten import BREAK_GAP, Detrended
from ..data.points import TWO_ORBITS, after_gaps
from .dips import DipFilter, Events, signal_to_noise

DETECTED = 7.5  # white noise reaches about 5.5 in a sector's search; the mission's own limit is 7.1
CONFIRMED = 4.0  # signal-to-noise ratio at known times
CHANCE_PARTNER = 0.01  # that noise somewhere passes for a lone dip's repeat
UNLIKE = 1.6  # ratio of two depths, beyond what spots and the sectors' apertures make of one planet's
TESS_ORBIT, ORBIT_SPREAD = 13.7, 0.08  # d, and the share by which the Moon changes it
NEAR_GAP, NEAR_PERIGEE = 0.25, 1.5  # d from a gap, within which the pointing settles, and Earthshine fades
NOISY = 1.5  # times the sector's scatter
RIVAL_SHARE = 0.65  # of the signal-to-noise ratio, that a rise may reach
ROTATION_CYCLES = 3  # in phase, for a variation to have a period
SHARPEST = 15  # a spot's dip lasts more than this part of a rotation
FEW = 3  # events, which glitches can line up by chance
TOO_LONG = 4  # durations
CLEAN, DISTURBED = (
    0.7,
    0.8,
)  # of its signal-to-noise ratio, kept in so long a box; one edge gives 0.7
ROTATION_RATIOS = (1 / 4, 1 / 3, 1 / 2, 1, 2, 3, 4)


def weak(snr: float) -> dict[str, str]:
    sentence = f"The signal-to-noise ratio is {snr:.1f}, and {DETECTED} is needed."
    return {"weak": sentence} if snr < DETECTED else {}


def false_alarms(dips: DipFilter, rest: DipFilter, box: Ephemeris, *, is_sure: bool = True) -> dict[str, str]:
    """What speaks against a strong `box` being a repeating dip. `rest` is `dips` without its transits.

    A period that is one of several aliases, and so not sure, may match TESS's orbit by chance.
    """
    events, curve = dips.events(box), dips.curve
    if not events.time.size:
        return {"gaps": "No transit has data on both sides."}
    found = {
        "one_event": _one_event(dips, box),
        "single_frames": _single_frames(events, curve, box),
        "tess_orbit": _tess_orbit(events, curve, box) if is_sure else "",
        "gaps": _at_gaps(events, curve, box) or _at_dropped_frames(events, curve, box),
        "rotation": _rotation(events, curve, box, dips.span),
        "rise": _rise(events, rest, box),
    }
    return {name: sentence for name, sentence in found.items() if sentence}


def strongest_event(events: Events) -> float:
    """The time of the event that adds most."""
    return float(events.time[np.argmax(events.signal)])


def stands_without(events: Events, doubtful: Mask) -> bool:
    """Whether the other events show the dip too, at half the depth or more."""
    return _bears_out(events.only(~doubtful), events)


def _bears_out(others: Events, events: Events) -> bool:
    return others.snr >= CONFIRMED and others.depth >= events.depth / 2


def stands_out(events: Events) -> bool:
    """Whether one event is most of the signal, and too deep for the rest to be its like."""
    is_first = events.time == strongest_event(events)
    first, others = events.only(is_first), events.only(~is_first)
    if not others.time.size or (others.time.size > FEW and others.snr > DETECTED):
        return not others.time.size
    sigma = (first.depth - others.depth) / np.sqrt(1 / first.weight.sum() + 1 / others.weight.sum())
    return bool(
        first.snr**2 > events.snr**2 * 2 / 3 and first.depth > UNLIKE * others.depth and sigma > CONFIRMED
    )


def odd_one_out(dips: DipFilter, box: Ephemeris) -> float | None:
    """The time of an event, among few, that is part of a longer disturbance while another is a clean dip.

    A box several times too long keeps half of a transit's signal-to-noise ratio, but all of a step's.
    """
    events = dips.events(box)
    if not 1 < events.time.size <= FEW or (events := events.only(events.each_snr > DETECTED)).time.size < 2:
        return None
    shifts = (TOO_LONG - 1) * box.duration / 2 * np.linspace(-1, 1, 9)[:, None]
    kept = (
        signal_to_noise(*dips.at(events.time + shifts, TOO_LONG * box.duration)).max(axis=0) / events.each_snr
    )
    return float(events.time[kept.argmax()]) if kept.min() < CLEAN and kept.max() > DISTURBED else None


def _one_event(dips: DipFilter, box: Ephemeris) -> str:
    """The others must beat the noise at all the times where a second dip could have been found."""
    if (odd := odd_one_out(dips, box)) is not None:
        return f"The event at BTJD {odd:.2f} is part of a longer disturbance, so it gives no period."
    events = dips.events(box)
    time, places = strongest_event(events), dips.time.size * dips.exposure / box.duration
    others = events.only(events.time != time)
    is_seen = others.snr > stats.norm.isf(CHANCE_PARTNER / max(places, 1))
    if is_seen and _bears_out(others, events) and not stands_out(events):
        return ""
    return (
        f"The signal rests on one event, at BTJD {time:.2f}, which gives no period. It may be a single "
        "transit or a fault of the instrument."
    )


def _single_frames(events: Events, curve: Detrended, box: Ephemeris) -> str:
    if events.time.size > FEW:
        return ""
    data, deepest = curve.data, np.zeros(len(curve.data), bool)
    for time in events.time:
        inside = np.abs(data.time - time) <= (box.duration + data.exposure / DAY) / 2
        deepest[np.argmin(np.where(inside, data.flux - curve.level, np.inf))] = True
    if _bears_out(DipFilter(curve, without=deepest).events(box), events):
        return ""
    return f"Each of the {events.time.size} dips rests on one frame, as a glitch would."


def _from_nearest(times: Floats, marks: Floats) -> Floats:
    return np.abs(times[:, None] - marks).min(axis=1, initial=np.inf)


def _from_gaps(times: Floats, curve: Detrended) -> Floats:
    """Days to the nearest end of a stretch of usable data."""
    time = curve.data.time[~curve.lost]
    after = after_gaps(time, BREAK_GAP)
    return _from_nearest(times, time[np.r_[0, after - 1, after, -1]])


def _tess_orbit(events: Events, curve: Detrended, box: Ephemeris) -> str:
    in_step = np.abs(box.period / (TESS_ORBIT * np.array([0.5, 1, 2])) - 1).min() < ORBIT_SPREAD
    if not in_step or stands_without(events, _from_gaps(events.time, curve) < NEAR_PERIGEE):
        return ""
    return (
        f"The period is in step with TESS's orbit of {TESS_ORBIT} d, and the dips come near the gaps in the "
        "data, as scattered light does."
    )


def _at_gaps(events: Events, curve: Detrended, box: Ephemeris) -> str:
    doubtful = _from_gaps(events.time, curve) < NEAR_GAP + box.duration / 2
    doubtful |= np.interp(events.time, curve.data.time, curve.excess) > NOISY
    if stands_without(events, doubtful):
        return ""
    return (
        "The signal rests on events beside gaps, or in stretches that scattered light or jitter make noisy."
    )


def _at_dropped_frames(events: Events, curve: Detrended, box: Ephemeris) -> str:
    """Momentum dumps repeat every few days. Each costs a frame or so, and may dim those beside it."""
    time, exposure = curve.data.time, curve.data.exposure / DAY
    skips = np.flatnonzero(np.diff(time) > 1.5 * exposure[1:])
    holes, reach = (time[skips] + time[skips + 1]) / 2, box.duration / 2 + 1.5 * np.median(exposure)
    hit = _from_nearest(events.time, holes) < reach
    usual = np.mean(_from_nearest(time[:: max(time.size // 500, 1)], holes) < reach)
    if stats.binom.sf(hit.sum() - 1, hit.size, max(usual, 0.01)) > 1e-3 or stands_without(events, hit):
        return ""
    return "The dips come where frames are missing, as at the spacecraft's momentum dumps."


def _rotation(events: Events, curve: Detrended, box: Ephemeris, span: float) -> str:
    """A planet's own phase curve is far smaller than its transit; spots are as large as the dip they make."""
    depth = max(events.depth, curve.depth_in(box))
    for kernel in curve.kernels.values():
        sigma, period, quality = kernel.oscillations.T
        detuning = np.abs(box.period / period[:, None] / ROTATION_RATIOS - 1).min(axis=1, initial=np.inf)
        # An oscillation's period is known to a fraction of a cycle over the time that it stays in phase.
        cycles = np.minimum(min(span, TWO_ORBITS) / period, quality)
        in_step = (detuning < 0.25 / cycles) & (cycles > ROTATION_CYCLES) & (period < SHARPEST * box.duration)
        if 2 * np.sqrt(2 * np.sum(sigma[in_step] ** 2)) > depth / 2:
            return (
                f"The star varies in step with the dips, every {period[in_step][0]:.4f} d and by about as "
                "much. Spots, pulsation or a close binary would do that."
            )
    return ""


def _rise(events: Events, rest: DipFilter, box: Ephemeris) -> str:
    rise = -rest.around_the_orbit(box)[1].min(initial=0)
    if rise < RIVAL_SHARE * events.snr:
        return ""
    return (
        f"The orbit has a rise about as strong as the dip (signal-to-noise ratios {rise:.1f} and "
        f"{events.snr:.1f}), so the star rotates or pulsates, or both are noise."
    )
