"""`TGLCLightCurve.compare`: gathering one star's curves. The network's libraries load only if it is asked."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

from astropy.table import Table
from lightkurve import LightCurveCollection

from ..analysis.common_bins import PipelineCurve
from ..analysis.comparison import Comparison, compare_curves
from ..analysis.precision import seconds
from ..dates import checked_date, checked_days
from ..ephemeris import Ephemeris
from ..errors import InputError, TGLCError, warn
from ..targets.matching import separation
from ..targets.spelling import Target
from . import description
from .other_curves import PIPELINES, PUBLISHED, as_arrays, identities, opened
from .sectors import sector_meta

SAME_POSITION = 5.0  # arcsec; curves state positions at different epochs, and no motions


@dataclass
class _Gathered:
    curves: list[PipelineCurve] = field(default_factory=list)
    missing: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def lose(self, names: Iterable[str], error: Exception) -> None:
        names = list(names)
        self.missing |= dict.fromkeys(names, str(error))
        warn(f"The comparison lacks {', '.join(names)}. {error}")


def compare(curve: Any, others: object, period: Any, epoch: Any, duration: Any, cadence: Any) -> Comparison:
    """See `TGLCLightCurve.compare`."""
    signal, bin_seconds = _signal(period, epoch, duration), None if cadence is None else seconds(cadence)
    ours = [replace(part, sparse=False) for part in as_arrays(curve)]
    if not ours:
        raise InputError("This light curve has no points to compare.")
    found = _from_mast(curve, ours) if others is None else _from_caller(curve, ours, others)
    return compare_curves(
        ours,
        found.curves,
        signal,
        cadence=bin_seconds,
        label=description.title(curve),
        missing=found.missing,
        notes=found.notes,
    )


def _signal(period: Any, epoch: Any, duration: Any) -> Ephemeris:
    if (period is None and epoch is not None) or (epoch is None and duration is not None):
        raise InputError("Give a period alone, or with an epoch, or with an epoch and a duration.")
    period, duration = checked_days("period", period), checked_days("duration", duration)
    if period and duration and duration > period / 2:
        raise InputError(f"duration is in days, and {duration:g} is over half the period. Try 2 * u.hour.")
    return Ephemeris.of(period, None if epoch is None else checked_date("epoch", epoch), duration)


def _from_caller(curve: Any, ours: list[PipelineCurve], others: Any) -> _Gathered:
    if isinstance(others, Mapping):
        named = [(str(name), source) for name, given in others.items() for source in _several(given)]
    else:
        named = [(None, source) for source in _several(others)]  # type: ignore[misc]
    found = _Gathered()
    unproven: dict[str, None] = {}
    for name, source in named:
        other = opened(source, type(curve), (curve.meta.get("RA_OBJ"), curve.meta.get("DEC_OBJ")))
        parts = as_arrays(other, name)
        if not parts:
            found.missing[name or "a curve that was given"] = "it has no points."
            continue
        taken = {(part.name, part.sector) for part in ours + found.curves}
        taken |= {(ours[0].name, part.sector) for part in parts}
        number = 1
        while any((_numbered(part.name, number), part.sector) in taken for part in parts):
            number += 1
        parts = [replace(part, name=_numbered(part.name, number)) for part in parts]
        if not _is_same_star(curve.meta, other.meta, parts[0].name):
            unproven |= dict.fromkeys(part.name for part in parts)
        found.curves += parts
    if unproven:
        found.notes.append(f"Taken for the same star as given, with no id in common: {', '.join(unproven)}.")
    return found


def _several(given: Any) -> list[Any]:
    if isinstance(given, LightCurveCollection):
        return list(given.data)
    is_one = isinstance(given, str | os.PathLike | Table) or not isinstance(given, list | tuple)
    return [given] if is_one else [source for item in given for source in _several(item)]


def _numbered(name: str, number: int) -> str:
    return name if number == 1 else f"{name} {number}"


def _is_same_star(ours: Any, theirs: Any, name: str) -> bool:
    """True if an id proves it, False if nothing does. Another star's curve is refused."""
    own, other = identities(ours), identities(theirs)
    for catalogue in own.keys() & other.keys():
        if own[catalogue] != other[catalogue]:
            raise InputError(
                f"The curve of {name} is of {catalogue} {other[catalogue]}, but this one is of {catalogue} "
                f"{own[catalogue]}. Give the same star's curve; if you mean another, clear its meta."
            )
    if own.keys() & other.keys():
        return True
    positions = [meta.get(key) for meta in (ours, theirs) for key in ("RA_OBJ", "DEC_OBJ")]
    if all(isinstance(value, Real) for value in positions) and separation(*positions) > SAME_POSITION:
        warn(f"The star of {name} is {separation(*positions):.0f} arcsec away. Check that it is this one.")
    return False


