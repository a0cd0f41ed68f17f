"""Public classes, functions and main methods are documented well enough for Shift+Tab and for the site."""

import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest
from numpydoc.docscrape import NumpyDocString

API_PAGE = (Path(__file__).resolve().parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
MODULES = re.findall(r"^\| `(tglc_nb[.\w]*)`", API_PAGE, flags=re.M)
MAIN_CLASSES = ("TGLCCutout", "TGLCLightCurve", "FieldFit", "TransitFit", "Survey")
# These hand any other option to another library, whose documentation lists them.
OPEN_ENDED = ("TGLCLightCurve.read", "TGLCLightCurve.to_fits", "TransitFit.sample")
# Where a user starts. Elsewhere an example must teach more than the call, and none is demanded.
WAYS_IN = ("lightcurves", "extract_many", "TGLCCutout", "TGLCLightCurve", "FieldFit", "run_survey", "Survey")


def public():
    found = {}
    for module in map(import_module, MODULES):
        found |= {name: getattr(module, name) for name in module.__all__}
    return found


def main_methods(cls):
    """Its own: Lightkurve documents those that are only adapted here."""
    foreign = {
        name for base in cls.__mro__ if not base.__module__.startswith("tglc_nb") for name in vars(base)
    }
    members = inspect.getmembers(cls, lambda value: inspect.isfunction(value) or inspect.ismethod(value))
    own = {"read", "to_fits"} & set(vars(cls))
    return {
        f"{cls.__name__}.{name}": value
        for name, value in members
        if name[0] != "_" and name not in foreign - own
    }


PUBLIC = public()
CLASSES = {n: v for n, v in PUBLIC.items() if inspect.isclass(v) and not issubclass(v, Exception)}
CALLS = {name: value for name, value in PUBLIC.items() if inspect.isfunction(value)}
CALLS |= {name: method for cls in MAIN_CLASSES for name, method in main_methods(PUBLIC[cls]).items()}


def typed(entries):
    return {name.strip() for entry in entries if entry.type for name in entry.name.split(",")}


def untyped(doc):
    return [f"a type for {e.name}" for part in ("Parameters", "Attributes") for e in doc[part] if not e.type]


@pytest.mark.parametrize("name", WAYS_IN)
def test_each_way_in_has_an_example(name):
    examples = NumpyDocString(inspect.getdoc(PUBLIC[name]))["Examples"]
    assert any(line.lstrip().startswith(">>>") for line in examples)


@pytest.mark.parametrize("name", CALLS)
def test_a_call_has_typed_parameters_and_returns(name):
    doc, signature = NumpyDocString(inspect.getdoc(CALLS[name]) or ""), inspect.signature(CALLS[name])
    described = typed(doc["Parameters"])
    arguments = [p for p in signature.parameters.values() if p.name != "self"]
    lacking = [
        f"a type for {p.name}" for p in arguments if p.kind is not p.VAR_KEYWORD and p.name not in described
    ]
    lacking += [f"names for {p}" for p in arguments if p.kind is p.VAR_KEYWORD and name not in OPEN_ENDED]
    lacking += ["Returns"] * (signature.return_annotation is not None and not doc["Returns"])
    assert lacking == []


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_says_what_it_takes_or_holds(name):
    cls = CLASSES[name]
    doc = NumpyDocString(inspect.cleandoc(cls.__doc__ or ""))
    fields = [*getattr(cls, "__dataclass_fields__", ()), *getattr(cls, "_fields", ())]
    described = typed(doc["Parameters"] + doc["Attributes"])
    lacking = untyped(doc)
    lacking += [f"an entry for {field}" for field in fields if field[0] != "_" and field not in described]
    assert lacking == []
