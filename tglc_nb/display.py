"""One look for the plots and notebook reprs of result objects."""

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
