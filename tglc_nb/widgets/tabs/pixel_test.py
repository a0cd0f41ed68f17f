"""Asking the pixels of each sector which star has a signal."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...analysis import SignalSource
from ...cutout import TGLCCutout
from ...errors import InputError, TGLCError
from ...progress import announce
from ..parts.controls import element
from ..parts.recipe import caught_warnings
from ..parts.scene import OneCurve, Scene


@dataclass(frozen=True)
class Answer:
    """What one sector's pixels say. It does not hold on to them."""

    sector: int
    result: Any  # a `SignalSource`, or a `Vetting` that has one
    cutout_code: str
    compass: np.ndarray

    @property
    def source(self) -> SignalSource:
        return getattr(self.result, "source", self.result)

    @property
    def weight(self) -> tuple[bool, bool, float]:
        """A sector that blames another star outranks all that do not. Then the clearest counts."""
        blamed = self.source.candidates["source_id"]
        is_other = len(blamed) > 0 and self.source.target_id not in blamed
        return is_other, len(blamed) > 0, float(self.source.table["snr"].max())


@dataclass(frozen=True)
class PixelTest:
    answers: list[Answer]
    verdicts: dict[int, str]  # by sector, also for those that could not be tested

    @property
    def deciding(self) -> Answer:
        return max(self.answers, key=lambda answer: answer.weight)

    def by_sector(self) -> str:
        """As HTML; nothing for a single cutout."""
        lines = [f"Sector {sector}: {verdict}" for sector, verdict in self.verdicts.items() if sector]
        return "".join(element("text", line) for line in lines)


def ask_pixels(subject: Scene | OneCurve, ask: Callable[[TGLCCutout], Any]) -> PixelTest:
    """One sector's pixels after the other. Trouble with one costs only that sector."""
    answers, verdicts = [], {}
    for sector, load in subject.fields.items():
        if sector:
            announce(f"Looking at the pixels of sector {sector}")
        try:
            with caught_warnings():
                answers.append(_answer(sector, load(), ask, is_own=isinstance(subject, Scene)))
            verdicts[sector] = answers[-1].source.verdict
        except TGLCError as error:
            verdicts[sector] = f"Not tested. {error}"
    if not answers:
        raise InputError(
            " ".join(dict.fromkeys(verdicts.values())) or "This light curve came without pixels."
        )
    return PixelTest(answers, verdicts)


def _answer(sector: int, scene: Scene, ask: Callable[[TGLCCutout], Any], *, is_own: bool) -> Answer:
    return Answer(sector, ask(scene.cutout), scene.variable if is_own else scene.made_by, scene.compass())
