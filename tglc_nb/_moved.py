"""Modules that have moved since a release. Pickles name them, so they still import."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# A module of release 1 or 2, and those that now hold its classes. A package holds none.
MOVED: dict[str, tuple[str, ...]] = {
    "curves": (),
    "curves.sectors": ("lightcurve.sectors",),
    "transits.checks": ("transits.vetting.checks",),
    "transits.curve": ("transits.model.curve",),
    "transits.dips": ("transits.search.dips",),
    "transits.estimates": ("transits.model.estimates",),
    "transits.flatten": ("transits.data.flatten", "ephemeris"),
    "transits.likelihood": ("transits.fit.likelihood",),
    "transits.noise": ("transits.data.noise",),
    "transits.priors": ("transits.model.priors",),
    "transits.ridge": ("transits.fit.ridge",),
    "transits.space": ("transits.model.space",),
    "transits.star": ("transits.model.star",),
    "model.joint.basis": ("model.joint.linear.basis",),
    "model.joint.estimator": ("model.joint.measuring.estimator",),
    "model.joint.frames": ("model.joint.measuring.frames",),
    "model.joint.images": ("model.joint.static.images",),
    "model.joint.known": ("model.joint.drift.known",),
    "model.joint.maps": ("model.joint.drift.maps",),
    "model.joint.model": ("model.joint.measuring.model",),
    "model.joint.movers": ("model.joint.asteroids.movers",),
    "model.joint.photometry": ("model.joint.measuring.photometry",),
    "model.joint.settling": ("model.joint.measuring.settling",),
    "model.joint.slow": ("model.joint.drift.slow",),
    "model.joint.stars": ("model.joint.measuring.stars",),
    "model.joint.static_scene": ("model.joint.static.scene",),
    "model.joint.system": ("model.joint.linear.system",),
    "analysis.transit": (),
}
_PUBLIC = ("checks", "data", "estimates", "planets", "priors", "results", "search")
for _name in (*_PUBLIC, "curve", "flatten", "likelihood", "ridge", "space"):  # of release 1
    MOVED[f"analysis.transit.{_name}"] = (f"transits.{_name}",)
RENAMED = {"Box": "Ephemeris"}


class _Finder(MetaPathFinder, Loader):
    """Makes each module of `MOVED`, which looks its names up in their new homes."""

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, name = fullname.partition(".")
        if package != __package__ or name not in MOVED:
            return None
        return ModuleSpec(fullname, self, is_package=not MOVED[name])

    def exec_module(self, module: ModuleType) -> None:
        homes = [import_module(f".{home}", __package__) for home in MOVED[module.__name__.partition(".")[2]]]
        names = {name: value for home in homes for name, value in vars(home).items() if name[:2] != "__"}
        vars(module).update(names, **{old: names[new] for old, new in RENAMED.items() if new in names})


sys.meta_path.append(_Finder())
