"""The errors and the warning that tglc_nb raises on purpose."""

import sys
import threading
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

__all__ = [
    "FieldMismatchError",
    "InputError",
    "MissingExtraError",
    "NotObservedError",
    "ServiceError",
    "TGLCError",
    "TGLCWarning",
    "UnknownTargetError",
]

_listening = threading.RLock()  # Python has one list of warnings for all threads


class TGLCError(Exception):
    """Base of every error whose message names a cause and a way out."""


class InputError(TGLCError, ValueError):
    """A file, table or option cannot be used."""


class FieldMismatchError(InputError):
    """The catalogue's stars are not where the image has them."""


class UnknownTargetError(TGLCError, LookupError):
    """The name or id is not known, or the star is not in this cutout."""


class NotObservedError(TGLCError, LookupError):
    """TESS has no data of this target, or none in the sector asked for."""


class ServiceError(TGLCError, ConnectionError):
    """A remote service is down or sent something unusable. Trying later may work."""


class MissingExtraError(TGLCError, ImportError):
    """An optional dependency is not installed."""

    @classmethod
    def needed_for(cls, feature: str, extra: str) -> "MissingExtraError":
        """The error for `feature`, with the command that installs `extra`."""
        return cls(
            f"{feature} needs the '{extra}' extra. In the tglc_nb source folder run "
            f'pip install ".[{extra}]" (or, if tglc_nb is installed already, '
            f'pip install "tglc_nb[{extra}]"), then restart the kernel.'
        )


class TGLCWarning(UserWarning):
    """The result stands, with a caveat that should be read before publishing it."""


def warn(message: str) -> None:
    """Give a `TGLCWarning` that points at the user's line: the one that called into this package."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe()))
    ours = [level for level, name in enumerate(modules, 1) if name.partition(".")[0] == __package__]
    warnings.warn(message, TGLCWarning, stacklevel=ours[-1] + 1)


@contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """A list that holds, after the block, what its `TGLCWarning`s said. Threads take turns in the block."""
    notes: list[str] = []
    with _listening, warnings.catch_warnings(record=True, action="always") as caught:
        yield notes
    notes += dict.fromkeys(str(each.message) for each in caught if issubclass(each.category, TGLCWarning))


def report_failures(failures: dict[int, Exception], any_worked: bool) -> None:
    """Warn of each lost sector, or raise if nothing is left."""
    for sector, error in list(failures.items())[0 if any_worked else 1 :]:
        warn(f"Sector {sector} is left out. {error}")
    if failures and not any_worked:
        raise next(iter(failures.values()))
