"""From any spelling of a target to one star: its Gaia DR3 id, its motion, and what the TIC knows of it."""

from dataclasses import replace

import numpy as np
from astropy.table import Row, Table

from ..errors import ServiceError, UnknownTargetError, warn
from ..io.catalog import NOT_STARS
from ..targets.matching import SAME_PLACE, separation, star_at
from ..targets.selection import listed_target
from ..targets.spelling import Target, parse_target
from . import gaia, mast

GAIA_EPOCH = 2016.0
TYPED_EPOCHS = np.arange(2015.5, 2030, 0.25)  # years for which people quote a fast star's position
RESOLVER_EPOCHS = (2015.5,)  # with J2000 and DR3's: some of its back ends give Gaia's positions as they are
TIC_SEARCH_RADIUS = 5.0  # arcsec; the TIC's motions, and so its J2000 positions, are older than DR3's


def resolve(target: object, stars: Table | None = None) -> Target:
    """Ask the archives about a target. `gaia_id` stays 0 for an object that Gaia DR3 lacks.

    `stars` is the user's catalogue, which alone can place an id of a release other than DR2 and DR3.
    """
    wanted = parse_target(target)
    if wanted.resolved:
        return wanted
    if stars is not None and (listed := listed_target(stars, target)):
        found = _from_listed(listed)
    elif wanted.release:
        theirs = f" Yours is read as {stars.meta['CATALOG']}." if stars is not None else ""
        raise UnknownTargetError(
            f"{wanted.label} cannot be looked up: ids differ between Gaia's releases, and only those of DR3 "
            "and DR2 are asked for. Give the star's DR3 id, TIC id or coordinates; or pass as catalog= a "
            f"table of {wanted.release} that has its column designation or ref_epoch.{theirs}"
        )
    elif wanted.tic_id:
        found = _from_tic(wanted.tic_id, wanted.label)
    elif wanted.gaia_id:
        found = _with_tic(_with_gaia(wanted, gaia.star_by_id(wanted.gaia_id)[0]))
    elif wanted.dr2_id:
        found = _from_dr2(wanted)
    elif wanted.ra is not None:
        found = _from_position(wanted)
    else:
        found = _from_name(wanted.label)
    return replace(found, resolved=True)


def _from_tic(tic_id: int, label: str) -> Target:
    row = mast.tic_by_id(tic_id)
    if row["disposition"] in (*NOT_STARS, "SPLIT"):
        other = f" See TIC {row['duplicate_id']}." if row["duplicate_id"] else ""
        warn(f"The TIC marks TIC {tic_id} as {row['disposition']}: it may not be one real star.{other}")
    target = mast.target_from_tic(row, label)
    star = _counterpart(target, gaia.stars_passing(*target.position_at(GAIA_EPOCH)))
    return target if star is None else _with_gaia(target, star)


def _from_dr2(target: Target) -> Target:
    linked = gaia.successors(target.dr2_id)
    if not linked:
        raise UnknownTargetError(
            f"{target.label} has no counterpart in Gaia DR3. Check it, or give coordinates."
        )
    return _with_tic(_with_gaia(target, gaia.star_by_id(linked[0])[0]))


def _from_listed(target: Target) -> Target:
    """Add the DR3 id and the TIC's values. The place and the motion stay the catalogue's."""
    try:
        star = _counterpart(target, gaia.stars_passing(*target.position_at(GAIA_EPOCH)))
    except ServiceError as error:
        warn(f"{target.label} will lack its TIC id, radius and mass. {error}")
        return target
    if star is None:
        return target
    own = ("release", "release_id", "ra", "dec", "epoch", "pmra", "pmdec")
    return replace(_with_tic(_with_gaia(target, star)), **{name: getattr(target, name) for name in own})


def _from_name(name: str) -> Target:
    found = mast.look_up_name(name)
    if found["tic_id"]:
        return _from_tic(found["tic_id"], name)
    target = Target(name, ra=found["ra"], dec=found["dec"], epoch=mast.J2000)
    near = gaia.stars_passing(found["ra"], found["dec"])
    if found["type"].lower() in ("sn", "sn*", "supernova") and len(near):  # never its host's nucleus
        near = near[separation(near["ra"].data, near["dec"].data, target.ra, target.dec) < SAME_PLACE]
    row = star_at(near, replace(target, epoch=None), RESOLVER_EPOCHS)
    return _with_tic(target if row is None else _with_gaia(target, near[row]))


def _from_position(target: Target) -> Target:
    near = gaia.stars_passing(*target.position_at(GAIA_EPOCH))
    row = star_at(near, target, TYPED_EPOCHS)
    if row is not None:
        target = replace(_with_gaia(target, near[row]), label=f"Gaia DR3 {near['gaia_id'][row]}")
    return _with_tic(target)


def _counterpart(entry: Target, near: Table) -> Row | None:
    """The DR3 source of a TIC entry. A DR2 id can have passed to a neighbour, so it is not enough."""
    row = star_at(near, entry, quiet=True, like_mag=entry.tess_mag)
    by_position = None if row is None else near[row]
    if by_position is not None and by_position["gaia_id"] == entry.dr2_id:
        return by_position
    if entry.dr2_id:
        try:
            linked = gaia.successors(entry.dr2_id)
        except ServiceError:
            linked = []
            warn(
                f"No mirror gave Gaia's link from DR2 to DR3, so TIC {entry.tic_id} is matched by "
                "position and magnitude. Check its Gaia id if it has a close neighbour."
            )
        if linked:
            return gaia.star_by_id(linked[0])[0]
    if by_position is None or entry.tess_mag is None:
        return by_position
    return None if abs(by_position["tess_mag"] - entry.tess_mag) > gaia.SAME_STAR_MAGS else by_position


def _with_gaia(target: Target, star: Row) -> Target:
    target = replace(target, gaia_id=int(star["gaia_id"]), rounding=0.0)
    if np.isfinite(star["tess_mag"]):
        target = replace(target, tess_mag=float(star["tess_mag"]))
    if star["pmra"] or star["pmdec"]:  # otherwise the TIC's motion, if any, is the better one
        target = replace(target, pmra=float(star["pmra"]), pmdec=float(star["pmdec"]))
    return replace(target, ra=float(star["ra"]), dec=float(star["dec"]), epoch=float(star["ref_epoch"]))


def _with_tic(target: Target) -> Target:
    """Add the TIC entry that is this very object, and not a neighbour."""
    ra, dec = target.position_at(mast.J2000)
    try:
        rows = mast.tic_near(ra, dec, TIC_SEARCH_RADIUS, target.gaia_id)
    except ServiceError as error:
        warn(f"{target.label} will lack its TIC id, radius and mass. {error}")
        return target
    rows = [row for row in rows if row["disposition"] not in NOT_STARS]
    apart = [float(separation(row["ra"], row["dec"], ra, dec)) for row in rows]
    for index in np.argsort(apart):
        entry = mast.target_from_tic(rows[index], target.label)
        if not target.gaia_id:  # Gaia lacks the brightest stars, which the TIC has
            if apart[index] < SAME_PLACE and rows[index]["objType"] == "STAR" and not entry.dr2_id:
                return entry
            continue
        star = _counterpart(entry, gaia.stars_passing(*target.position_at(GAIA_EPOCH)))
        if star is not None and star["gaia_id"] == target.gaia_id:
            return _with_gaia(entry, star)
    return target
