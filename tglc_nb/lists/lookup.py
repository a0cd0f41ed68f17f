"""Which star each entry of a list is, and which sectors saw it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, field
from typing import TypeAlias

import numpy as np
from scipy.spatial import ConvexHull

from ..archive import cache
from ..archive.batches import Outages, Outcome, look_up_all
from ..archive.plan import visits_of
from ..archive.resolve import resolve
from ..archive.sectors import Visit, today
from ..cutout import TGLCCutout
from ..errors import NotObservedError, ServiceError, TGLCError, UnknownTargetError, noted_warnings
from ..progress import progress_bar
from ..targets.matching import MATCH_RADIUS, separation
from ..targets.spelling import Target
from ..types import Array
from .folder import Folder
from .grouping import LARGEST_SIDE, halves, middle_places

AT_ONCE = 500  # targets whose answers are held in memory, and that a kill can cost
FEWEST_TO_SHARE = 8  # stars; of fewer, most lie on their outline


@dataclass(eq=False)
class Star:
    """One star, however many entries name it. Without sectors, `problem` says why."""

    key: str
    target: Target
    notes: list[str] = field(default_factory=list)
    sectors: dict[int, list[Visit]] = field(default_factory=dict)
    cutouts: dict[int, TGLCCutout] = field(default_factory=dict)  # by sector, if the user gave them
    problem: TGLCError | None = None


Stars: TypeAlias = dict[Target, Star]  # by the target as it was parsed


def look_up(targets: Sequence[Target], folder: Folder, progress: bool) -> Stars:
    """What the folder does not know yet is asked in batches. It keeps all that no failing service touched."""
    outages = Outages()
    stars: Stars = {}
    known: dict[str, Star] = {}
    not_in_gaia: list[Star] = []
    for target, outcome in _resolved(targets, folder, outages, progress).items():
        if isinstance(found := outcome.result, TGLCError):
            stars[target] = Star(target.label, target, problem=found)
            continue
        key = f"Gaia DR3 {found.gaia_id}" if found.gaia_id else _key_by_place(found, not_in_gaia)
        stars[target] = known.setdefault(key, Star(key, found))
        stars[target].notes += outcome.notes
        if not found.gaia_id:
            not_in_gaia.append(stars[target])
    _add_sectors(list(known.values()), folder, outages, progress)
    return stars


def _resolved(
    targets: Sequence[Target], folder: Folder, outages: Outages, progress: bool
) -> dict[Target, Outcome]:
    keys = {target: ("star", target.label, f"{target.rounding:.3g}") for target in targets}
    outcomes = {
        target: Outcome(Target(**record["target"]), record["notes"], service_failed=False)
        for target, key in keys.items()
        if (record := folder.records.get(key))
    }
    new = [target for target in keys if target not in outcomes]
    with progress_bar("Looking up the stars", len(new), show=progress, unit="star") as bar:
        for some in (new[first : first + AT_ONCE] for first in range(0, len(new), AT_ONCE)):
            for target, outcome in zip(some, look_up_all(resolve, some, outages), strict=True):
                outcomes[target] = outcome
                if isinstance(outcome.result, Target) and not outcome.service_failed:
                    folder.add({keys[target]: {"target": vars(outcome.result), "notes": outcome.notes}})
            bar.update(len(some))
    return {target: outcomes[target] for target in keys}


def _key_by_place(target: Target, others: list[Star]) -> str:
    """Objects that Gaia lacks are one if they are at one place: no fit could part them."""
    ra, dec = np.reshape([(star.target.ra, star.target.dec) for star in others], (-1, 2)).T
    same = np.flatnonzero(separation(ra, dec, target.ra, target.dec) < MATCH_RADIUS)
    return others[same[0]].key if len(same) else f"TIC {target.tic_id}" if target.tic_id else target.label


def _add_sectors(stars: list[Star], folder: Folder, outages: Outages, progress: bool) -> None:
    def is_stale(star: Star) -> bool:
        record = folder.records.get(("sectors", star.key))
        return not record or (today() - record["day"]) * 86400 > cache.LISTING_SECONDS

    def ask(rows: Array) -> list[Outcome]:
        return look_up_all(visits_of, [stale[row].target for row in rows], outages)

    stale = list(filter(is_stale, stars))
    places = middle_places([star.target for star in stale])
    doubtful: dict[str, Outcome] = {}
    with progress_bar("Listing the sectors", len(stale), show=progress, unit="star") as bar:
        for rows, outcome in _listings(places, np.arange(len(stale)), ask):
            keys = [stale[row].key for row in rows]
            if outcome.service_failed:
                doubtful |= dict.fromkeys(keys, outcome)
            else:
                listed = [] if isinstance(outcome.result, TGLCError) else list(map(astuple, outcome.result))
                folder.add({("sectors", key): {"visits": listed, "day": int(today())} for key in keys})
            bar.update(len(rows))
    for star in stars:
        if record := folder.records.get(("sectors", star.key)):  # an old list is better than a predicted one
            visits = [Visit(*visit) for visit in record["visits"]]
        elif isinstance((outcome := doubtful[star.key]).result, ServiceError):
            star.problem, visits = outcome.result, []
        else:
            star.notes, visits = star.notes + outcome.notes, outcome.result
        for visit in visits:
            star.sectors.setdefault(visit.sector, []).append(visit)
        if not visits and not star.problem:
            star.problem = NotObservedError(f"TESS has not observed {star.target.label} in any sector yet.")


def _listings(
    places: Array, rows: Array, ask: Callable[[Array], list[Outcome]]
) -> Iterator[tuple[Array, Outcome]]:
    """Rows, and the CCDs that saw them. A CCD is convex: with a field's outline it holds the field."""
    if len(rows) < FEWEST_TO_SHARE:
        yield from zip(rows[:, None], ask(rows), strict=True)
        return
    if np.ptp(places[rows], axis=0).max() <= LARGEST_SIDE:
        offsets = places[rows] - places[rows].mean(axis=0)
        flat = offsets @ np.linalg.svd(offsets, full_matrices=False)[2][:2].T
        first, *others = ask(rows[ConvexHull(flat, qhull_options="QJ").vertices])
        if isinstance(first.result, list) and all(other == first for other in others):
            yield rows, first
            return
    for half in halves(places, rows):
        yield from _listings(places, half, ask)


def find_on(targets: Sequence[Target], cutouts: Sequence[TGLCCutout]) -> Stars:
    """The same among the stars of the user's cutouts. In each sector, the first that has a star serves it."""
    stars: Stars = {}
    known: dict[str, Star] = {}
    for target in targets:
        problem = UnknownTargetError(f"{target.label} is on none of the cutouts. See their stars.")
        stars[target] = Star(target.label, target, problem=problem)
        for cutout in cutouts:
            with suppress(UnknownTargetError), noted_warnings():  # which its measurement gives again
                key = str(cutout._sources.table["name"][cutout._sources.find(target)[0]])
                star = stars[target] = known.setdefault(key, Star(key, target))
                star.cutouts.setdefault(int(cutout.sector or 0), cutout)
                star.sectors = {sector: [] for sector in star.cutouts}
    return stars
