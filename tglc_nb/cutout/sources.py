"""Which stars a cutout has, and which of them is its target."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table

from ..errors import InputError, UnknownTargetError, warn
from ..io.catalog import positions_at
from ..io.pixels import PixelRecord
from ..io.timing import julian_year
from ..targets.selection import find_star
from ..targets.spelling import Target
from ..types import Array
from . import stars
from .stars import AddedSource

Identities = Mapping[int, Mapping[str, Any]]
"""By row of the stars' table: cards, such as LABEL and RADIUS, that come with a star's name."""

SOURCES_CARD = "NBSOURCE"  # JSON in a written cutout's primary header
FORMAT_VERSION = 1


@dataclass(frozen=True)
class KnownStar:
    """A target that has been found, in terms that hold on other pixels and in another catalogue."""

    name: str
    ra: float
    dec: float
    epoch: float
    cards: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Sources:
    """A catalogue and added sources on the pixels of `record`. Nothing in it changes once it is known.

    Without a `catalog`, Gaia is asked when the stars are first needed. `target` is any spelling of a star,
    a `KnownStar`, or None for the star that the file was cut around.
    """

    record: PixelRecord
    catalog: Table | None = None
    added: tuple[AddedSource, ...] = ()
    target: object = None

    @property
    def are_known(self) -> bool:
        """Whether `table` needs no network."""
        return self.catalog is not None or "_listed" in vars(self)

    @cached_property
    def _listed(self) -> Table:
        if self.catalog is not None:
            return self.catalog
        from ..archive.gaia import query_gaia

        return query_gaia(*stars.footprint(self.record))

    @cached_property
    def table(self) -> Table:
        """The stars in and near the cutout, brightest first."""
        epoch = julian_year(float(np.nanmedian(self.record.time)))
        return stars.place_stars(self.record, self._listed, self.added, epoch)

    @cached_property
    def _own(self) -> tuple[int, dict[str, Any]]:
        if self.target is not None:
            return self._search(self.target)
        row = stars.default_target(self.record, self.table)
        return row, stars.header_identity(self.record, self.table[row])

    @cached_property
    def identities(self) -> Identities:
        """The cards of the cutout's own target, which it has however it is asked for."""
        try:
            return dict([self._own])
        except UnknownTargetError:
            return {}

    def find(self, target: object = None) -> tuple[int, Identities]:
        """A star's row, and `identities` with what this spelling of it adds. None is the cutout's target."""
        if target is None:
            return self._own[0], self.identities
        row, cards = self._search(target)
        return row, {**self.identities, row: {**self.identities.get(row, {}), **cards}}

    def _search(self, target: object) -> tuple[int, dict[str, Any]]:
        if isinstance(target, KnownStar):
            named = np.flatnonzero(np.asarray(self.table["name"]) == target.name)
            place = Target(target.name, ra=target.ra, dec=target.dec, epoch=target.epoch)
            row, cards = int(named[0]) if len(named) else self._search(place)[0], target.cards
        else:
            row, cards = find_star(self.table, target, _ask_archives)
        stars.require_on_cutout(self.table[row], self.record.shape)
        return row, cards

    def rows_to(self, max_mag: float) -> Array:
        """The rows on the cutout that are at least as bright as `max_mag`, or were added."""
        return stars.rows_to(self.table, self.record.shape, max_mag)

    def with_added(self, source: AddedSource, known_as: Target | None = None) -> "Sources":
        """These and one more, which is the target. `known_as` brings the TIC's cards for it."""
        if not stars.lies_on(self.record, source.ra, source.dec):
            raise InputError(
                f"{source.name!r} at ({source.ra:.5f}, {source.dec:.5f}) is outside this cutout. Check that "
                "ra is in degrees, or fetch its own pixels with TGLCCutout.from_target."
            )
        if source.name in [*self.table["name"], *(other.name for other in self.added)]:
            raise InputError(f"This cutout has a source named {source.name!r} already. Choose another name.")
        cards = {} if known_as is None else known_as.meta
        target = KnownStar(source.name, source.ra, source.dec, self.table.meta["EPOCH"], cards)
        return Sources(self.record, self._listed, (*self.added, source), target)

    def reread(self, record: PixelRecord) -> "Sources":
        """The same catalogue and wish for a target, after the file's headers or times were edited."""
        return replace(self, record=record, catalog=self._listed if self.are_known else None)

    def moved_to(self, record: PixelRecord) -> "Sources":
        """The same stars and target on a copy, slice or cut of the pixels."""
        target, name, place = self._settled_target(), "The target", None
        if isinstance(target, KnownStar):
            name, place = target.cards.get("LABEL", target.name), (target.ra, target.dec)
        elif target is None and not self.are_known:
            place = self.record.position or stars.footprint(self.record)[:2]
        if record.shape != self.record.shape and place is not None and not stars.lies_on(record, *place):
            warn(
                f"{name} is not on the smaller cutout, whose extract() therefore gives another star. "
                "Its repr shows which; or name one, as in extract(source_id)."
            )
            target = None
        return replace(self.reread(record), target=target)

    def _settled_target(self) -> object:
        """The target as a `KnownStar`, if that takes no query of Gaia; else as it was given."""
        if not self.are_known or not self.identities:
            return self.target
        (row, cards), epoch = self._own, self.table.meta["EPOCH"]
        (ra,), (dec,) = positions_at(self.table[[row]], epoch)
        return KnownStar(str(self.table["name"][row]), float(ra), float(dec), epoch, dict(cards))

    def store(self, header: fits.Header) -> None:
        """Write the added sources and the target into a primary header, for `stored_sources`."""
        header.remove(SOURCES_CARD, ignore_missing=True)
        if self.target is None and not self.added:
            return  # the header names the star already
        spelt = isinstance(self.target, str | int | np.integer) and not self.are_known
        if not spelt:
            _ = self.table
        target = self._settled_target()
        stored = {
            "version": FORMAT_VERSION,
            "added": [asdict(source) for source in self.added],
            "target": asdict(target) if isinstance(target, KnownStar) else str(target) if spelt else None,
        }
        header[SOURCES_CARD] = json.dumps(stored, default=lambda number: number.item())


def stored_sources(header: fits.Header) -> tuple[tuple[AddedSource, ...], object]:
    """The added sources and the target that `Sources.store` wrote; none if it did not."""
    if SOURCES_CARD not in header:
        return (), None
    try:
        stored = json.loads(header[SOURCES_CARD])
        if stored["version"] <= FORMAT_VERSION:
            target = stored["target"]
            added = tuple(AddedSource(**source) for source in stored["added"])
            return added, KnownStar(**target) if isinstance(target, dict) else target
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(
        f"This file's {SOURCES_CARD} card, which holds its target and added sources, is damaged or from a "
        "newer tglc_nb. Upgrade, or delete the card and name the target again."
    )


def _ask_archives(target: Target) -> Target:
    from ..archive.resolve import resolve

    return resolve(target)
