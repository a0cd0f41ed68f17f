"""What every widget has: a result with its lines of code, words for trouble, and a way to save."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, ClassVar

import ipywidgets as ipw
import numpy as np

from ..errors import InputError, TGLCError
from ..lightcurve import TGLCLightCurve
from ..progress import reported_to
from . import controls
from .controls import element
from .page import hosted
from .plots import Plot
from .recipe import caught_warnings
from .scene import advice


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
    widget.close()


def in_words(error: Exception) -> str:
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
        self._path = controls.text_box("File", 300, "this folder, under the standard name")
        self._overwrite = controls.checkbox("Overwrite")
        self._buttons = [self._button("Save light curve", lambda: self._save_as(self.save), "Saving")]

    @property
    def lightcurve(self) -> TGLCLightCurve | None:
        """A copy of the light curve that is shown; None while an error is shown in its place."""
        return None if self._lightcurve is None else self._lightcurve.copy()

    @property
    def code(self) -> str:
        """The lines of Python that give `lightcurve` again, as ``lc``."""
        return self._code

    def save(self, path: str | os.PathLike[str] | None = None, *, overwrite: bool = False) -> Path:
        """Write `lightcurve` as `TGLCLightCurve.to_fits` does.

        Parameters
        ----------
        path : str or Path, optional
            A file or a folder. Default: the standard name in the working folder.
        overwrite : bool
            Whether a file that exists is replaced.

        Returns
        -------
        pathlib.Path
            The file.
        """
        if self._lightcurve is None:
            raise InputError("There is no light curve to save. Put right the error that the widget shows.")
        if not isinstance(self._lightcurve, TGLCLightCurve):
            raise InputError("This light curve is Lightkurve's own, and unchanged. Save it with its to_fits.")
        return self._lightcurve.to_fits(path, overwrite=overwrite)

    def _saving(self) -> ipw.Widget:
        return controls.row(self._path, self._overwrite, *self._buttons)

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
        # Until this is on the page, progress goes to whatever is making it.
        reports = reported_to(self._report) if "_content" in vars(self) else nullcontext()
        try:
            with reports:
                yield
        except KeyboardInterrupt:
            self._outcome.value = element("error", "Interrupted.")
        except Exception as error:  # a callback's traceback would go unseen to Jupyter's log
            self._outcome.value = element("error", in_words(error))
        finally:
            for plot in self._plots:
                plot.flush()
            self._acting, self._busy.value = False, ""

    def _report(self, doing: str, share: float | None) -> None:
        self._busy.value = controls.busy(doing, share, at_once=True)

    def _act(self, work: Callable[[], object], doing: str = "Working") -> None:
        if not self._acting:
            with self._action(doing):
                work()

    def _watch(self, *watched: ipw.Widget, work: Callable[[], object] | None = None) -> None:
        for control in watched:
            control.observe(lambda _: self._act(work or self._refresh), "value")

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
                self._draw()
            except BaseException:
                self._lightcurve, self._code, self._facts.value = None, "", ""
                self._blank()
                raise
            finally:
                notes = dict.fromkeys(str(warning.message) for warning in caught)
                self._notes.value = "".join(element("note", note) for note in notes)
                self._code_box.value = element("code", self._code) if self._code else ""

    def _keep(self, lc: TGLCLightCurve, *lines: str) -> None:
        """Make `lc` the result, which the `lines` of code give."""
        self._lightcurve, self._code = lc, "\n".join(lines)
        meta = lc.meta
        facts = [f"T = {meta['TESSMAG']:.2f}"] if np.isfinite(meta.get("TESSMAG") or np.nan) else []
        if "CONTRATI" in meta:
            facts.append(f"contamination {meta['CONTRATI']:.2f}")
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
