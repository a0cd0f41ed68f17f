"""`extract_many`: its options, and the order of its steps."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ..archive.plan import cutout_shape, name_sectors, sector_numbers
from ..archive.sizes import SMALLEST_SIDE
from ..cutout import TGLCCutout
from ..cutout.extraction import method_and_prior
from ..errors import InputError, NotObservedError, warn
from ..progress import announce
from ..survey.cluster import open_pool
from ..survey.run import checked_bitmask
from ..targets.spelling import Target
from .folder import open_folder
from .lookup import Star, Stars, find_on, look_up
from .plan import ListPlan, describe, given_fields, plan_fields
from .reading import Entry, read_list
from .result import StarList
from .tables import gather
from .work import Work


def extract_many(
    targets: Any,
    out: str | os.PathLike[str],
    *,
    sectors: int | Iterable[int] | None = None,
    size: int | tuple[int, int] | None = None,
    method: str | None = None,
    prior: float | None = None,
    quality_bitmask: str | int = "default",
    periods: bool = False,
    planets: bool = False,
    plan_only: bool = False,
    keep_pixels: bool = True,
    scheduler: Any = None,
    cutouts: Iterable[TGLCCutout] | None = None,
    progress: bool = True,
) -> StarList | ListPlan:
    """The light curves of a list of stars. Neighbours share their cutouts, and each is fitted once.

    The size of the download is stated before it starts. Run again, with this list or another, it does only
    what is missing. A target that fails is a row of the table that says why.

    Parameters
    ----------
    targets : list, Table, DataFrame or path
        Anything that `lightcurves` takes; or a table with a column of names, TIC ids, Gaia ids or positions.
    out : str or path
        The folder for the light curves. It keeps to the `size`, `method`, `prior` and `quality_bitmask` of
        its first ones.
    sectors : int or list of int, optional
        Each star gets those of them that observed it. By default, all that did.
    size : int or (int, int), optional
        As in `lightcurves`, for a star by itself. A cutout that stars share may be larger.
    method : {"joint", "paper"}, optional
        As in `lightcurves`.
    prior : float, optional
        As in `lightcurves`.
    quality_bitmask : str or int
        As in `lightcurves`.
    periods : bool
        Add each star's strongest period, from its stitched curve, as `TGLCCutout.find_variables` finds it.
    planets : bool
        Find and vet the planets in each star's stitched curve, without the test on its pixels.
    plan_only : bool
        Look the stars up, download no pixels, and return the plan.
    keep_pixels : bool
        False removes each cutout that this run downloads from the cache, once its stars are measured.
    scheduler : str, Dask cluster or client, optional
        Where to fit and search; by default in this process. Its workers must see `out` and the cache.
    cutouts : list of TGLCCutout, optional
        Measure the stars on these, and download nothing.
    progress : bool
        Whether to show a bar.

    Returns
    -------
    tglc_nb.lists.StarList
        Or with `plan_only`, a `tglc_nb.lists.ListPlan`.

    Examples
    --------
    >>> import tglc_nb
    >>> stars = tglc_nb.extract_many("members.csv", out="run", sectors=[7, 8], periods=True)  # doctest: +SKIP
    >>> stars.table["target", "sector", "precision", "period"]  # doctest: +SKIP
    >>> stars["TOI 519"].stitch().scatter()  # doctest: +SKIP
    """
    given = None if cutouts is None else _checked_cutouts(cutouts, size, quality_bitmask)
    options, wanted = _checked(size, method, prior, quality_bitmask, given), sector_numbers(sectors)
    searches = ["periods"] * bool(periods) + ["planets"] * bool(planets)
    entries, columns = read_list(targets)
    named = [entry.target for entry in entries if isinstance(entry.target, Target)]
    with open_folder(Path(out).expanduser().absolute(), options) as folder:
        stars = look_up(named, folder, progress) if given is None else find_on(named, given)
        # In the order of their keys, so that the list's own changes nothing.
        seen = [
            star for star in sorted(set(stars.values()), key=lambda star: star.key) if _is_seen(star, wanted)
        ]
        least = options["size"] or cutout_shape(SMALLEST_SIDE[options["method"]])
        fields = plan_fields(seen, least, folder) if given is None else given_fields(seen, folder)
        listed = [(entry, _star_of(entry, stars)) for entry in entries]
        plan = describe(fields, {entry.name: str(star.problem) for entry, star in listed if star.problem})
        if plan_only:
            return plan
        announce(f"{plan._title()} {plan.advice}".strip() if fields else "")
        with open_pool(scheduler, 0 if scheduler is None else None) as pool:
            work = Work(folder, options, pool, keep_pixels)
            work.run(fields, seen, searches, progress)
        result = gather(listed, columns, folder, work.failures, searches)
    failed = result.table[result.table["status"] != "done"]
    if len(failed):
        warn(
            f"{len(failed):,} of {len(result.table):,} rows have no light curve; see the table's status and "
            f"message. Running again retries what may be passing. "
            f"{failed['target'][0]}: {failed['message'][0]}"
        )
    return result


def _checked(
    size: Any, method: Any, prior: Any, bitmask: Any, cutouts: Sequence[TGLCCutout] | None
) -> dict[str, Any]:
    """The options that change a light curve."""
    method, prior = method_and_prior(method, prior)
    return {
        "method": method,
        "prior": prior,
        "size": None if size is None else cutout_shape(size),
        "quality_bitmask": checked_bitmask(bitmask),
        "cutouts": cutouts and sorted(cutout._observe().pixel_digest[:20] for cutout in cutouts),
    }


def _checked_cutouts(cutouts: Any, size: Any, bitmask: Any) -> list[TGLCCutout]:
    given = (
        list(cutouts) if isinstance(cutouts, Iterable) and not isinstance(cutouts, TGLCCutout) else [cutouts]
    )
    if (
        not given
        or not all(isinstance(one, TGLCCutout) for one in given)
        or (size, bitmask) != (None, "default")
    ):
        raise InputError("cutouts takes a list of TGLCCutout, which have their own size and quality_bitmask.")
    return given


def _star_of(entry: Entry, stars: Stars) -> Star:
    if isinstance(entry.target, Target):
        return stars[entry.target]
    return Star(entry.name, Target(entry.name), problem=entry.target)


def _is_seen(star: Star, wanted: list[int] | None) -> bool:
    """Keep the sectors that are wanted, and say whether there are any."""
    observed = dict(sorted(star.sectors.items()))
    star.sectors = {sector: ccds for sector, ccds in observed.items() if wanted is None or sector in wanted}
    if observed and not star.sectors:
        star.problem = NotObservedError(
            f"TESS did not observe {star.target.label} in {name_sectors(wanted or ())}. "
            f"It was observed in {name_sectors(observed)}."
        )
    return bool(star.sectors)
