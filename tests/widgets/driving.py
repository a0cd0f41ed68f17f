"""Using a widget as the browser would, without one."""

import html
import re
import warnings

import ipywidgets as ipw
import numpy as np

HOSTILE = "<img src=x onerror=alert(1)>'\"); raise SystemExit # $$x$$"


def descendants(widget):
    yield widget
    for child in getattr(vars(widget).get("_content", widget), "children", ()):
        yield from descendants(child)


def control(widget, description):
    return next(each for each in descendants(widget) if getattr(each, "description", "") == description)


def markup(widget):
    return "".join(each.value for each in descendants(widget) if isinstance(each, ipw.HTML))


def words(widget, kind):
    """The text of the widget's notes, errors or code."""
    return " ".join(map(html.unescape, re.findall(rf'class="tglc-{kind} [^>]*>([^<]*)<', markup(widget))))


def figure(widget, name):
    """The bokeh figure of that name, and the ipywidget that carries it."""
    for each in descendants(widget):
        if hasattr(each, "render_bundle") and (found := each.document.get_model_by_name(name)):
            return found, each
    raise LookupError(name)


def plotted(widget, layer, column="y"):
    return np.asarray(figure(widget, layer)[0].data[column])


def happen(widget, plot, name, **values):
    """Send an event of a plot, as the browser does."""
    model, carrier = figure(widget, plot)
    entries = [["model", {"id": model.id}], *map(list, values.items())]
    event = {"type": "event", "name": name, "values": {"type": "map", "entries": entries}}
    message = {"event": "jsevent", "kind": "MessageSent", "msg_type": "bokeh_event", "msg_data": event}
    carrier._handle_custom_msg(message, [])


def click(widget, plot, x, y):
    happen(widget, plot, "tap", sx=0, sy=0, x=float(x), y=float(y))


def drag(widget, plot, start, end):
    geometry = {"type": "map", "entries": [["type", "rect"], ["x0", float(start)], ["x1", float(end)]]}
    happen(widget, plot, "selectiongeometry", geometry=geometry, final=True)


def reproduce(widget, **variables):
    """Run the code that the widget shows, check that it gives its curve, and return the variables."""
    assert words(widget, "code").startswith(widget.code)  # an explorer below it shows its own
    assert "; " not in widget.code
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        exec(widget.code, variables)
    again, shown = variables["lc"], widget.lightcurve
    np.testing.assert_array_equal(again.time.value, shown.time.value)
    for name in ("flux", "flux_err"):
        np.testing.assert_allclose(again[name].value, shown[name].value, rtol=1e-6, atol=1e-4)
    return variables
