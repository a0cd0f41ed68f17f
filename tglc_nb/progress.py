"""One progress bar for notebooks, terminals and logs."""

import sys
from typing import Any

from tqdm import tqdm

QUIET_SECONDS = 2.0  # work that ends sooner shows no bar
LOG_SECONDS = 15.0  # between lines in a log, where a bar cannot be redrawn


class _LogLines(tqdm):
    """Whole lines with no control characters."""

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        if msg is None:
            self.fp.write(f"{self}\n")
            self.fp.flush()
        return False


def progress_bar(description: str, total: float | None, *, show: bool = True, **options: Any) -> tqdm:
    """A tqdm bar that appears only if the work is slow. Use it as a context manager.

    In a notebook it is plain text, which needs no extension in the browser.
    """
    settings = {"desc": description, "total": total, "disable": not show, "leave": False, **options}
    if "ipykernel" in sys.modules:
        return tqdm(file=sys.stdout, delay=QUIET_SECONDS, mininterval=0.3, **settings)
    if sys.stderr is not None and sys.stderr.isatty():
        return tqdm(delay=QUIET_SECONDS, **settings)
    settings["bar_format"] = "{desc}: {percentage:.0f}% after {elapsed}" if total else "{desc}: {n_fmt}"
    return _LogLines(delay=LOG_SECONDS, mininterval=LOG_SECONDS, maxinterval=LOG_SECONDS, **settings)
