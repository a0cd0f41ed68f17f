"""The code in the README and the manual runs, and every page can be found."""

import re
from pathlib import Path

import pytest

from tests.standin import running

ROOT = Path(__file__).resolve().parents[1]
MANUAL = sorted((ROOT / "docs").glob("*.md"))
PAGES = {
    str(path.relative_to(ROOT)): path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *MANUAL]
}
BLOCK = re.compile(r"^(?P<skip><!-- not run -->\n+)?```python\n(?P<code>.*?)^```", re.M | re.S)


def blocks(text):
    """The blocks to run, each padded so that a traceback gives its line in the page."""
    found = (match for match in BLOCK.finditer(text) if not match["skip"])
    return ["\n" * text.count("\n", 0, match.start("code")) + match["code"] for match in found]


def test_only_marked_blocks_are_skipped():
    page = "```python\na\n```\n<!-- not run -->\n```python\nb\n```\n```sh\nc\n```\n```python\nd\n```\n"
    assert blocks(page) == ["\na\n", "\n" * 11 + "d\n"]


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, text in PAGES.items() if blocks(text)])
def test_a_pages_code_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    with running():
        for code in blocks(PAGES[name]):
            exec(compile(code, ROOT / name, "exec"), namespace)


def test_the_readme_links_to_every_page_and_to_nothing_missing():
    linked = {ROOT / link for link in re.findall(r"\]\((?!https?:)([^)#]+)", PAGES["README.md"])}
    assert set(MANUAL) <= linked
    assert not [path for path in linked if not path.exists()]
