"""What every widget has: a result with its lines of code, words for trouble, and a way to save."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from functools import partial
from inspect import getattr_static
from pathlib import Path
from typing import Any, ClassVar

import ipywidgets as ipw
import numpy as np
from astropy.table import Table

from ...errors import InputError, TGLCError
from ...lightcurve import TGLCLightCurve
from ...progress import reported_to
from ..parts import controls, saving
from ..parts.controls import Setting, element
from ..parts.page import close_quietly, hosted
from ..parts.recipe import caught_warnings
from ..parts.scene import advice
from ..plots.paper import paper_figure
from ..plots.plot import Plot

SHARED_SETTINGS = ("method", "period", "epoch")


class Shown(ipw.VBox):
    """A box that brings BokehJS and the styles with it, and says in plain text what stands in for it."""

    _instead: ClassVar[str]

    def _host(self, content: ipw.Box) -> None:
        self._content = content.add_class("tglc")
        self.children = hosted(content)

    def close(self) -> None:
        """Remove the widget from the page, and free it."""
        if "_content" in vars(self):
            # Also parts that are not on the page: until closed, each keeps its callbacks and their data.
            for name, part in list(vars(self).items()):
                if name.startswith("_") and isinstance(part, ipw.Widget):
                    _close_tree(part)
            del self._content
            self.children[-1].close()
        super().close()

    def __repr__(self) -> str:
        return advice(type(self).__name__, self._instead)

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        return super()._repr_mimebundle_(**options) | {"text/plain": repr(self)}


def _close_tree(widget: ipw.Widget) -> None:
    for child in () if isinstance(widget, Shown) else getattr(widget, "children", ()):
        _close_tree(child)
    close_quietly(widget)


def in_words(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "Cancelled."
    return str(error) if isinstance(error, TGLCError) else f"{type(error).__name__}: {error}"


class CurveWidget(Shown):
    """A widget whose result is a light curve. Subclasses make their controls and plots, draw, and lay out."""

    def __init__(self) -> None:
        super().__init__()
        self._acting = False
        self._plots: list[Plot] = []
        self._lightcurve: TGLCLightCurve | None = None
        self._code = ""
        self._facts, self._busy, self._notes, self._outcome, self._code_box = (ipw.HTML() for _ in range(5))
        self._cancel, self._again = ipw.HTML(), self._button("Try again", self._refresh)
        controls.show(self._again, False)
        status = controls.row(self._outcome, self._again, self._busy, self._cancel)
        self._messages = ipw.VBox([self._notes.add_class("tglc-notes"), status]).add_class("tglc-messages")
        self._drawn: object = None  # what `_shared` gave at the last drawing
        self._figures: dict[str, Callable[[], Any]] = {}
        self._path = controls.text_box("File", 250, "name.fits, .csv, .png or .pdf")
        self._overwrite = controls.checkbox("Overwrite")
        self._figure = controls.dropdown("", [], None)
        self._buttons = [self._save_button("Save light curve", self.save)]

    @property
    def lightcurve(self) -> TGLCLightCurve | None:
        """A copy of the light curve that is shown; None while an error is shown in its place."""
        lc = self._current()
        return None if lc is None else lc.copy()

    @property
    def code(self) -> str:
        """The lines of Python that give `lightcurve` again, as ``lc``."""
        self._current()
        return self._code

    def save(self, path: saving.Destination = None, *, overwrite: bool = False) -> Path:
        """Write `lightcurve`, or its figure, in the format that the suffix names.

        Parameters
        ----------
        path : str or Path, optional
            A .fits, .csv or .ecsv file for the curve; a .png, .pdf or .svg file for the figure; or a folder
            for FITS under the standard name. Default: the working folder.
        overwrite : bool
            Whether a file that exists is replaced.

        Returns
        -------
        pathlib.Path
            The file.
        """
        if saving.suffix_of(path) in saving.FIGURES:
            return self._save_figure(path, overwrite=overwrite)
        return saving.write_curve(self._result(), path, overwrite)

    def close(self) -> None:
        """Remove the widget from the page, and free it."""
        for plot in vars(self).get("_plots", ()):
            plot.close()
        super().close()

    def _current(self) -> TGLCLightCurve | None:
        return self._lightcurve

    def _result(self) -> TGLCLightCurve:
        if (lc := self._current()) is None:
            raise InputError("There is no light curve to save. Put right the error that the widget shows.")
        return lc

    def _add_plots(self, plots: Mapping[str, Plot]) -> None:
        """Have them sent, emptied after an error, and offered for saving under these names."""
        self._plots += plots.values()
        self._figures |= {name: partial(self._paper_figure, plot) for name, plot in plots.items()}

    def _paper_figure(self, plot: Plot) -> Any:
        if not any(len(plot.whole(layer)["x"]) for layer in plot.layers):
            raise InputError("That plot is still empty. Choose another.")
        meta = self._result().meta
        return paper_figure(plot, f"{meta.get('LABEL') or ''}{' (simulated)' * bool(meta.get('SIMDATA'))}")

    def _file_named_for(self, path: saving.Destination, what: str, suffixes: tuple[str, ...]) -> Path:
        words = re.findall(r"[a-z0-9]+", f"{self._result().meta.get('LABEL') or ''} {what}".lower())
        return saving.file_for(path, "-".join(words), suffixes)

    def _save_figure(self, path: saving.Destination, *, overwrite: bool) -> Path:
        name = self._figure.value
        file = self._file_named_for(path, name, saving.FIGURES)
        return saving.write_figure(self._figures[name](), file, overwrite)

    def _offer_table(self, what: str, table: Callable[[], Table]) -> None:
        def write(path: saving.Destination, *, overwrite: bool) -> Path:
            file = self._file_named_for(path, what, saving.TABLES)
            return saving.write_table(table(), file, overwrite)

        self._buttons.append(self._save_button("Save table", write, f"The {what}, as CSV"))

    def _save_button(self, text: str, write: Callable[..., Path], tip: str = "") -> ipw.Button:
        return self._button(text, lambda: self._save_as(write), "Saving", tip)

    def _saving(self) -> ipw.Widget:
        self._figure.options, self._figure.index = list(self._figures), 0
        controls.show(self._figure, len(self._figures) > 1)
        figure = controls.row(self._save_button("Save figure", self._save_figure, "PNG or PDF"), self._figure)
        return controls.row(self._path, self._overwrite, controls.row(*self._buttons), figure)

    def _shared(self) -> object:
        """All that other tabs can change of what this one shows."""

    def _catch_up(self) -> None:
        if self._drawn != self._shared():
            self._refresh()

    def _state(self) -> dict[str, Any]:
        """The settings that are this widget's alone, for `_resume`."""
        names = (name for name in dir(type(self)) if isinstance(getattr_static(self, name, None), Setting))
        controlled = {name: getattr(self, f"_{name}") for name in names if name not in SHARED_SETTINGS}
        return {name: control.value for name, control in controlled.items()}

    def _resume(self, state: dict[str, Any]) -> None:
        with self._action("Working"):
            for name, value in state.items():
                getattr(self, f"_{name}").value = value
            self._refresh()

    def _draw(self) -> None:
        raise NotImplementedError

    def _blank(self) -> None:
        for plot in self._plots:
            plot.clear()

    @contextmanager
    def _action(self, doing: str) -> Iterator[None]:
        """Show that work goes on, and its error in words. Controls that it sets start no other action."""
        if self._acting:
            yield
            return
        self._acting, self._outcome.value, self._busy.value = True, "", controls.busy(doing)
        self._cancel.value = controls.CANCEL
        # Until this is on the page, progress goes to whatever is making it.
        reports = reported_to(self._report) if "_content" in vars(self) else nullcontext()
        try:
            with reports:
                yield
        except (Exception, KeyboardInterrupt) as error:  # a callback's traceback would go unseen to the log
            self._outcome.value = element("error", in_words(error))
        finally:
            for plot in self._plots:
                plot.flush()
            self._acting, self._busy.value, self._cancel.value = False, "", ""

    def _report(self, doing: str, share: float | None) -> None:
        self._busy.value = controls.busy(doing, share, at_once=True)

    def _act(self, work: Callable[[], object], doing: str = "Working") -> None:
        if not self._acting:
            with self._action(doing):
                work()

    def _watch(
        self, *watched: ipw.Widget, work: Callable[[], object] | None = None, doing: str = "Working"
    ) -> None:
        def changed(change: Any) -> None:
            # The browser reports a slider that was set from here as moved, by a rounding error.
            if not (isinstance(change.new, float) and np.isclose(change.new, change.old, rtol=1e-9, atol=0)):
                self._act(work or self._refresh, doing)

        for control in watched:
            control.observe(changed, "value")

    def _on_click(self, plot: Plot, work: Callable[[float, float], object]) -> None:
        plot.on_click(lambda x, y: self._act(lambda: work(x, y)))

    def _button(
        self, text: str, work: Callable[[], object], doing: str = "Working", tip: str = ""
    ) -> ipw.Button:
        made = controls.button(text, tip)
        made.on_click(lambda _: self._act(work, doing))
        return made

    def _refresh(self) -> None:
        """Draw again. After a failure nothing stays that could be taken for the result."""
        with self._action("Working"), caught_warnings() as caught:
            try:
                controls.show(self._again, False)
                self._draw()
            except BaseException as error:
                controls.show(self._again, isinstance(error, KeyboardInterrupt))
                self._lightcurve, self._code, self._facts.value = None, "", ""
                self._blank()
                raise
            finally:
                self._drawn = self._shared()
                notes = dict.fromkeys(str(warning.message) for warning in caught)
                self._notes.value = "".join(element("note", note) for note in notes)
                self._code_box.value = element("code", self._code) if self._code else ""

    def _keep(self, lc: TGLCLightCurve, *lines: str) -> None:
        """Make `lc` the result, which the `lines` of code give."""
        self._lightcurve, self._code = lc, "\n".join(lines)
        meta = lc.meta
        facts = [f"TIC {meta['TICID']}"] if meta.get("TICID") else []
        if np.isfinite(meta.get("TESSMAG") or np.nan):
            facts.append(f"T = {meta['TESSMAG']:.2f}")
        if "CONTRATI" in meta:
            facts.append(f"contamination {meta['CONTRATI']:.2f}")
        if meta.get("FLUX_ORIGIN") == "aperture_flux":
            facts.append("aperture flux")
        if not meta.get("BARYSTAR", True):
            facts.append("times as in the file")
        if meta.get("SIMDATA"):
            facts.append("simulated")
        self._facts.value = element("quiet", " · ".join(facts))

    def _save_as(self, write: Callable[..., Path]) -> None:
        try:
            path = write(self._path.value.strip() or None, overwrite=self._overwrite.value)
        except FileExistsError as error:
            raise InputError(str(error).replace("Pass overwrite=True", "Tick Overwrite")) from None
        self._overwrite.value = False
        self._outcome.value = element("done", f"Saved {path}")
