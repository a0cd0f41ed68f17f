"""The public interface as plain data, and what would break a program written against such a record."""

import argparse
import inspect
import re
from importlib import import_module
from unittest import mock

MODULES = ["tglc_nb", *(f"tglc_nb.{n}" for n in ("analysis", "transits", "widgets", "survey", "simulate"))]
MODULES += ["tglc_nb.cutout", "tglc_nb.lightcurve"]
# Not in docs/api.md, but the manual or a docstring sends users to them.
OTHER_NAMES = [
    "tglc_nb.cli:main",
    "tglc_nb.io.catalog:read_catalog",
    "tglc_nb.io.catalog:positions_at",
    "tglc_nb.remote:published_lightcurves",
]
PROTOCOLS = ("__call__", "__contains__", "__getitem__", "__iter__", "__len__")
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
REQUIRED = "required"


def resolve(name):
    """The object called ``module:Class.member``."""
    module, _, path = name.partition(":")
    value = import_module(module)
    for part in path.split("."):
        value = getattr(value, part)
    return value


def arguments(function):
    """Each argument's [name, kind, default], in order."""
    if inspect.isclass(function) and any("__init__" in vars(base) for base in our_classes(function)):
        function = function.__init__  # early versions of Python 3.11 would take a base class's __new__
    return [
        [p.name, p.kind.name, REQUIRED if p.default is p.empty else re.sub(" at 0x\\w+", "", repr(p.default))]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def our_classes(cls):
    return [base for base in cls.__mro__ if base.__module__.startswith("tglc_nb")]


def fields(cls):
    return [*getattr(cls, "__dataclass_fields__", ()), *getattr(cls, "_fields", ())]


def instance_attributes(cls):
    source = "".join(inspect.getsource(base) for base in our_classes(cls))
    return set(re.findall(r"self\.(\w+)(?=[\w., ]*(?::[^=\n]+)? = )", source))


def commands():
    """The options of each command of ``tglc-nb``, by flag or by position."""
    with mock.patch.object(
        argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit
    ) as spy:
        try:
            resolve("tglc_nb.cli:main")([])
        except SystemExit:
            top = spy.call_args.args[0]
    (chooser,) = (action for action in top._actions if isinstance(action.choices, dict))
    found = {}
    for command, parser in {"": top, **chooser.choices}.items():
        positionals = [action for action in parser._actions if not action.option_strings]
        for action in parser._actions:
            for flag in action.option_strings or [f"argument {positionals.index(action) + 1}"]:
                found[f"tglc-nb {command} {flag}".replace("  ", " ")] = {
                    "values": action.nargs,
                    "choices": action.choices and sorted(action.choices),
                    "default": action.default,
                    "required": action.required,
                }
    return found


def broken_arguments(recorded, now, forwarded=()):
    """Why a call that fitted `recorded` might not fit `now`. The `forwarded` may lie behind ``**options``."""
    by_name, kinds = {name: (kind, default) for name, kind, default in now}, {kind for _, kind, _ in now}
    order = [name for name, kind, _ in now if kind in POSITIONAL]
    for place, (name, kind, default) in enumerate(recorded):
        if kind.startswith("VAR_"):
            if kind not in kinds:
                yield f"no longer takes any {name}"
        elif name not in by_name:
            behind = {"VAR_KEYWORD", "VAR_POSITIONAL"} if kind in POSITIONAL else {"VAR_KEYWORD"}
            if name not in forwarded or not behind <= kinds:
                yield f"{name} is gone"
        elif kind in POSITIONAL and order[place : place + 1] != [name]:
            yield f"{name} is no longer argument {place + 1}"
        elif kind != "POSITIONAL_ONLY" and by_name[name][0] == "POSITIONAL_ONLY":
            yield f"{name} can no longer be given by name"
        elif default not in (REQUIRED, by_name[name][1]):
            yield f"{name} was {default} by default, and is {by_name[name][1]}"
    known = {name for name, _, _ in recorded}
    for name, kind, default in now:
        if name not in known and default == REQUIRED and not kind.startswith("VAR_"):
            yield f"{name} is new and has no default"


def broken_name(name, recorded):
    """Why a program that used this name as `recorded` describes it might fail."""
    module, _, path = name.partition(":")
    owner, _, member = name.rpartition(".") if "." in path else (None, "", path)
    if recorded["kind"] == "attribute":
        cls = resolve(owner)
        if not (hasattr(cls, member) or member in fields(cls) or member in instance_attributes(cls)):
            yield "is gone"
        elif inspect.isfunction(getattr(cls, member, None)):
            yield "has become a method"
        return
    try:
        value = resolve(name)
    except (AttributeError, ImportError):
        yield "is gone"
        return
    if module in MODULES and not owner and member not in import_module(module).__all__:
        yield "has left __all__"
    if recorded["kind"] == "classmethod" and not inspect.ismethod(value):
        yield "is no longer called on the class"
    if "value" in recorded and int(value) != recorded["value"]:
        yield f"was {recorded['value']}"
    for base in recorded.get("bases", ()):
        if base not in [cls.__name__ for cls in value.__mro__]:
            yield f"is no longer a {base}"
    if "fields" in recorded and list(getattr(value, "_fields", ())) != recorded["fields"]:
        yield "no longer unpacks as it did"
    if "arguments" in recorded:
        yield from broken_arguments(recorded["arguments"], arguments(value), recorded.get("forwarded", ()))


def broken_commands(recorded, now):
    for flag, was in recorded.items():
        if flag not in now:
            yield f"{flag} is gone"
            continue
        option = now[flag]
        if option["values"] != was["values"] and (was["values"], option["values"]) != ("+", "*"):
            yield f"{flag} takes another number of values"
        if option["choices"] and not (was["choices"] and set(was["choices"]) <= set(option["choices"])):
            yield f"{flag} has lost a choice"
        if was["default"] not in (None, option["default"]):  # None left the default to the library
            yield f"{flag} has another default"
    old_commands = {flag.split()[1] for flag in recorded}
    for flag, option in now.items():
        if (
            option["required"]
            and flag.split()[1] in old_commands
            and not recorded.get(flag, {}).get("required")
        ):
            yield f"{flag} has become required"
