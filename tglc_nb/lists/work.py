"""Doing a plan: the next cutouts download while one is fitted, and the stitched curves are searched last."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from astropy.table import Table

from ..archive import cache, sizes
from ..archive.background import Download
from ..archive.batches import Outages
from ..archive.plan import MIDDLE_YEAR, Plan
from ..errors import NotObservedError, TGLCError, noted_warnings
from ..progress import progress_bar, reported_to
from ..survey.cluster import DaskPool, Pool
from ..targets.spelling import Target
from .folder import Folder, Key
from .grouping import Box
from .lookup import Star
from .measure import Job, measure_field
from .plan import Field
from .signals import search_star

AHEAD, AHEAD_ON_DASK = 1, 4  # downloads beside the one that is waited for; TESScut allows ten at once
# For the time left, in the bytes of cutout that take as long to download at 4 MB a second.
FIT_COST, STAR_COST, SEARCH_COST = 4e6, 0.2e6, {"periods": 0.2e6, "planets": 2e6}
LAYOUT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left{postfix}"


class Work:
    """What fails is in `failures`, by the key that its record would have, and is tried by the next run."""

    def __init__(self, folder: Folder, options: dict[str, Any], pool: Pool, keep_pixels: bool) -> None:
        self._folder, self._options, self._pool, self._keep_pixels = folder, options, pool, keep_pixels
        self._outages = Outages()
        self._plan = Plan(Target(""), {})  # its copies share what is learnt of the services
        self.failures: dict[Key, Exception] = {}

    def run(
        self, fields: Sequence[Field], stars: Sequence[Star], searches: Sequence[str], show: bool
    ) -> None:
        planned = [(field, star) for field in fields if isinstance(field.pixels, Box) for star in field.stars]
        self._folder.add({("box", star.key, field.sector): field.pixels for field, star in planned})
        changing = {star for field in fields for star in field.missing}
        wanted = [
            (what, star)
            for star in stars
            for what in searches
            if star in changing or search_key(what, star, self._folder) not in self._folder.records
        ]
        total = sum(map(_cost, fields)) + sum(SEARCH_COST[what] * len(star.sectors) for what, star in wanted)
        self._bar = progress_bar("Light curves", total, show=show, bar_format=LAYOUT, smoothing=0, miniters=0)
        with self._bar, reported_to(self._report):
            self._measure(fields)
            self._pool.wait_for_all()
            for what, star in wanted:
                self._search(what, star)
            self._pool.wait_for_all()

    def _report(self, doing: str, _: float | None = None) -> None:
        self._bar.set_postfix_str(doing, refresh=False)
        self._bar.update(0)

    def _measure(self, fields: Sequence[Field]) -> None:
        begun: deque[tuple[Field, Table, Download]] = deque()
        try:
            for field in fields:
                try:
                    if isinstance(field.pixels, Box):
                        begun.append((field, *self._begin(field, field.pixels)))
                    else:
                        self._fit(field, None, None)
                except TGLCError as error:
                    self._measured(field, None, error)
                if len(begun) > (AHEAD_ON_DASK if isinstance(self._pool, DaskPool) else AHEAD):
                    self._receive(*begun.popleft())
            while begun:
                self._receive(*begun.popleft())
        finally:
            for *_, download in begun:
                download.cancel()

    def _begin(self, field: Field, box: Box) -> tuple[Table, Download]:
        """Gaia's stars, which also show whether a bleed calls for more pixels, and the pixels' download."""
        centre, shape = Target("", ra=box.ra, dec=box.dec), box.shape
        plan = replace(
            self._plan, target=centre, sectors={field.sector: field.stars[0].sectors[field.sector]}
        )
        if field.download:
            self._outages.require_working(field.sector)
        self._report("Asking Gaia")
        with noted_warnings():  # the query alters the filters, which a worker's thread may be using
            catalog = self._outages.call("Gaia", plan.stars, shape)
            if self._options["size"] is None:
                method = self._options["method"]
                side = max(
                    sizes.default_side(method, star.target, catalog, MIDDLE_YEAR) for star in field.stars
                )
                if side > min(shape):
                    shape = side, side
                    catalog = self._outages.call("Gaia", plan.stars, shape)
        return catalog, plan.start_download(field.sector, shape)

    def _receive(self, field: Field, catalog: Table, download: Download) -> None:
        try:
            path = self._outages.call(field.sector, download.result) if field.download else download.result()
        except TGLCError as error:
            self._measured(field, None, error)
        else:
            self._fit(field, path, catalog)
        finally:
            download.cancel()

    def _fit(self, field: Field, path: Path | None, catalog: Table | None) -> None:
        job = Job(self._folder.path, self._options, field, path, catalog)
        self._pool.wait_for_room(least=1)
        self._pool.submit(partial(self._measured, field, path), measure_field, job)

    def _measured(self, field: Field, path: Path | None, result: Any) -> None:
        if isinstance(result, NotObservedError):  # which only the download could show, and will again
            result = [{"not_observed": str(result)}] * len(field.missing)
        rows = [result] * len(field.missing) if isinstance(result, Exception) else result
        self._keep(
            {("curve", star.key, field.sector): row for star, row in zip(field.missing, rows, strict=True)}
        )
        if path and field.download and not self._keep_pixels:
            cache.Entry("cutouts", path.name).remove()
        self._bar.update(_cost(field))

    def _keep(self, results: dict[Key, Any]) -> None:
        self.failures |= {key: error for key, error in results.items() if isinstance(error, Exception)}
        self._folder.add({key: result for key, result in results.items() if key not in self.failures})

    def _search(self, what: str, star: Star) -> None:
        key, files = search_key(what, star, self._folder), self._folder.files(star.key, star.sectors)
        if files and key not in self._folder.records:
            self._report(f"Searching for {what}")
            self._pool.wait_for_room(least=1)
            self._pool.submit(lambda result: self._keep({key: result}), search_star, what, [*files.values()])
        self._bar.update(SEARCH_COST[what] * len(star.sectors))


def search_key(what: str, star: Star, folder: Folder) -> Key:
    """A star that gains a sector is searched again."""
    return what, star.key, *folder.files(star.key, star.sectors)


def _cost(field: Field) -> float:
    return field.download + FIT_COST + STAR_COST * len(field.missing)
