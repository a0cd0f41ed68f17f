"""What a test does without something that it needs."""

import os

import pytest


def lacking(what):
    """Skip; but fail in CI, where a test that silently did not run would pass for one that did."""
    in_ci = os.environ.get("CI", "").lower() not in ("", "0", "false")
    (pytest.fail if in_ci else pytest.skip)(f"needs {what}")
