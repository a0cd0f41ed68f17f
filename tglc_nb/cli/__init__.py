"""The `tglc-nb` command."""

from .commands import main

__all__ = ["main"]
