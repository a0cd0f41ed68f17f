"""The words and numbers on the vetting page."""

import textwrap
from typing import Any, NamedTuple

import numpy as np

from ...display import plain_text
from ..fit import tables
from ..fit.tables import chance
from .outcome import DISCLAIMER, Outcome

SIZE, LINE = 9, 9 * 1.25 / 72  # points, and inches from line to line
NOTES_AT, NOTES_WIDTH = 0.27, 125  # share of the page, and characters
MOST_FORETOLD = 80  # periods, in two columns


class Block(NamedTuple):
    """Lines of text that start `left` across the page."""

    left: float
    lines: list[str]
    family: str | None = None


def blocks(vetting: Outcome) -> list[Block]:
    """The fit's numbers, and what the tests and the fit have to say."""
    fit = vetting.fit
    numbers = [f"{name}: {text}" for name, text in tables.fit_rows(fit) if not name.startswith("Aliases")]
    sentences = [f"Fails {name}: {sentence}" for name, sentence in vetting.concerns.items()]
    notes = dict.fromkeys([*fit.notes, *vetting.remarks])
    sentences += [f"Note: {note}" for note in notes if note not in vetting.concerns.values()]
    sentences += [] if vetting.source is None else [f"Pixels: {vetting.source.verdict}"]
    sentences.append(
        f"Passed: {', '.join(name for name, outcome in vetting.tests.items() if outcome == 'passed')}."
    )
    for reason in dict.fromkeys(vetting.not_run.values()):
        names = ", ".join(name for name, why in vetting.not_run.items() if why == reason)
        sentences.append(f"Not run: {names} ({reason}).")
    said = [
        line
        for text in [*sentences, DISCLAIMER]
        for line in textwrap.wrap(text, NOTES_WIDTH, subsequent_indent="    ")
    ]

    said += [] if len(fit.aliases) else ["", *_coming(vetting)]
    return [Block(0, numbers), Block(NOTES_AT, said)]


def coming(vetting: Outcome) -> list[Block]:
    """The coming transits of a fit with aliases, in two columns."""
    title, *lines = _coming(vetting)
    half = -(-len(lines) // 2)
    return [Block(0, [title, *lines[:half]], "monospace"), Block(0.5, ["", *lines[half:]], "monospace")]


def _coming(vetting: Outcome) -> list[str]:
    """A title, and a line for each period."""
    table = tables.next_transits(vetting.fit, None, 2)
    if table["time_err"][0] > table["period"][0] / 2:
        return ["The coming transits cannot be foretold: their error is over half an orbit."]
    times = [
        f"{date} ± {_roughly(days):<7}" for date, days in zip(table["date"], table["time_err"], strict=True)
    ]
    rows = zip(table["period"][::2], table["probability"][::2], np.reshape(times, (-1, 2)), strict=True)
    lines = [
        f"{period:10.5f} d {chance(share) * (len(table) > 2):>4}  {' '.join(pair)}"
        for period, share, pair in rows
    ]
    more = [f"next_transits() has the other {len(lines) - MOST_FORETOLD}."] * (len(lines) > MOST_FORETOLD)
    return ["Coming transits (barycentric time, within 10 min of UTC)", *lines[:MOST_FORETOLD], *more]


def _roughly(days: float) -> str:
    return (
        f"{np.ceil(1440 * days):.0f} min"
        if days < 1 / 12
        else f"{24 * days:.1f} h"
        if days < 2
        else f"{days:.0f} d"
    )


def inches(found: list[Block]) -> float:
    return LINE * max(len(block.lines) for block in found)


def write(axes: Any, found: list[Block]) -> None:
    axes.set_axis_off()
    for left, lines, family in found:
        text = plain_text("\n".join(lines)).replace("R⊕", "Earths").replace("★", "*")
        axes.text(
            left, 1, text, va="top", size=SIZE, family=family, transform=axes.transAxes, in_layout=False
        )