def _from_mast(curve: Any, ours: list[PipelineCurve]) -> _Gathered:
    ids, sectors = identities(curve.meta), [part.sector for part in ours if part.sector]
    if not ids or not sectors:
        raise InputError(
            "MAST's curves are found by TIC or Gaia DR3 id and by sector, and this light curve lacks "
            "them. Set lc.meta['TICID'] and lc.meta['SECTOR'], or give the curves: lc.compare([other])."
        )
    found = _Gathered()
    wanted = [pipeline.name for pipeline in PIPELINES.values()]
    wanted += [PUBLISHED] * (ours[0].name != PUBLISHED)
    target = Target(ours[0].name, tic_id=ids.get("TIC", 0), gaia_id=ids.get("Gaia DR3", 0))
    if len(ids) == 1:
        from ..archive.resolve import resolve

        try:
            target = resolve(" ".join(map(str, *ids.items())))
        except TGLCError as error:
            found.lose(wanted[len(PIPELINES) :] if target.tic_id else wanted[: len(PIPELINES)], error)
    if target.tic_id:
        _add_pipelines(found, target.tic_id, sectors, type(curve))
    if target.gaia_id and PUBLISHED in wanted:
        _add_published(found, target.gaia_id, sectors, curve)
    for name in wanted:
        catalogue, number = ("Gaia DR3", target.gaia_id) if name == PUBLISHED else ("TIC", target.tic_id)
        if not any(name == part.name for part in found.curves) and not any(
            lost.startswith(name) for lost in found.missing
        ):
            where = f"{catalogue} {number} in {'this sector' if len(sectors) == 1 else 'these sectors'}"
            found.missing[name] = (
                f"MAST has none of {where}." if number else f"the star has no {catalogue} id."
            )
    return found


def _add_pipelines(found: _Gathered, tic_id: int, sectors: list[int], own_class: Any) -> None:
    from ..archive.pipelines import fetch_product, find_products

    try:
        products = find_products(tic_id, sectors, list(PIPELINES))
    except TGLCError as error:
        found.lose((pipeline.name for pipeline in PIPELINES.values()), error)
        return
    for author, pipeline in PIPELINES.items():
        for product in (product for product in products if product.author == author):
            try:
                other = opened(fetch_product(product), own_class)
                _is_same_star({"TICID": tic_id}, other.meta, pipeline.name)  # or raises
                found.curves += as_arrays(other, pipeline.name)
            except TGLCError as error:
                found.lose([f"{pipeline.name} in sector {product.sector}"], error)


def _add_published(found: _Gathered, gaia_id: int, sectors: list[int], curve: Any) -> None:
    from ..archive.plan import make_plan
    from ..archive.published import fetch_published
    from ..archive.sectors import Visit

    for sector in sectors:
        meta = sector_meta(curve.meta, sector)
        try:
            if meta.get("CAMERA") and meta.get("CCD"):
                ccds = [Visit(sector, int(meta["CAMERA"]), int(meta["CCD"]))]
            else:
                ccds = make_plan(f"Gaia DR3 {gaia_id}", sector).sectors[sector]
            path = fetch_published(gaia_id, ccds, recheck=False)
            if path is not None:
                other = type(curve).read(path)
                _is_same_star({"GAIADR3": gaia_id}, other.meta, PUBLISHED)
                found.curves += as_arrays(other, PUBLISHED)
        except TGLCError as error:
            found.lose([f"{PUBLISHED} in sector {sector}"], error)
