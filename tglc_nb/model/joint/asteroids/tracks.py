"""Link points of light that move steadily along a line."""

import numpy as np
from numpy.polynomial import polynomial
from scipy import spatial

from ....types import Array

FASTEST = 150.0  # pixels a day; the main belt moves under 50
SEED_SPAN = 0.13  # days on each side of a detection in which its track must show
LEAST_SEED = 5  # detections in that span
LEAST_DETECTIONS = 8
LEAST_TRAVEL = 3.0  # pixels; what moves less is a variable star
CURVED_FROM = 30  # detections
MOST_BEND = 0.5  # pixels a day squared; a main-belt asteroid's rate changes by under a pixel a day each day
OFF_TRACK = 0.7  # pixels
BEYOND_EDGE = 3.0  # pixels beyond the cutout from which an asteroid still lights it
RECURRING = 5  # days
MOST_SEEDS = 3000


def link_tracks(detections: Array, time: Array, shape: tuple[int, int]) -> Array:
    """(4, points): track, place in `time`, x and y, from (4, n) `detections`: time, x, y and strength."""
    when, x, y, strength = detections[:, np.argsort(detections[0], kind="stable")]
    place, free = np.column_stack([x, y]), np.ones(len(when), bool)
    reach = FASTEST * SEED_SPAN
    tree = spatial.KDTree(np.column_stack([place, when * FASTEST]))
    promising = np.flatnonzero(~_recurring(when, place))
    others = spatial.KDTree(tree.data[promising])
    distance = others.query(others.data, [LEAST_SEED], p=np.inf, distance_upper_bound=reach)[0][:, 0]
    promising = promising[np.isfinite(distance)]
    points, seeds = [np.zeros((4, 0))], 0
    for seed in promising[np.argsort(-strength[promising])]:
        if not free[seed] or seeds >= MOST_SEEDS:
            continue
        seeds += 1
        near = np.array(tree.query_ball_point(tree.data[seed], reach, p=np.inf))
        near = near[free[near]]
        members = near[_seed_track(when[near] - when[seed], place[near] - place[seed])]
        if len(members) < LEAST_SEED:
            continue
        since = when - when[seed]
        members, path = _grow(since, place, free, members)
        free[members] = False
        if _travels(since[members], path):
            # A bright asteroid makes echoes in the residuals beside it.
            halo = 1 + 2 * np.log10(np.median(strength[members]))
            free &= ((place - polynomial.polyval(since, path).T) ** 2).sum(axis=1) > halo**2
            along = polynomial.polyval(time - when[seed], path)
            on = (
                (along.min(axis=0) > -BEYOND_EDGE)
                & (along[0] < shape[1] + BEYOND_EDGE)
                & (along[1] < shape[0] + BEYOND_EDGE)
            )
            # Not far beyond what was seen: neither a parabola nor the asteroid need come back.
            span = np.ptp(since[members])
            on &= np.abs(time - when[members].mean()) < 1.5 * span + SEED_SPAN
            points.append(np.vstack([np.full(on.sum(), len(points) - 1), np.flatnonzero(on), along[:, on]]))
    return np.hstack(points)


def _recurring(when: Array, place: Array) -> Array:
    """Which detections lie in a pixel that has them on many days: a variable star's, which seed no track."""
    pixel = np.unique(np.rint(place) @ [1, 1j], return_inverse=True)[1]
    days = np.unique(pixel + 1j * np.floor(when))
    return np.bincount(days.real.astype(int))[pixel] >= RECURRING


def _seed_track(since: Array, offset: Array) -> Array:
    """The most of the detections near a seed that lie on one line through it, at a steady rate."""
    velocity = offset[since != 0] / since[since != 0, None]
    velocity = velocity[np.hypot(*velocity.T) < FASTEST]
    if not len(velocity):
        return np.zeros(0, int)
    miss_x, miss_y = (offset[:, axis] - np.outer(velocity[:, axis], since) for axis in (0, 1))
    on_line = miss_x**2 + miss_y**2 < OFF_TRACK**2
    return np.flatnonzero(on_line[on_line.sum(axis=1).argmax()])


def _grow(since: Array, place: Array, free: Array, members: Array) -> tuple[Array, Array]:
    """Follow a track for as long as it gathers detections. Returns them, and its path's coefficients."""
    while True:
        path = _path(since[members], place[members])
        first, last = since[members].min(), since[members].max()
        ahead = max((last - first) / 2, SEED_SPAN)
        window = np.arange(*np.searchsorted(since, [first - ahead, last + ahead]))
        miss = place[window] - polynomial.polyval(since[window], path).T
        found = window[free[window] & ((miss**2).sum(axis=1) < OFF_TRACK**2)]
        if len(found) <= len(members):
            return members, path
        members = found


def _path(since: Array, place: Array) -> Array:
    """A line, bent no more than an orbit allows: a freer curve could pass from one asteroid to another."""
    bend = np.zeros(2)
    if len(since) >= CURVED_FROM:
        bend = polynomial.polyfit(since, place, 2)[2].clip(-MOST_BEND, MOST_BEND)
    return np.vstack([polynomial.polyfit(since, place - np.outer(since**2, bend), 1), bend])


def _travels(since: Array, path: Array) -> bool:
    """Whether the detections are spread along the track, and not gathered on a few stars."""
    along = np.hypot(*path[1]) * since
    visited = len(np.unique(np.floor(along)))
    return bool(len(since) >= LEAST_DETECTIONS and visited > LEAST_TRAVEL and visited > np.ptp(along) / 5)
