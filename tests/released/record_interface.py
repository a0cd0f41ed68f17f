"""Record the interface of the tglc_nb on the path, in the file named. README.md says how it was run."""

import enum
import inspect
import json
import re
import sys
from importlib import import_module
from pathlib import Path

from interface import (
    MODULES,
    OTHER_NAMES,
    PROTOCOLS,
    arguments,
    commands,
    fields,
    instance_attributes,
    our_classes,
    resolve,
)

# Where ``*args`` and ``**options`` led, and which of the arguments there they could not reach.
FORWARDS = {
    "tglc_nb:TGLCCutout.demo": ("tglc_nb.simulate:simulate_field", ()),
    "tglc_nb:TGLCCutout.from_target": ("tglc_nb:TGLCCutout.read", ("path", "target")),
    "tglc_nb:TGLCCutout.to_lightcurve": ("tglc_nb:TGLCCutout.extract", ()),
    "tglc_nb:TGLCLightCurve.fit_transit": ("tglc_nb.transits:fit_lightcurve", ("lc",)),
    "tglc_nb:TGLCLightCurve.flatten": ("lightkurve:LightCurve.flatten", ()),
    "tglc_nb:TGLCLightCurve.fold": ("lightkurve:LightCurve.fold", ()),
    "tglc_nb:TGLCLightCurve.from_archive": ("tglc_nb.remote:published_lightcurves", ()),
    "tglc_nb.survey:write_demo_ffis": ("tglc_nb.simulate:simulate_field", ()),
}
STILL_OPEN = {"tglc_nb:TGLCCutout.to_lightcurve"}  # passes any other option to Lightkurve
NEVER_CONSTRUCTED = {"tglc_nb.survey:Survey"}  # its docstring says where to get one


def described_call(name, function):
    given = arguments(function)
    if name not in FORWARDS or not any(kind.startswith("VAR_") for _, kind, _ in given):
        return {"arguments": given}
    destination, unreached = FORWARDS[name]
    by_position = any(kind == "VAR_POSITIONAL" for _, kind, _ in given)
    own = [argument for argument in given if not argument[1].startswith("VAR_")]
    more = [
        [argument, kind if by_position else "KEYWORD_ONLY", default]
        for argument, kind, default in arguments(resolve(destination))
        if argument not in (*unreached, *(name for name, _, _ in own))
    ]
    rest = given[-1:] if name in STILL_OPEN else []
    return {"arguments": own + more + rest, "forwarded": [argument for argument, _, _ in more]}


def described_class(name, cls, public):
    bases = [
        b for b in cls.__mro__[1:-1] if b in public or b.__module__.startswith(("lightkurve", "builtins"))
    ]
    entry = {"kind": "class", "bases": [base.__name__ for base in bases]}
    if hasattr(cls, "_fields"):
        entry["fields"] = list(cls._fields)
    constructor = any({"__init__", "__new__"} & set(vars(base)) for base in our_classes(cls))
    if constructor and not issubclass(cls, enum.Enum) and name not in NEVER_CONSTRUCTED:
        given = arguments(cls)
        if not any(argument.startswith("_") for argument, _, _ in given):
            entry["arguments"] = given
    yield name, entry

    inherited = {member for base in bases if base in public for member in dir(base)}
    documented = set(re.findall(r"\w+", "".join(re.findall(r"^\w[\w, ]*(?: :.*)?$", attributes(cls), re.M))))
    members = {member for base in our_classes(cls) for member in vars(base)} | set(fields(cls))
    for member in sorted((members | documented & instance_attributes(cls)) - inherited):
        value = getattr(cls, member, None)
        if member.startswith("_") and member not in PROTOCOLS:
            continue
        if isinstance(value, enum.Enum):
            yield f"{name}.{member}", {"kind": "flag", "value": int(value)}
        elif member in PROTOCOLS:
            yield f"{name}.{member}", {"kind": "method"}
        elif inspect.isfunction(value) or inspect.ismethod(value):
            kind = "classmethod" if inspect.ismethod(value) else "method"
            yield f"{name}.{member}", {"kind": kind, **described_call(f"{name}.{member}", value)}
        else:
            yield f"{name}.{member}", {"kind": "attribute"}


def attributes(cls):
    return inspect.cleandoc(cls.__doc__ or "").partition("Attributes\n----------\n")[2]


def described_names():
    names = [f"{module}:{name}" for module in MODULES for name in import_module(module).__all__]
    errors = vars(import_module("tglc_nb.errors"))
    others = [*OTHER_NAMES, *(f"tglc_nb.errors:{name}" for name in errors if f"tglc_nb:{name}" in names)]
    public, seen = [resolve(name) for name in names], []
    for name in names + others:
        value = resolve(name)
        if any(value is other for other in seen) or not callable(value):
            yield name, {"kind": "name"}
        elif inspect.isclass(value):
            yield from described_class(name, value, public)
        else:
            yield name, {"kind": "function", **described_call(name, value)}
        seen.append(value)


if __name__ == "__main__":
    parts = []
    for title, entries in {"names": dict(described_names()), "commands": commands()}.items():
        lines = ",\n".join(f" {json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
        parts.append(f'"{title}": {{\n{lines}\n}}')
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(parts) + "\n}\n")
