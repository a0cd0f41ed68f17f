"""The Examples of every docstring run, and print what they show."""

import doctest
from importlib import import_module
from pathlib import Path

import pytest

import tglc_nb

PACKAGE = Path(tglc_nb.__file__).parent
MODULES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.slow
@pytest.mark.parametrize("name", MODULES)
def test_a_modules_examples_run(name, tmp_path, monkeypatch):
    """Each in an empty folder and namespace, as a reader who copies it would have."""
    runner, report = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE), []
    found = [test for test in doctest.DocTestFinder().find(import_module(name), globs={}) if test.examples]
    for test in found:
        (tmp_path / test.name).mkdir()
        monkeypatch.chdir(tmp_path / test.name)
        runner.run(test, out=report.append)
    assert found
    if runner.failures:
        pytest.fail("".join(report), pytrace=False)
