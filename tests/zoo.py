"""Variable stars of known period and kind, drawn at random, for the tests and benchmarks/variables.py."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Specimen:
    kind: str
    signal: Callable  # from BTJD to relative flux
    period: float = np.nan
    epoch: float = np.nan  # of an event

    def is_timed_by(self, period, epoch):
        """A period to 2%, which parts it from any multiple; an event to half a day, and no period."""
        if np.isnan(self.period):
            return bool(np.isnan(period) and abs(epoch - self.epoch) < 0.5)
        return bool(abs(period / self.period - 1) < 0.02)


def _between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _wave(time, period, phase):
    return np.cos(2 * np.pi * (time / period - phase))


def _eclipse(time, period, phase, days, flat):
    """1 at the bottom. With `flat` at 1 it is a V."""
    away = np.abs((time / period - phase + 0.5) % 1 - 0.5) * period
    return np.clip(flat * (1 - 2 * away / days), 0, 1)


def pulsator(rng, start, span, step):
    """A delta Scuti star with a weaker second mode, down to just over two frames; or an RR Lyrae star."""
    phase = rng.random()
    if rng.random() < 0.25:
        period, rise, size = rng.uniform(0.45, 0.7), rng.uniform(0.12, 0.25), rng.uniform(0.3, 0.6)
        corners = [0, rise, rise + 0.2, 0.85, 1], 1 + size * np.array([-0.3, 0.7, 0.1, -0.2, -0.3])
        return Specimen("smooth", lambda time: np.interp((time / period - phase) % 1, *corners), period)
    period, size, ratio = _between(rng, 2.3 * step, 0.25), _between(rng, 0.005, 0.08), rng.uniform(0.7, 0.9)
    return Specimen(
        "smooth",
        lambda time: 1 + size * (_wave(time, period, phase) + 0.3 * _wave(time, period / ratio, 0)),
        period,
    )


def rotator(rng, start, span, step):
    """Spots that wax and wane. Two groups of them can make half the period the stronger."""
    period, size, second = _between(rng, 0.3, span / 5), _between(rng, 0.005, 0.04), rng.uniform(0, 1.6)
    phases, lives = rng.random(4), rng.uniform(8, 30, 2) * period

    def signal(time):
        first_share, second_share = (1 + 0.3 * _wave(time, lives[n], phases[n]) for n in (0, 1))
        groups = first_share * _wave(time, period, phases[2])
        return 1 + size * (groups + second * second_share * _wave(time, period / 2, phases[3]))

    return Specimen("smooth", signal, period)


def detached(rng, start, span, step):
    period, days, depth = _between(rng, 1, span / 3), rng.uniform(0.08, 0.25), _between(rng, 0.04, 0.5)
    phase, flat, second = rng.random(), rng.uniform(1, 3), rng.uniform(0.1, 0.85)
    later, tides = 0.5 + rng.choice([0, 0, rng.uniform(-0.2, 0.2)]), rng.uniform(0, 0.03) / period**2

    def signal(time):
        first, other = (_eclipse(time, period, at, days, flat) for at in (phase, phase + later))
        return (1 - depth * (first + second * other)) * (1 - tides * _wave(time, period / 2, 2 * phase))

    return Specimen("eclipses", signal, period)


def contact(rng, start, span, step):
    """W UMa and beta Lyrae stars: tides, wide eclipses of unequal depth, and a spot."""
    period, depth, phase = _between(rng, 0.25, 3), _between(rng, 0.05, 0.3), rng.random()
    second, width, tides = rng.uniform(0.3, 0.92), rng.uniform(0.15, 0.3), depth * rng.uniform(0.25, 0.7)
    spot = depth * rng.uniform(-0.04, 0.04)

    def signal(time):
        first, other = (_eclipse(time, period, at, width * period, 1.1) for at in (phase, phase + 0.5))
        outside = 1 - tides * _wave(time, period / 2, 2 * phase) + spot * _wave(time, period, phase + 0.25)
        return (1 - depth * (first + second * other)) * outside

    return Specimen("eclipses", signal, period)


def event(rng, start, span, step):
    """An outburst, a lensing event or a lone eclipse, away from the ends and the gap in the middle."""
    epoch, form = start + span * (rng.uniform(0.12, 0.3) + 0.55 * rng.integers(2)), rng.integers(3)
    days, size = _between(rng, 0.25, span / 12), _between(rng, 0.1, 3)

    def signal(time):
        age = (time - epoch) / days
        if form == 0:
            return 1 + size * np.exp(np.where(age < 0, 8 * age, -age))
        return 1 + size / (1 + age**2) ** 1.5 if form == 1 else 1 - size / 8 * np.clip(1 - 4 * age**2, 0, 1)

    return Specimen("event", signal, epoch=epoch)


FAMILIES = {family.__name__: family for family in (pulsator, rotator, detached, contact, event)}
