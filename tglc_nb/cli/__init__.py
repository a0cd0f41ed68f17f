"""The `tglc-nb` command, and its exit codes."""

from .commands import INTERRUPTED, PARTIAL, UNEXPECTED, USAGE, main

__all__ = ["INTERRUPTED", "PARTIAL", "UNEXPECTED", "USAGE", "main"]
