"""Build the static site, for `make docs`: the executed notebooks, the manual and the API reference."""

import re
import shutil
import subprocess
import sys
import tempfile
from copy import deepcopy
from importlib import import_module
from inspect import isclass, isfunction
from pathlib import Path
from urllib.parse import unquote, urlsplit

import nbformat
from bs4 import BeautifulSoup
from nbclient import NotebookClient

DOCS = Path(__file__).resolve().parent
NOTEBOOKS = sorted((DOCS.parent / "notebooks").glob("*.ipynb"))
WIDGET = "application/vnd.jupyter.widget-view+json"
WIDGET_NOTE = "<p><em>An interactive widget appears here when you run this notebook.</em></p>"
CELL_SECONDS = 900  # the first sampling compiles its model


def client_for(notebook, folder, **options):
    """A client that runs `notebook` in `folder`, and keeps no widget's state."""
    resources = {"metadata": {"path": str(folder)}}
    return NotebookClient(
        notebook, timeout=CELL_SECONDS, store_widget_state=False, resources=resources, **options
    )


def for_the_web(notebook):
    """A copy without progress bars and local paths, and with a note in place of each widget."""
    notebook = deepcopy(notebook)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = cell.source.replace("](../docs/", "](../")
            continue
        cell.outputs = [output for output in cell.outputs if "\r" not in output.get("text", "")]
        for output in cell.outputs:
            if WIDGET in output.get("data", {}):
                output.data = {"text/html": WIDGET_NOTE}
            elif output.get("name") == "stderr":
                output.text = re.sub(r"^.*:\d+: (\w*Warning: .*\n)(  .*\n)?", r"\1", output.text, flags=re.M)
    return notebook


def toctree(entries, *options):
    return "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])


def sidebar(index):
    """Sphinx's tables of contents, from the links in the tables under each heading of the index."""
    trees = []
    for section in index.split("\n## ")[1:]:
        links = re.findall(r"^\| \[(.+?)\]\((.+?)\.\w+\)", section, flags=re.M)
        entries = [f"{title} <{page}>" for title, page in links]
        trees.append(toctree(entries, ":hidden:", f":caption: {section.splitlines()[0]}"))
    return "".join(trees)


def own_members(cls):
    """The public members that this package gives a class. Fields are in the class's docstring already."""
    ours = (base for base in cls.__mro__ if base.__module__.startswith("tglc_nb"))
    fields = {*getattr(cls, "__dataclass_fields__", ()), *getattr(cls, "_fields", ())}
    names = {name for base in ours for name in vars(base)} | set(getattr(cls, "__members__", ()))
    return sorted(name for name in names - fields if not name.startswith("_"))


def api_page(name):
    """The reference of a module's public names, as reStructuredText: classes, functions, and the rest."""
    module = import_module(name)
    entries = []
    for member in module.__all__:
        value = getattr(module, member)
        if isclass(value) and issubclass(value, Exception):
            entries.append((2, f"autoexception:: {member}"))
        elif isclass(value):
            names = ", ".join(own_members(value))
            options = f"\n   :members: {names}\n   :undoc-members:" if names else ""
            entries.append((0, f"autoclass:: {member}{options}"))
        elif isfunction(value):
            entries.append((1, f"autofunction:: {member}"))
        else:
            entries.append((3, f"data:: {member}"))
    directives = [f"automodule:: {name}", *(entry for _, entry in sorted(entries))]
    return f"{name}\n{'=' * len(name)}\n\n" + "".join(f".. {directive}\n\n" for directive in directives)


def write_sources(source, notebooks):
    shutil.copytree(DOCS, source, ignore=shutil.ignore_patterns("*.py", "__pycache__", ".*"))
    (source / "notebooks").mkdir()
    for name, notebook in notebooks.items():
        nbformat.write(for_the_web(notebook), source / "notebooks" / name)
    for page in source.glob("*.md"):
        text = page.read_text(encoding="utf-8").replace("](../notebooks/", "](notebooks/")
        if page.stem == "index":
            text += sidebar(text)
        elif page.stem == "api":
            row = re.compile(r"^\| `(tglc_nb[.\w]*)`", flags=re.M)
            for module in row.findall(text):
                (source / f"{module}.rst").write_text(api_page(module), encoding="utf-8")
            text = row.sub(r"| [`\1`](\1.rst)", text) + toctree(row.findall(text), ":hidden:")
        page.write_text(text, encoding="utf-8")


def faults(site):
    """Every link in the site that leads nowhere, and every resource that is not part of it."""
    pages = {path: BeautifulSoup(path.read_bytes(), "html.parser") for path in site.resolve().rglob("*.html")}
    anchors = {path: {"", *(tag["id"] for tag in page.select("[id]"))} for path, page in pages.items()}
    found = []
    for path, page in pages.items():
        for tag in page.select("a[href], link[href], [src]"):
            address = tag.get("src") or tag["href"]
            url = urlsplit(address)
            if url.scheme or url.netloc:
                sound = tag.name == "a" or url.scheme == "data"
            else:
                target = (path.parent / unquote(url.path)).resolve() if url.path else path
                sound = target.is_file() and unquote(url.fragment) in anchors.get(target, {""})
            if not sound:
                found.append(f"{path.name}: {address}")
    return found


def build(site, notebooks):
    """Make `site` from the manual and the executed `notebooks`, which are keyed by file name."""
    with tempfile.TemporaryDirectory() as scratch:
        source, built = Path(scratch, "source"), Path(scratch, "html")
        write_sources(source, notebooks)
        sphinx = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", "--conf-dir", DOCS]
        subprocess.run([*sphinx, "--doctree-dir", Path(scratch, "doctrees"), source, built], check=True)
        if broken := faults(built):
            raise SystemExit("Broken links, or resources from another host:\n" + "\n".join(broken))
        shutil.rmtree(site, ignore_errors=True)
        shutil.move(built, site)


def main():
    notebooks = {}
    for path in NOTEBOOKS:
        print(f"Running {path.name}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            notebooks[path.name] = client_for(nbformat.read(path, 4), folder).execute()
    site = DOCS.parent / "site"
    build(site, notebooks)
    print(f"Open {site / 'index.html'}")


if __name__ == "__main__":
    main()
