"""Which cutouts a list needs, and what they take to download."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from astropy.table import Table

from ..archive.cutout_cache import Shape, cutouts_of
from ..archive.plan import download_bytes, name_bytes
from ..archive.sectors import Visit, year_of_sector
from ..cutout import TGLCCutout
from ..display import Summary, counted
from ..instrument import SCIENCE_PIXELS
from .folder import Folder
from .grouping import Box, Grouping
from .lookup import Star

PLAN_COLUMNS = {
    "sector": int,
    "ra": float,
    "dec": float,
    "rows": int,
    "columns": int,
    "stars": int,
    "download": float,
}
MOST_SHOWN = 10  # of the targets that failed
MUCH_OF_A_CCD = 0.1  # of its pixels, whose cutouts take a quarter of the bytes of its full-frame images


@dataclass(frozen=True, eq=False)
class Field:
    """One sector's pixels, all the listed stars that belong to them, and those that lack their curve."""

    sector: int
    pixels: Box | TGLCCutout
    stars: list[Star]
    missing: list[Star]
    download: int = 0  # bytes


@dataclass(frozen=True, eq=False, repr=False)
class ListPlan(Summary):
    """What `extract_many` has still to do, as ``plan_only=True`` gives it.

    Attributes
    ----------
    table : astropy.table.Table
        For each cutout: ``sector``, ``ra``, ``dec``, ``rows``, ``columns``, the number of ``stars``, and an
        estimate of its ``download`` (MB), which is 0 if it is in the cache.
    failed : dict of str to str
        Why a target will get no light curve.
    advice : str
        Whether a survey would do better.

    Examples
    --------
    >>> import tglc_nb
    >>> plan = tglc_nb.extract_many("members.csv", out="run", plan_only=True)  # doctest: +SKIP
    >>> plan.table.group_by("sector")["sector", "download"].groups.aggregate(sum)  # doctest: +SKIP
    """

    table: Table
    failed: dict[str, str]
    advice: str

    def _title(self) -> str:
        curves, download = int(self.table["stars"].sum()), self.table["download"]
        count, size = np.count_nonzero(download), name_bytes(1e6 * download.sum())
        needed = f"{count:,} to download, about {size} in all" if count else "nothing to download"
        return f"{counted(curves, 'light curve')} to make from {counted(len(download), 'cutout')}: {needed}."

    def _rows(self) -> dict[str, str]:
        return dict(islice(self.failed.items(), MOST_SHOWN))

    def _notes(self) -> list[str]:
        more = len(self.failed) - MOST_SHOWN
        return [f"{more:,} more targets failed."] * (more > 0) + [self.advice] * bool(self.advice)


def describe(fields: Sequence[Field], failed: dict[str, str]) -> ListPlan:
    rows, covered = [], Counter[Visit]()
    for field in fields:
        box, shape = field.pixels, field.pixels.shape[-2:]
        rows.append((field.sector, box.ra, box.dec, *shape, len(field.missing), field.download / 1e6))
        if field.download:
            covered[field.stars[0].sectors[field.sector][0]] += math.prod(shape)
    table = Table(np.array(rows, list(PLAN_COLUMNS.items())), units={"download": "MB"})
    table["download"].format = ".0f"
    advice = ""
    for ccd, pixels in covered.most_common(1):
        if (share := pixels / SCIENCE_PIXELS**2) >= MUCH_OF_A_CCD:
            advice = (
                f"The cutouts add up to {share:.0%} of sector {ccd.sector}, camera {ccd.camera}, CCD "
                f"{ccd.ccd}. A survey (`tglc-nb survey`) measures a whole CCD, and may be the shorter way."
            )
    return ListPlan(table, failed, advice)


def plan_fields(stars: Sequence[Star], least: Shape, folder: Folder) -> list[Field]:
    """The cutouts that have a curve to give, neighbours together. A star keeps the box of an earlier run."""
    grouping = Grouping([star.target for star in stars], least)
    by_sector = defaultdict(list)
    for row, star in enumerate(stars):
        for sector in star.sectors:
            by_sector[sector].append(row)
    fields = []
    for sector, rows in by_sector.items():
        missing = {row for row in rows if not folder.curve(stars[row].key, sector)}
        stored = {row: folder.records.get(("box", stars[row].key, sector)) for row in rows}
        boxes = {row: Box.at(*record) for row, record in stored.items() if record}
        cached = {Box.at(*cutout) for cutout in cutouts_of(sector).values()}
        at_hand = cached | {boxes[row] for row in missing & set(boxes)}
        ccds = {row: tuple(stars[row].sectors[sector]) for row in rows if row not in boxes}
        members = defaultdict(list)
        for row, box in sorted((boxes | grouping.boxes(ccds, at_hand, year_of_sector(sector))).items()):
            members[box].append(row)
        for box, its in members.items():
            download = 0 if box in cached else download_bytes(sector, box.shape)
            lacking = [stars[row] for row in its if row in missing]
            fields.append(Field(sector, box, [stars[row] for row in its], lacking, download))
    fields.sort(key=lambda field: (field.stars[0].key, field.sector))
    return [field for field in fields if field.missing]


def given_fields(stars: Sequence[Star], folder: Folder) -> list[Field]:
    """The same for stars that were found on the user's cutouts."""
    fields: dict[int, Field] = {}
    for star in stars:
        for sector in star.sectors:
            if not folder.curve(star.key, sector):
                cutout = star.cutouts[sector]
                fields.setdefault(id(cutout), Field(sector, cutout, [], [])).missing.append(star)
    return list(fields.values())
