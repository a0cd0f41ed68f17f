"""From a target's name to one sector's cutout. The network's libraries load on the first call."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from astropy.table import Table

from ..errors import InputError, warn
from ..io.catalog import read_catalog
from ..progress import announce
from ..targets.spelling import Target
from .stars import AddedSource

if TYPE_CHECKING:
    from ..archive.plan import Plan
    from .cutout import TGLCCutout

Cutout = TypeVar("Cutout", bound="TGLCCutout")
Size = int | tuple[int, int]
Catalog: TypeAlias = str | os.PathLike[str] | Table | None
DEFAULT_SIZE = 90  # pixels


def cutout_from_target(
    cls: type[Cutout],
    target: object,
    sector: int | None = None,
    size: Size = DEFAULT_SIZE,
    *,
    catalog: Catalog = None,
    quality_bitmask: str | int = "default",
) -> Cutout:
    """One sector's cutout around a target; without `sector`, the first that observed it."""
    from ..archive.plan import cutout_shape, describe_downloads, make_plan, name_sectors

    if isinstance(sector, Iterable) and not isinstance(sector, str):
        raise InputError("A cutout holds one sector. Give one, or use tglc_nb.lightcurves(target, sectors).")
    shape = cutout_shape(size)
    stars = None if catalog is None else read_catalog(catalog)
    plan = make_plan(target, sector)
    first, *others = plan.sectors
    if others:
        warn(
            f"{plan.target.label} was observed in {name_sectors(plan.sectors)}. "
            f"This is sector {first}; choose another with sector=."
        )
    announce(describe_downloads(plan, {first: shape}))
    download = plan.start_download(first, shape)
    try:
        stars = plan.stars(shape) if stars is None else stars  # while the pixels download
        return open_download(cls, download.result(), stars, plan, first, {"quality_bitmask": quality_bitmask})
    finally:
        download.cancel()


def open_download(
    cls: type[Cutout], path: Path, stars: Table, plan: "Plan", sector: int, options: dict[str, Any]
) -> Cutout:
    """A downloaded sector, aimed at the plan's target, which is added as a source if Gaia lacks it."""
    target = plan.target
    if target.gaia_id or (target.tic_id and target.tic_id in stars["tic_id"]):
        return cls.read(path, stars, target=target, **options)
    return with_target_added(cls.read(path, stars, **options), target, *plan.centre(sector))


def with_target_added(cutout: Cutout, target: Target, ra: float, dec: float) -> Cutout:
    """The cutout with a target that Gaia lacks as a source, at this position."""
    warn(
        f"Gaia DR3 has no star at {target.label}, so it is added to the cutout as a source of its own, as "
        "with_source does. Its changes in flux are measured; its zero point is not tied to Gaia."
    )
    return cutout._with_added(AddedSource.parse(target.label, ra, dec, target.tess_mag), known_as=target)
