"""One look for the plots and notebook reprs of result objects."""

import math
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, VERMILION, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#777777"

# Jupyter's backend turns on Matplotlib's interactive mode when it loads. If that happens inside a style
# context, as in Lightkurve's plots and ours, the mode is undone and only the first figure ever shows.
if "ipykernel" in sys.modules:
    with suppress(ImportError):
        import matplotlib_inline.backend_inline  # noqa: F401


@contextmanager
def styled_axes(ax: "Axes | None" = None) -> Iterator["Axes"]:
    """Yield `ax`, or new axes, with Lightkurve's style in force."""
    import matplotlib.pyplot as plt
    from lightkurve import MPLSTYLE

    with plt.style.context(MPLSTYLE):
        yield plt.subplots(layout="constrained")[1] if ax is None else ax


def plain_text(text: object) -> str:
    """`text` as a Matplotlib label that is not read as mathematics."""
    return str(text).replace("$", r"\$")


def percent(share: float) -> str:
    """A relative size as astronomers say it: "0.60%", "12%", or "450 ppm" below a tenth of a percent."""
    if not math.isfinite(share):
        return "unknown"
    if abs(share) < 0.9995e-3:
        return f"{1e6 * share:.0f} ppm"
    return f"{100 * share:,.{2 if abs(share) < 0.00995 else 1 if abs(share) < 0.0995 else 0}f}%"


def counted(count: int, thing: str) -> str:
    """Such as "1 star" or "1,200 stars"."""
    return f"{count:,} {thing}{'s' * (count != 1)}"


def duration(seconds: float) -> str:
    """A cadence in its usual unit: "200 s", "30 min" or "2 h"."""
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= 0.99 * size and abs(seconds / size - round(seconds / size)) < 0.01:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"


def html_summary(title: object, rows: Mapping[str, object], notes: Iterable[str] = ()) -> str:
    """A titled table of names and values, then `notes`. All text is escaped; colours are the theme's."""
    cells = "".join(
        f'<tr><th style="text-align:left">{escape(name)}</th>'
        f'<td style="text-align:left">{escape(str(value))}</td></tr>'
        for name, value in rows.items()
    )
    remarks = "".join(f"<div><em>{escape(note)}</em></div>" for note in notes)
    # The classes keep MathJax from typesetting what lies between two dollar signs.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><strong>{escape(str(title))}</strong>'
        f'<table style="margin-left:0">{cells}</table>{remarks}</div>'
    )


class Summary:
    """A result's text and HTML, from its title, rows and notes."""

    def _title(self) -> str:
        raise NotImplementedError

    def _rows(self) -> Mapping[str, str] | list[tuple[str, str]]:
        raise NotImplementedError

    def _notes(self) -> list[str]:
        return []

    def _heading(self) -> str:
        return self._title()

    def __repr__(self) -> str:
        rows = dict(self._rows())
        width = max(map(len, rows), default=0)
        lines = [f"  {name:<{width}}  {value}" for name, value in rows.items()]
        return "\n".join([self._heading(), *lines, *self._notes()])

    def _repr_html_(self) -> str:
        return html_summary(self._heading(), dict(self._rows()), self._notes())
