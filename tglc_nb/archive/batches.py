"""Looking many targets up with the code that looks up one.

That code is run for each target until it asks a service something. The questions of all the targets are then
sent together, and the code is run again, now with their answers. A few such rounds end every look-up.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import wraps
from typing import Any, TypeVar

from ..errors import InputError, ServiceError, TGLCError, noted_warnings

Ask = TypeVar("Ask", bound=Callable[..., Any])
Question = tuple[Any, ...]  # the arguments of a look-up
FAILURES_IN_A_ROW = 5  # after which a service is taken to be down


class Outages:
    """Gives up on a service that keeps failing, since each failure costs seconds to hours of retries."""

    def __init__(self) -> None:
        self._failures: Counter[Hashable] = Counter()
        self._last: dict[Hashable, str] = {}

    def require_working(self, service: Hashable) -> None:
        if self._failures[service] >= FAILURES_IN_A_ROW:
            raise ServiceError(
                f"Not tried, after {FAILURES_IN_A_ROW} failures in a row. {self._last[service]}"
            )

    def call(self, service: Hashable, work: Callable[..., Any], *arguments: Any) -> Any:
        self.require_working(service)
        failures = self._failures.pop(service, 0)
        try:
            return work(*arguments)
        except ServiceError as error:
            self._failures[service], self._last[service] = failures + 1, str(error)
            raise


@dataclass(frozen=True)
class Service:
    one: Callable[..., Any]
    many: Callable[[list[Any]], dict[Any, Any]] | None
    most: int


@dataclass(frozen=True)
class Outcome:
    """A look-up's result or error, and its warnings. If a service failed, another try may do better."""

    result: Any
    notes: list[str]
    service_failed: bool


class _Unanswered(Exception):
    """Ends a target's round. Its arguments are the service and the question."""


_answer: ContextVar[Callable[[Service, Question], Any] | None] = ContextVar("answer", default=None)


def batched(many: Callable[[list[Any]], dict[Any, Any]] | None = None, most: int = 1) -> Callable[[Ask], Ask]:
    """Mark a look-up. `many` answers up to `most` of its questions at once; any it omits are asked singly."""

    def mark(one: Any) -> Any:
        service = Service(one, many, most)

        @wraps(one)
        def ask(*question: Any) -> Any:
            answer = _answer.get()
            return one(*question) if answer is None else answer(service, question)

        return ask

    return mark


def look_up_all(look_up: Callable[[Any], Any], targets: Sequence[Any], outages: Outages) -> list[Outcome]:
    """``look_up(target)`` for each, in order, with their requests in batches."""
    answers: dict[Service, dict[Question, Any]] = defaultdict(dict)
    outcomes: dict[int, Outcome] = {}
    while len(outcomes) < len(targets):
        unanswered: dict[Service, dict[Question, None]] = defaultdict(dict)
        for place, target in enumerate(targets):
            try:
                outcomes[place] = outcomes.get(place) or _attempt(look_up, target, answers)
            except _Unanswered as stop:
                unanswered[stop.args[0]][stop.args[1]] = None
        for service, questions in unanswered.items():
            answers[service] |= _ask(service, list(questions), outages)
    return [outcomes[place] for place in range(len(targets))]


def _attempt(
    look_up: Callable[[Any], Any], target: Any, answers: dict[Service, dict[Question, Any]]
) -> Outcome:
    errors = []

    def answer(service: Service, question: Question) -> Any:
        if question not in answers[service]:
            raise _Unanswered(service, question)
        if isinstance(given := answers[service][question], TGLCError):
            errors.append(given)
            raise given
        return given

    token = _answer.set(answer)
    with noted_warnings() as notes:
        try:
            result = look_up(target)
        except TGLCError as error:
            result = error.with_traceback(None)
        finally:
            _answer.reset(token)
    return Outcome(result, notes, any(isinstance(error, ServiceError) for error in errors))


def _ask(service: Service, questions: list[Question], outages: Outages) -> dict[Question, Any]:
    answers: dict[Question, Any] = {}
    for first in range(0, len(questions), service.most):
        batch = questions[first : first + service.most]
        if service.many and len(batch) > 1:
            with suppress(ServiceError):  # a service may refuse a batch, and answer its questions
                answers |= outages.call(service.many, service.many, batch)
        for question in [question for question in batch if question not in answers]:
            try:
                answers[question] = outages.call(service, service.one, *question)
            except InputError:  # a setting, or a full disk: no fault of this target's
                raise
            except TGLCError as error:
                answers[question] = error
    return answers
