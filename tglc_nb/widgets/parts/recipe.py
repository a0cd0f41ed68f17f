"""Calls that a widget both runs and shows, so that its line of code cannot differ from its result."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from IPython import get_ipython


@dataclass(frozen=True)
class Call:
    """A method call whose arguments are plain Python values, which `repr` writes exactly."""

    name: str
    arguments: tuple[Any, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def given(self) -> str:
        """The arguments as code."""
        return ", ".join([*map(repr, self.arguments), *(f"{k}={v!r}" for k, v in self.options.items())])

    def __str__(self) -> str:
        return f".{self.name}({self.given})"

    def on(self, subject: Any) -> Any:
        return getattr(subject, self.name)(*self.arguments, **self.options)


@dataclass(frozen=True)
class Cut:
    """A stretch of time, in BTJD, that is left out of the light curve ``lc``."""

    start: float
    end: float

    def __str__(self) -> str:
        return f"[(lc.time.value < {self.start!r}) | (lc.time.value > {self.end!r})]"

    def on(self, lc: Any) -> Any:
        return lc[(lc.time.value < self.start) | (lc.time.value > self.end)]


Step: TypeAlias = Call | Cut


def written(variable: str, subject: str, steps: Sequence[Step]) -> list[str]:
    """The lines that give `variable` the result of `steps` on `subject`. A cut needs a line of its own."""
    lines = [f"{variable} = {subject}"]
    for step in steps:
        if isinstance(step, Cut):
            lines.append("lc = lc")
        lines[-1] += str(step)
    return [line for line in lines if line != "lc = lc"]


def call(name: str, *arguments: Any, **options: Any) -> Call:
    """Options that are None are left out."""
    return Call(name, arguments, {key: value for key, value in options.items() if value is not None})


@contextmanager
def caught_warnings() -> Iterator[list[warnings.WarningMessage]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        yield caught


class Chain:
    """Runs calls one on the result of the other, reusing those that the last run began with."""

    def __init__(self) -> None:
        self._done: list[tuple[Step, Any, list[warnings.WarningMessage]]] = []
        self._basis: object = None

    def run(self, subject: Any, calls: Sequence[Step], basis: object = None) -> Any:
        """The last result. Warnings are given again when a call is reused; nothing is if `basis` is new."""
        if basis is not self._basis:
            self._done, self._basis = [], basis
        for index, step in enumerate(calls):
            if index >= len(self._done) or self._done[index][0] != step:
                with caught_warnings() as caught:
                    self._done[index:] = [(step, step.on(subject), caught)]
            _, subject, caught = self._done[index]
            for warning in caught:
                warnings.warn(warning.message, stacklevel=2)
        return subject


def name_in_notebook(subject: object, default: str) -> str:
    """The user's variable that holds `subject`."""
    variables = getattr(get_ipython(), "user_ns", {})
    names = [name for name, value in variables.items() if value is subject and name.isidentifier()]
    return default if default in names else next((name for name in names if name[0] != "_"), default)
