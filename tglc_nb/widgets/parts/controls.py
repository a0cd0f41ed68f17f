"""Small pieces that the widgets are laid out with. All text that goes into HTML is escaped here."""

from collections.abc import Sequence
from html import escape
from typing import Any

import ipywidgets as ipw
import numpy as np
from traitlets import TraitError

from ...errors import InputError

FILM_FRAMES, FILM_INTERVAL = 600, 100  # frames that are played; ms between them
WIDEST_IMAGE = 760  # screen pixels: an image is as high as it is wide, and must fit on a screen
# A busy kernel hears no widget, so the notebook itself is asked to interrupt it.
CANCEL = (
    '<button class="jupyter-button tglc-cancel tglc-delayed" '
    'data-commandlinker-command="notebook:interrupt-kernel">Cancel</button>'
)


def element(kind: str, text: object, tag: str = "div") -> str:
    """`text` in an element of page.css's class ``tglc-<kind>``."""
    role = {"error": ' role="alert"', "busy": ' role="status"'}.get(kind, "")
    return f'<{tag} class="tglc-{kind} tex2jax_ignore mathjax_ignore"{role}>{escape(str(text))}</{tag}>'


def busy(doing: str, share: float | None = None, *, at_once: bool = False) -> str:
    """A progress bar with its words. Unless `at_once`, it shows only if the work lasts."""
    done = "" if share is None else f' value="{share:.3f}"'
    bar = f"<progress{done}></progress>{element('busy', f'{doing}…', 'span')}"
    return f'<div class="tglc-progress{"" if at_once else " tglc-delayed"}">{bar}</div>'


def key(*entries: tuple[str, str, str], hint: str = "") -> str:
    """A legend of (symbol, colour, text). Unlike bokeh's it hides no data, and follows the theme."""
    parts = [
        f'<span class="tglc-key"><b style="color:{colour}">{mark}</b> {element("text", text, "span")}</span>'
        for mark, colour, text in entries
    ]
    return " ".join([*parts, element("quiet", hint, "span")])


def table(rows: Sequence[Sequence[str]], heads: Sequence[str] = ()) -> str:
    """The column's `heads`, or else the first cell of each row, say what the others are."""
    lines = ["".join(element("quiet", head, "th") for head in heads)] if heads else []
    for name, *values in rows:
        first = element("text" if heads else "quiet", name, "td")
        lines.append(first + "".join(element("text", value, "td") for value in values))
    cells = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'<div class="tglc-scroll"><table class="tglc-table">{cells}</table></div>'


def row(*children: ipw.Widget) -> ipw.HBox:
    return ipw.HBox(children, layout={"flex_flow": "row wrap", "align_items": "center", "grid_gap": "0 8px"})


def column(*children: ipw.Widget, widest: int | None = None) -> ipw.VBox:
    """As wide as there is room, up to `widest` screen pixels."""
    widths = {"flex": "1 1 345px", "min_width": "0", "max_width": widest and f"{widest}px"}
    return ipw.VBox(children, layout={**widths, "overflow": "hidden"})


def side_by_side(*columns: ipw.Widget) -> ipw.HBox:
    """The columns go one under the other in a narrow window."""
    return ipw.HBox(columns, layout={"flex_flow": "row wrap", "grid_gap": "0 14px"})


def dropdown(description: str, options: Any, value: Any) -> ipw.Dropdown:
    return ipw.Dropdown(
        description=description, options=options, value=value, layout={"width": "max-content"}
    )


def checkbox(description: str, tooltip: str = "") -> ipw.Checkbox:
    return ipw.Checkbox(
        description=description, tooltip=tooltip, indent=False, layout={"width": "max-content"}
    )


def film(frame: ipw.IntSlider) -> tuple[ipw.Play, ipw.Widget]:
    """Buttons that move the slider through its frames, in about a minute; and their link to it."""
    step = max(round(frame.max / FILM_FRAMES), 1)
    play = ipw.Play(value=frame.value, max=frame.max, step=step, interval=FILM_INTERVAL, show_repeat=False)
    return play, ipw.jslink((frame, "value"), (play, "value"))


def button(description: str, tooltip: str = "") -> ipw.Button:
    return ipw.Button(description=description, tooltip=tooltip, layout={"width": "max-content"})


def text_box(description: str, width: int, placeholder: str = "") -> ipw.Text:
    layout = {"width": f"{width}px"}
    return ipw.Text(description=description, placeholder=placeholder, continuous_update=False, layout=layout)


def slider(kind: type[ipw.Widget], description: str, **options: Any) -> Any:
    return kind(description=description, layout={"flex": "1 1 220px", "width": "auto"}, **options)


def move_near(slider: Any, value: float) -> None:
    """Put a slider on its step nearest to `value`. The browser would, and report that as a move."""
    logarithmic = isinstance(slider, ipw.FloatLogSlider)
    steps = round(((np.log10(value) if logarithmic else value) - slider.min) / slider.step)
    place = round(slider.min + steps * slider.step, 10)
    slider.value = 10**place if logarithmic else place


def number_in(box: ipw.Text) -> float | None:
    """The number typed in a box, or None if it is empty."""
    if not box.value.strip():
        return None
    try:
        number = float(box.value)
    except ValueError:
        number = np.nan
    if not np.isfinite(number):
        raise InputError(f"{box.description} must be a number, such as 1.25, not {box.value!r}.")
    return number


def as_typed(number: float | None) -> str:
    return "" if number is None else repr(float(number))


def show(widget: ipw.Widget, wanted: object) -> None:
    widget.layout.display = None if wanted else "none"


class Setting:
    """An attribute of a widget that is the value of its control of the same name with an underscore."""

    def __init__(self, doc: str) -> None:
        self.__doc__ = doc

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, widget: Any, owner: type | None = None) -> Any:
        if widget is None:
            return self
        control = getattr(widget, f"_{self._name}")
        return number_in(control) if isinstance(control, ipw.Text) else control.value

    def __set__(self, widget: Any, value: Any) -> None:
        control = getattr(widget, f"_{self._name}")
        value = value.item() if isinstance(value, np.generic) else value
        try:
            if isinstance(control, ipw.Text):
                value = as_typed(value)
            elif hasattr(control, "max") and not _within(control, value):
                raise ValueError
            control.value = value
        except (TraitError, TypeError, ValueError):
            raise InputError(f"{self._name} must be {_allowed(control)}, not {value!r}.") from None


def _limits(control: Any) -> tuple[float, float]:
    if isinstance(control, ipw.FloatLogSlider):
        return control.base**control.min, control.base**control.max
    return control.min, control.max


def _within(control: Any, value: float) -> bool:
    low, high = _limits(control)
    return low <= value <= high


def _allowed(control: Any) -> str:
    if hasattr(control, "options"):
        return "one of " + ", ".join(repr(o[1] if isinstance(o, tuple) else o) for o in control.options)
    if hasattr(control, "max"):
        return "a {} from {:g} to {:g}".format(
            "whole number" if isinstance(control.value, int) else "number", *_limits(control)
        )
    return "a number or None" if isinstance(control, ipw.Text) else "True or False"
