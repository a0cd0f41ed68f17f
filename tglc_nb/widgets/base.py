"""What every widget has: a star, a result with its line of code, words for trouble, and a way to save."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

import ipywidgets as ipw
import numpy as np

from ..errors import InputError, TGLCError
from ..lightcurve import TGLCLightCurve
from . import controls
from .bridge import hosted
from .controls import Setting, element
from .plots import Plot
from .recipe import Call, Chain, call, caught_warnings, name_in_notebook
from .scene import Scene, advice, warn_outside_notebook

METHODS = (("Joint", "joint"), ("Paper", "paper"))


class Shown(ipw.VBox):
    """A box that brings BokehJS and the styles with it, and says in plain text what stands in for it."""

    _instead: ClassVar[str]

    def _host(self, content: ipw.Box) -> None:
        self._content = content.add_class("tglc")
        self.children = hosted(content)

    def close(self) -> None:
        """Remove the widget from the page, and free it."""
        if "_content" in vars(self):
            _close_tree(self._content)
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


class StarWidget(Shown):
    """A view of one star. Subclasses make their controls and plots, draw, and lay out."""

    _methods: ClassVar[tuple[tuple[str, str], ...]] = METHODS
    method = Setting('"joint" or "paper".')

    def __init__(self, cutout: Any, target: object = None, *, method: str = "joint") -> None:
        super().__init__()
        self._acting, self._chain = False, Chain()
        self._plots: list[Plot] = []
        self._lightcurve: TGLCLightCurve | None = None
        self._code = ""
        self._method = controls.dropdown("Method", self._methods, self._methods[0][1])
        self._method.disabled = len(self._methods) == 1
        self._name = controls.text_box("Star", 270, "name or id")
        self._facts, self._busy, self._notes, self._outcome, self._code_box = (ipw.HTML() for _ in range(5))
        self._path = controls.text_box("File", 300, "this folder, under the standard name")
        self._overwrite = controls.checkbox("Overwrite")
        self._buttons = [self._button("Save light curve", lambda: self._save_as(self.save), "Saving")]
        self.method = method
        if not isinstance(cutout, Scene):
            warn_outside_notebook(type(self).__name__, self._instead)
        chooser = self._open(cutout, target)
        self._build()
        self._refresh()
        self._watch(self._method)
        self._name.observe(lambda _: self._act(self._name_typed, "Finding the star"), "value")
        header = controls.row(*chooser, self._facts, self._busy)
        saving = controls.row(self._path, self._overwrite, *self._buttons)
        self._host(ipw.VBox([header, self._body(), self._notes, self._outcome, self._code_box, saving]))

    @property
    def star(self) -> int:
        """The selected star's ``source_id``. Set it to anything that `TGLCCutout.extract` takes."""
        return self._star

    @star.setter
    def star(self, target: object) -> None:
        self._select(self._find(target))

    @property
    def lightcurve(self) -> TGLCLightCurve | None:
        """A copy of the light curve that is shown; None while an error is shown in its place."""
        return None if self._lightcurve is None else self._lightcurve.copy()

    @property
    def code(self) -> str:
        """One line of Python that gives `lightcurve` again, as ``lc``."""
        return self._code

    def save(self, path: str | os.PathLike[str] | None = None, *, overwrite: bool = False) -> Path:
        """Write `lightcurve` as `TGLCLightCurve.to_fits` does, and return the file's path."""
        if self._lightcurve is None:
            raise InputError("There is no light curve to save. Put right the error that the widget shows.")
        if not isinstance(self._lightcurve, TGLCLightCurve):
            raise InputError("This light curve is Lightkurve's own, and unchanged. Save it with its to_fits.")
        return self._lightcurve.to_fits(path, overwrite=overwrite)

    def _open(self, cutout: Any, target: object) -> list[ipw.Widget]:
        """Take the data, and return the controls that choose among them."""
        self._scene = cutout if isinstance(cutout, Scene) else Scene(cutout)
        with caught_warnings():
            self._scene.fit(self.method, progress=self._scene is not cutout)
        self._star = self._scene.find(target, self.method)
        return [self._name, self._method]

    def _find(self, target: object) -> int:
        return self._scene.find(target, self.method)

    def _build(self) -> None:
        raise NotImplementedError

    def _draw(self) -> None:
        raise NotImplementedError

    def _body(self) -> ipw.Widget:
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
        self._acting, self._outcome.value, self._busy.value = True, "", element("busy", f"{doing}…")
        try:
            yield
        except KeyboardInterrupt:
            self._outcome.value = element("error", "Interrupted.")
        except Exception as error:  # a callback's traceback would go unseen to Jupyter's log
            self._outcome.value = element("error", in_words(error))
        finally:
            for plot in self._plots:
                plot.flush()
            self._acting, self._busy.value = False, ""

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

    def _select(self, source_id: int, method: str | None = None) -> None:
        method = method if method in dict(self._methods).values() else self.method
        if (source_id, method) != (self._star, self.method):
            with self._action("Working"):
                self._star, self.method = source_id, method
                self._refresh()

    def _name_typed(self) -> None:
        try:
            self.star = self._name.value or None
        finally:
            self._show_name()

    def _show_name(self) -> None:
        self._name.value = str(self._scene.name[self._scene.row(self._star)])

    def _extract(self, **options: Any) -> Call:
        return call("extract", self._star, method=self.method, **options)

    def _run(self, *calls: Call, chain: Chain | None = None, **silent: Any) -> Any:
        self._show_name()
        return (chain or self._chain).run(self._scene.cutout, calls, self._scene.fit(self.method), **silent)

    def _line(self, variable: str, *calls: Call) -> str:
        return f"{variable} = {name_in_notebook(self._scene.cutout, 'cutout')}{''.join(map(str, calls))}"

    def _keep(self, lc: TGLCLightCurve, *lines: str) -> None:
        """Make `lc` the result, which the `lines` of code give."""
        self._lightcurve, self._code = lc, "; ".join(lines)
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


def precision_text(lc: TGLCLightCurve) -> str:
    """Such as "1,200 ppm in 1800 s"."""
    with caught_warnings():
        precision = lc.precision()
    if not np.isfinite(precision):
        return "no relative precision"
    return f"{controls.ppm(precision)} in {lc['exposure'].value.max():.0f} s"
